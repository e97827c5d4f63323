import numpy as np
import pandas as pd
import pytest

import bayesroot as br

X = np.linspace(0, 4, 40)
Y = X**2 - 2 + np.random.default_rng(0).normal(0, 0.3, 40)


@pytest.mark.parametrize(
    "convert",
    [
        list,
        tuple,
        pd.Series,
        pd.DataFrame,
        lambda a: a[:, None],
        lambda a: a[::-1],
        lambda a: a.astype(object),
        lambda a: pd.Series(a, dtype="Float64", index=np.arange(40)[::-1] * 3),
        lambda a: pd.Series(a, dtype="category"),
    ],
)
def test_any_container_gives_the_same_result(convert):
    assert br.fit(convert(X), convert(Y)).interval() == pytest.approx(br.fit(X, Y).interval())


@pytest.mark.parametrize(
    "with_gaps",
    [
        lambda a, rows: np.where(rows, np.nan, a),
        lambda a, rows: [None if row else value for value, row in zip(a, rows, strict=True)],
        lambda a, rows: pd.Series(a, dtype="Float64").mask(rows),
        np.ma.masked_array,
    ],
)
def test_rows_with_missing_values_are_counted_and_left_out(with_gaps):
    no_x, no_y = np.isin(np.arange(40), [3, 9]), np.isin(np.arange(40), [9, 20])
    with pytest.warns(br.RootWarning, match="3 of 40 rows have missing values"):
        result = br.fit(with_gaps(X, no_x), with_gaps(Y, no_y))
    assert result.interval() == br.fit(X[~(no_x | no_y)], Y[~(no_x | no_y)]).interval()


def test_columns_in_different_orders_are_refused():
    with pytest.raises(ValueError, match="different order"):
        br.fit(pd.Series(X), pd.Series(Y).sort_values())


def test_grouped_binary_data_equal_the_single_trials():
    dose, killed = np.arange(6), np.array([1, 4, 9, 13, 18, 20])
    single = (np.arange(20) < killed[:, None]).ravel()
    grouped = br.fit(dose, killed, trials=20, target=0.5, response="binary")
    ungrouped = br.fit(np.repeat(dose, 20), single, target=0.5, response="binary")
    assert grouped.interval() == pytest.approx(ungrouped.interval(), abs=1e-3)
    assert grouped.n_evals == ungrouped.n_evals == 120
    assert grouped.history.y.tolist() == killed.tolist()


@pytest.mark.parametrize(("x", "y"), [([], []), ([2], [1]), ([2, 2, 2], [-1, 0, 1])])
def test_without_a_range_of_x_the_root_could_be_anywhere(x, y):
    with pytest.warns(br.RootWarning, match="other values of x"):
        result = br.fit(x, y)
    assert (result.status, result.interval()) == ("undetermined", (-np.inf, np.inf))


def test_bounds_pick_one_root_of_several():
    x = np.linspace(0.5, 10, 300)
    y = np.sin(x) + np.random.default_rng(0).normal(0, 0.05, 300)
    for k in (1, 2, 3):
        bounds = (k * np.pi - 1, min(k * np.pi + 1, 10))
        assert br.fit(x, y, bounds=bounds).root == pytest.approx(k * np.pi, abs=0.06)


def test_a_root_beyond_the_data_is_not_claimed():
    with pytest.warns(br.RootWarning, match="larger x"):
        assert br.fit(X, Y, target=30, bounds=(X.min(), X.max())).status == "no_root"
    with pytest.warns(br.RootWarning, match="cannot place"):
        assert br.fit(X, Y, target=30, bounds=(0, 10)).status == "undetermined"
    unbounded = br.fit(X, Y, target=30)
    assert "extrapolated" in unbounded.message
    assert list(unbounded.check().findings) == ["bound"]


def test_a_negative_dose_on_a_log_scale_is_named():
    with pytest.raises(ValueError, match=r"x must be positive.*or 0 for a control; got -1"):
        br.fit(X - 1, Y, scale="log")


@pytest.mark.parametrize("method", [None, br.LinearModel()])
@pytest.mark.parametrize(("x", "y"), [(X, Y), (X[:2], Y[:2]), (pd.Series(X), pd.DataFrame(Y))])
def test_several_targets_for_one_y_point_to_the_summary(x, y, method):
    with pytest.raises(ValueError, match=r"summary\(targets="):
        br.fit(x, y, target=[0.1, 0.5, 0.9], method=method)


@pytest.mark.parametrize(
    ("method", "response"),
    [
        (None, "continuous"),
        (br.LinearModel(), "continuous"),
        (br.UniversalKriging(), "continuous"),
        (None, "count"),
        (br.LinearModel(), "count"),
    ],
)
def test_means_with_their_trials_say_about_as_much_as_the_values(method, response):
    rng = np.random.default_rng(0)
    sizes = rng.integers(1, 30, 40)
    truth = np.exp(X / 2) if response == "count" else 1 + X
    values = [rng.poisson(mean, size) for mean, size in zip(truth, sizes, strict=True)]
    options = {"target": 3, "response": response, "method": method}
    means = br.fit(X, list(map(np.mean, values)), trials=sizes, **options)
    singly = br.fit(np.repeat(X, sizes), np.concatenate(values), **options)
    assert means.n_evals == singly.n_evals
    assert 0.6 < np.ptp(means.interval()) / np.ptp(singly.interval()) < 1.7


@pytest.mark.parametrize("response", ["continuous", "count"])
def test_successes_are_not_taken_for_means(response):
    with pytest.raises(ValueError, match=r"look like totals.*response='binary'"):
        br.fit([1, 2, 3], [2, 9, 17], trials=20, target=0.5, response=response)
