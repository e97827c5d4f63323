"""Newton's method within a box, from several starts at once.

The objective costs hardly more for fifty points than for one, so derivatives are differences and
all the starts share each call. That is several times faster than a scipy minimiser per start.

Shapes: k starts, d variables.
"""

from collections.abc import Callable
from functools import cache
from itertools import combinations

import numpy as np

from bayesroot.core._validation import Floats

_ITERATIONS = 40
_DIFFERENCE = 2e-3  # in units of a variable's scale
_LONGEST_STEP = 30.0
_STEP_LENGTHS = np.array([3, 1, 0.4, 0.1, 0.015])[:, None]
_TOLERANCE = 1e-4


@cache
def _stencil(d: int) -> tuple[Floats, Floats]:
    """Offsets (s, d), and the map from values there to the gradient and the flattened Hessian."""
    eye = np.eye(d)
    diagonals = [eye[i] + eye[j] for i, j in combinations(range(d), 2)]
    offsets = np.vstack([np.zeros(d), eye, -eye, *diagonals])
    squares = (offsets[:, :, None] * offsets[:, None]).reshape(len(offsets), -1) / 2
    inverse = np.linalg.pinv(np.column_stack([np.ones(len(offsets)), offsets, squares]))[1:]
    return offsets * _DIFFERENCE, inverse.T / np.repeat([_DIFFERENCE, _DIFFERENCE**2], [d, d * d])


def descend(
    objective: Callable[[Floats], Floats], start: Floats, scale: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Local minima (k, d) and their values.

    A start is abandoned once it improves too slowly to become the best, or is next to a better one.
    `scale` (k, d) is a distance over which the objective may change by about 1.
    """
    d = start.shape[1]
    offsets, to_derivatives = _stencil(d)
    points, scale, values = start.copy(), scale.copy(), np.full(len(start), np.inf)
    widest = np.minimum((high - low) / (4 * _DIFFERENCE), 1.0)
    live = np.arange(len(start))
    for _ in range(_ITERATIONS):
        here, unit = points[live], np.minimum(scale[live], widest)
        center = np.clip(here, low + _DIFFERENCE * unit, high - _DIFFERENCE * unit)
        around = np.concatenate([center[:, None] + offsets * unit[:, None], here[:, None]], axis=1)
        seen = objective(around.reshape(-1, d)).reshape(len(live), -1)
        derivatives = (seen[:, :-1] - seen[:, :1]) @ to_derivatives
        hessian = derivatives[:, d:].reshape(-1, d, d)
        gradient = derivatives[:, :d] + (hessian @ ((here - center) / unit)[..., None])[..., 0]
        scale[live] = unit / np.sqrt(np.maximum(np.abs(hessian.diagonal(0, 1, 2)), 0.01))

        # A variable that is heading for a nearby edge moves onto it and leaves the Newton system
        # (an active set), so that clipping it does not spoil the others' step.
        to_edge = here - np.where(gradient > 0, low, high)
        free = np.abs(to_edge) > 0.03 * unit
        curvature, axes = np.linalg.eigh(hessian * (free[:, None] & free[..., None]))
        along = ((gradient * free)[:, None] @ axes)[:, 0]
        curvature = np.maximum(np.abs(curvature), np.abs(along) / _LONGEST_STEP + 1e-9)
        step = np.where(free, (axes @ (along / curvature)[..., None])[..., 0] * unit, to_edge)
        tried = np.clip(here[:, None] - _STEP_LENGTHS * step[:, None], low, high)
        reached = objective(tried.reshape(-1, d)).reshape(len(live), -1)
        best = np.arange(len(live)), reached.argmin(axis=1)
        gain = seen[:, -1] - reached[best]
        points[live] = np.where(gain[:, None] > 0, tried[best], here)
        values[live] = np.minimum(seen[:, -1], reached[best])
        live = live[gain > np.maximum(_TOLERANCE, (values[live] - values.min()) / 30)]
        beside = (np.abs(points[live, None] - points) < scale[live, None] / 3).all(axis=2)
        live = live[~(beside & (values < values[live, None])).any(axis=1)]
        if len(live) == 0:
            break
    return points, values
