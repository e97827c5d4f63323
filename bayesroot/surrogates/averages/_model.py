"""Simon's (1998) two estimators that average the responses, as surrogates and as methods."""

from abc import abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import clone

from bayesroot.core._method import Search, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats, as_floats, as_positive
from bayesroot.roots._estimator import Surrogate
from bayesroot.roots._sides import Trust

from ._belief import AverageCurve
from ._likelihood_ratio import NEEDS_AUX, ReweightedAverage, check_rates
from ._local_average import LocalAverage
from ._search import AverageSearch

_DEFAULT_SHARE = 0.02


class _AverageModel(Surrogate):
    """The sd that `predict` gives is a standard error, which leaves out any bias."""

    _size: ClassVar[int | None] = None  # the replicates that a trial must have
    _trust: ClassVar[Trust] = Trust()

    def _start(self, task: Task) -> Search:
        if task.space.dim > 1 or len(task.target) > 1:
            raise ValueError(
                f"{type(self).__name__} solves one equation in one unknown. For a system, use "
                "ZeroMeanKriging or the default method (method=None)."
            )
        self._check(task)
        return AverageSearch(task, self._curve_in_study, self._with_curve, self._size, self._trust)

    @abstractmethod
    def _check(self, task: Task) -> None:
        """Refuse wrong settings, and a task that this model cannot serve."""

    @abstractmethod
    def _curve_in_study(self, task: Task, data: Observations) -> AverageCurve | None: ...

    def _with_curve(self, task: Task, curve: AverageCurve) -> Self:
        model: Self = clone(self)
        model._adopt(curve)
        return model._fitted_in(task.space)

    def _adopt(self, curve: AverageCurve) -> None:
        self.curve_, self.delta_ = curve, curve.delta

    def _mean(self, x: Floats) -> Floats:
        return self.curve_.mean(x)[:, None]

    def _predict(self, x: Floats) -> tuple[Floats, Floats]:
        average = self.curve_.average(x)
        return average.mean[:, None], average.se[:, None]


class LocalAverageModel(_AverageModel):
    """A surrogate that assumes only that f is Lipschitz: a twice-taken moving average.

    It places the root to within a few `delta` and no better, however long it runs, and its interval
    allows for that. It fits in any dimension, and drives the loop in one, at O(n log n) a step.
    Stated standard errors enter the standard error of the average, and not its weights.

    Parameters
    ----------
    delta : float, optional
        The radius of the averages, in units of x, or of log x on a log scale. By default, 2% of
        the width of the bounds, or in `fit` of the diagonal of the data's range.
    clip : float, optional
        Responses are truncated to ±`clip`, Simon's M; by default they are left alone.

    Examples
    --------
    >>> import bayesroot as br
    >>> model = br.LocalAverageModel(delta=0.4).fit([[0], [1], [2]], [0.0, 3.0, 4.0])
    >>> model.predict([[0.5], [1.0]])
    array([1.5, 3. ])
    """

    def __init__(self, delta: float | None = None, clip: float | None = None) -> None:
        self.delta, self.clip = delta, clip

    def _fit(self, data: Observations) -> None:
        span = float(np.linalg.norm(np.ptp(data.x, axis=0))) or 1.0
        self._adopt(LocalAverage(data, *self._read_settings(span), None))

    def _check(self, task: Task) -> None:
        if self._read_settings(1.0)[1] <= abs(task.target[0]):
            raise ValueError(
                f"clip={self.clip!r} keeps the responses from passing the target. Raise it."
            )
        if task.ftol is not None:
            raise ValueError(
                "LocalAverageModel's estimate is biased by the averaging, so it cannot stop at "
                "ftol. Use xtol, or the default method (method=None)."
            )

    def _read_settings(self, span: float) -> tuple[float, float]:
        delta = _DEFAULT_SHARE * span if self.delta is None else as_positive(self.delta, "delta")[0]
        return float(delta), np.inf if self.clip is None else as_positive(self.clip, "clip")[0]

    def _curve_in_study(self, task: Task, data: Observations) -> AverageCurve | None:
        settings = self._read_settings(task.space.working_width[0])
        return LocalAverage(data, *settings, task.space) if len(data) else None


class LikelihoodRatioModel(_AverageModel):
    """A surrogate for a simulation driven by a Poisson process whose rate is x.

    Each run informs the whole curve. f returns ``Estimate(value, aux=(time, events))``: the
    stopping time that the run lasted, and the number of Poisson events in it. A step costs O(n).

    Parameters
    ----------
    delta : float, optional
        Use only the runs whose rate is within `delta`, and interpolate where there are none. Far
        runs have erratic weights, so set it near rate/√events. By default all runs are used.

    Examples
    --------
    The rate at which two time units pass without an event one time in five is 0.80:

    >>> import bayesroot as br
    >>> def quiet(rate, rng):
    ...     events = rng.poisson(2 * rate)
    ...     return br.Estimate(float(events == 0), aux=(2, events))
    >>> method = br.LikelihoodRatioModel()
    >>> result = br.find_root(quiet, (0.2, 2), target=0.2, method=method, budget=300, seed=0)
    >>> low, high = result.interval()
    >>> low < 0.80 < high
    True
    """

    _size = 1
    _trust = Trust(unseen_side=True)

    def __init__(self, delta: float | None = None) -> None:
        self.delta = delta

    def fit(self, X: Any, y: Any, aux: Any, *, se: Any = None) -> Self:  # type: ignore[override]
        """Take in rates X (n, 1), values y (n,), and each run's time and events, aux (n, 2).

        `se` is checked but not needed: the spread of the reweighted values includes their noise.
        """
        self._fit(self._read(X, y, se), aux)
        return self

    def _fit(self, data: Observations, aux: Any = ()) -> None:
        if data.x.shape[1] != 1:
            raise ValueError(f"X must have one column, the Poisson rate; got {data.x.shape[1]}.")
        self._adopt(ReweightedAverage(data, as_floats(aux, "aux"), self._radius(), 0.0))

    def _check(self, task: Task) -> None:
        self._radius()
        if not task.sequential:
            raise ValueError(
                "bayesroot.fit has no place for the runs' times and events. Use "
                "LikelihoodRatioModel().fit(X, y, aux), or the default method (method=None)."
            )
        check_rates(task.space.low)

    def _radius(self) -> float:
        return np.inf if self.delta is None else float(as_positive(self.delta, "delta")[0])

    def _curve_in_study(self, task: Task, data: Observations) -> AverageCurve | None:
        # Added observations have no aux, so they cannot be reweighted.
        own = data.select(data.tag >= 0)
        aux = [data.aux.get(number, ()) for number in own.number.tolist()]
        if wrong := [int(n) for n, each in zip(own.number, aux, strict=True) if len(each) != 2]:
            raise ValueError(
                f"LikelihoodRatioModel cannot use trial {wrong[0]}: {NEEDS_AUX}. Change f and "
                "discard that trial, or use the default method (method=None)."
            )
        return (
            ReweightedAverage(own, np.array(aux), self._radius(), task.target[0]) if aux else None
        )
