"""What the searches on a line through the root share: the fit, the belief and the opening."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesroot.core._belief import Belief
from bayesroot.core._method import Request, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.roots import _verdicts as verdicts
from bayesroot.roots._placing import van_der_corput
from bayesroot.roots._sides import Trust
from bayesroot.roots._vetting import VettedSearch

from ._belief import line_belief
from ._rooted_line import Curve

_SPREAD = np.array([0.25, 0.75, 0.5, 0, 1] + [van_der_corput(index) for index in range(4, 64)])


class LineSearch(VettedSearch):
    """One such model at work on one task."""

    trust = Trust(shape=True)

    def __init__(self, task: Task, as_surrogate: Callable[[Curve], Any]) -> None:
        super().__init__(task)
        self._as_surrogate = as_surrogate
        self._fitted: tuple[Observations, Curve] | None = None

    @abstractmethod
    def fit_curve(self, data: Observations) -> Curve:
        """The model fitted to at least one observation."""

    def curve(self, data: Observations) -> Curve:
        if self._fitted is None or self._fitted[0] is not data:
            self._fitted = data, self.fit_curve(self.vetted(data))
        return self._fitted[1]

    def _believe(self, data: Observations) -> Belief:
        if len(data) == 0:
            return verdicts.cannot_place(self.task, verdicts.TOO_FEW, remedy="Add some.")
        curve = self.curve(data)
        return line_belief(curve, self.vetted(data), self._as_surrogate(curve))

    def spread_out(
        self,
        data: Observations,
        request: Request,
        low: float = 0.0,
        high: float = 1.0,
        start: float | None = None,
    ) -> Floats:
        """Unit points from low to high, each as far as can be from the trials before it."""
        space = self.task.space
        taken = list(space.to_unit(np.vstack([data.x[:64], request.pending_x]))[:, 0])
        lattice = space.snap(space.from_unit((low + (high - low) * _SPREAD)[:, None]))
        candidates = space.to_unit(lattice)[:, 0]
        for number in range(request.number, request.number + request.how_many):
            if number == 0 and self.task.x0 is not None:
                taken.append(space.to_unit(self.task.x0)[0])
            elif not taken and start is not None:
                taken.append(start)
            elif len(taken) >= len(candidates) - 1:
                taken.append(low + (high - low) * van_der_corput(number))
            else:
                first = candidates[: len(taken) + 1]
                gaps = np.abs(first[:, None] - taken).min(axis=1, initial=np.inf)
                taken.append(first[gaps.round(6).argmax()])
        return np.array(taken[-request.how_many :])
