"""What the default model concludes about one unknown."""

from typing import Any

import numpy as np

from bayesroot.core._belief import Belief, GridBelief
from bayesroot.core._validation import Floats
from bayesroot.roots import _verdicts as verdicts
from bayesroot.roots._families import family_note
from bayesroot.roots._sides import OPEN_MASS, PLAIN_SCORE, WHOLE_GRID, on_plateau
from bayesroot.roots._signs import SHOWN

from .._curves import AsSurrogate
from ._absence import (
    is_searched,
    may_hide_rare_values,
    plainly_one_sided,
    promising_side,
    without_root,
)
from ._analysis import POLE_RESOLUTION, Analysis
from ._bracket import RESOLUTION, Bracket
from ._curve import ScalarCurve
from ._sides import Side
from .model._bends import allow_for_bend
from .model._root_distribution import RootDistribution, root_distribution

# A root is located if it is this likely to lie within the bounds; or, with a narrow interval beside
# a bound, if a change of sign is at least that likely.
_LIKELY, _UNLIKELY = 0.5, 0.02
# The Bayes factor in favour of a flat function must fall below the first, unless the scores of the
# two sides reach the second between them.
_FLAT, _BOTH_SIDES = 1 / 6, 2.9
# The widest gap between trials, as a share of the bounds, at which values alone deny a root.
_SEARCHED_GAP = 0.13
# The probability kept on a bound when the sign on that side has not been shown: enough for a 95%
# interval to reach the bound, and too little for the median to.
_BOUND_MASS = (OPEN_MASS, 0.25)
# Without bounds, the curve is followed this many times the range of the data beyond it.
_EXTRAPOLATION = 3.0
_SHORTEST_FLAT = 0.06  # of the bounds, for a stretch with a steep curve beside it
_TREND = 2.5  # the score of a slope that such a stretch must not have
_CLOSING = 0.01  # of the bounds. A wider bracket is more likely a gap in a grid than a search's
_JUMPS = "The response seems to jump across the target there, and may never equal it."


def scalar_belief(analysis: Analysis, as_surrogate: AsSurrogate) -> Belief:
    task, curve = analysis.task, ScalarCurve(analysis)
    surrogate = as_surrogate(curve)
    belief, direction = _without_the_curve(analysis, surrogate)
    data, notes = analysis.pooled, list(analysis.pooled.notes)
    if belief is None:
        belief, direction = _from_curve(analysis, curve, surrogate), analysis.located.root.direction
        notes.append(verdicts.COPIES if data.copies else "")
        if (
            belief.verdict == "located"
        ):  # otherwise the family is a guess, and no answer rests on it
            notes.append(family_note(task.response, data.family))
    else:
        curve.overruled = belief.note
    if belief.verdict == "located" and verdicts.contradicts(task, direction):
        return verdicts.against_direction(task, belief.root, surrogate)
    if data.outlier is not None:
        notes.append(f"One outlier, at x = {analysis.x_at(data.outlier):.4g}, was left out.")
    belief.note, belief.surrogate = verdicts.sentences(belief.note, *notes), surrogate
    return belief


def _without_the_curve(analysis: Analysis, surrogate: Any) -> tuple[Belief | None, int]:
    """The belief, with the crossing's direction, where a smooth curve is the wrong model."""
    crossing, bracket = analysis.crossing, analysis.bracket
    if analysis.crosses_outside:
        return None, 0
    if analysis.pole is not None:
        belief = verdicts.at_a_pole(analysis.task, analysis.x_at(sum(analysis.pole) / 2), surrogate)
        found = analysis.is_resolved(*analysis.pole, POLE_RESOLUTION)
        belief.decisive = found and is_searched(analysis)
        return belief, 0
    direction = crossing.direction if crossing else bracket.direction if bracket else 0
    if analysis.plateau is not None and not (crossing and bracket and bracket.confirmed):
        u, y = analysis.with_walls.groups[:2]
        belief = on_plateau(analysis.task, u, y, *analysis.plateau, surrogate)
        belief.decisive = belief.verdict != "located" and is_searched(analysis)
        return belief, direction
    if bracket is not None and bracket.confirmed is not None:
        return bracket_belief(analysis, bracket, bracket.confirmed), direction
    if (jump := analysis.jump) is not None and 0 < jump.quantile(0.5) < 1:
        grid = analysis.task.space.from_unit(jump.grid.clip(0, 1)[:, None])[:, 0]
        root = np.array([analysis.x_at(jump.quantile(0.5))])
        margin = verdicts.stopping_margin(analysis.pooled.noise_values)
        return GridBelief(root=root, grid=grid, cdf=jump.cdf, note=_JUMPS, margin=margin), direction
    return None, 0


def _from_curve(analysis: Analysis, curve: ScalarCurve, surrogate: Any) -> Belief:
    task, fit, root = analysis.task, analysis.located.fit, analysis.located.root
    if may_hide_rare_values(analysis):
        reason = "Every value was the same, but rare large ones could still make up the mean."
        return verdicts.cannot_place(task, reason, surrogate=surrogate)
    sides = analysis.sides(analysis.located)
    if not task.bounded and min(side.score for side in sides) < SHOWN:
        span = (-_EXTRAPOLATION, 1 + _EXTRAPOLATION)
        root = root_distribution(fit, analysis.crossing and analysis.crossing.direction, span)
    one_sided = task.bounded and plainly_one_sided(analysis)
    both_open = min(root.tail_below, root.tail_above) > verdicts.NEGLIGIBLE_PROBABILITY
    ruled_out = root.crossing_probability < verdicts.NO_ROOT_PROBABILITY and not both_open
    if ruled_out or (one_sided and is_searched(analysis, _SEARCHED_GAP)):
        return without_root(analysis, surrogate, one_sided)

    estimate = task.space.from_unit(root.quantiles(0.5))
    low, high = root.quantiles(0.025, 0.975)
    is_flat = fit.mixture.flat > _FLAT and np.hypot(sides[0].score, sides[1].score) < _BOTH_SIDES
    if both_open or is_flat or not any(side.shown for side in sides):
        return verdicts.cannot_place(task, verdicts.NO_TREND, estimate, surrogate)
    u = analysis.groups.u
    unseen = analysis.crossing is None and (low > u[-1] or high < u[0])
    unseen |= analysis.crosses_outside and root.crossing_probability < 1
    plausible = root.tail < _LIKELY or (
        task.bounded and high - low < verdicts.NARROW and root.crossing_probability > _UNLIKELY
    )
    if (flat := _flat_side(analysis, sides, low, high)) is not None:
        side, edge = flat
        sign = -side * root.direction
        return verdicts.flat_beyond(task, analysis.x_at(edge), side, sign, estimate, surrogate)
    if not plausible or one_sided or (unseen and task.bounded):
        beyond = root.tail > verdicts.NEGLIGIBLE_PROBABILITY or one_sided
        advice = verdicts.where_to_look(task, promising_side(analysis) * beyond)
        reason = verdicts.sentences(verdicts.ONE_SIDE_ONLY, advice)
        return verdicts.cannot_place(task, reason, estimate, surrogate)
    belief = _located(analysis, allow_for_bend(fit, root), sides)
    mean, sd = curve.predict(belief.root[None])
    belief.residual = mean[0] - task.target, sd[0]
    belief.margin = _margin(analysis, root, sides)
    return belief


def _margin(analysis: Analysis, root: RootDistribution, sides: tuple[Side, Side]) -> float:
    """`Belief.margin`, which is infinite while only the model vouches for the root's place."""
    # A side whose sign is open leaves the root anywhere on the way to that bound.
    median = root.quantiles(0.5)[0]
    open_way = max(median * (not sides[0].shown), (1 - median) * (not sides[1].shown))
    if analysis.bracket is not None or open_way > (analysis.xtol(median) or verdicts.NARROW):
        return np.inf
    _, y, weight, _, _ = analysis.groups
    if (sd := analysis.pooled.noise_sd) and (np.abs(y) * np.sqrt(weight) > PLAIN_SCORE * sd).all():
        return np.inf  # no value has come near the target yet
    fit = analysis.located.fit
    return verdicts.stopping_margin(fit.informative) * (1 + fit.noise_doubt)


def _flat_side(
    analysis: Analysis, sides: tuple[Side, Side], low: float, high: float
) -> tuple[int, float] | None:
    """The side, if any, that shows no sign over a long stretch; and where that stretch begins.

    `low` and `high` are the ends of the model's interval.
    """
    task, root = analysis.task, analysis.located.root
    if analysis.crossing is None and root.crossing_probability < _LIKELY:
        return None
    for side, own, other in ((-1, *sides), (1, *sides[::-1])):
        if own.shown or own.needed < SHOWN:
            continue
        edge = high if side < 0 else low
        # A smooth curve leaves the target too early, and the data show it too late.
        if other.score >= SHOWN:
            edge += side * min(side * (other.edge - edge), 0) / 2
        end = float(side > 0)
        if side * (end - edge) > verdicts.NARROW and (task.bounded or 0 < low < high < 1):
            return side, edge
        first, last = sorted((other.peak_at, side * np.inf))
        if other.score >= SHOWN and (flat := _flat_stretch(analysis, first, last, (-side,))):
            return side, flat[side < 0]
    return None


def _located(analysis: Analysis, root: RootDistribution, sides: tuple[Side, Side]) -> Belief:
    """The model's distribution, which reaches a bound on a side whose sign has not been shown."""
    task, tails = analysis.task, np.array([root.tail_below, root.tail_above])
    if task.bounded:
        tails = np.clip(tails, *_BOUND_MASS) * [not side.shown for side in sides]
    else:
        tails *= [side.score < SHOWN for side in sides]
    grid, cdf = root.grid.copy(), tails[0] + (1 - tails.sum()) * root.cdf
    if task.bounded:  # the window may be narrower than the bounds
        grid[[0, -1]] = np.where(tails > 0, [0, 1], grid[[0, -1]])
    low, median, high = np.interp([0.025, 0.5, 0.975], cdf, grid)
    note, spanned = "", None
    if not task.bounded and (low < 0 or high > 1):
        note = verdicts.EXTRAPOLATED
    elif task.bounded and tails.any():
        side = -1 if tails[0] else 1
        note = verdicts.may_lie_beyond(task.space, side)
        if side * ((side > 0) - median) > verdicts.NARROW:
            note = verdicts.may_be_flat(side)
    elif spanned := _narrow_bracket(analysis):
        median = np.clip(median, *spanned)
    elif spanned := _flat_stretch(analysis, sides[0].edge, sides[1].edge, (-1, 1)):
        note = verdicts.flat_between(
            analysis.x_at(spanned[0]), analysis.x_at(spanned[1]), about=True
        )
    if spanned:  # any point of it may be the root
        grid, cdf = np.array([min(low, spanned[0]), median, max(high, spanned[1])]), WHOLE_GRID
    with np.errstate(over="ignore"):  # far beyond the data, on a log scale
        x = task.space.from_unit(grid[:, None])[:, 0]
    belief = GridBelief(root=np.array([analysis.x_at(median)]), grid=x, cdf=cdf, note=note)
    if not task.bounded and not spanned:
        belief.limits = float(task.limits[0][0]), float(task.limits[1][0])
    return belief


def _narrow_bracket(analysis: Analysis) -> tuple[float, float] | None:
    """The ends of a bracket that is still closing. The curve may have a corner anywhere in it."""
    if (bracket := analysis.bracket) is None or analysis.pooled.noise_sd:
        return None
    return bracket.ends if analysis.task.sequential and np.ptp(bracket.ends) < _CLOSING else None


def _flat_stretch(
    analysis: Analysis, low: float, high: float, steep_sides: tuple[int, ...]
) -> tuple[float, float] | None:
    """A long stretch of values within the noise, where the slope beside it would show a sign."""
    fit, u = analysis.located.fit, analysis.located.fit.groups.u
    heights = np.abs(fit.standardised_gaps) - PLAIN_SCORE / 2
    rows = np.flatnonzero((u > low) & (u < high) & (heights < 0))
    if fit.family.linked or len(rows) < 2 or np.ptp(u[rows]) < _SHORTEST_FLAT:
        return None
    inner = _without_trend(u[rows], fit.standardised_gaps[rows], fit.groups.weight[rows])
    if (width := np.ptp(inner)) < _SHORTEST_FLAT:
        return None
    for side in steep_sides:
        outward = side * (u - inner[0 if side < 0 else -1])
        # Only up to the first high value: any convex curve is steep far enough out.
        reach = outward[(outward > 0) & (heights > 1.5 * PLAIN_SCORE)].min(initial=np.inf)
        slopes = (heights / outward.clip(width / 2))[(outward > 0) & (outward <= reach)]
        if slopes.max(initial=0) * width < 2 * PLAIN_SCORE:
            return None
    return float(inner[0]), float(inner[-1])


def _without_trend(u: Floats, gaps: Floats, weight: Floats) -> Floats:
    """The points that remain when the higher end is dropped until the values show no slope."""
    while len(u) > 1:
        offset = u - weight @ u / weight.sum()
        if abs((weight * offset) @ gaps) < _TREND * np.sqrt(weight @ offset**2):
            break
        kept = slice(1, None) if abs(gaps[0]) > abs(gaps[-1]) else slice(-1)
        u, gaps, weight = u[kept], gaps[kept], weight[kept]
    return u


def bracket_belief(analysis: Analysis, bracket: Bracket, ends: tuple[float, float]) -> Belief:
    task, space = analysis.task, analysis.task.space
    if space.has_lattice and bracket.zeros:
        ends = bracket.zeros
    grid = space.from_unit(np.array([[ends[0]], [bracket.estimate], [ends[1]]]))
    if space.has_lattice:  # undo the rounding on the way back from unit coordinates
        on_lattice = np.abs(space.snap(grid) - grid) < 1e-9 * space.step
        grid = np.where(on_lattice, space.snap(grid), grid)
    width = grid[2, 0] - grid[0, 0]
    if space.has_lattice:
        final = width < 1.5 * space.step[0]
    else:
        rounding = np.spacing(np.abs([*grid[:, 0], 0 if space.log[0] else space.low[0]]).max())
        finest = RESOLUTION if task.xtol is None else np.spacing(ends[1])
        final = width < 20 * rounding or ends[1] - ends[0] < 5 * finest
    sizes = [abs(side.y[0]) for side in (bracket.left, bracket.right) if len(side.u)]
    worst = np.array([0.0 if bracket.zeros else max(sizes) * analysis.pooled.scale])
    note = "The response shows no noise, so the interval is a bracket."
    if analysis.pooled.noise_sd or analysis.groups.squares.any():
        note = "The noise is small beside the values around the root, so the interval is a bracket."
    if bracket.zeros and bracket.zeros[1] - bracket.zeros[0] > 10 * RESOLUTION:
        note = verdicts.flat_between(
            analysis.x_at(bracket.zeros[0]), analysis.x_at(bracket.zeros[1])
        )
    elif bracket.levels and not bracket.zeros:
        note = _JUMPS
    return GridBelief(
        root=grid[1],
        grid=grid[:, 0],
        cdf=WHOLE_GRID,
        decisive=bool(final),
        residual=(worst, np.zeros(1)),
        note=note,
    )
