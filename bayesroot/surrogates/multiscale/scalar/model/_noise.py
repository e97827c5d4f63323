"""How much to trust each group of a continuous response, relative to those at the root.

Two things are allowed for. The noise may grow or shrink smoothly with the distance from the root.
And a group that is clearly away from the root may be an outlier, or sit where f bends sharply. Near
the root no weight depends on a group's own value, because with skewed noise that biases the mean.
A spike anywhere shows that the noise has rare large values, so it counts in the root's variance.
"""

from typing import NamedTuple

import numpy as np

from bayesroot.core._validation import Bools, Floats
from bayesroot.roots._pooling import upper_median

from ._groups import Groups, pseudo_residuals, running_median

# Exponents of the variance against the distance, and their log prior: most noise is constant.
_GROWTH = np.linspace(-2, 3, 21)
_GROWTH_LOG_PRIOR = np.where(_GROWTH == 0, 3.0, -(_GROWTH**2) / 4)
_FEWEST_FOR_GROWTH = 20
# Squared z scores: of a mean that is away from the root, of a group that is off the line through
# its neighbours, and of an outlier.
_AWAY, _ROUGH, _OUTLYING = 6.0, 4.0, 100.0
# The share of a rough group's squared pseudo-residual that counts as its variance.
_ROUGH_SHARE = 0.1
# Between neighbours, a curve may be this many times steeper than its chord from the root.
_BEND = 3.0


class Noise(NamedTuple):
    relative_variance: Floats  # (G,) of one replicate, over that at the root
    rough_sd: float  # of one replicate at the root, found without a fit
    signal: Floats  # (G,) the squared z score of each group; 0 for an outlier
    near_root: Bools  # (G,) whether the mean is within the noise of the target
    spikes: Floats  # (rows,) how far each rare large value stands out; 0 for the others


def assess_noise(groups: Groups, rows: Groups, center: float, stated_sd: float | None) -> Noise:
    y, dof = groups.y, groups.dof + 1
    local = (groups.squares + pseudo_residuals(groups) ** 2) / dof
    offset, y_squared = groups.u - center, y**2
    order = np.abs(offset).argsort()
    cumulative = dof[order].cumsum()
    near = order[: cumulative.searchsorted(max(cumulative[-1] / 2, 4.0)) + 1]
    level = own_level = running_median(y) ** 2
    # Off the target, a curve stays off it further out. A few large values side by side do not.
    outward = np.arange(len(y)) + np.where(groups.u > center, 2, -2)
    level = np.minimum(level, level.take(outward, mode="clip"))
    floor = 1e-14 * upper_median(y_squared[near]) + 1e-200

    # The three largest are set aside at first: one outlier spoils three pseudo-residuals.
    trimmed = near[local[near].argsort()[: max(len(near) - 3, (len(near) + 1) // 2)]]
    trimmed_variance = local[trimmed] @ dof[trimmed] / dof[trimmed].sum() + floor
    # With very skewed noise the typical value is off the target even at the root. So a group is
    # away from the root only if it is further off than those nearest to it.
    at_root = upper_median(level[near[: 1 + len(near) // 4]])
    outlying = (level[near] > _AWAY * max(trimmed_variance, at_root)) & (
        local[near] > _OUTLYING * trimmed_variance
    )
    near = near[~outlying]
    variance = stated_sd**2 if stated_sd else local[near] @ dof[near] / dof[near].sum() + floor

    smooth = np.ones(len(y))
    if not stated_sd and cumulative[-1] >= _FEWEST_FOR_GROWTH:
        # Heavy tails make each variance say less about a trend than it would for normal noise.
        scatter = (dof[near] * (local[near] / variance - 1) ** 2).sum() / len(near)
        smooth = _smooth_growth(offset, local / variance, dof, 3 / max(scatter, 3))
    spikes = np.zeros(len(rows.u))
    if not stated_sd:
        # A spike is measured against the noise where it lies, and scaled down to that at the root.
        growth = np.maximum(np.interp(rows.u, groups.u, smooth), 1)
        spikes = _find_spikes(rows, center, trimmed_variance * growth) / np.sqrt(growth)
    if (with_spikes := rows.weight @ spikes**2 / len(spikes)) > variance:
        smooth, variance = np.maximum(smooth * variance / with_spikes, 1), with_spikes
    to_z = groups.weight / variance
    rough = _ROUGH_SHARE * np.maximum(local / variance - _ROUGH * smooth, 0)
    # An outlier must lose nearly all of its weight, however large it is.
    outlier = y_squared > _OUTLYING * own_level
    rough += outlier * y_squared * to_z
    away = level * to_z > _AWAY * smooth
    signal = np.minimum(own_level, y_squared) * to_z / smooth * ~outlier
    return Noise(smooth + away * rough, float(np.sqrt(variance)), signal, ~away, spikes)


def _find_spikes(rows: Groups, center: float, usual_variance: Floats) -> Floats:
    """Lone values that neither the curve nor the noise beside them explains."""
    level = running_median(rows.y)
    height = rows.y - level
    suspect = rows.weight * height**2 > _OUTLYING * usual_variance
    if suspect.any():
        gaps = np.diff(rows.u, prepend=-np.inf, append=np.inf)
        steps = np.minimum(gaps[1:], gaps[:-1]) / (np.abs(rows.u - center) + 1e-300)
        suspect &= np.abs(height) > np.abs(level) * (1 + _BEND * np.minimum(steps, 1e6))
    if not suspect.any():
        return np.zeros(len(height))
    rest = rows.take(~suspect)
    beside = np.searchsorted(rest.u, rows.u[suspect])[:, None] + np.arange(-2, 2)
    local = (pseudo_residuals(rest).take(beside, mode="clip") ** 2).mean(axis=1)
    suspect[suspect] = (rows.weight * height**2)[suspect] > _OUTLYING / 4 * local
    return height * suspect


def _smooth_growth(offset: Floats, local: Floats, dof: Floats, efficiency: float) -> Floats:
    """Fit log variance = constant + growth·t, with one growth for each side, by posterior mean."""
    cumulative = dof.cumsum()
    lower, upper = (offset[cumulative.searchsorted(cumulative[-1] * q)] for q in (0.25, 0.75))
    length = max(abs(lower), abs(upper)) + 1e-3 * (offset[-1] - offset[0])
    t = np.arcsinh(np.abs(offset) / length)
    # Pseudo-residuals overlap, so each is worth about half a degree of freedom.
    dof = np.where(local > 25 * dof**2, 0.0, efficiency * (dof - 0.5))
    terms = np.exp(_GROWTH[:, None] * -t) * (dof * local)
    left = offset < 0
    squares = (terms @ left)[:, None] + terms @ ~left + 1e-300
    side_terms = [_GROWTH_LOG_PRIOR - _GROWTH * ((dof * t) @ side) / 2 for side in (left, ~left)]
    log_posterior = side_terms[0][:, None] + side_terms[1] - dof.sum() / 2 * np.log(squares)
    posterior = np.exp(log_posterior - log_posterior.max())
    growth = np.array([posterior.sum(axis=1), posterior.sum(axis=0)]) @ _GROWTH / posterior.sum()
    return np.exp(np.where(left, growth[0], growth[1]) * t)
