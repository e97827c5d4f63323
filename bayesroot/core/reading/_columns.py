"""One argument of data as floats: x, y, se or trials."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._bounds import Bounds
from .._method import Task
from .._validation import Floats, as_floats
from ._conversions import OUTCOMES, Context, explain_codes, explain_proportions, explain_text

_PLAIN = Context()


def read_numbers(value: Any, name: str, context: Context = _PLAIN) -> Floats:
    """Like `as_floats`, but text gets the line that converts it."""
    try:
        return as_floats(value, name)
    except TypeError:
        items = np.array(value, dtype=object)
        texts = [str(item) for item in items.flat if isinstance(item, str)]
        if not texts:
            raise
    spoken = {text: text.strip().lower() for text in set(texts)}
    words = set(spoken.values()) - {""}
    if context.labels and words and words <= OUTCOMES.keys():
        read = [
            OUTCOMES.get(spoken[item]) if isinstance(item, str) else item for item in items.flat
        ]
        return as_floats(read, name).reshape(items.shape)
    raise TypeError(explain_text(value, name, texts, context))


def read_y(task: Task, y: Any, grouped: bool) -> Floats:
    """yes/no and true/false are 1 and 0. `grouped` says whether `trials` came with it."""
    binary = task.response.kind == "binary"
    shares = bool(np.abs(task.target).max() <= 1)
    return read_numbers(y, "y", Context(shares, successes=binary and grouped, labels=True))


def read_x(space: Bounds, x: Any) -> Floats:
    """Where the unknowns have names, columns that have names are taken by them."""
    return read_numbers(space.in_order(x, "x"), "x")


def check_y(task: Task, given: Any, values: Floats, trials: Floats | float | None) -> None:
    """Raise unless the finite `values`, read from `given`, suit the response."""
    try:
        task.response.check_values(values, 1 if trials is None else trials, "y")
    except ValueError as error:
        if task.response.kind != "binary":
            raise
        codes = np.unique(values)
        if trials is not None and codes[0] >= 0 and codes[-1] <= 100:
            remedy = explain_proportions(given, percent=bool(codes[-1] > 1))
        elif trials is None and len(codes) == 2 and (codes == np.rint(codes)).all():
            remedy = explain_codes(given, codes[1])
        else:
            raise
        raise ValueError(f"{error} {remedy}") from None


def column_names(table: Any) -> tuple[str, ...] | None:
    """The names of a pandas column or table, or of a dict of columns, if they are all text."""
    if isinstance(table, pd.Series):
        names = [table.name]
    elif isinstance(table, pd.DataFrame | Mapping):
        names = list(table.keys())
    else:
        return None
    return tuple(names) if all(isinstance(name, str) and name for name in names) else None
