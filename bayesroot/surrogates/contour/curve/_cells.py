"""The observations as the model reads them: one cell for each distinct point."""

from typing import NamedTuple

import numpy as np

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Binary
from bayesroot.core._validation import Bools, Floats
from bayesroot.roots._families import ResponseFamily
from bayesroot.roots._pooling import LEAST_ERROR_SHARE, pool_replicates, pure_error_dof, row_weights
from bayesroot.surrogates.multiscale.system._families import output_families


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
        gap = np.abs(y - family.target)
        unit = float(np.quantile(gap, 0.75) or gap.max() or 1.0)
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
