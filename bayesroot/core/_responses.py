"""Kinds of response: what y may be, and its likelihood on the link scale."""

from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np
from scipy import special

from ._validation import Floats, as_probability, as_vector

_LINKS = ("logit", "probit", "cloglog")
# exp() of this is still finite when squared.
_LARGEST_EXPONENT = 300.0


@dataclass(frozen=True)
class Continuous:
    """A real number, with noise of any shape and a finite variance."""

    positive: bool = False  # declared never to be negative
    kind: ClassVar[str] = "continuous"

    def check_target(self, target: Floats) -> None:
        if self.positive and (target <= 0).any():
            raise ValueError(
                f"target must be above 0 for a positive response, got {target.min():g}. "
                "Pass the mean that you want, as target=."
            )

    def check_values(self, y: Floats, trials: Floats | float, name: str) -> None:
        if self.positive and (y < 0).any():
            raise ValueError(
                f"{name} must be at least 0 for a positive response, got {y.min():g}. Return the "
                "value itself, not its distance from the target, or use response='continuous'."
            )

    def to_link(self, mean: Floats) -> Floats:
        return mean

    def from_link(self, eta: Floats) -> Floats:
        return eta


@dataclass(frozen=True)
class Count:
    """A whole number of events, with a log link."""

    kind: ClassVar[str] = "count"
    limits: ClassVar[tuple[float, float]] = (0.0, np.inf)

    def check_target(self, target: Floats) -> None:
        if (target <= 0).any():
            raise ValueError(
                f"target must be positive for a count response, got {target.min():g}. "
                "Pass the mean count that you want, as target=."
            )

    def check_values(self, y: Floats, trials: Floats | float, name: str) -> None:
        wrong = (y < 0) | (y != np.rint(y))
        if wrong.any():
            raise ValueError(
                f"{name} must be a whole number of at least 0 for a count response, got "
                f"{y[wrong][0]:g}. For rates or averages, use response='continuous'."
            )

    def to_link(self, mean: Floats) -> Floats:
        return np.log(mean)

    def from_link(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, _LARGEST_EXPONENT))

    def variance(self, mean: Floats) -> Floats:
        return mean

    def log_likelihood(self, eta: Floats, mean: Floats) -> Floats:
        """Per replicate and up to a constant, given the replicates' mean."""
        return mean * eta - self.from_link(eta)


@dataclass(frozen=True)
class Positive:
    """The quasi-likelihood of values that never pass 0, in units of their target; with a log link.

    The variance is proportional to a·μ + (1 − a)·μ², as the negative binomial's is. So it runs from
    gamma noise, where a = 0, to sums of a Poisson number of terms, where a = 1.
    """

    poisson_share: float  # a, strictly between 0 and 1
    sign: int = 1  # −1 for values that are never above 0; the link still rises with the mean
    kind: ClassVar[str] = "positive"

    @property
    def limits(self) -> tuple[float, float]:
        return (0.0, np.inf) if self.sign > 0 else (-np.inf, 0.0)

    def to_link(self, mean: Floats) -> Floats:
        return self.sign * np.log(self.sign * mean)

    def from_link(self, eta: Floats) -> Floats:
        return self.sign * np.exp(np.minimum(self.sign * eta, _LARGEST_EXPONENT))

    def variance(self, mean: Floats) -> Floats:
        size = np.abs(mean)
        return size * (self.poisson_share + (1 - self.poisson_share) * size)

    def log_likelihood(self, eta: Floats, mean: Floats) -> Floats:
        """The integral of (y − μ)/variance over μ, in a form that stays accurate in both tails."""
        share = self.poisson_share
        odds = self.sign * eta - np.log(share / (1 - share))
        rounding, rise = np.log1p(np.exp(-np.abs(odds))), np.maximum(odds, 0)
        return np.abs(mean) / -share * (rise - odds + rounding) - (rise + rounding) / (1 - share)


@dataclass(frozen=True)
class Binary:
    """A 0/1 response, with P(y = 1) = guess + (1 − guess − lapse)·F(η).

    Parameters
    ----------
    link : {"logit", "probit", "cloglog"}
        Names F: the logistic, normal or Gumbel (minimum) distribution function.
    guess : float
        The lowest success rate, such as 0.5 in a two-alternative forced choice.
    lapse : float
        How far the highest success rate stays below 1.

    Notes
    -----
    Its methods are for the package's own use.

    Examples
    --------
    >>> import bayesroot as br
    >>> study = br.Study((0, 1), target=0.75, response=br.Binary("probit", guess=0.5, lapse=0.02))
    """

    link: str = "logit"
    guess: float = 0.0
    lapse: float = 0.0
    kind: ClassVar[str] = "binary"

    def __post_init__(self) -> None:
        if self.link not in _LINKS:
            raise ValueError(f"link must be one of {', '.join(_LINKS)}; got {self.link!r}.")
        for name in ("guess", "lapse"):
            object.__setattr__(self, name, float(as_vector(getattr(self, name), name, 1)[0]))
        if min(self.guess, self.lapse) < 0 or self.guess + self.lapse >= 1:
            raise ValueError(
                f"guess and lapse must be at least 0 and sum to less than 1, got {self.guess:g} "
                f"and {self.lapse:g}. Pass them as fractions, not percentages."
            )

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest success rate."""
        return self.guess, 1 - self.lapse

    def check_target(self, target: Floats) -> None:
        """Raise unless the success rate can equal `target`."""
        for value in target:
            as_probability(value, "target, the success rate sought of a binary response,")
            if not self.guess < value < 1 - self.lapse:
                raise ValueError(
                    f"target={value:g} cannot be reached. Choose one between guess "
                    f"({self.guess:g}) and 1 - lapse ({1 - self.lapse:g})."
                )

    def check_values(self, y: Floats, trials: Floats | float, name: str) -> None:
        wrong = (y < 0) | (y > trials) | (np.abs(y - np.rint(y)) > 1e-6)
        if wrong.any():
            raise ValueError(
                f"{name} must be 0 or 1 for a binary response, or a whole number of successes up "
                f"to the group's size; got {y[wrong][0]:g}. For grouped data, pass the successes "
                "as y and the group sizes as trials=."
            )

    def to_link(self, mean: Floats) -> Floats:
        p = (mean - self.guess) / (1 - self.guess - self.lapse)
        if self.link == "cloglog":
            return np.log(-np.log1p(-p))
        return special.logit(p) if self.link == "logit" else special.ndtri(p)

    def from_link(self, eta: Floats) -> Floats:
        return np.exp(self.log_probabilities(eta)[0])

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def log_probabilities(self, eta: Floats) -> tuple[Floats, Floats]:
        """log P(y = 1) and log P(y = 0), accurate in both tails."""
        if self.link == "logit":
            one = np.minimum(eta, 0) - np.log1p(np.exp(-np.abs(eta)))
            zero = one - eta
        elif self.link == "probit":
            one, zero = special.log_ndtr(eta), special.log_ndtr(-eta)
        else:
            bounded = np.clip(eta, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
            zero = -np.exp(bounded)
            one = np.log(-np.expm1(zero)) + np.minimum(eta - bounded, 0)
        if self.guess or self.lapse:
            span = np.log1p(-self.guess - self.lapse)
            one = np.logaddexp(one + span, np.log(self.guess)) if self.guess else one + span
            zero = np.logaddexp(zero + span, np.log(self.lapse)) if self.lapse else zero + span
        return one, zero

    def log_likelihood(self, eta: Floats, mean: Floats) -> Floats:
        one, zero = self.log_probabilities(eta)
        return mean * one + (1 - mean) * zero


@dataclass(frozen=True)
class Quantile:
    """Solve for the x at which this quantile of the values, and not their mean, equals `target`.

    f returns one value, or an array of all the values of one run. Those may be correlated, and runs
    may differ in length; the runs must be independent. The root is where the share of all values
    above the target is 1 − q, which is what the method and its `surrogate` model.

    Parameters
    ----------
    q : float
        Between 0 and 1: 0.99 for the 99th percentile.

    Examples
    --------
    >>> import bayesroot as br
    >>> def latencies(mean, rng):
    ...     return rng.exponential(mean, 500)
    >>> result = br.find_root(latencies, (1, 20), target=20, response=br.Quantile(0.95), seed=0)
    >>> round(result.root)  # 20/log(20) is 6.68
    7
    """

    q: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "q", as_probability(self.q, "q"))


Response: TypeAlias = Continuous | Count | Binary
Linked: TypeAlias = Binary | Count | Positive
_BY_NAME: dict[str, Response] = {
    "continuous": Continuous(),
    "positive": Continuous(positive=True),
    "binary": Binary(),
    "count": Count(),
}


def name_of(response: Response) -> str:
    """The word that users pass for it."""
    return "positive" if response == _BY_NAME["positive"] else response.kind


def deviance(response: Linked, y: Floats, mean: Any) -> Floats:
    """Per replicate, where y is the average of the replicates."""
    low, high = response.limits
    best, at = (response.to_link(np.clip(each, low + 1e-12, high - 1e-12)) for each in (y, mean))
    return 2 * np.maximum(response.log_likelihood(best, y) - response.log_likelihood(at, y), 0)


def information(response: Linked, eta: Floats) -> Floats:
    """The Fisher information of one replicate about η."""
    derivative = (response.from_link(eta + 1e-3) - response.from_link(eta - 1e-3)) / 2e-3
    return derivative**2 / (np.maximum(response.variance(response.from_link(eta)), 0) + 1e-12)


def as_response(response: Any) -> Response:
    if isinstance(response, Response):
        return response
    if isinstance(response, str) and response in _BY_NAME:
        return _BY_NAME[response]
    raise ValueError(
        "response must be 'continuous', 'positive', 'binary', 'count', a "
        f"bayesroot.Binary(...) or a bayesroot.Quantile(q); got {response!r}."
    )
