"""One file holds the trials of one problem."""

import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import bayesroot as br
from bayesroot.design.running._arguments import _fingerprint


@pytest.fixture
def solve(tmp_path):
    def solve(f, budget=8, bounds=(0, 10), **options):
        return br.find_root(f, bounds, budget=budget, seed=0, storage=solve.path, **options)

    solve.path = tmp_path / "study.db"
    return solve


def line(x, a=3, *, rng, **unused):
    return x - a + rng.normal(0, 0.01)


@dataclass
class Plant:
    capacity: float
    demand: list


class Model:
    def __init__(self, a):
        self.a, self.calls, self.lock = a, 0, threading.Lock()

    def __call__(self, x, rng):
        self.calls += 1
        return line(x, self.a, rng=rng)


def table(last):
    days = pd.date_range("2020-01-01", periods=3, tz="UTC")
    return pd.DataFrame({"site": ["a", "b", None], "day": days, "load": [1, np.nan, last]})


PLAIN = {
    "number": lambda v: v,
    "text": str,
    "path": lambda v: Path(f"input-{v}.csv"),
    "list": lambda v: [1, "a", (None, v)],
    "set": lambda v: {"a", "b", "c", v},
    "dict": lambda v: {"a": {"b": v}, 3: None},
    "long array": lambda v: np.r_[np.zeros(5000), v, np.zeros(5000)],
    "shape": lambda v: np.zeros((v, 14 // v)),
    "words": lambda v: np.array(["a", str(v)], object),
    "frame": table,
    "index": lambda v: pd.Series([1, 2], [0, v]),
    "categories": lambda v: pd.Series(["a", str(v)], dtype="category"),
    "dataclass": lambda v: Plant(1, [v]),
}
OTHER = {
    "object": Model,
    "distribution": lambda v: stats.gamma(v),
    "sparse": lambda v: sparse.csr_array(np.eye(3) * v),
    "closure": lambda v: lambda x: x * v,
}


@pytest.mark.parametrize("kind", [*PLAIN, *OTHER])
def test_a_fingerprint_follows_the_value_and_not_the_object(kind):
    make = (PLAIN | OTHER)[kind]
    assert _fingerprint(make(2)) == _fingerprint(make(2)) != _fingerprint(make(7))
    assert _fingerprint(make(2))[1] == (kind in PLAIN)


def test_other_spellings_of_a_value_agree():
    grid = np.arange(6).reshape(2, 3)
    for one, other in [
        (2, np.float32(2)),
        ([1, 2.5], np.array([1, 2.5])),
        (grid, np.asfortranarray(grid * 1.0)),
        ({"a": 1, "b": 2}, {"b": 2, "a": 1}),
    ]:
        assert _fingerprint(one) == _fingerprint(other)


def test_a_fingerprint_is_the_same_in_another_process():
    value = "[{'a', 'b', 'c', 'd'}, object(), abs, {'k': None}]"
    code = f"from {_fingerprint.__module__} import _fingerprint; print(_fingerprint({value})[0])"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == _fingerprint(eval(value))[0]


@pytest.mark.parametrize(
    ("first", "second", "complaint"),
    [
        ({"args": 2}, {"args": 7}, "a was 2 and is now 7"),
        ({"args": 2}, {"kwargs": {"a": 7}, "budget": 12, "bounds": (0, 20)}, "a was 2"),
        ({}, {"kwargs": {"a": 7}}, "a was 3"),
        ({"kwargs": {"data": table(2)}}, {"kwargs": {"data": table(7)}}, "data has changed"),
    ],
)
def test_other_arguments_are_refused_and_change_nothing(first, second, complaint, solve):
    solve(line, **first)
    before = solve.path.read_bytes()
    with pytest.raises(ValueError, match=complaint):
        solve(line, **second)
    assert solve.path.read_bytes() == before


def test_a_saved_result_remembers_its_arguments(solve):
    br.find_root(line, (0, 10), args=2, budget=8, seed=0).save(solve.path)
    with pytest.raises(ValueError, match="a was 2"):
        solve(line, args=7)


def test_equal_arguments_go_on_as_an_unbroken_run_and_stay_out_of_the_file(solve):
    def options():
        return {"args": 2, "kwargs": {"data": table(2), "grid": np.ones(9), "key": "hunter2"}}

    solve(line, **options())
    unbroken = br.find_root(line, (0, 10), budget=14, seed=0, args=2)
    assert solve(line, 14, **options()).history.equals(unbroken.history)
    assert b"hunter2" not in solve.path.read_bytes()


@pytest.mark.parametrize(
    "make",
    [
        lambda a: partial(line, a=a),
        lambda a: lambda x, rng: line(x, a, rng=rng),
        lambda a: lambda x, rng, a=a: line(x, a, rng=rng),
        lambda a: eval("lambda x, rng: line(x, a, rng=rng)", {"a": a, "line": line}),
        Model,
        lambda a: Model(a).__call__,
    ],
    ids=["partial", "closure", "default", "global", "object", "method"],
)
def test_other_numbers_that_f_holds_give_a_warning(make, solve):
    solve(make(2))
    solve(make(2), 10)
    with pytest.warns(br.RootWarning, match="a was 2 and is now 7"):
        solve(make(7), 10)


def test_what_a_run_changes_is_not_taken_for_another_problem(solve):
    class Logging(Model):
        def __call__(self, x, log, rng):
            log.append(x)
            return super().__call__(x, rng)

    f, log = Logging(2), []
    for budget in 8, 10, 12:
        solve(f, budget, args=(log,))
    assert f.calls == len(log) == 12


def test_arguments_that_gave_no_value_can_be_corrected(solve):
    with pytest.raises(TypeError):
        solve(line, args="2")
    assert solve(line, args=2).root == pytest.approx(2, abs=0.3)


def test_a_sweep_in_parallel_is_refused_before_any_value_is_in(solve):
    started, release = threading.Event(), threading.Event()

    def slow(x, a, rng):
        started.set()
        release.wait(60)
        return line(x, a, rng=rng)

    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(solve, slow, args=2)
        try:
            assert started.wait(60)
            with pytest.raises(ValueError, match="a was 2"):
                solve(line, args=7)
        finally:
            release.set()
    assert first.result().root == pytest.approx(2, abs=0.3)


def test_a_file_without_a_record_goes_on_and_gets_one(solve):
    solve(line, args=2)
    with closing(sqlite3.connect(solve.path, isolation_level=None)) as file:
        file.execute("UPDATE settings SET value = json_remove(value, '$.args')")
        assert file.execute("PRAGMA user_version").fetchall() == [(1,)]
    assert solve(line, 10, args=2).n_evals == 10
    with pytest.raises(ValueError, match="a was 2"):
        solve(line, 12, args=7)


def test_another_scratch_folder_gets_a_warning_and_the_run_goes_on(tmp_path):
    def solve(folder, budget):
        def f(x, folder, rng):
            return rng.normal(x - 1, 0.1)

        return br.find_root(
            f, (0, 4), args=(folder,), budget=budget, storage=tmp_path / "s.db", seed=0
        )

    solve("monday", 20)
    with pytest.warns(br.RootWarning, match="folder has changed"):
        assert solve("tuesday", 30).n_evals == 30
