"""Groups and counts that scatter more than binomial and Poisson noise."""

import numpy as np
import pytest
from scipy import special, stats

import bayesroot as br
from bayesroot.roots._dispersion import dispersion

pytestmark = pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")


def litters(rng, correlation, rows=20, method=None):
    x, sizes = np.linspace(-3, 3, rows), np.resize([20, 60], rows)
    chance = special.expit(x - 0.4)
    if correlation:
        chance = rng.beta(*np.array([chance, 1 - chance]) * (1 / correlation - 1))
    options = {"target": 0.5, "response": "binary", "method": method or br.LinearModel()}
    return br.fit(x, rng.binomial(sizes, chance), trials=sizes, bounds=(-3, 3), **options)


def clumps(rng, variation, rows=30, method=None, curve=lambda x: 0.6 * (x - 0.4)):
    x = np.linspace(-3, 3, rows)
    mean = 20 * np.exp(curve(x)) * (rng.gamma(1 / variation, variation, rows) if variation else 1)
    options = {"target": 20, "response": "count", "method": method or br.LinearModel()}
    return br.fit(x, rng.poisson(mean), bounds=(-3, 3), **options)


def factors(result):
    return dispersion(result._task, result._data)


def test_the_factors_are_those_of_the_beta_binomial_and_the_negative_binomial():
    rng, rows = np.random.default_rng(0), 2000
    sizes = np.array([20, 60])
    expected = stats.betabinom.var(sizes, 4.5, 4.5) / stats.binom.var(sizes, 0.5)
    assert factors(litters(rng, 0.1, rows))[:2] == pytest.approx(expected, rel=0.13)
    mean = 20 * np.exp(0.6 * (np.array([-3, 3]) - 0.4))
    expected = stats.nbinom.var(5, 5 / (5 + mean)) / mean
    assert factors(clumps(rng, 0.2, rows))[[0, -1]] == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("draw", [litters, clumps])
def test_little_is_lost_where_there_is_none(draw):
    rng = np.random.default_rng(1)
    assert np.mean([np.sqrt(factors(draw(rng, 0)).mean()) for _ in range(30)]) < 1.1


def test_a_bend_in_the_mean_is_not_taken_for_scatter():
    rng = np.random.default_rng(2)
    assert np.median([factors(clumps(rng, 0, curve=np.sin)) for _ in range(7)]) == 1


@pytest.mark.parametrize("draw", [litters, clumps])
def test_intervals_cover(draw):
    rng, runs = np.random.default_rng(3), 60
    covered = [draw(rng, 0.15).region(0.8).contains(0.4) for _ in range(runs)]
    assert abs(np.mean(covered) - 0.8) < 3 * np.sqrt(0.16 / runs)


@pytest.mark.parametrize(
    "method", [br.WuMLE(), br.WuMAP(), br.AdditiveErrorModel(), br.UniversalKriging()], ids=repr
)
def test_every_model_widens_its_interval_and_says_so(method):
    result = litters(np.random.default_rng(4), 0.15, 40, method)
    assert result.status == "estimated"
    assert "scatter more" in result.message
    # The binomial interval is 0.25 wide, and the factors are about 4 and 10.
    assert np.ptp(result.interval()) > 0.45
