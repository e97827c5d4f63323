"""Joseph, "Adaptive designs for stochastic root-finding": Table 2, Figures 1 and 2, and timings.

Each run starts at x₁, spends ten evaluations, and is scored by the point it would ask for next.
The four methods of a run share their noise. Pass --quick for a smoke run.
"""

import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import optimize

import bayesroot as br

FIGURES = Path(__file__).parents[2] / "docs" / "figures"
METHODS = ("Additive", "Slope", "Wu", "Robbins-Monro")
BOUNDS = (-10, 10)  # the paper has none, and no run comes near these


class Case(NamedTuple):
    """A row of Table 1, and the same row of Table 2."""

    name: str
    mean: Callable[[Any], Any]
    noise_sd: float
    start: float
    slope_prior: tuple[float, float]
    tau: float
    published: tuple[float, ...]

    @property
    def root(self) -> float:
        return optimize.brentq(self.mean, 0, 2)

    def methods(self) -> list[Any]:
        priors = self.noise_sd, (self.start, 1), self.slope_prior
        slope = self.slope_prior[0]
        return [
            br.AdditiveErrorModel(*priors, tau=(0, self.tau), decay=(0, 100)),
            br.SlopeErrorModel(*priors, tau=(0, self.tau / 2), decay=(0, 100)),
            br.WuMAP(*priors),
            br.RobbinsMonro(a=1 / slope, n0=(self.noise_sd / slope) ** 2, alpha=1),  # eq. 9
        ]


def _centered(name: str) -> Callable[[Any], Any]:
    problem = br.problems.get(name)
    return lambda x: problem.mean(x) - problem.target


CASES = [
    Case(name, _centered(name), *settings)
    for name, *settings in [
        ("exp-linear", 0.5, 3, (6, 1), 5, (0.0015, 0.0026, 0.0565, 0.1545)),
        ("square", 0.05, 2, (2, 0.5), 2, (0.00008, 0.00007, 0.00031, 0.00030)),
        ("wiggle", 0.05, -1, (0.5, 0.1), 2, (0.00017, 0.00020, 0.00065, 0.00026)),
        ("logistic-tail", 0.01, 0, (0.2, 0.05), 1, (0.0008, 0.0006, 0.0253, 0.0714)),
    ]
]


def run(case: Case, method: Any, seed: int, steps: int = 10) -> tuple[list[float], float, br.Study]:
    """The points x₁ to x₁₁, the CPU seconds that the last step took, and the study."""
    study = br.Study(BOUNDS, method=method, x0=case.start, increasing=True, seed=seed)
    trial, points, began = study.ask(), [], 0.0
    for _ in range(steps):
        points.append(trial.x)
        study.tell(trial, case.mean(trial.x) + case.noise_sd * trial.rng.normal())
        began = time.process_time()
        trial = study.ask()
    return [*points, trial.x], time.process_time() - began, study


def simulate(case: Case, runs: int, first_seed: int) -> tuple[np.ndarray, ...]:
    """Paths (methods, runs, 11), and the last steps' seconds and the studies (methods, runs)."""
    seeds = range(first_seed, first_seed + runs)
    results = [[run(case, method, seed) for seed in seeds] for method in case.methods()]
    return tuple(np.array([[each[part] for each in row] for row in results]) for part in range(3))


def coverage(case: Case, studies: np.ndarray) -> str:
    with warnings.catch_warnings(action="ignore", category=br.RootWarning):
        low, high = np.transpose([study.result().interval() for study in studies])
    share = np.mean((low <= case.root) & (case.root <= high))
    se = np.sqrt(share * (1 - share) / len(studies))
    return f"{100 * share:.0f} ± {se:.0%} | {np.median(high - low):.2g}"


def squared_error(case: Case, paths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each method's mean squared error, and its standard error."""
    squares = (paths[:, :, -1] - case.root) ** 2
    return squares.mean(axis=1), squares.std(axis=1, ddof=1) / np.sqrt(squares.shape[1])


def figure_1(paths: np.ndarray) -> None:
    figure = Figure(figsize=(9, 2.6), layout="constrained")
    for ax, name, runs in zip(figure.subplots(1, 4, sharey=True), METHODS, paths, strict=True):
        ax.plot(range(2, 12), runs[:8, 1:].T, color="C0", linewidth=0.8)
        ax.axhline(CASES[0].root, color="black", linestyle="--", linewidth=0.8)
        ax.set(title=name, xlabel="n", xticks=range(2, 12, 3))
    figure.supylabel("$x_n$")
    figure.savefig(FIGURES / "joseph-1.png", dpi=80)


def figure_2(starts: np.ndarray, errors: np.ndarray) -> None:
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    ax = figure.subplots()
    for name, mean, se, marker in zip(METHODS, *errors.transpose(1, 2, 0), "os^v", strict=True):
        ax.errorbar(starts, mean, se, marker=marker, markersize=4, label=name)
    ax.set(xlabel="starting point $x_1$", ylabel="mean squared error of $x_{11}$", yscale="log")
    ax.legend()
    figure.savefig(FIGURES / "joseph-2.png", dpi=80)


def main(quick: bool = False) -> None:
    runs, seconds = 2 if quick else 200, []
    print(f"Table 2, {runs} runs\n\n| f | method | ours | paper | ratio | coverage | width |")
    print("|---" * 7 + "|")
    for index, case in enumerate(CASES):
        paths, spent, studies = simulate(case, runs, 1000 * index)
        seconds.append(spent)
        intervals = [coverage(case, row) for row in studies[:3]] + ["| "]
        cells = zip(METHODS, *squared_error(case, paths), case.published, intervals, strict=True)
        for name, mean, se, paper, interval in cells:
            ours = f"{mean:.3g} ± {se:.1g}"
            print(
                f"| {case.name} | {name} | {ours} | {paper:g} | {mean / paper:.2f} | {interval} |"
            )
        if index == 0 and not quick:
            figure_1(paths)

    runs, starts = (2, np.array([0.0])) if quick else (50, np.arange(-2.0, 5.0))
    print(f"\nFigure 2, {runs} runs\n\n| x₁ | {' | '.join(METHODS)} |\n|---|---|---|---|---|")
    errors = []
    for index, start in enumerate(starts):
        case = CASES[0]._replace(start=start)
        errors.append(squared_error(case, simulate(case, runs, 10_000 + 100 * index)[0]))
        cells = (f"{mean:.3g} ± {se:.1g}" for mean, se in zip(*errors[-1], strict=True))
        print(f"| {start:g} | {' | '.join(cells)} |")
    if not quick:
        figure_2(starts, np.array(errors))

    print("\n| MAP step | n | median, ms | 95th percentile |\n|---|---|---|---|")
    steps = 12 if quick else 100
    for index, name in enumerate(METHODS[:2]):
        cases = CASES[:1] if quick else CASES
        late = [run(case, case.methods()[index], 0, steps)[1] for case in cases]
        for n, spent in ((10, np.array(seconds)[:, index]), (steps, late)):
            median, worst = 1000 * np.quantile(spent, [0.5, 0.95])
            print(f"| {name} | {n} | {median:.1f} | {worst:.1f} |")


if __name__ == "__main__":
    main("--quick" in sys.argv)
