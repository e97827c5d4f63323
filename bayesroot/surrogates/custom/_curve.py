"""A parametric curve with its priors, in the form that the sampler needs.

The sampler moves in *scores*: each parameter is its prior's quantile at Φ(score), so every prior
becomes a standard normal. Shapes: S curves, P parameters, n points.
"""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from bayesroot.core._validation import Floats

MOST_PARAMETERS = 12
# Quantiles are tabulated at these scores, because scipy's own are too slow to call in a loop.
SCORES = np.linspace(-8, 8, 1601)
_STARTS_PER_PARAMETER = 50


class Marginal(NamedTuple):
    """One parameter's prior."""

    quantiles: Floats  # at SCORES
    low: float = -np.inf
    high: float = np.inf


def tabulate(prior: Any) -> Marginal:
    """Of a frozen scipy distribution."""
    tail = special.ndtr(SCORES[SCORES < 0])
    with np.errstate(all="ignore"):
        table = np.concatenate([prior.ppf(tail), [prior.median()], prior.isf(tail[::-1])])
    finite = np.isfinite(table)  # some distributions give up far out in a tail
    table = np.interp(SCORES, SCORES[finite], table[finite])
    return Marginal(np.maximum.accumulate(table), *map(float, prior.support()))


class Curve:
    """`function(x, **parameters)` must broadcast points (1, n) or (S, n) with parameters (S, 1)."""

    # Whether the mean is known to rise (1) or fall (−1) with x; else 0.
    direction = 0

    def __init__(self, function: Callable[..., Any], priors: Mapping[str, Marginal]) -> None:
        self.function, self.names = function, list(priors)
        self._quantiles = np.array([each.quantiles for each in priors.values()])
        self.support = np.array([(each.low, each.high) for each in priors.values()]).T
        # How many climbs search for the posterior's modes.
        self.starts = _STARTS_PER_PARAMETER * (len(priors) + 1)

    def parameters(self, scores: Floats) -> Floats:
        """(S, P) from (S, P). The table is followed in a straight line beyond its ends."""
        place = (scores - SCORES[0]) * ((len(SCORES) - 1) / (SCORES[-1] - SCORES[0]))
        cell = np.clip(place, 0, len(SCORES) - 2).astype(np.int64)
        index = cell + len(SCORES) * np.arange(len(self.names))
        below, above = self._quantiles.take(index), self._quantiles.take(index + 1)
        return np.clip(below + (place - cell) * (above - below), *self.support)

    def named(self, parameters: Floats) -> dict[str, Floats]:
        return {name: parameters[:, [i]] for i, name in enumerate(self.names)}

    def __call__(self, x: Floats, parameters: Floats) -> Floats:
        """The means (S, n) at points (n,) or (S, n); NaN where the function is not defined."""
        x = np.array(x, ndmin=2)  # a copy, in case the function changes its argument
        with np.errstate(all="ignore"):
            mean = self.function(x, **self.named(parameters))
        return np.broadcast_to(np.asarray(mean, dtype=float), (len(parameters), x.shape[1]))


class OneAtATime:
    """Makes a function that takes only numbers as its parameters broadcast, by a loop."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __call__(self, x: Floats, /, **parameters: Floats) -> Floats:
        table = np.hstack(list(parameters.values()))
        means = np.empty((len(table), x.shape[1]))
        for row, points, values in zip(means, np.broadcast_to(x, means.shape), table, strict=True):
            row[:] = self.function(points.copy(), **dict(zip(parameters, values, strict=True)))
        return means


def read_curve(function: Any, priors: Any, x: Floats) -> Curve:
    """The user's function and priors, tried at some points x (n,)."""
    _check_priors(priors)
    _check_signature(function, priors)
    marginals = {name: tabulate(prior) for name, prior in priors.items()}
    fast, slow = Curve(function, marginals), Curve(OneAtATime(function), marginals)
    # More curves than points, so that a mix-up of the two axes cannot pass.
    parameters = fast.parameters(np.random.default_rng(0).normal(size=(len(x) + 2, len(priors))))
    try:
        expected = slow(x, parameters)
    except Exception as error:
        error.add_note(
            "bayesroot: CurveModel calls function(x, **parameters) with an array x, and needs one "
            "mean for each x. Write it with numpy (np.exp, np.where), or wrap it in np.vectorize."
        )
        raise
    try:
        results = [fast(each, parameters) for each in (x, np.tile(x, (len(parameters), 1)))]
    except Exception:  # whatever fails on arrays of parameters has just worked on numbers
        return slow
    return fast if np.allclose(results, expected, 1e-9, 0, equal_nan=True) else slow


def _check_priors(priors: Any) -> None:
    if not isinstance(priors, Mapping) or not priors or not all(isinstance(k, str) for k in priors):
        raise TypeError(
            "priors must map each parameter's name to a frozen scipy distribution, such as "
            f"{{'rate': scipy.stats.lognorm(1, scale=0.5)}}; got {priors!r}."
        )
    if len(priors) > MOST_PARAMETERS:
        raise ValueError(
            f"CurveModel takes at most {MOST_PARAMETERS} parameters, not {len(priors)}. Fix some "
            "inside the function or, for a flexible curve, use RegressorModel or the default."
        )
    for name, prior in priors.items():
        if not isinstance(getattr(prior, "dist", None), stats.rv_continuous):
            raise TypeError(
                f"priors[{name!r}] must be a frozen continuous scipy distribution, such as "
                f"scipy.stats.norm(0, 1) or scipy.stats.uniform(low, high - low); got {prior!r}. "
                "To fix a parameter, leave it out of priors and give it a default in the function."
            )
        if np.ndim(median := prior.median()) or not np.isfinite(median):
            raise ValueError(
                f"priors[{name!r}] must be a valid distribution of one number, but its median is "
                f"{median}. Check its arguments: a scale must be above 0."
            )


def _check_signature(function: Any, priors: Mapping[str, Any]) -> None:
    if not callable(function):
        raise TypeError(
            f"function must be callable, as function(x, **parameters); got {function!r}."
        )
    try:
        inspect.signature(function).bind(0.0, **priors)
    except TypeError as error:
        raise TypeError(
            f"function cannot be called with x and the names in priors ({', '.join(priors)}): "
            f"{error}. Give a prior for each parameter after x, and for nothing else."
        ) from None
    except ValueError:  # it has no signature to read, so the trial call must tell
        pass
