"""Controls in a log-scaled plot, at a zero that a break sets apart from the rest of the axis."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from bayesroot.checks._residuals import predict
from bayesroot.core._evidence import Evidence
from bayesroot.core._validation import Floats

from .. import _canvas as canvas
from .._canvas import BLUE

# Left of the doses, in shares of their range: the break, the zero, and the end of the axis.
_OFFSETS = np.array([0.03, 0.1, 0.16])


def uses_controls(evidence: Evidence) -> bool:
    has_some = evidence.data.controls is not None and evidence.surrogate is not None
    return has_some and evidence.method._start(evidence.task).uses_controls


def draw_controls(evidence: Evidence, ax: Axes, output: int, are_used: bool) -> list[Floats]:
    """Extend the x axis, which is set already. Returns the heights that must stay in view."""
    controls = evidence.data.controls
    assert controls is not None
    low, high = ax.get_xlim()
    gap, zero, end = low * (low / high) ** _OFFSETS
    y, label = controls.y[:, output], "controls" if are_used else "controls, left out"
    if evidence.task.response.kind == "binary" and np.median(controls.count) < 5:
        y = np.array([np.average(y, weights=controls.count)])
    style = canvas.dots(len(y))
    style.update(marker="s", markersize=5)
    ax.plot(np.full(len(y), zero), y, label=label, **style)
    heights = [y]
    if are_used and evidence.surrogate is not None:
        mean, sd = (each[0, output] for each in predict(evidence.surrogate, controls.x[:1]))
        band = canvas.band(evidence.task, mean, sd)
        span = [np.sqrt(zero * end), np.sqrt(zero * gap)]
        ax.plot(span, [mean, mean], color=BLUE, zorder=3)
        ax.fill_between(span, *band, color=BLUE, alpha=0.2, linewidth=0, zorder=2.5)
        heights.append(band)
    _break_axis(ax, gap, zero, end)
    return heights


def _break_axis(ax: Axes, gap: float, zero: float, end: float) -> None:
    low, high = ax.get_xlim()
    ticks = [tick for tick in ax.get_xticks() if low <= tick <= high]
    labels = ax.xaxis.get_major_formatter().format_ticks(ticks)
    ax.set_xlim(end, high)
    ax.xaxis.set_major_locator(ticker.FixedLocator([zero, *ticks]))
    ax.xaxis.set_major_formatter(ticker.FixedFormatter(["0", *labels]))
    sides = gap * (high / low) ** np.array([-0.008, 0.008])
    on_frame: dict[str, Any] = {
        "transform": ax.get_xaxis_transform(),
        "clip_on": False,
        "zorder": 6,
    }
    for height in 0, 1:
        ax.plot(sides, [height] * 2, color=ax.get_facecolor(), solid_capstyle="butt", **on_frame)
        slashes: dict[str, Any] = {"marker": [(-1, -2), (1, 2)], "markersize": 9, "linestyle": ""}
        ax.plot(sides, [height] * 2, color="black", markeredgewidth=0.8, **slashes, **on_frame)
