"""What has been observed, in the one form that every method reads."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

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


@dataclass(slots=True)
class Observations:
    """The usable trials in the order told or, within a batch of `find_root`, asked. Read-only.

    Shapes: n trials, d unknowns, m outputs. Everything is in the user's units.
    """

    number: Ints  # (n,) trial numbers
    x: Floats  # (n, d)
    y: Floats  # (n, m) mean of the replicates: a proportion for binary data
    count: Floats  # (n,) replicates behind each mean
    scatter: Floats  # (n, m, m) their sums of squares and products about that mean
    se: Floats  # (n, m) standard error of the mean as the user gave it, else NaN
    tag: Ints  # (n,) the tag of the proposal; -1 for data added from outside
    failed_x: Floats  # (k, d) where f gave NaN or infinity
    failed_tag: Ints  # (k,)
    aux: Mapping[int, Floats] = field(default_factory=dict)  # `Estimate.aux`, by trial number

    def __len__(self) -> int:
        return len(self.number)

    def select(self, rows: Any) -> "Observations":
        """The rows picked by a slice, mask or index array; failures are kept whole."""
        return replace(self, **{name: getattr(self, name)[rows] for name in PER_TRIAL})

    @classmethod
    def from_arrays(cls, x: Floats, y: Floats, se: Floats | None = None) -> "Observations":
        """Single replicates, from clean arrays x (n, d), y (n, m) and se (n, m)."""
        n, m = y.shape
        return cls(
            number=np.arange(n),
            x=x,
            y=y,
            count=np.ones(n),
            scatter=np.zeros((n, m, m)),
            se=np.full((n, m), np.nan) if se is None else se,
            tag=np.full(n, -1),
            failed_x=x[:0],
            failed_tag=np.zeros(0, dtype=np.int64),
        )
