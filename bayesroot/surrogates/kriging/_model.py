"""Zero-mean and universal Kriging (Simon 1998, section 4.1), as estimators and as methods."""

import copy
from collections.abc import Collection
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import MultiOutputMixin, clone

from bayesroot.core._method import Search, Task
from bayesroot.core._observations import Observations
from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import Floats
from bayesroot.posterior._family import Family
from bayesroot.roots._estimator import Surrogate

from ._fit import DEGREES, KrigingFit, Settings
from ._posterior import KrigingFamily
from ._search import KrigingSearch


class _Kriging(MultiOutputMixin, Surrogate):
    kernel: Any
    noise_sd: Any

    def fit(self, X: Any, y: Any, se: Any = None) -> Self:
        """Learn what is not fixed, and condition on the data.

        Parameters
        ----------
        X : array_like of shape (n, d), or (n,) for one unknown
        y : array_like of shape (n,) or (n, m)
        se : float or array_like, optional
            The known noise sd of each y; where it is NaN, `noise_sd` applies.
        """
        self._predicts_column = np.asarray(y).ndim == 2
        return super().fit(X, y, se)

    def partial_fit(self, X: Any, y: Any, se: Any = None) -> Self:
        """Add observations at O(n²) each, keeping the hyperparameters of the first fit."""
        if not hasattr(self, "_state"):
            return self.fit(X, y, se)
        data, state = self._read(X, y, se, reset=False), self._state
        if data.y.shape[1] != len(state.processes):
            raise ValueError(f"y has {data.y.shape[1]} outputs; pass {len(state.processes)}.")
        self._adopt(replace(state, settings=self._settings(state.settings.task)).extended(data))
        return self

    def _fit(self, data: Observations) -> None:
        self._adopt(self._settings(None).fit(data))

    def _predict(self, x: Floats) -> tuple[Floats, Floats]:
        mean, sd = self._state.predict(self._state.settings.working(x))
        return mean + self._state.settings.target, sd

    def _mean(self, x: Floats) -> Floats:
        return self._state.mean(self._state.settings.working(x)) + self._state.settings.target

    def _start(self, task: Task) -> Search:
        method = clone(self)  # so that a later change to this object leaves the search alone
        return KrigingSearch(method._settings(task), task, method._fitted_copy)

    def _posterior_spec(self, task: Task, data: Observations, own: Collection[str]) -> Family:
        return KrigingFamily(self._state, task, data)

    def _trend_kind(self) -> Any:
        return None

    def _settings(self, task: Task | None) -> Settings:
        return Settings(type(self).__name__, self.kernel, self._trend_kind(), self.noise_sd, task)

    def _adopt(self, state: KrigingFit) -> None:
        self._state, kernels = state, [process.kernel for process in state.processes]
        is_flat = len(kernels) == 1 and not self._predicts_column
        self.kernel_ = kernels[0] if is_flat else kernels
        self.noise_sd_ = float(state.noise_sd[0]) if is_flat else state.noise_sd.copy()

    def _fitted_copy(self, state: KrigingFit, space: SearchSpace) -> Self:
        model = copy.copy(self)
        model._adopt(state)
        return model._fitted_in(space)


class ZeroMeanKriging(_Kriging):
    """Kriging with a known mean: 0 as an estimator, and the target as a method.

    As a method it is Simon's (1998) natural procedure: the next point is the root of the fitted
    mean, or a random point when that has none. It takes up to 2,000 distinct points.

    Parameters
    ----------
    kernel : scikit-learn kernel, optional
        Hyperparameters whose bounds are "fixed" are kept; the others are learned. By default, a
        Matérn 5/2 kernel with a learned amplitude and a length per coordinate.
    noise_sd : float or array_like, optional
        The sd of one observation: one value, one per output, or (in `fit`) one per row. By default
        it is learned. Standard errors that come with the data take its place.

    Attributes
    ----------
    kernel_, noise_sd_
        The values in use; one per output if y has columns.

    Examples
    --------
    >>> import bayesroot as br
    >>> from sklearn.gaussian_process.kernels import Matern
    >>> method = br.ZeroMeanKriging(Matern(2.0, "fixed"), noise_sd=0.1)
    >>> def simulate(x, rng):
    ...     return x - 1 + rng.normal(0, 0.1)
    >>> round(br.find_root(simulate, (0, 3), method=method, seed=0).root, 1)
    1.0
    """

    def __init__(self, kernel: Any = None, noise_sd: Any = None) -> None:
        self.kernel = kernel
        self.noise_sd = noise_sd


class UniversalKriging(_Kriging):
    """Kriging about a trend whose coefficients are estimated too.

    Parameters
    ----------
    kernel, noise_sd
        As in `ZeroMeanKriging`, which also says how it works as a method.
    trend : {"constant", "linear", "quadratic"} or callable
        A callable maps points (n, d) to the values (n, p) of its basis functions.

    Examples
    --------
    >>> import bayesroot as br
    >>> model = br.UniversalKriging(noise_sd=0.1).fit([[0], [1], [2], [3]], [1.0, 3.0, 5.0, 7.0])
    >>> model.predict([[10]]).round(1)
    array([21.])
    """

    def __init__(self, kernel: Any = None, trend: Any = "linear", noise_sd: Any = None) -> None:
        self.kernel = kernel
        self.trend = trend
        self.noise_sd = noise_sd

    def _trend_kind(self) -> Any:
        if not (callable(self.trend) or (isinstance(self.trend, str) and self.trend in DEGREES)):
            raise ValueError(
                "trend must be 'constant', 'linear', 'quadratic' or a function of X; "
                f"got {self.trend!r}. For no trend, use ZeroMeanKriging."
            )
        return self.trend
