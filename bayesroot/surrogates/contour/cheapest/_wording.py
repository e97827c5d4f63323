"""What a result of `find_cheapest` says of its design."""

import math

import numpy as np

from bayesroot.core._belief import Belief
from bayesroot.core._method import Task
from bayesroot.core._summary import format_point

from ._belief import CheapestBelief


def percent(probability: float) -> str:
    """Never rounded to a certainty."""
    if probability > 0.999:
        return "over 99.9%"
    return "under 0.1%" if probability < 0.001 else f"{probability:.1%}"


def explanation(task: Task, belief: Belief) -> str:
    if not isinstance(belief, CheapestBelief):
        return "No design can be vouched for."
    assert belief.residual is not None
    where, chance = task.with_names(f"x = {format_point(belief.root)}"), percent(belief.probability)
    if belief.verdict == "no_root":
        mean = task.target[0] + belief.residual[0][0]
        within = "the bounds and the constraints" if task.space.constraints else "the bounds"
        name = task.y_names[0] if task.y_labels else "response"
        return (
            f"No design within {within} meets the target. Even at the best, {where}, the mean "
            f"{name} is about {mean:.3g}. Widen the bounds, or check the target and at_most. If "
            "the response may have a narrow peak between the trials, pass a guess at it as x0."
        )
    if belief.verdict == "undetermined":
        return (
            f"The evaluations are too few to vouch for any design at level={task.level:g}. The "
            f"likeliest, {where}, meets the target with a probability of {chance}. Raise the "
            "budget, or widen the bounds to take in designs that meet the target more clearly."
        )
    if belief.is_cheapest_of_all:
        u = task.space.to_unit(belief.root)
        ends = task.space.to_unit(task.space.snap(np.array([task.space.low, task.space.high])))
        place = "corner of the bounds" if (u == ends).any(axis=0).all() else "design allowed"
        return (
            f"The cheapest {place} already meets the target, with a probability of {chance}. "
            "Cheaper designs beyond it may do so too: widen the bounds if you can."
        )
    level = f"{100 * task.level:g}%"
    found = f"This is the cheapest design found that is at least {level} sure to meet the target."
    if belief.has_failures:
        return f"{found} More evaluations may find a cheaper one, perhaps close to a failed trial."
    if math.isclose(floor := belief.least_cost, belief.cost, rel_tol=1e-4) or floor > belief.cost:
        return f"{found} No cheaper one is likely to meet it."
    return f"{found} More evaluations may find a cheaper one, though hardly below {floor:,.5g}."
