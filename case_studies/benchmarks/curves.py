"""The root as a curve: its error, coverage and time, beside two other ways to find one."""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from _report import print_table, run
from hard_jobs import LARGEST_EXCESS
from scipy import linalg, special
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

import bayesroot as br
from bayesroot.problems._curves import (
    CURVE_NOISES,
    DISCRIMINATION,
    POWER_CURVE,
    CurveProblem,
    random_curve,
)

SEED = 65_000  # the model was tuned on lower seeds
SEARCHES = 9
# What a method answers: from a level, the ends of its intervals at `contexts`, cut at the bounds.
Intervals = Callable[[float], Any]


def in_units(problem: CurveProblem, name: str, unit: Any) -> np.ndarray:
    """From 0 to 1 to the range of "bounds" or "along"."""
    low, high = np.transpose(problem.settings[name])
    is_log = problem.settings.get("scale" if name == "bounds" else "along_scale") == "log"
    return low * (high / low) ** unit if is_log else low + (high - low) * unit


def square(*counts: int) -> np.ndarray:
    axes = np.meshgrid(*(np.linspace(0, 1, count) for count in counts), indexing="ij")
    return np.stack(axes, axis=-1).reshape(-1, len(counts))


def contexts(problem: CurveProblem) -> np.ndarray:
    is_single = np.ndim(problem.settings["along"]) == 1
    return in_units(problem, "along", square(41) if is_single else square(11, 11))


def score(problem: CurveProblem, n: int, intervals: Intervals) -> dict[str, float]:
    """Error and coverage are over the contexts whose root is within the bounds."""
    c, bounds = contexts(problem), problem.settings["bounds"]
    truth, limit = problem.root(c).clip(*bounds), problem.limit(c) / n
    inside = truth == problem.root(c)
    root, (low, high) = intervals(1e-9)[0], intervals(0.95)
    reach = np.where(truth > root, high - root, root - low)
    scores = {
        "excess": ((root - truth) ** 2 / limit)[inside].mean(),
        "coverage": 100 * ((low <= truth) & (truth <= high))[inside].mean(),
        "width": np.median(((high - low) / 3.92 / np.sqrt(limit))[inside]),
        "gross": 100 * (np.abs(root - truth) > 2 * reach).mean(),
        "error": np.sqrt(np.mean((root - truth)[inside] ** 2)),
    }
    if problem is DISCRIMINATION:
        quantiles = np.vstack([intervals(level) for level in np.arange(0.01, 1, 0.02)])
        x = np.linspace(*bounds, 801)[1::2, None]
        below = (x[..., None] < quantiles.T).mean(axis=2)
        scores["Brier"] = np.mean(2 * (below - (x < truth)) ** 2)
    return scores


def score_curve(problem: CurveProblem, curve: br.RootCurve) -> dict[str, float]:
    """A root that is reported beyond a bound counts as on it, and so does a true one."""
    c, bounds = contexts(problem), problem.settings["bounds"]
    asked = c[:, 0] if c.shape[1] == 1 else c
    table = curve.summary(along=asked)
    side = np.where(table.status == "below_bounds", *bounds)

    def filled(ends: Any) -> np.ndarray:
        return np.where(np.isnan(ends), side, ends)

    def intervals(level: float) -> np.ndarray:
        return filled([table.root] * 2 if level < 1e-6 else curve.interval(asked, level))

    truth, (low, high) = problem.root(c).clip(*bounds), filled(curve.band(asked))
    return score(problem, len(curve.history), intervals) | {
        "band": 100.0 * ((low <= truth) & (truth <= high)).all(),
        "unanswered": 100.0 * (curve.status in ("undetermined", "no_root")),
        "largest": np.abs(intervals(0)[0] - truth).max(),
    }


def shared(problem: CurveProblem, budgets: Sequence[int], seed: int) -> Iterator[dict[str, float]]:
    """One study, read at each budget. A proposal does not depend on the budget."""
    study, done, seconds = br.Study(**problem.settings, seed=seed), 0, 0.0
    for n in budgets:
        start = time.process_time()
        problem.advance(study, n - done)
        curve, done = study.result(), n
        seconds += time.process_time() - start
        yield score_curve(problem, curve) | {"ms": 1e3 * seconds / n, "n": n}


def separate(
    problem: CurveProblem, budgets: Sequence[int], seed: int
) -> Iterator[dict[str, float]]:
    """`find_root` at evenly spread contexts, joined by straight lines on the problem's scales."""
    settings = {name: value for name, value in problem.settings.items() if "along" not in name}
    rng, places = np.random.default_rng(seed), np.linspace(0, 1, SEARCHES)
    forth, back = (np.log, np.exp) if settings.get("scale") == "log" else (np.array, np.array)
    for n in budgets:
        start = time.process_time()
        results = [
            br.find_root(
                lambda x, rng, c=c: problem.simulate(x, c, rng),
                **settings,
                budget=n // SEARCHES,
                seed=rng,
            )
            for c in in_units(problem, "along", places)
        ]
        seconds = time.process_time() - start

        def intervals(level: float, results: Any = results) -> np.ndarray:
            ends = [[each.root] * 2 if level < 1e-6 else each.interval(level) for each in results]
            ends = np.where(np.isnan(ends), settings["bounds"], ends).clip(*settings["bounds"])
            return back([np.interp(square(41)[:, 0], places, end) for end in forth(ends).T])

        yield score(problem, n, intervals) | {"ms": 1e3 * seconds / n, "n": n}


def straddle(
    problem: CurveProblem, budgets: Sequence[int], seed: int
) -> Iterator[dict[str, float]]:
    """A Gaussian process on (x, c). The next trial has the largest 1.96·sd − |mean − target|.

    Its kernel is fitted again whenever the trials have doubled, and at each budget.
    """
    rng, target = np.random.default_rng(seed), problem.settings["target"]
    kernel = ConstantKernel(0.1, (1e-2, 10)) * RBF([0.3, 0.5], (0.03, 10)) + WhiteKernel(0.1)
    candidates, points, y, seconds = square(81, 21), [], [], 0.0

    def evaluate(point: np.ndarray) -> float:
        x, c = in_units(problem, "bounds", point[0]), in_units(problem, "along", point[1])
        points.append(point)
        y.append(problem.simulate(x, c, rng) - target)
        return y[-1]

    for point in rng.random((20, 2)):
        evaluate(point)
    model = GaussianProcessRegressor(kernel).fit(points, y)
    for n in budgets:
        start = time.process_time()
        while len(y) < n:
            _straddle_until(min(2 * len(y), n), model, candidates, evaluate)
            model = GaussianProcessRegressor(kernel).fit(points, y)
        seconds += time.process_time() - start
        mean, sd = model.predict(square(301, 41), return_std=True)
        sd = np.sqrt(np.maximum(sd**2 - model.kernel_.k2.noise_level, 0))

        def intervals(level: float, mean: Any = mean, sd: Any = sd) -> np.ndarray:
            """The response rises, so the root is as high as the share of x that is below target."""
            edges = mean + special.ndtri((1 + level) / 2) * np.outer([1, -1], sd)
            return in_units(problem, "bounds", (edges < 0).reshape(2, 301, 41).mean(axis=1))

        yield score(problem, n, intervals) | {"ms": 1e3 * seconds / n, "n": n}


def _straddle_until(n: int, model: Any, candidates: np.ndarray, evaluate: Any) -> None:
    """With the kernel fixed, each trial updates the posterior at the candidates exactly."""
    signal, noise, done = model.kernel_.k1, model.kernel_.k2.noise_level, len(model.y_train_)
    explained = np.zeros((n, len(candidates)))
    across = signal(model.X_train_, candidates)
    explained[:done] = linalg.solve_triangular(model.L_, across, lower=True)
    mean, variance = model.alpha_ @ across, signal.diag(candidates) - (explained**2).sum(axis=0)
    for row in range(done, n):
        best = np.argmax(1.96 * np.sqrt(np.maximum(variance, 0)) - np.abs(mean))
        prior, sd = signal(candidates[[best]], candidates)[0], np.sqrt(variance[best] + noise)
        explained[row] = (prior - explained[:row, best] @ explained[:row]) / sd
        mean += explained[row] * (evaluate(candidates[best]) - mean[best]) / sd
        variance -= explained[row] ** 2


def solve_random(noises: Sequence[str], seeds: range, dim: int, most: int) -> pd.DataFrame:
    rows = []
    for noise in noises:
        for seed in seeds:
            problem, budget = random_curve(noise, seed, dim)
            scores = next(shared(problem, [min(budget, most)], seed))
            rows.append(scores | {"noise": noise, "curve": problem.name.split()[1]})
    return pd.DataFrame(rows)


def cells(runs: pd.DataFrame, columns: dict[str, int]) -> list[Any]:
    """The number of runs, and each column's mean and standard error to so many places."""
    return [len(runs)] + [
        f"{runs[name].mean():.{places}f} ± {runs[name].sem():.{places}f}"
        if name in runs and runs[name].notna().any()
        else ""
        for name, places in columns.items()
    ]


def compare(problem: CurveProblem, plans: list[tuple[Any, list[int], int]], quick: bool) -> None:
    columns = {"Brier": 4} if problem is DISCRIMINATION else {}
    columns |= {"excess": 2, "coverage": 1, "band": 1, "width": 2, "unanswered": 1, "ms": 2}
    rows = []
    for method, budgets, runs in plans:
        seeds = range(SEED, SEED + (1 if quick else runs))
        scores = [
            each for seed in seeds for each in method(problem, [45] if quick else budgets, seed)
        ]
        by_budget = pd.DataFrame(scores).groupby("n")
        rows += [[n, method.__name__, *cells(each, columns)] for n, each in by_budget]
    print_table(["n", "method", "runs", *columns], sorted(rows, key=lambda row: row[0]))


def random_curves(dim: int, runs: int, quick: bool) -> None:
    noises, seeds = CURVE_NOISES[: 1 if quick else None], range(SEED, SEED + (1 if quick else runs))
    scores = solve_random(noises, seeds, dim, 40 if quick else 1000)
    scores["excess"] = scores.excess.clip(upper=LARGEST_EXCESS)
    is_precise = scores.noise == "almost-none"
    errors = scores.error[is_precise]
    scores.loc[is_precise, ["excess", "width"]] = np.nan
    columns = {
        "excess": 1,
        "width": 1,
        "coverage": 1,
        "band": 0,
        "gross": 2,
        "unanswered": 0,
        "ms": 1,
    }
    groups = [*scores.groupby("noise", sort=False), *scores.groupby("curve", sort=False)]
    rows = [[name, *cells(each, columns)] for name, each in [*groups, ("all", scores)]]
    print_table([f"{dim} context(s)", "runs", *columns], rows)
    print(f"\nRMS error, almost no noise: median {errors.median():.1e}, most {errors.max():.1e}")


def stop_by_xtol(noise: str, seed: int, oracle: int) -> dict[str, float]:
    """xtol is the reach of an oracle's 95% interval at the hardest context, from so many values."""
    problem, _ = random_curve(noise, seed)
    c = contexts(problem)
    inside = np.abs(problem.root(c) - 0.5) <= 0.5
    xtol = 1.96 * np.sqrt(problem.limit(c)[inside].max() / oracle)
    curve = br.find_root_curve(
        problem.simulate, **problem.settings, xtol=xtol, budget=100 * oracle, seed=seed
    )
    is_converged, is_within = (
        curve.status == "converged",
        score_curve(problem, curve)["largest"] <= xtol,
    )
    return {
        "converged": 100.0 * is_converged,
        "within": 100.0 * is_within if is_converged else np.nan,
        "evaluations": curve.n_evals,
    }


def stopping(quick: bool) -> None:
    columns, rows = {"converged": 0, "within": 0, "evaluations": 0}, []
    for noise in ["normal"] if quick else ["normal", "binary", "gamma"]:
        seeds = range(SEED, SEED + (1 if quick else 24))
        runs = pd.DataFrame([stop_by_xtol(noise, seed, 1 if quick else 20) for seed in seeds])
        rows.append([noise, *cells(runs, columns)])
    print_table(["noise", "runs", *columns], rows)


def main(quick: bool = False, part: str | None = None) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.RootWarning)  # scored like any other answer
        warnings.simplefilter("ignore", ConvergenceWarning)
        if part in (None, "power"):
            plans = [(shared, [1000], 300), (separate, [1000], 40), (straddle, [1000], 40)]
            compare(POWER_CURVE, plans, quick)
        if part in (None, "long"):
            compare(POWER_CURVE, [(shared, [10_000], 80), (separate, [10_000], 15)], quick)
        if part in (None, "discrimination"):
            runs = {shared: 200, separate: 40, straddle: 40}
            compare(DISCRIMINATION, [(each, [100, 250, 490], runs[each]) for each in runs], quick)
        if part in (None, "random"):
            random_curves(1, 36, quick)
        if part in (None, "surfaces"):
            random_curves(2, 12, quick)
        if part in (None, "stopping"):
            stopping(quick)


if __name__ == "__main__":
    run(main, ["power", "long", "discrimination", "random", "surfaces", "stopping"])
