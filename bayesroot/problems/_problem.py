"""A test problem with a known root."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize

from bayesroot.core._validation import Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """A noisy function whose mean, and so whose root, is known.

    Parameters
    ----------
    name : str
    mean : callable
        E[f(x)].
    draw : callable
        ``draw(x, rng, size)`` gives `size` replicates of f(x), as rows.
    variance : callable
        The variance of one replicate at x; a covariance matrix for a system.
    bounds, target, response
        As in `Study`.
    options : mapping
        Further arguments of `Study` that belong to the problem, such as `constraints`.
    guess : array_like, optional
        Where the search for a system's exact `root` starts; by default, the middle of the bounds.

    Examples
    --------
    >>> import bayesroot as br
    >>> problem = br.problems.get("square")
    >>> result = br.find_root(problem.simulate, **problem.settings, seed=0)
    >>> round(result.root, 2), round(problem.root, 2)
    (1.41, 1.41)
    """

    name: str
    mean: Callable[[Any], Any] = field(repr=False)
    draw: Callable[[Any, np.random.Generator, int], Any] = field(repr=False)
    variance: Callable[[Any], Any] = field(repr=False)
    bounds: Any
    target: Any = 0.0
    response: Any = "continuous"
    options: Mapping[str, Any] = field(default_factory=dict, repr=False)
    guess: Any = field(default=None, repr=False)

    def simulate(self, x: Any, rng: np.random.Generator) -> Any:
        """One evaluation at x."""
        return self.draw(x, rng, 1)[0]

    def simulate_many(self, x: Any, rng: np.random.Generator, size: int) -> Any:
        """`size` evaluations at x, as rows."""
        return self.draw(x, rng, size)

    @property
    def settings(self) -> dict[str, Any]:
        """All that a method may know, as keyword arguments for `find_root` or `Study`."""
        known = {"bounds": self.bounds, "target": self.target, "response": self.response}
        return known | dict(self.options)

    @cached_property
    def root(self) -> Any:
        """The exact root: a float, or an array for a system."""
        low, high = np.transpose(self.bounds).astype(float)

        def residual(x: Any) -> Any:
            return self.mean(x) - np.asarray(self.target)

        if np.ndim(low) == 0:
            return optimize.brentq(residual, low, high, xtol=1e-14 * (high - low), maxiter=500)
        exact = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}
        start = (low + high) / 2 if self.guess is None else np.asarray(self.guess, dtype=float)
        scale = np.linalg.norm(optimize.approx_fprime(start, residual) * (high - low), axis=1)
        solution = optimize.least_squares(
            lambda x: residual(x) / np.where(scale > 0, scale, 1),
            start,
            bounds=(low, high),
            **exact,
        )
        if np.abs(solution.fun).max() > 1e-8 * np.abs(solution.jac * (high - low)).max():
            raise ValueError(f"No root of {self.name!r} was found. Check its mean and its bounds.")
        return solution.x

    def limit(self, n: int) -> Any:
        """The variance of an oracle that knows the slope and spends n evaluations at the root.

        That is σ²/(n·f′²), or the matrix J⁻¹ΣJ⁻ᵀ/n for a system.
        """
        inverse = np.linalg.inv(self._jacobian)
        covariance = inverse @ np.atleast_2d(self.variance(self.root)) @ inverse.T / n
        return covariance if np.ndim(self.root) else float(covariance[0, 0])

    @cached_property
    def _jacobian(self) -> Floats:
        steps = 1e-6 * np.ptp(np.atleast_2d(self.bounds), axis=1)
        shifts = np.diag(steps) if np.ndim(self.root) else steps
        rises = [self.mean(self.root + shift) - self.mean(self.root - shift) for shift in shifts]
        return np.atleast_2d(np.transpose(rises)) / (2 * steps)
