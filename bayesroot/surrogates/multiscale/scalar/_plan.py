"""Where to evaluate until the next refit. Positions are in unit coordinates.

While the sign of f on one side of the root has not been shown, half of the points go to that side.
After that they all serve to narrow the root down.
"""

from enum import Enum, auto
from functools import cached_property

import numpy as np

from bayesroot.roots import _verdicts as verdicts
from bayesroot.roots._placing import van_der_corput
from bayesroot.roots._sides import PLAIN_SCORE
from bayesroot.roots._signs import SHOWN

from ._absence import promising_side
from ._analysis import Analysis
from ._placement import contrasting_point, informative_points, values_to_show
from ._sides import CLEAR_PEAK, OPEN_TAIL, Side

_LONGEST_CYCLE, _LONGEST_BATCH_CYCLE = 4, 8
# These trials go to the widest gap, so that a second root has a chance to show in `check`.
_LOOK_AROUND = (64, 160)
# With fewer values the noise is too poorly known to say that a sign is uncertain.
_FEWEST_TO_JUDGE, _FEWEST_TO_EXPLORE = 8, 10
# From this many values on, one is spared for any stretch this long that has shown no sign.
_FEWEST_TO_LOOK_BETWEEN, _LONG_WAY = 30, 0.125
# A side is sampled until its score is this many times what a verdict needs, since sampling that
# stopped right at the threshold would stop on luck. Under the second share, there is no hint of it.
_SAFE, _NO_HINT = 1.15, 0.55
_INSIDE = 0.12  # the quantile of the root at which the side that is shown begins
# From x0, the first step, and the share by which each later one widens the stretch explored.
FIRST_STEP, _GROWTH = 0.04, 0.6


class Role(Enum):
    REFINE = auto()  # narrow the root down
    CONTRAST = auto()  # show the sign of a side, or that f is not flat
    INSIDE = auto()  # go where the side that is shown begins
    PROBE = auto()  # go where a change of sign is likeliest
    END = auto()  # go to either end in turn, where a faint trend shows best
    FIRST = auto()  # go to an end that has not been seen yet, or repeat a lone value
    COVER = auto()  # fill the widest gap


class Plan:
    """Made at a refit, to last for `lifetime` replicates.

    Attributes
    ----------
    reach : (low, high)
        Where points may go: the bounds short of any wall or, with x0, a step beyond what has been
        explored.
    """

    def __init__(self, analysis: Analysis, lifetime: float) -> None:
        self._analysis, self._task, self._lifetime = analysis, analysis.task, lifetime
        self._located = analysis.roughly_located
        self._n = n = float(analysis.pooled.rows.weight.sum())
        self._cycle = min(1 + int(n) // 10, _LONGEST_CYCLE)
        self._roles: tuple[Role, ...] = (Role.REFINE,)  # taken in turn
        self._first_points: list[float] = []  # taken before any role
        self._side = 0  # the one to contrast; 0 for either
        self._settled_edge = 0.0  # up to where the other side shows its sign
        self._may_be_noise = True  # whether the change of sign may be no root at all
        if analysis.pole is not None or (analysis.plateau is not None and not analysis.crossing):
            open_sides, self._roles = [-1, 1], (Role.COVER,)
        elif analysis.crossing is None:
            open_sides = self._seek_crossing()
        else:
            open_sides = self._settle_sides()

        u, self.reach = analysis.tried, analysis.short_of_walls
        if self._task.x0 is not None:
            step, root = max(FIRST_STEP, _GROWTH * (u[-1] - u[0])), self._located.root
            low, high = root.quantiles(0.1, 0.9)
            self.reach = (
                max(u[0] - step * (-1 in open_sides or low < u[0]), self.reach[0]),
                min(u[-1] + step * (1 in open_sides or high > u[-1]), self.reach[1]),
            )
        ends = [self.reach[side > 0] for side in open_sides if not self._has_reached(side)]
        # Without a crossing, what the first end shows decides whether the second is needed.
        self._first_points += (
            ends[: 2 if analysis.crossing else 1] if self._may_visit_ends() else []
        )

    def _seek_crossing(self) -> list[int]:
        """Set the roles while all values lie on one side. Gives the sides to look on, in order."""
        analysis, root = self._analysis, self._located.root
        # With a target near 0 or 1, the model finds a long run of equal outcomes unsurprising, and
        # would not look elsewhere by itself.
        monotonous = analysis.is_discrete and self._n > 8
        if root.tail > 0.97:
            self._roles = (Role.PROBE, Role.COVER, Role.REFINE)
        elif monotonous or (min(root.tail_below, root.tail_above) > 0.3 and self._n > 8):
            self._roles = (Role.END, Role.COVER, Role.REFINE)
        first = 1 if root.nearest > 0.5 else -1
        if self._task.x0 is None:
            return [first, -first]
        u, start = analysis.tried, self._task.space.to_unit(self._task.x0)[0]
        known = verdicts.side_by_direction(self._task, analysis.groups.y.sum())
        known = known or promising_side(analysis)
        if known and not self._has_reached(known):
            return [known]
        first = 1 if u[-1] - start < start - u[0] else -1
        return [first, -first]

    def _settle_sides(self) -> list[int]:
        """Set the roles around a change of sign. Gives the sides to look on, in order."""
        n, root = self._n, self._located.root
        if n < _FEWEST_TO_JUDGE:
            return []
        sides = self._analysis.sides(self._located)
        # Far points cost a long search little, so it keeps a wider margin.
        shares = [side.score / side.needed / min(1 + n / 2000, 1.3) for side in sides]
        open_tails = [side.tail * (side.score < _SAFE * SHOWN) for side in sides]
        weaker = -1 if shares[0] < shares[1] else 1
        self._settled_edge = sides[weaker < 0].edge
        if root.tail > 0.97 and min(shares) < 1:
            self._side, self._roles = weaker, (Role.PROBE, Role.COVER, Role.REFINE)
        elif min(root.tail_below, root.tail_above) > 0.3 and n > 8:
            self._roles = (Role.END, Role.COVER, Role.REFINE)
            return [weaker, -weaker]
        elif min(shares) < _SAFE:
            last = Role.COVER if min(shares) < _NO_HINT else Role.REFINE
            self._side, self._roles = weaker, (Role.CONTRAST, Role.INSIDE, Role.CONTRAST, last)
        elif n > 12 and max(open_tails) > OPEN_TAIL:
            self._side = -1 if open_tails[0] > open_tails[1] else 1
            self._roles = (Role.REFINE, Role.REFINE, Role.CONTRAST)
        elif n > 12 and self._located.fit.mixture.flat > 1 / max(25, n**2 / 100):
            # The evidence required against a flat f grows with n. Pure noise would sooner or later
            # pass a fixed threshold by chance, and then never be tested again.
            self._roles = (Role.REFINE, Role.REFINE, Role.CONTRAST)
        # The crossing may be noise, with the true root beyond the side that is settled: if one
        # sign has no hint, or no single value is plainly past the target.
        self._may_be_noise = min(shares) < _NO_HINT or (
            n >= _FEWEST_TO_EXPLORE
            and self._task.x0 is None
            and min(side.peak for side in sides) < CLEAR_PEAK
        )
        # The noise level is rough, so a side's one clear value is repeated unless it is plain.
        groups, lower = self._analysis.with_walls.groups, min(sides, key=lambda side: side.peak)
        if n >= _FEWEST_TO_EXPLORE and CLEAR_PEAK <= lower.peak < PLAIN_SCORE:
            others = np.abs(
                groups.y[(groups.u - root.nearest) * (lower.peak_at - root.nearest) > 0]
            )
            is_alone = np.count_nonzero(others > others.max() / 2) == 1
            if is_alone and not groups.dof[groups.u == lower.peak_at].any():
                self._first_points = [float(lower.peak_at)]
        elif n >= _FEWEST_TO_LOOK_BETWEEN:
            self._first_points = self._unseen_between(sides)
        if self._may_be_noise and self._task.increasing is None:
            self._first_points += self._end_in_doubt(-weaker)
            return [weaker, -weaker]
        return [weaker] if self._side or self._may_be_noise else []

    def _unseen_between(self, sides: tuple[Side, Side]) -> list[float]:
        """The middle of a long way from the root to a plain sign, where f could still be flat."""
        root, tried, fit = self._located.root.nearest, self._analysis.tried, self._located.fit
        middles = []
        for side in sides:
            middle, way = (root + side.edge) / 2, abs(side.edge - root)
            unseen = way > _LONG_WAY and np.abs(tried - middle).min() > way / 4
            if unseen and side.shown and not fit.family.linked:
                height = abs(fit.standardised_gaps[np.abs(fit.groups.u - side.edge).argmin()])
                middles += [middle] * bool(height > PLAIN_SCORE)
        return middles

    def _end_in_doubt(self, side: int) -> list[float]:
        """The bound on a settled side, if its values lie across the target. A root may be there."""
        groups, end = self._analysis.with_walls.groups, 0 if side < 0 else -1
        is_across = side * self._located.root.direction * groups.y[end] < 0
        in_doubt = is_across and self._has_reached(side) and not self._analysis.is_discrete
        return [float(side > 0)] * bool(in_doubt)

    def _has_reached(self, side: int) -> bool:
        analysis, bound = self._analysis, float(side > 0)
        return side * (bound - analysis.tried[0 if side < 0 else -1]) <= analysis.step(bound)

    def _may_visit_ends(self) -> bool:
        analysis, root = self._analysis, self._located.root
        if analysis.crossing is not None:
            return self._may_be_noise and not (analysis.is_discrete and self._task.x0 is None)
        foreseen = root.crossing_probability == 1 and self.reach[0] < root.nearest < self.reach[1]
        if self._task.x0 is not None:
            return not foreseen or analysis.is_discrete
        return self._task.response.kind != "binary" and not (foreseen and len(analysis.tried) <= 3)

    def role(self, number: int, unknown: int) -> Role:
        """`unknown` counts the trials, told or pending, that the plan does not know of."""
        if unknown < len(self._first_points):
            return Role.FIRST
        may_look = self._task.x0 is None or self._task.increasing is None
        if number in _LOOK_AROUND and may_look:
            return Role.COVER
        # A long plan would go on sampling a side long after its sign has been shown.
        if Role.CONTRAST in self._roles and unknown > self._trials_to_show:
            return Role.REFINE
        return self._roles[number % len(self._roles)]

    def cover_range(self, role: Role) -> tuple[float, float]:
        """Where to fill gaps. A settled side is left alone."""
        root = self._located.root
        if not self._side or self._roles[-1] is not role:
            return self.reach
        inner = float(np.clip(root.quantiles(0.5 - 0.49 * self._side)[0], *self.reach))
        inner = self._settled_edge if self._side * (self._settled_edge - inner) < 0 else inner
        return (self.reach[0], inner) if self._side < 0 else (inner, self.reach[1])

    def far_point(self, role: Role, number: int, unknown: int) -> float:
        """The point of a role that looks away from the root."""
        if role is Role.FIRST:
            return self._first_points[unknown]
        if role is Role.INSIDE:
            return float(self._located.root.quantiles(0.5 - self._side * (0.5 - _INSIDE))[0])
        if role is Role.END:
            return self.reach[number // len(self._roles) % 2]
        return self._contrast if role is Role.CONTRAST else self._located.root.likeliest

    def refine(self, since_refit: int, slot: int) -> float:
        """`slot` counts the pending trials."""
        if slot == 0:
            return self._points[since_refit % self._cycle]
        # A batch also spreads a little over the root's distribution, so no two points are the same.
        u = self._batch_points[(since_refit + slot) % _LONGEST_BATCH_CYCLE] + self.shift(slot)
        return 1 - abs(1 - abs(u))  # reflected at the bounds

    def shift(self, index: int) -> float:
        """A small share of the root's uncertainty, different for each index above 0."""
        quantiles = self._located.root.quantiles(0.5, 0.3 + 0.4 * van_der_corput(index + 1))
        return float(quantiles[1] - quantiles[0])

    @cached_property
    def _points(self) -> list[float]:
        return informative_points(self._located, self._cycle, self._lifetime / self._cycle)

    @cached_property
    def _batch_points(self) -> list[float]:
        count = _LONGEST_BATCH_CYCLE
        return informative_points(self._located, count, self._lifetime / count)

    @cached_property
    def _contrast(self) -> float:
        return contrasting_point(self._located, self._side, self.reach)

    @cached_property
    def _trials_to_show(self) -> float:
        if not self._side:
            return np.inf
        share = self._roles.count(Role.CONTRAST) / len(self._roles)
        return values_to_show(self._located, self._side, self._contrast) / share
