"""The sample size for 80% power at every effect size. Pass --quick for a smoke run.

Each evaluation simulates two groups of n normal values and runs SciPy's t-test on them, so the
exact power is that of a noncentral t.
"""

import sys
from pathlib import Path

import numpy as np
from scipy import optimize, stats

import bayesroot as br

SIZES, EFFECTS, POWER = (10, 400), (0.3, 0.8), 0.8
FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "case-power-curve.png"


def rejects(n: int, effect: float, rng: np.random.Generator, size: int) -> np.ndarray:
    """Simulate `size` experiments, and say which were significant at 5%."""
    control, treated = rng.normal(0, 1, (2, size, n))
    return stats.ttest_ind(control, treated + effect, axis=1).pvalue < 0.05


def exact_size(effect: float) -> float:
    def power(n: float) -> float:
        dof = 2 * n - 2
        return stats.ncf.sf(stats.f.isf(0.05, 1, dof), 1, dof, effect**2 * n / 2)  # of t²

    return optimize.brentq(lambda n: power(n) - POWER, *SIZES)


def search(budget: int, seed: int) -> br.RootCurve:
    return br.find_root_curve(
        rejects, {"n": SIZES}, along={"effect": EFFECTS}, target=POWER, response="binary",
        scale="log", along_scale="log", step=1, budget=budget, seed=seed,
    )  # fmt: skip


def main(quick: bool = False) -> None:
    effects = np.geomspace(*EFFECTS, 41)
    truth = np.array([exact_size(effect) for effect in effects])
    budget, runs = (200, 1) if quick else (10_000, 40)
    curves = [search(budget, seed) for seed in range(runs)]
    print(f"{curves[0]}\n\n{curves[0].check()}")
    if not quick:
        figure = curves[0].plot()
        figure.axes[0].plot(effects, truth, "k--", linewidth=1)
        figure.savefig(FIGURE, dpi=90)

    def holds(ends: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        return (ends[0] <= truth) & (truth <= ends[1])

    errors = [100 * np.abs(each.root(effects) / truth - 1).mean() for each in curves]
    covered = [100 * holds(each.interval(effects)).mean() for each in curves]
    whole = sum(holds(each.band(effects)).all() for each in curves)
    error, coverage = (
        f"{np.mean(each):.1f} ± {np.std(each) / np.sqrt(runs):.1f}%" for each in (errors, covered)
    )
    print("\n| runs | simulated tests in each | mean error in n | coverage | bands that hold |")
    print("|---" * 5 + "|")
    print(f"| {runs} | {budget:,} | {error} | {coverage} | {whole} of {runs} |")


if __name__ == "__main__":
    main("--quick" in sys.argv)
