"""What all plots share: colours, figures and axes, scales, legends and captions."""

import textwrap
from collections.abc import Iterable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesroot.core._method import Task
from bayesroot.core._validation import Floats

# Okabe and Ito's colours, which stay distinct with every common kind of colour blindness.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = PALETTE = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
)
GREY = "#666666"
TARGET: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 0.9}
ROOT: dict[str, Any] = {"color": VERMILION, "linewidth": 1.2}
FAILED: dict[str, Any] = {"color": PURPLE, "linestyle": "", "markeredgewidth": 1.6, "zorder": 5}
INTERVAL: dict[str, Any] = {"color": VERMILION, "alpha": 0.15, "linewidth": 0}
PANEL_WIDTH, PANEL_HEIGHT = 4.8, 3.3  # inches


class _Figure(Figure):
    def _repr_html_(self) -> Any:
        """Close the figure, or a notebook shows it twice: as the cell's value, and as open."""
        if "inline" in plt.get_backend():
            plt.close(self)
        return super()._repr_html_()  # type: ignore[misc]


def new_figure(width: float, height: float, layout: Any = "constrained") -> Figure:
    return plt.figure(figsize=(width, height), layout=layout, FigureClass=_Figure)


def figure_of(ax: Axes) -> Figure:
    return ax.figure.figure  # type: ignore[return-value]


def panels(ax: Any, count: int, columns: int = 3, height: float = PANEL_HEIGHT) -> list[Axes]:
    """`count` axes: new ones, those given, or a division of the one given."""
    columns = min(columns, count)
    rows = -(-count // columns)
    if ax is None:
        width = 6.4 if count == 1 else min(PANEL_WIDTH, 11 / columns) * columns
        figure = new_figure(width, rows * height + 0.4)
        return [figure.add_subplot(rows, columns, 1 + index) for index in range(count)]
    given = list(np.ravel(ax))
    if not given or not all(isinstance(each, Axes) for each in given):
        raise TypeError(
            f"ax must be matplotlib Axes, or an array of them; got {ax!r}. Make them with "
            "matplotlib.pyplot.subplots, or leave ax out."
        )
    if len(given) == count:
        return given
    if len(given) > 1 or (place := given[0].get_subplotspec()) is None:
        raise ValueError(
            f"This plot has {count} panel(s), but ax holds {len(given)}. "
            f"Pass {count}, or leave ax out."
        )
    grid, parent = place.subgridspec(rows, columns), given[0].figure
    given[0].remove()
    return [parent.add_subplot(grid[index]) for index in range(count)]


def finish(axes: list[Axes], given: Any, columns: int = 4) -> Any:
    """Add one legend, below a figure of our own. Returns the axes, or an array of several."""
    entries = {
        label: handle
        for ax in axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    contents = list(entries.values()), list(entries)
    if entries and given is None:
        figure = figure_of(axes[0])
        columns = columns if figure.get_figwidth() < 9 else columns + 2
        place: Any = "outside lower center" if figure.get_constrained_layout() else "lower center"
        figure.legend(*contents, loc=place, ncols=columns, frameon=False, fontsize="small")
    elif entries:
        axes[0].legend(*contents, loc="best", fontsize="x-small")
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def title(ax: Axes, text: str) -> None:
    ax.set_title(text, fontsize="medium")


def say(ax: Axes, text: str) -> None:
    """Words in place of a panel that has nothing to show."""
    lines = textwrap.fill(textwrap.shorten(text, 280, placeholder=" …"), 44)
    ax.text(0.5, 0.5, lines, ha="center", va="center", fontsize="small", transform=ax.transAxes)
    ax.tick_params(which="both", left=False, bottom=False, labelleft=False, labelbottom=False)


def set_range(ax: Axes, which: str, ends: Iterable[float], log: bool) -> None:
    """The scale and limits of the "x" or "y" axis, with few enough ticks for long numbers."""
    low, high = ends
    ax.set(**{f"{which}scale": "log" if log else "linear", f"{which}lim": (low, high)})
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_minor_locator(ticker.NullLocator())
    if log and high > 8 * low:
        subs = (1, 2, 5) if high < 100 * low else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=subs, numticks=7))
        axis.set_major_formatter(
            "{x:,.7g}" if low > 1e-4 and high < 2e5 else ticker.LogFormatterSciNotation()
        )
        return
    shared = int(np.log10(max(abs(high) / (high - low), 1)))  # digits that all ticks have alike
    bins, fewest = (5, 3) if shared < 2 else (4, 2) if shared < 5 else (2, 1)
    axis.set_major_locator(ticker.MaxNLocator(bins, steps=[1, 2, 5, 10], min_n_ticks=fewest))
    in_full = ticker.FormatStrFormatter(f"%.{shared + 3}g")
    axis.set_major_formatter(ticker.ScalarFormatter(useOffset=False) if shared < 5 else in_full)


def set_unit_range(ax: Axes, which: str, task: Task, coordinate: int, ends: Any) -> None:
    """`set_range` for a coordinate of x, from ends in unit coordinates."""
    set_range(ax, which, from_unit(task, coordinate, ends), task.space.log[coordinate])


def from_unit(task: Task, coordinate: int, u: Any) -> Floats:
    points = np.zeros((len(u), task.space.dim))
    points[:, coordinate] = u
    return task.space.from_unit(points)[:, coordinate]


def padded(low: float, high: float, share: float = 0.05) -> tuple[float, float]:
    margin = max(share * (high - low), 1e-13 * abs(high)) if high > low else 0.05 * abs(high) or 1.0
    return low - margin, high + margin


def x_name(task: Task, coordinate: int) -> str:
    return _literal(task.x_names[coordinate])


def y_name(task: Task, output: int) -> str:
    return _literal(task.y_names[output])


def y_label(task: Task, output: int) -> str:
    name = y_name(task, output)
    if task.response.kind != "binary":
        return name
    return f"{name}, proportion" if task.y_labels else f"proportion of {name} = 1"


def _literal(name: str) -> str:
    """Matplotlib would read what lies between two dollar signs as a formula."""
    return name.replace("$", r"\$") if name.count("$") > 1 else name


def band(task: Task, mean: Any, sd: Any) -> Floats:
    """The lower and upper end of a 95% band, within what the response can be."""
    floor = -np.inf if task.response.kind == "continuous" else 0
    ceiling = 1 if task.response.kind == "binary" else np.inf
    return np.clip([mean - 1.96 * sd, mean + 1.96 * sd], floor, ceiling)


def dots(count: int, color: str = GREY) -> dict[str, Any]:
    """A style for `count` points, lighter and smaller the more there are."""
    return {
        "color": color,
        "linestyle": "",
        "marker": "o",
        "markersize": 4.5 if count < 50 else 3.5 if count < 1000 else 2.5,
        "markeredgewidth": 0,
        "alpha": float(np.clip(14 / np.sqrt(count + 1), 0.3, 0.8)),
        "rasterized": count > 5000,
    }
