"""What batches cost in accuracy, and what workers gain in time."""

import argparse
import math
import time
import warnings
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any

import numpy as np

import bayesroot as br

BATCH = 8


def excesses(problem: Any, budget: int, batch_size: int, seeds: range) -> np.ndarray:
    """Each run's squared error over the limit; NaN where it found no root."""
    settings = problem.settings | {"budget": budget, "batch_size": batch_size}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.RootWarning)
        roots = [br.find_root(problem.simulate, **settings, seed=seed).root for seed in seeds]
    errors = np.reshape(roots, (len(seeds), -1)) - problem.root
    precision = np.linalg.inv(np.atleast_2d(problem.limit(budget)))
    return np.einsum("ri,ij,rj->r", errors, precision, errors) / errors.shape[1]


def accuracy(groups: dict[str, Any], budget: int, runs: int) -> None:
    print(f"| n = {budget} | excess, single | excess, batches of {BATCH} | ratio | no root |")
    print("|---|---|---|---|---|")
    first = 0
    for group, problems in groups.items():
        logs, variances = [], []
        for problem in problems:
            seeds = range(first, first := first + runs)
            both = np.array([excesses(problem, budget, size, seeds) for size in (1, BATCH)])
            missed = np.isnan(both).sum(axis=1)
            both = both[:, ~np.isnan(both).any(axis=0)]
            single, batched = means = both.mean(axis=1)
            # The two share their noise, so the ratio's error comes from paired differences.
            variances.append(np.diff(both / means[:, None], axis=0).var(ddof=1) / both.shape[1])
            logs.append(math.log(batched / single))
            print(
                f"| {problem.name} | {single:.2f} | {batched:.2f} "
                f"| {ratio(logs[-1:], variances[-1:])} | {missed[0]}, {missed[1]} |"
            )
        print(f"| **{group}** | | | **{ratio(logs, variances)}** | |", flush=True)


def ratio(logs: list[float], variances: list[float]) -> str:
    pooled = math.exp(np.mean(logs))
    return f"{pooled:.2f} ± {pooled * math.sqrt(sum(variances)) / len(logs):.2f}"


def sleepy(x: float, seconds: float, uneven: bool, rng: np.random.Generator) -> float:
    time.sleep(rng.exponential(seconds) if uneven else seconds)
    return x**2 - 2 + rng.normal(0, 0.1)


def duration(pool: type[Executor], workers: int, **settings: Any) -> float:
    """Of a whole run, the start of the workers included."""
    started = time.perf_counter()
    with pool(workers) as executor:
        br.find_root(sleepy, (0, 4), executor=executor, batch_size=workers, **settings)
    return time.perf_counter() - started


def speed(budget: int, seconds: float, repeats: int) -> None:
    print(f"\n| {budget} evaluations of {seconds} s | speed-up of {BATCH} workers over 1 |")
    print("|---|---|")
    cases = [
        ("threads", ThreadPoolExecutor, False, False),
        ("processes", ProcessPoolExecutor, False, False),
        ("threads, uneven times, in rounds", ThreadPoolExecutor, True, False),
        ("threads, uneven times, asynchronous", ThreadPoolExecutor, True, True),
    ]
    alone: dict[tuple[bool, int], float] = {}
    for label, pool, uneven, asynchronous in cases:
        gains = []
        for seed in range(repeats):
            settings = {"budget": budget, "args": (seconds, uneven), "seed": seed}
            if (uneven, seed) not in alone:
                alone[uneven, seed] = duration(ThreadPoolExecutor, 1, **settings)
            together = duration(pool, BATCH, asynchronous=asynchronous, **settings)
            gains.append(alone[uneven, seed] / together)
        error = np.std(gains, ddof=1) / math.sqrt(repeats)
        print(f"| {label} | {np.mean(gains):.2f} ± {error:.2f} |", flush=True)


def main(quick: bool = False, runs: int = 200) -> None:
    problems = br.problems
    if quick:
        accuracy({"continuous": problems.CONTINUOUS[:1]}, 24, 3)
        speed(16, 0.002, 2)
        return
    groups = {"continuous": problems.CONTINUOUS, "binary": problems.BINARY}
    accuracy(groups | {"systems": problems.SYSTEMS}, 200, runs)
    speed(200, 0.1, 3)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--runs", type=int, default=200, help="of each problem and batch size")
    main(**vars(parser.parse_args()))
