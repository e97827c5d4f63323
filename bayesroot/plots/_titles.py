"""A result in words, for titles and legends."""

import numpy as np

from bayesroot.checks._residuals import interval_of, seeks_target
from bayesroot.core._evidence import Evidence
from bayesroot.core._summary import format_point, format_root, format_with_interval
from bayesroot.roots._verdicts import ROOTS_FORM_A_SET

from . import _canvas as canvas
from ._view import located

_MOST_LISTED = 5
_WARNINGS = {
    "exhausted": "The tolerance was not met.",
    "interrupted": "The run was interrupted.",
    "converged": "The tolerance was met.",
}


def answer(evidence: Evidence, coordinate: int | None = None) -> str:
    """One coordinate of the root with its interval or, by default, the whole root."""
    task, belief = evidence.task, evidence.belief
    if belief.verdict == "undetermined":
        return "The data cannot place the root"
    if belief.verdict == "no_root":
        if task.space.dim > 1:
            return "There is no root within the bounds"
        return f"There is no root between {task.space.low[0]:g} and {task.space.high[0]:g}"
    if np.isnan(belief.root).any():  # a loaded study of `find_all_roots`
        roots = [format_point(each.root, 4) for each in located(belief)]
        return f"{counted(len(roots), 'root')}: {_listed(roots)}".removesuffix(": ")
    if coordinate is None and task.space.dim > 1:
        names = [canvas.x_name(task, i) for i in range(task.space.dim)]
        point = _listed([f"{name} = {estimate(evidence, i)}" for i, name in enumerate(names)])
        return f"One of many solutions: {point}" if _is_one_of_many(evidence) else point
    if _is_one_of_many(evidence):  # an interval would read as if no other value would do
        name = canvas.x_name(task, coordinate or 0)
        return f"{name} = {estimate(evidence, coordinate or 0)} in this solution"
    text = format_root(belief)[coordinate or 0].replace("  ", " ")
    return f"{canvas.x_name(task, coordinate or 0)} = {text}"


def _is_one_of_many(evidence: Evidence) -> bool:
    task = evidence.task
    if len(task.target) >= task.space.dim:
        return False
    # A constraint may stand in for an equation, which only the method can tell.
    return not task.space.constraints or ROOTS_FORM_A_SET in evidence.belief.note


def _listed(parts: list[str]) -> str:
    return ", ".join(parts[:_MOST_LISTED] + ["…"] * (len(parts) > _MOST_LISTED))


def panel_answer(evidence: Evidence, coordinate: int | None = None, width: int = 50) -> str:
    """`answer`, on two lines if it is longer than `width`."""
    text = answer(evidence, coordinate)
    return text if len(text) <= width else "\n(".join(text.rsplit(" (", 1))


def estimate(evidence: Evidence, coordinate: int) -> str:
    root, interval = float(evidence.belief.root[coordinate]), interval_of(evidence.belief)
    if interval is None:
        return f"{root:.6g}"
    return format_with_interval(root, *interval[:, coordinate].tolist())[0]


def goal(evidence: Evidence, output: int = 0) -> str:
    """Such as "the mean of y is 5"."""
    task = evidence.task if evidence.runs is None else evidence.runs[0]
    name, target = canvas.y_name(task, output), task.target[output]
    if task.quantile is not None:
        return f"the {task.quantile:g} quantile of {name} is {target:g}"
    if not seeks_target(evidence):
        return f"the mean of {name} is stationary"
    level = evidence.level[output]
    value = f"{target:g}" if level == target else f"{level:.3g} ({target:.0%} of the effect)"
    if task.response.kind != "binary":
        return f"the mean of {name} is {value}"
    return f"the proportion of {name if task.y_labels else '1s'} is {value}"


def detail(evidence: Evidence) -> str:
    """What was sought, from how much data, and anything that qualifies the answer."""
    task, data, belief = evidence.task, evidence.data, evidence.belief
    sought = goal(evidence) if len(task.target) == 1 else "every output meets its target"
    spent = counted(evidence.n_evals, "evaluation")
    if data.count.max(initial=1) > 1:
        spent += f" in {counted(trials(evidence), 'trial')}"
    subject = "The root is" if belief.verdict == "located" else "A root would be"
    sentences = [
        f"{subject} where {sought}. The result rests on {spent}.",
        _WARNINGS.get(evidence.status, ""),
    ]
    is_open = belief.verdict == "located" and not (task.bounded or task.is_curve) and len(data)
    if is_open and np.any((belief.root < data.x.min(0)) | (belief.root > data.x.max(0))):
        sentences.append("The root is extrapolated beyond the data.")
    return " ".join(filter(None, sentences))


def trials(evidence: Evidence) -> int:
    data = evidence.data
    return len(data) + len(data.failed_x) + len(data.controls or ())


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(share: float) -> str:
    return f"{share:.1%}" if share < 0.1 else f"{share:.0%}"
