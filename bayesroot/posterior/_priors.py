"""Priors as PyMC distributions, and their log density compiled once per kind of distribution.

The numbers that define a built-in prior are inputs of the compiled function, so other data, other
bounds and even other surrogates reuse it. Shapes: S draws, P free numbers.
"""

import threading
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from bayesroot.core._validation import Floats

from ._compat import compile_function, pm, pt, pytensor
from ._family import Parameter, Prior

# A compiled function keeps its inputs and outputs in storage of its own.
_LOCK = threading.Lock()


class Kind(NamedTuple):
    """Which of a prior's numbers are finite."""

    sd: bool
    low: bool
    high: bool


def numbers_of(priors: Sequence[Prior]) -> tuple[Kind, Floats]:
    """The rows mean, sd, low and high; of the logarithm, where the prior is on that."""
    table = np.array([[each.mean, each.sd, each.low, each.high] for each in priors]).T
    if priors[0].log:
        with np.errstate(divide="ignore"):
            table[2:] = np.log(np.maximum(table[2:], 0))
    finite = np.isfinite(table[1:, 0]).tolist()
    if not finite[0] and finite[1] != finite[2]:  # flat on a half-line: the limit of a wide normal
        end = table[2] if finite[1] else table[3]
        table[0], table[1], finite[0] = end, 1e30, True
    return Kind(*finite), table


def distribution(kind: Kind, mean: Any, sd: Any, low: Any, high: Any) -> Any:
    """An unnamed PyMC distribution."""
    if not kind.sd:
        shape = mean.shape if isinstance(mean, np.ndarray) else ()
        return pm.Uniform.dist(low, high) if kind.low else pm.Flat.dist(shape=shape)
    if kind.low or kind.high:
        return pm.TruncatedNormal.dist(
            mean, sd, lower=low if kind.low else None, upper=high if kind.high else None
        )
    return pm.Normal.dist(mean, sd)


def fresh(prior: Any, shape: tuple[int, ...]) -> Any:
    """A copy of the user's distribution, because PyMC renames what it registers."""
    return pm.distributions.shape_utils.change_dist_size(prior, shape)


def check_own(priors: Any, names: Sequence[str], vectors: Mapping[str, int]) -> None:
    """Refuse priors that are not PyMC's, or not on one of `names`; `vectors` may take lists."""
    for name, prior in priors.items():
        if name not in names:
            raise ValueError(
                f"priors has {name!r}, which this model does not sample. "
                f"Choose from: {', '.join(names)}."
            )
        listed = isinstance(prior, list) and len(prior) == vectors.get(name)
        for each in prior if listed else [prior]:
            if not _is_distribution(each):
                several = f", or a list of {vectors[name]} of them" if name in vectors else ""
                raise TypeError(
                    f"priors[{name!r}] must be an unnamed continuous PyMC distribution of one "
                    f"number, such as pymc.Normal.dist(3, 1){several}; got {prior!r}."
                )


def _is_distribution(prior: Any) -> bool:
    if not isinstance(prior, pt.TensorVariable) or prior.owner is None:
        return False
    is_random = isinstance(prior.owner.op, pm.logprob.abstract.MeasurableOp)
    return is_random and prior.ndim == 0 and prior.dtype.startswith("float") and not prior.name


def each_of(prior: Any, count: int) -> list[Any]:
    return prior if isinstance(prior, list) else [prior] * count


def log_density(prior: Any, values: Floats) -> Floats:
    """The log density of the user's distribution at values (S,), without PyMC's transform."""
    with _LOCK:
        return np.array(_compile_own(prior, False)(values[:, None].copy())[0][:, 0])


class CompiledPriors:
    """The map from PyMC's unbounded coordinates u to the parameters, and the density of u."""

    def __init__(self, parameters: Sequence[Parameter], own: Mapping[str, Any]) -> None:
        by_kind: dict[Kind, list[tuple[np.ndarray, Floats]]] = {}
        self._pieces: list[tuple[Any, Any, list[Floats]]] = []
        logs: list[bool] = []
        for parameter in parameters:
            columns = len(logs) + np.arange(len(parameter.priors))
            logs += [parameter.name not in own and each.log for each in parameter.priors]
            if parameter.name in own:
                priors = each_of(own[parameter.name], len(columns))
                for column, prior in zip(columns, priors, strict=True):
                    self._pieces.append((_compile_own(prior, True), np.array([column]), []))
            else:
                kind, numbers = numbers_of(parameter.priors)
                by_kind.setdefault(kind, []).append((columns, numbers))
        for kind, blocks in by_kind.items():
            columns, numbers = (np.hstack(each) for each in zip(*blocks, strict=True))
            self._pieces.append((_compile_kind(kind), columns, [*numbers[:, None].copy()]))
        self._logs = np.flatnonzero(logs)

    def __call__(self, u: Floats) -> Floats:
        """Each (S, P): the log density, its derivative, the parameters and their derivative."""
        table = np.empty((4, *u.shape))
        with _LOCK:
            for function, columns, numbers in self._pieces:
                table[:, :, columns] = function(u.take(columns, axis=1), *numbers)
        if len(self._logs):
            table[2][:, self._logs] = values = np.exp(table[2].take(self._logs, axis=1))
            table[3][:, self._logs] *= values
        return table


@cache
def _compile_kind(kind: Kind) -> Any:
    numbers = [pt.drow(name) for name in ("mean", "sd", "low", "high")]
    return _compile(distribution(kind, *numbers), numbers, True)


@lru_cache(maxsize=32)
def _compile_own(prior: Any, unbounded: bool) -> Any:
    return _compile(fresh(prior, ()), [], unbounded)


def _compile(prior: Any, numbers: list[Any], unbounded: bool) -> Any:
    with pm.Model(model=None) as model:
        transform = model.rvs_to_transforms[model.register_rv(prior, "value")]
    u = pt.dmatrix("u")
    value, stretch = u, 0.0
    if unbounded and transform is not None:
        value = transform.backward(u, *prior.owner.inputs)
        stretch = transform.log_jac_det(u, *prior.owner.inputs)
    density = pm.logp(prior, value) + stretch
    slopes = [
        pytensor.grad(each.sum(), u, disconnected_inputs="ignore") for each in (density, value)
    ]
    outputs = [density, slopes[0], value, slopes[1]] if unbounded else [density]
    return compile_function([u, *numbers], outputs)
