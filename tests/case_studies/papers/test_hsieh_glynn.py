import numpy as np
import pytest
from scipy import stats

from case_studies.papers import hsieh_glynn


@pytest.mark.parametrize(
    ("f", "x", "gradient"),
    [
        (hsieh_glynn.model_1, 0.4, 1 / 0.6**2 - 1 / 0.4**2),
        (hsieh_glynn.model_2, np.array([1.5, 4.0]), [1 / 2.5**2 - 1 / 1.5**2, 1 / 4 - 1 / 2.5**2]),
    ],
)
def test_the_simulated_gradients_are_unbiased(f, x, gradient):
    values = f(x, np.random.default_rng(0), 40_000)
    assert (np.abs(values.mean(axis=0) - gradient) < 4 * stats.sem(values)).all()
    assert (stats.sem(values) < 0.05 * np.abs(gradient)).all()
