"""Simon's (1998) likelihood-ratio estimator, §4.2, where x is the rate λ of a Poisson process.

A run at λᵢ that gave φᵢ after Nᵢ events in a time Tᵢ estimates f at every rate without bias:

    ψᵢ(λ) = φᵢ · exp((λᵢ − λ)·Tᵢ) · (λ/λᵢ)^Nᵢ

h is their mean (eq. 4.4), or the mean of those with |λᵢ − λ| ≤ δ (Corollary 3.1). In a study, φ is
the response less the target.
Shapes: n runs, q rates.
"""

import copy
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import validate_data

from bayesroot.core._method import Search, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats, as_floats, as_positive

from ._search import Average, Smoother, SmootherSearch

_LARGEST_EXPONENT = 300.0
# A standard error means nothing until this many runs carry the weight.
_FEWEST_EFFECTIVE = 5
_AUX = "f must return bayesroot.Estimate(value, aux=(time, events))"


class LikelihoodRatioModel(Smoother):
    """A surrogate for a simulation driven by a Poisson process whose rate is x.

    Each run informs the whole curve. f returns ``Estimate(value, aux=(time, events))``: the
    stopping time that the run lasted, and the number of Poisson events in it. A step costs O(n).

    Parameters
    ----------
    delta : float, optional
        Use only the runs whose rate is within `delta`, and interpolate where there are none. Far
        runs have wild weights, so set it near rate/√events. By default all runs are used.

    Examples
    --------
    The rate at which two time units pass without an event one time in five is 0.80:

    >>> import bayesroot as br
    >>> def quiet(rate, rng):
    ...     events = rng.poisson(2 * rate)
    ...     return br.Estimate(float(events == 0), aux=(2, events))
    >>> method = br.LikelihoodRatioModel()
    >>> result = br.find_root(quiet, (0.2, 2), target=0.2, method=method, budget=300, seed=0)
    >>> low, high = result.interval()
    >>> low < 0.80 < high
    True
    """

    def __init__(self, delta: float | None = None) -> None:
        self.delta = delta

    def fit(self, X: Any, y: Any, aux: Any) -> Self:
        """Take in rates X (n, 1), values y (n,), and each run's time and events, aux (n, 2)."""
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        if X.shape[1] != 1:
            raise ValueError(f"X must have one column, the Poisson rate; got {X.shape[1]}.")
        return self._keep(X[:, 0], y, as_floats(aux, "aux"), 0.0)

    def _start(self, task: Task) -> Search:
        search = SmootherSearch(self, task, size=1)
        self._radius()
        if not task.sequential:
            raise ValueError(
                "bayesroot.fit has no place for the runs' times and events. Use "
                "LikelihoodRatioModel().fit(X, y, aux), or the default method (method=None)."
            )
        _check_rates(task.space.low)
        return search

    def _radius(self) -> float:
        return np.inf if self.delta is None else float(as_positive(self.delta, "delta")[0])

    def _fitted_to(self, data: Observations, task: Task) -> Self | None:
        # Added observations have no aux, so they cannot be reweighted.
        own = data.select(data.tag >= 0)
        aux = [data.aux.get(number, ()) for number in own.number.tolist()]
        if wrong := [int(n) for n, each in zip(own.number, aux, strict=True) if len(each) != 2]:
            raise ValueError(
                f"LikelihoodRatioModel cannot use trial {wrong[0]}: {_AUX}. Change f and discard "
                "that trial, or use the default method (method=None)."
            )
        if not aux:
            return None
        return copy.copy(self)._keep(own.x[:, 0], own.y[:, 0], np.array(aux), task.target[0])

    def _keep(self, rates: Floats, values: Floats, aux: Floats, target: float) -> Self:
        _check_rates(rates)
        if aux.shape != (len(rates), 2) or not (np.isfinite(aux) & (aux >= 0)).all():
            raise ValueError(
                f"aux must hold a time and a count of at least 0 for each run: {_AUX}."
            )
        # The slack keeps a run within reach of the end of its own window, despite rounding.
        self.delta_, self._reach = self._radius(), self._radius() * (1 + 1e-12)
        self._rates, self._values, (self._times, self._events) = rates, values - target, aux.T
        self._target = target
        self._base = rates * self._times - self._events * np.log(rates)
        self._sorted, self.n_features_in_ = np.sort(rates), 1
        return self

    def _weights(self, rates: Floats) -> tuple[Floats, Any]:
        """The likelihood ratios (q, n), 0 for the runs out of reach, and which are within it."""
        _check_rates(rates)
        logs = self._base - np.outer(rates, self._times) + np.outer(np.log(rates), self._events)
        near = np.abs(rates[:, None] - self._rates) <= self._reach
        return np.exp(np.minimum(logs, _LARGEST_EXPONENT)) * near, near

    def _mean(self, x: Floats) -> Floats:
        rates = x[:, 0]
        weights, near = self._weights(rates)
        counts = near.sum(axis=1)
        mean = weights @ self._values / np.maximum(counts, 1)
        if not counts.all():
            after = np.searchsorted(self._sorted, rates[counts == 0])
            ends = np.union1d(
                self._sorted[after[after > 0] - 1] + self.delta_,
                self._sorted[after[after < len(self._sorted)]] - self.delta_,
            )
            weights, near = self._weights(ends)
            edges = weights @ self._values / np.maximum(near.sum(axis=1), 1)
            mean[counts == 0] = np.interp(rates[counts == 0], ends, edges)
        return mean + self._target

    def _average(self, x: Floats) -> Average:
        mean, (weights, near) = self._mean(x), self._weights(x[:, 0])
        counts = near.sum(axis=1)
        squares = (np.square(weights * self._values + self._target - mean[:, None]) * near).sum(
            axis=1
        )
        se = np.sqrt(squares / np.maximum(counts * (counts - 1), 1))
        effective = weights.sum(axis=1) ** 2 / np.maximum(np.square(weights).sum(axis=1), 1e-300)
        # The ratios have mean 1. Where they fall far short, the runs that matter are yet to come.
        trusted = (effective >= _FEWEST_EFFECTIVE) & (weights.sum(axis=1) > counts / 2)
        return Average(mean, np.where(trusted, se, np.inf), effective - 1, x[:, 0], x[:, 0])


def _check_rates(rates: Floats) -> None:
    if (rates <= 0).any():
        raise ValueError(
            f"x is a Poisson rate for LikelihoodRatioModel, so it must be positive; got "
            f"{rates.min():g}. Raise the lower bound above 0."
        )
