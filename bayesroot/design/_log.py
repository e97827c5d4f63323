"""Every trial of a study, in memory, in columns that grow at constant cost."""

from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from .._method import Task
from .._observations import Observations
from .._validation import Floats, Ints
from ._outcomes import Outcome, Rows

_ADDED = -1  # the tag of a trial that no method proposed


class State(IntEnum):
    PENDING = 0
    TOLD = 1
    FAILED = 2
    DISCARDED = 3


class _Table:
    """Named arrays of equal length, with room to spare."""

    def __init__(self, **empty: Any) -> None:
        self.columns: dict[str, Any] = empty
        self.length = self._capacity = 0

    def extend(self, count: int, **values: Any) -> None:
        start, self.length = self.length, self.length + count
        if self.length > self._capacity:
            self._capacity = max(self.length, 2 * self._capacity, 64)
            for name, old in self.columns.items():
                self.columns[name] = np.empty((self._capacity, *old.shape[1:]), old.dtype)
                self.columns[name][:start] = old[:start]
        rows = slice(start, self.length)
        for name, value in values.items():
            self.columns[name][rows] = value

    def view(self) -> dict[str, Any]:
        return {name: column[: self.length] for name, column in self.columns.items()}

    def without(self, number: int) -> "_Table":
        """A copy, because earlier views must stay as they were."""
        columns = self.view()
        keep = columns["number"] != number
        table = _Table(**{name: column[:0] for name, column in columns.items()})
        table.extend(int(keep.sum()), **{name: column[keep] for name, column in columns.items()})
        return table


def _outcome_table(dim: int, outputs: int) -> _Table:
    return _Table(
        number=np.empty(0, np.int64),
        x=np.empty((0, dim)),
        y=np.empty((0, outputs)),
        replicates=np.empty(0),
        scatter=np.empty((0, outputs, outputs)),
        se=np.empty((0, outputs)),
        tag=np.empty(0, np.int64),
    )


class TrialLog:
    """The trials as asked, and their outcomes as told. Its callers validate; it only records."""

    def __init__(self, dim: int, outputs: int | None) -> None:
        self.dim, self.outputs = dim, outputs
        self.n_evals = 0
        self.n_asked = 0
        self.pending: dict[int, int] = {}  # number -> size, in order of asking
        self._trials = _Table(
            x=np.empty((0, dim)),
            size=np.empty(0, np.int64),
            stream=np.empty(0, np.int64),
            tag=np.empty(0, np.int64),
            state=np.empty(0, np.int8),
        )
        self._usable = _outcome_table(dim, outputs or dim)
        self._failed = _Table(
            number=np.empty(0, np.int64), x=np.empty((0, dim)), tag=np.empty(0, np.int64)
        )
        self._set_aside: dict[int, tuple[Any, Any]] = {}  # y and se of unusable trials
        self._aux: dict[int, Floats] = {}
        self._snapshot: Observations | None = None

    def __len__(self) -> int:
        return self._trials.length

    def state(self, number: int) -> State:
        return State(self._trials.columns["state"][number])

    def asked(self, number: int) -> tuple[Floats, int, int]:
        """A trial's x, size and random stream."""
        columns = self._trials.columns
        return columns["x"][number], int(columns["size"][number]), int(columns["stream"][number])

    def pending_points(self) -> tuple[Floats, Ints]:
        """The x and the tag of each pending trial."""
        rows = list(self.pending) if self.pending else slice(0)
        return self._trials.columns["x"][rows], self._trials.columns["tag"][rows]

    def ask(self, x: Floats, size: int, stream: int, tag: int) -> None:
        self.pending[len(self)] = size
        self.n_asked += 1
        self._trials.extend(1, x=x, size=size, stream=stream, tag=tag, state=State.PENDING.value)

    def tell(self, number: int, outcome: Outcome, x: Floats | None = None) -> None:
        trials = self._trials.columns
        if x is not None:
            trials["x"][number] = x
        shared = {"number": number, "x": trials["x"][number], "tag": trials["tag"][number]}
        if outcome.failed:
            self._failed.extend(1, **shared)
            self._set_aside[number] = (outcome.y, outcome.se)
        else:
            if self.outputs is None:
                self._fix_outputs(np.size(outcome.y))
            y, replicates, scatter, se, aux, _ = outcome
            self._usable.extend(1, y=y, replicates=replicates, scatter=scatter, se=se, **shared)
            if aux is not None:
                self._aux[number] = aux
        trials["state"][number] = (State.FAILED if outcome.failed else State.TOLD).value
        trials["size"][number] = outcome.replicates
        del self.pending[number]
        self.n_evals += outcome.replicates
        self._snapshot = None

    def add(self, rows: Rows) -> None:
        n = len(rows.x)
        if n == 0:
            return
        if self.outputs is None:
            self._fix_outputs(rows.y.shape[1])
        numbers = len(self) + np.arange(n)
        good = np.isfinite(rows.y).all(axis=1)
        state = np.where(good, State.TOLD, State.FAILED)
        self._trials.extend(
            n, x=rows.x, size=rows.replicates, stream=numbers, tag=_ADDED, state=state
        )
        usable = {name: column[good] for name, column in rows._asdict().items()}
        self._usable.extend(int(good.sum()), number=numbers[good], scatter=0, tag=_ADDED, **usable)
        self._failed.extend(int((~good).sum()), number=numbers[~good], x=rows.x[~good], tag=_ADDED)
        for row in np.flatnonzero(~good):
            self._set_aside[int(numbers[row])] = (rows.y[row], rows.se[row])
        self.n_evals += int(rows.replicates.sum())
        self._snapshot = None

    def discard(self, number: int) -> None:
        state = self.state(number)
        if state is State.TOLD:
            usable = self._usable.view()
            row = np.flatnonzero(usable["number"] == number)[0]
            self._set_aside[number] = (usable["y"][row].copy(), usable["se"][row].copy())
            self._usable = self._usable.without(number)
        elif state is State.FAILED:
            self._failed = self._failed.without(number)
        if self.pending.pop(number, None) is None:
            self.n_evals -= int(self._trials.columns["size"][number])
        self._trials.columns["state"][number] = State.DISCARDED
        self._snapshot = None

    def _fix_outputs(self, outputs: int) -> None:
        self.outputs = outputs
        self._usable = _outcome_table(self.dim, outputs)

    def observations(self) -> Observations:
        """A view that later trials leave unchanged."""
        if self._snapshot is None:
            failed, k = self._failed.columns, self._failed.length
            number, x, y, count, scatter, se, tag = self._usable.view().values()
            self._snapshot = Observations(
                number, x, y, count, scatter, se, tag, failed["x"][:k], failed["tag"][:k], self._aux
            )
        return self._snapshot

    def to_frame(self, task: Task, length: int) -> pd.DataFrame:
        """The first `length` trials, as `Result.history` describes them."""
        trials, usable = self._trials.view(), self._usable.view()
        y, se = np.full((2, len(self), usable["y"].shape[1]), np.nan)
        y[usable["number"]], se[usable["number"]] = usable["y"], usable["se"]
        for number, values in self._set_aside.items():
            y[number], se[number] = values
        if task.response.kind == "binary":
            y = np.rint(y * trials["size"][:, None])
        x = trials["x"]
        if task.space.integer.all() and (x == np.rint(x)).all():
            x = x.astype(np.int64)
        columns = _named("x", x, task.space.is_scalar) | _named("y", y, y.shape[1] == 1)
        if (trials["size"] != 1).any():
            columns["trials"] = trials["size"]
        if not np.isnan(se).all():
            columns |= _named("se", se, y.shape[1] == 1)
        columns["state"] = np.array([state.name.lower() for state in State], object)[
            trials["state"]
        ]
        frame = pd.DataFrame({name: column[:length] for name, column in columns.items()})
        return frame.rename_axis("number")


def _named(name: str, table: Any, single: bool) -> dict[str, Any]:
    if single:
        return {name: table[:, 0]}
    return {f"{name}{i}": column for i, column in enumerate(table.T)}
