"""The values of a `Quantile` response: one, or all those of a run."""

import math
from typing import Any

import numpy as np
import pandas as pd

from .._errors import warn
from .._method import Task
from .._observations import Estimate, Outcome, Rows
from .._validation import Floats
from ._columns import read_numbers
from ._rows import check_aligned, read_points, warn_of_gaps
from ._runs import condense

_CLEAR_SCORE = 5.0  # standard errors; a search makes the test hundreds of times
_MOST_TESTED = 2000
_TOO_NARROW = (
    "Consecutive values at the same x are correlated, or sorted, but each counts as an independent "
    "run, so the interval may be too narrow."
)


def read_runs(task: Task, y: Any, se: Any, trials: Any, size: int) -> Outcome:
    """One trial of `size` independent runs."""
    _refuse_summaries(y, se, trials)
    values, lengths = _end_to_end(y)
    if values.size == 0 or not np.isfinite(values).all():
        return Outcome(math.nan, size, failed=True)
    if size == 1 and (len(lengths) == 1 or lengths.max() == 1):
        lengths = lengths.sum(keepdims=True)
    if len(lengths) != size:
        wanted = "one run, as a flat array" if size == 1 else f"size={size} runs, a row for each"
        raise ValueError(
            f"With a Quantile response, y must hold the values of {wanted}; got {len(lengths)} "
            f"row(s) and {len(values)} value(s). size counts independent runs, and is not the "
            "length of one."
        )
    first = values[:_MOST_TESTED]
    if len(values) == size > 1 and _are_correlated(np.zeros((len(first), 1)), first):
        warn(
            f"{_TOO_NARROW} size counts independent runs. Remove that parameter from f and return "
            "one whole run, or return size runs, a row for each."
        )
    own, aux = _condensed(task, values, lengths)
    return Outcome(np.array([own]), size, aux=aux)


def read_rows_of_runs(task: Task, x: Any, y: Any, se: Any, trials: Any) -> Rows:
    """A row per run. A missing value is left out, so that short runs can be padded."""
    check_aligned(x=x, y=y)
    _refuse_summaries(y, se, trials)
    points, (values, lengths) = read_points(task, x), _end_to_end(y)
    if len(points) == 1 and lengths.max(initial=0) == 1:
        lengths = lengths.sum(keepdims=True)
    if len(points) != len(lengths):
        raise ValueError(
            f"x and y have unequal lengths, {len(points)} and {len(lengths)}. For each x, pass one "
            "value, or one array with the values of its run."
        )
    runs = [run[~np.isnan(run)] for run in np.split(values, lengths.cumsum().astype(int))[:-1]]
    kept = [row for row, run in enumerate(runs) if len(run) and not np.isnan(points[row]).any()]
    own = np.full((len(kept), 1), np.inf)
    aux: dict[int, Floats] = {}
    for row, run in enumerate(runs[each] for each in kept):
        if np.isfinite(run).all():
            own[row], condensed = _condensed(task, run, np.array([len(run)], float))
            aux |= {} if condensed is None else {row: condensed}
    warn_of_gaps(len(runs) - len(kept), int(np.isinf(own).sum()), len(runs))
    if not aux and _are_correlated(points[kept], own[:, 0]):
        warn(f"{_TOO_NARROW} Pass one x for each run, with an array of its values as y.")
    return Rows(points[kept], own, np.ones(len(kept)), np.full(own.shape, np.nan), aux=aux)


def _condensed(task: Task, values: Floats, lengths: Floats) -> tuple[float, Floats | None]:
    """The values' own quantile, which is only shown, and what the answer is drawn from."""
    assert task.quantile is not None
    if len(values) == 1 == len(lengths):
        return float(values[0]), None
    own = float(np.quantile(values, task.quantile))
    return own, condense(values, lengths, float(task.target[0]))


def _end_to_end(y: Any) -> tuple[Floats, Floats]:
    """All values, and how many each row has. Rows may differ in length."""
    is_listed = isinstance(y, list | tuple) or getattr(y, "dtype", None) == np.dtype(object)
    if is_listed and np.ndim(next(iter(y), 0)):
        rows = [read_numbers(row, "y").ravel() for row in y]
        return np.concatenate(rows), np.array([len(row) for row in rows], float)
    table = np.atleast_1d(read_numbers(y, "y"))
    return table.ravel(), np.full(len(table), float(math.prod(table.shape[1:])))


def _refuse_summaries(y: Any, se: Any, trials: Any) -> None:
    first = y[0] if isinstance(y, list | tuple) and y else y
    if isinstance(first, Estimate) or se is not None or trials is not None:
        raise ValueError(
            "A Quantile response takes the values themselves, with no se= or trials=. For a "
            "percentile that you estimate yourself, with its error, use response='continuous'."
        )


def _are_correlated(x: Floats, y: Floats) -> bool:
    """Whether the ranks of consecutive values at the same x are plainly alike."""
    same = (x[1:] == x[:-1]).all(axis=1)
    if same.sum() <= _CLEAR_SCORE**2:
        return False
    blocks = pd.Series(y).groupby(np.append(0, np.cumsum(~same)))
    centred = ((blocks.rank() - 0.5) / blocks.transform("size") - 0.5).to_numpy()
    products = (centred[1:] * centred[:-1])[same]
    return bool(products.sum() > _CLEAR_SCORE * np.linalg.norm(products))
