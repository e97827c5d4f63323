"""How often `Result.check` raises a false alarm, what it catches, and how long plots take."""

import io
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import _report
import matplotlib.pyplot as plt
import numpy as np
from scipy import special

import bayesroot as br

FIGURES = Path(__file__).parents[2] / "docs" / "figures"
SIZES = {
    br.problems.CONTINUOUS: (30, 200),
    br.problems.BINARY: (60, 200),
    br.problems.SYSTEMS: (60, 200),
}
EXP, LOGIT, CIRCLE = map(br.problems.get, ("exp-linear", "logit-50", "circle"))


class Fault(NamedTuple):
    kind: str
    name: str
    f: Callable[[Any, int, np.random.Generator], Any]  # of x, the trial's number and a generator
    settings: dict[str, Any]
    trials: int = 100


def shifted(problem: br.problems.Problem, sds: Callable[[int], float]) -> Callable[..., Any]:
    sd = np.sqrt(np.max(problem.variance(problem.root)))
    return lambda x, number, rng: problem.simulate(x, rng) + sd * sds(number)


def noisy(mean: Callable[[Any], Any], sd: float) -> Callable[..., Any]:
    return lambda x, number, rng: rng.normal(mean(x), sd)


def fires(chance: Callable[[Any, int], float]) -> Callable[..., Any]:
    return lambda x, number, rng: rng.random() < chance(x, number)


PLAIN, SQUARE = shifted(EXP, lambda n: 0), [(-3, 3)] * 2
FAULTS = [
    Fault(
        "outliers", "one value off by 10 sds", shifted(EXP, lambda n: 10 * (n == 60)), EXP.settings
    ),
    Fault(
        "outliers", "one value off by 20 sds", shifted(EXP, lambda n: 20 * (n == 60)), EXP.settings
    ),
    Fault(
        "outliers",
        "the same in 30 trials",
        shifted(EXP, lambda n: 20 * (n == 20)),
        EXP.settings,
        30,
    ),
    Fault(
        "outliers",
        "every 20th off by 10 sds",
        shifted(EXP, lambda n: 10 * (n % 20 == 19)),
        EXP.settings,
    ),
    Fault(
        "outliers",
        "20 sds, in a system",
        shifted(CIRCLE, lambda n: 20 * (n == 60)),
        CIRCLE.settings,
    ),
    Fault("drift", "a trend of 2 sds in all", shifted(EXP, lambda n: n / 50), EXP.settings),
    Fault("drift", "a trend of 5 sds in all", shifted(EXP, lambda n: n / 20), EXP.settings),
    Fault("drift", "a step of 2 sds", shifted(EXP, lambda n: 2 * (n > 60)), EXP.settings),
    Fault("drift", "3 sds, in a system", shifted(CIRCLE, lambda n: n / 33), CIRCLE.settings),
    Fault(
        "drift",
        "binary, 4 logits in all",
        fires(lambda x, n: special.expit(x - 3 - n / 50)),
        LOGIT.settings,
        200,
    ),
    Fault(
        "lack_of_fit",
        "LinearModel on exp-linear",
        PLAIN,
        EXP.settings | {"method": br.LinearModel()},
        50,
    ),
    Fault(
        "lack_of_fit",
        "WuMLE on exp-linear",
        PLAIN,
        EXP.settings | {"method": br.WuMLE(), "x0": 4},
        50,
    ),
    Fault(
        "lack_of_fit",
        "Robbins-Monro, gain far too small",
        PLAIN,
        EXP.settings | {"method": br.RobbinsMonro(0.02, 0, 1), "x0": 2},
    ),
    Fault(
        "another_root",
        "(x − 1)(x − 3) on (0, 4)",
        noisy(lambda x: (x - 1) * (x - 3), 0.1),
        {"bounds": (0, 4)},
    ),
    Fault("another_root", "sin x on (1, 11)", noisy(np.sin, 0.1), {"bounds": (1, 11)}),
    Fault(
        "another_root",
        "a circle and a line",
        noisy(lambda x: [x @ x - 4, x[0] - x[1]], 0.2),
        {"bounds": SQUARE},
    ),
    Fault("bound", "the root 1% from a bound", PLAIN, {"bounds": (EXP.root - 0.03, 4)}),
]


def run(f: Callable[..., Any], settings: dict[str, Any], sizes: Any, seed: int) -> list[br.Result]:
    """One study, and its result at each of the sizes."""
    study, results = br.Study(**settings, seed=seed), []
    for number in range(sizes[-1]):
        trial = study.ask()
        study.tell(trial, f(trial.x, number, trial.rng))
        if number + 1 in sizes:
            results.append(study.result())
    return results


def share(flags: Any) -> str:
    if len(flags) == 0:
        return "none"
    mean = np.mean(flags)
    return f"{100 * mean:.1f} ± {np.sqrt(mean * (1 - mean) / len(flags)):.1%}"


def alarms(quick: bool) -> None:
    runs = 1 if quick else 100
    print(f"False alarms among results with a root, {runs} runs of each problem\n")
    print(
        "| problem | trials | at the first | at the second | without a root |\n" + "|---" * 5 + "|"
    )
    everything: list[Any] = []
    for problems, all_sizes in SIZES.items():
        sizes = all_sizes[:1] if quick else all_sizes
        for problem in problems[:1] if quick else problems:
            first_seed, f = 10_000 + len(everything), shifted(problem, lambda n: 0)
            studies = [run(f, problem.settings, sizes, first_seed + seed) for seed in range(runs)]
            reports = [[each.check() for each in results] for results in zip(*studies, strict=True)]
            answered = [[each for each in row if "status" not in each.findings] for row in reports]
            cells = " | ".join(share([not each for each in row]) for row in answered)
            lost = " / ".join(str(runs - len(row)) for row in answered)
            print(
                f"| {problem.name} | {' / '.join(map(str, sizes))} | {cells} | {lost} |", flush=True
            )
            everything += [each for row in answered for each in row]
    print(f"\nIn all: {share([not each for each in everything])}")
    for kind in dict.fromkeys(fault.kind for fault in FAULTS):
        print(f"- {kind}: {share([kind in each.findings for each in everything])}")


def catches(quick: bool) -> None:
    runs = 1 if quick else 30
    print(f"\nPlanted faults, {runs} runs of each\n")
    print("| kind | fault | trials | named | any finding |\n" + "|---" * 5 + "|")
    for index, (kind, name, f, settings, trials) in enumerate(FAULTS[::6] if quick else FAULTS):
        reports = [
            run(f, settings, [trials], 100 * index + seed)[0].check() for seed in range(runs)
        ]
        named = share([kind in each.findings for each in reports])
        print(f"| {kind} | {name} | {trials} | {named} | {share([not each for each in reports])} |")


def plots(quick: bool) -> None:
    trials, repeats = (100, 1) if quick else (100_000, 3)
    print(f"\n`result.plot()` and saving it as PNG, {trials:,} trials\n")
    print("| problem | method | CPU seconds |\n|---|---|---|")
    cases = [(name, None) for name in ("exp-linear", "probit-90", "circle", "chain-5")]
    for name, method in cases[:1] if quick else [*cases, ("line", br.RobbinsMonro(1, 0, 1))]:
        problem, seconds = br.problems.get(name), []
        result = br.find_root(
            problem.simulate, **problem.settings, method=method, budget=trials, seed=0
        )
        for _ in range(repeats):
            start = time.process_time()
            figure = result.plot()
            figure.savefig(io.BytesIO(), format="png")
            seconds.append(time.process_time() - start)
            plt.close(figure)
        label = type(method).__name__ if method else "default"
        error = np.std(seconds) / np.sqrt(max(repeats - 1, 1))
        print(f"| {name} | {label} | {np.mean(seconds):.2f} ± {error:.2f} |", flush=True)


def figures(quick: bool) -> None:
    """Those of the README and of the page on plots. A quick run leaves them as they are."""
    if quick:
        return

    def simulate(x: float, rng: np.random.Generator) -> float:
        return np.exp(x) + 2 * x + rng.normal(0, 0.5)

    result = br.find_root(simulate, (-2, 4), target=5, budget=100, seed=0)
    result.plot().savefig(FIGURES / "readme.png", dpi=75)
    for problem in (EXP, CIRCLE):
        result = br.find_root(problem.simulate, **problem.settings, seed=0)
        result.plot().savefig(FIGURES / f"overview-{problem.name}.png", dpi=75)
    model = br.AdditiveErrorModel(0.5, (3, 1), (6, 1), tau=(0, 5), decay=(0, 100))
    result = br.find_root(EXP.simulate, **EXP.settings, method=model, budget=10, seed=0)
    figure, (left, right) = plt.subplots(1, 2, figsize=(9.6, 3.2), layout="constrained")
    br.plots.objective(result, left)
    br.plots.weights(result, right)
    figure.savefig(FIGURES / "objective-and-weights.png", dpi=75)


def main(quick: bool = False, part: str | None = None) -> None:
    with warnings.catch_warnings(action="ignore", category=br.RootWarning):
        for study in (alarms, catches, plots, figures):
            if part in (None, study.__name__):
                study(quick)


if __name__ == "__main__":
    _report.run(main, ("alarms", "catches", "plots", "figures"))
