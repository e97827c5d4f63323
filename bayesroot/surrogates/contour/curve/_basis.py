"""Functions of the context: cubic splines, and the priors on their coefficients.

Contexts c are (n, p) in the unit box. A function is `splines(c) @ coefficients`, with K of those.
"""

import itertools
from functools import cache, reduce
from typing import Any

import numpy as np
from scipy.interpolate import BSpline
from scipy.spatial.distance import cdist

from bayesroot.core._validation import Floats

# The Gaussian processes that the root may follow: the smoothness, a length for each context, and
# the prior weight.
_PROCESSES = {
    1: [(np.inf, [0.7], 0.4), (np.inf, [0.3], 0.2), (np.inf, [0.14], 0.1), (1.5, [0.5], 0.3)],
    2: [
        (np.inf, [0.8, 0.8], 0.35),
        (np.inf, [0.35, 0.35], 0.15),
        (2.5, [0.3, 1.5], 0.15),
        (2.5, [1.5, 0.3], 0.15),
        (1.5, [0.6, 0.6], 0.2),
    ],
}
# The slope and the noise vary more slowly, by this many terms of a process of this length.
_SLOW_TERMS, _SLOW_LENGTH = {1: 8, 2: 18}, {1: 0.35, 2: 0.5}
# A spline misses a corner by about this share of its coefficients' fourth difference.
_MISSED_SHARE = 0.03
# Of the bounds' width. A finer root would be lost to rounding in the evidence.
RESOLUTION = 3e-6


class ContextBasis:
    """Splines on `intervals` equal pieces of each of p contexts.

    Attributes
    ----------
    trend : (K, 1 + p)
        The coefficients of a level and of a tilt along each context.
    processes : list of (K, R)
        A square root of each process's covariance. `log_weights` are their prior weights.
    bends : (K, M)
        Sharp bends, each of which changes the slope by 1 at one place or along one line.
    slow : (K, S)
        Slow variation about a level, with a variance of about 1, the widest terms first.
    """

    def __init__(self, p: int, intervals: int) -> None:
        self.p, self.intervals = p, intervals
        knots = np.arange(-3, intervals + 4) / intervals
        self._spline = BSpline(knots, np.eye(intervals + 3), 3)
        centres = np.array(list(itertools.product(knots[2:-2], repeat=p))) - 0.5
        self.size = len(centres)
        self.trend = np.column_stack([np.ones(self.size), centres])
        self.processes = [_square_root(_matern(centres, *each[:2])) for each in _PROCESSES[p]]
        self.log_weights = np.log([weight for *_, weight in _PROCESSES[p]])
        self.bends = self._bends()
        slow = _matern(centres, 2.5, _SLOW_LENGTH[p]) + 4 * centres @ centres.T
        slow -= slow.mean(axis=0)
        slow -= slow.mean(axis=1, keepdims=True)
        self.slow = _square_root(slow)[:, : _SLOW_TERMS[p]]

    def __reduce__(self) -> tuple[Any, ...]:
        return _basis, (self.p, self.intervals)

    def splines(self, c: Floats) -> Floats:
        """(n, K). Beyond the box a function goes straight on."""
        inside = c.T.clip(0, 1)
        axes = self._spline(inside)
        if (inside != c.T).any():
            axes += (c.T - inside)[..., None] * self._spline(inside, nu=1)
        return row_products(axes)

    def _bends(self) -> Floats:
        """The splines nearest to them."""
        axis = np.linspace(0, 1, 4 * self.intervals + 1)
        across = np.array(list(itertools.product(axis - 0.5, repeat=self.p)))
        count = 3 * self.intervals if self.p == 1 else self.intervals + 3
        if self.p == 2:
            angles = np.pi * np.arange(12) / 12
            across = across @ [np.cos(angles), np.sin(angles)]
        places = (np.arange(count) + 0.5) / count - 0.5
        nearest = reduce(np.kron, [np.linalg.pinv(self._spline(axis))] * self.p)
        return nearest @ np.abs(across[:, :, None] - places).reshape(len(across), -1) / 2

    def unresolved(self, coefficients: Floats) -> Floats:
        """The coefficients of the sd of what is too fine for the splines to follow."""
        table = coefficients.reshape((self.intervals + 3,) * self.p)
        nearest = np.arange(-2, self.intervals + 1).clip(0, self.intervals - 2)
        fourth = (np.abs(np.diff(table, 4, axis)).take(nearest, axis) for axis in range(self.p))
        return np.ravel(_MISSED_SHARE * sum(fourth) + RESOLUTION)


def basis_for(p: int, points: int) -> ContextBasis:
    """More points can show finer detail, and pay for the time that it takes."""
    limits, intervals = ([60, 600], [16, 32, 48]) if p == 1 else ([80, 250, 1500], [4, 6, 8, 11])
    return _basis(p, intervals[np.searchsorted(limits, points)])


@cache
def _basis(p: int, intervals: int) -> ContextBasis:
    return ContextBasis(p, intervals)


def row_products(tables: Floats) -> Floats:
    """From (p, n, k), each row's products (n, kᵖ) of one column from every table."""
    count, width = tables.shape[1:]
    return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(count, width**2), tables)


def _matern(points: Floats, smoothness: float, lengths: Any) -> Floats:
    scaled = points / lengths
    distance = cdist(scaled, scaled)
    if np.isinf(smoothness):
        return np.exp(-(distance**2) / 2)
    distance *= np.sqrt(2 * smoothness)
    return (1 + distance + (smoothness > 2) * distance**2 / 3) * np.exp(-distance)


def _square_root(covariance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-12 * values[-1]
    return (vectors[:, kept] * np.sqrt(values[kept]))[:, ::-1]
