"""All that one set of observations says: the fit, its rival, and where the data contradict it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Continuous
from bayesroot.core._validation import Bools, Floats
from bayesroot.roots._stated_errors import vet_errors

from ._basis import basis_for, row_products
from ._cells import Cells, read_cells
from ._fit import Fit, fit_flat, fit_rooted
from ._root import RootPosterior
from ._sketch import sketch
from ._surfaces import Sites

# The log Bayes factor over the flat rival at which x is taken to matter.
SHOWN_TREND = 4.0
_OBVIOUS_SCORE = 6.0  # of the sketch's slope, which spares fitting the rival
# Windows per context and along x, in which the data may contradict the fitted sign.
_WINDOWS, _X_WINDOWS = {1: 7, 2: 4}, 5
_CONTRADICTION_SCORE, _LARGEST_Z = 3.0, 5.0


def fewest_points(task: Task) -> int:
    return 4 * task.space.dim


@dataclass(frozen=True, eq=False)
class Analysis:
    cells: Cells
    root: RootPosterior
    flat: Fit | None  # None if x obviously matters
    score: float  # of the slope in x
    notes: tuple[str, ...] = ()

    @property
    def trend(self) -> float:
        """The log Bayes factor for an effect of x."""
        if self.flat is None:
            return np.inf
        factor = self.root.fit.log_evidence - self.flat.log_evidence
        return max(factor, self.score**2 / 2 - 1.0) if factor > -1 else factor

    @property
    def best(self) -> Fit:
        return self.root.fit if self.flat is None or self.trend > 0 else self.flat

    def is_contradicted(self, c: Floats) -> Bools:
        """Whether values near these contexts have clearly the other sign than the model gives."""
        return np.asarray(_windows(c, _WINDOWS[c.shape[1]]) @ self._contradicted > 0.25)

    @cached_property
    def _contradicted(self) -> Bools:
        cells, fit = self.cells, self.root.fit
        x, c = cells.points[:, :1], cells.points[:, 1:]
        root = self.root.at(c)
        side = (x[:, 0] - root.center) / root.scale
        sign = self.root.surface.direction * np.sign(side) * (np.abs(side) > 2)
        # A misfit may pass for noise, so the family's own dispersion is used, or the least fitted.
        dispersion = cells.family.dispersion
        if not (cells.family.linked or cells.family.nominal):
            dispersion = fit.noise.dispersion(Sites.at(self.root.basis, cells.points)).min()
        response, target = cells.family.response, np.array(cells.family.target)
        at_root = dispersion * (
            1 if isinstance(response, Continuous) else response.variance(target)
        )
        z = (sign * cells.gap * np.sqrt(cells.weight / at_root)).clip(-_LARGEST_Z, _LARGEST_Z)
        along, across = _windows(c, _WINDOWS[c.shape[1]]), _windows(x, _X_WINDOWS)
        # Where the root is said to be out of bounds trials are scarce, so a few may object.
        spread = np.where(np.abs(root.center - 0.5) > 0.5, sign, z)
        variance = np.maximum(*(along.T**2 * each**2 @ across**2 for each in (sign, spread)))
        objects = along.T * z @ across < -_CONTRADICTION_SCORE * np.sqrt(variance)
        return np.asarray(objects.any(axis=1))


def analyse(task: Task, data: Observations) -> Analysis | None:
    """None if there are too few observations."""
    if len(data) < fewest_points(task) or np.ptp(data.x[:, 0]) == 0:
        return None
    se = data.se[:, 0]
    analysis = _analyse(task, read_cells(task, data, se))
    if not (se > 0).any():
        return analysis
    # Stated errors are judged against the residuals, in order of the context. Those are shrunk by
    # what the model's own error explains, which would otherwise be blamed on the stated ones.
    points, family = task.space.to_unit(data.x), analysis.cells.family
    y, eta = (data.y[:, 0] - family.origin) / family.unit, analysis.best.eta(points)[0]
    error = family.unit * analysis.best.noise.model_error(np.hypot(y, eta), y)
    residual = family.unit * (y - eta) / np.hypot(1, error / np.where(se > 0, se, np.inf))
    order = np.lexsort(points.T)
    near = order[np.abs(residual[order]) < np.inf]
    place = np.arange(len(near), dtype=float)[:, None]
    vetted = vet_errors(place, residual[near, None], data.count[near], data.se[near])
    if not vetted.notes:
        return analysis
    se = se.copy()
    se[near] = vetted.se[:, 0]
    return _analyse(task, read_cells(task, data, se), vetted.notes)


def _analyse(task: Task, cells: Cells, notes: tuple[str, ...] = ()) -> Analysis:
    basis = basis_for(task.space.dim - 1, len(cells.y))
    sites = Sites.at(basis, cells.points)
    first = sketch(basis, cells, sites, task.increasing)
    fit = fit_rooted(basis, cells, sites, first)
    flat = None if abs(first.score) > _OBVIOUS_SCORE else fit_flat(fit, sites)
    return Analysis(cells, RootPosterior(fit, task.bounded), flat, first.score, notes)


def _windows(points: Floats, count: int) -> Floats:
    """Overlapping triangular windows (n, countᵈ) on the unit box, which add up to 1."""
    hats = np.maximum(1 - np.abs(points.T.clip(0, 1)[..., None] * (count - 1) - range(count)), 0)
    return row_products(hats)
