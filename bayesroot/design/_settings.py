"""Validate the arguments that `Study`, `find_root` and `fit` share."""

import copy
import inspect
import numbers
from typing import Any

import numpy as np

from bayesroot.core._limits import check_outputs
from bayesroot.core._method import Method, Task
from bayesroot.core._responses import Continuous, Quantile, as_response
from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import Floats, as_floats, as_vector
from bayesroot.core.curve._space import CurveSpace
from bayesroot.core.reading._outcome import SEVERAL_TARGETS
from bayesroot.storage._codec import register
from bayesroot.surrogates.contour.cheapest._model import CheapestModel
from bayesroot.surrogates.contour.curve._model import RootCurveModel
from bayesroot.surrogates.multiscale._model import MultiscaleModel

register([CheapestModel, RootCurveModel])  # a file names them, though users never do


def make_task(
    space: SearchSpace,
    method: Method,
    target: Any,
    response: Any,
    increasing: Any,
    x0: Any,
    seed: Any,
) -> tuple[Task, int | None]:
    """The task, and the number of outputs: None if only the first response can tell."""
    given = as_floats(target, "target")
    is_curve = isinstance(space, CurveSpace)
    if is_curve and given.size != 1:
        raise ValueError(
            f"A root curve has one target, not {given.size}. For another, pass the curve's history "
            "to fit_root_curve."
        )
    outputs = given.size if space.is_scalar or is_curve or given.ndim > 0 else None
    targets = as_vector(target, "target", given.size if given.size > 1 else space.dim)
    check_outputs(given.size)
    quantile = response.q if isinstance(response, Quantile) else None
    if quantile is not None:
        if given.size > 1:
            raise ValueError(f"A Quantile response has one target. {SEVERAL_TARGETS}")
        outputs = 1
    if increasing is not None and not isinstance(increasing, bool | np.bool_):
        raise TypeError(
            f"increasing must be True, False, or None to learn the direction; got {increasing!r}."
        )
    task = Task(
        space=space,
        target=targets[:outputs],
        response=as_response(response) if quantile is None else Continuous(),
        increasing=None if increasing is None else bool(increasing),
        x0=None if x0 is None else _read_x0(x0, space),
        seed=read_seed(seed),
        quantile=quantile,
    )
    check_target(task, method, task.target)
    return task, outputs


def check_target(task: Task, method: Method, target: Floats) -> None:
    """A method whose target is a share of the curve's range checks that itself."""
    if getattr(method, "relative", False) is not True:
        task.response.check_target(target)


def read_method(method: Any, space: SearchSpace | None = None) -> Method:
    """A private copy, so that later changes to the user's object cannot change the study."""
    if isinstance(space, CurveSpace):
        if not isinstance(method, RootCurveModel | None):
            raise ValueError(
                f"A root curve has a model of its own, so method={method!r} cannot be used. Leave "
                "it out. To use that method, call find_root at one context."
            )
        return RootCurveModel() if method is None else _own_copy(method)
    if method is None:
        return MultiscaleModel()
    if isinstance(method, type):
        raise TypeError(f"method must be an instance. Add parentheses: {method.__name__}().")
    if not isinstance(method, Method):
        if hasattr(method, "fit") and hasattr(method, "predict"):
            name = type(method).__name__
            raise TypeError(
                f"{name} is an estimator, not a bayesroot method. Wrap it: "
                f"method=bayesroot.RegressorModel({name}(...))."
            )
        if inspect.isfunction(method):
            raise TypeError(
                "method is a function, not a bayesroot method. To fit a curve of your own, pass "
                "method=bayesroot.CurveModel(function, priors)."
            )
        raise TypeError(
            f"method must be a bayesroot method, such as bayesroot.MultiscaleModel(), or None; "
            f"got {method!r}."
        )
    return _own_copy(method)


def _own_copy(value: Any) -> Any:
    """A deep copy that leaves functions as they are, since they may hold anything."""
    if type(value) in (list, tuple):
        return type(value)(map(_own_copy, value))
    if type(value) is dict:
        return {key: _own_copy(each) for key, each in value.items()}
    if not isinstance(value, type) and (hasattr(value, "get_params") or isinstance(value, Method)):
        twin = copy.copy(value)
        vars(twin).update(_own_copy(vars(value)))
        return twin
    return value if callable(value) else copy.deepcopy(value)


def read_seed(seed: Any) -> int:
    """The whole number that all of a study's randomness derives from."""
    if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**63))
    if isinstance(seed, numbers.Integral) and int(seed) >= 0:
        return int(seed)
    error = ValueError if isinstance(seed, numbers.Integral) else TypeError
    raise error(f"seed must be an int of at least 0, a numpy Generator or None; got {seed!r}.")


def _read_x0(x0: Any, space: SearchSpace) -> Floats:
    if isinstance(space, CurveSpace):
        middle = space.along.from_unit(np.full(space.along.dim, 0.5))
        return np.append(_read_x0(x0, space.unknown), middle)
    point = as_vector(space.per_unknown(x0, "x0"), "x0", space.dim)
    if not space.feasible(point[None])[0]:
        raise ValueError(
            f"x0={x0!r} lies outside the bounds or the constraints. Move it inside, or widen them."
        )
    return point
