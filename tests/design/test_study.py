from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import bayesroot as br

pytestmark = pytest.mark.filterwarnings("ignore:The data cannot place:bayesroot.RootWarning")


def line(x, rng):
    return x - 0.3 + 0.1 * rng.normal()


def advance(study, count):
    for _ in range(count):
        trial = study.ask()
        study.tell(trial, line(trial.x, trial.rng))
    return study


def test_ask_and_tell_is_find_root():
    by_hand = advance(br.Study((0, 1), seed=3), 40).result()
    driven = br.find_root(line, (0, 1), budget=40, seed=3)
    assert by_hand.history.equals(driven.history)
    assert by_hand.interval() == driven.interval()


@pytest.mark.parametrize("told", [0, 5, 50])
def test_a_batch_is_distinct_and_pending_until_told(told):
    study = advance(br.Study((0, 1), seed=0), told)
    trials = study.ask(4) + study.ask(2)
    assert len({trial.x for trial in trials}) == 6
    study.tell(trials[3], 0.1)
    study.tell(trials[0].number, 0.2)
    assert study.pending == [trials[i] for i in (1, 2, 4, 5)]
    assert (study.result().history.state == "pending").sum() == 4


def test_the_x_really_used_replaces_the_one_proposed():
    study = br.Study((0, 25), target=0.9, response="binary")
    study.tell(study.ask(), 1, x=12.25)
    assert study.result().history.iloc[0].tolist() == [12.25, 1, "told"]


def test_a_discarded_trial_stays_in_the_history_and_leaves_the_fit():
    study = advance(br.Study((0, 1), seed=0), 30)
    before = study.result()
    trial = study.ask()
    study.tell(trial, 1.5)
    assert study.result().root != before.root
    study.discard(trial.number)
    after = study.result()
    assert (after.root, after.n_evals) == (before.root, 30)
    assert after.history.iloc[-1].tolist() == [trial.x, 1.5, "discarded"]
    assert len(before.history) == 30


@pytest.mark.parametrize(
    "one",
    [
        1,
        1.0,
        True,
        np.True_,
        np.int8(1),
        np.float32(1),
        [1],
        np.ones(1),
        np.array(1),
        Decimal(1),
        pd.Series([True]),
    ],
)
@pytest.mark.parametrize("response", ["continuous", "binary", "count"])
def test_any_way_to_write_a_number(one, response):
    study = br.Study((0, 2), target=0.5, response=response)
    study.tell(study.ask(), one)
    study.add(one, one)
    assert study.result().history.y.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("action", "error", "words"),
    [
        (lambda s: s.tell(0, 1), ValueError, r"already told.*discard\(0\)"),
        (lambda s: s.tell(1, 2), ValueError, "y must be 0 or 1.*trials="),
        (lambda s: s.tell(1, 0.5), ValueError, "y must be 0 or 1"),
        (lambda s: s.tell(1, 6, trials=5), ValueError, "y must be"),
        (lambda s: s.tell(1, "hit"), TypeError, "y must be numeric.*Convert"),
        (lambda s: s.tell(1, [0, 1]), ValueError, "y must have 1 value"),
        (lambda s: s.tell(1, 1, x=np.nan), ValueError, "x must be finite"),
        (lambda s: s.tell(1, 1, x=0), ValueError, "x must be positive"),
        (lambda s: s.tell(1, 1, se=0.1), ValueError, "se is for continuous"),
        (lambda s: s.tell(7, 1), ValueError, "no trial 7"),
        (lambda s: s.tell(2.5, 1), TypeError, r"trial must be.*add\(x, y\)"),
        (lambda s: s.tell(br.Study((0, 1)).ask(2)[1], 1), ValueError, "another study"),
        (lambda s: s.add([1, 2, 3], [0, 1]), ValueError, "unequal lengths, 3 and 2"),
        (lambda s: s.add([1, 2], [0, 2]), ValueError, "y must be 0 or 1"),
        (lambda s: s.add([1, 2], [0, 1], trials=[1, 2, 3]), ValueError, "trials has 3 values"),
        (lambda s: s.add([1, 2], [0, 0], trials=[1, 0]), ValueError, "trials must be whole"),
        (lambda s: s.add(["1", "2,5"], [0, 1]), TypeError, "x must be numeric"),
        (lambda s: s.add([1, np.inf], [0, 1]), ValueError, "x holds an infinite"),
        (lambda s: s.discard(-1), ValueError, "no trial -1"),
        (lambda s: s.ask(0), ValueError, "count"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(action, error, words):
    study, twin = (
        br.Study((1, 9), target=0.5, response="binary", scale="log", seed=0) for _ in "ab"
    )
    for each in (study, twin):
        each.tell(each.ask(2)[0], 1)
    with pytest.raises(error, match=words):
        action(study)
    assert study.result().history.equals(twin.result().history)
    assert study.ask().x == twin.ask().x


@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
@pytest.mark.parametrize(
    ("x", "y", "settings"),
    [
        ([], [], {}),
        ([0.4], [1.0], {}),
        ([0.4] * 9, np.arange(9) - 4.0, {}),
        (np.linspace(0.1, 0.9, 12), [0.0] * 12, {}),
        (np.linspace(0.1, 0.9, 12), [3.0] * 12, {}),
        ([0.5] * 10, [1] * 10, {"response": "binary", "target": 0.5}),
        (np.linspace(0.3, 0.7, 10), [1] * 10, {"response": "binary", "target": 0.9}),
        (np.linspace(0.3, 0.7, 10), [0] * 10, {"response": "count", "target": 2}),
        ([0.5] * 50 + [0.5 + 1e-12], np.random.default_rng(0).normal(size=51), {}),
        ([0.5] * 50 + [0.5 + 1e-12], np.random.default_rng(0).normal(2, size=51), {}),
    ],
)
def test_data_that_say_nothing_give_no_narrow_interval_and_a_new_point(x, y, settings):
    study = br.Study((0, 1), seed=0, **settings)
    study.add(x, y)
    result = study.result()
    if result.status == "no_root":
        assert np.isnan(result.root)
    else:
        assert (result.status, result.interval()) == ("undetermined", (0, 1))
    asked = np.array([trial.x for trial in study.ask(3)])
    assert np.abs(asked[:, None] - np.append(x, 9)).min(axis=1).max() > 0.02


def test_a_search_recovers_from_a_pile_of_replicates():
    study = br.Study((0, 1), seed=0)
    x = np.array([0.5] * 50 + [0.5 + 1e-12])
    study.add(x, x - 0.3 + np.random.default_rng(0).normal(0, 0.1, 51))
    assert advance(study, 60).result().root == pytest.approx(0.3, abs=0.06)
