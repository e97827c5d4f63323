import numpy as np
import pytest

import bayesroot as br

DOSE, KILLED = [1, 2, 4, 8, 16, 32], [1, 4, 9, 13, 18, 20]
SETTINGS = {"trials": 20, "response": "binary", "scale": "log"}


def line(x, rng):
    return x - 3 + rng.normal(0, 0.3, np.shape(x))


@pytest.mark.parametrize("method", [None, br.LinearModel(), br.WuMLE(), br.UniversalKriging()])
def test_each_row_is_the_fit_for_that_target(method):
    def fit(target):
        return br.fit(DOSE, KILLED, target=target, method=method, **SETTINGS)

    table = fit(0.5).summary(0.9, targets=[0.7, 0.5, 0.3])
    assert list(table) == ["root", "low", "high", "status", "n_evals"]
    assert table.index.tolist() == [0.7, 0.5, 0.3]
    for target, row in table.iterrows():
        own = fit(target)
        assert row.tolist() == [own.root, *own.interval(0.9), own.status, 120]


def test_there_is_a_row_per_unknown_and_target():
    result = br.find_root(line, [(1, 9)] * 2, budget=40, seed=0)
    assert result.summary().high.to_dict() == dict(
        zip(["x0", "x1"], result.interval()[1], strict=True)
    )
    table = result.summary(targets=[[0.2, 0], [0, -0.2]])
    assert table.root.tolist() == pytest.approx([3.2, 3, 3, 2.8], abs=0.2)


def test_a_target_out_of_reach_has_its_own_status():
    result = br.find_root(line, (1, 9), xtol=0.2, seed=0)
    table = result.summary(targets=[0, 0.1, 500])
    assert table.status.tolist()[:2] == ["converged", "estimated"]
    assert table.status[500] in ("no_root", "undetermined")


def test_a_procedure_answers_for_its_own_target_alone():
    result = br.find_root(line, (1, 9), method=br.MidpointSA(), budget=40, seed=0)
    with pytest.raises(ValueError, match=r"no model of f.*bayesroot\.fit"):
        result.summary(targets=[1])
    optimum = br.find_root(lambda x: (x - 3) ** 2, (1, 9), method=br.KieferWolfowitz(), seed=0)
    with pytest.warns(br.RootWarning, match="low and high are NaN.*no valid interval"):
        row = optimum.summary().loc["x"]
    assert (row.root, np.isnan(row.low)) == (optimum.root, True)


@pytest.mark.parametrize(
    ("targets", "words"), [([50], r"pass 0\.5"), ([], "list of finite"), ([[0.1, 0.2]], "list of")]
)
def test_wrong_targets_are_explained(targets, words):
    with pytest.raises(ValueError, match=words):
        br.fit(DOSE, KILLED, target=0.5, **SETTINGS).summary(targets=targets)


def test_a_loaded_search_for_all_roots_lists_them(tmp_path):
    def wave(x, rng):
        return np.sin(x) + rng.normal(0, 0.1)

    roots = br.find_all_roots(wave, (1, 7), budget=80, seed=0, storage=tmp_path / "stored.db")
    roots[0].save(tmp_path / "saved.db")
    for name in "stored.db", "saved.db":
        result = br.Study.load(tmp_path / name).result()
        assert result.summary().root.tolist() == [each.root for each in roots]
        assert (len(result.history), repr(result).count("95% interval")) == (80, 2)
