"""Priors as PyMC distributions, and their log density in PyMC's unbounded coordinates u.

The built-in priors are evaluated in numpy, so that only the user's own have to be compiled.
Shapes: S draws, P free numbers.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesroot.core._validation import Floats

from ._compat import compile_function, pm, pt, pytensor, python_mode
from ._family import Parameter, Prior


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


def in_pymc(parameters: Sequence[Parameter], own: Mapping[str, Any]) -> dict[str, Any]:
    """The priors that are PyMC distributions, by name: the user's, or else the family's."""
    return {
        each.name: own[each.name] if each.name in own else each.distribution(pm)  # type: ignore[misc]
        for each in parameters
        if each.name in own or each.distribution is not None
    }


def default_transform(prior: Any) -> Any:
    """What takes a distribution's support to the real line, or None."""
    with pm.Model(model=None) as model:
        copy = model.register_rv(fresh(prior, prior.type.shape), "value")
    return model.rvs_to_transforms[copy]


def each_of(prior: Any, count: int) -> list[Any]:
    return prior if isinstance(prior, list) else [prior] * count


def log_density(prior: Any, values: Floats) -> Floats:
    """The log density of the user's distribution at values (S,), without PyMC's transform."""
    return np.array(_compile(prior, False)(values[:, None].copy())[0][:, 0], dtype=float)


def draw_from(prior: Any, count: int, rng: np.random.Generator) -> Floats | None:
    """Draws (count,) of the user's distribution, or None if it is flat."""
    try:
        return np.asarray(pm.draw(fresh(prior, (count,)), random_seed=rng, mode=python_mode()))
    except NotImplementedError:
        return None


class UnboundedPriors:
    """The map from u to the parameters, and the density of u up to a constant."""

    def __init__(self, parameters: Sequence[Parameter], own: Mapping[str, Any]) -> None:
        by_kind: dict[Kind, list[tuple[np.ndarray, Floats]]] = {}
        self._pieces: list[tuple[Any, np.ndarray]] = []
        logs: list[bool] = []
        own = in_pymc(parameters, own)
        for parameter in parameters:
            columns = len(logs) + np.arange(len(parameter.priors))
            logs += [parameter.name not in own and each.log for each in parameter.priors]
            if parameter.name in own:
                priors = each_of(own[parameter.name], len(columns))
                for column, prior in zip(columns, priors, strict=True):
                    self._pieces.append((_compile(prior, True), np.array([column])))
            else:
                kind, numbers = numbers_of(parameter.priors)
                by_kind.setdefault(kind, []).append((columns, numbers))
        for kind, blocks in by_kind.items():
            columns, numbers = (np.hstack(each) for each in zip(*blocks, strict=True))
            self._pieces.append((partial(_built_in, kind, *numbers), columns))
        self._logs = np.flatnonzero(logs)

    def __call__(self, u: Floats) -> Floats:
        """Each (S, P): the log density, its derivative, the parameters and their derivative."""
        table = np.empty((4, *u.shape))
        for function, columns in self._pieces:
            table[:, :, columns] = function(u.take(columns, axis=1))
        if len(self._logs):
            table[2][:, self._logs] = values = np.exp(table[2].take(self._logs, axis=1))
            table[3][:, self._logs] *= values
        return table


def _built_in(
    kind: Kind, mean: Floats, sd: Floats, low: Floats, high: Floats, u: Floats
) -> tuple[Floats, ...]:
    """A cut normal distribution under PyMC's interval transform, as the same four tables."""
    if kind.low and kind.high:
        up, down = special.expit(u), special.expit(-u)
        value, stretch = up * high + down * low, (high - low) * up * down
        density, slope = special.log_expit(u) + special.log_expit(-u), down - up
    elif kind.low or kind.high:
        stretch = np.exp(u) if kind.low else -np.exp(u)
        value, density, slope = (low if kind.low else high) + stretch, u, np.ones(u.shape)
    else:
        value, stretch = u, np.ones(u.shape)
        density = slope = np.zeros(u.shape)
    if kind.sd:
        score = (value - mean) / sd
        density, slope = density - score**2 / 2, slope - score / sd * stretch
    return density, slope, value, stretch


@lru_cache(maxsize=32)
def _compile(own: Any, unbounded: bool) -> Any:
    prior = fresh(own, ())
    transform = default_transform(prior)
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
    return compile_function([u], outputs)
