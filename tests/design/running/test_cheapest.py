"""`find_cheapest` on the shared loop: its arguments, its result and its file."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import bayesroot as br

NAMED = {"n": (1, 20), "rate": (1, 20)}


def simulate(n, rate, rng):
    return rng.normal(np.sqrt(n * rate), 0.1)


def price(n, rate):
    return n + 4 * rate


def cheapest(f=simulate, bounds=NAMED, **options):
    usual = {"cost": price, "target": 5.9, "step": {"n": 1}, "budget": 40, "seed": 0}
    return br.find_cheapest(f, bounds, **usual | options)


@pytest.fixture(scope="module")
def best():
    return cheapest()


def test_the_design_has_names_and_can_be_passed_back(best):
    assert type(best.x["n"]) is int
    assert best.cost == price(**best.x) == pytest.approx(23.6, abs=1)
    assert list(best.history.columns[:3]) == ["n", "rate", "y"]
    assert best.surrogate.predict(best.x.astype(float)) == pytest.approx([6], abs=0.15)


def test_the_summary_and_the_printed_form_give_the_answer(best):
    row = best.summary().iloc[0].to_dict()
    rest = {
        "cost": best.cost,
        "probability": best.probability,
        "status": "estimated",
        "n_evals": 40,
    }
    assert row == dict(best.x) | rest
    assert f"n            {best.x['n']}\n" in repr(best)
    assert f"{best.probability:.1%} of meeting the target" in best._repr_html_()


def test_the_best_of_the_designs_that_fail_is_named():
    with pytest.warns(br.RootWarning, match=r"at the best, \(n, rate\) = \(20, 20\)"):
        cheapest(target=30)


def test_a_result_with_a_lambda_can_be_pickled(best):
    twin = pickle.loads(pickle.dumps(cheapest(cost=lambda x: price(x["n"], x["rate"]))))
    assert repr(twin) == repr(best)


def test_a_resumed_run_is_an_unbroken_one_despite_failures(tmp_path):
    def flaky(n, rate, rng):
        return np.nan if n > 13 or rng.random() < 0.1 else simulate(n, rate, rng)

    with pytest.warns(br.RootWarning, match="failed"):
        whole = cheapest(flaky, budget=70)
    with pytest.warns(br.RootWarning, match="failed"):
        cheapest(flaky, budget=55, storage=tmp_path / "study.db")
    resumed = cheapest(flaky, budget=70, storage=tmp_path / "study.db")
    pd.testing.assert_frame_equal(resumed.history, whole.history)
    assert repr(resumed) == repr(whole)


def test_a_file_needs_the_cost_again_and_keeps_the_direction(best, tmp_path):
    best.save(path := tmp_path / "study.db")
    with pytest.raises(ValueError, match=r"Study.load\(path, cost=...\)"):
        br.Study.load(path)
    assert repr(br.Study.load(path, cost=price).result()) == repr(best)
    with pytest.raises(ValueError, match="at_most is False in the file"):
        cheapest(at_most=True, storage=path)
    br.Study((0, 1), storage=tmp_path / "other.db")
    with pytest.raises(ValueError, match="Leave cost out"):
        br.Study.load(tmp_path / "other.db", cost=price)


def test_batches_do_not_depend_on_the_executor():
    with ThreadPoolExecutor(2) as executor:
        assert cheapest(batch_size=10, executor=executor).x.equals(cheapest(batch_size=10).x)


def test_few_large_calls_are_enough():
    def many(n, rate, rng, size):
        return rng.normal(np.sqrt(n * rate), 1, size)

    best = cheapest(many, budget=20_000, max_calls=16, min_size=50, x0={"n": 7, "rate": 7})
    assert len(best.history) <= 16
    assert best.history.loc[0, ["n", "rate"]].tolist() == [7, 7]
    assert best.cost == pytest.approx(24.2, abs=0.8)


def test_a_tolerance_ends_the_run():
    best = cheapest(budget=1000, ftol=0.3, batch_size=20)
    assert best.status == "converged"
    assert best.n_evals < 200
    with pytest.warns(br.RootWarning, match="before the tolerance was met"):
        assert cheapest(xtol=1e-3, batch_size=20).status == "exhausted"


def test_the_callback_sees_the_design_so_far():
    with pytest.warns(br.RootWarning, match="interrupted"):
        best = cheapest(callback=lambda so_far: so_far.n_evals >= 20 and so_far.cost < 100)
    assert (best.status, best.n_evals) == ("interrupted", 20)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"cost": [1, 4]}, TypeError, "must be a function"),
        ({"cost": lambda n: n}, TypeError, "a parameter for each key"),
        ({"bounds": [(1, 2)] * 2, "step": 1}, TypeError, "as one array"),
        ({"cost": lambda n, rate: [n, rate]}, TypeError, "one number"),
        ({"cost": lambda n, rate: None}, TypeError, "one number"),
        ({"cost": lambda n, rate: np.inf if n == 20 else n}, ValueError, "must be finite"),
        ({"cost": lambda n, rate: 1 / (n - 1)}, ZeroDivisionError, "raised by cost at x"),
        ({"cost": lambda n, rate: 3}, ValueError, "none is the cheapest"),
        ({"bounds": {"n": (1, 9)}}, ValueError, "Use find_root"),
        ({"bounds": [(1, 2)] * 5, "step": None}, ValueError, "up to 4 unknowns"),
        ({"target": [1, 2]}, ValueError, "one target"),
        ({"at_most": "yes"}, TypeError, "True or False"),
        ({"level": 95}, ValueError, "pass 0.95"),
        ({"method": br.LinearModel()}, ValueError, "takes no method"),
        ({"increasing": True}, ValueError, "at_most=True"),
        ({"budgit": 5}, TypeError, "no argument 'budgit'"),
    ],
)
def test_bad_arguments_cost_no_evaluation_and_leave_no_file(options, error, words, tmp_path):
    def untouched(*_, **__):
        pytest.fail("f was called")

    with pytest.raises(error, match=words):
        cheapest(untouched, storage=tmp_path / "study.db", **options)
    assert list(tmp_path.iterdir()) == []
