import numpy as np
from numpy.testing import assert_allclose
from scipy.stats import qmc

from bayesroot.core._space import SearchSpace
from bayesroot.roots._placing import dither, first_maximum, golden_sequence, van_der_corput


def test_van_der_corput_is_haltons_first_coordinate():
    expected = qmc.Halton(1, scramble=False).random(40)[1:, 0]
    assert [van_der_corput(index) for index in range(1, 40)] == expected.tolist()


def test_dithered_points_round_to_the_neighbours_and_keep_their_mean():
    space, x = SearchSpace([(0, 10), (0, 10)], step=[2, None]), np.array([4.6, 4.6])
    points = np.array([space.snap(dither(space, x, golden_sequence(i))) for i in range(1000)])
    assert set(map(tuple, points)) == {(4, 4.6), (6, 4.6)}
    assert_allclose(points.mean(axis=0), x, atol=0.01)


def test_rounding_does_not_break_a_tie():
    assert first_maximum(np.array([0.2, 0.3, 0.1 + 0.2])) == 1
