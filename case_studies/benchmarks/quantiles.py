"""Coverage of the response `Quantile` on an M/M/1 queue, beside averaging each run's percentile.

With service rate 1 and arrival rate λ, a customer's time in the system is exponential with rate
1 − λ. So its q-quantile equals t at λ = 1 + log(1 − q)/t.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from _report import print_table, run
from numpy.random import Generator

import bayesroot as br

BOUNDS, FIRST_SEED, RUNS = (0.2, 0.95), 10_000, 200


def sojourns(gaps: np.ndarray, wait: float, rng: Generator) -> np.ndarray:
    """Lindley's recursion, given the first customer's wait and the gaps between arrivals."""
    service = rng.standard_exponential(len(gaps) + 1)
    walk = np.append(0, np.cumsum(service[:-1] - gaps))
    return walk + np.maximum(wait, -np.minimum.accumulate(walk)) + service


def customers(rate: float, rng: Generator, count: int) -> np.ndarray:
    """Consecutive customers of a queue in its steady state."""
    wait = rng.exponential(1 / (1 - rate)) * (rng.random() < rate)
    return sojourns(rng.exponential(1 / rate, count - 1), wait, rng)


def period(rate: float, rng: Generator, duration: float) -> np.ndarray:
    """Those who arrive within a fixed time: the more of them, the longer they wait."""
    arrivals = np.sort(rng.uniform(0, duration, max(rng.poisson(rate * duration), 1)))
    work = rng.exponential(1 / (1 - rate)) * (rng.random() < rate)
    return sojourns(np.diff(arrivals), max(work - arrivals[0], 0), rng)


# Name, simulator, q, target and budget.
CASES = {
    "long": ("2,000 customers", partial(customers, count=2000), 0.99, 20, 100),
    "few": ("2,000 customers", partial(customers, count=2000), 0.99, 20, 30),
    "short": ("200 customers", partial(customers, count=200), 0.99, 20, 200),
    "p95": ("500 customers", partial(customers, count=500), 0.95, 10, 100),
    "median": ("500 customers", partial(customers, count=500), 0.5, 2, 60),
    "period": ("1,000 time units", partial(period, duration=1000), 0.99, 20, 100),
    "single": ("1 customer", partial(customers, count=1), 0.9, 6, 300),
}


def own_percentile(rate: float, rng: Generator, simulate: Callable[..., Any], q: float) -> float:
    return float(np.quantile(simulate(rate, rng), q))


def score(results: list[br.Result], root: float) -> list[str]:
    answered = [result for result in results if result.status == "estimated"] or results
    low, high = np.transpose([result.interval() for result in answered])
    covered = np.mean((low <= root) & (root <= high))
    errors = np.array([result.root for result in answered]) - root
    return [
        f"{np.mean([result.status == 'estimated' for result in results]):.0%}",
        f"{100 * covered:.1f} ± {100 * np.sqrt(covered * (1 - covered) / len(answered)):.1f}%",
        f"{errors.mean():+.4f}",
        f"{np.sqrt(np.mean(errors**2)):.4f}",
        f"{np.median(high - low):.3f}",
    ]


def row(case: str, runs: int, quick: bool, first_seed: int = FIRST_SEED) -> list[Any]:
    name, simulate, q, target, budget = CASES[case]
    root, seeds = 1 + np.log(1 - q) / target, range(first_seed, first_seed + runs)
    search = partial(br.find_root, bounds=BOUNDS, target=target, budget=15 if quick else budget)
    counted = [search(simulate, response=br.Quantile(q), seed=seed) for seed in seeds]
    averaging = partial(own_percentile, simulate=simulate, q=q)
    averaged = [search(averaging, seed=seed) for seed in seeds[: 1 + runs // 5]]
    return [name, q, budget, *score(counted, root), *score(averaged, root)[1:3]]


def main(quick: bool = False, part: str | None = None) -> None:
    header = ["a run is", "q", "runs", "answered", "coverage", "bias", "RMSE", "width"]
    cases = [part] if part else list(CASES)[: 1 if quick else None]
    with warnings.catch_warnings(action="ignore", category=br.RootWarning):
        rows = (row(case, 1 if quick else RUNS, quick) for case in cases)
        print_table([*header, "averaging: coverage", "averaging: bias"], rows)


if __name__ == "__main__":
    run(main, list(CASES))
