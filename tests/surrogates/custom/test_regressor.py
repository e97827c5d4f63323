import numpy as np
import pytest
from sklearn.isotonic import IsotonicRegression
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor, ExtraTreeRegressor

import bayesroot as br

X = np.linspace(1, 10, 40)
NOISE = np.random.default_rng(0).normal(size=40)
Y = X - 4 + 0.5 * NOISE
LINE = br.RegressorModel(LinearRegression())


@pytest.mark.parametrize("se", [None, X / 10])
def test_a_line_has_the_root_and_about_the_interval_of_least_squares(se):
    y = Y if se is None else X - 4 + se * NOISE
    model = br.RegressorModel(make_pipeline(StandardScaler(), LinearRegression()))
    result, exact = (br.fit(X, y, se=se, method=each) for each in (model, br.LinearModel()))
    assert result.root == pytest.approx(exact.root, abs=1e-6)
    # A hundred refits give the sd within 7%.
    assert np.ptp(result.interval()) == pytest.approx(np.ptp(exact.interval()), rel=0.28)
    assert "cannot see the regressor's bias" in result.message


def test_a_step_may_lie_anywhere_between_its_neighbours():
    x = np.repeat([1.0, 3, 6, 10], 5)
    result = br.fit(
        x, x - 3.5 + 0.05 * NOISE[:20], method=br.RegressorModel(DecisionTreeRegressor())
    )
    assert result.interval(0.8) == pytest.approx((3.3, 5.7))


def test_a_random_regressor_repeats_and_leaves_the_global_generator_alone():
    estimator = ExtraTreeRegressor()
    before = np.random.get_state()[1:3]  # noqa: NPY002
    first, second = (br.fit(X, Y, method=br.RegressorModel(estimator)) for _ in range(2))
    assert first.interval() == second.interval()
    assert first.interval()[0] < 4 < first.interval()[1]
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002
    assert estimator.random_state is None


def test_counts_are_redrawn_without_negative_values_and_a_log_scale_gives_log_x():
    counts = np.random.default_rng(0).poisson(X**2 / 4)
    model = br.RegressorModel(PoissonRegressor(alpha=0))
    result = br.fit(X, counts, target=9, response="count", scale="log", method=model)
    assert result.interval(0.999)[0] < 6 < result.interval(0.999)[1] < 7
    assert result.surrogate.estimator_.coef_ == pytest.approx(2, abs=0.4)


@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
def test_a_root_is_denied_only_where_there_are_data():
    isotonic = br.RegressorModel(IsotonicRegression())
    assert br.fit(X, Y, target=9, bounds=(1, 10), method=isotonic).status == "no_root"
    assert br.fit(X, Y, target=9, bounds=(1, 20), method=isotonic).status == "undetermined"
    assert br.fit(X, NOISE, method=LINE).status == "undetermined"


def test_a_run_waits_until_the_regressor_has_enough_rows():
    model = br.RegressorModel(KNeighborsRegressor(9))
    study = br.Study((1, 10), method=model, seed=0)
    study.add(X[::5], Y[::5])
    with pytest.warns(br.RootWarning, match="refused 8 trials"):
        study.result()
    assert 1 <= study.ask().x <= 10
    with pytest.raises(ValueError, match="9 in 10 of the rows"):
        br.fit(X[::5], Y[::5], method=model)


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (LinearRegression(), r"RegressorModel\(LinearRegression"),
        (br.RegressorModel(LinearRegression), "Add parentheses"),
        (br.RegressorModel(LogisticRegression()), "must be a scikit-learn regressor"),
        (br.RegressorModel(np.sin), "use CurveModel"),
    ],
)
def test_what_is_no_wrapped_regressor_is_refused(method, words):
    with pytest.raises(TypeError, match=words):
        br.fit(X, Y, method=method)
