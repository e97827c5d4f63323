"""Bounds as a dict, and as SciPy's Bounds."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import bayesroot as br

BOUNDS = {"rate": (1, 10), "servers": (1, 20)}
OPTIONS = {"scale": {"rate": "log"}, "step": {"servers": 1}, "x0": {"servers": 4, "rate": 2}}


def respond(rate, servers, rng):
    return rng.normal([rate - 3, servers - 2.5 * rate], 0.1)


def advance(study, count=30):
    for _ in range(count):
        x = (trial := study.ask()).x
        study.tell(trial, respond(*(x.values() if isinstance(x, dict) else x), trial.rng))
    return study


@pytest.fixture(scope="module")
def result():
    return advance(br.Study(BOUNDS, seed=0, **OPTIONS)).result()


def test_names_change_nothing_but_the_presentation(result):
    lists = {"scale": ["log", "linear"], "step": [None, 1], "x0": [2, 4]}
    plain = advance(br.Study(list(BOUNDS.values()), seed=0, **lists)).result()
    assert result.root.to_dict() == dict(zip(BOUNDS, plain.root, strict=True))
    assert result.interval()[1]["servers"] == plain.interval()[1][1]
    assert result.history.equals(plain.history.rename(columns={"x0": "rate", "x1": "servers"}))
    assert result.history.dtypes.tolist()[:2] == [float, np.int64]
    assert repr(result).startswith("rate ")


def test_a_trial_is_a_dict_with_an_int_for_an_int_step():
    x = br.Study(BOUNDS, **OPTIONS).ask().x
    assert [(name, value, type(value)) for name, value in x.items()] == [
        ("rate", 2, float),
        ("servers", 4, int),
    ]
    assert br.Study({"n": (1, 9)}, step=2, x0=4).ask().x == {"n": 4}


def test_a_region_takes_a_point_by_name(result):
    backwards = result.root[::-1]
    assert result.region().contains(backwards)
    assert result.region().contains(backwards.to_dict())
    assert not result.region().contains(backwards.to_numpy())


@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
@pytest.mark.parametrize(
    "x",
    [
        {"servers": [5, 6], "rate": [2, 3]},
        pd.DataFrame({"note": ["a", "b"], "servers": [5, 6], "rate": [2, 3]}),
        [{"servers": 5, "rate": 2}, {"rate": 3, "servers": 6}],
        [[2, 5], [3, 6]],
    ],
)
def test_data_are_matched_by_name(x):
    study = br.Study(BOUNDS)
    study.add(x, [[0, 1], [1, 0]])
    study.add(pd.Series({"servers": 7, "rate": 4}), [1, 1])
    study.tell(study.ask(), [2, 2], x={"servers": 8, "rate": 5})
    history = study.result().history
    assert (history.rate.tolist(), history.servers.tolist()) == ([2, 3, 4, 5], [5, 6, 7, 8])


def test_fit_takes_names_from_a_dict_of_columns_or_of_settings():
    dose, y = pd.Series([1, 2, 4, 8, 16], name="dose"), [-2.1, -0.9, 0.1, 0.9, 2.0]
    root = br.fit(dose, y, scale="log").root
    assert br.fit({"dose": dose}, y, scale="log").root.to_dict() == {"dose": root}
    assert br.fit(dose, y, scale={"dose": "log"}).root.to_dict() == {"dose": root}


@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
def test_the_history_makes_room_for_an_unknown_named_as_one_of_its_columns():
    study = br.Study({"y": (0, 1), "state": (0, 1)}, target=[0])
    study.add({"y": 0.25, "state": 0.5}, 7)
    row = study.result().history.loc[0].to_dict()
    assert row == {"y": 0.25, "state": 0.5, "y_": 7, "state_": "told"}


def test_a_stored_study_keeps_its_names(tmp_path, result):
    path = tmp_path / "study.db"
    advance(br.Study(BOUNDS, seed=0, storage=path, **OPTIONS), 10)
    assert advance(br.Study.load(path), 20).result().history.equals(result.history)
    for bounds in dict(zip("ab", BOUNDS.values(), strict=True)), list(BOUNDS.values()):
        with pytest.raises(ValueError, match=r"names in bounds is \['rate', 'servers'\] in the"):
            br.Study(bounds, storage=path)
    wider = br.Study.load(path, bounds={"servers": (1, 30), "rate": (1, 10)})
    assert list(wider.ask().x) == list(BOUNDS)
    assert "'servers': [1.0, 30.0]" in repr(br.Study.load(path))


@pytest.mark.parametrize(
    ("bounds", "options", "words"),
    [
        (BOUNDS, {"step": {"server": 1}}, "step has 'server'.*Use 'rate', 'servers'"),
        (BOUNDS, {"x0": {"rate": 2}}, "x0 lacks 'servers'"),
        ([(1, 2)], {"scale": {"rate": "log"}}, "no names. Give bounds as a dict"),
        ({"rate": (1, 2), "servers": 3}, {}, r"bounds\['servers'\] must be \(low, high\)"),
        ({0: (1, 2)}, {}, "keys of bounds must be names"),
        ({}, {}, "bounds must be"),
        (optimize.Bounds([0, 0]), {}, "bounds must be finite"),
    ],
)
def test_wrong_names_are_explained(bounds, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        br.Study(bounds, **options)


def test_scipy_bounds_are_pairs(tmp_path):
    trial = br.Study(optimize.Bounds(1, [10, 20]), seed=0, storage=tmp_path / "study.db").ask()
    assert br.Study([(1, 10), (1, 20)], seed=0).ask() == trial
    assert br.Study.load(tmp_path / "study.db").pending == [trial]


@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
def test_messages_and_checks_use_the_name_of_a_key_or_a_column():
    rng = np.random.default_rng(0)
    dose = pd.Series(rng.uniform(0, 4, 80), name="log x")
    y = (dose - 1) * (dose - 3) + np.linspace(0, 0.5, 80) + rng.normal(0, 0.1, 80)
    result = br.fit(dose, y.to_numpy(), bounds=(0, 9))
    assert repr(result).startswith("log x ")
    findings = result.check().findings
    assert "between log x = " in findings["another_root"]
    assert "at the same log x," in findings["drift"]
    none = br.find_root(lambda load, rng: rng.normal(load, 0.1), {"load": (2, 3)}, seed=0)
    assert "smaller load," in none.message
    assert none.check().findings == {"status": none.message}


@pytest.mark.parametrize(
    ("bounds", "text"),
    [
        ({"a": (0, 1), "b": (0, 1)}, "At (a, b) = (1, 2), raise b. xtol and x0 stay."),
        ({"y": (0, 1), "x": (0, 1)}, "At x = (1, 2), raise x. xtol and x0 stay."),
        ([(0, 1), (0, 1)], "At x = (1, 2), raise x[1]. xtol and x0 stay."),
    ],
)
def test_a_note_on_several_unknowns_gets_their_names(bounds, text):
    task = br.Study(bounds)._engine.task
    assert task.with_names("At x = (1, 2), raise x[1]. xtol and x0 stay.") == text


def test_a_failed_trial_is_placed_by_name():
    study = br.Study({"load": (0, 4)}, x0={"load": 1})
    with pytest.warns(br.RootWarning, match="at load = 1.0, gave NaN"):
        study.tell(study.ask(), np.nan)


def test_a_dict_of_outputs_is_refused_with_the_remedy():
    with pytest.raises(TypeError, match=r"f returned a dict.*such as outputs\['wait'\]") as caught:
        br.find_root(lambda x: {"wait": x, "cost": 1.0}, (0, 1))
    study = caught.value.study
    with pytest.raises(TypeError, match=r"list in a fixed order: \[y\['wait'\], y\['cost'\]\]"):
        study.tell(*caught.value.unsaved[0])


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda table: br.fit("a", "b", data=table), "fit(data['a'], data['b'], ...)"),
        (lambda table: br.fit(table, "a", "b", se="c"), "data['b'], se=data['c'], ...)"),
        (lambda table: br.fit(table), "fit(data['x'], data['y'], ...)"),
        (lambda table: br.fit_root_curve(x="a", y="b", along="c"), "along=data['c'], ...)"),
    ],
)
def test_the_names_of_columns_are_refused_with_the_call_that_works(call, remedy):
    with pytest.raises(TypeError, match="takes the columns themselves") as caught:
        call(pd.DataFrame({"a": [1, 2], "b": [-1, 1], "c": [1, 2]}))
    assert remedy in str(caught.value)
