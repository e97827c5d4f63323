"""What the default model concludes about one unknown, and the fitted curve that users get."""

from functools import cached_property

import numpy as np

from bayesroot.core._belief import Belief, GridBelief, Verdict
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.roots import _verdicts as verdicts

from .._curves import AsSurrogate, CurveMixture
from ._analysis import Analysis
from ._bracket import RESOLUTION, Bracket
from ._discontinuities import Jump
from ._model import ChordFit
from ._posterior import curve_mixture

# On the probability that the root lies beyond a bound. Below the first it is located; up to the
# second, only if its interval is narrow.
_SMALL_TAIL, _LARGEST_TAIL = 0.2, 0.99
# The Bayes factor in favour of a flat function must fall below this.
_FLAT = 1 / 6
# A run that is tested at every step tends to stop when its noise is underestimated by chance. So no
# tolerance counts as met with fewer values than this, and later it must be met with a margin.
_FEWEST_TO_STOP = 14
_STOPPING_MARGIN = 250.0  # over n²: 28% at 30 values, and 2.5% at 100
_BRACKET_CDF = np.array([0.25, 0.5, 0.75])  # every usual interval is the whole bracket
_JUMPS = "The response seems to jump across the target there, and may never equal it."
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(21)


class ScalarCurve:
    """The fitted mean response, in the user's units."""

    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis

    @cached_property
    def _overview(self) -> ChordFit:
        return self.analysis.overview()

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        task, close = self.analysis.task, self.analysis.located.fit
        u = task.space.to_unit(x)[:, 0]
        inside = self.analysis.reliable(u)
        mean, sd = np.empty((2, len(u), 1))
        for start in range(0, len(u), 2000):  # in pieces, to bound the memory
            for rows in (np.flatnonzero(inside[start : start + 2000] == side) for side in (1, 0)):
                if len(rows := rows + start):
                    fit = close if inside[rows[0]] else self._overview
                    mean[rows, 0], sd[rows, 0] = self._moments(fit, u[rows])
        return mean, sd

    def mixture(self, data: Observations) -> CurveMixture:
        return curve_mixture(self.analysis, data)

    def _moments(self, fit: ChordFit, u: Floats) -> tuple[Floats, Floats]:
        task = self.analysis.task
        eta, sd = fit.moments(u)
        if task.response.kind == "continuous":
            scale, dof = fit.unit * self.analysis.pooled.scale, fit.mixture.dof
            return task.target[0] + scale * eta, scale * sd * np.sqrt(dof / max(dof - 2, 0.5))
        eta = eta + task.response.to_link(task.target)
        values = task.response.from_link(eta[:, None] + sd[:, None] * _NODES)
        median = task.response.from_link(eta)
        return median, np.sqrt(
            (values - median[:, None]) ** 2 @ _NODE_WEIGHTS / _NODE_WEIGHTS.sum()
        )


def _verdict(analysis: Analysis) -> Verdict:
    root, u = analysis.located.root, analysis.groups.u
    if _plainly_one_sided(analysis) and _covered(analysis):
        return "no_root"
    if min(root.tail_below, root.tail_above) > verdicts.NEGLIGIBLE_PROBABILITY:
        return "undetermined"
    if root.crossing_probability < verdicts.NO_ROOT_PROBABILITY:
        return "no_root"
    if root.tail > _LARGEST_TAIL or analysis.located.fit.mixture.flat > _FLAT:
        return "undetermined"
    low, high = root.quantiles(0.025, 0.975)
    extrapolated = analysis.crossing is None and (low > u[-1] or high < u[0])
    if extrapolated or _plainly_one_sided(analysis):
        return "undetermined"
    return "located" if root.tail < _SMALL_TAIL or high - low < verdicts.NARROW else "undetermined"


def _plainly_one_sided(analysis: Analysis) -> bool:
    """Whether all values stand far out of the noise, on the same side of the target.

    The model can be vague about this when f spans orders of magnitude; the data are not.
    """
    groups, fit = analysis.groups, analysis.located.fit
    if analysis.crossing is not None or analysis.task.response.kind != "continuous":
        return False
    noise_sd = fit.unit * min(float(fit.mixture.weight @ fit.mixture.noise_sd), 1.0)
    if (dof := groups.dof.sum()) >= 4:
        noise_sd = min(noise_sd, 1.5 * np.sqrt(groups.squares.sum() / dof))
    return bool((np.abs(groups.y) * np.sqrt(groups.weight) > 4 * noise_sd).all())


def _covered(analysis: Analysis) -> bool:
    """Whether both bounds were tried, and no wide gap is left between them."""
    u = analysis.groups.u
    return bool(u[0] <= 0 and u[-1] >= 1 and np.diff(u).max() < 0.13)


def scalar_belief(analysis: Analysis, as_surrogate: AsSurrogate) -> Belief:
    belief, outlier = _belief(analysis, as_surrogate), analysis.pooled.outlier
    if outlier is not None:
        x = analysis.task.space.from_unit(np.array([outlier]))[0]
        belief.note += f" One outlier, at x = {x:.4g}, was left out."
    if analysis.pooled.zeros_and_ones:
        belief.note += " Every value is 0 or 1: response='binary' would make better use of them."
    belief.note = belief.note.strip()
    return belief


def _belief(analysis: Analysis, as_surrogate: AsSurrogate) -> Belief:
    task, curve = analysis.task, ScalarCurve(analysis)
    space, surrogate = task.space, as_surrogate(curve)
    bracket = analysis.bracket
    if bracket is not None and (ends := bracket.confirmed) is not None:
        belief, direction = _bracket_belief(analysis, bracket, ends), bracket.direction
    elif analysis.crossing and (jump := analysis.jump) and 0 < jump.quantile(0.5) < 1:
        belief, direction = _jump_belief(analysis, jump), analysis.crossing.direction
    else:
        root, verdict = analysis.located.root, _verdict(analysis)
        if verdict == "no_root":
            return _without_root(analysis, surrogate)
        estimate = space.from_unit(root.quantiles(0.5))
        if verdict == "undetermined":
            return verdicts.cannot_place(task, _what_is_missing(analysis), estimate, surrogate)
        mean, sd = curve.predict(estimate[None])
        belief = GridBelief(
            root=estimate,
            grid=space.from_unit(root.grid[:, None])[:, 0],
            cdf=root.cdf,
            residual=(mean[0] - task.target, sd[0]),
            note=_bound_caveat(analysis),
            margin=_margin(analysis),
        )
        direction = root.direction
    if verdicts.contradicts(task, direction):
        return verdicts.against_direction(task, belief.root, surrogate)
    belief.surrogate = surrogate
    return belief


def _margin(analysis: Analysis) -> float:
    if analysis.pooled.noise_sd is not None:
        return 1.0
    n = float(analysis.groups.weight.sum())
    if n < _FEWEST_TO_STOP or analysis.bracket is not None:
        return np.inf
    return 1 + _STOPPING_MARGIN / n**2 if analysis.task.response.kind == "continuous" else 1.0


def _bracket_belief(analysis: Analysis, bracket: Bracket, ends: tuple[float, float]) -> Belief:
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
    return GridBelief(
        root=grid[1],
        grid=grid[:, 0],
        cdf=_BRACKET_CDF,
        decisive=bool(final),
        residual=(worst, np.zeros(1)),
        note=_JUMPS
        if bracket.levels and not bracket.zeros
        else "The response shows no noise, so the interval is a bracket.",
    )


def _jump_belief(analysis: Analysis, jump: Jump) -> Belief:
    space = analysis.task.space
    grid = space.from_unit(jump.grid.clip(0, 1)[:, None])[:, 0]
    root = space.from_unit(np.array([jump.quantile(0.5)]))
    return GridBelief(root=root, grid=grid, cdf=jump.cdf, note=_JUMPS)


def _bound_caveat(analysis: Analysis) -> str:
    root = analysis.located.root
    if root.tail <= verdicts.NEGLIGIBLE_PROBABILITY:
        return ""
    side = -1 if root.tail_below > root.tail_above else 1
    return verdicts.may_lie_beyond(analysis.task.space, side)


def _what_is_missing(analysis: Analysis) -> str:
    root = analysis.located.root
    both_open = min(root.tail_below, root.tail_above) > verdicts.NEGLIGIBLE_PROBABILITY
    if both_open or root.tail < _SMALL_TAIL:
        return verdicts.NO_TREND
    advice = verdicts.where_to_look(analysis.task.space, _promising_side(analysis))
    return verdicts.sentences(verdicts.ONE_SIDE_ONLY, advice)


def _without_root(analysis: Analysis, surrogate: object) -> Belief:
    fit, root, groups = analysis.located.fit, analysis.located.root, analysis.groups
    sure = root.crossing_probability < verdicts.DECISIVE_PROBABILITY
    closest = int(np.abs(groups.y).argmin())
    x = analysis.task.space.from_unit(groups.u[[closest]])[0]
    miss = abs(groups.y[closest]) * analysis.pooled.scale
    return verdicts.stays_off_target(
        analysis.task,
        surrogate,
        decisive=(sure or _plainly_one_sided(analysis)) and np.diff(groups.u).max() < 0.07,
        sign=fit.moments(np.array([fit.center]))[0][0],
        side=_promising_side(analysis),
        detail=f"The closest value missed the target by {miss:.3g}, at x = {x:.4g}.",
    )


def _promising_side(analysis: Analysis) -> int:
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
