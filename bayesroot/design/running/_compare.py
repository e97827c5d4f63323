"""`compare`: methods side by side, on problems with known roots."""

import time
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesroot.core._validation import Floats, as_count, as_probability
from bayesroot.problems import Problem, get

from .._engine import Engine
from .._result import Result
from .._settings import read_method, read_seed
from ._workers import read_executor

_RUNS_PER_JOB = 10


class _Score(NamedTuple):
    """One run at one budget. NaN where a figure does not exist."""

    excess: float
    squared_error: float
    covered: float
    width: float
    time: float
    simulator_time: float
    no_root: bool
    undetermined: bool


def compare(
    methods: Any,
    problems: Any,
    budgets: Any,
    replications: int = 200,
    *,
    level: float = 0.95,
    seed: Any = None,
    executor: Any = None,
) -> pd.DataFrame:
    """Run every method on every problem, and score it against the known root.

    The yardstick is the *limit*, `Problem.limit`: the variance of an *oracle*, an ideal method that
    knows the slope and spends the whole budget at the root. One run serves all budgets. Noise is
    independent across problems and replications, and the methods share it, trial by trial.

    Parameters
    ----------
    methods : method, list of methods, or mapping from label to method
        None stands for the default method.
    problems : Problem or name, or a list of them
        See `bayesroot.problems`.
    budgets : int or list of int
        Evaluations. A sample that would pass a budget does not count towards it.
    replications : int
        Runs of each method on each problem.
    level : float
        Of the intervals and regions.
    seed : int or numpy Generator, optional
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Shares out the runs. All figures but the times are the same with any executor, or none.

    Returns
    -------
    DataFrame
        A row per `method`, `problem` and `budget`. Each of the next five columns has its standard
        error beside it, in a column that ends in ``_se``.

        - `excess`: mean squared error over the limit; for a system, the squared Mahalanobis error
          over the dimension. Taken over the runs that gave a root, as is `rmse`.
        - `rmse`: root mean squared distance from the root.
        - `coverage`: how often the interval, or a system's region, held the root. A run that found
          no root is a miss; one whose method gave no interval is left out.
        - `width`: the median width of the interval over the oracle's; for a system, the geometric
          mean over the coordinates is taken first.
        - `time`: CPU seconds per evaluation, without the simulator's, which are `simulator_time`.
        - `no_root`, `undetermined`, `no_interval`: how many of the `replications` ended so.

    Examples
    --------
    >>> import bayesroot as br
    >>> methods = {"tuned": br.RobbinsMonro(1, 0, 1), "timid": br.RobbinsMonro(0.1, 0, 1)}
    >>> table = br.compare(methods, "line", [20, 50], replications=10, seed=0)
    >>> table.groupby("method").excess.max().idxmin()
    'tuned'
    """
    labelled, cases = _read_methods(methods), _read_problems(problems)
    sizes = sorted({as_count(budget, "budgets") for budget in _as_list(budgets, "budgets")})
    count, level = as_count(replications, "replications"), as_probability(level, "level")
    entropy = read_seed(seed)
    executor = None if executor is None else read_executor(executor)
    cells = [(label, problem) for label in labelled for problem in cases]
    jobs = []
    for label, problem in cells:
        _check_pair(label, labelled[label], problem, sizes[-1])
        seeds = _seeds(entropy, problem, count)
        for first in range(0, count, _RUNS_PER_JOB):
            share = seeds[first : first + _RUNS_PER_JOB]
            jobs.append((labelled[label], problem, sizes, level, share))
    scores = np.concatenate(_run_jobs(jobs, executor)).reshape(len(cells), count, len(sizes), -1)
    return pd.DataFrame(
        {"method": label, "problem": problem.name, "budget": budget} | _summarise(cell[:, column])
        for (label, problem), cell in zip(cells, scores, strict=True)
        for column, budget in enumerate(sizes)
    )


def _as_list(items: Any, name: str) -> list[Any]:
    single = isinstance(items, str) or not np.iterable(items)
    listed = [items] if single else list(items)
    if not listed:
        raise ValueError(f"{name} is empty. Pass at least one.")
    return listed


def _read_methods(methods: Any) -> dict[Any, Any]:
    given = methods.values() if isinstance(methods, Mapping) else methods
    listed = [read_method(each) for each in _as_list(given, "methods")]
    if isinstance(methods, Mapping):
        return dict(zip(methods, listed, strict=True))
    labels = [type(method).__name__ for method in listed]
    if len(set(labels)) < len(labels):
        labels = [" ".join(repr(method).split()) for method in listed]
    if len(set(labels)) < len(labels):
        raise ValueError("methods holds the same method twice. Drop one, or pass a dict of labels.")
    return dict(zip(labels, listed, strict=True))


def _read_problems(problems: Any) -> list[Problem]:
    cases = [
        get(each) if isinstance(each, str) else each for each in _as_list(problems, "problems")
    ]
    for case in cases:
        if not isinstance(case, Problem):
            raise TypeError(
                f"problems must be names or bayesroot.problems.Problem objects; got {case!r}."
            )
        if not np.linalg.eigvalsh(np.atleast_2d(case.limit(1))).min() > 0:
            raise ValueError(
                f"Problem {case.name!r} has no noise at its root, so there is no limit to compare "
                "with. Give it a positive variance."
            )
    if len({case.name for case in cases}) < len(cases):
        raise ValueError("Two problems have the same name. Give each its own.")
    return cases


def _seeds(entropy: int, problem: Problem, count: int) -> list[int]:
    """Keyed by name, so that a problem's figures do not depend on what it is listed with."""
    sequence = np.random.SeedSequence(entropy, spawn_key=(zlib.crc32(problem.name.encode()),))
    return [int(word) for word in sequence.generate_state(count, np.uint64) >> np.uint64(1)]


def _open_engine(method: Any, problem: Problem, budget: int, seed: int) -> Engine:
    engine = Engine(**problem.settings, method=method, seed=seed)
    engine.retask(replace(engine.task, budget=budget))
    return engine


def _check_pair(label: Any, method: Any, problem: Problem, budget: int) -> None:
    try:
        _open_engine(method, problem, budget, 0)
    except ValueError as error:
        raise ValueError(f"Method {label!r} cannot run on {problem.name!r}. {error}") from error


def _run_jobs(jobs: Sequence[tuple[Any, ...]], executor: Any) -> list[Floats]:
    if executor is None:
        return [_run_many(*job) for job in jobs]
    futures = [executor.submit(_run_many, *job) for job in jobs]
    try:
        return [future.result() for future in futures]
    except BaseException:
        for future in futures:
            future.cancel()
        raise


def _run_many(
    method: Any, problem: Problem, budgets: list[int], level: float, seeds: list[int]
) -> Floats:
    """Scores of shape (runs, budgets, fields)."""
    return np.array([_run(method, problem, budgets, level, seed) for seed in seeds], float)


def _run(
    method: Any, problem: Problem, budgets: list[int], level: float, seed: int
) -> list[_Score]:
    clock = time.thread_time  # not the process's, which other threads' runs would add to
    started = clock()
    engine = _open_engine(method, problem, budgets[-1], seed)
    scores, trial = [], None
    spent, simulating, scoring = 0, 0.0, 0.0
    for budget in budgets:
        while spent < budget and not engine.search.finished(engine.log.observations()):
            trial = trial or engine.ask(1)[0]
            if spent + trial.size > budget:
                break
            rng, before = trial.rng, clock()
            replicates = problem.draw(trial.x, rng, trial.size)
            simulating += clock() - before
            engine.tell(trial, replicates[0] if trial.size == 1 else replicates)
            spent, trial = spent + trial.size, None
        before = clock()
        result = engine.snapshot("open")
        status = result.status
        own = clock() - started - simulating - scoring
        times = own / max(spent, 1), simulating / max(spent, 1)
        accuracy = _accuracy(result, problem, budget, level)
        scores.append(_Score(*accuracy, *times, status == "no_root", status == "undetermined"))
        scoring += clock() - before
    return scores


def _accuracy(
    result: Result, problem: Problem, budget: int, level: float
) -> tuple[float, float, float, float]:
    if result.status == "no_root":
        return np.nan, np.nan, 0.0, np.nan
    limit = np.atleast_2d(problem.limit(budget))
    error = np.atleast_1d(result.root - problem.root)
    excess = error @ np.linalg.solve(limit, error) / len(error)
    try:
        low, high = result.interval(level)
    except ValueError:
        return excess, error @ error, np.nan, np.nan
    single = len(error) == 1
    covered = low <= problem.root <= high if single else result.region(level).contains(problem.root)
    ratios = (high - low) / (2 * special.ndtri((1 + level) / 2) * np.sqrt(np.diag(limit)))
    return excess, error @ error, float(np.all(covered)), np.prod(ratios ** (1 / len(error)))


def _summarise(scores: Floats) -> dict[str, Any]:
    runs = pd.DataFrame(scores, columns=list(_Score._fields))
    rmse, widths = np.sqrt(runs.squared_error.mean()), runs.width.dropna()
    # The order statistics two standard errors to either side of the median.
    offset = min(len(widths) ** -0.5, 0.5) if len(widths) > 1 else np.nan
    width_se = np.ptp(widths.quantile([0.5 - offset, 0.5 + offset])) / 4 if offset > 0 else np.nan
    return {
        "excess": runs.excess.mean(),
        "excess_se": runs.excess.sem(),
        "rmse": rmse,
        "rmse_se": runs.squared_error.sem() / (2 * rmse) if rmse else 0.0,
        "coverage": runs.covered.mean(),
        "coverage_se": runs.covered.sem(),
        "width": widths.median(),
        "width_se": width_se,
        "time": runs.time.mean(),
        "time_se": runs.time.sem(),
        "simulator_time": runs.simulator_time.mean(),
        "replications": len(runs),
        "no_root": int(runs.no_root.sum()),
        "undetermined": int(runs.undetermined.sum()),
        "no_interval": int(runs.covered.isna().sum()),
    }
