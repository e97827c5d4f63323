"""`find_root`: a study driven by a function."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bayesroot.core._validation import as_count, as_flag, as_floats, as_positive, as_probability

from .._engine import Engine
from .._result import Result
from ._progress import ProgressBar
from ._run import Run
from ._simulator import Simulator
from ._stopping import StoppingRule
from ._workers import ExecutorWorkers, Workers, count_workers

_DEFAULT_BUDGET = 100
_CAP = 100_000
_CAP_WITH_SIZE = 100_000_000


def find_root(
    f: Callable[..., Any],
    bounds: Any,
    *,
    target: Any = 0.0,
    response: Any = "continuous",
    method: Any = None,
    scale: Any = "linear",
    step: Any = None,
    increasing: bool | None = None,
    constraints: Any = (),
    x0: Any = None,
    seed: Any = None,
    storage: str | os.PathLike[str] | None = None,
    budget: int | None = None,
    xtol: Any = None,
    ftol: Any = None,
    level: float = 0.95,
    timeout: float | None = None,
    callback: Callable[[Result], Any] | None = None,
    progress: bool | None = None,
    batch_size: int | None = None,
    executor: Any = None,
    asynchronous: bool = False,
    args: Any = (),
) -> Result:
    """Find the x within `bounds` at which E[f(x)] equals `target`.

    Parameters
    ----------
    f : callable
        ``f(x, *args)`` returns a number, a vector (a system) or an `Estimate`. If it has a
        parameter `rng`, it gets a numpy Generator derived from the seed and the trial's number. If
        it has a parameter `size`, it is asked for that many replicates at once, and returns them
        as an array. NaN or infinity marks a failed trial.
    bounds, target, response, method, scale, step, increasing, constraints, x0, seed
        As in `Study`.
    storage : path, optional
        A SQLite file that keeps the study, as in `Study`. The same call again continues it: pending
        trials are run again, and a larger budget or a smaller tolerance extends it.
    budget : int, optional
        The most replicates to spend, those in `storage` included. The default is 100. With a
        tolerance or a timeout it is 100,000, or 100,000,000 if f takes `size`.
    xtol, ftol : float or array_like, optional
        Stop once P(error in x ≤ xtol), or P(abs(E f(root) − target) ≤ ftol), reaches `level`.
        With both, either is enough. They are tested after each 4% of growth in the evaluations.
        A run with a tolerance also stops once it is plain that there is no root.
    level : float
    timeout : float, optional
        Seconds after which no further evaluation is started, nor an executor waited for.
    callback : callable, optional
        Called with the `Result` so far after each round. It stops the run by returning True or
        raising StopIteration.
    progress : bool, optional
        Whether to show a bar; by default, on interactive runs that last over two seconds.
    batch_size : int, optional
        Points per round. The default is 1, or the executor's number of workers. For a given seed
        and batch size, the result does not depend on the executor.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Evaluates f. It is yours to shut down. Ctrl-C and `timeout` cancel what is outstanding,
        and those trials stay pending.
    asynchronous : bool
        Keep `batch_size` evaluations going, with a new point whenever one ends, instead of waiting
        for whole rounds. Faster when run times are uneven, but the points then depend on timing.
    args : tuple
        Extra arguments for f.

    Returns
    -------
    Result
        Also after Ctrl-C. A status other than "converged" or "estimated" comes with a
        `RootWarning`.

    Raises
    ------
    EvaluationError
        If every trial failed. This, and any error that f raises, has the `Study` so far as its
        attribute `study`. Evaluations that an executor already has are first awaited and recorded.
    OSError
        If `storage` cannot be written. Its attribute `unsaved` lists the (trial, value) pairs that
        are not in the file.

    Examples
    --------
    >>> import bayesroot as br
    >>> def simulate(x, rng):
    ...     return x**2 + rng.normal(0, 0.1)
    >>> result = br.find_root(simulate, (0, 4), target=2, xtol=0.01, seed=0)
    >>> result.status, round(result.root, 1)
    ('converged', 1.4)
    """
    simulator = Simulator(f, args)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the result so far; got {callback!r}.")
    seconds = None if timeout is None else float(as_positive(timeout, "timeout")[0])
    stated = None if budget is None else as_count(budget, "budget")
    if stated is None and xtol is None and ftol is None and timeout is None:
        stated = _DEFAULT_BUDGET
    workers = Workers(simulator) if executor is None else ExecutorWorkers(simulator, executor)
    batch_size = _read_batch_size(batch_size, executor, asynchronous)
    bar = ProgressBar(progress, stated)
    engine = Engine(
        bounds, target, response, method, scale, step, increasing, constraints, x0, seed
    )
    task = engine.task
    outputs = engine.log.outputs or as_floats(ftol, "ftol").size
    engine.retask(
        replace(
            task,
            budget=stated,
            xtol=None if xtol is None else as_positive(xtol, "xtol", task.space.dim),
            ftol=None if ftol is None else as_positive(ftol, "ftol", outputs),
            level=as_probability(level, "level"),
            takes_rng=simulator.takes_rng,
            takes_size=simulator.takes_size,
        )
    )
    if storage is not None:  # last, so that bad arguments leave no file behind
        engine.attach(storage, any_seed=seed is None, adopt_run=False)
    limit = stated or (_CAP_WITH_SIZE if simulator.takes_size else _CAP)
    rule = StoppingRule(limit, seconds, engine.log.n_failed)
    return Run(engine, workers, rule, batch_size, asynchronous, callback, bar).result()


def _read_batch_size(batch_size: Any, executor: Any, asynchronous: Any) -> int:
    if as_flag(asynchronous, "asynchronous") and executor is None:
        raise ValueError(
            "asynchronous=True needs an executor. Pass one, such as ThreadPoolExecutor(4)."
        )
    if batch_size is not None:
        return as_count(batch_size, "batch_size")
    return 1 if executor is None else count_workers(executor)
