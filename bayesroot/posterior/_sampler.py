"""Sample a family's posterior in PyMC's unbounded coordinates u.

Unless the family can draw its parameters exactly, sequential Monte Carlo finds the modes, NUTS runs
from them, and independence Metropolis moves then carry draws from one mode to another.

Shapes: C chains of N draws; P free numbers, of which the latent ones come last.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from bayesroot.core._progress import ProgressBar
from bayesroot.core._validation import Floats

from ._compat import using_pymc
from ._family import Family
from ._nuts import TARGET_ACCEPT, Effort, nuts
from ._population import independence_moves, temper
from ._priors import UnboundedPriors

# With more parameters than this, a proposal that ignores the current point is rarely accepted.
_MOST_FOR_INDEPENDENCE = 8
# An independence move costs a tenth of a NUTS step. Where such moves update every parameter, each
# NUTS step is the start of this many draws. If the moves fail to separate them, the ESS shows it.
_DRAWS_PER_STEP = 10
_ROUGH_DRAWS = 400
_GRID = np.linspace(-40, 40, 1601)


class Density:
    """The log posterior of u."""

    def __init__(self, family: Family, own: Mapping[str, Any]) -> None:
        self.family, self._own = family, own
        self.has_own_priors = any(each.name in own for each in family.parameters)
        numbers = [each for each in family.parameters for _ in each.priors]
        self.size, self.plain = len(numbers), sum(not each.latent for each in numbers)

    @cached_property
    def priors(self) -> UnboundedPriors:
        """Made on first use, because they may need compiling and exact draws do without."""
        return UnboundedPriors(self.family.parameters, self._own)

    def __call__(self, u: Floats) -> Floats:
        """(S,) at the rows of u."""
        with np.errstate(all="ignore"):
            prior, _, values, _ = self.priors(u)
            total = prior.sum(axis=1)
            valid = np.isfinite(total) & self.family.allows(values)
            if valid.any():
                total[valid] += self.family.log_likelihood(values[valid])
        return np.where(valid & np.isfinite(total), total, -np.inf)

    def with_gradient(self, u: Floats) -> tuple[float, Floats]:
        prior, slope, values, stretch = self.priors(u[None])[:, 0]
        likelihood, gradient = self.family.checked_gradient(values)
        return prior.sum() + likelihood, slope + gradient * stretch

    def typical(self) -> Floats:
        """The ends (2, P) of the parameters' typical ranges in u."""
        ends = np.array([pair for each in self.family.parameters for pair in each.typical]).T
        with np.errstate(all="ignore"):
            tables = self.priors(np.tile(_GRID[:, None], self.size))[2].T
        for column, values in enumerate(tables):
            if np.array_equal(values, _GRID):
                continue
            order = slice(None, None, 1 if values[-1] > values[0] else -1)
            found = np.sort(np.interp(ends[:, column], values[order], _GRID[order]))
            # An end that the prior rules out is replaced by a point well inside the prior.
            lost = ~(np.abs(found) < 35)
            inner = np.array([min(found[1] - 4, -3), max(found[0] + 4, 3)])
            ends[:, column] = [-3, 3] if lost.all() else np.where(lost, inner, found)
        return ends


def explore(density: Density, rng: np.random.Generator, bar: ProgressBar | None = None) -> Floats:
    """Rows of u that are spread over the modes, with the latent numbers at 0."""
    if density.plain == 0:
        return np.zeros((1, density.size))
    padding = [(0, 0), (0, density.size - density.plain)]
    low, high = density.typical()[:, : density.plain]
    scale = np.maximum(high - low, 1e-12 * np.abs(high) + 1e-300) / 2
    bar = bar or ProgressBar(False, None)
    found = temper(lambda u: density(np.pad(u, padding)), (low + high) / 2, scale, rng, bar)
    return np.pad(found, padding)


def rough_draws(family: Family, rng: np.random.Generator, bar: ProgressBar) -> Floats:
    """Some hundreds of parameter vectors, from about the posterior under the family's priors."""
    if (values := family.exact_draws(_ROUGH_DRAWS, rng)) is not None:
        return values
    density = Density(family, {})
    u = rng.choice(explore(density, rng, bar), _ROUGH_DRAWS)
    u[:, density.plain :] = rng.standard_normal((_ROUGH_DRAWS, density.size - density.plain))
    return density.priors(u)[2]


def sample(density: Density, effort: Effort, rng: np.random.Generator) -> tuple[Floats, dict]:
    """The parameters (C·N, P), and the statistics (C, N) of the NUTS steps behind them, by name."""
    plain, size = density.plain, density.size
    none = np.zeros((effort.chains, effort.draws), dtype=bool)
    exact = None if density.has_own_priors else density.family.exact_draws(none.size, rng)
    if exact is not None or size == 0:
        return np.empty((none.size, 0)) if exact is None else exact, {"diverging": none}
    particles = explore(density, rng, effort.bar)
    center, whiten = np.median(particles, axis=0), np.eye(size)
    whiten[:plain, :plain] = _spread(particles[:, :plain])
    starts = np.linalg.solve(whiten, (rng.choice(particles, effort.chains) - center).T).T.copy()
    starts[:, plain:] = 0.3 * rng.standard_normal((effort.chains, size - plain))

    def log_density(z: Floats) -> tuple[float, Floats]:
        value, gradient = density.with_gradient(center + whiten @ z)
        return value, gradient @ whiten

    can_move = 0 < plain <= _MOST_FOR_INDEPENDENCE
    shared = _DRAWS_PER_STEP if can_move and plain == size else 1
    # The more of the mixing the independence moves do, the shorter NUTS's trajectories can be.
    depth = 3 if shared > 1 else 4 if can_move else 7
    steps = effort
    if shared > 1:  # the particles start in the posterior, so warm-up only tunes the step size
        steps = steps._replace(draws=-(-effort.draws // shared), tune=max(effort.tune // 4, 20))
    z, statistics = nuts(log_density, starts, steps, depth, rng)
    # The whole run is repeated, and not each step, so that the energy changes as NUTS's did.
    lap, step = np.divmod(np.arange(effort.draws), steps.draws)
    statistics = {name: values[:, step] for name, values in statistics.items()}
    statistics["diverging"] &= lap == 0
    u = center + z[:, np.arange(effort.draws) // shared].reshape(-1, size) @ whiten.T
    if can_move:
        latent = u[:, plain:]
        u[:, :plain] = independence_moves(
            lambda x: density(np.hstack([x, latent])),
            u[:, :plain],
            particles[:, :plain],
            rng,
            effort.bar,
        )
    return density.priors(u)[2], statistics


def root_draws(family: Family, count: int, rng: np.random.Generator) -> Floats:
    """Roots (count, d) in the user's units, from a short run without diagnostics, for the loop."""
    effort = Effort(-(-count // 2), 50, 2, TARGET_ACCEPT, ProgressBar(False, None))
    with using_pymc():
        return family.derive(sample(Density(family, {}), effort, rng)[0], rng)["root"][:count]


def _spread(points: Floats) -> Floats:
    """A square root of a robust covariance of the points, which heavy tails do not inflate."""
    low, middle, high = np.quantile(points, [0.16, 0.5, 0.84], axis=0)
    sd = np.maximum((high - low) / 2, 1e-3 * points.std(axis=0) + 1e-14 * np.abs(middle) + 1e-300)
    standard = np.clip((points - middle) / sd, -3, 3)
    shape = standard.T @ standard / len(points) + 1e-3 * np.eye(len(sd))
    return np.asarray(sd[:, None] * np.linalg.cholesky(shape))
