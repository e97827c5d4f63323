"""`find_cheapest`: the loop of `find_root`, with a method that weighs the cost of a design."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesroot.core._responses import Quantile
from bayesroot.core._validation import as_flag, as_floats
from bayesroot.surrogates.contour.cheapest._model import CheapestModel

from .._engine import Engine
from ..answers._cheapest import CheapestResult
from ._find_root import drive, find_root

_BUDGET_PER_UNKNOWN = 500
_NOT_TAKEN = {
    "method": "it has its own. Leave it out",
    "increasing": "it learns the direction of each unknown. Leave it out, and pass at_most=True "
    "if the response must stay below the target",
}


def find_cheapest(
    f: Callable[..., Any],
    bounds: Any,
    *,
    cost: Callable[..., Any],
    target: Any = 0.0,
    at_most: bool = False,
    level: float = 0.95,
    response: Any = "continuous",
    scale: Any = "linear",
    step: Any = None,
    constraints: Any = (),
    x0: Any = None,
    seed: Any = None,
    budget: int | None = None,
    **options: Any,
) -> CheapestResult:
    """Find the cheapest x, of two to four unknowns, at which E[f(x)] ≥ `target`.

    The response may rise, fall, level off or peak in each unknown, and the cost may be any function
    of them.

    Parameters
    ----------
    f, bounds
        As in `find_root`. f has one output.
    cost : callable
        The cost of a design, as one finite number, known without noise. It gets the unknowns as f
        does, and nothing else. It is called some thousands of times, and only where f may be. A
        file does not keep it: pass it again to go on, here or to `Study.load`. If it has changed,
        raise the budget too, since the trials so far were placed for the old one.
    target : float
    at_most : bool
        Seek E[f(x)] ≤ `target` instead.
    level : float
        The probability with which the design must meet the target.
    response, scale, step, constraints, x0, seed
        As in `Study`. The design itself lies on the multiples of `step`.
    budget : int, optional
        The most evaluations to spend. The default is 500 for each unknown; with a tolerance or a
        timeout, that of `find_root`.
    **options
        Any other argument of `find_root` except `method` and `increasing`. With `xtol`, the run
        stops once the truly cheapest design is that close to x, and with `ftol`, once E[f(x)] is
        that close to the target, each with probability `level`. Either also stops it when no
        cheaper design can meet the target, or none at all.

    Returns
    -------
    CheapestResult
        With a `RootWarning` if no design meets the target, or none can be vouched for.

    Examples
    --------
    >>> import bayesroot as br
    >>> def output(x, rng):
    ...     return (x[0] * x[1]) ** 0.5 + rng.normal(0, 0.1)
    >>> best = br.find_cheapest(
    ...     output, [(1, 20), (1, 20)], cost=lambda x: x[0] + 4 * x[1], target=5.9, step=1,
    ...     budget=200, seed=0,
    ... )
    >>> best.x.tolist(), best.cost, best.status
    ([12, 3], 24.0, 'estimated')
    """
    for name, reason in _NOT_TAKEN.items():
        if options.pop(name, None) is not None:
            raise ValueError(f"find_cheapest takes no {name}: {reason}.")
    if unknown := options.keys() - inspect.signature(find_root).parameters.keys():
        raise TypeError(
            f"find_cheapest has no argument {min(unknown)!r}. Check its spelling, or pass it on "
            "to f in kwargs={...}."
        )
    if (targets := as_floats(target, "target")).size != 1:
        raise ValueError(
            f"find_cheapest takes one target, got {target!r}. For several requirements, let f "
            "return whether all of them hold, with response='binary'."
        )
    # A quantile from the median up is solved on the share above the target, and others on the rest.
    is_reversed = isinstance(response, Quantile) and response.q < 0.5
    method = CheapestModel(cost, as_flag(at_most, "at_most") != is_reversed)
    # As a list of one, the target also says that f has one output.
    one = np.ravel(targets)
    engine = Engine(bounds, one, response, method, scale, step, None, constraints, x0, seed)
    usual = _BUDGET_PER_UNKNOWN * engine.task.space.dim
    best: CheapestResult = drive(
        engine, f, usual_budget=usual, seed=seed, budget=budget, level=level, **options
    )
    return best
