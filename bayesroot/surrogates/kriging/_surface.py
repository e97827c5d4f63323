"""Where a fitted Kriging mean is zero. Points u are in unit coordinates; m outputs, d unknowns."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import optimize, special

from bayesroot.core._method import Task
from bayesroot.core._validation import Floats

if TYPE_CHECKING:
    from ._model import _Kriging

_GRID = np.linspace(0, 1, 129)
_STEP_LENGTHS = 0.5 ** np.arange(5)
_ITERATIONS = 40
_STARTS = 4
# With more equations than unknowns, a misfit less likely than this is not a common root.
_MISFIT_LEVEL = 1e-4


class Surface:
    """A fitted model of f − target over the unit box."""

    def __init__(self, model: "_Kriging", task: Task) -> None:
        self.model, self.task, self.space = model, task, task.space
        self.processes = model._processes
        self.points = (self.processes[0].x - self.space.working_low) / self.space.working_width
        # The mean at the data costs nothing: it is y less what is put down to noise.
        self.fitted = np.column_stack([each.y - each.noise * each.alpha for each in self.processes])
        self.is_scalar = self.space.dim == len(self.processes) == 1

    def mean(self, u: Floats) -> Floats:
        return self.model._mean(self.working(u))

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        mean, sd = self.model._predict(self.working(u))
        return mean, np.maximum(sd, 1e-150)

    def working(self, u: Floats) -> Floats:
        return self.space.working_low + u * self.space.working_width

    def tangent(self, u: Floats) -> Floats:
        """Orthonormal columns that span the moves which equality constraints allow."""
        feasible = self.space.feasible_set
        return np.eye(len(u)) if feasible is None else feasible.tangent(u)

    def slopes(self, u: Floats, directions: Floats, step: float) -> Floats:
        """Central differences (m, columns of `directions`); a rough kernel has no derivative."""
        moves = step * directions.T
        ahead, behind = np.split(self.mean(u + np.vstack([moves, -moves])), 2)
        return (ahead - behind).T / (2 * step)

    def root(self, rng: np.random.Generator) -> Floats | None:
        """A feasible zero of the mean: in one dimension the best known, else one near the data."""
        if self.is_scalar:
            return self._crossing()
        for start in self.starts(rng):
            u = self.descend(start)
            if self._is_root(u):
                return self._slide_towards_x0(u)
        return None

    def starts(self, rng: np.random.Generator) -> Floats:
        """The observed points where the mean is smallest, and a random one."""
        scale = np.sqrt(np.mean(self.fitted**2, axis=0)) + 1e-150
        order = np.argsort(np.square(self.fitted / scale).sum(axis=1), kind="stable")
        # The runners-up are usually the best one's neighbours, so go further down the list.
        ranks = np.unique((np.array([0, 0.3, 0.8]) * len(order)).astype(int))
        others = self.space.to_unit(self.space.sample(rng, _STARTS - len(ranks)))
        return np.vstack([self.points[order[ranks]], others])

    def descend(self, u: Floats) -> Floats:
        """Gauss-Newton on the mean in standard deviations, with differences as wide as a step."""
        u = self._project(u)
        (mean,), (sd,) = self.predict(u[None])
        width = 0.05
        for _ in range(_ITERATIONS):
            free = self.tangent(u)
            slopes = self.slopes(u, free, width) / sd[:, None]
            step = -free @ np.linalg.lstsq(slopes, mean / sd, rcond=1e-10)[0]
            length = np.abs(step).max()
            if not length > 1e-11:
                break
            trials = u + np.outer(_STEP_LENGTHS * min(1, 0.5 / length), step)
            trials = np.array([self._project(trial) for trial in trials])
            means = self.mean(trials)
            misfits = np.square(means / sd).sum(axis=1)
            if misfits.min() < 0.999 * np.square(mean / sd).sum():
                best = misfits.argmin()
                width = np.clip(np.abs(trials[best] - u).max() / 2, 1e-7, 0.05)
                u, mean = trials[best], means[best]
            elif width > 1e-7:
                width = max(width / 30, 1e-7)
            else:
                break
        return u

    def _is_root(self, u: Floats) -> bool:
        (mean,), (sd,) = self.predict(u[None])
        surplus = len(mean) - self.tangent(u).shape[1]
        if surplus > 0:
            return bool(special.chdtrc(surplus, np.square(mean / sd).sum()) > _MISFIT_LEVEL)
        # Far from the data a zero-mean process fades towards 0 without ever reaching it.
        magnitude = np.concatenate(
            [each.magnitude(self.working(u[None])) for each in self.processes]
        )
        return bool((np.abs(mean) < np.minimum(1e-7 * magnitude, 0.1 * sd)).all())

    def _slide_towards_x0(self, u: Floats) -> Floats:
        """With fewer equations than unknowns, move along the solution set while x0 gets nearer."""
        if self.task.x0 is None or len(self.processes) >= self.tangent(u).shape[1]:
            return u
        goal, metric = self.space.to_unit(self.task.x0), self.space.working_width
        share = 1.0
        for _ in range(_ITERATIONS // 2):
            free = self.tangent(u)
            along = free @ np.linalg.svd(self.slopes(u, free, 1e-3))[2][len(self.processes) :].T
            move = along @ np.linalg.lstsq(metric[:, None] * along, metric * (goal - u))[0]
            if share * np.abs(move).max() < 1e-3:
                break
            trial = self.descend(u + share * move)
            before, after = np.linalg.norm(metric * (np.array([u, trial]) - goal), axis=1)
            if after < before and self._is_root(trial):
                u = trial
            else:
                share /= 3
        return u

    def _project(self, u: Floats) -> Floats:
        u = np.minimum(np.maximum(u, 0), 1)
        if self.space.feasible_set is None:
            return u
        return self.space.to_unit(self.space.project(self.space.from_unit(u)))

    def _crossing(self) -> Floats | None:
        inside = (self.points[:, 0] >= 0) & (self.points[:, 0] <= 1)
        grid = np.append(_GRID, self.points[inside, 0])
        values = np.append(self.mean(_GRID[:, None]), self.fitted[inside])
        order = np.argsort(grid, kind="stable")
        order = order[values[order] != 0]
        grid, values = grid[order], values[order]
        turns = np.diff(np.sign(values))
        if self.task.increasing is not None:
            turns *= (turns > 0) == self.task.increasing
        cells = np.flatnonzero(turns)
        if len(cells) == 0:
            return None
        if len(cells) > 1:
            cells = cells[:: 1 + len(cells) // 16]
            middles = (grid[cells] + grid[cells + 1]) / 2
            cells = cells[np.argsort(self.predict(middles[:, None])[1][:, 0], kind="stable")]
        cell = slice(cells[0], cells[0] + 2)
        known = dict(zip(grid[cell], values[cell], strict=True))
        if len(known) == 1:  # a point that is in the grid twice, with the mean 0 up to rounding
            return np.array([*known])

        def value(u: float) -> float:
            return float(known[u] if u in known else self.mean(np.array([[u]]))[0, 0])

        return np.array([optimize.brentq(value, *known, xtol=1e-13, disp=False)])
