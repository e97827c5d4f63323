import numpy as np
import pytest
from scipy import stats

import bayesroot as br

CURVES = {"logit": stats.logistic, "probit": stats.norm, "cloglog": stats.gumbel_l}


@pytest.mark.parametrize("link", CURVES)
@pytest.mark.parametrize(("guess", "lapse"), [(0, 0), (0.5, 0.02)])
def test_links_match_scipy(link, guess, lapse):
    response, eta = br.Binary(link, guess, lapse), np.linspace(-4, 2, 13)
    p = guess + (1 - guess - lapse) * CURVES[link].cdf(eta)
    np.testing.assert_allclose(response.from_link(eta), p)
    np.testing.assert_allclose(response.to_link(p), eta, atol=1e-8)
    np.testing.assert_allclose(response.log_probabilities(eta)[1], np.log1p(-p))


@pytest.mark.parametrize("link", CURVES)
def test_far_tails_stay_finite(link):
    assert np.isfinite(br.Binary(link).log_probabilities(np.array([-1e4, 1e4]))).all()


@pytest.mark.parametrize(
    ("arguments", "words"), [({"link": "log"}, "link must be"), ({"guess": 50}, "percentages")]
)
def test_bad_settings_are_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        br.Binary(**arguments)
