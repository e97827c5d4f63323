"""The table of trials that users see."""

from typing import Any

import numpy as np
import pandas as pd

from bayesroot.core._method import Task
from bayesroot.core._validation import Floats, Ints


def tabulate(task: Task, x: Floats, y: Floats, se: Floats, size: Ints, state: Any) -> pd.DataFrame:
    """A row per trial, as `Result.history` describes it."""
    if task.response.kind == "binary":
        y = np.rint(y * size[:, None])
    if task.space.integer.all() and (x == np.rint(x)).all():
        x = x.astype(np.int64)
    columns = _named("x", x, task.space.is_scalar) | _named("y", y, y.shape[1] == 1)
    if (size != 1).any():
        columns["trials"] = size
    if not np.isnan(se).all():
        columns |= _named("se", se, y.shape[1] == 1)
    return pd.DataFrame(columns | {"state": state}).rename_axis("number")


def _named(name: str, table: Any, single: bool) -> dict[str, Any]:
    if single:
        return {name: table[:, 0]}
    return {f"{name}{i}": column for i, column in enumerate(table.T)}
