"""The default method on systems of equations, against the limit. Pass --quick for a smoke run."""

import sys
from typing import Any

import numpy as np

import bayesroot as br


def main(quick: bool = False) -> None:
    budget, runs = (40, 2) if quick else (200, 200)
    table = br.compare(None, br.problems.SYSTEMS, budget, runs, seed=0)
    print("| problem | n | runs | excess | region's coverage | width | ms per evaluation |")
    print("|---" * 7 + "|")
    for row in table.itertuples():
        show(row)
    excess = np.exp(np.log(table.excess).mean())
    error = excess * np.linalg.norm(table.excess_se / table.excess) / len(table)
    coverage, spread = table.coverage.mean(), np.linalg.norm(table.coverage_se) / len(table)
    print(
        f"| pooled | {budget} | | {excess:.2f} ± {error:.2f} | {coverage:.3f} ± {spread:.3f} | | |"
    )
    print("| target | 200 | | ≤ 1.4 | 0.92 to 0.98 | | |", flush=True)
    budget, runs = (60, 2) if quick else (2000, 40)
    show(next(br.compare(None, "chain-10", budget, runs, seed=0).itertuples()))
    print("| target | 2000 | | ≤ 2 | | | ≤ 10 |")


def show(row: Any) -> None:
    print(
        f"| {row.problem} | {row.budget} | {row.replications} "
        f"| {row.excess:.2f} ± {row.excess_se:.2f} | {row.coverage:.3f} ± {row.coverage_se:.3f} "
        f"| {row.width:.2f} ± {row.width_se:.2f} | {1000 * row.time:.2f} |"
    )


if __name__ == "__main__":
    main(quick="--quick" in sys.argv)
