"""A table of trials, as `fit` and `Study.add` get it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._errors import warn
from .._limits import check_outputs
from .._method import Task
from .._observations import Estimate, Rows
from .._validation import Floats
from ._columns import check_y, read_numbers, read_x, read_y
from ._outcome import SEVERAL_TARGETS, check_se_allowed, per_row, read_se


def read_rows(
    task: Task, outputs: int | None, x: Any, y: Any, se: Any = None, trials: Any = None
) -> Rows:
    """Leaves out the rows with missing values other than se."""
    check_aligned(x=x, y=y, se=se, trials=trials)
    y, se = _unpack_estimates(y, se)
    check_se_allowed(task, se)
    points = read_points(task, x)
    n, binary = len(points), task.response.kind == "binary"
    values = _as_responses(read_y(task, y, grouped=trials is not None), n, outputs)
    check_outputs(values.shape[1])
    errors = np.full(values.shape, np.nan) if se is None else read_se(se, values.shape)
    sizes = np.ones(n)
    if trials is not None:
        sizes = per_row(read_numbers(trials, "trials"), (n, 1), "trials")[:, 0]

    missing = np.isnan(points).any(axis=1) | np.isnan(values).any(axis=1) | np.isnan(sizes)
    points, values, errors, sizes = (part[~missing] for part in (points, values, errors, sizes))
    if (wrong := (sizes < 1) | (sizes != np.rint(sizes)) | np.isinf(sizes)).any():
        raise ValueError(
            f"trials must be whole numbers of at least 1, got {sizes[wrong][0]:g}. "
            "Correct it, or leave out that row."
        )
    finite = np.isfinite(values).all(axis=1)
    are_means = not binary and bool((sizes > 1).any())
    if are_means:
        _check_means(task, values[finite], sizes[finite, None], has_se=se is not None)
    else:
        check_y(task, y, values[finite], None if trials is None else sizes[finite, None])
    warn_of_gaps(int(missing.sum()), int((~finite).sum()), n)
    if binary and trials is not None:
        values = np.rint(values) / sizes[:, None]
    return Rows(points, values, sizes, errors, are_means)


def read_points(task: Task, x: Any) -> Floats:
    """(n, d), with NaN for what is missing."""
    points, dim = read_x(task.space, x), task.space.dim
    is_table = points.ndim == 2 and points.shape[1] == dim
    if not (points.size == 0 or is_table or (points.ndim < 2 and dim in (1, points.size))):
        raise ValueError(
            f"x has shape {points.shape}, but the bounds have {dim} coordinate(s). "
            "Pass a row per trial and a column per coordinate."
        )
    points = points.reshape(-1, dim)
    if np.isinf(points).any():
        raise ValueError(
            "x holds an infinite value. Correct it, or leave out that row. If it is the logarithm "
            "of a zero dose, pass the doses themselves, with scale='log'."
        )
    check_log_domain(points, task.space.log)
    return points


def check_log_domain(x: Floats, log: Any) -> None:
    """A zero is allowed: it marks a control."""
    if (wrong := (x < 0) & log).any():
        raise ValueError(
            f"x must be positive with scale='log', or 0 for a control; got {x[wrong][0]:g}. "
            "If x is a logarithm already, use scale='linear'."
        )


def warn_of_gaps(missing: int, infinite: int, rows: int) -> None:
    if missing:
        warn(f"{missing} of {rows} rows have missing values and were left out.")
    if infinite:
        warn(f"{infinite} of {rows} rows have an infinite y and were recorded as failed.")


def check_aligned(**columns: Any) -> None:
    """Rows are paired by position, which a pandas user would not expect of shuffled columns."""
    for name, table in list(columns.items()):
        if isinstance(table, Mapping):
            columns |= {f"{name}[{key!r}]": column for key, column in table.items()}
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


def _check_means(task: Task, y: Floats, sizes: Floats, has_se: bool) -> None:
    """Means of several replicates are seldom all whole numbers, and totals always are."""
    kind, whole = task.response.kind, (y == np.rint(y)).all() and y.any()
    if whole and not has_se and (kind == "count" or ((y >= 0) & (y <= sizes)).all()):
        raise ValueError(
            f"With trials=, y is the mean of that many replicates for a {kind} response, but these "
            "look like totals. For successes, pass response='binary'. For totals, divide y by "
            "trials. For means that are whole numbers, repeat each row in place of trials."
        )
    totals = y * sizes
    rounded = np.where(np.isclose(totals, np.rint(totals), rtol=1e-9), np.rint(totals), totals)
    task.response.check_values(rounded, sizes, "y times trials")


def _unpack_estimates(y: Any, se: Any) -> tuple[Any, Any]:
    if isinstance(y, pd.Series) and len(y) and isinstance(y.iloc[0], Estimate | tuple):
        y = y.tolist()
    if isinstance(y, Estimate):
        value, own = y.value, y.se
    elif isinstance(y, list | tuple) and y and all(isinstance(each, Estimate) for each in y):
        value, own = [each.value for each in y], [each.se for each in y]
    else:
        return y, se
    if se is not None:
        raise ValueError("se was given twice. Pass it in the Estimate or as se=, not both.")
    return value, own


def _as_responses(y: Floats, n: int, outputs: int | None) -> Floats:
    if n == 0 and y.size == 0:
        return y.reshape(0, outputs or 1)
    hint = ""
    if outputs == 1 and y.shape in ((n, 2), (2, n), (2,) * (n == 1)) and y.size == 2 * n:
        columns = "zip(*np.asarray(y))" if y.shape == (n, 2) else "y"
        hint = (
            f" If y holds (mean, se) pairs, convert them:\n    y = bayesroot.Estimate(*{columns})"
        )
    if y.ndim < 2:
        y = y.reshape(1, -1) if n == 1 and outputs != 1 else y.reshape(-1, 1)
    if len(y) != n:
        raise ValueError(
            f"x and y have unequal lengths, {n} and {len(y)}. Pass one y for each x.{hint}"
        )
    if y.ndim != 2 or y.shape[1] != (outputs or max(y.shape[1], 1)):
        hint = f" {SEVERAL_TARGETS}" if y.shape[1] == 1 else hint
        raise ValueError(
            f"y has shape {y.shape}, but there are {outputs or 'some'} equation(s). Pass a row per "
            f"trial and a column per equation, and give target one value per equation.{hint}"
        )
    return y
