"""cdf, pdf, quantile and sample, against closed forms and each other."""

import numpy as np
import pytest
from scipy import integrate, stats

import bayesroot as br
from bayesroot.core._belief import EllipticalBelief
from bayesroot.core._space import SearchSpace
from bayesroot.design.answers import _distribution as distribution

pytestmark = pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
X = np.linspace(1, 5, 30)
Y = X - 3 + np.random.default_rng(0).normal(0, 0.3, 30)


def line(x, rng):
    return x - 3 + rng.normal(0, 0.3, np.shape(x))


def bowl(x, rng):
    return (x - 3) ** 2 + rng.normal(0, 0.1)


def test_they_are_those_of_a_known_distribution():
    space = SearchSpace((1e-3, 1e3), "log")
    belief = EllipticalBelief(root=np.array([2.0]), space=space, covariance=np.array([[0.25]]))
    known, x = stats.lognorm(0.5, scale=2), np.array([[-1], [0.2], [1], [2], [9], [30], [np.inf]])
    assert distribution.cdf(belief, x) == pytest.approx(known.cdf(x), rel=1e-8)
    assert distribution.pdf(belief, x) == pytest.approx(known.pdf(x), rel=1e-3)


def test_joint_draws_fill_the_region_at_its_level():
    covariance = np.array([[1e-8, -0.9e-4], [-0.9e-4, 1.0]])
    space = SearchSpace([(-1, 1), (-50, 50)])
    belief = EllipticalBelief(root=np.zeros(2), space=space, covariance=covariance)
    draws = distribution.sample(belief, 2000, np.random.default_rng(0))
    inside = np.mean([belief.region(0.8).contains(draw) for draw in draws])
    assert inside == pytest.approx(0.8, abs=4 * np.sqrt(0.16 / 2000))


@pytest.mark.parametrize(
    "method",
    [
        None,
        br.LinearModel(),
        br.UniversalKriging(),
        br.ProbabilisticBisection(),
        br.Replicated(br.RobbinsMonro()),
    ],
)
def test_they_agree_with_the_intervals_of_any_method(method):
    result = br.find_root(line, (1, 9), scale="log", method=method, budget=200, seed=0)
    levels = np.array([[0.025, 0.3], [0.7, 0.975]])
    points = result.quantile(levels)
    assert points.tolist() == [[result.quantile(q) for q in row] for row in levels]
    assert result.cdf(points) == pytest.approx(levels)
    grid = np.linspace(*result.interval(), 500)
    assert integrate.trapezoid(result.pdf(grid), grid) == pytest.approx(0.95, abs=0.02)
    assert stats.kstest(result.sample(1000, seed=0), result.cdf).pvalue > 1e-3
    assert (result.cdf(0), result.cdf(10), result.pdf(10)) == (0, 1, 0)


def test_one_seed_gives_two_groups_independent_draws():
    first, second = br.fit(X, Y), br.fit(X, Y[::-1] * -1)
    assert np.array_equal(first.sample(9, seed=1), first.sample(9, seed=1))
    assert abs(np.corrcoef(first.sample(1600, 1), second.sample(1600, 1))[0, 1]) < 4 / 40


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: br.fit(X, Y, target=99, bounds=(1, 5)), "no distribution here. There is no root"),
        (lambda: br.fit([1, 1], [0, 1]), "no distribution here.*x does not vary"),
        (
            lambda: br.find_root(bowl, (1, 9), method=br.KieferWolfowitz(), seed=0),
            "no valid interval",
        ),
    ],
)
@pytest.mark.parametrize("name", ["cdf", "pdf", "sample"])
def test_without_a_distribution_they_say_why(make, words, name):
    with pytest.raises(ValueError, match=words):
        getattr(make(), name)(3)


def test_a_vector_has_draws_and_quantiles_but_no_cdf():
    result = br.find_root(line, [(1, 9)] * 2, budget=30, seed=0)
    assert result.sample(5).shape == (5, 2)
    assert result.quantile([0.025, 0.975]) == pytest.approx(np.array(result.interval()))
    with pytest.raises(ValueError, match="cdf is for one unknown"):
        result.cdf([3, 3])
    with pytest.raises(ValueError, match=r"q must lie.*pass 0\.95"):
        result.quantile([0.5, 95])


@pytest.mark.parametrize("method", [None, br.LinearModel()])
def test_a_step_names_the_two_points_around_the_root(method):
    result = br.fit(X + 11.02 - br.fit(X, Y, method=method).root, Y, step=1, method=method)
    text = " ".join(repr(result).split())
    assert f"between 11 and 12, with probability {result.cdf(12) - result.cdf(11):.2f}" in text
    assert text.count("between") == 1
    assert "between" not in repr(br.fit(X, Y))


def test_a_step_finer_than_the_interval_adds_nothing_to_it():
    assert repr(br.fit(X, Y, step=0.01)) == repr(br.fit(X, Y))


def test_a_root_on_a_lattice_point_is_certain_to_lie_beside_it():
    text = repr(br.find_root(lambda x: x - 0.3, (0, 1), step=0.1, seed=0))
    assert "between 0.2 and 0.3, with probability above 0.99" in text
