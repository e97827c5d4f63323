"""Adaptive Robbins-Monro (Anbar 1978; Lai and Robbins 1979): x ← Π(x − B⁻¹·g/n).

B is the least-squares Jacobian of all the responses, kept as running sums, then truncated.
"""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from bayesroot.core._method import Search, Stream, Task
from bayesroot.core._validation import Floats, as_floats, as_positive

from .._base import is_singular, require_square
from .._confidence import NO_SLOPE
from ._robbins_monro import read_jacobian
from ._search import Approximation, Key, Round

# Without `slope_bounds`, the slope stays within this factor of its first value.
_DEFAULT_FACTOR = 100.0


class AdaptiveRobbinsMonro(BaseEstimator):
    """Robbins-Monro with the gain 1/(n·b), b the truncated least-squares slope, in any dimension.

    Parameters
    ----------
    slope : float or array_like, optional
        A guess at the slope or Jacobian, used until the points determine one. Without it, the run
        opens with 2d points about the start, a quarter of the bounds' width away.
    slope_bounds : (low, high), optional
        Limits on the size of the slope, or on a Jacobian's singular values. By default, a factor
        of 100 to either side of the first slope. Slopes are against log x on a log scale.

    Examples
    --------
    >>> import bayesroot as br
    >>> f = lambda x, rng: 300 - 200 * x + rng.normal(0, 10)
    >>> round(br.find_root(f, (0, 4), method=br.AdaptiveRobbinsMonro(), seed=0).root, 1)
    1.5
    """

    def __init__(self, slope: Any = None, slope_bounds: Any = None) -> None:
        self.slope, self.slope_bounds = slope, slope_bounds

    def _start(self, task: Task) -> Search:
        require_square(self, task)
        search = _LeastSquares(self, task)
        search.refuse_intervals(NO_SLOPE)
        return search


class _LeastSquares(Approximation):
    """Rounds of kind 1 are the opening points."""

    needs_direction = False

    def __init__(self, method: AdaptiveRobbinsMonro, task: Task) -> None:
        super().__init__(method, task, lambda n: 1 / n)
        dim = task.space.dim
        self._limits = None if method.slope_bounds is None else _read_limits(method.slope_bounds)
        self._first = None if method.slope is None else read_jacobian(method.slope, "slope", dim)
        if self._first is not None and dim == 1:
            if self.direction_known and self._first[0, 0] * self.direction < 0:
                raise ValueError(
                    f"slope={method.slope!r} contradicts increasing={task.increasing}. "
                    "Change its sign."
                )
            self.direction, self.direction_known = np.sign(self._first[0, 0]), True
        self.kind = int(self._first is None)
        self._slope = np.eye(dim) if self._first is None else self._first
        self._count, self._means = 0, np.zeros(2 * dim)  # of x and g, side by side
        self._products = np.zeros((2 * dim, dim))

    def gain_matrix(self) -> Floats:
        return np.linalg.inv(self._slope) / self.n

    def _stencil(self, center: Floats, n: int, key: Key) -> Floats:
        if key.kind == 0:
            return center[None]
        dim = self.space.dim
        if key.opened_after >= 2 * dim:  # the responses so far were all alike
            rng = self.task.rng(Stream.PROPOSAL, key.tag(0) + 2**62)
            return self.space.to_working(self.space.sample(rng, 1))
        if self.task.x0 is not None and key.opened_after == key.copy == 0:
            return self.origin[None]
        axis = np.arange(dim) == key.copy // 2 % dim
        inwards = np.where(self.origin > self.low + self.width / 2, -1, 1)
        return (self.origin - (-1) ** key.copy * inwards * axis * self.width / 4)[None]

    def _step(self, done: Round) -> Floats | None:
        x, g, dim = done.x[0], done.y[0], self.space.dim
        self._count += 1
        offset = np.concatenate([x, g]) - self._means
        self._means = self._means + offset / self._count
        self._products += np.outer(offset, x - self._means[:dim])
        if not is_singular(self._products[:dim]):
            fitted = np.linalg.solve(self._products[:dim], self._products[dim:].T).T
            self._take(np.asarray(fitted, float))
        if self._first is None:
            return None
        self._record(x, g, done.sizes[0])
        if self.kind == 1:
            # Begin at the fitted line's root, which is where iterated least squares would be.
            self.kind, self.n, self.x = 0, self._count, self._means[:dim]
            return np.linalg.solve(self._slope, self._means[dim:])
        return (np.linalg.solve(self._slope, g) + self.x - x) / self.n

    def _take(self, fitted: Floats) -> None:
        """Truncate the fitted Jacobian, and make it the one in use."""
        signed = self.direction_known and self.space.dim == 1
        if self._first is None:
            if self._count < 2 * self.space.dim or is_singular(fitted):
                return
            self._first = self.direction * np.abs(fitted) if signed else fitted
        if signed:
            fitted = self.direction * np.maximum(self.direction * fitted, 1e-200)
        if self._limits is not None:
            self._slope = _clip_singular_values(fitted, *self._limits)
        else:
            first = self._first * self.width
            relative = np.asarray(np.linalg.solve(first, fitted * self.width), float)
            clipped = _clip_singular_values(relative, 1 / _DEFAULT_FACTOR, _DEFAULT_FACTOR)
            self._slope = first @ clipped / self.width


def _read_limits(value: Any) -> tuple[float, float]:
    limits = as_floats(value, "slope_bounds")
    if limits.shape != (2,) or limits[0] > limits[1]:
        raise ValueError(f"slope_bounds must be (low, high), the lower one first; got {value!r}.")
    low, high = as_positive(limits, "slope_bounds", 2)
    return low, high


def _clip_singular_values(matrix: Floats, low: float, high: float) -> Floats:
    if len(matrix) == 1:
        return np.copysign(min(max(abs(matrix[0, 0]), low), high), matrix)
    left, values, right = np.linalg.svd(matrix)
    return left * np.clip(values, low, high) @ right
