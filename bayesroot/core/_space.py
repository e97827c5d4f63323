"""Where x may lie: within the bounds and the constraints, and on the lattice."""

from typing import Any

import numpy as np

from ._bounds import Bounds
from ._constraints import FeasibleSet, read_constraints
from ._validation import Bools, Floats

# A point that misses a constraint by rounding alone counts as feasible; `admit` moves it inside.
_ROUNDING = 1e-12


class SearchSpace(Bounds):
    """Bounds with constraints, which are the user's scipy objects.

    With one unknown, `low` and `high` are narrowed to the range that the constraints allow.
    """

    def __init__(
        self, bounds: Any, scale: Any = "linear", step: Any = None, constraints: Any = ()
    ) -> None:
        super().__init__(bounds, scale, step)
        self.constraints = read_constraints(constraints, self.dim)
        self.feasible_set = FeasibleSet(self, self.constraints) if self.constraints else None
        if self.feasible_set is not None and self.dim == 1:
            self._narrow_bounds(self.feasible_set)

    def _narrow_bounds(self, feasible: FeasibleSet) -> None:
        """A method for one unknown then treats a root beyond a constraint as out of bounds."""
        low = feasible.edge(feasible.anchors.min(axis=0), self.low)
        high = feasible.edge(feasible.anchors.max(axis=0), self.high)
        if high[0] - low[0] <= 1e-8 * (self.high[0] - self.low[0]):
            raise ValueError(
                f"constraints leave only x = {low[0]:g} to choose from. Loosen them, so that "
                "they allow a range."
            )
        self.low, self.high = low, high
        self._measure("constraints leave fewer than two multiples of step.")
        self.feasible_set = FeasibleSet(self, self.constraints)

    def widened(self, widths: float, constraints: Any = ()) -> "SearchSpace":
        """The box grown by this many of its own widths on every side, without the lattice."""
        bounds = self.from_unit(np.outer([-widths, 1 + widths], np.ones(self.dim))).T
        return SearchSpace(bounds[0] if self.is_scalar else bounds, self.scales, None, constraints)

    def with_pairs(self, pairs: Any) -> "SearchSpace":
        """The same with other bounds, a (low, high) for each coordinate."""
        bounds = np.reshape(pairs, self.pairs.shape)
        named = None if self.names is None else dict(zip(self.names, bounds, strict=True))
        return SearchSpace(named or bounds, self.scales, self.steps, self.constraints)

    def admit(self, x: Floats) -> Floats:
        """The point nearest to one point x, in unit coordinates, at which f may be called."""
        return self.snap(x) if self.feasible_set is None else self.feasible_set.admit(self.clip(x))

    def project(self, x: Floats) -> Floats:
        """Like `admit`, but free to leave the lattice."""
        x = self.clip(x)
        return x if self.feasible_set is None else self.feasible_set.project(x)

    def feasible(self, x: Floats) -> Bools:
        """Which of the points (n, d) are within the bounds and the constraints."""
        inside = np.asarray(((x >= self.low) & (x <= self.high)).all(axis=-1))
        if self.feasible_set is not None and inside.any():
            inside[inside.copy()] = self.feasible_set.contains(x[inside], _ROUNDING)
        return inside

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Feasible points (count, d), uniform in unit coordinates and not yet on the lattice.

        Where the constraints leave under 1% of the box, they are spread out but not uniform.
        """
        if self.feasible_set is not None:
            return self.feasible_set.sample(rng, count)
        return self.from_unit(rng.random((count, self.dim)))
