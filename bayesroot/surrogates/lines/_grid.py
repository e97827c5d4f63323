"""The posterior of a binary or count line, η = β·(x − θ), on a grid that follows the mass.

Each row of the grid has one slope, and its own range of roots, because far from the data θ and β
lie along a narrow curved ridge. x is in unit coordinates.

Shapes: R slopes, K roots for each, n rows.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayesroot.core._method import Task
from bayesroot.core._responses import Continuous
from bayesroot.core._validation import Floats
from bayesroot.posterior._family import Prior

from ._data import LineData
from ._rooted_line import RootedLine, default_root_prior

MOST_BINS = 500
_DROP = 11.0  # the grid leaves out what is this far below the highest log density
_COARSE_SLOPES, _COARSE_ROOTS = 14, 12
_MOST_ZOOMS = 12
_REACH = 10.0  # in prior standard deviations


@dataclass(frozen=True, eq=False)
class LineGrid:
    """Cells of equal width within a row, given by their centers."""

    root: Floats  # (R, K)
    slope: Floats  # (R, 1)
    log_mass: Floats  # (R, K) up to a constant

    def weights(self) -> Floats:
        mass = np.exp(self.log_mass - self.log_mass.max())
        return mass / mass.sum()

    def rising(self) -> float:
        return float(self.weights()[self.slope[:, 0] > 0].sum())

    def root_distribution(self) -> tuple[Floats, Floats]:
        """A grid of roots and their distribution function."""
        half = (self.root[:, 1:2] - self.root[:, :1]) / 2
        edges = np.hstack([self.root - half, self.root[:, -1:] + half])
        rows = np.cumsum(np.pad(self.weights(), ((0, 0), (1, 0))), axis=1)
        grid = np.unique(edges)
        return grid, sum(map(lambda at, mass: np.interp(grid, at, mass), edges, rows), 0 * grid)


def discrete_prior(task: Task) -> RootedLine:
    """Over the bounds, η typically changes by 12 for a binary response and by 3 for a count."""
    typical = 12.0 if task.response.kind == "binary" else 3.0
    signs = {None: (1.0, -1.0), True: (1.0,), False: (-1.0,)}[task.increasing]
    slope = Prior(float(np.log(typical)), 1.5, log=True)
    return RootedLine(default_root_prior(task), slope, signs=signs)


def probability_of_rise(task: Task, pooled: LineData) -> float:
    """Of a binary or count line, whichever direction was stated."""
    either = replace(discrete_prior(task), signs=(1.0, -1.0))
    return line_grid(either, pooled.binned(MOST_BINS), 20, 20).rising()


def line_grid(model: RootedLine, pooled: LineData, slopes: int, roots: int) -> LineGrid:
    """For a normal prior on θ and a log-normal one on |β|, with `slopes` rows per sign."""
    prior = model.slope
    signs = np.array(model.signs)
    ends = np.tile(prior.mean + prior.sd * np.array([-_REACH / 2, _REACH]), (len(signs), 1))
    for _ in range(_MOST_ZOOMS):
        sizes = np.linspace(ends[:, 0], ends[:, 1], _COARSE_SLOPES, axis=1)
        ranges, peak = _root_ranges(model, pooled, (signs[:, None] * np.exp(sizes)).ravel())
        height = (peak + np.log(np.diff(ranges)[:, 0])).reshape(sizes.shape)
        likely = height.max(axis=1) > height.max() - _DROP
        narrower = _hull(sizes, height, height.max())[likely]
        settled = (np.diff(narrower) > np.diff(ends[likely]) / 4).all()
        signs, ends = signs[likely], narrower
        if settled:
            break
    slope = (signs[:, None] * np.exp(_centers(ends, slopes))).ravel()
    ranges = _root_ranges(model, pooled, slope)[0]
    root = _centers(ranges, roots)
    area = np.diff(ranges) * np.repeat(np.diff(ends), slopes, axis=0)
    return LineGrid(root, slope[:, None], _log_density(model, pooled, root, slope) + np.log(area))


def _root_ranges(model: RootedLine, pooled: LineData, slope: Floats) -> tuple[Floats, Floats]:
    """For each slope, where its root may be (R, 2), and the highest log density there (R,)."""
    ranges = np.tile(model.root.mean + model.root.sd * _REACH * np.array([-1, 1]), (len(slope), 1))
    peak, live = np.empty(len(slope)), np.arange(len(slope))
    for _ in range(2 * _MOST_ZOOMS):
        root = np.linspace(ranges[live, 0], ranges[live, 1], _COARSE_ROOTS, axis=1)
        density = _log_density(model, pooled, root, slope[live])
        peak[live] = density.max(axis=1)
        ranges[live] = narrower = _hull(root, density, peak[live, None])
        width = np.diff(narrower)[:, 0]
        live = live[(width < (root[:, -1] - root[:, 0]) / 2) & (width > 1e-12)]
        if len(live) == 0:
            break
    return ranges, peak


def _hull(nodes: Floats, height: Floats, top: Floats) -> Floats:
    """Row by row, the range of the nodes that are near the top, and of one more on each side."""
    high, rows, last = height >= top - _DROP, np.arange(len(nodes)), nodes.shape[1] - 1
    left = np.maximum(high.argmax(axis=1) - 1, 0)
    right = np.minimum(last - high[:, ::-1].argmax(axis=1) + 1, last)
    return np.column_stack([nodes[rows, left], nodes[rows, right]])


def _centers(ranges: Floats, count: int) -> Floats:
    return ranges[:, :1] + np.diff(ranges) * (np.arange(count) + 0.5) / count


def _log_density(model: RootedLine, pooled: LineData, root: Floats, slope: Floats) -> Floats:
    """In θ and log |β|."""
    assert not isinstance(pooled.response, Continuous)
    eta = pooled.offset + slope[:, None, None] * (pooled.x - root[..., None])
    fit = pooled.response.log_likelihood(eta, pooled.y) @ pooled.weight
    size = (np.log(np.abs(slope)) - model.slope.mean) / model.slope.sd
    return fit - (((root - model.root.mean) / model.root.sd) ** 2 + size[:, None] ** 2) / 2
