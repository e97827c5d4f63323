import numpy as np
import pytest
from scipy import optimize, special, stats

import bayesroot as br
from bayesroot.surrogates.custom import _fit

DOSE = np.repeat(np.append(0, 3.0 ** np.arange(-3, 4)), 3)
RELATIVE = br.SigmoidModel(relative=True)
ED50 = {"target": 0.5, "scale": "log", "method": RELATIVE}
ignore_verdicts = pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")


def hill(x, lower=10, upper=100, ed50=1.5, slope=1.5):
    return lower + (upper - lower) / (1 + (x / ed50) ** slope)


def plate(seed=0, sd=3, **curve):
    return np.random.default_rng(seed).normal(hill(DOSE, **curve), sd)


def test_clear_data_give_the_least_squares_curve_and_its_errors():
    y = plate(sd=1)
    best, covariance = optimize.curve_fit(hill, DOSE, y, [10, 100, 1, 1])
    half = stats.t.ppf(0.975, 20) * np.sqrt(np.diag(covariance))
    result = br.fit(DOSE, y, **ED50)
    table = result.surrogate.parameters_
    assert list(table.index) == ["lower", "upper", "midpoint", "slope"]
    expected = best[:, None] + np.outer(half, [0, -1, 1])
    assert (np.abs(table.to_numpy() - expected) < 0.15 * half[:, None]).all()
    assert result.interval() == pytest.approx(expected[2, 1:], abs=0.15 * half[2])
    assert result.surrogate.level_ == pytest.approx(best[:2].mean(), abs=0.1)
    assert result.surrogate.predict([0]) == pytest.approx(best[1], abs=0.05)
    assert result.check()


@pytest.mark.parametrize("rising", [True, False])
@pytest.mark.parametrize(
    ("shape", "law"),
    [("logistic", stats.logistic), ("normal", stats.norm), ("weibull", stats.gumbel_l)],
)
def test_each_shape_runs_from_the_plateau_at_small_x(shape, law, rising):
    x, truth = np.linspace(-6, 12, 25), law(3, 1.5)
    y = 2e6 + 5e6 * (truth.cdf(x) if rising else truth.sf(x))
    model = br.SigmoidModel(shape, lower=2e6, relative=True)
    assert br.fit(x, y, target=0.1, method=model).root == pytest.approx(truth.ppf(0.1), abs=1e-5)


def test_several_targets_come_from_one_fit(monkeypatch):
    result = br.fit(DOSE, plate(), **ED50)
    expected = br.fit(DOSE, plate(), **ED50 | {"target": 0.9})
    monkeypatch.setattr(_fit, "draw", None)
    table = result.summary(targets=[0.1, 0.5, 0.9])
    assert list(table["root"].iloc[1:]) == [result.root, expected.root]
    assert tuple(table[["low", "high"]].iloc[2]) == expected.interval()


@ignore_verdicts
def test_controls_inform_the_first_plateau():
    y = hill(DOSE, ed50=0.04) + np.resize([-3, 0, 3], 24)
    with_controls, without = (br.fit(DOSE[rows], y[rows], **ED50) for rows in (DOSE >= 0, DOSE > 0))
    assert with_controls.root == pytest.approx(0.04, rel=0.15)
    assert "left out" not in with_controls.message
    assert "upper plateau" in without.message
    assert "smaller x" in without.message


@ignore_verdicts
def test_a_plateau_that_is_not_reached_gives_no_answer_until_it_is_stated():
    for seed in range(3):
        y = plate(seed, sd=1, ed50=60)
        result = br.fit(DOSE, y, **ED50)
        assert result.status == "undetermined"
        assert "pass it as lower=" in result.message
        assert DOSE[3] <= result.root <= DOSE[-1]
    stated = br.fit(DOSE, y, **ED50 | {"method": br.SigmoidModel(lower=10, relative=True)})
    assert stated.root == pytest.approx(60, rel=0.3)


@ignore_verdicts
def test_one_dose_that_has_moved_is_not_taken_for_a_plateau():
    dose = np.repeat([0, 0, 1, 2], 3)
    y = hill(dose, ed50=3, slope=4) + np.resize([-2, 0, 2], 12)
    assert br.fit(dose, y, **ED50).status == "undetermined"
    # Two that nearly agree are a hint of one, and the interval stays open on that side.
    dose = np.repeat([0, 1, 2, 4], 3)
    result = br.fit(dose, np.repeat([100, 85, 62, 50], 3) + np.resize([-8, 0, 8], 12), **ED50)
    assert result.status == "estimated"
    assert result.interval()[1] == np.inf
    assert "lower plateau" in result.message


@ignore_verdicts
def test_flat_data_and_targets_past_a_plateau_locate_nothing():
    absolute = {"scale": "log", "method": br.SigmoidModel(), "bounds": (DOSE[3], DOSE[-1])}
    assert "changes with x" in br.fit(DOSE, plate(lower=100), **ED50).message
    assert br.fit(DOSE, np.full(24, 5.0), **ED50).status == "undetermined"
    assert br.fit(DOSE, plate(lower=100), target=50, **absolute).status == "no_root"
    past = br.fit(DOSE, plate(), target=-20, **absolute)
    assert past.status == "no_root"
    assert "levels off" in past.message
    y = hill(DOSE, slope=4) + np.resize([-3, 0, 3], 24)
    assert br.fit(DOSE, y, target=10, **absolute).status == "undetermined"
    assert "against increasing" in br.fit(DOSE, plate(), increasing=True, **ED50).message
    assert "at least 5 values" in br.fit(DOSE[::6], plate()[::6], **ED50).message


KINDS = {
    "continuous": (lambda rng, mean: rng.normal(mean, 6), {}),
    "se": (lambda rng, mean: rng.normal(mean, hill(DOSE) / 10), {"se": hill(DOSE) / 10}),
    "positive": (lambda rng, mean: rng.gamma(16, mean / 16), {"response": "positive"}),
    "count": (lambda rng, mean: rng.poisson(rng.gamma(10, mean / 10)), {"response": "count"}),
    "groups": (
        lambda rng, mean: rng.binomial(60, rng.beta(mean / 11, 10 - mean / 11)),
        {"response": "binary", "trials": 60},
    ),
}


@pytest.mark.parametrize("kind", KINDS)
@ignore_verdicts
def test_the_errors_are_as_large_as_the_intervals_say(kind):
    """Twenty squared scores sum to between 5 and 48 but 1 time in 1,500."""
    (draw, options), rng = KINDS[kind], np.random.default_rng(0)
    results = [br.fit(DOSE, draw(rng, hill(DOSE)), **ED50, **options) for _ in range(20)]
    scores = special.ndtri([each.cdf(1.5) for each in results])
    assert 5 < scores @ scores < 48


def test_a_declared_guessing_rate_is_the_lower_plateau():
    x = np.linspace(0, 10, 9)
    correct = np.rint(500 * (0.5 + 0.45 * special.expit(x - 5)))
    options = {"trials": 500, "target": 0.25, "method": RELATIVE}
    result = br.fit(x, correct, response=br.Binary("probit", guess=0.5), **options)
    assert "lower" not in result.surrogate.parameters_.index
    assert result.root == pytest.approx(5 - np.log(3), abs=0.1)
    assert "pass shape='normal'" in result.message


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (br.SigmoidModel("probit"), {}, "shape must be 'logistic' or 'normal' or 'weibull'"),
        (br.SigmoidModel(lower=100, upper=10), {}, "lower is the smaller one"),
        (br.SigmoidModel(lower=-1), {"response": "positive"}, "from 0 to inf"),
        (RELATIVE, {"target": 50}, "For 50%, pass 0.5"),
        (RELATIVE, {"target": 0}, "share of the way"),
    ],
)
def test_bad_settings_are_refused(model, options, words):
    with pytest.raises(ValueError, match=words):
        br.fit(DOSE, plate(), **ED50 | {"method": model} | options)
