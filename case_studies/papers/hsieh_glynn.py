"""Tables 1 and 2 of Hsieh and Glynn (2002), beside the default method at the same total effort.

Both models minimise a cost of an M/M/1 queue, by finding the root of a likelihood-ratio estimate
of its gradient. One replicate is 10 simulated busy periods, and step n takes ceil(√n) of them.
"""

import argparse
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats

import bayesroot as br
from bayesroot.problems._queue import busy_periods, estimate_sojourn

CYCLES = 10
# One evaluation of the default method averages this many, since a single one is wildly skewed.
GROUP = 40
STEPS = (64, 128, 256, 512, 1024, 2048)
RUNS = (3, 5)


def sojourn_gradient(arrival: float, service: float, rng: Generator, size: int) -> np.ndarray:
    """Unbiased estimates (2, size) of the mean sojourn time's derivatives in the two rates.

    With N customers, total sojourn Y and scores S in a busy period, the gradient is
    (E[YS]·E[N] − E[Y]·E[NS])/E[N]². Each product is taken over pairs of different periods.
    """
    periods = busy_periods(arrival, service, CYCLES * size, rng)
    customers, length, sojourn = (column.reshape(size, CYCLES) for column in periods)
    scores = np.array([(customers - 1) / arrival - length, customers / service - length])
    products = (sojourn * scores).sum(-1) * customers.sum(-1)
    products -= sojourn.sum(-1) * (customers * scores).sum(-1)
    return products / (CYCLES * (CYCLES - 1)) * (1 - arrival / service) ** 2


def model_1(theta: float, rng: Generator, size: int) -> np.ndarray:
    """The derivative of W + 1/θ in the mean service time θ."""
    return -(sojourn_gradient(1, 1 / theta, rng, size)[1] + 1) / theta**2


def model_1_by_ratio(theta: float, rng: Generator, size: int) -> np.ndarray:
    """The same by the usual ratio estimator over the whole step, which is biased."""
    return np.full(size, -(estimate_sojourn(1, 1 / theta, CYCLES * size, rng)[1][1] + 1) / theta**2)


def model_2(x: np.ndarray, rng: Generator, size: int) -> np.ndarray:
    """The gradient of W + 1/λ + μ/4."""
    return sojourn_gradient(x[0], x[1], rng, size).T + np.array([-1 / x[0] ** 2, 1 / 4])


class Model(NamedTuple):
    title: str
    f: Callable[..., np.ndarray]
    bounds: Any
    root: Any
    gain: float
    published: dict[int, tuple[float, ...]]  # coverage by m, for each of STEPS


TABLE_1 = {3: (0.87, 0.86, 0.90, 0.89, 0.86, 0.86), 5: (0.54, 0.66, 0.82, 0.74, 0.80, 0.87)}
TABLE_2 = {3: (0.97, 0.93, 0.95, 0.91, 0.96, 0.96), 5: (0.89, 0.89, 0.88, 0.93, 0.90, 0.91)}
MODELS = (
    Model("Model 1", model_1, (0.05, 0.95), 0.5, 0.1, TABLE_1),
    Model("Model 2", model_2, [(1, 2.5), (3.5, 6)], np.array([2.0, 4.0]), 0.5, TABLE_2),
)
BY_RATIO = MODELS[0]._replace(title="Model 1, ratio estimator", f=model_1_by_ratio)


def effort(n: int, m: int) -> int:
    """The replicates that m runs of n steps take."""
    return m * sum(math.ceil(math.sqrt(step)) for step in range(1, n + 1))


def score(result: br.Result, model: Model) -> dict[str, Any]:
    """Whether the region holds the root, and the geometric mean of the intervals' widths."""
    low, high = np.atleast_1d(*result.interval())
    return {
        "covered": result.region().contains(model.root),
        "width": np.prod(high - low) ** (1 / len(low)),
        "located": result.status == "estimated",
    }


def hotelling(estimates: np.ndarray, model: Model) -> dict[str, Any]:
    """`score` for the region of Theorem 2, from the estimates (m, d)."""
    (m, d), mean = estimates.shape, estimates.mean(axis=0)
    covariance, error = np.atleast_2d(np.cov(estimates.T)) / m, mean - model.root
    statistic = error @ np.linalg.solve(covariance + 1e-15 * np.eye(d), error)
    half = stats.t.ppf(0.975, m - 1) * np.sqrt(np.diag(covariance))
    low, high = np.atleast_2d(model.bounds).T
    return {
        "covered": statistic <= d * (m - 1) / (m - d) * stats.f.ppf(0.95, d, m - d),
        "width": np.prod(np.minimum(mean + half, high) - np.maximum(mean - half, low)) ** (1 / d),
    }


def replicated(model: Model, steps: tuple[int, ...], seed: int) -> list[dict[str, Any]]:
    """Five runs of Robbins-Monro in one study. The first three also serve for m = 3."""
    inner = br.RobbinsMonro(a=model.gain, n0=0, alpha=1, size_growth=0.5)
    method = br.Replicated(inner, 5, check=False)
    study = br.Study(model.bounds, method=method, increasing=True, seed=seed)
    rng, trials, rows = np.random.default_rng(seed), study.ask(5), []
    for n in range(1, steps[-1] + 1):
        for trial in trials:
            study.tell(trial, model.f(trial.x, rng, trial.size))
        trials = study.ask(5)
        if n in steps:
            first_three = np.array([np.atleast_1d(trial.x) for trial in trials[:3]])
            rows.append({"n": n, "m": 3} | hotelling(first_three, model))
            rows.append({"n": n, "m": 5} | score(study.result(), model))
    return rows


def default(model: Model, steps: tuple[int, ...], seed: int) -> list[dict[str, Any]]:
    """One run of the default method, looked at just before it passes each effort."""
    waiting = sorted((effort(n, m) // GROUP, n, m) for n in steps for m in RUNS)
    rows = []

    def f(x: Any, rng: Generator, size: int) -> np.ndarray:
        return model.f(x, rng, size * GROUP).reshape(size, GROUP, *np.shape(x)).mean(axis=1)

    def look(result: br.Result) -> None:
        # The loop asks for at most 5% more at a time.
        while waiting and 1.05 * result.n_evals >= waiting[0][0]:
            _, n, m = waiting.pop(0)
            rows.append({"n": n, "m": m} | score(result, model))

    br.find_root(f, model.bounds, budget=waiting[-1][0], callback=look, seed=seed)
    return rows


def repeat(run: Callable[..., Any], model: Model, steps: tuple[int, ...], count: int) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.RootWarning)  # such runs are counted in the table
        rows = [row for seed in range(count) for row in run(model, steps, seed)]
    return pd.DataFrame(rows).astype(float).groupby(["m", "n"])


def describe(cell: pd.DataFrame) -> str:
    coverage = f"{cell.covered.mean():.2f} ± {cell.covered.sem():.2f}"
    # The median's standard error, from the order statistics two standard errors to either side.
    reach = min(len(cell) ** -0.5, 0.5)
    error = np.ptp(cell.width.quantile([0.5 - reach, 0.5 + reach])) / 4
    return f"{coverage} | {cell.width.median():.4f} ± {error:.4f}"


def show(model: Model, theirs: Any, ours: Any = None) -> None:
    header = ["m", "n", "paper's coverage", "coverage", "median width"]
    if ours is not None:
        header += ["default: coverage", "median width", "not located"]
    print(f"\n{model.title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for (m, n), cell in theirs:
        published = dict(zip(STEPS, model.published[int(m)], strict=True)).get(int(n), math.nan)
        row = f"| {m:.0f} | {n:.0f} | {published:.2f} | {describe(cell)} |"
        if ours is not None:
            own = ours.get_group((m, n))
            row += f" {describe(own)} | {1 - own.located.mean():.2f} |"
        print(row)


def main(quick: bool = False) -> None:
    steps, count = ((32,), 2) if quick else (STEPS, 100)
    for model in MODELS:
        theirs = repeat(replicated, model, steps, count)
        show(model, theirs, repeat(default, model, steps, count))
    show(BY_RATIO, repeat(replicated, BY_RATIO, steps[:3], count))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    main(parser.parse_args().quick)
