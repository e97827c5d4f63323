"""Where the user's own models put their points, and when they are fitted.

Each refit plans the next points: those that most shrink the variance of the root, one after
another. Such a design has no more distinct points than the model has parameters, and so could never
show the model to be wrong. One point in five therefore fills the gaps between the others.
Positions u are in unit coordinates.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayesroot.core._belief import Belief, GridBelief
from bayesroot.core._method import Proposal, Request, Stream, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.roots import _verdicts as verdicts
from bayesroot.roots._placing import Outlook, fill_gaps, most_informative
from bayesroot.roots._pooling import pure_error_dof
from bayesroot.roots._schedule import RefitSchedule
from bayesroot.roots._sides import Sides, Trust
from bayesroot.roots._vetting import VettedSearch

from ._belief import curve_belief
from ._bootstrap import FEW_REFITS, REFITS, Bootstrap, Regression, bootstrap_belief, is_stepwise
from ._curve import Curve
from ._fit import FINE, ROUGH, CurveFit, Roots
from ._rows import PooledRows, pool_rows

_FILL_EVERY, _PLANNED = 5, 32
_EVEN = np.linspace(0, 1, 33)
_LEVELS = np.linspace(0.03, 0.97, 15)
_MARGIN = 0.1  # how far beyond a bound a curve without a root counts as having it
# With fewer rows than this, a run takes a regressor's refusal to mean that it needs more.
_ENOUGH_FOR_ANY = 50


class PlannedSearch(VettedSearch):
    """It starts with `opening` evenly spread points, and refits as the data grow by 1/`growth`."""

    def __init__(self, task: Task, opening: int, growth: int) -> None:
        super().__init__(task)
        self.opening, self._schedule = opening, RefitSchedule(lambda n: n // growth, opening)
        self._looked: tuple[int, Outlook | None] = (0, None)

    @abstractmethod
    def outlook(self, data: Observations) -> Outlook | None:
        """What trials at some candidates would say; None if the model cannot tell yet."""

    def last_refit(self, data: Observations) -> int:
        """How many rows the latest refit had. Rows added from outside always bring one."""
        self._schedule.advance(data)
        return max(self._schedule.last, 1 + int(np.flatnonzero(data.tag < 0).max(initial=-1)))

    def candidates(self, u: Floats) -> Floats:
        space = self.task.space
        points = space.snap(space.from_unit(np.clip(u, 0, 1)[:, None]))
        return np.unique(space.to_unit(points))

    def _propose(self, data: Observations, request: Request) -> list[Proposal]:
        space, rows, pending = self.task.space, self.last_refit(data), len(request.pending_x)
        if rows >= self.opening and self._looked[0] != rows:
            self._looked = rows, self.outlook(data.select(slice(rows)))
        # Shifted, so that the first point asked of a study with added data is the best one.
        turn = np.count_nonzero(data.tag >= 0) + pending + np.arange(request.how_many) + 1
        points, fills = np.empty(request.how_many), np.ones(request.how_many, bool)
        if (outlook := self._looked[1]) is not None:
            fills = turn % _FILL_EVERY == 0
            index = (len(data) - rows + pending + np.arange(request.how_many)) % _PLANNED
            points = most_informative(outlook, 0, request._replace(how_many=index.max() + 1))[index]
        if fills.any():
            taken = np.vstack([request.pending_x, space.from_unit(points[~fills, None])])
            gaps = request._replace(how_many=int(fills.sum()), pending_x=taken)
            points[fills] = fill_gaps(self.task, data, gaps)
        return [Proposal(x) for x in space.from_unit(points[:, None])]


class _CurveSides(Sides):
    def _faded(self, open_sides: list[int], direction: int, belief: Belief) -> None:
        """A stretch near the target is no surprise to a curve that has plateaus of its own."""

    def _is_refuted(self, belief: GridBelief, direction: int, rows: slice) -> bool:
        """Signs that a fitting curve accounts for, as it does other roots, refute nothing."""
        misfit = belief.surrogate.fit_.misfit
        return misfit is not None and super()._is_refuted(belief, direction, rows)


class CurveSearch(PlannedSearch):
    uses_controls = True
    trust = Trust(shape=True, unseen_side=True)

    def __init__(
        self,
        task: Task,
        parameters: int,
        relative: bool,
        specify: Callable[[PooledRows], Curve],
        as_surrogate: Callable[[Task, CurveFit, Roots], Any],
    ) -> None:
        super().__init__(task, max(parameters + 2, 5), 6)
        self._parameters, self._relative = parameters, relative
        self._specify, self._as_surrogate = specify, as_surrogate
        self._reused: CurveFit | None = None

    def reuse(self, belief: Belief) -> None:
        self._reused = getattr(belief.surrogate, "fit_", None)

    def fit(self, data: Observations, wanted: int = FINE) -> CurveFit:
        rows = pool_rows(self.task, data)
        return CurveFit(self._specify(rows), rows, wanted, self.task.rng(Stream.BELIEF, len(data)))

    def _shortage(self, data: Observations) -> Belief | None:
        if len(data) == 0:
            return verdicts.cannot_place(self.task, verdicts.TOO_FEW, remedy="Add some.")
        data = self.vetted(data) if data.controls is None else data.with_controls()
        is_learned = self.task.response.kind == "continuous" and np.isnan(data.se).all()
        if not is_learned or len(data) + pure_error_dof(data).sum() > self._parameters:
            return None
        remedy = (
            f"{self._parameters} parameters and the noise need at least {self._parameters + 1} "
            "values. Add more, or give se."
        )
        return verdicts.cannot_place(self.task, verdicts.TOO_FEW, remedy=remedy)

    def _believe(self, data: Observations) -> Belief:
        if (shortage := self._shortage(data)) is not None:
            return shortage
        fit, self._reused = self._reused or self.fit(data), None
        roots = fit.roots(self.task, self._relative, fit.parameters)
        surrogate = self._as_surrogate(self.task, fit, roots)
        return curve_belief(self.task, fit, self._relative, roots, surrogate)

    def _sides(self, data: Observations) -> Sides | None:
        if len(data) < 2 or np.ptp(data.x) == 0 or self._relative:
            return None  # the level of a relative target is too uncertain to hold the data against
        return _CurveSides(self.task, data, self.trust)

    def outlook(self, data: Observations) -> Outlook | None:
        if self._shortage(data) is not None or np.ptp(data.x) == 0:
            return None
        fit, task = self.fit(data, ROUGH), replace(self.task, bounded=True)
        root = np.clip(fit.roots(task, self._relative, fit.few).u, -_MARGIN, 1 + _MARGIN)
        if np.ptp(root) == 0:
            return None
        # A steep curve may change only between two of the even points, around its root.
        offsets = np.outer([-1, 1], np.geomspace(1e-4, 0.03, 8)).ravel()
        u = self.candidates(
            np.concatenate([_EVEN, np.quantile(root, _LEVELS), np.median(root) + offsets])
        )
        means = fit.means(task.space.from_unit(u[:, None])[:, 0], fit.few)
        if not (defined := np.isfinite(means).all(axis=0)).any():
            return None
        u, means = u[defined], means[:, defined]
        means = np.clip(means, *np.quantile(means, [0.005, 0.995], axis=0))
        noise = fit.rows.replicate_variance(means, fit.noise).mean(axis=0)
        return _outlook(u, means / fit.rows.unit, root[:, None], noise)


class RegressorSearch(PlannedSearch):
    def __init__(
        self, task: Task, estimator: Any, as_surrogate: Callable[[Task, Regression, Bootstrap], Any]
    ) -> None:
        super().__init__(task, 8, 3)
        self._estimator, self._as_surrogate = estimator, as_surrogate
        self._reused: tuple[Regression, Bootstrap] | None = None
        self._scheduled: tuple[int, tuple[Regression, Bootstrap]] | None = None

    def reuse(self, belief: Belief) -> None:
        if belief.surrogate is not None:
            self._reused = belief.surrogate.fit_, belief.surrogate.bootstrap_

    def fit(self, data: Observations, refits: int = REFITS) -> tuple[Regression, Bootstrap]:
        fit = self._regress(data)
        return fit, Bootstrap(fit, refits, self.task.rng(Stream.PROPOSAL, len(data)))

    def _regress(self, data: Observations) -> Regression:
        rows = pool_rows(self.task, data, with_controls=False)
        return Regression(self._estimator, self.task, rows, self.task.rng(Stream.BELIEF, len(data)))

    def _rough_fit(self, data: Observations) -> tuple[Regression, Bootstrap]:
        if self._scheduled is None or self._scheduled[0] != len(data):
            self._scheduled = len(data), self.fit(data, FEW_REFITS)
        return self._scheduled[1]

    def _attempt(
        self, data: Observations, fit: Callable[[], Any]
    ) -> tuple[Regression, Bootstrap] | str:
        """The fit, or the reason why there is none yet."""
        if len(self.vetted(data)) < 4 or np.ptp(data.x) == 0:
            return verdicts.TOO_FEW
        try:
            return fit()
        except ValueError as error:
            # scikit-learn's error for a bad setting is a TypeError too, and more rows cannot help.
            if (
                self.task.sequential
                and len(data) < _ENOUGH_FOR_ANY
                and not isinstance(error, TypeError)
            ):
                return f"The regressor refused {len(data)} trials: {str(error).rstrip('.')}."
            error.add_note(
                "bayesroot: RegressorModel fits the estimator to one column, which is x, or log x "
                "with scale='log'. It also fits it to 9 in 10 of the rows, and to redrawn values."
            )
            raise

    def _believe(self, data: Observations) -> Belief:
        def fit() -> tuple[Regression, Bootstrap]:
            if self.task.xtol is None and self.task.ftol is None:
                return self.fit(data)
            # A tolerance is tested too often to bootstrap each time, and an earlier sd is larger.
            earlier = data.select(slice(self.last_refit(data) or len(data)))
            return self._regress(data), self._rough_fit(earlier)[1]

        fitted, self._reused = self._reused or self._attempt(data, fit), None
        if isinstance(fitted, str):
            return verdicts.cannot_place(self.task, fitted, remedy="Add trials.")
        return bootstrap_belief(self.task, *fitted, self._as_surrogate(self.task, *fitted))

    def outlook(self, data: Observations) -> Outlook | None:
        if isinstance(fitted := self._attempt(data, lambda: self._rough_fit(data)), str):
            return None
        (fit, bootstrap), space = fitted, self.task.space
        belief = bootstrap_belief(replace(self.task, bounded=True), fit, bootstrap, None)
        if belief.verdict != "located":
            return None
        roots = space.to_unit(np.array([belief.quantile(q) for q in _LEVELS]))[:, 0]
        center = float(space.to_unit(belief.root)[0])
        if is_stepwise(fit, center):
            # Each step learns only from its own points, so every possible root needs a trial.
            u = self.candidates(roots)
            return Outlook(u, np.eye(len(u)), np.exp(-np.abs(u - center))[None], np.ones(len(u)))
        u, unit, order = self.candidates(np.append(_EVEN, roots)), fit.rows.unit, np.argsort(fit.u)
        curves, at_roots = (
            np.nan_to_num(bootstrap.deviations_at(each)) / unit for each in (u, roots)
        )
        variance = (bootstrap.sd_of_rows / unit) ** 2 * fit.rows.data.count
        return _outlook(u, curves, at_roots, np.interp(u, fit.u[order], variance[order]))


def _outlook(u: Floats, means: Floats, root: Floats, noise: Floats) -> Outlook:
    """From equally likely draws of the means (N, c) and of what stands for the root (N, k)."""
    factor, of_root = ((each - each.mean(axis=0)).T / np.sqrt(len(each)) for each in (means, root))
    return Outlook(u, factor, of_root, noise)
