"""Call the user's function with what its signature asks for."""

import inspect
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from functools import partial
from inspect import Parameter, Signature
from typing import Any

import numpy as np

from .._trial import Trial
from ._generators import GENERATORS

_OURS = ("rng", "size")
_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
_VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


class Simulator:
    """f with its extra arguments. `names` are those of the unknowns, if the bounds are a dict.

    Attributes
    ----------
    passed : dict
        `args` and `kwargs` together, by the parameter that each goes to.
    defaults : dict
        Of the parameters that nothing is passed to.
    """

    def __init__(
        self,
        f: Callable[..., Any],
        args: Any = (),
        kwargs: Any = None,
        catch: Any = (),
        names: Sequence[str] | None = None,
    ) -> None:
        if not callable(f):
            raise TypeError(
                f"f must be a function of x, got {type(f).__name__}. For data in hand, use fit."
            )
        self.f, self._names, self._catch = f, names, _read_catch(catch)
        self._args = args if isinstance(args, tuple) else (args,)
        self._kwargs = _read_kwargs(kwargs, names or ())
        signature = _signature_of(f)
        parameters = signature.parameters if signature else {}
        slots = [p for p in parameters.values() if p.kind in _POSITIONAL]
        slots = slots[1:] if names is None else [p for p in slots if p.name not in names]
        filled = {p.name: value for p, value in zip(slots, self._args, strict=False)}
        extra = {f"args[{i}]": value for i, value in enumerate(self._args) if i >= len(slots)}
        self.passed = filled | extra | self._kwargs

        first = [p.name for p in parameters.values() if p.kind in _POSITIONAL][:1]
        taken = {*(names or first), *self.passed, *(f.keywords if isinstance(f, partial) else ())}
        left = {n: p for n, p in parameters.items() if n not in taken and p.kind not in _VARIADIC}
        self.takes_rng, self.takes_size = "rng" in left, "size" in left
        defaults = {n: p.default for n, p in left.items() if p.default is not Parameter.empty}
        self._size_has_default = "size" in defaults
        self.defaults = {name: value for name, value in defaults.items() if name not in _OURS}

        _refuse_collisions(filled, [p.name for p in slots if p.name in left], self._kwargs)
        by_keyword = all(p.kind is Parameter.POSITIONAL_OR_KEYWORD for p in slots)
        if names is not None and by_keyword and not extra:
            # Passed by position, they would land on the unknowns' own parameters.
            self._args, self._kwargs = (), self.passed
        if signature is not None:
            self._check_call(signature)

    def bind(self, trial: Trial) -> "partial[Any]":
        """The call, in a form that a worker can load without importing bayesroot."""
        return self._call(self.f, trial.x, trial.rng if self.takes_rng else None, trial.size)

    def _call(self, f: Callable[..., Any], x: Any, rng: Any, size: int) -> "partial[Any]":
        keywords = dict(self._kwargs)
        if self.takes_rng:
            keywords["rng"] = rng
        if self.takes_size:
            keywords["size"] = size
        if self._names is None:
            return partial(f, x, *self._args, **keywords)
        return partial(f, *self._args, **x, **keywords)

    def _check_call(self, signature: Signature) -> None:
        names = self._names
        try:
            self._call(signature.bind, 0.0 if names is None else dict.fromkeys(names), None, 1)()
        except TypeError as error:
            point = "x" if names is None else ", ".join(f"{name}=..." for name in names)
            remedy = (
                "Pass its other arguments by name, as kwargs={...}, or as args=(...) with rng and "
                "size after them."
                if names is None
                else "Give it a parameter for each key of the bounds, and pass its other "
                "arguments as kwargs={...}."
            )
            raise TypeError(
                f"f{signature} cannot be called as f({point}) with the args and kwargs given: "
                f"{error}. {remedy}"
            ) from None

    def catches(self, error: BaseException) -> bool:
        """Whether the error makes a failed trial. One of the executor as a whole never does."""
        of_executor = isinstance(error, BrokenExecutor | CancelledError)
        return isinstance(error, self._catch) and not of_executor

    def check(self, trial: Trial, value: Any) -> None:
        """Refuse one number in place of replicates: `size` may mean something else to f."""
        if not self.takes_size or (trial.size == 1 and not self._size_has_default):
            return
        if isinstance(value, numbers.Real | np.bool_) and math.isfinite(value):
            raise ValueError(
                f"f has a parameter size, so it was asked for size={trial.size} replicates, but "
                "it returned a single number. Return the replicates themselves, or their mean as "
                "Estimate(value, se); a Command prints `value se`. If size means something else "
                "to f, pass it yourself: kwargs={'size': ...}."
            )


def _signature_of(f: Callable[..., Any]) -> Signature | None:
    try:
        return inspect.signature(f)
    except (TypeError, ValueError):  # some built-in functions have none
        return None


def _read_catch(catch: Any) -> tuple[type[Exception], ...]:
    kinds = tuple(catch) if isinstance(catch, tuple | list | set | frozenset) else (catch,)
    if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in kinds):
        raise TypeError(
            "catch must be a subclass of Exception or a tuple of them, such as "
            f"(ArithmeticError, TimeoutError); got {catch!r}."
        )
    return kinds


def _read_kwargs(kwargs: Any, names: Sequence[str]) -> dict[str, Any]:
    if kwargs is None:
        return {}
    if not isinstance(kwargs, Mapping) or not all(isinstance(key, str) for key in kwargs):
        raise TypeError(
            "kwargs must be a dict from the names of f's parameters to their values; got "
            f"{kwargs!r:.80}."
        )
    if both := [name for name in names if name in kwargs]:
        raise ValueError(
            f"{both[0]!r} is in both bounds and kwargs. Leave it in bounds to solve for it, or in "
            "kwargs to hold it fixed."
        )
    return dict(kwargs)


def _refuse_collisions(filled: dict[str, Any], unfilled: list[str], kwargs: dict[str, Any]) -> None:
    """`filled` are the parameters that `args` reach, and `unfilled` the positional ones after."""
    if twice := [name for name in filled if name in kwargs]:
        raise TypeError(f"f's parameter {twice[0]} is given by both args and kwargs. Drop one.")
    meant_for_another = any(name not in _OURS for name in unfilled)
    for name, value in filled.items():
        is_no_generator = name == "rng" and not isinstance(value, GENERATORS)
        if is_no_generator or (name == "size" and meant_for_another):
            raise TypeError(
                f"args are passed by position, so {value!r:.40} would go to f's parameter {name}, "
                "which find_root fills itself. Pass the values by name, as kwargs={...}, or move "
                f"{name} behind the parameters that they are meant for. If this {name} is your "
                f"own, pass kwargs={{{name!r}: ...}}."
            )
