"""Reduce n rows to the k sites that a Gaussian process can afford.

Rows at one x are pooled exactly, and their scatter is kept as pure error. Beyond `capacity`
distinct points, neighbours are pooled too; such a site stands for the average of f over four nodes
with the points' own centroid and spread, so that curvature does not bias it.
"""

import heapq
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesroot.core._validation import Floats, Ints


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


def pool_replicates(rows: Sites) -> Sites:
    """One site per distinct x."""
    x = rows.nodes[:, 0]
    key = (x * np.sqrt(np.arange(x.shape[1]) + np.pi)).sum(axis=1)
    _, first, label = np.unique(key, return_index=True, return_inverse=True)
    if len(first) == len(x):
        return rows
    sites = _pool(rows, label, x[first, None])
    gaps = (rows.y - sites.y[label]) * np.sqrt(rows.precision)
    between = _totals(label, gaps[:, :, None] * gaps[:, None, :])
    return sites._replace(scatter=sites.scatter + between, dof=sites.dof + np.bincount(label) - 1)


def pool_neighbours(sites: Sites, center: Floats | None) -> Sites:
    """At most `capacity` sites. With a center, the cells grow with the distance from it."""
    x = sites.nodes[:, 0]
    if len(x) <= capacity(x.shape[1]):
        return sites
    w = x
    if center is not None:
        distance = np.linalg.norm(x - center, axis=1, keepdims=True) + 1e-300
        w = (x - center) / distance * np.arcsinh(distance / np.quantile(distance, 0.1))
    label = _split(w, capacity(x.shape[1]))
    weight = (sites.precision / sites.precision.sum(axis=0)).sum(axis=1, keepdims=True)
    weight = weight / _totals(label, weight)[label]
    middle = _totals(label, weight * x)
    gaps = x - middle[label]
    radius = np.sqrt(_totals(label, weight * gaps**2).sum(axis=1))[:, None, None]
    order, sizes = np.argsort(label, kind="stable"), np.bincount(label)
    ends = sizes.cumsum()
    arms = gaps[order[np.column_stack([ends - sizes + sizes // 3, ends - 1 - sizes // 3])]]
    arms *= radius / np.sqrt(np.square(arms).sum(axis=(1, 2), keepdims=True) / 2 + 1e-300)
    return _pool(sites, label, middle[:, None] + np.hstack([arms, -arms]))


def _totals(label: Ints, values: Floats) -> Floats:
    n = len(label)
    members = sparse.csc_array((np.ones(n), label, np.arange(n + 1)))
    return (members @ values.reshape(n, -1)).reshape(-1, *values.shape[1:])


def _pool(rows: Sites, label: Ints, nodes: Floats) -> Sites:
    precision = _totals(label, rows.precision)
    return Sites(
        nodes=nodes,
        y=_totals(label, rows.precision * rows.y) / precision,
        precision=precision,
        replicates=_totals(label, rows.replicates),
        scatter=_totals(label, rows.scatter),
        dof=_totals(label, rows.dof),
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
