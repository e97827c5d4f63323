"""The default surrogate."""

from collections.abc import Collection
from functools import partial
from typing import Self

from sklearn.base import MultiOutputMixin

from bayesroot.core._method import Search, Task
from bayesroot.core._observations import Observations
from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import Floats
from bayesroot.posterior._family import Family
from bayesroot.roots._estimator import Surrogate, task_around

from ._curves import FittedCurve
from ._posterior import CurveFamily
from .scalar._search import ScalarSearch
from .system._search import SystemSearch


class MultiscaleModel(MultiOutputMixin, Surrogate):
    """The default method: a model of f around its root that needs no settings.

    The slope of the chord from the root drifts with the logarithm of the distance, so far points
    count for as much as the data justify. The noise level, the direction and the length scale are
    averaged over. Points go to either side of the root, just far enough to learn the slope. It
    serves every kind of response, and systems.

    Used alone, it is a regression that is most accurate where y crosses 0.

    Examples
    --------
    >>> import numpy as np
    >>> import bayesroot as br
    >>> x = np.linspace(0, 4, 200)
    >>> y = x**2 - 2 + np.random.default_rng(0).normal(0, 0.1, 200)
    >>> br.MultiscaleModel().fit(x[:, None], y).predict([[2.0]]).round(1)
    array([2.])
    """

    def _fit(self, data: Observations) -> None:
        belief = self._start(task_around(data)).believe(data)
        if belief.surrogate is None:
            raise ValueError(f"{len(data)} sample(s) at one x are too few to fit. {belief.note}")
        self.curve_: FittedCurve = belief.surrogate.curve_

    def _predict(self, x: Floats) -> tuple[Floats, Floats]:
        return self.curve_.predict(x)

    def _start(self, task: Task) -> Search:
        is_system = task.space.dim > 1 or len(task.target) > 1
        search = SystemSearch if is_system else ScalarSearch
        return search(task, partial(self._from_curve, task.space))

    def _posterior_spec(self, task: Task, data: Observations, own: Collection[str]) -> Family:
        return CurveFamily(self.curve_.mixture(data), task, data)

    @classmethod
    def _from_curve(cls, space: SearchSpace, curve: FittedCurve) -> Self:
        model = cls()
        model.curve_ = curve
        return model._fitted_in(space)
