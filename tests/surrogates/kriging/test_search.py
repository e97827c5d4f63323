"""Kriging as a method: Simon's procedure, its intervals and its statuses."""

import pickle

import numpy as np
import pytest
from scipy import optimize, stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern

import bayesroot as br
from bayesroot.problems._queue import estimate_with_error
from bayesroot.surrogates.kriging import _fit, _search

SMOOTH = ConstantKernel(9.0, "fixed") * RBF(3.0, "fixed")
FIXED = br.UniversalKriging(SMOOTH, noise_sd=0.1)
BOTH = pytest.mark.parametrize("method", [br.ZeroMeanKriging(), br.UniversalKriging()], ids=repr)
BOX = [(-2, 2), (-2, 2)]


def noisy(mean, sd=0.1):
    return lambda x, rng: mean(x) + sd * rng.standard_normal(np.shape(mean(x)))


def test_each_point_is_a_root_of_scikit_learns_fit_or_else_random():
    kernel = Matern(1.0, "fixed", nu=0.5)
    method = br.ZeroMeanKriging(kernel, noise_sd=0.3)
    result = br.find_root(noisy(np.exp, 0.3), (-3, 2), target=3, method=method, budget=25, seed=1)
    x, y = result.history[["x"]].to_numpy(), result.history["y"].to_numpy() - 3
    had_root = []
    for n in range(1, 25):
        fit = GaussianProcessRegressor(kernel, alpha=0.09).fit(x[:n], y[:n])
        values = fit.predict(np.vstack([np.linspace(-3, 2, 500)[:, None], x[:n]]))
        had_root.append(values.min() < 0 < values.max())
        assert (abs(fit.predict(x[[n]])[0]) < 1e-8) == had_root[-1]
    assert 0 < sum(had_root) < 24


def test_without_a_root_the_points_are_uniform():
    method = br.ZeroMeanKriging(SMOOTH, noise_sd=0.1)
    with pytest.warns(br.RootWarning, match="no root"):
        result = br.find_root(noisy(lambda x: 2 + x), (0, 3), method=method, budget=150, seed=0)
    assert stats.kstest(result.history["x"], stats.uniform(0, 3).cdf).pvalue > 1e-3
    assert np.isnan(result.root)


def test_the_interval_of_a_line_is_fiellers():
    x = np.linspace(0, 4, 12)
    y = 0.8 * (x - 1.5) + np.random.default_rng(0).normal(0, 0.5, 12)
    method = br.UniversalKriging(ConstantKernel(1e-12, "fixed") * RBF(1.0, "fixed"), noise_sd=0.5)
    design = np.column_stack([np.ones(12), x])
    beta, covariance = np.linalg.lstsq(design, y)[0], 0.25 * np.linalg.inv(design.T @ design)
    form = np.outer(beta, beta) - stats.norm.ppf(0.975) ** 2 * covariance
    expected = np.sort(np.roots([form[1, 1], 2 * form[0, 1], form[0, 0]]))
    np.testing.assert_allclose(br.fit(x, y, method=method).interval(), expected, atol=0.005)


@pytest.mark.filterwarnings("ignore:The data cannot place")
def test_intervals_cover_for_curves_from_the_models_own_prior():
    kernel, grid = ConstantKernel(0.09, "fixed") * RBF(1.5, "fixed"), np.linspace(0, 4, 81)
    runs, method = 80, br.UniversalKriging(kernel, noise_sd=0.1)
    curves = grid - 2 + GaussianProcessRegressor(kernel).sample_y(grid[:, None], runs).T
    covered = []
    for seed, curve in enumerate(curves):
        f = noisy(lambda x, curve=curve: np.interp(x, grid, curve))
        result = br.find_root(f, (0, 4), method=method, budget=8, seed=seed)
        covered.append(result.region(0.7).contains(np.interp(0, curve, grid)))
    assert abs(np.mean(covered) - 0.7) < 3 * np.sqrt(0.21 / runs)


@BOTH
def test_learned_settings_in_the_users_units(method):
    f = noisy(lambda x: -1e6 * np.log(x), 5e4)
    result = br.find_root(
        f, (1e-3, 1e3), target=-2e6, scale="log", method=method, budget=25, seed=0
    )
    assert result.region(0.999).contains(np.exp(2))
    assert np.ptp(result.interval()) < 0.6
    assert result.surrogate.predict([[result.root]]) == pytest.approx(-2e6)
    assert pickle.loads(pickle.dumps(result)).root == result.root


@pytest.mark.parametrize("bounds", [(-2, 2), BOX], ids=["scalar", "system"])
def test_a_fresh_search_proposes_the_same_points(bounds):
    def run(restart):
        study = br.Study(bounds, method=br.UniversalKriging(SMOOTH), seed=0)
        for _ in range(9):
            trials = study.ask(2)
            for trial in reversed(trials):
                study.tell(trial, noisy(np.sinh)(trial.x, trial.rng))
            if restart:
                study._engine.retask(study._engine.task)
        return np.array([trial.x for trial in study.ask(3)])

    points = run(restart=False)
    np.testing.assert_array_equal(points, run(restart=True))
    assert len(np.unique(points, axis=0)) == 3


def test_looking_at_a_result_does_not_change_it_later():
    study = br.Study((0, 4), method=FIXED, seed=0)
    study.add([0, 1, 2, 3], [-1.5, -0.5, 0.5, 1.5])
    model = study.result().surrogate
    before = model.predict([[1.5]])
    study.add(1.5, 0.3)
    assert study.result().surrogate.predict([[1.5]]) > before == model.predict([[1.5]])


def test_rows_with_and_without_standard_errors():
    study = br.Study((0, 4), method=br.UniversalKriging(SMOOTH), seed=0)
    x = np.linspace(0, 4, 30)
    study.add(x, x - 1, se=0.01)
    study.add(1.0, 0.5)
    assert study.result().root == pytest.approx(1, abs=0.01)


def test_a_lattice_allows_any_budget_and_both_neighbours_are_tried():
    method = br.UniversalKriging(ConstantKernel(1.0, "fixed") * RBF(9.0, "fixed"), noise_sd=0.5)
    f = noisy(lambda x: x - 6.3, 0.5)
    result = br.find_root(f, (0, 20), step=1, method=method, budget=5000, xtol=0.1, seed=0)
    assert result.status == "converged"
    assert result.root == pytest.approx(6.3, abs=0.2)
    assert set(result.history["x"][-30:]) == {6, 7}


def test_at_the_limit_old_points_are_repeated(monkeypatch):
    for module in (_fit, _search):
        monkeypatch.setattr(module, "MOST_POINTS", 10)
    result = br.find_root(noisy(np.sinh), (-1, 2), method=FIXED, xtol=0.04, seed=0)
    assert result.history["x"].nunique() == 10 < result.n_evals


@BOTH
@pytest.mark.parametrize(
    "mean", [lambda x: 0 * x, lambda x: (x - 1) ** 2], ids=["flat", "touching"]
)
def test_no_crossing_is_not_located(method, mean):
    with pytest.warns(br.RootWarning):
        result = br.find_root(noisy(mean), (0, 3), method=method, budget=20, seed=0)
    assert result.status == "undetermined"


def test_a_wrong_direction_is_reported():
    with pytest.warns(br.RootWarning, match="against increasing=False"):
        br.find_root(noisy(np.sinh), (-2, 2), increasing=False, method=FIXED, budget=15, seed=0)


@BOTH
def test_a_rotation_with_outputs_of_unlike_scale(method):
    scale = np.array([1e4, 1e-3])
    f = noisy(lambda x: scale * [x[1] - 0.5, 1 - x[0]], 0.1 * scale)
    result = br.find_root(f, BOX, method=method, xtol=0.08, seed=0)
    assert result.status == "converged"
    assert result.region(0.999).contains([1, 0.5])


def test_the_region_follows_correlated_noise():
    rng, covariance = np.random.default_rng(0), 0.01 * np.array([[1, 0.9], [0.9, 1]])
    x = rng.uniform(-2, 2, (200, 2))
    y = x + rng.multivariate_normal([0, 0], covariance, 200)
    method = br.UniversalKriging(ConstantKernel(1e-10, "fixed") * RBF(1.0, "fixed"))
    shape = br.fit(x, y, method=method).region(0.95).shape / stats.chi2.ppf(0.95, 2)
    np.testing.assert_allclose(shape, covariance / 200, rtol=0.35)


def test_fewer_equations_give_the_point_nearest_to_x0():
    f = noisy(lambda x: x[0] + x[1] - 1)
    method = br.UniversalKriging(ConstantKernel(0.01, "fixed") * RBF(3.0, "fixed"), noise_sd=0.1)
    result = br.find_root(f, BOX, x0=[1.5, 0.5], method=method, ftol=0.05, seed=0)
    assert result.status == "converged"
    assert "fewer equations" in result.message
    assert result.root.sum() == pytest.approx(1, abs=0.1)
    np.testing.assert_allclose(result.root, [1, 0], atol=0.2)


def test_more_equations_have_a_common_root_or_none():
    def solve(third):
        f = noisy(lambda x: np.array([x[0] - 1, x[1], x[0] + x[1] - third]))
        return br.find_root(f, BOX, method=FIXED, budget=30, seed=0)

    assert solve(1).region(0.999).contains([1, 0])
    with pytest.warns(br.RootWarning):
        assert solve(2.5).status == "no_root"


@pytest.mark.parametrize(
    ("mean", "status"),
    [
        (lambda x: np.array([x[0] + x[1], 2 * (x[0] + x[1])]), "undetermined"),
        (lambda x: np.array([x @ x - 1, 1 - x @ x]), "undetermined"),
        (lambda x: np.array([x[0] - 3, x[1]]), "no_root"),
    ],
    ids=["singular", "curved-singular", "outside"],
)
def test_honest_statuses_of_systems(mean, status):
    with pytest.warns(br.RootWarning):
        assert br.find_root(noisy(mean), BOX, method=FIXED, budget=40, seed=0).status == status


def test_constraints_choose_among_roots():
    def f(x, rng):
        assert x[0] + x[1] >= 0
        return np.array([x[0] ** 2 - 1, x[1] - x[0]]) + rng.normal(0, 0.1, 2)

    half = optimize.LinearConstraint([1, 1], 0, np.inf)
    result = br.find_root(f, BOX, constraints=half, method=FIXED, budget=30, seed=0)
    assert result.region(0.999).contains([1, 1])


def test_binary_outcomes():
    problem = br.problems.get("logit-50")
    result = br.find_root(problem.simulate, **problem.settings, method=br.ZeroMeanKriging(), seed=0)
    assert result.region(0.999).contains(problem.root)
    assert np.ptp(result.interval()) < 3


def test_a_root_of_a_rough_mean_is_not_lost_to_the_cusp_at_a_point():
    """A search that misses the root goes to a random point instead."""
    queue, method = br.problems.get("mm1-10000"), br.ZeroMeanKriging(Matern(1.0, "fixed", nu=0.5))
    study, misses = br.Study(**queue.settings, method=method, seed=12), []
    for _ in range(56):
        trial = study.ask()
        _, slopes, se = estimate_with_error(*trial.x, 10_000, trial.rng)
        study.tell(trial, slopes + np.array([2 * (trial.x[0] - 1), 1]), se=se)
        misses.append(np.abs(trial.x - queue.root).max())
    assert max(misses[40:]) < 0.1
