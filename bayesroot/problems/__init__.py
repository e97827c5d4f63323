"""Test problems with known roots.

`CONTINUOUS`, `BINARY` and `SYSTEMS` are tuples of `Problem`; `get` finds one by name.
"""

from ._benchmark import BINARY, CONTINUOUS, SYSTEMS
from ._problem import Problem

__all__ = ["BINARY", "CONTINUOUS", "SYSTEMS", "Problem", "get"]


def get(name: str) -> Problem:
    """The problem with this name.

    Examples
    --------
    >>> import bayesroot as br
    >>> br.problems.get("queue").bounds
    (0.05, 0.95)
    """
    known = {problem.name: problem for problem in (*CONTINUOUS, *BINARY, *SYSTEMS)}
    if name not in known:
        raise ValueError(f"There is no problem named {name!r}. Choose from: {', '.join(known)}.")
    return known[name]
