"""A family as a PyMC model: named priors, and an observed y or else a numpy potential."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesroot.core._method import Task
from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import Floats

from .._compat import pm, pt, pytensor
from .._family import Family
from .._nuts import LogDensityOp
from .._priors import each_of, in_pymc
from ._observed import observe
from ._variables import declare


def as_pymc(family: Family, task: Task, own: Mapping[str, Any], start: Mapping[str, Floats]) -> Any:
    """`start` holds values of the parameters at which the posterior is high."""
    priors = in_pymc(family.parameters, own)
    with pm.Model(model=None) as model:
        values = {
            each.name: declare(model, each, priors.get(each.name), start.get(each.name))
            for each in family.parameters
        }
        if (symbolic := family.symbolic(pt, values)) is None:
            derived = _black_box(family, task.space, list(values.values()))
        else:
            observe(model, task, family, symbolic)
            derived = dict(symbolic.derived or {})
        for name, value in derived.items():
            pm.Deterministic(name, value)
            if name in own:
                flat = value.ravel()
                parts = each_of(own[name], value.type.shape[0] if value.ndim else 1)
                terms = [pm.logp(each, flat[i]) for i, each in enumerate(parts)]
                pm.Potential(f"{name}_prior", pt.switch(pt.isnan(flat[0]), -np.inf, sum(terms)))
    return model


class _Derived(pytensor.graph.Op):
    """A draw of something that was integrated out, with the inputs as its random seed."""

    itypes, otypes = [pt.dvector, pt.dscalar], [pt.dvector]

    def __init__(self, family: Family, name: str) -> None:
        self.family, self.variable = family, name

    def perform(self, node: Any, inputs: Sequence[Floats], storage: Any) -> None:
        digest = hashlib.sha256(np.hstack(inputs).tobytes()).digest()
        rng = np.random.default_rng(int.from_bytes(digest))
        storage[0][0] = self.family.derive(inputs[0][None], rng)[self.variable].ravel()


def _black_box(family: Family, space: SearchSpace, values: list[Any]) -> dict[str, Any]:
    """Add the numpy likelihood as a potential, and return what the family derives."""
    vector = pt.concatenate([pt.zeros(0), *(each.ravel() for each in values)])
    if values:
        pm.Potential("likelihood", LogDensityOp(family.checked_gradient).of(vector))
    seed: Any = pm.Uniform("curve_seed") if family.reweighted else None
    derived = {}
    for name in family.reweighted:
        size = space.dim if name == "root" else 1
        draw = pt.specify_shape(_Derived(family, name).make_node(vector, seed).outputs[0], size)
        derived[name] = draw[0] if space.is_scalar or name != "root" else draw
    return derived
