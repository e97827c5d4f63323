"""Do the procedures' own intervals cover, and do their stopping rules keep their promise?"""

import argparse
import warnings

import numpy as np

import bayesroot as br

PROBLEMS = ("exp-linear", "line", "queue")
# With the budget of each.
METHODS = {
    "RobbinsMonro(a=1)": (br.RobbinsMonro(a=1), 500),
    "RobbinsMonro(a=1, averaging=True)": (br.RobbinsMonro(a=1, averaging=True), 500),
    "SecondOrderSA(center=True)": (br.SecondOrderSA(center=True), 500),
    "ProbabilisticBisection(test='mean')": (br.ProbabilisticBisection(test="mean"), 500),
    "SampleAverageApproximation(500)": (br.SampleAverageApproximation(500), 10_000),
    "RetrospectiveApproximation()": (br.RetrospectiveApproximation(), 10_000),
}
RULES = {
    "fixed width, xtol=0.15": (br.Replicated(br.RobbinsMonro(1, 0, 1)), "xtol", 0.15),
    "§5.1.3, ftol=0.2": (br.RobbinsMonro(1, 0, 1), "ftol", 0.2),
    "eq. 12, ftol=0.05": (br.SampleAverageApproximation(), "ftol", 0.05),
    "eq. 13, ftol=0.05": (br.RetrospectiveApproximation(10, weights="last"), "ftol", 0.05),
}


def intervals(runs: int) -> None:
    print("| method | problem | budget | excess | coverage | width | no interval | not located |")
    print("|---" * 8 + "|")
    for label, (method, budget) in METHODS.items():
        for row in br.compare(method, PROBLEMS, budget, runs, seed=0).itertuples():
            print(
                f"| `{label}` | {row.problem} | {budget} | {row.excess:.1f} ± {row.excess_se:.1f} "
                f"| {row.coverage:.2f} ± {row.coverage_se:.2f} "
                f"| {row.width:.1f} ± {row.width_se:.1f} "
                f"| {row.no_interval} | {row.no_root + row.undetermined} |"
            )


def stopping(runs: int) -> None:
    """On the line E f(x) = x, whose error in x is also its residual."""
    line = br.problems.get("line")
    print("\n| rule | method | within the tolerance | evaluations |\n" + "|---" * 4 + "|")
    for label, (method, name, tolerance) in RULES.items():
        options = line.settings | {"method": method, name: tolerance}
        results = [br.find_root(line.simulate_many, seed=seed, **options) for seed in range(runs)]
        kept = np.mean([abs(result.root) <= tolerance for result in results])
        spent = np.array([result.n_evals for result in results])
        print(
            f"| {label} | `{type(method).__name__}` "
            f"| {kept:.3f} ± {np.sqrt(kept * (1 - kept) / runs):.3f} "
            f"| {spent.mean():.0f} ± {spent.std() / np.sqrt(runs):.0f} |"
        )


def main(quick: bool = False) -> None:
    intervals(1 if quick else 60)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.RootWarning)  # a run that fails counts as a miss
        stopping(1 if quick else 100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    main(parser.parse_args().quick)
