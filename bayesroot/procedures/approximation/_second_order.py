"""Stochastic approximation with a Jacobian from finite differences (Pasupathy and Kim 2011).

x ← Π(x − aₙ·U⁻¹·G), eq. 10. U is the mean of the rounds' estimates, or I while that is singular.
"""

from collections import deque
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from bayesroot.core._method import Search, Task
from bayesroot.core._validation import Floats, as_choice, as_flag

from .._base import is_singular, require_square
from ._differences import Differencing
from ._search import Round, read_gain


class SecondOrderSA(BaseEstimator):
    """Newton-like stochastic approximation, which needs neither the slope nor the direction.

    Step n is x ← Π(x − a/(n + n0)·U⁻¹·G), where U averages central differences of half-width
    c/n^gamma. The defaults are the second-order values in Figure 1 of Pasupathy and Kim (2011).

    Parameters
    ----------
    a, n0, gain, size
        As in `RobbinsMonro`, but the gain has no units.
    c : float or array_like
        In units of x, or of log x on a log scale; at least the lattice's step.
    gamma : float
    differences : {"venter", "simultaneous"}
        A pair of points along each axis (Venter 1967), or one pair along random signs (Spall 2000).
    center : bool, optional
        Whether G is a further evaluation at the iterate, as in Spall's scheme, or the mean over
        the pairs, as in Venter's. By default, each scheme's own. Curvature biases that mean, so
        only ``center=True`` gives an interval.

    Examples
    --------
    >>> import bayesroot as br
    >>> swirl = br.problems.get("swirl")  # a rotation, on which RobbinsMonro fails
    >>> method = br.SecondOrderSA(center=True)
    >>> result = br.find_root(swirl.simulate, swirl.bounds, method=method, budget=2000, seed=0)
    >>> result.root.round(1)
    array([0.6, 1. ])
    """

    def __init__(
        self,
        a: float = 1.5,
        n0: float = 1,
        c: Any = 0.5,
        gamma: float = 0.25,
        *,
        differences: str = "venter",
        center: bool | None = None,
        gain: Any = None,
        size: int = 1,
    ) -> None:
        self.a, self.n0, self.c, self.gamma = a, n0, c, gamma
        self.differences, self.center, self.gain, self.size = differences, center, gain, size

    def _start(self, task: Task) -> Search:
        search = _Newton(self, task)
        centered = search.simultaneous if self.center is None else as_flag(self.center, "center")
        if not centered:
            search.indirect = search.biased = True
            search.refuse_intervals(
                "curvature biases the mean over Venter's pairs by as much as the noise, which "
                "replication would not reveal. Use SecondOrderSA(center=True)."
            )
        return search


class MidpointSA(BaseEstimator):
    """The midpoint iteration of Pasupathy and Kim (2011), §6.2, eq. 19 and 20.

    Half a Newton step leads to y = x − aₙ/2·U(x)⁻¹·G(x), and the Jacobian there makes the whole
    one: x ← Π(x − bₙ·U(y)⁻¹·G(x)). The survey leaves the settings open; the defaults are those of
    `SecondOrderSA`.

    Parameters
    ----------
    a, n0, c, gamma, differences, gain, size
        As in `SecondOrderSA`; they set bₙ.
    midpoint_gain : callable or array_like, optional
        aₙ, given as `gain` is; by default bₙ.
    pool : bool
        Whether each of the two Jacobians is the mean over all steps so far, or the latest alone.
        The latest converges cubically without noise, and is too rough with much of it.

    Examples
    --------
    >>> import bayesroot as br
    >>> f = lambda x, rng: x**2 - 2 + rng.normal(0, 0.05)
    >>> round(br.find_root(f, (0, 4), method=br.MidpointSA(), budget=300, seed=0).root, 1)
    1.4
    """

    def __init__(
        self,
        a: float = 1.5,
        n0: float = 1,
        c: Any = 0.5,
        gamma: float = 0.25,
        *,
        differences: str = "venter",
        gain: Any = None,
        midpoint_gain: Any = None,
        pool: bool = True,
        size: int = 1,
    ) -> None:
        self.a, self.n0, self.c, self.gamma = a, n0, c, gamma
        self.differences, self.gain, self.midpoint_gain = differences, gain, midpoint_gain
        self.pool, self.size = pool, size

    def _start(self, task: Task) -> Search:
        return _Midpoint(self, task)


class _Jacobian:
    """The running mean W of the estimates, and U of eq. 11."""

    def __init__(self, task: Task, averaged: bool = True) -> None:
        self._averaged, self._count = averaged, 0
        self._sign = -1.0 if task.increasing is False else 1.0
        self._signed = task.increasing is not None and task.space.dim == 1
        self._mean = np.zeros((task.space.dim,) * 2)
        self.matrix = self._fallback = self._sign * np.eye(task.space.dim)

    def add(self, estimate: Floats | None) -> None:
        if estimate is None:
            return
        self._count = self._count + 1 if self._averaged else 1
        self._mean = self._mean + (estimate - self._mean) / self._count
        if is_singular(self._mean):
            self.matrix = self._fallback
        else:
            self.matrix = self._sign * np.abs(self._mean) if self._signed else self._mean

    def carry(self, g: Floats, offset: Floats) -> Floats:
        """g at a point `offset` away from where it was seen."""
        return g + self._mean @ offset


class _Newton(Differencing):
    def __init__(self, method: SecondOrderSA | MidpointSA, task: Task) -> None:
        require_square(method, task)
        scheme = as_choice(method.differences, "differences", "venter", "simultaneous")
        gain = read_gain(method.a, method.n0, 1, method.gain)
        super().__init__(method, task, gain, scheme == "simultaneous")
        self._jacobian = _Jacobian(task)

    def _has_center(self, kind: int) -> bool:
        return not self.indirect

    def gain_matrix(self) -> Floats:
        return self.gain(self.n) * np.linalg.inv(self._jacobian.matrix)

    def _step(self, done: Round) -> Floats | None:
        self._jacobian.add(self._derivative(done))
        return self._newton_step(done)

    def _newton_step(self, done: Round) -> Floats:
        used = slice(None) if self.indirect else slice(1)
        x, g = done.x[used].mean(axis=0), done.y[used].mean(axis=0)
        # A round may be off the iterate: in a batch, on a lattice, or beside a bound.
        here = self._jacobian.carry(g, self.x - x)
        if self.indirect:
            x, g = self.x, here
        self._record(x, g, done.sizes[used].sum())
        self.path.differences.append(np.array(self._differences(done)))
        return self.gain_matrix() @ here


class _Midpoint(_Newton):
    """Rounds of kind 0 are about the iterate, and those of kind 1 about the midpoint."""

    def __init__(self, method: MidpointSA, task: Task) -> None:
        super().__init__(method, task)
        averaged = as_flag(method.pool, "pool")
        self._jacobian, self._at_iterate = _Jacobian(task, averaged), _Jacobian(task, averaged)
        self._half_gain = self.gain
        if method.midpoint_gain is not None:
            self._half_gain = read_gain(None, None, None, method.midpoint_gain, "midpoint_gain")
        if not averaged:
            self.biased = True
            self.refuse_intervals("a step divides by one noisy difference. Use pool=True.")
        self._waiting: deque[Round] = deque()

    def _has_center(self, kind: int) -> bool:
        return kind == 0

    def _center(self) -> Floats:
        if not self._waiting:
            return self.x
        first = self._waiting[0]
        g = self._at_iterate.carry(first.y[0], self.x - first.x[0])
        step = self._half_gain(self.n) / 2 * np.linalg.solve(self._at_iterate.matrix, g)
        return self.project(self.x - step)

    def _step(self, done: Round) -> Floats | None:
        step = None
        if done.kind == 0:
            self._at_iterate.add(self._derivative(done))
            self._waiting.append(done)
        else:
            self._jacobian.add(self._derivative(done))
            if self._waiting:
                step = self._newton_step(self._waiting.popleft())
        self.kind = 1 if self._waiting else 0
        return step
