"""The root's distribution, and how the estimate got there. A panel per coordinate."""

import textwrap
import time
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import ndimage, special

from bayesroot.checks._residuals import finite, interval_of, is_bracketed
from bayesroot.core._belief import Belief
from bayesroot.core._evidence import Evidence, ResultLike
from bayesroot.core._summary import format_with_interval
from bayesroot.core._validation import Floats, Ints

from . import _canvas as canvas
from . import _titles as titles
from ._canvas import INTERVAL, ROOT, VERMILION
from ._layers import draw_layers
from ._model import quick_search
from ._view import failures, is_in_hand, single_root, thinned

_LEVELS = special.ndtr(np.linspace(-3.3, 3.3, 265))
_CELLS, _LINE = 90, 36  # across a density: its cells, and the letters that fit
# The view of a density spans at most this many interquartile ranges on either side of its median.
_REACH = 8
_WORTH_SAYING = 0.002  # of the probability, beyond one side of the view
_STAGES, _STAGES_OF_SYSTEM = 14, 6
# Refitting stops after this much CPU time, or once trials times unknowns pass this number.
_SECONDS, _MOST_REFITTED = 0.3, 20_000
_NO_PROGRESS = (
    "There is no progress to show: no search chose these points, and the first trials alone do not "
    "place the root."
)


def root(result: ResultLike, ax: Any = None, *, label: str | None = None) -> Any:
    """The root's posterior or, for a procedure, its confidence distribution.

    A panel per coordinate shows the bulk of it, and says how much lies outside. Where there is no
    distribution, the panel says why.
    `result`, `ax`, `label` and the value returned are described in `bayesroot.plots`.

    Examples
    --------
    >>> import bayesroot as br
    >>> result = br.fit([0, 1, 2, 3, 4], [-2.1, -0.9, 0.1, 0.9, 2.0])
    >>> br.plots.root(result).get_ylabel()
    'density'
    """
    evidence = single_root(result)
    axes = canvas.panels(ax, evidence.task.space.dim)
    draw_layers("root", evidence, axes, label, lambda one, _: draw_root(one, axes))
    return canvas.finish(axes, ax)


def progress(result: ResultLike, ax: Any = None, *, label: str | None = None) -> Any:
    """The estimate and its 95% interval against evaluations, over the points that were tried.

    The method is refitted to the first trials at up to 14 sizes, and at fewer if refits are slow.
    The last point is always the result's own. There is a panel per coordinate.
    `result`, `ax`, `label` and the value returned are described in `bayesroot.plots`.

    Examples
    --------
    >>> import bayesroot as br
    >>> result = br.find_root(lambda x, rng: x - 1 + rng.normal(0, 0.1), (0, 4), budget=30, seed=0)
    >>> br.plots.progress(result).get_xlabel()
    'evaluations'
    """
    evidence = single_root(result)
    axes = canvas.panels(ax, evidence.task.space.dim)

    def draw(one: Evidence, _: list[Evidence]) -> None:
        draw_progress(one, axes)
        for coordinate, each in enumerate(axes):
            canvas.title(each, titles.panel_answer(one, coordinate, 50 if len(axes) < 3 else 36))

    draw_layers("progress", evidence, axes, label, draw)
    return canvas.finish(axes, ax)


def draw_root(evidence: Evidence, axes: list[Axes]) -> None:
    task, belief = evidence.task, evidence.belief
    interval = interval_of(belief)
    if interval is not None:
        quantiles = finite(belief, belief.quantile(_LEVELS[:, None]))
    for coordinate, ax in enumerate(axes):
        name, log = canvas.x_name(task, coordinate), task.space.log[coordinate]
        ax.set(xlabel=name, ylabel="density of the logarithm" if log else "density")
        if belief.verdict == "located" or coordinate == 0:
            width = 50 if len(axes) == 1 else 30
            canvas.title(ax, titles.panel_answer(evidence, coordinate, width))
        if interval is not None:
            _draw_density(
                evidence, ax, coordinate, quantiles[:, coordinate], interval[:, coordinate]
            )
        else:
            canvas.say(ax, _why_no_distribution(evidence) if coordinate == 0 else "")


def _why_no_distribution(evidence: Evidence) -> str:
    try:
        evidence.belief.interval(0.95)
    except ValueError as error:
        if evidence.belief.verdict == "located":
            return str(error)
    return evidence.message


def _draw_density(
    evidence: Evidence, ax: Axes, coordinate: int, quantiles: Floats, interval: Floats
) -> None:
    log = evidence.task.space.log[coordinate]
    to_z, to_x = (np.log, np.exp) if log else (np.asarray, np.asarray)
    z, ends = to_z(quantiles), to_z(interval)
    ax.set_yticks([])
    if is_bracketed(evidence.belief) or z[0] == z[-1]:
        view, grid = np.array(canvas.padded(ends[0], ends[1], 0.25)), ends
        height = np.full(2, 1 / (np.ptp(ends) or 1))
        words = "The trials bracket the root.\nIt may be anywhere in between." * bool(np.ptp(ends))
    else:
        view = _bulk(z, ends, float(to_z(evidence.belief.root[coordinate])))
        # Probability that sits on the first or last value, as on a bound, has no density.
        spread = slice(np.searchsorted(z, z[0], "right") - 1, np.searchsorted(z, z[-1]) + 1)
        edges = np.linspace(view[0], view[1], _CELLS + 1)
        below = np.interp(edges, z[spread], _LEVELS[spread])
        # A distribution on a grid has steps in its density, which mean nothing.
        height = ndimage.gaussian_filter1d(np.diff(below) * _CELLS / np.ptp(view), 1.5)
        grid = np.linspace(view[0], view[1], 400)
        height = np.interp(grid, (edges[1:] + edges[:-1]) / 2, height)
        words = _outside(to_x(view), quantiles, (below[0], 1 - below[-1]))
        view = np.array(canvas.padded(view[0], view[1], 0.02))
    headroom = 1.08 + 0.14 * len(words.splitlines())
    ax.axvline(evidence.belief.root[coordinate], ymax=1.03 / headroom, label="root", **ROOT)
    ax.plot(to_x(grid), height, color=VERMILION)
    inside = np.unique(grid.clip(*ends))
    ax.fill_between(to_x(inside), np.interp(inside, grid, height), label="95% interval", **INTERVAL)
    canvas.set_range(ax, "x", to_x(view), log)
    ax.set_ylim(0, headroom * (height.max() or 1))
    if words:
        ax.text(0.5, 0.97, words, fontsize="small", ha="center", va="top", transform=ax.transAxes)


def _bulk(z: Floats, interval: Floats, root: float) -> Floats:
    """The view, from the quantiles z: around the interval, unless a thin tail makes that long."""
    lower, median, upper = np.interp([0.25, 0.5, 0.75], _LEVELS, z)
    sides = np.array([-1, 1])
    view = interval + sides * 0.45 * np.ptp(interval)
    if upper > lower:
        view = view.clip(*(median + sides * _REACH * (upper - lower)))
    view = np.array([min(view[0], root), max(view[1], root)]).clip(z[0], z[-1])
    return view if view[1] > view[0] else z[[0, -1]]


def _outside(view: Floats, quantiles: Floats, chances: tuple[float, float]) -> str:
    """How much probability the view leaves out on either side, and how far a long tail goes."""
    digits = 2 + int(np.ceil(np.log10(max(np.abs(view).max() / np.ptp(view), 1))))
    parts = []
    for side, edge, last, chance in zip(
        ("below", "above"), view, quantiles[[0, -1]], chances, strict=True
    ):
        if chance < _WORTH_SAYING:
            continue
        near, far = (f"{float(f'{each:.{digits}g}'):.15g}" for each in (edge, last))
        where = f"at or {side} {near}" if near == far else f"{side} {near}"
        tail = f" (out\N{NBSP}to\N{NBSP}{far})" if abs(last - edge) > np.ptp(view) else ""
        parts.append(f"{titles.percent(chance)} {where}{tail}")
    lines = ("Not shown: " + "\nand ".join(parts)).splitlines() if parts else []
    return "\n".join(textwrap.fill(line, _LINE) for line in lines)


def draw_chances(evidence: Evidence, ax: Axes) -> None:
    """The distribution function of one unknown, with its one-sided 95% limits."""
    belief, log = evidence.belief, evidence.task.space.log[0]
    levels, name = np.linspace(0.005, 0.995, 199), canvas.x_name(evidence.task, 0)
    quantiles = belief.quantile(levels[:, None])[:, 0]
    x = finite(belief, quantiles[:, None])[:, 0]
    low, middle, high = belief.quantile(np.array([[0.05], [0.5], [0.95]]))[:, 0].tolist()
    # Probability beyond all limits keeps the curve from reaching 0 or 100%.
    ax.plot(np.where(x == quantiles, x, np.nan), levels, color=VERMILION)
    ax.plot([low, high], [0.05, 0.95], "o", color=VERMILION, markersize=4)
    first, last = np.clip([low, high], x[0], x[-1]).tolist()
    ends = canvas.padded(np.log(first) if log else first, np.log(last) if log else last, 0.3)
    canvas.set_range(ax, "x", np.exp(ends) if log else ends, log)
    ax.set(ylim=(0, 1), xlabel=name, ylabel="chance of a lower root")
    ax.yaxis.set_major_formatter("{x:.0%}")
    ax.grid(alpha=0.3)
    _, least, most = format_with_interval(middle, first, last)
    sides = [f"above {least}"] * bool(np.isfinite(low)) + [f"below {most}"] * bool(
        np.isfinite(high)
    )
    canvas.title(ax, "\n".join(f"95% sure that it is {side}" for side in sides))


def draw_progress(evidence: Evidence, axes: list[Axes]) -> None:
    task, data = evidence.task, evidence.data
    failed, trials = failures(evidence), task.history_column("trials")
    lost = np.append(0, failed[trials].cumsum() if trials in failed else 1 + np.arange(len(failed)))
    earlier = np.searchsorted(failed.index, np.maximum.accumulate(data.number))
    spent = np.cumsum(data.count) + lost[earlier]
    if data.controls is not None:  # every refit has them
        spent += data.controls.count.sum()
    rows = np.union1d(thinned(len(data), 700), np.arange(min(len(data), 300)))
    sizes, beliefs = _stages(evidence, earlier)
    at = np.append(spent[np.array(sizes[:-1], dtype=int) - 1], evidence.n_evals)
    nothing = np.full((2, task.space.dim), np.nan)
    roots = np.array([each.root if each.verdict == "located" else nothing[0] for each in beliefs])
    bands = np.array([nothing if (b := interval_of(each)) is None else b for each in beliefs])
    is_empty = np.isnan(roots).all()
    for coordinate, ax in enumerate(axes):
        ax.set(xlabel="evaluations", ylabel=canvas.x_name(task, coordinate))
        if len(data) == 0 or (is_in_hand(evidence) and np.isnan(roots[:-1]).all()):
            canvas.say(ax, _NO_PROGRESS if len(data) else "There are no trials yet.")
            continue
        estimate, (low, high) = roots[:, coordinate], bands[:, :, coordinate].T
        if task.sequential:
            style = canvas.dots(len(rows)) | {"alpha": 0.7 if is_empty else 0.35, "zorder": 1}
            x = data.x[rows, coordinate]
            canvas.sized_dots(ax, spent[rows], x, data.count[rows], "_trials", **style)
        ax.fill_between(at, low, high, color=VERMILION, alpha=0.2, linewidth=0)
        ax.vlines(at, low, high, color=VERMILION, alpha=0.4, linewidth=1)
        ax.plot(at, estimate, ".-", **ROOT)
        shown = _in_view(evidence, coordinate, at, roots, bands)
        canvas.set_unit_range(ax, "y", task, coordinate, canvas.padded(*shown))
        total = max(at[-1], 1)
        is_long = bool(total > 300)
        ends = (0.8 * max(at[0], 1), 1.2 * total) if is_long else (0, 1.04 * total)
        canvas.set_range(ax, "x", ends, log=is_long)
    canvas.title(axes[0], "Where the search looked" if is_empty else "How the estimate moved")


def _in_view(
    evidence: Evidence, coordinate: int, at: Floats, roots: Floats, bands: Floats
) -> tuple[float, float]:
    """In unit coordinates: enough for the later intervals, which the first ones would dwarf."""
    space, data = evidence.task.space, evidence.data
    if np.isnan(roots[-1]).any():
        return 0.0, 1.0
    later = at >= min(np.sqrt(at[0] * at[-1]), at[-2:][0])
    points = [roots[later], *bands[later]]
    if evidence.task.sequential:
        points.append(
            np.quantile(data.x[np.cumsum(data.count) > data.count.sum() / 4], [0.2, 0.8], axis=0)
        )
    u = space.to_unit(np.vstack(points))[:, coordinate]
    return float(np.nanmin(u)), float(np.nanmax(u))


def _stages(evidence: Evidence, earlier: Ints) -> tuple[list[int], list[Belief]]:
    """Numbers of trials, ending with all of them, and what the method believed after each.

    `earlier` counts the failures before each trial.
    """
    task, data = evidence.task, evidence.data
    sizes, beliefs = [], []
    first = min(2 * task.space.dim + 2, len(data))
    if first < len(data):
        spacing = np.geomspace if data.count.sum() > 300 else np.linspace
        count = _STAGES if task.space.dim == 1 else _STAGES_OF_SYSTEM
        spent = np.cumsum(data.count)
        wanted = 1 + np.searchsorted(spent, spacing(spent[first - 1], spent[-1], count).round())
        wanted = np.unique(wanted)[:-1]
        search, start = quick_search(evidence), time.thread_time()
        for size in wanted[wanted <= _MOST_REFITTED / task.space.dim].tolist():
            if time.thread_time() - start > _SECONDS:
                break
            prefix, failed = data.select(slice(size)), slice(earlier[size - 1])
            prefix.failed_x, prefix.failed_tag = data.failed_x[failed], data.failed_tag[failed]
            sizes.append(size)
            beliefs.append(search.believe(prefix))
    return [*sizes, len(data)], [*beliefs, evidence.belief]
