"""Figure 2 of Simon (1998): the rates (λ, μ) that minimise W + μ + (λ − 1)² in an M/M/1 queue.

Each evaluation simulates a number of busy cycles and estimates the gradient by likelihood ratios.
The region is the paper's triangle, λ ≤ 0.9μ and μ ≤ 5, with the floors λ ≥ 0.01 and μ ≥ 0.1.
Robbins-Monro has the gain 1/n. The natural procedure is zero-mean Kriging with the covariance
exp(−|x − x′|), and is told each evaluation's standard error. As in the paper, both are scored by
the point that they would try next. The default method is told no standard errors, and is scored by
its root, or by its next point if it reports none. Pass --quick for a smoke run.
"""

import sys
import warnings
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Matern

import bayesroot as br
from bayesroot.problems._queue import estimate_with_error

SIZES, SEED = (50, 100, 200), 100
KRIGING = br.ZeroMeanKriging(Matern(1.0, "fixed", nu=0.5))
# The paper's errors from 25 runs, by cycles: λ and μ at each size, Robbins-Monro and then natural.
PAPER = {
    500: [
        [0.181, 0.528, 0.141, 0.339, 0.107, 0.204],
        [0.148, 0.0498, 0.143, 0.0441, 0.141, 0.0416],
    ],
    1000: [
        [0.150, 0.442, 0.121, 0.281, 0.0844, 0.170],
        [0.0885, 0.0460, 0.0768, 0.0273, 0.0748, 0.0284],
    ],
    10_000: [
        [0.0265, 0.0407, 0.0147, 0.0246, 0.0096, 0.0128],
        [0.0222, 0.0221, 0.0134, 0.0099, 0.0113, 0.0054],
    ],
}


def run(cycles: int, method: Any, sizes: tuple[int, ...], seed: int) -> list[np.ndarray]:
    """The errors after each number of evaluations."""
    problem = br.problems.get(f"mm1-{cycles}")
    study, errors = br.Study(**problem.settings, method=method, seed=seed), []
    for done in range(sizes[-1] + 1):
        trial = study.ask()
        if done in sizes:
            with warnings.catch_warnings(action="ignore", category=br.RootWarning):
                root = study.result().root if method is None else trial.x
            errors.append(np.where(np.isnan(root), trial.x, root) - problem.root)
        arrival, service = trial.x
        _, slopes, se = estimate_with_error(arrival, service, cycles, trial.rng)
        gradient = slopes + np.array([2 * (arrival - 1), 1])
        study.tell(trial, gradient, se=se if method is KRIGING else None)
    return errors


def rmse(cycles: int, method: Any, sizes: tuple[int, ...], runs: int) -> list[tuple[float, float]]:
    """With its standard error, for λ and μ at each size."""
    squares = np.square([run(cycles, method, sizes, seed) for seed in range(SEED, SEED + runs)])
    root = np.sqrt(squares.mean(axis=0))
    error = squares.std(axis=0, ddof=1) / np.sqrt(runs) / (2 * root)
    return list(zip(root.ravel(), error.ravel(), strict=True))


def main(quick: bool = False) -> None:
    sizes, runs = (SIZES[:1], (2, 2, 2)) if quick else (SIZES, (12, 8, 20))
    print("| cycles | n | | limit | Robbins-Monro | paper | natural | paper | default | ahead |")
    print("|---" * 10 + "|")
    for cycles, paper in list(PAPER.items())[: 1 if quick else None]:
        problem = br.problems.get(f"mm1-{cycles}")
        methods = (br.RobbinsMonro(a=1, n0=0, alpha=1), KRIGING, None)
        ours = [rmse(cycles, method, sizes, n) for method, n in zip(methods, runs, strict=True)]
        for cell, (size, rate) in enumerate(np.ndindex(len(sizes), 2)):
            limit = np.sqrt(problem.limit(sizes[size])[rate, rate])
            recursion, natural, default = ("{:.3g} ± {:.2g}".format(*each[cell]) for each in ours)
            ahead = ours[2][cell][0] < min(paper[0][cell], paper[1][cell])
            print(
                f"| {cycles} | {sizes[size]} | {'λμ'[rate]} | {limit:.2g} | {recursion} "
                f"| {paper[0][cell]} | {natural} | {paper[1][cell]} | {default} "
                f"| {'yes' if ahead else 'no'} |",
                flush=True,
            )


if __name__ == "__main__":
    main(quick="--quick" in sys.argv)
