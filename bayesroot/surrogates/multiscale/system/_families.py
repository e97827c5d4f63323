"""The family of each output of a system, from how its values scatter among neighbouring points."""

from functools import cache

import numpy as np
from scipy.spatial.distance import cdist

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Continuous
from bayesroot.core._validation import Floats
from bayesroot.roots._families import Contrasts, ResponseFamily, choose_family

_MOST_CONTRASTS, _MOST_NEIGHBOURS = 200, 2000


def output_families(task: Task, data: Observations) -> list[ResponseFamily]:
    """Stated standard errors describe the noise themselves, so they leave every output plain."""
    if not np.isnan(data.se).all():
        return [ResponseFamily(Continuous(), float(target)) for target in task.target]
    contrasts = cache(lambda: plane_contrasts(task.space.to_unit(data.x), data.count))
    return [
        choose_family(task.response, float(target), y, data.count, data.scatter[:, j, j], contrasts)
        for j, (target, y) in enumerate(zip(task.target, data.y.T, strict=True))
    ]


def plane_contrasts(u: Floats, count: Floats) -> Contrasts:
    """How far some of the rows (n, d) are from the plane through their d + 1 nearest neighbours."""
    pool = np.arange(0, len(u), 1 + len(u) // _MOST_NEIGHBOURS)
    own = pool[:: 1 + len(pool) // _MOST_CONTRASTS]
    distance = cdist(u[own], u[pool]) - np.equal.outer(own, pool)  # so that each row comes first
    rows = pool[np.argsort(distance, axis=1, kind="stable")[:, : u.shape[1] + 2]]
    offsets = u[rows] - u[own, None]
    offsets /= np.abs(offsets).max(axis=(1, 2), keepdims=True) + 1e-300
    plane = np.concatenate([np.ones((*rows.shape, 1)), offsets], axis=2)
    coefficients = np.eye(rows.shape[1])[0] - np.linalg.pinv(plane, 1e-9)[:, 0]
    usable = coefficients[:, 0] > 1e-6  # otherwise the plane passes through the row, come what may
    rows, coefficients = rows[usable], coefficients[usable]
    sd = np.sqrt((coefficients**2 / count[rows]).sum(axis=1, keepdims=True))
    return Contrasts(rows, coefficients / sd)
