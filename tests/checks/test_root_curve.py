"""Faults are planted in f = x − c² + noise, on trials spread at random near the curve."""

import numpy as np
import pytest
from scipy import special

import bayesroot as br

N = 300
NUMBER = np.arange(N)


def trials(seed):
    rng = np.random.default_rng(seed)
    c = rng.uniform(0, 2, N)
    return c**2 + rng.uniform(-1, 1, N), c, rng


@pytest.mark.parametrize(
    ("fault", "kind", "words"),
    [
        (lambda x, c: 2.0 * (NUMBER == 77), "outliers", "in trial 77,"),
        (lambda x, c: 0.3 * NUMBER / N, "drift", "higher in later"),
        (lambda x, c: 1.5 * (np.abs(c - 1.2) < 0.025), "lack_of_fit", "for along from 1."),
        (lambda x, c: 0.2 * np.sin(70 * c), "lack_of_fit", "along"),
        (lambda x, c: 0.2 * np.sin(25 * x), "lack_of_fit", "neighbours in x"),
        (lambda x, c: -2.0 * (x - c**2 > 0.85), "another_root", "furthest above"),
    ],
)
def test_a_planted_fault_is_named(fault, kind, words):
    x, c, rng = trials(0)
    report = br.fit_root_curve(x, x - c**2 + fault(x, c) + rng.normal(0, 0.1, N), along=c).check()
    assert words in report.findings[kind]


def test_errors_that_are_stated_too_small_are_lack_of_fit():
    x, c, rng = trials(1)
    curve = br.fit_root_curve(x, rng.normal(x - c**2, 0.1), along=c, se=0.03)
    assert "times as much as its known noise" in curve.check().findings["lack_of_fit"]


@pytest.mark.parametrize(
    ("draw", "options"),
    [
        (lambda d, c, rng: rng.normal(d, np.where(c > 1.3, 0.3, 0.01)), {}),
        (lambda d, c, rng: d + 0.1 * (rng.exponential(1, N) - 1), {}),
        (lambda d, c, rng: rng.poisson(3 * np.exp(2 * d)), {"response": "count", "target": 3}),
        (
            lambda d, c, rng: rng.random(N) < special.expit(4 * d),
            {"response": "binary", "target": 0.7},
        ),
    ],
    ids=["uneven", "skewed", "count", "binary"],
)
def test_awkward_noise_is_no_fault(draw, options):
    x, c, rng = trials(2)
    report = br.fit_root_curve(
        x, draw(x - c**2, c, rng), along=c, bounds=(-4, 8), **options
    ).check()
    assert (report.findings, "lack_of_fit" in report.skipped) == ({}, False)


def test_few_trials_and_an_extrapolated_root_are_owned_up_to():
    x, c = np.tile([0.0, 0.5, 1, 1.5, 2], 3), np.repeat([0.0, 1, 2], 5)
    curve = br.fit_root_curve(x, x - 0.5 - c + 0.01 * np.sin(NUMBER[:15] ** 2), along=c)
    report = curve.check()
    assert report.skipped["lack_of_fit"] == "too few trials are near the root"
    assert "to 2, the root lies beyond the range of the data" in report.findings["bound"]
    assert report.findings["bound"] in curve.message


def test_trials_in_order_of_the_context_cannot_show_drift():
    x, c, rng = trials(3)
    x, c = x[c.argsort()], np.sort(c)
    report = br.fit_root_curve(x, rng.normal(x - c**2, 0.1), along=c).check()
    assert "in order of x or along" in report.skipped["drift"]


def test_a_bend_that_the_intervals_allow_for_is_no_fault_without_noise():
    def f(x, c, rng):
        return x - 0.3 - abs(c - 0.437) / 2 + rng.normal(0, 1e-6)

    curves = (br.find_root_curve(f, (0, 1), along=(0, 1), budget=300, seed=s) for s in range(6))
    reports = [curve.check() for curve in curves]
    assert sum(bool(report.findings) for report in reports) <= 1
    assert "smaller than the fit's own error" in reports[0].skipped["drift"]
