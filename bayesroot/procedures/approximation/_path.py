"""What the recent steps of a stochastic approximation say about the function near the iterate.

Shapes: k steps, d unknowns. Points are in working coordinates; g is the response less its target.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from bayesroot.core._validation import Floats

from .._base import FALSE_ALARM, is_singular, weighted_mean


class Line(NamedTuple):
    """g ≈ mean + jacobian·(x − center), fitted by weighted least squares."""

    center: Floats  # (d,)
    mean: Floats  # (d,)
    weight: float  # replicates behind `mean`
    jacobian: Floats  # (d, d)
    noise: Floats  # (d, d) covariance of one replicate
    dof: int  # of `noise`
    leverage: Floats  # (d, d) Var(jacobian·u) = (uᵀ·leverage·u)·slope_noise
    slope_noise: Floats  # (d, d)

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean of g at x, and that estimate's covariance."""
        offset = x - self.center
        spread = self.noise / self.weight + offset @ self.leverage @ offset * self.slope_noise
        return self.mean + self.jacobian @ offset, spread

    def slope_error(self) -> float:
        """The Jacobian's relative standard error: 1/t for one unknown."""
        if is_singular(self.jacobian):
            return np.inf
        inverse = np.linalg.inv(self.jacobian)
        return float(np.sqrt(abs(np.trace(inverse @ self.slope_noise @ inverse.T @ self.leverage))))

    def slope_sign(self, alarm: float = FALSE_ALARM) -> int:
        """For one unknown: ±1 where the slope's sign is significant, else 0."""
        certain = self.slope_error() * -special.stdtrit(self.dof, alarm) < 1
        return int(np.sign(self.jacobian[0, 0])) if certain else 0


@dataclass
class Path:
    """A row per step since the recursion last started."""

    x: list[Floats] = field(default_factory=list)
    g: list[Floats] = field(default_factory=list)
    weight: list[float] = field(default_factory=list)  # replicates behind g
    blocked: list[bool] = field(default_factory=list)  # whether the step had to be projected
    differences: list[Floats] = field(default_factory=list)  # (2, pairs, d) of x and g, if taken

    def __len__(self) -> int:
        return len(self.x)

    def recent(self, share: float) -> tuple[Floats, Floats, Floats]:
        """x, g and weight over the last `share` of the steps."""
        first = int(len(self) * (1 - share))
        return np.array(self.x[first:]), np.array(self.g[first:]), np.array(self.weight[first:])

    def line(self, share: float, jacobian: Floats | None = None) -> Line | None:
        """The fit to the last `share` of the steps; None if they are too few."""
        x, g, weight = self.recent(share)
        k, d = x.shape
        if k < d + 3:
            return None
        center, mean = weighted_mean(x, weight), weighted_mean(g, weight)
        run, rise = np.sqrt(weight)[:, None] * np.array([x - center, g - mean])
        if jacobian is not None:
            leverage = slope_noise = np.zeros((d, d))
        elif self.differences:
            pairs = np.concatenate(self.differences[-k:], axis=1)
            jacobian, leverage, slope_noise = _regress(pairs[0], pairs[1], pairs.shape[1] - d)
        else:
            jacobian, leverage, slope_noise = _regress(run, rise, k - d - 1)
            return Line(
                center, mean, weight.sum(), jacobian, slope_noise, k - d - 1, leverage, slope_noise
            )
        errors = rise - run @ jacobian.T
        noise = errors.T @ errors / (k - 1)
        return Line(center, mean, weight.sum(), jacobian, noise, k - 1, leverage, slope_noise)


def _regress(run: Floats, rise: Floats, dof: int) -> tuple[Floats, Floats, Floats]:
    """Least squares through the origin: the Jacobian, (runᵀrun)⁻¹ and the errors' covariance."""
    gram = run.T @ run
    leverage = np.asarray(0 * gram if is_singular(gram) else np.linalg.inv(gram), float)
    jacobian = rise.T @ run @ leverage
    errors = rise - run @ jacobian.T
    return jacobian, leverage, errors.T @ errors / dof


def is_off_target(
    g: Floats, weight: Floats, least_variance: Floats, alarm: float = FALSE_ALARM
) -> bool:
    """Whether some output's mean differs from 0 significantly, by Student's test."""
    if len(g) < 2:
        return False
    mean = weighted_mean(g, weight)
    variance = np.maximum(weight @ (g - mean) ** 2 / (len(g) - 1), least_variance)
    limit = -special.stdtrit(len(g) - 1, alarm / len(mean)) * np.sqrt(variance / weight.sum())
    return bool((np.abs(mean) > limit).any())


def iterate_covariance(
    gain: Floats, decay: float, jacobian: Floats, noise: Floats
) -> Floats | None:
    """The asymptotic covariance V of an iterate; None where the central limit theorem fails.

    V solves A·V + V·Aᵀ = gain·noise·gainᵀ with A = gain·jacobian − decay·I/2, where `decay` is the
    relative fall of gain·noise per step. For the gain a/n this is Theorem 1 of Hsieh and Glynn
    (2002), and in one dimension Theorem 5.4 of Pasupathy and Kim (2011).
    """
    drift = gain @ jacobian - decay / 2 * np.eye(len(gain))
    if np.linalg.eigvals(drift).real.min() <= 0:
        return None
    solution = linalg.solve_continuous_lyapunov(drift, gain @ noise @ gain.T)
    return (solution + solution.T) / 2
