import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgba
from matplotlib.contour import ContourSet
from scipy import optimize

import bayesroot as br
from bayesroot.plots._canvas import BLUE, VERMILION


def search(dim, **options):
    def simulate(x, rng):
        return rng.normal(x.prod() ** (1 / dim), 0.02)

    usual = {"cost": sum, "target": 4, "budget": 30 * dim, "batch_size": 20, "seed": 0}
    return br.find_cheapest(simulate, [(1, 9)] * dim, **usual | options)


def contour(ax, color):
    (found,) = [
        each
        for each in ax.collections
        if isinstance(each, ContourSet) and not each.filled
        if tuple(each.get_edgecolor()[0]) == to_rgba(color)
    ]
    return found.get_paths()[0].vertices


def test_the_contour_the_cost_line_and_the_design_are_where_they_belong():
    best = search(2)
    figure = best.plot()
    close_up = figure.axes[1]
    assert np.sqrt(contour(close_up, BLUE).prod(axis=1)) == pytest.approx(4, abs=0.1)
    assert contour(close_up, VERMILION).sum(axis=1) == pytest.approx(best.cost)
    (star,) = [line for line in close_up.lines if line.get_label() == "chosen design"]
    assert star.get_xydata()[0] == pytest.approx(best.x)


def test_more_unknowns_get_a_slice_for_each_pair():
    best = search(3, step=1, constraints=optimize.LinearConstraint([1, -1, 0], ub=2))
    _, axes = plt.subplots(1, 3)
    best.plot(axes)
    assert [ax.get_title() for ax in axes] == [f"At x{i} = {best.x[i]}" for i in (2, 1, 0)]
    assert "ruled out by constraints" in axes[0].get_legend_handles_labels()[1]


@pytest.mark.parametrize(
    ("options", "words", "drawn"),
    [
        ({"target": 20}, "No design meets", ["fitted mean response", "equal cost", "trials"]),
        ({"budget": 3}, "vouched for", ["trials"]),
    ],
)
def test_a_result_without_a_design_says_so(options, words, drawn):
    with pytest.warns(br.RootWarning):
        figure = search(2, **options).plot()
    assert words in figure.get_suptitle()
    assert figure.axes[0].get_legend_handles_labels()[1] == drawn
