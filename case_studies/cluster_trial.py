"""The cheapest cluster-randomised trial with 80% power. Pass --quick for a smoke run.

Schools are assigned to one of two arms. A school costs 500 to recruit and a pupil 20 to test. The
effect is 0.3 sd, and 5% of the variance lies between schools. Each simulated trial is analysed by a
t-test on the schools' means, so the exact power is that of a noncentral t.
"""

import sys
from pathlib import Path

import numpy as np
from scipy import stats

import bayesroot as br

EFFECT, BETWEEN, POWER = 0.3, 0.05, 0.8
BOUNDS = {"schools": (5, 60), "pupils": (4, 80)}  # in each arm, and in each school
FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "case-cluster-trial.png"


def cost(schools: int, pupils: int) -> int:
    return 2 * schools * (500 + 20 * pupils)


def rejects(schools: int, pupils: int, rng: np.random.Generator, size: int) -> np.ndarray:
    """Simulate `size` trials pupil by pupil, and say which were significant at 5%."""
    school = rng.normal(0, np.sqrt(BETWEEN), (2, size, schools, 1))
    scores = school + rng.normal(0, np.sqrt(1 - BETWEEN), (2, size, schools, pupils))
    control, treated = scores.mean(axis=3)
    return stats.ttest_ind(control, treated + EFFECT, axis=1).pvalue < 0.05


def exact_power(schools: np.ndarray, pupils: np.ndarray) -> np.ndarray:
    shift = EFFECT / np.sqrt(2 * (BETWEEN + (1 - BETWEEN) / pupils) / schools)
    dof = 2 * schools - 2
    return stats.ncf.sf(stats.f.isf(0.05, 1, dof), 1, dof, shift**2)  # the square of that t


def search(budget: int, seed: int) -> br.CheapestResult:
    return br.find_cheapest(
        rejects, BOUNDS, cost=cost, target=POWER, response="binary", step=1, scale="log",
        budget=budget, seed=seed,
    )  # fmt: skip


def main(quick: bool = False) -> None:
    schools, pupils = np.meshgrid(*(np.arange(low, high + 1) for low, high in BOUNDS.values()))
    costs = np.where(exact_power(schools, pupils) >= POWER, cost(schools, pupils), np.inf)
    row = costs.argmin()
    budget, runs = (300, 1) if quick else (5000, 40)
    results = [search(budget, seed) for seed in range(runs)]
    print(f"{results[0]}\n\nIts exact power is {exact_power(*results[0].x):.3f}.")
    print(
        f"The cheapest is {schools.flat[row]} schools of {pupils.flat[row]}, at {costs.min():,.0f}."
    )
    if not quick:
        results[0].plot().savefig(FIGURE, dpi=90)

    table = np.array([[each.cost, exact_power(*each.x)] for each in results])
    (paid, power), (paid_se, power_se) = table.mean(axis=0), table.std(axis=0) / np.sqrt(runs)
    print(
        "\n| runs | simulated trials in each | mean cost | mean exact power | short of the power |"
    )
    print("|---" * 5 + "|")
    print(
        f"| {runs} | {budget:,} | {paid:,.0f} ± {paid_se:,.0f} | {power:.3f} ± {power_se:.3f} "
        f"| {(table[:, 1] < POWER).sum()} of {runs} |"
    )


if __name__ == "__main__":
    main("--quick" in sys.argv)
