"""The method behind `find_cheapest`."""

from collections.abc import Callable
from typing import Any

from sklearn.base import BaseEstimator

from bayesroot.core._method import Search, Task

from ._candidates import Designs
from ._cost import Cost
from ._search import CheapestSearch

MOST_UNKNOWNS = 4


class CheapestModel(BaseEstimator):
    """Stored studies hold this name and those of its parameters.

    `at_most` is about the response that the method sees, which for a `Quantile` is a share.
    """

    def __init__(self, cost: Callable[..., Any], at_most: bool = False) -> None:
        self.cost, self.at_most = cost, at_most

    def _start(self, task: Task) -> Search:
        space = task.space
        if space.dim == 1:
            raise ValueError(
                "find_cheapest needs two to four unknowns, and the bounds have one. Use find_root: "
                "result.quantile(0.95) is above the root with a probability of 95%."
            )
        if space.dim > MOST_UNKNOWNS:
            raise ValueError(
                f"find_cheapest serves up to {MOST_UNKNOWNS} unknowns, got {space.dim}. Hold the "
                "others fixed, in kwargs, or tie them to these."
            )
        return CheapestSearch(
            task, Designs(space, Cost(self.cost, space)), -1 if self.at_most else 1
        )
