"""Whether the data show the response on both sides of its target, around a root."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesroot.core._responses import Continuous, deviance, information
from bayesroot.core._validation import Floats
from bayesroot.roots._pooling import upper_median
from bayesroot.roots._signs import SHOWN, SignEvidence, scan_signs

from .model._groups import ScalarData, pseudo_residuals
from .model._root_distribution import RootDistribution

# No single value counts for more than this many sds, since noise may have heavy tails.
_LARGEST_SCORE = 3.6
# A link gives distances from the target a scale of their own. A side is asked only for the score
# that it would have if it were this far off: 100 zeros cannot show that a rate is below 1%.
_SMALL_EFFECT = 0.12
_OPEN_TAIL = 0.15


class Side(NamedTuple):
    """The discounted normal score of the sign that a side should have, and the least that counts."""

    score: float
    needed: float
    tail: float  # the model's probability that the sign does not change before the bound

    @property
    def shown(self) -> bool:
        """By the data alone or, where they are few, by the data and the model together."""
        return self.score >= SHOWN or (self.score > self.needed and self.tail < _OPEN_TAIL)


def sign_evidence(data: ScalarData, dispersion: float) -> SignEvidence:
    groups, family, response = data.groups, data.family, data.family.response
    if not isinstance(response, Continuous):

        def score(gap: Floats, weight: Floats) -> Floats:
            misfit = deviance(response, family.target + gap, np.array(family.target))
            return np.sign(gap) * np.sqrt(weight * misfit / dispersion)

        return scan_signs(groups.y, groups.weight, score)

    sd, dof = _noise_level(data)
    limit = _LARGEST_SCORE * np.sqrt((groups.dof + 1) / groups.weight)
    limit *= special.stdtrit(dof, special.ndtr(_LARGEST_SCORE)) / _LARGEST_SCORE

    def student(mean: Floats, weight: Floats) -> Floats:
        return np.sign(mean) * np.sqrt((dof - 0.5) * np.log1p(mean**2 * weight / dof))

    size = np.abs(groups.y) / sd
    size = np.minimum(size, limit * (1 + np.log(np.maximum(size / limit, 1)) / 3))
    return scan_signs(np.sign(groups.y) * size, groups.weight, student)


def _noise_level(data: ScalarData) -> tuple[float, float]:
    """σ without a model of the curve, and its degrees of freedom."""
    groups = data.groups
    floor = max(1e-9 * upper_median(np.abs(groups.y)), 1e-100)
    if data.noise_sd is not None:
        return max(data.noise_sd, floor), 50.0
    dof = groups.dof + 1
    local = (groups.squares + pseudo_residuals(groups) ** 2) / dof
    # Where the curve bends sharply, a pseudo-residual is no measure of the noise.
    variance = np.minimum(local, 12 * upper_median(local)) @ dof / dof.sum()
    return max(float(np.sqrt(variance)), data.least_sd, floor), max(0.7 * float(dof.sum()), 3.0)


def judge_sides(
    data: ScalarData, signs: SignEvidence, dispersion: float, root: RootDistribution
) -> tuple[Side, Side]:
    groups, family = data.groups, data.family
    index = int(np.searchsorted(groups.u, root.nearest))
    needed = np.full(2, SHOWN)
    if not isinstance(family.response, Continuous):
        each = float(information(family.response, np.array(family.offset))) / dispersion
        totals = np.array([groups.weight[:index].sum(), groups.weight[index:].sum()])
        needed = np.minimum(needed, _SMALL_EFFECT * np.sqrt(each * totals))
    below, above = signs.around(index, root.direction)
    return Side(below, float(needed[0]), root.tail_below), Side(
        above, float(needed[1]), root.tail_above
    )
