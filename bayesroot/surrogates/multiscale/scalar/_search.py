"""The default method at work on one unknown. Positions are in unit coordinates."""

from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesroot.core._belief import Belief
from bayesroot.core._method import Proposal, Request, Search, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.roots import _verdicts as verdicts
from bayesroot.roots._placing import dither, first_maximum, golden_sequence, van_der_corput
from bayesroot.roots._schedule import RefitSchedule

from .._curves import AsSurrogate
from ._analysis import Analysis
from ._belief import scalar_belief
from ._bracket import RESOLUTION, Bracket
from ._placement import contrasting_point, informative_points

# Near the bounds a continuous response shows its trend best; a discrete one has often saturated.
_OPENING, _DISCRETE_OPENING = (0.5, 0.12, 0.88), (0.5, 0.25, 0.75)
# The model is refitted when n has grown by n/divisor: the first one up to `_SETTLED_AFTER` values,
# and then the second. A 0 or a 1 says less, so the estimate keeps moving and needs more refits.
_REFIT_DIVISORS = {"continuous": (5, 3), "count": (6, 6), "binary": (10, 10)}
_SETTLED_AFTER = 30
# Beyond this many trials, work that looks at all of them is done at refits only.
_FEW = 200
_LONGEST_CYCLE, _LONGEST_BATCH_CYCLE = 4, 8
# These trials go to the widest gap, so that a second root has a chance to show in `check`.
_LOOK_AROUND = (64, 160)


def _refit_divisor(task: Task, n: float) -> int:
    return _REFIT_DIVISORS[task.response.kind][n > _SETTLED_AFTER]


class _Role(Enum):
    REFINE = auto()  # narrow the root down
    CONTRAST = auto()  # show that f is not flat
    PROBE = auto()  # go where a change of sign is likeliest
    BOUND = auto()  # go to a bound, where a faint trend shows best
    UNTRIED_BOUND = auto()  # go to the bound that values of one sign are heading for
    COVER = auto()  # fill the widest gap


class _Point(NamedTuple):
    u: float
    x: Floats | None = None  # in the user's units, if already known, as for a repeated trial


class _Plan:
    """How to place points until the next refit."""

    def __init__(self, analysis: Analysis) -> None:
        self.task, self.located = analysis.task, analysis.roughly_located
        root, groups = self.located.root, len(analysis.groups.u)
        n = float(analysis.groups.weight.sum())
        self.cycle = min(1 + int(n) // 10, _LONGEST_CYCLE)
        self.lifetime = n / _refit_divisor(self.task, n)
        self.roles: tuple[_Role, ...] = (_Role.REFINE,)  # taken in turn
        # With a target near 0 or 1, the model finds a long run of equal outcomes unsurprising, and
        # would not look elsewhere by itself.
        monotonous = analysis.crossing is None and analysis.is_discrete and n > 8
        if root.tail > 0.97:
            self.roles = (_Role.PROBE, _Role.COVER, _Role.REFINE)
        elif monotonous or (min(root.tail_below, root.tail_above) > 0.3 and groups > 8):
            self.roles = (_Role.BOUND, _Role.COVER, _Role.REFINE)
        elif n > 12 and self.located.fit.mixture.flat > 1 / max(25, n**2 / 100):
            # The evidence required against a flat f grows with n. Pure noise would sooner or later
            # pass a fixed threshold by chance, and then never be tested again.
            self.roles = (_Role.REFINE, _Role.REFINE, _Role.CONTRAST)

        self.untried_bound: float | None = None
        if analysis.crossing is None and not analysis.is_discrete and groups > 3:
            bound, u = float(root.nearest > 0.5), analysis.groups.u
            if abs(root.nearest - bound) < 0.02 and not u[0] <= bound <= u[-1]:
                self.untried_bound = bound

    @cached_property
    def points(self) -> list[_Point]:
        """Converted once, since each is used many times."""
        best = informative_points(self.task, self.located, self.cycle, self.lifetime / self.cycle)
        return [_Point(u, self.task.space.from_unit(np.array([u]))) for u in best]

    @cached_property
    def batch_points(self) -> list[float]:
        count = _LONGEST_BATCH_CYCLE
        return informative_points(self.task, self.located, count, self.lifetime / count)

    @cached_property
    def contrast(self) -> float:
        return contrasting_point(self.task, self.located)

    def role(self, number: int, is_current: bool) -> _Role:
        if is_current and self.untried_bound is not None:
            return _Role.UNTRIED_BOUND
        return _Role.COVER if number in _LOOK_AROUND else self.roles[number % len(self.roles)]

    def far_point(self, role: _Role, number: int) -> float:
        """The point of a role that looks away from the root."""
        if role is _Role.UNTRIED_BOUND and self.untried_bound is not None:
            return self.untried_bound
        if role is _Role.BOUND:
            return float(number // len(self.roles) % 2)
        return self.contrast if role is _Role.CONTRAST else self.located.root.likeliest

    def refine(self, since_refit: int, slot: int) -> _Point:
        """`slot` counts the pending trials."""
        if slot == 0:
            return self.points[since_refit % self.cycle]
        # A batch also spreads a little over the root's distribution, so no two points are the same.
        middle, shifted = self.located.root.quantiles(0.5, 0.3 + 0.4 * van_der_corput(slot + 1))
        u = self.batch_points[(since_refit + slot) % _LONGEST_BATCH_CYCLE] + shifted - middle
        return _Point(1 - abs(1 - abs(float(u))))  # reflected at the bounds


class _Turn(NamedTuple):
    """The situation in which one point is placed."""

    data: Observations
    number: int  # of the trial
    pending: list[float]
    analysis: Analysis  # as of the last refit
    is_current: bool  # whether that covers every trial, with none pending


class ScalarSearch(Search):
    def __init__(self, task: Task, as_surrogate: AsSurrogate) -> None:
        self.task, self._as_surrogate = task, as_surrogate
        self._schedule = RefitSchedule(lambda n: n // _refit_divisor(task, n))
        self._analyses: dict[int, Analysis] = {}
        self._plan: tuple[int, _Plan] | None = None

    def believe(self, data: Observations) -> Belief:
        if len(data) < 2 or len((analysis := self._analyse(data, len(data))).groups.u) < 2:
            return verdicts.cannot_place(
                self.task, verdicts.TOO_FEW, remedy="Try several values of x."
            )
        return scalar_belief(analysis, self._as_surrogate)

    def propose(self, data: Observations, request: Request) -> list[Proposal]:
        space = self.task.space
        self._schedule.advance(data)
        pending = space.to_unit(request.pending_x)[:, 0].tolist() if len(request.pending_x) else []
        proposals = []
        for number in range(request.number, request.number + request.how_many):
            u, x = self._place(data, number, pending)
            pending.append(u := min(max(u, 0.0), 1.0))
            x = space.from_unit(np.array([u])) if x is None else x.copy()
            proposals.append(Proposal(dither(space, x, golden_sequence(number), 0.98)))
        return proposals

    def _place(self, data: Observations, number: int, pending: list[float]) -> _Point:
        """The point of the first role that applies."""
        rows = self._schedule.last
        if rows < 3 or len((analysis := self._analyse(data, rows)).groups.u) < 3:
            return _Point(self._open(data, number, pending))
        turn = _Turn(data, number, pending, analysis, rows == len(data) and not pending)
        return (
            self._replicate_end(turn)
            or self._shrink_bracket(turn)
            or self._bisect_jump(turn)
            or self._follow_plan(turn)
        )

    def _replicate_end(self, turn: _Turn) -> _Point | None:
        u = turn.analysis.influential_end if turn.is_current else None
        return None if u is None else self._at(turn.data, u)

    def _shrink_bracket(self, turn: _Turn) -> _Point | None:
        data, bracket, slot = turn.data, turn.analysis.bracket, len(turn.pending)
        if bracket is None:
            return None
        if len(data) < _FEW:
            bracket = self._analyse(data, len(data)).bracket
        else:  # the bracket stays as it is until the next refit, so alternate between two points
            slot += turn.number % 2
        u = None if bracket is None else self._within(bracket, slot)
        return None if u is None else self._at(data, u)

    def _bisect_jump(self, turn: _Turn) -> _Point | None:
        data, analysis = turn.data, turn.analysis
        if len(data) >= _FEW or analysis.is_discrete or analysis.jump is None:
            return None
        jump = self._analyse(data, len(data)).jump
        if jump is None or jump.quantile(0.9) - jump.quantile(0.1) <= RESOLUTION:
            return None
        return _Point(jump.quantile(van_der_corput(len(turn.pending) + 1)))

    def _follow_plan(self, turn: _Turn) -> _Point:
        data, number, pending, analysis, is_current = turn
        rows = self._schedule.last
        if self._plan is None or self._plan[0] != rows:
            self._plan = rows, _Plan(analysis)
        plan = self._plan[1]
        role = plan.role(number, is_current)
        if role is _Role.REFINE:
            return plan.refine(len(data) - rows, len(pending))
        if role is _Role.COVER or (u := plan.far_point(role, number)) in pending:
            u = self._cover(data, number, pending)
        return _Point(u)

    def _at(self, data: Observations, u: float) -> _Point:
        """With the x of an earlier trial at u, if any: converting u could miss it by rounding."""
        if len(data) < _FEW and (same := self.task.space.to_unit(data.x) == u).any():
            return _Point(u, data.x[same.argmax()])
        return _Point(u)

    def _open(self, data: Observations, number: int, pending: list[float]) -> float:
        """One of the first three points."""
        if self.task.response.kind != "continuous":
            return self._cover(data, number, pending, _DISCRETE_OPENING)
        if len(data) == 2 and not pending:
            u, y = self._analyse(data, 2).groups[:2]
            if y[0] * y[-1] < 0:  # bracketed already: halfway between secant and bisection
                return float(u[0] + (y[0] / (y[0] - y[1]) + 0.5) / 2 * (u[1] - u[0]))
        return self._cover(data, number, pending, _OPENING)

    def _within(self, bracket: Bracket, slot: int) -> float | None:
        """The bracket's next point; None once a lattice leaves it no room."""
        space, xtol = self.task.space, self.task.xtol
        x = space.from_unit(np.array([bracket.estimate]))[0]
        stretch = float(space.working_width[0] * (x if space.log[0] else 1))
        step = float(space.step[0] if space.has_lattice else 4 * abs(np.spacing(x))) / stretch
        low, high = bracket.ends
        if space.has_lattice and (high - low <= 2.5 * step or bracket.zeros):
            return None
        if xtol is None:
            return bracket.next_point(slot, None, max(step, RESOLUTION))
        return bracket.next_point(
            slot, float(xtol[0]) / stretch, max(step, float(np.spacing(high)))
        )

    def _cover(
        self, data: Observations, number: int, pending: list[float], first: tuple[float, ...] = ()
    ) -> float:
        """The point farthest from all that have been tried; one of `first` while any is free."""
        if len(data) + len(data.failed_x) + len(pending) > _FEW:
            return golden_sequence(number)
        done = self.task.space.to_unit(np.vstack([data.x, data.failed_x]))[:, 0]
        tried = np.sort(np.concatenate([done, pending]))
        for u in first:
            if not (np.abs(tried - u) < 0.11).any():
                return u
        candidates = np.concatenate([[0.0, 1.0], np.clip((tried[1:] + tried[:-1]) / 2, 0, 1)])
        return float(candidates[first_maximum(np.abs(candidates[:, None] - tried).min(axis=1))])

    def _analyse(self, data: Observations, rows: int) -> Analysis:
        if rows not in self._analyses:
            kept = {
                key: value for key, value in self._analyses.items() if key == self._schedule.last
            }
            self._analyses = kept | {rows: Analysis(self.task, data.select(slice(rows)))}
        return self._analyses[rows]
