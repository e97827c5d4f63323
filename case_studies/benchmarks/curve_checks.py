"""How often `RootCurve.check` raises a false alarm, and how often it names a planted fault."""

import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from _report import print_table, run

import bayesroot as br
from bayesroot.problems._curves import CURVE_NOISES, random_curve

SEED = 7000
TRIALS, NOISE = 300, 0.1
# The kind of finding, the fault, and what it adds to x − c² at trial n.
FAULTS = (
    ("outliers", "one value off by 20 sds", lambda x, c, n: 20 * NOISE * (n == 200)),
    ("outliers", "every 30th off by 12 sds", lambda x, c, n: 12 * NOISE * (n % 30 == 29)),
    ("drift", "a trend of 2 sds in all", lambda x, c, n: 2 * NOISE * n / TRIALS),
    ("lack_of_fit", "the root jumps by 10 sds", lambda x, c, n: 10 * NOISE * (c > 1.23)),
    ("lack_of_fit", "15 waves of 2 sds along c", lambda x, c, n: 2 * NOISE * np.sin(47 * c)),
    ("lack_of_fit", "waves of 2 sds along x", lambda x, c, n: 2 * NOISE * np.sin(9 * x)),
    ("another_root", "f turns back above the curve", lambda x, c, n: -6 * max(x - c**2 - 2, 0)),
)


def share(hits: list[bool]) -> str:
    p = np.mean(hits) if hits else np.nan
    return f"{100 * p:.1f} ± {100 * np.sqrt(p * (1 - p) / max(len(hits), 1)):.1f}%"


def faultless(noise: str, seed: int, most: int) -> br.RootCurve:
    problem, budget = random_curve(noise, seed, contexts=1 + (seed % 5 == 4))
    study = br.Study(**problem.settings, seed=seed)
    for _ in range(min(budget, most)):
        trial = study.ask()
        y = problem.simulate(trial.x, trial.along, trial.rng)
        if noise == "binomial":
            study.tell(trial, y.sum(), trials=len(y))
        else:
            study.tell(trial, y)
    return study.result()


def alarms(runs: int, noises: tuple[str, ...], most: int) -> Iterator[list[Any]]:
    """A root near a bound is no false alarm, so that finding is left out."""
    everything = []
    for noise in noises:
        found = []
        for seed in range(SEED, SEED + runs):
            curve = faultless(noise, seed, most)
            if curve.status == "estimated":
                found.append(set(curve.check().findings) - {"bound"})
        kinds = Counter(kind for each in found for kind in each)
        everything += found
        listed = ", ".join(f"{kind} {count}" for kind, count in sorted(kinds.items()))
        yield [noise, len(found), share(list(map(bool, found))), listed]
    yield ["all", len(everything), share(list(map(bool, everything))), ""]


def search(fault: Any, seed: int) -> br.RootCurve:
    study = br.Study((-1, 6), along=(0, 2), seed=seed)
    for n in range(TRIALS):
        trial = study.ask()
        x, c = trial.x, trial.along
        study.tell(trial, x - c**2 + fault(x, c, n) + trial.rng.normal(0, NOISE))
    return study.result()


def fit(fault: Any, seed: int) -> br.RootCurve:
    """To trials spread at random over the box."""
    rng = np.random.default_rng(seed)
    x, c = rng.uniform(-1, 6, TRIALS), rng.uniform(0, 2, TRIALS)
    y = x - c**2 + list(map(fault, x, c, range(TRIALS))) + rng.normal(0, NOISE, TRIALS)
    return br.fit_root_curve(x, y, along=c)


def catches(runs: int, faults: Any) -> Iterator[list[Any]]:
    for kind, name, fault in faults:
        found, fitted = [], []
        for seed in range(SEED, SEED + runs):
            found.append(search(fault, seed).check().findings)
            fitted.append(fit(fault, seed).check().findings)
        yield [kind, name, *(share([kind in each for each in one]) for one in (found, fitted))]


def main(quick: bool = False, part: str | None = None) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.RootWarning)
        if part in (None, "alarms"):
            rows = alarms(1, CURVE_NOISES[:1], 50) if quick else alarms(20, CURVE_NOISES, 600)
            print_table(["noise", "curves", "false alarms", "kinds"], rows)
        if part in (None, "catches"):
            rows = catches(1, FAULTS[:1]) if quick else catches(20, FAULTS)
            print_table(["kind", "fault", "in a search", "in a fit"], rows)


if __name__ == "__main__":
    run(main, ["alarms", "catches"])
