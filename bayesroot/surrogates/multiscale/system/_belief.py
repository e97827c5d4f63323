"""What the default model concludes about a system, and the fitted curve that users get."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from bayesroot.core._belief import Belief, EllipticalBelief
from bayesroot.core._method import Stream, Task
from bayesroot.core._observations import Observations
from bayesroot.core._summary import format_point
from bayesroot.core._validation import Floats
from bayesroot.roots import _verdicts as verdicts
from bayesroot.roots._solving import project

from .._curves import CurveMixture
from .._posterior import CurveFamily
from ._finding import Finding, goal_of
from ._model import SystemModel
from ._posterior import as_mixture
from ._root import Root

# The drawn curves' roots must give the ends of the 80% interval to within this share of its width.
_AGREEMENT, _PILOT_DRAWS = 0.25, 600


@dataclass(eq=False)
class SystemCurve:
    """The fitted mean response, in the user's units."""

    task: Task
    model: SystemModel
    root: Root
    overruled: str = ""  # why there is no interval that the roots of drawn curves could match
    interval: tuple[Floats, Floats] | None = None  # at 80%

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        mean, variance = self.model.process.moments(self.task.space.to_unit(x))
        return self.model.to_user(mean, variance[:, :, None] * np.eye(mean.shape[1]))

    def mixture(self, data: Observations) -> CurveMixture:
        reason = self.overruled
        if not reason:
            mixture = as_mixture(self.model, self.root, self.task, data)
            if self._agrees(CurveFamily(mixture, self.task, data)):
                return mixture
            reason = (
                "The roots of curves drawn from the model do not spread as the region does. That "
                "happens with almost no noise, with strong curvature, and beside a bound."
            )
        raise ValueError(
            f"{reason} So the posterior would not be that of this result. Use result.interval() "
            "and result.region()."
        )

    def _agrees(self, family: CurveFamily) -> bool:
        assert self.interval is not None
        roots = family.pilot_roots(_PILOT_DRAWS, self.task.rng(Stream.BELIEF))
        if len(roots := roots[~np.isnan(roots).any(axis=1)]) == 0:
            return False
        (low, high), space = self.interval, self.task.space
        slack = _AGREEMENT * (high - low) + 1e-9 * (space.high - space.low) * bool(
            space.constraints
        )
        return bool((np.abs(np.quantile(roots, [0.1, 0.9], axis=0) - self.interval) <= slack).all())


@dataclass(eq=False, kw_only=True)
class UnboundedBelief(EllipticalBelief):
    """Its quantiles may lie beyond `space`, which is only where the data are."""

    def quantile(self, q: float) -> Floats:
        z = self.space.to_working(self.root) + stats.t.ppf(q, self.dof) * self._sd()
        return self.space.from_working(z)


def system_belief(task: Task, data: Observations, finding: Finding, surrogate: Any) -> Belief:
    space, root = task.space, finding.root
    x = space.project(space.from_unit(root.u))
    mean, sd = root.model.residual(root.here)
    if not root.plausible:
        closest = (
            f"E f comes closest at x = {format_point(x, 4)}, "
            f"off the target by {format_point(mean, 3)}."
        )
        if finding.exclusion > 1 and len(root.model.sites.y) >= 3 * space.dim + 2:
            return _without_root(task, data, finding, closest, surrogate)
        reason = verdicts.sentences(verdicts.NO_CROSSING_YET, closest)
        return verdicts.cannot_place(task, reason, x, surrogate)
    # Early on the slope may show only 25 standard errors out. The widths then grow to match.
    is_singular = not root.changes_within((3, 8, 25)) or root.may_only_touch
    if is_singular or root.open_side is not None or root.widths.max() > verdicts.NARROW:
        side = root.open_side
        reason = verdicts.sentences(
            "" if side is None else _flat_toward(x, side),
            verdicts.SINGULAR * (is_singular or side is None),
        )
        return verdicts.cannot_place(task, reason, x, surrogate, "Or add evaluations.")

    covariance, note = root.covariance(goal_of(task)), ""
    if not root.is_isolated:
        which = "one point of it" if task.x0 is None else "its point nearest to x0"
        note = (
            f"With fewer equations than unknowns the roots form a set, and this is {which}. There, "
            f"E f is within {format_point(np.abs(mean) + 1.96 * sd, 2)} of the target (95%)."
        ) + f" {verdicts.ROOTS_FORM_A_SET}" * (len(mean) == 1)
    if root.is_isolated and not root.solved:
        if not task.bounded and not space.constraints:
            return verdicts.cannot_place(task, verdicts.NO_CROSSING_YET, x, surrogate)
        x = _move_inside(task, root, covariance)
        note = verdicts.may_lie_beyond(space)
    covariance *= np.outer(space.working_width, space.working_width)
    covariance += np.diag(np.square(2 * np.spacing(space.to_working(x))))
    return (EllipticalBelief if task.bounded else UnboundedBelief)(
        root=x,
        note=note,
        surrogate=surrogate,
        residual=(mean, sd),
        space=space,
        covariance=covariance,
        dof=root.dof,
        margin=_margin(root, data),
    )


def _flat_toward(x: Floats, side: Floats) -> str:
    axis = int(np.abs(side).argmax())
    return (
        f"From x = {format_point(x, 4)} toward {'larger' if side[axis] > 0 else 'smaller'} "
        f"x[{axis}], the response cannot be told from the target: it may be flat at the target "
        "there, or fade to it without crossing. If so, move the target a little."
    )


def _margin(root: Root, data: Observations) -> float:
    """From the number of values that have shown the noise, for the output that has the fewest."""
    model = root.model
    if model.stated_noise:
        return 1.0
    # On a link scale, twice the precision counts the events, however many zeros lie among them.
    events = 2 / np.diag(root.here.covariance)[model.linked]
    informative = float(events.min(initial=data.count.sum()))
    return verdicts.stopping_margin(informative)


def _without_root(
    task: Task, data: Observations, finding: Finding, closest: str, surrogate: Any
) -> Belief:
    root, model, values = finding.root, finding.root.model, data.count.sum()
    free = np.array([not family.nominal for family in model.families])
    for j in np.flatnonzero(model.linked & free & (np.ptp(data.y, axis=0) == 0)):
        if values < verdicts.MANY_ZEROS:
            reason = (
                f"Every value of output {j} was the same, but rare large ones could still make up "
                "its mean."
            )
            return verdicts.cannot_place(task, reason, surrogate=surrogate)
    # An output whose mean keeps to one side rules out a root only if its values do so too.
    fitted = model.gap(model.process.mean(model.sites.x))
    one_sided = np.abs(np.sign(fitted).sum(axis=0)) == len(fitted)
    across = np.count_nonzero((data.y - task.target) * np.sign(fitted[0]) < 0, axis=0) * free
    return verdicts.stays_off_target(
        task,
        surrogate,
        decisive=finding.exclusion > 3 and values >= 40 * task.space.dim,
        detail=verdicts.sentences(closest, *_likely_causes(task, root)),
        seen_across=int(across[one_sided].min()) if one_sided.any() else 0,
    )


def _likely_causes(task: Task, root: Root) -> Iterator[str]:
    sides = [f"below in x[{i}]" for i in np.flatnonzero(root.u < 1e-6)]
    sides += [f"above in x[{i}]" for i in np.flatnonzero(root.u > 1 - 1e-6)]
    if sides and task.bounded:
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
