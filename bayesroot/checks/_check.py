"""Look for reasons to doubt a result, whatever the method.

Outliers, drift and other roots are judged against the default model, refitted if need be, so that
the misfit of a simpler model is not taken for them. Each test runs at a level of about 1% or less,
and allows for noise that is skewed, heavy-tailed or uneven. A test returns sentences, or "".
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayesroot.core._belief import Belief
from bayesroot.core._evidence import Evidence
from bayesroot.core._responses import Continuous, deviance
from bayesroot.core._summary import format_point
from bayesroot.procedures import RetrospectiveApproximation, SampleAverageApproximation
from bayesroot.roots._verdicts import EXTRAPOLATED
from bayesroot.surrogates.lines.error_models._model import WuMAP, WuMLE
from bayesroot.surrogates.lines.linear._model import LinearModel
from bayesroot.surrogates.multiscale._model import MultiscaleModel

from ._custom import own_findings
from ._neighbourhood import Neighbourhood, neighbourhoods
from ._noise import NO_NOISE, NO_ROOT, drift, lack_of_fit, obstacles, outliers
from ._other_roots import another_root, unexplored
from ._report import KINDS, Report, report_type
from ._residuals import (
    base_method,
    interval_of,
    is_bracketed,
    noise_shape,
    predict_at_trials,
    seeks_target,
)

# Shares of the range. A wide interval may reach a bound although the root is nowhere near it.
_NEAR_BOUND, _ESTIMATE_NEAR_BOUND = 0.02, 0.1
_ROUNDING = 1e-9
_NOISE_KINDS = ("lack_of_fit", "outliers", "drift")
# The level of the default model's interval that a method's own must overlap. Two fits to the same
# data have correlated errors, so they seldom miss each other by chance.
_DISAGREEMENT = 0.999
# A curve of about this many parameters must beat a line by this much deviance.
_CURVE_DOF, _CURVE_DEVIANCE = 4, 25.0


def check(evidence: Evidence) -> Report:
    """What `Result.check` returns."""
    # The tests hold y against the target, so a relative one is put in the units of y.
    evidence = replace(evidence, task=replace(evidence.task, target=evidence.level))
    belief, method = evidence.belief, base_method(evidence)
    findings: dict[str, str] = {}
    skipped: dict[str, str] = {}

    def skip(reason: str, *kinds: str) -> None:
        skipped.update({kind: reason for kind in kinds if kind not in skipped})

    if belief.verdict == "located":
        findings["bound"] = _bound(evidence)
    else:
        findings["status"] = evidence.message
        skip(NO_ROOT, "lack_of_fit", "another_root", "bound")
    if belief.verdict == "no_root" or len(evidence.data) == 0:
        skip(NO_ROOT, *_NOISE_KINDS)
    elif not seeks_target(evidence):
        skip("the method seeks a stationary point", *_NOISE_KINDS, "another_root")
    elif isinstance(method, SampleAverageApproximation | RetrospectiveApproximation):
        skip("the trials share random numbers", *_NOISE_KINDS, "another_root")
    else:
        findings |= _examine(evidence, skip)
    for kind, text in own_findings(evidence).items():
        if text or (kind in skipped and belief.verdict == "located"):
            findings[kind] = evidence.task.with_names(text)
            skipped.pop(kind, None)
    found = {kind: findings[kind] for kind in KINDS if findings.get(kind) and kind not in skipped}
    note = "" if "another_root" in skipped | found else unexplored(evidence)
    return report_type(evidence.task)(found, skipped, evidence.task.with_names(note))


def _examine(evidence: Evidence, skip: Callable[..., None]) -> dict[str, str]:
    task, belief = evidence.task, evidence.belief
    reference = belief
    if not isinstance(evidence.method, MultiscaleModel):
        reference = MultiscaleModel()._start(replace(task, sequential=False)).believe(evidence.data)
    if reference.surrogate is None:
        skip("there are too few trials", *_NOISE_KINDS, "another_root")
        return {}
    outputs = neighbourhoods(
        task, evidence.data, belief.root, reference.surrogate, evidence.surrogate
    )
    findings = {}
    if reference is belief and is_bracketed(belief):
        skip(NO_NOISE, *_NOISE_KINDS)
    if belief.verdict == "located":
        findings["lack_of_fit"] = (
            _first(lack_of_fit, outputs)
            or _curvature(evidence, reference)
            or _disagreement(belief, reference)
        )
        if len(task.target) < task.space.dim:
            skip("the roots form a set", "another_root")
        else:
            finding = another_root(evidence, reference.surrogate, outputs)
            findings["another_root"] = task.with_names(finding)
    for kind, reason in obstacles(outputs).items():
        if kind != "lack_of_fit" or not (findings.get(kind) or outputs[0].has_known_scatter):
            skip(reason, kind)
    findings["outliers"], findings["drift"] = _first(outliers, outputs), _first(drift, outputs)
    return findings


def _first(test: Callable[[Neighbourhood], str], outputs: list[Neighbourhood]) -> str:
    return next((text for each in outputs if (text := test(each))), "")


def _curvature(evidence: Evidence, reference: Belief) -> str:
    """A straight line trusts far trials as much as near ones, so a bend anywhere moves its root."""
    if not isinstance(evidence.method, LinearModel | WuMAP | WuMLE):
        return ""
    task, data, response = evidence.task, evidence.data, evidence.task.response
    fits = [predict_at_trials(task, each.surrogate, data.x)[0] for each in (evidence, reference)]
    if isinstance(response, Continuous):
        shape = noise_shape(task, data, data.y)
        line, curve = (float(np.sum(((data.y - fit) / shape) ** 2)) for fit in fits)
        unit = curve / max(len(data) - _CURVE_DOF, 1) + 1e-12 * float(np.sum((data.y / shape) ** 2))
    else:
        line, curve = (float(data.count @ deviance(response, data.y, fit)[:, 0]) for fit in fits)
        unit = max(curve / len(data), 1.0) / (2 if response.kind == "binary" else 1)
    if len(data) < 2 * _CURVE_DOF or line - curve <= _CURVE_DEVIANCE * unit:
        return ""
    return (
        "Lack of fit: a curve follows the trials far better than this method's straight line, so "
        "the far trials may pull the root aside. Use the default method (method=None), or another "
        "link or scale."
    )


def _disagreement(belief: Belief, reference: Belief) -> str:
    if reference is belief or (ends := interval_of(reference, _DISAGREEMENT)) is None:
        return ""
    own = interval_of(belief)
    if own is None:  # a procedure may be much less precise than a fit to its trials
        own = belief.root + np.array([[-0.5], [0.5]]) * (ends[1] - ends[0])
    slack = 1e-6 * np.abs(belief.root)
    if not ((own[1] + slack < ends[0]) | (own[0] - slack > ends[1])).any():
        return ""
    return (
        f"Lack of fit: the default model, given the same trials, finds a root at "
        f"{format_point(reference.root)}, which is far from {format_point(belief.root)} for its "
        "precision. Use the default method (method=None)."
    )


def _bound(evidence: Evidence) -> str:
    space, belief, names = evidence.task.space, evidence.belief, evidence.task.x_names
    interval = interval_of(belief)
    low, high = space.to_unit(np.tile(belief.root, (2, 1)) if interval is None else interval)
    if not evidence.task.bounded:  # the space is the range of the data, where some intervals stop
        return EXTRAPOLATED if min(*low, *(1 - high)) < _ROUNDING else ""
    is_near = np.abs(space.to_unit(belief.root) - [[0], [1]]) < _ESTIMATE_NEAR_BOUND
    is_near &= np.array([low, 1 - high]) < _NEAR_BOUND
    close = [
        f"the {side} bound{'' if space.is_scalar else f' of {names[i]}'}, {bound[i]:g}"
        for side, bound, flags in (
            ("lower", space.low, is_near[0]),
            ("upper", space.high, is_near[1]),
        )
        for i in np.flatnonzero(flags)
    ]
    if not close:
        return ""
    return (
        f"The root, or its interval, comes within {_NEAR_BOUND:.0%} of the range from "
        f"{' and '.join(close)}. Little can be seen on that side, and the root could lie beyond. "
        "Widen the bounds, or use scale='log' if they span orders of magnitude."
    )
