"""`Result.save`."""

import pickle
import tempfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesroot as br

pytestmark = pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


def line(x, rng):
    return x - 1 + rng.normal(0, 0.1, np.shape(x))


def samples(x, rng, size):
    return x - 1 + rng.normal(0, 0.1, (size, *np.shape(x)))


def fragile(x, rng):
    return np.nan if x > 3 else br.Estimate(line(x, rng), 0.1)


def runs(x, rng):
    return rng.exponential(x, rng.integers(5, 100))


@pytest.mark.parametrize(
    ("f", "options"),
    [
        (line, {"batch_size": 7}),
        (line, {"method": br.Replicated(br.RobbinsMonro())}),
        (fragile, {"xtol": 1e-4}),
        (samples, {"bounds": [(0, 4)] * 2}),
        (runs, {"response": br.Quantile(0.9), "target": 3}),
    ],
)
def test_a_saved_run_goes_on_as_an_unbroken_one(f, options, path):
    options = {"bounds": (0, 4), "seed": 0} | options
    pickle.loads(pickle.dumps(br.find_root(f, budget=30, **options))).save(path)
    resumed, unbroken = (
        br.find_root(f, budget=50, storage=each, **options) for each in (path, None)
    )
    assert resumed.history.equals(unbroken.history)
    assert np.array_equal(resumed.root, unbroken.root)


def test_every_kind_of_trial_is_saved_as_of_the_result(path):
    study = br.Study((0.1, 4), scale="log", method=br.LinearModel(), seed=0)
    study.add([0, 0.2, 3, 2, 1], [-1, -0.8, 2, np.inf, 9])
    trials = study.ask(7)
    for trial in trials[3::-1]:
        study.tell(trial, line(trial.x, trial.rng), x=1.5 if trial is trials[1] else None)
        study.add(1, trial.x / 100, se=0.1)
    study.tell(trials[4], np.nan)
    for number in 4, trials[2], trials[5]:
        study.discard(number)
    result, following = study.result(), study.ask()
    study.tell(trials[6], 0.0)
    result.save(path)
    loaded = br.Study.load(path)
    assert loaded.result().history.equals(result.history)
    assert loaded.result().interval() == result.interval()
    assert (loaded.pending, loaded.ask()) == ([trials[6]], following)


@given(st.lists(st.tuples(st.sampled_from("atfocd"), st.integers(0, 99)), max_size=14))
def test_any_log_is_saved_with_its_observations_in_order(steps):
    study, count = br.Study([(0.1, 4)] * 2, scale="log", method=br.RobbinsMonro(size=2), seed=0), 0
    for step, pick in steps:
        pending = study.pending
        if step == "a" and len(pending) < 3:
            count += len(study.ask(1))
        elif step in "tf" and pending:
            y = np.arange(4.0).reshape(2, 2) * pick if step == "t" else np.nan
            study.tell(pending[pick % len(pending)], y)
        elif step in "oc":
            study.add([1, step == "o"], [pick, 0.5])
            count += 1
        elif step == "d" and count and study.result().history.state[pick % count] != "discarded":
            study.discard(pick % count)
    with tempfile.TemporaryDirectory() as folder:
        study.result().save(f"{folder}/study.db")
        loaded = br.Study.load(f"{folder}/study.db")
        assert loaded.result().history.equals(study.result().history)
    ours, theirs = (each._engine.log.observations().with_controls() for each in (study, loaded))
    for name in "number", "scatter", "tag", "failed_x":
        assert np.array_equal(getattr(ours, name), getattr(theirs, name))


def test_a_saved_fit_gives_the_same_answer_and_the_next_dose(path):
    table = pd.DataFrame({"dose": [0, 1, 2, 4, 8, 16, 32], "dead": [0, 0, 2, 6, 10, 12, 16]})
    result = br.fit(table.dose, table.dead, trials=20, target=0.9, response="binary", scale="log")
    result.save(path)
    study = br.Study.load(path)
    assert result.root > 32
    assert study.result().summary().equals(result.summary())
    assert study.result().summary().index.tolist() == ["dose"]
    assert 1 <= study.ask().x <= 32


def test_saving_replaces_only_an_earlier_stage_of_the_same_study(path):
    short, long = (br.find_root(line, (0, 4), budget=budget, seed=0) for budget in (10, 20))
    for result in short, short, long:
        result.save(path)
    content = path.read_bytes()
    other = br.find_root(lambda x, rng: 2 * line(x, rng), (0, 4), budget=30, seed=0)
    for result in short, other, br.fit([0, 1, 2], [-1, 0, 1]):
        with pytest.raises(FileExistsError, match="left untouched"):
            result.save(path)
    assert (path.read_bytes(), list(path.parent.iterdir())) == (content, [path])
    assert br.Study.load(path).result().n_evals == 20
    path.write_text("notes")
    with pytest.raises(FileExistsError):
        long.save(path)


def test_a_fit_without_a_range_cannot_be_saved(path):
    with pytest.raises(ValueError, match="no bounds"):
        br.fit([1, 1], [0, 1]).save(path)
