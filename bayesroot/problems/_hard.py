"""Jobs as users bring them: skewed noise, awkward curves and wide bounds."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special, stats

from ._benchmark import Mean, with_binary_response, with_normal_noise
from ._problem import Problem

# Draws of a factor with mean 1.
Factor = Callable[[Generator, int], Any]


def _draw_product(mean: Mean, factor: Factor, x: Any, rng: Generator, size: int) -> Any:
    return mean(x) * factor(rng, size)


def _product_variance(mean: Mean, variance: float, x: Any) -> Any:
    return variance * mean(x) ** 2


def with_proportional_noise(
    name: str, mean: Mean, bounds: Any, target: float, factor: Factor, variance: float
) -> Problem:
    """`variance` is that of the factor."""
    draw = partial(_draw_product, mean, factor)
    return Problem(name, mean, draw, partial(_product_variance, mean, variance), bounds, target)


def lognormal_factor(sigma: float, rng: Generator, size: int) -> Any:
    return np.exp(sigma * rng.standard_normal(size) - sigma**2 / 2)


def _pareto_factor(rng: Generator, size: int) -> Any:
    """Lomax with shape 2.5, whose variance is 5 and whose third moment is infinite."""
    return 1.5 * rng.pareto(2.5, size)


# A two-sided control chart with limits at ±x raises a false alarm after a geometric time.
def _run_length(limit: Any) -> Any:
    return 0.5 / special.ndtr(-limit)


def _draw_run_length(limit: Any, rng: Generator, size: int) -> Any:
    return rng.geometric(1 / _run_length(limit), size).astype(float)


def _run_length_variance(limit: Any) -> Any:
    return _run_length(limit) * (_run_length(limit) - 1)


# A call option with a year to run, on a share whose price is lognormal.
_SPOT, _STRIKE = 100.0, 130.0


def _draw_payoff(volatility: Any, rng: Generator, size: int) -> Any:
    return np.maximum(_SPOT * lognormal_factor(volatility, rng, size) - _STRIKE, 0)


def _price_moment(power: int, volatility: Any) -> Any:
    """E[price^power; price > strike]."""
    z = np.log(_SPOT / _STRIKE) / volatility + (power - 0.5) * volatility
    return _SPOT**power * np.exp(power * (power - 1) * volatility**2 / 2) * special.ndtr(z)


def _option_value(volatility: Any) -> Any:
    return _price_moment(1, volatility) - _STRIKE * _price_moment(0, volatility)


def _payoff_variance(volatility: Any) -> Any:
    zeroth, first, second = (_price_moment(power, volatility) for power in range(3))
    return second - 2 * _STRIKE * first + _STRIKE**2 * zeroth - _option_value(volatility) ** 2


# The part of a normal demand that the stock does not meet.
_DEMAND, _DEMAND_SD = 20.0, 4.0


def _draw_backlog(stock: Any, rng: Generator, size: int) -> Any:
    return np.maximum(rng.normal(_DEMAND, _DEMAND_SD, size) - stock, 0)


def _backlog(stock: Any) -> Any:
    z = (_DEMAND - stock) / _DEMAND_SD
    return _DEMAND_SD * (z * special.ndtr(z) + stats.norm.pdf(z))


def _backlog_variance(stock: Any) -> Any:
    gap, mean = _DEMAND - stock, _backlog(stock)
    return gap * mean + _DEMAND_SD**2 * special.ndtr(gap / _DEMAND_SD) - mean**2


def _draw_overdispersed(x: Any, rng: Generator, size: int) -> Any:
    return rng.poisson(rng.exponential(np.exp(x), size)).astype(float)


def _overdispersed_variance(x: Any) -> Any:
    return np.exp(x) + np.exp(2 * x)


# One job in twenty is held up for sixty times the usual noise.
_DELAY, _DELAY_CHANCE, _USUAL_SD = 3.0, 0.05, 0.05


def _mean_time(x: Any) -> Any:
    return 10 / x + _DELAY * _DELAY_CHANCE


def _draw_time(x: Any, rng: Generator, size: int) -> Any:
    return rng.normal(10 / x, _USUAL_SD, size) + _DELAY * (rng.random(size) < _DELAY_CHANCE)


def _time_variance(x: Any) -> Any:
    return _USUAL_SD**2 + _DELAY**2 * _DELAY_CHANCE * (1 - _DELAY_CHANCE)


def _saturating(x: Any) -> Any:
    return x / (1 + x)


def _hump(x: Any) -> Any:
    return 0.2 + x * np.exp(-x / 3)


def _shoulder(x: Any) -> Any:
    return x - 0.98 * np.maximum(x - 1.3, 0)


def _kink(x: Any) -> Any:
    return np.maximum(0.15 * (x - 1), 2 * (x - 1))


def _fading(x: Any) -> Any:
    return (x - 1) / np.exp(x)


def _cube(x: Any) -> Any:
    return x**3


def _below_ceiling(x: Any) -> Any:
    return 0.85 * special.expit(x)


def _failure_chance(load: Any) -> Any:
    return special.ndtr(load / 2 - 5)


SKEWED = (
    Problem("run-length", _run_length, _draw_run_length, _run_length_variance, (1, 4.5), 370),
    Problem("implied-vol", _option_value, _draw_payoff, _payoff_variance, (0.05, 1), 1),
    Problem("backlog", _backlog, _draw_backlog, _backlog_variance, (10, 40), 0.1),
    with_proportional_noise(
        "lognormal", np.positive, (0.1, 50), 5, partial(lognormal_factor, 1.2), np.expm1(1.2**2)
    ),
    with_proportional_noise("pareto", np.sqrt, (0.1, 40), 2, _pareto_factor, 5),
    Problem(
        "overdispersed", np.exp, _draw_overdispersed, _overdispersed_variance, (-3, 5), 6, "count"
    ),
    Problem("rare-delay", _mean_time, _draw_time, _time_variance, (1, 30), 2),
)
AWKWARD = (
    with_normal_noise("precise", np.exp, (-3, 6), 1e-7, target=5),
    with_normal_noise("wide-bounds", _saturating, (0, 1e4), 0.02, target=0.6),
    with_normal_noise("hump", _hump, (0, 9), 0.1, target=0.55),
    with_normal_noise("shoulder", _shoulder, (-2, 8), 0.5, target=1.1),
    with_normal_noise("kink-at-root", _kink, (-4, 3), 0.2),
    with_normal_noise("fading-tail", _fading, (0, 15), 0.02),
    with_binary_response("near-ceiling", _below_ceiling, (-8, 12), 0.8),
    with_binary_response("one-percent", _failure_chance, (0, 20), 0.01),
)
CUBE = with_normal_noise("cube", _cube, (-1, 2), 0.1)
