from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesroot as br

# On "line" this is the oracle: the mean of n errors, with a known slope.
ORACLE = br.RobbinsMonro(a=1, n0=0, alpha=1, jacobian=1)
TIMES = ["time", "time_se", "simulator_time"]


def test_the_oracle_scores_one():
    row = br.compare(ORACLE, "line", 40, 150, seed=0).iloc[0]
    assert row.excess == pytest.approx(1, abs=3 * np.sqrt(2 / 150))
    assert row.excess_se == pytest.approx(np.sqrt(2 / 150), rel=0.45)
    assert row.rmse == pytest.approx(np.sqrt(row.excess / 40))
    assert row.coverage == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 150))
    assert row.width == pytest.approx(1.04, abs=0.08)  # Student's t adds 4%
    assert 0 < row.width_se < 0.04
    assert row.time > 0 < row.simulator_time


def test_a_system_is_scored_by_its_mahalanobis_error():
    factor = np.array([[1, 0], [0.09, 0.02]])
    problem = br.problems.Problem(
        "skew",
        mean=lambda x: x,
        draw=lambda x, rng, size: x + rng.standard_normal((size, 2)) @ factor.T,
        variance=lambda x: factor @ factor.T,
        bounds=[(-9, 8)] * 2,
    )
    row = br.compare(ORACLE, problem, 30, 80, level=0.8, seed=0).iloc[0]
    assert row.excess == pytest.approx(1, abs=3 * np.sqrt(1 / 80))
    assert row.coverage == pytest.approx(0.8, abs=3 * np.sqrt(0.16 / 80))


def test_figures_do_not_depend_on_the_company_or_the_executor():
    methods = {"oracle": ORACLE, "samples": br.RetrospectiveApproximation()}
    arguments = methods, ["square", "line"], [10, 20], 11
    table = br.compare(*arguments, seed=1).drop(columns=TIMES)
    assert len(table) == 8
    for pool in (ThreadPoolExecutor, ProcessPoolExecutor):
        with pool(2) as executor:
            again = br.compare(*arguments, seed=1, executor=executor)
        pd.testing.assert_frame_equal(again.drop(columns=TIMES), table, check_exact=True)
    for budget in (10, 20):
        alone = br.compare(methods, "line", budget, 11, seed=1).excess
        assert (
            alone.tolist() == table.query("problem == 'line' and budget == @budget").excess.tolist()
        )


def test_problems_get_independent_noise():
    line = br.problems.get("line")
    table = br.compare(ORACLE, [line, replace(line, name="twin")], 10, 3, seed=0)
    assert table.excess.nunique() == 2


def test_runs_without_a_root_or_an_interval_are_counted():
    line = br.problems.get("line")
    misled = replace(line, name="misled", options={"increasing": False})
    table = br.compare(br.RobbinsMonro(1, 0, 1), [line, misled], 100, 5, seed=0)
    assert table.no_interval.tolist() == [5, 0]
    assert table.no_root.tolist() == [0, 5]
    assert np.isnan(table.coverage[0])
    assert table.coverage[1] == 0


def test_methods_are_labelled_by_class_or_by_settings():
    assert br.compare([None, ORACLE], "line", 5, 1).method.tolist() == [
        "MultiscaleModel",
        "RobbinsMonro",
    ]
    table = br.compare([br.RobbinsMonro(), br.RobbinsMonro(a=1)], "line", 5, 1)
    assert table.method.tolist() == ["RobbinsMonro()", "RobbinsMonro(a=1)"]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (([], "line", 10), ValueError, "methods is empty"),
        (([ORACLE, ORACLE], "line", 10), ValueError, "same method twice"),
        ((br.RobbinsMonro, "line", 10), TypeError, "Add parentheses"),
        ((ORACLE, "lines", 10), ValueError, "no problem named"),
        ((ORACLE, [np.sin], 10), TypeError, "Problem objects"),
        ((ORACLE, "line", [10, 0]), ValueError, "budgets"),
        ((br.ProbabilisticBisection(), "circle", 10), ValueError, "cannot run on 'circle'"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        br.compare(*arguments)
