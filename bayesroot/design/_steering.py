"""Keep proposals away from where f gave NaN or infinity, whatever the method."""

from dataclasses import replace

import numpy as np

from bayesroot.core._belief import Belief, undetermined
from bayesroot.core._method import Stream, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.core.curve._belief import CurveBelief
from bayesroot.core.curve._failures import among_failures

# Only the first and the last this many trials are consulted, so a step costs O(1).
_CONSULTED = 100
_CANDIDATES = 64
# A root this close to a successful trial, in unit coordinates, is not in a failing region.
_NEGLIGIBLE_GAP = 0.02


def steer(task: Task, data: Observations, x: Floats, number: int, pending: Floats) -> Floats:
    """Return x, or a safer point if the trials nearest to x all failed.

    The safer point lies between the nearest success and the failure that blocks the way, closer
    to the success the more failures there are, so the edge of a failing region is approached with
    few losses. Failures can also be chance, so a blocked place is tried again each time that the
    number of trials has quadrupled.
    """
    space = task.space
    if len(data) == 0:
        candidates = space.sample(task.rng(Stream.STEERING, number), _CANDIDATES)
        tried = space.to_unit(np.vstack([_first_and_last(data.failed_x), pending]))
        gaps = np.linalg.norm(space.to_unit(candidates)[:, None] - tried, axis=2).min(axis=1)
        return space.admit(candidates[gaps.argmax()])

    safe, blocking, failures_at_x = _obstacles(task, data, x)
    if len(blocking) == 0 or (
        4**failures_at_x <= number and len(pending) <= number / 4 ** (failures_at_x + 1)
    ):
        return x
    edge = blocking[np.linalg.norm(blocking - safe, axis=1).argmin()]
    return space.admit(space.from_unit(safe + (edge - safe) / (1 + len(blocking))))


def reject_root_among_failures(task: Task, data: Observations, belief: Belief) -> Belief:
    """Call the root undetermined if it lies where f fails, since it is then an extrapolation."""
    if len(data) == 0 or len(data.failed_x) == 0 or belief.verdict == "no_root":
        return belief
    if isinstance(belief, CurveBelief):
        if belief.verdict != "located":
            return belief
        space = task.curve_space
        roots = space.clip(space.points(belief.root, space.grid))
        return replace(belief, failing=among_failures(space, data, roots))
    safe, blocking, failures_at_x = _obstacles(task, data, belief.root)
    gap = np.linalg.norm(task.space.to_unit(belief.root) - safe)
    if gap < _NEGLIGIBLE_GAP or failures_at_x == 0 or len(blocking) < 3:
        return belief
    note = "f fails where the root seems to be. Mend f there, or look for a root elsewhere."
    return undetermined(task.space, note, belief.root, belief.surrogate)


def _obstacles(task: Task, data: Observations, x: Floats) -> tuple[Floats, Floats, int]:
    """In unit coordinates: the success nearest to x, and the failures that are nearer still.

    Also how many of those are close to x itself: within a third of the distance to that success.
    """
    point = task.space.to_unit(x)
    successes = task.space.to_unit(_first_and_last(data.x))
    failures = task.space.to_unit(_first_and_last(data.failed_x))
    distances = np.linalg.norm(successes - point, axis=1)
    away, nearest = np.linalg.norm(failures - point, axis=1), distances.min()
    return successes[distances.argmin()], failures[away < nearest], int((away < nearest / 3).sum())


def _first_and_last(points: Floats) -> Floats:
    if len(points) <= 2 * _CONSULTED:
        return points
    return np.vstack([points[:_CONSULTED], points[-_CONSULTED:]])
