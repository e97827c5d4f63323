"""The trials near a root, and their residuals from a fit that is robust to outliers.

Shapes: n trials near the root, in the order told; d unknowns.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, stats

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats

from ._residuals import noise_is_known, noise_shape, predict_at_trials, robust_sd

_SPARE_ROWS = 8


class Neighbourhood:
    """One output's trials near the root.

    Residuals are divided by `relative_sd`, each trial's noise sd up to a common factor. `flexible`
    is the default model's fit, and `own` the mean and sd of the method's. `is_adaptive` says that
    the points were chosen in sequence by a method other than the default.
    """

    def __init__(
        self,
        task: Task,
        data: Observations,
        offset: Floats,
        output: int,
        flexible: Floats,
        own: tuple[Floats, Floats] | None,
        is_adaptive: bool,
    ) -> None:
        self.task, self.data, self.offset, self.is_adaptive = task, data, offset, is_adaptive
        self.name = "the response" if len(task.target) == 1 else task.y_names[output]
        self.y, self.flexible = data.y[:, output], flexible[:, output]
        self.relative_sd = noise_shape(task, data, flexible)[:, output]
        self.weight = self.relative_sd.min() / self.relative_sd
        self.own = None if own is None else (own[0][:, output], own[1][:, output])
        self.is_known, self.share = noise_is_known(task, data), 1 / len(task.target)

    @property
    def noise(self) -> Floats:
        """Each trial's sd, in the units of y."""
        return self.sd * self.relative_sd

    @cached_property
    def basis(self) -> Floats:
        """Orthonormal columns for a smooth function of x: a plane, and the flexible fit."""
        columns = np.column_stack([self.offset, self.flexible])
        columns = np.column_stack([np.ones(len(columns)), columns - columns.mean(axis=0)])
        columns *= self.weight[:, None]
        return linalg.orth(columns / (np.abs(columns).max(axis=0) + 1e-300), 1e-7)

    @property
    def dof(self) -> int:
        return len(self.y) - self.basis.shape[1]

    @cached_property
    def residual(self) -> Floats:
        """From least absolute deviations, so that an outlier is not absorbed by the fit."""
        residual = (self.y - self.y.mean()) / self.relative_sd
        residual = residual - self.basis @ (self.basis.T @ residual)
        for _ in range(0 if self.is_discrete else 40):
            weight = np.maximum(np.abs(residual), 0.7 * robust_sd(residual) + 1e-300) ** -0.5
            step = np.linalg.lstsq(self.basis * weight[:, None], residual * weight, rcond=None)[0]
            residual = residual - self.basis @ step
            if np.linalg.norm(step) < 0.01 * robust_sd(residual):
                break
        return residual

    @cached_property
    def is_discrete(self) -> bool:
        """Whether one value is so common that a median says little."""
        most = np.unique(self.y, return_counts=True)[1].max()
        return bool(most > max(len(self.y) / 4, 2))

    @cached_property
    def sd(self) -> float:
        """A robust sd of the residuals, without the smallest, which the fit has pulled to 0."""
        sizes = np.sort(np.abs(self.residual))[self.basis.shape[1] // 2 :]
        sd = np.sqrt(np.mean(sizes**2)) if self.is_discrete else robust_sd(sizes)
        return max(float(sd), 1.0) if self.is_known else float(sd)

    @cached_property
    def plain_sd(self) -> float:
        """With the outliers, for tests of the mean: rare large values are a part of that."""
        return float(np.sqrt(self.residual @ self.residual / max(self.dof, 1)))

    @cached_property
    def is_exact(self) -> bool:
        if self.is_known or self.dof < 2:
            return False
        rounding = 1e-7 * stats.iqr(self.y) + 1e-14 * np.median(np.abs(self.y))
        return bool(self.noise.min() <= rounding)

    @property
    def is_testable(self) -> bool:
        return self.dof >= _SPARE_ROWS and not self.is_exact

    @property
    def has_known_scatter(self) -> bool:
        """True of stated errors and 0/1 groups; not of counts, often overdispersed."""
        if self.task.response.kind == "binary":
            return bool(np.median(self.data.count) >= 5)
        return self.is_known and self.task.response.kind == "continuous"

    @cached_property
    def time_patterns(self) -> Floats:
        """Unit columns for a trend and steps in time, without those that x could account for."""
        count, steps = self.data.count, np.diff(self.data.x, axis=0)
        if ((steps >= 0).all(axis=0) != (steps <= 0).all(axis=0)).any():  # sorted, and not constant
            return np.empty((len(count), 0))
        time = (np.cumsum(count) - count / 2) / count.sum()
        cuts = [1 / 2] if len(time) < 40 else [1 / 4, 1 / 2, 3 / 4]
        patterns = np.column_stack([time, *(time > cut for cut in cuts)]) * self.weight[:, None]
        whole = np.linalg.norm(patterns - patterns.mean(axis=0), axis=0)
        patterns -= self.basis @ (self.basis.T @ patterns)
        left = np.linalg.norm(patterns, axis=0)
        return (patterns / (left + 1e-300))[:, left > 0.25 * whole]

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
    """For each output, the trials without the remote ones, such as the first of a search."""
    offset = task.space.to_unit(data.x) - task.space.to_unit(root)
    scale = np.quantile(np.abs(offset), 0.9, axis=0) + 1e-300
    distance = np.linalg.norm(offset / scale, axis=1) if task.space.dim > 1 else abs(offset[:, 0])
    near = distance <= 3 * np.quantile(distance, 0.7)
    data = data.select(near)
    fitted = predict_at_trials(task, flexible, data.x)
    claimed = fitted if own is flexible else own and predict_at_trials(task, own, data.x)
    is_adaptive = task.sequential and own is not flexible
    return [
        Neighbourhood(task, data, offset[near], output, fitted[0], claimed, is_adaptive)
        for output in range(len(task.target))
    ]
