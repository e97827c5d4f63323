"""What `Result.posterior` and `Result.pymc_model` hand back, and what they refuse."""

import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import optimize, stats
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, RationalQuadratic

import bayesroot as br
from bayesroot.core import _progress
from bayesroot.posterior import _draws, _priors
from bayesroot.posterior._sampler import Density, explore

X = np.linspace(0, 4, 12)
Y = 2 * (X - 1.5) + np.random.default_rng(0).normal(0, 0.5, 12)
WU = br.WuMAP(noise_sd=0.5, root_prior=(2, 1), slope_prior=(1, 1))
PLANE = np.random.default_rng(1).uniform(-2, 2, (25, 2))
SPIN = PLANE @ [[0, 1], [-1, 0]] - [0.5, 0.3] + np.random.default_rng(2).normal(0, 0.1, (25, 2))


def test_the_groups_are_what_arviz_takes():
    draws = br.fit(X, Y + 10, target=10, method=WU).posterior(seed=0)
    root, slope = (draws["posterior"][name].values[..., None] for name in ("root", "slope"))
    assert root.shape == (4, 500, 1)
    np.testing.assert_allclose(draws["observed_data"]["y"], Y + 10)
    np.testing.assert_allclose(draws["constant_data"]["x"], X)
    line = slope * (X - root)
    np.testing.assert_allclose(draws["log_likelihood"]["y"], stats.norm.logpdf(Y, line, 0.5))
    noise = (draws["posterior_predictive"]["y"].values - 10 - line).ravel()
    assert stats.kstest(noise, stats.norm(0, 0.5).cdf).pvalue > 1e-3
    assert not draws["sample_stats"]["diverging"].any()
    assert float(az.rhat(draws)["root"]) <= 1.01
    assert float(az.ess(draws)["root"]) >= 400
    assert list(az.summary(draws).index) == ["root", "slope"]
    assert az.loo(draws, pointwise=True).pareto_k.shape == (12,)


def test_an_error_models_predictions_are_krigings():
    settings = {"root_prior": (1.5, 0), "slope_prior": (1, 0), "tau": (2, 2), "decay": (1, 1)}
    draws = br.fit(X, Y, method=br.SlopeErrorModel(noise_sd=0.5, **settings)).posterior(seed=0)
    u = X - 1.5
    signal = 4 * np.outer(u, u) * np.exp(-(np.subtract.outer(X, X) ** 2))
    gain = signal @ np.linalg.inv(signal + 0.25 * np.eye(12))
    sd = np.sqrt(np.diag(signal - gain @ signal) + 0.25)
    scores = (draws["posterior_predictive"]["y"].values - u - gain @ (Y - u)) / sd
    np.testing.assert_allclose(scores.mean(axis=(0, 1)), 0, atol=4 / np.sqrt(2000))
    np.testing.assert_allclose(scores.std(axis=(0, 1)), 1, atol=4 / np.sqrt(4000))


def test_grouped_binary_data():
    killed = np.array([2, 11, 25, 39, 48])
    settings = {"trials": 50, "target": 0.5, "response": "binary", "method": br.WuMLE()}
    draws = br.fit(np.arange(5), killed, **settings).posterior(seed=0)
    np.testing.assert_array_equal(draws["observed_data"]["y"], killed)
    np.testing.assert_allclose(draws["posterior_predictive"]["y"].mean(axis=(0, 1)), killed, atol=2)
    root, slope = (float(draws["posterior"][name][0, 0]) for name in ("root", "slope"))
    expected = stats.binom.logpmf(killed, 50, stats.logistic.cdf(slope * (np.arange(5) - root)))
    np.testing.assert_allclose(draws["log_likelihood"]["y"][0, 0], expected)


def test_exact_values_have_no_pointwise_likelihood():
    method = br.UniversalKriging(RBF(1.0, "fixed"))
    draws = br.fit(X, 2 * X - 3, se=0, method=method).posterior(seed=0)
    assert not hasattr(draws, "log_likelihood")
    np.testing.assert_allclose(draws["posterior"]["root"], 1.5, atol=1e-3)


def test_kriging_of_a_system_agrees_with_its_interval():
    result = br.fit(
        PLANE, SPIN, method=br.UniversalKriging(ConstantKernel(0.1, "fixed") * RBF(3.0, "fixed"))
    )
    draws = result.posterior(seed=0, draws=250)["posterior"]
    assert draws["noise_sd"].dims == ("chain", "draw", "output")
    low, high = result.interval(0.8)
    ends = np.quantile(draws["root"], [0.1, 0.9], axis=(0, 1))
    np.testing.assert_allclose((ends - low) / (high - low), [[0, 0], [1, 1]], atol=0.2)


def test_the_seed_decides_and_units_do_not():
    def roots(scale, shift, seed):
        method = br.WuMAP(0.5 / scale, (shift + 2 * scale, scale), (scale**-2, scale**-2))
        draws = br.fit(shift + scale * X, Y / scale, method=method).posterior(seed=seed)
        return (draws["posterior"]["root"].values.ravel() - shift) / scale

    plain = roots(1, 0, seed=1)
    np.testing.assert_array_equal(plain, roots(1, 0, seed=1))
    other = roots(1e-6, 1e3, seed=2)
    assert not np.allclose(plain, other)
    assert stats.ks_2samp(plain, other).pvalue > 1e-4


def test_more_data_compile_nothing(monkeypatch):
    br.fit(X[:8], Y[:8], method=WU).posterior(seed=0)
    monkeypatch.setattr(_priors, "compile_function", lambda *_: pytest.fail("compiled"))
    monkeypatch.setattr(pm.Model, "logp_dlogp_function", lambda *_, **__: pytest.fail("compiled"))
    method = br.WuMAP(noise_sd=0.4, root_prior=(3, 2), slope_prior=(2, 3))
    assert br.fit(X, Y, method=method).posterior(seed=0)["observed_data"].sizes["trial"] == 12


@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
@pytest.mark.parametrize(
    ("method", "settings"),
    [
        (br.WuMAP(), {"se": np.where(X < 2, 0.3, np.nan)}),
        (br.SlopeErrorModel(pinned=True, power=1.5), {"scale": "log"}),
        (br.AdditiveErrorModel(), {"response": "count", "target": 3}),
        (br.LinearModel(), {"response": "count", "target": 3}),
        (br.UniversalKriging(), {}),
        (br.ZeroMeanKriging(2 * RBF() + RationalQuadratic(alpha_bounds="fixed")), {}),
        (None, {}),
        (None, {"response": "count", "target": 3}),
    ],
    ids=repr,
)
def test_gradients(method, settings):
    y = np.rint(np.exp(Y / 3 + 1)) if "response" in settings else Y
    result = br.fit(np.round(X) + 1, y, method=method, **settings)
    family, _ = _draws._prepare(result._evidence, None)
    density, rng = Density(family, {}), np.random.default_rng(0)
    u = explore(density, rng)[0] + 0.1 * rng.standard_normal(density.size)
    value, gradient = density.with_gradient(u)
    assert value == pytest.approx(density(u[None])[0])
    expected = optimize.approx_fprime(u, lambda u: density(u[None])[0], 1e-6)
    np.testing.assert_allclose(gradient, expected, rtol=1e-2, atol=1e-2)


def test_the_pymc_model_has_the_papers_density():
    model = br.fit(X, Y, method=WU).pymc_model(priors={"slope": pm.StudentT.dist(4, mu=1, sigma=1)})
    assert [each.name for each in model.free_RVs] == ["root", "slope"]

    def expected(point):
        root, slope = point
        prior = stats.norm.logpdf(root, 2, 1) + stats.t.logpdf(slope, 4, 1)
        return prior + stats.norm.logpdf(Y, slope * (X - root), 0.5).sum()

    outputs = [model.logp(), model.dlogp()]
    with pytensor.config.change_flags(cxx=""):
        ours = pytensor.function(model.value_vars, outputs, mode="FAST_COMPILE")
    a, b = np.array([1.4, 2.2]), np.array([1.7, 1.5])
    assert ours(*a)[0] - ours(*b)[0] == pytest.approx(expected(a) - expected(b))
    np.testing.assert_allclose(ours(*a)[1], optimize.approx_fprime(a, expected), rtol=1e-4)


def test_the_loop_can_run_on_the_posterior():
    settings = {"noise_sd": 0.5, "root_prior": (2, 1), "slope_prior": (1, 1), "tau": (0, 1)}
    points = []
    for inference in ("mcmc", "map"):
        study = br.Study((0, 4), method=br.SlopeErrorModel(inference=inference, **settings), seed=0)
        study.add(X, Y)
        points.append(study.ask().x)
    assert points[0] != points[1]
    assert points[0] == pytest.approx(points[1], abs=0.1)


def test_the_default_is_drawn_exactly_and_as_nuts_would(monkeypatch):
    result = br.fit(X, Y)
    sampled = result.posterior(seed=0, priors={"noise_sd": pm.LogNormal.dist(0, 50)})
    monkeypatch.setattr(pm, "NUTS", lambda **_: pytest.fail("NUTS ran"))
    exact = result.posterior(seed=1)
    for name in ("noise_sd", "root"):
        pair = (each["posterior"][name].values.ravel() for each in (exact, sampled))
        assert stats.ks_2samp(*pair).pvalue > 1e-3


def test_nuts_reports_its_energy_and_its_documented_target():
    draws = br.fit(X, Y, method=WU).posterior(seed=0)
    energy = draws["sample_stats"]["energy"].values
    # For a normal posterior this ratio (BFMI) is about 1. Repeating each step would give 0.1.
    assert np.mean(np.diff(energy) ** 2) / energy.var() > 0.5
    az.plot_energy(draws)
    plt.close("all")
    target = draws["sample_stats"].attrs["target_accept"]
    assert f"{target} by default" in br.Result.posterior.__doc__
    assert float(draws["sample_stats"]["acceptance_rate"].mean()) == pytest.approx(target, abs=0.04)


def test_the_draws_can_be_saved_and_have_the_users_names(tmp_path):
    study = br.Study({"rate": (-2, 2), "load": (-2, 2)}, seed=0)
    study.add(PLANE, SPIN)
    draws = study.result().posterior(seed=0)
    assert list(draws["posterior"]["coordinate"].values) == ["rate", "load"]
    assert br.plots.trace(draws, var_names="root").axes[0].get_xlabel() == "root[rate]"
    plt.close("all")
    pytest.importorskip("h5netcdf")
    draws.to_netcdf(tmp_path / "draws.nc")
    assert az.from_netcdf(tmp_path / "draws.nc")["posterior"]["root"].equals(draws.posterior.root)


@pytest.mark.parametrize(
    ("method", "se"),
    [
        (br.LinearModel(), 0.05),
        (br.UniversalKriging(RBF(9.0, "fixed")), 0.05),
        (None, np.resize([0.0, 0.5, 0.5], 40)),
    ],
    ids=["line", "kriging", "default"],
)
def test_replicas_have_the_errors_that_the_fit_used(method, se):
    x = np.linspace(0, 4, 40)
    y = x - 2 + np.random.default_rng(1).normal(0, 0.5, 40)
    draws = br.fit(x, y, se=se, method=method).posterior(seed=0)
    sd = draws["posterior_predictive"]["y"].std(["chain", "draw"])
    assert 0.3 < sd.min() <= sd.max() < 0.9


def test_replicas_of_groups_scatter_as_the_groups_do():
    rng, x = np.random.default_rng(0), np.repeat([-0.5, 0, 0.5], 10)
    y = rng.binomial(100, stats.logistic.cdf(3 * x + rng.normal(0, 0.7, 30)))
    result = br.fit(x, y, trials=100, target=0.5, response="binary", method=br.LinearModel())
    middle = result.posterior(seed=0)["posterior_predictive"]["y"].values[..., 10:20]
    assert 10 < middle.std() < 22  # a binomial's is 5


def test_a_prior_that_conflicts_with_the_data_is_named():
    far = {"root": pm.Normal.dist(3.5, 0.05)}
    words = r"prior on root conflicts with the data, which put it between 1\.\d+ and 1\.\d+"
    for method in (br.LinearModel(), None):
        with pytest.warns(br.RootWarning, match=words) as caught:
            br.fit(X, Y, method=method).posterior(seed=0, priors=far, draws=100)
        assert not any("Try draws" in str(each.message) for each in caught)


def test_a_vague_or_a_sharp_prior_is_no_conflict():
    priors = {"noise_sd": pm.HalfNormal.dist(1e4), "root": pm.Normal.dist(1.5, 1e-4)}
    draws = br.fit(X, Y, method=br.LinearModel()).posterior(seed=0, priors=priors)
    assert float(draws["posterior"]["root"].std()) == pytest.approx(1e-4, rel=0.1)
    with pytest.warns(br.RootWarning, match="^Your prior on root leaves few of the drawn curves"):
        br.fit(X, Y).posterior(seed=0, priors={"root": priors["root"]})


def test_progress_is_shown_on_a_terminal_once_sampling_takes_long(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(_progress, "_DELAY", 0.0)
    br.fit(X, Y, method=WU).posterior(seed=0)
    assert "drawing curves" in capsys.readouterr().err


def test_krigings_posterior_has_a_limit():
    x = np.linspace(0, 4, 301)
    kernel, y = RBF(3.0, "fixed"), x - 2 + np.random.default_rng(0).normal(0, 0.1, 301)
    with pytest.raises(ValueError, match="at most 300 distinct points, not 301"):
        br.fit(x, y, method=br.UniversalKriging(kernel)).posterior()
    fixed = br.fit(x, y, method=br.UniversalKriging(kernel, noise_sd=0.1)).posterior(seed=0)
    assert float(fixed["posterior"]["root"].mean()) == pytest.approx(2, abs=0.04)


@pytest.mark.parametrize("name", ["posterior", "pymc_model"])
def test_single_precision_is_refused(name):
    with pytensor.config.change_flags(floatX="float32"):  # noqa: SIM117
        with pytest.raises(ValueError, match=r"floatX=float32.*change_flags"):
            getattr(br.fit(X, Y), name)()


@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
def test_threads_get_their_own_draws_and_leave_the_filters_alone():
    results = [br.fit(X, Y + shift, method=WU) for shift in range(4)]

    def roots(result):
        return result.posterior(draws=20, tune=20, chains=1, seed=0)["posterior"]["root"].values

    alone, before = list(map(roots, results)), list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(roots, results)), alone)
    assert warnings.filters == before


def test_the_library_never_swaps_the_warning_filters():
    """`catch_warnings` is not thread-safe: two blocks that overlap leave one's filters for good."""
    files = Path(br.__file__).parent.rglob("*.py")
    assert [path.name for path in files if "catch_warnings(" in path.read_text("utf-8")] == []


def test_a_short_run_warns_with_remedies():
    with pytest.warns(br.RootWarning, match=r"R-hat of .* Try tune=.*ESS.* Try draws="):
        br.fit(X, Y, method=WU).posterior(draws=6, chains=12, seed=0)


def test_divergences_warn_with_a_remedy():
    with pytest.warns(br.RootWarning, match=r"divergences.*Try target_accept=0\.9"):
        draws = br.fit(X, Y, method=WU).posterior(target_accept=0.05, seed=0)
    assert draws["sample_stats"]["diverging"].any()


def test_pointwise_groups_have_a_limit(monkeypatch):
    monkeypatch.setattr(_draws, "_MOST_POINTWISE", 1000)
    with pytest.warns(br.RootWarning, match="left out"):
        assert not hasattr(br.fit(X, Y, method=WU).posterior(), "posterior_predictive")


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"priors": {"theta": pm.Normal.dist()}}, ValueError, "Choose from: root, slope"),
        ({"priors": {"root": (3, 1)}}, TypeError, r"pymc\.Normal\.dist"),
        ({"priors": {"root": pm.Poisson.dist(3)}}, TypeError, "continuous"),
        ({"priors": [pm.Normal.dist()]}, TypeError, "must map names"),
        ({"draws": 0}, ValueError, "draws must be"),
        ({"target_accept": 95}, ValueError, "pass 0.95"),
        ({"seed": -1}, ValueError, "seed must be"),
    ],
)
def test_bad_arguments(arguments, error, words):
    with pytest.raises(error, match=words):
        br.fit(X, Y, method=WU).posterior(**arguments)


def test_there_must_be_a_fitted_model():
    result = br.find_root(
        lambda x, rng: x + rng.normal(0, 0.1), (-1, 2), method=br.RobbinsMonro(), seed=0
    )
    with pytest.raises(ValueError, match=r"RobbinsMonro has no probability model.*bayesroot\.fit"):
        result.posterior()
    with pytest.warns(br.RootWarning):
        empty = br.Study((0, 1)).result()
    with pytest.raises(ValueError, match="No model has been fitted"):
        empty.pymc_model()


def test_sampling_is_silent_and_changes_no_global_state():
    script = """
import logging, random, sys, warnings
import numpy as np, bayesroot as br
result = br.fit([0, 1, 2, 3], [-1, 0.1, 0.9, 2], method=br.WuMAP(0.2, (1, 1), (1, 1)))
assert "pymc" not in sys.modules
def state():
    return list(warnings.filters), np.geterr(), np.random.get_state()[1].tolist(), random.getstate()
before, handlers = state(), list(logging.root.handlers)
result.posterior(seed=0)
assert state() == before and logging.root.handlers == handlers
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")
