"""Sequential tests of power one for the side of the target on which a response lies."""

import math

import numpy as np
from scipy import special

from bayesroot.core._observations import Observations

_SKEW_LIMIT = 3.5  # standard errors
_FEWEST_REPEATS = 10


class SignTest:
    """Gives the wrong side with probability at most 1 − confidence, however long it runs.

    "sign" stops when the sum of n signs leaves Siegmund's boundary √(2n·log((n + 1)/(2γ))), with
    γ = 2(1 − confidence), as in Frazier, Henderson and Waeber (2019). The others stop when a
    mixture of likelihood ratios reaches 1/(1 − confidence): "binary" is Robbins's (1970) test of a
    proportion, and "mean" is Lai's (1976) t-test, exact for normal noise.
    """

    def __init__(self, kind: str, confidence: float, target: float) -> None:
        self._kind, self._error, self._target = kind, 1 - confidence, target
        self.count = self._total = self._squares = 0.0

    def add(self, residual: float, count: float = 1) -> int:
        """Take in the mean of `count` responses; return ±1 once the side is settled, else 0."""
        weight = count if self._kind == "binary" else 1
        step = float(np.sign(residual)) if self._kind == "sign" else residual
        self.count += weight
        self._total += weight * step
        self._squares += step * step
        return int(math.copysign(1, self._total)) if self._total and self._is_settled() else 0

    def _is_settled(self) -> bool:
        n, total = self.count, self._total
        if self._kind == "sign":
            # At a low confidence the logarithm can be negative, and any sum would pass.
            return total**2 >= 2 * n * max(math.log((n + 1) / (4 * self._error)), 0.5)
        if self._kind == "mean":
            explained = total**2 / ((n + 1) * self._squares)
            log_ratio = -math.log(2 * math.sqrt(n + 1)) - n / 2 * math.log1p(-explained)
        else:
            # Take the outcome that is rarer than the target implies. Under the alternative, its
            # probability is uniform between 0 and `rate`, its probability at the target.
            rate = self._target if total < 0 else 1 - self._target
            rare = max(n * rate - abs(total), 0)
            a, b = rare + 1, n - rare + 1
            mixture = special.betaln(a, b) + math.log(special.betainc(a, b, rate) / rate)
            log_ratio = mixture - rare * math.log(rate) - (n - rare) * math.log1p(-rate)
        return log_ratio >= -math.log(self._error)


def is_skewed(data: Observations) -> bool:
    """Whether, at the repeated points, clearly more than half lie to one side of their mean."""
    _, group, sizes = np.unique(data.x[:, 0], return_inverse=True, return_counts=True)
    y = data.y[:, 0]
    reference = np.zeros(len(sizes))
    reference[group] = y  # so that equal responses deviate by exactly 0
    offsets = y - reference[group]
    signs = np.sign(offsets - (np.bincount(group, offsets) / sizes)[group])
    signs = signs[sizes[group] >= _FEWEST_REPEATS]
    return bool(abs(signs.sum()) > _SKEW_LIMIT * math.sqrt(np.abs(signs).sum()))
