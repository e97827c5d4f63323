"""`fit`: a study with data and no asking."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesroot.core._belief import Unplaced
from bayesroot.core._outcomes import check_log_domain
from bayesroot.core._validation import Floats, as_floats

from ._engine import Engine
from ._result import Result


def fit(
    x: Any,
    y: Any,
    *,
    bounds: Any = None,
    target: Any = 0.0,
    response: Any = "continuous",
    method: Any = None,
    scale: Any = "linear",
    step: Any = None,
    increasing: bool | None = None,
    constraints: Any = (),
    seed: Any = None,
    se: Any = None,
    trials: Any = None,
) -> Result:
    """Find the root from data in hand.

    Parameters
    ----------
    x, y : array_like
        A row per observation. Rows with missing values are left out, with a warning.
    bounds : optional
        Where to look for the root. Rows outside still inform the fit. Without bounds, a root beyond
        the data is extrapolated, and its interval may be infinite.
    target, response, method, scale, step, increasing, constraints, seed
        As in `Study`.
    se : float or array_like, optional
        Known standard errors of a continuous y.
    trials : int or array_like, optional
        For a binary response, how many trials each y's successes came from.

    Returns
    -------
    Result

    Examples
    --------
    >>> import bayesroot as br
    >>> dose, killed = [1, 2, 3, 4, 5], [2, 11, 25, 39, 48]
    >>> round(br.fit(dose, killed, trials=50, target=0.5, response="binary").root, 1)
    3.0
    """
    bounded, no_range = bounds is not None, False
    if bounds is None:
        bounds, no_range = _range_of(as_floats(x, "x"), scale)
    seed = 0 if seed is None else seed
    engine = Engine(
        bounds, target, response, method, scale, step, increasing, constraints, seed=seed
    )
    engine.retask(replace(engine.task, sequential=False, bounded=bounded))
    engine.add(x, y, se=se, trials=trials)
    if no_range:
        data = engine.log.observations()
        everywhere = np.full(engine.task.space.dim, np.inf)
        belief = Unplaced(
            root=data.x[0] if len(data) else np.nan * everywhere,
            low=-everywhere,
            high=everywhere,
            verdict="undetermined",
            note="x does not vary. Add observations at other values of x.",
        )
        engine.overrule(belief)
    return engine.conclude("open")


def _range_of(x: Floats, scale: Any) -> tuple[Floats, bool]:
    """The data's bounds, and whether a coordinate is constant and so got arbitrary ones."""
    table = x.reshape(len(x), -1) if x.ndim > 1 and x.size else x.reshape(-1, 1)
    table = table[np.isfinite(table).all(axis=1)]
    if np.size(scale) in (1, table.shape[1]):
        check_log_domain(table, np.asarray(scale) == "log")
    low, high = table.min(axis=0, initial=np.inf), table.max(axis=0, initial=-np.inf)
    constant = ~(low < high)
    pairs = np.column_stack([np.where(constant, 1.0, low), np.where(constant, 1e9, high)])
    return pairs[0] if len(pairs) == 1 else pairs, bool(constant.any())
