"""A sensitivity test at the bench: the drop height that fires 99% of specimens, at 95% confidence.

Each simulated specimen fires above a hidden threshold, normal with mean 40 cm and sd 5 cm. The
first day runs in a Python process of its own, and ends on a typo. The second day loads the file,
corrects it and finishes. Pass --quick for a smoke run.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from _outside import draw
from scipy import stats

import bayesroot as br

THRESHOLD = stats.norm(40, 5)
SPECIMENS = 60
SETTINGS = {
    "bounds": (10, 100),
    "target": 0.99,
    "response": br.Binary("probit"),
    "method": br.LinearModel(),
    "increasing": True,
    "step": 0.5,
}


def fires(height: float, rng: np.random.Generator) -> bool:
    return bool(height > THRESHOLD.rvs(random_state=rng))


def drop(study: br.Study, specimens: int) -> None:
    for _ in range(specimens):
        trial = study.ask()
        study.tell(trial, fires(trial.x, trial.rng))


def first_day(path: str) -> None:
    study = br.Study(**SETTINGS, storage=path, seed=0)
    drop(study, SPECIMENS // 2 - 1)
    trial = study.ask()
    study.tell(trial, not fires(trial.x, trial.rng))  # the typo


def second_day(path: str) -> br.Result:
    study = br.Study.load(path)
    history = study.result().history
    mistyped = history.iloc[-1]
    study.discard(history.index[-1])
    study.add(mistyped["x"], 1 - mistyped["y"])
    drop(study, SPECIMENS // 2)
    return study.result()


def main(quick: bool = False) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "drop-test.db")
        subprocess.run([sys.executable, __file__, "--first-day", path], check=True)
        result = second_day(path)
    truth = THRESHOLD.ppf(0.99)
    print(f"{result}\n\n{result.check()}\n\n{result.history.loc[28:31]}\n")
    print(f"With 95% confidence, 99% of specimens fire from {result.quantile(0.95):.1f} cm.\n")
    if not quick:
        draw(result, "bench", "drop height, cm", "proportion fired", truth)

    runs = 2 if quick else 300
    with warnings.catch_warnings(action="ignore", category=br.RootWarning):
        tests = [br.find_root(fires, **SETTINGS, budget=SPECIMENS, seed=1 + i) for i in range(runs)]
    levels = np.array([each.quantile(0.95) for each in tests])
    safe, se = np.mean(levels >= truth), np.std([levels, levels >= truth], axis=1) / np.sqrt(runs)
    print("| tests | true 99% level | mean stated level | stated level high enough | target |")
    print("|---" * 5 + "|")
    print(
        f"| {runs} | {truth:.2f} | {levels.mean():.2f} ± {se[0]:.2f} "
        f"| {100 * safe:.1f} ± {se[1]:.1%} | 95% |"
    )


if __name__ == "__main__":
    if "--first-day" in sys.argv:
        first_day(sys.argv[-1])
    else:
        main("--quick" in sys.argv)
