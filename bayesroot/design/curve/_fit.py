"""`fit_root_curve`: a study along a context, with data and no asking."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesroot.core._bounds import table_of
from bayesroot.core.curve._reading import check_contexts
from bayesroot.core.reading._columns import column_names, read_numbers

from .._engine import Engine
from .._fit import range_of, takes_columns
from ._result import RootCurve


@takes_columns
def fit_root_curve(
    x: Any,
    y: Any,
    *,
    along: Any,
    bounds: Any = None,
    target: Any = 0.0,
    response: Any = "continuous",
    method: Any = None,
    scale: Any = "linear",
    step: Any = None,
    along_scale: Any = "linear",
    along_step: Any = None,
    increasing: bool | None = None,
    constraints: Any = (),
    seed: Any = None,
    se: Any = None,
    trials: Any = None,
) -> RootCurve:
    """Find the root at every context from data in hand.

    Parameters
    ----------
    x, y : array_like
        A row per trial, as in `fit`.
    along : array_like, DataFrame or dict of columns
        Each row's context, or two columns for two contexts. The curve spans their range, and
        answers up to a tenth of it further out. A DataFrame or a dict names the contexts.
    bounds, se, trials
        As in `fit`.
    target, response, method, scale, step, along_scale, along_step, increasing, constraints, seed
        As in `Study`.

    Returns
    -------
    RootCurve

    Examples
    --------
    >>> import numpy as np
    >>> import bayesroot as br
    >>> dose, age = np.tile([1, 2, 3, 4, 5], 3), np.repeat([10, 20, 30], 5)
    >>> killed = [13, 25, 37, 44, 48, 6, 13, 25, 37, 44, 2, 6, 13, 25, 37]
    >>> curve = br.fit_root_curve(dose, killed, along=age, trials=50, target=0.5, response="binary")
    >>> curve.root([10, 20, 30]).round().tolist()
    [2.0, 3.0, 4.0]
    """
    box = range_of(x, scale, step) if bounds is None else bounds
    if bounds is None and (len(box) > 1 if isinstance(box, dict) else np.ndim(box) > 1):
        raise ValueError(
            f"x has {len(box)} columns, but a root curve has one unknown. Pass the column to solve "
            "for as x, and the others as along. Flatten a grid with .ravel()."
        )
    contexts = _range_of_contexts(along, along_scale)
    engine = Engine(
        box, target, response, method, scale, step, increasing, constraints,
        seed=0 if seed is None else seed,
        along=contexts, along_scale=along_scale, along_step=along_step,
    )  # fmt: skip
    engine.retask(replace(engine.task, sequential=False, bounded=bounds is not None))
    engine.add(x, y, se=se, trials=trials, along=along)
    return engine.conclude("open")


def _range_of_contexts(along: Any, scale: Any) -> Any:
    if isinstance(along, Mapping):
        along = table_of(along, "along")
    elif isinstance(along, list | tuple) and along and isinstance(along[0], Mapping):
        along = pd.DataFrame(list(along))
    values = np.atleast_1d(read_numbers(along, "along"))
    if values.ndim > 2 or values.shape[1:] > (2,):
        raise ValueError(
            f"along has shape {values.shape}. Pass each trial's context: a row for each, "
            "and one or two columns, as numpy.column_stack gives. Flatten a grid with .ravel()."
        )
    names = column_names(along) if values.ndim == 2 or isinstance(scale, Mapping) else None
    table = values[:, None] if values.ndim == 1 else values
    if names and isinstance(scale, Mapping):
        scale = [scale.get(name) for name in names]
    check_contexts(table, np.size(scale) in (1, table.shape[1]) and np.asarray(scale) == "log")
    table = table[~np.isnan(table).any(axis=1)]
    pairs = np.column_stack([table.min(axis=0, initial=np.inf), table.max(axis=0, initial=-np.inf)])
    if not (pairs[:, 0] < pairs[:, 1]).all():
        raise ValueError(
            f"A context in along does not vary over its {len(table)} complete row(s), so there is "
            "no curve to follow. Pass each trial's context, or for a single one use fit."
        )
    if names:
        return dict(zip(names, pairs.tolist(), strict=True))
    return pairs.squeeze().tolist()
