"""Plots in the user's own terms: names, controls and quantiles."""

import numpy as np
import pandas as pd
import pytest

import bayesroot as br

pytestmark = pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")


def drawn(ax, label):
    (line,) = (each for each in ax.lines if each.get_label() == label)
    return line.get_xydata().T


def test_controls_lie_at_a_zero_left_of_every_dose_and_columns_name_the_axes():
    dose = pd.Series([0, 0, 1, 2, 4, 8, 16, 32], name="dose ($_ or $)")
    length = pd.Series([8.3, 7.9, 7.6, 6.5, 4.2, 2.1, 1.0, 0.6], name="length")
    figure = br.fit(dose, length, target=4, scale="log").plot()
    figure.canvas.draw()
    ax = figure.axes[0]
    x, y = drawn(ax, "controls, left out")
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"dose (\$_ or \$)", "length")
    assert (ax.get_xticks()[0], ax.get_xticklabels()[0].get_text()) == (x[0], "0")
    assert ax.get_xlim()[0] < x[0] < 1
    assert y.tolist() == [8.3, 7.9]
    assert ax.get_ylim()[1] > 8.3


def test_named_unknowns_label_the_plane():
    study = br.Study({"state": (0, 4), "trials": (0, 4)}, seed=0)
    for trial in study.ask(20):
        x = np.array(list(trial.x.values()))
        study.tell(trial, trial.rng.normal(x - 1, 0.1) if trial.number else np.nan)
    ax = study.result().plot().axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("state", "trials")


def test_a_quantile_is_drawn_in_the_units_of_the_values():
    x = np.repeat([3.0, 4, 5, 6, 7], 6)
    y = np.random.default_rng(0).exponential(x[:, None], (30, 50))
    ax = br.plots.curve(br.fit(x, y, response=br.Quantile(0.9), target=10), zoom=False)
    assert drawn(ax, "target")[1].tolist() == [10, 10]
    assert drawn(ax, "each trial's 0.9 quantile")[1] == pytest.approx(np.quantile(y, 0.9, axis=1))
    pooled = np.quantile(y.reshape(5, -1), 0.9, axis=1)
    assert drawn(ax, "0.9 quantile, pooled")[1] == pytest.approx(pooled, rel=0.03)
