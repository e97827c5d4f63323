"""Where the root lies among the multiples of `step`, which are all that can be chosen."""

import numpy as np

from bayesroot.core._belief import Belief
from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import Floats

from ._distribution import cdf

_LEVEL = 0.95
_ROUNDING = 1e-9  # in steps
_ENDS = np.array([[0], [1]])


def lattice_lines(space: SearchSpace, belief: Belief) -> dict[int, list[str]]:
    """For each coordinate with a step, its two points around the root, and wider ones if unsure."""
    if not space.has_lattice or belief.verdict != "located":
        return {}
    step, stepped = np.nan_to_num(space.step, nan=1.0), np.flatnonzero(~np.isnan(space.step))
    # These differ only for a root on a point, which could be given either cell.
    right, left = (
        (np.floor(belief.root / step + shift) + _ENDS) * step for shift in (_ROUNDING, -_ROUNDING)
    )
    try:
        low, high = belief.interval(_LEVEL)
    except ValueError:
        return {int(i): [f"{_between(right[:, i])}, by the estimate alone"] for i in stepped}

    def chance(ends: Floats) -> Floats:
        return np.diff(cdf(belief, ends + (2 * _ENDS - 1) * _ROUNDING * step), axis=0)[0]

    cell = np.where((chance(left) > chance(right)), left, right)
    wider = np.array([np.floor(low / step + _ROUNDING), np.ceil(high / step - _ROUNDING)]) * step
    wider = np.array([np.minimum(wider[0], cell[0]), np.maximum(wider[1], cell[1])])
    near, far = chance(cell), chance(wider)
    lines = {int(i): [f"{_between(cell[:, i])}, {_chance(near[i])}"] for i in stepped}
    for i, texts in lines.items():
        if near[i] < _LEVEL <= far[i] + 1e-6 and np.isfinite(wider[:, i]).all():
            texts.append(f"{_between(wider[:, i])}, {_chance(far[i])}")
    return lines


def _between(ends: Floats) -> str:
    return f"between {ends[0] + 0.0:.12g} and {ends[1] + 0.0:.12g}"


def _chance(probability: float) -> str:
    if not 0.01 <= probability <= 0.99:
        return f"with probability {'below 0.01' if probability < 0.5 else 'above 0.99'}"
    return f"with probability {probability:.2f}"
