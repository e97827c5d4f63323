"""How much more herbicide does a resistant weed need? From a table of doses to a report.

Two simulated populations are grown at seven doses and a control, in four pots each. The script
prints their ED values, the relative potency and the dose to try next, and then repeats the
experiment to see how often the potency's interval holds the truth. Pass --quick for a smoke run.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from _outside import FIGURES

import bayesroot as br

ED50 = {"susceptible": 20.0, "resistant": 90.0}
DOSES = np.repeat([0, 3, 10, 30, 100, 300, 1000, 3000], 4)
DOSE, WEIGHT = "dose, g/ha", "dry weight, g"
SETTINGS = {"target": 0.5, "scale": "log", "method": br.SigmoidModel(relative=True)}


def grow(rng: np.random.Generator) -> pd.DataFrame:
    groups = []
    for name, ed50 in ED50.items():
        weight = rng.normal(1.5 + 10.5 / (1 + (DOSES / ed50) ** 1.6), 0.6)
        groups.append(pd.DataFrame({"population": name, DOSE: DOSES, WEIGHT: weight}))
    return pd.concat(groups, ignore_index=True)


def fit_each(pots: pd.DataFrame) -> dict[str, br.Result]:
    groups = pots.groupby("population", sort=False)
    return {name: br.fit(rows[DOSE], rows[WEIGHT], **SETTINGS) for name, rows in groups}


def relative_potency(results: dict[str, br.Result]) -> np.ndarray:
    """The median of the ratio of the two ED50s, and its 95% interval."""
    ratio = results["resistant"].sample(20_000, 0) / results["susceptible"].sample(20_000, 0)
    return np.quantile(ratio, [0.5, 0.025, 0.975])


def next_dose(rows: pd.DataFrame) -> float:
    study = br.Study((3, 3000), **SETTINGS, seed=0)
    study.add(rows[DOSE], rows[WEIGHT])
    return study.ask().x


def draw(results: dict[str, br.Result]) -> None:
    ax = None
    for name, result in results.items():
        ax = br.plots.curve(result, ax, label=name)
    figure = ax.figure
    figure.savefig(FIGURES / "case-dose-response.png", dpi=90)
    plt.close(figure)


def main(quick: bool = False) -> None:
    pots = grow(np.random.default_rng(0))
    results = fit_each(pots)
    tables = {name: each.summary(targets=[0.1, 0.5, 0.9]) for name, each in results.items()}
    print(pd.concat(tables, names=["population"]).round(1), "\n")
    print("Relative potency: {:.2f} ({:.2f} to {:.2f})\n".format(*relative_potency(results)))
    for name, result in results.items():
        dose = next_dose(pots[pots["population"] == name])
        print(f"{name}: try {dose:.0f} g/ha next. {result.check()}\n")
    if not quick:
        draw(results)

    runs, truth = 2 if quick else 400, ED50["resistant"] / ED50["susceptible"]
    rng = np.random.default_rng(1)
    estimate, low, high = np.array([relative_potency(fit_each(grow(rng))) for _ in range(runs)]).T
    covered = np.mean((low <= truth) & (truth <= high))
    print("| experiments | true potency | median estimate | intervals that cover |")
    print("|---" * 4 + "|")
    print(
        f"| {runs} | {truth:.2f} | {np.median(estimate):.2f} "
        f"| {100 * covered:.1f} ± {np.sqrt(covered * (1 - covered) / runs):.1%} |"
    )


if __name__ == "__main__":
    main("--quick" in sys.argv)
