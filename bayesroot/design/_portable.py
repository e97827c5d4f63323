"""Let a study or a result that holds the user's lambdas be pickled, as an error's study must be."""

import copy
import pickle
from typing import Any

import cloudpickle


class Portable:
    """Wraps a part of an object's state. Unpickling gives the part itself."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            return pickle.loads, (pickle.dumps(self.value),)
        except (pickle.PicklingError, AttributeError, TypeError):
            return pickle.loads, (cloudpickle.dumps(self.value),)

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return copy.deepcopy(self.value, memo)


def unpack(state: Any) -> Any:
    """A shallow copy gets the wrapper, and not the part."""
    return state.value if isinstance(state, Portable) else state
