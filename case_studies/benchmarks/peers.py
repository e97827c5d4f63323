"""bayesroot beside other tools, on the same problems with the same budgets."""

import time
from collections.abc import Callable, Sequence

import _peers
import numpy as np
from _report import geometric_mean, print_table, run
from hard_jobs import FIRST_SEED, WITHOUT_LIMIT

import bayesroot as br

Peer = Callable[[br.problems.Problem, int, np.random.Generator], _peers.Answer]

# Each peer with its replications, which are fewer for the slow ones.
GENERAL: dict[str, tuple[Peer, int]] = {
    "bayesroot": (_peers.bayesroot_default, 100),
    "brentq on means": (_peers.brentq_on_means, 100),
    "noisyopt.bisect": (_peers.noisyopt_bisect, 100),
}
SKLEARN = {"scikit-learn loop": (_peers.sklearn_loop, 40)}
QUEST = {"questplus": (_peers.quest_plus, 40)}
AWKWARD = [problem for problem in br.problems.AWKWARD if problem.name not in WITHOUT_LIMIT]
CONTESTS = {
    "continuous": (br.problems.CONTINUOUS, (30, 100), SKLEARN),
    "binary": (br.problems.BINARY, (60, 200), QUEST),
    "skewed": (br.problems.SKEWED, (100,), SKLEARN),
    "awkward": ([each for each in AWKWARD if each.response != "binary"], (100,), SKLEARN),
    "awkward-binary": ([each for each in AWKWARD if each.response == "binary"], (300,), QUEST),
}


def rounded(excess: float) -> str:
    return f"{excess:.1f}" if excess < 10 else f"{float(f'{excess:.2g}'):,.0f}"


def score(peer: Peer, problems: Sequence[br.problems.Problem], budget: int, runs: int) -> list[str]:
    started = time.process_time()
    excess, covered, failed = [], [], []
    for index, problem in enumerate(problems):
        rngs = np.random.default_rng([FIRST_SEED, index, budget]).spawn(runs)
        root, low, high = np.transpose([peer(problem, budget, rng) for rng in rngs])
        root[np.isinf(root)] = np.nan  # noisyopt divides by zero when its last two means are equal
        excess.append((root - problem.root) ** 2 / problem.limit(budget))
        covered.append(
            np.where(np.isnan(low), np.nan, (low <= problem.root) & (problem.root <= high))
        )
        failed.append(np.isnan(root))
    seconds = (time.process_time() - started) / (len(problems) * runs * budget)
    answers = [each[~np.isnan(each)] for each in excess if not np.isnan(each).all()]
    means = np.array([each.mean() for each in answers])
    by_problem = ["none" if np.isnan(each).all() else rounded(np.nanmean(each)) for each in excess]
    mean, se = geometric_mean(means, [each.std() / np.sqrt(len(each)) for each in answers])
    coverage = "no interval"
    if not np.isnan(covered).all():
        hits = np.nan_to_num(covered)
        coverage = f"{100 * hits.mean():.0f} ± {100 * hits.std() / np.sqrt(hits.size):.0f}"
    no_answer = f"{100 * np.mean(failed):.0f}"
    pooled = f"{mean:.2f} ± {se:.2f}" if mean < 10 else f"{rounded(mean)} ± {rounded(se)}"
    return [pooled, "; ".join(by_problem), coverage, no_answer, f"{1000 * seconds:.2f}"]


def main(quick: bool = False, part: str | None = None) -> None:
    header = ["n", "method", "runs", "excess", "by problem", "coverage, %", "no answer, %", "ms"]
    for kind, (problems, budgets, specialists) in CONTESTS.items():
        if part not in (None, kind):
            continue
        if quick:
            problems, budgets = problems[:1], (20,)
        print(f"\n{kind}: " + ", ".join(problem.name for problem in problems))
        rows = (
            [budget, name, runs, *score(peer, problems, budget, runs)]
            for budget in budgets
            for name, (peer, full) in (GENERAL | specialists).items()
            for runs in [2 if quick else full]
        )
        print_table(header, rows)


if __name__ == "__main__":
    run(main, list(CONTESTS))
