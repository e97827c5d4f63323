"""Where trials are evaluated: here, one after another, or by an executor."""

import contextlib
import os
import pickle
import queue
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError, ProcessPoolExecutor
from typing import Any

from .._trial import Trial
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


class Workers:
    """Evaluates in the calling thread, when waited for."""

    in_background = False

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self.outstanding: dict[Any, Trial] = {}
        self.arrived: dict[int, tuple[Trial, Any]] = {}  # values yet to be told, by trial number

    def submit(self, trial: Trial) -> None:
        self.outstanding[trial.number] = trial

    def wait(self, seconds: float) -> None:
        """Move finished trials to `arrived`, or raise what f raised."""
        number, trial = next(iter(self.outstanding.items()))
        self.arrived[number] = trial, self._simulator.bind(trial)()
        del self.outstanding[number]

    def cancel(self) -> None:
        """Give up on what is outstanding, but keep what has finished."""
        self.outstanding.clear()


class ExecutorWorkers(Workers):
    in_background = True

    def __init__(self, simulator: Simulator, executor: Any) -> None:
        super().__init__(simulator)
        self._executor = read_executor(executor)
        self._done: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        if type(executor) is ProcessPoolExecutor:
            _require_picklable(simulator.f)

    def submit(self, trial: Trial) -> None:
        future = self._executor.submit(self._simulator.bind(trial))
        self.outstanding[future] = trial
        future.add_done_callback(self._done.put)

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
            if not future.cancel() and future.done() and future.exception() is None:
                self._collect(future)
        self.outstanding.clear()

    def _collect(self, future: Future[Any]) -> None:
        trial = self.outstanding[future]
        if future.cancelled() or future.exception() is not None:
            del self.outstanding[future]
        self.arrived[trial.number] = trial, future.result()
        del self.outstanding[future]


def _require_picklable(f: Callable[..., Any]) -> None:
    try:
        pickle.dumps(f)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(
            f"f cannot be pickled for a ProcessPoolExecutor ({error}). Define it with def at the "
            "top level of a module and pass its data as args=, or use threads or a Dask Client."
        ) from error
