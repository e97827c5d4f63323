"""A stationary point from noisy values: the root of a gradient that is itself estimated."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from bayesroot.core._method import Search, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats, as_flag

from .._confidence import REPLICATE
from ._differences import Differencing
from ._search import Round, read_gain


class KieferWolfowitz(BaseEstimator):
    """Kiefer and Wolfowitz's (1952) search for the minimum of E[f(x)], where f gives one number.

    Step n moves against the central differences of half-width c/n^gamma along each axis, with the
    gain a/(n + n0)^alpha, and costs 2d evaluations. `root` is the minimiser. `target` is not used.

    Parameters
    ----------
    a, n0, alpha, averaging, gain
        As in `RobbinsMonro`.
    c : float or array_like
        In units of x, or of log x on a log scale; at least the lattice's step.
    gamma : float
    maximize : bool
        Whether to climb instead.

    Examples
    --------
    >>> import bayesroot as br
    >>> f = lambda x, rng: (x - 1.5) ** 2 + rng.normal(0, 0.05)
    >>> round(br.find_root(f, (0, 4), method=br.KieferWolfowitz(), seed=0).root, 1)
    1.5
    """

    def __init__(
        self,
        a: float = 1.0,
        n0: float = 0,
        alpha: float = 1.0,
        c: Any = 1.0,
        gamma: float = 1 / 3,
        *,
        maximize: bool = False,
        averaging: bool = False,
        gain: Any = None,
    ) -> None:
        self.a, self.n0, self.alpha, self.c, self.gamma = a, n0, alpha, c, gamma
        self.maximize, self.averaging, self.gain = maximize, averaging, gain

    def _start(self, task: Task) -> Search:
        return _Descent(self, task, simultaneous=False)


class SPSA(KieferWolfowitz):
    """Spall's simultaneous perturbation: `KieferWolfowitz` at two evaluations a step for any d.

    All coordinates move at once, by ±c/n^gamma with random signs. The parameters are those of
    `KieferWolfowitz`; the default exponents are Spall's.

    Examples
    --------
    >>> import bayesroot as br
    >>> f = lambda x, rng: ((x - [1, 2]) ** 2).sum() + rng.normal(0, 0.05)
    >>> br.find_root(f, [(0, 5), (0, 5)], method=br.SPSA(), budget=400, seed=0).root.round(1)
    array([1., 2.])
    """

    def __init__(
        self,
        a: float = 0.3,
        n0: float = 10,
        alpha: float = 0.602,
        c: Any = 0.5,
        gamma: float = 0.101,
        *,
        maximize: bool = False,
        averaging: bool = False,
        gain: Any = None,
    ) -> None:
        super().__init__(a, n0, alpha, c, gamma, maximize=maximize, averaging=averaging, gain=gain)

    def _start(self, task: Task) -> Search:
        return _Descent(self, task, simultaneous=True)


class _Descent(Differencing):
    indirect = True
    refusal = (
        f"differences of values give no estimate of the curvature. {REPLICATE} That leaves out "
        "the bias of the differences, which a smaller c reduces."
    )

    def __init__(self, method: KieferWolfowitz, task: Task, simultaneous: bool) -> None:
        name = type(method).__name__
        if task.response.kind == "continuous" and task.target.any():
            raise ValueError(
                f"{name} seeks a stationary point, so a target has no meaning. Leave it out, "
                "or use RobbinsMonro to reach a target."
            )
        if task.increasing is not None:
            raise ValueError(
                f"{name} does not use `increasing`. Pass {name}(maximize=...) instead."
            )
        gain = read_gain(method.a, method.n0, method.alpha, method.gain)
        super().__init__(method, task, gain, simultaneous)
        self.direction = -1.0 if as_flag(method.maximize, "maximize") else 1.0
        self.averaging = as_flag(method.averaging, "averaging")
        self.offset, self.least_variance = 0.0, np.zeros(task.space.dim)
        self.refuse_intervals(self.refusal)

    def _catch_up(self, data: Observations) -> None:
        # The number of outputs is known only once f has answered.
        if len(data) and data.y.shape[1] != 1:
            raise ValueError(
                f"{type(self.method).__name__} needs f to give one number, but it gave "
                f"{data.y.shape[1]}. For the root of a gradient or a system, use RobbinsMonro."
            )
        super()._catch_up(data)

    def _loss(self, y: Floats) -> float:
        return self.direction * y[0]

    def _step(self, done: Round) -> Floats | None:
        if (derivative := self._derivative(done)) is None:
            return None
        self._record(self.x, derivative[0], 1.0)
        return self.direction * self.gain(self.n) * derivative[0]
