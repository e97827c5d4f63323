"""Where the root lies among the multiples of `step`, which are all that can be chosen."""

import numpy as np

from bayesroot.core._belief import Belief
from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import Floats

from ._distribution import cdf

_ROUNDING = 1e-9  # in steps
_ENDS = np.array([[0], [1]])


def lattice_lines(space: SearchSpace, belief: Belief) -> dict[int, str]:
    """For each coordinate with a step, its two points around the root, if it is likely between.

    If it is not, the step is finer than the interval, which then says all that is known.
    """
    if not space.has_lattice:
        return {}
    step, stepped = np.nan_to_num(space.step, nan=1.0), np.flatnonzero(~np.isnan(space.step))
    # These differ only for a root on a point, which could be given either cell.
    right, left = (
        (np.floor(belief.root / step + shift) + _ENDS) * step for shift in (_ROUNDING, -_ROUNDING)
    )

    def chance(ends: Floats) -> Floats:
        return np.diff(cdf(belief, ends + (2 * _ENDS - 1) * _ROUNDING * step), axis=0)[0]

    try:
        cell = np.where((chance(left) > chance(right)), left, right)
    except ValueError:  # the method gives no interval
        return {int(i): f"{_between(right[:, i])}, by the estimate alone" for i in stepped}
    near = chance(cell)
    return {int(i): f"{_between(cell[:, i])}, {_chance(near[i])}" for i in stepped if near[i] > 0.5}


def _between(ends: Floats) -> str:
    return f"between {ends[0] + 0.0:.12g} and {ends[1] + 0.0:.12g}"


def _chance(probability: float) -> str:
    return f"with probability {'above 0.99' if probability > 0.99 else f'{probability:.2f}'}"
