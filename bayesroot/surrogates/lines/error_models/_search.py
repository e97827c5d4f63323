"""Joseph's and Wu's designs: fit the model, and put the next point at its root (eq. 7)."""

from dataclasses import replace

import numpy as np

from bayesroot.core._method import Proposal, Request, Stream, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.roots._placing import van_der_corput

from .._model import LineEstimator, LineSearch
from .._pinned import covariance
from .._posterior import line_family
from .._readings import read
from ..linear._curves import probability_of_rise
from ._map import MapEstimate
from ._priors import SMALLEST_PROCESS_NOISE, Settings, complete, in_working_coordinates
from ._root_marginal import root_marginal

MOST_POINTS = 300
_DRAWS = 1000
_CLEAR = 3.5  # standard deviations


class ErrorCurve:
    """An error model at its posterior mode; with MCMC, `root` is the posterior median instead."""

    def __init__(self, settings: Settings, task: Task, data: Observations) -> None:
        readings = read(task, data)
        if not settings.is_line and readings.known.any():
            most = (SMALLEST_PROCESS_NOISE * readings.spread) ** -2
            weight = np.where(readings.known, np.minimum(readings.weight, most), readings.weight)
            readings = replace(readings, weight=weight)
        model = complete(settings, readings, task.increasing)
        self.task, self.readings = task, readings
        self.spec = in_working_coordinates(model, task)
        self.mode = MapEstimate(model, readings)
        self.root, self.decay, self.tau, self.noise_sd = map(float, self.mode.point)
        self.slope = self.mode.slope
        self._draws: Floats | None = None
        self._marginal: tuple[Floats, Floats, float] | None = None
        if settings.mcmc:
            from bayesroot.posterior._sampler import root_draws

            family = line_family(self.spec, task, data, ())
            draws = root_draws(family, _DRAWS, task.rng(Stream.BELIEF, len(data)))
            self._draws = np.sort(task.space.to_unit(draws)[:, 0])
            low, high, _ = self._crossing()
            near = self._draws[(self._draws > low) & (self._draws < high)]
            self._draws = near if len(near) >= _DRAWS / 10 else self._draws
            self.root = float(np.median(self._draws))

    def marginal(self) -> tuple[Floats, Floats, float]:
        if self._marginal is None:
            low, high, direction = self._crossing()
            grid, cdf, rising = root_marginal(self.mode, low, high)
            if self._draws is not None:
                grid = self._draws
                cdf = np.linspace(0, 1, len(grid))
            if direction:
                rising = float(direction > 0)
            elif not self.readings.continuous:  # Laplace's sd of a steep slope is far too large
                exact = probability_of_rise(self.task, self.readings)
                rising = max(rising, exact, key=lambda p: abs(p - 0.5))
            self._marginal = grid, cdf, rising
        return self._marginal

    def _crossing(self) -> tuple[float, float, float]:
        """The nearest design points where the curve is clearly off target, and its direction.

        A process may vanish in any gap of the design, so its posterior has mass on roots that
        nobody has seen. The interval is for the one that was found. An end with no such point is
        infinite, and the direction is then 0.
        """
        mode, rows = self.mode, self.mode.readings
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
        rows = self.readings
        eta, sd = self._on_link_scale(x)
        if rows.continuous:
            return eta + rows.target, sd
        below, mean, above = rows.response.from_link(rows.offset + eta + np.outer([-1, 0, 1], sd))
        return mean, (above - below) / 2

    def _on_link_scale(self, x: Floats) -> tuple[Floats, Floats]:
        """Kriging at the mode. The sd allows for the root and the slope, to first order."""
        mode, model, rows = self.mode, self.mode.model, self.mode.readings
        root, decay, tau, _ = mode.point
        score, curvature = mode.objective.pull(mode.point, mode.slope)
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


class ErrorSearch(LineSearch):
    """The design of an error model, Wu's included."""

    def __init__(self, model: LineEstimator, task: Task, settings: Settings) -> None:
        super().__init__(model, task)
        self.settings = settings
        if task.budget is not None and not task.takes_size:
            lattice = np.nan_to_num(
                (task.space.high - task.space.low) / task.space.step, nan=np.inf
            )
            self._check_size(min(task.budget, lattice[0] + 1))

    def _check_size(self, points: float) -> None:
        if points > MOST_POINTS and not self.settings.is_line:
            raise ValueError(
                f"{type(self.model).__name__} takes at most {MOST_POINTS} distinct points, not "
                f"{points:,.0f}. Use fewer, or MultiscaleModel, which has no such limit."
            )

    def fit_curve(self, data: Observations) -> ErrorCurve:
        if len(data) > MOST_POINTS and not self.settings.is_line:
            self._check_size(len(np.unique(data.x)))
        return ErrorCurve(self.settings, self.task, data)

    def propose(self, data: Observations, request: Request) -> list[Proposal]:
        space, prior = self.task.space, self.settings.root
        if self._is_opening(data):
            reach = max(2 * prior.sd, 0.01) * np.array([-1, 1])
            low, high = np.clip(np.clip(prior.mean, 0, 1) + reach, 0, 1)
            points = self.spread_out(data, request, low, high, self.settings.start)
        else:
            points = self._around_root(data, request)
        x = space.from_unit(np.clip(points, 0, 1)[:, None])
        return [Proposal(point) for point in self._within_limit(x, data, request)]

    def _is_opening(self, data: Observations) -> bool:
        """Whether it is too soon for the model's root to mean anything."""
        if len(data) == 0 or self.settings.knows_slope:
            return len(data) == 0
        if self.task.response.kind == "binary":
            needed = 7
        else:
            needed = 2 if self.settings.is_line and self.task.response.kind == "continuous" else 3
        return data.count.sum() < needed or np.ptp(data.x) == 0 or np.ptp(data.y) == 0

    def _around_root(self, data: Observations, request: Request) -> Floats:
        """The root; trials that must wait beside another go to quantiles of its posterior."""
        curve = self.curve(data)
        places = len(request.pending_x) + np.arange(request.how_many)
        if places[-1] == 0:
            return np.array([curve.root])
        grid, cdf, _ = curve.marginal()
        levels = [van_der_corput(int(place) + 1) for place in places]
        ends = np.interp([0, 1], grid, cdf, left=0.0, right=1.0)
        quantiles = np.interp(ends[0] + np.diff(ends) * levels, cdf, grid)
        return np.where(places == 0, curve.root, quantiles)

    def _within_limit(self, x: Floats, data: Observations, request: Request) -> Floats:
        """A run that reaches the limit on distinct points goes on by repeating the nearest."""
        if self.settings.is_line or len(data) + len(request.pending_x) + len(x) <= MOST_POINTS:
            return x
        used = np.unique(np.vstack([data.x, request.pending_x]))
        room = max(MOST_POINTS - len(used), 0)
        used = np.append(used, x[:room])
        x[room:, 0] = used[np.abs(x[room:] - used).argmin(axis=1)]
        return x
