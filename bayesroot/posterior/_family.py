"""A family of models bound to data: what the sampler needs from it. PyMC is not imported here.

A surrogate with a full posterior defines ``_posterior_spec(task, data, own)``, which returns its
`Family`; `own` names the parameters on which the user has put a prior. η(x) is the mean function on
the link scale, *less the link of the target*, so that the root is where η = 0.

The sampler's likelihood, with every Gaussian part integrated out, is numpy's, which is why new data
need no compiling. For `Result.pymc_model`, `Family.symbolic` gives the same model in PyTensor.

Shapes: S draws, P free numbers, n rows, d unknowns, m outputs.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bayesroot.core._observations import Observations
from bayesroot.core._responses import Linked
from bayesroot.core._validation import Bools, Floats

from ._expectation_propagation import propagated_mixture
from ._mixture import Mixture

Variables: TypeAlias = dict[str, Floats]  # by name, each with a row per draw
_NUMBERS_PER_CALL = 200_000
_FAR = 1e60


@dataclass(frozen=True)
class Prior:
    """A normal distribution cut to [low, high], of a value or, with `log`, of its logarithm.

    `mean` and `sd` refer to the logarithm if `log` is set; `low` and `high` never do. An infinite
    `sd` is flat. An `sd` of 0, or low == high, fixes the value.
    """

    mean: float = 0.0
    sd: float = np.inf
    low: float = -np.inf
    high: float = np.inf
    log: bool = False

    @property
    def fixed(self) -> float | None:
        """The value, if the prior allows only one."""
        if self.low == self.high:
            return self.low
        if self.sd == 0:
            return float(np.exp(self.mean)) if self.log else self.mean
        return None


@dataclass(frozen=True)
class Parameter:
    """A named block of the vector of free numbers, in the user's units."""

    name: str
    priors: Sequence[Prior]  # one per number, all with the same limits finite
    typical: Sequence[tuple[float, float]]  # a range for each, where the search for modes begins
    shape: tuple[int, ...] = ()
    dims: tuple[str, ...] = ()
    positive: bool = False
    # Standard normal numbers from which the family makes its curve; they come last.
    latent: bool = False
    # A lognormal prior may be that of a size, which is multiplied by one of these, each equally
    # likely. The sampler passes the size, and `symbolic` gets the product.
    signs: tuple[float, ...] = (1.0,)
    # Makes a prior of any other kind from the module `pymc`, as an unnamed distribution of one
    # number. `priors` then only counts the numbers.
    distribution: Callable[[Any], Any] | None = None

    @classmethod
    def innovations(cls, size: int) -> "Parameter":
        priors, typical = [Prior(0.0, 1.0)] * size, [(-1.0, 1.0)] * size
        return cls("innovations", priors, typical, (size,), ("innovation",), latent=True)


class Support(NamedTuple):
    """Where the values of an output lie. If both limits are finite, they are its only values."""

    low: float = -np.inf
    high: float = np.inf


class Symbolic(NamedTuple):
    """A model of the rows (n,) of one output, in PyTensor. It has either `mean` or `eta`."""

    mean: Any = None  # E y, in the user's units
    eta: Any = None
    noise_sd: Any = 1.0  # of one continuous replicate, () or (n,), for the rows with no `se`
    least_sd: Floats | float = 0.0  # a floor for `se`, where values are stated to be exact
    scatter_dof: Floats | None = None  # (n,) of the scatter within each continuous row, if any
    covariance: Any = None  # (n, n) of a Gaussian process that is added to a continuous mean
    # For values that are never negative: the log density (n,) from y and each row's mean and sd, in
    # place of the normal one. New values are then gamma.
    quasi: Callable[[Any, Any, Any], Any] | None = None
    derived: Mapping[str, Any] | None = None  # to report, such as a root that is no parameter
    rows: Observations | None = None  # if they are not the family's `data`


class Family(ABC):
    """One surrogate's model of one set of observations."""

    parameters: list[Parameter]
    data: Observations  # as fitted: without copies, and with the stated errors vetted
    # The factor (n,) on the binomial or Poisson variance, by which a row's likelihood is divided.
    dispersion: Floats | float = 1.0
    # Results of `derive` that the user may put a prior on, which then reweights the draws.
    reweighted: tuple[str, ...] = ()
    # Whether the response is modelled as normal, and without a link, whatever its kind.
    always_normal = False
    # One for each output, from a model that has found the kind of its values for itself. `predict`
    # then gives E f − target in place of η, and the sd of every row, both in the user's units.
    supports: Sequence[Support] | None = None

    @abstractmethod
    def log_likelihood(self, values: Floats) -> Floats:
        """(S,) from (S, P), up to a constant."""

    @abstractmethod
    def gradient(self, values: Floats) -> tuple[float, Floats]:
        """The same at one vector (P,), with its gradient."""

    @abstractmethod
    def derive(self, values: Floats, rng: np.random.Generator) -> Variables:
        """Draw what was integrated out. "root" (S, d) is NaN where a draw has none.

        Names that begin with an underscore are for `predict` alone.
        """

    @abstractmethod
    def predict(self, draws: Variables, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """η at the rows and the sd of their noise, both broadcastable to (S, n, m)."""

    def exact_draws(self, count: int, rng: np.random.Generator) -> Floats | None:
        """Independent draws (count, P) under the family's own priors, if there is a closed form."""
        return None

    def symbolic(self, pt: Any, values: Mapping[str, Any]) -> Symbolic | None:
        """The model of `data`, from `pytensor.tensor` and a variable for each parameter.

        Without one, the PyMC model holds `gradient` as a potential, and has no observed y.
        """
        return None

    def allows(self, values: Floats) -> Bools:
        """Where the likelihood can be evaluated; the far limit keeps products finite."""
        return np.asarray(((values > self._lowest) & (values < _FAR)).all(axis=-1))

    def checked_gradient(self, values: Floats) -> tuple[float, Floats]:
        return self.gradient(values) if self.allows(values) else (-np.inf, np.zeros(len(values)))

    @cached_property
    def _lowest(self) -> Floats:
        return np.array([0 if p.positive else -_FAR for p in self.parameters for _ in p.priors])

    def constants(self) -> Mapping[str, float]:
        """Parameters that are fixed."""
        return {}

    def split(self, values: Floats) -> Variables:
        """The parameters that are worth reporting, from (S, P)."""
        ends = np.cumsum([len(each.priors) for each in self.parameters], dtype=int)
        return {
            each.name: values[:, end - len(each.priors) : end].reshape(len(values), *each.shape)
            for each, end in zip(self.parameters, ends, strict=True)
            if not each.latent
        }


def in_pieces(function: Callable[[np.ndarray], Floats], rows: np.ndarray, cost: int) -> Floats:
    """Apply a function that holds `cost` numbers per row, to as many rows as suit the cache."""
    pieces = min(1 + len(rows) * cost // _NUMBERS_PER_CALL, max(len(rows), 1))
    return np.concatenate([function(piece) for piece in np.array_split(rows, pieces)])


def choose(log_weight: Floats, rng: np.random.Generator) -> np.ndarray:
    """One index along the last axis, with probability proportional to exp(log_weight)."""
    return np.asarray((log_weight + rng.gumbel(size=log_weight.shape)).argmax(axis=-1))


class Outcomes:
    """The likelihood of pooled rows (k,) of one output with a link, as a function of η.

    `offset` is the link of the target.
    """

    def __init__(self, response: Linked, offset: float, mean: Floats, count: Floats) -> None:
        self.response, self.offset, self.mean, self.count = response, offset, mean, count

    def log_likelihood(self, eta: Floats) -> Floats:
        """Of each row (..., k)."""
        return self.count * self.response.log_likelihood(eta + self.offset, self.mean)

    def with_slope(self, eta: Floats) -> tuple[Floats, Floats]:
        """The log likelihood and its finite-difference slope, whose error cannot bias NUTS."""
        at, above = self.log_likelihood(np.array([eta, eta + 1e-7]))
        return at, (above - at) / 1e-7

    def approximate(self, design: Floats, log_prior: Floats) -> Mixture:
        """Normal fits of those of the K designs (K, k, p) that matter; `basis` says which."""
        members, sd = np.arange(len(design)), np.ones(design.shape[::2])
        arguments = (self.mean, self.count, self.response, self.offset)
        return propagated_mixture(design, *arguments, members, sd, log_prior)
