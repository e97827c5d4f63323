"""The table and the figure that the studies on outside simulators share."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import bayesroot as br

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
TITLES = ("The whole range", "Near the root", "How the estimate moved")


def draw(result: br.Result, name: str, x: str, y: str, truth: float) -> None:
    figure, axes = plt.subplots(1, 3, figsize=(11.5, 3.7), layout="constrained")
    whole, near, progress = axes
    br.plots.curve(result, whole, zoom=False).set(xlabel=x, ylabel=y)
    br.plots.curve(result, near).set(xlabel=x, ylabel=y)
    br.plots.progress(result, progress).set(ylabel=x)
    progress.axhline(truth, color="black", linestyle=":", label="truth")
    figure.suptitle(x + whole.get_title().removeprefix("x").replace("\n", " "), fontweight="bold")
    entries = {}
    for ax, title in zip(axes, TITLES, strict=True):
        ax.set_title(title, fontsize="medium")
        entries |= {each.get_label(): each for each in ax.get_legend_handles_labels()[0]}
        if ax.get_legend() is not None:
            ax.get_legend().remove()
    place = {"loc": "outside lower center", "ncols": 8, "frameon": False, "fontsize": 8}
    figure.legend(handles=list(entries.values()), **place)
    figure.savefig(FIGURES / f"case-{name}.png", dpi=75)
    plt.close(figure)


def report(results: list[br.Result], truth: float, figure: str | None, x: str, y: str) -> None:
    """Print the first run in full, and all runs against the truth. Draw the first, if named."""
    print(f"{results[0]}\n\n{results[0].check()}\n")
    roots = np.array([each.root for each in results])
    low, high = np.array([each.interval() for each in results]).T
    runs, covered = len(results), ((low <= truth) & (truth <= high)).sum()
    se = roots.std() / np.sqrt(max(runs - 1, 1))
    print("| evaluations | mean estimate | truth | median width | covered | check passed |")
    print("|---" * 6 + "|")
    print(
        f"| {results[0].n_evals:,} | {roots.mean():.5g} ± {se:.2g} | {truth:.5g} "
        f"| {np.median(high - low):.2g} | {covered} of {runs} "
        f"| {sum(bool(each.check()) for each in results)} of {runs} |"
    )
    if figure is not None:
        draw(results[0], figure, x, y, truth)
