"""Where a stochastic approximation stands: what the search advances and the belief reads."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesroot.core._method import Task
from bayesroot.core._validation import Floats, as_non_negative

from .._base import LocalSearch
from ._path import Path

Gain = Callable[[int], float]


class Iteration(LocalSearch):
    """The iterate x before step n, in working coordinates, and the path that led to it."""

    # Whether the step follows the sign of g alone, so that the function's direction matters.
    needs_direction = True
    averaging = False
    known_jacobian: Floats | None = None
    # Whether g is taken from points beside the iterate, and so is biased by the curvature.
    indirect = False
    biased = False  # whether that bias is as large as the noise
    refusal = ""  # why no interval is ever valid, and the remedy

    def __init__(self, method: Any, task: Task, gain: Gain) -> None:
        super().__init__(method, task)
        self.gain = gain
        self.size_growth = as_non_negative(getattr(method, "size_growth", 0), "size_growth")
        self.direction = -1.0 if task.increasing is False else 1.0
        self.direction_known = task.increasing is not None
        self.pinned_sides: set[int] = set()  # the bounds that earlier attempts ended against

    def _restart(self) -> None:
        self.x, self.n = self.origin, 1
        self.total = self.origin  # of the iterates so far
        self.path = Path()

    def gain_matrix(self) -> Floats:
        """What multiplies g in the next step."""
        return self.direction * self.gain(self.n) * np.eye(self.space.dim)

    def estimate(self) -> Floats:
        return self.project(self.total / self.n) if self.averaging else self.x
