"""From an analysis to the verdict, the intervals and the band, in the user's units."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesroot.core._method import Stream, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Bools, Floats
from bayesroot.core.curve._belief import CurveBelief, UnplacedCurve
from bayesroot.roots import _verdicts as verdicts
from bayesroot.roots._families import family_note
from bayesroot.roots._stated_errors import UNDERSTATED

from ._analysis import SHOWN_TREND, Analysis
from ._root import Marginals

# Contexts per axis at which the band is made to hold, by the number of axes.
_BAND_POINTS = {1: 81, 2: 17}
_FARTHEST = 30.0  # widths of the bounds, beyond which a logarithmic scale might overflow
_CONTRADICTED = (
    "At some contexts the response does not cross the target once and in the same direction as "
    "elsewhere, so the root is undetermined there. Narrow the bounds, or split along."
)


@dataclass(eq=False, kw_only=True)
class RootCurveBelief(CurveBelief):
    analysis: Analysis
    is_placed: bool = True  # if not, the estimate is only a guess

    def quantile_at(self, c: Floats, q: float) -> Floats:
        unit = self.task.curve_space.along.to_unit(c)
        root = self.analysis.root.at(unit)
        if q == 0.5:
            return self._to_user(root.center)
        is_open = self.analysis.is_contradicted(unit) | (not self.is_placed) | (q in (0, 1))
        return np.where(is_open, np.copysign(np.inf, q - 0.5), self._to_user(root.quantile(q)))

    def band_at(self, c: Floats, level: float) -> tuple[Floats, Floats]:
        largest = np.abs(self._scores).max(axis=1)
        tail = (1 - level) / 2 / self._scores.shape[1]  # Bonferroni's, where the draws are too few
        if (1 - level) * len(largest) >= 10:
            tail = min(float(special.ndtr(-np.quantile(largest, level))), (1 - level) / 2)
        return self.quantile_at(c, tail), self.quantile_at(c, 1 - tail)

    def probability_within(self, xtol: Floats) -> float:
        contexts, root = self._open_contexts
        space = self.task.curve_space
        if self.verdict != "located":
            return 0.0
        if self.analysis.is_contradicted(space.along.to_unit(self._contexts[self._works])).any():
            return 0.0
        least, most = self.limits(contexts)
        estimate = self._to_user(root.center).clip(least, most)
        low, high = estimate - xtol[0], estimate + xtol[0]
        below = np.where(low > least, root.cdf(self._to_unit(np.maximum(low, least))), 0)
        above = np.where(high < most, root.cdf(self._to_unit(high)), 1)
        if (above - below).min() < 0.5:  # Šidák's bound spares the draws
            return float(np.prod(above - below))
        inside = (special.ndtri(below) <= self._scores) & (self._scores <= special.ndtri(above))
        return float(inside.all(axis=1).mean())

    def chance_of_a_root(self) -> float:
        """Within the limits, at the context where that is likeliest."""
        return float(self._chances.max())

    @cached_property
    def _contexts(self) -> Floats:
        space = self.task.curve_space
        return space.contexts(_BAND_POINTS[space.along.dim])

    @cached_property
    def _marginals(self) -> Marginals:
        return self.analysis.root.at(self.task.curve_space.along.to_unit(self._contexts))

    @cached_property
    def _chances(self) -> Floats:
        least, most = (self._to_unit(end) for end in self.limits(self._contexts))
        return np.nan_to_num(self._marginals.cdf(most) - self._marginals.cdf(least))

    @cached_property
    def _works(self) -> Bools:
        """Where f does not fail. If it fails everywhere, all contexts count."""
        fails = self.fails_at(self._contexts)
        return ~fails | fails.all()

    @cached_property
    def _open_contexts(self) -> tuple[Floats, Marginals]:
        """Those at which the root may be within the limits. Elsewhere no error would show."""
        least = min(verdicts.DECISIVE_PROBABILITY, self._chances[self._works].max())
        kept = self._works & (self._chances >= least)
        return self._contexts[kept], Marginals(*(each[kept] for each in self._marginals))

    @cached_property
    def _scores(self) -> Floats:
        unit = self.task.curve_space.along.to_unit(self._open_contexts[0])
        return self.analysis.root.draw_scores(unit, self.task.rng(Stream.BELIEF))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_scores"}

    def _to_user(self, u: Floats) -> Floats:
        unknown = self.task.curve_space.unknown
        with np.errstate(over="ignore"):
            return unknown.from_unit(u.clip(-_FARTHEST, _FARTHEST)[:, None])[:, 0]

    def _to_unit(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return self.task.curve_space.unknown.to_unit(x[:, None])[:, 0]


def believe(task: Task, data: Observations, analysis: Analysis, surrogate: Any) -> CurveBelief:
    space, family = task.curve_space, analysis.cells.family
    belief = RootCurveBelief(task=task, analysis=analysis, surrogate=surrogate)
    if analysis.trend < SHOWN_TREND:
        return _without_trend(belief, data)
    if verdicts.contradicts(task, analysis.root.surface.direction):
        note = verdicts.against_direction(task).note
        return _unplaced(belief, note)

    is_contradicted = analysis.is_contradicted(space.along.to_unit(space.grid))
    if is_contradicted.all():
        return _unplaced(belief, _CONTRADICTED)
    status = belief.answer(space.grid).status
    if "located" not in status:
        chance = belief.chance_of_a_root()
        if "undetermined" in status or chance > verdicts.NEGLIGIBLE_PROBABILITY:
            reason = _CONTRADICTED if is_contradicted.any() else verdicts.NO_CROSSING_YET
            belief.verdict = "undetermined"
            belief.note = verdicts.cannot_place(task, reason).note
            return belief
        side = 0 if len(set(status)) > 1 else -1 if status[0] == "below_bounds" else 1
        sign = -side * analysis.root.surface.direction
        return _off_target(belief, data, sign, side, chance < verdicts.DECISIVE_PROBABILITY)

    is_rejected = family.nominal and not analysis.root.fit.noise.is_nominal
    excess = UNDERSTATED if analysis.cells.stated.any() else verdicts.OVERDISPERSED
    belief.note = verdicts.sentences(
        _CONTRADICTED * bool(is_contradicted.any()),
        family_note(task.response, family),
        *dict.fromkeys([*analysis.notes, excess * is_rejected]),
    )
    belief.margin = verdicts.stopping_margin(verdicts.informative_values(task, data))
    return belief


def _unplaced(belief: RootCurveBelief, note: str) -> CurveBelief:
    belief.verdict, belief.note, belief.is_placed = "undetermined", note, False
    return belief


def _off_target(
    belief: RootCurveBelief, data: Observations, sign: float, side: int, decisive: bool
) -> CurveBelief:
    """There is no root, unless values were seen on the other side of the target."""
    task, across = belief.task, verdicts.seen_across(belief.task, data, sign)
    told = verdicts.stays_off_target(
        task, decisive=decisive, sign=sign, side=side, seen_across=across
    )
    answer: CurveBelief = belief
    if told.verdict != "no_root":
        belief.is_placed = False
    elif belief.analysis.trend < SHOWN_TREND:  # the fitted root means nothing
        answer = UnplacedCurve(task=task, side=side, surrogate=belief.surrogate)
    answer.verdict, answer.note, answer.decisive = told.verdict, told.note, told.decisive
    return answer


def _without_trend(belief: RootCurveBelief, data: Observations) -> CurveBelief:
    """There is no root if the response is clearly off the target at every context."""
    task, analysis = belief.task, belief.analysis
    assert analysis.flat is not None
    space = task.curve_space
    eta, sd = analysis.flat.eta(space.to_unit(space.points(space.low[0], space.grid)))
    sign = np.sign(eta[0])
    least = float((sign * eta / sd).min())
    may_cross = belief.chance_of_a_root() > verdicts.NEGLIGIBLE_PROBABILITY
    if least < verdicts.NO_ROOT_SCORE or may_cross or not task.bounded:
        return _unplaced(belief, verdicts.cannot_place(task, verdicts.NO_TREND).note)
    side = verdicts.side_by_direction(task, sign)
    if not side and abs(analysis.score) > verdicts.CLEAR_SCORE:
        side = int(-sign * np.sign(analysis.score))
    return _off_target(belief, data, sign, side, least > 2 * verdicts.DECISIVE_SCORE)
