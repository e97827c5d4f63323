"""Simulation-based calibration (Talts et al. 2018) of `Result.posterior`.

Parameters and data are drawn from an error model's own prior. If the sampler is right, the share of
draws below each true value is uniform. The data are simulated here from Joseph's equations, with
none of the package's code. Pass --quick for a smoke run.
"""

import sys
import warnings

import numpy as np
from scipy import special, stats

import bayesroot as br

X = np.linspace(0, 6, 8)
TRIALS, NOISE_SD = 10, 0.5
NAMES = ("root", "slope", "tau", "decay")
PRIORS = {"root_prior": (3, 1), "slope_prior": (1, 0.5), "tau": (0, 2), "decay": (0, 2)}
# The model, the response and the number of runs.
CASES = [
    (br.SlopeErrorModel, "continuous", 100),
    (br.AdditiveErrorModel, "continuous", 100),
    (br.AdditiveErrorModel, "binary", 40),
]


def simulate(
    model: type, response: str, rng: np.random.Generator
) -> tuple[list[float], np.ndarray]:
    root, slope = rng.normal(*PRIORS["root_prior"]), rng.normal(*PRIORS["slope_prior"])
    tau, decay = rng.uniform(*PRIORS["tau"]), rng.uniform(*PRIORS["decay"])
    points = np.append(X, root)
    correlation = np.exp(-decay * np.subtract.outer(points, points) ** 2)
    process = tau * rng.multivariate_normal(np.zeros(len(points)), correlation)
    if model is br.SlopeErrorModel:
        mean = (slope + process[:-1]) * (X - root)
    else:
        mean = slope * (X - root) + (process[:-1] - process[-1]) / np.sqrt(2)
    y = (
        rng.binomial(TRIALS, special.expit(mean))
        if response == "binary"
        else rng.normal(mean, NOISE_SD)
    )
    return [root, slope, tau, decay], y


def ranks(model: type, response: str, seed: int) -> np.ndarray:
    """Where each true value falls among its draws, from 0 to 1."""
    rng = np.random.default_rng(seed)
    truth, y = simulate(model, response, rng)
    # Every run counts, whatever its status or its diagnostics.
    with warnings.catch_warnings(action="ignore", category=br.RootWarning):
        if response == "binary":
            binary = {"response": "binary", "target": 0.5, "trials": TRIALS}
            result = br.fit(X, y, method=model(**PRIORS), **binary)
        else:
            result = br.fit(X, y, method=model(noise_sd=NOISE_SD, **PRIORS))
        draws = result.posterior(draws=100, chains=2, seed=rng)["posterior"]
    below = [int((draws[name] < value).sum()) for name, value in zip(NAMES, truth, strict=True)]
    return (below + rng.random(len(NAMES))) / (draws["root"].size + 1)


def main(quick: bool = False) -> None:
    print(
        "| model | response | runs | parameter | mean rank (0.5) | in the middle 90% | KS p-value |"
    )
    print("|---" * 7 + "|")
    for index, (model, response, runs) in enumerate([(*CASES[0][:2], 2)] if quick else CASES):
        table = np.array([ranks(model, response, 1000 * index + run) for run in range(runs)])
        for name, column in zip(NAMES, table.T, strict=True):
            inside, p_value = (
                np.mean(np.abs(column - 0.5) < 0.45),
                stats.kstest(column, "uniform")[1],
            )
            print(
                f"| {model.__name__} | {response} | {runs} | {name} "
                f"| {column.mean():.3f} ± {np.sqrt(1 / 12 / runs):.3f} "
                f"| {100 * inside:.0f} ± {np.sqrt(0.09 / runs):.0%} | {p_value:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main(quick="--quick" in sys.argv)
