"""A result's trials set against a fitted curve, whatever the method. Used by plots and checks.

Shapes: n trials, d unknowns, m outputs.
"""

from typing import Any

import numpy as np

from bayesroot.core._belief import Belief, GridBelief
from bayesroot.core._evidence import Evidence
from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Continuous
from bayesroot.core._validation import Floats
from bayesroot.procedures import KieferWolfowitz, Replicated

_NODES = 300


def base_method(evidence: Evidence) -> Any:
    """The method that chose the points, inside any replication."""
    method = evidence.method
    return method.method if isinstance(method, Replicated) else method


def seeks_target(evidence: Evidence) -> bool:
    """False where `root` is a stationary point, so that y need not be near the target there."""
    return not isinstance(base_method(evidence), KieferWolfowitz)


def is_bracketed(belief: Belief) -> bool:
    """Whether the answer comes from noise-free values on either side, and not from a fit."""
    return belief.residual is not None and not belief.residual[1].any()


def interval_of(belief: Belief, level: float = 0.95) -> Floats | None:
    """(2, d) in the user's units; None without a located root, or a valid interval."""
    if belief.verdict != "located":
        return None
    try:
        return finite(belief, np.array(belief.interval(level)))
    except ValueError:
        return None


def finite(belief: Belief, x: Floats) -> Floats:
    """Without bounds a quantile may be infinite. It is drawn in to where the model was followed."""
    return x.clip(belief.grid[0], belief.grid[-1]) if isinstance(belief, GridBelief) else x


def predict(surrogate: Any, x: Floats) -> tuple[Floats, Floats]:
    """The mean response and its sd, (n, m), at points (n, d)."""
    mean, sd = surrogate.predict(x, return_std=True)
    return mean.reshape(len(x), -1), sd.reshape(len(x), -1)


def predict_at_trials(task: Task, surrogate: Any, x: Floats) -> tuple[Floats, Floats]:
    """Like `predict`, but interpolated between nodes where one unknown has many trials."""
    space = task.space
    if space.dim > 1 or len(x) <= 3 * _NODES:
        return predict(surrogate, x)
    u = space.to_unit(x)[:, 0]
    ordered = np.sort(u)
    by_rank = ordered[np.linspace(0, len(u) - 1, _NODES).astype(int)]
    after = np.searchsorted(ordered, np.linspace(ordered[0], ordered[-1], _NODES)[:-1])
    nodes = np.unique(np.concatenate([by_rank, ordered[after], ordered[np.maximum(after - 1, 0)]]))
    mean, sd = (
        np.column_stack([np.interp(u, nodes, column) for column in values.T])
        for values in predict(surrogate, space.from_unit(nodes[:, None]))
    )
    return mean, sd


def noise_shape(task: Task, data: Observations, mean: Floats) -> Floats:
    """Each trial's noise sd (n, m): up to a common factor, unless `noise_is_known`."""
    count = data.count[:, None]
    if not isinstance(task.response, Continuous):
        # The floor keeps one event where few were expected from looking like an outlier.
        variance = np.maximum(task.response.variance(mean), 0)
        floor = np.minimum(task.response.variance(task.target), 1 / count) / 4
        return np.sqrt(np.maximum(variance, floor) / count)
    if noise_is_known(task, data):
        return data.se
    spread = np.ptp(data.y, axis=0)  # keeps squares within floating-point range
    return np.where(spread > 0, spread, 1) / np.sqrt(count)


def noise_is_known(task: Task, data: Observations) -> bool:
    return task.response.kind != "continuous" or bool((data.se > 0).all())


def robust_sd(values: Floats) -> Floats:
    """Each column's median absolute deviation from 0, scaled to be the sd of normal values."""
    return np.median(np.abs(values), axis=0) / 0.6745
