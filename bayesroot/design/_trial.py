"""What `Study.ask` hands out."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayesroot.core._method import Stream, Task
from bayesroot.storage._log import TrialLog


@dataclass(frozen=True, eq=False)
class Trial:
    """One evaluation to make. Made by `Study.ask`.

    Attributes
    ----------
    number : int
        Its place in the study, from 0.
    x : float, int or ndarray
        Where to evaluate.
    size : int
        How many replicates to make: 1, unless the method works on samples.
    """

    number: int
    x: Any
    size: int
    _stream: int = field(repr=False)
    _task: Task = field(repr=False)

    @cached_property
    def rng(self) -> np.random.Generator:
        """The generator that `find_root` would give to f for this trial."""
        return self._task.rng(Stream.SIMULATOR, self._stream)

    def _belongs_to(self, task: Task, log: TrialLog) -> bool:
        """Whether this came from the study with that task and log, or from a reloaded copy."""
        if self._task is task:
            return True
        if self._task.seed != task.seed or self.number >= len(log):
            return False
        asked = task.space.present(log.asked(self.number)[0])
        return self.number not in log.pending or np.array_equal(self.x, asked)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Trial):
            return NotImplemented
        return self.number == other.number and np.array_equal(self.x, other.x)

    def __hash__(self) -> int:
        return hash(self.number)
