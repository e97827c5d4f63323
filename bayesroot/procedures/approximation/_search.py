"""The one recursion behind every stochastic approximation: x ← Π(x − step).

A *round* evaluates a stencil of points about the iterate. When its last point is told, the
method turns the responses into a step. Further rounds may be asked for meanwhile, about the
same iterate; each makes its own step from wherever the iterate is when it completes.

Shapes: s points in a stencil, d unknowns. Everything is in working coordinates.
"""

import math
from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from bayesroot.core._belief import Belief, undetermined
from bayesroot.core._method import Proposal, Request, Stream, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats, as_count, as_floats, as_non_negative, as_positive
from bayesroot.roots._placing import dither

from .._base import require_budget
from ._belief import judge, pinned_side
from ._state import Gain, Iteration

_COPIES = 2**13
_SLOTS = 2**10
_FIRST_DIRECTION_CHECK = 6


class Key(NamedTuple):
    """Names a round. With a point's place in the stencil, it makes up that trial's tag."""

    opened_after: int  # rounds completed when it was opened
    copy: int  # tells apart the rounds that were opened together
    kind: int  # 0 or 1, for a method that has two stencils

    def tag(self, slot: int) -> int:
        return ((self.opened_after * _COPIES + self.copy) * 2 + self.kind) * _SLOTS + slot


def _read_tag(tag: int) -> tuple[Key, int]:
    rest, slot = divmod(tag, _SLOTS)
    return Key(*divmod(rest // 2, _COPIES), rest % 2), slot


class Round(NamedTuple):
    """A completed stencil, as it was really evaluated."""

    x: Floats  # (s, d)
    y: Floats  # (s, m) less the target
    sizes: Floats  # (s,)
    kind: int


def read_gain(a: Any, n0: Any, alpha: Any, gain: Any = None, name: str = "gain") -> Gain:
    """The gain of step n = 1, 2, ...: a/(n + n0)^alpha, unless `gain` gives a sequence."""
    if callable(gain):

        def checked(n: int) -> float:
            return float(as_positive(gain(n), f"{name}({n})")[0])

        checked(1)
        return checked
    if gain is not None:
        table = as_floats(gain, name).ravel()
        table = as_positive(table, name, max(table.size, 1))
        return lambda n: float(table[min(n, len(table)) - 1])
    scale, offset = float(as_positive(a, "a")[0]), as_non_negative(n0, "n0")
    power = as_non_negative(alpha, "alpha")
    if power > 1:
        raise ValueError(
            f"alpha must be at most 1, got {power:g}: the steps would have a finite sum, and the "
            "iterates could stop short of the root. Choose it between 0.5 and 1."
        )
    return lambda n: scale / (n + offset) ** power


class Approximation(Iteration):
    """Subclasses give `_step`, and `_stencil` if a round has more than one point."""

    kind = 0  # of the next round

    def __init__(self, method: Any, task: Task, gain: Gain) -> None:
        super().__init__(method, task, gain)
        if 2 * task.space.dim >= _SLOTS:
            raise ValueError(f"At most {_SLOTS // 2 - 1} unknowns are supported. Use fewer.")
        self.size = as_count(getattr(method, "size", 1), "size")
        if task.takes_size is False and (self.size > 1 or self.size_growth > 0):
            raise ValueError(
                "size and size_growth ask f for several replicates at once, but f has no "
                "parameter `size`. Add one, or leave both at their defaults."
            )
        self.size = max(self.size, task.min_size)
        require_budget(method, task, self.size)
        self.offset: Floats | float = task.target
        self._open: dict[Key, dict[int, tuple[Floats, Floats, float]]] = {}
        self._restart()
        # Entry k is the center and the step number of a round that is opened after k have ended.
        self._plans: list[tuple[Floats, int]] = [(self.x, 1)]

    def _restart(self) -> None:
        super()._restart()
        self._next_check = _FIRST_DIRECTION_CHECK

    def _stencil(self, center: Floats, n: int, key: Key) -> Floats:
        """The points (s, d) of the round `key`, opened about `center` at step n."""
        return center[None]

    def _slots(self, key: Key) -> int:
        return 1

    @abstractmethod
    def _step(self, done: Round) -> Floats | None:
        """What to take from the iterate, or None to wait for another round. Calls `_record`."""

    def _center(self) -> Floats:
        return self.x

    def _reach(self) -> Floats | float:
        """How far from the iterate a round's mean point may lie by design."""
        return 0.0

    def size_at(self, n: int) -> int:
        return math.ceil(self.size * n**self.size_growth - 1e-9)

    def _record(self, x: Floats, g: Floats, weight: float) -> None:
        self.path.x.append(x)
        self.path.g.append(g)
        self.path.weight.append(weight)

    def _propose(self, request: Request) -> list[Proposal]:
        taken = {key: set(told) for key, told in self._open.items()}
        for tag in request.pending_tag.tolist():
            key, slot = _read_tag(tag)
            taken.setdefault(key, set()).add(slot)
        # Failed and discarded trials leave gaps in their rounds, which are filled first.
        places = [
            (key, slot)
            for key in sorted(taken)
            for slot in range(self._slots(key))
            if slot not in taken[key]
        ]
        while len(places) < request.how_many:
            key = Key(len(self._plans) - 1, (request.number + len(places)) % _COPIES, self.kind)
            places += [(key, slot) for slot in range(self._slots(key))]
        proposals, stencils = [], {}
        for number, (key, slot) in enumerate(places[: request.how_many], request.number):
            center, n = self._plans[min(key.opened_after, len(self._plans) - 1)]
            if key not in stencils:
                stencils[key] = self._stencil(center, n, key)
            x = self.to_user(stencils[key][slot])
            if self.space.has_lattice:  # at random, so that replications stay independent
                x = dither(self.space, x, self.task.rng(Stream.PROPOSAL, number).random(len(x)))
            proposals.append(Proposal(x, self.size_at(n), tag=key.tag(slot)))
        return proposals

    def _read(self, data: Observations, row: int) -> None:
        x, y = self.space.to_working(data.x[row]), data.y[row] - self.offset
        if data.tag[row] < 0:
            if len(self._plans) == 1 and not self._open:
                self._offer_start(x, y)
                self._plans = [(self.x, 1)]
            return
        key, slot = _read_tag(int(data.tag[row]))
        if (slots := self._slots(key)) == 1:
            done = Round(x[None], y[None], data.count[row : row + 1], key.kind)
        else:
            told = self._open.setdefault(key, {})
            told[slot] = x, y, data.count[row]
            if len(told) < slots:
                return
            del self._open[key]
            xs, ys, counts = map(np.array, zip(*(told[i] for i in range(slots)), strict=True))
            done = Round(xs, ys, counts, key.kind)
        if key.opened_after >= len(self._plans) - 1:
            self._follow(x if slots == 1 else done.x.mean(axis=0))
        if (step := self._step(done)) is not None:
            self._move(step)
        self._plans.append((self._center(), self.n))

    def _follow(self, x: Floats) -> None:
        """Go on from where the round was really made, if it was moved by hand or by failures."""
        slack = self._reach() + 1e-9 * self.width
        if self.space.has_lattice:
            slack = slack + self.lattice_gap(np.minimum(x, self.x))
        if (np.abs(x - self._center()) > slack).any():
            self.x = self.project(x)

    def _move(self, step: Floats) -> None:
        wanted = self.x - step
        self.x = self.project(wanted)
        self.path.blocked.append(bool((self.x != wanted).any()))
        self.total = self.total + self.x
        self.n += 1
        if len(self.path) >= self._next_check:
            self._next_check += 1 + self._next_check // 4
            if self.needs_direction and not self.direction_known and self.space.dim == 1:
                self._check_direction()

    def _check_direction(self) -> None:
        """Restart the other way if the slope is opposite, or is unknown and a bound was hit."""
        line = self.path.line(1.0)
        if line is None or len(self.pinned_sides) == 2:
            return
        side = pinned_side(self)
        if side and line.slope_sign(0.01) == self.direction:
            return
        if side:
            self.pinned_sides.add(side)
        if len(self.pinned_sides) < 2 and (side or line.slope_sign() == -self.direction):
            self.direction = -self.direction
            self._restart()

    def _judge(self) -> Belief:
        if self.path:
            return judge(self)
        note = "No step has been completed. Evaluate more points."
        return undetermined(self.space, note, self.to_user(self.x))

    def refuse_intervals(self, reason: str) -> None:
        """Declare that no run has a valid interval, and turn down a tolerance that needs one."""
        self.refusal = reason
        unmeasured = self.task.ftol is not None and (self.indirect or self.biased)
        if self.task.xtol is not None or unmeasured:
            name = type(self.method).__name__
            raise ValueError(f"{name} has no interval by which to stop at a tolerance: {reason}")
