import logging
import pickle
import random
import subprocess
import sys
import time
import warnings
from functools import partial

import numpy as np
import pytest

import bayesroot as br


def line(x, rng):
    return x - 0.3 + 0.1 * rng.normal()


class Recording:
    def __init__(self, f=line):
        self.f, self.calls = f, []

    def __call__(self, x, rng):
        self.calls.append(x)
        return self.f(x, rng)


def test_spends_the_budget_exactly_and_stays_within_the_bounds():
    f = Recording(lambda x, rng: x - 0.1001 + rng.normal())
    with warnings.catch_warnings(action="ignore", category=br.RootWarning):
        result = br.find_root(f, (0.1, 0.7), budget=57, seed=0)
    assert result.n_evals == len(f.calls) == len(result.history) == 57
    assert all(type(x) is float and 0.1 <= x <= 0.7 for x in f.calls)
    assert list(result.history.columns) == ["x", "y", "state"]


def test_the_seed_fixes_the_run():
    first, again, other = (br.find_root(line, (0, 1), budget=30, seed=s) for s in (1, 1, 2))
    assert first.history.equals(again.history)
    assert first.root == again.root != other.root


def test_an_int_step_gives_ints_on_the_lattice_and_a_continuous_root():
    f = Recording(lambda x, rng: x - 37.4 + rng.normal())
    result = br.find_root(f, (3, 98), step=5, seed=0)
    assert all(type(x) is int and x % 5 == 0 and 5 <= x <= 95 for x in f.calls)
    assert result.root == pytest.approx(37.4, abs=0.5)  # the standard error is 0.1


def test_a_float_step_gives_its_multiples():
    x = br.find_root(line, (0, 1), step=0.05, budget=40, seed=0).history.x
    np.testing.assert_allclose(x / 0.05, np.rint(x / 0.05), atol=1e-9)


def test_a_log_scale_spans_orders_of_magnitude():
    def f(x, rng):
        return np.log10(x) + 6 + 0.1 * rng.normal()

    result = br.find_root(f, (1e-12, 1e3), scale="log", seed=0)
    assert np.log10(result.root) == pytest.approx(-6, abs=0.05)


def test_x0_is_the_first_point():
    assert br.find_root(line, (0, 1), x0=0.9, budget=30, seed=0).history.x[0] == 0.9


def test_a_size_simulator_gets_few_calls_that_add_up_to_the_budget():
    sizes = []

    def f(x, rng, size):
        sizes.append(size)
        return x - 0.3 + rng.normal(size=size)

    result = br.find_root(f, (0, 1), budget=123_457, seed=0)
    assert sum(sizes) == result.n_evals == result.history.trials.sum() == 123_457
    assert len(sizes) < 500
    assert result.root == pytest.approx(0.3, abs=5 / np.sqrt(123_457))


def test_a_size_simulator_that_returns_a_mean_is_told_so():
    with pytest.raises(ValueError, match="replicates themselves") as caught:
        br.find_root(lambda x, rng, size: x + rng.normal(size=size).mean(), (-9, 9), seed=0)
    assert len(caught.value.study.pending) == 1


def test_args_and_bound_keywords_reach_f():
    def f(x, shift, size, rng):
        return x - shift * size + 0.01 * rng.normal()

    by_args = br.find_root(f, (0, 1), args=(0.1, 4), budget=20, seed=0)
    by_partial = br.find_root(partial(f, size=4), (0, 1), args=0.1, budget=20, seed=0)
    assert by_args.root == by_partial.root == pytest.approx(0.4, abs=0.02)


def test_xtol_stops_as_soon_as_it_is_met():
    result = br.find_root(line, (0, 1), xtol=0.01, seed=0)
    assert result.status == "converged"
    assert np.ptp(result.interval()) == pytest.approx(0.02, rel=0.15)
    assert 0.6 < result.n_evals / (1.96 * 0.1 / 0.01) ** 2 < 1.8


def test_ftol_does_not_depend_on_the_slope():
    result = br.find_root(lambda x, rng: 50 * (x - 0.3) + rng.normal(), (0, 1), ftol=0.1, seed=0)
    assert result.status == "converged"
    assert 0.6 < result.n_evals / (1.96 / 0.1) ** 2 < 1.8


def test_a_higher_level_takes_longer():
    runs = [br.find_root(line, (0, 1), xtol=0.02, level=level, seed=0) for level in (0.8, 0.99)]
    assert runs[1].n_evals > 2 * runs[0].n_evals


def test_a_budget_that_ends_first_is_exhausted():
    with pytest.warns(br.RootWarning, match="Raise the budget") as caught:
        result = br.find_root(line, (0, 1), xtol=1e-4, budget=40, seed=0)
    assert (result.status, result.n_evals) == ("exhausted", 40)
    assert caught[0].filename == __file__


def test_no_evaluation_starts_after_the_timeout(monkeypatch):
    calls = []
    monkeypatch.setattr(time, "monotonic", lambda: float(len(calls)))

    def f(x, rng):
        calls.append(x)
        return line(x, rng)

    with pytest.warns(br.RootWarning, match="timeout"):
        result = br.find_root(f, (0, 1), xtol=1e-4, timeout=40, seed=0)
    assert (result.status, result.n_evals) == ("exhausted", 40)


def test_a_callback_sees_the_result_so_far_and_can_stop():
    seen = []

    def watch(result):
        seen.append(result)
        return result.n_evals == 25

    with pytest.warns(br.RootWarning, match="interrupted"):
        result = br.find_root(line, (0, 1), callback=watch, seed=0)
    assert (result.status, result.n_evals) == ("interrupted", 25)
    assert seen[19].root == br.find_root(line, (0, 1), budget=20, seed=0).root


def test_looking_at_results_does_not_change_the_run():
    watched = br.find_root(line, (0, 1), budget=40, callback=lambda r: r.root > 9, seed=0)
    assert watched.history.equals(br.find_root(line, (0, 1), budget=40, seed=0).history)


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (None, False), (False, False)])
def test_the_progress_bar(progress, shown, capsys):
    br.find_root(line, (0, 1), budget=30, progress=progress, seed=0)
    captured = capsys.readouterr()
    assert ("30/30" in captured.err) == shown
    assert captured.out == ""


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"bounds": (1, 0)}, ValueError, "bounds.*lower one first"),
        ({"bounds": (0, np.inf)}, ValueError, "bounds must be finite"),
        ({"bounds": (0, 1, 2)}, ValueError, r"bounds must be \(low, high\)"),
        ({"bounds": ("0", "1")}, TypeError, "bounds must be numeric"),
        ({"scale": "log"}, ValueError, "positive bounds.*Raise it"),
        ({"scale": "logit"}, ValueError, "scale must be"),
        ({"target": 80, "response": "binary"}, ValueError, "target.*pass 0.8"),
        ({"response": "binary"}, ValueError, "target.*between 0 and 1"),
        ({"target": 0.4, "response": br.Binary(guess=0.5)}, ValueError, "target.*guess"),
        ({"response": "count"}, ValueError, "target must be positive"),
        ({"response": "poisson"}, ValueError, "response must be"),
        ({"target": np.nan}, ValueError, "target must be finite"),
        ({"step": 3}, ValueError, "step.*smaller step"),
        ({"step": -1}, ValueError, "step must be positive"),
        ({"x0": 2}, ValueError, "x0.*outside"),
        ({"budget": 0}, ValueError, "budget"),
        ({"budget": 2.5}, ValueError, "budget"),
        ({"xtol": 0}, ValueError, "xtol"),
        ({"level": 95}, ValueError, "level.*pass 0.95"),
        ({"timeout": -1}, ValueError, "timeout"),
        ({"seed": "abc"}, TypeError, "seed"),
        ({"increasing": "yes"}, TypeError, "increasing"),
        ({"method": br.MultiscaleModel}, TypeError, "parentheses"),
        ({"method": "kriging"}, TypeError, "method must be"),
        ({"callback": 3}, TypeError, "callback"),
        ({"args": (1, 2)}, TypeError, "args"),
    ],
)
def test_bad_arguments_are_named_before_any_evaluation(arguments, error, words):
    f = Recording()
    with pytest.raises(error, match=words):
        br.find_root(f, **{"bounds": (0, 1)} | arguments)
    assert f.calls == []


def test_no_global_state_changes():
    def state():
        legacy = np.random.get_state()  # noqa: NPY002
        handlers = list(logging.root.handlers)
        return random.getstate(), legacy[1].tobytes(), list(warnings.filters), np.geterr(), handlers

    before = state()
    br.find_root(line, (0, 1), budget=30, seed=0)
    assert state() == before


def test_import_leaves_the_heavy_libraries_alone():
    code = "import sys, bayesroot; print(*{'pymc', 'arviz', 'matplotlib'} & set(sys.modules))"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == ""


def test_a_result_survives_pickling():
    result = br.find_root(line, (0, 1), budget=30, seed=0)
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.root, copy.interval(), repr(copy)) == (
        result.root,
        result.interval(),
        repr(result),
    )
    assert copy.surrogate.predict([0.5]) == result.surrogate.predict([0.5])
