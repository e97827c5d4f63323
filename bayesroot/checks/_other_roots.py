"""Signs of a second root. Positions are in unit coordinates."""

from typing import Any

import numpy as np
from scipy import special

from bayesroot.core._evidence import Evidence
from bayesroot.core._responses import Continuous, deviance
from bayesroot.core._summary import format_point
from bayesroot.core._validation import Floats
from bayesroot.roots._solving import linearise, newton_step

from ._neighbourhood import Neighbourhood
from ._residuals import interval_of, noise_shape, predict

_LEVEL = 0.003
_CLIP = 2.5  # sds; limits the influence of one value on a run of neighbours
_DECISIVE = 6.0  # sds from the target at which one remote trial fixes the sign of f there
_UNEXPLORED = 0.4
_STARTS, _STEPS = 16, 12
_ADVICE = "Use find_all_roots, or narrow the bounds to the root that you mean."


def another_root(evidence: Evidence, surrogate: Any, outputs: list[Neighbourhood]) -> str:
    """The finding, or "" if there is none. `surrogate` is the default model's fit."""
    if evidence.task.space.dim == len(outputs) == 1:
        return _along_line(evidence, outputs[0])
    return _on_surrogate(evidence, surrogate)


def unexplored(evidence: Evidence) -> str:
    """A sentence on a long stretch of one unknown's bounds that holds no trial, or ""."""
    space, data = evidence.task.space, evidence.data
    if space.dim > 1:
        return ""
    tried = np.clip(space.to_unit(np.vstack([data.x, data.failed_x])), 0, 1)
    u = np.sort(np.append(tried, [0.0, 1.0]))
    widest = np.diff(u).argmax()
    if u[widest + 1] - u[widest] < _UNEXPLORED:
        return ""
    low, high = map(format_point, space.from_unit(u[widest : widest + 2, None]))
    return f"No trial lies between x = {low} and {high}: a root there would go unseen."


def _along_line(evidence: Evidence, near: Neighbourhood) -> str:
    """Look for another sign change in the trials, since a fit may smooth over the remote ones."""
    task, data, space = evidence.task, evidence.data, evidence.task.space
    data = data.select(np.argsort(data.x[:, 0], kind="stable"))
    u, root = space.to_unit(data.x)[:, 0], space.to_unit(evidence.belief.root)[0]
    gap = data.y[:, 0] - task.target[0]
    noise = noise_shape(task, data, np.broadcast_to(task.target, data.y.shape))[:, 0]
    if near.is_known:
        noise = noise * near.sd
    else:
        # In robust sds, the clip would cut off the long tail of skewed noise, and shift its mean.
        sd = max(near.sd, near.plain_sd)
        noise = sd * near.relative_sd.max() * np.sqrt(near.data.count.min() / data.count)
    noise += 1e-9 * np.abs(gap).max() + 1e-300
    if near.dof < 4 and not near.is_known:  # the noise is unknown
        return ""
    is_far = np.abs(u - root) > max(np.abs(near.offset).max(), 0.05)
    is_far[[0, -1]] |= np.abs(u[[0, -1]] - root) > 0.1
    is_decisive = is_far & (np.abs(gap) > _DECISIVE * noise)

    places, signs = [u[is_decisive]], [np.sign(gap[is_decisive])]
    threshold = -special.ndtri(_LEVEL / len(u))
    for length in (2**power for power in range(int(np.log2(len(u))))):
        z = _score_runs(evidence, gap / noise, data.count, data.y[:, 0], length, near.sd)
        clear = np.flatnonzero(np.abs(z) > threshold)
        # A run across the root is on neither side of it.
        clear = clear[(u[clear] - root) * (u[clear + length - 1] - root) > 0]
        places.append(u[clear + length // 2])
        signs.append(np.sign(z[clear]))
    order = np.argsort(np.concatenate(places), kind="stable")
    place, sign = np.concatenate(places)[order], np.concatenate(signs)[order]
    changes = np.flatnonzero(sign[1:] != sign[:-1])
    sides = np.array([place[changes], place[changes + 1]]) - root
    interval = interval_of(evidence.belief)
    width = 0.01 if interval is None else np.ptp(space.to_unit(interval))
    elsewhere = changes[(sides.prod(axis=0) > 0) & (np.abs(sides).max(axis=0) > 3 * width)]
    if len(elsewhere):
        index = elsewhere[np.abs(place[elsewhere] - root).argmin()]
        low, high = map(format_point, space.from_unit(place[[index, index + 1], None]))
        where = f"between x = {low} and {high}"
        return f"Another root: the response also crosses the target {where}. {_ADVICE}"

    for last, before, bound in ((0, 1, 0.0), (-1, -2, 1.0)):
        fall = gap[before] - gap[last]
        is_turning = is_decisive[last] and fall * np.sign(gap[last]) > 2 * _DECISIVE * noise[last]
        if is_turning and abs(gap[last] / fall * (u[last] - u[before])) < abs(bound - u[last]):
            return (
                f"Another root may lie beyond x = {format_point(data.x[last])}, where the response "
                f"turns back towards the target. {_ADVICE}"
            )
    return ""


def _score_runs(
    evidence: Evidence, z: Floats, count: Floats, y: Floats, length: int, dispersion: float
) -> Floats:
    """How far each run of `length` neighbours is from the target, as a normal score."""
    response, target = evidence.task.response, evidence.task.target[0]

    def add(values: Floats) -> Floats:
        running = np.append(0, np.cumsum(values))
        return running[length:] - running[:-length]

    if isinstance(response, Continuous):
        return add(np.clip(z, -_CLIP, _CLIP)) / np.sqrt(length)
    total = add(count)
    mean = add(count * y) / total
    return np.sign(mean - target) * np.sqrt(total * deviance(response, mean, target)) / dispersion


def _on_surrogate(evidence: Evidence, surrogate: Any) -> str:
    """Look for another zero of the fit, by Newton's method from trials far apart.

    It counts only if the fit is clearly off target halfway between it and the root.
    """
    task, space = evidence.task, evidence.task.space
    root, tried = space.to_unit(evidence.belief.root), space.to_unit(evidence.data.x)

    def gap(u: Floats) -> tuple[Floats, Floats]:
        mean, sd = predict(surrogate, space.from_unit(u.reshape(-1, space.dim)))
        shape = (*u.shape[:-1], -1)
        return (mean - task.target).reshape(shape), sd.reshape(shape) + 1e-100

    starts, distance = [], np.linalg.norm(tried - root, axis=1)
    for _ in range(_STARTS):
        starts.append(tried[distance.argmax()])
        distance = np.minimum(distance, np.linalg.norm(tried - starts[-1], axis=1))
    u, unit = np.clip(starts, 0, 1), gap(root)[1]
    for _ in range(_STEPS):
        values, slopes = linearise(lambda points: gap(points)[0] / unit, u, 1e-4)
        u = np.clip(u + newton_step(values, slopes, longest=0.2), 0, 1)
    (left, sd), (halfway, halfway_sd) = gap(u), gap((u + root) / 2)
    is_zero = (np.abs(left) < 0.5 * sd).all(axis=1) & space.feasible(space.from_unit(u))
    is_apart = (np.abs(halfway) > 2.5 * np.maximum(sd, halfway_sd)).any(axis=1)
    found = is_zero & is_apart & (np.abs(u - root).max(axis=1) > 0.05)
    if not found.any():
        return ""
    other = format_point(space.from_unit(u[found][0]))
    return (
        f"Another root: the fit also meets the target near x = {other}. Start a search there, or "
        "narrow the bounds to the root that you mean."
    )
