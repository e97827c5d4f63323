"""One binary, count or positive output as Gaussian observations on its link scale.

The quasi-likelihood is expanded about the posterior's mode, as in Fisher scoring. The working
values are linear in y and their weights depend on the fit alone, so a rare large value keeps its
full part in the mean. Here z is the link of the mean less that of the target. Shapes: k sites.
"""

import numpy as np

from bayesroot.core._responses import Binary, Continuous, deviance
from bayesroot.core._validation import Floats
from bayesroot.roots._families import ResponseFamily

from ._process import KNOWN

# Means are shrunk towards the target by this share. The root does not move, and the link stays
# finite where every outcome is the same.
_SHRINK = 0.02
_GUESS_DOF = 4.0  # the weight of the family's first guess at the dispersion
_OVERDISPERSED = 2.5  # the normal score at which groups of 0s and 1s count as such
_MOST_STEPS, _LONGEST_STEP, _SETTLED = 20, 1.5, 0.03
_FARTHEST = 100.0  # of z, so that the square of the mean stays finite


class LinkedOutput:
    """From each site's mean less the target, its replicates and its pure error, all (k,).

    `prior` (k, k) is a guess at the covariance of z over the dispersion, to find the mode by.
    """

    def __init__(
        self,
        family: ResponseFamily,
        gap: Floats,
        replicates: Floats,
        scatter: Floats,
        dof: Floats,
        prior: Floats,
        grouped: bool,
    ) -> None:
        assert not isinstance(family.response, Continuous)
        self.family, self.response = family, family.response
        self._observed = family.target + (1 - _SHRINK) * gap / family.unit
        self._count = replicates / (1 - _SHRINK) ** 2
        limits = family.target + (1 - _SHRINK / 2) * (
            np.array(self.response.limits) - family.target
        )
        self._limits = np.clip(self.response.to_link(limits) - family.offset, -_FARTHEST, _FARTHEST)

        mode = self._mode(prior)
        mean, score, self.precision = self._expand(mode)
        self.z = mode + score / self.precision
        # The sd of one replicate in the user's units, if the dispersion is 1.
        self.spread = family.unit * np.sqrt(self.response.variance(mean))
        self.squares, self.dof = KNOWN, KNOWN
        if isinstance(self.response, Binary):
            excess = (score**2 / self.precision).sum() - len(mode)
            if grouped and excess > _OVERDISPERSED * np.sqrt(2 * len(mode)):
                self.squares, self.dof = _GUESS_DOF, _GUESS_DOF
        else:
            # Against the site's own mean, like the deviance: one far value then cannot set it.
            pure = scatter / (family.unit**2 * self.response.variance(self._observed))
            self.squares = _GUESS_DOF * family.dispersion + float(pure.sum())
            self.dof = _GUESS_DOF + float(dof.sum())

    def deviance(self, z: Floats) -> Floats:
        """(...,) of values (..., k)."""
        mean = self.response.from_link(np.clip(z, -_FARTHEST, _FARTHEST) + self.family.offset)
        return deviance(self.response, self._observed, mean) @ self._count

    def _expand(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean, the score and the Fisher information."""
        eta = self.family.offset + z
        below, mean, above = self.response.from_link(np.add.outer([-1e-5, 0, 1e-5], eta))
        slope = (above - below) / 2e-5
        gain = self._count * slope / self.response.variance(mean)
        return mean, gain * (self._observed - mean), gain * slope

    def _mode(self, prior: Floats) -> Floats:
        family = self.family
        z = self.response.to_link((self._observed + family.target) / 2) - family.offset
        z = np.clip(np.nan_to_num(z), *self._limits)
        for _ in range(_MOST_STEPS):
            _, score, information = self._expand(z)
            # Below a large value the curvature exceeds the information, whose step would overshoot.
            curvature = np.maximum(information, (score - self._expand(z + 1e-3)[1]) / 1e-3)
            weight = np.sqrt(curvature)
            working = z + score / curvature
            gram = np.eye(len(z)) + weight[:, None] * prior * weight
            goal = working - np.linalg.solve(gram, weight * working) / weight
            step = np.clip(np.clip(goal, *self._limits) - z, -_LONGEST_STEP, _LONGEST_STEP)
            z = z + step
            if np.abs(step).max() < _SETTLED:
                break
        return z


def mean_of(family: ResponseFamily, z: Floats) -> Floats:
    """E f, in the user's units."""
    response = family.response
    assert not isinstance(response, Continuous)
    mean = family.target + (response.from_link(family.offset + z) - family.target) / (1 - _SHRINK)
    return family.origin + family.unit * np.clip(mean, *response.limits)
