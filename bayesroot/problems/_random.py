"""Problems drawn at random, since a fixed list gets tuned to.

The mean is a rising shape g with g(0) = 0 and g′(0) = 1, stretched, moved and perhaps reversed. It
is the mean itself for additive noise, its log for positive noise, or its logit for 0s and 1s.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special

from ._benchmark import Mean, with_binary_response, with_normal_noise
from ._hard import lognormal_factor, with_proportional_noise
from ._problem import Problem

NOISES = (
    "normal", "growing", "student", "almost-none", "gamma", "lognormal", "mostly-zeros", "binary",
)  # fmt: skip
_SHAPES: dict[str, Mean] = {
    "line": np.positive,
    "exponential": lambda v: np.expm1(np.minimum(v, 8)) + np.exp(8) * np.maximum(v - 8, 0),
    "sigmoid": np.tanh,
    "logarithm": np.arcsinh,
    "cubic": lambda v: v + v**3 / 3,
    "wiggle": lambda v: (v + np.sin(3 * v) / 6) / 1.5,
    "hyperbola": lambda v: v + 0.8 * (np.hypot(1, v) - 1),
}
_LARGEST_LOG_RATIO = 12.0  # of a positive mean to its target
_STUDENT_DOF = 4


@dataclass(frozen=True)
class _Curve:
    """height·g((x − root)/length); both factors may be negative."""

    shape: str
    root: float
    length: float
    height: float

    def __call__(self, x: Any) -> Any:
        return self.height * _SHAPES[self.shape]((x - self.root) / self.length)

    def additive(self, target: float, x: Any) -> Any:
        return target + self(x)

    def positive(self, target: float, x: Any) -> Any:
        return target * np.exp(_LARGEST_LOG_RATIO * np.tanh(self(x) / _LARGEST_LOG_RATIO))

    def probability(self, target: float, x: Any) -> Any:
        return special.expit(special.logit(target) + self(x))


def random_problem(noise: str, seed: int) -> tuple[Problem, int]:
    """A problem with a random shape, root, direction and noise level, and a budget for it.

    Parameters
    ----------
    noise : str
        "normal", "growing" (along x), "student", "almost-none", "gamma", "lognormal",
        "mostly-zeros" or "binary". Only the last is declared as the problem's `response`.
    seed : int

    Returns
    -------
    problem : Problem
    budget : int
        From 20 to 2,000, and enough for an oracle to see the slope.

    Examples
    --------
    >>> import bayesroot as br
    >>> problem, budget = br.problems.random_problem("gamma", seed=0)
    >>> br.find_root(problem.simulate, **problem.settings, budget=budget, seed=0).status
    'estimated'
    """
    if noise not in NOISES:
        raise ValueError(f"There is no noise named {noise!r}. Choose from: {', '.join(NOISES)}.")
    rng = np.random.default_rng([seed, NOISES.index(noise)])
    while True:
        budget, width = round(_log_uniform(rng, 20, 2000)), _log_uniform(rng, 0.1, 1000)
        low, place = width * rng.uniform(-1, 1), rng.uniform(0.08, 0.92)
        length = width * _log_uniform(rng, 0.06, 0.6)
        curve = _Curve(
            shape=str(rng.choice(list(_SHAPES))),
            root=low + place * width,
            length=length * rng.choice([-1, 1]),
            height=_log_uniform(rng, 0.7, 3) * rng.choice([-1, 1]),
        )
        problem = _with_noise(noise, curve, (low, low + width), rng)
        # The oracle's interval must fit within the bounds, and where the curve is nearly straight.
        room = min(place * width, (1 - place) * width, length)
        if 3 * np.sqrt(problem.variance(curve.root) / budget) < room * _slope(problem, curve):
            return replace(problem, name=f"{noise}-{seed}"), budget


def _with_noise(noise: str, curve: _Curve, bounds: tuple[float, float], rng: Generator) -> Problem:
    if noise == "binary":
        target = rng.uniform(0.1, 0.9)
        return with_binary_response(noise, partial(curve.probability, target), bounds, target)
    target = _log_uniform(rng, 0.01, 100)
    mean = partial(curve.positive, target)
    if noise == "gamma":
        shape = _log_uniform(rng, 0.5, 10)
        factor = partial(_gamma_factor, shape)
        return with_proportional_noise(noise, mean, bounds, target, factor, 1 / shape)
    if noise == "lognormal":
        sigma = rng.uniform(0.3, 1.2)
        factor = partial(lognormal_factor, sigma)
        return with_proportional_noise(noise, mean, bounds, target, factor, np.expm1(sigma**2))
    if noise == "mostly-zeros":
        claim = target / rng.uniform(0.08, 0.6)
        draw, variance = partial(_draw_claims, mean, claim), partial(_claims_variance, mean, claim)
        return Problem(noise, mean, draw, variance, bounds, target)

    target = rng.normal(0, 3)
    mean = partial(curve.additive, target)
    levels = (1e-9, 1e-4) if noise == "almost-none" else (0.02, 0.7)
    sd = abs(curve.height) * _log_uniform(rng, *levels)
    problem = with_normal_noise(noise, mean, bounds, sd, target)
    if noise == "student":
        return replace(problem, draw=partial(_draw_student, mean, sd))
    if noise == "growing":
        rate = rng.choice([-1, 1]) * np.log(_log_uniform(rng, 3, 30)) / np.ptp(bounds)
        variance = partial(_growing_variance, sd, rate, curve.root)
        return replace(problem, draw=partial(_draw_growing, mean, variance), variance=variance)
    return problem


def _slope(problem: Problem, curve: _Curve) -> float:
    step = 1e-4 * abs(curve.length)
    return float(abs(problem.mean(curve.root + step) - problem.target) / step)


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _gamma_factor(shape: float, rng: Generator, size: int) -> Any:
    return rng.gamma(shape, 1 / shape, size)


def _draw_claims(mean: Mean, claim: float, x: Any, rng: Generator, size: int) -> Any:
    """The sum of a Poisson number of exponential claims."""
    return rng.gamma(rng.poisson(mean(x) / claim, size), claim)


def _claims_variance(mean: Mean, claim: float, x: Any) -> Any:
    return 2 * claim * mean(x)


def _draw_student(mean: Mean, sd: float, x: Any, rng: Generator, size: int) -> Any:
    return mean(x) + sd * np.sqrt(1 - 2 / _STUDENT_DOF) * rng.standard_t(_STUDENT_DOF, size)


def _growing_variance(sd: float, rate: float, root: float, x: Any) -> Any:
    return (sd * np.exp(rate * (x - root))) ** 2


def _draw_growing(mean: Mean, variance: Mean, x: Any, rng: Generator, size: int) -> Any:
    return rng.normal(mean(x), np.sqrt(variance(x)), size)
