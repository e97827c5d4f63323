"""How clearly data on one unknown lie on each side of the target, without a model of the curve.

Every run of neighbouring values gets a normal score for its mean. Among many runs some score high
by chance, so each score is discounted for the number of its kind (a scan statistic). Runs that
start from an outermost point are few, and are discounted least.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bayesroot.core._validation import Bools, Floats, Ints

# The discounted score that shows a sign. Noise about the target reaches it about 1 time in 25.
SHOWN = 1.9
# Beyond this, crossings count as equally certain, so that a search stays with the one it has begun.
_CERTAIN = 1.25 * SHOWN
_MOST_STARTS = 128  # of the runs of one length


class SignEvidence(NamedTuple):
    """For each of the G + 1 gaps between and around G values, the best discounted score of a run.

    Row 0 is for a rising crossing, which needs negative values before it and positive ones after.
    Row 1 is for a falling one.
    """

    before: Floats  # (2, G + 1)
    after: Floats  # (2, G + 1)

    def around(self, index: int, direction: int) -> tuple[float, float]:
        """The evidence for the sign at smaller x than a crossing, and for that at larger x."""
        row = int(direction < 0)
        return float(self.before[row, index]), float(self.after[row, index])

    def innermost(self, direction: int) -> tuple[int, int]:
        """Around a crossing, the last value that starts a run of the first sign, and the first
        that ends a run of the second. Only runs that show their sign count.
        """
        row = int(direction > 0)
        starts, ends = self.after[row] >= SHOWN, self.before[row] < SHOWN
        return int(np.count_nonzero(starts)) - 1, int(np.count_nonzero(ends)) - 1

    def best_gaps(self, increasing: bool | None) -> Bools:
        """(2, G + 1): the crossings whose weaker side is about as clear as that of any other."""
        weaker = np.minimum(self.before, self.after)
        if increasing is not None:
            weaker[int(increasing)] /= 2
        return weaker >= 0.8 * min(weaker.max(), _CERTAIN)


def scan_signs(
    y: Floats, weight: Floats, score: Callable[[Floats, Floats], Floats]
) -> SignEvidence:
    """`y` is less the target and in order of x. `score(mean, weight)` is a run's normal score."""
    ends, discount = _runs(len(y))
    first, last = ends[::2], ends[1::2]
    terms = np.zeros((2, len(y) + 1))
    terms[:, :-1] = weight, weight * y
    # The difference of two running sums would lose small values to a huge one.
    total, moment = np.add.reduceat(terms, ends, axis=1)[:, ::2]
    z = score(moment / total, total) * discount
    ending, starting = np.zeros((2, 2, len(y) + 1))
    signed = z, -z
    for row in (0, 1):
        np.maximum.at(ending[row], last, signed[1 - row])
        np.maximum.at(starting[row], first, signed[row])
    after = np.maximum.accumulate(starting[:, ::-1], axis=1)[:, ::-1]
    return SignEvidence(np.maximum.accumulate(ending, axis=1), after)


@lru_cache(maxsize=256)
def _runs(size: int) -> tuple[Ints, Floats]:
    """Where each run starts and stops, in turn, and the factor that discounts its score."""
    lengths = np.unique(np.minimum(np.rint(2 ** np.arange(0, np.log2(size) + 0.5, 0.5)), size))
    lengths, scales = lengths.astype(np.int64), np.log2(2 * size)
    first, last = [0 * lengths, size - lengths], [lengths, np.full(len(lengths), size)]
    kinds = [np.full(2 * len(lengths), scales / 2)]
    for length in (2**power for power in range(int(np.log2(size)))):
        starts = np.arange(1, size - length, max(length // 2, 1))
        if len(starts) <= _MOST_STARTS:
            first.append(starts)
            last.append(starts + length)
            kinds.append(np.full(len(starts), scales * size / length))
    # A score z among k has about the tail probability of a single one of √(z² − 2·log k).
    discount = SHOWN / np.sqrt(SHOWN**2 + 2 * np.log(np.maximum(np.concatenate(kinds), 1)))
    return np.column_stack([np.concatenate(first), np.concatenate(last)]).ravel(), discount
