"""What all the models built on a line must do, as estimators and in the loop."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score

import bayesroot as br

MODELS = br.AdditiveErrorModel, br.SlopeErrorModel, br.WuMAP, br.WuMLE, br.LinearModel
every_model = pytest.mark.parametrize("model", MODELS)
X = np.linspace(0, 1, 12)
NOISE = np.random.default_rng(0).standard_normal(12)
Y = X - 0.3 + 0.02 * NOISE


@every_model
def test_works_as_a_scikit_learn_estimator(model):
    x = np.linspace(0, 1, 40)
    table, y = pd.DataFrame({"dose": x}), x - 0.3 + np.random.default_rng(0).normal(0, 0.02, 40)
    with pytest.raises(NotFittedError):
        model().predict(table)
    fitted = pickle.loads(pickle.dumps(clone(model()).fit(table, y)))
    mean, sd = fitted.predict(table, return_std=True)
    assert (np.abs(mean - (x - 0.3)) < 4 * sd).all()
    assert (sd < 0.02).all()
    assert fitted.root_ == pytest.approx(0.3, abs=0.02)
    assert cross_val_score(model(), table, y, cv=[(np.arange(0, 40, 2), np.arange(1, 40, 2))]) > 0.9


@every_model
def test_a_vector_is_refused(model):
    with pytest.raises(ValueError, match=r"one unknown.*MultiscaleModel"):
        br.find_root(pytest.fail, [(0, 1), (0, 1)], method=model())
    with pytest.raises(ValueError, match="one unknown"):
        model().fit(np.column_stack([X, X]), Y)


@every_model
@settings(max_examples=3)
@given(st.sampled_from([1e-9, -3.0, 1e9]), st.sampled_from([1e-9, -3.0, 1e9]), st.floats(-50, 50))
def test_units_change_nothing(model, x_unit, y_unit, shift):
    plain = br.fit(X, Y + X**2 / 10, method=model())
    y = (Y + X**2 / 10 + shift) * y_unit
    other = br.fit((X + shift) * x_unit, y, target=shift * y_unit, method=model())
    back = np.sort([other.root, *other.interval()] / np.float64(x_unit) - shift)
    assert_allclose(back, np.sort([plain.root, *plain.interval()]), atol=1e-3)


@every_model
def test_data_that_say_nothing_give_no_narrow_interval(model):
    binary = {"response": "binary", "target": 0.5}
    for x, y, extra in [
        ([], [], {}),
        ([0.5], [1], {}),
        (X, NOISE, {}),
        (X, 0 * X, {}),
        (0 * X + 0.5, NOISE, {}),
        (X[:10], np.ones(10), binary),
    ]:
        study = br.Study((0, 1), method=model(), **extra)
        if len(x):
            study.add(x, y)
        with pytest.warns(br.RootWarning):
            assert study.result().interval() == (0, 1)
        assert 0 <= study.ask().x <= 1


@every_model
def test_a_root_outside_the_bounds_is_none_and_one_on_a_bound_is_found(model):
    with pytest.warns(br.RootWarning, match="above the upper bound"):
        assert br.fit(X, Y - 5, bounds=(0, 1), method=model()).status == "no_root"
    result = br.fit(X, X + 0.02 * NOISE + 0.005, bounds=(0, 1), method=model())
    assert result.interval()[0] == 0 < result.root < 0.03


@every_model
def test_a_wrong_stated_direction_is_reported(model):
    with pytest.warns(br.RootWarning, match="against increasing=False"):
        assert br.fit(X, Y, increasing=False, method=model()).status == "undetermined"


@pytest.mark.parametrize("model", MODELS[2:])
def test_a_line_that_misses_its_data_widens_the_interval(model):
    problem = br.problems.get("square")
    result = br.find_root(problem.simulate, **problem.settings, method=model(), budget=60, seed=0)
    low, high = result.interval()
    assert low < problem.root < high
    assert "misses the data" in result.message


@pytest.mark.parametrize("model", [br.SlopeErrorModel, br.WuMLE, br.LinearModel])
@pytest.mark.parametrize("name", ["line", "logit-50"])
def test_batches_are_spread_and_depend_on_the_data_alone(model, name):
    problem = br.problems.get(name)
    study, told = br.Study(**problem.settings, method=model(), seed=0), []
    for size in (4, 4, 3, 2):
        for trial in study.ask(size)[::-1]:
            told.append((trial.x, problem.simulate(trial.x, trial.rng)))
            study.tell(trial, told[-1][1])
    fresh = br.Study(**problem.settings, method=model(), seed=0)
    fresh.add(*np.transpose(told))
    batch = [trial.x for trial in study.ask(4)]
    assert batch == [fresh.ask().x for _ in range(4)]
    assert len(set(batch)) > 1


@pytest.mark.parametrize("model", [br.WuMAP, br.LinearModel])
def test_intervals_cover_on_a_true_line(model):
    problem, runs = br.problems.get("line"), 100
    x, rng, covered = np.linspace(-7, 13, 8), np.random.default_rng(0), 0
    for _ in range(runs):
        low, high = br.fit(x, x + rng.standard_normal(8), method=model()).interval(0.7)
        covered += low < problem.root < high
    assert abs(covered / runs - 0.7) < 3.5 * np.sqrt(0.7 * 0.3 / runs)


@pytest.mark.parametrize("model", [br.WuMLE, br.LinearModel])
@pytest.mark.parametrize("tolerance", [{"xtol": 0.3}, {"ftol": 0.3}])
def test_a_tolerance_stops_the_run(model, tolerance):
    problem = br.problems.get("line")
    result = br.find_root(problem.simulate, **problem.settings, method=model(), seed=0, **tolerance)
    assert result.status == "converged"
    assert 20 < result.n_evals < 90  # the oracle needs 43
