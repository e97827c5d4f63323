import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from scipy.optimize import LinearConstraint, NonlinearConstraint

import bayesroot as br
from bayesroot.core._method import Request

CIRCLE = br.problems.get("circle")
SQUARE = [(-2, 2)] * 2


def noisy(mean, sd=0.1):
    return lambda x, rng: rng.normal(mean(x), sd)


def solve(mean, bounds=SQUARE, sd=0.1, budget=100, **options):
    return br.find_root(noisy(mean, sd), bounds, budget=budget, seed=0, **options)


def assert_finds(result, root, width):
    assert result.status in ("estimated", "converged")
    assert result.region(0.9995).contains(root)
    assert (np.diff(result.interval(), axis=0) < width).all()


@pytest.mark.slow
def test_errors_are_near_the_limit_and_regions_cover():
    runs = 20
    score = br.compare(None, CIRCLE, 100, runs, seed=0).iloc[0]
    assert score.excess < 1.4 * stats.chi2.ppf(0.999, 2 * runs) / (2 * runs)
    assert score.coverage * runs >= stats.binom.ppf(0.001, runs, 0.95)
    assert 0.9 < score.width < 1.5


@pytest.mark.parametrize("matrix", [[[0, 1], [-1, 0]], [[1, 0], [0, -1]], [[-1, 0], [0.5, -2]]])
def test_no_orientation_is_needed(matrix):
    assert_finds(solve(lambda x: matrix @ (x - [0.5, -1])), [0.5, -1], 0.08)


def test_ten_unknowns():
    problem = br.problems.get("chain-10")
    result = br.find_root(problem.simulate, **problem.settings, budget=300, seed=0)
    assert_finds(result, problem.root, 0.06)


@settings(max_examples=4)
@given(st.sampled_from([1e-9, 1e9]), st.sampled_from([1e-9, 1e9]), st.sampled_from([0.0, 1e3]))
def test_units_change_nothing(x_unit, y_unit, shift):
    x_units, y_units = np.array([x_unit, 1]), np.array([1, y_unit])
    plain = br.find_root(CIRCLE.simulate, CIRCLE.bounds, budget=30, seed=0)
    scaled = br.find_root(
        lambda x, rng: (CIRCLE.simulate(x / x_units - shift, rng) + shift) * y_units,
        (np.array(CIRCLE.bounds) + shift) * x_units[:, None],
        target=shift * y_units,
        budget=30,
        seed=0,
    )
    assert scaled.root / x_units - shift == pytest.approx(plain.root, abs=1e-4)


def test_correlated_noise_shapes_the_region():
    def simulate(x, rng):
        return x + rng.multivariate_normal([0, 0], [[0.04, 0.0396], [0.0396, 0.04]])

    result = br.find_root(simulate, SQUARE, budget=200, seed=0)
    assert_finds(result, [0, 0], 0.1)
    step = 0.2 / np.sqrt(200)
    assert result.region().contains(result.root + np.array([step, step]))
    assert not result.region().contains(result.root + np.array([step, -step]) / 2)


@pytest.mark.parametrize(
    ("response", "target", "draw"),
    [
        ("binary", [0.5, 0.8], lambda eta, rng: rng.random(2) < special.expit(eta)),
        ("count", [1.0, 4.0], lambda eta, rng: rng.poisson(np.exp(eta))),
    ],
)
def test_binary_and_count_outputs(response, target, draw):
    matrix = np.array([[2, 1], [1, -2]])
    result = br.find_root(
        lambda x, rng: draw(matrix @ x, rng),
        SQUARE,
        target=target,
        response=response,
        budget=400,
        seed=0,
    )
    assert_finds(result, np.linalg.solve(matrix, [0, np.log(4)]), 0.5)
    assert result.surrogate.predict([result.root])[0] == pytest.approx(target, rel=0.02)


def test_both_tolerances_stop_the_run():
    by_x = solve(CIRCLE.mean, CIRCLE.bounds, budget=2000, xtol=0.01)
    by_f = solve(CIRCLE.mean, CIRCLE.bounds, budget=2000, ftol=0.03)
    assert by_x.status == by_f.status == "converged"
    assert max(by_x.n_evals, by_f.n_evals) < 200
    assert by_x.root == pytest.approx(CIRCLE.root, abs=0.018)
    assert CIRCLE.mean(by_f.root) == pytest.approx([0, 0], abs=0.055)


def test_without_noise_convergence_is_quick_and_lasts():
    assert solve(CIRCLE.mean, CIRCLE.bounds, sd=0, xtol=1e-8).n_evals < 30
    assert_finds(solve(CIRCLE.mean, CIRCLE.bounds, sd=0, budget=150), CIRCLE.root, 1e-10)


def test_a_size_simulator_and_known_errors():
    many = br.find_root(CIRCLE.simulate_many, CIRCLE.bounds, budget=100_000, seed=0)
    assert many.n_evals == 100_000
    assert_finds(many, CIRCLE.root, 6 * np.sqrt(np.diag(CIRCLE.limit(100_000))))
    known = br.find_root(
        lambda x, rng: br.Estimate(CIRCLE.simulate(x, rng), 0.2), CIRCLE.bounds, seed=0
    )
    assert_finds(known, CIRCLE.root, 6 * np.sqrt(np.diag(CIRCLE.limit(100))))


def test_log_scale_and_lattice():
    result = solve(
        lambda x: [np.log(x[0]) + 8, x[1] - 6.4],
        [(1e-6, 1), (0, 20)],
        scale=["log", "linear"],
        step=[None, 1],
    )
    assert_finds(result, [np.exp(-8), 6.4], [1e-4, 0.1])
    assert (result.history.x1 % 1 == 0).all()


def test_an_exponential_wall_and_a_wild_value():
    calls = iter(range(1000))

    def mean(x):
        return np.exp([x[0] + x[1], x[0] - x[1]]) - 1 + 1e6 * (next(calls) == 60)

    assert_finds(solve(mean, [(-4, 6)] * 2, budget=150), [0, 0], 0.08)


def test_a_root_on_a_bound_is_found_but_the_bound_is_not_the_answer():
    result = solve(lambda x: x - [2, 0])
    assert_finds(result, [2, 0], 0.1)
    assert result.root[0] < 2


@pytest.mark.parametrize(
    ("mean", "options", "text"),
    [
        (lambda x: x - [5, 0], {}, r"above in x\[0\]"),
        (lambda x: [x @ x + 1, x[0] - x[1]], {}, "closest"),
        (lambda x: [x[0] - 1, x[1] - 1, x[0] + x[1]], {}, "disagree"),
        (lambda x: x - 1, {"constraints": LinearConstraint([1, 1], ub=0)}, "constraints"),
    ],
)
def test_no_root(mean, options, text):
    with pytest.warns(br.RootWarning, match=text):
        result = solve(mean, budget=50, **options)
    assert result.status == "no_root"
    assert np.isnan(result.root).all()


@pytest.mark.parametrize(
    "mean",
    [
        lambda x: np.array([1, 2]) * (x.sum() - 1),
        lambda x: np.array([1, 2]) * (x @ x - 1),
        lambda x: [x[0] ** 2, x[1]],
        lambda x: [0, 0],
    ],
)
def test_a_singular_jacobian_is_undetermined(mean):
    with pytest.warns(br.RootWarning, match="singular"):
        assert solve(mean, budget=80).status == "undetermined"


def test_fewer_equations_give_the_point_nearest_to_x0():
    result = solve(lambda x: x @ x - 1, x0=[1.2, 1.6], budget=150)
    assert_finds(result, [0.6, 0.8], 0.15)
    assert "of the target" in result.message
    anywhere = solve(lambda x: x @ x - 1, ftol=0.03, budget=500)
    assert anywhere.status == "converged"
    assert anywhere.root @ anywhere.root == pytest.approx(1, abs=0.055)


def test_more_equations_give_their_common_root():
    assert_finds(solve(lambda x: [x[0] - 1, x[1] + 0.5, x[0] * x[1] + 0.5]), [1, -0.5], 0.08)
    assert_finds(solve(lambda x: [x - 1, x**2 - 1], (-2, 2), target=[0, 0]), 1, 0.04)


def test_f_is_never_called_outside_the_constraints():
    def mean(x):
        assert x @ x <= 1
        return x - [0.7, 0.69]

    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
    assert_finds(solve(mean, constraints=disc), [0.7, 0.69], 0.15)


def test_an_equality_constraint_stands_in_for_an_equation():
    def mean(x):
        assert x.sum() == pytest.approx(1, abs=1e-9)
        return x[:2] - [0.2, 0.5]

    result = solve(mean, [(0, 1)] * 3, sd=0.05, constraints=LinearConstraint([1, 1, 1], 1, 1))
    assert_finds(result, [0.2, 0.5, 0.3], 0.06)


def test_batches_told_in_any_order_and_a_fresh_search_agree():
    study = br.Study(CIRCLE.bounds, seed=0)
    for _ in range(10):
        for trial in reversed(study.ask(6)):
            study.tell(trial, CIRCLE.simulate(trial.x, trial.rng))
        if trial.number == 30:
            study.result()
    before = study.result()
    assert_finds(before, CIRCLE.root, 0.08)
    request = Request(60, 4, np.empty((0, 2)), np.empty(0, int), 1)
    fresh = br.MultiscaleModel()._start(before._task).propose(before._data, request)
    assert np.array_equal([each.x for each in fresh], [trial.x for trial in study.ask(4)])


@pytest.mark.parametrize("n", [40, 5000])
def test_fit_on_scattered_data(n):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 3, (n, 2))
    result = pickle.loads(pickle.dumps(br.fit(x, rng.normal(CIRCLE.mean(x.T).T, 0.2))))
    assert_finds(result, CIRCLE.root, 2 / np.sqrt(n))
    mean, sd = result.surrogate.predict(x[:20], return_std=True)
    assert (np.abs(mean - CIRCLE.mean(x[:20].T).T) < 5 * sd).all()


@pytest.mark.parametrize("n", [0, 1, 50])
def test_data_at_one_point_say_nothing(n):
    study = br.Study(SQUARE, seed=0)
    study.add(np.zeros((n, 2)), np.random.default_rng(0).normal(size=(n, 2)))
    with pytest.warns(br.RootWarning):
        assert study.result().status == "undetermined"
    assert len({tuple(trial.x) for trial in study.ask(4)}) == 4


@pytest.mark.parametrize("method", [br.ZeroMeanKriging(), br.UniversalKriging()])
def test_kriging_solves_a_rotation_with_unequal_outputs(method):
    units = np.array([1e4, 1e-3])
    result = solve(
        lambda x: units * [x[1] - 1, 0.5 - x[0]], sd=0.1 * units, budget=50, method=method
    )
    assert_finds(result, [0.5, 1], 0.3)


@pytest.mark.parametrize(
    ("bounds", "method", "text"),
    [
        (SQUARE, br.AdditiveErrorModel(), "MultiscaleModel"),
        (SQUARE, br.SlopeErrorModel(), "MultiscaleModel"),
        ([(0, 1)] * 41, None, "RobbinsMonro"),
    ],
)
def test_a_method_that_cannot_serve_names_one_that_can(bounds, method, text):
    with pytest.raises(ValueError, match=text):
        br.Study(bounds, method=method)
