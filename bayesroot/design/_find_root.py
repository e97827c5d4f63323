"""`find_root`: a study driven by a function."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .._result import Ending, Result
from .._validation import as_count, as_floats, as_positive, as_probability
from ._progress import ProgressBar
from ._simulator import Simulator
from ._stopping import StoppingRule, require_a_success
from ._study import Study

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
    budget: int | None = None,
    xtol: Any = None,
    ftol: Any = None,
    level: float = 0.95,
    timeout: float | None = None,
    callback: Callable[[Result], Any] | None = None,
    progress: bool | None = None,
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
    budget : int, optional
        The most replicates to spend. The default is 100. With a tolerance or a timeout it is
        100,000, or 100,000,000 if f takes `size`.
    xtol, ftol : float or array_like, optional
        Stop once P(error in x ≤ xtol), or P(abs(E f(root) − target) ≤ ftol), reaches `level`.
        With both, either is enough. They are tested after each 4% of growth in the evaluations.
        A run with a tolerance also stops once it is plain that there is no root.
    level : float
    timeout : float, optional
        Seconds after which no further evaluation is started.
    callback : callable, optional
        Called with the `Result` so far after each round. It stops the run by returning True or
        raising StopIteration.
    progress : bool, optional
        Whether to show a bar; by default, on interactive runs that last over two seconds.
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
        attribute `study`.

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
    bar = ProgressBar(progress, stated)
    study = Study(
        bounds,
        target=target,
        response=response,
        method=method,
        scale=scale,
        step=step,
        increasing=increasing,
        constraints=constraints,
        x0=x0,
        seed=seed,
    )
    task = study._task
    outputs = study._log.outputs or as_floats(ftol, "ftol").size
    study._retask(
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
    rule = StoppingRule(stated or (_CAP_WITH_SIZE if simulator.takes_size else _CAP), seconds)
    try:
        ending = _run(study, simulator, rule, callback, bar)
        require_a_success(study)
    except KeyboardInterrupt:
        ending = "interrupted"
    except Exception as error:
        with contextlib.suppress(AttributeError):  # a frozen exception must still get through
            error.study = study  # type: ignore[attr-defined]
            error.add_note("bayesroot: the trials so far are in this error's attribute `study`.")
        raise
    finally:
        bar.close()
    return study._conclude(ending)


def _run(
    study: Study,
    simulator: Simulator,
    rule: StoppingRule,
    callback: Callable[[Result], Any] | None,
    bar: ProgressBar,
) -> Ending:
    while (ending := rule.ending(study)) is None:
        for trial in study._ask(1, rule.budget - study._log.n_evals):
            study.tell(trial, simulator(trial))
        bar.update(study._log.n_evals)
        if callback is not None and _wants_to_stop(callback, study):
            return "interrupted"
    return ending


def _wants_to_stop(callback: Callable[[Result], Any], study: Study) -> bool:
    try:
        return bool(callback(study._snapshot("open")))
    except StopIteration:
        return True
