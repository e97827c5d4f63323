"""The trials in a view of one coordinate: singly while they are few, and else as local means."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from bayesroot.checks._residuals import is_bracketed
from bayesroot.core._evidence import Evidence
from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats, Ints
from bayesroot.core.reading._runs import pooled_quantile, tallies

from .. import _canvas as canvas
from .._canvas import BLUE, DARK, GREY
from .._view import bins, is_in_hand, weights_of

_FEW, _CROWDED = 40, 300  # trials, beyond which local means are added: in a zoom, and otherwise
_FEWEST_AVERAGED = 8
_FEWEST_EVENTS = 4  # expected of the rarer outcome, in a proportion that a zoom shows
# Single trials may stretch a zoomed axis to this many times what the curve and the means need.
_MOST_STRETCH, _MOST_OFF_SCALE = 4.0, 0.03
# A zoomed axis ends at this many times the target, or its odds.
_MOST_RATIO = 10
# A pooled quantile is drawn from enough values for this many to lie beyond it.
_FEWEST_BEYOND, _MOST_POOLS = 10, 5


def draw_trials(
    ax: Axes,
    evidence: Evidence,
    data: Observations,
    pair: tuple[int, int],
    needed: Floats,
    is_zoom: bool,
) -> Floats:
    """Draw one output against one coordinate. Returns the heights to keep in view.

    `needed` are the heights of the curve and the target.
    """
    if len(data) == 0:
        return needed
    task, (coordinate, output) = evidence.task, pair
    x, y = data.x[:, coordinate], data.y[:, output]
    level = evidence.level[output]
    if task.response.kind == "binary":
        x, y, heights = _draw_proportions(ax, task, data, pair, is_zoom)
        if not is_zoom:
            return np.append(needed, heights)
        low, high = special.expit(special.logit(level) + np.log([1 / _MOST_RATIO, _MOST_RATIO]))
        # Only the long side of an axis is worth cutting.
        low, high = low * (low > 0.25), high if high < 0.75 else 1
        _mark_off_scale(ax, x[(y < low) | (y > high)], y[(y < low) | (y > high)] > high)
        return np.append(needed, heights).clip(low, high)
    weight, label = weights_of(task, data, output)
    style: dict[str, Any] = {}
    inside = np.ones(len(y), dtype=bool)
    if task.quantile is not None:
        label = f"each trial's {task.quantile:g} quantile" if data.aux else label
        if task.space.dim == 1:
            needed = np.append(needed, _draw_pooled(ax, task, data, task.quantile))
    elif len(data) > (_FEW if is_zoom else _CROWDED) and not is_bracketed(evidence.belief):
        needed = np.append(needed, _draw_means(ax, task, data, pair, is_zoom))
        if is_zoom and len(needed) > 1:
            if y.min() >= 0 and level > 0:
                needed = needed.clip(max=_MOST_RATIO * level)
            middle, reach = (needed.min() + needed.max()) / 2, _MOST_STRETCH * np.ptp(needed) / 2
            inside, style = np.abs(y - middle) <= reach, {"alpha": 0.35}
            if inside.mean() < 1 - _MOST_OFF_SCALE:  # those left would misrepresent the rest
                return needed
            _mark_off_scale(ax, x[~inside], y[~inside] > middle)
    elif len(data) <= _FEW and (margin := _margins(data, output)).any():
        ax.vlines(x, y - margin, y + margin, color=GREY, linewidth=0.8, alpha=0.6)
    if not is_zoom and not is_in_hand(evidence):  # a search's few far trials must stand out
        style = {"alpha": 0.7, "markersize": 4}
    canvas.sized_dots(ax, x[inside], y[inside], weight[inside], label, **style)
    return np.append(needed, y[inside])


def _mark_off_scale(ax: Axes, x: Floats, is_above: Any) -> None:
    style: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "color": GREY, "markersize": 4}
    for rows, height, marker in (is_above, 0.98, "^"), (~is_above, 0.02, "v"):
        if rows.any():
            ax.plot(x[rows], np.full(rows.sum(), height), marker, label="off the scale", **style)


def _margins(data: Observations, output: int) -> Floats:
    """Half of each trial's own 95% interval; 0 where it has none."""
    dof = np.maximum(data.count - 1, 1)
    own = special.stdtrit(dof, 0.975) * np.sqrt(data.scatter[:, output, output] / dof / data.count)
    return np.where(data.se[:, output] > 0, 1.96 * data.se[:, output], own * (data.count > 2))


def _centers(task: Task, data: Observations, coordinate: int, label: Ints) -> Floats:
    u = task.space.to_unit(data.x)[:, coordinate]
    mean = np.bincount(label, data.count * u) / np.bincount(label, data.count)
    return canvas.from_unit(task, coordinate, mean)


def _draw_means(
    ax: Axes, task: Task, data: Observations, pair: tuple[int, int], is_zoom: bool
) -> Floats:
    coordinate, output = pair
    y, count = data.y[:, output], data.count
    least = max(_FEWEST_AVERAGED, count.sum() / 30) * is_zoom
    label = bins(task.space.to_unit(data.x)[:, coordinate], count, least)
    total, rows = np.bincount(label, count), np.bincount(label)
    mean = np.bincount(label, count * y) / total
    unit = np.ptp(y) or 1.0  # keeps squares within floating-point range
    squares = np.bincount(label, count * ((y - mean[label]) / unit) ** 2)
    within = np.bincount(label, data.scatter[:, output, output]) / unit / unit
    dof = np.maximum(np.where(within > 0, total, rows) - 1, 1)
    variance = (squares + within) / dof
    if is_zoom:  # a bin that happens to hold none of the rare large values is no more precise
        variance = np.maximum(variance, np.median(variance))
    margin = unit * special.stdtrit(dof, 0.975) * np.sqrt(variance / total)
    shown = total >= _FEWEST_AVERAGED
    x, ends = _centers(task, data, coordinate, label), np.array([mean - margin, mean + margin])
    ends = ends.clip(min=0 if y.min() >= 0 else -np.inf)
    return _draw_bars(ax, x[shown], mean[shown], ends[:, shown], total[shown], "local means")


def _draw_proportions(
    ax: Axes, task: Task, data: Observations, pair: tuple[int, int], is_zoom: bool
) -> tuple[Floats, Floats, Floats]:
    """Returns where they are, and the heights to keep in view."""
    coordinate, output = pair
    x, y, count = data.x[:, coordinate], data.y[:, output], data.count
    if task.space.dim == 1 and (count == 1).all():
        ticks = canvas.dots(len(x))
        ticks.update(
            marker="|", markeredgewidth=0.8, markersize=6, transform=ax.get_xaxis_transform()
        )
        ax.plot(x, 0.02 + 0.96 * y, label="trials: 1 on top, 0 below", **ticks)
    if len(x) <= 30 and np.median(count) >= 5 and not (is_zoom and task.sequential):
        label = np.arange(len(x))
    else:
        rarer = np.clip(min(task.target[output], 1 - task.target[output]), 1e-9, None)
        least = min(max(_FEWEST_EVENTS / rarer, count.sum() / 30), count.sum() / 4) * is_zoom
        label = bins(task.space.to_unit(data.x)[:, coordinate], count, least)
    total = np.bincount(label, count)
    share = np.clip(np.bincount(label, count * y) / total, 0, 1)
    # Wilson's interval
    middle = (total * share + 1.96**2 / 2) / (total + 1.96**2)
    margin = 1.96 * np.sqrt(total * share * (1 - share) + 1.96**2 / 4) / (total + 1.96**2)
    ends = np.where(total >= 5, [middle - margin, middle + margin], share)
    x = _centers(task, data, coordinate, label)
    return x, share, _draw_bars(ax, x, share, ends, total, "proportions")


def _draw_bars(ax: Axes, x: Floats, y: Floats, ends: Floats, total: Any, name: str) -> Floats:
    """Returns the heights to keep in view, which leave out the ends of the longest bars."""
    if len(x) == 0:
        return y
    ax.vlines(x, *ends, color=DARK, linewidth=0.9, zorder=4)
    area = 8 + 42 * np.sqrt(total / total.max())
    ax.scatter(x, y, s=area, color=DARK, linewidths=0, label=f"{name}, 95% bars", zorder=4)
    return np.append(y, [np.quantile(ends[0], 0.25), np.quantile(ends[1], 0.75)])


def _draw_pooled(ax: Axes, task: Task, data: Observations, q: float) -> Floats:
    """The quantile of the values of neighbouring trials, which a short run's own would miss."""
    data = data.select(np.argsort(data.x[:, 0], kind="stable"))
    total = tallies(data.number, data.y[:, 0], data.aux, float(task.target[0])).total
    if (pools := int(min(total.sum() * min(q, 1 - q) / _FEWEST_BEYOND, _MOST_POOLS))) == 0:
        return np.zeros(0)
    # Trials at one x stay together.
    before = (np.cumsum(total) - total)[np.searchsorted(data.x[:, 0], data.x[:, 0])]
    label = np.unique((before / total.sum() * pools).astype(int), return_inverse=True)[1]
    x = _centers(task, replace(data, count=total), 0, label)
    y = np.array([pooled_quantile(data.select(label == each), q) for each in range(len(x))])
    ax.plot(x, y, "o-", color=BLUE, markersize=4, label=f"{q:g} quantile, pooled", zorder=4)
    return y
