"""The cheapest design that the data vouch for, its probability, and the verdict in words.

A design's score is its margin's mean over its sd. The cheapest design with a high score tends to be
one whose trials were lucky. That luck is measured by a parametric bootstrap: noise is drawn afresh
at the sites, the choice is made again, and the mean error of the chosen design's score is taken off
every score. Student's t then turns a score into a probability.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesroot.core._belief import Belief
from bayesroot.core._method import Task
from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import Floats
from bayesroot.roots import _verdicts as verdicts
from bayesroot.roots._families import family_note

from ._candidates import Candidates, Designs, Shortlist
from ._estimator import ResponseSurface
from ._surface import Surface

_CONTENDERS, _DRAWS = 250, 200
_COVER = 25  # designs for each unknown, before a run stops because none meets the target
_WIDE_NOISE = 2.5  # about the 90th percentile of a variance with 1 or 2 dof, over its mean
_NOTABLE_EXCESS = 1.5  # of the scatter between calls, over what their replicates show

_EXCESS = "The calls scatter more than their replicates or errors say, and that is allowed for."


@dataclass(eq=False, kw_only=True)
class CheapestBelief(Belief):
    """`root` is the chosen design, or the best of those that fail.

    Quantiles are of where the truly cheapest one lies.
    """

    cost: float
    probability: float  # that the design meets the target; with no design, the highest of any
    optima: Floats  # (n, d) the cheapest design of each posterior draw; NaN if it has none
    least_costs: Floats  # (n,) their costs; infinite if there is none
    tried: int  # distinct designs, with close neighbours as one if there are hundreds
    has_failures: bool  # designs close to one are no candidates, so `least_costs` omits them
    is_cheapest_of_all: bool = False

    def quantile(self, q: Any) -> Floats:
        found = self.optima[np.isfinite(self.least_costs)]
        found = found if len(found) else self.root[None]
        levels = np.broadcast_to(q, np.broadcast_shapes(np.shape(q), self.root.shape))
        rows = np.rint(levels * (len(found) - 1)).astype(int)
        return np.sort(found, axis=0)[rows, np.arange(len(self.root))]

    @property
    def least_cost(self) -> float:
        """What the truly cheapest design costs at least, with a probability of 99%."""
        return float(np.sort(self.least_costs)[len(self.least_costs) // 100])

    def probability_within(self, xtol: Floats) -> float:
        near = (np.abs(self.optima - self.root) <= xtol).all(axis=1)
        return 1.0 if self.decisive else float(near.mean())

    def probability_residual_within(self, ftol: Floats) -> float:
        """A design that cannot be bettered meets any tolerance."""
        return 1.0 if self.decisive else super().probability_residual_within(ftol)


def too_few(task: Task) -> Belief:
    return verdicts.cannot_place(task, verdicts.TOO_FEW, remedy="Raise the budget.")


def conclude(
    task: Task,
    designs: Designs,
    surface: Surface,
    shortlist: Shortlist,
    rng: np.random.Generator,
    has_copies: bool,
) -> CheapestBelief:
    space, readings = task.space, surface.readings
    needed = float(special.stdtrit(readings.dof, task.level))
    shortlist.widen(rng, 60)
    for _ in range(2):
        centers = shortlist.leaders(-1.0, 0.0, 1.0, needed).repeat(25, axis=0)
        shortlist.refine(centers, rng.uniform(-2, needed + 1.5, 100), rng)
    contenders = shortlist.all.contenders(rng, _CONTENDERS, beyond=needed + 2)
    luck = selection_bias(contenders, surface.influence(space.to_unit(contenders.x)), needed, rng)
    for _ in range(space.dim + 1):
        centers = shortlist.leaders(needed + luck).repeat(60, axis=0)
        shortlist.refine(centers, needed + luck + np.exp(rng.uniform(-5, 0, 60)), rng)

    found = shortlist.all
    row = found.best(needed + luck)
    score = float(found.score[row])
    # The thresholds of a verdict are normal scores, so Student's is turned into one.
    clarity = -special.ndtri(special.stdtr(readings.dof, -abs(score)))
    is_vouched = score >= needed + luck
    is_hopeless = not is_vouched and score < 0 and clarity >= verdicts.NO_ROOT_SCORE
    x, cost, mean, sd = (column[found.mean.argmax() if is_hopeless else row] for column in found)
    optima, least_costs = _optima(space, surface, found.contenders(rng, _CONTENDERS), rng)
    low, middle, high = readings.scale.response(mean + sd * np.array([-1.0, 0.0, 1.0]))
    belief = CheapestBelief(
        root=x,
        cost=float(cost),
        probability=float(special.stdtr(readings.dof, score - luck)),
        optima=optima,
        tried=len(readings.u),
        has_failures=shortlist.has_failures,
        least_costs=least_costs,
        surrogate=ResponseSurface.of(surface),
        residual=(middle - task.target, np.array([abs(high - low) / 2])),
        margin=verdicts.stopping_margin(2 * readings.dof),
    )
    if is_vouched:
        belief.is_cheapest_of_all = bool(cost <= designs.pool_costs.min())
        is_settled = not np.isnan(space.step).any() and (least_costs >= cost).all()
        is_sure = min(score, clarity) >= verdicts.NO_ROOT_SCORE and np.isfinite(belief.margin)
        belief.decisive = bool(is_sure and (belief.is_cheapest_of_all or is_settled))
    elif is_hopeless:
        is_covered = belief.tried >= min(_COVER * space.dim, len(designs.pool) // 2)
        belief.verdict = "no_root"
        belief.decisive = bool(is_covered and clarity >= verdicts.DECISIVE_SCORE)
    else:
        belief.verdict = "undetermined"
    belief.note = verdicts.sentences(
        family_note(task.response, readings.scale.family),
        _EXCESS * (surface.excess > _NOTABLE_EXCESS),
        verdicts.COPIES * has_copies,
    )
    return belief


def selection_bias(
    contenders: Candidates, influence: Floats, needed: float, rng: np.random.Generator
) -> float:
    """The mean error in the score of the cheapest design whose score seems to reach `needed`.

    `influence` (c, k) is how far one noise sd at each site moves each contender's mean.
    """
    errors = rng.standard_normal((_DRAWS, influence.shape[1])) @ influence.T / contenders.sd
    errors = np.vstack([errors, -errors])  # so that an error common to all cancels exactly
    chosen = contenders.cheapest(_nearest_to_tied(contenders, errors) + errors, needed)
    return max(float(errors[np.arange(len(errors)), chosen].mean()), 0.0)


def _nearest_to_tied(contenders: Candidates, errors: Floats) -> Floats:
    """The scores, less as much of their spread at equal cost as the errors (n, c) could explain.

    Noise makes tied designs seem to differ. Were that taken for the truth, the bootstrap would pick
    the same winner each time, and see no luck in it.
    """
    by_cost = np.linalg.qr(np.vander(contenders.cost - contenders.cost.mean(), 2))[0]
    lead, noise = (each - each @ by_cost @ by_cost.T for each in (contenders.score, errors))
    real = max(1 - _WIDE_NOISE * np.mean(noise**2) / (np.mean(lead**2) + 1e-300), 0)
    return np.asarray(contenders.score - (1 - np.sqrt(real)) * lead)


def _optima(
    space: SearchSpace, surface: Surface, contenders: Candidates, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    draws = surface.draw(space.to_unit(contenders.x), rng, _DRAWS // 3)
    rows, exists = contenders.cheapest(draws), draws.max(axis=1) >= 0
    optima = np.where(exists[:, None], contenders.x[rows], np.nan)
    return optima, np.where(exists, contenders.cost[rows], np.inf)
