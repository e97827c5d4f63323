"""The three applications of Pasupathy and Kim (2011), solved from their simulations alone.

Spare parts: the stocks that run out on 5%, 10% and 20% of voyages. Risk: the capital that covers
95% of ten-day losses, and the capital that holds the mean squared shortfall to 1. Road tolls: the
tolls that send 40% and 35% of drivers down two of three routes. Pass --quick for a smoke run.
"""

import sys
import warnings

import numpy as np

import bayesroot as br

BUDGETS = {"spare-parts": 2000, "value-at-risk": 5000, "shortfall-risk": 5000, "road-tolls": 200}


def main(quick: bool = False) -> None:
    runs = 2 if quick else 25
    print("| problem | n | exact | one run | its 95% interval | excess | coverage |")
    print("|---" * 7 + "|")
    for name, full in BUDGETS.items():
        problem, budget = br.problems.get(name), min(full, 25) if quick else full
        with warnings.catch_warnings(action="ignore" if quick else "default"):
            result = br.find_root(problem.simulate, **problem.settings, budget=budget, seed=0)
        exact, root, low, high = map(np.atleast_1d, (problem.root, result.root, *result.interval()))
        score = br.compare(None, problem, budget, runs, seed=0).iloc[0]
        overall = (
            f"{score.excess:.2f} ± {score.excess_se:.2f} "
            f"| {score.coverage:.2f} ± {score.coverage_se:.2f}"
        )
        for i in range(len(exact)):
            first, last = (f"{name} | {budget}", overall) if i == 0 else ("|", "|")
            print(
                f"| {first} | {exact[i]:.4g} | {root[i]:.4g} | {low[i]:.4g} to {high[i]:.4g} "
                f"| {last} |",
                flush=True,
            )


if __name__ == "__main__":
    main(quick="--quick" in sys.argv)
