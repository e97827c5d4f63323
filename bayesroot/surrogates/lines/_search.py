"""What the searches on a line through the root share: the fit, the belief and the opening."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

from bayesroot.core._belief import Belief
from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.roots import _verdicts as verdicts
from bayesroot.roots._sides import Trust
from bayesroot.roots._vetting import VettedSearch

from ._belief import line_belief
from ._rooted_line import Curve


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
