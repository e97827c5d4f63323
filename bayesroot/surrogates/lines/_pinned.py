"""The error process of Joseph's models, which vanishes at the root θ.

With r(x, x′) = exp(−λ·|x − x′|^p), its covariance divided by τ² is

    "additive"       P(x, x′) = (1 − r(x, θ) − r(x′, θ) + r(x, x′))/2        (eq. 2)
    "slope"          (x − θ)·r(x, x′)·(x′ − θ)                               (eq. 4)
    "pinned_slope"   (x − θ)·P(x, x′)·(x′ − θ)

Shapes: n and q points, B parameter values, G roots, L decays, r features.
"""

from typing import Any

import numpy as np

from bayesroot.core._validation import Floats

from ._rooted_line import RootedLine

# Below this share of the largest eigenvalue, rounding error outweighs a feature.
_ROUNDING = 1e-13


def _semivariance(model: RootedLine, gap: Floats, decay: Floats, xp: Any = np) -> Floats:
    """1 − r, which keeps its digits where r is near 1."""
    return -xp.expm1(-decay * abs(gap) ** model.power)


def covariance(
    model: RootedLine, x: Floats, other: Floats, root: Floats, decay: Floats, xp: Any = np
) -> Floats:
    """The covariance over τ² between x and `other`; all four arrays broadcast together.

    `xp` is numpy, or `pytensor.tensor` for a symbolic root and decay.
    """
    between = _semivariance(model, x - other, decay, xp)
    if model.error == "slope":
        return (1 - between) * ((x - root) * (other - root))
    ends = _semivariance(model, x - root, decay, xp) + _semivariance(model, other - root, decay, xp)
    pinned = (ends - between) / 2
    return pinned if model.error == "additive" else pinned * ((x - root) * (other - root))


def features(model: RootedLine, x: Floats, root: Floats, decay: Floats, neglect: float) -> Floats:
    """Φ (L, G, n, r) with ΦΦᵀ = `covariance`, from roots (L, G) or (1, G) and decays (L,).

    Components whose variance is below `neglect` are dropped.
    """
    rate = decay[:, None, None]
    values, vectors = np.linalg.eigh(1 - _semivariance(model, x[:, None] - x, rate))
    kept = values > np.maximum(neglect, _ROUNDING * values[:, -1:])
    kept[:, -1] = True
    first = int(kept.any(axis=0).argmax())
    vectors, kept = vectors[:, :, first:], kept[:, None, first:]
    sd = np.sqrt(np.where(kept, values[:, None, first:], 1.0))
    free = (vectors * (sd * kept))[:, None]
    distance = x - root[:, :, None]
    if model.error == "slope":
        return free * distance[..., None]
    # The process at the root is a mix of the same features and one more of its own.
    at_root = (1 - _semivariance(model, distance, rate)) @ vectors * (kept / sd)
    own = np.sqrt(np.maximum(1 - (at_root**2).sum(axis=2), 0))
    pinned = np.empty((*own.shape, len(x), free.shape[-1] + 1))
    pinned[..., :-1], pinned[..., -1] = free - at_root[:, :, None], own[..., None]
    pinned *= np.sqrt(0.5) if model.error == "additive" else np.sqrt(0.5) * distance[..., None]
    return pinned
