"""How often `find_all_roots` lists exactly the true roots. Pass --quick for a smoke run."""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import bayesroot as br

NOISE, SEED = 0.1, 5000
A, B = np.sqrt(2 + np.sqrt(3)), np.sqrt(2 - np.sqrt(3))


def circle_and_hyperbola(x: np.ndarray) -> np.ndarray:
    return np.array([x @ x - 4, x[0] * x[1] - 1])


# Name, mean, bounds, budget, roots and runs.
CASES = (
    ("sin x", np.sin, (0.5, 10), 300, np.pi * np.arange(1, 4), 100),
    ("x² + 1", lambda x: x**2 + 1, (-2, 2), 300, [], 30),
    (
        "(x₀² + x₁² − 4, x₀x₁ − 1)",
        circle_and_hyperbola,
        [(-3, 3)] * 2,
        1000,
        [(-A, -B), (-B, -A), (B, A), (A, B)],
        50,
    ),
)


def run(mean: Callable[[Any], Any], bounds: Any, budget: int, seed: int) -> tuple[list[Any], bool]:
    """The results, and whether a warning came with them."""

    def simulate(x: Any, rng: np.random.Generator) -> Any:
        return rng.normal(mean(x), NOISE)

    with warnings.catch_warnings(record=True, action="always", category=br.RootWarning) as caught:
        return br.find_all_roots(simulate, bounds, budget=budget, seed=seed), bool(caught)


def share(flags: list[bool]) -> str:
    if not flags:
        return ""
    p = np.mean(flags)
    return f"{p:.3f} ± {np.sqrt(p * (1 - p) / len(flags)):.3f}"


def main(quick: bool = False) -> None:
    print("| E f | n | runs | right number of roots | coverage of each | warned |")
    print("|---" * 6 + "|")
    for name, mean, bounds, budget, roots, runs in CASES:
        if quick:
            budget, runs = budget // 8, 1
        outcomes = [run(mean, bounds, budget, seed) for seed in range(SEED, SEED + runs)]
        right = [len(results) == len(roots) for results, _ in outcomes]
        covered = [
            result.region().contains(root)
            for results, _ in outcomes
            if len(results) == len(roots)
            for result, root in zip(results, roots, strict=True)
        ]
        warned = share([flag for _, flag in outcomes])
        print(
            f"| {name} | {budget} | {runs} | {share(right)} | {share(covered)} | {warned} |",
            flush=True,
        )


if __name__ == "__main__":
    main(quick="--quick" in sys.argv)
