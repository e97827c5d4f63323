"""`find_root_curve`: `find_root` for a root that varies with a context."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from .._engine import Engine
from ..curve._result import RootCurve
from ._find_root import drive

_DEFAULT_BUDGET = {1: 500, 2: 1500}  # by the number of contexts


def find_root_curve(
    f: Callable[..., Any],
    bounds: Any,
    *,
    along: Any,
    target: Any = 0.0,
    response: Any = "continuous",
    method: Any = None,
    scale: Any = "linear",
    step: Any = None,
    along_scale: Any = "linear",
    along_step: Any = None,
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
    callback: Callable[[RootCurve], Any] | None = None,
    progress: bool | None = None,
    batch_size: int | None = None,
    executor: Any = None,
    asynchronous: bool = False,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    min_size: int | None = None,
    max_calls: int | None = None,
    catch: Any = (),
) -> RootCurve:
    """For every context c in `along`, find the x within `bounds` at which E[f(x, c)] is `target`.

    The arguments that are not listed here are those of `find_root`.

    Parameters
    ----------
    f : callable
        ``f(x, c, *args)``, where c is a number, or an array for two contexts. What `bounds` or
        `along` names is passed by keyword instead. A `Command` gets unnamed contexts as
        ``{along}``, or ``{along0}`` and ``{along1}``.
    bounds : (low, high), or a dict of one such pair
    along, along_scale, along_step
        As in `Study`.
    budget : int, optional
        The most evaluations to spend on the whole curve. The default is 500, or 1,500 for two
        contexts; with a tolerance or a timeout, that of `find_root`.
    xtol : float, optional
        Stop once the error is at most xtol at all contexts together, with probability `level`.
        Where the root is out of bounds, it is enough to know that.
    method, ftol
        Refused: a curve has one model, and its tolerance is in x.

    Returns
    -------
    RootCurve

    Examples
    --------
    >>> import bayesroot as br
    >>> def simulate(x, c, rng):
    ...     return x - c**2 + rng.normal(0, 0.1)
    >>> curve = br.find_root_curve(simulate, (-1, 5), along=(0, 2), budget=100, seed=0)
    >>> curve.root([1, 2]).round().tolist()
    [1.0, 4.0]
    """
    if along is None:
        raise TypeError("along is None. Pass the context's range (low, high), or use find_root.")
    if ftol is not None:
        raise ValueError(
            "ftol is not available for a root curve, whose model is of the root and not of f. "
            "Use xtol, which is met along the whole curve."
        )
    engine = Engine(
        bounds, target, response, method, scale, step, increasing, constraints, x0, seed,
        along=along, along_scale=along_scale, along_step=along_step,
    )  # fmt: skip
    return drive(
        engine, f, usual_budget=_DEFAULT_BUDGET[engine.task.space.dim - 1], storage=storage,
        seed=seed, budget=budget, xtol=xtol, level=level, timeout=timeout, callback=callback,
        progress=progress, batch_size=batch_size, executor=executor, asynchronous=asynchronous,
        args=args, kwargs=kwargs, min_size=min_size, max_calls=max_calls, catch=catch,
    )  # fmt: skip
