"""Two models of η, the mean response less its target on the link scale, in unit coordinates.

    rooted   η = ±v·exp(s(c) + h(v, c)),   v = x − r(c)
    flat     η = a(c)

The first is Joseph's slope model, with a root r and a log slope s that vary along the context.
h(0, c) = 0, and h lets the chord from the root follow another power of the distance beyond each of
a few lengths, on each side: a plateau, a line or a wall. The second is its rival, in which x has no
effect. In both, θ begins with the K spline coefficients of how r or a departs from its trend.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from bayesroot.core._validation import Floats, Ints

from ._basis import ContextBasis

# The lengths of h, and the prior sd of the change of power at each. The last two vary with c.
_LENGTHS = np.tile([0.008, 0.03, 0.1, 0.3], 2)
_POWER_SD = np.tile([0.03, 0.08, 0.2, 0.4], 2)
_VARYING = np.array([2, 3, 6, 7])
_TREND_SD = 0.5
_SLOPE_VARIATION_SD = 1.0
_LARGEST_LOG_CHORD = 40.0


class Sites(NamedTuple):
    """n points, with the functions of their contexts."""

    x: Floats  # (n,)
    splines: Floats  # (n, K)
    slow: Floats  # (n, S)

    @classmethod
    def at(cls, basis: ContextBasis, points: Floats) -> "Sites":
        splines = basis.splines(points[:, 1:])
        return cls(points[:, 0], splines, splines @ basis.slow)


class Surface(ABC):
    """The parameters after the first K are independent and normal a priori, about 0.

    Attributes
    ----------
    sd : Floats
        Their prior sds.
    groups : Ints
        Those with the same number above 0 share a factor on their sd, which is learned.
    conviction : float
        How many parameters' worth of evidence it takes to move that factor from 1.
    """

    basis: ContextBasis
    sd: Floats
    groups: Ints
    conviction: float

    def coefficients(self, theta: Floats) -> Floats:
        """Of r − ½ or of a, with the trend. θ may have further axes."""
        size, terms = self.basis.trend.shape
        return theta[:size] + self.basis.trend @ theta[size : size + terms]

    def pull(self, sites: Sites, leverages: Floats) -> Floats:
        """The gradient (P,) of the posterior's log volume, from the leverages (P, n)."""
        return np.zeros(len(leverages))

    @abstractmethod
    def eta(self, theta: Floats, sites: Sites) -> Floats: ...

    @abstractmethod
    def jacobian(self, theta: Floats, sites: Sites) -> Floats:
        """(n, P)."""


class FlatSurface(Surface):
    conviction = 0.01

    def __init__(self, basis: ContextBasis) -> None:
        self.basis, self.sd, self.groups = basis, np.ones(1 + basis.p), np.arange(1, 2 + basis.p)

    def eta(self, theta: Floats, sites: Sites) -> Floats:
        return sites.splines @ self.coefficients(theta)

    def jacobian(self, theta: Floats, sites: Sites) -> Floats:
        return np.hstack([sites.splines, sites.splines @ self.basis.trend])


class RootedSurface(Surface):
    """`direction` is 1 if η rises with x, and else −1. s has the prior mean and sd `log_slope`."""

    conviction = 2.0

    def __init__(self, basis: ContextBasis, direction: int, log_slope: tuple[float, float]) -> None:
        self.basis, self.direction, self._usual_log_slope = basis, direction, log_slope[0]
        self._varying_terms = 1 + 2 * basis.p
        blocks: list[tuple[Floats, Any]] = [
            (np.full(1 + basis.p, _TREND_SD), 7),
            (np.array([log_slope[1]]), 0),
            (np.full(basis.slow.shape[1], _SLOPE_VARIATION_SD), 1),
            (_POWER_SD, np.tile([2, 3, 4, 5], 2)),
            (np.tile(_POWER_SD[_VARYING] / 2, self._varying_terms), 6),
        ]
        self.sd = np.concatenate([sd for sd, _ in blocks])
        self.groups = np.concatenate([np.broadcast_to(group, len(sd)) for sd, group in blocks])
        ends = basis.size + np.cumsum([len(sd) for sd, _ in blocks])
        self._level, self._slow, self._powers, self._varying = map(slice, ends, ends[1:])

    def start(self, root: Floats, log_slope: float) -> Floats:
        """θ for a straight response, from the coefficients (K,) of r − ½."""
        trend = np.linalg.lstsq(self.basis.trend, root)[0]
        theta = np.zeros(self.basis.size + len(self.sd))
        theta[: self._level.start] = np.append(root - self.basis.trend @ trend, trend)
        theta[self._level] = log_slope - self._usual_log_slope
        return theta

    def root(self, theta: Floats, splines: Floats) -> Floats:
        return 0.5 + splines @ self.coefficients(theta)

    def eta(self, theta: Floats, sites: Sites) -> Floats:
        v, chord, *_ = self._parts(theta, sites)
        return v * chord

    def pull(self, sites: Sites, leverages: Floats) -> Floats:
        """A gentler slope leaves the root more room, so the joint mode alone would be too steep."""
        gradient, of_root = np.zeros(len(leverages)), leverages[: self._level.start].sum(axis=0)
        gradient[self._level], gradient[self._slow] = -of_root.sum(), -of_root @ sites.slow
        return gradient

    def chord(self, theta: Floats, sites: Sites) -> Floats:
        return self._parts(theta, sites)[1]

    def jacobian(self, theta: Floats, sites: Sites) -> Floats:
        v, chord, shapes, powers = self._parts(theta, sites)
        ratio = v[:, None] / _LENGTHS[:4]
        sine = ratio / np.hypot(1, ratio)
        slope = chord * (1 + (np.hstack([sine**2, sine]) * powers).sum(axis=1))
        by_root = -slope[:, None] * sites.splines
        by_chord = (v * chord)[:, None] * self._chord_terms(sites, shapes)
        return np.hstack([by_root, by_root @ self.basis.trend, by_chord])

    def log_chord_jacobian(self, theta: Floats, sites: Sites) -> Floats:
        """(n, P), at a fixed distance from the root."""
        terms = self._chord_terms(sites, self._parts(theta, sites)[2])
        return np.hstack([np.zeros((len(terms), self._level.start)), terms])

    def _chord_terms(self, sites: Sites, shapes: Floats) -> Floats:
        varying = sites.slow[:, : self._varying_terms, None] * shapes[:, None, _VARYING]
        ones = np.ones((len(shapes), 1))
        return np.hstack([ones, sites.slow, shapes, varying.reshape(len(shapes), -1)])

    def _parts(self, theta: Floats, sites: Sites) -> tuple[Floats, Floats, Floats, Floats]:
        """v, the chord's slope, and the terms of h (n, 8) with their coefficients."""
        v = sites.x - self.root(theta, sites.splines)
        ratio = v[:, None] / _LENGTHS[:4]
        shapes = np.hstack([np.log1p(ratio**2) / 2, np.arcsinh(ratio)])
        powers = np.tile(theta[self._powers], (len(v), 1))
        varying = theta[self._varying].reshape(self._varying_terms, -1)
        powers[:, _VARYING] += sites.slow[:, : self._varying_terms] @ varying
        log_chord = self._usual_log_slope + theta[self._level] + sites.slow @ theta[self._slow]
        log_chord += np.einsum("nj,nj->n", shapes, powers)
        chord = np.exp(log_chord.clip(-_LARGEST_LOG_CHORD, _LARGEST_LOG_CHORD))
        return v, self.direction * chord, shapes, powers
