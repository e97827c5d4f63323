"""Simon's likelihood-ratio and local-average estimators."""

import numpy as np
import pytest
from scipy import stats

import bayesroot as br


def poisson_runs(count):
    rng = np.random.default_rng(0)
    rates, times = rng.uniform(1, 2, count), np.full(count, 1.5)
    events = rng.poisson(rates * times)
    return rates, events**2.0, np.column_stack([times, events])


def test_likelihood_ratio_is_the_ratio_of_poisson_probabilities():
    rates, values, aux = poisson_runs(40)
    for delta, near in ((None, rates > 0), (0.2, np.abs(rates - 1.4) <= 0.2)):
        ratios = stats.poisson.pmf(aux[:, 1], 1.4 * 1.5) / stats.poisson.pmf(aux[:, 1], rates * 1.5)
        model = br.LikelihoodRatioModel(delta).fit(rates[:, None], values, aux)
        terms = (ratios * values)[near]
        assert np.ravel(model.predict([1.4], True)) == pytest.approx(
            [terms.mean(), stats.sem(terms)]
        )


def test_likelihood_ratio_is_unbiased_for_the_whole_curve():
    rates, values, aux = poisson_runs(20_000)
    grid = np.array([1.0, 1.5, 2.0])
    mean, se = br.LikelihoodRatioModel().fit(rates[:, None], values, aux).predict(grid, True)
    assert (np.abs(mean - 1.5 * grid * (1 + 1.5 * grid)) < 3.5 * se).all()
    assert (se < 0.03 * mean).all()


def test_the_local_form_interpolates_across_gaps():
    model = br.LikelihoodRatioModel(0.5).fit([[1], [4]], [2, 6], np.zeros((2, 2)))
    assert model.predict([0.1, 1.5, 2, 3.5, 9]) == pytest.approx([2, 2, 3, 6, 6])


def count_events(rate, rng):
    events = rng.poisson(3 * rate)
    return br.Estimate(float(events), aux=(3, events))


@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
@pytest.mark.parametrize("delta", [None, 0.6])
def test_likelihood_ratio_intervals_cover(delta):
    options = {"target": 4, "method": br.LikelihoodRatioModel(delta), "budget": 120}
    results = [br.find_root(count_events, (0.5, 3), seed=seed, **options) for seed in range(8)]
    low, high = np.transpose([result.interval() for result in results])
    assert ((low < 4 / 3) & (high > 4 / 3)).sum() >= 6
    assert np.median(high - low) < 0.5


def test_likelihood_ratio_needs_the_times_and_events():
    with pytest.raises(ValueError, match=r"aux=\(time, events\)"):
        br.find_root(lambda x: x - 1, (0.5, 3), method=br.LikelihoodRatioModel())


def brute_force(x, y, point, delta, nodes):
    distances = np.linalg.norm((point + delta * nodes)[:, None] - x, axis=2)
    near = distances <= delta
    return np.where(
        near.any(axis=1), near @ y / np.maximum(near.sum(axis=1), 1), y[distances.argmin(axis=1)]
    ).mean()


@pytest.mark.parametrize(("dim", "tolerance"), [(1, 1e-3), (2, 0.06)])
def test_local_average_is_the_integral_of_equation_4_16(dim, tolerance):
    rng = np.random.default_rng(0)
    x, y, points = rng.random((12, dim)), rng.normal(size=12), rng.uniform(-0.2, 1.2, (15, dim))
    nodes = np.linspace(-1, 1, 10_001)[:, None] if dim == 1 else rng.uniform(-1, 1, (8000, 2))
    nodes = nodes[np.linalg.norm(nodes, axis=1) <= 1]
    expected = [brute_force(x, np.clip(y, -1, 1), point, 0.07, nodes) for point in points]
    model = br.LocalAverageModel(0.07, clip=1).fit(x, y)
    assert model.predict(points) == pytest.approx(expected, abs=tolerance)


def test_local_average_reports_the_spread_of_its_estimate():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 200)[:, None]
    fits = [br.LocalAverageModel(0.1).fit(x, y) for y in rng.normal(size=(200, 200))]
    mean, se = np.array([model.predict([0.4], True) for model in fits])[..., 0].T
    assert se.mean() == pytest.approx(mean.std(), rel=3 / np.sqrt(400))


def test_each_point_is_the_surrogates_root():
    study = br.Study((0, 4), target=2, method=br.LocalAverageModel(0.1), seed=0)
    x = np.linspace(0, 4, 200)
    study.add(x, x**2 + np.random.default_rng(0).normal(0, 0.2, 200))
    result = study.result()
    assert study.ask().x == result.root
    assert result.surrogate.predict([result.root]) == pytest.approx(2)
    low, high = result.interval()
    assert np.sqrt(2) - 0.4 < low < np.sqrt(2) < high < np.sqrt(2) + 0.4


def test_stated_errors_give_the_standard_error_of_the_local_average():
    x, se = np.linspace(0, 1, 30), np.linspace(0.1, 2, 30)
    shares = np.array([br.LocalAverageModel(0.1).fit(x, y).predict([0.4])[0] for y in np.eye(30)])
    _, sd = br.LocalAverageModel(0.1).fit(x, x, se=se).predict([0.4], return_std=True)
    assert sd == pytest.approx(np.linalg.norm(shares * se))


def test_says_when_the_data_go_against_the_stated_direction():
    x = np.linspace(0, 1, 200)
    y = x - 0.5 + np.random.default_rng(0).normal(0, 0.05, 200)
    with pytest.warns(br.RootWarning, match="rises, against increasing=False"):
        br.fit(x, y, increasing=False, method=br.LocalAverageModel())
