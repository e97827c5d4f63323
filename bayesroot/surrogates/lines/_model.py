"""The estimator that every model built on a line through the root extends."""

from abc import abstractmethod
from collections.abc import Collection
from typing import Self

import numpy as np
from sklearn.base import clone

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.posterior._family import Family
from bayesroot.roots._estimator import Surrogate, check_one_unknown, task_around
from bayesroot.roots._verdicts import refuse_fenced_posterior

from ._posterior import line_family
from ._rooted_line import Curve
from ._search import LineSearch


class LineEstimator(Surrogate):
    """A scikit-learn regressor of one variable, and a method for the loop."""

    def _fit(self, data: Observations) -> None:
        self._adopt(self._start(task_around(data)).fit_curve(data))

    def _predict(self, x: Floats) -> tuple[Floats, Floats]:
        mean, sd = self.curve_.predict(self.curve_.task.space.to_unit(x)[:, 0])
        return mean[:, None], sd[:, None]

    def _start(self, task: Task) -> LineSearch:
        check_one_unknown(self, task)
        return self._search(task)

    @abstractmethod
    def _search(self, task: Task) -> LineSearch: ...

    def _with_curve(self, curve: Curve) -> Self:
        """A fitted copy, for a result."""
        model: Self = clone(self)
        model._adopt(curve)
        return model._fitted_in(curve.task.space)

    def _adopt(self, curve: Curve) -> None:
        space = curve.task.space
        self.curve_ = curve
        with np.errstate(over="ignore"):  # on a log scale, a root far outside the bounds
            self.root_ = float(space.from_unit(np.array([curve.root]))[0])
        self.slope_ = curve.slope / float(space.working_width[0])
        learned = curve.pooled.continuous and not curve.pooled.known.all()
        self.noise_sd_ = curve.noise_sd if learned else None

    def _posterior_spec(self, task: Task, data: Observations, own: Collection[str]) -> Family:
        curve = self.curve_
        # A flat prior on the root is proper only between two ends.
        if not task.bounded and np.isinf(curve.spec.root.sd) and "root" not in own:
            grid, cdf, _ = curve.marginal()
            refuse_fenced_posterior(task, 1 - np.ptp(np.interp([0, 1], grid, cdf)))
        return line_family(curve.spec, task, data, curve.pooled, own)
