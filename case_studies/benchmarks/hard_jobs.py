"""The default method on skewed noise, awkward curves and random problems."""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from _report import geometric_mean, print_table, run

import bayesroot as br
from bayesroot.problems._random import NOISES

BUDGETS = {
    "run-length": (30, 100, 1000),
    "implied-vol": (300, 3000),
    "backlog": (200, 2000),
    "lognormal": (30, 200, 2000),
    "pareto": (100, 2000),
    "overdispersed": (40, 400),
    "rare-delay": (60, 600),
    "precise": (15, 40),
    "wide-bounds": (30, 100),
    "hump": (20, 100),
    "shoulder": (60, 600),
    "kink-at-root": (60, 1000),
    "fading-tail": (40, 200),
    "near-ceiling": (300, 3000),
    "one-percent": (300, 3000),
    "shortfall-risk": (200, 2000),
    "cube": (50, 200, 1000),
}
# No oracle is a fair yardstick for these: the slope at the root is 0 or undefined, or finding the
# root to seven digits takes most of the budget.
WITHOUT_LIMIT = ("precise", "kink-at-root", "cube")
GROUPS = {
    "skewed": br.problems.SKEWED,
    "awkward": br.problems.AWKWARD,
    "others": (br.problems.get("shortfall-risk"), br.problems.get("cube")),
}
RUNS, RANDOM_RUNS, STOPPING_RUNS = 200, 600, 30
FIRST_SEED = 70_000  # the default was tuned on lower seeds
LARGEST_EXCESS = 100  # of one random problem, so that one run cannot decide a mean
HEADER = ["excess", "width", "coverage, %", "gross, %", "unanswered, %"]


def score(problem: br.problems.Problem, result: br.Result) -> dict[str, float]:
    """A run is gross if it denies the root, or misses it by twice its interval's reach."""
    low, high = result.interval()
    error = np.nan_to_num(result.root, nan=np.mean(problem.bounds)) - problem.root
    reach = result.root - low if error > 0 else high - result.root
    answered = result.status in ("estimated", "converged", "exhausted")
    sd = np.nan if problem.name in WITHOUT_LIMIT else problem.limit(result.n_evals) ** 0.5
    return {
        "excess": (error / sd) ** 2,
        "width": (high - low) / (3.92 * sd),
        "covered": low <= problem.root <= high if answered else np.nan,
        "gross": result.status == "no_root" or (answered and abs(error) > 2 * reach),
        "unanswered": not answered,
    }


def solve(problem: br.problems.Problem, budgets: Sequence[int], seed: int) -> list[dict]:
    """One search, scored at each budget: a larger budget only extends a run."""
    study, scores = br.Study(**problem.settings, seed=seed), []
    rng = np.random.default_rng([seed, *problem.name.encode()])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.RootWarning)  # such runs are counted
        for n in range(1, max(budgets) + 1):
            trial = study.ask()
            study.tell(trial, float(problem.simulate(trial.x, rng)))
            if n in budgets:
                scores.append({"n": n, **score(problem, study.result())})
    return scores


def solve_random(noise: str, seeds: Iterable[int]) -> pd.DataFrame:
    drawn = ((*br.problems.random_problem(noise, seed), seed) for seed in seeds)
    table = pd.DataFrame([solve(problem, [n], seed)[0] for problem, n, seed in drawn], dtype=float)
    return table.assign(excess=table.excess.clip(upper=LARGEST_EXCESS))


def summarise(runs: pd.DataFrame) -> dict[str, float]:
    means, errors = runs.mean(), runs.sem()
    return {
        **means,
        "width": runs.width.median(),
        "excess_se": errors.excess,
        "covered_se": errors.covered,
    }


def pool(cells: pd.DataFrame) -> dict[str, float]:
    pooled, scored = dict(cells.mean()), cells.dropna(subset="excess")
    pooled["excess"], pooled["excess_se"] = geometric_mean(scored.excess, scored.excess_se)
    pooled["width"] = np.exp(np.log(scored.width).mean())
    pooled["covered_se"] = np.sqrt((cells.covered_se**2).sum()) / len(cells)
    return pooled


def cells_of(figures: dict[str, float]) -> list[str]:
    text = [
        "{excess:.2f} ± {excess_se:.2f}".format(**figures),
        "{width:.2f}".format(**figures),
        f"{100 * figures['covered']:.1f} ± {100 * figures['covered_se']:.1f}",
        f"{100 * figures['gross']:.2f}",
        f"{100 * figures['unanswered']:.1f}",
    ]
    return ["" if cell.startswith("nan") else cell for cell in text]


def fixed_budgets(group: str, seeds: range, quick: bool) -> None:
    rows, cells = [], []
    for problem in GROUPS[group][: 2 if quick else None]:
        budgets = BUDGETS[problem.name][: 1 if quick else None]
        runs = pd.DataFrame(
            [s for seed in seeds for s in solve(problem, budgets, seed)], dtype=float
        )
        for n, cell in runs.groupby("n"):
            cells.append(summarise(cell))
            rows.append([problem.name * (n == budgets[0]), f"{n:,.0f}", *cells_of(cells[-1])])
    if group != "others":
        rows.append(["**pooled**", "", *cells_of(pool(pd.DataFrame(cells)))])
    print(f"\n{group}, {len(seeds)} runs")
    print_table(["job", "n", *HEADER], rows)


def random_problems(seeds: range, noises: Sequence[str]) -> None:
    cells = [summarise(solve_random(noise, seeds)) for noise in noises]
    rows = [[noise, *cells_of(cell)] for noise, cell in zip(noises, cells, strict=True)]
    print(f"\nRandom problems, {len(seeds)} of each kind")
    print_table(["noise", *HEADER], [*rows, ["**pooled**", *cells_of(pool(pd.DataFrame(cells)))]])


def stopping(seeds: range, problems: Sequence[br.problems.Problem]) -> None:
    """xtol is what the oracle reaches, at 95%, with the job's largest budget."""
    rows, within, costs = [], [], []
    for problem in problems:
        oracle = BUDGETS[problem.name][-1]
        xtol = 1.96 * problem.limit(oracle) ** 0.5
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", br.RootWarning)  # such runs are counted, as misses
            results = [
                br.find_root(
                    problem.simulate, **problem.settings, xtol=xtol, budget=20 * oracle, seed=seed
                )
                for seed in seeds
            ]
        within.append(np.mean([abs(each.root - problem.root) <= xtol for each in results]))
        cost = np.array([each.n_evals / oracle for each in results])
        costs.append((cost.mean(), cost.std() / np.sqrt(len(cost))))
        rows.append([problem.name, f"{100 * within[-1]:.0f}", "{:.2f} ± {:.2f}".format(*costs[-1])])
    share = np.mean(within)
    error = np.sqrt(share * (1 - share) / (len(seeds) * len(problems)))
    cost_text = "{:.2f} ± {:.2f}".format(*geometric_mean(*np.transpose(costs)))
    rows.append(["**pooled**", f"{100 * share:.1f} ± {100 * error:.1f}", cost_text])
    print(f"\nStopping by xtol, {len(seeds)} runs")
    print_table(["job", "within xtol, %", "evaluations over the oracle's"], rows)


def main(quick: bool = False, part: str | None = None) -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + (2 if quick else RUNS))
    for group in GROUPS:
        if part in (None, group):
            fixed_budgets(group, seeds, quick)
    if part in (None, "random"):
        more = range(FIRST_SEED, FIRST_SEED + RANDOM_RUNS)  # gross runs are too rare for fewer
        random_problems(seeds if quick else more, NOISES[:1] if quick else NOISES)
    if part in (None, "stopping"):
        jobs = [p for p in br.problems.SKEWED + br.problems.AWKWARD if p.name not in WITHOUT_LIMIT]
        stopping(seeds[:STOPPING_RUNS], [br.problems.get("hump")] if quick else jobs)


if __name__ == "__main__":
    run(main, [*GROUPS, "random", "stopping"])
