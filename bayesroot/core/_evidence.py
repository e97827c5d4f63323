"""Everything that is known about one answer: what plots, checks and the posterior work from."""

from dataclasses import dataclass
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd

from ._belief import Belief
from ._method import Method, Task
from ._observations import Observations
from ._validation import Floats

# Why the loop ended; "open" for a study that its user drives, or that is still running.
Ending: TypeAlias = Literal["open", "finished", "budget", "max_calls", "timeout", "interrupted"]
Status: TypeAlias = Literal[
    "converged", "estimated", "exhausted", "no_root", "undetermined", "interrupted"
]


@dataclass(frozen=True, eq=False)
class Evidence:
    """A plain record. From `history` to `message`, the fields are those of `Result`."""

    task: Task
    method: Method
    data: Observations
    belief: Belief
    ending: Ending
    history: pd.DataFrame
    n_evals: int
    status: Status
    message: str
    # For a `Quantile`, the task and the data in the user's units; those above hold shares.
    runs: tuple[Task, Observations] | None = None

    @property
    def surrogate(self) -> Any:
        """The fitted model, or None."""
        return self.belief.surrogate

    @property
    def level(self) -> Floats:
        """The response (m,) at which the root lies: the target, unless that is only a share."""
        level = getattr(self.surrogate, "level_", None)
        return self.task.target if level is None else np.atleast_1d(level)


class HasEvidence(Protocol):
    """A `Result`, as the layers below the loop see it."""

    @property
    def _evidence(self) -> Evidence: ...


ResultLike: TypeAlias = Evidence | HasEvidence


def evidence_of(result: ResultLike) -> Evidence:
    if isinstance(result, Evidence):
        return result
    if not hasattr(type(result), "_evidence"):
        raise TypeError(
            "result must be what find_root, fit or Study.result returned; "
            f"got a {type(result).__name__}."
        )
    return result._evidence
