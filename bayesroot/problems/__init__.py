"""Test problems with known roots.

`CONTINUOUS`, `BINARY`, `SKEWED`, `AWKWARD` and `SYSTEMS` are the benchmark's tuples of `Problem`,
and `APPLICATIONS` holds simulations of real mechanisms. `get` finds any of them by name, and also
"chain-10" and "cube". `random_problem` draws a new one.
"""

from ._applications import APPLICATIONS
from ._benchmark import BINARY, CONTINUOUS, SYSTEMS
from ._benchmark import CHAIN_10 as _CHAIN_10
from ._hard import AWKWARD, SKEWED
from ._hard import CUBE as _CUBE
from ._problem import Problem
from ._random import random_problem

__all__ = [
    "APPLICATIONS",
    "AWKWARD",
    "BINARY",
    "CONTINUOUS",
    "SKEWED",
    "SYSTEMS",
    "Problem",
    "get",
    "random_problem",
]


def get(name: str) -> Problem:
    """The problem with this name.

    Examples
    --------
    >>> import bayesroot as br
    >>> br.problems.get("queue").bounds
    (0.05, 0.95)
    """
    everything = (
        *CONTINUOUS,
        *BINARY,
        *SKEWED,
        *AWKWARD,
        *SYSTEMS,
        _CHAIN_10,
        _CUBE,
        *APPLICATIONS,
    )
    known = {problem.name: problem for problem in everything}
    if name not in known:
        raise ValueError(f"There is no problem named {name!r}. Choose from: {', '.join(known)}.")
    return known[name]
