"""Keep proposals away from where f gave NaN or infinity, whatever the method."""

import numpy as np

from .._method import Stream, Task
from .._observations import Observations
from .._validation import Floats

# Only the first and the last this many trials are consulted, so a step costs O(1).
_MEMORY = 100
_CANDIDATES = 64


def steer(task: Task, data: Observations, x: Floats, number: int, pending: Floats) -> Floats:
    """Return x, or a safer point if the trials nearest to x all failed.

    The safer point lies between the nearest success and the failure that blocks the way, closer
    to the success the more failures there are. So the edge of a failing region is approached with
    few losses, while a lone random failure is soon surrounded by successes and forgotten.
    """
    space = task.space
    failures = space.to_unit(_first_and_last(data.failed_x))
    if len(data) == 0:
        candidates = space.sample(task.rng(Stream.STEERING, number), _CANDIDATES)
        tried = np.vstack([failures, space.to_unit(pending)])
        gaps = np.linalg.norm(space.to_unit(candidates)[:, None] - tried, axis=2).min(axis=1)
        return space.admit(candidates[gaps.argmax()])

    point = space.to_unit(x)
    successes = space.to_unit(_first_and_last(data.x))
    distances = np.linalg.norm(successes - point, axis=1)
    blocking = failures[np.linalg.norm(failures - point, axis=1) < distances.min()]
    if len(blocking) == 0:
        return x
    safe = successes[distances.argmin()]
    edge = blocking[np.linalg.norm(blocking - safe, axis=1).argmin()]
    return space.admit(space.from_unit(safe + (edge - safe) / (1 + len(blocking))))


def _first_and_last(points: Floats) -> Floats:
    if len(points) <= 2 * _MEMORY:
        return points
    return np.vstack([points[:_MEMORY], points[-_MEMORY:]])
