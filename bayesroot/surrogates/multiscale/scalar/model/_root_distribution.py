"""From a fitted curve to Fieller's distribution for its root, without sampling."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesroot.core._validation import Floats
from bayesroot.roots._crossings import fieller_envelope, nearest_crossing, sign_changes
from bayesroot.roots._placing import first_maximum

from ._fit import ChordFit

_COARSE = np.linspace(0, 1, 32)
_FINE = np.linspace(0, 1, 40)
_DENSE = np.linspace(0, 1, 8 * 39 + 1)
_STEEP_GAP = 10.0  # the rise across a gap, in standard errors, beyond which its zero is polished


class RootDistribution(NamedTuple):
    """All in unit coordinates."""

    grid: Floats
    cdf: Floats  # given that the root lies within the grid
    direction: int
    tail_below: float  # the probability that f keeps its sign all the way to the lower end
    tail_above: float
    nearest: float  # where the mean curve crosses zero or, failing that, comes closest
    likeliest: float  # where f is most likely to change sign
    crossing_probability: float  # that it does so there; 1 if the mean curve crosses zero
    spread: float  # the sd of f there, over its slope

    def quantiles(self, *q: float) -> Floats:
        return np.interp(q, self.cdf, self.grid)

    @property
    def tail(self) -> float:
        """The larger of the two probabilities that the root lies beyond an end."""
        return max(self.tail_below, self.tail_above)


def root_distribution(
    fit: ChordFit, direction: int | None, span: tuple[float, float] | None = None
) -> RootDistribution:
    """Of the crossing nearest to the fit's center, in the given direction if there is one."""
    low, high = span or fit.span
    u = _stretched(_COARSE, low, high, fit.center, 0.003 * fit.radius)
    design = fit.design(u)
    mean = fit.mixture.mean_at(design)
    if (changes := sign_changes(mean)).any():
        increasing = direction > 0 if direction and direction in changes.tolist() else None
        (nearest,), (slope,), (i,) = nearest_crossing(u, mean[None], fit.center, increasing)
        direction = int(changes[i])
        if abs(mean[i + 1] - mean[i]) > _STEEP_GAP * fit.level_error:
            nearest, spread = _polish(fit, u[i : i + 2], nearest, slope)
        else:
            spread = fit.mixture.moments(design[:, i : i + 2])[1].min() / abs(slope)
        likeliest, probability = nearest, 1.0
    else:
        u = np.union1d(u, low + (high - low) * _COARSE[1:-1])
        mean, sd = fit.moments(u)
        flip = np.abs(fit.probability_positive(u) - (mean > 0))
        likeliest, probability = u[first_maximum(flip)], flip.max()
        i = first_maximum(-np.abs(mean))
        nearest, spread = u[i], sd[i] / (np.ptp(mean) / (high - low) + sd[i])
        direction = 1 if (mean[i] > 0) == (2 * nearest < low + high) else -1

    spread = min(max(spread, 1e-13), fit.radius / 10)
    u = _stretched(_FINE, low, high, nearest, spread)
    u[np.abs(u - nearest)[1:-1].argmin() + 1] = min(max(nearest, u[0]), u[-1])
    u.sort()
    z = direction * special.ndtri(fit.probability_positive(u).clip(1e-14, 1 - 1e-14))
    z = fieller_envelope(z, min(int(u.searchsorted(nearest)), len(u) - 1))
    grid, cdf = np.interp(_DENSE, _FINE, u), special.ndtr(np.interp(_DENSE, _FINE, z))

    below, above = float(cdf[0]), float(1 - cdf[-1])
    cdf = np.minimum((cdf - below + 1e-12 * (grid - low)) / (1 - below - above + 1e-12), 1)
    return RootDistribution(
        grid,
        cdf,
        direction,
        below,
        above,
        float(nearest),
        float(likeliest),
        float(probability),
        spread,
    )


def _polish(fit: ChordFit, gap: Floats, zero: float, slope: float) -> tuple[float, float]:
    """The mean curve's zero in a gap, and its sd.

    With little noise, a straight line across the gap misses the zero by many sds.
    """
    while True:
        (miss,), (sd,) = fit.moments(np.array([zero]))
        spread = sd / abs(slope)
        if abs(miss) < sd or gap[1] - gap[0] < 1e-13:
            return zero, spread
        u = gap[0] + (gap[1] - gap[0]) * _COARSE
        (closer,), (slope,), (i,) = nearest_crossing(u, fit.moments(u)[0][None], zero)
        if np.isnan(closer):  # rounding has moved it onto an end
            return zero, spread
        zero, gap = closer, u[i : i + 2]


def _stretched(steps: Floats, low: float, high: float, center: float, scale: float) -> Floats:
    """A grid from low to high that is even within `scale` of the center, and geometric beyond."""
    first, last = np.arcsinh((low - center) / scale), np.arcsinh((high - center) / scale)
    grid = center + scale * np.sinh(first + (last - first) * steps)
    grid[0], grid[-1] = low, high
    return grid
