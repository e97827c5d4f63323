"""Every surrogate is a scikit-learn regressor, and takes its input in the same shapes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.gaussian_process.kernels import RBF
from sklearn.linear_model import LinearRegression
from sklearn.utils.estimator_checks import check_estimator

import bayesroot as br
from bayesroot.roots._estimator import Surrogate, task_around

CANNOT_APPLY = {"check_fit1d": "An X of shape (n,) is accepted, as n values of one unknown."}
X = np.linspace(1, 4, 12)
Y = X - 2 + np.random.default_rng(0).normal(0, 0.1, 12)


class PoorScore:
    """The checks put their signal in a column that these models are not shown."""

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True
        return tags


class FirstColumn(PoorScore):
    """The checks use several columns, so a model of one unknown is shown only the first."""

    def _fit(self, data):
        super()._fit(replace(data, x=data.x[:, :1]))

    def _predict(self, x):
        return super()._predict(x[:, :1])


class Linear(FirstColumn, br.LinearModel): ...


class Additive(FirstColumn, br.AdditiveErrorModel): ...


class Slope(FirstColumn, br.SlopeErrorModel): ...


class WuMAP(FirstColumn, br.WuMAP): ...


class WuMLE(FirstColumn, br.WuMLE): ...


class Curve(FirstColumn, br.CurveModel): ...


class Sigmoid(FirstColumn, br.SigmoidModel): ...


class Regressor(PoorScore, br.RegressorModel):
    """With few refits, which only set how precise the sd is."""

    def _fit(self, data):
        data = replace(data, x=data.x[:, :1], se=np.ones((len(data), 1)))
        self._adopt(*self._start(task_around(data)).fit(data, refits=2))

    def _mean(self, x):
        return super()._mean(x[:, :1])


def shifted(x, by):
    return x + by


class LikelihoodRatio(PoorScore, br.LikelihoodRatioModel):
    """The checks give neither `aux` nor positive rates, so this supplies both."""

    fit = Surrogate.fit

    def _fit(self, data):
        super()._fit(replace(data, x=rates(data.x)), np.ones((len(data), 2)))

    def _predict(self, x):
        return super()._predict(rates(x))

    def _mean(self, x):
        return super()._mean(rates(x))


def rates(x):
    return 2 + np.tanh(x[:, :1])


# Settings are fixed where learning them would only cost time.
CHECKED = [
    br.MultiscaleModel(),
    br.ZeroMeanKriging(RBF(3.0, "fixed"), noise_sd=0.1),
    br.UniversalKriging(RBF(3.0, "fixed"), noise_sd=0.1),
    br.LocalAverageModel(),
    LikelihoodRatio(),
    Linear(),
    Additive(noise_sd=1, tau=(1, 1), decay=(1, 1)),
    Slope(noise_sd=1, tau=(1, 1), decay=(1, 1)),
    WuMAP(noise_sd=1),
    WuMLE(),
    Curve(shifted, {"by": stats.norm(0, 10)}),
    Sigmoid(lower=-1000, upper=1000),
    Regressor(LinearRegression()),
]
ARGUMENTS = {
    br.CurveModel: (shifted, {"by": stats.norm(0, 10)}),
    br.RegressorModel: (LinearRegression(),),
}
SURROGATES = [
    each
    for each in (getattr(br, name) for name in br.__all__)
    if isinstance(each, type) and hasattr(each, "predict")
]


def fit(kind, *arguments, **options):
    if kind is br.LikelihoodRatioModel:
        options["aux"] = np.ones((len(X), 2))
    return kind(*ARGUMENTS.get(kind, ())).fit(*arguments, **options)


@pytest.mark.parametrize("kind", SURROGATES)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_scikit_learns_checks(kind):
    (model,) = (each for each in CHECKED if kind in (type(each), *type(each).__bases__))
    results = check_estimator(model, on_fail=None)
    failed = {
        each["check_name"]: each["exception"] for each in results if each["status"] == "failed"
    }
    assert failed.keys() == CANNOT_APPLY.keys(), failed
    assert len(results) > 40


@pytest.mark.parametrize("kind", SURROGATES)
def test_every_shape_of_x_and_se_gives_the_same_fit(kind):
    expected = np.array(fit(kind, X[:, None], Y, se=0.1).predict([[2.5]], return_std=True))
    assert expected.shape == (2, 1)
    for x, se, new in [
        (X, np.full(12, 0.1), 2.5),
        (list(X), np.full((12, 1), 0.1), [2.5]),
        (pd.Series(X), [0.1], pd.DataFrame({"dose": [2.5]})),
    ]:
        assert fit(kind, x, Y, se=se).predict(new, True) == pytest.approx(expected)
    unknown = fit(kind, X, Y, se=np.nan).predict(X, True)
    np.testing.assert_allclose(unknown, fit(kind, X, Y).predict(X, True))


@pytest.mark.parametrize("kind", SURROGATES)
def test_bad_input_is_refused_in_the_same_words(kind):
    for x, se, words in [
        (X, -1, "se must be finite and at least 0"),
        (X, [1, 2], "se has 2 values"),
        (np.ma.masked_less(X, 2), None, "X holds NaN"),
    ]:
        with pytest.raises(ValueError, match=words):
            fit(kind, x, Y, se=se)


def test_a_stated_error_sets_the_default_models_uncertainty():
    small, large = (br.MultiscaleModel().fit(X, Y, se).predict(2, True)[1] for se in (0.1, 0.4))
    assert large > 2 * small


def test_a_log_scale_refuses_what_has_no_logarithm():
    with pytest.raises(ValueError, match="X must be positive"):
        br.fit(X, Y, scale="log").surrogate.predict([0.0])
