"""A family as a PyMC model: named priors, and an observed y or else a numpy potential."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesroot.core._method import Task
from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import Floats

from ._compat import pm, pt, pytensor
from ._family import Family, Parameter
from ._nuts import LogDensityOp
from ._observed import observe
from ._priors import default_transform, distribution, each_of, fresh, in_pymc, numbers_of

_Transform: Any = pm.distributions.transforms.Transform


def as_pymc(family: Family, task: Task, own: Mapping[str, Any], start: Mapping[str, Floats]) -> Any:
    """`start` holds values of the parameters at which the posterior is high."""
    priors = in_pymc(family.parameters, own)
    with pm.Model(model=None) as model:
        values = {
            each.name: _declare(model, each, priors.get(each.name), start.get(each.name))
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


def _declare(model: Any, parameter: Parameter, own: Any, start: Floats | None) -> Any:
    name, shape = parameter.name, parameter.shape
    if start is None:
        return model.register_rv(pm.Normal.dist(shape=shape), name)  # the innovations
    start = np.reshape(start, shape)
    if isinstance(own, list):
        parts = [_starting_at(start.flat[i], f"{name}_{i}", each) for i, each in enumerate(own)]
        return pm.Deterministic(name, pt.stack(parts).reshape(shape))
    if own is not None:
        return _starting_at(start, name, own)
    kind, table = numbers_of(parameter.priors)
    mean, sd, low, high = table.reshape(4, *shape)
    if len(parameter.signs) > 1:
        return _of_either_sign(name, mean, sd, start)
    prior = distribution(kind, mean, sd, low, high)
    if not parameter.priors[0].log:
        return _starting_at(start, name, prior)
    size = pt.exp(_starting_at(np.log(np.abs(start)), f"log_{name}", prior))
    return pm.Deterministic(name, size if parameter.signs[0] > 0 else -size)


def _starting_at(start: Floats | float, name: str, prior: Any) -> Any:
    """A variable with this prior, whose chains start in the posterior's main mode.

    PyMC's `initval` would bar the model from `compute_log_likelihood`, `do`, `observe` and more.
    """
    shape, transform = np.shape(start), default_transform(prior)
    op = prior.owner.op
    shown = op.dist_params(prior.owner) if hasattr(op, "dist_params") and not shape else ()
    return pm.CustomDist(
        name,
        *shown,  # only so that the model prints them
        dist=lambda *_: fresh(prior, shape),
        logp=lambda value, *_: pm.logp(prior, value),
        support_point=lambda *_: pt.as_tensor(start, dtype="float64"),
        default_transform=transform and _TransformOf(prior, transform),
        class_name=type(op).__name__.removesuffix("RV"),
        shape=shape,
    )


class _TransformOf(_Transform):
    """A prior's transform, which reads its limits from that prior wherever it is used."""

    ndim_supp = 0

    def __init__(self, prior: Any, transform: Any) -> None:
        self.name, self.transform, self.inputs = transform.name, transform, prior.owner.inputs

    def forward(self, value: Any, *_: Any) -> Any:
        return self.transform.forward(value, *self.inputs)

    def backward(self, value: Any, *_: Any) -> Any:
        return self.transform.backward(value, *self.inputs)

    def log_jac_det(self, value: Any, *_: Any) -> Any:
        return self.transform.log_jac_det(value, *self.inputs)


class _Asinh(_Transform):
    """Like the logarithm for numbers of either sign that are large beside `unit`."""

    name, ndim_supp = "asinh", 0

    def __init__(self, unit: Floats) -> None:
        self.unit = unit

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.arcsinh(value / self.unit)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.unit * pt.sinh(value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(self.unit * pt.cosh(value))


def _of_either_sign(name: str, mean: Floats, sd: Floats, start: Floats) -> Any:
    """A lognormal size times a random sign, as one continuous variable that NUTS can sample."""

    def draw(size: Any) -> Any:
        return pm.LogNormal.dist(mean, sd) * (2 * pm.Bernoulli.dist(0.5) - 1)

    return pm.CustomDist(
        name,
        dist=draw,
        logp=lambda at: pm.logp(pm.LogNormal.dist(mean, sd), pt.abs(at)) - np.log(2),
        support_point=lambda *_: pt.as_tensor(start),
        default_transform=_Asinh(np.exp(mean - 2 * sd)),
        class_name="SignedLogNormal",
    )
