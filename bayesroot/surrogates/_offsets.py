"""How far from the root to put the next pair of points.

Points at the root tell its level but not the slope, without which no interval can be stated. Points
off the root tell the slope, but mix curvature into the level. We take the pair that would most
shrink the root's squared width, var(level)·exp(weight·var(slope)/slope²), under the fitted model.
"""

import numpy as np

from .._method import Task
from .._responses import Continuous, information
from ._scalar_analysis import Located

P = dict(lam=4.0, F=0.5, m=0.2, lo=0.4, hi=8.0, sym=0, lamb=4.0)


def best_offsets(task: Task, located: Located, center: float) -> tuple[float, float]:
    """One positive and one negative offset from the center, in unit coordinates."""
    fit, root, response = located.fit, located.root, task.response
    mixture, n = fit.mixture, float(fit.groups.weight.sum())
    lower, upper = root.quantiles(0.251, 0.749)
    sd = (upper - lower) / 1.35 + 1e-14
    if isinstance(response, Continuous):
        at_root = np.exp(-2 * mixture.weight @ np.log(mixture.noise_sd))
    else:
        level = response.to_link(task.target)
        at_root = information(response, level)[0]
    # The distance over which the mean changes by one noise sd.
    reach = min(1 / (np.sqrt(at_root) * abs(root.slope) + 1e-300), sd * np.sqrt(n), 0.5)
    steps = reach * np.geomspace(P["lo"], P["hi"], 8) * n**-0.25
    k = len(steps)
    probe = min(2 * sd, reach)
    u = np.concatenate([[center, center + probe, center - probe], center + steps, center - steps])
    u[3:] = np.clip(u[3:], max(fit.center - fit.radius, 0.0), min(fit.center + fit.radius, 1.0))
    design = fit.design(u)
    design[:, 1] -= design[:, 2]
    mean, covariance = mixture.covariance(design)
    precision = np.full(len(u), at_root)
    if not isinstance(response, Continuous):
        precision = information(response, level + mean) + 1e-12

    covariance -= np.outer(covariance[0], covariance[0]) / (
        covariance[0, 0] + 1 / (P["F"] * n * at_root)
    )
    variance = np.diag(covariance) + 1 / (precision * max(P["m"] * n, 2) / 2)
    up, down = slice(3, 3 + k), slice(3 + k, None)
    with_up, with_down = covariance[:2, up, None], covariance[:2, None, down]
    between = covariance[up, down] / variance[up, None]
    rest = np.maximum(variance[down] - between * covariance[up, down], 1e-12 * variance[down])
    explained = with_up**2 / variance[up, None] + (with_down - between * with_up) ** 2 / rest
    level_variance, slope_variance = np.diag(covariance)[:2, None, None] - explained
    lam = P["lam"] if isinstance(response, Continuous) else P["lamb"]
    cost = np.log(np.maximum(level_variance, 1e-300)) + lam * slope_variance / (
        mean[1] ** 2 + covariance[1, 1] + 1e-300
    )
    if P["sym"]:
        cost = cost + 1e3 * (1 - np.eye(k))
    i, j = divmod(int((cost <= cost.min() + 1e-6).argmax()), k)
    return float(u[up][i] - center), float(u[down][j] - center)
