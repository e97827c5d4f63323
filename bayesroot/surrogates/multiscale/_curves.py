"""The default model as a mixture of regression curves, and the roots of curves drawn from it.

Shapes: S draws, H sets of p features, n rows, d unknowns, m outputs. Points u are unit coordinates.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Continuous
from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import Floats, Ints
from bayesroot.posterior._family import Variables, in_pieces
from bayesroot.roots._crossings import nearest_crossing
from bayesroot.roots._families import ResponseFamily
from bayesroot.roots._solving import feasible_or_nan, linearise, newton_step, tangent

# From the center to the points at which a curve's sign is read, as shares of the model's reach.
_DISTANCES = np.append(np.geomspace(1e-10, 0.02, 110), np.linspace(0.025, 1, 130))
# Without bounds, a curve is followed this many times the range of the data beyond it.
_BEYOND = np.geomspace(1e-3, 3, 80)
_ITERATIONS, _LONGEST_STEP = 30, 0.2
# A draw is solved once its next step changes η by less than this many posterior sds.
_TOLERANCE = 0.02


@dataclass(frozen=True, eq=False)
class Curves:
    """One output as a mixture of K Bayesian regressions, fitted to k pooled sites.

    Member j has η = design[group[j]] @ w, with independent w_i ~ N(0, prior_sd[j, i]²). Unless
    the mixture has a `dispersion`, y has the variance noise_sd²/weight, and `prior_sd` is in units
    of noise_sd.
    """

    design: Floats  # (H, k, p)
    y: Floats  # (k,) on the scale of η or, with a dispersion, the mean in the family's units
    weight: Floats  # (k,); without a dispersion also (K, k)
    group: Ints  # (K,)
    prior_sd: Floats  # (K, p); inf is flat, and must then be so in every member
    log_prior: Floats  # (K,) up to a constant
    labels: Mapping[str, Floats]  # the members' hyperparameters (K,) in user units, to report
    family: ResponseFamily
    pure_error: tuple[float, float] = (0.0, 0.0)  # a further sum of squares, and its dof


class Level(NamedTuple):
    """Student's distribution for η at the center, from the noise near there."""

    mean: Floats  # (m,)
    covariance: Floats  # (m, m)
    dof: float


class Dispersion(NamedTuple):
    """The factor on a family's variance function, by which the weights have been divided."""

    value: float
    dof: float  # infinite if it is known


def sd_at_root(family: ResponseFamily) -> float:
    """Of one value at a dispersion of 1, in the user's units; 1 for a family without a link."""
    if isinstance(family.response, Continuous):
        return 1.0
    return family.unit * float(np.sqrt(family.response.variance(np.array(family.target))))


@dataclass(frozen=True, eq=False)
class CurveMixture:
    """Outputs on common features. A draw's root is the zero of its curves nearest to `center`."""

    outputs: Sequence[Curves]
    features: Callable[[Floats], Floats]  # unit points (q, d) -> (H, q, p)
    space: SearchSpace  # what the unit coordinates refer to
    center: Floats  # (d,) unit coordinates
    reach: float  # how far from the center the model holds
    # (n, m) each row's noise in units of noise_sd, where it has no `se`. With a link, the variance
    # function comes on top.
    row_sd: Floats
    to_gap: Callable[[Floats], Floats]  # from η (..., m) to E f − target, in the user's units
    noise_sd: Floats | None = None  # (m,), if it is known
    # For one output whose likelihood is its family's, and not the normal one.
    dispersion: Dispersion | None = None
    # For a system: takes the place of what the regressions, each alone, say of the center.
    level: Level | None = None
    # For one unknown: takes the error in η at the center, in sds, from a symmetric to a skewed one.
    skew: Callable[[Floats], Floats] | None = None
    # The mean and the sd (q, m) of η at unit points beyond `reach`.
    beyond: Callable[[Floats], tuple[Floats, Floats]] | None = None


class FittedCurve(Protocol):
    """What a search has fitted, for one unknown or for a system."""

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean response and its sd, (n, m), at points (n, d), in the user's units."""
        ...

    def mixture(self, data: Observations) -> CurveMixture:
        """The same model in the form that the sampler takes."""
        ...


# Makes the estimator that users see as `Result.surrogate`.
AsSurrogate: TypeAlias = Callable[[FittedCurve], Any]


@dataclass(frozen=True, eq=False)
class DrawnCurves:
    spec: CurveMixture
    task: Task
    group: np.ndarray  # (S, m) which features each curve uses
    weights: Floats  # (S, m, p)

    def at(self, u: Floats) -> Floats:
        """η (S, q, m) of every draw at the same points (q, d)."""
        eta = np.empty((*self.group.shape, len(u)))
        for index, features in enumerate(self.spec.features(u)):
            eta[self.group == index] = self.weights[self.group == index] @ features.T
        return eta.swapaxes(1, 2)

    def roots(self) -> Variables:
        if self.group.shape[1] == self.task.space.dim == 1:
            return self._crossings()
        return {"root": self._allowed(self._solutions())}

    def _allowed(self, u: Floats) -> Floats:
        """Roots (S, d) in the user's units, and NaN where bounds or constraints exclude them."""
        space = self.spec.space
        if self.task.bounded or space.constraints:
            return feasible_or_nan(space, u)
        return space.from_unit(u)

    def _crossings(self) -> Variables:
        space, (center,), offsets = self.spec.space, self.spec.center, self.spec.reach * _DISTANCES
        grid = np.unique(np.clip(center + np.append(-offsets, offsets), 0, 1))
        if not self.task.bounded:
            grid = np.unique(np.concatenate([-_BEYOND, grid, 1 + _BEYOND, [0, 1]]))
        eta = self.at(grid[:, None])[..., 0]
        root, slope, _ = nearest_crossing(grid, eta, center, self.task.increasing)
        return {"root": self._allowed(root[:, None]), "slope": slope / space.working_width}

    def _solutions(self) -> Floats:
        """Newton's method from the center, with Broyden's updates in place of costly slopes."""
        center, free = self.spec.center, tangent(self.spec.space, self.spec.center)
        eta = self.at(center[None])[:, 0]
        sd = eta.std(axis=0) if len(eta) > 1 else np.abs(eta[0])
        sd, width = sd + 1e-300, 0.01
        for _ in range(2):  # the second time, with differences as wide as the root's sd
            slopes = linearise(self.at, center, width, free)[1] / sd[:, None]
            weakest = np.linalg.svd(slopes.mean(axis=0), compute_uv=False).min()
            width = np.clip(1 / max(weakest, 1e-9), 1e-7, 0.05)
        u, eta, live = np.tile(center, (len(eta), 1)), eta / sd, np.arange(len(eta))
        for _ in range(_ITERATIONS):
            step = newton_step(eta[live], slopes[live], _LONGEST_STEP)
            u[live] += step @ free.T
            change = (slopes[live] @ step[..., None])[..., 0]
            going = np.abs(change).max(axis=1) > _TOLERANCE
            going |= np.isclose(np.abs(step).max(axis=1), _LONGEST_STEP)
            live, step, change = live[going], step[going], change[going]
            if len(live) == 0:
                break
            after = in_pieces(lambda rows: self._each_at(rows, u[rows]), live, 1000) / sd
            step /= (step**2).sum(axis=1, keepdims=True)
            slopes[live] += (after - eta[live] - change)[..., None] * step[:, None]
            eta[live] = after
        u[live] = np.nan
        return u

    def _each_at(self, draws: np.ndarray, u: Floats) -> Floats:
        """η (q, m) of each of these draws at its own point."""
        features = self.spec.features(u)[self.group[draws], np.arange(len(u))[:, None]]
        return np.asarray((features * self.weights[draws]).sum(axis=2))
