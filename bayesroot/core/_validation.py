"""Convert the values and settings that users pass, or say what is wrong with them."""

import numbers
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]


def as_floats(value: Any, name: str) -> Floats:
    """Copy numbers, bools, lists, arrays or pandas columns to floats; missing becomes NaN."""
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.nan, as_floats(value.data, name))
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(
            f"{name} has rows of unequal length. Give every row the same number of values."
        ) from None
    if array.dtype.kind in "biuf":
        return array.astype(np.float64)
    if array.dtype.kind in "mM":
        raise TypeError(f"{name} holds dates or durations. Convert them to numbers, say seconds.")
    items = np.asarray(value, dtype=object).ravel()
    return np.array([_as_float(item, name) for item in items], float).reshape(array.shape)


def _as_float(item: Any, name: str) -> float:
    if item is None or item is pd.NA:
        return np.nan
    if isinstance(item, numbers.Real | np.bool_ | Decimal):
        return float(item)
    if isinstance(item, str | bytes):
        raise TypeError(
            f"{name} must be numeric, but holds the text {item!r}. Convert it to numbers first, "
            "for example with pandas.to_numeric, or map labels to 0 and 1."
        )
    if isinstance(item, Mapping) and item:
        raise TypeError(f"{name} must be numeric, but holds a dict. Pass {entries_of(item, name)}")
    raise TypeError(
        f"{name} must be numeric, but holds a {type(item).__name__}. "
        "Pass real numbers, or a list or array of them."
    )


def entries_of(outputs: Mapping[Any, Any], name: str) -> str:
    """What to give in place of a dict, as the end of a sentence."""
    entries = [f"{name}[{key!r}]" for key in list(outputs)[:2]]
    text = f"only the entry that you mean, such as {entries[0]}."
    if len(outputs) == 1:
        return text
    listed = ", ".join(entries + ["..."] * (len(outputs) > 2))
    return f"{text} For a system of equations, give a list in a fixed order: [{listed}]."


def as_vector(value: Any, name: str, length: int) -> Floats:
    """One finite number for all `length` entries, or one each."""
    array = as_floats(value, name).ravel()
    if array.size not in (1, length):
        wanted = "one number" if length == 1 else f"one number or {length}"
        raise ValueError(f"{name} has {array.size} values. Pass {wanted}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {value!r}. Pass a finite number.")
    return np.broadcast_to(array, length).copy()


def as_positive(value: Any, name: str, length: int = 1) -> Floats:
    """Like `as_vector`, for values that must be above zero."""
    array = as_vector(value, name, length)
    if (array <= 0).any():
        raise ValueError(f"{name} must be positive, got {value!r}. Pass a number above 0.")
    return array


def as_count(value: Any, name: str, minimum: int = 1) -> int:
    """A whole number of at least `minimum`; 1e6 is as good as 1_000_000."""
    if type(value) is int and value >= minimum:
        return value
    number = as_vector(value, name, 1)[0]
    if isinstance(value, bool) or number != int(number) or number < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, got {value!r}.")
    return int(number)


def as_probability(value: Any, name: str) -> float:
    """A number strictly between 0 and 1."""
    number = float(as_vector(value, name, 1)[0])
    if not 0 < number < 1:
        remedy = f" For {number:g}%, pass {number / 100:g}." if 1 < number < 100 else ""
        raise ValueError(f"{name} must lie strictly between 0 and 1, got {number:g}.{remedy}")
    return number


def as_non_negative(value: Any, name: str) -> float:
    number = float(as_vector(value, name, 1)[0])
    if number < 0:
        raise ValueError(f"{name} must be at least 0, got {value!r}.")
    return number


def as_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def as_choice(value: Any, name: str, *choices: str) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}; got {value!r}.")
    return value
