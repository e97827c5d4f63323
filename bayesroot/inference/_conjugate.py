"""Bayesian linear regression with unknown noise, exactly, over a grid of signal-to-noise ratios.

    y_i ~ N(a + φ_i·β, σ²/w_i),   β ~ N(0, r²σ²·I),   p(a, σ) ∝ 1/σ,   r on a grid

With the intercept centred away and ΦᵀWΦ = V diag(λ) Vᵀ, z = VᵀΦᵀWy, the evidence for r is

    −½ Σ log(1 + r²λ) − (ν/2) log(yᵀWy + S − Σ r²z²/(1 + r²λ))

where S is a sum of squares of pure error, whose degrees of freedom are counted in ν. So one
eigendecomposition per basis serves every r.
"""

import numpy as np

from .._validation import Floats
from ._mixture import Mixture, flat_bayes_factor, significant


def conjugate_mixture(
    design: Floats,
    y: Floats,
    weight: Floats,
    pure_error: tuple[float, float],
    ratios: Floats,
    log_prior: Floats,
) -> Mixture:
    """`pure_error` is S and its degrees of freedom; `log_prior` has shape (bases, ratios)."""
    total = weight.sum()
    column_means, y_mean = weight @ design[:, :, 1:] / total, weight @ y / total
    root_weight = np.sqrt(weight)
    centred = (design[:, :, 1:] - column_means[:, None]) * root_weight[:, None]
    response = (y - y_mean) * root_weight
    eigenvalues, vectors = np.linalg.eigh(centred.transpose(0, 2, 1) @ centred)
    # Directions that rounding alone tells from zero are ones about which the data say nothing.
    seen = eigenvalues > 1e-14 * eigenvalues[:, -1:]
    z = ((response @ centred)[:, None] @ vectors)[:, 0] * seen

    inflation = 1 + ratios[:, None] ** 2 * (eigenvalues * seen)[:, None]
    shrinkage = ratios[:, None] ** 2 / inflation
    squares = response @ response + pure_error[0]
    residual = squares - (shrinkage @ (z * z)[:, :, None])[:, :, 0]
    residual = np.maximum(residual, 1e-13 * squares + 1e-24 * total)
    dof = len(y) - 1 + pure_error[1]
    log_evidence = -0.5 * (np.log(inflation).sum(axis=2) + dof * np.log(residual))

    log_weight = (log_evidence + log_prior).ravel()
    keep, posterior = significant(log_weight)
    basis, ratio = np.divmod(keep, len(ratios))
    noise_sd = np.sqrt(residual[basis, ratio] / dof)
    shrinkage, vectors, column_means = shrinkage[basis, ratio], vectors[basis], column_means[basis]
    p = design.shape[2]
    factor = np.zeros((len(keep), p, p))
    factor[:, 1:, 1:] = vectors * np.sqrt(shrinkage)[:, None]
    factor[:, :1] = -column_means[:, None] @ factor[:, 1:]
    mean = (factor[:, :, 1:] @ (np.sqrt(shrinkage) * z[basis])[:, :, None])[:, :, 0]
    mean[:, 0] += y_mean
    factor[:, 0, 0] = total**-0.5
    factor *= noise_sd[:, None, None]
    flat = flat_bayes_factor(log_weight, log_prior.ravel(), np.tile(ratios == 0, len(design)))
    return Mixture(posterior, basis, mean, factor, noise_sd, flat, dof)
