"""Write a study that is in memory to a file of its own."""

import itertools
import os
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesroot.core._method import Method, Task
from bayesroot.core._observations import Outcome, Rows

from ._database import read_path, transact
from ._events import EventWriter, read_events
from ._log import ADDED, Ask, TrialLog
from ._record import Record, State
from ._settings import Settings, check_agreement, encode_run, encode_settings
from ._store import Store, read_settings


@dataclass
class Archive:
    """All that a result needs for its history and its file."""

    task: Task
    method: Method
    outputs: int | None  # as the settings have it: None if it was left to the first response
    f_arguments: Any  # JSON data, or a function that returns them
    freeze: Callable[[], Record] | None

    @cached_property
    def record(self) -> Record:
        assert self.freeze is not None
        record, self.freeze = self.freeze(), None
        return record

    def __getstate__(self) -> dict[str, Any]:
        resolved = {"record": self.record, "f_arguments": self._arguments()}
        return vars(self) | resolved

    def history(self) -> pd.DataFrame:
        return self.record.to_frame(self.task)

    def save(self, storage: Any) -> None:
        """The file appears whole or not at all, and replaces only an earlier state of itself."""
        path, task = read_path(storage), self.task
        settings = encode_settings(task, self.method, self.outputs) | {"args": self._arguments()}
        if not task.sequential:
            settings["fit"] = {"bounded": task.bounded}
        if path.exists() and path.stat().st_size and self._is_saved_in(path, settings):
            return
        draft = path.with_name(f"{path.name}-{uuid.uuid4().hex[:8]}")
        try:
            Store(draft, self._empty_log(), settings, any_seed=False).write(self._write_events)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)

    def _arguments(self) -> Any:
        return self.f_arguments() if callable(self.f_arguments) else self.f_arguments

    def _empty_log(self) -> TrialLog:
        return TrialLog(self.task.space.dim, self.outputs, self.task.space.log)

    def _is_saved_in(self, path: Path, settings: Settings) -> bool:
        """False if the file holds an earlier state of this study; an error if anything else."""
        refusal = FileExistsError(
            f"{path} exists, and holds something that this result lacks. It was left untouched. "
            "Save to another path, or delete the file first."
        )
        log = self._empty_log()
        try:
            stored = read_settings(path)
            check_agreement(path, stored, settings)
            if rows := transact(path, lambda transaction: transaction.events_after(0)):
                log.merge(read_events(rows, log))
        except (ValueError, TypeError) as error:
            raise refusal from error
        theirs, ours = log.record(len(log)), self.record
        settled = np.flatnonzero(theirs.state != State.PENDING)
        told = np.flatnonzero(np.isfinite(theirs.y).all(axis=1))
        if not (
            len(log) <= len(ours.x)
            and np.array_equal(theirs.x[settled], ours.x[settled])
            and (len(told) == 0 or np.array_equal(theirs.y[told], ours.y[told]))
            and (theirs.state <= ours.state[: len(log)]).all()
        ):
            raise refusal
        return np.array_equal(theirs.state, ours.state) and stored["bounds"] == settings["bounds"]

    def _write_events(self, writer: EventWriter) -> None:
        """Events that give methods the same observations in the same order."""
        record, task = self.record, self.task
        if task.takes_rng is not None:
            writer.settings = {"run": encode_run(task)}
        added, discarded = record.tag == ADDED, record.state == State.DISCARDED
        unanswered = (record.state == State.PENDING) | discarded & np.isnan(record.y).all(axis=1)
        kinds = np.where(added, "add", "ask").tolist()
        events = [(at, kinds[number], number) for number, at in enumerate(record.asked_at.tolist())]
        told = np.flatnonzero(~added & ~unanswered).tolist()
        events += [(int(record.order[number]), "tell", number) for number in told]
        scatter = dict(zip(record.scattered.tolist(), record.scatter, strict=True))
        for kind, group in itertools.groupby(sorted(events), key=lambda event: event[1]):
            numbers = [number for *_, number in group]
            if kind == "add":
                writer.add(self._rows(numbers))
                continue
            for n in numbers:
                size = int(record.size[n])
                if kind == "ask":
                    ask = Ask(record.x[n], size, int(record.stream[n]), int(record.tag[n]), False)
                    writer.ask([ask], int(record.batch[n]))
                else:
                    details = scatter.get(n, 0.0), record.se[n], record.aux.get(n)
                    writer.tell(n, Outcome(record.y[n], size, *details))
        for number in np.flatnonzero(discarded).tolist():
            writer.discard(number)

    def _rows(self, numbers: list[int]) -> Rows:
        record = self.record
        x, y, se = (each[numbers] for each in (record.x, record.y, record.se))
        size = record.size[numbers]
        are_means = self.task.response.kind != "binary" and bool((size > 1).any())
        aux = {row: record.aux[n] for row, n in enumerate(numbers) if n in record.aux}
        return Rows(x, y, size.astype(float), se, are_means, aux)
