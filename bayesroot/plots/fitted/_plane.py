"""Two unknowns: where each output meets its target, and the root's region."""

import numpy as np
from matplotlib.axes import Axes

from bayesroot.checks._residuals import interval_of, predict
from bayesroot.core._belief import Box, Ellipsoid
from bayesroot.core._evidence import Evidence
from bayesroot.core._validation import Floats

from .. import _canvas as canvas
from .._canvas import BLUE, FAILED, GREEN, ORANGE, SKY, VERMILION
from .._view import extent, located, weights_of

_CELLS = 45
_OUTPUT_STYLES = ((BLUE, "-"), (GREEN, "--"), (ORANGE, "-."), (SKY, ":"))


def draw_plane(evidence: Evidence, ax: Axes, ends: Floats) -> None:
    task, data, belief = evidence.task, evidence.data, evidence.belief
    canvas.sized_dots(ax, data.x[:, 0], data.x[:, 1], *weights_of(task, data), zorder=1)
    if len(data.failed_x):
        ax.plot(*data.failed_x.T, marker="x", label="failed", **FAILED)
    if evidence.surrogate is not None:
        _draw_contours(evidence, ax, np.clip(ends, *extent(evidence)))
    if interval_of(belief) is not None:
        outline = _outline(evidence)
        ax.fill(*outline.T, facecolor=(VERMILION, 0.2), edgecolor=VERMILION, label="95% region")
    for each in located(belief):
        ax.plot(*each.root, "o", color=VERMILION, markeredgecolor="white", label="root", zorder=6)
    for coordinate, which in enumerate("xy"):
        canvas.set_unit_range(ax, which, task, coordinate, ends[:, coordinate])
    ax.set(xlabel=canvas.x_name(task, 0), ylabel=canvas.x_name(task, 1))


def _draw_contours(evidence: Evidence, ax: Axes, ends: Floats) -> None:
    task = evidence.task
    sides = task.space.from_unit(np.linspace(ends[0], ends[1], _CELLS))
    grid = np.array(np.meshgrid(*sides.T))
    mean, sd = predict(evidence.surrogate, grid.reshape(2, -1).T)
    for output, target in enumerate(task.target):
        color, dashes = _OUTPUT_STYLES[output % len(_OUTPUT_STYLES)]
        gap, margin = mean[:, output] - target, 1.96 * sd[:, output]
        label = f"{canvas.y_name(task, output)} = {target:g}"
        if evidence.runs is not None:
            own = evidence.runs[0]
            label = f"{own.quantile:g} quantile of {canvas.y_name(own, 0)} = {own.target[0]:g}"
        if not gap.min() < 0 < gap.max():
            ax.plot([], [], dashes, color=color, label=f"{label}: nowhere in view")
            continue
        ax.plot([], [], dashes, color=color, label=f"{label}, 95% band")
        ax.contour(*grid, gap.reshape(_CELLS, -1), [0], colors=color, linestyles=dashes)
        z = (gap / np.maximum(margin, 1e-9 * np.ptp(gap))).reshape(_CELLS, -1)
        ax.contourf(*grid, z, [-1, 1], colors=color, alpha=0.15)


def _outline(evidence: Evidence) -> Floats:
    """Points (k, 2) around the 95% region."""
    region = evidence.belief.region(0.95)
    if isinstance(region, Box):
        return np.where([[0, 0], [1, 0], [1, 1], [0, 1]], region.high, region.low)
    assert isinstance(region, Ellipsoid)
    # By way of the correlation, since the coordinates' scales may differ by any factor.
    sd = np.sqrt(np.diag(region.shape))
    phase = np.arccos(np.clip(region.shape[0, 1] / (sd.prod() or 1), -1, 1))
    angle = np.linspace(0, 2 * np.pi, 120)[:, None]
    return evidence.task.space.from_working(
        region.center + sd * np.cos(angle + np.array([0, phase]))
    )
