"""Where a fitted Kriging mean is zero. Points u are in unit coordinates; m outputs, d unknowns."""

import numpy as np
from scipy import special

from bayesroot.core._method import Task
from bayesroot.core._validation import Floats
from bayesroot.roots._crossings import refine_crossing, sign_changes
from bayesroot.roots._solving import (
    descend_rough,
    linearise,
    newton_step,
    project,
    slide_towards,
    tangent,
)

from ._fit import KrigingFit

_GRID = np.linspace(0, 1, 129)
_SLIDES = 8
_STARTS = 4
_CHORD_WIDTH, _CHORD_STEPS = 0.03, 30
# With more equations than unknowns, a misfit less likely than this is not a common root.
_MISFIT_LEVEL = 1e-4


class Surface:
    """A fitted model of f − target over the unit box."""

    def __init__(self, fit: KrigingFit, task: Task) -> None:
        self.fit, self.task, self.space = fit, task, task.space
        self.processes = fit.processes
        self.points = (self.processes[0].x - self.space.working_low) / self.space.working_width
        # The mean at the data needs no kernel call: it is y less the fitted noise.
        self.fitted = np.column_stack([each.y - each.noise * each.alpha for each in self.processes])
        self.is_scalar = self.space.dim == len(self.processes) == 1

    def mean(self, u: Floats) -> Floats:
        return self.fit.mean(self.working(u))

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        mean, sd = self.fit.predict(self.working(u))
        return mean, np.maximum(sd, 1e-150)

    def working(self, u: Floats) -> Floats:
        return self.space.working_low + u * self.space.working_width

    def root(self, rng: np.random.Generator) -> Floats | None:
        """A feasible zero of the mean: the most precise for one unknown, else the first found."""
        if self.is_scalar:
            return self._crossing()
        for start in self.starts(rng):
            u = self.descend(start)
            # A rough mean has a cusp at every observed point, where a descent can be trapped.
            if self._is_root(u) or self._is_root(u := self.descend(self._follow_chord(u))):
                return self._slide_towards_x0(u)
        return None

    def starts(self, rng: np.random.Generator) -> Floats:
        """The observed point where the mean is smallest, two others, and a random one."""
        scale = np.sqrt(np.mean(self.fitted**2, axis=0)) + 1e-150
        order = np.argsort(np.square(self.fitted / scale).sum(axis=1), kind="stable")
        # The next best points usually lie beside the best, so take ranks that are far apart.
        ranks = np.unique((np.array([0, 0.3, 0.8]) * len(order)).astype(int))
        others = self.space.to_unit(self.space.sample(rng, _STARTS - len(ranks)))
        return np.vstack([self.points[order[ranks]], others])

    def descend(self, u: Floats) -> Floats:
        """The feasible point near u at which the mean is closest to 0, in standard deviations."""
        sd = self.predict(project(self.space, u)[None])[1]
        return descend_rough(lambda points: self.mean(points) / sd, self.space, u)

    def _follow_chord(self, u: Floats) -> Floats:
        """Half steps of Newton's method with one wide Jacobian. They need not lower the misfit."""
        free, sd = tangent(self.space, u), self.predict(u[None])[1][0]
        slopes = linearise(self.mean, u, _CHORD_WIDTH, free)[1] / sd[:, None]
        for _ in range(_CHORD_STEPS):
            step = free @ newton_step(self.mean(u[None])[0] / sd, slopes, _CHORD_WIDTH)
            u = np.clip(u + step / 2, 0, 1)
        return u

    def _is_root(self, u: Floats) -> bool:
        (mean,), (sd,) = self.predict(u[None])
        surplus = len(mean) - tangent(self.space, u).shape[1]
        if surplus > 0:
            return bool(special.chdtrc(surplus, np.square(mean / sd).sum()) > _MISFIT_LEVEL)
        # Far from the data a zero-mean process fades towards 0 without ever reaching it.
        magnitude = np.concatenate(
            [each.magnitude(self.working(u[None])) for each in self.processes]
        )
        return bool((np.abs(mean) < np.minimum(1e-7 * magnitude, 0.1 * sd)).all())

    def _slide_towards_x0(self, u: Floats) -> Floats:
        """With fewer equations than unknowns, move along the solution set while x0 gets nearer."""
        if self.task.x0 is None or len(self.processes) >= tangent(self.space, u).shape[1]:
            return u
        goal, metric = self.space.to_unit(self.task.x0), self.space.working_width
        reach = 0.5
        for _ in range(_SLIDES):
            trial = slide_towards(self.mean, self.space, u, goal, width=1e-3, reach=reach)
            if np.abs(trial - u).max() < 1e-3:
                break
            trial = self.descend(trial)
            before, after = np.linalg.norm(metric * (np.array([u, trial]) - goal), axis=1)
            if after < before and self._is_root(trial):
                u = trial
            else:
                reach /= 3
        return u

    def _crossing(self) -> Floats | None:
        inside = (self.points[:, 0] >= 0) & (self.points[:, 0] <= 1)
        grid = np.append(_GRID, self.points[inside, 0])
        values = np.append(self.mean(_GRID[:, None]), self.fitted[inside])
        order = np.argsort(grid, kind="stable")
        order = order[values[order] != 0]  # far from the data, a zero-mean process underflows
        grid, values = grid[order], values[order]
        cells = np.flatnonzero(sign_changes(values, self.task.increasing))
        if len(cells) == 0:
            return None
        if len(cells) > 1:
            cells = cells[:: 1 + len(cells) // 16]
            middles = (grid[cells] + grid[cells + 1]) / 2
            cells = cells[np.argsort(self.predict(middles[:, None])[1][:, 0], kind="stable")]
        cell = slice(cells[0], cells[0] + 2)

        def mean(u: float) -> float:
            return float(self.mean(np.array([[u]]))[0, 0])

        return np.array([refine_crossing(mean, grid[cell], values[cell])])
