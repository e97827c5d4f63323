"""`find_root`: a study driven by a function."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from bayesroot.core._limits import check_asked
from bayesroot.core._progress import ProgressBar
from bayesroot.core._validation import as_count, as_flag, as_floats, as_positive, as_probability
from bayesroot.storage._database import read_path

from .._engine import Engine
from .._result import Result
from ._arguments import ArgumentGuard, Arguments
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
    kwargs: Mapping[str, Any] | None = None,
    min_size: int | None = None,
    max_calls: int | None = None,
    catch: Any = (),
) -> Result:
    """Find the x within `bounds` at which E[f(x)] equals `target`.

    Parameters
    ----------
    f : callable
        ``f(x, *args)`` returns a number, a vector (a system) or an `Estimate`. If it has a
        parameter `rng`, it gets a numpy Generator derived from the seed and the trial's number. If
        it has a parameter `size`, it is asked for that many replicates at once, and returns them
        as an array, or their mean as an `Estimate` with its standard error. NaN or infinity marks
        a failed trial. If `bounds` is a dict, f gets the unknowns as keywords in place of x.
    bounds, target, response, method, scale, step, increasing, constraints, x0, seed
        As in `Study`.
    storage : path, optional
        A SQLite file that keeps the study, as in `Study`. The same call again continues it: pending
        trials are run again, and a larger budget or a smaller tolerance extends it. Other
        `args` or `kwargs` than the file's are refused.
    budget : int, optional
        The most evaluations to spend, those in `storage` included. The default is 100. With a
        tolerance or a timeout it is 100,000, or 100,000,000 if f takes `size`. The 100 is raised
        to pay for `max_calls` calls, or else 50, of `min_size` replicates.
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
        Extra arguments for f, by position.
    kwargs : dict, optional
        Extra arguments for f, by name. One named `size` or `rng` is then your own.
    min_size : int, optional
        For an f with `size`: the smallest call worth making. The default is 2.
    max_calls : int, optional
        The most calls of f, failed ones and those in `storage` included. If f takes `size`, the
        sizes are planned to meet the tolerance, or else to spend the budget, within them.
    catch : exception class or tuple of them
        Errors of f that mark a trial as failed, where any other ends the run.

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
    engine = Engine(
        bounds, target, response, method, scale, step, increasing, constraints, x0, seed
    )
    return drive(
        engine, f, storage=storage, seed=seed, budget=budget, xtol=xtol, ftol=ftol, level=level,
        timeout=timeout, callback=callback, progress=progress, batch_size=batch_size,
        executor=executor, asynchronous=asynchronous, args=args, kwargs=kwargs, min_size=min_size,
        max_calls=max_calls, catch=catch,
    )  # fmt: skip


def drive(
    engine: Engine,
    f: Callable[..., Any],
    *,
    usual_budget: int = _DEFAULT_BUDGET,
    storage: Any = None,
    seed: Any = None,
    budget: int | None = None,
    xtol: Any = None,
    ftol: Any = None,
    level: float = 0.95,
    timeout: float | None = None,
    callback: Callable[[Any], Any] | None = None,
    progress: bool | None = None,
    batch_size: int | None = None,
    executor: Any = None,
    asynchronous: bool = False,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    min_size: int | None = None,
    max_calls: int | None = None,
    catch: Any = (),
) -> Any:
    """Run a new engine with f, and give its kind of result. The keywords are `find_root`'s."""
    task = engine.task
    simulator = Simulator(f, args, kwargs, catch, task.space)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the result so far; got {callback!r}.")
    seconds = None if timeout is None else float(as_positive(timeout, "timeout")[0])
    stated = None if budget is None else as_count(budget, "budget")
    calls = None if max_calls is None else as_count(max_calls, "max_calls")
    least = _read_min_size(min_size, simulator, stated)
    if calls is not None and not simulator.takes_size:
        stated = min(stated or calls, calls)
    # A plan for max_calls spends the whole budget, so a timeout does not lift it.
    if stated is None and xtol is None and ftol is None and (timeout is None or calls):
        stated = default_budget(usual_budget, least, calls)
    workers = Workers(simulator) if executor is None else ExecutorWorkers(simulator, executor)
    batch_size = _read_batch_size(batch_size, executor, asynchronous)
    bar = ProgressBar(progress, stated)
    outputs = engine.log.outputs or as_floats(ftol, "ftol").size
    engine.retask(
        replace(
            task,
            budget=stated,
            xtol=task.unknowns.read_xtol(xtol),
            ftol=None if ftol is None else as_positive(ftol, "ftol", outputs),
            level=as_probability(level, "level"),
            takes_rng=simulator.takes_rng,
            takes_size=simulator.takes_size,
            min_size=least,
        )
    )
    engine.f_arguments, guard = Arguments(simulator), None
    if storage is not None:  # last, so that bad arguments leave no file behind
        guard = ArgumentGuard(read_path(storage), simulator)
        engine.f_arguments = guard.record
        engine.attach(storage, any_seed=seed is None, adopt_run=False)
    limit = stated or (_CAP_WITH_SIZE if simulator.takes_size else _CAP)
    rule = StoppingRule(limit, calls, seconds, engine.log.n_failed)
    return Run(engine, workers, rule, batch_size, asynchronous, callback, bar, guard).result()


def default_budget(usual: int, min_size: Any, max_calls: Any) -> int:
    """`usual`, or enough for `max_calls`, or for as many calls as `usual` buys at a size of 2."""
    least = 1 if min_size is None else as_count(min_size, "min_size")
    calls = usual // 2 if max_calls is None else as_count(max_calls, "max_calls")
    return max(usual, least * calls)


def _read_min_size(min_size: Any, simulator: Simulator, budget: int | None) -> int:
    least = 1 if min_size is None else as_count(min_size, "min_size")
    if least > 1 and not simulator.takes_size:
        raise ValueError(
            "min_size is for an f that leaves its parameter size to find_root. Give f one, or "
            "leave min_size out."
        )
    if budget is not None and budget < least:
        raise ValueError(
            f"budget={budget:,} does not pay for one call of min_size={least:,}. The budget counts "
            "evaluations, not calls: raise it, and limit the calls with max_calls."
        )
    return least


def _read_batch_size(batch_size: Any, executor: Any, asynchronous: Any) -> int:
    if as_flag(asynchronous, "asynchronous") and executor is None:
        raise ValueError(
            "asynchronous=True needs an executor. Pass one, such as ThreadPoolExecutor(4)."
        )
    if batch_size is not None:
        return check_asked(as_count(batch_size, "batch_size"), "batch_size")
    return 1 if executor is None else count_workers(executor)
