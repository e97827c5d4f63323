"""The curves that the default model is made of.

f is the response minus its target, on the link scale. The slope of its chord drifts with the log of
the distance v from the center. With a length h,

    f(v) = a + v·exp(p·w + q·log cosh w)·(b + ε(w)),   w = asinh(v/h)

where ε is a Gaussian process pinned to ε(0) = 0. So b is the slope at the center. Beyond h the
chord follows a power of the distance, which (p, q) set for each side: a plateau, a line or a wall.
ε is a sum of Gaussian bumps, which makes f linear in its coefficients.
"""

from typing import NamedTuple

import numpy as np

from bayesroot.core._validation import Floats

_BUMPS = np.linspace(-6, 6, 11)[:, None, None]
_BUMP_DECAY = -1 / (2 * 1.3**2)
_BUMPS_AT_ZERO = np.exp(_BUMP_DECAY * _BUMPS**2)
# The trend is fitted to groups that stand this far out of the noise, as a squared z score.
CLEAR_SIGNAL = 6.0
_TREND_SCATTER = 0.1  # the variance of a log chord about the trend
_TREND_PRECISION = 3.0  # of the prior on p and q
_TREND_RIDGE = _TREND_PRECISION * np.eye(2)
_TO_SIDES = np.array([[1.0, -1.0], [1.0, 1.0]])
_LOWEST_POWER, _HIGHEST_POWER = -1.0, 4.0


class ChordBasis(NamedTuple):
    """H sets of curves."""

    lengths: Floats  # (H,) h
    trends: Floats  # (H, 2) p and q
    roughness: Floats  # (H,) the prior sd of ε's coefficients over that of b

    def __call__(self, v: Floats) -> Floats:
        """The columns that a, b and the bumps' coefficients multiply: (H, points, 13)."""
        ratio = v / self.lengths[:, None]
        w = np.arcsinh(ratio)
        trend = v * np.exp(self.trends[:, :1] * w + self.trends[:, 1:] / 2 * np.log1p(ratio**2))
        design = np.empty((2 + len(_BUMPS), *w.shape))
        design[0], design[1] = 1, trend
        bumps = np.subtract(w, _BUMPS, out=design[2:])
        bumps *= _BUMP_DECAY * bumps
        np.exp(bumps, out=bumps)
        bumps -= _BUMPS_AT_ZERO
        bumps *= trend * self.roughness[:, None]
        return np.ascontiguousarray(design.transpose(1, 2, 0))


def fit_trends(lengths: Floats, v: Floats, y: Floats, signal: Floats) -> tuple[Floats, Floats]:
    """For each length, (p, q) by ridge regression of the log chords, and their log prior."""
    side = np.sign(v * y) * (signal > CLEAR_SIGNAL)
    usable = side * (side @ (1 / (np.abs(v) + 1e-3))) > 0  # not those beyond another root
    if np.count_nonzero(usable) < 2:
        return np.zeros((len(lengths), 2)), np.zeros(len(lengths))
    v = v[usable]
    weight = 1 / (_TREND_SCATTER + 1 / signal[usable])
    w = np.arcsinh(v / lengths[:, None])
    columns = np.empty((len(lengths), 2, len(v)))
    columns[:, 0], columns[:, 1] = w, np.log(np.cosh(w))
    columns -= (columns @ weight / weight.sum())[:, :, None]
    gram = (columns * weight) @ columns.transpose(0, 2, 1) + _TREND_RIDGE
    moments = columns @ (weight * np.log(np.abs(y[usable] / v)))
    trends = np.linalg.solve(gram, moments[:, :, None])[:, :, 0]
    # A side without data must not be made a wall.
    highest = [_HIGHEST_POWER if seen else 0.3 for seen in (v[-1] > 0, v[0] < 0)]
    powers = np.minimum(np.maximum(trends @ _TO_SIDES, _LOWEST_POWER), highest)
    # A steep rise of length h lies at the center only because the center was chosen from the data.
    # A priori it had a chance of about h to be there, so it is penalised by that much.
    steepness = np.maximum(-(powers[:, 0] + powers[:, 1]) / 2, 0) * np.log1p(1 / lengths)
    log_prior = -_TREND_PRECISION / 2 * (trends**2).sum(axis=1) - steepness / 2
    return powers @ _TO_SIDES.T / 2, log_prior
