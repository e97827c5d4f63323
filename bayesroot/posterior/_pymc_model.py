"""A family as a PyMC model: named priors, and its likelihood as a potential."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import Floats

from ._compat import pm, pt, pytensor
from ._family import Family, Parameter
from ._nuts import LogDensityOp
from ._priors import distribution, each_of, fresh, numbers_of


class _Derived(pytensor.graph.Op):
    """A draw of something that was integrated out, with the inputs as its random seed."""

    itypes, otypes = [pt.dvector, pt.dscalar], [pt.dvector]

    def __init__(self, family: Family, name: str) -> None:
        self.family, self.variable = family, name

    def perform(self, node: Any, inputs: Sequence[Floats], storage: Any) -> None:
        digest = hashlib.sha256(np.hstack(inputs).tobytes()).digest()
        rng = np.random.default_rng(int.from_bytes(digest))
        storage[0][0] = self.family.derive(inputs[0][None], rng)[self.variable].ravel()


def as_pymc(family: Family, space: SearchSpace, own: Mapping[str, Any], start: Floats) -> Any:
    """`start` (P,) is a vector of free numbers at which the posterior is high."""
    with pm.Model(model=None) as model:
        blocks = [pt.zeros(0)]
        for parameter in family.parameters:
            values, start = np.split(start, [len(parameter.priors)])
            blocks.append(_declare(model, parameter, own.get(parameter.name), values).ravel())
        vector = pt.concatenate(blocks)
        if family.parameters:
            pm.Potential("likelihood", LogDensityOp(family.checked_gradient).of(vector))
        seed: Any = pm.Uniform("curve_seed") if family.reweighted else None
        for name in family.reweighted:
            size = space.dim if name == "root" else 1
            draw = pt.specify_shape(_Derived(family, name).make_node(vector, seed).outputs[0], size)
            pm.Deterministic(name, draw[0] if space.is_scalar or name != "root" else draw)
            if name in own:
                terms = [pm.logp(each, draw[i]) for i, each in enumerate(each_of(own[name], size))]
                pm.Potential(f"{name}_prior", pt.switch(pt.isnan(draw[0]), -np.inf, sum(terms)))
    return model


def _declare(model: Any, parameter: Parameter, own: Any, start: Floats) -> Any:
    name, shape = parameter.name, parameter.shape
    if isinstance(own, list):
        parts = [
            model.register_rv(fresh(each, ()), f"{name}_{i}", initval=start[i])
            for i, each in enumerate(own)
        ]
        return pm.Deterministic(name, pt.stack(parts).reshape(shape))
    start = start.reshape(shape)
    if own is not None:
        return model.register_rv(fresh(own, shape), name, initval=start)
    kind, numbers = numbers_of(parameter.priors)
    prior = distribution(kind, *numbers.reshape(4, *shape))
    if not parameter.priors[0].log:
        return model.register_rv(prior, name, initval=start)
    logarithm = model.register_rv(prior, f"log_{name}", initval=np.log(start))
    return pm.Deterministic(name, pt.exp(logarithm))
