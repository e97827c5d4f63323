"""Call the user's function with what its signature asks for."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from .._trial import Trial


class Simulator:
    """f with its extra arguments."""

    def __init__(self, f: Callable[..., Any], args: Any) -> None:
        if not callable(f):
            raise TypeError(
                f"f must be a function of x, got {type(f).__name__}. For data in hand, use fit."
            )
        self.f = f
        self.args = args if isinstance(args, tuple) else (args,)
        free = _free_parameters(f, self.args)
        self.takes_rng, self.takes_size = "rng" in free, "size" in free

    def bind(self, trial: Trial) -> Callable[[], Any]:
        """The call, in a form that a worker can load without importing bayesroot."""
        keywords: dict[str, Any] = {}
        if self.takes_rng:
            keywords["rng"] = trial.rng
        if self.takes_size:
            keywords["size"] = trial.size
        return partial(self.f, trial.x, *self.args, **keywords)


def _free_parameters(f: Callable[..., Any], args: tuple[Any, ...]) -> set[str]:
    """Which of `rng` and `size` are left for us, after x, `args` and functools.partial."""
    try:
        signature = inspect.signature(f)
    except (TypeError, ValueError):  # some built-in functions have no signature
        return set()
    try:
        taken = {*signature.bind_partial(0.0, *args).arguments, *getattr(f, "keywords", ())}
        free = ({"rng", "size"} & set(signature.parameters)) - taken
        signature.bind(0.0, *args, **dict.fromkeys(free))
    except TypeError as error:
        raise TypeError(
            f"f{signature} cannot be called as f(x, *args) with {len(args)} args: {error}. Pass "
            "its other arguments as args=(...), and put rng and size after them."
        ) from None
    return free
