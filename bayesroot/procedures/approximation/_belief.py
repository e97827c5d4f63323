"""Whether a stochastic approximation has arrived, and its region (Hsieh and Glynn 2002, §2)."""

import numpy as np

from bayesroot.core._belief import Belief, undetermined
from bayesroot.roots import _verdicts as verdicts

from .._base import is_singular, raised_to
from .._confidence import NO_SLOPE, REPLICATE, ProcedureBelief
from ._path import Line, is_off_target, iterate_covariance
from ._state import Iteration

# The last half of the steps shows where the iterates are; a slope needs more of them.
_RECENT, _FOR_SLOPE = 1 / 2, 7 / 8
_FEWEST_AT_BOUND = 8
_FEWEST_DOF = 10
_MOST_BLOCKED = 0.02  # the share of recent steps that may have been cut short by a bound
_TRAVELLING_ALARM = 2e-3  # the level of the test that the responses are still to one side
_CLOSE = 0.02  # of the bounds' width
_LARGEST_SLOPE_ERROR = 1 / 3
# A slope from the path is biased away from zero, so it is lowered by this many standard errors.
_SLOPE_MARGIN = 1.0


def judge(search: Iteration) -> Belief:
    space, path = search.space, search.path
    estimate = search.estimate()
    root = search.to_user(estimate)
    if not search.indirect and (side := pinned_side(search)) and _is_oriented(search):
        detail = f"The iterates press against the {'upper' if side > 0 else 'lower'} bound."
        return verdicts.stays_off_target(search.task, decisive=True, side=side, detail=detail)
    on_bound = ((estimate <= search.low) | (estimate >= search.high)).any()
    if on_bound or path.blocked[-1] or np.mean(path.blocked[len(path) // 2 :]) > _MOST_BLOCKED:
        note = (
            "The iterates keep reaching the edge of the search region: the root may lie beyond it, "
            "the gain may be too large, or the steps may lead away from the root. Widen the "
            "bounds, lower the gain, state `increasing`, or use the default method."
        )
        return undetermined(space, note, root)
    line = path.line(_RECENT, search.known_jacobian)
    if not _has_arrived(search, line):
        note = (
            "The responses are still to one side of the target, so `root` is only the latest "
            "estimate. Raise the budget or the gain, start a new study nearer, state `increasing`, "
            "or use the default method."
        )
        return undetermined(space, note, root)
    belief = ProcedureBelief(root=root, space=space, covariance=np.full((space.dim,) * 2, np.nan))
    belief.recent_sd, belief.biased = path.recent(_RECENT)[0].std(axis=0), search.biased
    if line is not None and line.dof >= _FEWEST_DOF and not (search.indirect or search.biased):
        belief.set_residual(*_with_least_noise(search, line).predict(estimate), line.dof)
    if search.refusal:
        belief.refuse(search.refusal)
    else:
        _add_region(search, belief)
    return belief


def pinned_side(search: Iteration) -> int:
    """−1 or 1 if the steps of one unknown push significantly against that bound, else 0."""
    if search.space.dim > 1 or not any(search.path.blocked[-_FEWEST_AT_BOUND:]):
        return 0
    x, g, weight = search.path.recent(_RECENT)
    side = 1 if x[-1, 0] > search.low[0] + search.width[0] / 2 else -1
    edge = search.project(search.high if side > 0 else search.low)
    slack = search.lattice_gap(edge) + 1e-9 * search.width
    there = (np.abs(x - edge) <= slack)[:, 0]
    if there.sum() < max(_FEWEST_AT_BOUND, len(x) / 2):
        return 0
    outward = -side * search.gain_matrix()[0, 0] * (weight[there] @ g[there, 0]) > 0
    return side if outward and is_off_target(g[there], weight[there], search.least_variance) else 0


def _is_oriented(search: Iteration) -> bool:
    """Whether it is known that the steps lead towards a root, if there is one."""
    if (search.direction_known and search.needs_direction) or len(search.pinned_sides) == 2:
        return True
    line = search.path.line(1.0)
    return line is not None and line.slope_sign(0.01) == np.sign(search.gain_matrix()[0, 0])


def _with_least_noise(search: Iteration, line: Line) -> Line:
    return line._replace(noise=raised_to(line.noise, search.least_variance))


def _has_arrived(search: Iteration, line: Line | None) -> bool:
    """Whether the responses straddle the target, or point to a root close by."""
    every = np.array(search.path.g)
    crossed = ((every.min(axis=0) <= 0) & (every.max(axis=0) >= 0)).all()
    _, g, weight = search.path.recent(_RECENT)
    if crossed and not is_off_target(g, weight, search.least_variance, _TRAVELLING_ALARM):
        return True
    for fit in (line, search.path.line(1.0, search.known_jacobian)):
        if fit is not None and fit.slope_error() < _LARGEST_SLOPE_ERROR:
            residual = fit.predict(search.x)[0] if fit is line else g[-1]
            ahead = search.x - np.linalg.solve(fit.jacobian, residual)
            inside = (ahead > search.low) & (ahead < search.high)
            return bool((inside & (np.abs(ahead - search.x) < _CLOSE * search.width)).all())
    return False


def _add_region(search: Iteration, belief: ProcedureBelief) -> None:
    line = search.path.line(_FOR_SLOPE, search.known_jacobian)
    if line is None or line.dof < _FEWEST_DOF + search.space.dim:
        belief.refuse(f"it has made too few steps. Raise the budget. {REPLICATE}")
        return
    line = _with_least_noise(search, line)
    if (error := line.slope_error()) > _LARGEST_SLOPE_ERROR:
        belief.refuse(NO_SLOPE)
        return
    jacobian = line.jacobian * (1 - _SLOPE_MARGIN * error)
    inverse, n, path = np.linalg.inv(jacobian), search.n, search.path
    efficient = inverse @ line.noise @ inverse.T
    decay = 1 - search.gain(n + 1) / search.gain(n) + search.size_growth / n
    covariance = iterate_covariance(
        search.gain_matrix(), decay, jacobian, line.noise / path.weight[-1]
    )
    if covariance is None:
        belief.refuse(
            "the gain is too small for the slope, so the start is not forgotten. "
            f"Raise the gain. {REPLICATE}"
        )
        return
    # The bias that remains from the starting point is estimated by the distance to the line's root.
    if search.averaging:
        lag = inverse @ line.predict(search.estimate())[0]
        covariance = efficient * np.mean(1 / np.array(path.weight)) / len(path)
    else:
        lag = inverse @ line.mean * _share_beyond_noise(line)
    belief.covariance, belief.dof = covariance + np.outer(lag, lag), line.dof


def _share_beyond_noise(line: Line) -> float:
    """How much of the mean residual is left once the part expected of noise is taken out."""
    if is_singular(line.noise):
        return 1.0
    square = line.weight * line.mean @ np.linalg.solve(line.noise, line.mean) / len(line.mean)
    return float(np.sqrt(1 - 1 / max(float(square), 1.0)))
