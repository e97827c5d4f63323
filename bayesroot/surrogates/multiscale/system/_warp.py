"""An increasing, odd map of an output that is linear near 0 and logarithmic beyond a knee.

    g(y) = knee·asinh(y/knee)

It keeps the root, and stops the huge values of a pole or an exponential from
setting the scale of the model.
"""

import numpy as np

from bayesroot.core._validation import Floats

_LOWEST_KNEE = 0.45
_NO_KNEE = 1e12  # times the largest value
NO_WARP = _NO_KNEE  # for values on a link scale


def candidate_knees(distance: Floats, y: Floats, dim: int) -> Floats:
    """(3, m) from each row's distance to the center (n,) and its values (n, m); first, no warp.

    The lowest knee grows as √n times the size of the values near the center, so that the bias which
    skewed noise would cause stays below the standard error.
    """
    n = len(y)
    # The share to trim. Early on, even the nearer half of the rows may hold many huge values.
    trimmed = 0.35 * np.exp(-n / (15 * dim))
    usual = _trimmed_size(y[distance <= np.median(distance)], trimmed)
    if n >= 15 * dim:
        usual = np.minimum(
            usual, 1.5 * _trimmed_size(y[distance <= np.quantile(distance, 0.25)], 0)
        )
    none = _NO_KNEE * np.abs(y).max(axis=0) + 1e-100
    lowest = np.where(usual > 0, _LOWEST_KNEE * np.sqrt(n) * usual, none)
    return np.array([none, 4 * lowest, lowest])


def _trimmed_size(y: Floats, share: float) -> Floats:
    """The root mean square without this share of the largest values, and at least one."""
    kept = max(len(y) - max(int(np.ceil(share * len(y))), 1), 1)
    return np.sqrt(np.sort(y**2, axis=0)[:kept].mean(axis=0))


def warp(y: Floats, knee: Floats) -> tuple[Floats, Floats]:
    """g(y) and g′(y)."""
    return knee * np.arcsinh(y / knee), 1 / np.hypot(1, y / knee)


def unwarp(z: Floats, knee: Floats) -> tuple[Floats, Floats]:
    """The y with g(y) = z, and dy/dz."""
    turn = np.clip(z / knee, -100, 100)
    return knee * np.sinh(turn), np.cosh(turn)
