"""Joseph's additive and slope error models, and Wu's methods as their degenerate cases.

On the link scale and less the target, with root θ, slope β and a Gaussian process ε of size τ:

    additive (eq. 3)    η(x) = β·(x − θ) + ε(x),    ε pinned to 0 at θ
    slope (eq. 4)       η(x) = (β + ε(x))·(x − θ)
    Wu (eq. 10)         τ = 0
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from bayesroot.core._method import Task
from bayesroot.core._validation import as_flag

from .._model import LineEstimator
from .._rooted_line import Curve
from ._curve import ErrorCurve
from ._priors import Settings, read_settings
from ._search import ErrorSearch


class _ErrorModel(LineEstimator):
    @abstractmethod
    def _settings(self, task: Task) -> Settings: ...

    def _search(self, task: Task) -> ErrorSearch:
        return ErrorSearch(task, self._with_curve, self._settings(task), type(self).__name__)

    def _adopt(self, curve: Curve) -> None:
        assert isinstance(curve, ErrorCurve)
        width = float(curve.task.space.working_width[0])
        self.tau_ = curve.tau / (1.0 if curve.spec.error == "additive" else width)
        self.decay_ = curve.decay / width**curve.spec.power
        super()._adopt(curve)


class _ProcessErrorModel(_ErrorModel):
    def __init__(
        self,
        noise_sd: float | None = None,
        root_prior: Any = None,
        slope_prior: Any = None,
        tau: Any = None,
        decay: Any = None,
        inference: str = "map",
        power: float = 2.0,
    ) -> None:
        self.noise_sd = noise_sd
        self.root_prior = root_prior
        self.slope_prior = slope_prior
        self.tau = tau
        self.decay = decay
        self.inference = inference
        self.power = power


class AdditiveErrorModel(_ProcessErrorModel):
    """A line through the root, plus an error that grows with the distance from it (Joseph).

    E f(x) − target = β·(x − θ) + ε(x), where ε is a Gaussian process that is pinned to 0 at the
    root θ, so that points near the root count most. Each point goes to the latest estimate of θ.
    For a binary or count response the model is on the link scale. It serves one unknown, and at
    most 300 distinct points. Whatever is left at None is set from the bounds and the data.

    Parameters
    ----------
    noise_sd : float, optional
        Of one replicate of a continuous response; learned if None. A row's own `se` overrides it.
    root_prior, slope_prior : (mean, sd), optional
        Normal priors on θ and β. An sd of 0 fixes the value, and one of inf is flat. The first
        point is `x0`, or else the root's prior mean. With ``scale="log"`` that mean is still an x;
        its sd, the slope and the decay refer to log x.
    tau, decay : (low, high), optional
        Uniform priors on the size τ of ε, and on λ in its correlation exp(−λ·|x − x′|^power).
        Equal ends fix the value.
    inference : {"map", "mcmc"}
        Estimate θ by the global posterior mode, or by the median of PyMC's draws.
    power : float
        Above 0 and at most 2. Smaller values allow a rougher f.

    Attributes
    ----------
    root_ : float
        The estimate of θ, which may lie outside the bounds or the data.
    slope_, tau_, decay_, noise_sd_ : float
        Their values at the mode. `noise_sd_` is None where no row uses it.

    Examples
    --------
    >>> import numpy as np
    >>> import bayesroot as br
    >>> def simulate(x, rng):
    ...     return np.exp(x) + 2 * x - 5 + rng.normal(0, 0.5)
    >>> model = br.AdditiveErrorModel(0.5, (3, 1), (6, 1), tau=(0, 5), decay=(0, 100))
    >>> result = br.find_root(simulate, (-2, 4), method=model, budget=10, seed=0)
    >>> result.status, round(result.root, 1)
    ('estimated', 1.1)
    """

    def _settings(self, task: Task) -> Settings:
        return read_settings(task, "additive", **self.get_params())


class SlopeErrorModel(_ProcessErrorModel):
    """A line through the root, whose slope wanders with x (Joseph).

    E f(x) − target = (β + ε(x))·(x − θ), where ε is a Gaussian process. In all else it is like
    `AdditiveErrorModel`, and has the same attributes.

    Parameters
    ----------
    noise_sd, root_prior, slope_prior, tau, decay, inference, power
        As in `AdditiveErrorModel`, except that τ has the units of a slope.
    pinned : bool
        Pin ε to 0 at the root, which makes β the derivative there.

    Examples
    --------
    >>> import numpy as np
    >>> import bayesroot as br
    >>> x = np.linspace(0, 3, 12)
    >>> model = br.SlopeErrorModel(noise_sd=0.01, pinned=True).fit(x[:, None], x**2 - 2)
    >>> round(model.root_, 2), round(model.slope_, 1)
    (1.41, 2.8)
    """

    def __init__(
        self,
        noise_sd: float | None = None,
        root_prior: Any = None,
        slope_prior: Any = None,
        tau: Any = None,
        decay: Any = None,
        inference: str = "map",
        power: float = 2.0,
        pinned: bool = False,
    ) -> None:
        super().__init__(noise_sd, root_prior, slope_prior, tau, decay, inference, power)
        self.pinned = pinned

    def _settings(self, task: Task) -> Settings:
        arguments = self.get_params()
        pinned = as_flag(arguments.pop("pinned"), "pinned")
        return read_settings(task, "pinned_slope" if pinned else "slope", **arguments)


class WuMAP(_ErrorModel):
    """Wu's method with priors: the error model with τ = 0, which is a straight line.

    All points count alike, so a far start on a curved f slows it down. With a slope sd of 0 it is
    the Robbins-Monro recursion. It has no limit on the number of points.

    Parameters
    ----------
    noise_sd, root_prior, slope_prior
        As in `AdditiveErrorModel`.

    Examples
    --------
    >>> import bayesroot as br
    >>> model = br.WuMAP(noise_sd=1, root_prior=(0, 1), slope_prior=(1, 0))
    >>> round(model.fit([[0.0]], [-3.0]).root_, 6)
    1.5
    """

    def __init__(
        self, noise_sd: float | None = None, root_prior: Any = None, slope_prior: Any = None
    ) -> None:
        self.noise_sd = noise_sd
        self.root_prior = root_prior
        self.slope_prior = slope_prior

    def _settings(self, task: Task) -> Settings:
        return read_settings(task, **self.get_params())


class WuMLE(_ErrorModel):
    """Wu's method: each point goes to the root of the maximum likelihood line.

    That is iterated least squares for a continuous response, and a generalised linear model for a
    binary or count one. While the likelihood has no maximum, as before 0s and 1s overlap, the
    default priors of `WuMAP` stand in for the flat ones.

    Examples
    --------
    >>> import bayesroot as br
    >>> round(br.WuMLE().fit([[0], [1], [2], [3]], [-3.1, -0.9, 0.9, 3.1]).root_, 6)
    1.5
    """

    def _settings(self, task: Task) -> Settings:
        return read_settings(task, root_prior=(0, np.inf), slope_prior=(0, np.inf))
