"""Where trials are evaluated: here, one after another, or by an executor."""

import contextlib
import math
import os
import pickle
import queue
import sys
import uuid
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from typing import Any

from .._trial import Trial
from ._generators import RepeatedDraws, portable_watched_call, watched_call
from ._programs import Supervisor
from ._simulator import Simulator


def read_executor(executor: Any) -> Any:
    """Something with the `submit` of `concurrent.futures`, whose futures behave as those do."""
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise TypeError(
            "executor must be an instance of concurrent.futures.Executor, such as "
            f"ProcessPoolExecutor(4), or a Dask Client; got {executor!r}."
        )
    return _DaskExecutor(executor) if hasattr(executor, "scheduler_info") else executor


class _DaskExecutor:
    """Unlike `Client.get_executor`, stays quiet when a task is cancelled just as it finishes."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def submit(self, function: Callable[..., Any], *args: Any) -> Future[Any]:
        # Not pure, or Dask would take two calls with the same arguments for one.
        remote = self._client.submit(function, *args, pure=False)
        local: Future[Any] = Future()

        def deliver(_: Any) -> None:
            with contextlib.suppress(InvalidStateError):  # cancelled in the meantime
                try:
                    value = remote.result()
                except BaseException as error:
                    local.set_exception(error)
                else:
                    local.set_result(value)

        local.add_done_callback(lambda _: remote.release())  # which cancels it, if it is not done
        remote.add_done_callback(deliver)
        return local


def count_workers(executor: Any) -> int:
    """How many evaluations the executor can run at once; if it does not say, this machine's."""
    threads = sum(executor.nthreads().values()) if hasattr(executor, "nthreads") else 0
    return threads or getattr(executor, "_max_workers", None) or os.cpu_count() or 1


def describe(error: Exception) -> str:
    return f"{type(error).__name__} ({error})" if str(error) else type(error).__name__


class Workers:
    """Evaluates in the calling thread, when waited for."""

    in_background = False

    def __init__(self, simulator: Simulator) -> None:
        self.simulator = simulator
        self.caught: Exception | None = None  # the latest error that made a trial fail
        self.failures: dict[int, str] = {}  # what such trials raised, until they are told
        self.outstanding: dict[Any, Trial] = {}
        self.arrived: dict[int, tuple[Trial, Any]] = {}  # values yet to be told, by trial number

    def submit(self, trial: Trial) -> None:
        self.outstanding[trial.number] = trial

    def wait(self, seconds: float) -> None:
        """Move finished trials to `arrived`, or raise what f raised."""
        number, trial = next(iter(self.outstanding.items()))
        try:
            self.arrived[number] = trial, self.simulator.bind(trial)()
        except Exception as error:
            self._fail(trial, error)
        del self.outstanding[number]

    def _fail(self, trial: Trial, error: Exception) -> None:
        """Count the trial as failed if the user asked for that, and otherwise raise the error."""
        if not self.simulator.catches(error):
            raise error
        self.caught, self.failures[trial.number] = error, f"raised {describe(error)}"
        self.arrived[trial.number] = trial, math.nan

    def cancel(self) -> None:
        """Give up on what is outstanding, but keep what has finished."""
        self.outstanding.clear()


class ExecutorWorkers(Workers):
    in_background = True

    def __init__(self, simulator: Simulator, executor: Any) -> None:
        super().__init__(simulator)
        self._executor = read_executor(executor)
        self._done: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self._supervisor = Supervisor()
        self._draws = None if isinstance(executor, ThreadPoolExecutor) else RepeatedDraws()
        self._is_dask = type(executor).__module__.startswith("distributed.") or isinstance(
            self._executor, _DaskExecutor
        )
        if type(executor) is ProcessPoolExecutor:
            _require_picklable(simulator)

    def submit(self, trial: Trial) -> None:
        call = self.simulator.bind(trial)
        if self._draws is None:
            future = self._executor.submit(self._supervisor.call, call)
        else:
            future = self._executor.submit(*self._remote_task(call, trial))
        self.outstanding[future] = trial
        future.add_done_callback(self._done.put)

    def _remote_task(self, call: "partial[Any]", trial: Trial) -> tuple[Any, ...]:
        """A function, and the arguments that Dask must see in order to put their data in place."""
        given: dict[Any, Any] = dict(enumerate(call.args)) | call.keywords
        scattered = {place: value for place, value in given.items() if _is_scattered(value)}
        function = partial(
            portable_watched_call if self._is_dask else watched_call,
            call.func,
            tuple(None if i in scattered else value for i, value in enumerate(call.args)),
            {name: value for name, value in call.keywords.items() if name not in scattered},
            trial.rng if self.simulator.takes_rng else None,
            list(scattered),
            uuid.uuid4().hex,  # an executor that caches would run equal calls only once
        )
        return function, *scattered.values()

    def wait(self, seconds: float) -> None:
        try:
            future = self._done.get(timeout=seconds)
        except queue.Empty:
            return
        self._collect(future)
        while not self._done.empty():
            self._collect(self._done.get())

    def cancel(self) -> None:
        # From the back of the queue, so that a freed worker finds nothing to start.
        for future in reversed(list(self.outstanding)):
            if not future.cancel() and future.done():
                with contextlib.suppress(Exception):  # such a trial stays pending
                    self._collect(future)
        self.outstanding.clear()
        self._supervisor.stop()  # last, so that the trials of the programs it ends stay pending

    def _collect(self, future: Future[Any]) -> None:
        trial = self.outstanding[future]
        try:
            if not future.cancelled() and isinstance(error := future.exception(), Exception):
                self._fail(trial, error)
            else:
                self.arrived[trial.number] = trial, self._value_of(future, trial)
        except Exception:
            del self.outstanding[future]
            raise
        del self.outstanding[future]

    def _value_of(self, future: Future[Any], trial: Trial) -> Any:
        if self._draws is None:
            return future.result()
        value, uses = future.result()
        self._draws.check(trial.number, uses)
        return value


def _is_scattered(value: Any) -> bool:
    """Whether this is a Dask future, or what `scatter` makes of a list or a dict."""
    dask_future = getattr(sys.modules.get("distributed"), "Future", None)
    if dask_future is None:
        return False
    if isinstance(value, dict | list | tuple):
        return any(map(_is_scattered, value.values() if isinstance(value, dict) else value))
    return isinstance(value, dask_future)


def _require_picklable(simulator: Simulator) -> None:
    """Up front, since `catch` could take the pool's own error for one of f."""
    for name, value in ({"f": simulator.f} | simulator.passed).items():
        try:
            pickle.dumps(value)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise TypeError(
                f"{name} cannot be pickled for a ProcessPoolExecutor ({error}). Define functions "
                "with def at the top level of a module and pass plain data as args=, or use "
                "threads or a Dask Client."
            ) from error
