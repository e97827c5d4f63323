"""The trials, the surrogate and the target: along one unknown, or in slices through the root."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import optimize

from bayesroot.checks._residuals import interval_of, is_bracketed, predict, robust_sd, seeks_target
from bayesroot.core._evidence import Evidence, ResultLike, evidence_of
from bayesroot.core._validation import Floats
from bayesroot.core.reading._runs import pooled_quantile, tallies

from . import _canvas as canvas
from ._canvas import BLUE, INTERVAL, ROOT, TARGET
from ._controls import draw_controls, uses_controls
from ._plane import draw_plane
from ._view import bin_means, extent, mark_failures, thinned, window

_MOST_SLICED = 1000
_CROWDED = 300
# A pooled quantile is drawn from enough values for this many to lie beyond it.
_FEWEST_BEYOND, _MOST_POOLS = 10, 5


def curve(result: ResultLike, ax: Any = None, *, zoom: bool = True) -> Any:
    """The trials, the surrogate with its 95% band, the target and the root.

    Binary trials appear as proportions, and controls at a zero beyond a break in a log axis. For a
    `Quantile`, each trial's own is drawn, and that of neighbouring trials' values together. With
    two unknowns, this is a map of where each output meets its target, with the root's 95% region.
    With more, it is a slice through the root along each coordinate, onto which the surrogate moves
    the trials.

    Parameters
    ----------
    result : Result
    ax : Axes or array of Axes, optional
    zoom : bool
        Show the root's neighbourhood, if a root was located; else the whole of the bounds.

    Returns
    -------
    Axes, or an array of them for several panels

    Examples
    --------
    >>> import bayesroot as br
    >>> result = br.fit([0, 1, 2, 3, 4], [-2.1, -0.9, 0.1, 0.9, 2.0])
    >>> br.plots.curve(result, zoom=False).get_xlabel()
    'x'
    """
    evidence = evidence_of(result)
    axes = canvas.panels(ax, curve_panels(evidence))
    draw_curve(evidence, axes, zoom)
    return canvas.finish(axes, ax)


def curve_panels(evidence: Evidence) -> int:
    dim = evidence.task.space.dim
    return {1: len(evidence.task.target), 2: 1}.get(dim, dim)


def draw_curve(evidence: Evidence, axes: list[Axes], zoom: bool) -> None:
    task, data = evidence.task, evidence.data
    # A table with controls is a whole curve, which a zoom would cut off from them.
    ends = window(evidence, zoom and (task.sequential or data.controls is None))
    if task.space.dim == 2:
        draw_plane(evidence, axes[0], ends)
        return
    if evidence.runs is not None:  # the surrogate is of shares, and has no place among the values
        task, data = replace(evidence.runs[0], space=task.space), evidence.runs[1]
        belief = replace(evidence.belief, surrogate=None)
        evidence = replace(evidence, task=task, data=data, belief=belief)
    if task.space.dim == 1:
        for output, ax in enumerate(axes):
            _draw_slice(evidence, ax, (0, output), ends, data.x[:1], slice(None), data.y[:, output])
    else:
        _draw_slices(evidence, axes, ends)


def _draw_slices(evidence: Evidence, axes: list[Axes], ends: Floats) -> None:
    task, data, surrogate = evidence.task, evidence.data, evidence.surrogate
    space, rows, anchor = task.space, thinned(len(data), _MOST_SLICED), evidence.belief.root
    outputs = np.arange(space.dim) % len(task.target)
    if surrogate is not None:
        fitted = predict(surrogate, data.x[rows])[0]
        residual = data.y[rows] - fitted
        noise = robust_sd(residual) + 1e-9 * np.ptp(fitted, axis=0) + 1e-100
        if np.isnan(anchor).any():
            anchor = data.x[rows][(((fitted - task.target) / noise) ** 2).sum(axis=1).argmin()]
        outputs = _most_affected(evidence, anchor, np.clip(ends, *extent(evidence)), noise)
    for coordinate, (ax, output) in enumerate(zip(axes, outputs, strict=True)):
        y = data.y[rows, output]
        if surrogate is not None:
            points = _along(evidence, anchor, coordinate, ends)
            on_slice = predict(surrogate, points)[0][:, output]
            y = np.interp(data.x[rows, coordinate], points[:, coordinate], on_slice)
            y += residual[:, output]
        _draw_slice(evidence, ax, (coordinate, int(output)), ends, anchor[None], rows, y)


def _along(evidence: Evidence, anchor: Floats, coordinate: int, ends: Floats) -> Floats:
    """Points across the view that differ from `anchor` in one coordinate."""
    count = 200 if evidence.task.space.dim == 1 else 40
    first, last = np.clip(ends, *extent(evidence))[:, coordinate]
    points = np.tile(anchor, (count, 1))
    points[:, coordinate] = canvas.from_unit(
        evidence.task, coordinate, np.linspace(first, last, count)
    )
    return points


def _most_affected(evidence: Evidence, anchor: Floats, ends: Floats, noise: Floats) -> Any:
    """For each coordinate, an output that it strongly affects; distinct ones where possible."""
    space = evidence.task.space
    moves = np.eye(space.dim, dtype=bool)
    below, above = (
        predict(evidence.surrogate, np.where(moves, space.from_unit(end), anchor))[0]
        for end in ends
    )
    effect = np.abs(above - below) / noise
    outputs = effect.argmax(axis=1)
    coordinates, matched = optimize.linear_sum_assignment(np.log1p(effect), maximize=True)
    outputs[coordinates] = matched
    return outputs


def _draw_slice(
    evidence: Evidence,
    ax: Axes,
    pair: tuple[int, int],
    ends: Floats,
    anchor: Floats,
    rows: Any,
    y: Floats,
) -> None:
    """One output, with values y at the trials `rows`, along one coordinate through `anchor`."""
    task, data, belief = evidence.task, evidence.data, evidence.belief
    coordinate, output = pair
    low, high = ends[:, coordinate]
    u = task.space.to_unit(data.x[rows])[:, coordinate]
    seen = (u >= low) & (u <= high)
    heights = _draw_trials(evidence, ax, coordinate, u[seen], y[seen], data.count[rows][seen])
    if task.quantile is not None and task.space.dim == 1:
        heights.append(_draw_pooled(evidence, ax, np.flatnonzero(seen), task.quantile))
    if evidence.surrogate is not None and not is_bracketed(belief):
        points = _along(evidence, anchor, coordinate, ends)
        x = points[:, coordinate]
        mean, sd = (each[:, output] for each in predict(evidence.surrogate, points))
        band = canvas.band(task, mean, sd)
        ax.plot(x, mean, color=BLUE, label="surrogate, 95% band", zorder=3)
        ax.fill_between(x, *band, color=BLUE, alpha=0.2, linewidth=0, zorder=2.5)
        heights += [mean, np.quantile(band, [0.1, 0.9])]
    if seeks_target(evidence):
        ax.axhline(evidence.level[output], label="target", **TARGET)
        heights.append(evidence.level[[output]])
    if belief.verdict == "located":
        ax.axvline(belief.root[coordinate], label="root", **ROOT)
    if (interval := interval_of(belief)) is not None:
        ax.axvspan(*interval[:, coordinate], label="95% interval", **INTERVAL)

    canvas.set_unit_range(ax, "x", task, coordinate, (low, high))
    if data.controls is not None and task.space.dim == 1:
        heights += draw_controls(evidence, ax, output, uses_controls(evidence))
    values = np.concatenate(heights)
    if len(values := values[np.isfinite(values)]):
        canvas.set_range(ax, "y", canvas.padded(values.min(), values.max()), log=False)
    mark_failures(ax, data.failed_x[:, coordinate])
    ax.set(xlabel=canvas.x_name(task, coordinate), ylabel=canvas.y_label(task, output))
    if task.space.dim == 1:
        controls = len(data.controls or ())
        canvas.title(ax, f"Trials: {seen.sum() + controls:,} of {len(data) + controls:,} in view")
    elif coordinate == 0:
        canvas.title(ax, "Trials" if evidence.surrogate is None else "Trials, moved onto a slice")


def _draw_pooled(evidence: Evidence, ax: Axes, rows: Any, q: float) -> Floats:
    """The quantile of the values of neighbouring trials, which a short run's own would miss."""
    task, data = evidence.task, evidence.data
    data = data.select(rows[np.argsort(data.x[rows, 0], kind="stable")])
    total = tallies(data.number, data.y[:, 0], data.aux, float(task.target[0])).total
    if (pools := int(min(total.sum() * min(q, 1 - q) / _FEWEST_BEYOND, _MOST_POOLS))) == 0:
        return np.zeros(0)
    # Trials at one x stay together.
    before = (np.cumsum(total) - total)[np.searchsorted(data.x[:, 0], data.x[:, 0])]
    label, u = (before / total.sum() * pools).astype(int), task.space.to_unit(data.x)[:, 0]
    members = [label == each for each in np.unique(label)]
    x = canvas.from_unit(task, 0, [np.average(u[each], weights=total[each]) for each in members])
    y = np.array([pooled_quantile(data.select(each), q) for each in members])
    ax.plot(x, y, "o-", color=BLUE, markersize=4, label=f"{q:g} quantile, pooled", zorder=4)
    return y


def _draw_trials(
    evidence: Evidence, ax: Axes, coordinate: int, u: Floats, y: Floats, count: Floats
) -> list[Floats]:
    """Returns the heights that must stay in view."""
    if len(u) == 0:
        return [y]
    task, x = evidence.task, canvas.from_unit(evidence.task, coordinate, u)
    is_binary = task.response.kind == "binary"
    if task.quantile is not None:
        label = f"each trial's {task.quantile:g} quantile" if evidence.data.aux else "trials"
        ax.plot(x, y, label=label, **canvas.dots(len(x)))
        return [y]
    if not is_binary:
        ax.plot(x, y, label="trials", **canvas.dots(len(x)))
    elif (count == 1).all() and task.space.dim == 1:
        ticks = canvas.dots(len(x))
        ticks.update(marker="|", markeredgewidth=0.8, markersize=7)
        ax.plot(x, y, label="trials", **ticks)
    if not is_binary and len(u) <= _CROWDED:
        return [y]
    is_grouped = is_binary and len(u) <= 30 and np.median(count) >= 5
    total, center, mean = (count, u, y) if is_grouped else bin_means(u, count, y)
    ax.scatter(
        canvas.from_unit(task, coordinate, center),
        mean,
        s=8 + 42 * np.sqrt(total / total.max()),
        facecolor="white",
        edgecolor="black",
        label="proportions" if is_binary else "local means",
        zorder=4,
    )
    return [mean, y[(count == 1) & (task.space.dim == 1)] if is_binary else y]
