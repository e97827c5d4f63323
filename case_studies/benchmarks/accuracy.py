"""The default method against the oracle: excess, coverage and width, and stopping by xtol."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from _report import geometric_mean, print_table, run

import bayesroot as br

BUDGETS = {"continuous": [30, 100, 1000], "binary": [60, 200, 5000]}
PROBLEMS = {"continuous": br.problems.CONTINUOUS, "binary": br.problems.BINARY}
SEED = 70_000  # the default was tuned on others
REPLICATIONS = 200
STOPPING_REPLICATIONS = 50
ORACLE_EVALUATIONS = (100, 1000)


def accuracy(kind: str, replications: int, budgets: list[int]) -> None:
    table = br.compare(None, PROBLEMS[kind], budgets, replications, seed=SEED)
    pooled = pd.DataFrame({"budget": n, **_pool(runs)} for n, runs in table.groupby("budget"))
    rows = [
        [name * (row.budget == budgets[0]), f"{row.budget:,}", *_cells(row)]
        for name, runs in [*table.groupby("problem", sort=False), ("**pooled**", pooled)]
        for row in runs.itertuples()
    ]
    print(f"\n{kind}, {replications} replications")
    print_table(["problem", "n", "excess", "coverage, %", "width", "not located, %"], rows)


def _pool(runs: pd.DataFrame) -> dict[str, float]:
    pooled = {name: runs[name].sum() for name in ("no_root", "undetermined", "replications")}
    for name in ("excess", "width"):
        pooled[name], pooled[f"{name}_se"] = geometric_mean(runs[name], runs[f"{name}_se"])
    coverage_se = np.linalg.norm(runs.coverage_se) / len(runs)
    return pooled | {"coverage": runs.coverage.mean(), "coverage_se": coverage_se}


def _cells(row: Any) -> list[str]:
    return [
        f"{row.excess:.2f} ± {row.excess_se:.2f}",
        f"{100 * row.coverage:.1f} ± {100 * row.coverage_se:.1f}",
        f"{row.width:.2f} ± {row.width_se:.2f}",
        f"{100 * (row.no_root + row.undetermined) / row.replications:.0f}",
    ]


def stopping(replications: int, oracles: tuple[int, ...]) -> None:
    """xtol is set to what the oracle reaches, at 95%, with so many evaluations."""
    print(f"\nStopping by xtol, {replications} replications")
    rows = []
    for kind, problems in PROBLEMS.items():
        for oracle in oracles:
            within, cost = np.transpose(
                [_stop(p, oracle, replications) for p in problems], (1, 0, 2)
            )
            share, means = within.mean(), cost.mean(axis=1)
            mean, se = geometric_mean(means, cost.std(axis=1) / np.sqrt(replications))
            share_se = np.sqrt(share * (1 - share) / within.size)
            worst = f"{means.max():.2f} ({problems[means.argmax()].name})"
            hit = f"{100 * share:.1f} ± {100 * share_se:.1f}"
            rows.append([kind, oracle, hit, f"{mean:.2f} ± {se:.2f}", worst])
    header = ["response", "oracle's evaluations", "within xtol, %", "ours / oracle's", "worst"]
    print_table(header, rows)


def _stop(problem: br.problems.Problem, oracle: int, replications: int) -> np.ndarray:
    xtol = 1.96 * np.sqrt(problem.limit(oracle))
    seeds = np.random.default_rng([SEED, oracle, *problem.name.encode()]).integers(
        2**32, size=replications
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.RootWarning)  # such runs are counted, as misses
        results = [
            br.find_root(problem.simulate, **problem.settings, xtol=xtol, seed=seed)
            for seed in seeds
        ]
    within = [abs(result.root - problem.root) <= xtol for result in results]
    return np.array([within, [result.n_evals / oracle for result in results]], dtype=float)


def main(quick: bool = False, part: str | None = None) -> None:
    for kind, budgets in BUDGETS.items():
        if part in (None, kind):
            accuracy(kind, 2 if quick else REPLICATIONS, budgets[: 1 if quick else None])
    if part in (None, "stopping"):
        stopping(1 if quick else STOPPING_REPLICATIONS, (20,) if quick else ORACLE_EVALUATIONS)


if __name__ == "__main__":
    run(main, [*BUDGETS, "stopping"])
