"""The contract between the loop and a method.

A *method* holds settings and has one private hook, ``_start(task)``, which refuses a task that it
cannot serve or returns a `Search`. A search turns observations into proposals and a belief.

Both must be functions of the task and the arguments alone, so that a reloaded study goes on as an
unbroken one would, and so that looking at a result changes nothing. A search may cache: from call
to call the observations only grow at the end, and after any other change the loop starts a new one.
"""

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from ._belief import Belief
from ._observations import Observations
from ._responses import Response
from ._space import SearchSpace
from ._validation import Floats, Ints
from .curve._space import CurveSpace


class Stream(IntEnum):
    """Independent families of random numbers under one seed. Stored studies rely on the values."""

    SIMULATOR = 0
    PROPOSAL = 1
    BELIEF = 2
    STEERING = 3


@dataclass(frozen=True, eq=False)
class Task:
    """What is being solved, and what `find_root` knows about the run."""

    space: SearchSpace
    target: Floats  # (m,); a single target counts as d of them until the first response is seen
    response: Response
    increasing: bool | None = None
    x0: Floats | None = None  # (d,)
    seed: int = 0
    # A method may refuse a budget, but not plan by it: a larger one must only extend the run.
    budget: int | None = None
    xtol: Floats | None = None  # (d,)
    ftol: Floats | None = None  # (1,) or (m,)
    level: float = 0.95
    # Whether f has these parameters; None when the user runs the loop.
    takes_rng: bool | None = None
    takes_size: bool | None = None
    min_size: int = 1  # the fewest replicates that are worth a call of f
    # False in `fit`, where no point will be asked for and the data are not the method's own.
    sequential: bool = True
    # False in `fit` without bounds: `space` is then the range of the data, not a limit on the root.
    bounded: bool = True
    # Of a `Quantile` response. No method sees one: the loop turns the values into shares.
    quantile: float | None = None
    # The names of the pandas columns that the data came in.
    x_labels: tuple[str, ...] | None = None
    y_labels: tuple[str, ...] | None = None

    @property
    def is_curve(self) -> bool:
        """Whether the root varies with a context. Points are then (x, c), and `xtol` is (1,)."""
        return isinstance(self.space, CurveSpace)

    @property
    def curve_space(self) -> CurveSpace:
        """`space`, for code that serves only curves."""
        assert isinstance(self.space, CurveSpace)
        return self.space

    @property
    def unknowns(self) -> SearchSpace:
        """The space of what is solved for: `space`, without the contexts of a curve."""
        return self.curve_space.unknown if self.is_curve else self.space

    @property
    def x_names(self) -> tuple[str, ...]:
        """What to call each unknown and, after it, each context of a curve."""
        space = self.space
        if self.is_curve and self.x_labels:
            return self.x_labels
        return space.names or self.x_labels or numbered("x", space.dim, space.is_scalar)

    def with_names(self, text: str) -> str:
        """Sentences that speak of x, or of x[i], with the user's names in place of those."""
        if not (self.space.names or self.x_labels):
            return text
        names = self.x_names
        whole = names[0] if self.unknowns.dim == 1 else f"({', '.join(names)})"
        words = {f"x[{i}]": name for i, name in enumerate(names)}
        words["x"] = "x" if "x" in names else whole
        return re.sub(r"\bx(\[\d+\]|\b)", lambda found: words.get(found[0], found[0]), text)

    @property
    def y_names(self) -> tuple[str, ...]:
        """What to call each output."""
        return self.y_labels or numbered("y", len(self.target), len(self.target) == 1)

    def history_column(self, name: str) -> str:
        """A column of the history gives way to an unknown of the same name."""
        return self.history_column(f"{name}_") if name in (self.space.names or ()) else name

    @property
    def limits(self) -> tuple[Floats, Floats]:
        """Between which the root is sought: the bounds or, without any, all that x can be."""
        space = self.space
        if self.bounded:
            return space.low, space.high
        return np.where(space.log, 0.0, -np.inf), np.full(space.dim, np.inf)

    def rng(self, stream: Stream, index: int = 0) -> np.random.Generator:
        """The generator that belongs to this seed, stream and index."""
        return generator(self.seed, stream, index)


def generator(seed: int, stream: Stream, index: int) -> np.random.Generator:
    sequence = np.random.SeedSequence(seed, spawn_key=(int(stream), index))
    return np.random.Generator(np.random.PCG64(sequence))


def numbered(name: str, count: int, single: bool) -> tuple[str, ...]:
    return (name,) if single else tuple(f"{name}{i}" for i in range(count))


class Request(NamedTuple):
    """A call for `how_many` points, which become trials `number`, `number + 1`, ..."""

    number: int
    how_many: int
    pending_x: Floats  # (p, d) asked and not yet told, in order of asking
    pending_tag: Ints  # (p,)
    size: int  # the replicates that a proposal gets unless it names its own


class Proposal(NamedTuple):
    """A point to evaluate. The loop moves it into the bounds, the constraints and the lattice."""

    x: Floats  # (d,) in user units
    size: int | None = None  # replicates; a run ends before a sample that would pass the budget
    stream: int | None = None  # trials with the same one share random numbers; default: its own
    tag: int = 0  # at least 0; comes back with the observation, for the method's own use


class Search(ABC):
    """One method at work on one task."""

    # When False, the loop puts the first trial asked for at x0.
    handles_x0 = False
    # When False, the loop says that `Observations.controls` were left out.
    uses_controls = False
    # The distinct points that the method takes. The loop records no more.
    most_points: float = np.inf

    @abstractmethod
    def propose(self, data: Observations, request: Request) -> list[Proposal]:
        """The next points. Fewer than requested means that pending trials must be told first."""

    @abstractmethod
    def believe(self, data: Observations) -> Belief:
        """What all of `data`, which may be empty, says about the root."""

    def reuse(self, belief: Belief) -> None:  # noqa: B027 (optional)
        """Take, to spare a refit, what the same observations gave for another target."""

    def finished(self, data: Observations) -> bool:
        """Whether the method's own rule ends the run. Called every round, so keep it cheap."""
        return False


@runtime_checkable
class Method(Protocol):
    """Anything that can be passed as ``method=``."""

    def _start(self, task: Task) -> Search:
        """Raise ValueError, naming a method that can, if this one cannot serve the task."""
        ...
