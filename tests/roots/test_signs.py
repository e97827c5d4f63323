import numpy as np
import pytest
from scipy import integrate, stats

from bayesroot.core._responses import Positive, deviance
from bayesroot.roots._signs import SHOWN, scan_signs


def evidence(y):
    return scan_signs(y, np.ones(len(y)), lambda mean, total: mean * np.sqrt(total))


@pytest.mark.parametrize("size", [10, 100, 3000])
def test_noise_seldom_shows_a_sign_however_many_places_there_are(size):
    noise = np.random.default_rng(size).normal(size=(600, size))
    shown = sum(evidence(y).after[0, 0] >= SHOWN for y in noise)
    assert stats.binom.ppf(0.001, 600, 0.02) <= shown <= stats.binom.ppf(0.999, 600, 0.1)


def test_a_clear_crossing_is_eligible_and_one_in_noise_is_not():
    y = np.array([-9, 5, 6, 0.3, -0.4, 0.2, -0.6, 0.1, -0.5])
    rising, falling = evidence(y).best_gaps(None)
    assert rising[1]
    assert not falling.any()


def test_a_huge_value_does_not_round_the_others_away():
    y = np.array([-1e40, -4, -4, 4, 4, 4])
    assert evidence(y).around(3, 1)[1] > 2 * SHOWN


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("y", "mean"), [(0.0, 1.0), (7.0, 1.0), (0.3, 40.0)])
def test_the_positive_familys_deviance_is_the_integral_that_defines_it(sign, y, mean):
    family = Positive(0.4, sign)
    exact = 2 * integrate.quad(lambda m: (y - m) / (0.4 * m + 0.6 * m * m), mean, y)[0]
    assert deviance(family, np.array(sign * y), np.array(sign * mean)) == pytest.approx(exact)
