"""Solve a fitted system for its root, within the bounds and constraints, in unit coordinates."""

import numpy as np
from scipy import linalg, optimize

from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import Floats

from ._model import SystemModel, Uncertainty

# Where the equations do not say, the root is taken to be about this near to where it was.
_PRIOR_SD = 0.3
_ITERATIONS = 20
# One equation weighing more than this times another makes a valley too narrow to follow.
_WEIGHT_RATIO = 30.0


def whitener(covariance: Floats) -> Floats:
    """W with W·covariance·Wᵀ = I."""
    sd = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    return (vectors / np.sqrt(np.maximum(values, 1e-12))).T / sd


def misfit(here: Uncertainty) -> float:
    """The squared distance of z from 0, in standard errors."""
    return float(np.square(whitener(here.covariance) @ here.mean).sum())


def tangent(space: SearchSpace, u: Floats) -> Floats:
    """Orthonormal columns that span the directions left free by equality constraints."""
    return np.eye(len(u)) if space.feasible_set is None else space.feasible_set.tangent(u)


def project(space: SearchSpace, u: Floats) -> Floats:
    u = np.clip(u, 0, 1)
    return u if space.feasible_set is None else space.to_unit(space.project(space.from_unit(u)))


def solve(model: SystemModel, start: Floats) -> tuple[Floats, Uncertainty]:
    """The feasible point near `start` at which z is closest to 0, and what is known there."""
    sd = np.sqrt(model.process.moments(start[None])[1][0])
    steepness = np.linalg.norm(model.linearise(start)[1], axis=1) / sd
    sd *= np.maximum(steepness / (_WEIGHT_RATIO * max(steepness.min(), 10.0)), 1)
    rough = _descend(model, start, np.diag(1 / sd))
    here = model.at(rough)
    if misfit(here) < 1e-3:
        return rough, here
    root = _descend(model, rough, whitener(here.covariance))
    return root, model.at(root)


def slide_towards(model: SystemModel, u: Floats, goal: Floats, reach: float) -> Floats:
    """The point of the solution set, within `reach` of its point u, that is nearest to `goal`."""
    space = model.space
    metric = np.square(space.working_width / space.working_width.max())
    scale = np.linalg.norm(model.linearise(u)[1], axis=1) + 1e-300
    conditions = [
        {
            "type": "eq",
            "fun": lambda v: model.process.mean(v[None])[0] / scale,
            "jac": lambda v: model.linearise(v)[1] / scale[:, None],
        }
    ]
    if space.feasible_set is not None:
        conditions += space.feasible_set.conditions()
    solution = optimize.minimize(
        lambda v: (metric @ (v - goal) ** 2 / 2, metric * (v - goal)),
        u,
        jac=True,
        method="SLSQP",
        bounds=np.column_stack([np.maximum(u - reach, 0), np.minimum(u + reach, 1)]),
        constraints=conditions,
        options={"ftol": 1e-10, "maxiter": 15},
    )
    return project(space, solution.x) if np.isfinite(solution.x).all() else u


def _descend(model: SystemModel, start: Floats, weights: Floats) -> Floats:
    """Levenberg-Marquardt on |weights·z|² + |u − start|²/prior variance."""
    u, damping = start, 0.0
    prior = np.eye(len(u)) / _PRIOR_SD

    def linearise(point: Floats) -> tuple[Floats, Floats]:
        value, jacobian = model.linearise(point)
        return np.r_[weights @ value, prior @ (point - start)], np.vstack(
            [weights @ jacobian, prior]
        )

    residual, matrix = linearise(u)
    for _ in range(_ITERATIONS):
        step = _step(model.space, u, residual, matrix, damping)
        promised = residual @ residual - np.square(residual + matrix @ step).sum()
        if promised < 1e-4 + 1e-6 * (residual @ residual):
            break
        trial = project(model.space, u + step)
        trial_residual, trial_matrix = linearise(trial)
        if residual @ residual - trial_residual @ trial_residual > 0.1 * promised:
            u, residual, matrix, damping = trial, trial_residual, trial_matrix, damping / 3
        else:
            damping = max(3 * damping, np.sqrt(promised) / np.linalg.norm(step))
    return u


def _step(
    space: SearchSpace, u: Floats, residual: Floats, matrix: Floats, damping: float
) -> Floats:
    """Minimise |residual + matrix·s|² + |damping·s|² within the linearised constraints."""
    free, identity = tangent(space, u), np.eye(len(u))
    q, r = np.linalg.qr(np.vstack([matrix, damping * identity]) @ free)
    to_step = free @ linalg.solve_triangular(r, np.eye(len(r)), check_finite=False)
    step = -to_step @ (q[: len(residual)].T @ residual)
    normals, limits = np.vstack([identity, -identity]), np.r_[-u, u - 1]
    if space.feasible_set is not None:
        more_normals, more_limits = space.feasible_set.linearise(u)
        normals, limits = np.vstack([normals, more_normals]), np.r_[limits, more_limits]
    shortfall = np.minimum(limits, 0) - normals @ step
    if (shortfall <= 0).all():
        return step
    # The least correction, as a problem in non-negative least squares.
    rows = normals @ to_step
    lengths = np.linalg.norm(rows, axis=1) + 1e-100
    distances = np.maximum(shortfall / lengths, -1e100)
    size = distances.max()
    system = np.vstack([rows.T / lengths, np.maximum(distances / size, -1e6)])
    goal = np.eye(len(system))[-1]
    gap = system @ optimize.nnls(system, goal, maxiter=100 * len(limits))[0] - goal
    return step - size * to_step @ gap[:-1] / min(gap[-1], -1e-14)
