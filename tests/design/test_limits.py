"""What a study refuses to hold, and what it holds apart from its user."""

import copy
import pickle
import threading
import tracemalloc

import numpy as np
import pytest
from scipy import optimize
from sklearn.gaussian_process.kernels import RBF

import bayesroot as br
from bayesroot.surrogates.lines.error_models import _search as error_search

pytestmark = pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: br.Study((0, 1)).ask(10**9), "at most 100,000 points"),
        (lambda: br.find_root(lambda x: np.zeros(20_000), [(0, 1)] * 2), "at most 1,000"),
        (lambda: br.Study((0, 1), target=np.zeros(20_000)), "at most 1,000"),
        (lambda: br.fit(np.eye(2), np.zeros((2, 20_000))), "at most 1,000"),
        (
            lambda: br.Study([(0, 1)] * 300, constraints=optimize.NonlinearConstraint(sum, 0, 9)),
            "at most 100 unknowns",
        ),
    ],
)
def test_a_size_past_a_limit_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_points_past_the_methods_limit_are_not_recorded(tmp_path, monkeypatch):
    monkeypatch.setattr(error_search, "MOST_POINTS", 10)
    x, path = np.linspace(0.05, 0.95, 10), tmp_path / "study.db"
    study = br.Study((0, 1), method=br.AdditiveErrorModel(), storage=path, seed=0, x0=0.123)
    trial = study.ask()
    with pytest.raises(ValueError, match="at most 10 distinct points, not 11"):
        study.add(x, x - 0.5)  # the pending trial counts
    study.tell(trial, -0.5, x=x[0])
    study.add(x, x - 0.5)
    with pytest.raises(ValueError, match="not 11"):
        study.tell(study.ask(), 0.0, x=0.511)
    assert study.result().n_evals == 11

    monkeypatch.setattr(error_search, "MOST_POINTS", 5)  # as in a file that was filled unchecked
    result = br.Study.load(path).result()
    assert (result.status, len(result.history)) == ("undetermined", 12)
    assert "at most 5 distinct points" in result.message


def test_later_changes_to_the_method_or_the_constraints_do_not_reach_a_study():
    method, limit = br.UniversalKriging(RBF(3.0, "fixed")), optimize.LinearConstraint([1], 0, 9)
    x = np.linspace(0, 9, 12)
    study, twin = (
        br.Study((0, 10), method=each[0], constraints=each[1], seed=0)
        for each in ((method, limit), copy.deepcopy((method, limit)))
    )
    method.set_params(kernel__length_scale=0.3)
    limit.A[0, 0] = 5
    for each in study, twin:
        each.add(x, np.tanh(x - 5) + 0.1 * np.sin(7 * x))
    assert study.result().interval() == twin.result().interval()
    assert study.ask() == twin.ask()


def test_a_function_in_a_method_need_not_be_copyable():
    class Gains:
        def __init__(self):
            self.lock = threading.Lock()

        def __call__(self, n):
            return 1 / n

    study = br.Study((0, 1), method=br.RobbinsMonro(gain=Gains()), seed=0)
    assert copy.copy(study).ask() == study.ask()


def test_trials_results_and_errors_travel_despite_a_lambda():
    def f(x):
        if len(calls) == 12:
            raise OSError("lost")
        calls.append(x)
        return x - 0.4

    calls, limit = [], optimize.NonlinearConstraint(lambda x: x.sum(), 0, 1.5)
    with pytest.raises(OSError, match="lost") as caught:
        br.find_root(f, [(0, 1)] * 2, constraints=limit, seed=0)
    study, arrived = caught.value.study, pickle.loads(pickle.dumps(caught.value)).study
    sent = pickle.dumps(study.pending[0])
    assert len(sent) < 500
    for each in study, arrived:
        each.tell(trial := pickle.loads(sent), trial.x - 0.4)
    assert arrived.ask() == study.ask()
    assert pickle.loads(pickle.dumps(study.result())).root == pytest.approx(0.4, abs=0.01)


def test_single_values_keep_no_matrix_of_scatter(tmp_path):
    def f(x, rng):
        return x + rng.normal(size=150)

    tracemalloc.start()
    result = br.find_root(f, [(-1, 2)] * 150, method=br.RobbinsMonro(), budget=100)
    result.save(tmp_path / "study.db")
    br.Study.load(tmp_path / "study.db"), pickle.dumps(result)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 100 * 150**2 / 2
