"""Where f fails throughout, as opposed to now and then."""

import numpy as np
from scipy.spatial import KDTree

from .._observations import Observations
from .._space import SearchSpace
from .._validation import Bools, Floats

# How likely it may be that chance alone puts that many failures nearest to a point.
_CHANCE = 0.002


def among_failures(space: SearchSpace, data: Observations, points: Floats) -> Bools:
    """Which points (k, d) have more failures nearer than any success than chance would explain."""
    if len(data.failed_x) == 0 or len(data) == 0 or len(points) == 0:
        return np.zeros(len(points), dtype=bool)
    u, failures = space.to_unit(points), space.to_unit(data.failed_x)
    nearest_success = KDTree(space.to_unit(data.x)).query(u)[0]
    nearer = KDTree(failures).query_ball_point(
        u, 0.999 * nearest_success - 1e-12, return_length=True
    )
    rate = len(failures) / (len(failures) + len(data))
    return (nearest_success > 0) & (rate**nearer < _CHANCE)
