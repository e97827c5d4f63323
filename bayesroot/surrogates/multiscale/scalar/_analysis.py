"""Fit the default model to one unknown, in a window of the right place and width."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Bools, Floats
from bayesroot.roots._crossings import Crossing, best_crossing
from bayesroot.roots._pooling import upper_median
from bayesroot.roots._sides import OPEN_MASS, PLAIN_SCORE, find_plateau, is_pole
from bayesroot.roots._signs import SHOWN

from ._bracket import Bracket, find_bracket
from ._discontinuities import (
    TOWERING,
    Jump,
    find_jump,
    side_of_wall,
    without_walls,
    without_walls_on_log_scale,
)
from ._sides import Side, Signs, judge_sides, read_signs
from .model._fit import ChordFit
from .model._groups import Groups, ScalarData, range_without, running_median, scalar_data
from .model._linked import fit_linked
from .model._normal import fit_normal
from .model._root_distribution import RootDistribution, root_distribution

# A window's radius is at most this many times the distance that holds half of the groups, because
# the model cannot resolve finer detail.
_DYNAMIC_RANGE = {"continuous": 300.0, "positive": 100.0, "binary": 60.0}
_FEWEST_IN_WINDOW = 8
# A window also shrinks while it is too coarse, or fits this badly and would keep this many groups.
_MISFIT = 1.2
_PLENTY = 60
_ZOOM = 4
_MOST_FITS = 8
_FINER = (30.0, 1e3, 3e4, 1e6)
# A steep root looks like a pole from afar, so the gap at a pole is halved down to this.
POLE_RESOLUTION = 1e-7
_POLE_HEIGHT = 3.0  # times the median size of a value
_EDGE_RESOLUTION = 1e-3  # of a stretch that is flat at the target


class Located(NamedTuple):
    fit: ChordFit
    root: RootDistribution


class Analysis:
    """What one set of observations, at two or more values of x, shows. Computed on demand.

    The model is fitted to `pooled`, which leaves out any walls, and `crossing` indexes its groups.
    `with_walls` has them, for whatever needs their signs or heights. Where there is a pole, both
    keep to a side of it that has a root.
    """

    def __init__(self, task: Task, data: Observations) -> None:
        self.task = task
        self.pooled = self.with_walls = whole = scalar_data(task, data)
        self.tried = whole.groups.u
        self._evidence: tuple[ScalarData, Signs] | None = None
        self.crossing = self._best_crossing(whole)
        self.pole: tuple[float, float] | None = None  # the gap that holds it, if no root is known
        if self.crossing is not None and _at_pole(whole.groups, self.crossing.index):
            self._look_past_pole(whole, self.crossing.index)
        if self.crossing is not None:
            trim = without_walls_on_log_scale if whole.family.linked else without_walls
            kept = trim(self.groups, self.crossing)
            if kept is not self.groups:
                self.pooled = self.pooled.keeping(kept)
                self.crossing = self.crossing._replace(index=self.crossing.index - self._dropped)

    def _best_crossing(self, data: ScalarData) -> Crossing | None:
        y, increasing = data.groups.y, self.task.increasing
        signs = np.sign(y)
        has_rivals = np.count_nonzero(signs[1:] != signs[:-1]) > 1
        eligible = self._signs(data).best_gaps(y, increasing) if has_rivals else True
        return best_crossing(y, data.groups.weight, increasing, eligible)

    def _signs(self, data: ScalarData) -> Signs:
        if self._evidence is None or self._evidence[0] is not data:
            self._evidence = data, read_signs(data, data.family.dispersion)
        return self._evidence[1]

    def _look_past_pole(self, data: ScalarData, index: int) -> None:
        """Turn to a clear crossing on either side of the pole before group `index`."""
        u = data.groups.u
        self.pole = self.pole or (float(u[index - 1]), float(u[index]))
        if self.task.sequential and not self.is_resolved(u[index - 1], u[index], POLE_RESOLUTION):
            return
        for rows in (slice(index), slice(index, None)):
            part = data.keeping(data.groups.take(rows))
            crossing = self._best_crossing(part)
            if crossing is None or self.pole is None:
                continue
            if _at_pole(part.groups, crossing.index):
                self._look_past_pole(part, crossing.index)
            elif min(self._signs(part).evidence.around(*crossing)) >= SHOWN:
                self.pooled = self.with_walls = part
                self.crossing, self.pole = crossing, None

    def x_at(self, u: float) -> float:
        return float(self.task.space.from_unit(np.array([u]))[0])

    def step(self, u: float) -> float:
        """The smallest distance between two points near u, which a lattice or rounding sets."""
        space, x = self.task.space, self.x_at(u)
        return self._in_units(space.step[0] if space.has_lattice else 4 * abs(np.spacing(x)), x)

    def is_resolved(self, low: float, high: float, resolution: float) -> bool:
        """Whether a gap is within this resolution, or has no room for another point."""
        return high - low <= max(resolution, 1.5 * self.step(high))

    def xtol(self, u: float) -> float:
        """The tolerance near u in unit coordinates, or 0 if there is none."""
        if self.task.xtol is None:
            return 0.0
        return self._in_units(self.task.xtol[0], self.x_at(u))

    def _in_units(self, distance: float, x: float) -> float:
        space = self.task.space
        return float(distance / space.working_width[0] / (x if space.log[0] else 1))

    @cached_property
    def is_discrete(self) -> bool:
        """Whether values often tie, other than on a wall, as a fixed penalty does."""
        family, y = self.pooled.family, np.sort(self.pooled.rows.y)
        y = y[np.abs(y) < TOWERING] if family.linked else y
        ties = int(np.count_nonzero(y[1:] == y[:-1]))
        return family.nominal or (ties > 0 if family.linked else 3 * ties > len(y))

    def sides(self, located: Located) -> tuple[Side, Side]:
        """What the data show at smaller x than this root, and at larger x."""
        data, fit = self.with_walls, located.fit
        signs = read_signs(data, fit.dispersion) if data.family.linked else self._signs(data)
        return judge_sides(data, signs, fit.dispersion, located.root, self.task.sequential)

    @cached_property
    def gaps_to_halve(self) -> list[tuple[float, float]]:
        """At a pole, at the edges of a plateau, or between plain values that no bracket serves."""
        u, y = self.with_walls.groups[:2]
        gaps, resolution = [], POLE_RESOLUTION
        if self.pole is not None:
            gaps = [self.pole]
        elif self.plateau is not None:
            ends, resolution = (self.plateau[0], self.plateau[1] + 1), _EDGE_RESOLUTION
            gaps = [(u[i - 1], u[i]) for i in ends if 0 < i < len(u)]
        elif self.crossing and self.bracket is None and not self.pooled.family.linked:
            i = self.crossing.index + self._dropped
            if np.abs(y[i - 1 : i + 1]).min() > PLAIN_SCORE * self._signs(self.with_walls).noise_sd:
                gaps = [(u[i - 1], u[i])] * (not self.crosses_outside)
        return [gap for gap in gaps if not self.is_resolved(*gap, resolution)]

    @cached_property
    def plateau(self) -> tuple[int, int] | None:
        """The first and last group of a stretch that equals the target, with no sign in dispute."""
        u, y, _, squares, _ = self.with_walls.groups
        return None if self.pooled.family.linked else find_plateau(u, y, squares)

    @property
    def groups(self) -> Groups:
        return self.pooled.groups

    @property
    def crosses_outside(self) -> bool:
        """Whether the change of sign lies among rows from beyond the bounds."""
        if self.crossing is None or not self.task.bounded:
            return False
        below, above = self.groups.u[self.crossing.index - 1 : self.crossing.index + 1]
        return bool(above < 0 or below > 1)

    @property
    def short_of_walls(self) -> tuple[float, float]:
        """The bounds, or halfway to a wall that the fit knows nothing of."""
        u, kept = self.with_walls.groups.u, len(self.groups.u)
        # Without a link the fit has the wall's foot, and keeps off by itself.
        if self.pooled is self.with_walls or not self.pooled.family.linked:
            return 0.0, 1.0
        middles = np.clip([0, *(u[1:] + u[:-1]) / 2, 1], 0, 1)
        return float(middles[self._dropped]), float(middles[self._dropped + kept])

    @property
    def _dropped(self) -> int:
        """How many groups were left out as a wall below the crossing."""
        return int(self.with_walls.groups.u.searchsorted(self.groups.u[0]))

    @cached_property
    def bracket(self) -> Bracket | None:
        if self.task.response.kind != "continuous" or len(self.groups.u) < 3:
            return None
        y = self.groups.y
        if self.crossing is not None:
            index, direction = self.crossing.index + self._dropped, self.crossing.direction
        elif y[0] == 0 or y[-1] == 0:  # a root exactly on a bound
            index, direction = 0 if y[0] == 0 else len(y), int(np.sign(y[-1] - y[0]))
        else:
            return None
        u = self.with_walls.groups.u[max(index - 1, 0)]
        return find_bracket(self.with_walls, index, direction, self.step(u), self.xtol(u))

    @cached_property
    def _first(self) -> Located:
        center = self._first_center()
        widest = self._widest(center)
        radius = min(
            _DYNAMIC_RANGE[self.pooled.family.response.kind] * self._median_distance(center), widest
        )
        first = self._locate(center, radius)
        if first.root.tail > 0.01 and first.fit.radius < widest:
            return self._locate(center, widest)
        return first

    @property
    def roughly_located(self) -> Located:
        """Good enough to place points by, and usually one fit cheaper than `located`."""
        fit, root = self._first.fit, self._first.root
        near = abs(root.nearest - fit.center) <= 3 * self._median_distance(fit.center)
        is_fine = near and not fit.too_coarse and not self._wants_closer(fit, root.nearest)
        return self._first if is_fine else self.located

    @cached_property
    def located(self) -> Located:
        best = self._first
        recentred = False
        for _ in range(_MOST_FITS):
            fit, center = best.fit, best.root.nearest
            if self._wants_closer(fit, center):
                closer = self._locate(center, fit.radius / _ZOOM)
                if closer.root.tail > max(best.root.tail, 0.01):
                    break
                best = closer
            elif not recentred and abs(center - fit.center) > self._median_distance(fit.center) / 2:
                whole = fit.radius >= self._widest(fit.center)
                best = self._locate(center, self._widest(center) if whole else fit.radius)
                recentred = True
            else:
                break
        # Where too few points lie near the root for a narrower window, the lengths shrink instead.
        for finer in _FINER:
            if not best.fit.too_coarse:
                break
            best = self._locate(best.root.nearest, best.fit.radius, finer)
        return best

    @property
    def influential_point(self) -> float | None:
        """A point whose single value stands far out from the rest, or alone makes the crossing."""
        (u, y, _, _, dof), crossing = self.with_walls.groups, self.crossing
        if len(u) < 5 or self.pooled.family.linked or self.pooled.copies:
            return None
        height, size = np.abs(y - running_median(y)), np.abs(y)
        row = int(height.argmax())
        suspects = [row] if height[row] > range_without(y, row) else []
        for end, others, index in ((0, size[1:], 1), (-1, size[:-1], len(u) - 1)):
            alone = (
                len(u) > 6 and crossing is not None and self.groups.u[crossing.index] == u[index]
            )
            if alone or size[end] > 30 * others.max():
                suspects.append(end)
        return next((float(u[i]) for i in suspects if dof[i] == 0 and 0 <= u[i] <= 1), None)

    @cached_property
    def jump(self) -> Jump | None:
        if self.crossing is None:
            return None
        index, direction = self.crossing
        if self.is_discrete:
            # Discrete values often form two runs by chance, all the more under bisection. So every
            # value must be on its own side of the crossing, and some must be replicates.
            groups = self.groups
            sides = np.sign(np.arange(len(groups.u)) - index + 0.5)
            repeats = (groups.weight[max(index - 5, 0) : index + 5] - 1).sum()
            if (direction * sides * groups.y <= 0).any() or groups.squares.any() or repeats < 6:
                return None
        elif side := side_of_wall(self.with_walls.groups, index + self._dropped):
            return self._jump_before_wall(index + self._dropped, side, direction)
        # Skewed values mostly lie close together below their mean, which would pass for a level.
        family = self.pooled.family
        is_skewed = family.linked and not self.is_discrete
        return find_jump(self.groups, self.crossing, family.dispersion * is_skewed)

    def _jump_before_wall(self, index: int, side: int, direction: int) -> Jump:
        """The root may be at the wall, or anywhere back to the last sign that the data show."""
        u, ends = self.with_walls.groups.u, [index - 1, index]
        shown = self._signs(self.with_walls).evidence.innermost(direction)
        ends[side < 0] = min(shown[0], index - 1) if side > 0 else max(shown[1], index)
        return Jump(u.take(ends, mode="clip"), np.array([OPEN_MASS, 1 - OPEN_MASS]))

    def overview(self) -> ChordFit:
        """A fit to all of the data, for predictions outside `reliable`."""
        fit = self.located.fit
        widest = self._widest(fit.center)
        if fit.radius >= widest and self.pooled is self.with_walls:
            return fit
        return self._fit(self.with_walls, fit.center, widest)

    def reliable(self, u: Floats) -> Bools:
        """Where the located fit predicts: within its window, and short of any wall."""
        fit, kept, whole = self.located.fit, self.groups, self.with_walls.groups
        inside = np.abs(u - fit.center) <= fit.radius
        if kept.y[0] != whole.y[0]:
            inside &= u >= min(kept.u[1], self.located.root.nearest)
        if kept.y[-1] != whole.y[-1]:
            inside &= u <= max(kept.u[-2], self.located.root.nearest)
        return inside

    def _wants_closer(self, fit: ChordFit, center: float) -> bool:
        radius = fit.radius / _ZOOM
        if fit.too_coarse:
            return self._reach(center) <= radius
        return fit.misfit > _MISFIT and len(self.groups.within(center, radius).u) >= _PLENTY

    def _fit(
        self, pooled: ScalarData, center: float, radius: float, finer: float = 1.0
    ) -> ChordFit:
        if pooled.family.linked:
            return fit_linked(pooled, center, radius)
        return fit_normal(pooled, center, radius, self.crossing is not None, finer)

    def _locate(self, center: float, radius: float, finer: float = 1.0) -> Located:
        fit = self._fit(self.pooled, center, max(radius, self._reach(center)), finer)
        return Located(fit, root_distribution(fit, self.crossing and self.crossing.direction))

    def _first_center(self) -> float:
        u, y = self.groups.u, self.groups.y
        if self.crossing is None:
            ends = np.abs(y[: (len(y) + 1) // 2].mean()), np.abs(y[len(y) // 2 :].mean())
            center = u[0] if ends[0] <= ends[1] * (1 + 1e-9) else u[-1]
        else:
            i = self.crossing.index
            share = abs(y[i - 1]) / (abs(y[i - 1]) + abs(y[i]) + 1e-300)
            center = u[i - 1] + share * (u[i] - u[i - 1])
        return float(min(max(center, 0.0), 1.0))

    def _widest(self, center: float) -> float:
        u = self.groups.u
        return float(max(center - min(u[0], 0.0), max(u[-1], 1.0) - center)) * (1 + 1e-9)

    def _median_distance(self, center: float) -> float:
        """The distance within which half of the groups lie."""
        return upper_median(np.abs(self.groups.u - center))

    def _reach(self, center: float) -> float:
        """The smallest radius that holds enough groups to fit, with some on either side."""
        u = self.groups.u
        if len(u) <= _FEWEST_IN_WINDOW:
            return self._widest(center)
        distance, i = np.abs(u - center), u.searchsorted(center)
        either_side = distance[max(i - 2, 0) : i + 2].max()
        distance.partition(_FEWEST_IN_WINDOW)
        return float(max(either_side, distance[_FEWEST_IN_WINDOW])) * 1.001


def _at_pole(groups: Groups, index: int) -> bool:
    """Noise too can grow toward a change of sign, but not far beyond the usual size of a value."""
    size = np.abs(groups.y)
    stands_out = size[index - 1 : index + 1].min() > _POLE_HEIGHT * upper_median(size)
    return bool(stands_out) and is_pole(groups.u, groups.y, index)
