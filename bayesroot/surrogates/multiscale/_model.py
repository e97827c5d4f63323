"""The default surrogate."""

from typing import Any, Protocol, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from bayesroot.core._method import Search, Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Continuous
from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import Floats, as_floats


class FittedCurve(Protocol):
    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean response and its sd, (n, m), at points (n, d), in the user's units."""
        ...

    def _posterior_spec(self, task: Task, data: Observations) -> Any:
        """The model in the form that the PyMC sampler takes."""
        ...


class MultiscaleModel(RegressorMixin, BaseEstimator):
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

    def fit(self, X: Any, y: Any) -> Self:
        """Fit a continuous response y, (n,) or (n, m), at points X, (n, d)."""
        points, values = _as_table(X, "X"), _as_table(y, "y")
        if len(points) != len(values):
            raise ValueError(
                f"X and y have unequal lengths, {len(points)} and {len(values)}. "
                "Pass one y for each row of X."
            )
        if len(points) < 2 or not np.ptp(points, axis=0).all():
            raise ValueError(
                "X must vary in every column. Add points, or drop the constant column."
            )
        space = SearchSpace(np.column_stack([points.min(axis=0), points.max(axis=0)]))
        task = Task(space, np.zeros(values.shape[1]), Continuous(), sequential=False)
        belief = self._start(task).believe(Observations.from_arrays(points, values))
        if belief.surrogate is None:
            raise ValueError(f"The data are too few to fit. {belief.note}")
        self.curve_, self.n_features_in_ = belief.surrogate.curve_, space.dim
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The mean response at X and, if asked, its sd, which leaves out the noise."""
        check_is_fitted(self)
        points = _as_table(X, "X")
        if points.shape[1] != (dim := getattr(self, "n_features_in_", points.shape[1])):
            raise ValueError(f"X has {points.shape[1]} columns. Pass a row per point, with {dim}.")
        mean, sd = self.curve_.predict(points)
        if mean.shape[1] == 1:
            mean, sd = mean[:, 0], sd[:, 0]
        return (mean, sd) if return_std else mean

    @classmethod
    def _from_fit(cls, curve: FittedCurve, dim: int | None = None) -> Self:
        model = cls()
        model.curve_ = curve
        if dim is not None:
            model.n_features_in_ = dim
        return model

    def _posterior_spec(self, task: Task, data: Observations) -> Any:
        return self.curve_._posterior_spec(task, data)

    def _start(self, task: Task) -> Search:
        # Imported here, because the searches hand back fitted instances of this class.
        if task.space.dim > 1 or len(task.target) > 1:
            from .system._search import SystemSearch

            return SystemSearch(task)
        from .scalar._search import ScalarSearch

        return ScalarSearch(task)


def _as_table(values: Any, name: str) -> Floats:
    table = as_floats(values, name)
    if table.ndim > 2 or not np.isfinite(table).all():
        raise ValueError(
            f"{name} must be a table of finite numbers, a row per point. Drop the rows with "
            "missing values, or use bayesroot.fit, which does."
        )
    return table if table.ndim == 2 else table.reshape(-1, 1)
