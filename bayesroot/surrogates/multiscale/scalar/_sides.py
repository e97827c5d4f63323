"""Whether the data show the response on both sides of its target, around a root."""

from typing import NamedTuple

import numpy as np

from bayesroot.core._responses import Continuous
from bayesroot.roots import _sides as shared
from bayesroot.roots._signs import SHOWN, SignEvidence

from .model._groups import STATED_NOISE_DOF, ScalarData, pseudo_residuals
from .model._root_distribution import RootDistribution

# A side that only the model can vouch for counts as shown if its tail probability is below this.
OPEN_TAIL = 0.15
# A search's scores are discounted by this share for each factor of e beyond this size.
_PER_LOOK, _FEW_LOOKS = 0.15, 50
_WILD_SCATTER = 5.0  # times the usual sd


class Side(NamedTuple):
    """The discounted score of the sign that a side should have, and the least that counts."""

    score: float
    needed: float
    tail: float  # the model's probability that the sign does not change before the bound
    edge: float  # the innermost point up to which the data show the sign

    @property
    def shown(self) -> bool:
        """By the data alone or, where they are few, by the data and the model together."""
        return self.score >= SHOWN or (self.score > self.needed and self.tail < OPEN_TAIL)


def sign_evidence(data: ScalarData, dispersion: float) -> SignEvidence:
    (_, y, weight, squares, dof), family = data.groups, data.family
    if not isinstance(family.response, Continuous):
        return shared.linked_sign_evidence(y, weight / dispersion, family.response, family.target)
    if data.noise_sd:
        noise = data.noise_sd, STATED_NOISE_DOF
    else:
        noise = shared.noise_level(y, squares, dof, pseudo_residuals(data.groups))
    # A point whose own replicates disagree wildly says little of its sign.
    own_sd = np.sqrt(squares / np.maximum(dof, 1))
    y = y / np.maximum(own_sd / noise[0] / _WILD_SCATTER, 1) ** 2
    return shared.normal_sign_evidence(y, weight, dof, *noise)


def judge_sides(
    data: ScalarData,
    signs: SignEvidence,
    dispersion: float,
    root: RootDistribution,
    sequential: bool,
) -> tuple[Side, Side]:
    groups, family = data.groups, data.family
    index = int(np.searchsorted(groups.u, root.nearest))
    needed = shared.needed_scores(family.response, family.target, groups.weight / dispersion, index)
    # A search keeps testing a side, and noise passes a fixed threshold sooner or later.
    looks = np.clip(np.log(data.rows.weight.sum() / _FEW_LOOKS), 0, 3) * sequential
    below, above = np.array(signs.around(index, root.direction)) / (1 + _PER_LOOK * looks)
    inner = groups.u[np.clip(signs.innermost(root.direction), 0, len(groups.u) - 1)]
    return (
        Side(below, needed[0], root.tail_below, inner[0]),
        Side(above, needed[1], root.tail_above, inner[1]),
    )
