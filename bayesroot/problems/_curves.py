"""Problems whose root is a known curve: two from the literature, and others drawn at random."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special, stats

from bayesroot.core._observations import Estimate
from bayesroot.core._responses import Binary, Quantile
from bayesroot.core._validation import Floats

from ._random import _SHAPES as SHAPES
from ._random import _log_uniform as log_uniform

CURVES = ("line", "smooth", "wavy", "bend", "steep", "leaving")
CURVE_NOISES = (
    "normal", "student", "almost-none", "stated", "binary", "binomial", "count", "gamma",
    "mostly-zeros", "quantile",
)  # fmt: skip
_GROUP = 20  # the values behind a stated error or a binomial share


@dataclass(frozen=True, eq=False)
class CurveProblem:
    """`simulate(x, c, rng)` is f. `root` and `limit` take contexts (k, p), and give (k,).

    `root` may lie beyond the bounds. `limit` is σ²/f′² there: the variance of an oracle that spends
    one evaluation at that context.
    """

    name: str
    settings: dict[str, Any]  # the arguments of `find_root_curve`
    simulate: Callable[..., Any] = field(repr=False)
    root: Callable[[Floats], Floats] = field(repr=False)
    limit: Callable[[Floats], Floats] = field(repr=False)

    def advance(self, study: Any, calls: int) -> None:
        """Run more trials of a `Study`. A group of 0s and 1s is told as a count."""
        for _ in range(calls):
            trial = study.ask()
            y = self.simulate(trial.x, trial.along, trial.rng)
            if isinstance(y, np.ndarray):
                study.tell(trial, y.sum(), trials=len(y))
            else:
                study.tell(trial, y)


def t_test_power(n: Any, effect: Any) -> Any:
    """Of the two-sided test at 5%, with two groups of n."""
    dof, shift = 2 * n - 2, effect * np.sqrt(n / 2)
    critical = special.stdtrit(dof, 0.975)
    return stats.nct.sf(critical, dof, shift) + stats.nct.sf(critical, dof, -shift)


def _t_test(n: float, effect: float, rng: Generator) -> bool:
    dof = 2 * n - 2
    t = (rng.normal() + effect * np.sqrt(n / 2)) / np.sqrt(rng.chisquare(dof) / dof)
    return bool(abs(t) > special.stdtrit(dof, 0.975))


def _t_test_root(c: Floats) -> Floats:
    n = 16 / c[:, 0] ** 2
    for _ in range(6):
        n = n - (t_test_power(n, c[:, 0]) - 0.8) / _power_slope(n, c[:, 0])
    return n


def _power_slope(n: Floats, effect: Floats) -> Floats:
    return np.asarray((t_test_power(n + 0.01, effect) - t_test_power(n - 0.01, effect)) / 0.02)


POWER_CURVE = CurveProblem(
    "t-test",
    {"bounds": (10, 400), "along": (0.3, 0.8), "target": 0.8, "response": "binary"}
    | {"scale": "log", "along_scale": "log"},
    _t_test,
    _t_test_root,
    lambda c: 0.8 * 0.2 / _power_slope(_t_test_root(c), c[:, 0]) ** 2,
)


def _spread(c: Any) -> Any:
    return 0.05 + 0.4 * c**2 * (0.2 * c - 1) ** 2


# The two-dimensional discrimination task of Letham, Guan, Tymms, Bakshy and Shvartsman (2022).
DISCRIMINATION = CurveProblem(
    "discrimination",
    {"bounds": (-1, 1), "along": (-1, 1), "target": 0.75, "response": Binary("probit")},
    lambda x, c, rng: bool(rng.normal() < (1 + x) / _spread(c)),
    lambda c: special.ndtri(0.75) * _spread(c[:, 0]) - 1,
    lambda c: 0.75 * 0.25 * (_spread(c[:, 0]) / stats.norm.pdf(special.ndtri(0.75))) ** 2,
)


def _profile(kind: str, p: int, rng: Generator) -> Callable[[Floats], Floats]:
    """A random function of contexts (..., p) in the unit box, which runs from 0 to 1."""
    ways = rng.normal(size=(3, p))
    ways /= np.abs(ways).sum(axis=1, keepdims=True)
    sizes, place, phase = rng.normal(size=3), rng.uniform(-0.3, 0.3), rng.uniform(0, 2 * np.pi)
    rate = rng.uniform(1, 2)

    def raw(c: Floats) -> Floats:
        a, b, d = ((c - 0.5) @ way for way in ways)
        if kind == "line":
            return a
        if kind == "wavy":
            return np.sin(2 * np.pi * rate * a + phase) + sizes[0] * b
        if kind == "bend":
            return np.abs(a - place) + sizes[0] * b + 0.5 * sizes[1] * d**2
        if kind == "steep":  # a rise within a fifth of the range, or a pole just beyond it
            return (
                np.tanh(8 * rate * (a - place)) + b if sizes[0] > 0 else 1 / (0.5 + a + 0.1 * rate)
            )
        return sizes[0] * a + sizes[1] * np.sin(2 * rate * b + phase) + sizes[2] * np.exp(2 * d) / 3

    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 41)] * p), axis=-1)
    low, span = raw(grid).min(), np.ptp(raw(grid))
    return lambda c: (raw(c) - low) / span


def random_curve(noise: str, seed: int, contexts: int = 1) -> tuple[CurveProblem, int]:
    """A problem on the unit box, and a budget with which an oracle would see the curve.

    The seed picks the kind of curve from `CURVES` in turn. The response has a random shape in x and
    a random direction. In half of the problems its slope varies up to twelvefold along the curve,
    and so, independently, does the sd of additive noise.
    """
    rng = np.random.default_rng([seed, CURVE_NOISES.index(noise), contexts])
    kind = CURVES[seed % len(CURVES)]
    while True:
        problem = _draw_problem(noise, kind, contexts, rng)
        budget = round(log_uniform(rng, 100, 1500) * contexts)
        limit = problem.limit(rng.random((200, contexts)))
        if np.sqrt(limit.mean() * 4**contexts / budget) < 0.05:
            return problem, budget


def _draw_problem(noise: str, kind: str, p: int, rng: Generator) -> CurveProblem:
    profile, height = _profile(kind, p, rng), rng.uniform(0.15, 0.8)
    low = rng.uniform(0.08, 0.92 - height)
    if kind == "leaving":
        height = rng.uniform(0.6, 1.6)
        low = rng.choice([0, 1]) - height * rng.uniform(0.3, 0.7)

    def varying() -> Callable[[Floats], Floats]:
        ratio, way = rng.choice([log_uniform(rng, 1, 2), rng.uniform(4, 12)]), _profile("", p, rng)
        return lambda c: ratio ** (way(c) - 0.5)

    shape = str(rng.choice(list(SHAPES)))
    length, size = log_uniform(rng, 0.06, 0.6), log_uniform(rng, 1, 4)
    flip, sign = rng.choice([-1, 1], 2)
    steepness, loudness, stretched = varying(), varying(), rng.choice([0, 1])

    def root(c: Floats) -> Floats:
        return np.asarray(low + height * profile(c))

    def eta(x: float, c: Floats) -> float:
        """A steeper response is either narrower or taller."""
        factor = steepness(c)
        v = flip * (x - root(c)) * factor**stretched / length
        return float(sign * size * factor ** (1 - stretched) * SHAPES[shape](v))

    draw, variance, settings = _response(noise, size, rng)
    is_additive = noise in CURVE_NOISES[:4]

    def simulate(x: float, c: Any, rng: Generator) -> Any:
        c = np.atleast_1d(c)
        return draw(eta(x, c), float(loudness(c)), rng)

    def limit(c: Floats) -> Floats:
        return variance * (loudness(c) ** is_additive * length / (size * steepness(c))) ** 2

    settings |= {"bounds": (0, 1), "along": (0, 1) if p == 1 else [(0, 1)] * p}
    return CurveProblem(f"{noise} {kind} {shape}", settings, simulate, root, limit)


def _response(noise: str, size: float, rng: Generator) -> tuple[Any, float, dict[str, Any]]:
    """`draw(η, loudness, rng)`, the variance of one draw at the root in η, and the settings."""
    if noise in ("binary", "binomial"):
        target, trials = rng.uniform(0.15, 0.85), 1 if noise == "binary" else _GROUP
        draw = partial(_draw_successes, special.logit(target), trials)
        return draw, 1 / (target * (1 - target) * trials), {"target": target, "response": "binary"}
    if noise == "count":
        target, excess = log_uniform(rng, 0.5, 50), rng.choice([1e-9, rng.uniform(0.05, 0.5)])
        draw = partial(_draw_count, target, excess)
        return draw, 1 / target + excess, {"target": target, "response": "count"}
    if noise == "gamma":
        target, order = log_uniform(rng, 0.01, 100), log_uniform(rng, 0.7, 10)
        return partial(_draw_gamma, target, order), 1 / order, {"target": target}
    if noise == "mostly-zeros":
        target, chance = log_uniform(rng, 0.01, 100), rng.uniform(0.1, 0.4)
        return partial(_draw_rare, target, chance), 2 / chance - 1, {"target": target}
    if noise == "quantile":  # of exponential values; the oracle sees which are above the target
        target, tail = log_uniform(rng, 0.01, 100), rng.uniform(0.05, 0.5)
        draw = partial(_draw_gamma, target / -np.log(tail), 1.0)
        variance = (1 - tail) / (tail * np.log(tail) ** 2)
        return draw, variance, {"target": target, "response": Quantile(1 - tail)}
    levels = (1e-7, 1e-3) if noise == "almost-none" else (0.03, 0.7)
    target, sd = rng.normal(0, 3), size * log_uniform(rng, *levels)
    return partial(_draw_additive, noise, target, sd), sd**2, {"target": target}


def _draw_successes(offset: float, trials: int, eta: float, _: float, rng: Generator) -> Any:
    outcomes = rng.random(trials) < special.expit(offset + eta)
    return outcomes if trials > 1 else outcomes[0]


def _draw_count(target: float, excess: float, eta: float, _: float, rng: Generator) -> int:
    return int(rng.poisson(_draw_gamma(target, 1 / excess, eta, 1.0, rng)))


def _draw_gamma(target: float, order: float, eta: float, _: float, rng: Generator) -> float:
    return float(target * np.exp(12 * np.tanh(eta / 12)) * rng.gamma(order, 1 / order))


def _draw_rare(target: float, chance: float, eta: float, _: float, rng: Generator) -> float:
    return _draw_gamma(target / chance, 1.0, eta, 1.0, rng) * (rng.random() < chance)


def _draw_additive(
    noise: str, target: float, sd: float, eta: float, loudness: float, rng: Generator
) -> Any:
    if noise == "stated":
        values = rng.normal(target + eta, sd * loudness * np.sqrt(_GROUP), _GROUP)
        return Estimate(values.mean(), values.std(ddof=1) / np.sqrt(_GROUP))
    error = rng.standard_t(4) / np.sqrt(2) if noise == "student" else rng.normal()
    return target + eta + sd * loudness * error
