"""The probability model that every line shares, as plain data.

η(x) is the mean function on the link scale, less the link of the target.
"""

from dataclasses import dataclass
from typing import Literal

from bayesroot.posterior._family import Prior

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
