"""Every trial of a study, in memory.

The log counts its *events* (ask, tell, add, discard) from 1. Methods see the outcomes sorted by
their *order*: the event that told them or, within a batch of `find_root`, the event that asked
for them, so that it does not matter which worker finished first.

Each change is idempotent: it assigns values to fixed rows, and never increments or appends. That
lets `atomically` repeat it, so that Ctrl-C leaves it either made or not.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesroot.core._observations import Observations, Outcome, Rows
from bayesroot.core._validation import Bools, Floats, Ints

from ._record import Record, State
from ._table import Table, atomically

ADDED = -1  # the tag of a trial that no method proposed
NO_BATCH = -1
_OBSERVED = ("number", "x", "y", "replicates", "scatter", "se", "tag")


# As plain ints, which numpy takes several times faster.
_PENDING, _TOLD, _FAILED = State.PENDING.value, State.TOLD.value, State.FAILED.value


class Ask(NamedTuple):
    """A proposal as it becomes a trial."""

    x: Floats
    size: int
    stream: int
    tag: int
    divisible: bool  # whether the loop chose the size, and so may cut it


class Changes(NamedTuple):
    """Many events at once, as columns."""

    events: int
    opened: dict[str, Any]  # new trials: x, size, stream, tag, batch, order
    closed: dict[str, Any]  # outcomes: number, y, replicates, scatter, se, order
    moved: dict[int, Floats]  # x where another was used
    aux: dict[int, Floats]
    discarded: list[int]


def _whole_numbers(*names: str) -> dict[str, Ints]:
    return {name: np.empty(0, np.int64) for name in names}


def _outcome_table(dim: int, outputs: int) -> Table:
    return Table(
        number=np.empty(0, np.int64),
        x=np.empty((0, dim)),
        y=np.empty((0, outputs)),
        replicates=np.empty(0),
        scatter=np.empty((0, 1, 1)),  # widened by the first trial that has any
        se=np.empty((0, outputs)),
        **_whole_numbers("tag", "order"),
    )


class TrialLog:
    """The trials as asked, and their outcomes as told. Its callers validate; it only records.

    `log_scale` marks the coordinates in which a 0 makes an added row a control.
    """

    def __init__(self, dim: int, outputs: int | None, log_scale: Any = False) -> None:
        self.dim, self.outputs, self._log_scale = dim, outputs, log_scale
        self.n_events = self.n_evals = self.n_asked = 0
        self.pending: dict[int, int] = {}  # number -> size, in order of asking
        self._trials = Table(
            x=np.empty((0, dim)),
            state=np.empty(0, np.int8),
            **_whole_numbers("size", "stream", "tag", "batch", "order"),
        )
        self._usable = _outcome_table(dim, outputs or dim)
        self._controls = _outcome_table(dim, outputs or dim)
        self._failed = Table(x=np.empty((0, dim)), **_whole_numbers("number", "tag", "order"))
        self._unusable: dict[int, tuple[Any, Any]] = {}  # y and se of unusable trials
        self._aux: dict[int, Floats] = {}
        self._snapshot: Observations | None = None
        self._unsorted = self._unpurged = False

    def __len__(self) -> int:
        return self._trials.length

    @property
    def n_failed(self) -> int:
        if self._unpurged:
            self.observations()
        return self._failed.length

    def are_controls(self, x: Floats) -> Bools:
        return np.asarray(((x == 0) & self._log_scale).any(axis=1))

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

    def last_round(self) -> tuple[int, int]:
        """The first trial of the last batch, or else the last trial, and the evaluations before."""
        if len(self) == 0:
            return 0, 0
        trials = self._trials.view()
        first = len(self) - 1 if trials["batch"][-1] == NO_BATCH else int(trials["batch"][-1])
        return first, self._spent(slice(first))

    def ask(self, asks: list[Ask], batch: int = NO_BATCH) -> None:
        first, events, asked = len(self), self.n_events, self.n_asked

        def step() -> None:
            for i, (x, size, stream, tag, _) in enumerate(asks):
                asked_for = {"x": x, "size": size, "stream": stream, "tag": tag, "batch": batch}
                self._trials.put_row(first + i, order=events + 1 + i, state=_PENDING, **asked_for)
                self.pending[first + i] = size
            self.n_events, self.n_asked = events + len(asks), asked + len(asks)

        atomically(step)

    def tell(self, number: int, outcome: Outcome, x: Floats | None = None) -> None:
        y, replicates, scatter, se, aux, failed = outcome
        trials, event, spent = self._trials.columns, self.n_events + 1, self.n_evals + replicates
        row = self._failed.length if failed else self._usable.length
        in_batch = bool(trials["batch"][number] != NO_BATCH)
        shared = {
            "number": number,
            "x": trials["x"][number] if x is None else x,
            "tag": trials["tag"][number],
            "order": trials["order"][number] if in_batch else event,
        }

        def step() -> None:
            if failed:
                self._failed.put_row(row, **shared)
                self._unusable[number] = (y, se)
            else:
                if self.outputs is None:
                    self._fix_outputs(np.size(y))
                if isinstance(scatter, np.ndarray):
                    self._usable.widen("scatter", scatter.shape)
                self._usable.put_row(
                    row, y=y, replicates=replicates, scatter=scatter, se=se, **shared
                )
                if aux is not None:
                    self._aux[number] = aux
            if x is not None:
                trials["x"][number] = x
            trials["state"][number] = _FAILED if failed else _TOLD
            trials["size"][number] = replicates
            self.pending.pop(number, None)
            self._unsorted |= in_batch
            self.n_events, self.n_evals, self._snapshot = event, spent, None

        atomically(step)

    def add(self, rows: Rows) -> None:
        n = len(rows.x)
        numbers, orders = len(self) + np.arange(n), self.n_events + 1 + np.arange(n)
        opened = {
            "x": rows.x,
            "size": rows.replicates,
            "stream": numbers,
            "tag": np.broadcast_to(ADDED, n),
            "batch": NO_BATCH,
            "order": orders,
        }
        closed = {
            "number": numbers,
            "y": rows.y,
            "replicates": rows.replicates,
            "scatter": np.broadcast_to(0.0, (n, 1, 1)),
            "se": rows.se,
            "order": orders,
        }
        if n:
            aux = {len(self) + row: values for row, values in rows.aux.items()}
            self.merge(Changes(n, opened, closed, {}, aux, []))

    def discard(self, number: int) -> None:
        self.merge(Changes(1, {}, {}, {}, {}, [number]))

    def merge(self, changes: Changes) -> None:
        """The same as making the events one by one, in far less time."""
        events, opened, closed, moved, aux, discarded = changes
        first, new = len(self), len(opened.get("x", ()))
        events += self.n_events
        asked = self.n_asked + (int((opened["tag"] != ADDED).sum()) if new else 0)
        spent = self.n_evals + (int(closed["replicates"].sum()) if closed else 0)
        ends = [table.length for table in self._outcome_tables()]
        settled = discarded + (
            closed["number"][closed["number"] < first].tolist() if closed else []
        )

        def step() -> None:
            self._trials.put(first, new, state=_PENDING, **opened)
            trials = self._trials.columns
            for number, x in moved.items():
                trials["x"][number] = x
            if closed:
                self._close(closed, ends)
            self._aux.update(aux)
            trials["state"][discarded] = State.DISCARDED
            fresh = first + np.flatnonzero(trials["state"][first : first + new] == State.PENDING)
            for number in settled:
                self.pending.pop(number, None)
            self.pending.update(zip(fresh.tolist(), trials["size"][fresh].tolist(), strict=True))
            self.n_events, self.n_asked = events, asked
            self.n_evals = self._spent(slice(None)) if discarded else spent
            if closed or discarded:
                self._unpurged, self._snapshot = self._unpurged or bool(discarded), None

        atomically(step)

    def _outcome_tables(self) -> tuple[Table, Table, Table]:
        return self._usable, self._failed, self._controls

    def _close(self, closed: dict[str, Any], ends: list[int]) -> None:
        trials, number, y = self._trials.columns, closed["number"], closed["y"]
        good, seen = np.isfinite(y).all(axis=1), ~np.isnan(y).all(axis=1)
        if self.outputs is None and seen.any():
            self._fix_outputs(y.shape[1])
        in_batch = trials["batch"][number] != NO_BATCH
        columns = closed | {
            "x": trials["x"][number],
            "tag": trials["tag"][number],
            "order": np.where(in_batch, trials["order"][number], closed["order"]),
        }
        if closed["scatter"].shape[1] > 1:
            self._usable.widen("scatter", closed["scatter"].shape[1:])
            self._controls.widen("scatter", closed["scatter"].shape[1:])
        control = self.are_controls(columns["x"])  # one that failed says nothing of where f fails
        kinds = good & ~control, ~good & ~control, good & control
        for table, end, rows in zip(self._outcome_tables(), ends, kinds, strict=True):
            if count := int(rows.sum()):
                picked = slice(None) if count == len(rows) else rows
                table.put(end, count, **{name: columns[name][picked] for name in table.columns})
        for row in np.flatnonzero(seen & ~good):
            self._unusable[int(number[row])] = (y[row], closed["se"][row])
        trials["state"][number] = np.where(good, State.TOLD, State.FAILED)
        trials["size"][number] = closed["replicates"]
        self._unsorted |= bool(in_batch.any())

    def _spent(self, numbers: slice) -> int:
        trials = self._trials.view()
        counted = np.isin(trials["state"][numbers], (State.TOLD, State.FAILED))
        return int(trials["size"][numbers][counted].sum())

    def _fix_outputs(self, outputs: int) -> None:
        self._usable = _outcome_table(self.dim, outputs)
        self._controls = _outcome_table(self.dim, outputs)
        self.outputs = outputs

    def revision(self) -> tuple[int, int]:
        """Changes whenever the observations have done anything but grow at the end."""
        if self._snapshot is None:
            self.observations()
        return self._usable.rewrites + self._failed.rewrites, self._controls.length

    def observations(self) -> Observations:
        """A view that later trials leave unchanged."""
        if self._snapshot is None:
            if self._unpurged:
                self._purge()
            if self._unsorted:
                self._usable.sort("order")
                self._failed.sort("order")
            self._unpurged = self._unsorted = False
            rest: list[Any] = [*self._failed.share("x", "tag"), self._aux]
            columns = self._usable.share(*_OBSERVED) + rest
            if self._controls.length:
                no_failures = [rest[0][:0], rest[1][:0], self._aux]
                columns.append(Observations(*self._controls.share(*_OBSERVED) + no_failures))
            self._snapshot = Observations(*columns)
        return self._snapshot

    def observations_before(self, number: int) -> Observations:
        """The observations from the trials with a lower number."""
        everything = self.observations()
        data, earlier = everything.select(everything.number < number), self._failed.view()["number"]
        data.failed_x = data.failed_x[earlier < number]
        data.failed_tag = data.failed_tag[earlier < number]
        if (controls := data.controls) is not None:
            data.controls = controls.select(controls.number < number) or None
        return data

    def _purge(self) -> None:
        gone = self._trials.view()["state"] == State.DISCARDED
        for usable in self._usable.view(), self._controls.view():
            for row in np.flatnonzero(gone[usable["number"]]):
                values = usable["y"][row].copy(), usable["se"][row].copy()
                self._unusable[int(usable["number"][row])] = values
        for table in self._outcome_tables():
            table.keep(~gone[table.view()["number"]])

    def record(self, length: int) -> Record:
        """The first `length` trials as they are now."""
        trials, usable = self._trials.view(), self._usable.view()
        y, se = np.full((2, len(self), usable["y"].shape[1]), np.nan)
        order = trials["order"].copy()
        for table in self._outcome_tables():
            told = table.view()
            order[told["number"]] = told["order"]
            if "y" in told:
                y[told["number"]], se[told["number"]] = told["y"], told["se"]
        for number, values in self._unusable.items():
            y[number], se[number] = values
        names = "x", "state", "size", "stream", "tag", "batch", "order"
        columns = [each[:length].copy() for each in (*map(trials.__getitem__, names), order, y, se)]
        rows = usable["scatter"].any(axis=(1, 2))
        columns += [usable["number"][rows], usable["scatter"][rows], dict(self._aux)]
        return Record(*columns)
