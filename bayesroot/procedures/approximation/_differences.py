"""Rounds of paired points x ± cₙ·Δ, and the derivatives that they estimate.

Δ runs through the axes (Kiefer and Wolfowitz 1952; Venter 1967), or is one vector of random signs
(Spall's simultaneous perturbation). Shapes: p pairs, d unknowns, m outputs.
"""

from typing import Any

import numpy as np

from bayesroot.core._method import Stream, Task
from bayesroot.core._validation import Floats, as_non_negative, as_positive

from .._base import is_singular
from ._search import Approximation, Key, Round
from ._state import Gain


class Differencing(Approximation):
    """A stencil is the iterate itself if `_has_center`, then p upper points, then p lower ones."""

    needs_direction = False

    def __init__(self, method: Any, task: Task, gain: Gain, simultaneous: bool) -> None:
        super().__init__(method, task, gain)
        self.simultaneous = simultaneous
        self._pairs = 1 if simultaneous else task.space.dim
        self._c = as_positive(method.c, "c", task.space.dim)
        self._gamma = as_non_negative(method.gamma, "gamma")

    def _has_center(self, kind: int) -> bool:
        return False

    def _slots(self, key: Key) -> int:
        return 2 * self._pairs + self._has_center(key.kind)

    def _half_width(self, center: Floats, n: int) -> Floats:
        half = self._c / n**self._gamma
        if self.space.has_lattice:
            half = np.maximum(half, self.lattice_gap(center))
        return np.minimum(half, self.width / 2)

    def _reach(self) -> Floats:
        return self._half_width(self.x, self.n)

    def _stencil(self, center: Floats, n: int, key: Key) -> Floats:
        half = self._half_width(center, n)
        if self.simultaneous:
            signs = self.task.rng(Stream.PROPOSAL, key.tag(0) + 2**62).integers(2, size=len(half))
            offsets = ((2 * signs - 1) * half)[None]
        else:
            offsets = np.diag(half)
        # Near a bound the pair moves inwards whole, so that it keeps its length.
        middles = np.clip(center, self.low + np.abs(offsets), self.high - np.abs(offsets))
        points = np.concatenate([center[None], middles + offsets, middles - offsets])
        return points if self._has_center(key.kind) else points[1:]

    def _differences(self, done: Round) -> tuple[Floats, Floats]:
        """Across each pair, in x (p, d) and in y (p, m)."""
        upper, lower = slice(-2 * self._pairs, -self._pairs), slice(-self._pairs, None)
        return done.x[upper] - done.x[lower], done.y[upper] - done.y[lower]

    def _derivative(self, done: Round) -> Floats | None:
        """One round's estimate (m, d); None if constraints or failures collapsed the stencil."""
        run, rise = self._differences(done)
        if not self.simultaneous:
            return None if is_singular(run) else np.asarray(np.linalg.solve(run, rise).T, float)
        apart = np.abs(run) > 0.2 * self._reach()
        return rise.T * np.divide(1, run, out=0 * run, where=apart) if apart.any() else None
