"""Designs worth considering: a pool over the whole box, and clouds slid onto the contour.

The cost is a black box that may exist only on the lattice, so nothing here takes its derivative.
Shapes: c candidates, d unknowns.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from bayesroot.core._observations import Observations
from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import Bools, Floats, Ints
from bayesroot.roots._pooling import Grouping

from ._cost import Cost
from ._surface import Kernel, Surface, usual_kernel

_POOL = 400
_FEWEST_ADMITTED = 8
_RISKY = 0.15  # the distance from a failed trial, in unit coordinates
_MOST_RECALLED = 300  # tried points, and failed trials
_PLAUSIBLE = 2.7  # the score beyond which a design's side of the target is hardly in doubt


class Designs:
    """The points at which f may be called, and their costs."""

    def __init__(self, space: SearchSpace, cost: Cost) -> None:
        self.space, self.cost = space, cost
        rng = np.random.default_rng(0)  # the pool is a property of the problem, not of a study
        corners = np.array(list(itertools.product((0.0, 1.0), repeat=space.dim)))
        kernel = usual_kernel(space)
        spread = kernel.unwarp(rng.uniform(-0.5, 0.5, (_POOL, space.dim)))
        pool = self.admit(np.vstack([corners, spread]))
        if len(pool) < _POOL // 4 and space.feasible_set is not None:
            pool = distinct(np.vstack([pool, *map(space.admit, space.sample(rng, _POOL // 4))]))
        costs = cost(pool)
        if np.ptp(costs) == 0:
            raise ValueError(
                f"cost is {costs[0]:g} at all of {len(costs)} design(s) across the bounds, so none "
                "is the cheapest. Let it depend on the unknowns."
            )
        for _ in range(8 if space.constraints else 2):  # the cheapest may be at no corner
            near = self.admit(scatter(space, kernel, pool[[costs.argmin()] * 50], rng))
            if (prices := cost(near)).min() < costs.min():
                pool, costs = np.vstack([pool, near[prices.argmin()]]), np.r_[costs, prices.min()]
        self.pool, self.pool_costs = pool, costs

    def admit(self, u: Floats) -> Floats:
        """The distinct designs nearest to unit points. Most that break a constraint are dropped."""
        space = self.space
        x = distinct(space.snap(space.from_unit(np.clip(u, 0, 1))))
        if space.feasible_set is None:
            return x
        inside = space.feasible_set.contains(x)
        # Moving a point inside is slow, but the only way onto an equality.
        missing = max(_FEWEST_ADMITTED - int(inside.sum()), 0)
        return distinct(np.vstack([x[inside], *map(space.admit, x[~inside][:missing])]))


def distinct(x: Floats) -> Floats:
    return x[np.sort(Grouping(x).first)]


def scatter(
    space: SearchSpace, kernel: Kernel, centers: Floats, rng: np.random.Generator
) -> Floats:
    """A unit point near each design, at distances of every order down to the lattice's.

    Distances are the kernel's, so the steps are fine where the response changes fast.
    """
    sizes = np.exp(rng.uniform(np.log(0.004), np.log(0.4), (len(centers), 1)))
    w, rate = kernel.warp(u := space.to_unit(centers))
    steps = rate * (space.to_unit(centers + np.nan_to_num(space.step)) - u)
    moved = rng.random(centers.shape) < 0.75
    return kernel.unwarp(w + np.maximum(sizes, steps) * moved * rng.standard_normal(w.shape))


class Candidates(NamedTuple):
    x: Floats  # (c, d)
    cost: Floats  # (c,)
    mean: Floats  # (c,) of the margin
    sd: Floats  # (c,)

    @property
    def score(self) -> Floats:
        return self.mean / self.sd

    def select(self, rows: Ints | Bools) -> "Candidates":
        return Candidates(*(column[rows] for column in self))

    def cheapest(self, scores: Floats, least: float = 0.0) -> Ints:
        """For each row of scores (..., c), the first to reach `least`, or else the highest."""
        met = scores >= least
        return np.where(met.any(axis=-1), met.argmax(axis=-1), scores.argmax(axis=-1))

    def best(self, least: float) -> int:
        return int(self.cheapest(self.score, least))

    def count_until(self, least: float) -> int:
        """How many there are up to the first with this score; all, if none has it."""
        return self.best(least) + 1 if self.score.max() >= least else len(self.x)

    def contenders(
        self, rng: np.random.Generator, most: int, beyond: float = _PLAUSIBLE
    ) -> "Candidates":
        """Up to `most` that could meet the target, as far as the first whose score is `beyond`."""
        score = self.score
        lowest = min(-_PLAUSIBLE, score.max() - 2)
        rows = np.flatnonzero(score[: self.count_until(beyond)] >= lowest)
        if len(rows) > most:
            # Those that no cheaper design outscores are always kept.
            leads = score[rows] >= np.maximum.accumulate(score[rows])
            rows = np.sort(rows[np.argsort(rng.random(len(rows)) - leads)[:most]])
        return self.select(rows)


class Shortlist:
    """`all` holds the candidates for one surface: cheapest first and, at one cost, likeliest first.

    A design is left out if two failed trials are nearer to it than any success is; one may be
    chance. A `final` list takes no such risk: near a failure it keeps only designs at which f ran.
    """

    def __init__(
        self, designs: Designs, surface: Surface, data: Observations, seeds: Floats, final: bool
    ) -> None:
        self._designs, self._surface, self._final = designs, surface, final
        self._space = space = designs.space
        self._failed = space.to_unit(data.failed_x[-_MOST_RECALLED:])
        self._succeeded = space.to_unit(succeeded := distinct(data.x))
        tried = np.vstack([succeeded[-_MOST_RECALLED:], seeds])
        tried = tried[space.feasible(tried) & (space.snap(tried) == tried).all(axis=1)]
        x = np.vstack([designs.pool, tried])
        rated, works = self._rate(x, np.r_[designs.pool_costs, designs.cost(tried)]), self._works(x)
        self.all = _in_order(rated.select(works) if works.any() else rated)

    @property
    def has_failures(self) -> bool:
        return len(self._failed) > 0

    def leaders(self, *scores: float) -> Floats:
        """The cheapest design with each of these scores, or else the likeliest."""
        return self.all.x[[self.all.best(score) for score in scores]]

    def widen(self, rng: np.random.Generator, count: int) -> None:
        """Slide the likelier of the cheap candidates, wherever they are, onto the contour."""
        score = self.all.score[: self.all.count_until(1.0)]
        rows = np.argsort(-score * rng.random(len(score)))[:count]
        self._add(self._space.to_unit(self.all.x[rows]), rng.uniform(-2, 1, len(rows)), rng)

    def refine(self, centers: Floats, scores: Floats, rng: np.random.Generator) -> None:
        """Add a design near each of the centers (n, d), about where the score is that given."""
        self._add(scatter(self._space, self._surface.kernel, centers, rng), scores, rng)

    def _add(self, u: Floats, scores: Floats, rng: np.random.Generator) -> None:
        space = self._space
        u = self._slide(np.clip(u, 0, 1), scores, np.ones(u.shape, dtype=bool))
        u = space.to_unit(space.snap(space.from_unit(u)))
        # After rounding, the continuous unknowns make up the difference, or else any one unknown.
        free = np.isnan(space.step)
        if not free.any():
            free = rng.integers(space.dim, size=(len(u), 1)) == np.arange(space.dim)
        x = self._designs.admit(self._slide(u, scores, free))
        x = x[self._works(x)]
        joined = zip(self.all, self._rate(x, self._designs.cost(x)), strict=True)
        self.all = _in_order(Candidates(*map(np.concatenate, joined)))

    def _slide(self, u: Floats, scores: Floats, free: Bools) -> Floats:
        """Newton's step toward these scores, by the free coordinates."""
        mean, sd, gradient = self._surface.predict(u)
        w, rate = self._surface.kernel.warp(u)
        move = (scores * sd - mean)[:, None] * gradient / rate
        move *= free / (np.square(free * gradient / rate).sum(axis=1, keepdims=True) + 1e-100)
        return np.where(free, self._surface.kernel.unwarp(w + move), u)

    def _rate(self, x: Floats, cost: Floats) -> Candidates:
        mean, sd, _ = self._surface.predict(u := self._space.to_unit(x))
        if self._final:
            sd = np.hypot(sd, (mean > 0) * self._surface.possible_jump(u))
        return Candidates(x, cost, mean, sd)

    def _works(self, x: Floats) -> Bools:
        if len(self._failed) == 0:
            return np.ones(len(x), dtype=bool)
        u = self._space.to_unit(x)
        nearest = cdist(u, self._succeeded).min(axis=1, keepdims=True)
        distance = cdist(u, self._failed)
        if self._final:
            return np.asarray(((nearest == 0) | (distance > np.maximum(nearest, _RISKY))).all(1))
        return np.asarray((distance < nearest).sum(axis=1) < 2)


def _in_order(found: Candidates) -> Candidates:
    found = found.select(Grouping(found.x).first)
    return found.select(np.lexsort([-found.score, found.cost]))
