"""The benchmark's problems. Functions are named, not lambdas, so that problems can be pickled."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special

from ._problem import Problem

Mean = Callable[[Any], Any]


def _draw_normal(mean: Mean, sd: float, x: Any, rng: Generator, size: int) -> Any:
    center = mean(x)
    return center + sd * rng.standard_normal((size, *np.shape(center)))


def _constant_variance(sd: float, x: Any) -> Any:
    return sd**2 * np.eye(len(x)) if np.ndim(x) else sd**2


def with_normal_noise(name: str, mean: Mean, bounds: Any, sd: float, target: float = 0) -> Problem:
    draw, variance = partial(_draw_normal, mean, sd), partial(_constant_variance, sd)
    return Problem(name, mean, draw, variance, bounds, target)


def _draw_binary(mean: Mean, x: Any, rng: Generator, size: int) -> Any:
    return (rng.random(size) < mean(x)).astype(float)


def _binary_variance(mean: Mean, x: Any) -> Any:
    return mean(x) * (1 - mean(x))


def with_binary_response(name: str, mean: Mean, bounds: Any, target: float) -> Problem:
    draw, variance = partial(_draw_binary, mean), partial(_binary_variance, mean)
    return Problem(name, mean, draw, variance, bounds, target, "binary")


def _exp_linear(x: Any) -> Any:
    return np.exp(x) + 2 * x - 5


def _square(x: Any) -> Any:
    return x**2 - 2


def _wiggle(x: Any) -> Any:
    return -0.4 + x + 0.2 * np.sin(5 * x)


def _logistic_tail(x: Any) -> Any:
    return special.expit(2 * x)


def _line(x: Any) -> Any:
    return 1.0 * x


def _cliff(x: Any) -> Any:
    return -np.tanh(x - 13)


def _queue(x: Any) -> Any:
    return x / (1 - x)


def _queue_variance(x: Any) -> Any:
    return (0.15 * x) ** 2 / (1 - x) ** 3


def _draw_queue(x: Any, rng: Generator, size: int) -> Any:
    return _queue(x) + np.sqrt(_queue_variance(x)) * (rng.standard_exponential(size) - 1)


def _draw_heavy_tails(x: Any, rng: Generator, size: int) -> Any:
    return np.log(x) + 0.2 * rng.standard_t(3, size) / np.sqrt(3)


def _logit_50(x: Any) -> Any:
    return special.expit(1.5 * (x - 3))


def _probit_90(x: Any) -> Any:
    return special.ndtr((x - 10) / 1.5)


def _weibull_2afc(x: Any) -> Any:
    return 0.5 - 0.48 * np.expm1(-((x / 0.3) ** 3))


def _power_80(x: Any) -> Any:
    # The square of a two-sided t statistic is noncentral F with one degree of freedom above.
    dof = 2 * x - 2
    return 1 - special.ncfdtr(1, dof, 0.4**2 * x / 2, special.fdtri(1, dof, 0.95))


def _circle(x: Any) -> Any:
    return np.array([x[0] ** 2 + x[1] ** 2 - 4, np.exp(x[0]) - x[1] - 1])


def _swirl(x: Any) -> Any:
    return np.array([np.tanh(x[1] - 1), 0.5 - x[0] + 0.1 * x[1] ** 2])


def chain(x: Any) -> Any:
    padded = np.concatenate([[0], x, [0]])
    inner = padded[1:-1]
    return 3 * inner + 0.3 * inner**3 - padded[:-2] - padded[2:] - 1


CONTINUOUS = (
    with_normal_noise("exp-linear", _exp_linear, (-2, 4), 0.5),
    with_normal_noise("square", _square, (0, 4), 0.05),
    with_normal_noise("wiggle", _wiggle, (-2, 2), 0.05),
    with_normal_noise("logistic-tail", _logistic_tail, (-3, 4), 0.01, target=0.9),
    with_normal_noise("line", _line, (-7, 13), 1.0),
    with_normal_noise("cliff", _cliff, (-20, 40), 0.2),
    Problem("queue", _queue, _draw_queue, _queue_variance, (0.05, 0.95), 2),
    Problem(
        "heavy-tails", np.log, _draw_heavy_tails, partial(_constant_variance, 0.2), (0.2, 20), 1
    ),
)
BINARY = (
    with_binary_response("logit-50", _logit_50, (-5, 15), 0.5),
    with_binary_response("probit-90", _probit_90, (0, 25), 0.9),
    with_binary_response("weibull-2afc", _weibull_2afc, (0.01, 1), 0.75),
    with_binary_response("power-80", _power_80, (10, 500), 0.8),
)
SYSTEMS = (
    with_normal_noise("circle", _circle, [(0, 3)] * 2, 0.2),
    with_normal_noise("swirl", _swirl, [(-4, 4)] * 2, 0.2),
    with_normal_noise("chain-5", chain, [(-2, 3)] * 5, 0.3),
)
CHAIN_10 = with_normal_noise("chain-10", chain, [(-2, 3)] * 10, 0.3)
