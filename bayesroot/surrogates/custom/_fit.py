"""The posterior of a curve, as weighted draws, and each draw's root.

A fit does not depend on the target, so one serves for many. Positions u are in unit coordinates.
Shapes: S draws, P parameters, n points.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesroot.core._method import Task
from bayesroot.core._responses import Positive
from bayesroot.core._validation import Floats
from bayesroot.posterior._family import in_pieces
from bayesroot.posterior._population import resample
from bayesroot.roots._crossings import sign_changes

from ._curve import Curve
from ._importance import Target, best_log_likelihood, draw
from ._misfit import LackOfFit, Misfit, lack_of_fit
from ._rows import PooledRows
from ._sigmoid import Sigmoid

# Effective draws for an answer, and for placing points.
FINE, ROUGH = 3000, 1500
_FOR_MOMENTS = 1000
_LIKELY_SHORT = 0.25
_GRID = np.linspace(0, 1, 129)
# Without bounds, a curve is followed this many ranges beyond the data.
_BEYOND = np.append(0, np.geomspace(0.02, 1000, 40))
_LARGEST_LOG = 690.0
_HALVINGS = 16


class Roots(NamedTuple):
    u: Floats  # (S,); −inf or inf for a curve with none, on the side where it comes nearer
    others: list[float]  # the typical curve's other roots, in the user's units, if many have some

    def median(self, weight: Floats) -> float:
        """Of the curves that have a root; NaN if none has."""
        found = np.isfinite(self.u)
        half = weight[found].sum() / 2
        return float(weighted_quantile(self.u[found], weight[found], half)) if half else np.nan


class CurveFit:
    """`parameters` (S, P) and `weight` (S,) are the draws."""

    def __init__(
        self, curve: Curve, rows: PooledRows, wanted: int, rng: np.random.Generator
    ) -> None:
        if isinstance(rows.family, Positive) and rows.values:
            rough = draw(target := Target(curve, rows), ROUGH, rng)
            rows = rows.with_likeliest_variance(rough.weight @ target.means(rough.scores))
        self.curve, self.rows = curve, rows
        self.scores, self.weight, self.effective = draw(Target(curve, rows), wanted, rng)
        self.parameters = curve.parameters(self.scores)

    def means(self, x: Floats, parameters: Floats) -> Floats:
        return self.rows.clip(self.curve(x, parameters))

    @cached_property
    def few(self) -> Floats:
        """Fewer draws of the parameters, of equal weight."""
        return self.parameters[resample(self.weight, _FOR_MOMENTS, np.random.default_rng(0))]

    @cached_property
    def at_rows(self) -> Floats:
        """The means of `few` at the rows."""
        return self.means(self.rows.x, self.few)

    @cached_property
    def best(self) -> Floats:
        """The parameters (1, P) of the curve that fits best."""
        return self.few[[self.rows.log_likelihood(self.at_rows).argmax()]]

    @cached_property
    def noise(self) -> float:
        """σ², over the square of the rows' unit."""
        return float(np.median(self.rows.noise(self.at_rows)))

    @property
    def misfit(self) -> Misfit | None:
        return self.lack_of_fit.misfit

    @cached_property
    def lack_of_fit(self) -> LackOfFit:
        mean, some = self.at_rows.mean(axis=0), self.at_rows[::4]
        return lack_of_fit(self.rows, mean, (some - mean) / np.sqrt(len(some)))

    def plateaus(self) -> tuple[float, float]:
        """Of a sigmoid: the median of the one at small x, and of the other."""
        assert isinstance(self.curve, Sigmoid)
        return self.curve.plateaus(
            dict(zip(self.curve.names, np.median(self.few, axis=0), strict=True))
        )

    @cached_property
    def plateau_evidence(self) -> Floats:
        """(2,) for a sigmoid's first and last plateau: how clearly the data level off toward it.

        It is twice the log likelihood ratio against curves that are only halfway where the data
        end, or 0 if such curves are likely. The posterior alone would not do: a curve that stops
        just past the data needs less luck than one that goes on, so it wins on no evidence.
        """
        curve, rows, evidence = self.curve, self.rows, np.full(2, np.inf)
        assert isinstance(curve, Sigmoid)
        share = curve.share(rows.x[[0, -1]], curve.named(self.few))
        chances = (share * [1, -1] > [0.5, -0.5]).mean(axis=0)
        for end, name in enumerate(curve.plateaus({"lower": "lower", "upper": "upper"})):
            if name in curve.names and not (curve.log and rows.x[-end] == 0):
                halted = Target(curve.halfway_at(rows.x[-end]), rows)
                rival = best_log_likelihood(halted, np.random.default_rng(0))
                gain = 2 * (rows.log_likelihood(self.at_rows).max() - rival)
                evidence[end] = gain if chances[end] < _LIKELY_SHORT else 0.0
        return evidence

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The posterior mean and sd (n,)."""

        def at(points: Floats) -> Floats:
            return np.column_stack(moments(self.means(points, self.parameters), self.weight))

        mean, sd = in_pieces(at, x, len(self.weight)).T
        return mean, sd

    def gaps(self, task: Task, relative: bool, u: Floats, parameters: Floats) -> Floats:
        """How far the curves (S, n) are from the target, at points (n,) or (S, n)."""
        x = task.space.from_unit(u[..., None])[..., 0]
        if relative:
            assert isinstance(self.curve, Sigmoid)
            return self.curve.share(x, self.curve.named(parameters)) - task.target[0]
        return self.means(x, parameters) - task.target[0]

    def roots(self, task: Task, relative: bool, parameters: Floats) -> Roots:
        """Of several, each curve's root is the one nearest to x0 or, without one, the first."""
        space, curve = task.space, self.curve
        increasing = None if curve.direction else task.increasing
        direction = 1 if relative else curve.direction or {None: 0, True: 1, False: -1}[increasing]

        def gaps(u: Floats, rows: np.ndarray) -> Floats:
            return self.gaps(task, relative, u, parameters[rows])

        everyone = np.arange(len(parameters))
        grid = _GRID[::16] if curve.direction else self._grid(task)
        values = gaps(grid, everyone)
        start = 0.0 if task.x0 is None else float(space.to_unit(task.x0)[0])
        u = _nearest_roots(gaps, everyone, grid, values, start, increasing)
        sides = np.where(
            np.abs(values[:, 0]) < np.nan_to_num(np.abs(values[:, -1]), nan=np.inf), -1, 1
        )
        if direction:
            sides = np.where(values[:, len(grid) // 2] * direction > 0, -1, 1)
        for side in () if task.bounded else (-1, 1):
            if len(rows := np.flatnonzero(np.isnan(u) & (sides == side))):
                outer = np.unique(np.clip((side > 0) + side * _BEYOND, *_reach(task)))
                u[rows] = _nearest_roots(gaps, rows, outer, gaps(outer, rows), 0.5, increasing)
        others = []
        if (
            len(several := np.flatnonzero(_crossings(values, increasing).sum(axis=1) > 1))
            > len(u) / 4
        ):
            typical = several[np.argsort(u[several])[[len(several) // 2]]]
            for gap in np.flatnonzero(_crossings(values[typical], increasing)):
                ends = slice(gap, gap + 2)
                found = _nearest_roots(gaps, typical, grid[ends], values[typical, ends], 0, None)
                if abs(found[0] - u[typical[0]]) > 1e-9:
                    others.append(float(space.from_unit(found)[0]))
        return Roots(np.where(np.isnan(u), sides * np.inf, u), others)

    def _grid(self, task: Task) -> Floats:
        """Even, and denser where the rows are, since a narrow peak can be known only there."""
        x = self.rows.x[self.rows.x > 0] if task.space.log[0] else self.rows.x
        seen = task.space.to_unit(x[:: 1 + len(x) // 64, None])[:, 0]
        return np.union1d(_GRID, np.clip(seen, 0, 1))


def moments(values: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The mean and sd (n,) of draws (S, n), with the few that a heavy tail throws out drawn in."""
    if np.isnan(values).any():  # only the curves that are defined at a point count there
        filler = np.ma.median(np.ma.masked_invalid(values), axis=0).filled(np.nan)
        values = np.where(np.isnan(values), filler, values)
    rank = len(values) // 1000
    ends = np.partition(values, [rank, -1 - rank], axis=0)[[rank, -1 - rank]]
    with np.errstate(all="ignore"):
        size = np.ptp(ends, axis=0) + 1e-300  # keeps squares finite
        values = (np.clip(values, *ends) - ends[0]) / size
        mean = weight @ values
        return ends[0] + size * mean, size * np.sqrt(weight @ (values - mean) ** 2)


def weighted_quantile(values: Floats, weight: Floats, q: Floats | float) -> Floats:
    order = np.argsort(values, kind="stable")
    return values[order[np.searchsorted(np.cumsum(weight[order]), q).clip(max=len(order) - 1)]]


def _reach(task: Task) -> Floats:
    """The unit coordinates between which x is finite."""
    space = task.space
    if not space.log[0]:
        return np.array([-np.inf, np.inf])
    return np.asarray(
        (np.array([-_LARGEST_LOG, _LARGEST_LOG]) - space.working_low) / space.working_width
    )


def _crossings(values: Floats, increasing: bool | None) -> np.ndarray:
    defined = ~np.isnan(values)
    return (sign_changes(values, increasing) != 0) & defined[:, 1:] & defined[:, :-1]


def _nearest_roots(
    gaps: Callable[[Floats, np.ndarray], Floats],
    rows: np.ndarray,
    grid: Floats,
    values: Floats,
    start: float,
    increasing: bool | None,
) -> Floats:
    """For the curves `rows`, with `values` on the grid: the root nearest to `start`, or NaN."""
    roots = np.full(len(rows), np.nan)
    distance = np.where(
        _crossings(values, increasing), np.abs(grid[1:] + grid[:-1] - 2 * start), np.inf
    )
    while len(left := np.flatnonzero(np.isnan(roots) & np.isfinite(distance).any(axis=1))):
        gap = distance[left].argmin(axis=1)
        low, width = grid[gap], np.diff(grid)[gap]
        below, above = values[left, gap], values[left, gap + 1]
        largest = np.maximum(np.abs(below), np.abs(above))
        for _ in range(_HALVINGS):
            width = width / 2
            middle = gaps((low + width)[:, None], rows[left])[:, 0]
            onward = (middle > 0) == (below > 0)
            low, below, above = (
                low + width * onward,
                np.where(onward, middle, below),
                np.where(onward, above, middle),
            )
        with np.errstate(all="ignore"):
            found = low + width * below / (below - above)
        # A curve that grew on the way in changes sign at a pole, and its next crossing is tried.
        roots[left] = np.where(
            np.maximum(np.abs(below), np.abs(above)) < 10 * largest, found, np.nan
        )
        distance[left, gap] = np.inf
    return roots
