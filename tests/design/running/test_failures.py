import numpy as np
import pytest

import bayesroot as br


def line(x, rng, root=0.3):
    return x - root + 0.05 * rng.normal()


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, None])
def test_a_failing_region_gives_one_warning_and_is_avoided(bad):
    with pytest.warns(br.RootWarning, match="recorded as failed") as caught:
        result = br.find_root(lambda x, rng: bad if x > 0.45 else line(x, rng), (0, 1), seed=0)
    failed = result.history[result.history.state == "failed"]
    assert len(caught) == 1
    assert 1 <= len(failed) <= 10
    assert (failed.x > 0.45).all()
    assert (result.status, result.n_evals) == ("estimated", 100)
    assert result.root == pytest.approx(0.3, abs=0.025)  # five standard errors


@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
@pytest.mark.parametrize("seed", range(4))
def test_failures_by_chance_do_not_wall_off_the_root(seed):
    def f(x, rng):
        return np.nan if rng.random() < 0.25 else line(x, rng, 0.93)

    result = br.find_root(f, (0, 1), seed=seed)
    assert result.status == "estimated"
    assert result.root == pytest.approx(0.93, abs=0.04)


@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
@pytest.mark.parametrize("hole", [(0.45, 1.0), (0.6, 0.8)])
@pytest.mark.parametrize("seed", range(3))
def test_a_root_where_f_fails_is_not_claimed(hole, seed):
    def f(x, rng):
        return np.nan if hole[0] < x <= hole[1] else line(x, rng, 0.7)

    result = br.find_root(f, (0, 1), seed=seed)
    assert result.status == "undetermined"
    assert (result.history.state == "failed").mean() < 0.4


@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
@pytest.mark.parametrize(("budget", "spent"), [(5, 5), (10_000, 30)])
def test_all_failures_are_an_error_with_the_study(budget, spent):
    with pytest.raises(br.EvaluationError, match=f"All {spent} trials failed") as caught:
        br.find_root(lambda x: np.nan, (0, 1), budget=budget, seed=0)
    assert caught.value.study.result().history.x.nunique() == spent


def raising_at(call, error):
    calls = []

    def f(x, rng):
        calls.append(x)
        if len(calls) == call:
            raise error
        return line(x, rng)

    return f


def test_an_error_in_f_reaches_the_caller_with_the_study():
    with pytest.raises(ZeroDivisionError, match="mine") as caught:
        br.find_root(raising_at(31, ZeroDivisionError("mine")), (0, 1), seed=0)
    study = caught.value.study
    assert study.result().root == br.find_root(line, (0, 1), budget=30, seed=0).root
    assert [trial.number for trial in study.pending] == [30]


def test_ctrl_c_returns_the_result_so_far():
    with pytest.warns(br.RootWarning, match="interrupted"):
        result = br.find_root(raising_at(31, KeyboardInterrupt), (0, 1), seed=0)
    assert (result.status, result.n_evals) == ("interrupted", 30)
    assert result.root == br.find_root(line, (0, 1), budget=30, seed=0).root
