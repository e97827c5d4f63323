"""The probability model that every line shares, as plain data, and the interface of a fit.

η(x) is the mean function on the link scale, less the link of the target.
"""

from dataclasses import dataclass, replace
from typing import Literal, Protocol

import numpy as np

from bayesroot.core._method import Task
from bayesroot.core._validation import Floats
from bayesroot.posterior._family import Prior

from ._data import LineData

ZERO = Prior(low=0.0, high=0.0)


def default_root_prior(task: Task) -> Prior:
    """In unit coordinates. The range of the data says less about the root than bounds do."""
    return Prior(0.5, 1.0 if task.bounded else 4.0)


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


def in_working_coordinates(model: RootedLine, task: Task) -> RootedLine:
    """The same model, from unit coordinates."""
    low, width = float(task.space.working_low[0]), float(task.space.working_width[0])

    def divide(prior: Prior, by: float) -> Prior:
        mean, sd = (
            (prior.mean - np.log(by), prior.sd) if prior.log else (prior.mean / by, prior.sd / by)
        )
        return Prior(float(mean), sd, prior.low / by, prior.high / by, prior.log)

    root = divide(model.root, 1 / width)
    return replace(
        model,
        root=Prior(low + root.mean, root.sd, low + root.low, low + root.high),
        slope=divide(model.slope, width),
        tau=divide(model.tau, 1.0 if model.error == "additive" else width),
        decay=divide(model.decay, width**model.power),
    )


class Curve(Protocol):
    """A fitted model. `root`, `slope` and the argument of `predict` are in unit coordinates."""

    task: Task
    pooled: LineData
    spec: RootedLine
    root: float
    slope: float
    noise_sd: float

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean response and its sd."""
        ...

    def marginal(self) -> tuple[Floats, Floats, float]:
        """A grid of roots, their distribution function, and P(the curve rises)."""
        ...
