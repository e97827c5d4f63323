"""Widen the root's interval on a side where the curve grows far steeper.

The bend may be a corner, which a smooth curve rounds off: it then leaves the target too early. The
mean of a run of values has no such bias, and bounds f at the run's outer end. So on that side the
model's scores are held to those of the data. The estimate and the design stay the model's.
"""

import numpy as np
from scipy import special

from bayesroot.core._validation import Floats

from ._fit import ChordFit
from ._root_distribution import RootDistribution

# A side's chord is taken over this many times the distance in which the mean moves one noise sd.
_BEND_REACH = 1.2
# As the gentlest slope falls between these shares of that chord, the model's score on that side
# goes from counting this little to counting in full.
_BENT, _LEAST_TRUST = (0.3, 0.55), 0.25
# A link straightens most curves, so it is measured closer in: as if at this much information.
_MOST_LINKED = 20
_SELECTION = 0.6  # taken off the best run's score, for being the best


def allow_for_bend(fit: ChordFit, root: RootDistribution) -> RootDistribution:
    u, median, direction = root.grid, float(root.quantiles(0.5)[0]), root.direction
    if root.crossing_probability < 1 or not u[0] < median < u[-1]:
        return root
    information = fit.groups.weight.sum() * fit.information
    if fit.family.linked:
        information = min(information, _MOST_LINKED)
    reach = min(_BEND_REACH * root.spread * information**0.5, fit.radius / 2)
    at = np.clip(median + np.array([-reach, -root.spread, 0, root.spread, reach]), u[0], u[-1])
    mean = direction * fit.mixture.mean_at(fit.design(at))
    chords = (mean[[0, -1]] - mean[2]) / (at[[0, -1]] - median)
    gentlest = chords.min()
    if not fit.family.linked:  # a curve may also be flat at the root alone, as x³ is
        gentlest = min(gentlest, (mean[3] - mean[1]) / (at[3] - at[1]))

    z = special.ndtri(np.clip(root.cdf, 1e-14, 1 - 1e-14))
    for side, chord in zip((-1, 1), chords, strict=True):
        if chord > 0 and gentlest < _BENT[1] * chord:
            trust = np.interp(gentlest / chord, _BENT, (_LEAST_TRUST, 1))
            shown = _shown_by_runs(fit, u, median, side, direction)
            z = side * np.minimum(side * z, np.maximum(shown, trust * side * z))
    return root._replace(cdf=np.concatenate([[0], special.ndtr(z[1:-1]), [1]]))


def _shown_by_runs(fit: ChordFit, u: Floats, root: float, side: int, direction: int) -> Floats:
    """The best normal score of any run of values between the root and each point u on one side."""
    groups = fit.groups
    outward = np.flatnonzero(side * (groups.u - root) > 0)[::side]
    weight, gap = groups.weight[outward], side * direction * fit.standardised_gaps[outward]
    totals, sums = np.append(0, np.cumsum(weight)), np.append(0, np.cumsum(weight * gap))
    runs = np.triu(sums - sums[:, None]) / np.sqrt(np.abs(totals - totals[:, None]) + 1e-300)
    best = np.maximum.accumulate(runs.max(axis=0)) - _SELECTION
    return np.asarray(best[np.searchsorted(side * groups.u[outward], side * u)])
