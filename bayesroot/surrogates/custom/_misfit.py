"""Whether a fitted curve misses its rows by more than their noise explains.

The residuals are regressed on ever finer waves along x, and last on the rows themselves, which is
the classical test against pure error. Whatever the curve could have followed is taken out first.
Shapes: G pooled rows, k waves, r directions.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from bayesroot.core._responses import Binary, Count
from bayesroot.core._validation import Floats

from ._rows import PooledRows

_LEVEL = 0.01  # over all of the tests
_WAVES, _MOST_SINGLY = (2, 4, 8, 16), 60
# A direction counts as fitted if the curves vary along it by this share of the noise's variance.
_FITTED = 0.3
# A total of events counts as having this much more variance, or one unlikely event would decide.
_EXTRA_VARIANCE = 0.5


class Misfit(NamedTuple):
    ratio: float  # the misfit's mean square over the noise's
    size: float  # its root mean square in the units of y, by which the curve may be off anywhere
    local_size: Floats  # (G,) the same among the nearest third of the rows
    x: float  # where the curve is furthest from the rows
    sign: float  # of the rows less the curve there

    def __str__(self) -> str:
        return (
            f"the data miss the fitted curve by {np.sqrt(self.ratio):.2g} times what their noise "
            f"explains, and most near x = {self.x:.4g}, where they lie "
            f"{'above' if self.sign > 0 else 'below'} it"
        )


class LackOfFit(NamedTuple):
    misfit: Misfit | None
    is_testable: bool  # False if the rows are too few to show any


def lack_of_fit(rows: PooledRows, mean: Floats, deviations: Floats | None = None) -> LackOfFit:
    """`mean` (G,) is the fit, and deviationsᵀ·deviations its covariance, if it is a posterior."""
    root = np.sqrt(rows.precision(mean))
    fitted = np.empty((len(mean), 0))
    if deviations is not None:
        _, sizes, directions = np.linalg.svd(deviations / rows.unit * root, full_matrices=False)
        fitted = directions[sizes**2 > _FITTED].T
    residual = (rows.y - mean) / rows.unit * root
    residual -= fitted @ (fitted.T @ residual)
    total = residual @ residual + (rows.pure_error / rows.noise(mean) if rows.values else 0.0)
    dof = len(mean) + rows.dof[rows.learned].sum() - fitted.shape[1]

    is_discrete = isinstance(rows.family, Binary | Count)
    # With this scale, a wave's score is a weighted sum of observed less expected events.
    scale = np.sqrt(rows.weight * rows.variance(mean)) if is_discrete else root / root.max()
    place = (np.arange(len(mean)) + 0.5) / len(mean)
    bases = [
        np.cos(np.pi * np.outer(place, np.arange(k)))
        for k in _WAVES
        if k < dof and 2 * k <= len(mean)
    ]
    bases += [np.eye(len(mean))] * (len(mean) <= _MOST_SINGLY)
    found: list[tuple[float, Misfit]] = []
    is_testable = False
    for basis in bases:
        columns = basis * scale[:, None]
        axes, sizes, _ = np.linalg.svd(columns - fitted @ (fitted.T @ columns), full_matrices=False)
        counted = sizes**2 / (sizes**2 + (_EXTRA_VARIANCE if is_discrete else 1e-20))
        scores = axes.T @ residual
        squares, k = float(counted @ scores**2), float(counted.sum())
        if k < 0.5 or (rows.values and dof - k < 1.5):
            continue
        is_testable = True
        if rows.values:
            ratio = squares / k / max((total - squares) / (dof - k), 1e-12)
            p = special.fdtrc(k, dof - k, ratio)
        else:
            ratio, p = squares / k, special.chdtrc(k, squares)
        if p * len(bases) < _LEVEL:
            pattern = axes @ (counted * scores)
            worst = np.abs(pattern).argmax()
            sizes_in_y = _sizes(rows, pattern / root)
            found.append((p, Misfit(ratio, *sizes_in_y, rows.x[worst], np.sign(pattern[worst]))))
    return LackOfFit(min(found, key=lambda each: each[0])[1] if found else None, is_testable)


def _sizes(rows: PooledRows, miss: Floats) -> tuple[float, Floats]:
    """The root mean square of misses (G,) over the unit, among all rows and around each."""
    parts = np.array([rows.weight * miss**2, rows.weight])
    squares, weight = ndimage.uniform_filter1d(parts, max(len(miss) // 3, 3))
    overall = float(np.sqrt(parts[0].sum() / parts[1].sum()))
    return rows.unit * overall, rows.unit * np.sqrt(np.abs(squares / weight))
