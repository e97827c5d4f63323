"""A root that varies with a context: a curve over one context, and a map over two."""

from typing import Any

import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure

from bayesroot.core._evidence import Evidence
from bayesroot.core._summary import format_with_interval
from bayesroot.core._validation import Floats
from bayesroot.core.curve._belief import CurveAnswer, CurveBelief

from . import _canvas as canvas
from . import _titles as titles
from ._canvas import BLUE, DARK, FAILED, GREY, TARGET, VERMILION
from ._residuals import draw_residuals
from ._view import is_in_hand, thinned, weights_of

_CONTEXTS = {1: 161, 2: 33}  # per axis
_FEW_CONTEXTS = 25  # on a lattice, up to which each is marked
_MOST_DRAWN = 4000
_BROWN = "#8F3F00"
_UNPLACED = {
    "above_bounds": ("root above the bounds", "//"),
    "below_bounds": ("root below the bounds", "\\\\"),
    "undetermined": ("root undetermined", ""),
}
_HATCHED: dict[str, Any] = {"facecolor": (GREY, 0.15), "edgecolor": (GREY, 0.6), "linewidth": 0}


def plot_root_curve(evidence: Evidence, ax: Any = None) -> Figure:
    """The root, its uncertainty and the residuals. A single `ax` gets the first of them alone."""
    task, belief = evidence.task, evidence.belief
    assert isinstance(belief, CurveBelief)
    dim = task.curve_space.along.dim
    axes = _new_axes(dim) if ax is None else canvas.panels(ax, 1 if np.size(ax) == 1 else 3)
    c = task.curve_space.contexts(_CONTEXTS[dim])
    answer = belief.answer(c)
    if dim == 1:
        band = belief.answer_band(c)
        _draw_curve(evidence, axes[0], c, answer, band)
    else:
        _draw_map(evidence, axes[0], c, answer)
    figure = canvas.figure_of(axes[0])
    if ax is None:
        canvas.headline(figure, _summary(evidence, c, answer), titles.detail(evidence))
        is_placed = (answer.status == "located").any()
        canvas.title(axes[0], "The root" + " and the trials" * (dim == 1) if is_placed else "")
    else:
        canvas.title(axes[0], _summary(evidence, c, answer).replace(" as ", "\nas ", 1))
    if len(axes) > 1:
        canvas.title(axes[1], "How well the root is known")
        if not (answer.status == "located").any():
            canvas.title(axes[1], "")
            canvas.say(axes[1], evidence.message)
        elif dim == 1:
            _draw_uncertainty(evidence, axes[1], c, answer, band)
        else:
            _draw_uncertainty_map(evidence, axes[1], c, answer)
        draw_residuals(evidence, axes[2])
    canvas.finish(axes, ax)
    return figure


def _new_axes(dim: int) -> list[Axes]:
    if dim == 1:
        figure = canvas.new_figure(10.4, 6.4)
        grid = figure.add_gridspec(2, 2, width_ratios=[1.8, 1])
        return [figure.add_subplot(cell) for cell in (grid[:, 0], grid[0, 1], grid[1, 1])]
    figure = canvas.new_figure(10.4, 7.6)
    grid = figure.add_gridspec(2, 2, height_ratios=[2.4, 1])
    return [figure.add_subplot(cell) for cell in (grid[0, 0], grid[0, 1], grid[1, :])]


def _summary(evidence: Evidence, c: Floats, answer: CurveAnswer) -> str:
    task, located = evidence.task, np.flatnonzero(answer.status == "located")
    if len(located) == 0:
        if evidence.belief.verdict == "no_root":
            return "There is no root within the bounds"
        return "The data cannot place the root"

    def root(row: Any) -> str:
        return format_with_interval(*(float(each[row]) for each in answer[:3]))[0]

    name, roots = canvas.x_name(task, 0), answer.root[located]
    least, most = located[roots.argmin()], located[roots.argmax()]
    along = " and ".join(canvas.x_name(task, 1 + axis) for axis in range(c.shape[1]))
    along = "the context" if along == "along" else along
    first, last = located[[0, -1]]
    if answer.low[located].max() <= answer.high[located].min():  # one value fits all intervals
        middle = located[roots.argsort()[len(roots) // 2]]
        if len(located) == len(c):
            return f"{name} is about {root(middle)}, and does not clearly change with {along}"
        return f"{name} is about {root(middle)} where the data can place it"
    if c.shape[1] > 1:
        return f"{name} ranges from {root(least)} to {root(most)} as {along} vary"
    digits = 3 + int(np.log10(max(np.abs(c).max() / np.ptp(c), 1)))
    start, stop = (float(f"{c[i, 0]:.{digits}g}") for i in (first, last))
    span = f"as {along} goes from {start:.12g} to {stop:.12g}"
    # A turn that stays within its interval is not worth the words.
    if answer.high[least] < roots[[0, -1]].min() or answer.low[most] > roots[[0, -1]].max():
        return f"{name} ranges between {root(least)} and {root(most)} {span}"
    return f"{name} goes from {root(first)} to {root(last)} {span}"


def _draw_curve(
    evidence: Evidence, ax: Axes, c: Floats, answer: CurveAnswer, band: CurveAnswer
) -> None:
    task, data, space = evidence.task, evidence.data, evidence.task.curve_space
    shown = data.select(thinned(len(data), _MOST_DRAWN))
    weight, name = weights_of(task, shown)
    values = shown.y[:, 0] - evidence.level[0]
    if evidence.runs is not None:  # the shares above the target may be turned about
        own, runs = evidence.runs
        values = runs.y[np.isin(runs.number, shown.number), 0] - own.target[0]
    sides = ("above the target", "at or below it")
    if task.response.kind == "binary" and evidence.runs is None and (shown.count == 1).all():
        sides = ("that gave 1", "that gave 0")
    for rows, side, color, marker in zip(
        (values > 0, values <= 0), sides, (DARK, BLUE), "^v", strict=True
    ):
        style = canvas.dots(len(shown), color)
        style.update(marker=marker, zorder=3.5, markersize=1.5 * style["markersize"])
        x, context = shown.x[rows].T
        label = name.replace("trials", f"trials {side}")
        if rows.any():
            canvas.sized_dots(ax, context, x, weight[rows], label, heaviest=weight.max(), **style)
    if len(data.failed_x):
        ax.plot(*data.failed_x.T[::-1], marker="x", label="failed", **FAILED)
    _draw_bands(ax, c[:, 0], answer.root, answer, band)
    _mark_unplaced(evidence, ax, c, answer)

    canvas.set_unit_range(ax, "y", task, 0, _heights(evidence, answer, band))
    bottom, top = ax.get_ylim()
    for limit in space.x_range(c) if task.bounded else ():
        if ((limit > bottom) & (limit < top)).any():
            ax.plot(c[:, 0], limit, color=GREY, linestyle=":", linewidth=1, label="bounds")
    ax.set_ylabel(canvas.x_name(task, 0))


def _heights(evidence: Evidence, answer: CurveAnswer, band: CurveAnswer) -> tuple[float, float]:
    """In unit coordinates: the band with most of a search's trials, or else all the bounds too."""
    unknown, placed = evidence.task.curve_space.unknown, answer.status == "located"
    x = np.concatenate([each[placed] for each in band[:3]])
    x = x[np.isfinite(x) & ((x > 0) | ~unknown.log)]
    tried, roots = (unknown.to_unit(each[:, None]) for each in (evidence.data.x[:, 0], x))
    if placed.all() and not is_in_hand(evidence):
        u = np.append(roots, np.quantile(tried, [0.05, 0.95]))
    else:
        u = np.concatenate([[0, 1], tried[:, 0], roots[:, 0].clip(-1, 2)])
    return canvas.padded(u.min(), u.max())


def _draw_bands(ax: Axes, c: Floats, root: Floats, answer: CurveAnswer, band: CurveAnswer) -> None:
    if not (placed := answer.status == "located").any():
        return
    style: dict[str, Any] = {"color": VERMILION, "linewidth": 0, "zorder": 3, "where": placed}
    ax.fill_between(c, *band[1:3], alpha=0.15, label="95% band for the whole curve", **style)
    ax.fill_between(c, *answer[1:3], alpha=0.3, label="95% interval at each context", **style)
    is_sparse = len(c) <= _FEW_CONTEXTS
    if is_sparse:  # a context between two that have no root gets no band
        ax.vlines(c[placed], answer.low[placed], answer.high[placed], color=VERMILION, zorder=3)
    line: dict[str, Any] = {
        "color": _BROWN,
        "marker": "o" * is_sparse,
        "markersize": 4,
        "zorder": 4,
    }
    ax.plot(c, np.where(placed, root, np.nan), label="root", **line)


def _mark_unplaced(evidence: Evidence, ax: Axes, c: Floats, answer: CurveAnswer) -> None:
    """Hatch the stretches of the context that have no root to show, and set that axis."""
    task = evidence.task
    edges = _edges(evidence, c, 0)
    for status, (label, hatch) in _UNPLACED.items():
        changes = np.flatnonzero(np.diff(answer.status == status, prepend=False, append=False))
        for start, stop in changes.reshape(-1, 2):
            ax.axvspan(edges[start], edges[stop], hatch=hatch, label=label, zorder=0, **_HATCHED)
    u = task.space.to_unit(evidence.data.x)[:, 1]
    ends = canvas.padded(u.min(initial=0), u.max(initial=1), 0.02)
    canvas.set_unit_range(ax, "x", task, 1, ends)
    ax.set_xlabel(canvas.x_name(task, 1))


def _edges(evidence: Evidence, c: Floats, axis: int) -> Floats:
    """Of the cells around the distinct values of one context."""
    u = np.unique(evidence.task.curve_space.along.to_unit(c)[:, axis])
    middles = np.concatenate([u[:1], (u[1:] + u[:-1]) / 2, u[-1:]])
    return canvas.from_unit(evidence.task, 1 + axis, middles)


def _draw_uncertainty(
    evidence: Evidence, ax: Axes, c: Floats, answer: CurveAnswer, band: CurveAnswer
) -> None:
    """The bands about the curve itself, where they cannot be too thin to see."""
    task = evidence.task
    root, log = np.where(answer.status == "located", answer.root, np.nan), task.space.log[0]

    def about(each: CurveAnswer) -> CurveAnswer:
        low, high = (end / root if log else end - root for end in (each.low, each.high))
        return each._replace(low=low, high=high)

    inner, outer = about(answer), about(band)
    _draw_bands(ax, c[:, 0], 0 * root + log, inner, outer)
    _mark_unplaced(evidence, ax, c, answer)
    if task.xtol is not None:
        for sign in (-1, 1):
            reach = sign * task.xtol[0] + 0 * root
            ax.plot(c[:, 0], 1 + reach / root if log else reach, label="xtol", **TARGET)
    if log:
        ratios = np.concatenate([outer.low, outer.high])
        ratios = np.log(ratios[np.isfinite(ratios) & (ratios > 0)])
        ends = canvas.padded(ratios.min(initial=0), ratios.max(initial=0))
        canvas.set_range(ax, "y", np.exp(ends), log=True)
    ax.set_ylabel("ratio to the root" if log else "distance from the root")


def _draw_map(evidence: Evidence, ax: Axes, c: Floats, answer: CurveAnswer) -> None:
    """The root in shades, with labelled contours."""
    name, root = canvas.x_name(evidence.task, 0), _as_grid(c, answer, answer.root)
    is_log = bool(evidence.task.space.log[0] and root.count() and root.max() > 8 * root.min())
    norm = colors.LogNorm() if is_log else colors.Normalize()
    if root.count() and not is_log:  # differences within an interval's width must not look large
        width = np.ma.median(_as_grid(c, answer, answer.high - answer.low))
        norm.vmin, norm.vmax = (
            min(root.min(), root.mean() - width),
            max(root.max(), root.mean() + width),
        )
    if (bar := _shade(evidence, ax, c, answer, root, name, cmap="YlGnBu", norm=norm)) is None:
        return
    steps = ticker.MaxNLocator(7, steps=[1, 2, 5, 10])
    locator = ticker.LogLocator(subs=(1, 2, 5)) if is_log else steps
    ticks = locator.tick_values(*bar.ax.get_ylim())
    if levels := [each for each in ticks if root.min() < each < root.max()]:
        if is_log:
            bar.set_ticks(levels, labels=[f"{level:g}" for level in levels])
            bar.minorticks_off()
        across, up = map(np.unique, c.T)
        lines = ax.contour(across, up, root, levels, colors="black", linewidths=0.8)
        ax.clabel(lines, fmt="%.12g", fontsize="small")


def _draw_uncertainty_map(evidence: Evidence, ax: Axes, c: Floats, answer: CurveAnswer) -> None:
    """Half of each interval in shades, under the trials that narrowed it."""
    task, data = evidence.task, evidence.data
    half_width, unit = (answer.high - answer.low) / 2, canvas.x_name(task, 0)
    if task.space.log[0]:
        half_width, unit = 100 * half_width / answer.root, "%"
    name, values = f"half of the 95% interval, in {unit}", _as_grid(c, answer, half_width)
    _shade(evidence, ax, c, answer, values, name, cmap="Oranges", vmin=0)
    shown = data.select(thinned(len(data), _MOST_DRAWN))
    canvas.sized_dots(ax, shown.x[:, 1], shown.x[:, 2], *weights_of(task, shown))


def _as_grid(c: Floats, answer: CurveAnswer, values: Floats) -> Any:
    """A row for each value of the second context; masked where there is no root to show."""
    values = np.where(answer.status == "located", values, np.nan)
    return np.ma.masked_invalid(values.reshape(len(np.unique(c[:, 0])), -1).T)


def _shade(
    evidence: Evidence, ax: Axes, c: Floats, answer: CurveAnswer, grid: Any, name: str, **style: Any
) -> Colorbar | None:
    """Colour the contexts that have a root by `grid`, and hatch the rest."""
    task, failed = evidence.task, evidence.data.failed_x
    for coordinate, which in (1, "x"), (2, "y"):
        canvas.set_unit_range(ax, which, task, coordinate, canvas.padded(0, 1, 0.02))
    ax.set(xlabel=canvas.x_name(task, 1), ylabel=canvas.x_name(task, 2))
    edges = [_edges(evidence, c, axis) for axis in (0, 1)]
    status = answer.status.reshape(grid.T.shape).T
    grey = colors.ListedColormap([_HATCHED["facecolor"]])
    for kind, (label, hatch) in _UNPLACED.items():
        if (status == kind).any():
            cells = np.ma.masked_where(status != kind, np.zeros(grid.shape))
            ax.pcolor(*edges, cells, hatch=hatch, cmap=grey, edgecolor=(GREY, 0.6), linewidth=0)
            ax.fill([], [], hatch=hatch, label=label, **_HATCHED)
    if len(failed):
        ax.plot(*failed.T[1:], marker="x", label="failed", **FAILED)
    if grid.count() == 0:
        return None
    mesh = ax.pcolormesh(*edges, grid, alpha=0.75, rasterized=True, **style)
    return ax.figure.colorbar(mesh, ax=ax, label=name)
