"""Simon's (1998) likelihood-ratio estimator, §4.2, where x is the rate λ of a Poisson process.

A run at λᵢ that gave φᵢ after Nᵢ events in a time Tᵢ estimates f at every rate without bias:

    ψᵢ(λ) = φᵢ · exp((λᵢ − λ)·Tᵢ) · (λ/λᵢ)^Nᵢ

h is their mean (eq. 4.4), or the mean of those with |λᵢ − λ| ≤ δ (Corollary 3.1). In a study, φ is
the response less the target.
Shapes: n runs, q rates.
"""

from typing import Any

import numpy as np

from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats

from ._belief import Average

_LARGEST_EXPONENT = 300.0
# A standard error means nothing below this effective sample size.
_FEWEST_EFFECTIVE = 5
NEEDS_AUX = "f must return bayesroot.Estimate(value, aux=(time, events))"


class ReweightedAverage:
    """`aux` (n, 2) holds each run's time and number of events."""

    def __init__(self, data: Observations, aux: Floats, delta: float, target: float) -> None:
        rates, values = data.x[:, 0], data.y[:, 0]
        check_rates(rates)
        if aux.shape != (len(rates), 2) or not (np.isfinite(aux) & (aux >= 0)).all():
            raise ValueError(
                f"aux must hold a time and a count of at least 0 for each run: {NEEDS_AUX}."
            )
        # The slack keeps a run within reach of the end of its own window, despite rounding.
        self.delta, self._reach = delta, delta * (1 + 1e-12)
        self._rates, self._values, (self._times, self._events) = rates, values - target, aux.T
        self._target = target
        self._base = rates * self._times - self._events * np.log(rates)
        self._sorted = np.sort(rates)

    def _weights(self, rates: Floats) -> tuple[Floats, Any]:
        """The likelihood ratios (q, n), 0 for the runs out of reach, and which are within it."""
        check_rates(rates)
        logs = self._base - np.outer(rates, self._times) + np.outer(np.log(rates), self._events)
        near = np.abs(rates[:, None] - self._rates) <= self._reach
        return np.exp(np.minimum(logs, _LARGEST_EXPONENT)) * near, near

    def mean(self, x: Floats) -> Floats:
        rates = x[:, 0]
        weights, near = self._weights(rates)
        counts = near.sum(axis=1)
        mean = weights @ self._values / np.maximum(counts, 1)
        if not counts.all():
            after = np.searchsorted(self._sorted, rates[counts == 0])
            ends = np.union1d(
                self._sorted[after[after > 0] - 1] + self.delta,
                self._sorted[after[after < len(self._sorted)]] - self.delta,
            )
            weights, near = self._weights(ends)
            edges = weights @ self._values / np.maximum(near.sum(axis=1), 1)
            mean[counts == 0] = np.interp(rates[counts == 0], ends, edges)
        return mean + self._target

    def average(self, x: Floats) -> Average:
        mean, (weights, near) = self.mean(x), self._weights(x[:, 0])
        counts = near.sum(axis=1)
        squares = (np.square(weights * self._values + self._target - mean[:, None]) * near).sum(
            axis=1
        )
        se = np.sqrt(squares / np.maximum(counts * (counts - 1), 1))
        effective = weights.sum(axis=1) ** 2 / np.maximum(np.square(weights).sum(axis=1), 1e-300)
        # Likelihood ratios have mean 1. If these average far less, the rare runs with large ratios
        # have not been seen yet, and the standard error would be too small.
        trusted = (effective >= _FEWEST_EFFECTIVE) & (weights.sum(axis=1) > counts / 2)
        return Average(mean, np.where(trusted, se, np.inf), effective - 1, x[:, 0], x[:, 0])


def check_rates(rates: Floats) -> None:
    if (rates <= 0).any():
        raise ValueError(
            f"x is a Poisson rate for LikelihoodRatioModel, so it must be positive; got "
            f"{rates.min():g}. Raise the lower bound above 0."
        )
