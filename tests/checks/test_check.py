"""`Result.check` on sound data, and on data with one planted fault."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import bayesroot as br

X = np.random.default_rng(0).permutation(np.linspace(0, 4, 80))
NOISE = np.random.default_rng(1).normal(0, 0.1, 80)
Y = X**2 - 2 + NOISE
NEAREST = np.abs(X - 1.5).argmin()
SPIKE = np.arange(80) == NEAREST
DOSE = np.linspace(0, 4, 9)


def hits(chance):
    return np.random.default_rng(0).binomial(100, chance)


def grouped(y):
    return br.fit(DOSE, y, trials=100, target=0.5, response="binary")


def ripples():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 4, 300)
    return br.fit(x, x - 2 + 0.3 * np.sin(40 * x) + rng.normal(0, 0.05, 300))


def circle_and_line():
    rng = np.random.default_rng(0)
    x = rng.uniform(-3, 3, (80, 2))
    y = np.column_stack([(x**2).sum(axis=1) - 4, x[:, 0] - x[:, 1]])
    return br.fit(x, y + rng.normal(0, 0.1, y.shape))


FAULTS = {
    "a typo": ("outliers", lambda: br.fit(X, Y + 3 * SPIKE)),
    "a trend": ("drift", lambda: br.fit(X, Y + np.linspace(0, 0.3, 80))),
    "a step": ("drift", lambda: br.fit(X, Y + 0.2 * (np.arange(80) > 50))),
    "a bend": ("lack_of_fit", lambda: br.fit(X, Y, method=br.LinearModel())),
    "ripples": ("lack_of_fit", ripples),
    "a wrong se": ("lack_of_fit", lambda: br.fit(X, Y, se=0.03)),
    "a parabola": ("another_root", lambda: br.fit(X, (X - 1) * (X - 3) + NOISE)),
    "a binary parabola": (
        "another_root",
        lambda: grouped(hits(special.expit((DOSE - 1) * (DOSE - 3)))),
    ),
    "a circle and a line": ("another_root", circle_and_line),
    "a tight bound": ("bound", lambda: br.fit(X, Y, bounds=(1.37, 4))),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_nothing_else(fault):
    kind, make = FAULTS[fault]
    report = make().check()
    assert not report
    assert list(report.findings) == [kind]
    assert report.findings[kind] in words(report)


def test_sound_data_pass_in_words():
    report = br.fit(X, Y).check()
    assert report
    assert (report.findings, report.skipped) == ({}, {})
    assert str(report).startswith("Nothing was found")
    assert "drift over time" in report._repr_html_()
    assert pickle.loads(pickle.dumps(report)) == report
    assert grouped(hits(special.expit(2 * DOSE - 4))).check()


@pytest.mark.parametrize("noise", ["normal", "heavy", "skewed", "growing", "binary"])
def test_false_alarms_are_rare(noise):
    rng, runs, alarms = np.random.default_rng(0), 60, 0
    for _ in range(runs):
        y, settings = {
            "normal": (np.log1p(X) + rng.normal(0, 0.1, 80), {}),
            "heavy": (np.log1p(X) + 0.1 * rng.standard_t(3, 80), {}),
            "skewed": (np.log1p(X) + rng.exponential(0.1, 80), {}),
            "growing": (np.exp(X - 2) * rng.normal(1, 0.1, 80), {}),
            "binary": (rng.random(80) < special.expit(3 * X - 6), {"response": "binary"}),
        }[noise]
        alarms += not br.fit(X, y, target=0.6, **settings).check()
    assert alarms <= stats.binom.isf(0.01, runs, 0.05)


def test_rare_large_values_are_neither_misfit_nor_another_root():
    """Far to the right of the root, such a value lies across the target."""
    rng, runs, alarms = np.random.default_rng(0), 15, 0
    for _ in range(runs):
        x = np.append(rng.uniform(1, 30, 60), rng.normal(5.4, 0.4, 540))
        y = 10 / x + rng.normal(0, 0.05, 600) + 3 * (rng.random(600) < 0.05)
        findings = br.fit(x, y, target=2).check().findings
        alarms += "lack_of_fit" in findings or "another_root" in findings
    assert alarms <= stats.binom.isf(0.01, runs, 0.02)


@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
@pytest.mark.parametrize("size", [3, 1e6])
def test_an_outlier_is_given_by_number_and_goes_when_discarded(size):
    study = br.Study((0, 4))
    study.add(X, Y + size * SPIKE)
    study.discard(0)
    assert f"trial {NEAREST}," in study.result().check().findings["outliers"]
    study.discard(NEAREST)
    assert study.result().check()


@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")  # drift may hide the slope
def test_drift_is_seen_although_the_search_follows_it():
    study = br.Study((-2, 4), seed=0)
    for number in range(150):
        trial = study.ask()
        study.tell(trial, trial.x - 1 + trial.rng.normal(0, 0.1) - 0.3 * (number > 75))
    assert "lower in later" in study.result().check().findings["drift"]


def test_a_procedure_is_judged_by_a_fit_to_its_trials():
    line = br.problems.get("line")
    assert br.find_root(
        line.simulate, **line.settings, method=br.RobbinsMonro(1, 0, 1), seed=0
    ).check()


def test_what_cannot_be_looked_for_is_said():
    exact = br.find_root(lambda x: x * x - 2, (0, 4), budget=30).check()
    assert exact
    assert "no noise" in exact.skipped["outliers"]
    assert "too few" in br.fit(X[:5], Y[:5], bounds=(0, 4)).check().skipped["drift"]
    line, method = br.problems.get("line"), br.RetrospectiveApproximation()
    shared = br.find_root(line.simulate_many, **line.settings, method=method, budget=5000, seed=0)
    assert "share random numbers" in shared.check().skipped["drift"]
    assert "between x = 4 and 10" in br.fit(X, Y, bounds=(0, 10)).check().note


def words(report):
    return " ".join(str(report).split())


def test_the_report_claims_only_what_was_looked_for():
    order = X.argsort()
    report = br.fit(X[order], Y[order]).check()
    assert list(report.skipped) == ["drift"]
    looked, not_looked = words(report).split("could not look for")
    assert ("drift" in looked, "bound" in looked, "beyond the range" in looked) == (
        False,
        False,
        True,
    )
    assert not_looked.startswith(" drift over time, because the trials are in order of x")
    assert "a bound close by" in words(br.fit(X, Y, bounds=(0, 4)).check())


def test_without_bounds_the_edge_of_the_data_is_no_bound():
    kept = X > 1.3
    assert br.fit(X[kept], X[kept] - 1.37 + NOISE[kept] / 10).check()
    assert "extrapolated" in br.fit(X[X > 1.5], Y[X > 1.5]).check().findings["bound"]


def test_drift_is_seen_where_all_trials_near_the_root_share_one_x():
    x = np.append([0, 2, 0, 2], np.ones(76))
    assert "drift" in br.fit(x, x - 1 + NOISE + np.linspace(-0.2, 0.2, 80)).check().findings


@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
def test_no_answer_is_never_trusted():
    for result in (
        br.fit(X, Y, target=99, bounds=(0, 4)),
        br.fit(X, NOISE),
        br.Study((0, 1)).result(),
    ):
        assert result.check().findings == {"status": result.message}


@given(st.integers(-9, 9), st.integers(-9, 9), st.sampled_from([-1, 1]))
def test_units_do_not_matter(x_power, y_power, sign):
    x, unit = 10.0**x_power * (X + 7), sign * 10.0**y_power
    assert br.fit(x, unit * (Y + 5), target=5 * unit).check()
    assert list(br.fit(x, unit * (Y + 3 * SPIKE)).check().findings) == ["outliers"]
