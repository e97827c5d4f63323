"""The thresholds and the words of every family's verdicts.

A family measures the evidence in its own way. How much is enough, and what the user is then told,
is settled here. `Result.message` puts a headline before each note. A `side` is −1 for the lower
bound, 1 for the upper one, and 0 if the data do not tell.
"""

from typing import Any

from bayesroot.core._belief import Belief, no_root, undetermined
from bayesroot.core._method import Task
from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import Floats

# For a model that gives the probability of a root within the bounds. Below the first there is
# none, and below the second a run may stop for that reason.
NO_ROOT_PROBABILITY, DECISIVE_PROBABILITY = 0.002, 1e-5
# A probability of a root beyond a bound that is too small to mention.
NEGLIGIBLE_PROBABILITY = 0.025
# For a model that gives normal scores of f − target. At the first, f is clearly off the target at
# one point. If the second holds everywhere there is no root, and at the third a run may stop.
CLEAR_SCORE, NO_ROOT_SCORE, DECISIVE_SCORE = 2.6, 3.3, 5.0
# An interval within this share of the bounds' width locates the root, even beside a bound.
NARROW = 0.25

# Why a root is undetermined. Each is followed by a remedy, which is usually `MORE_DATA`.
TOO_FEW = "There are too few observations."
NO_TREND = "The data do not yet show that the response changes with x."
ONE_SIDE_ONLY = "The response has not been seen clearly on both sides of the target."
NO_CROSSING_YET = "The fitted response does not reach the target, but the true one might."
SINGULAR = (
    "In some direction f does not clearly change, so the Jacobian may be singular. Look for an "
    "equation that repeats another, or an unknown that has no effect."
)
MORE_DATA = "Add evaluations, or widen the bounds."


def cannot_place(
    task: Task,
    reason: str,
    root: Floats | None = None,
    surrogate: Any = None,
    remedy: str = MORE_DATA,
) -> Belief:
    """The verdict "undetermined". `root` is the best guess, if there is one."""
    return undetermined(task.space, sentences(reason, remedy), root, surrogate)


def against_direction(task: Task, root: Floats | None = None, surrogate: Any = None) -> Belief:
    """The verdict on a response that runs the other way than `increasing` says."""
    reason = f"The response {'falls' if task.increasing else 'rises'}"
    reason += "" if root is None else f" through the target near {root[0]:.4g}"
    reason += f", against increasing={task.increasing}."
    return cannot_place(task, reason, root, surrogate, "Correct it, or leave it out.")


def contradicts(task: Task, direction: float) -> bool:
    """Whether a crossing that rises (1) or falls (−1) goes against `increasing`."""
    return task.increasing is not None and task.increasing != (direction > 0)


def stays_off_target(
    task: Task,
    surrogate: Any = None,
    *,
    decisive: bool,
    sign: float = 0,
    side: int = 0,
    detail: str = "",
) -> Belief:
    """The verdict "no_root". `sign` is that of f − target, or 0 if it has no single one."""
    where = "above" if sign > 0 else "below" if sign < 0 else "clear of"
    advice = where_to_look(task.space, side)
    if not advice and task.space.dim == 1:
        advice = "The data do not show on which side to look."
    remedy = "Check the target, or widen the bounds."
    note = sentences(f"The response stays {where} the target.", advice, remedy, detail)
    return no_root(task.space, note, surrogate, bool(decisive))


def side_by_direction(task: Task, sign: float) -> int:
    """Where `increasing` puts the root, if f − target has this sign throughout the bounds."""
    return 0 if task.increasing is None else -1 if task.increasing == (sign > 0) else 1


def where_to_look(space: SearchSpace, side: int) -> str:
    if not side:
        return ""
    return f"Look at {'smaller' if side < 0 else 'larger'} x, {_beyond(space, side)}."


def may_lie_beyond(space: SearchSpace, side: int = 0) -> str:
    """The caveat on a root that is located, but near a bound."""
    return f"The root may also lie {_beyond(space, side)}; widen the bounds if you can."


def sentences(*parts: str) -> str:
    return " ".join(part for part in parts if part)


def _beyond(space: SearchSpace, side: int) -> str:
    if not side:
        return "just outside the search region"
    if side < 0:
        return f"below the lower bound, {space.low[0]:g}"
    return f"above the upper bound, {space.high[0]:g}"
