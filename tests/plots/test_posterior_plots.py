"""The posterior's plots, and the notebook, whose code cells run here without Jupyter."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayesroot as br

NOTEBOOK = Path(__file__).parents[2] / "case_studies" / "posterior.ipynb"


def test_the_notebook_runs_and_its_draws_are_plotted():
    names = {}
    for cell in json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            assert not cell["outputs"]
            exec("".join(cell["source"]), names)
    spread = {
        key: float(names[key]["posterior"]["root"].std()) for key in ("draws", "informed", "later")
    }
    assert max(spread["informed"], spread["later"]) < spread["draws"]

    draws = names["draws"]
    root, slope = (draws["posterior"][name].to_numpy() for name in ("root", "slope"))
    plt.close("all")
    figure, axes = plt.subplots(1, 3)
    assert br.plots.trace(draws, axes[:2], var_names="root") is figure
    assert (axes[0].get_xlabel(), len(axes[0].lines)) == ("root", 4)
    np.testing.assert_array_equal([line.get_ydata() for line in axes[1].lines], root)
    assert br.plots.pair(draws, axes[2], var_names=["root", "slope"]) is figure
    points = [each.get_offsets() for each in axes[2].collections]
    points += [each.get_xydata() for each in axes[2].lines]
    assert set(map(tuple, np.vstack(points))) == set(zip(root.flat, slope.flat, strict=True))
    assert plt.get_fignums() == [figure.number]
    with pytest.raises(ValueError, match="Choose from: root"):
        br.plots.trace(draws, var_names="theta")
    with pytest.raises(ValueError, match="two variables"):
        br.plots.pair(draws, var_names="root")
    plt.close("all")
