"""Cheapest-point problems that each strain one assumption. All their means are exact."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from _designs import DesignProblem
from scipy import special, stats

import bayesroot as br


def _of_each(function: Callable[..., Any]) -> Callable[[Any], Any]:
    return lambda x: function(*np.moveaxis(np.asarray(x, dtype=float), -1, 0))


def _binary(
    chance: Any, cost: Any, bounds: Any, target: float, budget: int, **options: Any
) -> DesignProblem:
    def draw(x: Any, rng: np.random.Generator, size: int) -> Any:
        return rng.random(size) < mean(x)

    mean, options = _of_each(chance), {"response": "binary"} | options
    return DesignProblem(mean, draw, _of_each(cost), bounds, target, budget, options)


def _measured(
    mean: Any, draw: Any, cost: Any, bounds: Any, target: float, budget: int, **options: Any
) -> DesignProblem:
    """`draw(mean, rng, size)` scatters values about the mean."""
    mean = _of_each(mean)
    return DesignProblem(
        mean, lambda x, *rest: draw(mean(x), *rest), _of_each(cost), bounds, target, budget, options
    )


def _normal(sd: float) -> Callable[..., Any]:
    return lambda mean, rng, size: rng.normal(mean, sd, size)


def _power(shift: Any) -> Any:
    return special.ndtr(shift - 1.96) + special.ndtr(-shift - 1.96)


def _clusters(bounds: Any, **options: Any) -> DesignProblem:
    return _binary(
        lambda k, m: _power(0.4 * np.sqrt(k / 2 / (0.05 + 0.95 / m))),
        lambda k, m: k * (15 + m), bounds, 0.8, 3000, step=1, **options,
    )  # fmt: skip


def wide_bounds() -> DesignProblem:
    """The power is 1 in nearly all of the box."""
    return _clusters([(2, 1000), (1, 1000)])


def barely_met() -> DesignProblem:
    """The dearest design has a power of 0.828."""
    return _clusters([(2, 9), (2, 27)])


def barely_missed() -> DesignProblem:
    """The dearest design has a power of 0.794."""
    return _clusters([(2, 9), (2, 22)])


def clearly_missed() -> DesignProblem:
    """The dearest design has a power of 0.73."""
    return _clusters([(2, 8), (2, 20)])


def corner_meets() -> DesignProblem:
    """The cheapest design has a power of 0.85."""
    return _clusters([(11, 40), (20, 80)])


def sawtooth() -> DesignProblem:
    """An exact sign test, whose power zigzags in n. Repeated measures sharpen each sign."""
    critical = stats.binom.isf(0.025, np.arange(101), 0.5)

    def power(n: Any, repeats: Any) -> Any:
        least = critical[n.astype(int)]
        return special.bdtrc(least, n.astype(int), special.ndtr(0.6 / np.sqrt(0.5 + 2 / repeats)))

    return _binary(power, lambda n, r: n * (4 + r), [(10, 100), (1, 12)], 0.8, 3000, step=1)


def parity() -> DesignProblem:
    """A majority of n votes, each of some quality. Ties fail, so an even n is worse than an odd."""

    def right(n: Any, quality: Any) -> Any:
        return special.bdtrc(n // 2, n.astype(int), 1 - 0.5 * np.exp(-quality / 5))

    return _binary(
        right, lambda n, q: n * (1 + q**2 / 4), [(1, 25), (0.5, 8)], 0.9, 3000, step=[1, None]
    )


def jump() -> DesignProblem:
    """The response leaps across the target."""
    return _measured(
        lambda a, b: 1.0 * (a * b > 0.2) + 0.1 * a, _normal(0.1), lambda a, b: a + 2 * b,
        [(0, 1)] * 2, 0.5, 400,
    )  # fmt: skip


def queue() -> DesignProblem:
    """The wait in an M/M/c queue, cut off at 50 where it is unstable."""

    def wait(servers: Any, rate: Any) -> Any:
        load = 10 / rate
        blocked = stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)
        spare = np.maximum(servers - load, 1e-9)
        return np.minimum(servers * blocked / (spare + load * blocked) / (rate * spare), 50)

    return _measured(
        wait, lambda mean, rng, size: rng.gamma(2, mean / 2, size), lambda c, r: c * (1 + r**2),
        [(1, 30), (0.5, 5)], 0.2, 400, step=[1, None], at_most=True,
    )  # fmt: skip


def rare_failures() -> DesignProblem:
    """Of n parts with a strength each, all must fail."""
    return _binary(
        lambda n, strength: special.expit(-strength) ** n, lambda n, s: n * (1 + s**2),
        [(1, 12), (0.1, 5)], 1e-3, 300_000, step=[1, None], at_most=True,
    )  # fmt: skip


def long_tails() -> DesignProblem:
    """Lognormal values, whose sd is 2.9 times their mean, kept below the target."""
    return _measured(
        lambda a, b: 20 / a + 30 / b, lambda m, rng, n: m * rng.lognormal(-1.125, 1.5, n),
        lambda a, b: a + b, [(1, 40)] * 2, 5, 2000, at_most=True,
    )  # fmt: skip


def stated_errors(problem: DesignProblem) -> DesignProblem:
    """Each call gives only its mean and standard error."""

    def draw(x: Any, rng: np.random.Generator, size: int) -> br.Estimate:
        values = problem.draw(x, rng, size)
        return br.Estimate(values.mean(), se=stats.sem(values) if size > 1 else values[0])

    return replace(problem, draw=draw)


def island() -> DesignProblem:
    """The target is met only on the top of a hill, in 2% of the box."""
    return _measured(
        lambda a, b: np.exp(-((a - 0.3) ** 2 + (b - 0.65) ** 2) / 0.018), _normal(0.1),
        lambda a, b: 1 + a + b, [(0, 1)] * 2, 0.7, 400,
    )  # fmt: skip


def all_tied() -> DesignProblem:
    """Every point of the contour costs the same, so the choice among them is all luck."""
    return _binary(
        lambda *x: special.expit(3 * sum(x) - 6), lambda *x: sum(x), [(0, 1)] * 4, 0.5, 1000
    )


def plateau() -> DesignProblem:
    """The response levels off just short of the target, and passes it only much later."""
    return _measured(
        lambda a, b: 0.95 * np.tanh(8 * a * b) + 3 * np.maximum(a + b - 1.5, 0) ** 2, _normal(0.3),
        lambda a, b: 1 + a + b, [(0, 1)] * 2, 1, 1000,
    )  # fmt: skip


HARD = {
    make.__name__.replace("_", " "): make
    for make in (
        wide_bounds, corner_meets, barely_met, barely_missed, clearly_missed, all_tied, island,
        plateau, jump, sawtooth, parity, rare_failures, queue, long_tails,
    )
}  # fmt: skip
HARD["queue, as Estimates"] = lambda: stated_errors(queue())
HARD["long tails, as Estimates"] = lambda: stated_errors(long_tails())
