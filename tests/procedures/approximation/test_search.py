"""Each recursion against a path worked out here, and its region against theory."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg, special, stats

import bayesroot as br

NOISE = np.random.default_rng(0).normal(0, 0.3, (400, 2))


def curve(x):
    return np.exp(x) + 2 * x - 5


def drive(method, trials, mean=curve, bounds=(-2, 4), noise=NOISE[:, 0], **options):
    """The points asked for, when trial i has the error noise[i], and the estimate after them."""
    study = br.Study(bounds, method=method, seed=0, **options)
    points = []
    for error in noise[:trials]:
        trial = study.ask()
        study.tell(trial, mean(trial.x) + error)
        points.append(trial.x)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.RootWarning)  # short runs may not have arrived
        return np.array(points), study.result()


@pytest.mark.parametrize(
    ("settings", "gain"),
    [
        ({}, lambda n: 0.3 / (n + 10) ** 0.6),
        ({"a": 2, "n0": 0, "alpha": 1}, lambda n: 2 / n),  # the first steps are projected
        ({"gain": lambda n: 0.2 / np.log(n + 1)}, lambda n: 0.2 / np.log(n + 1)),
        ({"gain": [0.2, 0.1, 0.05]}, lambda n: [0.2, 0.1, 0.05][min(n, 3) - 1]),
    ],
)
def test_robbins_monro_and_its_average_follow_the_recursion(settings, gain):
    path = [3.0]
    for n in range(1, 31):
        path.append(np.clip(path[-1] - gain(n) * (curve(path[-1]) + NOISE[n - 1, 0]), -2, 4))
    points, result = drive(br.RobbinsMonro(**settings), 30, x0=3)
    assert [*points, result.root] == pytest.approx(path, abs=1e-12)
    _, result = drive(br.RobbinsMonro(averaging=True, **settings), 30, x0=3)
    assert result.root == pytest.approx(np.mean(path), abs=1e-12)


def test_the_recursion_goes_on_from_the_x_really_used():
    study = br.Study((0, 10), method=br.RobbinsMonro(1, 0, 1))
    study.tell(study.ask(), 2.0, x=7.0)
    assert study.ask().x == 5.0


def test_added_data_choose_the_start_and_are_said_to_do_no_more():
    study = br.Study((0, 10), method=br.RobbinsMonro())
    study.add([1, 3, 9], [-2.0, 0.1, 6.0])
    assert study.ask().x == 3
    with pytest.warns(br.RootWarning, match="3 added trial"):
        study.result()


def test_sizes_grow_as_asked():
    study = br.Study((0, 4), method=br.RobbinsMonro(size=2, size_growth=0.5))
    sizes = []
    for _ in range(4):
        sizes.append((trial := study.ask()).size)
        study.tell(trial, np.zeros(trial.size))
    assert sizes == [2, 3, 4, 4]


@pytest.mark.parametrize("alpha", [1.0, 0.7])
def test_variance_and_interval_are_those_of_theorem_5_4(alpha):
    a, slope, n, runs = 0.8, 2.0, 60, 100
    theory = a**2 / (2 * a * slope - 1) / n if alpha == 1 else a / (2 * slope) / n**alpha
    method = br.RobbinsMonro(a, 0, alpha, jacobian=slope)
    results = [
        drive(method, n, lambda x: slope * x, (-9, 9), noise, increasing=True)[1]
        for noise in np.random.default_rng(1).standard_normal((runs, n))
    ]
    squares = np.array([result.root**2 for result in results])
    assert squares.mean() / theory == pytest.approx(1, abs=3.5 * np.sqrt(2 / runs))
    intervals = np.array([result.interval() for result in results])
    assert np.median(np.diff(intervals)) == pytest.approx(3.92 * np.sqrt(theory), rel=0.1)
    covered = (intervals.prod(axis=1) < 0).mean()
    assert covered == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / runs))


def test_region_has_the_covariance_of_hsieh_and_glynns_integral():
    jacobian, a, n = np.array([[2.0, 0.5], [0.5, 1.0]]), 2.0, 2000
    noise = np.array([[1.0, -0.6], [-0.6, 2.0]])
    errors = np.random.default_rng(0).multivariate_normal([0, 0], noise, n)
    method = br.RobbinsMonro(a, 0, 1, jacobian=jacobian)
    _, result = drive(method, n, lambda x: jacobian @ x, [(-9, 9)] * 2, errors)

    def integrand(u):
        decay = linalg.expm((np.eye(2) / 2 - a * jacobian) * u)
        return a**2 * decay @ noise @ decay

    expected = integrate.quad_vec(integrand, 0, 40)[0] / n
    # Within three standard errors of a variance from n draws.
    assert result.region().shape / stats.chi2.ppf(0.95, 2) == pytest.approx(expected, rel=0.12)


def test_averaging_reaches_the_limit_and_its_interval_covers():
    method = br.RobbinsMonro(a=3, n0=3, averaging=True)
    row = br.compare(method, "line", 250, 40, seed=0).iloc[0]
    assert row.excess < 1.15 + 3 * row.excess_se
    assert row.no_interval < 6
    assert row.coverage > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 40)


def test_without_a_valid_interval_the_result_points_to_replication():
    _, result = drive(br.RobbinsMonro(0.3, 0, 1), 100)
    assert result.status == "estimated"
    for look in (result.interval, result.region, lambda: result.quantile(0.9)):
        with pytest.raises(ValueError, match="Replicated"):
            look()
    _, result = drive(br.RobbinsMonro(0.05, 0, 1, jacobian=4.9), 100, x0=1.06)
    with pytest.raises(ValueError, match="gain is too small"):
        result.interval()


def test_iterates_that_are_still_travelling_are_undetermined():
    _, result = drive(br.RobbinsMonro(0.01, 0, 1), 100, x0=3)
    assert result.status == "undetermined"
    assert result.interval() == (-2, 4)


def test_a_plateau_does_not_hide_the_direction():
    _, result = drive(br.RobbinsMonro(a=8, n0=0), 300, lambda x: -np.tanh(x - 13), (-20, 40), x0=0)
    assert result.root == pytest.approx(13, abs=0.5)


@pytest.mark.parametrize("dim", [1, 2])
def test_ftol_stops_with_the_residual_within_it(dim):
    def f(x, rng):
        return x - 1 + rng.normal(0, 0.3, dim)

    method, bounds = br.RobbinsMonro(1.5, 1, 1), [(-3, 3)] * dim
    results = [br.find_root(f, bounds, method=method, ftol=0.15, seed=s) for s in range(8)]
    assert {result.status for result in results} == {"converged"}
    assert sum(np.linalg.norm(result.root - 1) > 0.15 for result in results) <= 2
    assert max(result.n_evals for result in results) < 600


def test_adaptive_robbins_monro_uses_the_truncated_least_squares_slope():
    x, y = [3.0], []
    for n in range(1, 26):
        y.append(curve(x[-1]) + NOISE[n - 1, 0])
        slope = 8.0 if n == 1 else np.clip(np.polyfit(x, y, 1)[0], 2, 9)
        x.append(x[-1] - y[-1] / (n * slope))
    points, result = drive(br.AdaptiveRobbinsMonro(8, (2, 9)), 25, x0=3)
    assert [*points, result.root] == pytest.approx(x, abs=1e-9)


@given(st.floats(-6, 6), st.floats(-6, 6), st.sampled_from([1, -1]))
def test_adaptive_robbins_monro_does_not_depend_on_units(log_x, log_y, sign):
    unit, scale = 10.0**log_x, sign * 10.0**log_y
    method = br.AdaptiveRobbinsMonro()
    plain, _ = drive(method, 15)
    scaled, _ = drive(
        method, 15, lambda x: scale * curve(x / unit), (-2 * unit, 4 * unit), scale * NOISE[:, 0]
    )
    assert scaled / unit == pytest.approx(plain, abs=1e-7)


def test_venters_scheme_follows_equations_10_and_11():
    def field(x):
        return np.array([x[1] + 0.1 * x[0] ** 2, 1 - x[0]])

    x, total, errors = np.array([2.0, 1.0]), np.zeros((2, 2)), iter(NOISE)
    for n in range(1, 11):
        c = 0.5 / n**0.25
        up = np.array([field(x + c * e) + next(errors) for e in np.eye(2)])
        down = np.array([field(x - c * e) + next(errors) for e in np.eye(2)])
        total += (up - down).T / (2 * c)
        x = x - 1.5 / (n + 1) * np.linalg.solve(total / n, (up + down).mean(axis=0) / 2)
    _, result = drive(br.SecondOrderSA(), 40, field, [(-9, 9)] * 2, NOISE, x0=[2, 1])
    assert result.root == pytest.approx(x, abs=1e-9)


def test_a_singular_jacobian_falls_back_to_the_identity():
    _, result = drive(br.SecondOrderSA(), 2, lambda x: 1.0, noise=np.zeros(2), x0=1)
    assert result.root == pytest.approx(1 - 1.5 / 2)


def test_simultaneous_perturbation_needs_three_points_a_step_and_no_orientation():
    rotation = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, -1.0]])
    method = br.SecondOrderSA(differences="simultaneous")
    noise = np.random.default_rng(0).normal(0, 0.1, (900, 3))
    points, result = drive(method, 900, lambda x: rotation @ (x - 1), [(-4, 4)] * 3, noise)
    center, up, down = points[-3:]
    assert np.abs(up - center) == pytest.approx([0.5 / 300**0.25] * 3)
    assert up + down == pytest.approx(2 * center)
    assert result.region(0.999).contains([1, 1, 1])
    assert result.root == pytest.approx([1, 1, 1], abs=0.05)


def test_the_midpoint_iteration_is_equation_17_without_noise():
    def slope(x):
        return np.exp(x) + 2

    method = br.MidpointSA(gain=[1], c=1e-5, pool=False)
    x = 2.0
    for steps in (1, 2):
        x -= curve(x) / slope(x - curve(x) / (2 * slope(x)))
        _, result = drive(method, 5 * steps, noise=np.zeros(10), x0=2)
        assert result.root == pytest.approx(x, abs=1e-8)


def test_kiefer_wolfowitz_follows_its_recursion():
    def hill(x):
        return 1 - (x - 1) ** 2 / 2 + np.sin(x) / 4

    x = 2.0
    for n, (one, other) in enumerate(NOISE[:40, 0].reshape(-1, 2), 1):
        c = n ** (-1 / 3)
        x += (hill(x + c) + one - hill(x - c) - other) / (2 * c) / n
    _, result = drive(br.KieferWolfowitz(maximize=True), 40, hill, x0=2)
    assert result.root == pytest.approx(x, abs=1e-12)


def test_spsa_follows_its_recursion_for_the_signs_it_drew():
    def bowl(x):
        return (np.arange(1, 5) * (x - 1) ** 2).sum() / 4

    points, result = drive(br.SPSA(), 400, bowl, [(-6, 6)] * 4, NOISE[:, 0] / 3)
    x = np.zeros(4)
    for n, (up, errors) in enumerate(
        zip(points[::2], NOISE[:, 0].reshape(-1, 2) / 3, strict=True), 1
    ):
        shift = 0.5 / n**0.101 * np.sign(up - x)
        rise = bowl(x + shift) + errors[0] - bowl(x - shift) - errors[1]
        x = x - 0.3 / (n + 10) ** 0.602 * rise / (2 * shift)
    assert result.root == pytest.approx(x, abs=1e-9)
    assert x == pytest.approx(np.ones(4), abs=0.2)


def test_a_minimum_on_a_bound_is_not_located():
    _, result = drive(br.KieferWolfowitz(), 100, lambda x: 2 * x)
    assert result.status == "undetermined"


def test_binary_robbins_monro_gives_wu_and_tians_trace():
    method = br.BinaryRobbinsMonro(sigma=4, tau=2.5)
    options = {"target": 0.99, "response": "binary", "x0": 19.3054}
    points, result = drive(method, 60, lambda x: 1, (0, 40), np.zeros(60), **options)
    assert [*points[1:3], result.root] == pytest.approx([19.228, 19.1548, 17.2733], abs=1e-4)


def test_binary_robbins_monro_allows_for_guessing():
    """Its first step is the best linear one, here found by quadrature over the prior."""
    roots, weights = special.roots_hermitenorm(60)
    roots, weights = 5 + 2 * roots, weights / weights.sum()
    chance = 0.5 + 0.48 * special.ndtr((5 - roots) / 1.5 + special.ndtri(0.25 / 0.48))
    b = weights @ chance
    expected = 5 + weights @ ((roots - 5) * chance) / (b * (1 - b)) * (1 - b)
    options = {"target": 0.75, "response": br.Binary(guess=0.5, lapse=0.02)}
    _, result = drive(br.BinaryRobbinsMonro(1.5, 2), 1, lambda x: 1, (0, 10), [0], **options)
    assert result.root == pytest.approx(expected, abs=1e-6)
