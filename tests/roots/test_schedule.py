from dataclasses import replace

import numpy as np

from bayesroot.core._observations import Observations
from bayesroot.roots._schedule import RefitSchedule

SINGLES = Observations.from_arrays(np.zeros((40, 1)), np.zeros((40, 1)))
TRIPLES = replace(SINGLES, count=np.full(40, 3.0))


def test_refits_fall_at_sizes_in_rows_or_in_replicates():
    assert RefitSchedule(lambda n: n, 3, by_replicates=False).advance(TRIPLES) == [3, 6, 12, 24]
    assert RefitSchedule(lambda n: n, 3).advance(TRIPLES) == [3, 4, 8, 16, 32]


def test_a_restarted_schedule_makes_the_same_refits():
    unbroken, restarted = RefitSchedule(lambda n: n // 4), RefitSchedule(lambda n: n // 4)
    due = [rows for n in range(41) for rows in unbroken.advance(SINGLES.select(slice(n)))]
    assert due == restarted.advance(SINGLES) == [*range(1, 9), 10, 12, 15, 18, 22, 27, 33]
    assert unbroken.last == restarted.last == 33
