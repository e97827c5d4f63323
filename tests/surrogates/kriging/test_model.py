"""Kriging as an estimator, against scikit-learn and the textbook."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel

import bayesroot as br
from bayesroot.surrogates.kriging import _process

KERNEL = ConstantKernel(2.0, "fixed") * Matern(0.7, "fixed", nu=1.5)


def sample(dim=2, distinct=15, rows=40):
    """Rows with replicates, and points to predict at."""
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 3, (distinct, dim))[rng.integers(distinct, size=rows)]
    return x, np.sin(2 * x).sum(axis=1) + rng.normal(0, 0.2, rows), rng.uniform(-1, 4, (9, dim))


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("dim", [1, 3])
@pytest.mark.parametrize("per_point", [False, True])
def test_zero_mean_agrees_with_scikit_learn(dim, per_point):
    x, y, new = sample(dim)
    sd = np.linspace(0.1, 0.5, len(y)) if per_point else 0.2
    theirs = GaussianProcessRegressor(KERNEL, alpha=sd**2).fit(x, y).predict(new, return_std=True)
    close(br.ZeroMeanKriging(KERNEL, noise_sd=sd).fit(x, y).predict(new, return_std=True), theirs)
    close(br.ZeroMeanKriging(KERNEL).fit(x, y, se=sd).predict(new, return_std=True), theirs)


def quadratic(x):
    return np.column_stack([np.ones(len(x)), x, x**2, x.prod(axis=1)])


@pytest.mark.parametrize(
    ("trend", "basis"),
    [
        ("constant", lambda x: quadratic(x)[:, :1]),
        ("linear", lambda x: quadratic(x)[:, :3]),
        ("quadratic", quadratic),
        (np.cos, np.cos),
    ],
)
def test_universal_agrees_with_the_bordered_system(trend, basis):
    x, y, new = sample()
    terms = basis(x)
    system = np.block(
        [[KERNEL(x) + 0.04 * np.eye(len(x)), terms], [terms.T, np.zeros((terms.shape[1],) * 2)]]
    )
    right = np.vstack([KERNEL(x, new), basis(new).T])
    weights = np.linalg.solve(system, right)
    expected = y @ weights[: len(x)], np.sqrt(KERNEL.diag(new) - (weights * right).sum(axis=0))
    close(br.UniversalKriging(KERNEL, trend, 0.2).fit(x, y).predict(new, return_std=True), expected)


def test_learning_from_pooled_rows_finds_scikit_learns_optimum():
    x, y, _ = sample(dim=1)
    kernel = 1.0 * RBF(1.0)
    theirs = GaussianProcessRegressor(kernel + WhiteKernel(0.1)).fit(x, y).kernel_
    for ours in (br.ZeroMeanKriging(kernel), br.ZeroMeanKriging(kernel + WhiteKernel())):
        ours.fit(x, y)
        learned = np.append(ours.kernel_.theta, 2 * np.log(ours.noise_sd_))
        np.testing.assert_allclose(learned, theirs.theta, atol=0.01)
    assert list(kernel.theta) == [0, 0]


def test_fixed_white_kernel_is_noise():
    x, y, new = sample()
    white = br.ZeroMeanKriging(KERNEL + WhiteKernel(0.04, "fixed")).fit(x, y)
    close(white.predict(new, True), br.ZeroMeanKriging(KERNEL, 0.2).fit(x, y).predict(new, True))


def test_more_points_need_no_new_factorization(monkeypatch):
    x, y, new = sample()
    whole = br.UniversalKriging(KERNEL, noise_sd=0.2).fit(x, y)
    stepwise = br.UniversalKriging(KERNEL, noise_sd=0.2).fit(x[:5], y[:5])
    monkeypatch.setattr(_process, "factorize", lambda _: pytest.fail("O(n³) work"))
    stepwise.partial_fit(x[5:], y[5:])
    close(stepwise.predict(new, return_std=True), whole.predict(new, return_std=True))


def test_replicates_are_pooled():
    x, y, new = sample(dim=1, distinct=5, rows=50_000)
    points, group, count = np.unique(x, return_inverse=True, return_counts=True)
    means = np.bincount(group.ravel(), y) / count
    theirs = GaussianProcessRegressor(KERNEL, alpha=0.04 / count).fit(points[:, None], means)
    close(br.ZeroMeanKriging(KERNEL, 0.2).fit(x, y).predict(new), theirs.predict(new))
    assert br.ZeroMeanKriging().fit(x, y).noise_sd_ == pytest.approx(0.2, rel=4 / np.sqrt(1e5))


def test_exact_values_are_interpolated():
    x = np.array([[0.0], [1], [1], [2], [3]])
    mean, sd = br.UniversalKriging(noise_sd=0).fit(x, np.exp(x[:, 0])).predict(x, return_std=True)
    np.testing.assert_allclose(mean, np.exp(x[:, 0]), atol=1e-4)
    assert sd.max() < 1e-2


def test_a_trend_that_the_points_do_not_fix_has_no_finite_error():
    model = br.UniversalKriging(KERNEL, noise_sd=0.1).fit([[1.0], [1.0]], [2.0, 2.2])
    mean, sd = model.predict([[1.0], [2.0]], return_std=True)
    assert mean[0] == pytest.approx(2.1)
    assert sd[0] < 0.1 < 1e6 < sd[1]


@settings(max_examples=6)
@given(st.floats(-8, 8), st.floats(-8, 8))
def test_the_default_kernel_does_not_depend_on_units(x_digits, y_digits):
    x, y, new = sample(dim=1)
    a, b = 10**x_digits, 10**y_digits
    plain = br.UniversalKriging().fit(x, y).predict(new, return_std=True)
    scaled = br.UniversalKriging().fit(a * (x + 5), b * y).predict(a * (new + 5), return_std=True)
    np.testing.assert_allclose(np.divide(scaled, b), plain, atol=0.01)


@pytest.mark.parametrize(
    ("model", "error", "words"),
    [
        (br.ZeroMeanKriging("rbf"), TypeError, "scikit-learn kernel"),
        (br.ZeroMeanKriging(2 * (RBF() + WhiteKernel())), ValueError, "use noise_sd"),
        (br.ZeroMeanKriging(noise_sd=-1), ValueError, "at least 0"),
        (br.ZeroMeanKriging(noise_sd=[1, 2]), ValueError, "2 values"),
        (br.ZeroMeanKriging(RBF([1, 2])), ValueError, "dimensions"),
        (br.UniversalKriging(trend="cubic"), ValueError, "'quadratic'"),
        (br.UniversalKriging(trend=lambda x: 1.0), ValueError, "a row per point"),
    ],
)
def test_bad_settings_are_refused_before_any_evaluation(model, error, words):
    with pytest.raises(error, match=words):
        model.fit(*sample(dim=1)[:2])
    with pytest.raises(error, match=words):
        br.find_root(lambda x: pytest.fail("f was called"), (0, 1), method=model)


def test_too_many_points_are_refused():
    x = np.arange(2001.0)
    with pytest.raises(ValueError, match=r"2,000 distinct.*MultiscaleModel"):
        br.ZeroMeanKriging().fit(x[:, None], x)
    with pytest.raises(ValueError, match=r"2,000 distinct.*MultiscaleModel"):
        br.find_root(pytest.fail, (0, 1), method=br.ZeroMeanKriging(), budget=2001)
    with pytest.raises(ValueError, match=r"2,000 distinct.*MultiscaleModel"):
        br.find_root(pytest.fail, (0, 1), method=br.ZeroMeanKriging(), xtol=0.1, batch_size=2001)
    study = br.Study((0, 1), method=br.ZeroMeanKriging())
    study.ask(1500)
    with pytest.raises(ValueError, match="not 2,001"):
        study.ask(501)
    assert len(study.pending) == 1500
    assert len(br.Study((0, 9), step=1, method=br.ZeroMeanKriging()).ask(2001)) == 2001


def test_predicting_many_points_takes_little_memory():
    x = np.linspace(0, 9, 300)
    model = br.UniversalKriging(RBF(1.0, "fixed"), noise_sd=0.1).fit(x, np.sin(x))
    new = np.linspace(0, 9, 20_000)
    tracemalloc.start()
    mean, sd = model.predict(new, return_std=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(x) * len(new) / 2  # half of one table of all the pairs
    np.testing.assert_allclose(model.predict(new[::999], True), [mean[::999], sd[::999]], atol=1e-9)
