"""Sentences on the contexts at which a curve gives no root."""

import numpy as np

from .._method import Task
from .._validation import Bools, Floats
from ._belief import CurveBelief

_MOST_STRETCHES = 3


def where(task: Task, c: Floats) -> str:
    """The box around these contexts (k, p), as the end of a sentence."""
    return " and ".join(
        f"{name} = {low:.4g}" if low == high else f"{name} from {low:.4g} to {high:.4g}"
        for name, low, high in zip(task.x_names[1:], c.min(axis=0), c.max(axis=0), strict=True)
    )


def bounds_note(belief: CurveBelief) -> str:
    """Where the root is, or may be, out of bounds; "" if nowhere."""
    task = belief.task
    grid = task.curve_space.grid
    status, failing = belief.answer(grid).status, belief.fails_at(grid)
    limit = "the bounds or the constraints" if task.space.constraints else "the bounds"
    sentences = [
        f"For {_stretches(task, status == kind)}, the root is {side} {limit}, and is given as NaN."
        for kind, side in (("below_bounds", "below"), ("above_bounds", "above"))
        if (status == kind).any()
    ]
    barred = np.isnan(belief.limits(grid)[0])
    if (unsure := (status == "undetermined") & ~failing & ~barred).any():
        doubt = f"may be outside {limit}" if task.bounded else "cannot be placed"
        sentences.append(f"For {_stretches(task, unsure)}, the root {doubt}.")
    if sentences and task.bounded:
        sentences.append("To follow it there, widen the bounds.")
    if barred.any():
        sentences.append(
            f"For {_stretches(task, barred)}, the constraints allow no {task.x_names[0]}."
        )
    return " ".join(sentences)


def extrapolation_note(belief: CurveBelief) -> str:
    """Of a fit without bounds, whose space is the range of its data."""
    space = belief.task.curve_space
    root = belief.answer(space.grid).root
    if not (beyond := (root < space.low[0]) | (root > space.high[0])).any():
        return ""
    return (
        f"For {_stretches(belief.task, beyond)}, the root lies beyond the range of the data, so it "
        "is extrapolated and rests on the shape of the model. Add trials on that side of it."
    )


def failures_note(belief: CurveBelief) -> str:
    if not (failing := belief.fails_at(belief.task.curve_space.grid)).any():
        return ""
    return (
        f"For {_stretches(belief.task, failing)}, f fails where the root seems to be, so it is "
        "undetermined. Mend f there, or narrow along."
    )


def _stretches(task: Task, chosen: Bools) -> str:
    """Of the contexts of the grid."""
    grid, rows = task.curve_space.grid, np.flatnonzero(chosen)
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    if len(rows) == 1 or (grid.shape[1] == 1 and len(runs) <= _MOST_STRETCHES):
        return " and for ".join(where(task, grid[run]) for run in runs)
    return f"{chosen.mean():.0%} of the contexts, with {where(task, grid[rows])}"
