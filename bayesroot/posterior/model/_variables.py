"""A family's parameters as the free variables of a PyMC model."""

from typing import Any

import numpy as np

from bayesroot.core._validation import Floats

from .._compat import pm, pt
from .._family import Parameter
from .._priors import default_transform, distribution, fresh, numbers_of

_Transform: Any = pm.distributions.transforms.Transform


def declare(model: Any, parameter: Parameter, own: Any, start: Floats | None) -> Any:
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
    value = _with_prior_on_its_log(start, name, prior, parameter.signs[0])
    pm.Deterministic(f"log_{name}", pt.log(pt.abs(value)))
    return value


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


def _with_prior_on_its_log(start: Floats, name: str, prior: Any, sign: float) -> Any:
    """The variable is the value itself, so that PyMC's tools take the draws of `posterior`."""

    def log_density(value: Any) -> Any:
        logarithm = pt.log(pt.abs(value))
        return pt.switch(sign * value > 0, pm.logp(prior, logarithm) - logarithm, -np.inf)

    transform = default_transform(prior)
    return pm.CustomDist(
        name,
        dist=lambda *_: sign * pt.exp(fresh(prior, start.shape)),
        logp=log_density,
        support_point=lambda *_: pt.as_tensor(sign * np.abs(start), dtype="float64"),
        default_transform=_LogThen(transform and _TransformOf(prior, transform), sign),
        class_name=f"Log{type(prior.owner.op).__name__.removesuffix('RV')}",
        shape=start.shape,
    )


class _LogThen(_Transform):
    """The logarithm of a number of known sign, and then a further transform, if there is one."""

    name, ndim_supp = "log", 0

    def __init__(self, further: Any, sign: float) -> None:
        self.further, self.sign = further, sign

    def forward(self, value: Any, *_: Any) -> Any:
        logarithm = pt.log(self.sign * value)
        return self.further.forward(logarithm) if self.further else logarithm

    def backward(self, value: Any, *_: Any) -> Any:
        return self.sign * pt.exp(self.further.backward(value) if self.further else value)

    def log_jac_det(self, value: Any, *_: Any) -> Any:
        if not self.further:
            return value
        return self.further.backward(value) + self.further.log_jac_det(value)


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
