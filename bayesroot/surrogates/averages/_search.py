"""Simon's (1998) natural procedure, Definition 4, on an average of the responses; one unknown.

The next point is the root of the estimate h, or a random point if it has none.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesroot.core._belief import Belief
from bayesroot.core._method import Proposal, Request, Stream, Task
from bayesroot.core._observations import Observations
from bayesroot.roots import _verdicts as verdicts
from bayesroot.roots._placing import dither
from bayesroot.roots._sides import Trust
from bayesroot.roots._vetting import VettedSearch

from ._belief import AverageCurve, average_belief, find_crossing


class AverageSearch(VettedSearch):
    """`fit` gives the curve, or None if no row can be used. Each trial gets `size` replicates."""

    def __init__(
        self,
        task: Task,
        fit: Callable[[Task, Observations], AverageCurve | None],
        as_surrogate: Callable[[Task, AverageCurve], Any],
        size: int | None,
        trust: Trust,
    ) -> None:
        super().__init__(task)
        self.trust = trust
        self._fit, self._as_surrogate, self._size = fit, as_surrogate, size

    def _propose(self, data: Observations, request: Request) -> list[Proposal]:
        task, space = self.task, self.task.space
        rng, curve = task.rng(Stream.PROPOSAL, request.number), self._fit(task, self.vetted(data))
        if curve is None or (crossing := find_crossing(task, curve)) is None:
            points = space.sample(rng, request.how_many)
        else:
            points = space.from_unit(np.full((request.how_many, 1), crossing[0]))
            points = dither(space, points, rng.random(points.shape))
        return [Proposal(point, self._size) for point in points]

    def _believe(self, data: Observations) -> Belief:
        data = self.vetted(data)
        if (curve := self._fit(self.task, data)) is None:
            remedy = "Evaluate the points that this model asks for."
            return verdicts.cannot_place(self.task, verdicts.TOO_FEW, remedy=remedy)
        return average_belief(self.task, curve, data, self._as_surrogate(self.task, curve))
