"""Format versions 2 and 3, and when a file needs them.

Never make the files in data/ again: they stand for those that users have.
"""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesroot as br

pytestmark = pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
DATA = Path(__file__).parent / "data"


def version(path):
    with closing(sqlite3.connect(path)) as file:
        return file.execute("PRAGMA user_version").fetchone()[0]


def test_a_file_with_names_and_a_quantile_stays_readable(tmp_path):
    study = br.Study.load(shutil.copy(DATA / "version-2-quantile.db", tmp_path))
    history = study.result().history
    assert history.loc[0].tolist() == [2, 3, pytest.approx(22.8), 5, 3, "told"]
    assert history.loc[3].tolist() == [4, 5, 9, 11, 0, "told"]
    assert history.loc[1, ["y", "n_values", "n_above"]].tolist() == [4.5, 1, 0]
    assert (list(study.pending[0].x), study._engine.task.quantile) == (["rate", "servers"], 0.9)
    kept = [5, 5, 3, 0, 0, 0, 1, 3, 12, 30, 0, 1, 2, 4, 1, 2, 4, 5]
    assert study._engine.log.observations().aux[0].tolist() == kept


def test_a_saved_fit_with_a_control_stays_readable(tmp_path):
    result = br.Study.load(shutil.copy(DATA / "version-2-fit.db", tmp_path)).result()
    x, y, trials = [0, 1, 2, 4, 8], [8.25, 7.5, 6.25, 2.5, 1.125], [6, 3, 3, 3, 2]
    assert result.history.iloc[:, :3].to_numpy().T.tolist() == [x, y, trials]
    again = br.fit(x, y, trials=trials, target=4, scale="log", method=br.LinearModel())
    assert (result.interval(), result.summary().index[0]) == (again.interval(), "dose")


def test_a_curve_stays_readable(tmp_path):
    study = br.Study.load(shutil.copy(DATA / "version-3-curve.db", tmp_path))
    history = study.result().history
    assert list(history) == ["x", "effect", "arms", "y", "trials", "state"]
    assert history.loc[0].tolist() == [50, 0.4, 3, 1, 1, "told"]
    assert history.loc[3].tolist() == [200, 0.7, 2, 19, 20, "told"]
    trial, space = study.pending[0], study._engine.task.space
    assert (type(trial.x), list(trial.along)) == (int, ["effect", "arms"])
    assert (space.scales, space.steps) == (["log", "log", "linear"], [1, None, 1])
    assert "on [10.0, 400.0] along {'effect': [0.3, 0.8], 'arms': [2.0, 5.0]}" in repr(study)
    assert study.ask().number == 4


@pytest.mark.parametrize(
    ("settings", "rows", "needed"),
    [
        ({}, {"x": 0, "y": 1}, 1),
        ({}, {"x": pd.Series([1], name="dose"), "y": 1}, 1),
        ({"response": "binary", "target": 0.5}, {"x": 1, "y": 2, "trials": 5}, 1),
        ({}, {"x": 1, "y": 0.5, "trials": 5}, 2),
        ({"scale": "log"}, {"x": 0, "y": 1}, 2),
        ({"bounds": {"rate": (1, 4)}}, {"x": [], "y": []}, 2),
        ({"response": br.Quantile(0.9)}, {"x": [], "y": []}, 2),
        ({"along": (0, 1)}, {"x": [], "y": [], "along": []}, 3),
    ],
)
def test_only_what_an_older_version_would_misread_needs_a_newer(settings, rows, needed, tmp_path):
    study = br.Study(**{"bounds": (1, 4)} | settings, storage=tmp_path / "stored.db")
    study.add(**rows)
    study.result().save(tmp_path / "saved.db")
    assert version(tmp_path / "stored.db") == version(tmp_path / "saved.db") == needed


def test_a_file_of_version_1_moves_up_with_its_first_control_and_keeps_its_trials(tmp_path):
    study = br.Study.load(path := shutil.copy(DATA / "version-1.db", tmp_path))
    study.add([1, 2], [0.5, 0.5])
    with pytest.raises(ValueError, match="unequal lengths"):
        study.add([[1, 0]], np.zeros((3, 2)))
    before = study.result().history
    assert version(path) == 1
    study.add([1, 0], [0.5, 0.5])
    after = br.Study.load(path).result().history
    assert (version(path), after.x1.iloc[-1]) == (2, 0)
    assert after.iloc[:-1].equals(before)


def test_the_names_of_columns_are_stored(tmp_path):
    path = tmp_path / "study.db"
    br.Study((0, 4), storage=path).add(pd.Series([1, 2], name="dose"), [-1, 1])
    assert br.Study.load(path).result().summary().index.tolist() == ["dose"]
