"""The posterior of an error model's root, by quadrature over every other parameter."""

import numpy as np
from scipy import interpolate, special

from bayesroot.core._validation import Floats

from ._map import Axis, MapEstimate

_REFINEMENTS = (21, 12)  # roots added at quantiles of the distribution so far


def root_marginal(mode: MapEstimate, low: float, high: float) -> tuple[Floats, Floats, float]:
    """A grid of roots from low to high, their distribution function, and P(η rises overall)."""
    objective, pooled = mode.objective, mode.pooled
    root, decay, tau, noise = mode.point
    decays, taus = (11, 18) if pooled.continuous else (4, 5)
    noise_axis = Axis(mode.model.noise_sd, 0.0)
    step = 1 / np.sqrt(2 * max(pooled.dof + len(pooled.x), 1))
    near_noise = noise * np.exp(step * np.array([-4.5, -3, -1.5, 0, 1.5, 3, 4.5, 6.5]))
    nodes, weights = zip(
        mode.decay_axis.quadrature(np.append(mode.decay_axis.nodes(decays, 0.3), decay)),
        mode.tau_axis.quadrature(np.append(mode.tau_axis.nodes(taus), tau)),
        noise_axis.quadrature(np.append(noise_axis.nodes(14), near_noise)),
        strict=True,
    )
    log_weight = weights[0][:, None, None, None] + weights[1][:, None] + weights[2]

    def integrate(roots: Floats) -> Floats:
        """Rows of roots, their log density, and the probability of a rise given each."""
        fit = objective.fit_grid(roots, *nodes)
        density = objective.log_density(fit, roots[:, None, None]) + log_weight
        top = density.max(axis=(0, 2, 3))
        mass = np.exp(density - top[:, None, None])
        total = mass.sum(axis=(0, 2, 3))
        rising = (mass * special.ndtr(fit.rise)).sum(axis=(0, 2, 3)) / total
        return np.array([roots, top + np.log(total), rising])

    if mode.model.root.sd == 0:
        return np.full(2, root), np.arange(2.0), float(integrate(mode.point[:1])[2, 0])
    ladder = np.geomspace(_finest_scale(mode), 2 * mode.reach, 16)
    roots = np.concatenate([mode.trial_roots(), [root, 0, 1], root - ladder, root + ladder])
    table = _distinct(integrate(mode.permitted(np.clip(roots, low, high))))
    for count in _REFINEMENTS:
        grid, cdf = _distribution(table)
        more = np.interp(special.ndtr(np.linspace(-3.5, 3.5, count)), cdf, grid)
        table = _distinct(np.hstack([table, integrate(more)]))
    grid, cdf = _distribution(table)
    return grid, cdf, float(np.diff(cdf) @ np.interp(grid[1:], table[0], table[2]))


def _finest_scale(mode: MapEstimate) -> float:
    """About the smallest distance from the mode over which the posterior changes."""
    distances = np.geomspace(1e-12, 1, 13)
    points = np.tile(mode.point, (len(distances), 1))
    points[:, 0] += distances
    values = mode.objective.value(mode.objective.fit_points(points), points[:, 0])
    return float(distances[np.append(values[1:] > mode.value + 1, True).argmax()])


def _distinct(table: Floats) -> Floats:
    return table[:, np.unique(table[0].round(13), return_index=True)[1]]


def _distribution(table: Floats) -> tuple[Floats, Floats]:
    """A finer grid and its distribution function."""
    roots, log_density = table[0], np.maximum(table[1] - table[1].max(), -200)
    grid = np.interp(np.arange(8 * len(roots) - 7) / 8, np.arange(len(roots)), roots)
    density = np.exp(interpolate.pchip_interpolate(roots, log_density, grid))
    cdf = np.append(0, np.cumsum(np.diff(grid) * (density[1:] + density[:-1])))
    return grid, cdf / cdf[-1]
