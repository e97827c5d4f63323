"""What a study is made of: a task, a method at work on it, a log, and perhaps a file.

The log is the state. The search and the belief are caches, dropped whenever they may be stale.
"""

import copy
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self, TypeAlias, TypeVar

import numpy as np

from bayesroot.core._belief import Belief
from bayesroot.core._errors import warn
from bayesroot.core._method import Method, Search, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.storage._database import FormatError, read_path
from bayesroot.storage._events import EventWriter
from bayesroot.storage._log import NO_BATCH, Ask, TrialLog
from bayesroot.storage._settings import describe, with_bounds, with_run
from bayesroot.storage._store import Store

from ._asking import next_asks, within
from ._result import Ending, Result
from ._steering import doubt_unreachable_root
from ._trial import Trial

Recorder: TypeAlias = TrialLog | EventWriter
T = TypeVar("T")


class StudyState:
    """The private half of `Study`."""

    def __init__(self, task: Task, method: Method, bounds: Floats, outputs: int | None) -> None:
        self._method, self._bounds = method, bounds
        self._log = TrialLog(task.space.dim, outputs)
        self._store: Store | None = None
        self._lock = threading.RLock()
        self._retask(task)

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            log, store = copy.deepcopy((self._log, self._store))
            caches = {"_lock": None, "_started": None, "_believed": None}
            return vars(self) | caches | {"_log": log, "_store": store}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def _in_memory(self) -> Self:
        """A copy that has nothing to do with the file."""
        twin = copy.copy(self)
        twin._store = None
        return twin

    def _attach(self, storage: Any, any_seed: bool, adopt_run: bool) -> None:
        """Start a file for this new study, or continue the one there."""
        settings = describe(self._task, self._method, self._bounds, self._log.outputs)
        self._store = Store(read_path(storage), self._log, settings, any_seed)
        stored = self._store.settings
        task = replace(self._task, seed=stored["seed"])
        self._retask(with_run(task, stored["run"]) if adopt_run and stored["run"] else task)
        self._align()

    def _write(self, change: Callable[[Recorder], T]) -> T:
        """Let `change` see the whole log, with every other writer shut out, and record events.

        It records last, and once: with a file, the log shows the events only after the commit.
        """

        def aligned(recorder: Recorder) -> T:
            self._align()
            return change(recorder)

        with self._lock:
            value = aligned(self._log) if self._store is None else self._store.write(aligned)
            self._align()
            return value

    def _refresh(self) -> None:
        """Take in what others wrote. The trials in memory stay within reach if the file is not."""
        if self._store is not None:
            try:
                self._store.read()
            except (OSError, FormatError) as error:
                warn(f"Only the trials in memory are shown, since the file is unreadable. {error}")
        self._align()

    def _align(self) -> None:
        """Follow the number of outputs, once it is seen, and bounds that were widened."""
        outputs = self._log.outputs
        if outputs is not None and outputs != len(self._task.target):
            self._retask(self._task_with(outputs))
        if self._store is not None:
            bounds = np.array(self._store.settings["bounds"])
            if not np.array_equal(bounds, self._bounds):
                self._retask(with_bounds(self._task, bounds))
                self._bounds = bounds

    def _task_with(self, outputs: int) -> Task:
        return replace(self._task, target=np.full(outputs, self._task.target[0]))

    def _retask(self, task: Task) -> None:
        """Start the search afresh; nothing changes if the method refuses the task."""
        search = self._method._start(task)
        self._believed: tuple[Observations, Belief] | None = None
        self._started: tuple[Search, Task, int] | None = search, task, self._log.revision()
        self._task = task

    @property
    def _search(self) -> Search:
        started, revision = self._started, self._log.revision()
        if started is None or started[1] is not self._task or started[2] != revision:
            started = self._started = self._method._start(self._task), self._task, revision
        return started[0]

    def _propose(self, count: int, abreast: int) -> list[Ask]:
        try:
            return next_asks(self._task, self._search, self._log, count, abreast)
        except BaseException:
            self._started = None  # its caches may be half updated
            raise

    def _open(self, recorder: Recorder, asks: list[Ask], batch: int = NO_BATCH) -> list[Trial]:
        task = self._task
        trials = [
            Trial(number, task.space.present(ask.x), ask.size, ask.stream, task)
            for number, ask in enumerate(asks, len(self._log))
        ]
        recorder.ask(asks, batch)
        return trials

    def _ask(
        self, count: int, allowance: int | None = None, all_or_none: bool = False
    ) -> list[Trial]:
        """Up to `count` new trials, whose sizes add up to no more than `allowance`."""

        def change(recorder: Recorder) -> list[Trial]:
            asks = self._propose(count, count)
            if all_or_none and len(asks) < count:
                raise ValueError(
                    f"{type(self._method).__name__} can propose {len(asks)} trial(s) now, not "
                    f"{count}. Ask for fewer, or first tell or discard those in study.pending."
                )
            return self._open(recorder, asks if allowance is None else within(asks, allowance))

        return self._write(change)

    def _trial(self, number: int) -> Trial:
        x, size, stream = self._log.asked(number)
        return Trial(number, self._task.space.present(x), size, stream, self._task)

    def _believe(self) -> Belief:
        with self._lock:
            data = self._log.observations()
            if self._believed is None or self._believed[0] is not data:
                try:
                    belief = self._search.believe(data)
                except BaseException:
                    self._started = None
                    raise
                self._believed = data, doubt_unreachable_root(self._task, data, belief)
            return self._believed[1]

    def _snapshot(self, ending: Ending) -> Result:
        """The result as of now, computed when it is first looked at."""
        task, log, method = self._task, self._log, self._method
        data, length = log.observations(), len(log)

        def believe() -> Belief:
            if data is log.observations() and task is self._task:
                return self._believe()
            return doubt_unreachable_root(task, data, method._start(task).believe(data))

        return Result(
            task, method, data, log.n_evals, ending, believe, lambda: log.to_frame(task, length)
        )

    def _conclude(self, ending: Ending) -> Result:
        with self._lock:
            self._refresh()
            result = self._snapshot(ending)
            result.history  # noqa: B018 (fixed now, because later tells change the rows)
            if result.status not in ("converged", "estimated"):
                warn(result.message)
            return result
