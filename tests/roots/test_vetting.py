"""What the lines, Kriging and the averages all do, whatever their model says."""

import numpy as np
import pytest
from scipy import special

import bayesroot as br
from bayesroot.roots import _verdicts as verdicts

pytestmark = pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
LINES = br.LinearModel(), br.WuMLE(), br.WuMAP(), br.AdditiveErrorModel()
SMOOTHERS = br.UniversalKriging(), br.LocalAverageModel(0.3)
every_family = pytest.mark.parametrize("method", LINES[:1] + LINES[3:] + SMOOTHERS, ids=repr)
X = np.linspace(0, 6, 30)
NOISE = np.random.default_rng(0).standard_normal(30)


def self_seeded(x):
    return x - 2.2 + np.random.default_rng(list(np.float64(x).tobytes())).normal(0, 0.3)


@every_family
def test_identical_repeats_count_once(method):
    y = X - 2 + 0.2 * NOISE
    once, often = br.fit(X, y, method=method), br.fit(np.tile(X, 5), np.tile(y, 5), method=method)
    assert often.interval() == pytest.approx(once.interval())
    assert verdicts.COPIES in often.message
    assert verdicts.COPIES not in once.message


@pytest.mark.parametrize("method", [br.LinearModel(), br.WuMLE(), br.LocalAverageModel()], ids=repr)
@pytest.mark.parametrize("step", [None, 0.1])
def test_a_search_stops_repeating_points_that_give_copies(method, step):
    result = br.find_root(
        self_seeded, (0, 6), step=step, method=method, budget=40, batch_size=2, seed=0
    )
    assert result.history["x"].nunique() >= 36


@pytest.mark.parametrize("method", LINES, ids=repr)
def test_without_bounds_a_line_is_followed_beyond_the_data(method):
    result = br.fit(X, X - 8 + 0.1 * NOISE, method=method)
    assert verdicts.EXTRAPOLATED in result.message
    assert 6 < result.interval(0.99)[0] < 8 < result.interval(0.99)[1] < np.inf


def test_an_extrapolated_interval_is_fiellers():
    y = X - 8 + NOISE
    line, covariance = np.polyfit(X, y, 1, cov=True)
    form = np.outer(line, line) - special.stdtrit(28, 0.975) ** 2 * covariance
    expected = np.sort(np.roots([form[0, 0], 2 * form[0, 1], form[1, 1]]))
    assert br.fit(X, y, method=br.LinearModel()).interval() == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("method", LINES, ids=repr)
def test_a_safe_level_is_not_just_the_largest_dose(method):
    dose = np.geomspace(1, 16, 5)
    hits = np.rint(40 * special.expit(1.2 * np.log(dose / 6)))
    options = {"target": 0.95, "response": "binary", "scale": "log", "method": method}
    result = br.fit(dose, hits, trials=40, **options)
    assert result.quantile(0.95) > 6 * np.exp(special.logit(0.95) / 1.2)


@pytest.mark.parametrize("method", SMOOTHERS, ids=repr)
@pytest.mark.parametrize("root", [5.95, 9])
def test_a_smoother_leaves_the_far_side_open(method, root):
    result = br.fit(X, X - root + 0.3 * NOISE, method=method)
    assert result.status != "no_root"
    assert result.quantile(0.95) == result.interval()[1] == np.inf


def test_a_systems_interval_passes_the_edge_of_the_data():
    rng = np.random.default_rng(0)
    x = rng.random((40, 2))
    x[0] = 1, 0.5
    y = x - [0.96, 0.5] + rng.normal(0, 0.1, (40, 2))
    result = br.fit(x, y, method=br.UniversalKriging())
    assert result.status == "estimated"
    assert result.interval(0.9999)[1][0] > 1


@pytest.mark.parametrize("method", [br.LinearModel(), br.WuMLE(), br.UniversalKriging()], ids=repr)
def test_a_posterior_that_would_stop_at_the_data_is_refused(method):
    with pytest.raises(ValueError, match=r"cut off there.*bounds="):
        br.fit(X, X - 6 + 0.3 * NOISE, method=method).posterior()


@every_family
@pytest.mark.parametrize(
    ("mean", "sd", "words"),
    [
        (np.maximum(2.5 - X, 0), 0.05, "cannot be told from the target"),
        (-np.exp(-2 * X), 0.02, "fade to it"),
        (np.maximum(X - 3, 0), 0, "flat at the target from x = 0 to 2.897"),
        (1 / (2.4 - X), 0.05, "a pole"),
    ],
    ids=["flat", "fading", "exactly-flat", "pole"],
)
def test_what_only_looks_like_a_root_is_named(method, mean, sd, words):
    result = br.fit(X, mean + sd * NOISE, bounds=(0, 6), method=method)
    assert result.status == "undetermined"
    assert words in result.message


def test_a_line_is_not_believed_where_the_data_have_the_wrong_sign():
    x = np.linspace(0, 6, 300)
    y = np.where(x < 0.3, -5, 0.05) + np.random.default_rng(0).normal(0, 0.1, 300)
    result = br.fit(x, y, bounds=(0, 6), method=br.WuMLE())
    assert "not where this model does" in result.message


def test_an_unseen_side_needs_a_bound_nearby_or_a_prior():
    x = np.linspace(3, 6, 30)
    y = x - 3 + 0.05 * NOISE
    assert br.fit(x, y, bounds=(0, 6), method=br.WuMAP()).status == "undetermined"
    assert br.fit(x, y, bounds=(0, 6), method=br.WuMAP(slope_prior=(1, 1))).status == "estimated"
    at_bound = br.fit(x, y, bounds=(2.5, 6), method=br.WuMAP())
    assert at_bound.interval()[0] == 2.5
    assert "below the lower bound" in at_bound.message


def test_a_tolerance_makes_the_search_look_at_the_side_in_doubt():
    def f(x, rng):
        return x - 1.2 + rng.normal(0, 0.2)

    result = br.find_root(f, (0, 10), method=br.WuMLE(), xtol=0.1, budget=80, seed=0)
    assert result.status == "converged"
    assert "bound" not in result.message


@pytest.mark.parametrize("method", [br.LinearModel(), *SMOOTHERS], ids=repr)
def test_a_root_is_not_denied_against_a_value_on_the_other_side(method):
    x, rng = np.linspace(0, 6, 200), np.random.default_rng(0)
    y = 5 + x / 6 + rng.normal(0, 0.5, 200)
    assert br.fit(x, y, bounds=(0, 6), method=method).status == "no_root"
    repeated = br.fit(np.append(x, x[100]), np.append(y, -0.01), bounds=(0, 6), method=method)
    assert repeated.status == "undetermined"
    assert "1 of its values lay on the other side" in repeated.message


@pytest.mark.parametrize("method", [br.LinearModel(), br.UniversalKriging()], ids=repr)
def test_no_tolerance_is_met_before_the_noise_has_shown_itself(method):
    def f(x, rng):
        return x - 1 + rng.normal(0, 1e-3)

    assert 24 <= br.find_root(f, (0, 3), method=method, xtol=0.1, seed=0).n_evals < 30


def test_values_piled_on_a_floor_do_not_show_the_noise():
    result = br.fit(X, np.maximum(X - 4.5 + 0.1 * NOISE, 0), target=0.5, method=br.LinearModel())
    informative = verdicts.informative_values(result._task, result._data)
    assert informative == np.count_nonzero(result.history["y"]) < 10
    assert verdicts.stopping_margin(informative) == np.inf


def test_a_run_ends_when_every_further_trial_would_be_a_copy():
    result = br.find_root(self_seeded, (0, 8), step=1, method=br.LinearModel(), xtol=1, budget=200)
    assert result.status == "converged"
    assert result.n_evals < 20


def test_avoiding_copies_does_not_pass_a_models_limit(monkeypatch):
    monkeypatch.setattr("bayesroot.surrogates.lines.error_models._search.MOST_POINTS", 6)
    study = br.Study((0, 6), method=br.AdditiveErrorModel(), seed=0)
    x = np.tile(np.arange(6.0), 2)
    study.add(x, [self_seeded(each) for each in x])
    assert study.ask().x in x


def test_a_gentle_slope_in_much_noise_is_not_called_flat():
    rng = np.random.default_rng(1)
    for _ in range(20):
        result = br.fit(X, rng.normal(X - 5.5), bounds=(0, 6), method=br.LinearModel())
        assert "flat" not in result.message


def test_a_search_that_ends_on_a_flat_stretch_says_so():
    def f(x, rng):
        return min(2 - x, 0) + rng.normal(0, 0.02)

    for seed in range(3):
        result = br.find_root(f, (0, 4), method=br.LinearModel(), budget=30, seed=seed)
        assert "flat at the target" in result.message
