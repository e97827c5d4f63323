"""How often the design of `find_cheapest` falls short of its target, and what it costs."""

import time
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from _designs import NOISES, SHAPES, DesignProblem, anova, random_design_problem
from _hard_designs import HARD
from _report import print_table, run

import bayesroot as br

FIRST_SEED = 60_000
KINDS = [(shape, noise, dim) for dim in (2, 3, 4) for shape in SHAPES for noise in NOISES]
HEADER = ["runs", "answered", "short", "claimed", "extra cost: median", "90th percentile"]


def outcome(problem: DesignProblem, seed: int, f: Any = None, **options: Any) -> dict[str, Any]:
    start = time.process_time()
    best = br.find_cheapest(f or problem.simulate, **problem.settings | options, seed=seed)
    row = {"seconds": time.process_time() - start, "status": best.status, "evals": best.n_evals}
    if best.status not in ("estimated", "converged"):
        return row | dict.fromkeys(("short", "claimed", "cost", "extra"), np.nan)
    least = problem.least_cost if problem.meets(problem.cheapest) else np.nan
    row |= {"short": float(not problem.meets(best.x)), "claimed": 1 - best.probability}
    return row | {"cost": best.cost, "extra": best.cost / least - 1}


def outcomes(problem: DesignProblem, runs: int, **options: Any) -> pd.DataFrame:
    return pd.DataFrame(outcome(problem, FIRST_SEED + i, **options) for i in range(runs))


def scores(table: pd.DataFrame) -> list[Any]:
    answered = table.dropna(subset="short")
    counts = [len(table), f"{len(answered) / len(table):.1%}"]
    if answered.empty:
        return counts + ["–"] * 4
    short, extra = answered.short.mean(), answered.extra.dropna()
    error = np.sqrt(short * (1 - short) / len(answered))
    costs = [f"{extra.quantile(q):.1%}" if len(extra) else "–" for q in (0.5, 0.9)]
    return [*counts, f"{100 * short:.1f} ± {error:.1%}", f"{answered.claimed.mean():.1%}", *costs]


def on_anova(quick: bool) -> None:
    problem = anova()
    cases: dict[str, tuple[int, dict[str, Any]]] = {
        "3,000 simulations": (300, {}),
        "the same, one in each call": (30, {"f": problem.simulate_one}),
        "the same, `level=0.5`": (50, {"level": 0.5}),
        "1,000 simulations": (50, {"budget": 1000}),
        "30,000 simulations": (20, {"budget": 30_000}),
        "`ftol=0.04, batch_size=16`": (20, {"budget": None, "ftol": 0.04, "batch_size": 16}),
    }

    def rows() -> Iterable[list[Any]]:
        for name, (runs, options) in list(cases.items())[: 1 if quick else None]:
            table = outcomes(problem, 1 if quick else runs, **options)
            cost = f"{table.cost.mean():.1f} ± {table.cost.sem():.1f}"
            yield [name, *scores(table)[:4], cost, f"{table.seconds.mean():.1f}"]

    print_table(["run", *HEADER[:4], "mean cost", "CPU seconds"], rows())


def random_outcomes(count: int, first_seed: int, level: float) -> pd.DataFrame:
    rows = []
    for i in range(count):
        shape, noise, dim = kind = KINDS[i % len(KINDS)]
        row = outcome(random_design_problem(*kind, first_seed + i), first_seed + i, level=level)
        rows.append(row | {"shape": shape, "noise": noise, "dim": f"{dim} unknowns"})
    return pd.DataFrame(rows)


def on_random(quick: bool) -> None:
    table = random_outcomes(1 if quick else len(KINDS), FIRST_SEED, 0.95)
    groups = [("all", table)]
    for column in ("dim", "shape", "noise"):
        groups += table.groupby(column, sort=False)
    if not quick:
        groups.append(
            ("2 unknowns, `level=0.8`", random_outcomes(len(KINDS) // 3, 2 * FIRST_SEED, 0.8))
        )
    print_table(["problems", *HEADER], ([name, *scores(rows)] for name, rows in groups))


def on_hard(quick: bool) -> None:
    def rows() -> Iterable[list[Any]]:
        for name in ["jump"] if quick else HARD:
            table = outcomes(HARD[name](), 1 if quick else 60)
            _, answered, *rest = scores(table)
            yield [name, answered, f"{(table.status == 'no_root').mean():.1%}", *rest]

    print_table(["problem", "answered", "`no_root`", *HEADER[2:]], rows())


PARTS = {"anova": on_anova, "random": on_random, "hard": on_hard}


def main(quick: bool = False, part: str | None = None) -> None:
    with warnings.catch_warnings(action="ignore", category=br.RootWarning):
        for name in [part] if part else PARTS:
            PARTS[name](quick)


if __name__ == "__main__":
    run(main, list(PARTS))
