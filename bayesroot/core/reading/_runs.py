"""What is kept of the values of a `Quantile` response, in a trial's `aux`.

A trial is one or more independent runs. Run i has nᵢ values, aᵢ of them above the target. `aux`
holds the fields of `Tally`, then three rows of equal length: some of the pooled values, how many
values lie below each, and how many at or below it. A trial of one value needs no `aux`.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from .._observations import Observations
from .._validation import Floats, Ints

_MOST_KEPT = 64


class Tally(NamedTuple):
    """Numbers for one trial, or columns for many."""

    longest: Floats  # max nᵢ
    total: Floats  # Σ nᵢ
    above: Floats  # Σ aᵢ
    # Sums of squares and products about their means.
    above_squares: Floats
    products: Floats
    length_squares: Floats


FIELDS = len(Tally._fields)


def condense(values: Floats, lengths: Floats, target: float) -> Floats:
    """The `aux` of runs of these lengths, whose values are laid end to end."""
    run = np.repeat(np.arange(len(lengths)), lengths.astype(np.int64))
    above = np.bincount(run, values > target, len(lengths))
    a, n = above - above.mean(), lengths - lengths.mean()
    ordered = np.sort(values)
    if len(kept := np.unique(ordered)) > _MOST_KEPT:
        # Evenly spaced in log odds, so that the tails are kept whole.
        shares = special.expit(np.linspace(-1, 1, _MOST_KEPT) * np.log(4 * len(values)))
        kept = np.unique(ordered[np.rint(shares * (len(values) - 1)).astype(np.int64)])
    ranks = np.searchsorted(ordered, kept, "left"), np.searchsorted(ordered, kept, "right")
    tally = [lengths.max(), len(values), above.sum(), a @ a, a @ n, n @ n]
    return np.concatenate([tally, kept, *ranks])


def tallies(numbers: Ints, y: Floats, aux: Mapping[int, Floats], target: float) -> Tally:
    """Of the trials with these numbers and values y (n,)."""
    table = np.zeros((len(y), FIELDS))
    table[:, :2], table[:, 2] = 1, y > target
    for row, number in enumerate(numbers.tolist() if aux else ()):
        if number in aux:
            table[row] = aux[number][:FIELDS]
    return Tally(*table.T)


def count_above(aux: Floats, level: float) -> float:
    """How many of a trial's values exceed any level; interpolated between those that were kept."""
    (kept, below, through), total = aux[FIELDS:].reshape(3, -1), aux[1]
    after = int(np.searchsorted(kept, level, "right"))
    if after in (0, len(kept)):
        return float(total * (after == 0))
    least, most = through[after - 1], below[after]
    odds = special.logit(np.array([least, most]) / total)
    share = special.expit(np.interp(level, kept[after - 1 : after + 1], odds))
    return float(total - (least if least == most else share * total))


def pooled_quantile(data: Observations, q: float) -> float:
    """Of all the values of these trials together."""
    several = np.isin(data.number, list(data.aux))
    singles, kept = data.y[~several, 0], [data.aux[number] for number in data.number[several]]
    allowed = (1 - q) * (len(singles) + sum(aux[1] for aux in kept))
    levels = np.unique(np.concatenate([singles, *(aux[FIELDS:].reshape(3, -1)[0] for aux in kept)]))
    low, high = 0, len(levels) - 1
    while low < high:
        level = levels[middle := (low + high) // 2]
        above = (singles > level).sum() + sum(count_above(aux, level) for aux in kept)
        low, high = (low, middle) if above <= allowed else (middle + 1, high)
    return float(levels[low])
