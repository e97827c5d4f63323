"""Standard errors are believed as far as they deserve, by every family."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesroot as br
from bayesroot.roots._stated_errors import vet_errors

pytestmark = pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
X = np.linspace(-3, 3, 16)


def vetted(y, se, x=X):
    se = np.broadcast_to(se, len(x))
    return vet_errors(x[:, None], y[:, None], np.ones(len(x)), se[:, None]).se[:, 0]


def assert_covers(results, truth):
    low, high = np.transpose([each.interval() for each in results])
    assert np.isfinite(high - low).mean() > 0.9
    assert ((low < truth) & (truth < high)).mean() > 0.95 - 3 * np.sqrt(0.0475 / len(results))


@pytest.mark.parametrize("method", [None, br.LinearModel(), br.UniversalKriging()], ids=repr)
def test_errors_from_tiny_groups_give_intervals_that_cover(method):
    rng, results = np.random.default_rng(1), []
    for _ in range(40):
        groups = [
            rng.normal(2 * x - 1, 1, size)
            for x, size in zip(X, rng.integers(1, 4, 16), strict=True)
        ]
        se = [each.std(ddof=each.size > 1) / each.size**0.5 for each in groups]
        results.append(br.fit(X, [each.mean() for each in groups], se=se, method=method))
    assert_covers(results, 0.5)


@pytest.mark.parametrize("method", [None, br.LinearModel()], ids=repr)
def test_errors_that_understate_the_scatter_are_overruled(method):
    rng = np.random.default_rng(2)
    results = [br.fit(X, rng.normal(X - 1, 0.4), se=0.05, method=method) for _ in range(40)]
    assert_covers(results, 1)


@pytest.mark.parametrize(
    "se",
    [
        np.full(16, 0.3),
        np.geomspace(0.01, 1, 16),
        np.tile([1, 0.01, 0.01, 1], 4),
        np.where(np.arange(16) == 9, 0.01, 1),
    ],
    ids=["equal", "growing", "two-instruments", "one-calibration"],
)
def test_known_errors_are_nearly_always_kept(se):
    rng = np.random.default_rng(3)
    kept = [np.allclose(vetted(rng.normal(X, se), se), se) for _ in range(100)]
    assert np.mean(kept) > 0.85


def test_known_errors_of_every_size_are_borne_out_by_the_values():
    rng, x = np.random.default_rng(4), np.linspace(0, 1, 60)
    errors = 10 ** rng.uniform(-1.5, 0, (20, 60))
    assert np.median(
        [vetted(rng.normal(x, se), se, x) / se for se in errors], axis=(0, 1)
    ) == pytest.approx(1)


@pytest.mark.parametrize("curve", [np.exp, np.abs, np.sign, lambda x: np.tanh(2 * x)])
def test_the_shape_of_a_curve_is_not_taken_for_scatter(curve):
    rng = np.random.default_rng(5)
    assert np.median([vetted(rng.normal(curve(X), 1e-3), 1e-3) for _ in range(9)]) == pytest.approx(
        1e-3
    )


def test_an_error_of_zero_is_exact_only_if_all_are():
    assert_array_equal(vetted(X**3, 0.0), 0)
    assert_allclose(vetted(X, np.append(0, np.ones(15))), np.append(np.nan, np.ones(15)))
    assert np.isnan(vetted(X, 0.0, X.round())).all()  # repeats of a point disagree


@pytest.mark.parametrize("method", [None, br.WuMLE(), br.UniversalKriging()], ids=repr)
@pytest.mark.parametrize("unknown", [0.0, np.nan])
def test_a_row_without_a_usable_error_is_kept_and_is_not_exact(method, unknown):
    y, se = np.random.default_rng(6).normal(X, 0.3), np.full(16, 0.3)
    y[8], se[8] = X[8], unknown
    study = br.Study((-3, 3), method=method)
    study.add(X, y, se=se)
    for result in (study.result(), br.fit(X, y, se=se, method=method)):
        assert result.n_evals == 16
        assert 0.25 < np.ptp(result.interval()) < 1  # 0.29 if all had the error 0.3


def test_errors_that_rise_with_their_values_do_not_bias_the_root():
    x = np.linspace(1, 5, 300)
    runs = np.random.default_rng(7).exponential(x[:, None], (300, 4))
    y, se = runs.mean(axis=1), runs.std(axis=1, ddof=1) / 2
    result = br.fit(x, y, se=se, target=3, method=br.LinearModel())
    assert result.root == br.fit(x, y, target=3, method=br.LinearModel()).root
    assert "were not used" in result.message


def test_errors_that_are_all_zero_are_believed_only_of_values_that_lie_on_a_curve():
    noises = np.random.default_rng(0).normal(0, 0.3, (50, len(X)))
    assert sum(np.isnan(vetted(X + noise, 0.0)).all() for noise in noises) >= 46
    for exact in (X / 3, np.sin(2 * X), np.abs(X - 0.1), np.sign(X)):
        assert not vetted(exact, 0.0).any()
