"""What the default model concludes about a system, and the fitted curve that users get."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesroot.core._belief import Belief, EllipticalBelief
from bayesroot.core._method import Stream, Task
from bayesroot.core._observations import Observations
from bayesroot.core._summary import format_point
from bayesroot.core._validation import Floats
from bayesroot.roots import _verdicts as verdicts
from bayesroot.roots._solving import project

from .._curves import CurveMixture
from ._finding import Finding, goal_of
from ._model import SystemModel
from ._posterior import as_mixture
from ._root import Root


@dataclass(frozen=True, eq=False)
class SystemCurve:
    """The fitted mean response, in the user's units."""

    task: Task
    model: SystemModel

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        mean, variance = self.model.process.moments(self.task.space.to_unit(x))
        return self.model.to_user(mean, variance[:, :, None] * np.eye(mean.shape[1]))

    def mixture(self, data: Observations) -> CurveMixture:
        return as_mixture(self.model, self.task, data)


def system_belief(task: Task, finding: Finding, surrogate: Any) -> Belief:
    space, root = task.space, finding.root
    x = space.project(space.from_unit(root.u))
    mean, sd = root.model.residual(root.here)
    if not root.plausible:
        closest = (
            f"E f comes closest at x = {format_point(x, 4)}, "
            f"off the target by {format_point(mean, 3)}."
        )
        if finding.exclusion > 1 and len(root.model.sites.y) >= 3 * space.dim + 2:
            decisive = finding.exclusion > 3 and root.model.sites.replicates.sum() >= 40 * space.dim
            detail = verdicts.sentences(closest, *_likely_causes(task, root))
            return verdicts.stays_off_target(task, surrogate, decisive=decisive, detail=detail)
        reason = verdicts.sentences(verdicts.NO_CROSSING_YET, closest)
        return verdicts.cannot_place(task, reason, x, surrogate)
    # Early on the slope may show only 25 standard errors out. The widths then grow to match.
    is_flat = not root.changes_within((3, 8, 25))
    if is_flat or root.may_only_touch or root.widths.max() > verdicts.NARROW:
        return verdicts.cannot_place(task, verdicts.SINGULAR, x, surrogate, "Or add evaluations.")

    covariance, note = root.covariance(goal_of(task)), ""
    if not root.is_isolated:
        which = "one point of it" if task.x0 is None else "its point nearest to x0"
        note = (
            f"With fewer equations than unknowns the roots form a set, and this is {which}. There, "
            f"E f is within {format_point(np.abs(mean) + 1.96 * sd, 2)} of the target (95%)."
        )
    if root.is_isolated and not root.solved:
        x = _move_inside(task, root, covariance)
        note = verdicts.may_lie_beyond(space)
    covariance *= np.outer(space.working_width, space.working_width)
    covariance += np.diag(np.square(2 * np.spacing(space.to_working(x))))
    return EllipticalBelief(
        root=x,
        note=note,
        surrogate=surrogate,
        residual=(mean, sd),
        space=space,
        covariance=covariance,
        dof=max(root.here.dof, space.dim + 2),
    )


def _likely_causes(task: Task, root: Root) -> Iterator[str]:
    sides = [f"below in x[{i}]" for i in np.flatnonzero(root.u < 1e-6)]
    sides += [f"above in x[{i}]" for i in np.flatnonzero(root.u > 1 - 1e-6)]
    if sides:
        yield f"That is on a bound: look {' and '.join(sides)}."
    if task.space.constraints:
        yield "The constraints may exclude the root."
    if root.surplus:
        yield "There are more equations than unknowns, and they may disagree."


def _move_inside(task: Task, root: Root, covariance: Floats) -> Floats:
    """The mean of the feasible part of the root's distribution: a better estimate than the edge."""
    space = task.space
    draws = task.rng(Stream.BELIEF).multivariate_normal(
        root.u, covariance / 2, 128, check_valid="ignore"
    )
    inside = draws[space.feasible(space.from_unit(draws))]
    return space.project(
        space.from_unit(project(space, inside.mean(axis=0)) if len(inside) else root.u)
    )
