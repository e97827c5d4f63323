"""Put a finding about a system into the user's units and into words."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesroot.core._belief import Belief, EllipticalBelief, no_root, undetermined
from bayesroot.core._method import Stream, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.roots._solving import (
    project,
)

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
        note = f"E f comes closest at x = {show(x)}, off the target by {show(mean, 3)}. "
        if finding.exclusion > 1 and len(root.model.sites.y) >= 3 * space.dim + 2:
            decisive = finding.exclusion > 3 and root.model.sites.replicates.sum() >= 40 * space.dim
            return no_root(space, note + _where_to_look(task, root), surrogate, decisive)
        note += "There may be no root, or one where f has not been tried: spend more evaluations."
        return undetermined(space, note, x, surrogate)
    # Early on, only the far points may show the slope; the widths then allow for the doubt.
    if not root.changes_within((3, 8, 25)) or root.may_only_touch or root.widths.max() > 0.25:
        note = (
            "In some direction f does not clearly change, so the Jacobian may be singular. Spend "
            "more evaluations; if that does not help, look for an equation that repeats another "
            "or an unknown that has no effect."
        )
        return undetermined(space, note, x, surrogate)

    covariance, note = root.covariance(goal_of(task)), ""
    if not root.is_isolated:
        which = "one point of it" if task.x0 is None else "its point nearest to x0"
        note = (
            f"With fewer equations than unknowns the roots form a set, and this is {which}. There, "
            f"E f is within {show(np.abs(mean) + 1.96 * sd, 2)} of the target (95%)."
        )
    if root.is_isolated and not root.solved:
        x = _move_inside(task, root, covariance)
        note = "It lies at the edge of the search region, and could be just outside."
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


def show(values: Floats, digits: int = 4) -> str:
    text = ", ".join(f"{value:.{digits}g}" for value in values)
    return text if len(values) == 1 else f"({text})"


def _where_to_look(task: Task, root: Root) -> str:
    sides = [f"below in x[{i}]" for i in np.flatnonzero(root.u < 1e-6)]
    sides += [f"above in x[{i}]" for i in np.flatnonzero(root.u > 1 - 1e-6)]
    advice = f"That is on a bound: look {' and '.join(sides)}. " if sides else ""
    if task.space.constraints:
        advice += "The constraints may exclude the root. "
    if root.spare:
        advice += "There are more equations than unknowns, and they may disagree."
    return advice or "Check the target and the equations."


def _move_inside(task: Task, root: Root, covariance: Floats) -> Floats:
    """The mean of the feasible part of the root's distribution, for a bound is not an estimate."""
    space = task.space
    draws = task.rng(Stream.BELIEF).multivariate_normal(
        root.u, covariance / 2, 128, check_valid="ignore"
    )
    inside = draws[space.feasible(space.from_unit(draws))]
    return space.project(
        space.from_unit(project(space, inside.mean(axis=0)) if len(inside) else root.u)
    )
