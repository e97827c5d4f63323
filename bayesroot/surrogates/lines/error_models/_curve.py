"""A fitted error model: its predictions, and the distribution of its root."""

from dataclasses import replace

import numpy as np

from bayesroot.core._method import Stream, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats

from .._data import line_data
from .._grid import probability_of_rise
from .._pinned import covariance
from .._posterior import line_family
from .._rooted_line import in_working_coordinates
from ._map import MapEstimate
from ._priors import SMALLEST_PROCESS_NOISE, Settings, complete
from ._root_marginal import root_marginal

_DRAWS = 1000
_CLEAR = 3.5  # standard deviations


class ErrorCurve:
    """An error model at its posterior mode; with MCMC, `root` is the posterior median instead."""

    def __init__(self, settings: Settings, task: Task, data: Observations) -> None:
        pooled = line_data(task, data)
        if not settings.is_line and pooled.known.any():
            most = (SMALLEST_PROCESS_NOISE * pooled.spread) ** -2
            weight = np.where(pooled.known, np.minimum(pooled.weight, most), pooled.weight)
            pooled = replace(pooled, weight=weight)
        model = complete(settings, pooled, task)
        self.task, self.pooled = task, pooled
        self.spec = in_working_coordinates(model, task)
        self.mode = MapEstimate(model, pooled)
        self.root, self.decay, self.tau, self.noise_sd = map(float, self.mode.point)
        self.slope = self.mode.slope
        self._draws: Floats | None = None
        self._marginal: tuple[Floats, Floats, float] | None = None
        if settings.mcmc:
            from bayesroot.posterior._sampler import root_draws

            family = line_family(self.spec, task, data, pooled, ())
            draws = root_draws(family, _DRAWS, task.rng(Stream.BELIEF, len(data)))
            self._draws = np.sort(task.space.to_unit(draws)[:, 0])
            low, high, _ = self._clear_neighbours()
            near = self._draws[(self._draws > low) & (self._draws < high)]
            self._draws = near if len(near) >= _DRAWS / 10 else self._draws
            self.root = float(np.median(self._draws))

    def marginal(self) -> tuple[Floats, Floats, float]:
        if self._marginal is None:
            low, high, direction = self._clear_neighbours()
            grid, cdf, rising = root_marginal(self.mode, low, high)
            if self._draws is not None:
                grid = self._draws
                cdf = np.linspace(0, 1, len(grid))
            if direction:
                rising = float(direction > 0)
            elif not self.pooled.continuous:  # Laplace's sd of a steep slope is far too large
                exact = probability_of_rise(self.task, self.pooled)
                rising = max(rising, exact, key=lambda p: abs(p - 0.5))
            self._marginal = grid, cdf, rising
        return self._marginal

    def _clear_neighbours(self) -> tuple[float, float, float]:
        """The nearest design points where the curve is clearly off target, and its direction.

        The process could cross zero in any gap of the design, so the posterior has mass on roots
        for which there is no evidence. These ends confine the interval to the root that was found.
        An end with no such point is infinite, and the direction is then 0.
        """
        mode, rows = self.mode, self.mode.pooled
        if mode.objective.is_line:
            return -np.inf, np.inf, 0.0
        eta, sd = self._on_link_scale(rows.x)
        if rows.continuous and self.noise_sd < mode.rough_noise / 2:  # it may be fitting the noise
            sd = np.maximum(sd, rows.precision(mode.rough_noise) ** -0.5)
        sign = np.sign(eta) * (np.abs(eta) > _CLEAR * sd)
        left = np.flatnonzero((sign != 0) & (rows.x < mode.point[0]))[-1:]
        right = np.flatnonzero((sign != 0) & (rows.x > mode.point[0]))[:1]
        direction = (sign[right] - sign[left]).sum() / 2
        if len(left) and len(right) and not direction:  # it comes near the target, and turns back
            return -np.inf, np.inf, 0.0
        return rows.x[left].max(initial=-np.inf), rows.x[right].min(initial=np.inf), direction

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        rows = self.pooled
        eta, sd = self._on_link_scale(x)
        if rows.continuous:
            return eta + rows.target, sd
        below, mean, above = rows.response.from_link(rows.offset + eta + np.outer([-1, 0, 1], sd))
        return mean, (above - below) / 2

    def _on_link_scale(self, x: Floats) -> tuple[Floats, Floats]:
        """Kriging at the mode. The sd allows for the root and the slope, to first order."""
        mode, model, rows = self.mode, self.mode.model, self.mode.pooled
        root, decay, tau, _ = mode.point
        score, curvature = mode.objective.score_and_curvature(mode.point, mode.slope)
        eta, variance, whiten = mode.slope * (x - root), np.zeros(len(x)), np.sqrt(curvature)
        wanted = np.array([np.ones(len(x)), x - root])
        seen = np.array([whiten, whiten * (rows.x - root)]).T
        if tau > 0:
            cross = tau**2 * covariance(model, rows.x[:, None], x, root, decay)
            own = tau**2 * covariance(model, rows.x[:, None], rows.x, root, decay)
            values, vectors = np.linalg.eigh(whiten[:, None] * own * whiten)
            turn = vectors.T / np.sqrt(1 + np.maximum(values, 0))[:, None]
            eta, seen, cross = eta + score @ cross, turn @ seen, turn * whiten @ cross
            variance = tau**2 * covariance(model, x, x, root, decay) - (cross**2).sum(axis=0)
            wanted -= seen.T @ cross
        level_sd = model.root.sd and model.root.sd * max(abs(mode.slope), rows.spread)
        prior_sd = np.clip([level_sd, model.slope.sd], 1e-15 * rows.spread, 1e15 * rows.spread)
        factor = np.linalg.qr(np.vstack([seen, np.diag(1 / prior_sd)])).R
        sd = np.sqrt(np.maximum(variance, 0) + (np.linalg.solve(factor.T, wanted) ** 2).sum(axis=0))
        return eta, sd
