"""The observations as the model reads them: one cell for each distinct point."""

from typing import NamedTuple

import numpy as np

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Binary, Positive
from bayesroot.core._validation import Bools, Floats
from bayesroot.roots._families import ResponseFamily
from bayesroot.roots._pooling import LEAST_ERROR_SHARE, pool_replicates, pure_error_dof, row_weights
from bayesroot.surrogates.multiscale.system._families import output_families

_LEAST_LIMIT = 15.0  # times the target


class Cells(NamedTuple):
    """y is in the family's units. Its variance is dispersion·V(mean)/weight; V = 1 if plain."""

    family: ResponseFamily
    points: Floats  # (n, 1 + p) in unit coordinates
    y: Floats  # (n,)
    weight: Floats  # (n,)
    squares: Floats  # (n,) of pure error
    dof: Floats  # (n,) its degrees of freedom
    stated: Bools  # (n,) whether the weight comes from a standard error
    is_single_binary: bool  # then the dispersion is 1 for certain

    @property
    def gap(self) -> Floats:
        return self.y - self.family.target


def read_cells(task: Task, data: Observations, se: Floats) -> Cells:
    """`se` (rows,) takes the place of the data's own. Errors of 0 count as unknown."""
    family, y = output_families(task, data)[0], data.y[:, 0]
    stated, unit_sd = se > 0, 1.0
    if not family.linked:
        gap = y - family.target
        unit = float(min(np.quantile(np.abs(gap), 0.75) or np.inf, gentle_reach(gap)))
        family = family._replace(target=0.0, origin=family.target, unit=unit)
    if stated.any():
        unit_sd = float(np.median((se * np.sqrt(data.count))[stated]))
        dispersion = max(unit_sd / family.unit, 1e-12) ** 2
        family = family._replace(dispersion=dispersion, nominal=bool(stated.all()))
    least = LEAST_ERROR_SHARE * unit_sd / np.sqrt(data.count)
    weight = row_weights(np.where(stated, se, np.nan), data.count, least, unit_sd)
    y = ((y - family.origin) / family.unit).clip(-1e30, 1e30)
    scatter, dof = data.scatter / family.unit / family.unit, pure_error_dof(data)
    is_binary = isinstance(family.response, Binary)
    if is_binary:  # the scatter of 0s and 1s follows from their mean
        y, dof = y.clip(0, 1), 0 * dof
    scatter = scatter * (dof > 0)[:, None, None]
    if isinstance(family.response, Positive):
        least_dispersion = family.dispersion
        if not family.nominal:
            least_dispersion = dispersion_of_zeros(y)
            family = family._replace(dispersion=max(family.dispersion, least_dispersion))
        factor = _compression(y, least_dispersion)
        y, scatter = y * factor, scatter * factor[:, None, None] ** 2
    keys = np.column_stack([data.x, stated])
    pooled = pool_replicates(keys, y[:, None], weight[:, None], scatter, dof)
    first = pooled.grouping.first
    return Cells(
        family,
        task.space.to_unit(data.x[first]),
        pooled.y[:, 0],
        pooled.weight[:, 0],
        pooled.scatter[:, 0, 0],
        pooled.dof,
        stated[first],
        is_binary and bool(data.count.max() == 1),
    )


def dispersion_of_zeros(y: Floats) -> float:
    """If a share p of the values is not 0, those are about 1/p at the root, and vary as much."""
    share = (np.count_nonzero(y) + 1) / (len(y) + 1)
    return float(2 / share - 2)


def _compression(y: Floats, dispersion: float) -> Floats:
    """A factor for each value, so that one far up a wall does not outweigh all the others.

    The limit grows as √n, which keeps the bias in a long-tailed mean below its standard error.
    """
    limit = max(_LEAST_LIMIT, np.sqrt(len(y)) / 2) * (1 + dispersion / 2)
    excess = np.maximum(np.abs(y) / limit, 1)
    return np.asarray((1 + np.log(excess)) / excess)


def gentle_reach(gap: Floats) -> float:
    """How far the values get from the target, on the side where that is less."""
    sides = [np.quantile(side[side > 0], 0.98) for side in (gap, -gap) if (side > 0).any()]
    return float(max(min(sides), np.quantile(np.abs(gap), 0.1))) if sides else 1.0
