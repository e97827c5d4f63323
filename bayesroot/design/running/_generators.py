"""Notice when workers draw from copies of one random generator, and so repeat each other's noise.

A generator that f holds is copied with each task, or once for each forked process. Holding one is
harmless (every frozen scipy distribution does), so each call reports those that it drew from.
"""

import random
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np

from bayesroot.core._errors import warn

GENERATORS = (
    np.random.Generator,
    np.random.RandomState,
    np.random.BitGenerator,
    np.random.SeedSequence,
    random.Random,
)
_REMEDY = "Give f a parameter rng, leave it out of args and kwargs, and draw all noise from it."

# A generator's kind; digests of its state before and after the call; which object it was, on which
# machine and in which process; and when the call began and ended there.
Use = tuple[str, bytes, bytes, tuple[str, int, int], float, float]


def watched_call(
    f: Callable[..., Any],
    args: tuple[Any, ...],
    keywords: dict[str, Any],
    own: Any,
    places: list[int | str],
    token: str,
    *resolved: Any,
) -> tuple[Any, list[Use]]:
    """On a worker: f's value, and the generators other than the trial's `own` that it drew from.

    `resolved` replace the arguments at `places`. `token` only makes each task differ from the rest.
    This uses no name of its module, so that it can travel to a worker that lacks bayesroot.
    """
    import gc
    import hashlib
    import os
    import pickle
    import platform
    import random
    import time
    import types

    import numpy as np

    positional, keywords = list(args), dict(keywords)
    for place, value in zip(places, resolved, strict=True):
        (positional if isinstance(place, int) else keywords)[place] = value  # type: ignore[index]

    kinds = (np.random.Generator, np.random.RandomState, np.random.SeedSequence, random.Random)
    generators: list[Any] = [np.random, random]
    # Breadth first, and only so far, since the arguments may be large.
    queue, seen = [f, *positional, *keywords.values()], {id(own)}
    for each in queue:
        if id(each) in seen or isinstance(each, type | types.ModuleType | random.SystemRandom):
            continue
        seen.add(id(each))
        if isinstance(each, (*kinds, np.random.BitGenerator)):
            generators.append(each)
        elif isinstance(each, types.FunctionType) and len(queue) < 2000:
            codes = [each.__code__]
            for code in codes:
                codes += [c for c in code.co_consts if isinstance(c, types.CodeType)]
            names = [name for code in codes for name in code.co_names]
            used = [each.__globals__.get(name) for name in names]
            modules = [vars(module) for module in used if isinstance(module, types.ModuleType)]
            used += [module[name] for module in modules for name in names if name in module]
            queue += [each.__closure__, each.__defaults__, each.__kwdefaults__, *used]
        elif len(queue) < 2000:
            queue += gc.get_referents(each)[:200]

    def state_of(generator: object) -> bytes:
        if hasattr(generator, "get_state"):
            generator = generator.get_state(legacy=False)
        elif hasattr(generator, "getstate"):
            generator = generator.getstate()
        return hashlib.sha256(pickle.dumps(generator)).digest()

    began, before = time.monotonic(), list(map(state_of, generators))
    value = f(*positional, **keywords)
    after, ended = list(map(state_of, generators)), time.monotonic()
    uses: list[Use] = []
    for generator, old, new in zip(generators, before, after, strict=True):
        # A global generator may have been found a second time, behind one of its functions.
        if old != new and all(use[2] != new for use in uses):
            kind = getattr(generator, "__name__", type(generator).__name__)
            where = platform.node(), os.getpid(), id(generator)
            uses.append((kind, old, new, where, began, ended))
    return value, uses


# Not found under its name, this copy is pickled whole by cloudpickle, which Dask uses.
portable_watched_call = FunctionType(watched_call.__code__, {"__name__": "__main__"})


class RepeatedDraws:
    """Remembers the generator states that trials went through."""

    def __init__(self) -> None:
        self._seen: dict[tuple[str, bytes], tuple[int, Use]] = {}
        self._has_warned = False

    def check(self, number: int, uses: list[Use]) -> None:
        """Raise or warn if the trial drew the same numbers as an earlier one."""
        for use in uses:
            kind, before, after, where, began, ended = use
            # f may seed a generator of the older kinds afresh, so where it starts says nothing.
            is_reseedable = kind in ("numpy.random", "random", "RandomState", "Random")
            for key in [("after", after)] + [("before", before)] * (not is_reseedable):
                other, earlier = self._seen.setdefault(key, (number, use))
                *_, other_where, other_began, other_ended = earlier
                overlap = began <= other_ended and other_began <= ended
                shared_by_threads = where == other_where and overlap
                if other != number and not shared_by_threads:
                    self._object(f"Trials {other} and {number} drew the same numbers from", kind)

    def _object(self, trials: str, kind: str) -> None:
        if kind not in ("numpy.random", "random"):
            raise ValueError(
                f"{trials} a {kind} that f holds or is passed. Workers get copies of it, so the "
                f"noise repeats and the root would be wrong. {_REMEDY}"
            )
        # Only a warning: f may seed it on purpose, for a part that is to be the same every time.
        if not self._has_warned:
            self._has_warned = True
            warn(
                f"{trials} the global generator of {kind}, as forked workers do. If that is f's "
                f"noise, the root and its interval are wrong. {_REMEDY}"
            )
