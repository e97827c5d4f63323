"""The default method at work on one unknown. Positions are in unit coordinates."""

import math
from enum import Enum, auto
from functools import cached_property

import numpy as np

from bayesroot.core._belief import Belief, undetermined
from bayesroot.core._method import Proposal, Request, Search, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats

from .._curves import AsSurrogate
from ._analysis import Analysis
from ._belief import scalar_belief
from ._bracket import RESOLUTION, Bracket, van_der_corput
from ._placement import contrasting_point, informative_points
from ._root_distribution import first_maximum

# Near the bounds a continuous response shows its trend best; a discrete one has often saturated.
_OPENING, _DISCRETE_OPENING = (0.5, 0.12, 0.88), (0.5, 0.25, 0.75)
# The model is refitted at every point early on, then after growth by one part in so many: before
# and after the root has settled. A 0 or a 1 says less, so its estimate keeps moving for longer.
_REFIT_DIVISORS = {"continuous": (5, 3), "count": (6, 6), "binary": (10, 10)}
_SETTLED_AFTER = 30
# Beyond this many trials, work that looks at all of them is done at refits only.
_FEW = 200
_LONGEST_CYCLE, _LONGEST_BATCH_CYCLE = 4, 8
# These trials go to the widest gap, so that a second root has a chance to show in `check`.
_LOOK_AROUND = (64, 160)
_GOLDEN = (math.sqrt(5) - 1) / 2


def _refit_divisor(task: Task, n: float) -> int:
    return _REFIT_DIVISORS[task.response.kind][n > _SETTLED_AFTER]


class _Role(Enum):
    REFINE = auto()  # narrow the root down
    CONTRAST = auto()  # show that f is not flat
    PROBE = auto()  # go where a change of sign is likeliest
    BOUND = auto()  # go to a bound, where a faint trend shows best
    COVER = auto()  # fill the widest gap


class _Plan:
    """How to place points until the next refit."""

    def __init__(self, analysis: Analysis) -> None:
        self.task, self.located = analysis.task, analysis.roughly_located
        root, groups = self.located.root, len(analysis.groups.u)
        n = float(analysis.groups.weight.sum())
        self.cycle = min(1 + int(n) // 10, _LONGEST_CYCLE)
        self.lifetime = n / _refit_divisor(self.task, n)
        self.roles: tuple[_Role, ...] = (_Role.REFINE,)  # taken in turn
        # With a target near 0 or 1, a long run of equal outcomes leaves the model at ease.
        monotonous = analysis.crossing is None and analysis.is_discrete and n > 8
        if root.doubt > 0.97:
            self.roles = (_Role.PROBE, _Role.COVER, _Role.REFINE)
        elif monotonous or (min(root.doubt_below, root.doubt_above) > 0.3 and groups > 8):
            self.roles = (_Role.BOUND, _Role.COVER, _Role.REFINE)
        elif n > 12 and self.located.fit.mixture.flat > 1 / max(25, n**2 / 100):
            # The bar keeps rising, or luck would get pure noise over it once and for all.
            self.roles = (_Role.REFINE, _Role.REFINE, _Role.CONTRAST)

        # Values of one sign that head for a bound: the bound itself settles most.
        self.untried_bound: float | None = None
        if analysis.crossing is None and not analysis.is_discrete and groups > 3:
            bound, u = float(root.nearest > 0.5), analysis.groups.u
            if abs(root.nearest - bound) < 0.02 and not u[0] <= bound <= u[-1]:
                self.untried_bound = bound

    @cached_property
    def points(self) -> list[float]:
        return informative_points(self.task, self.located, self.cycle, self.lifetime / self.cycle)

    @cached_property
    def batch_points(self) -> list[float]:
        count = _LONGEST_BATCH_CYCLE
        return informative_points(self.task, self.located, count, self.lifetime / count)

    @cached_property
    def contrast(self) -> float:
        return contrasting_point(self.task, self.located)

    def refine(self, since_refit: int, slot: int) -> float:
        """`slot` counts the trials that are under way."""
        if slot == 0:
            return self.points[since_refit % self.cycle]
        # A batch also spreads a little over the root's distribution, so no two points are the same.
        middle, shifted = self.located.root.quantiles(0.5, 0.3 + 0.4 * van_der_corput(slot + 1))
        u = self.batch_points[(since_refit + slot) % _LONGEST_BATCH_CYCLE] + shifted - middle
        return 1 - abs(1 - abs(float(u)))


class ScalarSearch(Search):
    def __init__(self, task: Task, as_surrogate: AsSurrogate) -> None:
        self.task, self._as_surrogate = task, as_surrogate
        self._counted, self._total = 0, 0.0
        self._refit_rows, self._next_refit = 0, 1
        self._analyses: dict[int, Analysis] = {}
        self._converted: dict[float, Floats] = {}  # a plan repeats its few points many times
        self._plan: tuple[int, _Plan] | None = None

    def believe(self, data: Observations) -> Belief:
        if len(data) < 2 or len((analysis := self._analyse(data, len(data))).groups.u) < 2:
            return undetermined(self.task.space, "Evaluate at several values of x.")
        return scalar_belief(analysis, self._as_surrogate)

    def propose(self, data: Observations, request: Request) -> list[Proposal]:
        space, pending = self.task.space, request.pending_x
        rows = self._rows_at_last_refit(data)
        under_way = space.to_unit(pending)[:, 0].tolist() if len(pending) else []
        proposals = []
        for number in range(request.number, request.number + request.how_many):
            u = min(max(self._place(data, rows, number, under_way), 0.0), 1.0)
            under_way.append(u)
            x = self._to_user(data, u)
            if space.has_lattice:
                # Rounding up or down in proportion keeps the points' mean where it belongs.
                x += space.step * 0.98 * ((number * _GOLDEN) % 1 - 0.5)
            proposals.append(Proposal(x))
        return proposals

    def _to_user(self, data: Observations, u: float) -> Floats:
        """A replicate must be at the very same x, which rounding can miss on the way back."""
        space = self.task.space
        if len(data) < _FEW and len(same := data.x[space.to_unit(data.x) == u]):
            return same[:1].copy()
        if u not in self._converted:
            if len(self._converted) > _FEW:
                self._converted.clear()
            self._converted[u] = space.from_unit(np.array([u]))
        return self._converted[u].copy()

    def _place(self, data: Observations, rows: int, number: int, under_way: list[float]) -> float:
        if rows < 3 or len((analysis := self._analyse(data, rows)).groups.u) < 3:
            return self._open(data, number, under_way)
        slot = len(under_way)
        if rows == len(data) and not under_way and (u := analysis.lone_witness) is not None:
            return u
        if analysis.bracket is not None:
            current = len(data) < _FEW
            bracket = self._analyse(data, len(data)).bracket if current else analysis.bracket
            turn = slot if current else slot + number % 2
            if bracket is not None and (u := self._narrow(bracket, turn)) is not None:
                return u

        if len(data) < _FEW and not analysis.is_discrete and analysis.jump is not None:
            jump = self._analyse(data, len(data)).jump
            if jump is not None and jump.quantile(0.9) - jump.quantile(0.1) > RESOLUTION:
                return jump.quantile(van_der_corput(slot + 1))

        if self._plan is None or self._plan[0] != rows:
            self._plan = rows, _Plan(analysis)
        plan = self._plan[1]
        turn, place = divmod(number, len(plan.roles))
        role = _Role.COVER if number in _LOOK_AROUND else plan.roles[place]
        if plan.untried_bound is not None and rows == len(data) and not under_way:
            return plan.untried_bound
        if role is _Role.REFINE:
            return plan.refine(len(data) - rows, slot)
        if role is _Role.CONTRAST:
            u = plan.contrast
        else:
            u = plan.located.root.likeliest if role is _Role.PROBE else float(turn % 2)
        return self._cover(data, number, under_way) if role is _Role.COVER or u in under_way else u

    def _open(self, data: Observations, number: int, under_way: list[float]) -> float:
        """One of the first three points."""
        if self.task.response.kind != "continuous":
            return self._cover(data, number, under_way, _DISCRETE_OPENING)
        if len(data) == 2 and not under_way:
            u, y = self._analyse(data, 2).groups[:2]
            if y[0] * y[-1] < 0:  # bracketed already: halfway between secant and bisection
                return float(u[0] + (y[0] / (y[0] - y[1]) + 0.5) / 2 * (u[1] - u[0]))
        return self._cover(data, number, under_way, _OPENING)

    def _narrow(self, bracket: Bracket, slot: int) -> float | None:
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
        self, data: Observations, number: int, under_way: list[float], first: tuple[float, ...] = ()
    ) -> float:
        """The point farthest from all that have been tried; one of `first` while any is free."""
        if len(data) + len(data.failed_x) + len(under_way) > _FEW:
            return (number * _GOLDEN) % 1
        done = self.task.space.to_unit(np.vstack([data.x, data.failed_x]))[:, 0]
        tried = np.sort(np.concatenate([done, under_way]))
        for u in first:
            if not (np.abs(tried - u) < 0.11).any():
                return u
        candidates = np.concatenate([[0.0, 1.0], np.clip((tried[1:] + tried[:-1]) / 2, 0, 1)])
        return float(candidates[first_maximum(np.abs(candidates[:, None] - tried).min(axis=1))])

    def _rows_at_last_refit(self, data: Observations) -> int:
        """The refits fall at fixed totals of replicates, whenever this search was started."""
        for count in data.count[self._counted :].tolist():
            self._counted += 1
            self._total += count
            while self._total >= self._next_refit:
                self._refit_rows = self._counted
                divisor = _refit_divisor(self.task, self._next_refit)
                self._next_refit += max(self._next_refit // divisor, 1)
        return self._refit_rows

    def _analyse(self, data: Observations, rows: int) -> Analysis:
        if rows not in self._analyses:
            kept = {key: value for key, value in self._analyses.items() if key == self._refit_rows}
            self._analyses = kept | {rows: Analysis(self.task, data.select(slice(rows)))}
        return self._analyses[rows]
