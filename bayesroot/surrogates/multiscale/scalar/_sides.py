"""Whether the data show the response on both sides of its target, around a root."""

import math
from typing import NamedTuple

import numpy as np

from bayesroot.core._responses import Continuous
from bayesroot.core._validation import Bools, Floats
from bayesroot.roots import _sides as shared
from bayesroot.roots._signs import SHOWN, SignEvidence

from .model._groups import STATED_NOISE_DOF, ScalarData, pseudo_residuals
from .model._root_distribution import RootDistribution

# A side that only the model can vouch for counts as shown if its tail probability is below this.
OPEN_TAIL = 0.15
CLEAR_PEAK = 4.0  # in noise sds: a value this far past the target shows its side by itself
# A search's scores are discounted by this share for each factor of e beyond this size.
_PER_LOOK, _FEW_LOOKS = 0.15, 50


class Side(NamedTuple):
    """The discounted score of the sign that a side should have, and the least that counts."""

    score: float
    needed: float
    tail: float  # the model's probability that the sign does not change before the bound
    edge: float  # the innermost point up to which the data show the sign
    peak: float  # its farthest value past the target, in noise sds; infinite with a link
    peak_at: float

    @property
    def shown(self) -> bool:
        """By the data alone or, where they are few, by the data and the model together."""
        return self.score >= SHOWN or (self.score > self.needed and self.tail < OPEN_TAIL)


class Signs(NamedTuple):
    evidence: SignEvidence
    noise_sd: float  # found without a model of the curve; 0 with a link

    def best_gaps(self, y: Floats, increasing: bool | None) -> Bools:
        """Of the clearest crossings, those with a clear value on both sides if there are any."""
        best = self.evidence.best_gaps(increasing)
        plain = np.array([y, -y]) > CLEAR_PEAK * self.noise_sd
        passed = np.zeros(best.shape, int)
        passed[:, 1:] = plain.cumsum(axis=1)
        both = best & (passed[::-1] > 0) & (passed < passed[:, -1:])
        if increasing is not None:
            both[int(increasing)] = False
        return both if both.any() else best


def read_signs(data: ScalarData, dispersion: float) -> Signs:
    (_, y, weight, squares, dof), family = data.groups, data.family
    if not isinstance(family.response, Continuous):
        weight = weight / dispersion
        return Signs(shared.linked_sign_evidence(y, weight, family.response, family.target), 0.0)
    if data.noise_sd:
        sd, sd_dof = data.noise_sd, STATED_NOISE_DOF
    else:
        sd, sd_dof = shared.noise_level(y, squares, dof, pseudo_residuals(data.groups))
    return Signs(shared.normal_sign_evidence(y, weight, dof, sd, sd_dof), sd)


def judge_sides(
    data: ScalarData, signs: Signs, dispersion: float, root: RootDistribution, sequential: bool
) -> tuple[Side, Side]:
    groups, family, (evidence, noise_sd) = data.groups, data.family, signs
    index = int(groups.u.searchsorted(root.nearest))
    needed = shared.needed_scores(family.response, family.target, groups.weight / dispersion, index)
    # A search keeps testing a side, and noise passes a fixed threshold sooner or later.
    looks = min(max(math.log(data.rows.weight.sum() / _FEW_LOOKS), 0), 3) * sequential
    scores = [score / (1 + _PER_LOOK * looks) for score in evidence.around(index, root.direction)]
    edges = groups.u.take(evidence.innermost(root.direction), mode="clip")
    rising = root.direction * groups.y
    is_before = np.arange(len(rising)) < index
    heights = np.array([-rising * is_before, rising * ~is_before])
    rows = heights.argmax(axis=1)
    peaks = [heights[side, row] / noise_sd if noise_sd else np.inf for side, row in enumerate(rows)]
    return (
        Side(scores[0], needed[0], root.tail_below, edges[0], peaks[0], groups.u[rows[0]]),
        Side(scores[1], needed[1], root.tail_above, edges[1], peaks[1], groups.u[rows[1]]),
    )
