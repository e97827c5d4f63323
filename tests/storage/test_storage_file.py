"""The file: its format, its path, and what happens when it is damaged or cannot be written."""

import gc
import json
import multiprocessing
import os
import shutil
import sqlite3
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest

import bayesroot as br
from bayesroot.storage import _database

pytestmark = pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and file modes")
DATA = Path(__file__).parent / "data"


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "study.db"
    br.Study((0, 4), seed=0, storage=path).add(np.linspace(0, 4, 300), np.linspace(-1, 3, 300))
    return path


def execute(path, *statements):
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        return [connection.execute(statement).fetchall() for statement in statements][-1]


def assert_refused(path, complaint):
    def folder():
        return {file.name: file.read_bytes() for file in path.parent.iterdir()}

    before = folder()
    for attempt in br.Study.load, lambda path: br.find_root(abs, (0, 4), storage=path):
        with pytest.raises(ValueError, match=complaint) as caught:
            attempt(path)
        assert path.name in str(caught.value)
    assert folder() == before


def test_version_1_stays_readable(tmp_path):
    """Never make this file again: it stands for the files that users have."""
    study = br.Study.load(shutil.copy(DATA / "version-1.db", tmp_path))
    history = study.result().history
    nan, inf = np.nan, np.inf
    assert list(history.state) == (
        ["told"] * 3 + ["failed", "discarded", "pending", "told", "failed"]
    )
    np.testing.assert_array_equal(history.trials, [2, 2, 2, 2, 2, 2, 1, 1])
    np.testing.assert_array_equal(history.y0, [2, 0.5, 0.1, nan, 9, nan, -1, inf])
    np.testing.assert_array_equal(history.y1, [4, -0.25, 0.2, nan, 9, nan, 1 / 3, 0])
    np.testing.assert_array_equal(history.se1, [nan, nan, 0.02, nan, nan, nan, 0.5, 0.5])
    np.testing.assert_array_equal(history.loc[[2, 6], ["x0", "x1"]], [[1.25, 7], [0.5, 2]])
    data, task = study._engine.log.observations(), study._engine.task
    assert data.number.tolist() == [0, 1, 2, 6]  # 1 arrived before 0, in one batch
    assert data.scatter[0].tolist() == [[2, 4], [4, 8]]
    assert data.aux[2].tolist() == [5, 6, 7]
    assert (task.space.low.tolist(), task.space.high.tolist()) == ([-1, 1], [4, 100])
    assert (task.space.log.tolist(), task.space.integer.tolist()) == ([False, True],) * 2
    assert task.space.constraints[0].ub.tolist() == [90]
    assert (task.seed, task.xtol.tolist(), task.target.tolist()) == (2**70, [0.01] * 2, [0, 0])
    assert (type(study._engine.method), study._engine.method.size) == (br.RobbinsMonro, 2)
    (trial,) = study.pending
    expected = np.random.default_rng(np.random.SeedSequence(2**70, spawn_key=(0, 5)))
    assert trial.rng.random() == expected.random()
    study.tell(trial, [[0, 0], [1, 1]])
    assert study.ask().number == 8


def test_the_file_is_as_documented(path):
    study = br.Study.load(path)
    study.tell(trial := study.ask(), -np.inf)
    assert execute(path, "PRAGMA application_id") == [(0x42526F6F,)]
    assert execute(path, "PRAGMA user_version") == [(1,)]
    ask, tell = execute(path, "SELECT kind, trial, x, y FROM events WHERE event > 300")
    assert ask == ("ask", 300, json.dumps([trial.x]), None)
    assert tell == ("tell", 300, None, "[-1e999]")
    columns = "SELECT name FROM pragma_table_info('{}')"
    manual = (Path(__file__).parents[2] / "docs" / "storage.md").read_text(encoding="utf-8")
    for table in "events", "settings":
        assert all(f"`{name}`" in manual for (name,) in execute(path, columns.format(table)))


def test_a_newer_version_is_refused(path):
    execute(path, "PRAGMA user_version = 4")
    assert_refused(path, "version 4, which is newer .* Upgrade")


@pytest.mark.parametrize("length", [1, 15, 60, 100, 4096, 9000, -4096, -1])
def test_a_truncated_file_is_refused(path, length):
    path.write_bytes(path.read_bytes()[:length])
    assert_refused(path, "truncated")


def test_an_empty_file_is_no_study_but_can_become_one(path):
    path.write_bytes(b"")
    with pytest.raises(ValueError, match="empty"):
        br.Study.load(path)
    assert path.read_bytes() == b""
    assert br.Study((0, 1), storage=path).ask() == br.Study.load(path).pending[0]


def test_other_files_are_refused(tmp_path):
    (text := tmp_path / "data.csv").write_text("x,y\n1,2\n" * 50)
    assert_refused(text, "not a bayesroot study")
    execute(other := tmp_path / "other.db", "CREATE TABLE events (a)", "PRAGMA user_version = 1")
    assert_refused(other, "not a bayesroot study")


def test_another_programs_journal_is_not_replayed(tmp_path):
    with closing(sqlite3.connect(tmp_path / "live.db", isolation_level=None)) as connection:
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("CREATE TABLE t (a)")
        for suffix in "", "-wal":
            shutil.copy(tmp_path / f"live.db{suffix}", tmp_path / f"crashed.db{suffix}")
    assert_refused(tmp_path / "crashed.db", "not a bayesroot study")


@pytest.mark.parametrize(
    "edit",
    [
        "DELETE FROM events WHERE event = 7",
        "UPDATE events SET y = '[1, 2]' WHERE event = 7",
        "UPDATE events SET x = 'soon' WHERE event = 7",
        "UPDATE events SET kind = 'tell' WHERE event = 300",
        "UPDATE settings SET value = '{'",
        "DROP TABLE events",
    ],
)
def test_damage_is_noticed(path, edit):
    execute(path, edit)
    assert_refused(path, "damaged")


@pytest.mark.parametrize("name", ["builtins.print", "bayesroot.Study", "bayesroot.find_root"])
def test_a_file_cannot_name_other_code(path, name):
    execute(
        path, f"UPDATE settings SET value = replace(value, 'bayesroot.MultiscaleModel', '{name}')"
    )
    assert_refused(path, f"names '{name}'")


def test_a_parameter_newer_than_the_file_has_its_default(tmp_path):
    br.Study((0, 4), method=br.RobbinsMonro(), storage=(path := tmp_path / "old.db"))
    execute(path, "UPDATE settings SET value = json_remove(value, '$.method.params.averaging')")
    assert br.Study((0, 4), method=br.RobbinsMonro(), storage=path).ask().number == 0
    with pytest.raises(ValueError, match=r"method\.averaging is False"):
        br.Study((0, 4), method=br.RobbinsMonro(averaging=True), storage=path)


def test_paths(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    study = br.Study((0, 4), storage="dose #1 50% é.db")
    monkeypatch.chdir(tmp_path.parent)
    assert [study.ask()] == br.Study.load("~/dose #1 50% é.db").pending
    for storage, error, complaint in [
        (tmp_path / "absent" / "a.db", FileNotFoundError, "folder .* does not exist"),
        (tmp_path, IsADirectoryError, "is a folder"),
        ("sqlite:///a.db", ValueError, "plain path"),
        (":memory:", ValueError, "leave storage out"),
        (True, TypeError, "storage must be a path"),
    ]:
        with pytest.raises(error, match=complaint):
            br.Study((0, 4), storage=storage)
    with pytest.raises(FileNotFoundError, match="no study at"):
        br.Study.load(tmp_path / "typo.db")
    assert os.listdir(tmp_path) == ["dose #1 50% é.db"]


def test_a_file_that_vanishes_or_is_replaced_is_noticed(path):
    study = br.Study.load(path)
    older = path.read_bytes()
    trial = study.ask()
    path.unlink()
    with pytest.raises(FileNotFoundError):
        study.tell(trial, 1.0)
    with pytest.warns(br.RootWarning, match="trials in memory"):
        assert study.result().n_evals == 300
    br.Study((0, 4), seed=0, storage=path).add(np.ones(400), np.ones(400))
    with pytest.raises(ValueError, match="replaced"):
        study.tell(trial, 1.0)
    path.write_bytes(older)
    with pytest.raises(ValueError, match="replaced"):
        study.tell(trial, 1.0)


def test_a_lock_is_waited_for_but_not_for_ever(path, monkeypatch):
    monkeypatch.setattr(_database, "LOCK_TIMEOUT", 0.01)
    study = br.Study.load(path)
    trial = study.ask()
    with closing(sqlite3.connect(path, isolation_level=None)) as other:
        other.execute("BEGIN EXCLUSIVE")
        with pytest.raises(TimeoutError, match="locked") as caught:
            study.tell(trial, 0.5)
    study.tell(*caught.value.unsaved[0])
    assert br.Study.load(path).result().history.y.iloc[-1] == 0.5


def test_no_connection_is_left_open(path):
    gc.collect()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with pytest.raises(ZeroDivisionError):
            br.find_root(lambda x: 1 / 0, (0, 4), budget=301, storage=path)
        gc.collect()
    assert not [warning for warning in caught if warning.category is ResourceWarning]
    assert os.listdir(path.parent) == [path.name]


@contextmanager
def without_privileges():
    """File modes do not bind the superuser."""
    user = os.geteuid()
    os.seteuid(user or 65534)
    try:
        yield
    finally:
        os.seteuid(user)


@posix
def test_a_read_only_file_can_be_read_and_refuses_writes():
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o777)
        path = Path(folder) / "study.db"
        finished = br.find_root(lambda x: x - 1, (0, 4), budget=5, storage=path)
        trial = br.Study.load(path).ask()
        path.chmod(0o444)
        with without_privileges():
            assert br.find_root(abs, (0, 4), budget=5, storage=path).root == finished.root
            with pytest.raises(PermissionError, match="read-only"):
                br.find_root(lambda x: 1 / 0, (0, 4), budget=9, storage=path)
            study = br.Study.load(path)
            with pytest.raises(PermissionError, match=r"y = 0\.123") as caught:
                study.tell(trial, 0.123)
        assert caught.value.unsaved == [(trial, 0.123)]
        assert study.pending == [trial]
        path.chmod(0o644)
        study.tell(trial, 0.123)
        assert br.Study.load(path).pending == []


def fill_the_disk(path, threads):
    """In a child: from the sixth call of f on, no file can take another byte."""
    import resource

    values, limits = [], resource.getrlimit(resource.RLIMIT_FSIZE)

    def f(x, rng):
        values.append(y := x - 1 + rng.normal(0, 0.1))
        if len(values) >= 6:
            resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
        return y

    try:
        with ThreadPoolExecutor(1) as pool:
            br.find_root(f, (0, 4), batch_size=4, executor=pool if threads else None, storage=path)
    except OSError as error:
        return error, values
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("threads", [False, True])
def test_on_a_full_disk_every_value_is_still_in_hand(tmp_path, threads):
    path = tmp_path / "study.db"
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as child:
        error, values = child.submit(fill_the_disk, path, threads).result()
    assert "disk is full" in str(error)
    assert len(values) == (8 if threads else 6)
    assert error.study.result().history.y.dropna().tolist() == values
    study = br.Study.load(path)
    assert study.result().n_evals == len(values) - len(error.unsaved) <= 5
    for trial, y in error.unsaved:
        study.tell(trial, y)
    assert br.Study.load(path).result().history.y.dropna().tolist() == values
