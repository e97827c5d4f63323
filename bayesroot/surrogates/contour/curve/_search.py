"""Propose points (x, c): most by a plan that is renewed as the data grow, and some anywhere."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from bayesroot.core._method import Proposal, Request, Search, Stream, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.core.curve._belief import CurveBelief, undetermined_curve
from bayesroot.roots import _verdicts as verdicts
from bayesroot.roots._pooling import without_copies
from bayesroot.roots._schedule import RefitSchedule

from ._analysis import SHOWN_TREND, Analysis, analyse, fewest_points
from ._belief import believe
from ._plan import Contexts, plan

# The distinct points of a plan. A longer stretch between refits goes through it again.
_LONGEST_PLAN = 64
# Until the trend is this clear, every second trial explores.
_SAFE_TREND = SHOWN_TREND + 2
# The steps of Roberts' additive sequences, which fill two or three dimensions evenly.
_STRIDES = {2: 1.324717957244746 ** -np.arange(1, 3), 3: 1.220744084605760 ** -np.arange(1, 4)}


def _gap(rows: int) -> int:
    return max(4, rows // 4)


class RootCurveSearch(Search):
    def __init__(self, task: Task, make_surrogate: Callable[[Analysis], Any]) -> None:
        self.task, self._make_surrogate = task, make_surrogate
        self._schedule = RefitSchedule(_gap, fewest_points(task), by_replicates=False)
        self._shift = task.rng(Stream.PROPOSAL).random(task.space.dim)
        self._latest: tuple[int, Analysis | None] = 0, None
        self._planned: tuple[Any, Floats | None, bool] = None, None, False

    def propose(self, data: Observations, request: Request) -> list[Proposal]:
        self._schedule.advance(data)
        waiting = request.how_many + len(request.pending_x)
        if waiting >= _gap(len(data)):  # a batch is worth a fit of its own
            size = math.ceil(waiting / _LONGEST_PLAN)
            smaller = request._replace(
                how_many=math.ceil(request.how_many / size),
                pending_x=request.pending_x[::size],
                size=request.size * size,
            )
            (points, is_lost), first = self._plan(data, smaller), request.number
        else:
            points, is_lost, first = self._scheduled_plan(data)
        proposals = []
        for number in range(request.number, request.number + request.how_many):
            root = math.isqrt(number)
            if points is None:
                x = self._anywhere(number)
            elif is_lost and number % 2:
                x = self._anywhere(number // 2 + fewest_points(self.task))
            elif root**2 == number:
                x = self._anywhere(root + fewest_points(self.task))
            else:
                x = points[(number - first) // (1 + is_lost) % len(points)]
            proposals.append(Proposal(x))
        return proposals

    def believe(self, data: Observations) -> CurveBelief:
        if (analysis := self._analyse(data)) is None:
            note = verdicts.cannot_place(self.task, verdicts.TOO_FEW).note
            return undetermined_curve(self.task, note)
        return believe(self.task, data, analysis, self._make_surrogate(analysis))

    def _analyse(self, data: Observations) -> Analysis | None:
        if self._latest[0] != len(data):
            self._latest = len(data), analyse(self.task, without_copies(self.task, data))
        return self._latest[1]

    def _scheduled_plan(self, data: Observations) -> tuple[Floats | None, bool, int]:
        """The plan of the latest refit, and the number of its first trial."""
        rows = self._schedule.last
        # Failures come in no order with the rows, so their doubling renews a plan too.
        failures = 2 ** len(data.failed_x).bit_length() // 2
        if self._planned[0] != (rows, failures):
            early = data.select(slice(rows))
            early.failed_x = data.failed_x[:failures]
            length = min(_gap(rows), _LONGEST_PLAN)
            size = (
                round(float(early.count[rows // 2 :].mean()) * _gap(rows) / length) if rows else 1
            )
            request = Request(rows, length, data.x[:0], data.tag[:0], size)
            self._planned = (rows, failures), *self._plan(early, request)
        return *self._planned[1:], int(data.number[rows - 1]) + 1 if rows else 0

    def _plan(self, data: Observations, request: Request) -> tuple[Floats | None, bool]:
        """The points, and whether the root has yet to be found anywhere."""
        if (analysis := self._analyse(data)) is None:
            return None, True
        contexts = self._contexts.some(self.task.rng(Stream.PROPOSAL, 1 + request.number))
        root = analysis.root.at(self.task.curve_space.along.to_unit(contexts.c)).center
        is_lost = analysis.trend < _SAFE_TREND or bool((np.abs(root - 0.5) > 0.5).all())
        return plan(self.task, data, analysis, contexts, request), is_lost

    @cached_property
    def _contexts(self) -> Contexts:
        return Contexts.of(self.task)

    def _anywhere(self, index: int) -> Floats:
        """An even sequence, which is denser toward the bounds of x, where a trend shows best."""
        space = self.task.space
        u = (self._shift + index * _STRIDES[space.dim]) % 1
        u[0] = np.sin(np.pi / 2 * u[0]) ** 2
        return space.from_unit(u)
