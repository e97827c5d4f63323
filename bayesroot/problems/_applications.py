"""Simulations with known answers: the three applications of Pasupathy and Kim (2011, §2), and the
queue of Simon (1998, §5). Each `draw` simulates the mechanism; each `mean` is computed exactly."""

from functools import cache, partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import optimize, special, stats

from bayesroot.core._validation import Floats

from ._problem import Problem
from ._queue import estimate_sojourn

# Spare parts. Each kind of event comes as a Poisson process, and uses an exponential amount of
# every part that it affects. Events that affect several parts make their demands correlated.
_EVENTS_PER_VOYAGE = np.array([6.0, 4.0, 3.0, 5.0, 4.0])
_AFFECTS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 1, 1]])
_AMOUNT = np.array([2.0, 5.0, 1.0])
_EVENT_COUNTS = np.arange(1, 80)


def _draw_stockouts(stock: Any, rng: Generator, size: int) -> Floats:
    uses = rng.poisson(_EVENTS_PER_VOYAGE, (size, len(_AFFECTS))) @ _AFFECTS
    return (rng.gamma(uses, _AMOUNT) > stock).astype(float)


def _exceedance(stock: Any) -> Floats:
    """(3, counts): P(demand > stock), given 0, 1, 2, ... events."""
    chances = special.gammaincc(_EVENT_COUNTS, (np.asarray(stock) / _AMOUNT)[:, None])
    return np.column_stack([np.zeros(len(chances)), chances])


def _poisson(mean: Any) -> Floats:
    return stats.poisson.pmf(np.r_[0, _EVENT_COUNTS], np.asarray(mean)[..., None])


def _stockout_chances(stock: Any) -> Floats:
    return (_poisson(_EVENTS_PER_VOYAGE @ _AFFECTS) * _exceedance(stock)).sum(axis=1)


def _stockout_covariance(stock: Any) -> Floats:
    """Given the number of events that two parts share, their demands are independent."""
    shared = _AFFECTS.T * _EVENTS_PER_VOYAGE @ _AFFECTS
    own = _poisson(np.diag(shared)[:, None] - shared)  # (3, 3, counts)
    counts = np.r_[0, _EVENT_COUNTS]
    totals = np.minimum(np.add.outer(counts, counts), counts[-1])
    given = np.einsum("ijn,isn->ijs", own, _exceedance(stock)[:, totals])
    both = (_poisson(shared) * given * given.transpose(1, 0, 2)).sum(axis=2)
    chances = _stockout_chances(stock)
    np.fill_diagonal(both, chances)
    return both - np.outer(chances, chances)


# Risk. Over ten days a position's value moves by normal daily returns and, now and then, a crash.
_DAYS, _DAILY_GAIN, _DAILY_SD = 10, 0.05, 1.0
_CRASH_CHANCE, _CRASH_LOSS, _CRASH_SD = 0.02, 4.0, 2.0
_CRASHES = np.arange(_DAYS + 1)
_LOSS_WEIGHT = stats.binom.pmf(_CRASHES, _DAYS, _CRASH_CHANCE)
_LOSS_MEAN = _CRASHES * _CRASH_LOSS - _DAYS * _DAILY_GAIN
_LOSS_SD = np.sqrt(_DAYS * _DAILY_SD**2 + _CRASHES * _CRASH_SD**2)


def _draw_loss(rng: Generator, size: int) -> Floats:
    days = (size, _DAYS)
    crashes = (rng.random(days) < _CRASH_CHANCE) * rng.normal(_CRASH_LOSS, _CRASH_SD, days)
    return (crashes - rng.normal(_DAILY_GAIN, _DAILY_SD, days)).sum(axis=1)


def _draw_ruin(capital: Any, rng: Generator, size: int) -> Floats:
    return (_draw_loss(rng, size) > capital).astype(float)


def _draw_shortfall(capital: Any, rng: Generator, size: int) -> Floats:
    """The loss function is ℓ(v) = max(v, 0)², of the loss that the capital does not cover."""
    return np.maximum(_draw_loss(rng, size) - capital, 0) ** 2


def _partial_moment(power: int, capital: Any) -> Any:
    """E[(loss − capital)^power; loss > capital], by the recursion for a normal's tail moments."""
    z = (_LOSS_MEAN - np.asarray(capital)[..., None]) / _LOSS_SD
    moments = [special.ndtr(z), z * special.ndtr(z) + stats.norm.pdf(z)]
    for order in range(2, power + 1):
        moments.append(z * moments[-1] + (order - 1) * moments[-2])
    return (moments[power] * _LOSS_SD**power) @ _LOSS_WEIGHT


def _shortfall_variance(power: int, capital: Any) -> Any:
    return _partial_moment(2 * power, capital) - _partial_moment(power, capital) ** 2


# Road tolls. Three routes join two towns, and the slowest is free. A day has one driver more than
# a Poisson number. Each values time at one of two rates, misjudges each route's cost by a Gumbel
# error, and takes the route that seems cheapest.
_MORE_DRIVERS = 49.0
_MINUTES = np.array([20.0, 26.0, 35.0])
_VALUE_OF_TIME, _SHARE_OF_DRIVERS = np.array([0.15, 0.45]), np.array([0.6, 0.4])


def _route_costs(tolls: Any) -> Floats:
    return np.outer(_VALUE_OF_TIME, _MINUTES) + np.append(tolls, 0.0)


def _draw_shares(tolls: Any, rng: Generator, size: int) -> Floats:
    drivers = 1 + rng.poisson(_MORE_DRIVERS, size)
    hurried = (rng.random(drivers.sum()) < _SHARE_OF_DRIVERS[1]).astype(int)
    route = (_route_costs(tolls)[hurried] - rng.gumbel(size=(len(hurried), 3))).argmin(axis=1)
    taken = np.add.reduceat(np.eye(3)[route, :2], drivers.cumsum() - drivers)
    return taken / drivers[:, None]


def _route_shares(tolls: Any) -> Floats:
    return (_SHARE_OF_DRIVERS @ special.softmax(-_route_costs(tolls), axis=1))[:2]


def _share_covariance(tolls: Any) -> Floats:
    shares = _route_shares(tolls)
    return (np.diag(shares) - np.outer(shares, shares)) * -np.expm1(-_MORE_DRIVERS) / _MORE_DRIVERS


# The queue. x = (λ, μ) minimises W + μ + (λ − 1)². The floors keep customers coming and served.
_LOWEST_ARRIVAL, _LOWEST_SERVICE, _HIGHEST_LOAD = 0.01, 0.1, 0.9


def _cost_gradient(x: Any, of_sojourn: Any) -> Floats:
    return of_sojourn + np.array([2 * (x[0] - 1), 1.0])


def _draw_gradient(cycles: int, x: Any, rng: Generator, size: int) -> Floats:
    return _cost_gradient(x, [estimate_sojourn(x[0], x[1], cycles, rng)[1] for _ in range(size)])


def _exact_gradient(x: Any) -> Floats:
    return _cost_gradient(x, np.array([1.0, -1.0]) / (x[1] - x[0]) ** 2)


@cache
def _cycle_covariance(arrival: float, service: float) -> Floats:
    """Per busy period, by simulation: within about 3% at the optimum."""
    draws = _draw_gradient(2500, (arrival, service), np.random.default_rng(0), 2500)
    return 2500 * np.cov(draws.T)


def _gradient_covariance(cycles: int, x: Any) -> Floats:
    return _cycle_covariance(*np.round(x, 9)) / cycles


def _queue_design(cycles: int) -> Problem:
    return Problem(
        f"mm1-{cycles}",
        _exact_gradient,
        partial(_draw_gradient, cycles),
        partial(_gradient_covariance, cycles),
        [(_LOWEST_ARRIVAL, 5 * _HIGHEST_LOAD), (_LOWEST_SERVICE, 5.0)],
        options={"constraints": optimize.LinearConstraint([1, -_HIGHEST_LOAD], ub=0)},
        guess=(1.0, 2.5),
    )


APPLICATIONS = (
    Problem(
        "spare-parts",
        _stockout_chances,
        _draw_stockouts,
        _stockout_covariance,
        [(10, 90), (20, 200), (1, 30)],
        (0.05, 0.1, 0.2),
        "binary",
    ),
    Problem(
        "value-at-risk",
        partial(_partial_moment, 0),
        _draw_ruin,
        partial(_shortfall_variance, 0),
        (0, 30),
        0.05,
        "binary",
    ),
    Problem(
        "shortfall-risk",
        partial(_partial_moment, 2),
        _draw_shortfall,
        partial(_shortfall_variance, 2),
        (0, 30),
        1.0,
    ),
    Problem(
        "road-tolls", _route_shares, _draw_shares, _share_covariance, [(0, 10)] * 2, (0.4, 0.35)
    ),
    *map(_queue_design, (500, 1000, 10_000)),
)
