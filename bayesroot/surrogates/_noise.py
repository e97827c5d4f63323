"""How much to trust each group of a continuous response, relative to those at the root.

Two things are allowed for. The noise may grow or shrink smoothly with the distance from the root.
And a group that is clearly away from the root may be wild, or sit where f bends sharply. Near the
root no weight depends on a group's own value, because with skewed noise that would bias the mean.
"""

import numpy as np

from .._validation import Floats
from ._groups import Groups, median, pseudo_residuals

P = dict(thr=4.0, kap=0.25, gam=0.01, het=1)
# Exponents of the variance against the distance, and their log prior: most noise is constant.
_GROWTH = np.linspace(-2, 3, 21)
_GROWTH_LOG_PRIOR = np.where(_GROWTH == 0, 3.0, -(_GROWTH**2) / 4)


def relative_variances(
    groups: Groups, center: float, stated_sd: float | None
) -> tuple[Floats, float]:
    """Each group's noise variance over that at the root, and a rough sd of the latter."""
    y, dof = groups.y, groups.dof + 1
    local = (groups.squares + pseudo_residuals(groups) ** 2) / dof
    distance = np.abs(groups.u - center)
    order = np.argsort(distance)
    enough = np.searchsorted(np.cumsum(dof[order]), max(dof.sum() / 2, 4.0))
    near = order[: enough + 1]
    level = _running_median(y)
    floor = 1e-14 * median(y[near] ** 2) + 1e-200

    # The three largest are set aside at first: one wild value spoils three pseudo-residuals.
    calm = near[np.argsort(local[near])[: max(len(near) - 3, (len(near) + 1) // 2)]]
    calm_variance = local[calm] @ dof[calm] / dof[calm].sum() + floor
    wild = (level[near] ** 2 > 6 * calm_variance) & (local[near] > 100 * calm_variance)
    near = near[~wild]
    variance = stated_sd**2 if stated_sd else local[near] @ dof[near] / dof[near].sum() + floor

    smooth = np.ones(len(y))
    if P["het"] and not stated_sd and dof.sum() >= 20:
        smooth = _smooth_growth(groups.u - center, local / variance, dof)
    away = level**2 * groups.weight > 6 * variance * smooth
    rough = P["kap"] * np.maximum(local / variance - P["thr"] * smooth, 0)
    rough += (P["gam"] * level) ** 2 * groups.weight / variance
    return smooth + away * rough, float(np.sqrt(variance))


def _running_median(y: Floats) -> Floats:
    """Of three neighbours; at each end, the smaller of the last two values."""
    if len(y) < 3:
        return y
    low, high = np.minimum(y[:-2], y[2:]), np.maximum(y[:-2], y[2:])
    return np.concatenate([y[:1], np.minimum(np.maximum(y[1:-1], low), high), y[-1:]])


def _smooth_growth(offset: Floats, local: Floats, dof: Floats) -> Floats:
    """Fit log variance = constant + growth·t, with one growth for each side, by posterior mean."""
    cumulative = np.cumsum(dof)
    quartiles = offset[np.searchsorted(cumulative, cumulative[-1] * np.array([0.25, 0.75]))]
    t = np.arcsinh(np.abs(offset) / (np.abs(quartiles).max() + 1e-300))
    # Pseudo-residuals overlap, so each is worth about half a degree of freedom.
    dof = np.where(local > 25 * dof**2, 0.0, dof - 0.5)
    terms = np.exp(-np.outer(_GROWTH, t)) * (dof * local)
    left = offset < 0
    squares = (terms @ left)[:, None] + terms @ ~left + 1e-300
    side_terms = [_GROWTH_LOG_PRIOR - _GROWTH * ((dof * t) @ side) / 2 for side in (left, ~left)]
    log_posterior = side_terms[0][:, None] + side_terms[1] - dof.sum() / 2 * np.log(squares)
    posterior = np.exp(log_posterior - log_posterior.max())
    growth = np.array([posterior.sum(axis=1), posterior.sum(axis=0)]) @ _GROWTH / posterior.sum()
    return np.exp(np.where(left, growth[0], growth[1]) * t)
