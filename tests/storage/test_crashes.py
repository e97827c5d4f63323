"""Kills, Ctrl-C, and several processes or threads on one study."""

import gc
import multiprocessing
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import bayesroot as br

pytestmark = [
    pytest.mark.filterwarnings("ignore::bayesroot.RootWarning"),
    pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning"),
]
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and SIGKILL")
LOOP = tuple(str(Path(br.__file__).parent / part) for part in ("design", "storage", "core/reading"))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


def line(x, rng):
    return x - 1 + rng.normal(0, 0.1)


@posix
def test_kills_lose_no_acknowledged_tell(path):
    from case_studies.benchmarks.storage import kill_repeatedly

    outcome = kill_repeatedly(path, 15, np.random.default_rng(0))
    assert outcome.acknowledged >= 10
    assert outcome.lost == 0


@posix
@pytest.mark.slow
def test_four_processes_tell_a_thousand_distinct_trials(path):
    from case_studies.benchmarks.storage import count_lost, share

    told = share(path, processes=4, each=250)
    assert sorted(number for number, _ in told) == list(range(1000))
    assert count_lost(path, told) == 0


@pytest.mark.parametrize("stored", [False, True])
def test_threads_can_share_a_study(stored, path):
    study = br.Study((0, 4), seed=0, storage=path if stored else None)

    def work(_):
        trial = study.ask()
        study.tell(trial, y := line(trial.x, trial.rng))
        return trial.number, y

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            told = dict(pool.map(work, range(80)))
    finally:
        sys.setswitchinterval(interval)
    assert len(told) == 80
    assert study.result().history.y.to_dict() == told


@posix
def test_find_root_takes_over_a_trial_only_once_its_process_is_dead(path):
    fork = multiprocessing.get_context("fork")
    busy, calls = fork.Event(), []

    def hang(x):
        busy.set()
        threading.Event().wait(60)

    def f(x, rng):
        calls.append(x)
        return line(x, rng)

    def kill_at_the_end(result):
        if result.n_evals == 7:
            assert 3.5 not in calls
            child.kill()

    settings = {"bounds": (0, 4), "x0": 3.5, "seed": 0, "budget": 8, "storage": path}
    child = fork.Process(target=br.find_root, args=(hang,), kwargs=settings)
    child.start()
    try:
        assert busy.wait(60)
        result = br.find_root(f, callback=kill_at_the_end, **settings)
    finally:
        child.kill()
        child.join()
    assert (len(calls), calls[-1]) == (8, 3.5)
    assert list(result.history.state) == ["told"] * 8
    assert os.listdir(path.parent) == [path.name]


def test_runs_side_by_side_share_one_budget(path):
    calls, together = [], threading.Barrier(3)

    def f(x, rng):
        calls.append(y := line(x, rng))
        if len(calls) <= 3:
            together.wait(60)
        return y

    with ThreadPoolExecutor(3) as pool:
        runs = [pool.submit(br.find_root, f, (0, 4), budget=30, storage=path) for _ in range(3)]
    assert len(calls) == 30
    for run in runs:
        assert sorted(run.result().history.y) == sorted(calls)


def test_a_trial_discarded_while_it_runs_does_not_end_the_run(path):
    def f(x):
        study = br.Study.load(path)
        if study.pending[0].number == 2:
            study.discard(2)
            return 0.625
        return x - 1

    with pytest.warns(br.RootWarning, match=r"Trial 2 .* y = 0\.625"):
        result = br.find_root(f, (0, 4), budget=5, storage=path)
    assert list(result.history.state) == ["told"] * 2 + ["discarded"] + ["told"] * 3


class Interrupter:
    """Raises KeyboardInterrupt before the n-th statement of the loop's code since `arm`."""

    def __init__(self, n=-1):
        self.n, self.lines = n, []

    def arm(self):
        frame = sys._getframe()
        while frame := frame.f_back:
            if frame.f_code.co_filename.startswith(LOOP):
                frame.f_trace = self.trace
        sys.settrace(self.trace)

    def trace(self, frame, event, _):
        if not frame.f_code.co_filename.startswith(LOOP):
            return None
        if event == "line":
            self.lines.append((frame.f_code, frame.f_lineno))
            if len(self.lines) == self.n + 1:
                raise KeyboardInterrupt
        return self.trace

    def __enter__(self):
        self.previous = sys.gettrace()
        return self

    def __exit__(self, *_):
        sys.settrace(self.previous)

    def each_statement(self):
        return list({line: n for n, line in reversed(list(enumerate(self.lines)))}.values())


# Raised just before `close()`, the interrupt leaves that connection to the garbage collector.
@pytest.mark.filterwarnings("ignore:unclosed database:ResourceWarning")
@pytest.mark.parametrize("stored", [False, True])
def test_ctrl_c_before_any_statement_of_find_root_loses_nothing(stored, tmp_path):
    settings = {"method": br.RobbinsMonro(), "budget": 3, "batch_size": 2, "seed": 0}

    def run(interrupter):
        values = []

        def f(x, rng):
            values.append(line(x, rng))
            if len(values) == 2:
                interrupter.arm()
            return values[-1]

        path = tmp_path / f"{interrupter.n}.db" if stored else None
        with interrupter:
            return br.find_root(f, (0, 4), storage=path, **settings), values, path

    whole, _, _ = run(survey := Interrupter())
    statements = survey.each_statement()
    assert len(statements) > 150
    for n in statements[:: 5 if stored else 1]:
        result, values, path = run(Interrupter(n))
        assert result.status == "interrupted"
        assert result.history.y.dropna().tolist() == values
        assert result.n_evals == len(values)
        if stored:
            resumed = br.find_root(line, (0, 4), storage=path, **settings)
            assert resumed.history.equals(whole.history)
    gc.collect()


@pytest.mark.parametrize(
    "call",
    [
        lambda study: study.ask(2),
        lambda study: study.tell(1, [0.5, 1.0], x=[1, 2]),
        lambda study: study.add([[1, 2], [2, 1]], [[0.5, 1.0], [np.inf, 0]]),
        lambda study: (study.discard(0), study.result()),
    ],
    ids=["ask", "tell", "add", "discard"],
)
def test_ctrl_c_leaves_a_call_made_or_not_made(call):
    def prepared():
        study = br.Study([(0, 4)] * 2, method=br.RobbinsMonro(), seed=0)
        study.tell(study.ask(2)[0], [1.0, -1.0])
        return study

    def state(study):
        result = study.result()
        return result.history.to_csv(), result.n_evals, repr(study.pending), repr(study.ask())

    study = prepared()
    with Interrupter() as survey:
        survey.arm()
        call(study)
    allowed, seen = {state(prepared()), state(study)}, set()
    for n in survey.each_statement():
        study = prepared()
        with Interrupter(n) as interrupter, pytest.raises(KeyboardInterrupt):  # noqa: PT012
            interrupter.arm()
            call(study)
        seen.add(state(study))
    assert seen == allowed
