"""The root's distribution function, density and draws.

All come from `Belief.quantile`, so they agree with the intervals of any method.
"""

import zlib
from typing import Any

import numpy as np
from scipy import special

from bayesroot.core._belief import Belief, EllipticalBelief, Unplaced
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats

from .._settings import read_seed

# Probabilities are handled as normal scores, which resolve both tails.
_FARTHEST_SCORE = 8.0
_HALVINGS = 44
_SCORE_STEP = 1e-4


def require_distribution(belief: Belief, message: str) -> None:
    if isinstance(belief, Unplaced) or belief.verdict == "no_root":
        raise ValueError(f"The root has no distribution here. {message}")
    belief.quantile(0.5)  # a method without an interval says why


def cdf(belief: Belief, x: Floats) -> Floats:
    """Each coordinate's P(root ≤ x), for points x (k, d)."""
    score = _score(belief, x)
    chance = np.where(np.abs(score) < _FARTHEST_SCORE - 1e-9, special.ndtr(score), score > 0)
    return np.where(np.isnan(x), np.nan, chance)


def pdf(belief: Belief, x: Floats) -> Floats:
    """Probability that sits on one value, such as a bound, has no part in it."""
    score = _score(belief, x)
    # Far in the upper tail, floats need a longer step to tell two probabilities apart.
    step = np.maximum(_SCORE_STEP, 1e-13 / special.ndtr(-score)).clip(max=0.1)
    below, above = special.ndtr(score - step), special.ndtr(score + step)
    low, high = belief.quantile(below), belief.quantile(above)
    inside = (low <= x) & (x <= high) & (low < high) & (np.abs(score) < _FARTHEST_SCORE - 1e-9)
    with np.errstate(all="ignore"):
        return np.where(np.isnan(x), np.nan, np.where(inside, (above - below) / (high - low), 0.0))


def _score(belief: Belief, x: Floats) -> Floats:
    """The largest normal score whose quantile is at most x, by bisection."""
    score = np.zeros(x.shape)
    for step in _FARTHEST_SCORE / 2.0 ** np.arange(1, _HALVINGS + 1):
        score += np.where(belief.quantile(special.ndtr(score)) <= x, step, -step)
    return score


def sample(belief: Belief, count: int, rng: np.random.Generator) -> Floats:
    """Draws (count, d)."""
    if (dim := len(belief.root)) == 1:
        return belief.quantile(rng.uniform(1e-16, 1, (count, 1)))
    if not isinstance(belief, EllipticalBelief):
        raise ValueError(
            "This method gives each unknown an interval, but no joint distribution. Use "
            "result.interval(), or the default method."
        )
    sd = np.sqrt(np.maximum(np.diag(belief.covariance), np.finfo(float).tiny))
    correlation = belief.covariance / sd / sd[:, None]
    errors = rng.multivariate_normal(np.zeros(dim), correlation, count, check_valid="ignore")
    if np.isfinite(belief.dof):
        errors /= np.sqrt(rng.chisquare(belief.dof, (count, 1)) / belief.dof)
    return belief.quantile(special.stdtr(belief.dof, errors))


def generator_for(seed: Any, data: Observations) -> np.random.Generator:
    """The data are mixed into a seed. Otherwise one seed would give two groups the same errors,
    which would cancel in their ratio."""
    if isinstance(seed, np.random.Generator):
        return seed
    return np.random.default_rng([read_seed(seed), zlib.crc32(data.x.tobytes() + data.y.tobytes())])
