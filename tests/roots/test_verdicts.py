import numpy as np
import pytest

from bayesroot.core._method import Task
from bayesroot.core._responses import Continuous
from bayesroot.core._space import SearchSpace
from bayesroot.roots import _verdicts as verdicts


@pytest.mark.parametrize(
    ("increasing", "sign", "words"),
    [
        (True, 1, "above the target. Look at smaller x, below the lower bound, 2."),
        (True, -1, "below the target. Look at larger x, above the upper bound, 5."),
        (False, 1, "above the target. Look at larger x"),
        (None, 1, "do not show on which side"),
    ],
)
def test_no_root_says_where_the_stated_direction_puts_it(increasing, sign, words):
    task = Task(SearchSpace((2, 5)), np.zeros(1), Continuous(), increasing)
    side = verdicts.side_by_direction(task, sign)
    belief = verdicts.stays_off_target(task, decisive=False, sign=sign, side=side)
    assert belief.verdict == "no_root"
    assert words in belief.note
