"""Batches and executors."""

import _thread
import io
import multiprocessing
import os
import pickle
import random
import signal
import tempfile
import threading
import time
import warnings
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesroot as br

pytestmark = [
    pytest.mark.filterwarnings("ignore::bayesroot.RootWarning"),
    pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning"),
]
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and SIGKILL")
SETTINGS = {"bounds": (0, 4), "budget": 22, "batch_size": 4, "seed": 0}
WAIT = 60  # only ever reached by a test that fails


def square(x, rng):
    """Takes a time that has nothing to do with the seed, so values arrive in any order."""
    time.sleep(np.random.default_rng().uniform(0, 0.004))
    return np.nan if x > 3.3 else x**2 - 2 + rng.normal(0, 0.1)


def number_of(rng):
    return rng.bit_generator.seed_seq.spawn_key[-1]


def die_at(x, fatal, rng):
    if number_of(rng) == fatal:
        os._exit(1)
    return square(x, rng)


def processes(count):
    return ProcessPoolExecutor(count, multiprocessing.get_context("fork"))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


@pytest.fixture(scope="module")
def serial():
    return br.find_root(square, **SETTINGS)


def assert_same(result, expected):
    pd.testing.assert_frame_equal(result.history, expected.history, check_exact=True)
    assert result.root == expected.root


def test_a_batch_is_spread_out_and_allows_for_pending_trials():
    study = br.Study((0, 4), seed=0)
    for _ in range(4):
        trials = study.ask(4) + study.ask(4)
        assert len({trial.x for trial in trials}) == 8
        for trial in reversed(trials):
            study.tell(trial, trial.x**2 - 2 + trial.rng.normal(0, 0.1))
    assert study.result().root == pytest.approx(2**0.5, abs=0.05)
    assert all(abs(trial.x - 2**0.5) < 0.3 for trial in trials)


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, pytest.param(processes, marks=posix)])
@pytest.mark.parametrize("workers", [1, 3])
def test_the_result_does_not_depend_on_the_executor(pool, workers, serial, path):
    with pool(workers) as executor:
        assert_same(br.find_root(square, **SETTINGS, executor=executor, storage=path), serial)
    assert_same(br.Study.load(path).result(), serial)
    assert serial.n_evals == 22


@pytest.mark.parametrize("method", [br.RobbinsMonro(), br.Replicated(br.RobbinsMonro(), 2)])
def test_nor_does_that_of_a_method_that_reads_in_order(method, path):
    with ThreadPoolExecutor(4) as executor:
        result = br.find_root(square, **SETTINGS, method=method, executor=executor, storage=path)
    assert_same(result, br.find_root(square, **SETTINGS, method=method))
    assert_same(br.Study.load(path).result(), result)


def test_by_default_every_worker_gets_a_point():
    together, rounds = threading.Barrier(5), []

    def f(x):
        together.wait(WAIT)
        return x - 1

    with ThreadPoolExecutor(5) as executor:
        br.find_root(f, (0, 4), budget=15, executor=executor, callback=rounds.append)
    assert [result.n_evals for result in rounds] == [5, 10, 15]


def wait_until(condition):
    deadline = time.monotonic() + WAIT
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize(("asynchronous", "meanwhile"), [(False, 3), (True, 21)])
def test_values_are_stored_while_a_slow_one_is_out(asynchronous, meanwhile, path):
    def f(x, rng):
        if number_of(rng) == 0:
            study = br.Study.load(path)
            wait_until(lambda: study.result().n_evals == meanwhile)
        return x - 1 + rng.normal(0, 0.1)

    with ThreadPoolExecutor(4) as executor:
        result = br.find_root(
            f, **SETTINGS, executor=executor, asynchronous=asynchronous, storage=path
        )
    assert list(result.history.state) == ["told"] * 22
    assert_same(br.Study.load(path).result(), result)


@pytest.mark.parametrize("pending", [1, 7])
def test_a_resumed_asynchronous_run_fills_every_worker_at_once(pending, path):
    br.Study((0, 4), seed=0, storage=path).ask(pending)
    together = threading.Barrier(4)

    def f(x, rng):
        if number_of(rng) < 4:
            together.wait(WAIT)
        return x - 1 + rng.normal(0, 0.1)

    with ThreadPoolExecutor(4) as executor:
        result = br.find_root(f, **SETTINGS, executor=executor, asynchronous=True, storage=path)
    assert list(result.history.state) == ["told"] * 22


def test_an_asynchronous_run_ends_with_its_tolerance_met_and_nothing_out(path):
    with ThreadPoolExecutor(4) as executor:
        settings = {"xtol": 0.03, "executor": executor, "asynchronous": True, "storage": path}
        result = br.find_root(square, (0, 3), seed=0, **settings)
        assert_same(br.find_root(square, (0, 3), **settings), result)
    assert result.status == "converged"
    assert result._belief.probability_within(np.array([0.03])) >= 0.95
    assert set(result.history.state) == {"told"}


def test_an_error_in_a_worker_loses_nothing_else(serial):
    def f(x, rng):
        if number_of(rng) == 9:
            raise ArithmeticError("diverged")
        return square(x, rng)

    with ThreadPoolExecutor(2) as executor, pytest.raises(ArithmeticError) as caught:
        br.find_root(f, **SETTINGS, executor=executor)
    study = caught.value.study
    assert [trial.number for trial in study.pending] == [9]
    assert study.result().history.drop(9).equals(serial.history[:12].drop(9))


def test_a_value_that_is_refused_comes_back_with_the_error():
    with ThreadPoolExecutor(2) as executor, pytest.raises(TypeError, match="text") as caught:
        br.find_root(lambda x: "1.5" if x == 3.25 else x, **SETTINGS, x0=3.25, executor=executor)
    assert caught.value.unsaved == [(caught.value.study.pending[0], "1.5")]
    assert caught.value.study.result().n_evals == 3


@posix
def test_a_dead_process_loses_nothing_else(serial, path):
    with processes(2) as executor, pytest.raises(BrokenExecutor) as caught:
        br.find_root(die_at, **SETTINGS, args=9, executor=executor, storage=path)
    assert caught.value.study.result().n_evals >= 8
    with processes(2) as executor:
        assert_same(br.find_root(square, **SETTINGS, executor=executor, storage=path), serial)


@pytest.mark.parametrize("how", ["timeout", "ctrl-c"])
def test_a_stop_cancels_what_is_outstanding(how, serial, path):
    calls, release = [], threading.Event()

    def f(x, rng):
        calls.append(x)
        if len(calls) == 6:
            if how == "ctrl-c":
                _thread.interrupt_main()
            else:
                clock.setattr(time, "monotonic", lambda real=time.monotonic: real() + 1000)
            release.wait(WAIT)
        return square(x, rng)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with ThreadPoolExecutor(1) as executor, pytest.MonkeyPatch.context() as clock:
        try:
            result = br.find_root(
                f, **SETTINGS, xtol=1e-9, timeout=999, executor=executor, storage=path
            )
        finally:
            release.set()
            signal.signal(signal.SIGINT, previous)
    assert len(calls) == 6
    assert (result.n_evals, list(result.history.state[5:])) == (5, ["pending"] * 3)
    assert (result.status == "interrupted") == (how == "ctrl-c")
    assert_same(br.find_root(square, **SETTINGS, storage=path), serial)


def test_bad_arguments():
    for bad, complaint in [
        ({"executor": ThreadPoolExecutor}, "executor must be an instance"),
        ({"batch_size": 2.5}, "batch_size must be a whole number"),
        ({"asynchronous": True}, "needs an executor"),
    ]:
        with pytest.raises((TypeError, ValueError), match=complaint):
            br.find_root(square, (0, 4), **bad)
    with ProcessPoolExecutor(1) as executor, pytest.raises(TypeError, match="top level"):
        br.find_root(lambda x: x, (0, 4), executor=executor)


def scores(executor):
    table = br.compare(br.RobbinsMonro(), "line", 10, replications=12, seed=0, executor=executor)
    return table[["excess", "rmse"]]


@posix
def test_compare_takes_processes():
    with processes(2) as executor:
        assert scores(executor).equals(scores(None))


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    http = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(n_workers=2, **local, **http) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@posix
def test_dask_with_a_worker_killed_mid_run(client, serial, tmp_path, path):
    marker = tmp_path / "killed"

    def f(x, rng):
        if rng.bit_generator.seed_seq.spawn_key[-1] == 9 and not marker.exists():
            marker.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return np.nan if x > 3.3 else x**2 - 2 + rng.normal(0, 0.1)

    workers = set(client.run(os.getpid).values())
    assert_same(br.find_root(f, **SETTINGS, executor=client, storage=path), serial)
    assert int(marker.read_text()) in workers


@posix
def test_dask_repeats_equal_calls_and_passes_errors_on(client):
    def unseeded(x):
        return x + np.random.default_rng().normal()

    result = br.find_root(unseeded, (0, 1), step=1, budget=8, batch_size=8, executor=client)
    assert result.history.y.nunique() == 8
    with pytest.raises(ZeroDivisionError) as caught:
        br.find_root(lambda x: 1 / (x - 3.25), **SETTINGS, x0=3.25, executor=client)
    assert caught.value.study.result().n_evals == 3
    assert scores(client).equals(scores(None))


@posix
def test_dask_drops_what_a_timeout_cancels(client, tmp_path, caplog):
    def f(x):
        tempfile.mkdtemp(dir=tmp_path)
        while not (tmp_path / "go").exists():
            time.sleep(0.01)
        return x

    result = br.find_root(f, (0, 4), batch_size=8, timeout=0.3, executor=client)
    try:
        wait_until(lambda: not client.cluster.scheduler.tasks)
        # The workers hear of it a moment after the scheduler.
        wait_until(
            lambda: not any(client.run(lambda dask_worker: len(dask_worker.state.ready)).values())
        )
    finally:
        (tmp_path / "go").touch()
    assert list(result.history.state) == ["pending"] * 8
    client.gather([client.submit(abs, 1, workers=[w], pure=False) for w in client.nthreads()])
    assert len(list(tmp_path.glob("tmp*"))) <= 2  # one for each worker
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


@posix
def test_dasks_own_executor_repeats_equal_calls(client):
    def unseeded(x):
        return x + np.random.default_rng().normal()

    options = {"step": 1, "budget": 8, "batch_size": 8, "executor": client.get_executor()}
    assert br.find_root(unseeded, (0, 1), **options).history.y.nunique() == 8


@posix
@pytest.mark.parametrize("plain", [False, True])
def test_dask_puts_scattered_data_in_place(plain, client, serial):
    def f(x, powers, task, rng, *, table, noise):
        assert task == (abs, -1)  # which Dask would run, if it saw it
        return np.nan if x > 3.3 else x ** powers[1] - table[0] + rng.normal(0, noise[key])

    # Fresh keys: data scattered under a key that Dask is still releasing are lost.
    scatter, key = partial(client.scatter, hash=False), f"sd-{plain}"
    table, noise = scatter(np.full(1000, 2.0)), scatter({key: 0.1})
    options = {"args": (scatter([1, 2]), (abs, -1)), "kwargs": {"table": table}}
    executor = client.get_executor() if plain else client
    result = br.find_root(partial(f, noise=noise), **SETTINGS, **options, executor=executor)
    assert_same(result, serial)


@posix
def test_dask_workers_need_no_bayesroot_and_their_errors_are_caught(client, monkeypatch):
    def f(x):
        return 1 / (x - 3.25)

    class Bare(pickle.Unpickler):
        def find_class(self, module, name):
            assert not module.startswith("bayesroot")
            return super().find_class(module, name)

    def submit(function, *args, real=client.submit, **options):
        Bare(io.BytesIO(cloudpickle.dumps(function))).load()
        return real(function, *args, **options)

    monkeypatch.setattr(client, "submit", submit)
    options = {"budget": 4, "x0": 3.25, "catch": ZeroDivisionError, "executor": client}
    assert list(br.find_root(f, (0, 4), **options).history.state) == ["failed"] + ["told"] * 3


@posix
def test_dask_copies_a_generator_in_a_closure(client):
    own = np.random.default_rng(0)
    with pytest.raises(ValueError, match="same numbers from a Generator"):
        br.find_root(lambda x: x + own.normal(), **SETTINGS, executor=client)


OWN = np.random.default_rng(0)
BOTH = None  # a barrier, which forked workers inherit


class Queue:
    def __init__(self, source):
        self.parts = {"arrivals": [source]}

    def __call__(self, x):
        return x - 1 + self.parts["arrivals"][0].random()


def with_noise_from(x, noise):
    return x - 1 + noise.rvs()


def with_its_own_rng(x, noise, rng):
    """Holds a copy of numpy's global generator, and seeds the real one, and is right."""
    np.random.seed(rng.integers(2**32))  # noqa: NPY002
    return x - 1 + noise.rvs(random_state=rng) + np.random.normal()  # noqa: NPY002


def on_both_workers(x, draw):
    BOTH.wait(WAIT)
    return x - 1 + (OWN.normal() if draw == "own" else np.random.normal())  # noqa: NPY002


@posix
@pytest.mark.parametrize(
    ("f", "options"),
    [
        (square, {"args": OWN}),
        (square, {"kwargs": {"rng": np.random.RandomState(0)}}),
        (partial(square, rng=OWN), {}),
        (Queue(OWN), {}),
        (Queue(random.Random(0)), {}),
        (with_noise_from, {"args": stats.norm()}),
    ],
)
def test_draws_from_a_copied_generator_are_refused(f, options):
    with processes(1) as executor, pytest.raises(ValueError, match="same numbers") as caught:
        br.find_root(f, (0, 3), **options, batch_size=2, catch=Exception, executor=executor)
    assert caught.value.study.result().n_evals == 1


@posix
def test_forked_copies_of_a_global_generator_are_noticed(monkeypatch):
    barrier = multiprocessing.get_context("fork").Barrier(2)
    monkeypatch.setitem(globals(), "BOTH", barrier)
    with processes(2) as executor, warnings.catch_warnings():
        warnings.filterwarnings("error", ".*same numbers")
        for draw, objection in ("own", ValueError), ("numpy's", br.RootWarning):
            with pytest.raises(objection, match="same numbers"):
                br.find_root(on_both_workers, (0, 3), args=draw, budget=2, executor=executor)
        br.find_root(with_its_own_rng, **SETTINGS, args=stats.norm(), executor=executor)
