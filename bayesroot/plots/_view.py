"""Where to look, and how to summarise many trials. Positions are in unit coordinates."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesroot.checks._residuals import interval_of
from bayesroot.core._evidence import Evidence
from bayesroot.core._validation import Floats, Ints

from ._canvas import FAILED

_BINS = 12


def extent(evidence: Evidence) -> Floats:
    """(2, d): the bounds and any trials beyond them, outside which a surrogate means little."""
    u = evidence.task.space.to_unit(np.vstack([evidence.data.x, evidence.data.failed_x]))
    return np.array([u.min(axis=0, initial=0.0), u.max(axis=0, initial=1.0)])


def window(evidence: Evidence, zoom: bool) -> Floats:
    """(2, d): the root's neighbourhood or, if there is none to show, all bounds and trials."""
    space, belief, data = evidence.task.space, evidence.belief, evidence.data
    whole = extent(evidence)
    whole += 0.03 * np.array([[-1], [1]]) * (whole[1] - whole[0])
    if not zoom or belief.verdict != "located" or len(data) == 0:
        return whole
    center = space.to_unit(belief.root)
    distance = np.abs(space.to_unit(data.x) - center)
    radius = 1.5 * np.quantile(distance, 0.8, axis=0)
    if (interval := interval_of(belief)) is not None:
        half_width = np.abs(space.to_unit(interval) - center).max(axis=0)
        radius = np.clip(radius, 2 * half_width, 20 * half_width)
    # However narrow the interval, a few different values of x stay in view.
    fewest = np.array([np.unique(column)[:4][-1] for column in distance.T])
    finest = 1e-12 * (1 + np.abs(space.working_low) / space.working_width)
    radius = np.maximum(np.maximum(radius, 1.15 * fewest), finest)
    return np.array([np.maximum(center - radius, whole[0]), np.minimum(center + radius, whole[1])])


def bin_means(position: Floats, weight: Floats, *values: Floats) -> list[Floats]:
    """For each bin that is not empty: the total weight, the mean position and the mean values."""
    distinct, index = np.unique(position, return_inverse=True)
    if len(distinct) > 2 * _BINS or len(distinct) > max(weight.sum() / 5, 1):
        bins = int(np.clip(np.sqrt(weight.sum()) / 1.5, 2, _BINS))
        index = ((position - distinct[0]) / (np.ptp(distinct) or 1) * bins * (1 - 1e-9)).astype(int)
    total = np.bincount(index, weight).astype(float)
    used = total > 0
    means = (np.bincount(index, weight * each)[used] / total[used] for each in (position, *values))
    return [total[used], *means]


def thinned(count: int, most: int) -> Ints:
    """Evenly spaced rows, all of them if there are at most `most`."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def failures(evidence: Evidence) -> pd.DataFrame:
    """The failed trials' rows of the history."""
    if len(evidence.data.failed_x) == 0:
        return pd.DataFrame(index=pd.RangeIndex(0))
    return evidence.history[evidence.history[evidence.task.history_column("state")] == "failed"]


def mark_failures(ax: Axes, x: Any) -> None:
    """Crosses along the foot of the axes; arrows for the failures beyond either side."""
    low, high = ax.get_xlim()
    style: dict[str, Any] = FAILED | {"transform": ax.get_xaxis_transform(), "clip_on": False}
    if len(inside := x[(x >= low) & (x <= high)]):
        ax.plot(inside, np.zeros(len(inside)), marker="x", label="failed", **style)
    for edge, beyond, marker in ((low, x < low, "<"), (high, x > high, ">")):
        if beyond.any():
            ax.plot([edge], [0], marker=marker, label="failed, out of view", **style)
