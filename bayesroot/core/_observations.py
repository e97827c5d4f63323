"""What has been observed, in the one form that every method reads."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from ._validation import Floats, Ints

# The fields of `Observations` that have a row for each usable trial.
PER_TRIAL = ("number", "x", "y", "count", "scatter", "se", "tag")


@dataclass(frozen=True)
class Estimate:
    """A value of f together with its standard error.

    Parameters
    ----------
    value : float or array_like
    se : float or array_like, optional
        The standard error of `value`; None when it is not known. 0 means exact, but only if every
        value has it.
    aux : array_like, optional
        Further numbers from the same run, for a method that asks for them.

    Examples
    --------
    >>> import bayesroot as br
    >>> def simulate(x, rng):
    ...     return br.Estimate(x - 1 + rng.normal(0, 0.1), se=0.1)
    >>> round(br.find_root(simulate, (0, 4), seed=0).root, 1)
    1.0
    """

    value: Any
    se: Any = None
    aux: Any = None


class Outcome(NamedTuple):
    """The result of one trial. For speed, a float may stand for an array of one value."""

    y: Floats | float  # (m,) mean of the replicates
    replicates: int = 1
    scatter: Floats | float = 0.0  # (m, m)
    se: Floats | float = math.nan  # (m,)
    aux: Floats | None = None
    failed: bool = False


class Rows(NamedTuple):
    """Observations made elsewhere."""

    x: Floats  # (n, d)
    y: Floats  # (n, m) means; a row that is not finite is a failed trial
    replicates: Floats  # (n,)
    se: Floats  # (n, m)
    are_means: bool = False  # of several values that are not 0 or 1, so their scatter is unknown
    aux: Mapping[int, Floats] = {}  # by row


@dataclass(slots=True)
class Observations:
    """The usable trials in the order told or, within a batch of `find_root`, asked. Read-only.

    Shapes: n trials, d unknowns, m outputs. Everything is in the user's units.
    """

    number: Ints  # (n,) trial numbers
    x: Floats  # (n, d)
    y: Floats  # (n, m) mean of the replicates: a proportion for binary data
    count: Floats  # (n,) replicates behind each mean
    scatter: Floats  # (n, m, m) their sums of squares and products; 0 for data from outside
    se: Floats  # (n, m) standard error of the mean as the user gave it, else NaN
    tag: Ints  # (n,) the tag of the proposal; -1 for data added from outside
    failed_x: Floats  # (k, d) where f gave NaN or infinity
    failed_tag: Ints  # (k,)
    aux: Mapping[int, Floats] = field(default_factory=dict)  # `Estimate.aux`, by trial number
    # The rows with a 0 in a log-scaled coordinate of x. They are in none of the fields above.
    controls: "Observations | None" = None

    def __post_init__(self) -> None:
        """Zeros of shape (n, 1, 1) stand for no scatter at all, and take no memory per output."""
        n, m = self.y.shape
        if self.scatter.shape[1] != m:
            self.scatter = np.broadcast_to(0.0, (n, m, m))

    def __reduce__(self) -> tuple[Any, ...]:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return Observations, tuple((values | {"scatter": self._compact_scatter()}).values())

    def _compact_scatter(self) -> Floats:
        return self.scatter if any(self.scatter.strides) else self.scatter[:, :1, :1]

    def __len__(self) -> int:
        return len(self.number)

    def select(self, rows: Any) -> "Observations":
        """The rows picked by a slice, mask or index array; failures and controls are kept whole."""
        return Observations(
            number=self.number[rows],
            x=self.x[rows],
            y=self.y[rows],
            count=self.count[rows],
            scatter=self._compact_scatter()[rows],
            se=self.se[rows],
            tag=self.tag[rows],
            failed_x=self.failed_x,
            failed_tag=self.failed_tag,
            aux=self.aux,
            controls=self.controls,
        )

    def with_controls(self) -> "Observations":
        """All rows in one table, the controls last."""
        if self.controls is None:
            return self
        parts = {name: (getattr(self, name), getattr(self.controls, name)) for name in PER_TRIAL}
        joined: dict[str, Any] = {name: np.concatenate(pair) for name, pair in parts.items()}
        return replace(self, **joined, controls=None)

    @classmethod
    def from_arrays(cls, x: Floats, y: Floats, se: Floats | None = None) -> "Observations":
        """Single replicates, from clean arrays x (n, d), y (n, m) and se (n, m)."""
        n, m = y.shape
        return cls(
            number=np.arange(n),
            x=x,
            y=y,
            count=np.ones(n),
            scatter=np.zeros((n, 1, 1)),
            se=np.full((n, m), np.nan) if se is None else se,
            tag=np.full(n, -1),
            failed_x=x[:0],
            failed_tag=np.zeros(0, dtype=np.int64),
        )
