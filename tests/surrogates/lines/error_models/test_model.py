import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

import bayesroot as br
from bayesroot.surrogates.lines.error_models import _search

PROBLEM = br.problems.get("exp-linear")
PRIORS = 0.5, (3, 1), (6, 1)


def path(method, steps=10, problem=PROBLEM, **settings):
    """The points x₁ to x_(steps + 1), and the responses at all but the last."""
    study = br.Study(**(problem.settings | settings), method=method, seed=0)
    x, y = [], []
    for _ in range(steps):
        trial = study.ask()
        x.append(trial.x)
        y.append(problem.simulate(trial.x, trial.rng))
        study.tell(trial, y[-1])
    return np.array([*x, study.ask().x]), np.array(y)


@pytest.mark.parametrize(
    "method",
    [
        br.AdditiveErrorModel(0.5, (3, 1), (6, 0), tau=(0, 0)),
        br.SlopeErrorModel(0.5, (3, 1), (6, 0), tau=(0, 0)),
        br.WuMAP(0.5, (3, 1), (6, 0)),
        br.RobbinsMonro(a=1 / 6, n0=0.5**2 / 6**2, alpha=1),
    ],
    ids=lambda method: type(method).__name__,
)
def test_no_error_and_a_fixed_slope_give_recursion_9(method):
    x, y = path(method, 30, x0=3, increasing=True)
    gains = 1 / ((np.arange(1, 31) + 0.5**2 / 6**2) * 6)
    assert_allclose(x[1:], 3 - np.cumsum(gains * y), rtol=0, atol=1e-9)


def test_wu_map_minimises_equation_10():
    x, y = path(br.WuMAP(*PRIORS))
    assert x[0] == 3

    def residuals(point, n):
        root, slope = point
        return np.append((y[:n] - slope * (x[:n] - root)) / 0.5, [root - 3, slope - 6])

    for n in range(1, 11):
        best = optimize.least_squares(residuals, (1, 6), "cs", args=(n,), xtol=1e-15, ftol=None)
        assert x[n] == pytest.approx(best.x[0], abs=1e-7)
    assert_allclose(path(br.AdditiveErrorModel(*PRIORS, tau=(0, 0)))[0], x, atol=1e-12)


def test_wu_mle_is_iterated_least_squares():
    x, y = path(br.WuMLE(), 20)
    roots = [np.roots(np.polyfit(x[:n], y[:n], 1))[0] for n in range(2, 21)]
    assert_allclose(x[2:], roots, rtol=0, atol=1e-9)


@pytest.mark.parametrize(("response", "target"), [("binary", 0.7), ("count", 2.0)])
def test_wu_mle_is_the_generalised_linear_model(response, target):
    rng = np.random.default_rng(0)
    x = rng.uniform(-3, 3, 60)
    if response == "binary":
        y, level = rng.random(60) < special.expit(x), special.logit(target)
        mean = special.expit
    else:
        y, level = rng.poisson(np.exp(x)), np.log(target)
        mean = np.exp
    rows = np.vander(x, 2)
    slope, intercept = optimize.fsolve(lambda line: (y - mean(rows @ line)) @ rows, (1.0, 0.0))
    expected = (level - intercept) / slope
    result = br.fit(x, y, target=target, response=response, method=br.WuMLE())
    assert result.root == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("method", [br.WuMLE(), br.AdditiveErrorModel()])
def test_before_the_responses_overlap_the_next_point_is_in_the_gap(method):
    study = br.Study((0, 10), target=0.5, response="binary", method=method)
    study.add([0, 1, 2, 3, 6, 7, 8, 10], [0, 0, 0, 0, 1, 1, 1, 1])
    assert 3 < study.ask().x < 6


def test_far_points_count_for_less_than_in_wu():
    def error(method):
        return abs(path(method)[0][-1] - PROBLEM.root)

    wu = error(br.WuMAP(*PRIORS))
    assert error(br.AdditiveErrorModel(*PRIORS, (0, 5), (0, 100))) < wu / 2
    assert error(br.SlopeErrorModel(*PRIORS, (0, 2.5), (0, 100))) < wu / 2


def test_with_a_fixed_line_predictions_are_those_of_the_pinned_process():
    x, new = np.linspace(0, 3, 9)[:, None], np.linspace(-1, 4, 11)[:, None]
    y = PROBLEM.mean(x[:, 0])
    model = br.AdditiveErrorModel(0.5, (1, 0), (6, 0), (2, 2), (0.5, 0.5)).fit(x, y)
    kernel = br.PinnedKernel(ConstantKernel(4) * RBF(1), 1)
    process = GaussianProcessRegressor(kernel, alpha=0.25, optimizer=None)
    mean, sd = process.fit(x, y - 6 * (x[:, 0] - 1)).predict(new, return_std=True)
    expected = mean + 6 * (new[:, 0] - 1), sd
    assert_allclose(model.predict(new, return_std=True), expected, atol=1e-7)


@pytest.mark.parametrize("method", [br.AdditiveErrorModel(), br.SlopeErrorModel(pinned=True)])
@pytest.mark.parametrize("name", ["cliff", "queue"])
def test_the_defaults_find_a_root_from_bounds_alone(method, name):
    problem = br.problems.get(name)
    result = br.find_root(problem.simulate, **problem.settings, method=method, budget=20, seed=7)
    assert abs(result.root - problem.root) < 6 * problem.limit(20) ** 0.5
    assert result.surrogate.predict([result.root])[0] == pytest.approx(problem.target, abs=1e-6)


def test_on_a_log_scale_the_prior_mean_is_an_x():
    method = br.WuMAP(0.1, (20, 1), (1, 0))
    study = br.Study((0.1, 1000), scale="log", method=method)
    study.tell(trial := study.ask(), 1.01)
    assert (trial.x, study.ask().x) == pytest.approx((20, 20 / np.e))


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"noise_sd": -1}, "noise_sd must be at least 0"),
        ({"root_prior": 3}, r"root_prior must be \(mean, sd\)"),
        ({"slope_prior": (1, -1)}, r"slope_prior must be \(mean, sd\)"),
        ({"slope_prior": (0, 0)}, "no root"),
        ({"slope_prior": (-6, 1)}, "against increasing=True"),
        ({"tau": (5, 0)}, "tau must be a finite range"),
        ({"decay": (0, np.inf)}, "decay must be a finite range"),
        ({"power": 3}, "power must be"),
        ({"inference": "nuts"}, "'map' or 'mcmc'"),
    ],
)
def test_bad_settings_are_refused_at_the_start(settings, complaint):
    with pytest.raises(ValueError, match=complaint):
        br.Study((0, 1), increasing=True, method=br.SlopeErrorModel(**settings))


def test_noise_sd_is_refused_for_a_binary_response():
    with pytest.raises(ValueError, match="Leave it out"):
        br.Study((0, 1), target=0.5, response="binary", method=br.WuMAP(noise_sd=1))


def test_too_many_points_are_refused_before_any_is_evaluated():
    with pytest.raises(ValueError, match=r"at most 300 distinct.*MultiscaleModel"):
        br.find_root(pytest.fail, (0, 1), method=br.AdditiveErrorModel(), budget=301)
    with pytest.raises(ValueError, match="at most 300 distinct"):
        br.SlopeErrorModel().fit(np.arange(301), np.arange(301))


def test_an_open_ended_run_repeats_points_at_the_limit(monkeypatch):
    monkeypatch.setattr(_search, "MOST_POINTS", 6)
    x, _ = path(br.AdditiveErrorModel(*PRIORS, (0, 5), (0, 100)), 12)
    assert len(np.unique(x)) == 6


def test_mcmc_asks_for_the_posterior_median():
    x = np.array([3, 1.9, 1.4, 1.1, 0.6])
    y, asked = PROBLEM.mean(x), {}
    for inference in ("mcmc", "map"):
        method = br.AdditiveErrorModel(*PRIORS, (0, 5), (0, 1), inference)
        study = br.Study(**PROBLEM.settings, method=method, seed=0)
        study.add(x, y)
        asked[inference] = study.ask().x
    by_quadrature = study.result()
    assert by_quadrature.quantile(0.38) < asked["mcmc"] < by_quadrature.quantile(0.62)
    assert asked["mcmc"] != asked["map"]


def test_an_sd_of_zero_fixes_the_root():
    x = np.linspace(0, 3, 9)
    result = br.fit(x, x - 1.1, method=br.AdditiveErrorModel(0.1, root_prior=(1, 0)))
    assert result.interval() == pytest.approx((1, 1))
