"""Extreme quantiles of a probit curve by LinearModel, against Wu and Tian (2014).

The true curve is Φ(x − 10) and the bounds are 10 ± 4s. Their figure is the root mean squared error
of the better of Neyer's test and 3pod, without the runs whose responses did not overlap. Here every
run counts, whatever its status. Pass --quick for a smoke run.
"""

import sys
import warnings

import numpy as np
from scipy import special

import bayesroot as br

# Quantile, trials, s, and the published error.
CELLS = [
    (0.9, 40, 1, 0.452),
    (0.9, 40, 4, 0.450),
    (0.99, 60, 1, 0.586),
    (0.99, 60, 4, 0.441),
    (0.999, 80, 1, 0.763),
    (0.999, 80, 4, 0.492),
]


def fires(x: float, rng: np.random.Generator) -> bool:
    return bool(x > rng.normal(10, 1))


def run(quantile: float, trials: int, s: float, seed: int) -> tuple[float, bool, bool]:
    """The error, whether the 95% interval covers, and whether the root was located."""
    with warnings.catch_warnings(action="ignore", category=br.RootWarning):
        result = br.find_root(
            fires,
            (10 - 4 * s, 10 + 4 * s),
            target=quantile,
            response=br.Binary("probit"),
            method=br.LinearModel(),
            budget=trials,
            seed=seed,
        )
    truth, (low, high) = 10 + special.ndtri(quantile), result.interval()
    return result.root - truth, low <= truth <= high, result.status == "estimated"


def main(quick: bool = False) -> None:
    runs, cells = (2, CELLS[:2]) if quick else (250, CELLS)
    print("| quantile | trials | s | RMSE | Wu and Tian | ratio | coverage | located |")
    print("|---" * 8 + "|")
    log_ratios, variances = [], []
    for index, (quantile, trials, s, published) in enumerate(cells):
        outcomes = [run(quantile, trials, s, 1000 * index + seed) for seed in range(runs)]
        errors, covered, located = np.array(outcomes).T
        rmse = np.sqrt(np.mean(errors**2))
        se = np.std(errors**2, ddof=1) / np.sqrt(runs) / (2 * rmse)
        coverage_se = covered.std(ddof=1) / np.sqrt(runs)
        log_ratios.append(np.log(rmse / published))
        variances.append((se / rmse) ** 2)
        print(
            f"| {quantile} | {trials} | {s} | {rmse:.3f} ± {se:.3f} | {published:.3f} "
            f"| {rmse / published:.2f} | {100 * covered.mean():.0f} ± {coverage_se:.0%} "
            f"| {located.mean():.0%} |"
        )
    ratio = np.exp(np.mean(log_ratios))
    se = ratio * np.sqrt(np.sum(variances)) / len(cells)
    print(f"\nGeometric mean of the ratios, {runs} runs a cell: {ratio:.2f} ± {se:.2f}")


if __name__ == "__main__":
    main("--quick" in sys.argv)
