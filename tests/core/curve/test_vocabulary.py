from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

from bayesroot.core._method import Task
from bayesroot.core._responses import Continuous
from bayesroot.core.curve._belief import CurveBelief, undetermined_curve
from bayesroot.core.curve._space import read_space

TASK = Task(read_space((0, 10), along=(-5, 15)), np.zeros(1), Continuous())


@dataclass(eq=False, kw_only=True)
class Diagonal(CurveBelief):
    def quantile_at(self, c, q):
        return c[:, 0] + stats.norm.ppf(q)

    def band_at(self, c, level):
        return c[:, 0] - 3, c[:, 0] + 3

    def probability_within(self, xtol):
        return 0.0


def test_an_answer_is_held_against_the_bounds():
    c = np.array([[-4.0], [-1], [5], [12.5]])
    answer = Diagonal(task=TASK).answer(c)
    assert answer.status.tolist() == ["below_bounds", "undetermined", "located", "above_bounds"]
    np.testing.assert_allclose(answer.root, [np.nan, 0, 5, np.nan])
    np.testing.assert_allclose(answer.high, [np.nan, 0.96, 6.96, np.nan], atol=1e-3)
    np.testing.assert_allclose(Diagonal(task=TASK).answer_band(c).low, [np.nan, 0, 2, 9.5])


def test_an_undetermined_curve_spans_the_bounds():
    answer = undetermined_curve(TASK, "").answer(np.zeros((1, 1)))
    assert (answer.low, answer.high, answer.status) == (0, 10, "undetermined")


def test_constraints_narrow_the_range_of_x_at_each_context():
    disc = optimize.NonlinearConstraint(lambda p: p @ p, 0, 1)
    space = read_space(
        (-2, 2), constraints=[disc, optimize.LinearConstraint(1, -0.9)], along=(0, 2)
    )
    low, high = space.x_range(np.array([[0.0], [0.6], [1.5]]))
    np.testing.assert_allclose([low, high], [[-0.9, -0.8, np.nan], [1, 0.8, np.nan]], atol=1e-8)


def test_the_grid_keeps_to_the_lattice():
    space = read_space((0, 1), along=[(1, 3), (1, 1e4)], along_step=[1, None], along_scale="log")
    assert set(space.grid[:, 0]) == {1, 2, 3}
    np.testing.assert_allclose(space.grid[:13, 1], np.geomspace(1, 1e4, 13))
