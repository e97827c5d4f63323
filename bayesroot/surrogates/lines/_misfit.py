"""Test a fitted curve against its data, so that a wrong model does not give a narrow interval."""

from typing import Protocol

import numpy as np
from scipy import special

from bayesroot.core._method import Task
from bayesroot.core._responses import Continuous
from bayesroot.core._validation import Floats

from ._readings import Readings
from ._rooted_line import RootedLine

_LEVEL = 0.003
_SLOPE_DOUBT = 3.0  # the slope at the root may well be a third of the fitted one
_LEAST_VARIANCE = 2.0  # of a total count, for it to be about normal


class Curve(Protocol):
    """A fitted model. `root`, `slope` and the argument of `predict` are in unit coordinates."""

    task: Task
    readings: Readings
    spec: RootedLine
    root: float
    slope: float
    noise_sd: float

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean response and its sd."""
        ...

    def marginal(self) -> tuple[Floats, Floats, float]:
        """A grid of roots, their distribution function, and P(the curve rises)."""
        ...


def misfit_stretch(curve: Curve, half_width: float) -> float:
    """How much wider the 95% interval must be for misfit that the noise cannot explain; else 1."""
    readings, response = curve.readings, curve.task.response
    if not 0 < curve.root < 1 or len(readings.x) < 3 or curve.slope * half_width == 0:
        return 1.0
    if not readings.continuous:
        readings = readings.binned(500)
    pieces = np.array_split(readings.x, 1 + len(readings.x) // 10_000)
    mean = np.concatenate([curve.predict(piece)[0] for piece in pieces])
    if isinstance(response, Continuous):
        residual, slope = readings.y + readings.target - mean, curve.slope
        precision, testable = readings.precision(curve.noise_sd), np.ones(len(mean), dtype=bool)
    else:
        variance = np.maximum(response.variance(mean), 1e-12)
        residual, precision = readings.y - mean, readings.weight / variance
        testable = readings.weight * variance >= _LEAST_VARIANCE
        rate = np.diff(response.from_link(readings.offset + np.array([0, 1e-4])))[0] / 1e-4
        slope = curve.slope * rate
    learned = readings.continuous and curve.spec.noise_sd.fixed is None and not readings.known.all()
    bias = _offset_near_root(curve, readings, residual, precision, learned)

    stretch, dof = 1.0, np.count_nonzero(testable) - 2
    scatter = (precision * residual**2)[testable].sum() / max(dof, 1)
    if dof > 0 and not learned and special.chdtrc(dof, dof * scatter) < _LEVEL:
        stretch = float(np.sqrt(scatter))
    elif dof > 0 and learned and readings.dof > 0 and scatter > 0.5:
        pure_error = max(readings.scatter / readings.dof / curve.noise_sd**2, 1e-12)
        if special.fdtrc(dof, readings.dof, scatter / pure_error) < _LEVEL:
            bias = max(bias, float(np.sqrt(np.mean(residual**2))))
    return max(stretch, 1 + _SLOPE_DOUBT * bias / abs(slope) / half_width)


def _offset_near_root(
    curve: Curve, readings: Readings, residual: Floats, precision: Floats, learned: bool
) -> float:
    """The size of the mean residual in the nearest half of the data, or 0 if noise explains it."""
    order = np.argsort(np.abs(readings.x - curve.root), kind="stable")
    replicates = np.where(readings.known, 1, readings.weight)[order]
    near = order[: np.searchsorted(np.cumsum(replicates), replicates.sum() / 2) + 1]
    # Binary and count rows are weighed by their replicates, lest one surprise decide.
    weight = precision[near] if readings.continuous else readings.weight[near]
    offset = weight @ residual[near] / weight.sum()
    variance, dof = weight @ (weight / precision[near]), np.inf
    if readings.continuous and curve.spec.tau.high == 0:  # the line has taken up part of the noise
        center = np.array([weight @ readings.x[near] / weight.sum()])
        variance *= max(1 - weight.sum() * curve.predict(center)[1][0] ** 2, 0.05)
    if learned:  # the fitted noise level includes the misfit, so measure it afresh
        dof = len(near) - 1 + readings.dof
        squares = weight @ (residual[near] - offset) ** 2 + readings.scatter / curve.noise_sd**2
        variance *= max(squares / max(dof, 1), 1e-2)
    if dof < 2 or (not readings.continuous and variance < _LEAST_VARIANCE):
        return 0.0
    z = abs(offset) * weight.sum() / np.sqrt(variance)
    return float(abs(offset)) if special.stdtr(dof, -z) < _LEVEL else 0.0
