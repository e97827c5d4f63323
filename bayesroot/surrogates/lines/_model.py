"""What the models built on a line through the root share: the estimator's face and the opening."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.utils.validation import check_is_fitted, validate_data

from bayesroot.core._belief import Belief, undetermined
from bayesroot.core._method import Request, Search, Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Continuous
from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import Floats, as_floats, as_vector
from bayesroot.posterior._family import Family
from bayesroot.roots._placing import van_der_corput

from ._belief import line_belief
from ._misfit import Curve
from ._posterior import line_family

_SPREAD = np.array([0.25, 0.75, 0.5, 0, 1] + [van_der_corput(index) for index in range(4, 64)])


class LineEstimator(RegressorMixin, BaseEstimator, ABC):
    """A scikit-learn regressor of one variable, and a method for the loop."""

    def fit(self, X: Any, y: Any, se: Any = None) -> Self:
        """Fit a continuous response whose target is 0. For any other, use `bayesroot.fit`.

        Parameters
        ----------
        X : array_like of shape (n, 1) or (n,)
        y : array_like of shape (n,)
        se : float or array_like of shape (n,), optional
            Known standard errors of y.
        """
        points, values = validate_data(self, _as_column(X), y, dtype=float, y_numeric=True)
        self._require_one_unknown(points.shape[1])
        errors = None if se is None else as_vector(se, "se", len(values))[:, None]
        if errors is not None and (errors < 0).any():
            raise ValueError(f"se must be at least 0, got {errors.min():g}. Correct it.")
        low, high = points.min(), points.max()
        pad = 0.0 if low < high else max(abs(low), 1.0)
        task = Task(
            SearchSpace((low - pad, high + pad)), np.zeros(1), Continuous(), sequential=False
        )
        data = Observations.from_arrays(points, as_floats(values, "y")[:, None], errors)
        return self._adopt(self._start(task).fit_curve(data))

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The mean response at X and, if asked, its sd, which leaves out the noise."""
        check_is_fitted(self)
        points = validate_data(self, _as_column(X), dtype=float, reset=False)
        space = self._curve.task.space
        if space.log[0] and (points <= 0).any():
            raise ValueError("X must be positive, because the model was fitted with scale='log'.")
        pieces = np.array_split(space.to_unit(points)[:, 0], 1 + len(points) // 1000)
        mean, sd = np.hstack([self._curve.predict(piece) for piece in pieces])
        return (mean, sd) if return_std else mean

    def _start(self, task: Task) -> "LineSearch":
        self._require_one_unknown(max(task.space.dim, len(task.target)))
        return self._search(task)

    @abstractmethod
    def _search(self, task: Task) -> "LineSearch": ...

    def _require_one_unknown(self, count: int) -> None:
        if count > 1:
            raise ValueError(
                f"{type(self).__name__} serves one unknown and one response, not {count}. "
                "For a vector x or a system, use MultiscaleModel or UniversalKriging."
            )

    def _adopt(self, curve: Curve) -> Self:
        space = curve.task.space
        self._curve, self.n_features_in_ = curve, 1
        with np.errstate(over="ignore"):  # on a log scale, a root far outside the bounds
            self.root_ = float(space.from_unit(np.array([curve.root]))[0])
        self.slope_ = curve.slope / float(space.working_width[0])
        learned = curve.readings.continuous and not curve.readings.known.all()
        self.noise_sd_ = curve.noise_sd if learned else None
        return self

    def _posterior_spec(self, task: Task, data: Observations, own: Collection[str]) -> Family:
        return line_family(self._curve.spec, task, data, own)


class LineSearch(Search):
    """One such model at work on one task."""

    def __init__(self, model: LineEstimator, task: Task) -> None:
        self.model, self.task = model, task
        self._fitted: tuple[Observations, Curve] | None = None

    @abstractmethod
    def fit_curve(self, data: Observations) -> Curve:
        """The model fitted to at least one observation."""

    def curve(self, data: Observations) -> Curve:
        if self._fitted is None or self._fitted[0] is not data:
            self._fitted = data, self.fit_curve(data)
        return self._fitted[1]

    def believe(self, data: Observations) -> Belief:
        if len(data) == 0:
            return undetermined(self.task.space, "There are no observations yet. Add some.")
        curve = self.curve(data)
        return line_belief(curve, data, clone(self.model)._adopt(curve))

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


def _as_column(X: Any) -> Any:
    return as_floats(X, "X").reshape(-1, 1) if np.ndim(X) < 2 else X
