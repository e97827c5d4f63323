"""Residuals in the order of the trials."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayesroot.checks._residuals import (
    is_bracketed,
    noise_is_known,
    noise_shape,
    predict,
    predict_at_trials,
    robust_sd,
    seeks_target,
)
from bayesroot.core._evidence import Evidence, ResultLike, evidence_of

from . import _canvas as canvas
from ._canvas import GREY, PALETTE, TARGET
from ._controls import uses_controls
from ._view import bin_means, failures, mark_failures, thinned

_MOST_DRAWN = 4000
_OUTLYING = 8.0


def residuals(result: ResultLike, ax: Any = None) -> Axes:
    """Each trial less the surrogate, in noise sds, against the trial's number.

    Their local means should stay near 0; a trend is drift. For a method without a surrogate, the
    target takes its place. With several unknowns, the trials are thinned to 4,000 values.
    `result`, `ax` and the value returned are described in `bayesroot.plots`.

    Examples
    --------
    >>> import bayesroot as br
    >>> result = br.fit([0, 1, 2, 3, 4], [-2.1, -0.9, 0.1, 0.9, 2.0])
    >>> br.plots.residuals(result).get_xlabel()
    'trial'
    """
    evidence = evidence_of(result)
    axes = canvas.panels(ax, 1)
    draw_residuals(evidence, axes[0])
    return canvas.finish(axes, ax)


def draw_residuals(evidence: Evidence, ax: Axes) -> None:
    task, data = evidence.task, evidence.data
    ax.set(xlabel="trial", ylabel="residual, in sds")
    if len(data) == 0:
        canvas.title(ax, "Residuals")
        canvas.say(ax, "There are no observations.")
        return
    if task.space.dim > 1:
        data = data.select(thinned(len(data), _MOST_DRAWN // len(task.target)))
    sd = np.zeros(1)
    if evidence.surrogate is not None and not is_bracketed(evidence.belief):
        source, (fitted, sd) = "surrogate", predict_at_trials(task, evidence.surrogate, data.x)
        if data.controls is not None and uses_controls(evidence):
            at_zero = predict(evidence.surrogate, data.controls.x)
            fitted, sd = np.vstack([fitted, at_zero[0]]), np.vstack([sd, at_zero[1]])
            data = data.with_controls()
    elif seeks_target(evidence):
        source, fitted = "target", np.broadcast_to(task.target, data.y.shape)
    else:
        source, fitted = "median", np.broadcast_to(np.median(data.y), data.y.shape)
    residual, noise = data.y - fitted, noise_shape(task, data, fitted)
    if not noise_is_known(task, data):
        typical, largest = robust_sd(residual / noise), np.abs(residual / noise).max(axis=0)
        noise = noise * np.where(typical > 0, typical, largest + 1e-300)
    # Far from the root a surrogate may not try to follow the trials, and its sd then says so.
    z = residual / np.maximum(noise, sd)

    outputs = z.shape[1]
    for output, column in enumerate(z.T):
        is_named = 1 < outputs <= 3
        style = canvas.dots(z.size, PALETTE[2 * output] if is_named else GREY)
        if is_named:
            style |= {
                "marker": "os^"[output],
                "label": f"residuals of {canvas.y_name(task, output)}",
            }
        ax.plot(data.number, column, **style)
    if len(data) >= 30 and outputs == 1:
        _, center, mean = bin_means(data.number.astype(float), np.ones(len(z)), z[:, 0])
        ax.plot(center, mean, color="black", linewidth=1.2, label="mean residual")
    ax.axhline(0, **TARGET)
    limit = max(float(np.nanmax(np.abs(z), initial=0)), 2.5)
    if limit > _OUTLYING:  # keep the ordinary residuals readable beside the outliers
        ax.set_yscale("symlog", linthresh=3, linscale=np.log10(limit))
        far = 10 ** np.floor(np.log10(1.5 * limit))
        ticks = [-far, -3, 0, 3, far]
        ax.set_yticks(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
        ax.set_yticks([], minor=True)
    ax.set_ylim(np.array([-limit, limit]) * (1.5 if limit > _OUTLYING else 1.1))
    failed = failures(evidence).index.to_numpy()
    last = max(data.number.max(), failed.max(initial=6))
    canvas.set_range(ax, "x", canvas.padded(0, last, 0.03), log=False)
    mark_failures(ax, failed)
    canvas.title(ax, f"Residuals from the {source}")
