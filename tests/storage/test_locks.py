"""The file among other programs, other users and forked children."""

import multiprocessing
import os
import sqlite3
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

import bayesroot as br
from bayesroot.storage import _database
from bayesroot.storage._run_lock import RunLock

pytestmark = [
    pytest.mark.filterwarnings("ignore::bayesroot.RootWarning"),
    pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning"),
]
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and file modes")
superuser = pytest.mark.skipif(os.name != "posix" or os.geteuid(), reason="needs a second user")
WAIT = 20  # only ever reached by a test that fails


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


def line(x, rng):
    return x - 1 + rng.normal(0, 0.1)


def in_a_child(work):
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    return child


def succeeds(child):
    child.join(WAIT)
    child.kill()
    return child.exitcode == 0


def test_commits_ask_the_drive_to_flush_its_cache(path):
    br.Study((0, 4), storage=path)
    assert _database.transact(path, lambda file: file._all("PRAGMA fullfsync"), write=True) == [
        (1,)
    ]


def test_a_file_in_wal_mode_is_healthy_until_it_is_cut(path):
    study = br.Study((0, 4), storage=path, seed=0)
    with closing(sqlite3.connect(path)) as viewer:
        viewer.execute("PRAGMA journal_mode = WAL")
        viewer.execute("SELECT count(*) FROM events").fetchall()
        study.add([1.5] * 300, [0.5] * 300)
        assert path.stat().st_size < 20_000  # the trials are in the log alone
        assert br.find_root(line, (0, 4), budget=305, storage=path).n_evals == 305
    assert br.Study.load(path).result().n_evals == 305
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(ValueError, match="truncated"):
        br.Study.load(path)


@pytest.mark.parametrize(
    ("begin", "blamed"), [("BEGIN", "reading"), ("BEGIN IMMEDIATE", "editing")]
)
def test_a_lock_is_blamed_on_its_holder(begin, blamed, path, monkeypatch):
    monkeypatch.setattr(_database, "LOCK_TIMEOUT", 0.01)
    study = br.Study((0, 4), storage=path)
    with closing(sqlite3.connect(path, isolation_level=None)) as other:
        other.execute(begin)
        other.execute("SELECT * FROM events").fetchall()
        with pytest.raises(TimeoutError, match=blamed):
            study.ask()
    assert study.ask().number == 0


@posix
@pytest.mark.parametrize("inherited", [False, True])
def test_a_child_forked_during_another_threads_transaction_can_write(inherited, path):
    study = br.Study((0, 4), seed=0, storage=path)
    inside, forked = threading.Event(), threading.Event()

    def linger(recorder):
        inside.set()
        forked.wait(WAIT)
        return study._engine.issue(recorder, study._engine.propose(1, 1))

    with ThreadPoolExecutor(1) as pool:
        pool.submit(study._engine.write, linger)
        assert inside.wait(WAIT)
        child = in_a_child(lambda: (study if inherited else br.Study.load(path)).add(1, 0.5))
        forked.set()
    assert succeeds(child)
    assert list(study.result().history.state) == ["pending", "told"]


@posix
def test_forks_amid_commits_lose_nothing(path):
    study, stop = br.Study((0, 4), seed=0, storage=path), threading.Event()

    def keep_adding():
        count = 0
        while not stop.wait(0.002):
            study.add(2, 1.0)
            count += 1
        return count

    with ThreadPoolExecutor(1) as pool:
        added = pool.submit(keep_adding)
        try:
            children = [in_a_child(lambda: br.Study.load(path).add(0, -1.0)) for _ in range(6)]
        finally:
            stop.set()
    assert all([succeeds(child) for child in children])  # noqa: C419 (each must be ended)
    assert br.Study.load(path).result().n_evals == added.result() + 6


@posix
def test_a_child_does_not_keep_its_parents_run_alive(path):
    br.Study((0, 4), seed=0, storage=path).ask()
    (lock := RunLock(path)).acquire()
    child = in_a_child(lambda: br.find_root(line, (0, 4), budget=3, storage=path))
    lock.release()
    assert succeeds(child)


@superuser
@pytest.mark.parametrize("shared_in_time", [True, False])
def test_a_second_user_leaves_a_running_trial_alone(shared_in_time):
    def second_user():
        os.setgid(65534)
        os.setuid(65534)
        options = {"budget": 6, "storage": path, "callback": lambda result: result.n_evals == 5}
        if shared_in_time:
            br.find_root(line, (0, 4), **options)
        else:
            with pytest.raises(PermissionError, match="running cannot be written"):
                br.find_root(line, (0, 4), budget=6, storage=path)

    def f(x, rng):
        path.chmod(0o666)
        assert succeeds(in_a_child(second_user))
        assert [trial.number for trial in br.Study.load(path).pending] == [0]
        return line(x, rng)

    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o777)
        br.Study((0, 4), seed=0, storage=(path := Path(folder) / "study.db"))
        path.chmod(0o666 if shared_in_time else 0o644)
        assert br.find_root(f, (0, 4), budget=6, storage=path).n_evals == 6
