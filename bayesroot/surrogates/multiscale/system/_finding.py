"""One update of a system's root: fit around the last one, solve, and restart elsewhere if need be.

Points are in unit coordinates.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from bayesroot.core._method import Stream, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.roots._solving import project, slide_towards
from bayesroot.roots._verdicts import DECISIVE_SCORE

from ._families import output_families
from ._model import SystemModel
from ._root import Root, critical_misfit, misfit, solve

_MOST_PASSES = 6
_RANDOM_POINTS = 192
_RESTARTS = 3
DOUBT_AFTER = 15  # rows per unknown, from which on a root should have shown a clear crossing
_FOUND = 0.02  # once the root's standard errors are below this, the search is local


@dataclass(frozen=True, eq=False)
class Finding:
    """The best point so far and, if it is no root, where else one could be."""

    root: Root
    candidates: Floats | None = None  # (l, d), the most promising first
    # The least misfit anywhere, divided by the critical one: above 1, every point is ruled out.
    exclusion: float = 0.0

    @property
    def is_local(self) -> bool:
        return self.root.solved and self.root.sd.max() < _FOUND


def find(task: Task, data: Observations, previous: Finding | None, settle: bool) -> Finding:
    """With `settle`, or with nothing to start from, refit until the root stays where it is."""
    model = None if previous is None else previous.root.model
    center = _first_center(task, data) if previous is None else previous.root.u
    families = output_families(task, data)
    linked = any(family.linked for family in families)
    least_passes = 1 + (previous is None) * (1 + linked) + (settle and linked)
    searching = previous is None or not previous.is_local
    if searching and not settle:
        # Huge values often come with a huge se, but their signs still point to the root.
        data = replace(data, se=np.full_like(data.se, np.nan))
    for done in range(1, _MOST_PASSES + 1):
        model = SystemModel(task, data, families, center, model, searching=searching)
        finding = _search(task, model, center, len(data))
        searching = not finding.is_local
        moved, center = np.linalg.norm(finding.root.u - center), finding.root.u
        near = np.quantile(np.linalg.norm(model.sites.x - center, axis=1), 0.25)
        if done >= least_passes and (moved < near / 2 or not (settle or previous is None)):
            break
    root = finding.root
    doubtful = len(data) >= DOUBT_AFTER * len(center) and root.solved and not root.crosses
    if doubtful and (start := _between_clear_signs(root)) is not None:
        other = solve(SystemModel(task, data, families, start, model, searching=True), start)
        if other.solved and other.sd.max() < root.sd.max() / 2:
            return Finding(other)
    return finding


def _between_clear_signs(root: Root) -> Floats | None:
    """Where the output that is flattest at this root does change sign, if it is seen to."""
    model, noise_sd = root.model, np.sqrt(np.diag(root.here.noise))
    j = (np.linalg.norm(root.jacobian, axis=1) / noise_sd).argmin()
    score = model.score(int(j), noise_sd[j] ** 2, *model.values(int(j)))
    below, above = (model.sites.x[side * score > DECISIVE_SCORE] for side in (-1, 1))
    if len(below) == 0 or len(above) == 0:
        return None
    first, second = divmod(int(cdist(below, above).argmin()), len(above))
    return project(model.space, (below[first] + above[second]) / 2)


def goal_of(task: Task) -> Floats | None:
    return None if task.x0 is None else task.space.to_unit(task.x0)


def _first_center(task: Task, data: Observations) -> Floats:
    """x0, or else the middle of the rows that came closest to the target."""
    space = task.space
    if task.x0 is not None:
        return space.to_unit(task.x0)
    gaps = np.abs(data.y - task.target)
    score = np.square(gaps / (np.median(gaps, axis=0) + 1e-300).clip(1e-100 * gaps.max())).sum(1)
    best = space.to_unit(data.x[np.argsort(score, kind="stable")[: 1 + len(score) // 20]])
    return project(space, best[np.linalg.norm(best - best.mean(axis=0), axis=1).argmin()])


def _search(task: Task, model: SystemModel, start: Floats, index: int) -> Finding:
    root = solve(model, start)
    finding = Finding(root) if root.solved else _restart_elsewhere(task, root, index)
    root, goal = finding.root, goal_of(task)
    if goal is None or root.is_isolated or not root.solved:
        return finding
    f, width = model.process.mean, model.difference_width
    nearer = solve(model, slide_towards(f, task.space, root.u, goal, width=width, reach=0.25))
    return Finding(nearer) if nearer.solved else finding


def _restart_elsewhere(task: Task, best: Root, index: int) -> Finding:
    """Restart from the likeliest places in the whole feasible set."""
    model, space = best.model, task.space
    drawn = space.sample(task.rng(Stream.BELIEF, index), _RANDOM_POINTS)
    visited = model.sites.x[:: 1 + len(model.sites.x) // 64]
    points = np.vstack([space.to_unit(drawn), visited[space.feasible(space.from_unit(visited))]])
    mean, variance = model.process.moments(points)
    misfits = (mean**2 / variance).sum(axis=1)
    likeliest = spread_out(points, misfits + np.log(variance).sum(axis=1), _RESTARTS, 0.2)
    least = min(misfits.min(), best.misfit)
    # Keep a plausible root on a bound: one elsewhere would rest on extrapolation alone.
    for start in () if best.plausible and best.is_regular else likeliest:
        other = solve(model, start)
        least = min(least, other.misfit)
        if other.solved:
            return Finding(other)
        if misfit(best.here._replace(mean=other.here.mean)) < best.misfit:
            best = other
    candidates = spread_out(points, misfits, 4 * space.dim, 0.1)
    return Finding(best, candidates, least / critical_misfit(mean.shape[1], best.here.dof, 0.02))


def spread_out(points: Floats, score: Floats, count: int, gap: float) -> Floats:
    """Up to `count` points of low score, no two within `gap` of each other."""
    chosen: list[Floats] = []
    left = points[np.argsort(score, kind="stable")]
    while len(left) and len(chosen) < count:
        chosen.append(left[0])
        left = left[np.linalg.norm(left - left[0], axis=1) > gap]
    return np.reshape(chosen, (-1, points.shape[1]))
