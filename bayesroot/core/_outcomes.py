"""Validate what users report, before any of it is stored."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ._errors import warn
from ._method import Task
from ._observations import Estimate
from ._responses import Continuous
from ._space import SearchSpace
from ._validation import Floats, as_count, as_floats, as_vector

_ANY_NUMBER = Continuous()


class Outcome(NamedTuple):
    """The result of one trial. For speed, a float may stand for an array of one value."""

    y: Floats | float  # (m,) mean of the replicates
    replicates: int = 1
    scatter: Floats | float = 0.0  # (m, m)
    se: Floats | float = math.nan  # (m,)
    aux: Floats | None = None
    failed: bool = False


class Rows(NamedTuple):
    """Observations made elsewhere."""

    x: Floats  # (n, d)
    y: Floats  # (n, m) means; a row that is not finite is a failed trial
    replicates: Floats  # (n,)
    se: Floats  # (n, m)


def read_outcome(
    task: Task, outputs: int | None, y: Any, se: Any = None, trials: Any = None, size: int = 1
) -> Outcome:
    """Read one trial's response. `outputs` is None until their number is known."""
    kind = task.response.kind
    if outputs == 1 and size == 1 and se is None and trials is None:
        if task.response == _ANY_NUMBER and isinstance(y, float):
            return Outcome(y, failed=not math.isfinite(y))
        if kind == "binary" and isinstance(y, int | float | np.bool_) and y in (0, 1):
            return Outcome(float(y))
    aux = None
    if isinstance(y, Estimate):
        if se is not None:
            raise ValueError("se was given twice. Pass it in the Estimate or as se=, not both.")
        aux = None if y.aux is None else as_floats(y.aux, "aux").ravel()
        y, se = y.value, y.se
    values = as_floats(y, "y")
    _check_options(task, se, trials)
    summarised = se is not None or trials is not None or aux is not None
    replicates = size if trials is None else as_count(trials, "trials")
    if values.size and not np.isfinite(values).all():
        shown = values.ravel() if values.size == outputs else math.nan
        return Outcome(shown, replicates, failed=True)
    table = _as_replicates(values, 1 if summarised else size, outputs)
    task.response.check_values(table, 1 if trials is None else replicates, "y")
    mean = table.mean(axis=0) if trials is None else np.rint(table[0]) / replicates
    centred = table - table[0]  # identical replicates must give a scatter of exactly 0
    centred -= centred.mean(axis=0)
    errors = math.nan if se is None else _read_se(se, (1, len(mean)))[0]
    return Outcome(mean, replicates, centred.T @ centred, errors, aux)


def _as_replicates(values: Floats, size: int, outputs: int | None) -> Floats:
    width = outputs or values.size // size
    transposed = size > 1 and width > 1 and values.shape != (size, width)
    if values.size == size * width > 0 and not transposed:
        return values.reshape(size, width)
    if size > 1:
        shape = f"({size},)" if outputs == 1 else f"({size}, {outputs or 'outputs'})"
        raise ValueError(
            f"y must hold the size={size} replicates asked for, as an array of shape {shape}; "
            f"got shape {values.shape}. Return the replicates themselves, not their mean."
        )
    raise ValueError(
        f"y must have {outputs or 'at least 1'} value(s), one per equation; got {values.size}. "
        "For a system, give target one value per equation. For replicates, give f a parameter "
        "size, or report their mean."
    )


def read_point(space: SearchSpace, x: Any) -> Floats:
    """The x at which a trial was really made; it may lie off the lattice or out of bounds."""
    point = as_floats(x, "x").ravel()
    if point.size != space.dim:
        raise ValueError(f"x has {point.size} values. Pass one point, with {space.dim}.")
    check_log_domain(as_vector(point, "x", space.dim), space.log)
    return point


def check_log_domain(x: Floats, log: Any) -> None:
    if ((x <= 0) & log).any():
        raise ValueError(
            f"x must be positive with scale='log', got {x[(x <= 0) & log][0]:g}. "
            "Leave out those rows (a zero dose, say), or use scale='linear'."
        )


def read_rows(
    task: Task, outputs: int | None, x: Any, y: Any, se: Any = None, trials: Any = None
) -> Rows:
    """Read a table of observations, leaving out rows with missing values other than se."""
    _check_aligned(x=x, y=y, se=se, trials=trials)
    y, se = _unpack_estimates(y, se)
    _check_options(task, se, trials)
    points = _as_points(as_floats(x, "x"), task.space.dim)
    n = len(points)
    values = _as_responses(as_floats(y, "y"), n, outputs)
    errors = np.full(values.shape, np.nan) if se is None else _read_se(se, values.shape)
    sizes = np.ones(n) if trials is None else _per_row(as_floats(trials, "trials"), (n, 1))[:, 0]

    missing = np.isnan(points).any(axis=1) | np.isnan(values).any(axis=1) | np.isnan(sizes)
    points, values, errors, sizes = (part[~missing] for part in (points, values, errors, sizes))
    if np.isinf(points).any():
        raise ValueError("x holds an infinite value. Correct it, or leave out that row.")
    check_log_domain(points, task.space.log)
    if (wrong := (sizes < 1) | (sizes != np.rint(sizes)) | np.isinf(sizes)).any():
        raise ValueError(
            f"trials must be whole numbers of at least 1, got {sizes[wrong][0]:g}. "
            "Correct it, or leave out that row."
        )
    finite = np.isfinite(values).all(axis=1)
    task.response.check_values(values[finite], sizes[finite, None], "y")
    if missing.any():
        warn(f"{missing.sum()} of {n} rows have missing values and were left out.")
    if not finite.all():
        warn(f"{(~finite).sum()} of {n} rows have an infinite y and were recorded as failed.")
    return Rows(
        points, values if trials is None else np.rint(values) / sizes[:, None], sizes, errors
    )


def _check_aligned(**columns: Any) -> None:
    """Rows are paired by position, which a pandas user would not expect of shuffled columns."""
    indexes = [
        (name, column.index)
        for name, column in columns.items()
        if isinstance(column, pd.Series | pd.DataFrame)
    ]
    for name, index in indexes[1:]:
        first_name, first = indexes[0]
        if len(index) == len(first) and not index.equals(first) and index.isin(first).all():
            raise ValueError(
                f"{first_name} and {name} have the same index in a different order. Take both "
                "from one DataFrame, or pass .to_numpy() to pair them by position."
            )


def _unpack_estimates(y: Any, se: Any) -> tuple[Any, Any]:
    if isinstance(y, Estimate):
        value, own = y.value, y.se
    elif isinstance(y, list | tuple) and y and all(isinstance(each, Estimate) for each in y):
        value, own = [each.value for each in y], [each.se for each in y]
    else:
        return y, se
    if se is not None:
        raise ValueError("se was given twice. Pass it in the Estimate or as se=, not both.")
    return value, own


def _check_options(task: Task, se: Any, trials: Any) -> None:
    kind = task.response.kind
    if trials is not None and kind != "binary":
        raise ValueError(
            f"trials is for binary data, but the response is {kind}. Pass response='binary', "
            "or give the precision of a mean as se=."
        )
    if se is not None and kind != "continuous":
        raise ValueError(
            f"se is for continuous data, but the response is {kind}. Report the raw outcomes "
            "(with trials= for grouped binary data), or use response='continuous'."
        )


def _as_points(x: Floats, dim: int) -> Floats:
    if x.size == 0 or (x.ndim == 2 and x.shape[1] == dim) or (x.ndim < 2 and dim in (1, x.size)):
        return x.reshape(-1, dim)
    raise ValueError(
        f"x has shape {x.shape}, but the bounds have {dim} coordinate(s). "
        "Pass a row per observation and a column per coordinate."
    )


def _as_responses(y: Floats, n: int, outputs: int | None) -> Floats:
    if n == 0 and y.size == 0:
        return y.reshape(0, outputs or 1)
    if y.ndim < 2:
        y = y.reshape(1, -1) if n == 1 and outputs != 1 else y.reshape(-1, 1)
    if len(y) != n:
        raise ValueError(f"x and y have unequal lengths, {n} and {len(y)}. Pass one y for each x.")
    if y.ndim != 2 or y.shape[1] != (outputs or max(y.shape[1], 1)):
        raise ValueError(
            f"y has shape {y.shape}, but there are {outputs or 'some'} equation(s). Pass a row per "
            "observation and a column per equation, and give target one value per equation."
        )
    return y


def _read_se(se: Any, shape: tuple[int, ...]) -> Floats:
    errors = _per_row(as_floats(se, "se"), shape, "se")
    if ((errors < 0) | np.isinf(errors)).any():
        raise ValueError("se must be finite and at least 0. Leave it out if it is not known.")
    return errors


def _per_row(values: Floats, shape: tuple[int, ...], name: str = "trials") -> Floats:
    """One value for all, or one per row, per output, or per both."""
    n, m = shape
    if values.size == n * m:
        return values.reshape(shape)
    if values.size == n == m:
        raise ValueError(f"{name} could be per row or per output. Pass it with shape {shape}.")
    if values.size in (1, n) or (m > 1 and values.size == m):
        column = values.reshape(-1, 1) if values.size == n else values.ravel()
        return np.broadcast_to(column, shape)
    raise ValueError(
        f"{name} has {values.size} values for {n} row(s). Pass one number, or one for each row."
    )
