"""K Bayesian regressions at once: η = design @ w, where w is standard normal or, in places, flat.

Shapes: design (K, k, p); `proper` (p,) is 1 for a standard normal coefficient and 0 for a flat one.
"""

from typing import NamedTuple

import numpy as np

from .._validation import Floats
from ._family import Outcomes

_ITERATIONS = 50


class Regression(NamedTuple):
    """The posterior w = mean + factor @ z, for standard normal z."""

    mean: Floats  # (K, p)
    factor: Floats  # (K, p, p) upper triangular
    misfit: Floats  # (K,) the weighted squares of the residuals, plus those of the proper w

    @property
    def log_volume(self) -> Floats:
        return np.asarray(np.log(np.abs(self.factor.diagonal(axis1=1, axis2=2))).sum(axis=1))


def regress(design: Floats, proper: Floats, y: Floats, precision: Floats) -> Regression:
    """For normal observations (k,) or (K, k). By QR, because precise data square the condition."""
    count, rows, terms = design.shape
    table = np.zeros((count, rows + terms + 1, terms + 1))
    table[:, :rows, :-1], table[:, :rows, -1] = design, y
    table[:, :rows] *= np.sqrt(precision)[..., None]
    table[:, rows:-1, :-1] = np.diag(proper)
    upper = np.linalg.qr(table, mode="r")
    factor = np.linalg.inv(upper[:, :-1, :-1])
    return Regression((factor @ upper[:, :-1, -1:])[..., 0], factor, upper[:, -1, -1] ** 2)


def laplace(design: Floats, proper: Floats, outcomes: Outcomes) -> Regression:
    """The normal approximation at the mode, by damped Fisher scoring. `misfit` is the deviance."""

    def deviance(w: Floats) -> Floats:
        eta = (design @ w[..., None])[..., 0]
        return np.asarray(w**2 @ proper - 2 * outcomes.log_likelihood(eta).sum(axis=-1))

    w = np.zeros((len(design), len(proper)))
    best = deviance(w)
    for _ in range(_ITERATIONS):
        eta = (design @ w[..., None])[..., 0]
        values, precision = outcomes.as_normal(eta)
        # Beyond the range that `as_normal` resolves, a row only has to stay where it is.
        fit = regress(design, proper, np.where(precision > 1e-3, values, eta), precision)
        trials = w + 0.4 ** np.arange(12)[:, None, None] * (fit.mean - w)
        trials = np.concatenate([trials, w[None]])
        deviances, before = deviance(trials), best
        w, best = trials[deviances.argmin(axis=0), np.arange(len(w))], deviances.min(axis=0)
        if (before - best).max() < 1e-3:
            break
    return Regression(w, fit.factor, best)
