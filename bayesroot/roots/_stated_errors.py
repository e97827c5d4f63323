"""How far to believe the standard errors that come with the data.

A stated error is itself an estimate, of unknown quality. It is kept as it is unless the errors
themselves, or the scatter of the values, show that it would mislead. No model of the curve is used.
Shapes: n rows, d unknowns, m outputs.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from bayesroot.core._validation import Floats

from ._dispersion import allowance
from ._pooling import Grouping, divided_differences, upper_median

# Errors whose quartiles are further apart than this factor differ by more than sampling explains.
_DISTINCT = 15.0
# The median step in log error between neighbours: 0.45 from groups of 4 values, 0.15 from 20.
_ERRATIC = 0.2
_NEIGHBOURS = 15  # whose errors are pooled
# The log likelihood ratio at which the values decide whether erratic errors are real.
_EVIDENCE = 3.0
_SCATTER_LEVEL = 0.03
_UNFADED = 0.8  # the share of its size that a difference of noise keeps in the next order
_FEWEST_CONTRASTS, _MOST_CONTRASTS = 5, 400
# Fewer replicates than this cannot show that they are less noisy than the rows with a stated error.
_FEWEST_TO_LEARN = 6
_FEWEST_TO_ZIGZAG = 10

_ZEROS = "Standard errors of 0 among noisy values were taken as unknown."
_RISING = (
    "The standard errors move with their values, which would bias a fit, so they were not used."
)
_ERRATIC_NOTE = (
    "The standard errors seem to come from small samples, so the smaller ones were raised."
)
UNDERSTATED = "The values scatter more than their standard errors allow, so those were raised."


class VettedErrors(NamedTuple):
    se: Floats  # (n, m); NaN where the noise has to be learned
    notes: tuple[str, ...]  # a sentence for each kind of change; none if there was none


def vet_errors(x: Floats, y: Floats, count: Floats, se: Floats) -> VettedErrors:
    """From x (n, d), y and se (n, m), and the replicates (n,) behind each y.

    The scatter is judged along x, and so only for one unknown.
    """
    if np.isnan(se).all():
        return VettedErrors(se, ())
    notes: list[str] = []
    columns = [_vet_output(x, *each, count, notes) for each in zip(y.T, se.T, strict=True)]
    return VettedErrors(np.column_stack(columns) if notes else se, tuple(dict.fromkeys(notes)))


def least_unstated_sd(se: Floats, unstated_replicates: float) -> float:
    """A floor for the σ of rows without an error, from the others' errors. 0 if none is needed."""
    if len(se) == 0 or unstated_replicates >= _FEWEST_TO_LEARN:
        return 0.0
    return float(np.median(se))


def _vet_output(x: Floats, y: Floats, se: Floats, count: Floats, notes: list[str]) -> Floats:
    if (se == 0).all():
        points = Grouping(x)
        repeatable = np.allclose(y, y[points.first][points.label], rtol=1e-9, atol=0)
        if repeatable and not (x.shape[1] == 1 and _zigzags(x[points.first, 0], y[points.first])):
            return se
    if (se == 0).any():
        notes.append(_ZEROS)
    vetted, stated = np.where(se > 0, se, np.nan), np.flatnonzero(se > 0)
    if len(stated) < 3:
        return vetted
    along = x[:, 0] if x.shape[1] == 1 else None
    if along is not None and _move_with_values(along, y, se * np.sqrt(count)):
        notes.append(_RISING)
        return np.full(len(se), np.nan)
    for members in _classes(se[stated] * np.sqrt(count[stated])):
        rows = stated[members]
        # In units of a typical error, so that squares stay finite.
        unit = upper_median(se[rows])
        values, errors = np.clip(y[rows] / unit, -1e100, 1e100), se[rows] / unit
        place = None if along is None else along[rows]
        if (raised := _moderated(place, values, errors, count[rows])) is not None:
            notes.append(_ERRATIC_NOTE)
            errors = raised
        if place is not None and (factor := _understatement(place, values, errors)) > 1:
            notes.append(UNDERSTATED)
            errors = errors * factor
        vetted[rows] = errors * unit
    return vetted


def _zigzags(x: Floats, y: Floats) -> bool:
    """Whether values at distinct x, in order, bend back and forth as often as noise does."""
    if len(x) < _FEWEST_TO_ZIGZAG:
        return False
    bends = divided_differences(x, y, np.ones(len(x)), 2)[0]
    signs = np.sign(bends) * (np.abs(bends) > 1e-9 * np.abs(y).max())
    # Noise reverses the bend at 3 steps in 4, and a curve only where it has an inflection.
    return bool(np.mean(signs[1:] * signs[:-1] < 0) > 0.45)


def _move_with_values(x: Floats, y: Floats, sd: Floats) -> bool:
    """Whether a value that is above its neighbours tends to have a larger, or smaller, error."""
    rows = np.flatnonzero(~np.isnan(sd))
    rows = rows[np.argsort(x[rows], kind="stable")]
    logarithm = np.log(np.maximum(sd[rows], sd[sd > 0].min() / 2))
    value_signs, error_signs = np.sign(np.diff([y[rows], logarithm.round(9)], 2))
    return bool((value_signs @ error_signs) ** 2 > 9 * max(error_signs @ error_signs, 1))


def _classes(sd: Floats) -> list[np.ndarray]:
    """The indices of rows whose errors are of one order of magnitude."""
    order, quarter = np.argsort(sd, kind="stable"), max(len(sd) // 4, 2)
    middle = np.log(sd[order][quarter : len(sd) - quarter])
    if len(middle) < 2 or np.ptp(middle) < np.log(_DISTINCT):
        return [np.arange(len(sd))]
    parts = np.split(order, [quarter + 1 + np.diff(middle).argmax()])
    return [part[each] for part in map(np.sort, parts) for each in _classes(sd[part])]


def _moderated(x: Floats | None, y: Floats, se: Floats, count: Floats) -> Floats | None:
    """Errors that are at least their neighbours' root mean square, if they look like estimates.

    A small sample often gives an error that is far too small, and seldom one far too large.
    """
    sd = se * np.sqrt(count)
    order = np.arange(len(sd)) if x is None else np.argsort(x, kind="stable")
    if min(np.median(np.abs(np.diff(np.log(each)))) for each in (sd, sd[order])) < _ERRATIC:
        return None
    window = max(_NEIGHBOURS, len(sd) // 8)
    usual = ndimage.median_filter(sd[order], min(_NEIGHBOURS, len(sd)), mode="reflect")
    pooled = np.empty(len(sd))
    pooled[order] = ndimage.uniform_filter1d(np.minimum(sd[order], 5 * usual) ** 2, window)
    pooled = np.maximum(pooled, 0) * allowance(min(window, len(sd)))  # each may have just 1 dof
    raised = np.maximum(se, np.sqrt(pooled / count))

    evidence = 0.0  # for the errors as stated, from the rows that claim to be the more precise
    if x is not None:
        rows = order[raised[order] > se[order]]
        rows = rows[se[rows] / raised[rows] <= np.median(se / raised)]
        rows = rows[np.diff(x[rows], prepend=-np.inf) > 0]
        for sign, errors in ((1, se), (-1, raised)):
            contrast, variance = divided_differences(x[rows], y[rows], errors[rows] ** 2, 2)
            # Student's density with 4 degrees of freedom, as a bend can make a contrast large.
            density = -np.log(variance) / 2 - 2.5 * np.log1p(contrast**2 / variance / 4)
            evidence += sign * float(density.sum())
    # Estimates seldom agree to the last digit, and known errors often do.
    repeated = len(np.unique(np.log(sd).round(9))) <= len(sd) / 2
    return None if evidence > (-_EVIDENCE if repeated else _EVIDENCE) else raised


def _understatement(x: Floats, y: Floats, se: Floats) -> float:
    """The factor by which the errors are too small, or 1 if the values do not show that."""
    points, weight = Grouping(x), np.clip(se, 1e-50, 1e50) ** -2
    mean, deviation = points.center(y, weight)
    squares, dof = float(weight @ deviation**2), float(len(x) - len(mean))
    x, variance = x[points.first], 1 / points.total(weight)
    lower, lower_dof = np.full(2, np.inf), 0.0
    # Noise is as large in differences of every order, while a smooth curve fades from them.
    for order in range(2, 6):
        contrast, spread = divided_differences(x, mean, variance, order, _MOST_CONTRASTS)
        if len(contrast) < _FEWEST_CONTRASTS:
            break
        ratio = contrast**2 / spread
        # A kink or a jump makes a few of them large, so the first mean is of capped values.
        sizes = np.array([np.minimum(ratio, 15 * np.median(ratio)).mean(), ratio.mean()])
        if (sizes > _UNFADED * lower).all():
            squares, dof = squares + lower[0] * lower_dof, dof + lower_dof
            break
        # They overlap, and so are worth fewer degrees of freedom than their number.
        lower, lower_dof = sizes, len(ratio) / np.sqrt(np.pi * order / 2)
    if dof == 0 or special.chdtrc(dof, squares) > _SCATTER_LEVEL:
        return 1.0
    return float(np.sqrt(squares / dof * allowance(dof)))
