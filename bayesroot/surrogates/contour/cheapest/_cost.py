"""The user's cost function: called as f is, only where f may be, and with every value checked."""

import inspect
import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import Floats


class Cost:
    """Gives the costs (n,) of admitted points (n, d)."""

    def __init__(self, function: Callable[..., Any], space: SearchSpace) -> None:
        if not callable(function):
            raise TypeError(
                f"cost must be a function of the unknowns; got {function!r:.60}. For prices per "
                "unit, pass cost=lambda x: 2 * x[0] + 5 * x[1]."
            )
        self._function, self._space = function, space
        self._by_keyword = _takes_keywords(function, space.names)

    def __call__(self, x: Floats) -> Floats:
        return np.array([self._of(self._space.present(point)) for point in x], dtype=float)

    def _of(self, x: Any) -> float:
        try:
            value = self._function(**x) if self._by_keyword else self._function(x)
        except Exception as error:
            error.add_note(
                f"bayesroot: raised by cost at x = {x!r}. cost must work at every point within "
                "the bounds and the constraints."
            )
            raise
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if not isinstance(value, float) and not _is_number(value):
            raise TypeError(
                f"cost must return one number, but gave {value!r:.60} at x = {x!r}. Return the "
                "total cost of that design."
            )
        if not math.isfinite(value):
            raise ValueError(
                f"cost must be finite, but is {value} at x = {x!r}. Rule such designs out with "
                "the bounds or with constraints."
            )
        return float(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Number) and not isinstance(value, bool | complex)


def _takes_keywords(function: Callable[..., Any], names: tuple[str, ...] | None) -> bool:
    """Named unknowns go by keyword, as to f, or else as one dict."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # some built-in functions have none
        return names is not None

    def accepts(*args: Any, **keywords: Any) -> bool:
        try:
            signature.bind(*args, **keywords)
        except TypeError:
            return False
        return True

    if names is not None and accepts(**dict.fromkeys(names)):
        return True
    if accepts(None) and not set(signature.parameters) & set(names or ()):
        return False
    if names is None:
        raise TypeError(
            f"cost{signature} cannot be called as cost(x). Let it take the unknowns as one array, "
            "or give bounds as a dict to get them by name. args and kwargs go to f alone."
        )
    raise TypeError(
        f"cost{signature} cannot be called as cost({', '.join(f'{n}=...' for n in names)}). Give "
        "it a parameter for each key of the bounds. args and kwargs go to f alone."
    )
