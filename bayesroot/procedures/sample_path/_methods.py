"""Sample-average and retrospective approximation (Pasupathy and Kim 2011, §5.2)."""

import itertools
import math
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from bayesroot.core._method import Search, Task
from bayesroot.core._validation import (
    Floats,
    as_choice,
    as_count,
    as_floats,
    as_positive,
    as_probability,
    as_vector,
)

from .._base import require_budget
from ._search import LARGEST_SIZE, Schedule, StagedSearch

# By default a problem is solved to this share of the standard error of its own sample.
_SHARE_OF_ERROR = 0.05


class SampleAverageApproximation(BaseEstimator):
    """Fix one sample of random numbers, and solve the deterministic problem that it leaves.

    f must be ``f(x, rng, size)`` and draw from `rng` alone. The run ends when the problem is
    solved. With `xtol` or `ftol`, or in a `Study`, it goes on with samples of twice the size.

    Parameters
    ----------
    size : int
        Replicates at each point; see `for_accuracy`. It takes some 10 points per unknown.
    tolerance : float or array_like, optional
        The problem is solved once the sample mean is this close to the target. By default, a
        twentieth of its standard error.
    stopping : {"box", "norm"}
        How `ftol` is tested: the residual ± a multiple of its standard error must lie within it
        (Pasupathy and Kim 2011, eq. 12), or its norm must, with probability `level` (§5.1.3).

    Examples
    --------
    >>> import bayesroot as br
    >>> f = lambda x, rng, size: x**2 - 2 + rng.normal(0, 0.5, size)
    >>> method = br.SampleAverageApproximation(size=1000)
    >>> round(br.find_root(f, (0, 4), method=method, budget=20_000, seed=0).root, 1)
    1.4
    """

    def __init__(self, size: int = 100, tolerance: Any = None, *, stopping: str = "box") -> None:
        self.size, self.tolerance, self.stopping = size, tolerance, stopping

    @classmethod
    def for_accuracy(
        cls,
        epsilon: Any,
        noise_sd: Any,
        points: int,
        *,
        delta: Any = None,
        alpha: float = 0.05,
        correlation: Any = None,
    ) -> "SampleAverageApproximation":
        """The method with the sample size of Theorem 5.10 in Pasupathy and Kim (2011).

        On a set of `points` candidates, whatever solves the sample to within `delta` then solves
        the true problem to within `epsilon`, except with probability `alpha`:

            size ≥ 2·max(sd)²·(1 + Σᵢ≠ⱼ ρᵢⱼ) / ‖epsilon − delta‖² · log(points / alpha)

        Parameters
        ----------
        epsilon, delta : float or array_like
            One number, or one per output. By default `delta` is half of `epsilon`.
        noise_sd : float or array_like
            Bounds on the noise's (sub-Gaussian) sd: 0.5 serves any 0/1 response.
        points : int
            The size of the lattice, or of a grid as fine as matters to you.
        alpha : float
        correlation : array_like, optional
            ρ, of the outputs' noise; by default none.

        Examples
        --------
        >>> import bayesroot as br
        >>> br.SampleAverageApproximation.for_accuracy(0.1, noise_sd=0.5, points=100).size
        1521
        """
        outputs = max(np.size(epsilon), np.size(noise_sd), 1)
        outer = as_positive(epsilon, "epsilon", np.size(epsilon))
        inner = outer / 2 if delta is None else as_positive(delta, "delta", len(outer))
        if (inner >= outer).any():
            raise ValueError(f"delta must be below epsilon, got {delta!r} and {epsilon!r}.")
        sd = as_positive(noise_sd, "noise_sd", outputs).max()
        dependence = 1.0 if correlation is None else 1 + _off_diagonal_sum(correlation)
        chances = math.log(as_count(points, "points") / as_probability(alpha, "alpha"))
        size = math.ceil(2 * sd**2 * dependence / ((outer - inner) ** 2).sum() * chances)
        return cls(max(size, 2), inner.squeeze().tolist())

    def _start(self, task: Task) -> Search:
        size = max(_read_size(self.size, 2), task.min_size)
        stated = None
        if self.tolerance is not None:
            stated = as_positive(self.tolerance, "tolerance", len(task.target))

        def tolerance(m: int, errors: Floats) -> Floats:
            return _SHARE_OF_ERROR * errors if stated is None else stated * math.sqrt(size / m)

        sizes = (size * 2**k for k in itertools.count())
        rule = as_choice(self.stopping, "stopping", "box", "norm")
        search = StagedSearch(self, task, Schedule(sizes, tolerance, False, rule, single=True))
        require_budget(self, task, (2 + 2 * task.space.dim) * size)
        return search


class RetrospectiveApproximation(BaseEstimator):
    """Solve sample-path problems of growing size, each from the estimate so far.

    This is Figure 2 of Pasupathy and Kim (2011), with its defaults. f must be ``f(x, rng, size)``
    and draw from `rng` alone.

    Parameters
    ----------
    size, growth : int, float
        The first sample size m, and the factor in m ← ceil(growth·m).
    tolerance : float or array_like
        A problem is solved once the norm of its residual is at most tolerance/√m. It is in the
        units of y, and is best well below the noise's sd.
    weights : {"size", "last"}
        The estimate is the mean of the solutions weighted by their sizes, or the last one.
    stopping : {"box", "norm"}
        As in `SampleAverageApproximation`; "box" is eq. 13.

    Examples
    --------
    >>> import bayesroot as br
    >>> f = lambda x, rng, size: x**2 - 2 + rng.normal(0, 2, size)
    >>> method = br.RetrospectiveApproximation()
    >>> result = br.find_root(f, (0, 4), method=method, ftol=0.05, seed=0)
    >>> result.status, round(result.root, 1)
    ('converged', 1.4)
    """

    def __init__(
        self,
        size: int = 1,
        growth: float = 1.1,
        tolerance: Any = 1.0,
        *,
        weights: str = "size",
        stopping: str = "box",
    ) -> None:
        self.size, self.growth, self.tolerance = size, growth, tolerance
        self.weights, self.stopping = weights, stopping

    def _start(self, task: Task) -> Search:
        growth = float(as_vector(self.growth, "growth", 1)[0])
        if growth <= 1:
            raise ValueError(f"growth must be above 1, got {growth:g}. The usual value is 1.1.")
        first = as_positive(self.tolerance, "tolerance", len(task.target))
        sizes = itertools.accumulate(
            itertools.repeat(growth),
            lambda m, factor: max(math.ceil(m * factor - 1e-9), m + 1),
            initial=max(_read_size(self.size, 1), task.min_size),
        )
        averaged = as_choice(self.weights, "weights", "size", "last") == "size"
        rule = as_choice(self.stopping, "stopping", "box", "norm")
        return StagedSearch(
            self, task, Schedule(sizes, lambda m, _: first / m**0.5, averaged, rule)
        )


def _read_size(value: Any, minimum: int) -> int:
    size = as_count(value, "size", minimum)
    if size > LARGEST_SIZE:
        raise ValueError(
            f"size={size:,} is more than the {LARGEST_SIZE:,} replicates that one call of f may "
            "return. Ask for less accuracy, or use RetrospectiveApproximation with ftol."
        )
    return size


def _off_diagonal_sum(correlation: Any) -> float:
    matrix = np.atleast_2d(as_floats(correlation, "correlation"))
    square = matrix.ndim == 2 and matrix.shape == matrix.T.shape
    if not (square and (np.diag(matrix) == 1).all() and (np.abs(matrix) <= 1).all()):
        raise ValueError(
            f"correlation must be a square matrix with 1 on its diagonal; got {correlation!r}."
        )
    if (total := float(matrix.sum() - len(matrix))) <= -1:
        raise ValueError(
            "correlation is so negative that Theorem 5.10 gives no size. Pass its absolute values."
        )
    return total
