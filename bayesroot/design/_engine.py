"""The inside of a study: a task, a method at work on it, a log of trials, and perhaps a file.

The log is the state. The search and the belief are caches, dropped whenever they may be stale.
"""

import copy
import numbers
import threading
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, Self, TypeAlias, TypeVar

import numpy as np

from bayesroot.core._belief import Belief
from bayesroot.core._errors import warn
from bayesroot.core._evidence import Ending
from bayesroot.core._limits import check_asked
from bayesroot.core._method import Method, Search, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.core.curve._reading import join_point, join_rows, joint_labels
from bayesroot.core.curve._space import read_space
from bayesroot.core.reading._columns import column_names
from bayesroot.core.reading._outcome import read_outcome, read_point
from bayesroot.core.reading._quantile import read_rows_of_runs, read_runs
from bayesroot.core.reading._rows import check_aligned, read_rows
from bayesroot.storage._archive import Archive
from bayesroot.storage._database import FormatError, read_path
from bayesroot.storage._events import EventWriter
from bayesroot.storage._forks import notify_in_child
from bayesroot.storage._log import NO_BATCH, Ask, TrialLog
from bayesroot.storage._record import State
from bayesroot.storage._settings import (
    encode_labels,
    encode_settings,
    with_bounds,
    with_labels,
    with_run,
)
from bayesroot.storage._store import Store
from bayesroot.surrogates.contour.cheapest._model import CheapestModel

from ._asking import next_asks
from ._believing import believe, controls_note, excess_of_points
from ._portable import Portable, unpack
from ._quantile import QuantileSearch, start_search
from ._result import BaseResult, Result
from ._settings import make_task, read_method
from ._trial import Trial, place_of
from .answers._cheapest import CheapestResult
from .curve._result import RootCurve

Recorder: TypeAlias = TrialLog | EventWriter
T = TypeVar("T")
_MAY_HOLD_FUNCTIONS = ("task", "method", "f_arguments")


class Engine:
    """Does the work of a `Study`, whose arguments it takes. `find_root` and `fit` drive one too."""

    def __init__(
        self,
        bounds: Any,
        target: Any = 0.0,
        response: Any = "continuous",
        method: Any = None,
        scale: Any = "linear",
        step: Any = None,
        increasing: bool | None = None,
        constraints: Any = (),
        x0: Any = None,
        seed: Any = None,
        *,
        along: Any = None,
        along_scale: Any = "linear",
        along_step: Any = None,
    ) -> None:
        space = read_space(bounds, scale, step, constraints, along, along_scale, along_step)
        self.method = read_method(method, space)
        task, outputs = make_task(space, self.method, target, response, increasing, x0, seed)
        self.log = TrialLog(space.dim, outputs, space.log)
        self._stated_outputs = outputs
        # What `find_root` gave f, for `Result.save`: JSON data, or a function that returns them.
        self.f_arguments: Any = None
        self.store: Store | None = None
        self._lock = threading.RLock()
        notify_in_child(self)
        self.retask(task)

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            log, store = copy.deepcopy((self.log, self.store))
            caches = {"_lock": None, "_started": None, "_believed": None}
            own = {name: Portable(getattr(self, name)) for name in _MAY_HOLD_FUNCTIONS}
            return vars(self) | caches | own | {"log": log, "store": store}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(
            {name: unpack(each) for name, each in state.items()}, _lock=threading.RLock()
        )
        notify_in_child(self)

    def after_fork(self) -> None:
        """A thread that held the lock does not exist in the child, and left its work half done."""
        if self._lock.acquire(blocking=False):
            self._lock.release()
        else:
            vars(self).update(_lock=threading.RLock(), _started=None, _believed=None)

    def in_memory(self) -> Self:
        """A copy that has nothing to do with the file."""
        twin = copy.copy(self)
        twin.store = None
        return twin

    def attach(self, storage: Any, any_seed: bool, adopt_run: bool) -> None:
        """Start a file for this new study, or continue the one there."""
        settings = encode_settings(self.task, self.method, self.log.outputs)
        self.store = Store(read_path(storage), self.log, settings, any_seed)
        stored = self.store.settings
        task = with_labels(replace(self.task, seed=stored["seed"]), stored)
        self.retask(with_run(task, stored["run"]) if adopt_run and stored["run"] else task)
        self._align()

    def write(self, change: Callable[[Recorder], T]) -> T:
        """Call `change` with the log up to date and every other writer locked out.

        `change` must record its events in one call, as its last act: with a file, they reach the
        log only after the commit.
        """

        def aligned(recorder: Recorder) -> T:
            self._align()
            return change(recorder)

        with self._lock:
            value = aligned(self.log) if self.store is None else self.store.write(aligned)
            self._align()
            return value

    def _refresh(self) -> None:
        """Take in what others wrote. If the file is unreadable, go on with what is in memory."""
        if self.store is not None:
            try:
                self.store.read()
            except (OSError, FormatError) as error:
                warn(f"Only the trials in memory are shown, since the file is unreadable. {error}")
        self._align()

    def _align(self) -> None:
        """Update the task once the number of outputs is known, or the bounds were widened."""
        outputs = self.log.outputs
        if outputs is not None and outputs != len(self.task.target):
            self.retask(self._task_with(outputs))
        if self.store is not None:
            bounds = self.store.settings["bounds"]
            if bounds != self.task.space.pairs.tolist():
                self.retask(with_bounds(self.task, bounds))

    def _task_with(self, outputs: int) -> Task:
        return replace(self.task, target=np.full(outputs, self.task.target[0]))

    def retask(self, task: Task) -> None:
        """Start the search afresh; nothing changes if the method refuses the task."""
        search = start_search(self.method, task)
        self._believed: tuple[Observations, Belief] | None = None
        self._started: tuple[Search, Task, Any] | None = search, task, self.log.revision()
        self.task = task

    @property
    def search(self) -> Search:
        started, revision = self._started, self.log.revision()
        if started is None or started[1] is not self.task or started[2] != revision:
            started = self._started = start_search(self.method, self.task), self.task, revision
        return started[0]

    def propose(self, count: int, batch_size: int, least_size: int = 1) -> list[Ask]:
        try:
            return next_asks(self.task, self.search, self.log, count, batch_size, least_size)
        except BaseException:
            self._started = None  # its caches may be half updated
            raise

    def issue(self, recorder: Recorder, asks: list[Ask], batch: int = NO_BATCH) -> list[Trial]:
        """Record the proposals as pending trials."""
        trials = [
            self._trial(number, ask.x, ask.size, ask.stream)
            for number, ask in enumerate(asks, len(self.log))
        ]
        recorder.ask(asks, batch)
        return trials

    def ask(self, count: int) -> list[Trial]:
        check_asked(count, "count")

        def change(recorder: Recorder) -> list[Trial]:
            asks = self.propose(count, count)
            if len(asks) < count:
                raise ValueError(
                    f"{type(self.method).__name__} can propose {len(asks)} trial(s) now, not "
                    f"{count}. Ask for fewer, or first tell or discard those in study.pending."
                )
            return self.issue(recorder, asks)

        return self.write(change)

    def tell(
        self,
        trial: Trial | int,
        y: Any,
        x: Any = None,
        se: Any = None,
        trials: Any = None,
        *,
        along: Any = None,
        failure: str = "gave NaN or infinity",
    ) -> None:
        self._refuse_stray_context(along)
        log = self.log

        def change(recorder: Recorder) -> int | None:
            number = self._number_of(trial)
            if number not in log.pending:
                raise ValueError(
                    f"trial {number} is already {log.state(number).name.lower()}, and cannot be "
                    f"told again. To correct a value, call discard({number}) and then add(x, y)."
                )
            if self.task.quantile is None:
                outcome = read_outcome(self.task, log.outputs, y, se, trials, log.pending[number])
            else:
                outcome = read_runs(self.task, y, se, trials, log.pending[number])
                self._check_runs([] if outcome.aux is None else [outcome.aux])
            if self.task.is_curve:
                point = join_point(self.task.curve_space, x, along, log.asked(number)[0])
            else:
                point = None if x is None else read_point(self.task.space, x)
            if log.outputs is None and not outcome.failed:
                self._check_outputs(np.size(outcome.y))
            if point is not None and not outcome.failed:
                self._check_room(point[None], replacing=number)
            is_first_failure = outcome.failed and log.n_failed == 0
            recorder.tell(number, outcome, point)
            return number if is_first_failure else None

        try:
            first_failure = self.write(change)
        except (OSError, FormatError) as error:
            error.unsaved = [(trial, y)]  # type: ignore[union-attr]
            error.add_note(f"bayesroot: not recorded: y = {y!r} for {trial!r}. Tell it again.")
            raise
        if first_failure is not None:
            warn(
                f"Trial {first_failure}, at {place_of(self.trial(first_failure))}, {failure}. "
                "It is recorded as failed, and the search steers away from there. Later "
                "failures show in result.history only. If f cannot run there, narrow the bounds."
            )

    def add(self, x: Any, y: Any, se: Any = None, trials: Any = None, along: Any = None) -> None:
        self._refuse_stray_context(along)

        def change(recorder: Recorder) -> dict[str, Any]:
            task, log, points, names = self.task, self.log, x, column_names(x)
            if task.is_curve:
                check_aligned(x=x, along=along, y=y, se=se, trials=trials)
                points = join_rows(task.curve_space, x, along)
                names = joint_labels(task.curve_space, x, along)
            if task.quantile is None:
                rows = read_rows(task, log.outputs, points, y, se, trials)
            else:
                rows = read_rows_of_runs(task, points, y, se, trials)
                self._check_runs(rows.aux.values())
            if log.outputs is None and len(rows.y):
                self._check_outputs(rows.y.shape[1])
            usable, control = np.isfinite(rows.y).all(axis=1), log.are_controls(rows.x)
            self._check_room(rows.x[usable & ~control])
            labels = _new_labels(task, x_labels=(names, rows.x), y_labels=(column_names(y), rows.y))
            if note := controls_note(self.method, self.search, int((usable & control).sum())):
                warn(replace(task, **labels).with_names(note))
            if labels and isinstance(recorder, EventWriter):
                recorder.settings = encode_labels(replace(task, **labels))
            recorder.add(rows)
            return labels

        try:
            with self._lock:
                if labels := self.write(change):
                    self.retask(replace(self.task, **labels))
        except (OSError, FormatError) as error:
            error.add_note(f"bayesroot: not recorded: y = {y!r} at x = {x!r}. Add it again.")
            raise

    def discard(self, number: Trial | int) -> None:
        def change(recorder: Recorder) -> None:
            found = self._number_of(number)
            if self.log.state(found) is State.DISCARDED:
                raise ValueError(f"trial {found} is already discarded. Check the number.")
            recorder.discard(found)

        self.write(change)

    def pending(self) -> list[Trial]:
        with self._lock:
            self._refresh()
            return [self.trial(number) for number in self.log.pending]

    def _refuse_stray_context(self, along: Any) -> None:
        if along is not None and not self.task.is_curve:
            raise TypeError(
                "along was given, but this study has no context. Leave it out, or start one with "
                "Study(bounds, along=(low, high))."
            )

    def _check_outputs(self, outputs: int) -> None:
        """Let the method refuse the number of outputs before the first response is recorded."""
        self.method._start(self._task_with(outputs))

    def _check_runs(self, condensed: Iterable[Floats]) -> None:
        """Let the method refuse runs of several values before the first is recorded."""
        search, longest = self.search, max((aux[0] for aux in condensed), default=1)
        if longest > 1 and isinstance(search, QuantileSearch):
            search.start_on_shares(singles=False)

    def _check_room(self, x: Floats, replacing: int | None = None) -> None:
        """Refuse points that, with those told and pending, are more than the method takes."""
        if np.isfinite(self.search.most_points):
            log = self.log
            pending = log.pending_points()[0][[number != replacing for number in log.pending]]
            points = np.vstack([log.observations().x, pending, x])
            if excess := excess_of_points(self.method, self.search, points):
                raise ValueError(excess)

    def _number_of(self, trial: Any) -> int:
        if isinstance(trial, Trial):
            number = trial.number
            if not trial._belongs_to(self.task, self.log):
                raise ValueError(
                    f"trial {number} belongs to another study. Record its outcome with add(x, y)."
                )
        elif isinstance(trial, numbers.Integral) and not isinstance(trial, bool):
            number = int(trial)
        else:
            raise TypeError(
                f"trial must be what ask() returned, or its number; got {trial!r}. "
                "For a value at an x of your own, use add(x, y)."
            )
        if not 0 <= number < len(self.log):
            raise ValueError(
                f"There is no trial {number}: the study has {len(self.log)}, numbered from 0. "
                "See study.pending, or result().history."
            )
        return number

    def trial(self, number: int) -> Trial:
        return self._trial(number, *self.log.asked(number))

    def _trial(self, number: int, x: Floats, size: int, stream: int) -> Trial:
        task, rest = self.task, (size, stream, self.task.seed, x.tobytes())
        if not task.is_curve:
            return Trial(number, task.space.present(x), *rest)
        space = task.curve_space
        return Trial(number, space.unknown.present(x[:1]), *rest, along=space.along.present(x[1:]))

    def believe(self) -> Belief:
        with self._lock:
            data = self.log.observations()
            if self._believed is None or self._believed[0] is not data:
                try:
                    belief = believe(self.task, self.method, self.search, data)
                except BaseException:
                    self._started = None
                    raise
                self._believed = data, belief
            return self._believed[1]

    def snapshot(self, ending: Ending, *, lasting: bool = False) -> Any:
        """The result as of now, computed when it is first looked at.

        A `lasting` one copies its rows at once, because later tells change them.
        """
        task, log, method = self.task, self.log, self.method
        stored = {} if self.store is None else self.store.settings
        if "fit" in stored and log.n_asked == 0:  # a saved fit answers as it did
            task = replace(task, sequential=False, bounded=stored["fit"]["bounded"])
        data, freeze = log.observations(), partial(log.record, len(log))
        arguments = self.f_arguments or stored.get("args")
        archive = Archive(task, method, self._stated_outputs, arguments, freeze)
        if lasting:
            archive.record  # noqa: B018

        def belief() -> Belief:
            if data is log.observations() and task is self.task:
                return self.believe()
            return believe(task, method, start_search(method, task), data)

        rest = log.n_evals, ending, belief, archive.history, archive.save
        if task.quantile is None:
            return result_type(task, method)(task, method, data, *rest)
        search = self.search if task is self.task else QuantileSearch(method, task)
        assert isinstance(search, QuantileSearch)
        shares = search.shares(data)
        return result_type(task, method)(search.task, method, shares, *rest, runs=(task, data))

    def conclude(self, ending: Ending) -> Any:
        """The result, of the type that `result_type` gives. Warns if it holds no answer."""
        with self._lock:
            self._refresh()
            result = self.snapshot(ending, lasting=True)
            if result.status not in ("converged", "estimated"):
                warn(result.message)
            return result


def result_type(task: Task, method: Method) -> type[BaseResult]:
    if isinstance(method, CheapestModel):
        return CheapestResult
    return RootCurve if task.is_curve else Result


def _new_labels(task: Task, **columns: tuple[Any, Floats]) -> dict[str, Any]:
    """The names of pandas columns, given each with the table read from it, unless it has some."""
    names = {key: given or () for key, (given, _) in columns.items()}
    return {
        key: names[key]
        for key, (_, table) in columns.items()
        if len(names[key]) == table.shape[1] and getattr(task, key) is None
    }
