"""A log at one moment, with a row per trial: the source of a result's history and of its file."""

from collections.abc import Mapping
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesroot.core._method import Task, numbered
from bayesroot.core._validation import Floats, Ints
from bayesroot.core.reading._runs import tallies


class State(IntEnum):
    PENDING = 0
    TOLD = 1
    FAILED = 2
    DISCARDED = 3


class Record(NamedTuple):
    """Later trials leave it unchanged. Shapes: n trials, d unknowns, m outputs."""

    x: Floats  # (n, d)
    state: Any  # (n,) of `State`
    size: Ints
    stream: Ints
    tag: Ints
    batch: Ints
    asked_at: Ints  # the event that opened the trial
    order: Ints  # its outcome's place among the events
    y: Floats  # (n, m); NaN without an outcome
    se: Floats  # (n, m)
    scattered: Ints  # (k,) the trials whose replicates differ
    scatter: Floats  # (k, m, m)
    aux: Mapping[int, Floats]

    def to_frame(self, task: Task) -> pd.DataFrame:
        """As `Result.history` describes it."""
        space, y, outputs = task.space, self.y, self.y.shape[1]
        whole = space.integer & (self.x == np.rint(self.x)).all(axis=0)
        names = space.names or numbered("x", space.dim, space.is_scalar)
        points = {
            name: column.astype(np.int64) if is_whole else column
            for name, column, is_whole in zip(names, self.x.T, whole, strict=True)
        }
        if task.response.kind == "binary":
            y = np.rint(y * self.size[:, None])
        columns: dict[str, Any] = dict(zip(numbered("y", outputs, outputs == 1), y.T, strict=True))
        if (self.size != 1).any():
            columns["trials"] = self.size
        if not np.isnan(self.se).all():
            columns |= dict(zip(numbered("se", outputs, outputs == 1), self.se.T, strict=True))
        if task.quantile is not None and self.aux:
            tally = tallies(np.arange(len(y)), y[:, 0], self.aux, float(task.target[0]))
            counts = np.where(np.isfinite(y[:, 0]), [tally.total, tally.above], 0).astype(np.int64)
            columns["n_values"], columns["n_above"] = counts
        columns["state"] = np.array([state.name.lower() for state in State], object)[self.state]
        others = {task.history_column(name): column for name, column in columns.items()}
        return pd.DataFrame(points | others).rename_axis(task.history_column("number"))
