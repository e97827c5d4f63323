"""How a fitted surrogate describes its probability model, as plain data.

A surrogate that has a full posterior defines ``_posterior_spec(task, data)`` and returns a
`RootedLine`, a `CurveMixture` or a `Family` of its own. This module does not import PyMC.

Throughout, η(x) is the mean function on the link scale, *less the link of the target*, so that the
root is where η = 0. Shapes: n rows of `data`, d unknowns, p coefficients.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bayesroot.core._validation import Floats, Ints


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


ZERO = Prior(low=0.0, high=0.0)


@dataclass(frozen=True)
class RootedLine:
    """A line through the root θ with a Gaussian process error (Joseph, eq. 2 to 4).

    With z the working coordinate of x, and Z a process with correlation exp(−decay·|z − z′|^power):

        "additive"       η = slope·(z − θ) + tau·(Z(z) − Z(θ))/√2
        "slope"          η = (slope + tau·Z(z))·(z − θ)
        "pinned_slope"   η = (slope + tau·(Z(z) − Z(θ))/√2)·(z − θ)

    All priors are in working coordinates. With tau fixed at 0 this is a plain line.
    """

    root: Prior  # where it is flat and unbounded, the bounds are used
    slope: Prior
    noise_sd: Prior = ZERO  # of one replicate, for continuous rows that have no `se`
    tau: Prior = ZERO
    decay: Prior = ZERO
    error: Literal["additive", "slope", "pinned_slope"] = "additive"
    power: float = 2.0
    # The slope has the size that its prior gives, times one of these, each equally likely.
    signs: tuple[float, ...] = (1.0,)


@dataclass(frozen=True, eq=False)
class Curves:
    """One output as a mixture of K Bayesian regressions, fitted to k pooled sites.

    Member j has η = design[group[j]] @ w, with independent w_i ~ N(0, prior_sd[j, i]²). For a
    continuous response, y has the variance noise_sd²/weight and `prior_sd` is in units of noise_sd.
    """

    design: Floats  # (H, k, p)
    y: Floats  # (k,) mean response, less the target if it is continuous
    weight: Floats  # (k,); for a continuous response also (K, k)
    group: Ints  # (K,)
    prior_sd: Floats  # (K, p); inf is flat, and must then be so in every member
    log_prior: Floats  # (K,) up to a constant
    labels: Mapping[str, Floats]  # the members' hyperparameters (K,) in user units, to report
    pure_error: tuple[float, float] = (0.0, 0.0)  # a further sum of squares, and its dof


@dataclass(frozen=True, eq=False)
class CurveMixture:
    """Outputs on common features. A draw's root is the zero of its curves nearest to `center`."""

    outputs: Sequence[Curves]
    features: Callable[[Floats], Floats]  # unit points (q, d) -> (H, q, p)
    center: Floats  # (d,) unit coordinates
    reach: float  # how far from the center the model holds
    row_sd: Floats  # (n, m) each row's noise in units of noise_sd, where it has no `se`
    correlation: Floats  # (m, m) of the outputs' errors at the center
    known_noise: bool = False  # noise_sd is 1
    # Where the curves model a transformed response, the way back to η.
    unwarp: Callable[[Floats], Floats] | None = None
    # The mean and the sd (q, m) of η at unit points beyond `reach`.
    beyond: Callable[[Floats], tuple[Floats, Floats]] | None = None
