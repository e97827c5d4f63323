"""Observations of one unknown, with replicates pooled, as the models built on a line read them."""

from dataclasses import dataclass, replace

import numpy as np

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Continuous, Response
from bayesroot.core._validation import Bools, Floats
from bayesroot.roots._dispersion import dispersion
from bayesroot.roots._pooling import Grouping, pool_replicates, pure_error_dof, row_weights
from bayesroot.roots._stated_errors import least_unstated_sd

# An exact value gets this share of the spread of y as its standard error.
SMALLEST_NOISE = 1e-9


@dataclass(frozen=True, eq=False)
class LineData:
    """n rows in order of x. The noise variance of a continuous row is σ²/weight, or 1/weight."""

    response: Response
    target: float
    x: Floats  # (n,) unit coordinates
    y: Floats  # (n,) mean response, less the target if it is continuous
    weight: Floats  # (n,) replicates over their dispersion, or 1/se² where `known`
    known: Bools  # (n,)
    scatter: float  # sum of squares that pooling took out of the rows that are not `known`
    dof: float  # and its degrees of freedom
    spread: float  # the range of the responses and the target together, on the link scale
    dispersion: float = 1.0  # the typical factor on the binomial or Poisson variance

    @property
    def continuous(self) -> bool:
        return isinstance(self.response, Continuous)

    @property
    def distinct(self) -> int:
        return int(np.count_nonzero(np.diff(self.x))) + min(len(self.x), 1)

    @property
    def offset(self) -> float:
        """The target on the link scale."""
        return float(self.response.to_link(np.array(self.target)))

    def precision(self, noise_sd: Floats | float) -> Floats:
        """Of each continuous row (..., n), for noise levels (..., 1)."""
        return np.where(self.known, self.weight, self.weight / np.square(noise_sd))

    def least_noise(self) -> float:
        """A floor for a learned σ, which would be 0 if its few rows were fitted exactly."""
        floor = least_unstated_sd(self.weight[self.known] ** -0.5, self.weight[~self.known].sum())
        return max(floor, SMALLEST_NOISE * self.spread)

    def rough_noise(self) -> float:
        """σ without a model, from replicates or neighbours. Too large where f changes fast."""
        if self.dof >= 2 or len(self.x) < 3:
            return float(np.sqrt(self.scatter / max(self.dof, 1))) or self.spread / 100
        sd = np.sqrt(1 / self.weight[1:] + 1 / self.weight[:-1])
        typical = np.median(np.abs(np.diff(self.y)) / sd)
        return 1.48 * float(typical) or self.spread / 100

    def on_link_scale(self) -> Floats:
        """y as a finite guess at η, the link of the mean less the link of the target."""
        response = self.response
        if isinstance(response, Continuous):
            return self.y
        mean = (self.y * self.weight + self.target) / (self.weight + 1)
        if response.kind == "binary":
            low, high = response.from_link(np.array([-8.0, 8.0]))
            mean = np.clip(mean, (9 * low + self.target) / 10, (9 * high + self.target) / 10)
        return response.to_link(mean) - self.offset

    def condensed(self) -> "LineData":
        """At most four continuous rows that give any straight line the same likelihood."""
        if len(self.x) <= 4:
            return self
        blocks, scatter, dof = [], self.scatter, self.dof
        for known in np.unique(self.known):
            rows = self.known == known
            x, y, weight = self.x[rows], self.y[rows], self.weight[rows]
            center, level, slope, variance = weighted_line(x, y, weight)
            ends = np.sqrt(variance) * np.array([-1.0, 1.0])
            blocks.append(
                [center + ends, level + slope * ends, [weight.sum() / 2] * 2, [known] * 2]
            )
            if not known:
                scatter += weight @ (y - level - slope * (x - center)) ** 2
                dof += len(x) - 2
        table = np.hstack(blocks)
        x, y, weight, flag = table[:, np.argsort(table[0])]
        return replace(self, x=x, y=y, weight=weight, known=flag > 0, scatter=scatter, dof=dof)

    def binned(self, most: int) -> "LineData":
        """Binary or count rows, with neighbours merged if there are more than `most`."""
        if len(self.x) <= most:
            return self
        # Half of the cuts are even in rank and half in x, so that no bin is wide.
        by_rank = np.arange(len(self.x)) * (most // 2) // len(self.x)
        by_place = ((self.x - self.x[0]) / np.ptp(self.x) * (most // 2)).astype(int)
        bins = Grouping(by_rank + by_place)
        weight = bins.total(self.weight)
        x, y = (bins.total(self.weight * each) / weight for each in (self.x, self.y))
        return replace(self, x=x, y=y, weight=weight, known=np.zeros(len(x), dtype=bool))


def weighted_line(x: Floats, y: Floats, weight: Floats) -> tuple[float, float, float, float]:
    """Least squares: the mean of x, the mean of y, the slope and the variance of x."""
    share = weight / weight.sum()
    center, level = x[0] + share @ (x - x[0]), share @ y
    variance = share @ (x - center) ** 2
    slope = share @ ((x - center) * (y - level)) / variance if variance > 0 else 0.0
    return float(center), float(level), float(slope), float(variance)


def line_data(task: Task, data: Observations) -> LineData:
    """Pool at least one observation."""
    target = float(task.target[0])
    continuous = isinstance(task.response, Continuous)
    x, y = task.space.to_unit(data.x)[:, 0], data.y[:, 0] - target * continuous
    spread = float(max(y.max(), 0) - min(y.min(), 0)) or 1.0
    known = ~np.isnan(data.se[:, 0])
    worth = data.count / dispersion(task, data)
    weight = row_weights(data.se, worth[:, None], SMALLEST_NOISE * spread)
    grouping, mean, total, scatter, dof = pool_replicates(
        np.column_stack([x, known]), y[:, None], weight, data.scatter, pure_error_dof(data)
    )
    x, known = x[grouping.first], known[grouping.first]
    squares, pure_dof = float(scatter[~known].sum()), float(dof[~known].sum())
    pooled = LineData(
        task.response, target, x, mean[:, 0], total[:, 0], known, squares, pure_dof, spread
    )
    if continuous:
        return pooled
    spread = max(float(np.ptp(np.append(pooled.on_link_scale(), 0))), 1)
    return replace(pooled, spread=spread, dispersion=float(data.count.sum() / worth.sum()))
