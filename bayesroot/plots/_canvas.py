"""What all plots share: colours, figures and axes, scales, legends and captions."""

import math
import textwrap
from collections.abc import Iterable
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.transforms import Bbox

from bayesroot.core._method import Task
from bayesroot.core._responses import Binary, Count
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
GREY, DARK = "#666666", "#222222"
TARGET: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 0.9}
ROOT: dict[str, Any] = {"color": VERMILION, "linewidth": 1.2}
FAILED: dict[str, Any] = {"color": PURPLE, "linestyle": "", "markeredgewidth": 1.6, "zorder": 5}
INTERVAL: dict[str, Any] = {"color": VERMILION, "alpha": 0.15, "linewidth": 0}
ZOOMED: dict[str, Any] = {"facecolor": (GREY, 0.12), "edgecolor": (GREY, 0.5), "linewidth": 0.5}
PANEL_WIDTH, PANEL_HEIGHT = 4.8, 3.3  # inches
HEADLINE_HEIGHT, _GAP, _WIDE = 0.65, 1.0, 5.5  # inches
_COMPANION = "whole range"
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(21)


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


def add_companion(ax: Axes) -> None:
    """Give the left half of the place of `ax` to a second panel.

    That is a child of `ax`, so a plot still has one Axes to return and to be passed again.
    """
    ax.inset_axes((0, 0, 1, 1), label=_COMPANION).set_axes_locator(partial(_half, ax, 0))
    ax.set_axes_locator(partial(_half, ax, 1))


def _half(ax: Axes, side: int, *_: Any) -> Bbox:
    place, gap = ax.get_position(original=True), _GAP / figure_of(ax).get_figwidth()
    width = (place.width - gap) / 2
    return Bbox.from_bounds(place.x0 + side * (width + gap), place.y0, width, place.height)


def companion_of(ax: Axes) -> Axes | None:
    children = (each for each in ax.child_axes if isinstance(each, Axes))
    return next((each for each in children if each.get_label() == _COMPANION), None)


def with_companions(axes: Iterable[Axes]) -> list[Axes]:
    return [each for ax in axes for each in (ax, companion_of(ax)) if each is not None]


def finish(axes: list[Axes], given: Any, columns: int = 4) -> Any:
    """Add one legend, below a figure of our own. Returns the axes, or an array of several."""
    figure = figure_of(axes[0])
    is_ours = given is None or (isinstance(figure, _Figure) and bool(figure.legends))
    entries = {
        label: handle
        for ax in with_companions(figure.axes if is_ours else axes)
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    contents = list(entries.values()), list(entries)
    if entries and is_ours:
        figure.legends.clear()
        columns = columns if figure.get_figwidth() < 9 else columns + 2
        place: Any = "outside lower center" if figure.get_constrained_layout() else "lower center"
        for most in range(columns, 0, -1):
            count = math.ceil(len(entries) / math.ceil(len(entries) / most))  # even rows
            legend = figure.legend(
                *contents, loc=place, ncols=count, frameon=False, fontsize="small"
            )
            if count == 1 or legend.get_window_extent().width < figure.bbox.width:
                break
            legend.remove()
    elif entries:
        axes[0].legend(*contents, loc="best", fontsize="x-small")
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def headline(figure: Figure, answer: str, detail: str) -> None:
    """The title of a whole figure, above a line in smaller type."""
    width, height = figure.get_size_inches()
    size = min(13.0, 105 * width / len(answer))
    figure.suptitle(answer, y=1 - 0.1 / height, fontsize=size, fontweight="bold")
    size = min(10.0, 125 * width / len(detail))
    figure.text(0.5, 1 - 0.36 / height, detail, ha="center", va="top", fontsize=size)
    if isinstance(engine := figure.get_layout_engine(), ConstrainedLayoutEngine):
        engine.set(rect=(0, 0, 1, 1 - HEADLINE_HEIGHT / height))


def title(ax: Axes, text: str) -> None:
    ax.set_title(text, fontsize="medium")


def say(ax: Axes, text: str) -> None:
    """Words in place of a panel that has nothing to show."""
    lines = textwrap.fill(textwrap.shorten(text, 330, placeholder=" …"), 40)
    ax.text(0.5, 0.5, lines, ha="center", va="center", fontsize="small", transform=ax.transAxes)
    ax.set_axis_off()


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
    bins, fewest = (5, 3) if shared < 2 else (4, 2) if shared < 5 or which == "y" else (2, 1)
    if which == "x" and ax.get_axes_locator() is None:  # not one of two halves
        bins *= 2 if ax.get_position().width * figure_of(ax).get_figwidth() > _WIDE else 1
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
    return f"{name}, proportion" if task.y_labels else "proportion of 1s"


def _literal(name: str) -> str:
    """Matplotlib would read what lies between two dollar signs as a formula."""
    return name.replace("$", r"\$") if name.count("$") > 1 else name


def band(task: Task, mean: Any, sd: Any, is_positive: bool = False) -> Floats:
    """The lower and upper end of a 95% band with this sd.

    For a response with limits it is symmetric on the link scale, as the fit is. A tail there can
    make the sd many times the mean, and mean ± 2 sd would then fill the panel.
    """
    sides = np.array([-1.96, 1.96]).reshape(2, *[1] * np.ndim(mean))
    if task.response.kind == "continuous" and not is_positive:
        return np.asarray(mean + sides * sd)
    is_binary = isinstance(task.response, Binary)
    response = task.response if is_binary else Count()
    floor, ceiling = task.response.limits if isinstance(task.response, Binary) else (0, np.inf)
    mean = np.clip(mean, floor + (1e-12 if is_binary else 1e-300), ceiling - 1e-12)
    eta, log_spread = response.to_link(mean), np.full(np.shape(mean), -16.0)
    with np.errstate(over="ignore"):
        for step in 10 / 2.0 ** np.arange(16):  # bisect for the spread that gives this sd
            values = response.from_link(eta[..., None] + np.exp(log_spread)[..., None] * _NODES)
            squares = ((values - mean[..., None]) / (np.asarray(sd)[..., None] + 1e-300)) ** 2
            log_spread += np.where(squares @ _NODE_WEIGHTS < _NODE_WEIGHTS.sum(), step, -step)
        return response.from_link(eta + sides * np.exp(log_spread))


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


def sized_dots(
    ax: Axes, x: Floats, y: Floats, weight: Floats, label: str, heaviest: float = 0, **style: Any
) -> None:
    """Points that are larger the more they weigh. `heaviest` gives several sets one scale."""
    style, heaviest = dots(len(x)) | style, weight.max(initial=heaviest)
    if (weight == heaviest).all():
        ax.plot(x, y, label=label, **style)
        return
    # By the square root, or the lightest of weights from 1 to 10,000 would vanish.
    area = style["markersize"] ** 2 * (0.4 + 5 * np.sqrt(weight / heaviest))
    shared = {
        key: style[key] for key in style.keys() - {"markersize", "markeredgewidth", "linestyle"}
    }
    ax.scatter(x, y, s=area, linewidths=0, label=label, zorder=shared.pop("zorder", 2), **shared)
