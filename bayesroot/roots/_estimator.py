"""The scikit-learn face that every surrogate shares. Shapes: n rows, d unknowns, m outputs."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted, validate_data

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Continuous
from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import Floats, as_floats

# Predicting takes memory in proportion to the points times the data, so it goes in pieces.
_POINTS_PER_PIECE = 1000


class Surrogate(RegressorMixin, BaseEstimator, ABC):
    """A regressor that reads X, y and se, and leaves `_fit` and `_predict` to its subclass.

    A subclass that takes several outputs also inherits scikit-learn's `MultiOutputMixin`.
    """

    # The search space of a model that was fitted within a study; None after `fit`.
    _space: SearchSpace | None = None
    # Whether one output is predicted as a column (n, 1), and not as (n,).
    _predicts_column = False
    # Whether it predicts at x = 0 on a log scale, where the controls are.
    _predicts_controls = False

    def fit(self, X: Any, y: Any, se: Any = None) -> Self:
        """Fit a continuous response whose target is 0. For any other, use `bayesroot.fit`.

        Parameters
        ----------
        X : array_like of shape (n, d), or (n,) for one unknown
        y : array_like of shape (n,), or (n, m) if the model takes several outputs
        se : float or array_like, optional
            Known standard errors of y: one for all, per row, per output or per value. NaN marks
            those that are not known.
        """
        self._fit(self._read(X, y, se))
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The mean response at X and, if asked, its sd, which leaves out the noise."""
        check_is_fitted(self)
        if self._space is not None and self._space.names is not None:
            X = as_floats(self._space.in_order(X, "X"), "X").reshape(-1, self._space.dim)
        X = _as_array(X, "X", as_column=self.n_features_in_ == 1)
        if hasattr(X, "columns") and not hasattr(self, "feature_names_in_"):
            X = as_floats(X, "X")  # there are no names to compare these with
        x = validate_data(
            self, X, reset=False, dtype=float, ensure_all_finite=False, ensure_min_samples=0
        )
        if self._space is not None and (x[:, self._space.log] <= 0).any():
            is_control = self._predicts_controls and (x[:, self._space.log] >= 0).all()
            if not is_control:
                raise ValueError("X must be positive, since the model was fitted with scale='log'.")
        pieces = np.array_split(_finite(x), 1 + len(x) // _POINTS_PER_PIECE)
        tables = np.hstack([self._predict(p) if return_std else [self._mean(p)] for p in pieces])
        if tables.shape[2] == 1 and not self._predicts_column:
            tables = tables[..., 0]
        return tuple(tables) if return_std else tables[0]

    @abstractmethod
    def _fit(self, data: Observations) -> None:
        """Set the fitted attributes."""

    @abstractmethod
    def _predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean and its sd, each (n, m), at points (n, d), all in the user's units."""

    def _mean(self, x: Floats) -> Floats:
        """Override this where the mean alone is cheaper."""
        return self._predict(x)[0]

    def _fitted_in(self, space: SearchSpace) -> Self:
        """Mark a model as fitted by a study, which does not go through `fit`."""
        self._space, self.n_features_in_ = space, space.dim
        return self

    def _read(self, X: Any, y: Any, se: Any, reset: bool = True) -> Observations:
        """Validated copies. Without `reset`, X must have the columns of the first fit."""
        x, values = validate_data(
            self,
            _as_array(X, "X", as_column=reset or self.n_features_in_ == 1),
            y if y is None else _as_array(y, "y", as_column=False),
            reset=reset,
            dtype=float,
            ensure_all_finite=False,
            y_numeric=True,
            multi_output=get_tags(self).target_tags.multi_output,
        )
        table = as_floats(values, "y").reshape(len(x), -1)
        errors = None if se is None else read_sd(se, "se", table.shape)
        if reset:
            self._space = None
        return Observations.from_arrays(np.array(_finite(x)), _finite(table, "y"), errors)


def task_around(data: Observations) -> Task:
    """The task of `Surrogate.fit`: a target of 0, within the range of the data."""
    low, high = data.x.min(axis=0), data.x.max(axis=0)
    pad = np.where(low < high, 0.0, np.maximum(np.abs(low), 1.0))
    space = SearchSpace(np.column_stack([low - pad, high + pad]).squeeze())
    return Task(space, np.zeros(data.y.shape[1]), Continuous(), sequential=False)


def read_sd(value: Any, name: str, shape: tuple[int, ...]) -> Floats:
    """A table (n, m) of standard deviations, from one for all, per output, per row or per value."""
    sd, (rows, outputs) = as_floats(value, name), shape
    if (sd < 0).any() or np.isinf(sd).any():
        raise ValueError(f"{name} must be finite and at least 0, got {value!r}.")
    if sd.shape in (shape, (outputs,)):
        return np.broadcast_to(sd, shape).copy()
    if sd.size == 1 or sd.squeeze().shape == (rows,):
        return np.broadcast_to(sd.reshape(-1, 1), shape).copy()
    raise ValueError(
        f"{name} has {sd.size} values. Pass one, one per row ({rows}) or per output ({outputs})."
    )


def _as_array(values: Any, name: str, as_column: bool) -> Any:
    """Data frames and sparse matrices are left as they are, for scikit-learn to judge."""
    if hasattr(values, "columns") or sparse.issparse(values):
        return values
    array = np.asanyarray(values)
    # scikit-learn would ignore a mask, and take dates for numbers.
    if isinstance(array, np.ma.MaskedArray) or array.dtype.kind in "mM":
        array = as_floats(array, name)
    array = np.asarray(array)
    return array.reshape(-1, 1) if as_column and array.ndim < 2 else array


def _finite(table: Floats, name: str = "X") -> Floats:
    if not np.isfinite(table).all():
        raise ValueError(
            f"{name} holds NaN or infinity, and must be finite. Drop those rows, or use "
            "bayesroot.fit, which does."
        )
    return table


def check_one_unknown(model: Any, task: Task) -> None:
    if (count := max(task.space.dim, len(task.target))) > 1:
        raise ValueError(
            f"{type(model).__name__} serves one unknown and one response, not {count}. "
            "For a vector x or a system, use MultiscaleModel or UniversalKriging."
        )
