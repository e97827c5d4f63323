"""Tests on the residuals near the root, one output at a time. Each returns sentences, or "".

Shapes: n trials near the root, in the order told; p columns of a basis.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, special, stats

from .._method import Task
from .._observations import Observations
from .._validation import Floats, Ints
from ._residuals import noise_is_known, noise_shape, predict_at_trials, robust_sd

# The chance of a false alarm that each test is allowed, over all outputs.
_FIT_LEVEL, _DRIFT_LEVEL, _OUTLIER_LEVEL = 0.004, 0.004, 0.008
_SPARE_ROWS = 8
_CLIP = 2.5
# Tails that count as ordinary noise, as Student's degrees of freedom, and their prior.
_TAILS, _TAIL_PRIOR = np.array([3.0, 5.0, 10.0, 50.0]), np.array([0.25, 0.15, 0.15, 0.45])
_SCALES = np.geomspace(0.5, 2, 31)


class Neighbourhood:
    """One output's trials near the root. Residuals are in units of `shape`, the noise's."""

    def __init__(
        self,
        task: Task,
        data: Observations,
        offset: Floats,
        output: int,
        flexible: Floats,
        own: tuple[Floats, Floats] | None,
    ) -> None:
        self.task, self.data, self.offset = task, data, offset
        self.name = "the response" if len(task.target) == 1 else f"y{output}"
        self.y, self.flexible = data.y[:, output], flexible[:, output]
        self.shape = noise_shape(task, data, flexible)[:, output]
        self.own = None if own is None else (own[0][:, output], own[1][:, output])
        self.is_known, self.share = noise_is_known(task, data), 1 / len(task.target)

    @cached_property
    def basis(self) -> Floats:
        """Orthonormal columns for a smooth function of x: a polynomial, and the flexible fit."""
        n, dim = self.offset.shape
        powers = [self.offset, self.offset**2] if n >= 8 * dim + 4 else [self.offset]
        columns = np.column_stack([*powers, self.flexible])
        columns = np.column_stack([np.ones(n), columns - columns.mean(axis=0)])
        columns /= self.shape[:, None]
        return linalg.orth(columns / (np.abs(columns).max(axis=0) + 1e-300), 1e-7)

    @property
    def dof(self) -> int:
        return len(self.y) - self.basis.shape[1]

    @cached_property
    def residual(self) -> Floats:
        """From least absolute deviations, so that a wild value keeps its size."""
        residual = (self.y - self.y.mean()) / self.shape
        residual = residual - self.basis @ (self.basis.T @ residual)
        for _ in range(0 if self.is_discrete else 25):
            weight = np.maximum(np.abs(residual), 0.7 * robust_sd(residual) + 1e-300) ** -0.5
            step = np.linalg.lstsq(self.basis * weight[:, None], residual * weight, rcond=None)[0]
            residual = residual - self.basis @ step
        return residual

    @cached_property
    def is_discrete(self) -> bool:
        """Whether one value is so common that a median says little."""
        most = np.unique(self.y, return_counts=True)[1].max()
        return bool(most > max(len(self.y) / 4, 2))

    @cached_property
    def sd(self) -> float:
        """Of the residuals' bulk, less those that the fit has used up."""
        sizes = np.sort(np.abs(self.residual))[self.basis.shape[1] // 2 :]
        sd = np.sqrt(np.mean(sizes**2)) if self.is_discrete else robust_sd(sizes)
        return max(float(sd), 1.0) if self.is_known else float(sd)

    @cached_property
    def is_exact(self) -> bool:
        if self.is_known or self.dof < 2:
            return False
        rounding = 1e-7 * np.ptp(self.y) + 1e-14 * np.abs(self.y).max()
        return bool(self.sd * self.shape.min() <= rounding)

    @property
    def is_testable(self) -> bool:
        return self.dof >= _SPARE_ROWS and not self.is_exact

    @cached_property
    def z(self) -> Floats:
        """The residuals in sds, allowing for noise that grows along x."""
        z = self.residual / self.sd
        if self.is_discrete:
            return z
        ranks = stats.rankdata(self.offset, axis=0) - (len(z) + 1) / 2
        ranks = np.column_stack([ranks, np.abs(ranks) - np.abs(ranks).mean(axis=0)])
        ranks /= np.linalg.norm(ranks, axis=0) + 1e-300
        size = np.log(np.minimum(np.abs(z), np.quantile(np.abs(z), 0.95)) + 0.1)
        growth = ranks.T @ size
        growth *= np.abs(growth) > 2.5 * size.std()
        return z / np.exp(np.maximum(ranks @ growth, 0))


def neighbourhoods(
    task: Task, data: Observations, root: Floats, flexible: Any, own: Any
) -> list[Neighbourhood]:
    """For each output, the trials but those far outside the crowd, such as a search's first."""
    offset = task.space.to_unit(data.x) - task.space.to_unit(root)
    scale = np.quantile(np.abs(offset), 0.9, axis=0) + 1e-300
    distance = np.linalg.norm(offset / scale, axis=1) if task.space.dim > 1 else abs(offset[:, 0])
    near = distance <= 3 * np.quantile(distance, 0.7)
    data = data.select(near)
    fitted = predict_at_trials(task, flexible, data.x)
    claimed = fitted if own is flexible else own and predict_at_trials(task, own, data.x)
    return [
        Neighbourhood(task, data, offset[near], output, fitted[0], claimed)
        for output in range(len(task.target))
    ]


def outliers(near: Neighbourhood) -> str:
    """Values beyond what the rest would lead one to expect, even of Student's t with 3 dof."""
    if not near.is_testable or near.is_discrete:
        return ""
    size = np.abs(near.z)
    order = np.argsort(-size)
    wild = _count_wild(size[order], _OUTLIER_LEVEL * near.share)
    if wild == 0:
        return ""
    numbers = near.data.number[order[:wild]]
    listed = ", ".join(map(str, np.sort(numbers[:8]))) + (f" and {wild - 8} more" * (wild > 8))
    return (
        f"Outliers: in trial{'s' * (wild > 1)} {listed}, {near.name} is up to {size.max():.3g} sds "
        "from the trials nearby. If that is a mistake, correct it or discard the trial. If it is "
        "real, the mean depends on rare values: spend more evaluations."
    )


def _count_wild(sizes: Floats, level: float) -> int:
    """The largest k for which the first k of these descending sizes stand apart from the rest."""
    most = int(np.clip(len(sizes) // 8, 1, 200))
    if sizes[0] < 5:
        return 0
    tails, scales = _TAILS[:, None, None], _SCALES[:, None]
    step = 1 + len(sizes) // 2000
    bulk = step * stats.t.logpdf(sizes[most + step // 2 :: step], tails, scale=scales).sum(axis=2)
    head = np.minimum(sizes[: most + 1], 1e4)
    density = stats.t.logpdf(head[:-1], tails, scale=scales)
    beyond = np.log(special.stdtr(tails, -head / scales) + 1e-300)
    # For each k: the fit to the others, knowing only that k values exceed them all.
    k = np.arange(1, most + 1)
    others = bulk[:, :, None] + density.sum(axis=2, keepdims=True) - density.cumsum(axis=2)
    belief = np.log(_TAIL_PRIOR)[:, None, None] + others + k * beyond[:, :, 1:]
    gap = k * (beyond[:, :, :-1] - beyond[:, :, 1:])
    log_p = special.logsumexp(belief + gap, axis=(0, 1)) - special.logsumexp(belief, axis=(0, 1))
    is_apart = (log_p < np.log(level / (k * (k + 1)))) & (head[:-1] >= 5)
    return int(k[is_apart].max(initial=0))


def drift(near: Neighbourhood) -> str:
    """A trend or a step in time, once any smooth function of x is allowed for.

    The search follows a root that moves, so the plain residuals would show little of it.
    """
    if not near.is_testable:
        return ""
    count = near.data.count
    time = (np.cumsum(count) - count / 2) / count.sum()
    cuts = [1 / 2] if len(time) < 40 else [1 / 4, 1 / 2, 3 / 4]
    patterns = np.column_stack([time, *(time > cut for cut in cuts)]) / near.shape[:, None]
    whole = np.linalg.norm(patterns - patterns.mean(axis=0), axis=0)
    patterns -= near.basis @ (near.basis.T @ patterns)
    left = np.linalg.norm(patterns, axis=0)
    # Where the trials are in order of x, time cannot be told from it.
    patterns = (patterns / (left + 1e-300))[:, left > 0.25 * whole]
    if patterns.size == 0 or _is_in_order(near.offset):
        return ""
    score = near.z if near.is_discrete else np.clip(near.z, -_CLIP, _CLIP)
    score = score - near.basis @ (near.basis.T @ score)
    effect = score @ patterns
    variance = np.maximum(score @ score - effect**2, 1e-300) / (near.dof - 1)
    t = effect / np.sqrt(np.maximum(variance, near.task.response.kind == "binary"))
    best = np.abs(t).argmax()
    if 2 * len(t) * special.stdtr(near.dof - 1, -abs(t[best])) > _DRIFT_LEVEL * near.share:
        return ""
    return (
        f"Drift: at the same x, {near.name} is {'higher' if t[best] > 0 else 'lower'} in later "
        f"trials than in earlier ones, by {abs(t[best]):.1f} standard errors. The answer is an "
        "average over time. Find what changed, or fit the recent trials alone."
    )


def _is_in_order(offset: Floats) -> bool:
    steps = np.diff(offset, axis=0)
    return bool(((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)).any())


def lack_of_fit(near: Neighbourhood) -> str:
    """Whether the result's own surrogate misses the trials, by more than its band admits."""
    if near.own is None or near.is_exact:
        return ""
    mean, sd = near.own
    residual = (near.y - mean) / near.shape
    advice = (
        "The interval may mislead. Narrow the bounds, or use the default method if you did not."
    )
    if near.is_known and near.task.response.kind != "count" and not near.is_discrete:
        squares, dof = np.sum(residual**2 / (1 + (sd / near.shape) ** 2)), max(len(mean) - 2, 1)
        if squares > 2 * dof and special.chdtrc(dof, squares) < _FIT_LEVEL * near.share:
            return (
                f"Lack of fit: {near.name} scatters about the surrogate "
                f"{np.sqrt(squares / dof):.1f} times as much as its known noise explains. Look for "
                "a wrong value, a wrong se or trials, or trials that are not independent."
            )
    if not near.is_testable:
        return ""
    # Wild values are the business of another test.
    residual -= (near.residual - np.clip(near.residual, -8 * near.sd, 8 * near.sd)) * (
        not near.is_discrete
    )
    noise = np.sqrt(np.sum(np.clip(near.residual, -8 * near.sd, 8 * near.sd) ** 2) / near.dof)
    noise = max(noise, float(near.is_known))
    patches = _patches(near.offset)
    for rows in patches:
        weight = 1 / near.shape[rows]
        total = weight @ weight
        miss = weight @ residual[rows] / total
        local = max(noise, float(residual[rows].std()))
        error = np.sqrt(local**2 / total + (weight**2 @ sd[rows] / total / 2) ** 2)
        p = 2 * special.stdtr(near.dof, -abs(miss) / error)
        if p * len(patches) < _FIT_LEVEL * near.share:
            return (
                f"Lack of fit: in {len(rows):,} trials near the root, {near.name} is on average "
                f"{abs(miss):.3g} {'above' if miss > 0 else 'below'} the surrogate, which is "
                f"{abs(miss) / error:.1f} standard errors. {advice}"
            )
    return ""


def _patches(offset: Floats) -> list[Ints]:
    """The nearest half, quarter, ... of the trials and, for one unknown, each side of those."""
    order = np.argsort(np.linalg.norm(offset, axis=1), kind="stable")
    patches = [order[: len(order) // parts] for parts in (1, 2, 4, 8, 16)]
    if offset.shape[1] == 1:
        patches += [rows[side * offset[rows, 0] > 0] for rows in patches for side in (-1, 1)]
    return [rows for rows in patches if len(rows) >= 4]
