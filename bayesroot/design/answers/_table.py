"""`Result.summary`: the answer as a table, for its own target or for others."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesroot.core._belief import Belief
from bayesroot.core._errors import warn
from bayesroot.core._evidence import Evidence, Status
from bayesroot.core._validation import Floats, as_floats
from bayesroot.surrogates.multiscale.all_roots._search import Roots

from .._believing import believe
from .._quantile import recounted, start_search
from .._settings import check_target
from .._status import status_of


class Answer(NamedTuple):
    belief: Belief
    status: Status


def each_root(belief: Belief) -> list[Belief]:
    """Several only for a loaded study of `find_all_roots`."""
    return [part.belief for part in belief.parts] if isinstance(belief, Roots) else [belief]


def summarise(evidence: Evidence, level: float, targets: Any) -> pd.DataFrame:
    names = evidence.task.x_names
    labels: list[Any]
    if targets is None:
        labels, answers = [None], [Answer(evidence.belief, evidence.status)]
    else:
        table = _read_targets(targets, len(evidence.task.target))
        labels = [row[0] if len(row) == 1 else tuple(row) for row in table.tolist()]
        answers = [_answer_for(evidence, target) for target in table]
    rows = [
        (label, name, *numbers, status, evidence.n_evals)
        for label, (belief, status) in zip(labels, answers, strict=True)
        for one in each_root(belief)
        for name, *numbers in zip(names, one.root, *_interval(one, level), strict=True)
    ]
    columns = ["target", "unknown", "root", "low", "high", "status", "n_evals"]
    index = ["unknown"] if targets is None else columns[: 1 + (len(names) > 1)]
    return pd.DataFrame(rows, columns=columns).set_index(index)[columns[2:]]


def _interval(belief: Belief, level: float) -> tuple[Floats, Floats]:
    try:
        return belief.interval(level)
    except ValueError as refusal:
        warn(f"low and high are NaN. {refusal}")
        return np.nan * belief.root, np.nan * belief.root


def _read_targets(targets: Any, outputs: int) -> Floats:
    table = as_floats(targets, "targets")
    table = table.reshape(-1, 1) if outputs == 1 and table.ndim < 2 else table
    if table.shape[1:] != (outputs,) or table.size == 0 or not np.isfinite(table).all():
        each = "finite numbers" if outputs == 1 else f"rows of {outputs} numbers, one per equation"
        raise ValueError(f"targets must be a list of {each}; got {targets!r}.")
    return table


def _answer_for(evidence: Evidence, target: Floats) -> Answer:
    """What `fit` would say of the same data."""
    method, (task, data) = evidence.method, evidence.runs or (evidence.task, evidence.data)
    if np.array_equal(target, task.target):
        return Answer(evidence.belief, evidence.status)
    if not hasattr(method, "predict"):
        raise ValueError(
            f"{type(method).__name__} has no model of f, so it answers only for its own target. "
            "For others, pass the x and y of result.history to bayesroot.fit."
        )
    check_target(task, method, target)
    if evidence.runs is not None:
        data = recounted(data, float(target[0]))
    task = replace(task, space=evidence.task.space, target=target, sequential=False)
    task = replace(task, budget=None, xtol=None, ftol=None)
    search = start_search(method, task)
    search.reuse(evidence.belief)
    belief = believe(task, method, search, data)
    return Answer(belief, status_of(task, belief, "open"))
