"""The three models that the user chooses: any curve, a sigmoid, and any regressor."""

import copy
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import is_classifier

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Binary, Continuous
from bayesroot.core._validation import Floats, as_choice, as_flag, as_probability, as_vector
from bayesroot.posterior._family import Family
from bayesroot.roots._estimator import Surrogate, check_one_unknown, task_around

from ._bootstrap import Bootstrap, Regression
from ._curve import read_curve
from ._fit import CurveFit, Roots, weighted_quantile
from ._posterior import BootstrapFamily, CurveFamily
from ._search import CurveSearch, RegressorSearch
from ._sigmoid import SHAPES, Sigmoid


class CurveModel(Surrogate):
    """A curve of your own, with a prior on each of its parameters.

    It serves one unknown, and every kind of response. The posterior may have several modes. Where
    the curve has several roots, the answer is the first, or the nearest to `x0`, and the message
    names the others. It is only as good as the curve, so read ``result.check()``.

    Parameters
    ----------
    function : callable
        ``function(x, **parameters)`` gives the mean response, in your units, at an array x. It is
        fastest if the parameters may be arrays too, as they may in most numpy expressions. With
        ``scale="log"`` it still gets x itself, and 0 for a control.
    priors : mapping
        A frozen scipy distribution for each parameter, by name. At most 12.

    Attributes
    ----------
    root_ : float
        The median root of the curves that have one.
    parameters_ : DataFrame
        For each parameter, its posterior median `estimate`, and its 95% interval `low` to `high`.
    noise_sd_ : float or None
        Of one replicate, where it was learned. For a positive response, at the mean of y.
    level_ : float
        The response at the root.
    other_roots_ : list of float

    Examples
    --------
    >>> import bayesroot as br
    >>> import numpy as np
    >>> from scipy import stats
    >>> def decay(x, start, rate):
    ...     return start * np.exp(-rate * x)
    >>> model = br.CurveModel(decay, {"start": stats.norm(100, 20), "rate": stats.lognorm(2)})
    >>> hours, left = [0, 1, 2, 4, 6, 8], [99, 79, 60, 37, 23, 13]
    >>> round(br.fit(hours, left, target=50, method=model).root, 1)
    2.8
    """

    _predicts_controls = True

    def __init__(self, function: Callable[..., Any], priors: Mapping[str, Any]) -> None:
        self.function = function
        self.priors = priors

    def _start(self, task: Task) -> CurveSearch:
        check_one_unknown(self, task)
        x = task.space.from_unit(np.array([[0.1], [0.5], [0.9]]))[:, 0]
        curve = read_curve(self.function, self.priors, x)
        return CurveSearch(task, len(curve.names), False, lambda rows: curve, self._with_fit)

    def _is_relative(self) -> bool:
        return False

    def _fit(self, data: Observations) -> None:
        task = replace(task_around(data), target=np.array([0.5 * self._is_relative()]))
        fit = self._start(task).fit(data)
        self._adopt(task, fit, fit.roots(task, self._is_relative(), fit.parameters))

    def _predict(self, x: Floats) -> tuple[Floats, Floats]:
        mean, sd = self.fit_.predict(x[:, 0])
        return mean[:, None], sd[:, None]

    def _with_fit(self, task: Task, fit: CurveFit, roots: Roots) -> Self:
        """A fitted copy, for a result."""
        model = copy.copy(self)
        model._adopt(task, fit, roots)
        return model._fitted_in(task.space)

    def _adopt(self, task: Task, fit: CurveFit, roots: Roots) -> None:
        self.fit_, self.other_roots_ = fit, roots.others
        self.root_ = float(task.space.from_unit(np.array([roots.median(fit.weight)]))[0])
        self.noise_sd_ = float(np.sqrt(fit.noise) * fit.rows.unit) if fit.rows.values else None
        levels = np.array([0.5, 0.025, 0.975])
        table = [weighted_quantile(column, fit.weight, levels) for column in fit.parameters.T]
        self.parameters_ = pd.DataFrame(table, fit.curve.names, ["estimate", "low", "high"])
        self.level_ = float(task.target[0])
        if self._is_relative():
            first, last = fit.plateaus()
            self.level_ = float(first + self.level_ * (last - first))

    def _posterior_spec(self, task: Task, data: Observations, own: Collection[str]) -> Family:
        priors = getattr(self, "priors", {})
        defaults = {name: prior for name, prior in priors.items() if name not in own}
        return CurveFamily(task, self.fit_, self._is_relative(), defaults)


class SigmoidModel(CurveModel):
    """A curve that rises or falls between two plateaus, as a dose-response curve does.

    With ``scale="log"`` it is the four-parameter log-logistic, and a dose of 0 is a control, which
    informs the first plateau. It is a `CurveModel` whose priors are set from the data, and has the
    same attributes. Its parameters are `lower`, `upper`, `midpoint` and `slope`, which is above 0
    and, for the log-logistic, is Hill's coefficient.

    Parameters
    ----------
    shape : {"logistic", "normal", "weibull"}
        The distribution function that leads from the plateau at small x to the other.
    lower, upper : float, optional
        The smaller and the larger plateau, in the units of y. One left None is learned, unless
        `Binary` gives it as `guess` or `lapse`. For the classical probit or logit, pass 0 and 1.
    relative : bool
        Take the target as a share of the way from the plateau at small x to the other, so that 0.5
        gives the ED50. The root is undetermined while the data fall well short of a plateau.

    Examples
    --------
    >>> import bayesroot as br
    >>> dose = [0, 0, 0.1, 0.3, 1, 3, 10, 30, 100]
    >>> growth = [101, 98, 99, 93, 79, 54, 30, 16, 12]
    >>> model = br.SigmoidModel(relative=True)
    >>> round(br.fit(dose, growth, target=0.5, scale="log", method=model).root)
    3
    """

    def __init__(
        self,
        shape: str = "logistic",
        lower: float | None = None,
        upper: float | None = None,
        relative: bool = False,
    ) -> None:
        self.shape = shape
        self.lower = lower
        self.upper = upper
        self.relative = relative

    def _is_relative(self) -> bool:
        return as_flag(self.relative, "relative")

    def _start(self, task: Task) -> CurveSearch:
        check_one_unknown(self, task)
        shape, fixed = as_choice(self.shape, "shape", *SHAPES), self._plateaus(task)
        if relative := self._is_relative():
            as_probability(task.target[0], "With relative=True, target is a share of the way, and")
        specify = partial(Sigmoid, shape, fixed, task)
        return CurveSearch(task, 4 - len(fixed), relative, specify, self._with_fit)

    def _plateaus(self, task: Task) -> dict[str, float]:
        """Those that are not learned."""
        response, given = task.response, {"lower": self.lower, "upper": self.upper}
        fixed = {
            name: float(as_vector(y, name, 1)[0]) for name, y in given.items() if y is not None
        }
        limits = (0.0, np.inf)
        if isinstance(response, Binary):
            declared = zip(given, response.limits, (response.guess, response.lapse), strict=True)
            fixed, limits = {name: y for name, y, rate in declared if rate} | fixed, (0.0, 1.0)
        elif isinstance(response, Continuous) and not response.positive:
            limits = (-np.inf, np.inf)
        for name, y in fixed.items():
            if not limits[0] <= y <= limits[1]:
                raise ValueError(
                    f"{name}={y:g} is not a mean that this response can have. Pass a number from "
                    f"{limits[0]:g} to {limits[1]:g}, or None to learn it."
                )
        if fixed.get("lower", limits[0]) >= fixed.get("upper", limits[1]):
            raise ValueError(
                f"lower must be below upper, but the plateaus are {fixed}. lower is the smaller "
                "one, whether the curve rises or falls."
            )
        return fixed


class RegressorModel(Surrogate):
    """Any scikit-learn regressor: the root of its curve, with an interval by bootstrap.

    It serves one unknown, and every kind of response. The bootstrap measures how the fit varies
    with the noise. It cannot see the regressor's bias, so one that is too stiff or too smooth gives
    an interval about the wrong place; ``result.check()`` looks for that. An answer costs about 110
    fits of the regressor, and a run about 40 more each time that its data grow by a third.

    Parameters
    ----------
    estimator : regressor
        Clones of it are fitted to one column: x, or log x with ``scale="log"``. Replicates and
        standard errors become `sample_weight`. A `random_state` left None is set from the seed.

    Attributes
    ----------
    estimator_ : regressor
        The clone that was fitted to all of the rows.

    Examples
    --------
    >>> import bayesroot as br
    >>> from sklearn.linear_model import HuberRegressor
    >>> x, y = range(8), [-3.1, -1.9, -1.0, 0.1, 0.9, 2.1, 2.9, 4.0]
    >>> round(br.fit(x, y, method=br.RegressorModel(HuberRegressor())).root, 1)
    3.0
    """

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def _start(self, task: Task) -> RegressorSearch:
        check_one_unknown(self, task)
        estimator = self.estimator
        if isinstance(estimator, type):
            raise TypeError(
                f"estimator must be an instance. Add parentheses: {estimator.__name__}()."
            )
        needed = ("fit", "predict", "get_params", "__sklearn_tags__")
        if not all(hasattr(estimator, name) for name in needed) or is_classifier(estimator):
            raise TypeError(
                f"estimator must be a scikit-learn regressor, got {estimator!r}. For a binary "
                "response, pass a regressor too, or use SigmoidModel. For a function with "
                "parameters, use CurveModel."
            )
        return RegressorSearch(task, estimator, self._with_fit)

    def _fit(self, data: Observations) -> None:
        if len(data) < 2:
            raise ValueError("RegressorModel cannot bootstrap 1 sample. Pass more rows.")
        self._adopt(*self._start(task_around(data)).fit(data))

    def _mean(self, x: Floats) -> Floats:
        return self.fit_.mean(self.fit_.space.to_unit(x)[:, 0])[:, None]

    def _predict(self, x: Floats) -> tuple[Floats, Floats]:
        return self._mean(x), self.bootstrap_.sd(self.fit_.space.to_unit(x))

    def _with_fit(self, task: Task, fit: Regression, bootstrap: Bootstrap) -> Self:
        model = copy.copy(self)
        model._adopt(fit, bootstrap)
        return model._fitted_in(task.space)

    def _adopt(self, fit: Regression, bootstrap: Bootstrap) -> None:
        self.fit_, self.bootstrap_, self.estimator_ = fit, bootstrap, fit.model

    def _posterior_spec(self, task: Task, data: Observations, own: Collection[str]) -> Family:
        return BootstrapFamily(task, self.fit_, self.bootstrap_)
