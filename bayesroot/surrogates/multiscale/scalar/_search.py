"""The default method at work on one unknown. Positions are in unit coordinates."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bayesroot.core._belief import Belief
from bayesroot.core._method import Proposal, Request, Search, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.roots import _verdicts as verdicts
from bayesroot.roots._placing import dither, first_maximum, golden_sequence, van_der_corput
from bayesroot.roots._schedule import RefitSchedule
from bayesroot.roots._vetting import untried

from .._curves import AsSurrogate
from ._analysis import Analysis
from ._belief import bracket_belief, scalar_belief
from ._bracket import RESOLUTION, Bracket
from ._plan import FIRST_STEP, Plan, Role

# Near the bounds a continuous response shows its trend best; a discrete one has often saturated.
_OPENING, _DISCRETE_OPENING = (0.5, 0.12, 0.88), (0.5, 0.25, 0.75)
# The model is refitted when n has grown by n/divisor: the first one up to `_SETTLED_AFTER` values,
# and then the second. A 0 or a 1 says less, so the estimate keeps moving and needs more refits.
_REFIT_DIVISORS = {"continuous": (4, 2), "count": (6, 6), "binary": (10, 10)}
_SETTLED_AFTER = 30
# Beyond this many trials, work that looks at all of them is done at refits only.
_FEW = 200


def _refit_divisor(task: Task, n: float) -> int:
    return _REFIT_DIVISORS[task.response.kind][n > _SETTLED_AFTER]


class _Turn(NamedTuple):
    """The situation in which one point is placed."""

    data: Observations
    number: int  # of the trial
    pending: list[float]
    analysis: Analysis  # as of the last refit
    is_current: bool  # whether that covers every trial, with none pending


class _Point(NamedTuple):
    u: float
    x: Floats | None = None  # in the user's units, if already known, as for a repeated trial


class ScalarSearch(Search):
    def __init__(self, task: Task, as_surrogate: AsSurrogate) -> None:
        self.task, self._as_surrogate = task, as_surrogate
        self._schedule = RefitSchedule(lambda n: n // _refit_divisor(task, n))
        # A plan repeats its few points many times.
        self._to_user = lru_cache(32)(lambda u: task.space.from_unit(np.array([u])))
        self._analyses: dict[int, Analysis] = {}
        self._plan: tuple[int, Plan] | None = None

    def believe(self, data: Observations) -> Belief:
        if len(data) < 2 or len((analysis := self._analyse(data, len(data))).groups.u) < 2:
            return verdicts.cannot_place(
                self.task, verdicts.TOO_FEW, remedy="Try several values of x."
            )
        return scalar_belief(analysis, self._as_surrogate)

    def finished(self, data: Observations) -> bool:
        """A run without noise ends once its bracket cannot shrink."""
        self._schedule.advance(data)
        rows = self._schedule.last
        if not 3 <= rows < _FEW or self._analyse(data, rows).bracket is None:
            return False
        analysis = self._analyse(data, len(data))
        if (bracket := analysis.bracket) is None or bracket.confirmed is None:
            return False
        belief = bracket_belief(analysis, bracket, bracket.confirmed)
        return belief.decisive and not verdicts.contradicts(self.task, bracket.direction)

    def propose(self, data: Observations, request: Request) -> list[Proposal]:
        space = self.task.space
        self._schedule.advance(data)
        pending = space.to_unit(request.pending_x)[:, 0].tolist() if len(request.pending_x) else []
        proposals = []
        for number in range(request.number, request.number + request.how_many):
            u, x = self._place(data, number, pending)
            pending.append(u := min(max(u, 0.0), 1.0))
            x = (self._to_user(u) if x is None else x).copy()
            proposals.append(Proposal(dither(space, x, golden_sequence(number), 0.98)))
        return proposals

    def _place(self, data: Observations, number: int, pending: list[float]) -> _Point:
        """The point of the first role that applies."""
        rows = self._schedule.last
        if rows < 3 or len((analysis := self._analyse(data, rows)).with_walls.groups.u) < 3:
            return _Point(self._open(data, number, pending))
        turn = _Turn(data, number, pending, analysis, rows == len(data) and not pending)
        return (
            self._replicate_suspect(turn)
            or self._bisect_gap(turn)
            or self._shrink_bracket(turn)
            or self._bisect_jump(turn)
            or self._follow_plan(turn)
        )

    def _replicate_suspect(self, turn: _Turn) -> _Point | None:
        u = turn.analysis.influential_point if turn.is_current else None
        return None if u is None else self._at(turn.data, u)

    def _shrink_bracket(self, turn: _Turn) -> _Point | None:
        data, bracket, slot = turn.data, turn.analysis.bracket, len(turn.pending)
        if bracket is None:
            return None
        if len(data) < _FEW:
            bracket = self._analyse(data, len(data)).bracket
        else:  # the bracket stays as it is until the next refit, so alternate between two points
            slot += turn.number % 2
        u = None if bracket is None else self._within(turn.analysis, bracket, slot)
        return None if u is None else self._at(data, u)

    def _bisect_gap(self, turn: _Turn) -> _Point | None:
        if len(turn.data) >= _FEW or not turn.analysis.gaps_to_halve:
            return None
        for low, high in self._analyse(turn.data, len(turn.data)).gaps_to_halve:
            return _Point(low + (high - low) * van_der_corput(len(turn.pending) + 1))
        return None

    def _bisect_jump(self, turn: _Turn) -> _Point | None:
        data, analysis = turn.data, turn.analysis
        if len(data) >= _FEW or analysis.is_discrete or analysis.jump is None:
            return None
        jump = self._analyse(data, len(data)).jump
        if jump is None or jump.quantile(0.9) - jump.quantile(0.1) <= RESOLUTION:
            return None
        return _Point(jump.quantile(van_der_corput(len(turn.pending) + 1)))

    def _follow_plan(self, turn: _Turn) -> _Point:
        data, number, pending, analysis, _ = turn
        rows = self._schedule.last
        if self._plan is None or self._plan[0] != rows:
            n = float(analysis.pooled.rows.weight.sum())
            self._plan = rows, Plan(analysis, n / _refit_divisor(self.task, n))
        plan = self._plan[1]
        unknown = len(data) - rows + len(pending)
        role = plan.role(number, unknown)
        if role is Role.REFINE:
            u = plan.refine(len(data) - rows, len(pending))
        elif role is Role.COVER or (u := plan.far_point(role, number, unknown)) in pending:
            u = self._cover(data, number, pending, reach=plan.cover_range(role))
        u = min(max(u, plan.reach[0]), plan.reach[1])
        if not analysis.pooled.copies:
            return self._at(data, u) if role is Role.FIRST else _Point(u)
        space = self.task.space
        taken = np.vstack([data.x, space.snap(space.from_unit(np.array(pending)[:, None]))])
        x = untried(self.task, space.from_unit(np.array([u])), taken, number, abs(plan.shift(1)))
        return _Point(float(space.to_unit(x)[0]), x)

    def _at(self, data: Observations, u: float) -> _Point:
        """Names the earlier trial at u, if any: converted back, u could miss its x by rounding."""
        if len(data) < _FEW and (same := self.task.space.to_unit(data.x) == u).any():
            return _Point(u, data.x[same.argmax()])
        return _Point(u)

    def _open(self, data: Observations, number: int, pending: list[float]) -> float:
        """One of the first three points."""
        if self.task.x0 is not None:
            return self._step_from_start(data, pending, self.task.x0)
        if self.task.response.kind != "continuous":
            return self._cover(data, number, pending, _DISCRETE_OPENING)
        if len(data) == 2 and not pending:
            u, y = self._analyse(data, 2).groups[:2]
            if y[0] * y[-1] < 0:  # bracketed already: halfway between secant and bisection
                return float(u[0] + (y[0] / (y[0] - y[1]) + 0.5) / 2 * (u[1] - u[0]))
        return self._cover(data, number, pending, _OPENING)

    def _step_from_start(self, data: Observations, pending: list[float], x0: Floats) -> float:
        """x0, and then a step further out on the side where the root seems to be."""
        space = self.task.space
        tried = space.to_unit(np.vstack([data.x, data.failed_x]))[:, 0].tolist() + pending
        if not tried:
            return float(space.to_unit(x0)[0])
        low, high = min(tried), max(tried)
        side = 1 if (low + high < 1) == (len(tried) % 2 == 1) else -1
        step = FIRST_STEP
        if len(data):
            analysis = self._analyse(data, len(data))
            u, y = analysis.groups[:2]
            if y[0] * y[-1] < 0:
                return float(u[0] + (u[-1] - u[0]) * van_der_corput(len(pending) + 1))
            by_trend = int(np.sign(abs(y[0]) - abs(y[-1])))
            side = verdicts.side_by_direction(self.task, y.sum()) or by_trend or side
            step = max(step, analysis.step(low), analysis.step(high))
        if (low <= 0 and side < 0) or (high >= 1 and side > 0):
            side = -side
        # Until a value is in, a batch keeps close to x0.
        return (low if side < 0 else high) + side * step / (1 + len(pending)) ** (len(pending) > 1)

    def _within(self, analysis: Analysis, bracket: Bracket, slot: int) -> float | None:
        """The bracket's next point; None once a lattice leaves it no room."""
        step, xtol = analysis.step(bracket.estimate), analysis.xtol(bracket.estimate)
        low, high = bracket.ends
        if self.task.space.has_lattice and (high - low <= 2.5 * step or bracket.zeros):
            return None
        return bracket.next_point(slot, xtol, max(step, np.spacing(high) if xtol else RESOLUTION))

    def _cover(
        self,
        data: Observations,
        number: int,
        pending: list[float],
        first: tuple[float, ...] = (),
        reach: tuple[float, float] = (0.0, 1.0),
    ) -> float:
        """The point farthest from all that have been tried; one of `first` while any is free."""
        if len(data) + len(data.failed_x) + len(pending) > _FEW:
            return reach[0] + (reach[1] - reach[0]) * golden_sequence(number)
        done = self.task.space.to_unit(np.vstack([data.x, data.failed_x]))[:, 0]
        tried = np.sort(np.concatenate([done, pending]))
        for u in first:
            if not (np.abs(tried - u) < 0.11).any():
                return u
        candidates = np.concatenate([reach, np.clip((tried[1:] + tried[:-1]) / 2, *reach)])
        return float(candidates[first_maximum(np.abs(candidates[:, None] - tried).min(axis=1))])

    def _analyse(self, data: Observations, rows: int) -> Analysis:
        if rows not in self._analyses:
            kept = {
                key: value for key, value in self._analyses.items() if key == self._schedule.last
            }
            self._analyses = kept | {rows: Analysis(self.task, data.select(slice(rows)))}
        return self._analyses[rows]
