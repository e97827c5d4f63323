"""Contexts as users pass them: beside x in a table of trials, or to ask a curve for its root."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._bounds import Bounds, is_labelled
from .._method import Task
from .._validation import Floats
from ..reading._columns import column_names, read_numbers, read_x
from ..reading._outcome import read_point
from ._space import CurveSpace, in_terms_of_along

# The range of a fit is only that of its data, so it answers this share of it further out.
_REACH_OF_FIT, _ROUNDING = 0.1, 1e-9


def join_rows(space: CurveSpace, x: Any, along: Any) -> Floats:
    """Joint points (n, 1 + p), with NaN for what is missing. One x or context serves every row."""
    if along is None:
        if not set(space.along.names or [None]) <= set(column_names(x) or ()):
            raise TypeError(
                "This study follows the root along a context, so each trial needs one. "
                "Pass it as along=."
            )
        along = x
    values, c = read_x(space.unknown, x), context_rows(space.along, along)
    if values.size != len(values := np.atleast_1d(values)):
        raise ValueError(
            f"x has shape {values.shape}, but a root curve has one unknown. Pass one x for each "
            "trial, and the contexts as along. Flatten a grid with .ravel()."
        )
    rows = len(c) if len(values) == 1 else len(values)
    if len(c) not in (1, rows):
        raise ValueError(
            f"x and along have unequal lengths, {len(values)} and {len(c)}. Pass one context for "
            "each x. If y has a column for each context, use pandas' melt first."
        )
    return space.points(values.ravel(), np.broadcast_to(c, (rows, c.shape[1])))


def join_point(space: CurveSpace, x: Any, along: Any, asked: Floats) -> Floats | None:
    """The point at which a trial was really made; None if at the one `asked` for."""
    if x is None and along is None:
        return None
    c = asked[None, 1:] if along is None else context_rows(space.along, along)
    if len(c) != 1 or np.isnan(c).any():
        raise ValueError(f"along must be the one context of this trial; got {along!r}.")
    return np.append(asked[0] if x is None else read_point(space.unknown, x), c)


def joint_labels(space: CurveSpace, x: Any, along: Any) -> tuple[str, ...] | None:
    """What to call each coordinate, if pandas columns name some that the study does not."""
    labels = list(space.names or ())
    for part, given, start in ((space.unknown, x, 0), (space.along, along, 1)):
        if part.names is None and len(names := column_names(given) or ()) == part.dim:
            labels[start : start + part.dim] = names
    is_new = tuple(labels) != space.names and len(set(labels)) == len(labels)
    return tuple(labels) if is_new else None


def context_rows(space: Bounds, along: Any) -> Floats:
    """(n, p), with NaN for what is missing."""
    with in_terms_of_along():
        ordered = space.in_order(along, "along")
    c, dim = read_numbers(ordered, "along"), space.dim
    if not (c.size == 0 or c.shape[1:] == (dim,) or (c.ndim < 2 and dim in (1, c.size))):
        raise ValueError(
            f"along has shape {c.shape}, but there are {dim} context(s). Pass a row per "
            "trial and a column per context."
        )
    check_contexts(c := c.reshape(-1, dim), space.log)
    return c


def check_contexts(c: Floats, log: Any) -> None:
    if np.isinf(c).any():
        raise ValueError("along holds an infinite value. Correct it, or leave out that row.")
    if (wrong := (c <= 0) & log).any():
        raise ValueError(
            f"along must be positive with along_scale='log', got {c[wrong][0]:g}. Leave out that "
            "row, or use along_scale='linear'."
        )


def read_query(task: Task, c: Any) -> tuple[Floats, tuple[int, ...]]:
    """The contexts (k, p) that a curve is asked about, and the shape that the answer takes."""
    space, names = task.curve_space.along, task.x_names[1:]
    values = _by_name(c, names) if _has_names(task, c) else read_numbers(c, "c")
    if space.dim == 1 and not (isinstance(c, pd.DataFrame) or _has_names(task, c)):
        values = values[..., None]
    if values.shape[-1:] != (space.dim,):
        raise ValueError(
            f"c has shape {values.shape}, but there are {space.dim} context(s). Pass one value for "
            f"each of {' and '.join(names)}, or an array with them on its last axis, or a dict."
        )
    table = values.reshape(-1, space.dim)
    reach = _ROUNDING if task.sequential else _REACH_OF_FIT
    least, most = space.from_unit(np.array([[-reach], [1 + reach]]))
    for row, axis in np.argwhere((table < least) | (table > most))[:1]:
        remedy = "Widen along" if task.sequential else "Add trials there"
        raise ValueError(
            f"{names[axis]} = {table[row, axis]:g} lies outside the range that the curve was found "
            f"for, {space.low[axis]:g} to {space.high[axis]:g}. {remedy}, or ask within it."
        )
    return table, values.shape[:-1]


def _has_names(task: Task, c: Any) -> bool:
    """A table's columns go by position only if the contexts were never given names."""
    if isinstance(c, pd.DataFrame):
        given = column_names(c) or ()
        has_own = bool(given and task.curve_space.along.names)
        return has_own or set(task.x_names[1:]) <= set(given)
    is_point = is_labelled(c) and task.x_names[1] in c.index
    return isinstance(c, Mapping) or is_point


def _by_name(c: Any, names: tuple[str, ...]) -> Floats:
    if missing := [name for name in names if name not in c]:
        raise ValueError(f"c lacks {missing[0]!r}. Give it {' and '.join(map(repr, names))}.")
    columns = [read_numbers(c[name], name) for name in names]
    try:
        return np.stack(np.broadcast_arrays(*columns), axis=-1)
    except ValueError:
        raise ValueError(
            "The values in c differ in length. Give each context one value, or equally many."
        ) from None
