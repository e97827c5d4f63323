"""Bayesian linear regression with unknown noise, exactly, over a grid of signal-to-noise ratios.

    y_i ~ N(a + φ_i·β, σ²/w_i),   β ~ N(0, r²σ²·I),   p(a, σ) ∝ 1/σ,   r on a grid

With the intercept centred away and √W·Φ = U diag(s) Vᵀ, z = Uᵀ√W·y, the evidence for r is

    −½ Σ log(1 + r²s²) − (ν/2) log(‖√W·y − Uz‖² + S + Σ z²/(1 + r²s²))

where S is a sum of squares of pure error, whose degrees of freedom are counted in ν. So one
singular value decomposition per basis serves every r, and no sum cancels however small the noise.
"""

import numpy as np

from bayesroot.core._validation import Floats
from bayesroot.posterior._mixture import Mixture, flat_bayes_factor, significant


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
    columns = design[:, :, 1:]
    column_means, y_mean = weight @ columns / total, weight @ y / total
    root_weight = np.sqrt(weight)
    centred = (columns - column_means[:, None]) * root_weight[:, None]
    response = (y - y_mean) * root_weight
    if (lacking := centred.shape[2] - len(y)) > 0:  # rows of zeros give V all of its columns
        centred = np.concatenate(
            [centred, np.zeros((len(design), lacking, centred.shape[2]))], axis=1
        )
        response = np.concatenate([response, np.zeros(lacking)])
    left, singular, right = np.linalg.svd(centred, full_matrices=False)
    z = response @ left
    unexplained = ((response - (left @ z[:, :, None])[:, :, 0]) ** 2).sum(axis=1) + pure_error[0]

    inflation = 1 + (ratios[:, None] * singular[:, None]) ** 2
    residual = unexplained[:, None] + ((z * z)[:, None] / inflation).sum(axis=2) + 1e-24 * total
    dof = len(y) - 1 + pure_error[1]
    log_evidence = -0.5 * (np.log(inflation).sum(axis=2) + dof * np.log(residual))

    log_weight = (log_evidence + log_prior).ravel()
    keep, posterior = significant(log_weight)
    basis, ratio = np.divmod(keep, len(ratios))
    noise_sd = np.sqrt(residual[basis, ratio] / dof)
    scales = np.sqrt(ratios[ratio, None] ** 2 / inflation[basis, ratio])
    p = design.shape[2]
    factor = np.zeros((len(keep), p, p))
    factor[:, 1:, 1:] = right[basis].transpose(0, 2, 1) * scales[:, None]
    factor[:, :1] = -column_means[basis, None] @ factor[:, 1:]
    mean = (factor[:, :, 1:] @ (scales * (singular * z)[basis])[:, :, None])[:, :, 0]
    mean[:, 0] += y_mean
    factor[:, 0, 0] = total**-0.5
    factor *= noise_sd[:, None, None]
    is_flat = np.concatenate([ratios == 0] * len(design))
    flat = flat_bayes_factor(log_weight, log_prior.ravel(), is_flat)
    return Mixture(posterior, basis, mean, factor, noise_sd, flat, dof)
