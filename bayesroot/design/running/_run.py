"""The loop of `find_root`: test for the end, hand out trials, tell the values as they arrive.

A round waits for its whole batch, or, if `asynchronous`, for the first value. One point at a time
in the calling thread is the same loop, with a batch of one.
"""

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from bayesroot.core._errors import warn
from bayesroot.core._evidence import Ending
from bayesroot.core._progress import ProgressBar
from bayesroot.storage._database import FormatError, transact
from bayesroot.storage._log import NO_BATCH, Ask
from bayesroot.storage._run_lock import RunLock
from bayesroot.storage._settings import Settings, encode_run

from .._asking import least_size, rest_of_last_batch
from .._engine import Engine, Recorder
from .._result import BaseResult
from .._study import Study
from .._trial import Trial, place_of
from ._arguments import ArgumentGuard
from ._sizes import fitted, planned_size, sparing_far_calls
from ._stopping import StoppingRule, require_a_success
from ._workers import Workers

# Seconds between looks at the clock, at Ctrl-C and at other processes, while waiting.
_POLL = 0.05


@dataclass
class Run:
    engine: Engine
    workers: Workers
    rule: StoppingRule
    batch_size: int
    asynchronous: bool
    callback: Callable[[BaseResult], Any] | None
    bar: ProgressBar
    guard: ArgumentGuard | None  # if there is a file
    _run_lock: RunLock | None = None
    _unsaved: list[tuple[Trial, Any]] = field(default_factory=list)

    def result(self) -> BaseResult:
        """Run to the end. Any error that escapes gets the study as an attribute."""
        try:
            try:
                return self._conclude(self._loop())
            except KeyboardInterrupt:
                self.engine.retask(self.engine.task)
                return self._conclude("interrupted")
        except BaseException as error:
            self._salvage(error)
            raise

    def _loop(self) -> Ending:
        engine, workers, rule = self.engine, self.workers, self.rule
        if engine.store is not None and (ending := self._resume()) is not None:
            return ending
        while True:
            if workers.outstanding:
                if not self._collect():
                    return "timeout"
                if self.callback is not None and _wants_to_stop(self.callback, engine):
                    return "interrupted"
            if (ending := rule.ending(engine)) is None:
                self._submit(engine.write(self._next_trials))
            if not workers.outstanding and (ending is not None or not self._await_others()):
                return ending or "budget"

    def _next_trials(self, recorder: Recorder) -> list[Trial]:
        engine, rule = self.engine, self.rule
        free = min(self.batch_size - len(self.workers.outstanding), rule.calls_left(engine))
        if self._allowance() < engine.task.min_size or free <= 0:
            return []
        if rule.max_calls is None or not engine.task.takes_size:
            # The whole batch is proposed before the budget cuts it: that must change no point.
            asks = engine.propose(free, self.batch_size)
        else:
            size = planned_size(engine, rule.calls_left(engine), self.batch_size, rule.budget)
            asks = engine.propose(free, self.batch_size, size)
            if rule.calls_left(engine) > len(asks):
                asks = sparing_far_calls(engine, asks)
        asks = self._affordable(asks)
        together = self.batch_size > 1 and not self.asynchronous
        return engine.issue(recorder, asks, len(engine.log) if together else NO_BATCH)

    def _affordable(self, asks: list[Ask]) -> list[Ask]:
        task = self.engine.task
        if small := [ask.size for ask in asks if ask.size < task.min_size]:
            raise ValueError(
                f"{type(self.engine.method).__name__} chooses its own sizes, and asks for "
                f"{small[0]}, which is below min_size={task.min_size}. Raise the method's size, "
                "or use the default method."
            )
        return fitted(asks, self._allowance(), least_size(task))

    def _allowance(self) -> int:
        log = self.engine.log
        return self.rule.budget - log.n_evals - sum(log.pending.values())

    def _submit(self, trials: list[Trial]) -> None:
        for trial in trials:
            self.workers.submit(trial)

    def _collect(self) -> bool:
        """Tell values until the round is over; False if the time ran out first."""
        workers = self.workers
        while True:
            workers.wait(_POLL)
            told = self._tell_arrived()
            if not workers.outstanding:
                return True
            if self.rule.out_of_time():
                return False
            if told and self.asynchronous:
                return True

    def _tell_arrived(self, closing: bool = False) -> bool:
        engine, arrived = self.engine, self.workers.arrived
        told = bool(arrived)
        for number, (trial, value) in list(arrived.items()):
            try:
                self.workers.simulator.check(trial, value)
                failure = self.workers.failures.pop(number, "gave NaN or infinity")
                engine.tell(trial, value, failure=failure)
            except Exception as error:
                del arrived[number]
                if number in engine.log.pending:
                    self._unsaved.append((trial, value))
                    raise
                if not isinstance(error, ValueError):
                    raise
                if not closing:  # when closing, we may have told it ourselves just before Ctrl-C
                    warn(
                        f"Trial {number} was told or discarded elsewhere while it ran here, so "
                        f"y = {value!r} at {place_of(trial)} is not used. To keep it, use "
                        "Study.add."
                    )
            arrived.pop(number, None)
        self.bar.update(engine.log.n_evals)
        return told

    def _resume(self) -> Ending | None:
        """Take up a stored study where it stopped. One that is finished is only read."""
        engine, log, store = self.engine, self.engine.log, self.engine.store
        assert store is not None
        run, (first, spent) = encode_run(engine.task), log.last_round()
        rest, length = [], len(log)
        if store.settings["run"] == run and not self.asynchronous:
            self.rule.skip_tests_up_to(spent)
            if self.rule.max_calls is None:  # otherwise the sizes are planned afresh
                rest = rest_of_last_batch(engine.task, engine.method, log, self.batch_size)
        if store.widened and log.n_evals >= self.rule.budget:
            warn(
                f"The bounds were widened, but the {log.n_evals:,} stored evaluations use up the "
                "budget, so none was made in the new part. Raise the budget."
            )
        mid_round = bool(log.pending or rest) and log.n_evals < self.rule.budget
        if not mid_round and (ending := self.rule.ending(engine)) is not None:
            return ending
        run_lock, guard = RunLock(store.path), self.guard
        assert guard is not None

        def begin(stored: Settings) -> Settings:
            self._run_lock = run_lock
            # Arguments that have given no value yet may be corrected, unless another run has them.
            is_open = run_lock.acquire() and len(log.observations()) == 0
            return {"run": run, "args": guard.admit(None if is_open else stored.get("args"))}

        # Also shows that the file can be written, before an evaluation is spent.
        store.revise(begin)

        def complete_batch(recorder: Recorder) -> list[Trial]:
            is_open = len(log) == length and self._allowance() >= engine.task.min_size
            asks = self._affordable(rest) if is_open else []
            return engine.issue(recorder, asks, first)

        self._submit((self._claim_abandoned() or []) + engine.write(complete_batch))
        if self.asynchronous and self.rule.ending(engine) is None:
            self._submit(engine.write(self._next_trials))
        return None

    def _claim_abandoned(self) -> list[Trial] | None:
        """The pending trials that the budget allows, or None while another run may have them."""
        engine, log, run_lock = self.engine, self.engine.log, self._run_lock

        def claim(_: Recorder) -> list[Trial] | None:
            if run_lock is not None and not run_lock.acquire():
                return None
            trials, left = [], self.rule.budget - log.n_evals
            for number, size in log.pending.items():
                if (left := left - size) < 0:
                    break
                trials.append(engine.trial(number))
            if not engine.task.takes_size and any(trial.size > 1 for trial in trials):
                raise ValueError(
                    "The stored study has pending trials of several replicates, but f has no "
                    "parameter size. Give it one, or discard those in Study.load(path).pending."
                )
            return trials

        return engine.write(claim)

    def _await_others(self) -> bool:
        """Wait a moment for other runs' pending trials. False if there is no point in waiting."""
        if self._run_lock is None or not self.engine.log.pending:
            return False
        self._run_lock.release()  # otherwise two waiting runs would wait for each other for ever
        time.sleep(_POLL)
        trials = self._claim_abandoned()
        if trials is None:
            self._run_lock.require_view_of_others()
        self._submit(trials or [])
        return trials != [] or not self.engine.log.pending

    def _conclude(self, ending: Ending) -> BaseResult:
        self._close()
        if ending != "interrupted":
            require_a_success(self.engine, self.workers.caught)
        return self.engine.conclude(ending)

    def _close(self) -> None:
        try:
            self.workers.cancel()
            self._tell_arrived(closing=True)
        finally:
            self.bar.close()
            if (run_lock := self._run_lock) is not None and self.engine.store is not None:
                store = self.engine.store
                run_lock.release()
                with contextlib.suppress(OSError, FormatError):  # no trial depends on these two
                    transact(store.path, lambda _: run_lock.remove(), write=True, timeout=1.0)
                    if self.guard is not None and (record := self.guard.closing_record()):
                        store.revise(lambda _: {"args": record})
                run_lock.release()

    def _salvage(self, error: BaseException) -> None:
        """Keep every value that can still be had, and attach the study to the error."""
        workers = self.workers
        if not workers.in_background:
            workers.cancel()
        with contextlib.suppress(KeyboardInterrupt):
            while isinstance(error, Exception) and (workers.arrived or workers.outstanding):
                with contextlib.suppress(Exception):  # the first error is the one to report
                    if not workers.arrived:
                        workers.wait(_POLL)
                    self._tell_arrived()
                if self.rule.out_of_time():
                    break
        with contextlib.suppress(Exception, KeyboardInterrupt):
            self._close()
        _attach_study(error, self.engine, self._unsaved + list(workers.arrived.values()))


def _attach_study(error: BaseException, engine: Engine, unsaved: list[tuple[Trial, Any]]) -> None:
    note = "bayesroot: the trials so far are in this error's attribute `study`."
    if unsaved:
        note += " Its attribute `unsaved` has the (trial, value) pairs that were not recorded."
    if unsaved and engine.store is not None:
        twin = engine.in_memory()
        for trial, value in unsaved:
            with contextlib.suppress(Exception):  # a value that was refused stays in `unsaved`
                twin.tell(trial, value)
        if len(twin.log.pending) < len(engine.log.pending):
            engine = twin
            note += (
                " `study` is a copy in memory that includes them. Once the file can be written, "
                "tell them to Study.load(path)."
            )
    with contextlib.suppress(AttributeError):  # a frozen exception must still get through
        error.study = Study._from_engine(engine)  # type: ignore[attr-defined]
        if unsaved:
            error.unsaved = unsaved  # type: ignore[attr-defined]
        error.add_note(note)


def _wants_to_stop(callback: Callable[[BaseResult], Any], engine: Engine) -> bool:
    try:
        return bool(callback(engine.snapshot("open")))
    except StopIteration:
        return True
