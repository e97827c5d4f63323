"""What a method believes about a root r(c) that varies with a context.

Contexts c are (k, p) and roots (k,), all in the user's units. A method says where r(c) lies, and
need not mind the bounds: `answer` and `answer_band` hold that against them.
"""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._belief import Belief
from .._method import Task
from .._validation import Bools, Floats

# A root is reported as out of bounds once all of its interval at this level is.
_SURE = 0.95


class CurveAnswer(NamedTuple):
    """The root and its interval (k,) within the limits of x; NaN where it is surely beyond them.

    `status` is "located", "below_bounds", "above_bounds", or "undetermined" where the estimate
    lies beyond a limit or the interval spans both, and yet the root may be within.
    """

    root: Floats
    low: Floats
    high: Floats
    status: Any


@dataclass(eq=False, kw_only=True)
class CurveBelief(Belief):
    """`root` and `quantile` are those at the contexts of `CurveSpace.grid`, and are not clipped.

    The verdict is "located" if the curve is within the bounds for some contexts, and "no_root" if
    for none. The surrogate predicts at joint points (x, c).
    """

    task: Task
    root: Floats = field(init=False)
    failing: Bools | None = None  # set by the loop: where on the grid the root is among failures

    def __post_init__(self) -> None:
        self.root = self.quantile(0.5)

    @abstractmethod
    def quantile_at(self, c: Floats, q: float) -> Floats:
        """Of r at each context. Beyond a bound only the side matters, so it may be infinite."""

    @abstractmethod
    def band_at(self, c: Floats, level: float) -> tuple[Floats, Floats]:
        """The edges, at c, of the band that holds r over the whole range of contexts together."""

    @abstractmethod
    def probability_within(self, xtol: Floats) -> float:
        """P(the median is within xtol (1,) of r at all contexts together), with both clipped."""

    def quantile(self, q: Any) -> Floats:
        return self.quantile_at(self.task.curve_space.grid, float(q))

    def limits(self, c: Floats) -> tuple[Floats, Floats]:
        """Between which the root is sought at each context."""
        if self.task.bounded:
            return self.task.curve_space.x_range(c)
        low, high = self.task.limits
        return np.full(len(c), low[0]), np.full(len(c), high[0])

    def fails_at(self, c: Floats) -> Bools:
        """Where f fails around the root, which is then an extrapolation."""
        if self.failing is None:
            return np.zeros(len(c), dtype=bool)
        space = self.task.curve_space
        nearest = KDTree(space.along.to_unit(space.grid)).query(space.along.to_unit(c))[1]
        return self.failing[nearest]

    def answer(self, c: Floats, level: float = 0.95) -> CurveAnswer:
        """What the user is told of each context by itself."""
        ends = self.quantile_at(c, (1 - level) / 2), self.quantile_at(c, (1 + level) / 2)
        return self._within_limits(c, *ends, is_sure=level == _SURE)

    def answer_band(self, c: Floats, level: float = 0.95) -> CurveAnswer:
        """Like `answer`, with the band in place of the intervals."""
        return self._within_limits(c, *self.band_at(c, level), is_sure=False)

    def _within_limits(self, c: Floats, low: Floats, high: Floats, is_sure: bool) -> CurveAnswer:
        least, most = self.limits(c)
        root = self.quantile_at(c, 0.5)
        lowest, highest = (
            (low, high) if is_sure else (self.quantile_at(c, (1 + s * _SURE) / 2) for s in (-1, 1))
        )
        if (failing := self.fails_at(c)).any():
            low, lowest = np.where(failing, -np.inf, [low, lowest])
            high, highest = np.where(failing, np.inf, [high, highest])
        below, above = highest < least, lowest > most
        is_placed = (least <= root) & (root <= most) & ((lowest > least) | (highest < most))
        is_placed &= np.isfinite(root)
        status = np.select(
            [below, above, is_placed & (self.verdict == "located")],
            ["below_bounds", "above_bounds", "located"],
            "undetermined",
        )
        # At a higher level, an interval may reach back within the limits although the root is NaN.
        is_empty = (below | above) & ((high < least) | (low > most))
        ends = np.clip([np.fmin(low, root), np.fmax(high, root)], least, most)
        low, high = np.where(is_empty, np.nan, ends)
        root = root.clip(least, most)
        return CurveAnswer(
            np.where(below | above | np.isinf(root), np.nan, root), low, high, status
        )


@dataclass(eq=False, kw_only=True)
class UnplacedCurve(CurveBelief):
    """A curve that could be anywhere or, with a `side` of −1 or 1, is below or above the bounds."""

    side: int = 0

    def quantile_at(self, c: Floats, q: float) -> Floats:
        if self.side or q != 0.5:
            return np.full(len(c), (self.side or q - 0.5) * np.inf)
        middle = self.task.unknowns.from_unit(np.array([0.5]))[0]
        return np.full(len(c), middle if self.task.bounded else np.nan)

    def band_at(self, c: Floats, level: float) -> tuple[Floats, Floats]:
        return self.quantile_at(c, 0.0), self.quantile_at(c, 1.0)

    def probability_within(self, xtol: Floats) -> float:
        return 0.0


def undetermined_curve(task: Task, note: str, surrogate: Any = None) -> UnplacedCurve:
    return UnplacedCurve(task=task, verdict="undetermined", note=note, surrogate=surrogate)
