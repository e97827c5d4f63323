"""Where to look, and how to summarise many trials. Positions are in unit coordinates."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesroot.checks._residuals import interval_of
from bayesroot.core._belief import Belief
from bayesroot.core._evidence import Evidence, ResultLike, evidence_of
from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats, Ints
from bayesroot.surrogates.multiscale.all_roots._search import Roots

from ._canvas import FAILED

_BINS = 12
_SIDES = np.array([[-1], [1]])
_WORTH_A_ZOOM = 0.6  # of the whole range, at most


def single_root(result: ResultLike) -> Evidence:
    """The evidence of a result, for a plot that cannot show a root curve."""
    evidence = evidence_of(result)
    if evidence.task.is_curve:
        raise TypeError(
            "This plot shows one root, but the result is a root curve. Use result.plot()."
        )
    return evidence


def located(belief: Belief) -> list[Belief]:
    """The roots to mark: none, one, or those of a loaded study of `find_all_roots`."""
    beliefs = [part.belief for part in belief.parts] if isinstance(belief, Roots) else [belief]
    return [each for each in beliefs if each.verdict == "located"]


def extent(evidence: Evidence) -> Floats:
    """(2, d): the bounds, and any trials or extrapolated root beyond them."""
    space, data, belief = evidence.task.space, evidence.data, evidence.belief
    u = space.to_unit(np.vstack([data.x, data.failed_x]))
    if belief.verdict == "located" and not evidence.task.bounded:
        reach = _reach(evidence)
        u = np.vstack(
            [u, space.to_unit(belief.root) + (0 if reach is None else _SIDES * reach.clip(max=1))]
        )
    return np.array([u.min(axis=0, initial=0.0), u.max(axis=0, initial=1.0)])


def _reach(evidence: Evidence) -> Floats | None:
    """(2, d): how far the interval goes below and above the root, less any thin, long tail."""
    space, belief = evidence.task.space, evidence.belief
    wide, narrow = interval_of(belief), interval_of(belief, 0.8)
    if wide is None or narrow is None:
        return None
    center = space.to_unit(belief.root)
    return np.minimum(
        np.abs(space.to_unit(wide) - center), 3 * np.abs(space.to_unit(narrow) - center)
    )


def window(evidence: Evidence, zoom: bool) -> Floats:
    """(2, d): the root's neighbourhood or, if there is none to show, all bounds and trials."""
    task, belief, data = evidence.task, evidence.belief, evidence.data
    space, whole = task.space, extent(evidence)
    whole += 0.03 * _SIDES * (whole[1] - whole[0])
    if not zoom or belief.verdict != "located" or isinstance(belief, Roots) or len(data) == 0:
        return whole
    center = space.to_unit(belief.root)
    distance = np.abs(space.to_unit(data.x) - center)
    order = np.argsort(distance, axis=0)
    within = (np.cumsum(data.count[order], axis=0) >= 0.8 * data.count.sum()).argmax(axis=0)
    radius = 1.5 * np.take_along_axis(distance, order, axis=0)[within, np.arange(space.dim)]
    # A target near 0 or 1 cannot be seen beside the proportions of the whole range.
    is_rare = task.response.kind == "binary" and evidence.runs is None
    is_rare = is_rare and abs(evidence.level[0] - 0.5) > 0.4
    if (reach := _reach(evidence)) is not None:
        radius = np.maximum(
            np.minimum(radius, (4 if is_rare else 10) * reach.mean(axis=0)), 2 * reach
        )
    # However narrow the interval, a few different values of x stay in view.
    fewest = np.array([np.unique(column)[: 2 if is_rare else 4][-1] for column in distance.T])
    finest = 1e-12 * (1 + np.abs(space.working_low) / space.working_width)
    near = np.clip(center + _SIDES * np.maximum(np.maximum(radius, 1.15 * fewest), finest), *whole)
    share = np.min(np.ptp(near, axis=0) / np.ptp(whole, axis=0))
    return near if is_rare or share < _WORTH_A_ZOOM else whole


def bins(position: Floats, weight: Floats, least: float = 0) -> Ints:
    """Labels 0, 1, ... of neighbours, joined until each bin has the `least` weight."""
    distinct, index = np.unique(position, return_inverse=True)
    if len(distinct) > _BINS or len(distinct) > max(weight.sum() / 5, 1):
        count = int(np.clip(np.sqrt(weight.sum()) / 1.2, 2, _BINS))
        cell = (position - distinct[0]) / (np.ptp(distinct) or 1) * count * (1 - 1e-9)
        index = np.unique(cell.astype(int), return_inverse=True)[1]
    labels, full, held = [], 0, 0.0
    for total in np.bincount(index, weight):
        labels.append(full)
        if (held := held + total) >= least:
            full, held = full + 1, 0.0
    return np.minimum(labels, max(full - 1, 0))[index]


def is_in_hand(evidence: Evidence) -> bool:
    """Whether no search chose the points, so that their order tells no story."""
    return len(evidence.data) > 0 and bool((evidence.data.tag < 0).all())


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


def weights_of(task: Task, data: Observations, output: int = 0) -> tuple[Floats, str]:
    """How much each trial says, for the size of its dot, and the legend's words for that."""
    se = data.se[:, output]
    if task.quantile is None and len(se) and (se > 0).all() and np.ptp(se) > 0:
        return (se.min() / se) ** 2, "trials (larger if more precise)"
    if len(se) == 0 or np.ptp(data.count) == 0:
        return data.count, "trials"
    span = f"{data.count.min():,.0f} to {data.count.max():,.0f}"
    is_binary = task.response.kind == "binary"
    return data.count, f"trials, of size {span}" if is_binary else f"trials, of {span} replicates"
