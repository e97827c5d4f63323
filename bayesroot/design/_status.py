"""A result's status and message, from the belief and the reason why the loop ended."""

import numpy as np

from bayesroot.core._belief import Belief
from bayesroot.core._evidence import Ending, Status
from bayesroot.core._method import Task
from bayesroot.core.curve._belief import CurveBelief


def tolerances_met(task: Task, belief: Belief) -> bool:
    """Whether a tolerance is set and either one holds with probability `level`."""
    if belief.verdict != "located" or np.isinf(belief.margin):
        return False
    if task.xtol is not None and belief.probability_within(task.xtol / belief.margin) >= task.level:
        return True
    if task.ftol is None:
        return False
    return belief.probability_residual_within(task.ftol / belief.margin) >= task.level


def status_of(task: Task, belief: Belief, ending: Ending) -> Status:
    if ending == "interrupted":
        return "interrupted"
    if belief.verdict != "located":
        return belief.verdict
    if task.xtol is None and task.ftol is None:
        return "estimated"
    if (ending == "finished" and not belief.decisive) or tolerances_met(task, belief):
        return "converged"
    return "estimated" if ending == "open" else "exhausted"


def message_of(status: Status, belief: Belief, ending: Ending) -> str:
    limit = {"timeout": "timeout", "max_calls": "allowance of max_calls"}.get(ending, "budget")
    headline = {
        "converged": "The tolerance was met.",
        "estimated": "A root was located. More evaluations would narrow it down.",
        "exhausted": f"The {limit} ran out before the tolerance was met. "
        f"Raise the {limit} or loosen the tolerance.",
        "no_root": "There is no root within the bounds.",
        "undetermined": "The data cannot place the root.",
        "interrupted": "The run was interrupted; this is the result so far.",
    }[status]
    if status == "estimated" and isinstance(belief, CurveBelief):
        headline = "The root curve was located. More evaluations would narrow it down."
    if status == "estimated" and belief.decisive:
        headline = "A root was located, as closely as further evaluations could."
    if status == "exhausted" and belief.decisive:
        headline = (
            "The tolerance cannot be met: the step, or the precision of floats, leaves no "
            "narrower bracket. Loosen the tolerance."
        )
    return f"{headline} {belief.note}".strip()
