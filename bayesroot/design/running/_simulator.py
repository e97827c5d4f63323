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

from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import entries_of
from bayesroot.core.curve._space import CurveSpace

from .._trial import Trial
from ._command import Command
from ._generators import GENERATORS

_OURS = ("rng", "size")
_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
_VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)

_NO_CONTEXT = (
    "f has no parameter for the context. Write it as f(x, c), with rng and size after those, or "
    "name the context: along={'effect': (0.3, 0.8)}."
)


class Simulator:
    """f with its extra arguments. What `space` has names for is passed by keyword.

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
        space: SearchSpace | None = None,
    ) -> None:
        if not callable(f):
            raise TypeError(
                f"f must be a function of x, got {type(f).__name__}. For data in hand, use fit."
            )
        self.f, self._catch = f, _read_catch(catch)
        self._args = args if isinstance(args, tuple) else (args,)
        signature = _signature_of(f)
        parameters = signature.parameters if signature else {}
        slots = [p for p in parameters.values() if p.kind in _POSITIONAL]
        self._keywords = _keywords_of(f, space, [p.name for p in slots])
        names = [name for part in self._keywords for name in part]
        self._kwargs = _read_kwargs(kwargs, names)
        leading = [p.name for p in slots[: self._keywords.count(())]]
        has_room = signature is None or any(
            p.kind is Parameter.VAR_POSITIONAL for p in parameters.values()
        )
        if "rng" in leading[1:] or (
            self._keywords == [(), ()] and len(slots) == 1 and not has_room
        ):
            raise TypeError(_NO_CONTEXT)
        slots = [p for p in slots[len(leading) :] if p.name not in names]
        filled = {p.name: value for p, value in zip(slots, self._args, strict=False)}
        extra = {f"args[{i}]": value for i, value in enumerate(self._args) if i >= len(slots)}
        self.passed = filled | extra | self._kwargs

        taken = {*names, *leading, *self.passed, *(f.keywords if isinstance(f, partial) else ())}
        left = {n: p for n, p in parameters.items() if n not in taken and p.kind not in _VARIADIC}
        self.takes_rng, self.takes_size = "rng" in left, "size" in left
        defaults = {n: p.default for n, p in left.items() if p.default is not Parameter.empty}
        self._size_has_default = "size" in defaults
        self.defaults = {name: value for name, value in defaults.items() if name not in _OURS}

        _refuse_collisions(filled, [p.name for p in slots if p.name in left], self._kwargs)
        by_keyword = all(p.kind is Parameter.POSITIONAL_OR_KEYWORD for p in slots)
        if names and by_keyword and not extra:
            # Passed by position, they would land on the unknowns' own parameters.
            self._args, self._kwargs = (), self.passed
        if signature is not None:
            self._check_call(signature)

    def bind(self, trial: Trial) -> "partial[Any]":
        """The call, in a form that a worker can load without importing bayesroot."""
        rng = trial.rng if self.takes_rng else None
        return self._call(self.f, (trial.x, trial.along), rng, trial.size)

    def _call(
        self, f: Callable[..., Any], point: Sequence[Any], rng: Any, size: int
    ) -> "partial[Any]":
        keywords = dict(self._kwargs)
        if self.takes_rng:
            keywords["rng"] = rng
        if self.takes_size:
            keywords["size"] = size
        leading: list[Any] = []
        named: dict[str, Any] = {}
        for names, value in zip(self._keywords, point, strict=False):
            if not names:
                leading.append(value)
            elif isinstance(value, dict):
                named |= value
            else:
                named |= dict(zip(names, value if len(names) > 1 else [value], strict=True))
        return partial(f, *leading, *self._args, **named, **keywords)

    def _check_call(self, signature: Signature) -> None:
        parts = self._keywords
        try:
            self._call(signature.bind, [dict.fromkeys(names) for names in parts], None, 1)()
        except TypeError as error:
            point = ", ".join(
                ", ".join(f"{name}=..." for name in names) or symbol
                for names, symbol in zip(parts, "xc", strict=False)
            )
            keyed = "the bounds" if len(parts) == 1 else "bounds and along"
            remedy = (
                "Pass its other arguments by name, as kwargs={...}, or as args=(...) with rng and "
                "size after them."
                if not any(parts)
                else f"Give it a parameter for each key of {keyed}, and pass its other "
                "arguments as kwargs={...}."
            )
            if parts[1:] == [()]:
                remedy += " Two contexts come as one array c, unless along is a dict."
            raise TypeError(
                f"f{signature} cannot be called as f({point}) with the args and kwargs given: "
                f"{error}. {remedy}"
            ) from None

    def catches(self, error: BaseException) -> bool:
        """Whether the error makes a failed trial. One of the executor as a whole never does."""
        of_executor = isinstance(error, BrokenExecutor | CancelledError)
        return isinstance(error, self._catch) and not of_executor

    def check(self, trial: Trial, value: Any) -> None:
        """Refuse a dict, and one number in place of replicates: `size` may mean something else."""
        if isinstance(value, Mapping) and value:
            raise TypeError(
                "f returned a dict, so there is no telling which output is to meet the target. "
                f"Let it return {entries_of(value, 'outputs')}"
            )
        if not self.takes_size or (trial.size == 1 and not self._size_has_default):
            return
        if isinstance(value, numbers.Real | np.bool_) and math.isfinite(value):
            raise ValueError(
                f"f has a parameter size, so it was asked for size={trial.size} replicates, but "
                "it returned a single number. Return the replicates themselves, or their mean as "
                "Estimate(value, se); a Command prints `value se`. If size means something else "
                "to f, pass it yourself: kwargs={'size': ...}."
            )


def _keywords_of(f: Any, space: SearchSpace | None, slots: list[str]) -> list[tuple[str, ...]]:
    """For x and, if there is one, the context: the keywords that it goes to; () if by position."""
    if not isinstance(space, CurveSpace):
        return [(space and space.names) or ()]
    x, along = space.unknown.names or (), space.along.names or ()
    if isinstance(f, Command):
        along = (space.names or ())[1:]
    elif x and not along:  # by position, it could land on the unknown's own parameter
        along = tuple([name for name in slots if name not in (*x, "rng")][:1])
        if not along:
            raise TypeError(_NO_CONTEXT)
    return [x, along]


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
            f"{both[0]!r} is in both bounds and kwargs. Leave it in bounds to solve for it (or in "
            "along, to vary it), or in kwargs to hold it fixed."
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
