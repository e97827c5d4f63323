"""The two posteriors of `LinearModel`: exact for a continuous response, else on a grid.

x is in unit coordinates.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize, special

from bayesroot.core._method import Task
from bayesroot.core._validation import Floats
from bayesroot.posterior._family import Prior

from .._data import LineData, weighted_line
from .._grid import MOST_BINS, discrete_prior, line_grid
from .._rooted_line import ZERO, RootedLine, in_working_coordinates

_ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 4001)[1:-1]


class LeastSquaresCurve:
    """With flat priors on the level, the slope and log σ, the line is normal or Student."""

    def __init__(self, task: Task, pooled: LineData) -> None:
        self.task, self.pooled = task, pooled
        rows = pooled.condensed()
        learned = ~rows.known
        self.dof = max(rows.dof + len(rows.x) - 2, 1) if learned.any() else np.inf
        self.noise_sd = _noise_sd(rows, pooled.least_noise()) if learned.any() else 1.0
        precision = rows.precision(self.noise_sd)
        self.center, self.level, self.slope, variance = weighted_line(rows.x, rows.y, precision)
        self.level_sd = float(precision.sum() ** -0.5)
        self.slope_sd = self.level_sd / np.sqrt(max(variance, 1e-30))
        self.root = self.center - self.level / self.slope if self.slope else np.nan
        noise = Prior(low=pooled.least_noise(), log=True) if learned.any() else ZERO
        sign = {None: Prior(), True: Prior(low=0.0), False: Prior(high=0.0)}[task.increasing]
        self.spec = in_working_coordinates(RootedLine(Prior(0.5), sign, noise), task)

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The least squares line and its usual standard error."""
        mean = self.pooled.target + self.level + self.slope * (x - self.center)
        return mean, np.hypot(self.level_sd, self.slope_sd * (x - self.center))

    def marginal(self) -> tuple[Floats, Floats, float]:
        """Of the ratio of level to slope. If the slope's sign is sure, this is Fieller's."""
        # Standardised, (level, slope) has a spherical distribution, and each root is a line through
        # the origin. So the density is integrated along such lines, as a function of their angle.
        level, slope = self.level / self.level_sd, self.slope / self.slope_sd
        distance, direction = np.hypot(level, slope), np.arctan2(-level, slope)
        turn = np.arctan(np.tan(_ANGLES) / max(distance, 1))
        angles = np.unique(
            np.append((direction + turn + np.pi / 2) % np.pi - np.pi / 2, _ANGLES[::10])
        )
        along, across = distance * np.cos(angles - direction), distance * np.sin(angles - direction)
        density = _ray_mass(along, across, self.dof) + _ray_mass(-along, across, self.dof)
        cdf = np.append(0, np.cumsum(np.diff(angles) * (density[1:] + density[:-1])))
        grid = self.center + np.tan(angles) * self.level_sd / self.slope_sd
        return grid, cdf / cdf[-1], float(special.stdtr(self.dof, slope))


def _ray_mass(along: Floats, across: Floats, dof: float) -> Floats:
    """∫ r·p(r) dr along a ray, for a standard bivariate Student centered at (along, across)."""
    dof = min(dof, 1e7)
    spread = np.sqrt((dof + across**2) / (dof + 1))
    t = along / spread
    peak = np.exp(special.gammaln(dof / 2 + 1) - special.gammaln((dof + 1) / 2))
    peak /= np.sqrt((dof + 1) * np.pi)
    tail = peak * (dof + 1) / dof * np.exp(-dof / 2 * np.log1p(t**2 / (dof + 1)))
    height = np.exp(-(dof / 2 + 1) * np.log1p(across**2 / dof))
    return height * spread**2 * np.maximum(t * special.stdtr(dof + 1, t) + tail, 0)


def _noise_sd(rows: LineData, floor: float) -> float:
    """The restricted maximum likelihood estimate, which is the usual one if no se is known."""

    def squares(noise_sd: float) -> tuple[float, float]:
        precision = rows.precision(noise_sd)
        center, level, slope, variance = weighted_line(rows.x, rows.y, precision)
        misfit = precision @ (rows.y - level - slope * (rows.x - center)) ** 2
        log_determinant = 2 * np.log(precision.sum()) + np.log(max(variance, 1e-30))
        return float(misfit + rows.scatter / noise_sd**2), log_determinant

    count = rows.dof + np.count_nonzero(~rows.known)
    if not rows.known.any():
        return max(float(np.sqrt(squares(1.0)[0] / max(count - 2, 1))), floor)

    def deviance(log_ratio: float) -> float:
        return sum(squares(floor * np.exp(log_ratio))) + 2 * count * log_ratio

    return floor * float(np.exp(optimize.minimize_scalar(deviance, bounds=(0, 30)).x))


class GridCurve:
    """For a binary or count response. `root` is the mean within the bounds, or else the median."""

    noise_sd = np.nan

    def __init__(self, task: Task, pooled: LineData) -> None:
        self.task, self.pooled = task, pooled
        model = discrete_prior(task)
        self.spec = in_working_coordinates(model, task)
        # Both signs, even if one was stated, to see whether the data bear it out.
        grid = line_grid(replace(model, signs=(1.0, -1.0)), pooled.binned(MOST_BINS), 64, 40)
        self._rising = grid.rising()
        if not np.isin(np.sign(grid.slope), model.signs).all():
            grid = line_grid(model, pooled.binned(MOST_BINS), 64, 40)
        self._distribution = roots, cdf = grid.root_distribution()
        middles, mass = (roots[1:] + roots[:-1]) / 2, np.diff(cdf)
        inside = (middles > 0) & (middles < 1)
        if task.bounded and mass[inside].sum() > 0.01:
            self.root = float(np.average(middles[inside], weights=mass[inside]))
        else:
            self.root = float(np.interp(0.5, cdf, roots))
        weights = grid.weights()
        by_slope = np.argsort(grid.slope[:, 0])
        rows = weights.sum(axis=1)[by_slope]
        self.slope = float(np.interp(0.5, np.cumsum(rows) - rows / 2, grid.slope[by_slope, 0]))
        kept = weights > 1e-7
        self._roots, self._weights = grid.root[kept], weights[kept] / weights[kept].sum()
        self._slopes = np.broadcast_to(grid.slope, kept.shape)[kept]

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The posterior mean and sd of a probability; a count's are taken on the log scale."""
        pooled = self.pooled
        values = pooled.offset + self._slopes * (x[:, None] - self._roots)
        if pooled.response.kind == "binary":
            values = pooled.response.from_link(values)
        mean = values @ self._weights
        sd = np.sqrt((values - mean[:, None]) ** 2 @ self._weights)
        if pooled.response.kind == "binary":
            return mean, sd
        return pooled.response.from_link(mean), pooled.response.from_link(mean) * sd

    def marginal(self) -> tuple[Floats, Floats, float]:
        return *self._distribution, self._rising
