"""Where x may lie: bounds, scale, lattice and constraints.

Three coordinate systems are in use. *User* coordinates are what f sees. *Working* coordinates
take the logarithm where the scale is "log". *Unit* coordinates map the working box to [0, 1].
Points are arrays whose last axis has length d.
"""

import numbers
from typing import Any

import numpy as np

from ._constraints import FeasibleSet, read_constraints
from ._validation import Bools, Floats, as_floats, as_positive

# A point that misses a constraint by rounding alone counts as feasible; `admit` moves it inside.
_ROUNDING = 1e-12


class SearchSpace:
    """A validated search region.

    Attributes
    ----------
    dim : int
    is_scalar : bool
        Whether the user gave one ``(low, high)`` pair, and so sees x as a number.
    low, high, log, step, integer : ndarray of shape (d,)
        `step` is NaN where there is no lattice; `integer` marks steps given as ints. With one
        unknown, `low` and `high` are drawn in to the ends of what the constraints allow.
    constraints : tuple
        The user's scipy objects.
    """

    def __init__(
        self, bounds: Any, scale: Any = "linear", step: Any = None, constraints: Any = ()
    ) -> None:
        pairs = _read_bounds(bounds)
        self.is_scalar = pairs.ndim == 1
        self.low, self.high = np.atleast_2d(pairs).T.copy()
        self.dim = len(self.low)
        self.log = _read_scale(scale, self.low)
        self.step, self.integer = _read_step(step, self.dim)
        self.constraints = read_constraints(constraints, self.dim)
        self._any_log = bool(self.log.any())
        self._on_lattice = ~np.isnan(self.step)
        self.has_lattice = bool(self._on_lattice.any())
        self._measure(f"step={step!r} leaves fewer than two multiples within bounds={bounds!r}.")
        self.feasible_set = FeasibleSet(self) if self.constraints else None
        if self.feasible_set is not None and self.dim == 1:
            self._draw_in_bounds(self.feasible_set)

    def _measure(self, complaint: str) -> None:
        self.working_low = self.to_working(self.low)
        self.working_width = self.to_working(self.high) - self.working_low
        # The slack keeps a bound such as 0.3 on a lattice of 0.1, despite rounding.
        self._first_index = np.ceil(self.low / self.step - 1e-9)
        self._last_index = np.floor(self.high / self.step + 1e-9)
        if (self._last_index <= self._first_index).any():
            raise ValueError(f"{complaint} Use a smaller step or wider bounds.")

    def _draw_in_bounds(self, feasible: FeasibleSet) -> None:
        """So that a method for one unknown sees a root beyond a constraint as out of bounds."""
        low = feasible.edge(feasible.anchors.min(axis=0), self.low)
        high = feasible.edge(feasible.anchors.max(axis=0), self.high)
        if high[0] - low[0] <= 1e-8 * (self.high[0] - self.low[0]):
            raise ValueError(
                f"constraints leave only x = {low[0]:g} to choose from. Loosen them, so that "
                "they allow a range."
            )
        self.low, self.high = low, high
        self._measure("constraints leave fewer than two multiples of step.")
        self.feasible_set = FeasibleSet(self)

    def to_working(self, x: Floats) -> Floats:
        return np.log(x, out=np.array(x, dtype=float), where=self.log) if self._any_log else x

    def from_working(self, z: Floats) -> Floats:
        return np.exp(z, out=np.array(z, dtype=float), where=self.log) if self._any_log else z

    def to_unit(self, x: Floats) -> Floats:
        return (self.to_working(x) - self.working_low) / self.working_width

    def from_unit(self, u: Floats) -> Floats:
        """User coordinates of unit points; 0 and 1 give the bounds exactly."""
        x = self.from_working(self.working_low + u * self.working_width)
        return np.where(u == 0, self.low, np.where(u == 1, self.high, x))

    def clip(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.low), self.high)

    def snap(self, x: Floats) -> Floats:
        """The nearest points on the lattice and within the bounds; constraints are ignored."""
        if self.has_lattice:
            index = np.clip(np.rint(x / self.step), self._first_index, self._last_index)
            x = np.where(self._on_lattice, index * self.step, x)
        return self.clip(x)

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

    def present(self, x: Floats) -> Any:
        """One admitted point as f and the user get it: a float, an int or a fresh array."""
        if self.is_scalar:
            return int(x[0]) if self.integer[0] else float(x[0])
        return x.astype(np.int64) if self.integer.all() else x.copy()


def _read_bounds(bounds: Any) -> Floats:
    pairs = as_floats(bounds, "bounds")
    if pairs.ndim not in (1, 2) or pairs.shape[-1] != 2 or pairs.size == 0:
        raise ValueError(
            f"bounds must be (low, high), or a list of such pairs for a vector x; got {bounds!r}."
        )
    if not np.isfinite(pairs).all():
        raise ValueError(
            f"bounds must be finite, got {bounds!r}. Give wide finite bounds, "
            "with scale='log' if they span orders of magnitude."
        )
    if np.abs(pairs).max() > 1e300:
        raise ValueError(
            f"bounds must lie within ±1e300, got {bounds!r}. Narrow them, or rescale x."
        )
    if (pairs[..., 0] >= pairs[..., 1]).any():
        raise ValueError(f"bounds must have low < high, got {bounds!r}. Put the lower one first.")
    return pairs


def _read_scale(scale: Any, low: Floats) -> Bools:
    names = list(scale) if np.ndim(scale) == 1 else [scale] * len(low)
    if len(names) != len(low) or any(name not in ("linear", "log") for name in names):
        raise ValueError(
            f"scale must be 'linear' or 'log', or one of them per coordinate; got {scale!r}."
        )
    log = np.array([name == "log" for name in names])
    if (low[log] <= 0).any():
        raise ValueError(
            f"scale='log' needs positive bounds, but the lower bound is {low[log].min():g}. "
            "Raise it above 0, or use scale='linear'."
        )
    return log


def _read_step(step: Any, dim: int) -> tuple[Floats, Bools]:
    steps = list(step) if np.ndim(step) == 1 else [step] * dim
    if len(steps) != dim:
        raise ValueError(f"step has {len(steps)} values. Pass one, or one per coordinate ({dim}).")
    sizes = [np.nan if each is None else as_positive(each, "step")[0] for each in steps]
    return np.array(sizes), np.array([isinstance(each, numbers.Integral) for each in steps])
