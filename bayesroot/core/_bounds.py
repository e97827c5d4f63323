"""The box that x lies in, with its scale and its lattice.

Three coordinate systems are in use. *User* coordinates are what f sees. *Working* coordinates
take the logarithm where the scale is "log". *Unit* coordinates map the working box to [0, 1].
Points are arrays whose last axis has length d.
"""

import numbers
from typing import Any

import numpy as np

from ._validation import Bools, Floats, as_floats, as_positive


class Bounds:
    """Validated bounds.

    Attributes
    ----------
    dim : int
    is_scalar : bool
        Whether the user gave one ``(low, high)`` pair, and so sees x as a number.
    low, high, log, step, integer : ndarray of shape (d,)
        `step` is NaN where there is no lattice; `integer` marks steps given as ints.
    """

    def __init__(self, bounds: Any, scale: Any, step: Any) -> None:
        pairs = _read_bounds(bounds)
        self.is_scalar = pairs.ndim == 1
        self.low, self.high = np.atleast_2d(pairs).T.copy()
        self.dim = len(self.low)
        self.log = _read_scale(scale, self.low)
        self.step, self.integer = _read_step(step, self.dim)
        self._any_log = bool(self.log.any())
        self._on_lattice = ~np.isnan(self.step)
        self.has_lattice = bool(self._on_lattice.any())
        self._measure(f"step={step!r} leaves fewer than two multiples within bounds={bounds!r}.")

    def _measure(self, complaint: str) -> None:
        """Derive the working box and the lattice's ends from `low` and `high`."""
        self.working_low = self.to_working(self.low)
        self.working_width = self.to_working(self.high) - self.working_low
        # The slack keeps a bound such as 0.3 on a lattice of 0.1, despite rounding.
        self._first_index = np.ceil(self.low / self.step - 1e-9)
        self._last_index = np.floor(self.high / self.step + 1e-9)
        if (self._last_index <= self._first_index).any():
            raise ValueError(f"{complaint} Use a smaller step or wider bounds.")

    @property
    def scales(self) -> list[str]:
        """Each coordinate's scale, by the name that users pass."""
        return ["log" if log else "linear" for log in self.log]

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
