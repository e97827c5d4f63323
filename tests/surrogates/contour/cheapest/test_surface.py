import numpy as np
import pytest
from scipy import special
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, DotProduct, Matern

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Continuous
from bayesroot.core._space import SearchSpace
from bayesroot.surrogates.contour.cheapest._belief import selection_bias
from bayesroot.surrogates.contour.cheapest._candidates import Candidates
from bayesroot.surrogates.contour.cheapest._estimator import ResponseSurface
from bayesroot.surrogates.contour.cheapest._readings import Readings, read
from bayesroot.surrogates.contour.cheapest._surface import Kernel, Member, Posterior, usual_kernel

SPACE = SearchSpace([(0, 1), (0, 1)])


@pytest.fixture
def fitted():
    rng = np.random.default_rng(0)
    u, variance = rng.random((30, 2)), rng.uniform(0.01, 0.1, 30)
    z = np.sin(3 * u[:, 0]) + u[:, 1] + rng.normal(0, np.sqrt(variance))
    readings = Readings(u, z, variance, np.ones(30), np.zeros(30), np.inf, None, None)
    kernel = Kernel(SPACE, np.array([0.3, 0.2, 0, 0, 0, 0, -1, 1, 0.8, -0.5]))
    member = Member(kernel, readings)
    return readings, member, Posterior(member, readings), rng.random((6, 2))


def test_one_kernel_agrees_with_scikit_learn(fitted):
    readings, member, posterior, u = fitted
    own = member.kernel
    kernel = (
        ConstantKernel(16.0)
        + own.slope**2 * DotProduct(1e-9)
        + own.bend**2 * Matern(0.8 * np.exp([-0.5, 0.5]), nu=2.5)
    )
    peer = GaussianProcessRegressor(kernel, alpha=readings.variance, optimizer=None)
    peer.fit(own.warp(readings.u)[0], readings.z)
    mean, covariance = peer.predict(own.warp(u)[0], return_cov=True)
    assert posterior.predict(u)[0] == pytest.approx(mean, abs=1e-6)
    assert posterior.predict(u)[1] == pytest.approx(covariance.diagonal(), rel=1e-5)
    evidence = member.log_evidence - 15 * np.log(2 * np.pi)
    assert evidence == pytest.approx(peer.log_marginal_likelihood_value_, abs=1e-5)
    draws = posterior.draw(u, np.random.default_rng(0), 20_000)
    assert np.cov(draws.T) == pytest.approx(covariance, abs=0.04 * covariance.max())  # 4 errors


def test_the_gradient_is_that_of_the_mean(fitted):
    *_, posterior, u = fitted
    steps = [posterior.predict(u + h)[0] - posterior.predict(u - h)[0] for h in 1e-5 * np.eye(2)]
    assert posterior.predict(u)[2] == pytest.approx(np.transpose(steps) / 2e-5, abs=1e-4)


def ladder(columns):
    """Columns of designs whose scores rise with their cost, alike in each column."""
    score = np.linspace(-4, 6, 200).repeat(columns)
    return Candidates(score[:, None], score, score, np.ones(len(score)))


def test_an_error_common_to_all_designs_is_no_luck():
    bias = selection_bias(ladder(1), np.ones((200, 1)), 1.645, np.random.default_rng(0))
    assert bias == pytest.approx(0, abs=1e-12)


def test_the_luck_of_five_equal_rivals_is_the_mean_of_the_largest_of_five_normals():
    influence = np.tile(np.eye(5), (200, 1))
    bias = selection_bias(ladder(5), influence, 1.645, np.random.default_rng(0))
    assert bias == pytest.approx(1.163, abs=0.13)  # 4 errors


def test_rivals_that_differ_no_more_than_noise_would_make_them_count_as_equal():
    tied, influence = ladder(5), np.tile(np.eye(5), (200, 1))
    seen = tied._replace(mean=tied.mean + influence @ [-2.0, -0.5, 0.0, 0.5, 2.0])
    bias = selection_bias(seen, influence, 1.645, np.random.default_rng(0))
    assert bias == pytest.approx(1.163, abs=0.13)


def test_a_clear_winner_owes_nothing_to_luck():
    tied, influence = ladder(5), np.tile(np.eye(5), (200, 1))
    seen = tied._replace(mean=tied.mean - influence @ [0.0, 9.0, 9.0, 9.0, 9.0])
    assert selection_bias(seen, influence, 1.645, np.random.default_rng(0)) < 0.01


def readings_of(u, y, response, target, se=None):
    data = Observations.from_arrays(u, y[:, None], se)
    data.tag[:] = 0
    task = Task(SPACE, np.array([target]), response)
    return read(task, data, 1, None, usual_kernel(SPACE).of_sites)


def test_the_noise_is_followed_as_it_grows_tenfold():
    rng = np.random.default_rng(0)
    u = rng.random((60, 2)).repeat(20, axis=0)
    readings = readings_of(u, rng.normal(0, 10 ** u[:, 0]), Continuous(), 0.0)
    sd = readings.scale.knee * np.sqrt(readings.variance * readings.replicates)
    assert sd == pytest.approx(10 ** readings.u[:, 0], rel=0.25)


def test_one_wild_value_of_a_skewed_response_keeps_its_weight():
    rng = np.random.default_rng(0)
    u, y = rng.random((30, 2)).repeat(20, axis=0), rng.exponential(1, 600)
    y[0] = 30
    readings = readings_of(u, y, Continuous(positive=True), 1.0)
    wild = (readings.u == u[0]).all(axis=1)
    assert readings.far[wild] == 0
    assert readings.variance[wild] < 3 * np.median(readings.variance)


def test_the_surrogate_is_a_regressor_of_its_own():
    rng = np.random.default_rng(0)
    x = rng.random((60, 2))
    y = special.expit(4 * x.sum(axis=1) - 4) - 0.5 + rng.normal(0, 0.01, 60)
    assert ResponseSurface().fit(x, y).predict([[0.5, 0.5]]) == pytest.approx([0], abs=0.02)


def test_long_tails_make_the_noise_less_certain():
    rng = np.random.default_rng(0)
    u = rng.random((40, 2)).repeat(20, axis=0)
    normal, tailed = (
        readings_of(u, y, Continuous(), 0.0) for y in (rng.normal(size=800), rng.standard_t(3, 800))
    )
    assert tailed.dof < normal.dof / 2


def test_skewed_noise_does_not_bias_the_readings():
    """The mean is the target everywhere, and most single values lie above it."""
    rng = np.random.default_rng(0)
    u = rng.random((100, 2)).repeat(2, axis=0)
    y = rng.permutation(np.r_[np.full(40, 4.0), np.full(144, -10 / 9)]) + rng.normal(0, 0.5, 184)
    opening = rng.normal(0, 0.05, 16)  # values that happen to be close
    se = np.full((200, 1), y.std())  # stated errors rule out a link, which would absorb the skew
    readings = readings_of(u, np.r_[opening, y.mean() - y], Continuous(), 0.0, se)
    assert abs(readings.z.mean()) < 0.05 * readings.z.std()
