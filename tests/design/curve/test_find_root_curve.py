"""The loop around a root curve. The truth is r(c) = c² unless a test says otherwise."""

import pickle
import re
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import bayesroot as br

C = np.linspace(0, 2, 21)
few_trials = pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")


def parabola(x, c, rng):
    return x - c**2 + rng.normal(0, 0.1)


def find(f=parabola, bounds=(-1, 5), **options):
    return br.find_root_curve(f, bounds, **{"along": (0, 2), "budget": 60, "seed": 0} | options)


def assert_holds(curve, truth=C**2, c=C):
    low, high = curve.band(c, 0.999)
    assert ((low <= truth) & (truth <= high)).all()
    assert np.median(high - low) < 1  # of bounds that span 6


@pytest.fixture(scope="module")
def curve():
    return find(budget=100)


def test_intervals_nest_within_the_band(curve):
    assert_holds(curve)
    edges = [curve.band(C), curve.interval(C), curve.interval(C, 0.5)]
    ordered = [low for low, _ in edges] + [curve.root(C)] + [high for _, high in edges[::-1]]
    assert (np.diff(ordered, axis=0) > 0).all()
    assert curve.band(C[7]) == pytest.approx(np.array(curve.band(C))[:, 7])


def test_the_answer_takes_the_shape_of_the_question(curve):
    assert type(curve.root(1)) is float is type(curve.interval(1)[0])
    grid = curve.root([[0.5, 1], [np.nan, 2]])
    np.testing.assert_allclose(grid, [[curve.root(0.5), curve.root(1)], [np.nan, curve.root(2)]])
    assert curve.root([]).shape == (0,)
    assert curve.root(pd.Series(C)).shape == curve.root(pd.DataFrame(C)).shape == C.shape
    assert curve.root(np.linspace(0, 2, 2001))[-1] == pytest.approx(curve.root(2))
    with pytest.raises(ValueError, match=r"along = 2.1 lies outside .* 0 to 2. Widen along"):
        curve.root([1, 2.1])
    with pytest.raises(ValueError, match=r"For 95%, pass 0.95"):
        curve.band(1, 95)


def test_the_summary_and_the_printed_form_agree_with_the_methods(curve):
    row = curve.summary(0.8).loc[1.0]
    numbers = [curve.root(1), *curve.interval(1, 0.8), *curve.band(1, 0.8)]
    assert row[["root", "low", "high", "band_low", "band_high"]].tolist() == pytest.approx(numbers)
    assert (row.status, row.n_evals) == ("estimated", 100)
    assert curve.summary(along=[0.25, 0.75]).index.tolist() == [0.25, 0.75]
    printed = re.search(r"x at along = 1 +(\S+) +\(95% interval (\S+) to (\S+)\)", repr(curve))
    expected = [curve.root(1), *curve.interval(1)]
    assert list(map(float, printed.groups())) == pytest.approx(expected, abs=1e-3)
    assert list(curve.history) == ["x", "along", "y", "state"]
    assert repr(pickle.loads(pickle.dumps(curve))) == repr(curve)


def test_contexts_whose_root_is_out_of_bounds_are_reported():
    curve = find(bounds=(0.7, 2.5), budget=150)
    assert curve.status == "estimated"
    assert np.isnan([curve.root([0, 2]), *curve.interval([0, 2])]).all()
    assert curve.summary(along=[0, 1.2, 2]).status.tolist() == [
        "below_bounds", "estimated", "above_bounds",
    ]  # fmt: skip
    assert "For along from 0 to" in curve.message
    assert "to 2, the root is above the bounds" in curve.check().findings["bound"]
    assert_holds(curve, C[10:15] ** 2, C[10:15])


def test_no_root_anywhere_is_a_status_and_a_warning():
    with pytest.warns(br.RootWarning, match="no root within the bounds"):
        curve = find(bounds=(6, 9))
    assert (curve.status, list(curve.check().findings)) == ("no_root", ["status"])
    assert np.isnan(curve.root(C)).all()


def test_xtol_is_met_along_the_whole_curve():
    curve = find(xtol=0.12, budget=None)
    assert curve.status == "converged"
    assert np.abs(np.array(curve.interval(C)) - curve.root(C)).max() < 0.12
    with pytest.warns(br.RootWarning, match="budget ran out"):
        assert find(xtol=1e-3, budget=20).status == "exhausted"


@pytest.mark.parametrize(
    ("draw", "options"),
    [
        (
            lambda d, rng, size: rng.random(size) < special.expit(2 * d),
            {"response": "binary", "target": 0.5},
        ),
        (
            lambda d, rng, size: rng.poisson(5 * np.exp(d / 2), size),
            {"response": "count", "target": 5},
        ),
        (
            lambda d, rng, size: rng.exponential(np.exp(d), size),
            {"response": "positive", "target": 1},
        ),
        (lambda d, rng, size: br.Estimate(rng.normal(d, size**-0.5), size**-0.5), {}),
        (
            lambda d, rng, size: rng.normal(d - special.ndtri(0.9), 1, (size, 5)),
            {"response": br.Quantile(0.9)},
        ),
    ],
    ids=["binary", "count", "positive", "se", "quantile"],
)
def test_every_kind_of_response_within_max_calls(draw, options):
    def f(x, c, rng, size):
        return draw(x - c**2, rng, size)

    curve = find(f, budget=4000, max_calls=48, min_size=20, batch_size=8, **options)
    assert (curve.n_evals, curve.history.trials.min() >= 20) == (4000, True)
    assert len(curve.history) <= 48
    assert_holds(curve)


def test_two_named_contexts_with_scales_and_lattices():
    seen = []

    def f(rng, servers, load, shift, lanes):
        seen.append((type(servers), type(load), type(lanes)))
        return np.log(servers * lanes / load) + shift + rng.normal(0, 0.02)

    curve = find(
        f, {"servers": (1, 300)}, scale="log", step=1, x0={"servers": 7}, increasing=True,
        along={"load": (20, 100), "lanes": (1, 4)}, along_scale="log", along_step={"lanes": 1},
        kwargs={"shift": 0},
    )  # fmt: skip
    assert set(seen) == {(int, float, int)}
    assert (list(curve.history)[:3], curve.history.servers[0]) == (["servers", "load", "lanes"], 7)
    by_name = curve.root({"lanes": 2, "load": [40, 80]})
    assert by_name == pytest.approx([20, 40], rel=0.1)
    assert (curve.root(pd.DataFrame({"lanes": 2, "load": [40, 80]})) == by_name).all()
    assert curve.root((40, 2)) == pytest.approx(by_name[0])
    assert curve.summary().index.names == ["load", "lanes"]
    with pytest.raises(ValueError, match="c lacks 'load'"):
        curve.root({"lanes": 2})
    with pytest.raises(ValueError, match="one value for each of load and lanes"):
        curve.root(40)


@few_trials
@pytest.mark.parametrize(
    ("bounds", "along", "f"),
    [
        ((-1, 5), (0, 2), lambda x, c, k: x + 10 * c + k),
        ((-1, 5), {"t": (0, 2)}, lambda x, k, t: x + 10 * t + k),
        ({"n": (-1, 5)}, (0, 2), lambda n, c, k: n + 10 * c + k),
        ({"n": (-1, 5)}, {"t": (0, 2)}, lambda t, k, n: n + 10 * t + k),
        ((-1, 5), [(0, 2), (0, 1)], lambda x, c, k: x + 10 * c[0] + k),
    ],
)
def test_f_gets_each_value_where_it_expects_it(bounds, along, f):
    history = find(f, bounds, along=along, args=(100,), budget=3).history
    np.testing.assert_allclose(history.y, history.iloc[:, 0] + 10 * history.iloc[:, 1] + 100)


@few_trials
def test_a_command_gets_the_contexts():
    command = br.Command([sys.executable, "-S", "-c", "print({x} - {along0} * {along1})"])
    history = find(command, along=[(0, 2), (1, 3)], budget=2).history
    np.testing.assert_allclose(history.y, history.x - history.along0 * history.along1)


def test_the_executor_changes_nothing():
    with ThreadPoolExecutor(4) as pool:
        assert find(executor=pool, budget=32).history.equals(find(batch_size=4, budget=32).history)
        assert find(executor=pool, asynchronous=True, budget=32).n_evals == 32


def test_a_callback_sees_the_curve_and_can_stop_it():
    with pytest.warns(br.RootWarning, match="interrupted"):
        curve = find(callback=lambda so_far: so_far.n_evals >= 20 and so_far.root(1) < 2)
    assert (curve.status, curve.n_evals) == ("interrupted", 20)


def test_contexts_where_f_fails_are_undetermined_and_the_rest_is_unharmed():
    def f(x, c, rng):
        if c > 1.4:
            raise ArithmeticError
        return parabola(x, c, rng)

    with pytest.warns(br.RootWarning, match=", along = .*raised ArithmeticError"):
        curve = find(f, catch=ArithmeticError, budget=200)
    assert curve.summary(along=[1, 2]).status.tolist() == ["estimated", "undetermined"]
    assert (curve.interval(2), "f fails" in curve.message) == ((-1, 5), True)
    assert_holds(curve, C[:13] ** 2, C[:13])


def test_xtol_is_met_where_f_works_although_it_fails_elsewhere():
    def f(x, c, rng):
        return np.nan if c > 1.4 else parabola(x, c, rng)

    with pytest.warns(br.RootWarning):
        curve = find(f, xtol=0.15, budget=600)
    assert (curve.status, "f fails" in curve.message) == ("converged", True)
    assert curve.summary(along=[1, 2]).status.tolist() == ["converged", "undetermined"]
    assert np.abs(curve.root(C[:14]) - C[:14] ** 2).max() < 0.15
    assert np.abs(np.array(curve.interval(C[:14])) - curve.root(C[:14])).max() < 0.15


def test_a_constraint_ties_x_to_the_context():
    limits = optimize.LinearConstraint([[1, -1], [0, -1]], ub=[0.5, -0.2])
    curve = find(constraints=limits, budget=150)
    assert "For along from 0 to 0.15, the constraints allow no x." in curve.message
    assert (curve.history.x <= curve.history.along + 0.5).all()
    assert curve.summary(along=[0.5, 2]).status.tolist() == ["estimated", "above_bounds"]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"ftol": 0.1}, "Use xtol"),
        ({"method": br.LinearModel()}, "model of its own"),
        ({"bounds": [(0, 1), (0, 1)]}, "move the others to along"),
        ({"along": [(0, 1)] * 3}, "one or two"),
        ({"along": None}, "use find_root"),
        ({"along": 1}, r"^along must be \(low, high\)"),
        ({"along": {"c": [0, 1, 2]}}, r"takes a range, such as \(0, 2\)"),
        ({"along": {"c": (1, 2)}, "scale": {"c": "log"}}, "Use along_scale"),
        ({"along": (2, 0)}, "^along must have low < high"),
        ({"along_scale": "log"}, "^along_scale='log' needs positive"),
        ({"along_step": 5}, r"^along_step=5 .* within along=\(0, 2\)"),
        ({"bounds": {"a": (0, 1)}, "along": {"a": (0, 1)}}, "both bounds and along"),
        ({"target": [0, 1]}, "one target"),
        ({"xtol": [1, 1]}, "Pass one number"),
        ({"x0": 9}, "outside the bounds"),
        ({"f": lambda x, rng: x}, "no parameter for the context"),
        ({"f": lambda x: x}, "no parameter for the context"),
        ({"f": lambda x, a, b: x, "along": [(0, 1), (0, 1)]}, "one array c"),
    ],
)
def test_what_cannot_make_sense_is_refused_before_a_file_is_made(options, complaint, tmp_path):
    with pytest.raises((ValueError, TypeError), match=complaint):
        find(**options, storage=tmp_path / "curve.db")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("method", [None, br.UniversalKriging()])
def test_an_underdetermined_find_root_points_here(method):
    x = np.random.default_rng(0).random((30, 2))
    message = br.fit(
        x, x.sum(axis=1) + 0.01 * np.sin(99 * x[:, 0]), target=1, method=method
    ).message
    assert "find_root_curve" in message
    assert "find_cheapest" in message
