"""Choose a response's family, its link and variance function, from the values that it gave.

Every family models the *mean*, so a wrong choice costs accuracy but does not bias the root.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesroot.core._responses import Binary, Continuous, Count, Positive, Response
from bayesroot.core._validation import Floats, Ints

from ._pooling import upper_median

# With less noise than this share of the way from the target to the floor, the floor plays no part
# near the root, and the noise is as good as normal.
_LEAST_VARIATION = 0.17
_FEWEST_FOR_FLOOR = 10
# An unknown floor is put below the lowest value by this share of its distance from the target.
_FLOOR_GAP = 0.03
# Gamma noise has a long tail near 0 on a log scale, so log(y + shift) is tried as well.
_SHIFTS = np.array([[0.0], [0.3]])
# The log likelihood ratio that a floor must reach: at 0, which is natural, and anywhere else.
_EVIDENCE_AT_ZERO, _EVIDENCE_ELSEWHERE = -1.0, 4.0
# The share of the variance at the root that is proportional to the mean: without and with zeros.
_POISSON_SHARES = (0.1, 0.6)
_LEAST_DISPERSION_WITH_ZEROS = 2.0


class ResponseFamily(NamedTuple):
    """`response` describes (y − origin)/unit, whose target is `target`."""

    response: Continuous | Binary | Positive
    target: float
    origin: float = 0.0
    unit: float = 1.0
    dispersion: float = 1.0  # a first guess at the factor on the variance function
    nominal: bool = False  # whether theory gives that guess, as for binomial or Poisson noise

    @property
    def linked(self) -> bool:
        return not isinstance(self.response, Continuous)

    @property
    def offset(self) -> float:
        """The target on the link scale."""
        return float(self.response.to_link(np.array(self.target)))


class Contrasts(NamedTuple):
    """k weighted sums of neighbouring rows, which cancel a local trend and have the variance σ²."""

    rows: Ints  # (k, j)
    coefficients: Floats  # (k, j)

    def __call__(self, values: Floats) -> Floats:
        return np.asarray((values[..., self.rows] * self.coefficients).sum(axis=-1))

    def levels(self, values: Floats) -> Floats:
        """The mean of the values in each sum."""
        return np.asarray(values[..., self.rows].sum(axis=-1) / self.rows.shape[1])


def choose_family(
    declared: Response,
    target: float,
    y: Floats,
    count: Floats,
    scatter: Floats,
    find_contrasts: Callable[[], Contrasts],
) -> ResponseFamily:
    """For one output, from each row's mean, replicates and sum of squares (n,).

    Most data need no contrasts, so those are found on demand.
    """
    plain = ResponseFamily(Continuous(), target)
    if isinstance(declared, Binary):
        return ResponseFamily(declared, target, nominal=True)
    if isinstance(declared, Count):
        # Negative binomial: whatever exceeds Poisson's variance grows as the square of the mean.
        share = 1 / (target * _variation(y / target, find_contrasts()) ** 2 + 1e-9)
        response = Positive(float(np.clip(share, _POISSON_SHARES[0], 0.95)))
        return ResponseFamily(response, 1.0, 0.0, target, 1 / target, nominal=True)
    extremes = float(y.min()), float(y.max())
    if not declared.positive and (levels := _two_levels(target, y, count, scatter, extremes)):
        low, span = levels[0], levels[1] - levels[0]
        return ResponseFamily(Binary(), (target - low) / span, low, span, nominal=True)

    best, most, usual, contrasts = plain, 0.0, upper_median(np.abs(y - target)), None
    for floor, required in _floors(declared, target, y, extremes):
        # A quick test, which spares the next one.
        if 2 * usual < _LEAST_VARIATION * abs(target - floor):
            continue
        ratio, contrasts = (y - floor) / (target - floor), contrasts or find_contrasts()
        if (variation := _variation(ratio, contrasts)) < _LEAST_VARIATION:
            continue
        has_zeros = bool((ratio == 0).any())
        evidence = np.inf if has_zeros else _evidence_for_logarithm(ratio, contrasts) - required
        if evidence > most:
            sign, dispersion = 1 if target > floor else -1, min(variation, 3.0) ** 2
            response = Positive(_POISSON_SHARES[has_zeros], sign)
            dispersion = max(dispersion, has_zeros * _LEAST_DISPERSION_WITH_ZEROS)
            best = ResponseFamily(response, sign, floor, abs(target - floor), dispersion)
            most = evidence
    return best


def family_note(declared: Response, family: ResponseFamily) -> str:
    """A sentence on a family that was found and not declared."""
    if declared != Continuous() or not family.linked:
        return ""
    if isinstance(family.response, Binary):
        levels = f"{family.origin:g} or {family.origin + family.unit:g}"
        return f"Every value is {levels}, so they were fitted as with response='binary'."
    side = "above" if family.target > 0 else "below"
    return f"The noise was fitted as skewed, with every value at or {side} {family.origin:.4g}."


def _two_levels(
    target: float, y: Floats, count: Floats, scatter: Floats, extremes: tuple[float, float]
) -> tuple[float, float] | None:
    """The only two values that occur, if they lie on either side of the target."""
    least, most = extremes
    if ((y != least) & (y != most) & (count == 1)).any():
        return None
    for low, high in ((0.0, 1.0), (least, most)):
        if not (low <= least and most <= high and low < target < high) or high - low > 1e150:
            continue
        if ((y != low) & (y != high) & (count == 1)).any() or (target - low) / (high - low) == 1:
            continue
        # No other values within the levels give a row so large a sum of squares.
        share = (y - low) / (high - low)
        shortfall = share * (1 - share) - scatter / count / (high - low) / (high - low)
        tied = (low, high) == (0, 1) or count.sum() > 3
        if tied and (np.abs(shortfall) <= 1e-12 * (count > 1)).all():
            return low, high
    return None


def _floors(
    declared: Continuous, target: float, y: Floats, extremes: tuple[float, float]
) -> list[tuple[float, float]]:
    """Limits that no value passes, on either side of the target, and the evidence each needs."""
    if declared.positive:
        return [(0.0, -np.inf)]
    floors = []
    for edge, sign in zip(extremes, (1, -1), strict=True):
        if above_zero := sign * edge >= 0 and sign * target > 0:
            floors.append((0.0, _EVIDENCE_AT_ZERO))
        if edge == 0 or sign * (target - edge) <= 0 or extremes[0] == extremes[1]:
            continue
        # Values pile up on the edge if it holds most of the ties.
        if (ties := np.count_nonzero(y == edge)) > 2 and 2 * ties > len(y) - len(np.unique(y)) + 1:
            floors.append((edge, 0.0))
        elif len(y) >= _FEWEST_FOR_FLOOR:
            floor = edge - _FLOOR_GAP * (target - edge)
            if not above_zero or floor / target > _SHIFTS[-1, 0]:
                floors.append((floor, _EVIDENCE_ELSEWHERE))
    return floors


def _variation(ratio: Floats, contrasts: Contrasts) -> float:
    """A robust coefficient of variation where the ratio is near 1. Infinite if nothing shows it."""
    level = contrasts.levels(ratio)
    seen = level > 0
    if len(level := level[seen]) == 0:
        return np.inf
    relative = np.abs(contrasts(ratio)[seen]) / level
    order = relative.argsort()
    weight = _nearness(level[order]).cumsum()
    return 1.5 * float(relative[order[weight.searchsorted(weight[-1] / 2)]])


def _evidence_for_logarithm(ratio: Floats, contrasts: Contrasts) -> float:
    """Box and Cox's (1964) log likelihood ratio of log y against y, with Laplace errors."""
    if len(contrasts.rows) == 0:
        return 0.0
    logarithms = np.log(ratio + _SHIFTS)
    # Far from the target the contrasts hold more of the curve than of the noise.
    weight = _nearness(contrasts.levels(ratio))
    share = weight / (total := weight.sum())
    plain, logged = np.abs(contrasts(ratio)) @ share, np.abs(contrasts(logarithms)) @ share
    jacobian = -contrasts.levels(logarithms) @ share
    gain = np.log(plain + 1e-300) - np.log(logged + 1e-300) + jacobian
    return float(len(ratio) * (total / len(weight)) * gain.max())


def _nearness(level: Floats) -> Floats:
    """1 at the target, and 0.3 at 2.5 times or 0.4 times it."""
    return (1 + np.log(level) ** 2) ** -2
