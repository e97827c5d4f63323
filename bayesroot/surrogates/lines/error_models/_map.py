"""The global minimum of Joseph's objective (eq. 8).

The objective may have a minimum between every two design points (Proposition 1), and several in the
hyperparameters. So it is scanned on a grid with a root in each gap, and Newton's method starts from
the grid's best local minima. A point is (θ, λ, τ, σ), in unit coordinates.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from bayesroot.core._validation import Floats
from bayesroot.posterior._family import Prior

from .._data import LineData, weighted_line
from .._rooted_line import RootedLine
from ._descent import descend
from ._laplace_objective import LaplaceObjective
from ._objective import NormalObjective, Objective

_MOST_BINS = 2000
_STARTS = 5
_MARGIN = 6.0  # how far above the grid's best a start may be
_LANDMARKS = 12  # design points among the grid's roots
_FEW_ROWS = 30  # with more rows, minima are fewer and each start costs more, so fewer are tried
_REACH = 1000.0  # how many widths of the bounds away the root is sought
_OUTWARD = np.array([0.02, 0.1, 0.4, 2.0])
_NEIGHBOURS = ndimage.generate_binary_structure(4, 1)
_NOISE_STEPS = np.array([-7, -3, -1.5, -0.7, -0.3, 0, 0.3, 0.7, 1.5, 3])


@dataclass(frozen=True)
class Axis:
    """A hyperparameter's range, warped so that the objective is about equally smooth throughout."""

    prior: Prior
    knee: float  # below this the value hardly matters

    def warp(self, value: Floats | float) -> Floats:
        return np.log(value + self.knee)

    def nodes(self, count: int, first: float = 0.0) -> Floats:
        """Both ends, and values between them that are even in the warp from `first` on."""
        low, high = self.prior.low, self.prior.high
        if low == high:
            return np.array([low])
        begin = self.warp(first if low < first < high / 10 else low)
        steps = begin + (self.warp(high) - begin) * np.arange(count - 1) / (count - 1)
        inner = np.exp(steps[int(begin == self.warp(low)) :]) - self.knee
        return np.concatenate([[low], inner, [high]])

    def quadrature(self, nodes: Floats) -> tuple[Floats, Floats]:
        """Distinct nodes within the range, and the prior's log weight on each."""
        nodes = np.unique(np.clip(nodes, self.prior.low, self.prior.high))
        if len(nodes) == 1:
            return nodes, np.zeros(1)
        steps = np.diff(self.warp(nodes))
        weight = (np.append(steps, 0) + np.append(0, steps)) + 1e-300
        return nodes, np.log(weight) + (0 if self.prior.log else self.warp(nodes))


class MapEstimate:
    """The mode of `model`, whose priors are in unit coordinates, given `pooled`.

    Attributes
    ----------
    point : ndarray of shape (4,)
        The root, the decay, tau and the noise sd.
    slope, value : float
        The slope there, and the objective.
    """

    def __init__(self, model: RootedLine, pooled: LineData) -> None:
        self.objective: Objective
        if pooled.continuous:
            rows = pooled.condensed() if model.tau.high == 0 else pooled
            self.objective = NormalObjective(model, rows)
        else:
            self.objective = LaplaceObjective(model, pooled.binned(_MOST_BINS))
        self.model, self.pooled, noise = model, self.objective.pooled, model.noise_sd
        self.rough_noise = float(np.clip(pooled.rough_noise(), noise.low, noise.high))
        knee = 0.3 / np.sqrt(self.pooled.precision(self.rough_noise).sum())
        # A pinned process has variance τ²λu² near the root, so a large τ makes a small λ matter.
        decay_knee = min(0.05, (knee / (model.tau.high or knee)) ** 2)
        self.decay_axis, self.tau_axis = Axis(model.decay, decay_knee), Axis(model.tau, knee)
        self.reach = _REACH + np.abs(np.append(pooled.x, model.root.mean)).max()
        self._root_range = max(model.root.low, -self.reach), min(model.root.high, self.reach)
        if model.root.sd == 0:
            self._root_range = model.root.mean, model.root.mean
        self._few_rows = len(self.pooled.x) <= _FEW_ROWS
        self._crossings = self.permitted(self._curved_crossings())
        self.point, self.value = self._search()
        slope = self.objective.fit_points(self.point[None]).slope[0]
        self.slope = float(np.clip(slope, model.slope.low, model.slope.high))
        if self.objective.is_line and self.slope == slope:
            self._polish()

    def _search(self) -> tuple[Floats, float]:
        decays, taus = (7, 14) if self.pooled.continuous else (3, 4)
        decay, tau = self.decay_axis.nodes(decays, 0.3), self.tau_axis.nodes(taus)
        starts, scanned = self._scan(self.trial_roots(), decay, tau, self.rough_noise)
        point, value = self._refine(starts)
        resolved = scanned - value < 1.5 and len(self.pooled.x) <= _LANDMARKS
        if resolved or self.objective.is_line:
            return point, value
        # The grid was too coarse to rank the minima, so look again closely around the best.
        nearest = np.argsort(np.abs(self.pooled.x - point[0]), kind="stable")[:4]
        near = np.unique(np.append(self.pooled.x[nearest], point[0]))
        roots = self.permitted(np.concatenate([point[:1], (near[1:] + near[:-1]) / 2, near]))
        decay, tau = self.decay_axis.nodes(2 * decays - 2, 0.1), np.union1d(tau, point[2])
        starts, _ = self._scan(roots, decay, tau, point[3], (point, value))
        apart = np.abs(self.decay_axis.warp(starts[:, 1]) - self.decay_axis.warp(point[1])) > 0.7
        starts = starts[apart | (starts[:, 0] != point[0])]
        if self._few_rows and self.pooled.continuous:
            aside = np.tile(np.append(point, 1e-3), (2, 1))
            aside[:, 1] = np.clip(point[1] * np.array([0.2, 5]), decay[0], decay[-1])
            starts = np.vstack([starts, aside])
        if len(starts) == 0:
            return point, value
        return min((point, value), self._refine(starts), key=lambda found: found[1])

    def _curved_crossings(self) -> Floats:
        """Roots of parabolas through three neighbours that all stand clear of the noise."""
        pooled = self.pooled
        x, y = pooled.x, pooled.y
        if self.objective.is_line or not pooled.continuous or pooled.distinct < max(len(x), 3):
            return np.empty(0)
        clear = y**2 * pooled.precision(self.rough_noise) > 9
        chord = np.diff(y) / np.diff(x)
        bend = np.diff(chord) / (x[2:] - x[:-2])
        slope = chord[:-1] + bend * np.diff(x)[:-1]
        discriminant = slope**2 - 4 * bend * y[1:-1]
        real = clear[:-2] & clear[1:-1] & clear[2:] & (discriminant > 0)
        sums = slope + np.array([[-1], [1]]) * np.sqrt(np.abs(discriminant))
        roots = x[1:-1] - 2 * y[1:-1] / np.where(sums == 0, 1e-100, sums)
        low, high = np.append(x[0] - 1, x[1:-2]), np.append(x[2:-1], x[-1] + 1)
        roots = np.unique(roots[real & (roots > low) & (roots < high)])
        return roots[np.argsort(np.abs(roots - np.clip(roots, x[0], x[-1])), kind="stable")][:6]

    def trial_roots(self) -> Floats:
        """Design points, the gaps between them, places where the data cross, and distant points."""
        pooled = self.pooled
        x, y = pooled.x, pooled.on_link_scale()
        marks = x[np.linspace(0, len(x) - 1, min(len(x), _LANDMARKS)).round().astype(int)]
        cross = np.flatnonzero(y[1:] * y[:-1] < 0)
        cross = cross[:: 1 + len(cross) // 6]
        crossings = x[cross] + (x[cross + 1] - x[cross]) * y[cross] / (y[cross] - y[cross + 1])
        center, level, slope, _ = weighted_line(x, y, pooled.precision(self.rough_noise))
        closest = np.abs(y).argmin()
        lines = [(center, level, slope), (x[closest], y[closest], slope)]
        lines.append((x[closest], y[closest], self.model.slope.mean))
        guesses = [self.model.root.mean] + [at - height / b for at, height, b in lines if b != 0]
        gaps = (marks[1:] + marks[:-1]) / 2
        far = [x[0] - _OUTWARD, x[-1] + _OUTWARD]
        return self.permitted(
            np.concatenate([marks, gaps, crossings, self._crossings, guesses, *far])
        )

    def permitted(self, roots: Floats) -> Floats:
        return np.unique(np.clip(roots, *self._root_range))

    def _scan(
        self,
        root: Floats,
        decay: Floats,
        tau: Floats,
        noise: float,
        found: tuple[Floats, float] | None = None,
    ) -> tuple[Floats, float]:
        """Starts (k, 5), each a point and a scale for its root, and the grid's best value."""
        prior = self.model.noise_sd
        noise_sd = np.unique(np.clip(noise * np.exp(_NOISE_STEPS), prior.low, prior.high))
        fit = self.objective.fit_grid(root, decay, tau, noise_sd)
        values = self.objective.value(fit, root[:, None, None])
        lowest = values.min()
        minima = (
            values <= ndimage.minimum_filter(values, footprint=_NEIGHBOURS, mode="nearest")
        ) & (values < (lowest if found is None else min(lowest, found[1])) + _MARGIN)
        # Where τ = 0 every decay ties, and one of them is enough.
        ranked = np.flatnonzero(minima)[np.unique(values[minima].round(6), return_index=True)[1]]
        chosen = ranked[: _STARTS if self._few_rows else 3]
        # Where precise data cross, a minimum can be too narrow for the grid to show its depth.
        for at in (
            np.searchsorted(root, self._crossings) if found is None and self._few_rows else ()
        ):
            for smoothest in (values[:, at], values[: (len(decay) + 1) // 2, at]):
                first, *rest = np.unravel_index(smoothest.argmin(), smoothest.shape)
                chosen = np.union1d(chosen, np.ravel_multi_index((first, at, *rest), values.shape))
        i, j, k, m = np.unravel_index(chosen, values.shape)
        gaps = np.diff(root, prepend=root[0] - 1, append=root[-1] + 1)
        scale = np.clip(np.minimum(gaps[j], gaps[j + 1]), 1e-6, 0.1)
        return np.column_stack([root[j], decay[i], tau[k], noise_sd[m], scale]), float(lowest)

    def _refine(self, starts: Floats) -> tuple[Floats, float]:
        """Descend in θ, log(λ + knee), log(τ² + knee²) and log σ², leaving out what is fixed."""
        model = self.model
        ranges = [self._root_range]
        ranges += [(prior.low, prior.high) for prior in (model.decay, model.tau, model.noise_sd)]
        ends = np.array(ranges).T
        free = ends[0] < ends[1]
        knees, powers = (
            np.array([self.decay_axis.knee, self.tau_axis.knee**2, 0]),
            np.array([1, 2, 2]),
        )

        def warp(points: Floats) -> Floats:
            return np.column_stack([points[:, 0], np.log(points[:, 1:] ** powers + knees)])[:, free]

        def unwarp(warped: Floats) -> Floats:
            points = np.zeros((len(warped), 4))
            points[:, free] = warped
            points[:, 1:] = np.abs(np.exp(points[:, 1:]) - knees) ** (1 / powers)
            return np.minimum(np.maximum(points, ends[0]), ends[1])

        def evaluate(warped: Floats) -> Floats:
            points = unwarp(warped)
            return self.objective.value(self.objective.fit_points(points), points[:, 0])

        points = warp(starts[:, :4])
        if free.any():
            scale = np.column_stack([starts[:, 4], np.ones((len(starts), 3))])[:, free]
            points, values = descend(evaluate, points, scale, *warp(ends))
        else:
            values = evaluate(points)
        return unwarp(points)[values.argmin()], float(values.min())

    def _polish(self) -> None:
        """Exact Newton steps on a line's (θ, β), since differences give only a few digits."""
        priors = self.model.root, self.model.slope
        free = np.array([prior.sd > 0 for prior in priors])
        precision = np.array([(prior.sd or 1) ** -2 for prior in priors])
        for _ in range(2):
            values = np.array([self.point[0], self.slope])
            u = self.pooled.x - values[0]
            score, curvature = self.objective.score_and_curvature(self.point, self.slope)
            jacobian = np.array([np.full(len(u), -self.slope), u])
            gradient = jacobian @ score - precision * (values - [p.mean for p in priors])
            hessian = jacobian * curvature @ jacobian.T + np.diag(precision)
            hessian += score.sum() * (1 - np.eye(2))
            hessian, gradient = hessian[np.ix_(free, free)], gradient[free]
            if not np.linalg.det(hessian) > 1e-12 * np.prod(hessian.diagonal()) > 0:
                return
            step = np.linalg.solve(hessian, gradient)
            if step @ gradient > 0.01:  # the minimum is on the edge of the search
                return
            values[free] += step
            self.point[0], self.slope = values[0], float(values[1])
