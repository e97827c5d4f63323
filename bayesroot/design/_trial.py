"""What `Study.ask` hands out."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayesroot.core._method import Stream, Task, generator
from bayesroot.storage._log import TrialLog


@dataclass(frozen=True, eq=False, repr=False)
class Trial:
    """One row of the study, to be evaluated. Made by `Study.ask`.

    Attributes
    ----------
    number : int
        Its place in the study, from 0.
    x : float, int, ndarray or dict
        Where to evaluate; a dict if the bounds are one.
    size : int
        How many replicates to make: 1, unless the method works on samples.
    along : float, int, ndarray, dict or None
        The context to evaluate in, if the study has `along`; a dict if that is one.
    """

    number: int
    x: Any
    size: int
    # Plain data and nothing of the study, so that a trial can be sent anywhere.
    _stream: int
    _seed: int
    _point: bytes  # x as asked, whatever f does to `x`
    along: Any = field(default=None, kw_only=True)

    @cached_property
    def rng(self) -> np.random.Generator:
        """The generator that `find_root` would give to f for this trial."""
        return generator(self._seed, Stream.SIMULATOR, self._stream)

    def _belongs_to(self, task: Task, log: TrialLog) -> bool:
        """Whether this came from the study with that task and log, or from a reloaded copy."""
        if self._seed != task.seed or self.number >= len(log):
            return False
        return self.number not in log.pending or log.asked(self.number)[0].tobytes() == self._point

    def __repr__(self) -> str:
        context = "" if self.along is None else f", along={self.along!r}"
        return f"Trial(number={self.number}, x={self.x!r}{context}, size={self.size})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Trial):
            return NotImplemented
        return self.number == other.number and self._point == other._point

    def __hash__(self) -> int:
        return hash(self.number)


def place_of(trial: Trial) -> str:
    """For a message, with all of its digits, since that is the point that gets recorded."""
    named: list[tuple[str, Any]] = []
    for name, part in (("x", trial.x), ("along", trial.along)):
        if part is not None:
            named += part.items() if isinstance(part, dict) else [(name, part)]
    return ", ".join(f"{name} = {np.asarray(value).tolist()}" for name, value in named)
