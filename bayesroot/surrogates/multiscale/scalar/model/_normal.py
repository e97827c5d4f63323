"""Fit the default model without a link: noise that is close to normal once it is averaged."""

import numpy as np

from bayesroot.core._validation import Floats
from bayesroot.roots._pooling import upper_median

from ._basis import CLEAR_SIGNAL, ChordBasis, fit_trends
from ._conjugate import conjugate_mixture
from ._fit import (
    SKEW_INFLATION,
    ChordFit,
    GridPrior,
    doubt_from_tails,
    lack_of_fit,
    skewness_of_sum,
)
from ._groups import STATED_NOISE_DOF, Groups, ScalarData, coarsen
from ._noise import assess_noise

# Lengths are fractions of the window's radius. The prior leans to long ones: smooth functions.
_LENGTHS = np.geomspace(0.004, 4, 7)
_LENGTH_LOG_PRIOR = 0.25 * np.log(_LENGTHS)
_ROUGHNESS = np.full(len(_LENGTHS), 0.8)
# The sd of the slope over the standard error of the mean of all data; 0 is the flat function.
_RATIOS = np.concatenate([[0.0], np.geomspace(1, 3e7, 22)])
_FLAT_PRIOR = 0.2
_RATIO_LOG_PRIOR = np.log(np.where(_RATIOS == 0, _FLAT_PRIOR, (1 - _FLAT_PRIOR) / 22))
_BASIS_OF_COMPONENT = np.arange(len(_LENGTHS)).repeat(len(_RATIOS))
# A side is faint if, beyond this share of its extent, it is this many times nearer to the target
# than the other side's slope would take it.
_FAR_SHARE, _FAINT = 1 / 6, 2.5


def fit_normal(
    data: ScalarData, center: float, radius: float, at_root: bool, finer: float = 1.0
) -> ChordFit:
    """`at_root` says that the data change sign at the center. `finer` shortens every length."""
    lengths = _LENGTHS / finer
    groups = data.groups.within(center, radius)
    bins = int(60 + 4 * (groups.dof.sum() + len(groups.u)) ** (1 / 3))
    groups = coarsen(groups, center, lengths[0] * radius, bins)
    stated_sd = data.noise_sd
    rows = data.rows.within(center, radius)
    noise = assess_noise(groups, rows, center, stated_sd)
    weight = groups.weight / noise.relative_variance
    total = weight.sum()
    unit = max(noise.rough_sd, 1e-6 * np.sqrt(weight @ groups.y**2 / total))
    y, squares = groups.y / unit, groups.squares / unit**2 / noise.relative_variance
    trust = np.interp(rows.u, groups.u, noise.near_root / noise.relative_variance)
    # A spike that has lost its weight moves no estimate, but it is still a part of the noise.
    set_aside = noise.spikes / unit * np.maximum(1 - trust, 0)
    pure_squares = float(squares.sum() + rows.weight @ set_aside**2)
    pure_dof = float(groups.dof.sum())
    if stated_sd:
        pure_squares += STATED_NOISE_DOF * (stated_sd / unit) ** 2
        pure_dof += STATED_NOISE_DOF
    pure_error = pure_squares, pure_dof

    v = (groups.u - center) / radius
    rise, signal = y, noise.signal
    if not at_root:  # chords then start from the value at the center
        rise = y - y[np.abs(v).argmin()]
        signal = signal * np.minimum(rise**2 / (y**2 + 1e-300), 1) / 2
    trends, trend_log_prior = fit_trends(
        lengths, *(_with_faint_side(v, y, weight, signal) if at_root else (v, rise, signal))
    )
    basis = ChordBasis(lengths, trends, _ROUGHNESS)
    design = basis(v)
    log_prior = (_LENGTH_LOG_PRIOR + trend_log_prior)[:, None] + _RATIO_LOG_PRIOR
    # With almost no noise the grid moves up, to reach the slope.
    ratios = _RATIOS * max(100 * np.abs(y).max() / _RATIOS[-1], 1) / np.sqrt(total)
    mixture = conjugate_mixture(design, y, weight, pure_error, ratios, log_prior)
    prior_sd = np.empty((len(design), len(ratios), design.shape[2]))
    prior_sd[:], prior_sd[:, :, 0] = ratios[:, None], np.inf

    mean = mixture.mean_at(design)
    residuals = rows.y / unit - np.interp(rows.u, groups.u, mean)
    counted = (trust > 0) | (set_aside != 0)
    terms = (rows.weight * (trust * residuals + set_aside))[counted]
    misfit = 0.0
    if pure_dof > len(y) and pure_squares > 0:
        misfit = lack_of_fit(y - mean, weight * pure_dof / pure_squares)
    return ChordFit(
        data.family,
        center,
        radius,
        basis,
        GridPrior(_BASIS_OF_COMPONENT, prior_sd.reshape(log_prior.size, -1), log_prior.ravel()),
        mixture._replace(skewness=SKEW_INFLATION * skewness_of_sum(terms)),
        Groups(groups.u, y, weight, squares, groups.dof),
        misfit,
        informative=data.noise_values,
        noise_doubt=0.0 if stated_sd else doubt_from_tails(terms, rows.dof[counted]),
        too_coarse=bool(mixture.weight @ (mixture.basis == 0) > 0.5),
        unit=unit,
        pure_error=pure_error,
    )


def _with_faint_side(v: Floats, y: Floats, weight: Floats, signal: Floats) -> tuple[Floats, ...]:
    """Pool the far part of a side that stays within the noise, so that the trend sees its plateau.

    `y` is in noise sds, and `signal` is each group's squared z score.
    """
    for side in (-1, 1):
        outward = side * v
        if np.count_nonzero(own := outward > 0) < 3:
            continue
        far = outward > _FAR_SHARE * outward.max()
        total = weight[far].sum()
        mean = weight[far] @ y[far] / total
        if mean**2 >= CLEAR_SIGNAL or not (other := (signal > CLEAR_SIGNAL) & (outward < 0)).any():
            continue
        slope = float(np.sign(y[other] @ v[other])) * upper_median(np.abs(y[other] / v[other]))
        sign, distance, se = side * np.sign(slope), weight[far] @ v[far] / total, total**-0.5
        level = sign * mean
        if _FAINT * (max(level, 0) + se) < abs(slope * distance):
            level = max(level, se)
            pooled = [distance, sign * level, max(level**2 * total, 2 * CLEAR_SIGNAL)]
            table = np.column_stack([np.array([v, y, signal])[:, ~own], pooled])
            return tuple(table[:, np.argsort(table[0])])
    return v, y, signal
