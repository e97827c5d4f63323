"""A curve by ask and tell, from data in hand, and in a file."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import bayesroot as br

few_trials = pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
PROBLEM = {"bounds": (-1, 5), "along": (0, 2), "seed": 0}


def parabola(x, c, rng):
    return x - c**2 + rng.normal(0, 0.1)


def test_a_study_by_hand_is_the_run_of_find_root_curve():
    study = br.Study(**PROBLEM)
    for _ in range(25):
        trial = study.ask()
        study.tell(trial, parabola(trial.x, trial.along, trial.rng))
    run = br.find_root_curve(parabola, **PROBLEM, budget=25)
    assert study.result().summary().equals(run.summary())
    assert f"along={trial.along}" in repr(trial)
    assert "along [0.0, 2.0]" in repr(study)


@few_trials
def test_tell_and_add_record_the_context():
    study = br.Study({"n": (0, 9)}, along={"a": (0, 2), "b": (0, 3)})
    first, second = study.ask(2)
    study.tell(first, 1.0, along={"b": 2, "a": 1})
    study.tell(second, 2.0, x={"n": 4})
    study.add([5, 6], [3, 4], along=(0.5, 1.5))
    study.add(pd.DataFrame({"b": [3], "n": [7], "a": [2]}), [5])
    assert study.result().history.iloc[:, :4].to_numpy().tolist() == [
        [first.x["n"], 1, 2, 1], [4, *second.along.values(), 2], [5, 0.5, 1.5, 3],
        [6, 0.5, 1.5, 4], [7, 2, 3, 5],
    ]  # fmt: skip
    assert (study.result().status, study.result().interval((1, 1))) == ("undetermined", (0, 9))


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda study: study.add(1, 1), "Pass it as along="),
        (lambda study: study.add([1, 2, 3], [1, 2, 3], along=[1, 2]), "x and along have unequal"),
        (lambda study: study.add([[1, 1]], [1], along=1), "one unknown"),
        (lambda study: study.add(1, 1, along=0), "along must be positive"),
        (lambda study: study.add(1, 1, along=np.inf), "along holds an infinite"),
        (lambda study: study.add(1, 1, along="warm"), "along must be numeric"),
        (lambda study: study.add(1, 1, along={"t": 1}), "contexts have no names"),
        (lambda study: study.tell(0, 1, along=[1, 2]), "one context of this trial"),
        (lambda _: br.Study((0, 1)).add(1, 1, along=1), "has no context"),
        (lambda _: br.Study((0, 1), along_step=1), "along, which was not given"),
    ],
)
@few_trials
def test_bad_contexts_change_nothing(call, complaint):
    study = br.Study((0, 4), along=(1, 2), along_scale="log")
    study.ask()
    with pytest.raises((ValueError, TypeError), match=complaint):
        call(study)
    assert study.result().history.state.tolist() == ["pending"]


@pytest.mark.parametrize("batch_size", [1, 4])
def test_a_resumed_run_is_an_unbroken_one(batch_size, tmp_path):
    settings = PROBLEM | {"batch_size": batch_size}
    br.find_root_curve(parabola, **settings, budget=22, storage=tmp_path / "run.db")
    resumed = br.find_root_curve(parabola, **settings, budget=40, storage=tmp_path / "run.db")
    whole = br.find_root_curve(parabola, **settings, budget=40)
    whole.save(tmp_path / "saved.db")
    for curve in resumed, br.Study.load(tmp_path / "saved.db").result():
        assert curve.history.equals(whole.history)
        assert curve.summary().equals(whole.summary())


@pytest.mark.parametrize(
    "settings",
    [
        {"bounds": [(1, 9)], "along": [(1, 4)], "x0": 3, "step": 1},
        {"bounds": {"n": (1, 9)}, "along": [(1, 4), (1, 9)], "along_scale": ["linear", "log"]},
        {"bounds": (1, 9), "along": {"x": (1, 4), "b": (1, 9)}, "along_step": {"b": 2}},
        {"bounds": (1, 9), "along": (1, 4), "constraints": optimize.LinearConstraint(1, ub=3)},
    ],
)
def test_a_loaded_study_asks_as_the_first_would(settings, tmp_path):
    br.Study(**settings, seed=1, storage=tmp_path / "study.db").ask()
    loaded, expected = br.Study.load(tmp_path / "study.db"), br.Study(**settings, seed=1)
    assert repr([*loaded.pending, loaded.ask()]) == repr([expected.ask(), expected.ask()])


def test_both_ranges_can_be_widened_and_nothing_else_changed(tmp_path):
    path = tmp_path / "study.db"
    first = br.Study(**PROBLEM, x0=1, storage=path)
    br.Study.load(path, bounds=(-1, 8), along=(0, 3))
    first.ask()
    assert "on [-1.0, 8.0] along [0.0, 3.0]" in repr(first)
    with pytest.raises(ValueError, match=r"must contain the stored ones.*x first, and then along"):
        br.Study(**PROBLEM, x0=1, storage=path)
    with pytest.raises(ValueError, match=r"follows a root curve.*find_root_curve"):
        br.Study({"x": (-1, 8), "along": (0, 3)}, storage=path)
    br.Study((-1, 5), storage=tmp_path / "plain.db")
    with pytest.raises(ValueError, match="has no context, unlike"):
        br.Study(**PROBLEM, storage=tmp_path / "plain.db")
    with pytest.raises(ValueError, match="takes no along"):
        br.Study.load(tmp_path / "plain.db", along=(0, 1))


@pytest.fixture(scope="module")
def assay():
    """The ED50 is age/5."""
    table = pd.DataFrame(
        {"dose": np.tile([1, 2, 4, 8, 16], 4), "age": np.repeat([10, 20, 30, 40], 5)}
    )
    chance = special.expit(2 * np.log(5 * table.dose / table.age))
    return table.assign(killed=np.random.default_rng(0).binomial(60, chance))


def fit(x, y, along, **options):
    options = {"trials": 60, "target": 0.5, "response": "binary", "scale": "log"} | options
    return br.fit_root_curve(x, y, along=along, **options)


def test_a_fit_takes_columns_and_keeps_their_names(assay, tmp_path):
    curve = fit(assay.dose, assay.killed, assay.age)
    low, high = curve.band([10, 25, 40], 0.999)
    assert ((low < [2, 5, 8]) & (high > [2, 5, 8])).all()
    assert curve.root([10, 25, 40]) == pytest.approx([2, 5, 8], rel=0.25)
    assert (curve.summary().index.name, "dose at age = 10" in repr(curve)) == ("age", True)
    assert curve.root({"age": 25}) == curve.root(25)
    assert curve.root(42) > curve.root(40)
    with pytest.raises(ValueError, match=r"age = 50 lies outside .* Add trials"):
        curve.root(50)
    curve.save(tmp_path / "fit.db")
    assert br.Study.load(tmp_path / "fit.db").result().summary().equals(curve.summary())
    for along in assay.age.tolist(), assay[["age"]], {"age": assay.age}:
        assert fit(assay.dose, assay.killed, along).root(25) == pytest.approx(curve.root(25))


def test_a_fit_leaves_out_gaps_and_controls_with_a_warning(assay):
    expected = fit(assay.dose, assay.killed, assay.age).root(25)
    for row, warning in (([2, None, 5], "1 of 21 rows have missing"), ([0, 20, 0], "control row")):
        more = pd.concat([assay, pd.DataFrame([row], [20], assay.columns, dtype="Int64")])
        with pytest.warns(br.RootWarning, match=warning):
            assert fit(more.dose, more.killed, more.age).root(25) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("along", "complaint"),
    [
        (lambda age: age[::-1], "same index in a different order"),
        (lambda age: 0 * age, "does not vary.*use fit"),
        (lambda age: (10, 40), "unequal lengths, 20 and 2"),
        (lambda age: [age, age], "a row for each"),
        (lambda age: age.astype(str) + " d", "along must be numeric"),
    ],
)
def test_a_fit_refuses_contexts_that_it_could_misread(assay, along, complaint):
    with pytest.raises((ValueError, TypeError), match=complaint):
        fit(assay.dose, assay.killed, along(assay.age))


def test_a_fit_needs_one_x_that_varies(assay):
    with pytest.raises(ValueError, match="x has 2 columns"):
        fit(assay[["dose", "age"]], assay.killed, assay.age)
    with pytest.warns(br.RootWarning, match="does not vary"):
        assert np.isnan(fit(np.ones(20), assay.killed, assay.age).root(20))


def test_a_dict_of_columns_in_another_order_is_not_paired_by_position(assay):
    with pytest.raises(
        ValueError, match=r"x and along\['age'\] have the same index in a different"
    ):
        fit(assay.dose, assay.killed, {"age": assay.age[::-1]})
    with pytest.raises(ValueError, match=r"y and x\['dose'\] have the same index"):
        br.fit({"dose": assay.dose[::-1]}, assay.killed, bounds={"dose": (1, 9)})
