"""Weights, Joseph's objective and comparisons, against closed forms."""

import numpy as np
import pytest
from scipy import special

import bayesroot as br

X = np.linspace(0, 4, 12)
Y = 2 * X - 2 + np.random.default_rng(0).normal(0, 0.3, 12)


def test_a_lines_weights_are_a_row_of_the_hat_matrix():
    result = br.fit(X, Y, method=br.LinearModel())
    expected = 1 + (result.root - X.mean()) * (X - X.mean()) / X.var()
    np.testing.assert_allclose(br.plots.weights(result).lines[0].get_ydata(), expected, atol=1e-6)


def test_binary_weights_are_those_of_logistic_regression():
    hits = np.random.default_rng(0).binomial(200, special.expit(2 * X - 3))
    result = br.fit(X, hits, trials=200, target=0.5, response="binary", method=br.WuMLE())
    p, design = result.surrogate.predict(X), np.column_stack([X**0, X - result.root])
    weighted = design.T * p * (1 - p)
    expected = 12 * np.linalg.solve(weighted @ design, weighted)[0]
    np.testing.assert_allclose(br.plots.weights(result).lines[0].get_ydata(), expected, atol=0.02)


def test_the_default_gives_far_trials_little_weight():
    problem = br.problems.get("cliff")
    result = br.find_root(problem.simulate, **problem.settings, seed=0)
    x, weight = br.plots.weights(result).lines[0].get_data()
    assert weight.mean() == pytest.approx(1, abs=0.15)
    assert np.abs(weight[np.abs(x - 13) > 10]).max() < 0.3


def test_the_objective_of_a_line_is_its_penalised_sum_of_squares():
    result = br.fit(X, Y, method=br.WuMAP(noise_sd=0.3, root_prior=(2, 1), slope_prior=(2, 0)))
    theta, shown = br.plots.objective(result).lines[0].get_data()
    expected = (((Y - 2 * (X - theta[:, None])) / 0.3) ** 2).sum(axis=1) + (theta - 2) ** 2
    np.testing.assert_allclose(shown, expected - expected.min(), atol=1e-6)


def test_the_objective_has_a_minimum_in_each_gap():
    x = np.linspace(0, 4, 6)
    result = br.fit(x, x**2 - 2, method=br.SlopeErrorModel(noise_sd=1e-3, decay=(5, 5)))
    theta, value = br.plots.objective(result).lines[0].get_data()
    minima = theta[1:-1][(value[1:-1] < value[:-2]) & (value[1:-1] < value[2:])]
    assert np.histogram(minima, x)[0].all()
    assert theta[value.argmin()] == pytest.approx(result.surrogate.root_)


def test_plots_that_do_not_apply_say_what_does():
    result = br.find_root(lambda x: x - 1, (0, 4), method=br.RobbinsMonro(1, 0, 1), budget=20)
    with pytest.raises(ValueError, match=r"bayesroot\.fit"):
        br.plots.weights(result)
    with pytest.raises(ValueError, match=r"plots\.root"):
        br.plots.objective(br.fit(X, Y))
    with pytest.raises(TypeError, match=r"result\.posterior"):
        br.plots.trace(result)
    with pytest.raises(TypeError, match="compare"):
        br.plots.comparison(result)


def test_a_comparison_shows_every_row_and_the_limit():
    methods = {"tuned": br.RobbinsMonro(1, 0, 1), "timid": br.RobbinsMonro(0.1, 0, 1)}
    table = br.compare(methods, "line", [20, 50], replications=4, seed=0)
    ax = br.plots.comparison(table)
    shown = {each.get_label(): list(each.lines[0].get_xdata()) for each in ax.containers}
    assert shown == table.groupby("method")["excess"].agg(list).to_dict()
    assert [each.get_text() for each in ax.get_yticklabels()] == ["line, 20", "line, 50"]
    assert list(ax.lines[-1].get_xdata()) == [1, 1]
    with pytest.raises(ValueError, match="at least one row"):
        br.plots.comparison(table[:0])
