"""Our own time and memory: against a scikit-learn loop, and at large sizes."""

import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import _peers
import numpy as np
from _report import print_table, run

import bayesroot as br

PROBLEM = br.problems.get("exp-linear")


def seconds(job: Callable[[], Any]) -> float:
    """CPU time, which includes that of the cheap simulators used here."""
    started = time.process_time()
    job()
    return time.process_time() - started


def megabytes(job: Callable[[], Any]) -> float:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def against_sklearn(budget: int, rounds: int) -> None:
    """The two take turns on each problem, so that the machine's load affects both alike."""
    problems = br.problems.CONTINUOUS[: 1 if rounds == 1 else None]
    peers = (_peers.bayesroot_default, _peers.sklearn_loop)
    for peer in peers:  # so that neither is charged for what it sets up on first use
        peer(problems[0], 15, np.random.default_rng(0))
    times = np.zeros((rounds, len(peers)))
    for turn, index, side in np.ndindex(rounds, len(problems), len(peers)):
        rng = np.random.default_rng([turn, index])
        times[turn, side] += seconds(partial(peers[side], problems[index], budget, rng))
    ours, theirs = 1000 * times.mean(axis=0) / len(problems) / budget
    ratios = times[:, 1] / times[:, 0]
    ratio = f"{ratios.mean():.0f} ± {ratios.std() / np.sqrt(max(rounds - 1, 1)):.0f}"
    header = ["n", "bayesroot, ms per evaluation", "scikit-learn loop", "ratio"]
    print_table(header, [[budget, f"{ours:.2f}", f"{theirs:.1f}", ratio]])


def at_scale(million: int) -> None:
    def solve(f: Any, budget: int) -> Callable[[], br.Result]:
        return partial(br.find_root, f, **PROBLEM.settings, budget=budget, seed=0)

    rng = np.random.default_rng(0)
    x = rng.uniform(*PROBLEM.bounds, million)
    y = PROBLEM.mean(x) + rng.normal(0, 0.5, million)
    jobs = {
        f"{n:,} one at a time": solve(PROBLEM.simulate, n)
        for n in (million // 1000, million // 100, million // 10)
    }
    jobs[f"{million:,} through `size`"] = solve(PROBLEM.simulate_many, million)
    jobs[f"`fit` on {million:,} rows"] = partial(br.fit, x, y)
    rows = ([name, f"{seconds(job):.2f}", f"{megabytes(job):.1f}"] for name, job in jobs.items())
    print_table(["job", "seconds", "peak MB"], rows)


def heavy_imports() -> str:
    code = (
        "import sys, bayesroot; print({'pymc', 'arviz', 'matplotlib'} & set(sys.modules) or None)"
    )
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout


def main(quick: bool = False) -> None:
    against_sklearn(*((15, 1) if quick else (100, 5)))
    at_scale(20_000 if quick else 1_000_000)
    if not quick:
        print(f"\nOf pymc, arviz and matplotlib, `import bayesroot` loads: {heavy_imports()}")


if __name__ == "__main__":
    run(main)
