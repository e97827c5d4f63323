"""The trials, the fitted curve and the target: along one unknown, or in slices through the root."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import ndimage, optimize

from bayesroot.checks._residuals import interval_of, is_bracketed, predict, robust_sd, seeks_target
from bayesroot.core._evidence import Evidence, ResultLike
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.surrogates.multiscale._model import MultiscaleModel

from .. import _canvas as canvas
from .. import _titles as titles
from .._canvas import BLUE, INTERVAL, PANEL_HEIGHT, PANEL_WIDTH, ROOT, TARGET, ZOOMED
from .._layers import draw_layers
from .._view import extent, located, mark_failures, single_root, thinned, window
from ._controls import draw_controls, uses_controls
from ._plane import draw_plane
from ._trials import draw_trials

_MOST_SLICED = 1000
# Values that are never negative get a log axis once the largest is this many times the target.
_TOWERING = 30
# Among zeros, the sd of a positive mean has no limit. Past this many targets its band is faint.
_VAGUE = 30


def curve(
    result: ResultLike, ax: Any = None, *, zoom: bool = True, label: str | None = None
) -> Any:
    """The trials, the fitted curve with its 95% band, the target and the root.

    A trial's dot is larger the more replicates it has, or the smaller its standard error. Many
    trials are summarised by local means, and 0/1 outcomes by proportions. Controls stand at a zero
    beyond a break in a log axis. For a `Quantile`, each trial's own is drawn, and that of
    neighbouring trials' values together. With two unknowns, this is a map of where each output
    meets its target, with the root's 95% region. With more, it is a slice through the root along
    each coordinate, onto which the fit moves the trials.

    Parameters
    ----------
    result : Result
    ax : Axes or array of Axes, optional
    zoom : bool
        Show the root's neighbourhood, if a root was located; else the whole of the bounds. For
        one or two unknowns, a new figure has the whole range beside the zoom.
    label : str, optional
        The result's name, to tell it from others on the same axes.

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
    evidence = single_root(result)
    count = curve_panels(evidence)
    if ax is None and zoom and has_two_views(evidence):
        figure = canvas.new_figure(2 * PANEL_WIDTH, count * PANEL_HEIGHT + 0.6)
        axes = list(figure.subplots(count, squeeze=False).flat)
        for each in axes:
            canvas.add_companion(each)
    else:
        axes = canvas.panels(ax, count)

    def draw(one: Evidence, every: list[Evidence]) -> None:
        draw_curve(one, axes, zoom, every)
        if one.task.space.dim > 2:
            for coordinate, each in enumerate(axes):
                canvas.title(each, titles.panel_answer(one, coordinate, width=36))
        else:
            is_zoom = zoom and has_two_views(one)
            canvas.title(axes[0], titles.panel_answer(one) + f"\n{axes[0].get_title()}" * is_zoom)

    draw_layers("curve", evidence, axes, label, draw)
    return canvas.finish(axes, ax)


def curve_panels(evidence: Evidence) -> int:
    dim = evidence.task.space.dim
    return {1: len(evidence.task.target), 2: 1}.get(dim, dim)


def has_two_views(evidence: Evidence) -> bool:
    return evidence.task.space.dim <= 2 and _is_zoom(evidence, _ends(evidence, zoom=True))


def _is_zoom(evidence: Evidence, ends: Floats) -> bool:
    whole = extent(evidence)
    return bool((ends[0] > whole[0]).any() or (ends[1] < whole[1]).any())


def _ends(evidence: Evidence, zoom: bool, others: list[Evidence] | None = None) -> Floats:
    """The window (2, d) that serves this result and any others on the same axes."""
    if others is not None and len(others) > 1:
        x = np.vstack([each.task.space.from_unit(_ends(each, zoom)) for each in others])
        return evidence.task.space.to_unit(np.array([x.min(axis=0), x.max(axis=0)]))
    # A table with controls is a whole curve, which a zoom would cut off from them.
    return window(evidence, zoom and (evidence.task.sequential or evidence.data.controls is None))


def draw_curve(
    evidence: Evidence, axes: list[Axes], zoom: bool, others: list[Evidence] | None = None
) -> None:
    """Draw on the axes, and the whole range on their companions if they have any."""
    ends = _ends(evidence, zoom, others)
    _draw_view(evidence, axes, ends)
    if companions := [each for ax in axes if (each := canvas.companion_of(ax)) is not None]:
        _draw_view(evidence, companions, _ends(evidence, False, others))
        for ax in axes:
            if np.ptp(ax.get_ylim()) < 1e-4 * abs(ax.get_ylim()[0]):  # its ticks fill the gap
                ax.set_ylabel("")
        x = evidence.task.space.from_unit(ends)
        for ax in companions:
            if evidence.task.space.dim == 1:
                ax.axvspan(*x[:, 0], label="the zoom", **ZOOMED)
            else:
                ax.fill_between(x[:, 0], *x[:, 1], label="the zoom", **ZOOMED)


def _draw_view(evidence: Evidence, axes: list[Axes], ends: Floats) -> None:
    task, data, space = evidence.task, evidence.data, evidence.task.space
    if space.dim == 2:
        draw_plane(evidence, axes[0], ends)
    else:
        shown = evidence
        if evidence.runs is not None:  # the fit is of shares, and has no place among the values
            own, belief = replace(evidence.runs[0], space=space), evidence.belief
            shown = replace(
                evidence, task=own, data=evidence.runs[1], belief=replace(belief, surrogate=None)
            )
        if space.dim > 2:
            _draw_slices(shown, axes, ends)
            moved = "" if shown.surrogate is None else ", moved onto a slice"
            canvas.title(axes[0], f"Trials{moved}")
            return
        for output in range(len(task.target)):
            _draw_slice(shown, axes[output], (0, output), ends, data.x[:1], shown.data)
    if not _is_zoom(evidence, ends):
        canvas.title(
            axes[0], f"The whole range: {titles.counted(titles.trials(evidence), 'trial')}"
        )
        return
    u = space.to_unit(data.x)
    seen = ((u >= ends[0]) & (u <= ends[1])).all(axis=1).sum()
    times = float(f"{np.min(np.ptp(window(evidence, False), axis=0) / np.ptp(ends, axis=0)):.2g}")
    enlarged = f", enlarged {times:,.10g} times" if times > 1 else ""
    canvas.title(axes[0], f"Near the root{enlarged}: {titles.counted(seen, 'trial')}")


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
        y = data.y[rows].copy()
        if surrogate is not None:
            points = _along(evidence, anchor, coordinate, ends)
            on_slice = predict(surrogate, points)[0][:, output]
            level = np.interp(data.x[rows, coordinate], points[:, coordinate], on_slice)
            y[:, output] = level + residual[:, output]
        moved = replace(data.select(rows), y=y)
        _draw_slice(evidence, ax, (coordinate, int(output)), ends, anchor[None], moved)


def _along(evidence: Evidence, anchor: Floats, coordinate: int, ends: Floats) -> Floats:
    """Points across the view that differ from `anchor` in one coordinate."""
    first, last = np.clip(ends, *extent(evidence))[:, coordinate]
    u = np.linspace(first, last, 200 if evidence.task.space.dim == 1 else 40)
    if evidence.task.space.dim == 1:  # the whole range must resolve the crossing too
        near = window(evidence, zoom=True)[:, 0].clip(first, last)
        u = np.union1d(u, np.linspace(near[0], near[1], 40))
    points = np.tile(anchor, (len(u), 1))
    points[:, coordinate] = canvas.from_unit(evidence.task, coordinate, u)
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
    trials: Observations,
) -> None:
    """One output along one coordinate through `anchor`."""
    task, data, belief = evidence.task, evidence.data, evidence.belief
    coordinate, output = pair
    is_zoom, level = _is_zoom(evidence, ends), evidence.level[output]
    needed, y = np.zeros(0), trials.y[:, output]
    is_towering = not is_zoom and task.response.kind != "binary" and level > 0
    is_towering = is_towering and y.min(initial=0) >= 0 and y.max(initial=0) > _TOWERING * level
    if evidence.surrogate is not None and not is_bracketed(belief):
        points = _along(evidence, anchor, coordinate, ends)
        x = points[:, coordinate]
        mean, sd = (each[:, output] for each in predict(evidence.surrogate, points))
        # The default finds out by itself that values are never negative.
        is_positive = is_towering or isinstance(evidence.surrogate, MultiscaleModel)
        is_positive = is_positive and bool((data.y[:, output] >= 0).all() and (mean > 0).all())
        band = canvas.band(task, mean, sd, is_positive)
        ax.plot(x, mean, color=BLUE, label="fitted curve, 95% band", zorder=3)
        _draw_band(ax, x, band, (sd > _VAGUE * np.maximum(mean, level)) & is_positive)
        # Far from the trials and the root a fit may run wild, and would flatten all else.
        tried = np.append(trials.x[:, coordinate], belief.root[coordinate])
        backed = is_zoom | ((x >= np.nanmin(tried)) & (x <= np.nanmax(tried)))
        needed = np.append(mean[backed], band[:, (band[1] - band[0]).argsort()[len(x) // 4]])
    if seeks_target(evidence):
        ax.axhline(level, label="target", **TARGET)
        needed = np.append(needed, level)
    u = task.space.to_unit(trials.x)[:, coordinate]
    seen = trials.select((u >= ends[0, coordinate]) & (u <= ends[1, coordinate]))
    heights = draw_trials(ax, evidence, seen, pair, needed[np.isfinite(needed)], is_zoom)
    for each in located(belief):
        ax.axvline(each.root[coordinate], label="root", **ROOT)
        if (interval := interval_of(each)) is not None:
            ax.axvspan(*interval[:, coordinate], label="95% interval", **INTERVAL)

    canvas.set_unit_range(ax, "x", task, coordinate, ends[:, coordinate])
    if data.controls is not None and task.space.dim == 1:
        at_zero = draw_controls(evidence, ax, output, uses_controls(evidence))
        heights = np.concatenate([heights, *at_zero])
    if len(heights := heights[np.isfinite(heights)]):
        if is_towering:
            _set_log_heights(ax, heights.min(), heights.max(), level)
        else:
            canvas.set_range(ax, "y", canvas.padded(heights.min(), heights.max(), 0.08), log=False)
    mark_failures(ax, data.failed_x[:, coordinate])
    ax.set(xlabel=canvas.x_name(task, coordinate), ylabel=canvas.y_label(task, output))


def _draw_band(ax: Axes, x: Floats, band: Floats, is_vague: Any) -> None:
    style: dict[str, Any] = {"color": BLUE, "linewidth": 0, "zorder": 2.5}
    ax.fill_between(x, band[0], band[1], where=~is_vague, alpha=0.2, **style)
    if is_vague.any():
        where = ndimage.binary_dilation(is_vague)  # or the two would not meet
        style |= {"alpha": 0.05, "label": "the fit says little"}
        ax.fill_between(x, band[0], band[1], where=where, **style)


def _set_log_heights(ax: Axes, low: float, high: float, level: float) -> None:
    if low > level / _TOWERING**2:
        canvas.set_range(ax, "y", np.exp(canvas.padded(np.log(low), np.log(high))), log=True)
    else:  # linear below the level, to make room for zeros
        power = 10 ** np.floor(np.log10(level))
        ax.set_yscale("symlog", linthresh=power, linscale=0.5)
        ax.set_ylim(-0.3 * power, 1.5 * high)
        decades = int(np.log10(high / power)) + 1
        ticks = [0, *power * 10.0 ** np.arange(0, decades, 1 + decades // 7)]
        ax.set_yticks(ticks, [f"{tick:,.7g}" for tick in ticks])
