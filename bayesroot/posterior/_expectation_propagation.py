"""Bayesian generalised linear models by expectation propagation (Minka 2001), many at once.

    η_i = offset + φ_i·β,   β ~ N(0, diag(prior_sd²)),   log likelihood count_i·ℓ(η_i, y_i)

Each likelihood term is replaced by a Gaussian site exp(ν_i·η − τ_i·η²/2), tuned until the site and
the term give η_i the same mean and variance. Laplace's method would not do: a point that always
succeeds has no curvature at the mode, so it would stop ruling anything out.

Shapes: K components, n points, p coefficients, q quadrature nodes.
"""

from collections.abc import Callable

import numpy as np

from bayesroot.core._responses import Linked, information
from bayesroot.core._validation import Floats, Ints

from ._mixture import Mixture, flat_bayes_factor, significant

_NODES = np.linspace(-4.4, 4.4, 12)
_LOG_NODE_WEIGHTS = -(_NODES**2) / 2 - np.log(np.exp(-(_NODES**2) / 2).sum())
_NODE_POWERS = np.column_stack([np.ones_like(_NODES), _NODES, _NODES**2])
_SHARPEST = 1e12
_DAMPING = 0.7
_MOST_SWEEPS = 30
_TOLERANCE = 0.05
# A component this far behind the best in log evidence is not worth further sweeps.
_HOPELESS = 7.0


def propagated_mixture(
    design: Floats,
    y: Floats,
    count: Floats,
    response: Linked,
    offset: float,
    basis: Ints,
    prior_sd: Floats,
    log_prior: Floats,
    rescale: Callable[[Floats, Floats], float] | None = None,
) -> Mixture:
    """Component k uses ``design[basis[k]]`` and ``prior_sd[k]``.

    For a dispersion that is estimated along the way, `rescale` gives a factor for the counts, from
    the mean and the variance of η at each point. It must give exactly 1 once they are right.
    """
    rows = design[basis] * prior_sd[:, None]  # so that the coefficients' prior is N(0, I)
    precision, shift = _first_sites(y, count, response, offset, np.linalg.norm(rows, axis=2))
    alive, is_flat = np.arange(len(basis)), prior_sd[:, 1] == 0
    identity, row_squares = np.eye(design.shape[2]), np.einsum("knp,knp->kn", rows, rows)
    for sweep in range(_MOST_SWEEPS):
        # Past this precision, rounding would swamp the prior in the Gram matrix.
        excess = np.maximum(precision * row_squares / _SHARPEST, 1)
        precision, shift = precision / excess, shift / excess
        gram = (rows.transpose(0, 2, 1) * precision[:, None]) @ rows + identity
        lower = np.linalg.cholesky(gram)
        factor = np.linalg.inv(lower).transpose(0, 2, 1)
        spread = rows @ factor
        white_mean = shift[:, None] @ spread
        mean = (spread @ white_mean.transpose(0, 2, 1))[:, :, 0]
        variance = np.einsum("knp,knp->kn", spread, spread)
        sd = np.sqrt(variance)

        eta = mean[:, :, None] + sd[:, :, None] * _NODES
        log_ratio = count[:, None] * response.log_likelihood(offset + eta, y[:, None])
        log_ratio += _LOG_NODE_WEIGHTS - eta * (shift[:, :, None] - precision[:, :, None] / 2 * eta)
        peak = np.moveaxis(log_ratio, 2, 0).copy().max(axis=0)  # a short last axis is slow
        moments = np.exp(log_ratio - peak[:, :, None]) @ _NODE_POWERS
        mass = moments[:, :, 0]
        move = moments[:, :, 1] / mass
        narrowing = np.maximum(moments[:, :, 2] / mass - move**2, 0.1)

        log_weight = (
            log_prior[alive]
            + (peak + np.log(mass)).sum(axis=1)
            + (white_mean[:, 0] ** 2).sum(axis=1) / 2
            - np.log(lower.diagonal(axis1=1, axis2=2)).sum(axis=1)
        )
        weight = np.exp(log_weight - log_weight.max())
        weight /= weight.sum()
        growth = 1.0
        if rescale is not None and sweep < _MOST_SWEEPS // 2:
            growth = rescale(weight @ (mean + sd * move), weight @ variance)
        if growth == 1 and weight @ np.abs(move).max(axis=1) < _TOLERANCE:
            break
        if sweep == _MOST_SWEEPS - 1:
            break
        # Sites keep a precision of at least 0, so that the Gram matrix stays positive definite.
        gain = np.maximum((1 / narrowing - 1) / variance, -precision)
        step = _DAMPING / (1 + sweep / 10)
        precision = precision + step * gain
        shift = shift + step * (gain * (mean + sd * move) + move / sd)
        if growth != 1:
            count, precision, shift = count * growth, precision * growth, shift * growth
        if sweep >= 1 and 0.6 < growth < 1.6:
            hopeful = log_weight >= log_weight.max() - _HOPELESS * (1 + (sweep == 1))
            hopeful |= is_flat[alive]
            alive, rows, row_squares = alive[hopeful], rows[hopeful], row_squares[hopeful]
            precision, shift = precision[hopeful], shift[hopeful]

    all_log_weights = np.full(len(basis), -np.inf)
    all_log_weights[alive] = log_weight
    flat = flat_bayes_factor(all_log_weights, log_prior, is_flat)
    keep, posterior = significant(log_weight)
    alive = alive[keep]
    factor = factor[keep] * prior_sd[alive][:, :, None]
    coefficients = (factor @ white_mean[keep].transpose(0, 2, 1))[:, :, 0]
    return Mixture(posterior, basis[alive], coefficients, factor, np.ones(len(keep)), flat)


def _first_sites(
    y: Floats, count: Floats, response: Linked, offset: float, prior_sd: Floats
) -> tuple[Floats, Floats]:
    """Start at the empirical link values; an infinite one is put half a prior sd to its side."""
    floor, ceiling = response.limits
    margin = min(ceiling - floor, 1.0) * 0.4 / (count + 1)
    inner = np.clip(y, floor + margin, ceiling - margin)
    eta = response.to_link(inner)
    variance = 1 / (count * information(response, eta))
    side = (y >= ceiling).astype(float) - (y <= floor)
    precision = 1 / (variance + (side * prior_sd) ** 2)
    return precision, precision * (eta - offset + 0.5 * side * prior_sd)
