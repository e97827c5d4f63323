"""A stored study goes on as an unbroken one would."""

import copy
import os
import pickle
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import LinearConstraint, NonlinearConstraint
from sklearn.gaussian_process import kernels
from sklearn.linear_model import LinearRegression

import bayesroot as br
from bayesroot.design._engine import Engine

pytestmark = pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


def square(x, rng):
    return x**2 - 2 + rng.normal(0, 0.1)


def squares(x, rng, size):
    return x**2 - 2 + rng.normal(0, 0.1, size)


def coin(x, rng):
    return rng.random() < x / 4


def never(x, rng):
    raise AssertionError("f was called")


def drive(study, count, f=square):
    for _ in range(count):
        trial = study.ask()
        study.tell(trial, f(trial.x, trial.rng))
    return study


def assert_same(result, expected):
    pd.testing.assert_frame_equal(result.history, expected.history, check_exact=True)
    np.testing.assert_array_equal(result.root, expected.root)
    assert (result.status, result.n_evals) == (expected.status, expected.n_evals)


def arrivals(x, rng):
    """A Poisson process of rate x, watched for a unit of time."""
    events = rng.poisson(x)
    return br.Estimate(events - 2.0, aux=[1.0, events])


def parabola(x, a):
    return x**2 + a


METHODS = [name for name in br.__all__ if hasattr(getattr(br, name), "_start")]
# The f, the method's arguments and the settings, where the plain ones do not suit.
CASES = {
    "BinaryRobbinsMonro": (coin, {}, {"target": 0.6, "response": "binary", "increasing": True}),
    "CurveModel": (square, {"function": parabola, "priors": {"a": stats.norm(0, 3)}}, {}),
    "RegressorModel": (square, {"estimator": LinearRegression()}, {}),
    "LikelihoodRatioModel": (arrivals, {}, {}),
    "Replicated": (square, {"replications": 2}, {}),
    "RetrospectiveApproximation": (squares, {"growth": 2}, {}),
    "SampleAverageApproximation": (squares, {"size": 2}, {}),
}


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("batch_size", [1, 4])
def test_ten_and_ten_more_are_twenty_for_every_method(name, batch_size, path):
    f, arguments, settings = CASES.get(name, (square, {}, {}))
    method = getattr(br, name)(**arguments)
    settings = {
        "bounds": (0.5, 4),
        "method": method,
        "seed": 3,
        "batch_size": batch_size,
    } | settings
    straight = br.find_root(f, budget=20, **settings)
    first = br.find_root(f, budget=10, storage=path, **settings)
    assert 0 < first.n_evals < straight.n_evals
    again = method if name in ("CurveModel", "RegressorModel") else None  # not data
    assert br.Study.load(path, method=again).result().history.equals(first.history)
    assert_same(br.find_root(f, budget=20, storage=path, **settings), straight)


@pytest.mark.parametrize(
    ("f", "bounds", "settings"),
    [
        (square, (0, 4), {"x0": 3, "increasing": True}),
        (square, (1, 400), {"scale": "log", "step": 1, "target": 900}),
        (coin, (0, 4), {"target": 0.6, "response": br.Binary("probit", guess=0.1, lapse=0.02)}),
        (lambda x, rng: rng.poisson(1 + x), (0, 9), {"target": 4, "response": "count"}),
        (lambda x, rng: br.Estimate(square(x, rng), se=0.1), (0, 4), {}),
        (lambda x, rng: np.nan if x > 1.6 else square(x, rng), (0, 4), {}),
        (
            lambda x, rng: x - 1 + rng.normal(0, 0.1, 2),
            [(0, 4), (0.5, 3)],
            {"constraints": LinearConstraint([[1, 1]], ub=4), "scale": ["linear", "log"]},
        ),
        (lambda x, rng: x.sum() - 2 + rng.normal(0, 0.1), [(0, 4)] * 2, {}),
    ],
    ids=["x0", "lattice", "binary", "count", "se", "failures", "system", "one output"],
)
def test_load_goes_on_bit_for_bit(f, bounds, settings, path):
    straight = drive(br.Study(bounds, seed=1, **settings), 20, f)
    drive(br.Study(bounds, seed=1, storage=path, **settings), 10, f)
    loaded = drive(br.Study.load(path), 10, f)
    assert_same(loaded.result(), straight.result())
    assert repr(loaded.ask()) == repr(straight.ask())


numbers = st.floats(-1e100, 1e100)
steps = st.one_of(
    st.tuples(st.just("ask"), st.integers(1, 3)),
    st.tuples(st.just("tell"), st.integers(0, 9), numbers | st.just(np.inf), st.booleans()),
    st.tuples(st.just("add"), st.lists(numbers | st.just(-np.inf), max_size=3)),
    st.tuples(st.just("discard"), st.integers(0, 9)),
)


def apply(study, kind, *values):
    if kind == "ask":
        study.ask(*values)
    elif kind == "tell" and (pending := study.pending):
        which, y, elsewhere = values
        estimate = br.Estimate([y, 1 / 3], se=[0.1, 0.2], aux=[y, np.nan])
        study.tell(pending[which % len(pending)], estimate, x=[0.1, 9] if elsewhere else None)
    elif kind == "add":
        (y,) = values
        study.add(np.full((len(y), 2), np.pi), np.column_stack([y, y]))
    elif (
        kind == "discard"
        and values[0] < len(study._engine.log)
        and study._engine.log.state(*values) < 3
    ):
        study.discard(*values)


@given(st.lists(steps, min_size=8, max_size=16))
def test_any_sequence_of_calls_is_stored_exactly(tmp_path_factory, calls):
    path = tmp_path_factory.mktemp("calls") / "study.db"
    settings = {"bounds": [(0, 4)] * 2, "method": br.RobbinsMonro(), "seed": 0}
    plain, stored = br.Study(**settings), br.Study(**settings, storage=path)
    for call in calls:
        apply(plain, *call)
        apply(stored, *call)
    for study in stored, br.Study.load(path):
        assert_same(study.result(), plain.result())
        assert study.pending == plain.pending
        np.testing.assert_equal(
            vars_of(study._engine.log.observations()), vars_of(plain._engine.log.observations())
        )


def vars_of(data):
    return {name: getattr(data, name) for name in data.__slots__}


def test_a_seed_that_was_not_given_is_kept(path):
    first = br.find_root(square, (0, 4), budget=10, storage=path)
    unbroken = drive(br.Study._from_engine(br.Study.load(path)._engine.in_memory()), 10)
    again = br.find_root(square, (0, 4), budget=20, storage=path)
    assert_same(again, unbroken.result())
    assert again.history[:10].equals(first.history)


@pytest.mark.parametrize(
    ("f", "stop", "settings"),
    [
        (square, 15, {"xtol": 0.008}),
        (square, 14, {"xtol": 0.008, "batch_size": 3}),
        (lambda x: x**3 - 2, 6, {"xtol": 1e-6}),
        (squares, 200, {"budget": 300, "method": br.LocalAverageModel()}),
    ],
    ids=["schedule", "cut batch", "no noise", "size"],
)
def test_a_larger_budget_extends_a_run(f, stop, settings, path):
    straight = br.find_root(f, (0, 4), seed=0, **settings)
    assert straight.n_evals > stop
    assert (len(straight.history) < stop) == (f is squares)
    br.find_root(f, (0, 4), seed=0, storage=path, **settings | {"budget": stop})
    assert_same(br.find_root(f, (0, 4), seed=0, storage=path, **settings), straight)


def test_a_resumed_run_tests_its_tolerance_only_where_an_unbroken_one_does(path):
    method = br.RobbinsMonro(averaging=True)

    def tested_at(**settings):
        counts = []
        original = Engine.believe
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(
                Engine, "believe", lambda self: counts.append(len(self.log)) or original(self)
            )
            br.find_root(square, (0, 4), xtol=1e-9, method=method, seed=0, **settings)
        return set(counts)

    schedule = tested_at(budget=64)
    stop = max(set(range(60)) - schedule)
    tested_at(budget=stop, storage=path)
    assert tested_at(budget=64, storage=path) == {count for count in schedule if count > stop}


def test_load_remembers_the_tolerance_and_the_sizes(path):
    br.find_root(squares, (0, 4), budget=40, xtol=1e-4, seed=0, storage=path)
    expected = br.find_root(squares, (0, 4), budget=42, xtol=1e-4, seed=0).history
    trial = br.Study.load(path).ask()
    assert (trial.x, trial.size) == tuple(expected.loc[trial.number, ["x", "trials"]])
    assert trial.size > 1
    with pytest.raises(ValueError, match="no parameter size"):
        br.find_root(never, (0, 4), budget=300, storage=path)


@pytest.mark.parametrize("settings", [{"budget": 12}, {"xtol": 0.05}])
def test_a_finished_run_is_only_read(settings, path):
    first = br.find_root(square, (0, 4), seed=0, storage=path, **settings)
    before = path.read_bytes()
    assert_same(br.find_root(never, (0, 4), seed=0, storage=path, **settings), first)
    assert br.Study.load(path).result().status == first.status
    assert path.read_bytes() == before
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize("batch_size", [1, 4])
def test_trials_pending_at_a_crash_are_run_again(batch_size, path):
    calls = []

    def crashing(x, rng):
        calls.append(x)
        if len(calls) == 10:
            raise OSError("the node went down")
        return square(x, rng)

    settings = {"budget": 20, "seed": 0, "batch_size": batch_size}
    with pytest.raises(OSError, match="node"):
        br.find_root(crashing, (0, 4), storage=path, **settings)
    pending = [trial.number for trial in br.Study.load(path).pending]
    assert pending == ([9] if batch_size == 1 else [9, 10, 11])
    result = br.find_root(crashing, (0, 4), storage=path, **settings)
    assert_same(result, br.find_root(square, (0, 4), **settings))
    assert (len(calls), calls[10]) == (21, calls[9])


def test_pending_trials_do_not_pass_the_budget(path):
    br.Study((0, 4), storage=path).ask(5)
    result = br.find_root(square, (0, 4), budget=3, storage=path)
    assert list(result.history.state) == ["told"] * 3 + ["pending"] * 2


def test_a_mended_function_gets_another_chance(path):
    with pytest.raises(br.EvaluationError):
        br.find_root(lambda x: np.nan, (0, 4), seed=0, storage=path)
    result = br.find_root(square, (0, 4), budget=50, seed=0, storage=path)
    assert result.history.state.value_counts().to_dict() == {"failed": 30, "told": 20}


def test_bounds_can_be_widened_after_no_root(path):
    def f(x, rng):
        return x - 5 + rng.normal(0, 0.1)

    first = br.find_root(f, (0, 1), budget=20, seed=0, storage=path)
    assert first.status == "no_root"
    opened_before = br.Study.load(path)
    result = br.find_root(f, (0, 10), budget=50, seed=0, storage=path)
    assert result.status == "estimated"
    assert result.root == pytest.approx(5, abs=0.1)
    assert result.history[:20].equals(first.history)
    assert_same(opened_before.result(), result)
    assert "[-3.0, 10.0]" in repr(br.Study.load(path, bounds=(-3, 10)))
    assert "[-3.0, 10.0]" in repr(br.Study.load(path))
    with pytest.warns(br.RootWarning, match="widened, but .* Raise the budget"):
        br.find_root(never, (-3, 20), budget=50, storage=path)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"target": 1}, "target is 2.0 in the file, but 1.0 here"),
        ({"bounds": (2, 5)}, r"bounds is \[1.0, 4.0\] .* must contain the stored"),
        ({"bounds": [(1, 4)] * 2}, "bounds is"),
        ({"bounds": (0, 9), "seed": 1}, "settings: seed is 0 in the file, but 1 here"),
        ({"response": "count", "method": None}, "response is 'continuous' .* method is Robbins"),
        ({"method": br.RobbinsMonro(a=2)}, "method.a is 1 in the file, but 2 here"),
        ({"scale": "log"}, "scale is 'linear'"),
        ({"step": 0.5}, "step is None"),
        ({"increasing": False}, "increasing is None"),
        ({"x0": 2}, "x0 is None"),
        ({"constraints": LinearConstraint([[1]], ub=3)}, r"constraints is \[\]"),
    ],
)
def test_a_contradiction_is_named_and_changes_nothing(change, complaint, path):
    settings = {"bounds": (1, 4), "target": 2, "seed": 0, "method": br.RobbinsMonro(a=1)}
    drive(br.Study(**settings, storage=path), 2)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=complaint):
        br.find_root(never, **settings | change, storage=path)
    assert path.read_bytes() == before


def test_other_spellings_of_the_same_settings_agree(path):
    br.Study((1, 4), target=2, method=br.RobbinsMonro(1, gain=(1, 0.5)), storage=path).ask()
    same = br.RobbinsMonro(1.0, gain=np.array([1.0, 0.5]))
    study = br.Study(
        np.array([1.0, 4.0]), target=[2.0], scale=["linear"], method=same, storage=path
    )
    assert len(study.pending) == 1


def test_kernels_and_nested_methods_are_data(path):
    kernel = kernels.ConstantKernel(2, "fixed") * kernels.Matern([1.5], (0.1, 9), nu=np.inf) ** 2
    method = br.Replicated(br.UniversalKriging(kernel, noise_sd=np.float32(0.125)))
    original = br.Study((0, 4), method=method, storage=path)
    loaded = br.Study.load(path)
    assert loaded._engine.method.method.kernel == kernel
    assert loaded._engine.method.method.kernel.k2.kernel.length_scale_bounds == (0.1, 9)
    assert repr(loaded._engine.method.method.kernel) == repr(original._engine.method.method.kernel)
    with closing(sqlite3.connect(path)) as connection:
        (text,) = connection.execute("SELECT value FROM settings").fetchone()
    assert '"bayesroot.UniversalKriging"' in text
    assert "._" not in text  # no private module's name


class OwnMethod(br.RobbinsMonro):
    pass


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("method", br.RobbinsMonro(gain=lambda n: 1 / n)),
        ("method", OwnMethod()),
        ("constraints", NonlinearConstraint(lambda x: x**2, 0, 9)),
    ],
)
def test_what_is_not_data_is_passed_again(name, value, path):
    drive(br.Study((0, 4), seed=0, storage=path, **{name: value}), 5)
    with pytest.raises(ValueError, match=rf"Pass it again: Study.load\(path, {name}="):
        br.Study.load(path)
    with pytest.raises(ValueError, match=f"other settings: {name}"):
        br.Study((0, 4), storage=path)
    straight = drive(br.Study((0, 4), seed=0, **{name: value}), 10)
    assert_same(drive(br.Study.load(path, **{name: value}), 5).result(), straight.result())


def test_bad_arguments_leave_no_file(path):
    for bad in {"xtol": -1}, {"batch_size": 0}, {"executor": 4}, {"target": "high"}:
        with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
            br.find_root(never, (0, 4), storage=path, **bad)
    assert not path.exists()


def test_a_bad_tell_is_not_stored(path):
    study = br.Study((0, 4), target=0.5, response="binary", storage=path)
    trial, before = study.ask(), path.read_bytes()
    with pytest.raises(ValueError, match="0 or 1"):
        study.tell(trial, 2)
    assert path.read_bytes() == before
    br.Study.load(path).tell(trial, 3, trials=7)
    with pytest.raises(ValueError, match="already told"):
        study.tell(trial, 1)
    assert study.result().history[["y", "trials"]].to_numpy().tolist() == [[3, 7]]


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_copies_go_on_alike_and_share_the_file(duplicate, path):
    plain = drive(br.Study((0, 4), seed=0), 8)
    twin = duplicate(plain)
    assert twin.ask() == plain.ask()
    assert len(twin.pending) == len(plain.pending) == 1

    with pytest.raises(ZeroDivisionError) as caught:
        br.find_root(lambda x: 1 / (x < 3), (0, 4), x0=3.5, storage=path)
    study = duplicate(caught.value).study
    study.tell(study.pending[0], 1.0)
    assert caught.value.study.pending == []
