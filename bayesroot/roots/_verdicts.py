"""The thresholds and the words of every family's verdicts.

A family measures the evidence in its own way. How much is enough, and what the user is then told,
is settled here. `Result.message` puts a headline before each note. A `side` is −1 for the lower
bound, 1 for the upper one, and 0 if the data do not tell.
"""

from typing import Any

import numpy as np

from bayesroot.core._belief import Belief, no_root, undetermined
from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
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
# A response that has never left its floor may still have rare large values, until this many.
MANY_ZEROS = 3000

# Why a root is undetermined. Each is followed by a remedy, which is usually `MORE_DATA`.
TOO_FEW = "There are too few trials."
NO_TREND = "The data do not yet show that the response changes with x."
ONE_SIDE_ONLY = "The response has not been seen clearly on both sides of the target."
NO_CROSSING_YET = "The fitted response does not reach the target, but the true one might."
SINGULAR = (
    "The responses do not clearly change along some combination of the unknowns, so the Jacobian "
    "may be singular. Look for an equation that repeats another, or an unknown that has no effect."
)
MORE_DATA = "Add evaluations, or widen the bounds."
_MORE_RANGE = "Add trials, over a wider range of x if you can."

# Notes on a root that is located.
ROOTS_FORM_A_SET = (
    "To follow one unknown as the others vary, use find_root_curve. For the point of least cost "
    "that meets the target, use find_cheapest."
)
EXTRAPOLATED = (
    "The root may lie beyond the range of the data, so the answer is extrapolated and rests on the "
    "shape of the model. Add trials on that side of it."
)
COPIES = (
    "Repeats of a point gave identical values, so they count once. If f sets its own seed, give it "
    "a parameter rng and draw from that."
)


def cannot_place(
    task: Task,
    reason: str,
    root: Floats | None = None,
    surrogate: Any = None,
    remedy: str = MORE_DATA,
) -> Belief:
    """The verdict "undetermined". `root` is the best guess, if there is one."""
    if not task.bounded and remedy == MORE_DATA:
        remedy = _MORE_RANGE
    belief = undetermined(task.space, sentences(reason, remedy), root, surrogate)
    belief.low, belief.high = task.limits
    return belief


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
    seen_across: int = 0,
) -> Belief:
    """The verdict "no_root". `sign` is that of f − target, or 0 if it has no single one.

    A root is not denied while `seen_across` continuous values lay on the other side of the target,
    nor without bounds.
    """
    where = "above" if sign > 0 else "below" if sign < 0 else "clear of"
    advice = where_to_look(task, side)
    if not advice and task.space.dim == 1:
        advice = "The data do not show on which side to look."
    if not task.bounded:  # the data say nothing of what lies beyond them
        reason = f"Over the range of the data the response stays {where} the target."
        return cannot_place(task, sentences(reason, advice, detail), surrogate=surrogate)
    remedy = "Check the target, or widen the bounds."
    if seen_across:
        reason = (
            f"On average the response stays {where} the target, but {seen_across:,} of its values "
            "lay on the other side."
        )
        belief = cannot_place(task, sentences(reason, advice), None, surrogate, remedy)
        belief.decisive = bool(decisive)
        return belief
    note = sentences(f"The response stays {where} the target.", advice, remedy, detail)
    return no_root(task.space, note, surrogate, bool(decisive))


def flat_beyond(
    task: Task,
    edge: float,
    side: int,
    sign: float,
    root: Floats | None = None,
    surrogate: Any = None,
) -> Belief:
    """The verdict on a response that has this sign up to `edge`, and no clear one on its `side`."""
    reason = (
        f"The response is {'above' if sign > 0 else 'below'} the target for x "
        f"{'above' if side < 0 else 'below'} about {edge:.4g}. Beyond that edge it cannot be told "
        "from the target: it may be flat at the target there, or fade to it without crossing."
    )
    remedy = "Add evaluations or, if the edge is what you seek, move the target a little."
    return cannot_place(task, reason, root, surrogate, remedy)


def flat_between(low: float, high: float, about: bool = False) -> str:
    """The note on a stretch where every value equals the target, or does so within the noise."""
    how = "flat at the target, within the noise," if about else "flat at the target"
    return f"The response is {how} from x = {low:.4g} to {high:.4g}."


def may_be_flat(side: int) -> str:
    """The caveat on a root whose one side has too few informative values to show its sign."""
    return (
        f"At {'smaller' if side < 0 else 'larger'} x the response has not been seen clearly past "
        "the target. It may be flat at the target there, so the interval reaches the bound."
    )


def at_a_pole(task: Task, x: float, surrogate: Any = None) -> Belief:
    """The verdict on a change of sign through infinity."""
    reason = (
        f"The response grows without limit toward x = {x:.4g} from both sides, and changes sign "
        "there without passing through the target. That is a pole, not a root."
    )
    return cannot_place(task, reason, None, surrogate, "Choose bounds on one side of it.")


def is_extrapolated(task: Task, belief: Belief) -> bool:
    """Whether a root that was located without bounds has a 95% interval that passes the data."""
    if task.bounded or belief.verdict != "located":
        return False
    low, high = belief.interval(0.95)
    return bool((low < task.space.low).any() or (high > task.space.high).any())


def side_by_direction(task: Task, sign: float) -> int:
    """Where `increasing` puts the root, if f − target has this sign throughout the bounds."""
    return 0 if task.increasing is None else -1 if task.increasing == (sign > 0) else 1


def where_to_look(task: Task, side: int) -> str:
    if not side:
        return ""
    place = _beyond(task.space, side) if task.bounded else "beyond the data"
    return f"Look at {'smaller' if side < 0 else 'larger'} x, {place}."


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


OVERDISPERSED = (
    "The data scatter more than binomial or Poisson noise would, and the interval allows for that."
)


def seen_across(task: Task, data: Observations, sign: float) -> int:
    """How many continuous values within the bounds lay on the other side than `sign`."""
    if task.response.kind != "continuous":
        return 0
    inside = ((data.x >= task.space.low) & (data.x <= task.space.high)).all(axis=1)
    return int(np.count_nonzero(sign * (data.y[inside, 0] - task.target[0]) < 0))


def refuse_fenced_posterior(task: Task, beyond: float) -> None:
    """For a sampler that keeps to the data's range, given the probability of a root `beyond` it."""
    if not task.bounded and beyond > NEGLIGIBLE_PROBABILITY:
        raise ValueError(
            "The root may lie beyond the range of the data, and this model's posterior would be "
            "cut off there, unlike its interval. Pass bounds= to fit, or use result.interval()."
        )


# A run that is tested at every step tends to stop when its noise is underestimated by chance. So no
# tolerance counts as met with fewer informative values than this, and later it needs a margin.
_FEWEST_TO_STOP = 24
_STOPPING_MARGIN = 250.0  # over n²: 28% at 30 values, and 2.5% at 100


def stopping_margin(informative: float) -> float:
    """`Belief.margin` once this many values have shown the noise; known noise counts as inf."""
    return 1 + _STOPPING_MARGIN / informative**2 if informative >= _FEWEST_TO_STOP else np.inf


def informative_values(task: Task, data: Observations) -> float:
    """How many values show the noise, in the output with fewest. Those piled on a limit do not."""
    if task.response.kind == "binary" or not np.isnan(data.se).any():
        return np.inf
    fewest = float(data.count.sum())
    for y, squares in zip(data.y.T, np.einsum("njj->jn", data.scatter), strict=True):
        sd = np.sqrt(squares / data.count)
        for limit in (y.min(), y.max()):
            if data.count[(y == limit) & (sd == 0)].sum() > 1:
                # Of a row's replicates, about mean²/(mean² + variance) are off the limit.
                share = (y - limit) / np.maximum(np.hypot(y - limit, sd), 1e-300)
                fewest = min(fewest, float(data.count @ share**2))
    return fewest
