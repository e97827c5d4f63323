"""Average a linear model over how rough the curve is, and over where it may bend sharply.

The log likelihood is bᵀθ − θᵀHθ/2. The first K parameters follow one of the basis's processes, at
one of A amplitudes, and perhaps with one of M bends. One eigendecomposition serves all amplitudes
of a process, and a bend is an update of rank one, so all the cases are weighed by exact evidence.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayesroot.core._validation import Floats

from ._basis import ContextBasis

# In widths of the bounds. A priori they are log-normal. Level and tilt take up most of a process.
AMPLITUDES = np.geomspace(0.002, 2, 10)
_PRIOR = np.exp(-(np.log(AMPLITUDES / 0.35) ** 2) / (2 * 1.2**2))
# The chance that the curve is all but straight, as a power law is on log scales.
_STRAIGHT_PROBABILITY, _STRAIGHT_AMPLITUDE = 0.12, 0.004
_PRIOR *= (1 - _STRAIGHT_PROBABILITY) / _PRIOR.sum()
_PRIOR[np.abs(AMPLITUDES - _STRAIGHT_AMPLITUDE).argmin()] += _STRAIGHT_PROBABILITY
_LOG_PRIOR = np.log(_PRIOR)
BEND_PROBABILITY, BEND_SD = 0.25, 0.8
_SAMPLE = 300


class Average(NamedTuple):
    mean: Floats  # (P,)
    covariance: Floats  # (P, P), with the spread between the cases
    log_evidence: float
    prior: Floats  # (K, K) the cases' prior covariances, averaged by their posterior weights


class _Cases(NamedTuple):
    """Those of one process, in the R directions that the data inform independently."""

    directions: Floats  # (K, R)
    variance: Floats  # (A, R) along them, without a bend
    score: Floats  # (R,)
    overlap: Floats  # (R, M) of each with each bend
    bend: Floats  # (A, M) the mean size of the bend
    bend_variance: Floats  # (A, M)
    log_weight: Floats  # (A, 1 + M); the first has no bend


def whitening(matrix: Floats) -> Floats:
    """The inverse of the Cholesky factor. The diagonal is raised by the size of its rounding."""
    raised = matrix + np.diag(1e-15 * len(matrix) * np.diag(matrix))
    return np.asarray(linalg.lapack.dtrtri(np.linalg.cholesky(raised), lower=True)[0])


def average(basis: ContextBasis, hessian: Floats, b: Floats, sd: Floats) -> Average:
    """`sd` is the prior's, of the parameters after the first K. Those are integrated out first."""
    size = basis.size
    inner = hessian[size:, size:] + np.diag(sd**-2)
    whiten = whitening(inner)
    cross, score = whiten @ hessian[size:, :size], whiten @ b[size:]
    log_evidence = score @ score / 2 + np.log(np.diag(whiten) / sd).sum()
    cases = _weigh(basis, hessian[:size, :size] - cross.T @ cross, b[:size] - cross.T @ score)

    log_weights = np.array([each.log_weight for each in cases])
    weights = np.exp(log_weights - log_weights.max())
    log_evidence += log_weights.max() + np.log(weights.sum())
    mean, covariance, prior = _moments(basis, cases, weights / weights.sum())

    lift = np.vstack([np.eye(size), -whiten.T @ cross])
    mean, covariance = lift @ mean, lift @ covariance @ lift.T
    mean[size:] += whiten.T @ score
    covariance[size:, size:] += whiten.T @ whiten
    return Average(mean, covariance, float(log_evidence), prior)


def _weigh(basis: ContextBasis, hessian: Floats, b: Floats) -> list[_Cases]:
    bent = hessian @ basis.bends
    bend_information, bend_score = (basis.bends * bent).sum(axis=0), b @ basis.bends
    squares, count = AMPLITUDES[:, None] ** 2, basis.bends.shape[1]
    bend_prior = np.log(np.append(1 - BEND_PROBABILITY, np.full(count, BEND_PROBABILITY / count)))
    cases = []
    for process, log_weight in zip(basis.processes, basis.log_weights, strict=True):
        values, vectors = np.linalg.eigh(process.T @ hessian @ process)
        gain = squares * np.maximum(values, 0)
        directions, variance = process @ vectors, squares / (1 + gain)
        score, overlap = b @ directions, directions.T @ bent
        smooth = (variance @ score**2 - np.log1p(gain).sum(axis=1)) / 2 + _LOG_PRIOR + log_weight
        precision = np.maximum(bend_information - variance @ overlap**2, 0) + BEND_SD**-2
        bend = (bend_score - variance * score @ overlap) / precision
        added = (bend**2 * precision - np.log(precision * BEND_SD**2)) / 2
        weight = smooth[:, None] + np.hstack([0 * squares, added]) + bend_prior
        cases.append(_Cases(directions, variance, score, overlap, bend, 1 / precision, weight))
    return cases


def _moments(
    basis: ContextBasis, cases: list[_Cases], weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """The mixture's mean and covariance, and its averaged prior, from weights (J, A, 1 + M).

    They are those of an evenly spaced sample of the cases, of which there are thousands.
    """
    picks = np.searchsorted(np.cumsum(weights), (np.arange(_SAMPLE) + 0.5) / _SAMPLE)
    picks, counts = np.unique(picks, return_counts=True)
    process, amplitude, bend = np.unravel_index(picks, weights.shape)
    covariance, prior = np.zeros((2, basis.size, basis.size))
    means, shares = np.zeros((basis.size, len(picks))), counts / _SAMPLE
    for index in np.unique(process):
        each, own = cases[index], process == index
        a, m, share, is_bent = amplitude[own], bend[own] - 1, shares[own], bend[own] > 0
        size, size_variance = each.bend[a, m] * is_bent, each.bend_variance[a, m] * is_bent
        directions, variance, bends = each.directions, each.variance[a].T, basis.bends[:, m]
        left = bends - directions @ (variance * each.overlap[:, m])  # that no process makes up for
        means[:, own] = directions @ (variance * each.score[:, None]) + left * size
        covariance += directions * (variance @ share) @ directions.T
        covariance += left * (share * size_variance) @ left.T
        prior += share @ AMPLITUDES[a] ** 2 * directions @ directions.T
        prior += bends * (share * (size**2 + size_variance)) @ bends.T
    mean = means @ shares
    means -= mean[:, None]
    return mean, covariance + means * shares @ means.T, prior
