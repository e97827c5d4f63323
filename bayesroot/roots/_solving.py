"""Newton's method on a fitted surface, in unit coordinates. Shapes: d unknowns, m outputs.

`linearise` and `newton_step` are the plain method, for many starts at once. From one start, two
safeguards keep the misfit from growing. `descend` damps the step, and slides along constraints.
`descend_rough` only shortens it, and so jumps over the kinks in which a damped step gets stuck.
With more equations than unknowns a step is least squares; with fewer, it is the shortest one.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import linalg, optimize

from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import Floats

# From points (q, d) to values (q, m), or to those of S surfaces at once (S, q, m).
Function: TypeAlias = Callable[[Floats], Floats]
_ITERATIONS = 20
# In directions that the equations leave open, a root stays about this near to its start.
_PRIOR_SD = 0.3
_STEP_SHARES = 0.5 ** np.arange(5)
_WIDEST, _NARROWEST = 0.05, 1e-7  # of the differences on a rough surface


def tangent(space: SearchSpace, u: Floats) -> Floats:
    """Orthonormal columns that span the moves from u which equality constraints allow."""
    return np.eye(len(u)) if space.feasible_set is None else space.feasible_set.tangent(u)


def project(space: SearchSpace, u: Floats) -> Floats:
    """The feasible point nearest to u."""
    u = np.minimum(np.maximum(u, 0), 1)  # several times faster than np.clip on one point
    return u if space.feasible_set is None else space.to_unit(space.project(space.from_unit(u)))


def feasible_or_nan(space: SearchSpace, u: Floats) -> Floats:
    """Roots (S, d) in the user's units, and NaN where they are not feasible."""
    inside = np.asarray(((u >= 0) & (u <= 1)).all(axis=1))
    x = space.from_unit(np.where(inside[:, None], u, 0.5))
    # The points lie in the tangent plane of an equality, not exactly on it.
    if space.feasible_set is not None and space.feasible_set.equal.any():
        x = np.array([space.project(point) for point in x])
    return np.where((inside & space.feasible(x))[:, None], x, np.nan)


def linearise(
    f: Function, u: Floats, width: float, directions: Floats | None = None
) -> tuple[Floats, Floats]:
    """The values (..., m) at points (..., d), and their slopes (..., m, r) by central differences.

    The r directions are the columns of `directions`, and by default the coordinates.
    """
    dim = u.shape[-1]
    moves = width * (np.eye(dim) if directions is None else directions.T)
    points = u[..., None, :] + np.vstack([np.zeros(dim), moves, -moves])
    values = f(points.reshape(-1, dim))
    values = values.reshape(*values.shape[:-2], *points.shape[:-1], -1)
    ahead, behind = values[..., 1 : len(moves) + 1, :], values[..., len(moves) + 1 :, :]
    return values[..., 0, :], (ahead - behind).swapaxes(-1, -2) / (2 * width)


def newton_step(values: Floats, slopes: Floats, longest: float = np.inf) -> Floats:
    """The steps (S, r) to the zeros of S planes, shortened until no entry exceeds `longest`."""
    steps = -(np.linalg.pinv(slopes) @ values[..., None])[..., 0]
    return steps / np.maximum(np.abs(steps).max(axis=-1, keepdims=True, initial=0) / longest, 1)


def descend(
    f: Function, weights: Floats, space: SearchSpace, start: Floats, width: float
) -> Floats:
    """Levenberg-Marquardt on |weights·f(u)|² + |u − start|²/prior variance, within the constraints.

    `weights` must turn f into standard errors. `width` is that of the differences.
    """
    u, damping = start, 0.0
    prior = np.eye(len(u)) / _PRIOR_SD

    def expand(point: Floats) -> tuple[Floats, Floats]:
        value, jacobian = linearise(f, point, width)
        residual = np.concatenate([weights @ value, prior @ (point - start)])
        return residual, np.vstack([weights @ jacobian, prior])

    residual, matrix = expand(u)
    for _ in range(_ITERATIONS):
        step = _step(space, u, residual, matrix, damping)
        promised = residual @ residual - np.square(residual + matrix @ step).sum()
        if promised < 1e-4 + 1e-6 * (residual @ residual):
            break
        trial = project(space, u + step)
        trial_residual, trial_matrix = expand(trial)
        if residual @ residual - trial_residual @ trial_residual > 0.1 * promised:
            u, residual, matrix, damping = trial, trial_residual, trial_matrix, damping / 3
        else:
            damping = max(3 * damping, np.sqrt(promised) / np.linalg.norm(step))
    return u


def descend_rough(f: Function, space: SearchSpace, start: Floats) -> Floats:
    """Gauss-Newton on |f(u)|² with a line search, for an f that need have no derivative.

    The differences are about as wide as the last step, so they measure the slope on that scale.
    """
    u, width = project(space, start), _WIDEST
    for _ in range(2 * _ITERATIONS):
        free = tangent(space, u)
        value, slopes = linearise(f, u, width, free)
        step = free @ newton_step(value, slopes, longest=0.5)
        if not np.abs(step).max() > 1e-11:
            break
        trials = np.array([project(space, u + share * step) for share in _STEP_SHARES])
        misfits = np.square(f(trials)).sum(axis=1)
        if misfits.min() < 0.999 * (value @ value):
            best = trials[misfits.argmin()]
            u, width = best, np.clip(np.abs(best - u).max() / 2, _NARROWEST, _WIDEST)
        elif width > _NARROWEST:
            width = max(width / 30, _NARROWEST)
        else:
            break
    return u


def slide_towards(
    f: Function, space: SearchSpace, u: Floats, goal: Floats, *, width: float, reach: float
) -> Floats:
    """The zero of f that is nearest to `goal`, among those within `reach` of its zero u.

    This is for fewer equations than unknowns. Distance to `goal` is in working coordinates.
    """
    metric = np.square(space.working_width / space.working_width.max())
    scale = np.linalg.norm(linearise(f, u, width)[1], axis=1) + 1e-300
    conditions = [
        {
            "type": "eq",
            "fun": lambda v: f(v[None])[0] / scale,
            "jac": lambda v: linearise(f, v, width)[1] / scale[:, None],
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


def _step(
    space: SearchSpace, u: Floats, residual: Floats, matrix: Floats, damping: float
) -> Floats:
    """Minimise |residual + matrix·s|² + |damping·s|² within the linearised constraints."""
    free, identity = tangent(space, u), np.eye(len(u))
    q, r = np.linalg.qr(np.vstack([matrix, damping * identity]) @ free)
    to_step = free @ linalg.solve_triangular(r, np.eye(len(r)), check_finite=False)
    step = -to_step @ (q[: len(residual)].T @ residual)
    normals, limits = np.vstack([identity, -identity]), np.concatenate([-u, u - 1])
    if space.feasible_set is not None:
        more_normals, more_limits = space.feasible_set.linearise(u)
        normals, limits = np.vstack([normals, more_normals]), np.r_[limits, more_limits]
    shortfall = np.minimum(limits, 0) - normals @ step
    if (shortfall <= 0).all():
        return step
    # The smallest correction that satisfies the constraints, by non-negative least squares.
    rows = normals @ to_step
    lengths = np.linalg.norm(rows, axis=1) + 1e-100
    distances = np.maximum(shortfall / lengths, -1e100)
    size = distances.max()
    system = np.vstack([rows.T / lengths, np.maximum(distances / size, -1e6)])
    goal = np.eye(len(system))[-1]
    gap = system @ optimize.nnls(system, goal, maxiter=100 * len(limits))[0] - goal
    return step - size * to_step @ gap[:-1] / min(gap[-1], -1e-14)
