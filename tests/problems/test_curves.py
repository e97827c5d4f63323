"""The curves' stated roots and limits are those of their simulators."""

import numpy as np
import pytest

from bayesroot import Estimate, Quantile
from bayesroot.problems._curves import CURVE_NOISES, DISCRIMINATION, POWER_CURVE, random_curve

DRAWS = 1500


def gaps(problem, x, c):
    """Values whose mean is 0 at the root. The same random numbers serve every x."""
    settings = problem.settings
    values = [problem.simulate(x, c, np.random.default_rng(seed)) for seed in range(DRAWS)]
    values = np.array(
        [each.value if isinstance(each, Estimate) else each for each in values], float
    )
    if isinstance(response := settings.get("response"), Quantile):
        return response.q - (values <= settings["target"])
    return values.reshape(DRAWS, -1).mean(axis=1) - settings["target"]


def assert_agrees(problem, c):
    root, sd = problem.root(np.array([[c]]))[0], np.sqrt(problem.limit(np.array([[c]]))[0])
    at_root = gaps(problem, root, c)
    assert abs(at_root.mean()) < 4 * at_root.std() / np.sqrt(DRAWS)
    # Over a step of a fifth of √limit, the mean moves by a fifth of the noise's sd.
    moves = (gaps(problem, root + sd / 10, c) - gaps(problem, root - sd / 10, c)) / at_root.std()
    assert abs(5 * moves.mean()) == pytest.approx(1, abs=0.15 + 20 * moves.std() / np.sqrt(DRAWS))


def test_the_sample_sizes_are_those_of_cohens_table():
    assert np.ceil(POWER_CURVE.root(np.array([[0.3], [0.5], [0.8]]))).tolist() == [176, 64, 26]


@pytest.mark.parametrize("problem", [POWER_CURVE, DISCRIMINATION], ids=lambda each: each.name)
def test_a_published_problem(problem):
    assert_agrees(problem, 0.6)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "noise"), list(enumerate(CURVE_NOISES)))
def test_a_random_problem(seed, noise):
    assert_agrees(random_curve(noise, seed)[0], 0.3)
