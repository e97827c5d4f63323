"""Hold a model's root against what the data on one unknown show by themselves.

A fitted curve can cross the target where f only fades to it, lies flat on it, or has a pole.
Positions u are in unit coordinates, and a `side` is −1 for smaller x and 1 for larger.
Shapes: G distinct points, in order of x.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesroot.core._belief import Belief, GridBelief
from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Continuous, Linked, Response, deviance, information
from bayesroot.core._validation import Floats

from . import _verdicts as verdicts
from ._dispersion import dispersion
from ._pooling import (
    divided_differences,
    pool_replicates,
    pure_error_dof,
    row_weights,
    upper_median,
)
from ._signs import SHOWN, SignEvidence, scan_signs

# Beyond this many sds a single value counts only as its logarithm: noise may have heavy tails.
_LARGEST_SCORE = 3.6
PLAIN_SCORE = 6.0  # of a value that noise cannot explain
_STATED_DOF = 50.0
# The score at which a sign between the root and the rest of its side refutes the root.
_REFUTING = 1.5 * SHOWN
# With a link, a side is asked only for the score that it would have if it were this far off on
# the link scale, since 100 zeros cannot show that a rate is below 1%.
_SMALL_EFFECT = 0.17
_SHORTEST_FLAT = 0.15  # of the bounds' width
# Toward a pole, values grow at least this much over three points on each side, whose distances from
# it differ by this factor.
_POLE_GROWTH, _POLE_SPACING = 2.0, 1.5
# The probability put beyond a side whose sign is not shown: a 95% interval then reaches its limit.
OPEN_MASS = 0.04
# The distribution function on three points that makes every usual interval span them all.
WHOLE_GRID = np.array([0.25, 0.5, 0.75])


def noise_level(
    y: Floats, squares: Floats, dof: Floats, pseudo_residuals: Floats
) -> tuple[float, float]:
    """σ without a model of the curve, and its degrees of freedom. Each argument is (G,)."""
    floor = max(1e-9 * upper_median(np.abs(y)), 1e-100)
    rows, total_dof = dof + 1, dof.sum()
    local = (squares + pseudo_residuals**2) / rows
    # Where the curve bends sharply, a pseudo-residual is no measure of the noise.
    usual = upper_median(local)
    if total_dof >= len(y) and squares.any():  # with few distinct points, most may be at a bend
        usual = min(usual, float(squares.sum() / total_dof))
        local = (squares + np.minimum(pseudo_residuals**2, 12 * usual)) / rows
    n = float(rows.sum())
    variance = np.minimum(local, 12 * usual) @ rows / n
    return max(float(np.sqrt(variance)), floor), max(0.7 * n, 3.0)


def normal_sign_evidence(
    y: Floats, weight: Floats, dof: Floats, sd: float, sd_dof: float
) -> SignEvidence:
    """For means y (G,), less the target, of `dof` + 1 rows each and with variance sd²/weight."""
    limit = special.stdtrit(sd_dof, special.ndtr(_LARGEST_SCORE)) * np.sqrt((dof + 1) / weight)

    def student(mean: Floats, total: Floats) -> Floats:
        return np.sign(mean) * np.sqrt((sd_dof - 0.5) * np.log1p(mean**2 * total / sd_dof))

    size = np.abs(y) / sd
    size = np.minimum(size, limit * (1 + np.log(np.maximum(size / limit, 1)) / 3))
    return scan_signs(np.sign(y) * size, weight, student)


def linked_sign_evidence(
    y: Floats, weight: Floats, response: Linked, target: float
) -> SignEvidence:
    """For means y (G,), less the target, whose weights are already divided by the dispersion."""

    def score(gap: Floats, total: Floats) -> Floats:
        return np.sign(gap) * np.sqrt(total * deviance(response, target + gap, np.array(target)))

    return scan_signs(y, weight, score)


def needed_scores(response: Response | Linked, target: float, weight: Floats, index: int) -> Floats:
    """The scores that show the sign of the values (G,) before `index`, and of the rest."""
    if isinstance(response, Continuous):
        return np.full(2, SHOWN)
    each = information(response, response.to_link(np.array(target)))
    totals = np.array([weight[:index].sum(), weight[index:].sum()])
    return np.clip(_SMALL_EFFECT * np.sqrt(each * totals), 1e-9, SHOWN)


def find_plateau(u: Floats, y: Floats, squares: Floats) -> tuple[int, int] | None:
    """The first and last point of a stretch that equals the target, with no sign in dispute."""
    (on_target,) = ((y == 0) & (squares == 0)).nonzero()
    if len(on_target) < 2:
        return None
    if len(breaks := np.flatnonzero(np.diff(on_target) > 1)):
        # Noise frays the edge of a floor at the target, which then reaches an end of the data.
        on_target = max(np.split(on_target, breaks + 1), key=lambda run: np.ptp(u[run]))
        at_an_end = on_target[0] == 0 or on_target[-1] == len(y) - 1
        if not at_an_end or y.min() < 0 < y.max():
            return None
    first, last = on_target[[0, -1]]
    disputed = any((side < 0).any() and (side > 0).any() for side in (y[:first], y[last + 1 :]))
    return None if disputed or u[last] - u[first] < 1e-6 else (int(first), int(last))


def on_plateau(task: Task, u: Floats, y: Floats, first: int, last: int, surrogate: Any) -> Belief:
    """The interval is the whole stretch if f crosses the target there. Else its edge is given."""
    rows = np.clip([first - 1, first, last, last + 1], 0, len(u) - 1)
    before, low, high, after = task.space.from_unit(u[rows, None])[:, 0]
    note = verdicts.flat_between(low, high)
    if y[rows[0]] * y[rows[-1]] < 0:
        grid = np.array([before, (low + high) / 2, after])
        return GridBelief(root=grid[[1]], grid=grid, cdf=WHOLE_GRID, note=note, surrogate=surrogate)
    remedy = "If the edge of that stretch is what you seek, move the target a little."
    edge = np.array([low if first > 0 else high])
    return verdicts.cannot_place(task, note, edge, surrogate, remedy)


def left_open(cdf: Floats, side: int) -> Floats:
    """The distribution function, with its probability beyond that end raised to `OPEN_MASS`."""
    missing = max(OPEN_MASS - (cdf[0] if side < 0 else 1 - cdf[-1]), 0)
    return np.asarray((1 - missing) * cdf + missing * (side < 0))


def is_pole(u: Floats, y: Floats, index: int) -> bool:
    """Whether values (G,) grow from both sides toward their change of sign before `index`."""
    if not 3 <= index <= len(y) - 3 or y[index - 1] * y[index] >= 0:
        return False
    # Near a simple pole 1/y is a straight line.
    pole = u[index - 1] + (u[index] - u[index - 1]) * y[index] / (y[index] - y[index - 1])
    for outward in (slice(index - 1, None, -1), slice(index, None)):
        distance, size = np.abs(u[outward] - pole), y[outward] * np.sign(y[outward][0])
        # Points in a cluster would differ by noise alone, so each is well beyond the last.
        second = int(np.searchsorted(distance, _POLE_SPACING * distance[0], "right"))
        if second == len(size):
            return False
        third = int(np.searchsorted(distance, _POLE_SPACING * distance[second], "right"))
        near, middle, far = size[[0, second, min(third, len(size) - 1)]]
        if not (near > middle >= far > 0 and near > _POLE_GROWTH * far):
            return False
    return True


class Trust(NamedTuple):
    """What a model may take for granted."""

    noise_sd: float | None = None  # of one replicate, as the user gave it
    shape: bool = False  # it is a line on the link scale, which it can follow beyond the data
    # It knows a side's sign without trials there: from the user's prior, or by reweighting runs.
    unseen_side: bool = False


class Sides:
    """The signs of one output, pooled by x."""

    def __init__(self, task: Task, data: Observations, trust: Trust) -> None:
        self.task, self._trust = task, trust
        self.is_linked = not isinstance(task.response, Continuous)
        gap, se = data.y - task.target, data.se[:, 0]
        if not self.is_linked:  # keep squares finite
            scale = upper_median(np.abs(gap[gap != 0])) if gap.any() else 1.0
            gap, se = np.clip(gap / scale, -1e40, 1e40), se / scale
            if trust.noise_sd is not None:
                se = np.where(np.isnan(se), trust.noise_sd / scale / np.sqrt(data.count), se)
            scatter = np.minimum(data.scatter / scale / scale, 1e80)
            stated = se[se > 0]
            unit = upper_median(stated) if len(stated) else 1e-9
            weight = row_weights(se, data.count, stated.min(initial=unit), unit)
        else:
            scatter, weight = data.scatter, data.count / dispersion(task, data)
        u = task.space.to_unit(data.x)[:, 0]
        pooled = pool_replicates(u, gap, weight[:, None], scatter, pure_error_dof(data))
        self.u, self.y, self.weight = u[pooled.grouping.first], pooled.y[:, 0], pooled.weight[:, 0]
        self._squares, self._dof = pooled.scatter[:, 0, 0], pooled.dof
        if not isinstance(task.response, Continuous):
            self._noise = float(np.sqrt(task.response.variance(task.target))[0]), np.inf
        elif np.isnan(se).any():
            self._noise = noise_level(self.y, self._squares, self._dof, self._pseudo_residuals())
        else:
            self._noise = unit, _STATED_DOF

    def review(self, belief: Belief) -> Belief:
        """The belief as it was, or with a caveat, or the verdict that replaces it."""
        task, rows = self.task, slice(0, len(self.u))
        root = float(task.space.to_unit(belief.root)[0])
        located = belief.verdict == "located"
        if (index := self._pole()) is not None:
            pole = (self.u[index - 1] + self.u[index]) / 2
            rows = slice(0, index) if root < pole else slice(index, len(self.u))
            if not located or self.open_sides(root, rows)[0]:
                return verdicts.at_a_pole(task, self._x(pole), belief.surrogate)
        if (flat := self._on_plateau(belief)) is not None:
            return flat
        if belief.verdict == "no_root":
            return belief
        open_sides, direction = self.open_sides(root, rows)
        if (faded := self._faded(open_sides, direction, belief)) is not None:
            return faded
        if not located:
            return belief
        assert isinstance(belief, GridBelief)
        if self._is_refuted(belief, direction, rows):
            reason = "The response crosses the target, but not where this model does."
            remedy = "Narrow the bounds, or use MultiscaleModel."
            return verdicts.cannot_place(task, reason, belief.root, belief.surrogate, remedy)
        if not open_sides or self._trust.unseen_side:
            return belief
        return self._with_open_side(belief, open_sides, root)

    def open_sides(self, root: float, rows: slice = slice(None)) -> tuple[list[int], int]:
        """The sides of a root whose sign the data do not show, and the likelier direction."""
        index = int(np.searchsorted(self.u[rows], root))
        signs = self._evidence(rows)
        needed = needed_scores(self.task.response, self.task.target[0], self.weight[rows], index)
        scores = {each: np.array(signs.around(index, each)) for each in (1, -1)}
        direction = max(scores, key=lambda each: np.sqrt(scores[each]).sum())
        shown = scores[direction] >= needed
        return [side for side, seen in zip((-1, 1), shown, strict=True) if not seen], direction

    def _with_open_side(self, belief: GridBelief, open_sides: list[int], root: float) -> Belief:
        task, side = self.task, open_sides[0]
        if self._trust.shape and self.is_linked:
            # Few trials show the far side of an extreme quantile. The link is there to reach it.
            return (
                belief if self.u[0] < root < self.u[-1] else _noted(belief, verdicts.EXTRAPOLATED)
            )
        if len(open_sides) == 2 or (root if side < 0 else 1 - root) > verdicts.NARROW:
            remedy = "Add evaluations on both sides of the estimate."
            return verdicts.cannot_place(
                task, verdicts.ONE_SIDE_ONLY, belief.root, belief.surrogate, remedy
            )
        if not task.bounded and self._trust.shape:
            return _noted(belief, verdicts.EXTRAPOLATED)
        belief = replace(belief, cdf=left_open(belief.cdf, side))
        if not task.bounded:
            return _noted(belief, verdicts.EXTRAPOLATED)
        belief.grid = np.concatenate([task.space.low, belief.grid, task.space.high])
        belief.cdf = np.pad(belief.cdf, 1, mode="edge")
        return _noted(belief, verdicts.may_lie_beyond(task.space, side))

    def _faded(self, open_sides: list[int], direction: int, belief: Belief) -> Belief | None:
        """The verdict on values that stay at the target over a long stretch of the open side."""
        if len(open_sides) != 1:
            return None
        side = open_sides[0]
        u, y, weight = (each[::side] for each in (side * self.u, self.y, self.weight))
        sign, sd = -side * direction, self._noise[0]
        score = np.minimum(sign * y * np.sqrt(weight) / sd, _LARGEST_SCORE)
        # The edge is where the values stop being, on balance, well off the target.
        edge = int(np.cumsum(score - _LARGEST_SCORE / 2).argmax())
        first, highest = edge + 1, int((sign * y[: edge + 1]).argmax())
        if first >= len(u) - 1 or u[-1] - u[first] < _SHORTEST_FLAT:
            return None
        # A line that reached the target only at the last point would be plainly off it at the
        # first. Otherwise the stretch is no more than a gentle slope in much noise.
        height = sign * y[highest] * (u[-1] - u[first]) / (u[-1] - u[highest])
        if not isinstance(response := self.task.response, Continuous):
            height = min(height, abs(response.limits[int(sign < 0)] - self.task.target[0]))
        error = sd * np.mean(weight[[first, -1]] ** -0.5)
        if height - sign * y[first] < PLAIN_SCORE * error:
            return None
        place = self._x(side * (u[edge] + u[edge + 1]) / 2)
        return verdicts.flat_beyond(self.task, place, side, sign, belief.root, belief.surrogate)

    def _is_refuted(self, belief: GridBelief, direction: int, rows: slice) -> bool:
        """Whether the nearest clear sign outside the interval is, on either side, the wrong one."""
        ends = np.clip(np.ravel(belief.interval(0.95)), self._x(self.u[0]), self._x(self.u[-1]))
        low, high = np.searchsorted(self.u, self.task.space.to_unit(ends[:, None])[:, 0])
        right, wrong = int(direction < 0), int(direction > 0)
        if low - rows.start > 1:
            after = self._evidence(slice(rows.start, low)).after
            if (after[right] > _REFUTING).sum() > (after[wrong] > SHOWN).sum():
                return True
        if rows.stop - high > 2:
            before = self._evidence(slice(high + 1, rows.stop)).before
            return bool((before[right] > _REFUTING).sum() > (before[wrong] > SHOWN).sum())
        return False

    def _on_plateau(self, belief: Belief) -> Belief | None:
        """The belief if a stretch of values equals the target, with no sign in dispute nearby."""
        if self.is_linked or (ends := find_plateau(self.u, self.y, self._squares)) is None:
            return None
        flat = on_plateau(self.task, self.u, self.y, *ends, belief.surrogate)
        return flat if flat.verdict != "located" or isinstance(belief, GridBelief) else None

    def _pole(self) -> int | None:
        if self.is_linked:
            return None
        index = int((np.abs(np.diff(self.y)) * (self.y[1:] * self.y[:-1] < 0)).argmax()) + 1
        clear = np.abs(self.y[index - 1 : index + 1]) * np.sqrt(self.weight[index - 1 : index + 1])
        return (
            index
            if is_pole(self.u, self.y, index) and clear.min() > PLAIN_SCORE * self._noise[0]
            else None
        )

    def _evidence(self, rows: slice) -> SignEvidence:
        response, target = self.task.response, self.task.target[0]
        if isinstance(response, Continuous):
            return normal_sign_evidence(
                self.y[rows], self.weight[rows], self._dof[rows], *self._noise
            )
        return linked_sign_evidence(self.y[rows], self.weight[rows], response, target)

    def _pseudo_residuals(self) -> Floats:
        if len(self.u) < 3:
            return np.zeros(len(self.u))
        contrast, variance = divided_differences(self.u, self.y, 1 / self.weight, 2)
        return np.pad(contrast / np.sqrt(variance), 1, mode="edge")

    def _x(self, u: float) -> float:
        return float(self.task.space.from_unit(np.array([u]))[0])


def _noted(belief: Belief, note: str) -> Belief:
    if note not in belief.note:
        belief.note = verdicts.sentences(note, belief.note)
    return belief
