"""Reduce n rows to the k sites that a Gaussian process can afford.

Rows at one x are pooled exactly, and their scatter is kept as pure error. Beyond `capacity`
distinct points, neighbours are merged too; such a site stands for the average of f over four nodes
with the points' own centroid and spread, so that curvature does not bias it.
"""

import heapq
from typing import NamedTuple

import numpy as np

from bayesroot.core._validation import Floats, Ints
from bayesroot.roots._pooling import Grouping, pool_replicates


class Sites(NamedTuple):
    """Rows or pooled rows, in unit coordinates."""

    nodes: Floats  # (k, s, d)
    y: Floats  # (k, m) mean
    precision: Floats  # (k, g) of the mean, up to the factor σ²
    replicates: Floats  # (k,)
    scatter: Floats  # (k, m, m) pure error: σ² times `dof` on average
    dof: Floats  # (k,)

    @property
    def x(self) -> Floats:
        return self.nodes.mean(axis=1)

    def select(self, rows: np.ndarray) -> "Sites":
        return Sites(*(column[rows] for column in self))


def capacity(dim: int) -> int:
    return min(200 + 20 * dim, 800)


def distinct_sites(rows: Sites) -> Sites:
    """One site per distinct x."""
    pooled = pool_replicates(rows.nodes[:, 0], rows.y, rows.precision, rows.scatter, rows.dof)
    first = pooled.grouping.first
    if len(first) == len(rows.y):
        return rows
    replicates = pooled.grouping.total(rows.replicates)
    return Sites(rows.nodes[first], pooled.y, pooled.weight, replicates, pooled.scatter, pooled.dof)


def merge_neighbours(sites: Sites, center: Floats | None) -> Sites:
    """At most `capacity` sites. With a center, the cells grow with the distance from it."""
    x = sites.nodes[:, 0]
    if len(x) <= capacity(x.shape[1]):
        return sites
    w = x
    if center is not None:
        distance = np.linalg.norm(x - center, axis=1, keepdims=True) + 1e-300
        w = (x - center) / distance * np.arcsinh(distance / np.quantile(distance, 0.1))
    label = _split(w, capacity(x.shape[1]))
    total = Grouping(label).total
    weight = (sites.precision / sites.precision.sum(axis=0)).sum(axis=1, keepdims=True)
    weight = weight / total(weight)[label]
    middle = total(weight * x)
    gaps = x - middle[label]
    radius = np.sqrt(total(weight * gaps**2).sum(axis=1))[:, None, None]
    order, sizes = np.argsort(label, kind="stable"), np.bincount(label)
    ends = sizes.cumsum()
    arms = gaps[order[np.column_stack([ends - sizes + sizes // 3, ends - 1 - sizes // 3])]]
    arms *= radius / np.sqrt(np.square(arms).sum(axis=(1, 2), keepdims=True) / 2 + 1e-300)
    precision = total(sites.precision)
    return Sites(
        nodes=middle[:, None] + np.hstack([arms, -arms]),
        y=total(sites.precision * sites.y) / precision,
        precision=precision,
        replicates=total(sites.replicates),
        scatter=total(sites.scatter),
        dof=total(sites.dof),
    )


def _split(w: Floats, cells: int) -> Ints:
    """Cell labels, from halving the most scattered cell again and again."""
    label = np.zeros(len(w), dtype=np.int64)
    heap: list[tuple[float, int, Ints, Ints]] = []

    def consider(cell: int, members: Ints) -> None:
        gaps = w[members] - w[members].mean(axis=0)
        squares = np.einsum("ij,ij->j", gaps, gaps)
        above = gaps[:, squares.argmax()] > 0
        if above.any() and not above.all():
            heapq.heappush(heap, (-squares.sum(), cell, members[~above], members[above]))

    consider(0, np.arange(len(w)))
    for new in range(1, cells):
        if not heap:
            break
        _, cell, below, above = heapq.heappop(heap)
        label[above] = new
        consider(cell, below)
        consider(new, above)
    return label
