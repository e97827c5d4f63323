"""Zero-mean and universal Kriging (Simon 1998, section 4.1), as estimators and as methods.

Each output is an independent `Process`. Shapes: n rows, d coordinates, m outputs.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.gaussian_process.kernels import Kernel, Sum, WhiteKernel
from sklearn.utils.validation import check_is_fitted, validate_data

from bayesroot.core._method import Search, Task
from bayesroot.core._observations import Observations
from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import Floats, as_floats
from bayesroot.posterior._family import Family

from ._learning import EXACT, Evidence, pool

MOST_POINTS = 2000
_DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}


@dataclass(frozen=True, eq=False)
class _Trend:
    """The basis functions φ at points in working coordinates."""

    kind: Any  # None, a name or the user's function
    center: Floats
    span: Floats
    space: SearchSpace | None

    def __call__(self, z: Floats) -> Floats:
        if self.kind is None:
            return np.empty((len(z), 0))
        if callable(self.kind):
            x = z if self.space is None else self.space.from_working(z)
            terms = as_floats(self.kind(x.copy()), "trend(X)")
            if terms.ndim not in (1, 2) or len(terms) != len(z) or not np.isfinite(terms).all():
                raise ValueError(
                    f"trend(X) must return finite values with a row per point and a column per "
                    f"basis function; for X of shape {z.shape} it gave shape {terms.shape}."
                )
            return terms.reshape(len(z), -1)
        u = (z - self.center) / self.span
        degree = _DEGREES[self.kind]
        columns = [np.ones((len(z), 1)), u][: degree + 1]
        if degree == 2:
            columns += [u[:, i:] * u[:, [i]] for i in range(u.shape[1])]
        return np.concatenate(columns, axis=1)


class _Kriging(MultiOutputMixin, RegressorMixin, BaseEstimator):
    kernel: Any
    noise_sd: Any

    def fit(self, X: Any, y: Any, se: Any = None) -> Self:
        """Learn what is not fixed, and condition on the data.

        Parameters
        ----------
        X : array_like of shape (n, d)
        y : array_like of shape (n,) or (n, m)
        se : float or array_like, optional
            The known noise sd of each y; where it is NaN, `noise_sd` applies.
        """
        data, is_flat = self._read(X, y, se, reset=True)
        return self._condition(data, is_flat)

    def partial_fit(self, X: Any, y: Any, se: Any = None) -> Self:
        """Add observations at O(n²) each, keeping the hyperparameters of the first fit."""
        if not hasattr(self, "_processes"):
            return self.fit(X, y, se)
        data, _ = self._read(X, y, se, reset=False)
        if data.y.shape[1] != len(self._processes):
            raise ValueError(f"y has {data.y.shape[1]} outputs; pass {len(self._processes)}.")
        return self._extend(data)

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The mean function at X (n, d) and, if asked, its standard deviation without noise."""
        check_is_fitted(self)
        if self.n_features_in_ == 1 and np.asarray(X).ndim < 2:
            X = np.asarray(X).reshape(-1, 1)
        z = self._working(validate_data(self, X, dtype=np.float64, reset=False))
        outputs = 0 if self._is_flat else slice(None)
        if not return_std:
            return (self._mean(z) + self._offset)[:, outputs]
        mean, sd = self._predict(z)
        return (mean + self._offset)[:, outputs], sd[:, outputs]

    def _start(self, task: Task) -> Search:
        from ._search import KrigingSearch

        return KrigingSearch(self, task)

    def _posterior_spec(self, task: Task, data: Observations, own: Collection[str]) -> Family:
        from ._posterior import KrigingFamily

        return KrigingFamily(self, task, data)

    def _trend_kind(self) -> Any:
        return None

    def _read(self, X: Any, y: Any, se: Any, reset: bool) -> tuple[Observations, bool]:
        X, y = validate_data(
            self, X, y, dtype=np.float64, multi_output=True, y_numeric=True, reset=reset
        )
        table = as_floats(y, "y").reshape(len(X), -1)
        errors = _read_sd(np.nan if se is None else se, "se", table.shape, by_row=True)
        return Observations.from_arrays(np.array(X), table, errors), y.ndim == 1

    def _condition(self, data: Observations, is_flat: bool, task: Task | None = None) -> Self:
        """Fit to `data`. Within a task, the process is y − target over working coordinates."""
        self._task, self._is_flat = task, is_flat
        self._offset = np.zeros(data.y.shape[1]) if task is None else task.target
        evidence = self._evidence(data)
        self._theta = [each.maximize() for each in evidence]
        fits = list(zip(evidence, self._theta, strict=True))
        self._processes = [each.process(theta) for each, theta in fits]
        given = np.sqrt(self._replicate_variance(len(data))[-1])
        self._noise_sd = np.where(np.isnan(given), [e.noise_sd(theta) for e, theta in fits], given)
        # What is left for the noise once the trend and the kernel have had their share.
        self._dof = min(e.dof - len(t) + 1 if e.learns_noise else np.inf for e, t in fits)
        kernels = [process.kernel for process in self._processes]
        self.kernel_ = kernels[0] if is_flat else kernels
        self.noise_sd_ = float(self._noise_sd[0]) if is_flat else self._noise_sd.copy()
        self.n_features_in_ = data.x.shape[1]
        return self

    def _evidence(self, data: Observations) -> list[Evidence]:
        z = self._working(data.x)
        scatter = np.diagonal(data.scatter, axis1=1, axis2=2)
        outputs = pool(z, data.y - self._offset, data.count, scatter, self._variance(data))
        check_size(self, len(outputs[0].x))
        trend = self._trend(z, None if self._task is None else self._task.space)
        kernel, _ = self._split_kernel()
        return [Evidence(kernel, trend, output, trend.span) for output in outputs]

    def _extend(self, data: Observations) -> Self:
        variance = self._variance(data)
        variance = np.where(np.isnan(variance), self._noise_sd**2 / data.count[:, None], variance)
        if np.isnan(variance).any():
            raise ValueError("The first fit learned no noise level. Pass se=, or call fit again.")
        processes = self._processes
        rows = zip(self._working(data.x), data.y - self._offset, variance, strict=True)
        for z, values, variances in rows:
            outputs = zip(processes, values, np.maximum(variances, EXACT), strict=True)
            processes = [process.add(z, y, v) for process, y, v in outputs]
            check_size(self, len(processes[0].x))
        self._processes, self._dof = processes, self._dof + data.count.sum()
        return self

    def _trend(self, z: Floats, space: SearchSpace | None) -> _Trend:
        if space is None:
            low, span = z.min(axis=0), np.ptp(z, axis=0)
        else:
            low, span = space.working_low, space.working_width
        return _Trend(self._trend_kind(), low + span / 2, np.where(span > 0, span, 1.0), space)

    def _variance(self, data: Observations) -> Floats:
        """Of each row's mean (n, m); NaN where it has to be learned."""
        given = self._replicate_variance(len(data)) / data.count[:, None]
        return np.where(np.isnan(data.se), given, data.se**2)

    def _replicate_variance(self, rows: int) -> Floats:
        shape, task = (rows, len(self._offset)), self._task
        _, white = self._split_kernel()
        if self.noise_sd is not None:
            variance = _read_sd(self.noise_sd, "noise_sd", shape, by_row=task is None) ** 2
            return variance + (white or 0.0)
        if white is None and task is not None and task.response.kind == "binary":
            # Exact at the root, and a run of equal responses cannot be mistaken for no noise.
            return np.broadcast_to(task.target * (1 - task.target), shape)
        return np.full(shape, np.nan if white is None else white)

    def _split_kernel(self) -> tuple[Any, float | None]:
        """The kernel without its white noise, and that noise's variance (NaN if it is free)."""
        if self.kernel is None:
            return None, None
        if not isinstance(self.kernel, Kernel):
            raise TypeError(
                "kernel must be a scikit-learn kernel, such as "
                f"sklearn.gaussian_process.kernels.RBF(1.0), or None; got {self.kernel!r}."
            )
        return _without_white(self.kernel)

    def _working(self, x: Floats) -> Floats:
        return x if self._task is None else self._task.space.to_working(x)

    def _mean(self, z: Floats) -> Floats:
        return np.column_stack([process.mean(z) for process in self._processes])

    def _predict(self, z: Floats) -> tuple[Floats, Floats]:
        mean, sd = np.stack([process.predict(z) for process in self._processes], axis=-1)
        return mean, sd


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
        if not (callable(self.trend) or (isinstance(self.trend, str) and self.trend in _DEGREES)):
            raise ValueError(
                "trend must be 'constant', 'linear', 'quadratic' or a function of X; "
                f"got {self.trend!r}. For no trend, use ZeroMeanKriging."
            )
        return self.trend


def check_size(model: _Kriging, points: float) -> None:
    if points > MOST_POINTS:
        raise ValueError(
            f"{type(model).__name__} takes at most {MOST_POINTS:,} distinct points, not "
            f"{points:,.0f}. Use fewer, or MultiscaleModel, which has no such limit."
        )


def _read_sd(value: Any, name: str, shape: tuple[int, ...], by_row: bool) -> Floats:
    sd = as_floats(value, name)
    if (sd < 0).any() or np.isinf(sd).any() or (name == "noise_sd" and np.isnan(sd).any()):
        raise ValueError(f"{name} must be finite and at least 0, got {value!r}.")
    if sd.size == 1 or sd.shape == shape[1:] or (by_row and sd.shape == shape):
        return np.broadcast_to(sd, shape)
    if by_row and sd.shape == shape[:1]:
        return np.broadcast_to(sd[:, None], shape)
    other = f"or one per row ({shape[0]})" if by_row else "and give noise per point as se="
    raise ValueError(
        f"{name} has {sd.size} values. Pass one, one per output ({shape[1]}), {other}."
    )


def _without_white(kernel: Any) -> tuple[Any, float | None]:
    """White noise cannot stay in the kernel, because it averages out over pooled replicates."""
    if isinstance(kernel, Sum):
        for white, rest in ((kernel.k1, kernel.k2), (kernel.k2, kernel.k1)):
            if isinstance(white, WhiteKernel):
                rest, more = _without_white(rest)
                level = white.noise_level if white.hyperparameter_noise_level.fixed else np.nan
                return rest, level + (more or 0.0)
        (first, one), (second, other) = _without_white(kernel.k1), _without_white(kernel.k2)
        return first + second, None if one is other is None else (one or 0.0) + (other or 0.0)
    if _holds_white(kernel):
        raise ValueError(
            f"WhiteKernel can only be added to another kernel, unlike in {kernel!r}. "
            "Take it out, and use noise_sd instead."
        )
    return kernel, None


def _holds_white(part: Any) -> bool:
    if not isinstance(part, Kernel):
        return False
    return isinstance(part, WhiteKernel) or any(map(_holds_white, vars(part).values()))
