"""`find_all_roots`: `find_root` with a method that keeps track of every root."""

from collections.abc import Callable
from typing import Any

from bayesroot.core._errors import warn
from bayesroot.core._evidence import evidence_of
from bayesroot.core._space import SearchSpace
from bayesroot.surrogates.multiscale._model import MultiscaleModel
from bayesroot.surrogates.multiscale.all_roots._search import AllRoots, Part, Roots

from .._result import Result
from ._find_root import default_budget, find_root

_DEFAULT_BUDGET = 300
_NOT_TAKEN = {
    "method": "it has its own. To refine one root with another, pass its interval to find_root",
    "increasing": "neighbouring roots cross in opposite directions. Leave it out",
}


def find_all_roots(
    f: Callable[..., Any],
    bounds: Any,
    *,
    budget: int | None = None,
    callback: Callable[[list[Result]], Any] | None = None,
    **options: Any,
) -> list[Result]:
    """Find every x within `bounds` at which E[f(x)] equals the target, for up to five unknowns.

    After an opening design, a third to a half of the evaluations go on exploring, and the rest are
    shared evenly among the roots found. A root is listed only if f clearly crosses the target
    there. Roots that are closer together than the trials around them can be missed.

    Parameters
    ----------
    f, bounds
        As in `find_root`.
    budget : int, optional
        The most evaluations to spend on all roots together. The default is 300 for one unknown, and
        three times more for each further one; with a tolerance or a timeout, that of `find_root`.
    callback : callable, optional
        As in `find_root`, but called with the list so far.
    **options
        Any other argument of `find_root` except `method` and `increasing`. A tolerance is met when
        every root meets it and no further root is suspected.

    Returns
    -------
    list of Result
        In increasing order of the first coordinate; empty if there is no root. The `n_evals` and
        the `history` of each are those of the whole run. A `RootWarning` names the places where a
        root could be neither confirmed nor ruled out.

    Examples
    --------
    >>> import numpy as np
    >>> import bayesroot as br
    >>> def simulate(x, rng):
    ...     return np.sin(x) + rng.normal(0, 0.05)
    >>> [round(each.root, 1) for each in br.find_all_roots(simulate, (0.5, 8), budget=150, seed=0)]
    [3.1, 6.3]
    """
    for name, reason in _NOT_TAKEN.items():
        if options.pop(name, None) is not None:
            raise ValueError(f"find_all_roots takes no {name}: {reason}.")
    limits = ("xtol", "ftol") if options.get("max_calls") else ("xtol", "ftol", "timeout")
    if budget is None and all(options.get(name) is None for name in limits):
        usual = _DEFAULT_BUDGET * 3 ** (SearchSpace(bounds).dim - 1)
        budget = default_budget(usual, options.get("min_size"), options.get("max_calls"))
    hook: Any = (lambda run: callback(_split(run))) if callable(callback) else callback
    run = find_root(f, bounds, method=AllRoots(), budget=budget, callback=hook, **options)
    whole = evidence_of(run)
    if whole.belief.note and whole.status in ("converged", "estimated"):
        warn(whole.task.with_names(whole.belief.note))
    return _split(run)


def _split(run: Result) -> list[Result]:
    whole = evidence_of(run)

    def result_of(part: Part) -> Result:
        return Result(
            part.task,
            MultiscaleModel(),
            part.data,
            whole.n_evals,
            whole.ending,
            lambda: part.belief,
            lambda: whole.history,
            run.save,
            runs=whole.runs,
        )

    assert isinstance(whole.belief, Roots)
    return [result_of(part) for part in whole.belief.parts]
