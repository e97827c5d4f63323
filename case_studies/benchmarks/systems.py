"""The default method on systems of equations, against the limit. Pass --quick for a smoke run."""

import sys
from typing import Any

import numpy as np
from _report import geometric_mean
from scipy import special

import bayesroot as br

SEED = 2718
BOX = [(0, 5)] * 2


def waits(x: Any) -> Any:
    return np.exp([1.2 * x[0] + 0.5 * x[1] - 2.5, x[1] - 0.4 * x[0] - 3])


def draw_waits(x: Any, rng: np.random.Generator, size: int) -> Any:
    """Gamma noise, of the shapes 1 and 2."""
    return waits(x) * rng.gamma([1, 2], [1, 0.5], (size, 2))


def loss(x: Any) -> Any:
    return np.array([((x[0] + 0.5 * x[1] + 0.3) / 3) ** 3, x[0] - x[1] + 0.1 * x[1] ** 2 - 1])


def draw_loss(x: Any, rng: np.random.Generator, size: int) -> Any:
    """A lognormal output beside a normal one."""
    first, second = loss(x)
    return np.column_stack([first * rng.lognormal(-0.5, 1, size), rng.normal(second, 0.5, size)])


def claims(x: Any) -> Any:
    chance = special.expit(1.5 * x[1] - 0.8 * x[0] - 1.5)
    return np.array([np.exp(1.5 * x[0] + 0.5 * x[1] - 5.5), chance])


def draw_claims(x: Any, rng: np.random.Generator, size: int) -> Any:
    """A sum of claims that is 0 in 78% of the draws at the root, beside a 0 or a 1."""
    total, chance = claims(x)
    amounts = rng.gamma(rng.poisson(total**0.6 / 4, size), 4 * total**0.4)
    return np.column_stack([amounts, rng.random(size) < chance])


def claims_variance(x: Any) -> Any:
    total, chance = claims(x)
    return np.diag([8 * total**1.4, chance * (1 - chance)])


def loss_variance(x: Any) -> Any:
    return np.diag([(np.e - 1) * loss(x)[0] ** 2, 0.25])


def waits_variance(x: Any) -> Any:
    return np.diag(waits(x) ** 2 / [1, 2])


# With their budgets. None of them declares its response.
SKEWED = (
    (br.problems.Problem("waits", waits, draw_waits, waits_variance, BOX, (3, 0.5)), 200),
    (br.problems.Problem("loss", loss, draw_loss, loss_variance, BOX, (2, 0)), 200),
    (br.problems.Problem("claims", claims, draw_claims, claims_variance, BOX, (1, 0.3)), 400),
)


def main(quick: bool = False) -> None:
    budget, runs = (40, 2) if quick else (200, 200)
    table = br.compare(None, br.problems.SYSTEMS, budget, runs, seed=SEED)
    print(
        "| problem | n | runs | excess | region's coverage | width | unanswered "
        "| ms per evaluation |"
    )
    print("|---" * 8 + "|")
    for row in table.itertuples():
        show(row)
    excess, error = geometric_mean(table.excess, table.excess_se)
    coverage, spread = table.coverage.mean(), np.linalg.norm(table.coverage_se) / len(table)
    print(
        f"| pooled | {budget} | | {excess:.2f} ± {error:.2f} | {coverage:.3f} ± {spread:.3f} "
        "| | | |"
    )
    budget, runs = (60, 2) if quick else (2000, 40)
    show(next(br.compare(None, "chain-10", budget, runs, seed=SEED).itertuples()))
    for problem, budget in SKEWED:
        budget, runs = (30, 2) if quick else (budget, 80)
        show(next(br.compare(None, problem, budget, runs, seed=SEED).itertuples()))


def show(row: Any) -> None:
    print(
        f"| {row.problem} | {row.budget} | {row.replications} "
        f"| {row.excess:.2f} ± {row.excess_se:.2f} | {row.coverage:.3f} ± {row.coverage_se:.3f} "
        f"| {row.width:.2f} ± {row.width_se:.2f} | {row.no_root + row.undetermined} "
        f"| {1000 * row.time:.2f} |"
    )


if __name__ == "__main__":
    main(quick="--quick" in sys.argv)
