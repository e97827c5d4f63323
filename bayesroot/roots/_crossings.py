"""Where a function of one unknown crosses zero, and Fieller's distribution for that place.

For a curve that rises through its root, P(root ≤ u) = P(f(u) > 0): a distribution function of the
*score* mean(u)/sd(u). The interval that results is Fieller's, the points around the root at which
the sign of f is uncertain. It is exact for curves that cross once, and wide when the slope is
poorly known. Positions are in unit coordinates.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayesroot.core._validation import Bools, Floats, Ints

from ._placing import first_maximum
from ._pooling import upper_median

# Distances from a root at which to look at the score, whatever the width of the interval.
DISTANCES = np.geomspace(1e-9, 1, 160)


class Crossing(NamedTuple):
    """Values change sign between places `index − 1` and `index`; `direction` is 1 if they rise."""

    index: int  # type: ignore[assignment]
    direction: int


def sign_changes(values: Floats, increasing: bool | None = None) -> Ints:
    """For each gap along the last axis: 1 for a rise through 0, −1 for a fall, and otherwise 0.

    Changes that go against `increasing` are left out.
    """
    positive = (values > 0).astype(np.int64)
    changes = positive[..., 1:] - positive[..., :-1]
    return changes if increasing is None else np.where((changes > 0) == increasing, changes, 0)


def nearest_crossing(
    grid: Floats, values: Floats, center: float, increasing: bool | None = None
) -> tuple[Floats, Floats, Ints]:
    """For curves (s, g) on a grid (g,): the root nearest to `center`, its slope and its gap (s,).

    Curves are linear between the points. Root and slope are NaN for a curve that does not cross.
    """
    changes, curve = sign_changes(values, increasing), np.arange(len(values))
    gap = np.where(changes, np.abs(grid[:-1] + grid[1:] - 2 * center), np.inf).argmin(axis=1)
    start, value = grid[gap], values[curve, gap]
    rise = np.where(changes[curve, gap], values[curve, gap + 1] - value, np.nan)
    slope = rise / (grid[gap + 1] - start)
    return start - value / slope, slope, gap


def best_crossing(
    y: Floats, weight: Floats, increasing: bool | None, eligible: Bools | bool = True
) -> Crossing | None:
    """The best supported change of sign in noisy values, which are in order of x.

    That is the deepest valley, or the highest peak, of their running sum. For monotone data it is
    where an isotonic regression crosses zero. Of several roots the one with most data around it
    wins, so a search stays with the root that it has begun. A crossing against `increasing` wins
    only with a hundred times the support. `eligible`, (2, len(y) + 1), says in which gaps a rising
    and a falling crossing may be chosen.
    """
    sizes = np.abs(y[y != 0])
    if len(y) < 2 or len(sizes) == 0:
        return None
    score = np.tanh(y / (3 * upper_median(sizes))) * weight
    rising = np.concatenate([[0.0], score.cumsum()])
    sums = np.array([rising, -rising])
    before = np.maximum.accumulate(sums, axis=1) - sums
    after = np.maximum.accumulate(sums[:, ::-1], axis=1)[:, ::-1] - sums
    support = before * after * eligible
    if increasing is not None:
        support[int(increasing)] *= 0.01
    if support.max() <= 0:
        return None
    row, index = divmod(first_maximum(support, 1e-5), support.shape[1])
    direction = 1 - 2 * row
    index += int((direction * y[index:] >= 0).argmax())  # on to the sign change itself
    return Crossing(index, direction)


def refine_crossing(curve: Callable[[float], float], ends: Floats, values: Floats) -> float:
    """The zero of `curve` between two `ends`, at which it has `values`, by Brent's method."""
    if ends[0] == ends[1] or np.sign(values).prod() >= 0:  # an end is the zero, up to rounding
        return float(ends[np.abs(values).argmin()])
    # Computed again, a value near 0 could round to the other sign and spoil the bracket.
    known = dict(zip(ends, values, strict=True))
    return float(
        optimize.brentq(
            lambda u: known[u] if u in known else curve(u), *ends, xtol=1e-13, disp=False
        )
    )


def grid_around(center: float) -> tuple[Floats, int]:
    """Points of [0, 1] that are dense about `center`, and its index among them."""
    points = [center - DISTANCES, center + DISTANCES, np.linspace(0, 1, 65), np.array([center])]
    grid = np.unique(np.clip(np.concatenate(points), 0, 1))
    return grid, int(np.searchsorted(grid, center))


def fieller_envelope(score: Floats, center: int) -> Floats:
    """A rising score made monotone outward from `center`: its dips belong to other roots."""
    left = np.minimum.accumulate(score[..., center::-1], axis=-1)[..., :0:-1]
    return np.concatenate([left, np.maximum.accumulate(score[..., center:], axis=-1)], axis=-1)
