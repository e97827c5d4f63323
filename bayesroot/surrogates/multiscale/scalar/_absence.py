"""Whether the default model can deny a root, and where it would look for one."""

from typing import Any

import numpy as np

from bayesroot.core._belief import Belief
from bayesroot.roots import _verdicts as verdicts

from ._analysis import Analysis

# The widest gap between trials, as a share of the bounds, at which a run may give up.
_DECISIVE_GAP = 0.07


def plainly_one_sided(analysis: Analysis) -> bool:
    """Whether all values stand far out of the noise, on the same side of the target.

    The model can be vague about this when f spans orders of magnitude; the data are not.
    """
    groups, fit = analysis.groups, analysis.located.fit
    if analysis.crossing is not None or fit.family.linked:
        return False
    noise_sd = fit.unit * min(float(fit.mixture.weight @ fit.mixture.noise_sd), 1.0)
    if (dof := groups.dof.sum()) >= 4:
        noise_sd = min(noise_sd, 1.5 * np.sqrt(groups.squares.sum() / dof))
    return bool((np.abs(groups.y) * np.sqrt(groups.weight) > 4 * noise_sd).all())


def may_hide_rare_values(analysis: Analysis) -> bool:
    """Whether every value lay on a floor, and too few to rule out rare large ones."""
    family, rows = analysis.pooled.family, analysis.pooled.rows
    on_floor = family.linked and not family.nominal and np.ptp(rows.y) == 0
    return bool(on_floor and rows.weight.sum() < verdicts.MANY_ZEROS)


def is_searched(analysis: Analysis, widest_gap: float = _DECISIVE_GAP) -> bool:
    """Whether both bounds were tried, and no wide gap is left between them."""
    u = analysis.tried
    slack = analysis.step(0.0), analysis.step(1.0)
    ends = u[0] <= slack[0] and u[-1] >= 1 - slack[1]
    return bool(ends and np.diff(u).max() < max(widest_gap, 1.5 * max(slack)))


def without_root(analysis: Analysis, surrogate: Any, one_sided: bool) -> Belief:
    task, groups = analysis.task, analysis.groups
    fit, root = analysis.located.fit, analysis.located.root
    sure = one_sided or root.crossing_probability < verdicts.DECISIVE_PROBABILITY
    # Where f spans orders of magnitude, the fit can be on the wrong side of its smallest values.
    sign = np.sign(groups.y[0] if one_sided else fit.moments(np.array([fit.center]))[0][0])
    closest = int(np.abs(groups.y).argmin())
    miss, x = abs(groups.y[closest]) * analysis.pooled.scale, analysis.x_at(groups.u[closest])
    across = int(np.count_nonzero(sign * analysis.with_walls.rows.y < 0))
    return verdicts.stays_off_target(
        task,
        surrogate,
        decisive=sure
        and np.diff(analysis.tried).max() < max(_DECISIVE_GAP, 1.5 * analysis.step(0.0)),
        sign=sign,
        side=promising_side(analysis),
        detail=f"The closest value missed the target by {miss:.3g}, at x = {x:.4g}.",
        seen_across=0 if fit.family.nominal else across,
    )


def promising_side(analysis: Analysis) -> int:
    """The side on which the response nears its target, by its trend or else by `increasing`."""
    fit = analysis.located.fit
    mean, sd = fit.moments(np.linspace(analysis.groups.u[0], analysis.groups.u[-1], 9))
    sign = np.sign(mean.sum())
    gap = sign * mean
    end = 0 if gap[0] < gap[-1] else -1
    clear = (gap[1:-1] - gap[end] > -2 * np.hypot(sd[1:-1], sd[end])).all() and (
        gap - gap[end] > 3 * np.hypot(sd, sd[end]) + 1e-9 * np.abs(gap)
    ).any()
    return (-1 if end == 0 else 1) if clear else verdicts.side_by_direction(analysis.task, sign)
