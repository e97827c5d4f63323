"""The symbolic PyMC models: their density is the sampler's, and PyMC's own tools take them."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import linalg, special, stats

import bayesroot as br
from bayesroot.posterior import _draws
from bayesroot.posterior._compat import python_mode
from bayesroot.posterior._sampler import Density, explore

pytestmark = pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
RNG = np.random.default_rng(0)
X = np.repeat(np.linspace(1, 4, 6), 2)
Y = 2 * (X - 2.5) + RNG.normal(0, 0.5, 12)
KILLED = RNG.binomial(30, special.expit(2 * (2.5 - X)))
SCATTERED = RNG.binomial(30, special.expit(X - 2.5 + np.resize([1.2, -1.2], 12)))
COUNTS = RNG.poisson(np.exp(X))
BINARY = {"response": "binary", "target": 0.5, "trials": 30}
SLOW = {"mode": python_mode()}  # to run, and quick to compile


def log_density_of(model):
    """A function of the variables by name, without the Jacobians of their transforms."""
    plain = pm.model.transform.conditioning.remove_value_transforms(model)
    function = pytensor.function(plain.value_vars, plain.logp(), **SLOW)

    def at(values):
        return float(function(*(values[each.name] for each in plain.value_vars)))

    return at


def assert_same_density(result, priors=None, convert=None):
    """At points of the posterior, the two log densities differ by a constant.

    `convert` changes the values from the sampler's to the model's, and returns the log Jacobian.
    """
    model = result.pymc_model(priors=priors)
    assert model.observed_RVs[0].name == "y"
    family, own = _draws._prepare(result._evidence, priors)
    density, symbolic = Density(family, own), log_density_of(model)
    rng = np.random.default_rng(0)
    u = np.unique(explore(density, rng), axis=0)[::60]
    u[:, density.plain :] = rng.standard_normal(u[:, density.plain :].shape)
    _, _, points, stretch = density.priors(u)
    gaps = []
    for point, fast in zip(points, density(u) - np.log(abs(stretch)).sum(axis=1), strict=True):
        values = {name: each[0] for name, each in family.split(point[None]).items()}
        fast += convert(family, point, values) if convert else 0
        signed = [each for each in family.parameters if each.signs != (1,) and each.name not in own]
        options = [values | {p.name: s * values[p.name]} for p in signed for s in p.signs]
        gaps.append(special.logsumexp([symbolic(each) for each in options or [values]]) - fast)
    assert np.ptp(density(u)) > 0.3
    assert np.ptp(gaps) < 1e-4
    return model


@pytest.mark.parametrize(
    ("method", "y", "settings"),
    [
        (br.WuMAP(), Y + 7, {"target": 7, "se": np.where(X < 2, 0.5, np.nan)}),
        (br.WuMLE(), KILLED, {**BINARY, "response": br.Binary("probit", 0.01, 0.02)}),
        (br.LinearModel(), Y, {"increasing": True, "scale": "log", "se": 0.02}),
        (br.LinearModel(), SCATTERED, BINARY),
        (
            br.LinearModel(),
            KILLED,
            {**BINARY, "response": br.Binary("cloglog"), "increasing": False},
        ),
        (br.LinearModel(), COUNTS * np.resize([1, 4], 12), {"response": "count", "target": 20}),
        (br.AdditiveErrorModel(), Y, {}),
        (br.SlopeErrorModel(pinned=True, power=1.5), Y, {"scale": "log"}),
    ],
    ids=lambda each: type(each).__name__ if hasattr(each, "fit") else "",
)
def test_the_density_is_the_samplers(method, y, settings):
    assert_same_density(br.fit(X, y, method=method, **settings))


def test_with_replicates_and_priors_of_the_users():
    def simulate(x, rng, size):
        return x - 2 + rng.normal(0, 1, size)

    result = br.find_root(simulate, (0, 5), method=br.LinearModel(), budget=400, seed=0)
    priors = {"root": pm.Uniform.dist(1, 3), "noise_sd": pm.HalfNormal.dist(2)}
    model = assert_same_density(result, priors)
    assert [each.name for each in model.observed_RVs] == ["y", "scatter"]


def test_many_rows_of_a_process_are_pooled():
    x = np.repeat(X, 30)
    y, se = x - 2 + RNG.normal(0, 0.5, 360), np.where(x < 2, 0.5, np.nan)
    model = assert_same_density(br.fit(x, y, se=se, method=br.SlopeErrorModel()))
    assert len(model.coords["trial"]) == 6


def test_a_latent_process_has_the_samplers_density():
    def to_prior_innovations(family, point, values):
        def eta(innovations):
            state = np.append(family._points(point[None])[0], innovations)[None]
            return family._decompose(state, family._covariances(state))[1][0]

        x, innovations = np.unique(X), point[len(values) :]
        gap, between = x - values["root"], np.subtract.outer(x, x)
        signal = values["tau"] ** 2 * np.outer(gap, gap) * np.exp(-values["decay"] * between**2)
        factor = linalg.cholesky(signal + np.diag(1e-6 / family.scale**2), lower=True)
        values["innovations"] = linalg.solve(factor, eta(innovations) - values["slope"] * gap)
        jacobian = [linalg.solve(factor, eta(unit) - eta(np.zeros(6))) for unit in np.eye(6)]
        return -np.linalg.slogdet(jacobian)[1]

    result = br.fit(X, KILLED, method=br.SlopeErrorModel(tau=(0, 2)), **BINARY)
    assert_same_density(result, convert=to_prior_innovations)


@pytest.mark.parametrize(
    ("y", "settings", "overdispersed"),
    [
        (KILLED, BINARY, False),
        (30 - SCATTERED, BINARY, True),
        (COUNTS[::-1] * np.resize([1, 4], 12), {"response": "count", "target": 20}, True),
        (-Y, {}, False),
    ],
    ids=["binomial", "beta-binomial", "negative-binomial", "normal"],
)
def test_pymcs_own_tools_take_the_model(y, settings, overdispersed):
    result = br.fit(X, y, method=br.LinearModel(), **settings)
    draws = result.posterior(seed=0, chains=1, draws=600)
    options = {"extend_inferencedata": False, "progressbar": False, "compile_kwargs": {**SLOW}}
    with result.pymc_model() as model, pytensor.config.change_flags(**SLOW):
        likelihood = pm.compute_log_likelihood(draws, **options)
        new = pm.sample_posterior_predictive(draws, random_seed=0, **options)
        start = model.initial_point()
    assert np.allclose(likelihood["y"], draws["log_likelihood"]["y"]) != overdispersed
    ours, theirs = (each["posterior_predictive"]["y"].values[0, :, 5] for each in (draws, new))
    assert stats.ks_2samp(ours, theirs).pvalue > 1e-3
    assert start.get("slope_asinh__", start.get("slope")) < 0


@pytest.mark.parametrize("increasing", [None, False])
def test_the_transforms_have_the_right_jacobians(increasing):
    settings = {"method": br.LinearModel(), "scale": "log", "increasing": increasing}
    for result in (br.fit(X, KILLED, **settings, **BINARY), br.fit(X, -Y, **settings)):
        model, u = result.pymc_model(), pt.dscalar()
        for transform in filter(None, model.rvs_to_transforms.values()):
            value = transform.backward(u)
            outputs = [transform.forward(value), transform.log_jac_det(u), pytensor.grad(value, u)]
            back, log_jacobian, slope = pytensor.function([u], outputs, **SLOW)(0.3)
            assert (back, log_jacobian) == pytest.approx((0.3, np.log(abs(slope))))


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_a_steep_line_has_a_finite_gradient(link):
    result = br.fit(X, X > 2.5, target=0.5, response=br.Binary(link), method=br.WuMAP())
    model = result.pymc_model()
    gradient = pytensor.function(model.value_vars, model.dlogp(), **SLOW)
    assert np.isfinite(gradient(2.5, 60.0)).all()
    assert gradient(2.0, 60.0)[0] > 10


def test_a_variable_with_a_prior_on_its_logarithm_has_that_logarithm_beside_it():
    x = np.linspace(0, 1, 12)
    y = np.random.default_rng(0).normal(x - 0.5, 0.1)
    model = br.fit(x, y, method=br.AdditiveErrorModel()).pymc_model()
    value, logarithm = pm.draw([model["noise_sd"], model["log_noise_sd"]], random_seed=0)
    assert logarithm == pytest.approx(np.log(value))
