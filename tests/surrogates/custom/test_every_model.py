"""What the three models share: the loop, storage, checks, plots and the posterior."""

import pickle
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import special, stats
from sklearn.linear_model import LinearRegression

import bayesroot as br


def line(x, a, b):
    return a + b * x


def gentle(x):
    return 0.1 + 0.8 * special.expit(x - 4)


CURVE = br.CurveModel(line, {"a": stats.norm(0, 10), "b": stats.norm(0, 3)})
SIGMOID, REGRESSOR = br.SigmoidModel(), br.RegressorModel(LinearRegression())
X = np.repeat(np.linspace(1, 7, 8), 3)
NOISE = np.random.default_rng(0).normal(size=24)
every_model = pytest.mark.parametrize(
    "model", [CURVE, SIGMOID, REGRESSOR], ids=lambda m: type(m).__name__
)


def simulate(x, rng):
    return rng.normal(gentle(x), 0.05)


@every_model
def test_a_stored_run_goes_on_as_an_unbroken_one(model, tmp_path):
    options = {"target": 0.5, "method": model, "seed": 0, "batch_size": 2}
    whole = br.find_root(simulate, (2, 6), budget=18, **options)
    assert whole.root == pytest.approx(4, abs=0.4)
    path = tmp_path / "study.db"
    br.find_root(simulate, (2, 6), budget=12, storage=path, **options)
    resumed = br.find_root(simulate, (2, 6), budget=18, storage=path, **options)
    assert resumed.history.equals(whole.history)
    assert pickle.loads(pickle.dumps(resumed)).interval() == whole.interval()
    if model is SIGMOID:
        assert br.Study.load(path).result().root == whole.root
    else:
        with pytest.raises(ValueError, match=r"Study.load\(path, method=...\)"):
            br.Study.load(path)
        assert br.Study.load(path, method=model).result().root == whole.root


def test_points_go_where_they_shrink_the_roots_variance_most():
    """With a known intercept, a trial's information about the slope grows as x²."""
    model = br.CurveModel(lambda x, slope: slope * x, {"slope": stats.lognorm(1)})
    x = br.find_root(
        lambda x, rng: rng.normal(x), (0, 10), target=2, method=model, budget=20, seed=0
    ).history["x"]
    later = x.iloc[5:].to_numpy().reshape(3, 5)
    assert (later[:, :4] == 10).all()
    assert (later[:, 4] < 10).all()  # one in five can show that the model is wrong


def test_a_sigmoid_on_single_outcomes_meets_a_tolerance_near_its_root():
    model = br.SigmoidModel("normal", 0, 1)
    options = {"target": 0.5, "response": "binary", "xtol": 1.5, "seed": 0}
    result = br.find_root(lambda x, rng: x > rng.normal(37), (0, 100), method=model, **options)
    assert result.status == "converged"
    assert result.root == pytest.approx(37, abs=3)


@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
@pytest.mark.parametrize(
    ("model", "right", "planted"),
    [
        (SIGMOID, gentle(X), 0.25 * np.exp(-4 * (X - 1.9) ** 2)),
        (CURVE, X / 8, (X - 4) ** 2 / 40),
        (REGRESSOR, X / 8, (X - 4) ** 2 / 40),
    ],
)
def test_check_finds_a_planted_misfit_and_the_interval_widens(model, right, planted):
    sound, wrong = (
        br.fit(X, y + 0.02 * NOISE, target=0.5, method=model) for y in (right, right + planted)
    )
    assert sound.check()
    assert "lack_of_fit" not in sound.check().skipped
    assert "miss the fitted curve" in wrong.check().findings["lack_of_fit"]
    assert "does not fit" in wrong.message
    assert wrong.interval()[0] < 4 < wrong.interval()[1]


@every_model
def test_the_posterior_and_the_figure_agree_with_the_interval(model):
    result = br.fit(X, gentle(X) + 0.08 * NOISE, target=0.5, method=model)
    draws = result.posterior(seed=0)
    ends = np.quantile(draws["posterior"]["root"], [0.025, 0.975])
    assert ends == pytest.approx(result.interval(), abs=0.08 * np.ptp(ends))
    spread = draws["posterior_predictive"]["y"].std(("chain", "draw")).mean()
    assert 0.05 < spread < 0.13
    lines = {each.get_label(): each for each in br.plots.curve(result).lines}
    assert lines["root"].get_xdata()[0] == result.root
    plt.close("all")


DOSE = np.append([0, 0], X)
MEAN = gentle(DOSE)
GROUPS = np.rint(40 * np.clip(MEAN + 0.15 * np.resize(NOISE, 26), 0, 1))


@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
@pytest.mark.parametrize(
    ("shape", "y", "options"),
    [
        ("logistic", MEAN + 0.05 * np.resize(NOISE, 26), {"scale": "log"}),
        ("weibull", GROUPS, {"response": "binary", "trials": 40}),
        ("normal", MEAN * np.exp(0.2 * np.resize(NOISE, 26)), {"response": "positive"}),
    ],
)
def test_the_pymc_model_of_a_sigmoid_has_the_samplers_density_and_root(shape, y, options):
    tools = runpy.run_path(str(Path(__file__).parents[2] / "posterior" / "test_pymc_model.py"))
    result = br.fit(DOSE, y, target=0.3, method=br.SigmoidModel(shape), **options)
    model = tools["assert_same_density"](result)
    best = result.surrogate.parameters_["estimate"]
    root = model["root"].eval({model[name]: best[name] for name in best.index}, **tools["SLOW"])
    fit = result.surrogate.fit_
    assert fit.means(np.array([root]), best.to_numpy()[None])[0, 0] == pytest.approx(0.3)


def test_the_pymc_density_with_the_noise_integrated_out_is_the_fits():
    result = br.fit(DOSE, MEAN + 0.05 * np.resize(NOISE, 26), target=0.3, method=SIGMOID)
    fit, evidence = result.surrogate.fit_, result._evidence
    family = result.surrogate._posterior_spec(evidence.task, evidence.data, {})
    sds = np.geomspace(0.005, 1, 400)[:, None]
    integrals = [
        special.logsumexp(family.log_likelihood(np.hstack([np.tile(each, (400, 1)), sds])))
        for each in fit.few[::200]
    ]
    assert np.ptp(integrals) > 0.3
    assert np.ptp(integrals - fit.rows.log_likelihood(fit.at_rows[::200])) < 1e-6
