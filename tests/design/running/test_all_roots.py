import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import bayesroot as br


def roots_of(mean, bounds, budget, **options):
    calls = []

    def simulate(x, rng):
        calls.append(x)
        return rng.normal(mean(x), 0.1)

    results = br.find_all_roots(simulate, bounds, budget=budget, seed=0, **options)
    assert len(calls) <= budget
    assert all(result.n_evals == len(result.history) == len(calls) for result in results)
    return results


def assert_are(results, roots, width):
    assert len(results) == len(roots)
    for result, root in zip(results, roots, strict=True):
        assert result.region(0.9995).contains(root)
        assert (np.diff(result.interval(), axis=0) < width).all()


def crossing(x):
    return [x @ x - 4, x[0] * x[1] - 1]


def test_each_root_of_a_sine_gets_its_own_interval():
    results = roots_of(np.sin, (0.5, 10), 300)
    assert_are(results, np.pi * np.arange(1, 4), 0.1)
    assert {result.status for result in results} == {"estimated"}
    assert isinstance(results[0].root, float)


def test_two_unknowns_with_and_without_a_constraint():
    a, b = np.sqrt(2 + np.sqrt(3)), np.sqrt(2 - np.sqrt(3))
    roots, bounds = [(-a, -b), (-b, -a), (b, a), (a, b)], [(-3, 3)] * 2
    assert_are(roots_of(crossing, bounds, 300), roots, 0.1)
    half = LinearConstraint([1, 1], lb=0)
    assert_are(roots_of(crossing, bounds, 150, constraints=half), roots[2:], 0.1)


def test_a_tolerance_a_target_a_log_scale_and_a_callback():
    seen = []
    results = roots_of(
        lambda x: np.log(x) ** 2,
        (0.05, 20),
        2000,
        target=1,
        scale="log",
        xtol=0.1,
        callback=lambda so_far: seen.append(len(so_far)),
    )
    assert_are(results, np.exp([-1, 1]), 0.25)
    assert {result.status for result in results} == {"converged"}
    assert (seen[0], seen[-1]) == (0, 2)


def test_a_binary_response():
    def simulate(x, rng):
        return rng.random() < np.exp(-(x**2))

    results = br.find_all_roots(
        simulate, (-3, 3), target=0.5, response="binary", budget=600, seed=0
    )
    assert_are(results, np.sqrt(np.log(2)) * np.array([-1, 1]), 0.4)


def test_no_root_gives_an_empty_list():
    assert roots_of(lambda x: x**2 + 1, (-2, 2), 100) == []


@pytest.mark.parametrize("mean", [lambda x: x**2, lambda x: 0.0])
def test_what_cannot_be_confirmed_is_named_and_not_listed(mean):
    with pytest.warns(br.RootWarning, match="neither confirm nor rule out"):
        assert roots_of(mean, (-2, 2), 100) == []


def test_a_stored_run_goes_on_as_an_unbroken_one(tmp_path):
    def run(budget, **options):
        return br.find_all_roots(
            lambda x, rng: rng.normal(np.sin(x), 0.1), (0.5, 8), budget=budget, seed=0, **options
        )

    run(70, storage=tmp_path / "roots.db")
    resumed = run(100, storage=tmp_path / "roots.db")
    assert [each.root for each in resumed] == [each.root for each in run(100)]


@pytest.mark.parametrize(
    ("bounds", "options", "text"),
    [
        ([(0, 1)] * 6, {}, "up to 5 unknowns"),
        ([(0, 1)] * 2, {"target": [0]}, "fewer equations"),
        ((0, 1), {"method": br.MultiscaleModel()}, "no method"),
    ],
)
def test_refusals_come_before_any_evaluation(bounds, options, text):
    with pytest.raises(ValueError, match=text):
        br.find_all_roots(lambda x: pytest.fail("f was called"), bounds, **options)
