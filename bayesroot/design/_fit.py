"""`fit`: a study with data and no asking."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from bayesroot.core._bounds import table_of
from bayesroot.core._responses import Quantile
from bayesroot.core._validation import as_floats
from bayesroot.core.reading._columns import column_names, read_numbers
from bayesroot.core.reading._outcome import SEVERAL_TARGETS
from bayesroot.core.reading._rows import check_log_domain

from ._engine import Engine
from ._result import Result

P = ParamSpec("P")
T = TypeVar("T")


def takes_columns(function: Callable[P, T]) -> Callable[P, T]:
    """Give the remedy for a call with a table and its columns' names, as seaborn takes them."""

    @wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        given = dict(zip("xy", args[-2:], strict=False)) | kwargs
        names = {key: given.get(key) for key in ("x", "y", "along", "se", "trials")}
        names = {key: name for key, name in names.items() if isinstance(name, str)}
        lacks_y = isinstance(given.get("x"), pd.DataFrame) and "y" not in given
        if "data" in kwargs or lacks_y or names.keys() & {"x", "y", "along"}:
            call = ", ".join(
                f"{key}=" * (key not in "xy") + f"data[{name!r}]"
                for key, name in ({"x": "x", "y": "y"} | names).items()
            )
            raise TypeError(
                f"{function.__name__} takes the columns themselves, not a table and their names. "
                f"With the table as data, call {function.__name__}({call}, ...)."
            )
        return function(*args, **kwargs)

    return checked


@takes_columns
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
        A row per trial. Rows with missing values are left out, with a warning. y may be
        yes/no or true/false. With ``scale="log"``, a row with x = 0 is a control, which
        `SigmoidModel` and `CurveModel` use and other methods leave out. The names of pandas columns
        label the plots. With a `Quantile` response, each y is one value or an array of a run's.
    bounds : optional
        Where to look for the root. Rows outside still inform the fit. Without bounds, a root beyond
        the data is extrapolated, and its interval may be infinite.
    target, response, method, scale, step, increasing, constraints, seed
        As in `Study`.
    se : float or array_like, optional
        Known standard errors of a continuous y.
    trials : int or array_like, optional
        For a binary response, the size of each group, whose successes are y. For any other, the
        number of replicates that each y is the mean of, as in `Result.history`.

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
    if not isinstance(response, Quantile):
        _refuse_several_targets(x, y, target)
    bounded = bounds is not None
    if bounds is None:
        bounds = range_of(x, scale, step)
    seed = 0 if seed is None else seed
    engine = Engine(
        bounds, target, response, method, scale, step, increasing, constraints, seed=seed
    )
    engine.retask(replace(engine.task, sequential=False, bounded=bounded))
    engine.add(x, y, se=se, trials=trials)
    return engine.conclude("open")


def _refuse_several_targets(x: Any, y: Any, target: Any) -> None:
    """Before a method takes them for a system, and refuses that in other words."""
    if (count := as_floats(target, "target").size) == 1:
        return
    shape, rows = np.asarray(y, dtype=object).shape, np.asarray(x, dtype=object).shape[:1]
    if shape[1:] == (1,) or (shape == rows and (np.ndim(x) > 1 or rows != (count,))):
        raise ValueError(f"target has {count} values, but y has one column. {SEVERAL_TARGETS}")


def range_of(x: Any, scale: Any, step: Any) -> Any:
    """The data's bounds; arbitrary ones for a coordinate that is constant."""
    by_name = any(isinstance(each, Mapping) for each in (x, scale, step))
    names = column_names(x) if by_name else None
    values = read_numbers(table_of(x, "x") if isinstance(x, Mapping) else x, "x")
    table = values.reshape((len(values), -1) if values.ndim > 1 and values.size else (-1, 1))
    if names and isinstance(scale, Mapping):
        scale = [scale.get(name) for name in names]
    log = np.asarray(scale) == "log" if np.size(scale) in (1, table.shape[1]) else False
    table = table[np.isfinite(table).all(axis=1)]
    check_log_domain(table, log)
    table = table[~((table == 0) & log).any(axis=1)]
    low, high = table.min(axis=0, initial=np.inf), table.max(axis=0, initial=-np.inf)
    constant = ~(low < high)
    pairs = np.column_stack([np.where(constant, 1.0, low), np.where(constant, 1e9, high)])
    if names:
        return dict(zip(names, pairs, strict=True))
    return pairs[0] if len(pairs) == 1 else pairs
