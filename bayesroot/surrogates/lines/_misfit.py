"""Test a fitted curve against its data, so that a wrong model does not give a narrow interval."""

import numpy as np
from scipy import special

from bayesroot.core._responses import Continuous
from bayesroot.core._validation import Floats

from ._data import LineData
from ._grid import MOST_BINS
from ._rooted_line import Curve

_LEVEL = 0.003
_SLOPE_MARGIN = 3.0  # under misfit, the slope at the root may be a third of the fitted one
_LEAST_VARIANCE = 2.0  # of a total count, for it to be about normal


def misfit_stretch(curve: Curve, half_width: float) -> float:
    """How much wider the 95% interval must be for misfit that the noise cannot explain; else 1."""
    pooled, response = curve.pooled, curve.task.response
    sought = 0 < curve.root < 1 if curve.task.bounded else np.isfinite(curve.root)
    if not sought or len(pooled.x) < 3 or curve.slope * half_width == 0:
        return 1.0
    if not pooled.continuous:
        pooled = pooled.binned(MOST_BINS)
    pieces = np.array_split(pooled.x, 1 + len(pooled.x) // 10_000)
    mean = np.concatenate([curve.predict(piece)[0] for piece in pieces])
    if isinstance(response, Continuous):
        residual, slope = pooled.y + pooled.target - mean, curve.slope
        precision, testable = pooled.precision(curve.noise_sd), np.ones(len(mean), dtype=bool)
    else:
        variance = np.maximum(response.variance(mean), 1e-12)
        residual, precision = pooled.y - mean, pooled.weight / variance
        testable = pooled.weight * variance >= _LEAST_VARIANCE
        rate = np.diff(response.from_link(pooled.offset + np.array([0, 1e-4])))[0] / 1e-4
        slope = curve.slope * rate
    learned = pooled.continuous and curve.spec.noise_sd.fixed is None and not pooled.known.all()
    bias = _offset_near_root(curve, pooled, residual, precision, learned)

    stretch, dof = 1.0, np.count_nonzero(testable) - 2
    scatter = (precision * residual**2)[testable].sum() / max(dof, 1)
    if dof > 0 and not learned and special.chdtrc(dof, dof * scatter) < _LEVEL:
        stretch = float(np.sqrt(scatter))
    elif dof > 0 and learned and pooled.dof > 0 and scatter > 0.5:
        pure_error = max(pooled.scatter / pooled.dof / curve.noise_sd**2, 1e-12)
        if special.fdtrc(dof, pooled.dof, scatter / pure_error) < _LEVEL:
            bias = max(bias, float(np.sqrt(np.mean(residual**2))))
    return max(stretch, 1 + _SLOPE_MARGIN * bias / abs(slope) / half_width)


def _offset_near_root(
    curve: Curve, pooled: LineData, residual: Floats, precision: Floats, learned: bool
) -> float:
    """The size of the mean residual in the nearest half of the data, or 0 if noise explains it."""
    order = np.argsort(np.abs(pooled.x - curve.root), kind="stable")
    replicates = np.where(pooled.known, 1, pooled.weight)[order]
    near = order[: np.searchsorted(np.cumsum(replicates), replicates.sum() / 2) + 1]
    # Binary and count rows are weighed by their replicates, or one unlikely outcome would decide.
    weight = precision[near] if pooled.continuous else pooled.weight[near]
    offset = weight @ residual[near] / weight.sum()
    variance, dof = weight @ (weight / precision[near]), np.inf
    if pooled.continuous and curve.spec.tau.high == 0:  # the line has taken up part of the noise
        center = np.array([weight @ pooled.x[near] / weight.sum()])
        variance *= max(1 - weight.sum() * curve.predict(center)[1][0] ** 2, 0.05)
    if learned:  # the fitted noise level includes the misfit, so measure it afresh
        dof = len(near) - 1 + pooled.dof
        squares = weight @ (residual[near] - offset) ** 2 + pooled.scatter / curve.noise_sd**2
        variance *= max(squares / max(dof, 1), 1e-2)
    if dof < 2 or (not pooled.continuous and variance < _LEAST_VARIANCE):
        return 0.0
    z = abs(offset) * weight.sum() / np.sqrt(variance)
    return float(abs(offset)) if special.stdtr(dof, -z) < _LEVEL else 0.0
