"""First-order stochastic approximation: Robbins and Monro (1951), and its form for binary data."""

import math
from typing import Any

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator

from bayesroot.core._method import Search, Task
from bayesroot.core._responses import Binary
from bayesroot.core._validation import Floats, as_flag, as_floats, as_positive

from .._base import is_singular, require_scalar, require_square
from .._confidence import NO_SLOPE, REPLICATE
from ._search import Approximation, Round, read_gain


class RobbinsMonro(BaseEstimator):
    """Projected Robbins-Monro, with optional Polyak-Ruppert averaging, in any dimension.

    Step n = 1, 2, ... is x ← Π(x − a/(n + n0)^alpha · (y − target)), from `x0` or the middle of
    the bounds. The defaults are the first-order values in Figure 1 of Pasupathy and Kim (2011).

    The sign is reversed for ``increasing=False``. If the direction of one unknown is not given, the
    run starts as for an increasing function, and starts again the other way once the data oppose.

    Parameters
    ----------
    a, n0, alpha : float
        The gain, in units of x (of log x on a log scale) per unit of y. With ``alpha=1``, `a` is
        best at 1/slope and must exceed half of that.
    averaging : bool
        Whether the estimate is the mean of the iterates, not the last one. Use ``alpha < 1``.
    gain : callable or array_like, optional
        Any other gains: a function of n, or a sequence whose last value is kept once it runs out.
    jacobian : float or array_like, optional
        The slope or Jacobian at the root (against log x on a log scale), for the interval only.
        Without it, there is an interval only if alpha < 1 and the points determine the slope.
    size, size_growth : int, float
        Step n averages ``ceil(size * n**size_growth)`` replicates, asked of f through `size`.

    Examples
    --------
    >>> import bayesroot as br
    >>> method = br.RobbinsMonro(a=0.5, n0=0, alpha=1)
    >>> f = lambda x, rng: 2 * x - 3 + rng.normal(0, 0.1)
    >>> round(br.find_root(f, (0, 4), method=method, seed=0).root, 1)
    1.5
    """

    def __init__(
        self,
        a: float = 0.3,
        n0: float = 10,
        alpha: float = 0.6,
        averaging: bool = False,
        *,
        gain: Any = None,
        jacobian: Any = None,
        size: int = 1,
        size_growth: float = 0.0,
    ) -> None:
        self.a, self.n0, self.alpha, self.averaging = a, n0, alpha, averaging
        self.gain, self.jacobian = gain, jacobian
        self.size, self.size_growth = size, size_growth

    def _start(self, task: Task) -> Search:
        require_square(self, task)
        search = _FirstOrder(self, task, read_gain(self.a, self.n0, self.alpha, self.gain))
        search.averaging = as_flag(self.averaging, "averaging")
        if self.jacobian is not None:
            search.known_jacobian = read_jacobian(self.jacobian, "jacobian", task.space.dim)
        if self.gain is None and self.alpha == 1:
            if search.averaging:
                search.refuse_intervals(f"averaging is efficient only for alpha < 1. {REPLICATE}")
            elif self.jacobian is None:
                search.refuse_intervals(f"{NO_SLOPE} If you know the slope, pass it as jacobian=.")
        return search


def read_jacobian(value: Any, name: str, dim: int) -> Floats:
    """A (d, d) matrix, from itself, its diagonal or one number."""
    matrix = as_floats(value, name)
    if matrix.ndim < 2 and matrix.size in (1, dim):
        matrix = matrix * np.eye(dim)
    if matrix.shape != (dim, dim) or is_singular(matrix):
        raise ValueError(
            f"{name} must be a finite number other than 0, or an invertible {dim} by {dim} "
            f"matrix; got {value!r}."
        )
    return matrix


class _FirstOrder(Approximation):
    def _step(self, done: Round) -> Floats:
        self._record(done.x[0], done.y[0], done.sizes[0])
        return self.direction * self.gain(self.n) * done.y[0]


class BinaryRobbinsMonro(BaseEstimator):
    """Joseph's (2004) efficient Robbins-Monro procedure for a quantile from 0/1 responses.

    The root has a normal prior about `x0`, and the curve is taken for a probit. Each step is the
    best linear update x ← x − aₙ(y − bₙ), where bₙ tends to the target as the prior narrows.

    Parameters
    ----------
    sigma : float, optional
        The probit curve's scale; by default an eighth of the width of the bounds.
    tau : float, optional
        The root's prior sd; by default the bounds are its 95% interval. Both are in units of x,
        or of log x on a log scale.

    Examples
    --------
    The second and third points of the trace in Wu and Tian (2014):

    >>> import bayesroot as br
    >>> method = br.BinaryRobbinsMonro(sigma=4, tau=2.5)
    >>> study = br.Study((0, 40), target=0.99, response="binary", method=method, x0=19.3054)
    >>> study.tell(study.ask(), 1)
    >>> study.tell(second := study.ask(), 1)
    >>> round(second.x, 3), round(study.ask().x, 3)
    (19.228, 19.155)
    """

    def __init__(self, sigma: float | None = None, tau: float | None = None) -> None:
        self.sigma, self.tau = sigma, tau

    def _start(self, task: Task) -> Search:
        require_scalar(self, task)
        if not isinstance(task.response, Binary):
            raise ValueError(
                "BinaryRobbinsMonro is for 0/1 responses. Pass response='binary', "
                "or use RobbinsMonro."
            )
        search = _Joseph(self, task, task.response)
        search.refuse_intervals(NO_SLOPE)
        return search


class _Joseph(Approximation):
    def __init__(self, method: BinaryRobbinsMonro, task: Task, response: Binary) -> None:
        width = task.space.working_width[0]
        self._sigma = as_positive(width / 8 if method.sigma is None else method.sigma, "sigma")[0]
        tau = as_positive(width / 3.92 if method.tau is None else method.tau, "tau")[0]
        self._floor, self._span = response.guess, 1 - response.guess - response.lapse
        self._z = special.ndtri((task.target[0] - self._floor) / self._span)
        self._variance = tau**2
        self._coefficients: list[tuple[float, float]] = []
        super().__init__(method, task, lambda n: self._coefficient(n)[0])

    def _coefficient(self, n: int) -> tuple[float, float]:
        """aₙ and bₙ, which do not depend on the responses."""
        while len(self._coefficients) < n:
            spread = math.sqrt(self._sigma**2 + self._variance)
            z = self._z * self._sigma / spread
            b = self._floor + self._span * special.ndtr(z)
            density = self._span * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
            a = self._variance * density / (spread * b * (1 - b))
            self._variance -= b * (1 - b) * a * a
            self._coefficients.append((a, b))
        return self._coefficients[n - 1]

    def _step(self, done: Round) -> Floats:
        self._record(done.x[0], done.y[0], done.sizes[0])
        a, b = self._coefficient(self.n)
        return self.direction * a * (done.y[0] + self.offset - b)
