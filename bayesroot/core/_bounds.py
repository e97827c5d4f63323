"""The box that x lies in, with its scale and its lattice.

Three coordinate systems are in use. *User* coordinates are what f sees. *Working* coordinates
take the logarithm where the scale is "log". *Unit* coordinates map the working box to [0, 1].
Points are arrays whose last axis has length d.
"""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from ._validation import Bools, Floats, as_floats, as_positive


class Bounds:
    """Validated bounds.

    Attributes
    ----------
    dim : int
    is_scalar : bool
        Whether the user gave one ``(low, high)`` pair, and so sees x as a number.
    names : tuple of str, or None
        The keys of bounds that were given as a dict. The user then sees x by these names.
    pairs : ndarray of shape (2,) or (d, 2)
        The bounds as given, which constraints do not narrow.
    low, high, log, step, integer : ndarray of shape (d,)
        `step` is NaN where there is no lattice; `integer` marks steps given as ints.
    """

    def __init__(self, bounds: Any, scale: Any, step: Any) -> None:
        self.names = _read_names(bounds)
        self.pairs = pairs = _read_bounds(bounds)
        self.is_scalar = pairs.ndim == 1
        self.low, self.high = np.atleast_2d(pairs).T.copy()
        self.dim = len(self.low)
        self.log = _read_scale(self.per_unknown(scale, "scale", ["linear"] * self.dim), self.low)
        steps = self.per_unknown(step, "step", [None] * self.dim)
        self.step, self.integer = _read_step(steps, self.dim)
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

    @property
    def steps(self) -> list[float | None]:
        """Each coordinate's step, as users pass it."""
        return [
            None if np.isnan(step) else int(step) if whole else float(step)
            for step, whole in zip(self.step, self.integer, strict=True)
        ]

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
        """One admitted point as f and the user get it: a float, an int, a dict or an array."""
        if self.names is not None:
            values = zip(self.names, x.tolist(), self.integer, strict=True)
            return {name: int(value) if whole else value for name, value, whole in values}
        if self.is_scalar:
            return int(x[0]) if self.integer[0] else float(x[0])
        return x.astype(np.int64) if self.integer.all() else x.copy()

    def per_unknown(self, value: Any, name: str, defaults: Any = None) -> Any:
        """A setting that was given by name, as a list; any other as it is.

        Without `defaults`, one per unknown, every unknown must be named.
        """
        if not (isinstance(value, Mapping) or (self.names and is_labelled(value))):
            return value
        if self.names is None:
            raise TypeError(
                f"{name} is a dict, but the unknowns have no names. Give bounds as a dict with the "
                f"same keys, or {name} as a list."
            )
        if unknown := [key for key in dict(value) if key not in self.names]:
            raise ValueError(
                f"{name} has {unknown[0]!r}, which is not among the names in bounds. Use "
                f"{', '.join(map(repr, self.names))}."
            )
        if defaults is None:
            return [value[key] for key in require_names(value.keys(), self.names, name)]
        return [value.get(key, usual) for key, usual in zip(self.names, defaults, strict=True)]

    def in_order(self, x: Any, name: str) -> Any:
        """Points whose coordinates have names, with those of the unknowns in their order."""
        if isinstance(x, list | tuple) and x and all(isinstance(row, Mapping) for row in x):
            x = pd.DataFrame(list(x))
        if self.names is None:
            return self.per_unknown(x, name)
        is_point = is_labelled(x) and (self.dim > 1 or self.names[0] in x.index)
        if isinstance(x, Mapping) or is_point:
            columns = {key: x[key] for key in require_names(x.keys(), self.names, name)}
            if not any(map(np.ndim, columns.values())):
                return list(columns.values())
            return table_of(columns, name)
        if isinstance(x, pd.DataFrame) and any(isinstance(key, str) for key in x.columns):
            return x[list(require_names(x.columns, self.names, name))]
        return x

    def read_xtol(self, xtol: Any) -> Floats | None:
        """An unknown that a dict leaves out may lie anywhere within its bounds."""
        if xtol is None:
            return None
        anywhere = 1e3 * (self.high - self.low)
        return as_positive(self.per_unknown(xtol, "xtol", anywhere), "xtol", self.dim)


def table_of(columns: Mapping[str, Any], name: str) -> pd.DataFrame:
    """A dict of columns, which are paired by position. One number stands for a whole column."""
    plain = {key: np.asarray(each) if np.ndim(each) else [each] for key, each in columns.items()}
    rows = max(map(len, plain.values()), default=0)
    if any(np.shape(column) not in ((rows,), (1,)) for column in plain.values()):
        raise ValueError(f"The columns of {name} differ in length. Give each one value per row.")
    return pd.DataFrame({key: np.broadcast_to(column, rows) for key, column in plain.items()})


def require_names(given: Any, names: tuple[str, ...], name: str) -> tuple[str, ...]:
    if missing := [key for key in names if key not in given]:
        raise ValueError(
            f"{name} lacks {missing[0]!r}. Give it every name in bounds: "
            f"{', '.join(map(repr, names))}."
        )
    return names


def is_labelled(value: Any) -> bool:
    """Whether this is a Series with words as its index, as the `root` of a result is."""
    return isinstance(value, pd.Series) and any(isinstance(key, str) for key in value.index[:1])


def _read_names(bounds: Any) -> tuple[str, ...] | None:
    if not isinstance(bounds, Mapping):
        return None
    for key, pair in bounds.items():
        if not isinstance(key, str) or not key:
            raise TypeError(
                f"The keys of bounds must be names, such as 'rate'; got {key!r}. For unknowns "
                "without names, pass a list of pairs."
            )
        if as_floats(pair, f"bounds[{key!r}]").shape != (2,):
            raise ValueError(
                f"bounds[{key!r}] must be (low, high), got {pair!r}. To hold it fixed, pass it "
                "to find_root in kwargs."
            )
    return tuple(map(str, bounds))


def _read_bounds(bounds: Any) -> Floats:
    if isinstance(bounds, optimize.Bounds):
        pairs = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub)).astype(float)
    else:
        given = list(bounds.values()) if isinstance(bounds, Mapping) else bounds
        pairs = as_floats(given, "bounds")
    if pairs.ndim not in (1, 2) or pairs.shape[-1] != 2 or pairs.size == 0:
        raise ValueError(
            "bounds must be (low, high), or a list or dict of such pairs for a vector x; "
            f"got {bounds!r}."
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
            "Raise it above 0 (a control at 0 may lie outside the bounds), or use scale='linear'."
        )
    return log


def _read_step(step: Any, dim: int) -> tuple[Floats, Bools]:
    steps = list(step) if np.ndim(step) == 1 else [step] * dim
    if len(steps) != dim:
        raise ValueError(f"step has {len(steps)} values. Pass one, or one per coordinate ({dim}).")
    sizes = [np.nan if each is None else as_positive(each, "step")[0] for each in steps]
    return np.array(sizes), np.array([isinstance(each, numbers.Integral) for each in steps])
