"""A zero dose on a log scale."""

import numpy as np
import pytest
from sklearn.base import BaseEstimator

import bayesroot as br
from bayesroot.core._belief import EllipticalBelief
from bayesroot.core._method import Search

DOSE, KILLED = np.array([0, 1, 2, 0, 4, 8, 16]), np.array([1, 2, 6, 0, 11, 15, 19])
SETTINGS = {"target": 0.5, "response": "binary", "scale": "log"}


class CountsControls(BaseEstimator, Search):
    """Its root is the number of rows that it sees."""

    uses_controls = True

    def _start(self, task):
        self.space = task.space
        return self

    def propose(self, data, request):
        return []

    def believe(self, data):
        rows = np.array([len(data.with_controls())], float)
        return EllipticalBelief(root=rows, space=self.space, covariance=np.eye(1))


@pytest.mark.parametrize("method", [None, br.LinearModel(), br.WuMLE()])
def test_a_method_that_cannot_use_controls_says_so(method):
    with pytest.warns(br.RootWarning, match="2 control rows at x = 0 were left out"):
        result = br.fit(DOSE, KILLED, trials=20, method=method, **SETTINGS)
    without = br.fit(DOSE[DOSE > 0], KILLED[DOSE > 0], trials=20, method=method, **SETTINGS)
    assert result.interval() == without.interval()
    assert "2 control rows" in result.message
    assert (result.history.x.tolist(), result.history.y.tolist()) == (list(DOSE), list(KILLED))
    assert result.n_evals == 140


def test_controls_reach_a_method_that_uses_them_and_are_stored(tmp_path):
    path, method = tmp_path / "study.db", CountsControls()
    study = br.Study((1, 20), method=method, storage=path, **SETTINGS)
    study.add(DOSE, KILLED, trials=20)
    assert study.result().root == 7
    study.discard(3)
    for result in study.result(), br.Study.load(path, method=method).result():
        assert (result.root, result.n_evals) == (6, 120)
        assert "control" not in result.message
        assert result.history.loc[3].tolist() == [0, 0, 20, "discarded"]


@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
def test_controls_move_no_point_of_a_method_that_leaves_them_out():
    studies = [br.Study((1, 20), scale="log", seed=0) for _ in "ab"]
    studies[0].add([0, 0, 1, 20], [-3, np.inf, -1, 2])
    studies[1].add([1, 1, 1, 20], [0, 0, -1, 2])
    studies[1].discard(0), studies[1].discard(1)
    assert studies[0].ask().x == studies[1].ask().x
    assert studies[0].result().history.state.tolist()[:2] == ["told", "failed"]


def test_a_zero_on_a_linear_scale_is_an_ordinary_row():
    result = br.fit(DOSE, KILLED, trials=20, target=0.5, response="binary")
    assert "control" not in result.message
