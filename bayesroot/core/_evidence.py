"""Everything that is known about one answer: what plots, checks and the posterior work from."""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import pandas as pd

from ._belief import Belief
from ._method import Method, Task
from ._observations import Observations

Status: TypeAlias = Literal[
    "converged", "estimated", "exhausted", "no_root", "undetermined", "interrupted"
]


@dataclass(frozen=True, eq=False)
class Evidence:
    """A plain record. From `history` on, the fields are those of `Result` with the same names."""

    task: Task
    method: Method
    data: Observations
    belief: Belief
    history: pd.DataFrame
    n_evals: int
    status: Status
    message: str

    @property
    def surrogate(self) -> Any:
        """The fitted model, or None."""
        return self.belief.surrogate
