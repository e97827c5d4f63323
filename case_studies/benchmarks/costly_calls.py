"""Simulators whose every call is costly: what `min_size` and `max_calls` achieve, beside a secant.

The oracle knows the slope and the noise, and spends everything at the root.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from _report import print_table, run
from numpy.random import Generator
from scipy import special

import bayesroot as br

RUNS, OTHER_RUNS = 1000, 100
FIRST_SEED = 20_000  # the planner's constants were chosen on seeds below it
Z = 1.96


@dataclass(frozen=True)
class Mock:
    mean: Callable[[Any], Any]
    draw: Callable[[Any, Generator, int], Any]  # from the mean, the replicates or an Estimate
    sd: float  # of one replicate at the root
    root: Any
    settings: dict[str, Any] = field(default_factory=dict)

    def __call__(self, x: Any, rng: Generator, size: int) -> Any:
        return self.draw(self.mean(x), rng, size)

    @property
    def covariance(self) -> np.ndarray:
        """The oracle's, for one replicate."""
        root = np.atleast_1d(self.root)
        steps = 1e-6 * np.diag(root)
        columns = [(self.mean(root + h) - self.mean(root - h)) / (2 * h.sum()) for h in steps]
        inverse = np.linalg.inv(np.transpose(columns))
        return self.sd**2 * inverse @ inverse.T


def batches(sd: float) -> Callable[[Any, Generator, int], br.Estimate]:
    """The mean of normal batches, with the standard error that their scatter gives."""

    def draw(mean: Any, rng: Generator, size: int) -> br.Estimate:
        se, shape = sd / size**0.5, np.shape(mean)
        return br.Estimate(
            rng.normal(mean, se), se * np.sqrt(rng.chisquare(size - 1, shape) / (size - 1))
        )

    return draw


REACTOR = Mock(
    lambda x: 1.2 / (1 + x / 9500), batches(0.005), 0.005, 1900.0,
    {"bounds": (1000, 2500), "target": 1},
)  # fmt: skip
CURVED = Mock(
    np.exp, lambda mean, rng, size: rng.normal(mean, 1, size), 1, np.log(5),
    {"bounds": (-2, 4), "target": 5},
)  # fmt: skip
NOISY = Mock(np.tanh, batches(3), 3, np.arctanh(0.4), {"bounds": (-1, 3), "target": 0.4})
POWER = Mock(
    lambda n: special.ndtr(2.8016 * (n / 67) ** 0.5 - 1.96),
    lambda mean, rng, size: rng.random(size) < mean, 0.4, 67.0,
    {"bounds": (5, 300), "target": 0.8, "response": "binary"},
)  # fmt: skip
WAIT = Mock(
    lambda rate: 1 / (rate - 1), lambda mean, rng, size: rng.exponential(mean, size), 2, 1.5,
    {"bounds": (1.1, 4), "target": 2, "response": "positive"},
)  # fmt: skip
SYSTEM = Mock(
    lambda x: np.array([x[0] ** 2 + x[1], x[0] - np.exp(x[1] - 1)]),
    lambda mean, rng, size: rng.normal(mean, 0.5, (size, 2)), 0.5, np.ones(2),
    {"bounds": [(0, 2), (0, 3)], "target": [2, 0]},
)  # fmt: skip

TARGET = {"ftol": 2e-4, "min_size": 20, "max_calls": 12}
OTHERS: dict[str, tuple[Mock, dict[str, Any]]] = {
    "reactor, xtol": (REACTOR, {"xtol": 1, "min_size": 20, "max_calls": 12}),
    "reactor, 6 calls": (REACTOR, TARGET | {"max_calls": 6}),
    "reactor, 40 calls": (REACTOR, TARGET | {"max_calls": 40}),
    "reactor, batches of 4": (REACTOR, TARGET | {"max_calls": 20, "batch_size": 4}),
    "reactor, budget": (REACTOR, {"budget": 3000, "min_size": 20, "max_calls": 12}),
    "curved": (CURVED, {"xtol": 0.005, "min_size": 10, "max_calls": 15}),
    "curved, budget": (CURVED, {"budget": 100_000, "max_calls": 15}),
    "noisy": (NOISY, {"xtol": 0.03, "min_size": 10, "max_calls": 15}),
    "binary": (POWER, {"xtol": 2, "min_size": 20, "max_calls": 15}),
    "positive": (WAIT, {"ftol": 0.05, "min_size": 20, "max_calls": 15}),
    "system": (SYSTEM, {"xtol": 0.01, "min_size": 10, "max_calls": 25}),
}


class Outcome(NamedTuple):
    root: Any
    finished: bool
    calls: int
    replicates: int
    covered: float = np.nan


def solve(mock: Mock, seed: int, options: dict[str, Any]) -> Outcome:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.RootWarning)  # such runs are counted, as misses
        result = br.find_root(mock, **mock.settings, **options, seed=seed)
    finished = result.status in ("converged", "estimated")
    covered = result.region().contains(mock.root)
    return Outcome(result.root, finished, len(result.history), result.n_evals, covered)


def secant(mock: Mock, seed: int, options: dict[str, Any]) -> Outcome:
    """Go to the root of a weighted line through the last four calls, starting from the bounds.

    Each call aims at a standard error of half the last residual, and no less than ftol/Z. The
    search ends at a call that precise whose value is within ftol of the target.
    """
    rng, (low, high) = np.random.default_rng(seed), mock.settings["bounds"]
    finest, x, size, calls = options["ftol"] / Z, low, options["min_size"], []
    while True:
        value = mock(x, rng, size)
        calls.append((x, value.value - mock.settings["target"], value.se, size))
        points, residuals, errors, sizes = np.transpose(calls)
        x = high
        if len(calls) > 1:
            line = np.polyfit(points[-4:] - points[-1], residuals[-4:], 1, w=1 / errors[-4:])
            x = float(np.clip(points[-1] - line[1] / line[0], low, high))
        variance = np.average(errors**2 * sizes, weights=sizes)
        finished = abs(residuals[-1]) <= options["ftol"] and variance / size <= 1.1 * finest**2
        if finished or len(calls) == options["max_calls"]:
            return Outcome(x, finished, len(calls), int(sizes.sum()))
        size = max(int(variance / max(abs(residuals[-1]) / 2, finest) ** 2), options["min_size"])


def oracle_replicates(mock: Mock, options: dict[str, Any]) -> float:
    if "ftol" in options:
        return float((Z * mock.sd / options["ftol"]) ** 2)
    if "xtol" in options:  # for the least certain coordinate alone
        return float(Z**2 * np.diag(mock.covariance).max() / options["xtol"] ** 2)
    return float(options["budget"])


def measure(
    mock: Mock, options: dict[str, Any], seeds: range, search: Callable[..., Outcome] = solve
) -> dict[str, np.ndarray]:
    """For each run. `met` is whether it claimed the tolerance and was truly within it."""
    outcomes = [search(mock, seed, options) for seed in seeds]
    roots, met, calls, replicates, covered = map(np.array, zip(*outcomes, strict=True))
    errors = (roots - mock.root).reshape(len(seeds), -1)
    if "ftol" in options:
        met &= np.abs(mock.mean(roots) - mock.settings["target"]) <= options["ftol"]
    if "xtol" in options:
        met &= np.abs(errors).max(axis=1) <= options["xtol"]
    squares = np.einsum("ri,ij,rj->r", errors, np.linalg.inv(mock.covariance), errors)
    return {
        "met, %": 100.0 * met,
        "calls": calls,
        "replicates / oracle's": replicates / oracle_replicates(mock, options),
        "excess": squares * replicates / errors.shape[1],
        "coverage, %": 100.0 * covered,
    }


def report(rows: dict[str, dict[str, np.ndarray]]) -> None:
    def cell(name: str, values: np.ndarray) -> str:
        values, digits = values[~np.isnan(values)], 1 if name[-1] == "%" or name == "calls" else 2
        if len(values) == 0:
            return ""
        return f"{values.mean():.{digits}f} ± {values.std() / len(values) ** 0.5:.{digits}f}"

    cells = ([name, *(cell(*each) for each in row.items())] for name, row in rows.items())
    print_table(["", *next(iter(rows.values()))], cells)


def main(quick: bool = False, part: str | None = None) -> None:
    if part in (None, "reactor"):
        seeds = range(FIRST_SEED, FIRST_SEED + (2 if quick else RUNS))
        rows = {"bayesroot": measure(REACTOR, TARGET, seeds)}
        for calls in (12, 50):
            options = TARGET | {"max_calls": calls}
            rows[f"secant, at most {calls} calls"] = measure(REACTOR, options, seeds, secant)
        report(rows)
    if part in (None, "others"):
        seeds = range(FIRST_SEED, FIRST_SEED + (1 if quick else OTHER_RUNS))
        cases = list(OTHERS.items())[:: 5 if quick else 1]
        report({name: measure(mock, options, seeds) for name, (mock, options) in cases})


if __name__ == "__main__":
    run(main, ["reactor", "others"])
