"""Which designs are considered, on a surface that is known."""

from types import SimpleNamespace

import numpy as np
from scipy import optimize

from bayesroot.core._space import SearchSpace
from bayesroot.surrogates.contour.cheapest._candidates import (
    Candidates,
    Designs,
    Shortlist,
    scatter,
)
from bayesroot.surrogates.contour.cheapest._cost import Cost
from bayesroot.surrogates.contour.cheapest._surface import usual_kernel

SQUARE = SearchSpace([(0, 1)] * 2)


class Plane:
    """A margin of u₀ + u₁ − 1, with an sd of 0.01."""

    def __init__(self, space):
        self.kernel = usual_kernel(space)

    def predict(self, u):
        return u.sum(axis=1) - 1, np.full(len(u), 0.01), np.ones(u.shape)

    def possible_jump(self, u):
        return 0.0


def shortlist(space=SQUARE, failed=(), seeds=(), final=False):
    """f has run at the cheapest corner, and failed at `failed`."""
    data = SimpleNamespace(x=space.low[None], failed_x=np.reshape(failed, (-1, 2)))
    designs = Designs(space, Cost(sum, space))
    return Shortlist(designs, Plane(space), data, np.reshape(seeds, (-1, 2)), final)


def holds(found, x):
    return (found.all.x == x).all(axis=1).any()


def test_one_failure_may_be_chance_but_two_keep_the_trials_away():
    x = [0.8, 0.8]
    assert holds(shortlist(failed=[x], seeds=x), x)
    assert not holds(shortlist(failed=[x, x], seeds=x), x)


def test_no_untried_design_is_chosen_between_a_success_and_a_close_failure():
    x = [0.02, 0.02]
    found = shortlist(failed=[[0.08, 0.08]], seeds=x, final=True)
    assert holds(found, [0, 0])
    assert not holds(found, x)


def test_the_pool_covers_a_line_of_allowed_designs():
    space = SearchSpace([(0, 1)] * 2, constraints=optimize.LinearConstraint([1, -2], 0, 0))
    along = Designs(space, Cost(sum, space)).pool[:, 0]
    assert np.histogram(along, 5, (0, 1))[0].min() >= 2
    assert len(along) > 50


def test_a_cloud_on_a_coarse_lattice_reaches_the_neighbours():
    space, centers = SearchSpace([(1, 3)] * 2, step=1), np.full((400, 2), 2.0)
    u = scatter(space, usual_kernel(space), centers, np.random.default_rng(0))
    assert (space.snap(space.from_unit(u)) != 2).any(axis=1).mean() > 0.5


def test_a_continuous_unknown_makes_up_for_the_rounding_of_the_other():
    found = shortlist(SearchSpace([(0, 3), (0, 1)], step=[1, None]))
    before = len(found.all.x), (abs(found.all.score) < 1).sum()
    found.refine(np.tile([1, 2 / 3], (100, 1)), np.zeros(100), np.random.default_rng(0))
    assert (abs(found.all.score) < 1).sum() - before[1] > 0.9 * (len(found.all.x) - before[0])


def test_thinning_keeps_each_design_that_no_cheaper_one_outscores():
    score = np.random.default_rng(0).uniform(-2, 2, 1000)
    many = Candidates(score[:, None], np.arange(1000.0), score, np.ones(1000))
    kept = many.contenders(np.random.default_rng(0), 50)
    assert len(kept.x) == 50
    assert set(np.maximum.accumulate(score)) <= set(kept.score)
