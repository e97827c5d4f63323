"""CurveModel against closed forms and quadrature, and its verdicts."""

import math

import numpy as np
import pytest
from scipy import special, stats

import bayesroot as br

X = np.linspace(0, 10, 30)
WIDE = stats.norm(0, 10)
LEVELS = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
# Four standard errors of a quantile's level, from 3,000 effective draws.
SLACK = 4 * np.sqrt(LEVELS * (1 - LEVELS) / 3000)
ignore_verdicts = pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")


def noise(sd, size=X.size):
    return np.random.default_rng(0).normal(0, sd, size)


def line(x, a, b):
    return a + b * x


def decay(x, start, rate):
    return start * np.exp(-rate * x)


LINE = br.CurveModel(line, {"a": WIDE, "b": WIDE})
DECAY = br.CurveModel(
    decay, {"start": stats.lognorm(1, scale=5), "rate": stats.gamma(2, scale=0.3)}
)


def assert_quantiles(result, roots, weight):
    found = [weight[roots <= x].sum() / weight.sum() for x in result.quantile(LEVELS)]
    assert (np.abs(found - LEVELS) < SLACK).all(), found


def test_eight_coefficients_have_the_conjugate_normal_posterior():
    def polynomial(x, **c):
        return sum(value * (x / 5 - 1) ** power for power, value in enumerate(c.values()))

    design, y = np.vander(X / 5 - 1, 8, increasing=True), X - 4 + noise(0.3)
    covariance = np.linalg.inv(design.T @ design / 0.3**2 + np.eye(8) / 2**2)
    mean, sd = covariance @ design.T @ y / 0.3**2, np.sqrt(np.diag(covariance))
    model = br.CurveModel(polynomial, {f"c{power}": stats.norm(0, 2) for power in range(8)})
    fitted = br.fit(X, y, se=0.3, method=model).surrogate
    exact = mean[:, None] + np.outer(sd, [0, -1.96, 1.96])
    assert (np.abs(fitted.parameters_.to_numpy() - exact) < 0.2 * sd[:, None]).all()
    curve, band = fitted.predict(X, return_std=True)
    np.testing.assert_allclose(band, np.sqrt(np.diag(design @ covariance @ design.T)), rtol=0.06)
    assert (np.abs(curve - design @ mean) < 0.08 * band).all()


def test_a_count_has_the_conjugate_gamma_posterior():
    y = np.rint(0.7 * X)
    model = br.CurveModel(lambda x, rate: rate * x, {"rate": stats.gamma(3, scale=0.5)})
    result = br.fit(X, y, target=3, response="count", method=model)
    rate = stats.gamma(3 + y.sum(), scale=1 / (2 + X.sum()))
    assert (np.abs(rate.sf(3 / result.quantile(LEVELS)) - LEVELS) < SLACK).all()


@pytest.mark.parametrize("response", ["continuous", "binary"])
def test_the_root_has_the_distribution_that_quadrature_gives(response):
    start, rate = np.meshgrid(np.linspace(0.4, 1.6, 300), np.linspace(0.01, 0.8, 300))
    x, priors = X[3::3], {"start": stats.uniform(0.4, 1.2), "rate": stats.gamma(2, scale=0.3)}
    mean = decay(x, start[..., None], rate[..., None])
    if response == "binary":
        y, options = np.rint(20 * decay(x, 0.9, 0.25)), {"trials": 20}
        log_weight = stats.binom.logpmf(y, 20, mean.clip(0, 1)).sum(axis=2)
    else:
        y, options = decay(x, 0.9, 0.25) + noise(0.06, len(x)), {}
        log_weight = -len(x) / 2 * np.log(((y - mean) ** 2).sum(axis=2))
    model = br.CurveModel(decay, priors)
    result = br.fit(x, y, target=0.3, response=response, method=model, **options)
    weight = special.softmax(log_weight + priors["rate"].logpdf(rate))
    assert_quantiles(result, np.log(start / 0.3) / rate, weight)


def test_two_modes_get_their_weights_and_are_named():
    """The data see a² alone, and the root is at 5 + a."""
    prior = stats.norm(0.3, 1.5)
    model = br.CurveModel(lambda x, a: np.where(x < 1, -a * a, x - 5 - a), {"a": prior})
    result = br.fit([0, 0.5], [-4.1, -3.9], se=0.2, bounds=(0, 10), method=model)
    a = np.linspace(-4, 4, 20001)
    weight = prior.pdf(a) * stats.norm.pdf(a * a, 4, 0.2 / np.sqrt(2))
    assert_quantiles(result, 5 + a, weight)
    assert result.cdf(5) == pytest.approx(weight[a < 0].sum() / weight.sum(), abs=0.035)
    assert result.root == pytest.approx(7, abs=0.02)
    assert "Quite different curves" in result.message


def test_a_frequency_is_found_among_its_many_local_modes_and_other_roots_are_named():
    priors = {"size": stats.lognorm(1), "pace": stats.uniform(0, 8), "phase": stats.uniform(-3, 6)}
    model = br.CurveModel(lambda x, size, pace, phase: size * np.sin(pace * x + phase), priors)
    y = np.sin(3.3 * X + 1) + noise(0.2)
    first, rising = (br.fit(X, y, method=model, increasing=each) for each in (None, True))
    assert first.root == pytest.approx((np.pi - 1) / 3.3, abs=0.1)
    assert rising.root == pytest.approx((2 * np.pi - 1) / 3.3, abs=0.1)
    assert first.surrogate.other_roots_[0] == pytest.approx(rising.root, abs=0.1)
    assert "also crosses the target" in first.message
    assert "also crosses the target" in first.check().findings["another_root"]


def test_other_roots_between_sparse_rows_do_not_refute_the_first():
    model = br.CurveModel(lambda x, pace: 3 * np.sin(pace * x), {"pace": stats.uniform(1, 7)})
    x = np.linspace(0, 10, 40)
    for pace in 4, 5, 6, 7:
        result = br.fit(x, 3 * np.sin(pace * x) + noise(0.3, 40), target=1.5, method=model)
        assert result.root == pytest.approx(np.pi / 6 / pace, rel=0.01)


def test_exact_values_and_vague_priors_give_the_exact_root():
    model = br.CurveModel(decay, {"start": stats.norm(0, 1e4), "rate": stats.lognorm(3)})
    result = br.fit(X, decay(X, 3, 0.3), target=1, method=model)
    assert result.interval() == pytest.approx([np.log(3) / 0.3] * 2, abs=1e-6)
    assert "fit" not in result.message


@ignore_verdicts
def test_what_is_no_root_is_not_given_as_one():
    y = decay(X, 5, 0.2) + noise(0.1)
    absent = br.fit(X, y, target=0.1, bounds=(0, 10), method=DECAY)
    assert absent.status == "no_root"
    assert "larger x" in absent.message
    beyond = br.fit(X, y, target=0.1, method=DECAY)
    assert beyond.root == pytest.approx(np.log(50) / 0.2, rel=0.05)
    assert "extrapolated" in beyond.message
    assert "against increasing" in br.fit(X, y, target=2, increasing=True, method=DECAY).message
    pole = br.CurveModel(lambda x, at: 1 / (x - at), {"at": stats.uniform(0, 10)})
    apart = np.append(X[:8], X[-8:])
    result = br.fit(apart, 1 / (apart - 5) + noise(0.02, 16), bounds=(0, 10), method=pole)
    assert result.status == "undetermined"
    assert "pole" in result.message


def test_a_prior_that_conflicts_with_the_data_is_named():
    model = br.CurveModel(line, {"a": WIDE, "b": stats.norm(3, 0.1)})
    result = br.fit(X, X - 3 + noise(0.3), se=0.3, method=model)
    assert "conflict with the prior of b" in result.message
    assert "prior of b" in result.check().findings["lack_of_fit"]


@ignore_verdicts
def test_a_posterior_that_the_sampler_cannot_follow_gives_no_answer():
    model = br.CurveModel(lambda x, a, b, c: a * b * x + c, dict.fromkeys("abc", WIDE))
    result = br.fit(X, X - 3 + noise(1e-6), method=model)
    assert result.status == "undetermined"
    assert "too irregular" in result.message


def test_a_function_that_takes_only_numbers_as_parameters_gives_the_same_answer():
    def stubborn(x, a, b):
        return a + math.fsum([b]) * x

    def mixing(x, a, b):  # runs on arrays, but wrongly
        return a + np.max(b) * x

    y = X - 3 + noise(0.3)
    expected = br.fit(X, y, method=LINE).interval()
    for function in (stubborn, mixing):
        found = br.fit(X, y, method=br.CurveModel(function, LINE.priors)).interval()
        assert found == pytest.approx(expected, abs=1e-6)


def test_many_rows_are_merged_without_loss():
    x = np.linspace(0, 10, 20_000)
    y = x - 3 + noise(1, len(x))
    result, exact = br.fit(x, y, method=LINE), br.fit(x, y, method=br.LinearModel())
    assert len(result.surrogate.fit_.rows.x) <= 1001
    assert result.interval() == pytest.approx(exact.interval(), abs=0.1 * np.ptp(exact.interval()))


@pytest.mark.parametrize(
    ("function", "priors", "error", "words"),
    [
        (line, {"a": WIDE}, TypeError, "missing a required argument: 'b'"),
        (line, {"a": WIDE, "b": 2}, TypeError, "To fix a parameter"),
        (line, {"a": WIDE, "b": stats.norm}, TypeError, "frozen"),
        (line, {"a": WIDE, "b": stats.poisson(2)}, TypeError, "continuous"),
        (line, {"a": WIDE, "b": stats.norm(0, -1)}, ValueError, "scale must be above 0"),
        (line, [WIDE, WIDE], TypeError, "must map"),
        ("line", {"a": WIDE}, TypeError, "must be callable"),
        (line, dict.fromkeys("abcdefghijklm", WIDE), ValueError, "at most 12"),
        (lambda x, a: math.exp(x) + a, {"a": WIDE}, TypeError, "np.vectorize"),
        (lambda x, a: np.log(x - 20) + a, {"a": WIDE}, ValueError, "NaN or infinity"),
    ],
)
def test_a_bad_function_or_prior_is_refused_with_the_remedy(function, priors, error, words):
    with pytest.raises(error, match=words):
        br.fit(X, X - 3 + noise(0.3), method=br.CurveModel(function, priors))
