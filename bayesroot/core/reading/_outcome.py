"""The outcome of one trial, as f returns it or `Study.tell` gets it."""

import math
from typing import Any

import numpy as np

from .._limits import check_outputs
from .._method import Task
from .._observations import Estimate, Outcome
from .._responses import Continuous
from .._space import SearchSpace
from .._validation import Floats, as_count, as_floats, as_vector
from ._columns import check_y, read_numbers, read_x, read_y

_ANY_NUMBER = Continuous()
SEVERAL_TARGETS = (
    "For several targets of one response, pass one as target, and get them all from "
    "result.summary(targets=[...])."
)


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
    values = read_y(task, y, grouped=trials is not None)
    if trials is not None and kind != "binary":
        raise ValueError(
            f"trials= is the size of a 0/1 group, but the response is {kind}. Pass "
            "response='binary', or give the precision of a mean as se=."
        )
    check_se_allowed(task, se)
    summarised = se is not None or trials is not None or aux is not None
    replicates = size if trials is None else as_count(trials, "trials")
    if values.size and not np.isfinite(values).all():
        shown = values.ravel() if values.size == outputs else math.nan
        return Outcome(shown, replicates, failed=True)
    table = _as_replicates(values, 1 if summarised else size, outputs, isinstance(y, tuple))
    check_outputs(table.shape[1])
    check_y(task, y, table, None if trials is None else replicates)
    mean = table.mean(axis=0) if trials is None else np.rint(table[0]) / replicates
    errors = math.nan if se is None else read_se(se, (1, len(mean)))[0]
    if len(table) == 1:
        return Outcome(mean, replicates, 0.0, errors, aux)
    centred = table - table[0]  # identical replicates must give a scatter of exactly 0
    centred -= centred.mean(axis=0)
    return Outcome(mean, replicates, centred.T @ centred, errors, aux)


def _as_replicates(values: Floats, size: int, outputs: int | None, is_tuple: bool) -> Floats:
    width = outputs or values.size // size
    transposed = size > 1 and width > 1 and values.shape != (size, width)
    is_pair = values.shape[:1] == (2,) and values.size == 2 * (outputs or values.size // 2)
    # Two vectors are never one response. With `size`, the first call asks for more than two.
    only_pair = is_pair and is_tuple and size == 1 and values.size > 2
    if values.size == size * width > 0 and not transposed and not only_pair:
        return values.reshape(size, width)
    hint = " If it is a (mean, se) pair, return bayesroot.Estimate(mean, se)." * is_pair
    if size > 1:
        shape = f"({size},)" if outputs == 1 else f"({size}, {outputs or 'outputs'})"
        raise ValueError(
            f"y must hold the size={size} replicates asked for, as an array of shape {shape}; "
            f"got shape {values.shape}. Return the replicates themselves, not their mean.{hint}"
        )
    if values.size == 1:
        hint = f" {SEVERAL_TARGETS}"
    raise ValueError(
        f"y must have {outputs or 'at least 1'} value(s), one per equation; got "
        f"{'a pair of arrays' if only_pair else values.size}.{hint} For a system, give target one "
        "value per equation. For replicates, give f a parameter size, or report their mean. For a "
        "percentile of the values, pass response=bayesroot.Quantile(q)."
    )


def read_point(space: SearchSpace, x: Any) -> Floats:
    """The x at which a trial was really made; it may lie off the lattice or out of bounds."""
    point = read_x(space, x).ravel()
    if point.size != space.dim:
        raise ValueError(f"x has {point.size} values. Pass one point, with {space.dim}.")
    if (wrong := (as_vector(point, "x", space.dim) <= 0) & space.log).any():
        raise ValueError(
            f"x must be positive with scale='log', got {point[wrong][0]:g}. "
            "Record a control, at a zero dose, with add(0, y)."
        )
    return point


def check_se_allowed(task: Task, se: Any) -> None:
    if se is not None and (kind := task.response.kind) != "continuous":
        raise ValueError(
            f"se is for continuous data, but the response is {kind}. Report the raw outcomes "
            "(with trials= for grouped binary data), or use response='continuous'."
        )


def read_se(se: Any, shape: tuple[int, ...]) -> Floats:
    errors = per_row(read_numbers(se, "se"), shape, "se")
    if ((errors < 0) | np.isinf(errors)).any():
        raise ValueError("se must be finite and at least 0. Leave it out if it is not known.")
    return errors


def per_row(values: Floats, shape: tuple[int, ...], name: str) -> Floats:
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
