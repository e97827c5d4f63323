"""Cheapest-point problems whose answers are known: a one-way ANOVA, and problems drawn at random.

A random problem has a shape g on the unit box, which is the mean itself, its log or its logit, a
cost, and a target that the cheapest corner misses and some other point clearly meets.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, special, stats

SHAPES = (
    "power",
    "additive",
    "saturating",
    "opposed",
    "idle",
    "hump",
    "bottleneck",
    "queue",
    "wavy",
)
NOISES = ("binary", "rare", "normal", "growing", "quiet", "gamma", "lognormal", "count")


@dataclass(frozen=True, eq=False)
class DesignProblem:
    """`mean`, `cost` and `allowed` take points along their last axis."""

    mean: Callable[[Any], Any]
    draw: Callable[[Any, np.random.Generator, int], Any]
    cost: Callable[[Any], Any]
    bounds: Any
    target: float
    budget: int
    options: dict[str, Any] = field(default_factory=dict)
    allowed: Callable[[Any], Any] = lambda x: True

    def simulate(self, x: Any, rng: np.random.Generator, size: int) -> Any:
        return self.draw(x, rng, size)

    def simulate_one(self, x: Any, rng: np.random.Generator) -> Any:
        return self.draw(x, rng, 1)[0]

    @property
    def settings(self) -> dict[str, Any]:
        known = {"bounds": self.bounds, "cost": self.cost, "target": self.target}
        return known | {"budget": self.budget} | self.options

    def meets(self, x: Any) -> Any:
        gap = self.mean(np.asarray(x, dtype=float)) - self.target
        return gap <= 0 if self.options.get("at_most") else gap >= 0

    @property
    def least_cost(self) -> float:
        return float(self.cost(self.cheapest))

    @cached_property
    def cheapest(self) -> Any:
        """By brute force: points all over the box, then in ever smaller boxes about the best."""
        rng, (low, high) = np.random.default_rng(0), np.transpose(self.bounds).astype(float)
        whole = np.broadcast_to(np.array(self.options.get("step"), dtype=float) == 1, low.shape)
        best = high
        for width in [1.2, *0.8 ** np.arange(30)]:
            center, count = ((low + high) / 2, 20_000) if width > 1 else (best, 1500)
            spread = np.maximum(width * (high - low), 4 * whole)
            x = np.clip(center + spread * rng.uniform(-0.5, 0.5, (count, len(low))), low, high)
            x = np.vstack([np.where(whole, np.rint(x), x), best])
            costs = np.where(self.meets(x) & self.allowed(x), self.cost(x), np.inf)
            best = x[costs.argmin()]
        return best


def anova_power(x: Any) -> Any:
    n, k = np.moveaxis(np.asarray(x, dtype=float), -1, 0)
    between, within = k - 1, k * (n - 1)
    critical = special.fdtri(between, within, 0.95)
    return stats.ncf.sf(critical, between, within, k * n * 0.16298**2)


def anova() -> DesignProblem:
    """k groups of n, with a power of 0.8. The cheapest is (60, 10), at 174."""
    n, k = np.mgrid[:91, :26].clip(2)
    power = anova_power(np.stack([n, k], axis=-1))
    return DesignProblem(
        anova_power,
        lambda x, rng, size: rng.random(size) < power[x[0], x[1]],
        lambda x: x @ np.array([1.9, 6.0]),
        [(20, 90), (5, 25)],
        0.8,
        3000,
        {"response": "binary", "step": 1},
    )


def random_design_problem(shape: str, noise: str, dim: int, seed: int) -> DesignProblem:
    rng = np.random.default_rng([seed, SHAPES.index(shape), NOISES.index(noise), dim])
    while (problem := _attempt(shape, noise, dim, rng)) is None:
        pass
    return problem


def _attempt(shape: str, noise: str, dim: int, rng: np.random.Generator) -> DesignProblem | None:
    low = rng.integers(2, 12, dim).astype(float)
    high = np.rint(low * _log_uniform(rng, 4, 40, dim))
    whole = rng.random(dim) < rng.choice([0, 0.5, 1, 1])
    options: dict[str, Any] = {
        "step": [1 if each else None for each in whole],
        "scale": rng.choice(["linear", "log"], p=[0.7, 0.3]),
        "at_most": noise == "rare" or shape == "queue" or bool(rng.random() < 0.3),
    }
    g, cost = _shape(shape, low, high, rng), _cost(high, rng)
    points = low + (high - low) * rng.random((2000, dim))
    points = np.where(whole, np.rint(points), points)
    allowed: Callable[[Any], Any] = lambda x: True  # noqa: E731
    if rng.random() < 0.25:
        row = rng.normal(size=dim) / (high - low)
        limit = np.quantile(points @ row, rng.uniform(0.5, 0.8))
        options["constraints"] = optimize.LinearConstraint(row, -np.inf, limit)
        allowed = lambda x: x @ row <= limit  # noqa: E731
        points = points[allowed(points)]
    # The margin is 0 on the contour, and reaches 1 to 3 among the best designs.
    level, top = np.quantile(g(points), [rng.uniform(0.2, 0.75), 0.98])
    if top <= level or g(points[cost(points).argmin()]) > level or g(low) > level:
        return None
    height = (-1 if options["at_most"] else 1) * _log_uniform(rng, 1, 3) / (top - level)
    mean, draw, target, budget, response = _noise(
        noise, lambda x: height * (g(x) - level), low, high, rng
    )
    bounds = np.column_stack([low, high])
    options["response"] = response
    return DesignProblem(mean, draw, cost, bounds, target, budget * dim // 2, options, allowed)


def _shape(name: str, low: Any, high: Any, rng: np.random.Generator) -> Callable[[Any], Any]:
    dim = len(low)
    weight, power = rng.uniform(0.4, 1, dim), rng.uniform(0.2, 0.7, dim)
    knee, peak, wave = (
        _log_uniform(rng, 0.05, 0.4, dim),
        rng.uniform(0.4, 0.8),
        rng.normal(0, 4, dim),
    )
    first = np.arange(dim) == rng.integers(dim)

    def g(x: Any) -> Any:
        s, u = x / high, (x - low) / (high - low)
        match name:
            case "power":
                return np.prod(s**power, axis=-1)
            case "additive":
                return s ** (2 * power) @ weight
            case "saturating":  # as a cluster trial does, in the size of its clusters
                return np.prod(s / (s + knee), axis=-1)
            case "opposed":
                return s**power @ np.where(first, -weight / 2, weight)
            case "idle":
                return np.log(s) @ np.where(first, 0, weight)
            case "hump":
                return np.where(first, -3 * (u - peak) ** 2, np.sqrt(s)) @ weight
            case "bottleneck":
                return np.min(s**power * weight, axis=-1)
            case "queue":
                return -(1 / (u + knee / 2)) @ weight
        return u @ weight + 0.12 * np.sin(u @ wave + 10 * peak)

    return g


def _cost(high: Any, rng: np.random.Generator) -> Callable[[Any], Any]:
    price, kind = _log_uniform(rng, 1, 5, len(high)) / high, rng.integers(3)
    if kind == 0:
        return lambda x: x @ price
    if kind == 1:  # so many clusters, at a price for each and for what is in it
        return lambda x: x[..., 0] * price[0] * (0.5 + x[..., 1:] @ price[1:])
    return lambda x: (x * price) ** 1.5 @ np.ones(len(price))


def _noise(
    name: str, margin: Callable[[Any], Any], low: Any, high: Any, rng: np.random.Generator
) -> tuple[Any, Any, float, int, str]:
    """The mean, the draws, the target, a budget for two unknowns and the declared response."""
    budget, sd = int(_log_uniform(rng, 150, 1500)), _log_uniform(rng, 0.3, 1.2)
    if name in ("binary", "rare"):
        target = rng.uniform(0.5, 0.95) if name == "binary" else _log_uniform(rng, 0.003, 0.05)
        link, inverse = [(special.logit, special.expit), (_probit, _normal)][rng.integers(2)]

        def chance(x: Any) -> Any:
            return inverse(link(target) + margin(x))

        budget = int(budget / (target * (1 - target)))
        return chance, lambda x, rng, n: rng.random(n) < chance(x), target, budget, "binary"
    target = _log_uniform(rng, 1, 30)
    if name in ("normal", "growing", "quiet"):
        tilt = rng.normal(0, 1.5, len(low)) * (name == "growing")
        sd, budget = (sd / 100, budget // 5 + 30) if name == "quiet" else (sd, budget)

        def add(x: Any, rng: np.random.Generator, n: int) -> Any:
            spread = sd * np.exp(((x - low) / (high - low) - 0.5) @ tilt)
            return rng.normal(target + margin(x), spread, n)

        return lambda x: target + margin(x), add, target, budget, "continuous"

    def mean(x: Any) -> Any:
        return target * np.exp(8 * np.tanh(margin(x) / 8))

    draws = {
        "gamma": lambda x, rng, n: rng.gamma(sd**-2, mean(x) * sd**2, n),
        "lognormal": lambda x, rng, n: mean(x) * rng.lognormal(-(sd**2) / 2, sd, n),
        "count": lambda x, rng, n: rng.poisson(mean(x) * rng.gamma(4 / sd**2, sd**2 / 4, n)),
    }
    response = "count" if name == "count" else str(rng.choice(["positive", "continuous"]))
    return mean, draws[name], target, budget, response


def _probit(p: Any) -> Any:
    return 1.7 * special.ndtri(p)


def _normal(eta: Any) -> Any:
    return special.ndtr(eta / 1.7)


def _log_uniform(rng: np.random.Generator, low: float, high: float, size: Any = None) -> Any:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))
