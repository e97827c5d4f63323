"""A rough first answer from convex fits, which cannot be trapped: the direction, and a start.

Each value becomes a share between 0 and 1, so that no wall or outlier decides. The shares are
regressed on x and on a smooth function of the context.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesroot.core._responses import Binary, Positive
from bayesroot.core._validation import Floats
from bayesroot.roots._verdicts import NO_ROOT_SCORE

from ._basis import ContextBasis
from ._cells import Cells
from ._surfaces import Sites

_TERMS, _STEPS = 40, 7
_SLOPE_SD, _LEAST_SLOPE = 30.0, 0.5  # in logits per width of the bounds
_ROOT_SD = 0.4


class Sketch(NamedTuple):
    score: float  # of the slope in x, by least squares
    direction: int
    root: Floats  # (K,) the coefficients of r − ½, by logistic regression
    slope: float  # its size, in logits of the shares


def sketch(basis: ContextBasis, cells: Cells, sites: Sites, increasing: bool | None) -> Sketch:
    """The direction is that of the data, unless they are unclear and it is given."""
    shares, target = _shares(cells)
    weight = np.sqrt(cells.weight)  # replicates do not average the misfit out
    factor = np.hstack([2 * basis.trend, basis.processes[1][:, :_TERMS]])
    design = sites.splines @ factor
    score = _score(design, sites.x - 0.5, shares - target, weight / weight.mean())
    rises = score > 0 if increasing is None or abs(score) > NO_ROOT_SCORE else increasing
    direction = 1 if rises else -1

    design = np.column_stack([sites.x - 0.5, -design]) * direction
    theta = np.zeros(design.shape[1])
    for _ in range(_STEPS):
        prior = np.full(len(theta), (_ROOT_SD * max(theta[0], 5.0)) ** -2)
        prior[0] = _SLOPE_SD**-2
        chance = special.expit(special.logit(target) + design @ theta)
        hessian = design.T * (weight * (chance * (1 - chance) + 0.01)) @ design + np.diag(prior)
        step = np.linalg.solve(hessian, weight * (shares - chance) @ design - prior * theta)
        theta += step / max(1, np.abs(design @ step).mean() / 2)
    slope = max(theta[0], 2 * np.sqrt(np.linalg.inv(hessian)[0, 0]), _LEAST_SLOPE)
    return Sketch(score, direction, (factor @ theta[1:] / slope).clip(-1.5, 1.5), slope)


def _shares(cells: Cells) -> tuple[Floats, float]:
    """Those of the cells, and that of the target."""
    family = cells.family
    if isinstance(family.response, Binary):
        return cells.y, family.target
    if isinstance(family.response, Positive):
        most = 2 + 2 * family.dispersion
        shares = np.minimum(np.abs(cells.y) / most, 1)
        return (shares, 1 / most) if family.target > 0 else (1 - shares, 1 - 1 / most)
    return (1 + cells.y.clip(-1, 1)) / 2, 0.5


def _score(design: Floats, x: Floats, y: Floats, weight: Floats) -> float:
    columns = np.column_stack([x, y])
    gram = design.T * weight @ design + np.eye(design.shape[1]) / 10
    left = columns - design @ np.linalg.solve(gram, design.T * weight @ columns)
    (xx, xy), (_, yy) = columns.T * weight @ left + 1e-12 * np.eye(2)
    return float(xy * np.sqrt(max(len(x) - 4, 1) / (max(yy - xy**2 / xx, 1e-12) * xx)))
