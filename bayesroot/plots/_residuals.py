"""Residuals in standard errors: singly while they are few, and else in bins."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from bayesroot.checks._residuals import (
    is_bracketed,
    noise_shape,
    predict,
    predict_at_trials,
    seeks_target,
)
from bayesroot.core._evidence import Evidence, ResultLike, evidence_of
from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats, Ints

from . import _canvas as canvas
from ._canvas import DARK, GREEN, PALETTE, TARGET
from ._layers import draw_layers
from ._view import failures, mark_failures, thinned
from .fitted._controls import uses_controls

_MOST_PREDICTED = 4000  # values, with several unknowns
_MOST_SINGLE, _MOST_BINS, _FEWEST_BINS, _FEWEST_IN_BIN = 40, 25, 4, 5
_FEWEST_FOR_NOISE = 10  # trials, to learn more of the noise than its family says
# Where the fit's sd is this many times its usual one, a residual says little of the noise.
_MOST_DOUBT = 5
_OUTLYING = 8.0


class _Residuals(NamedTuple):
    data: Observations
    source: str
    value: Floats  # (n, m)
    noise: Floats  # (n, m) its sd
    doubt: Floats  # (n, m) the fit's own sd


def residuals(result: ResultLike, ax: Any = None, *, label: str | None = None) -> Axes:
    """The trials less the fitted curve, in standard errors, against the trial's number.

    Beyond 40 trials, and for single 0/1 outcomes, each dot is the mean of a bin of consecutive
    trials. About one dot in twenty should lie outside ±2; a trend or a step is drift. For a method
    that fits no curve, the target takes its place. With several unknowns, the trials are thinned to
    4,000 values. `result`, `ax`, `label` and the value returned are described in `bayesroot.plots`.

    Examples
    --------
    >>> import bayesroot as br
    >>> result = br.fit([0, 1, 2, 3, 4], [-2.1, -0.9, 0.1, 0.9, 2.0])
    >>> br.plots.residuals(result).get_xlabel()
    'trial'
    """
    evidence = evidence_of(result)
    axes = canvas.panels(ax, 1)
    draw_layers("residuals", evidence, axes, label, lambda one, _: draw_residuals(one, axes[0]))
    return canvas.finish(axes, ax)


def draw_residuals(evidence: Evidence, ax: Axes, against: int | None = None) -> None:
    """Against the trial's number, or against one coordinate of x."""
    task = evidence.task
    xlabel = "trial" if against is None else canvas.x_name(task, against)
    ax.set(xlabel=xlabel, ylabel="residual / standard error")
    if len(evidence.data) == 0 or is_bracketed(evidence.belief):
        canvas.title(ax, "No residuals")
        bracket = "The root lies between two trials, so no curve was fitted."
        canvas.say(ax, bracket if len(evidence.data) else "There are no trials yet.")
        return
    data, source, value, noise, doubt = _residuals(evidence, with_controls=against is None)
    position = data.number if against is None else task.space.to_unit(data.x)[:, against]
    label = _bins(data, position)
    center = np.bincount(label, position) / np.bincount(label)
    x = center if against is None else canvas.from_unit(task, against, center)
    # Far from the root a fit may not try to follow the trials, and its own sd then says so. Such
    # a trial is judged by that sd, and counts for less in its bin.
    sd = np.maximum(noise, doubt)
    weight = data.count[:, None] * (noise / sd) ** 2 / noise.max(axis=0)
    z = np.array(
        [
            np.bincount(label, total) / np.sqrt(np.bincount(label, spread**2) + 1e-300)
            for total, spread in zip((weight * value).T, (weight * sd).T, strict=True)
        ]
    )
    for output, column in enumerate(z):
        style = canvas.dots(z.size, DARK)
        if 1 < len(z) <= 3:
            name = f"residuals of {canvas.y_name(task, output)}"
            style |= {"color": PALETTE[2 * output], "marker": "os^"[output], "label": name}
        ax.plot(x, column, **style)
    ax.axhline(0, **TARGET)
    # Without a fit, trials far from the root lie outside and nothing is wrong.
    usual = (
        "where 95% of residuals should lie" if source == "fit" else f"within noise of the {source}"
    )
    ax.axhspan(-2, 2, color=GREEN, alpha=0.1, linewidth=0, label=usual)
    _set_heights(ax, max(float(np.nanmax(np.abs(z), initial=0)), 3))
    if against is None:
        failed = failures(evidence).index.to_numpy()
        last = max(data.number.max(), failed.max(initial=6))
        canvas.set_range(ax, "x", canvas.padded(0, last, 0.03), log=False)
        mark_failures(ax, failed)
    else:
        canvas.set_unit_range(ax, "x", task, against, canvas.padded(center.min(), center.max()))
    binned = "" if len(x) == len(data) else f", in bins of {len(data) / len(x):,.0f} trials"
    outside = f"{(np.abs(z) > 2).sum()} of {z.size} outside ±2{binned}"
    canvas.title(ax, f"Residuals from the {source}\n{outside}")


def _set_heights(ax: Axes, limit: float) -> None:
    if limit > _OUTLYING:  # keep the ordinary residuals readable beside the outliers
        ax.set_yscale("symlog", linthresh=2, linscale=np.log10(limit))
        far = 10 ** np.floor(np.log10(1.5 * limit))
        ticks = [-far, -2, 0, 2, far]
        ax.set_yticks(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
        ax.set_yticks([], minor=True)
    ax.set_ylim(np.array([-limit, limit]) * (1.5 if limit > _OUTLYING else 1.1))


def _bins(data: Observations, position: Any) -> Ints:
    """Labels of equally many neighbours, enough of them to hold a few of any rare outcome."""
    n = len(data)
    count = n if n <= _MOST_SINGLE else min(n // _FEWEST_IN_BIN, _MOST_BINS)
    commonest = np.unique(data.y[:, 0], return_counts=True)[1].max()
    if n > 2 * _FEWEST_BINS and commonest >= n / 2 and np.ptp(data.y[:, 0]) > 0:
        count = min(count, max((n - commonest) // 3, _FEWEST_BINS))
    label = np.empty(n, dtype=np.int64)
    label[np.argsort(position, kind="stable")] = np.arange(n) * count // n
    return label


def _residuals(evidence: Evidence, with_controls: bool) -> _Residuals:
    task, data = evidence.task, evidence.data
    if task.space.dim > 1 and not task.is_curve:
        data = data.select(thinned(len(data), _MOST_PREDICTED // len(task.target)))
    doubt = np.zeros(data.y.shape)
    if evidence.surrogate is not None:
        source, (fitted, doubt) = "fit", predict_at_trials(task, evidence.surrogate, data.x)
        if with_controls and data.controls is not None and uses_controls(evidence):
            at_zero = predict(evidence.surrogate, data.controls.x)
            fitted, doubt = np.vstack([fitted, at_zero[0]]), np.vstack([doubt, at_zero[1]])
            data = data.with_controls()
    elif seeks_target(evidence):
        source, fitted = "target", np.broadcast_to(task.target, data.y.shape)
    else:
        source, fitted = "median", np.broadcast_to(np.median(data.y), data.y.shape)
    value = data.y - fitted
    if (data.se > 0).all():
        noise = data.se
    else:
        shape = noise_shape(task, data, fitted)
        columns = zip(data.y.T, fitted.T, shape.T, doubt.T, strict=True)
        noise = np.column_stack([_noise(task, data, *each) for each in columns])
    return _Residuals(data, source, value, noise, doubt)


def _noise(
    task: Task, data: Observations, y: Floats, fitted: Floats, shape: Floats, doubt: Floats
) -> Floats:
    """Each trial's noise sd. Its scale is the root mean square, since a median would ignore the
    rare large values that make up skewed noise."""
    has_scale, is_ample = task.response.kind in ("binary", "count"), len(y) >= _FEWEST_FOR_NOISE
    if has_scale and not (is_ample and (y.max() > 1 or data.count.max() > 1)):
        return shape
    shapes = [shape]
    if task.response.kind != "binary" and is_ample and y.min() >= 0 and np.median(fitted) > 0:
        # Values that are never negative often scatter more as their mean grows.
        level = np.maximum(fitted / np.median(fitted), 0.25)
        shapes += [shape * np.sqrt(level), shape * level]
    best, least = shape, np.inf
    followed = doubt <= _MOST_DOUBT * np.median(doubt)
    for each in shapes:
        residual, floor = (y - fitted) / each, doubt / each
        scale = max(np.sqrt(np.mean(residual[followed] ** 2)), 1.0 if has_scale else 1e-15)
        sd = np.maximum(scale, floor)
        if (deviance := np.sum(2 * np.log(sd * each) + (residual / sd) ** 2)) < least:
            best, least = scale * each, deviance
    return best
