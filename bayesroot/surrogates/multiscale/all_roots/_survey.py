"""Every root of a model of the whole box, and the places where one might still hide.

Points are in unit coordinates.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from bayesroot.core._method import Stream, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.roots._solving import linearise, newton_step, project

from ..system._families import output_families
from ..system._finding import spread_out
from ..system._model import SystemModel
from ..system._root import Root, critical_misfit, solve

_POINTS_PER_UNKNOWN = 250
_MOST_ROOTS = 100
_BETWEEN = np.array([[0.25], [0.5], [0.75]])


@dataclass(frozen=True, eq=False)
class Survey:
    model: SystemModel
    roots: list[Root]  # clear and distinct
    unconfirmed: list[Root]  # where the model touches 0, or crosses it by chance
    candidates: Floats  # (l, d) other places where 0 is not ruled out, the likeliest first


def survey(task: Task, data: Observations, previous: Survey | None) -> Survey:
    space = task.space
    model = None if previous is None else previous.model
    families = output_families(task, data)
    for _ in range(1 + (previous is None and any(family.linked for family in families))):
        model = SystemModel(task, data, families, None, model)
    assert model is not None
    count = _POINTS_PER_UNKNOWN * space.dim
    points = space.to_unit(space.sample(task.rng(Stream.BELIEF, len(data)), count))
    known = [] if previous is None else [root.u for root in previous.roots]
    starts = _near_roots(model, np.vstack([points, *known]))
    found = [solve(model, project(space, start)) for start in starts]
    found = [root for root in found if root.solved or (root.plausible and root.is_regular)]
    roots, unconfirmed = _tell_apart(model, found)

    misfits = _misfits(model, points)
    open_ = misfits < critical_misfit(len(task.target), model.process.dof, 0.05)
    for root in roots:
        arms = (points - root.u) @ root.axes.T / root.widths
        open_ &= np.linalg.norm(arms, axis=1) > 10
    return Survey(model, roots, unconfirmed, spread_out(points[open_], misfits[open_], 8, 0.05))


def _misfits(model: SystemModel, points: Floats) -> Floats:
    mean, variance = model.process.moments(points)
    return (mean**2 / variance).sum(axis=1)


def _near_roots(model: SystemModel, points: Floats) -> Floats:
    """Newton's method from all points at once, keeping those whose steps stay short."""
    dim = points.shape[1]
    reach = min(3 * len(points) ** (-1 / dim), 0.5)
    scale = np.sqrt(model.process.moments(points[:32])[1].mean(axis=0))
    for gap in (reach / 8, reach / 8, 1e-3, 1e-3):
        values, slopes = linearise(model.process.mean, points, model.difference_width)
        steps = newton_step(values / scale, slopes / scale[:, None])
        lengths = np.linalg.norm(steps, axis=1)
        short = lengths < reach
        points = spread_out(np.clip(points + steps, 0, 1)[short], lengths[short], _MOST_ROOTS, gap)
        if len(points) == 0:
            break
    return points


def _tell_apart(model: SystemModel, found: list[Root]) -> tuple[list[Root], list[Root]]:
    """Crossings are one root unless f clearly leaves 0 between them, and none if they cancel."""
    if not found:
        return [], []
    places = np.array([root.u for root in found])
    distances = cdist(places, places)
    widths = np.array([root.sd.max() for root in found])
    first, second = np.nonzero(np.triu(distances < 30 * np.add.outer(widths, widths) + 1e-6, 1))
    joined = np.zeros(distances.shape, dtype=bool)
    if len(first):
        between = places[first, None] + _BETWEEN * (places[second] - places[first])[:, None]
        misfits = _misfits(model, between.reshape(-1, places.shape[1])).reshape(len(first), -1)
        limit = critical_misfit(len(model.target), model.process.dof)
        joined[first, second] = (misfits.max(axis=1) < limit) | (distances[first, second] < 1e-6)
    count, group = connected_components(joined, directed=False)
    roots: list[Root] = []
    unconfirmed: list[Root] = []
    for members in (np.flatnonzero(group == label) for label in range(count)):
        best = found[members[widths[members].argmin()]]
        senses = [_orientation(found[member], best) for member in members]
        touches = len(set(senses)) > 1 and sum(senses) == 0
        (roots if best.is_regular and not touches else unconfirmed).append(best)
    return roots, unconfirmed


def _orientation(root: Root, reference: Root) -> float:
    """1 where f crosses 0 in the same sense as at the reference, else −1."""
    ours, theirs = (each.jacobian @ reference.axes.T for each in (root, reference))
    scale = np.diag(reference.here.covariance)[:, None]
    return float(np.linalg.slogdet(theirs.T @ (ours / scale))[0])
