"""A root of a fitted system: how well it is known, and where to evaluate around it.

With C the covariance of z at the root, W·C·Wᵀ = I and J the Jacobian, the singular vectors of W·J
are the root's principal axes, and the reciprocals of its singular values are the standard errors
along them. Everything is in unit coordinates.
"""

from functools import cached_property, partial

import numpy as np
from scipy import special

from bayesroot.core._validation import Bools, Floats
from bayesroot.roots._signs import SHOWN, scan_signs
from bayesroot.roots._solving import descend, project, tangent
from bayesroot.roots._verdicts import CLEAR_SCORE, NARROW

from ._model import SystemModel, Uncertainty

# If one equation outweighs another by more, the misfit has a valley too narrow to descend.
_WEIGHT_RATIO = 30.0
# A slope must be this many standard errors from 0 for the Jacobian to count as regular.
_CLEAR_SLOPE = 3.5
# A misfit that chance gives less often than this rules a point out.
_UNLIKELY = 2e-3
_PROFILE = np.array([0.0, 0.7, 1.0, 1.4, 2.0, 3.0, 4.5, 7.0, 12.0, 30.0])
_LINE = np.array([[-1.0], [0.0], [1.0]])
_LONGEST_ARM = 0.25
_LONGEST_ARM_ON_LINK_SCALE = 0.8
_TOLERATED_BIAS = 0.5  # in standard errors
_ODD, _EVEN = np.array([-1.0, 1.0]), np.array([0.5, -1.0, 0.5])


def whitener(covariance: Floats) -> Floats:
    """W with W·covariance·Wᵀ = I."""
    sd = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    return (vectors / np.sqrt(np.maximum(values, 1e-12))).T / sd


def misfit(here: Uncertainty) -> float:
    """The squared distance of z from 0, in standard errors."""
    return float(np.square(whitener(here.covariance) @ here.mean).sum())


def solve(model: SystemModel, start: Floats) -> "Root":
    """The feasible point near `start` at which z is closest to 0."""
    f, width = model.process.mean, model.difference_width
    sd = np.sqrt(model.process.moments(start[None])[1][0])
    steepness = np.linalg.norm(model.jacobian(start), axis=1) / sd
    sd *= np.maximum(steepness / (_WEIGHT_RATIO * max(steepness.min(), 10.0)), 1)
    u = descend(f, np.diag(1 / sd), model.space, start, width)
    here = model.at(u)
    if misfit(here) >= 1e-3:  # no exact zero, so the outputs' true covariance matters
        u = descend(f, whitener(here.covariance), model.space, u, width)
        here = model.at(u)
    return Root(model, u, here)


def critical_misfit(outputs: int, dof: float, chance: float = _UNLIKELY) -> float:
    return float(outputs * special.fdtri(outputs, max(dof, 3), 1 - chance))


class Root:
    """The point u at which the model comes closest to 0."""

    def __init__(self, model: SystemModel, u: Floats, here: Uncertainty) -> None:
        self.model, self.u, self.here = model, u, here
        self.misfit = misfit(here)
        self.jacobian = model.jacobian(u)
        free, weights = tangent(model.space, u), whitener(here.covariance)
        left, values, right = np.linalg.svd(weights @ self.jacobian @ free)
        self.rank = len(values)
        self.axes = right @ free.T  # as rows; those after the first `rank` run along the roots
        self.sd = 1 / np.hypot(values, 2.0)  # (rank,), at most half the box
        self._contrasts = (
            left.T[: self.rank] @ weights
        )  # per axis, the outputs' mix that measures it
        # Surplus equations leave a misfit even at the true root, with that many degrees of freedom.
        self.surplus = len(here.mean) - self.rank
        self.plausible = self.misfit <= critical_misfit(max(self.surplus, 1), here.dof)
        self.solved = self.plausible and np.square(self._contrasts @ here.mean).sum() < 0.25

    @property
    def dof(self) -> float:
        """Of the covariance; enough for Hotelling's region to exist."""
        return max(self.here.dof, len(self.u) + 2)

    @property
    def is_isolated(self) -> bool:
        """False when there are fewer equations than unknowns."""
        return self.rank == len(self.axes)

    @cached_property
    def is_regular(self) -> bool:
        """Whether f clearly changes along every axis, close to the root."""
        return self.changes_within((3, 8))

    def changes_within(self, reaches: tuple[float, ...]) -> bool:
        """Whether each axis shows a clear change over one of these numbers of standard errors."""
        arms = np.minimum(np.outer(reaches, self.sd), 0.3)[:, :, None] * self.axes[: self.rank]
        ends = np.clip(self.u + np.stack([-arms, arms], axis=2), 0, 1)
        moments = self.model.process.moments(ends.reshape(-1, 2, len(self.u)), _ODD)
        rise, variance = (each.reshape(len(reaches), self.rank, -1) for each in moments)
        needed = special.stdtrit(max(self.here.dof, 3), special.ndtr(_CLEAR_SLOPE))
        seen = (self._contrasts * rise).sum(axis=2) / np.sqrt(self._contrast_variance(variance))
        return bool((seen.max(axis=0) > needed).all())

    @cached_property
    def widths(self) -> Floats:
        """`sd`, widened to where the model really rules a root out, as in Fieller's interval."""
        departure, outside = self._profile
        distance = np.abs(departure) / self._radius
        distance = np.where(outside, np.maximum(distance, _PROFILE[:, None]), distance)
        distance = np.maximum.accumulate(distance, axis=1)
        reach = np.array([[np.interp(1, each, _PROFILE) for each in side.T] for side in distance])
        widths = self.sd * np.maximum(reach.mean(axis=0), 0.85 * reach.max(axis=0))
        return np.hypot(widths, self.sd * self._cross_axis_error(widths))

    @property
    def may_only_touch(self) -> bool:
        """Whether, along some axis, f turns back through 0 before it has clearly left it."""
        departure, outside = self._profile
        unclear = np.maximum.accumulate(departure, axis=1) < _CLEAR_SLOPE
        return bool((unclear & (departure < -1) & ~outside).any())

    @cached_property
    def open_side(self) -> Floats | None:
        """A direction (d,) in which f never clearly leaves 0, as on a plateau or a fading tail.

        A side that ends at a bound may lack the room for that, and is excused if the other side
        shows its sign nearby.
        """
        # With surplus equations, the others may place the root without the one that is flat.
        side = None if self.surplus else self._side_unseen()
        # The fit understates what a run of zeros shows, so there the values alone decide.
        if side is not None or self.model.has_zeros:
            return side
        departure, outside = self._profile
        shown = (departure > CLEAR_SCORE) & ~outside
        near = _PROFILE[:, None] * self._radius * self.sd < NARROW
        excused = self._cramped(self.axes[: self.rank]) & (shown & near).any(axis=1)[::-1]
        doubtful = np.argwhere(~(shown.any(axis=1) | excused))
        return _ODD[doubtful[0, 0]] * self.axes[doubtful[0, 1]] if len(doubtful) else None

    def _side_unseen(self) -> Floats | None:
        """Along the gradient of an equation, a side on which its values do not show their sign."""
        model = self.model
        for j, gradient in enumerate(self.jacobian):
            direction = gradient / (np.linalg.norm(gradient) + 1e-300)
            along = (model.sites.x - self.u) @ direction
            cramped = self._cramped(direction[None])[:, 0]
            if not model.bounded:  # a root beyond the data is extrapolated, and said to be
                cramped = np.array([-along.min(), along.max()]) < NARROW / 2
            order = np.argsort(along)
            if cramped.any() and model.bounded:
                order = order[np.abs(along[order]) < NARROW]
            if len(order) < 2:
                continue
            values, weight = model.values(j)
            score = partial(model.score, j, self.here.noise[j, j])
            signs = scan_signs(values[order], weight[order], score)
            seen = np.array(signs.around(int(np.searchsorted(along[order], 0)), 1))
            if (doubtful := ~cramped & (seen < SHOWN)).any():
                return _ODD[doubtful.argmax()] * direction
        return None

    def _cramped(self, directions: Floats) -> Bools:
        """(2, r): whether a bound or a constraint is close, against and along directions (r, d)."""
        space, ends = self.model.space, self.u + np.multiply.outer(_ODD, directions * NARROW / 2)
        feasible = space.feasible(space.from_unit(ends.reshape(-1, len(self.u))))
        return ~feasible.reshape(2, -1) & self.model.bounded

    @property
    def crosses(self) -> bool:
        """Whether f clearly passes through 0 here, along every axis."""
        return self.is_regular and self.open_side is None

    def _cross_axis_error(self, widths: Floats) -> Floats:
        """The error, in sd, that curvature and uncertain slopes on other axes add to each."""
        arms = np.minimum(self._radius * widths, _LONGEST_ARM)[:, None] * self.axes[: self.rank]
        points = self.u + arms[:, None] * _LINE
        bend = self.model.process.moments(points, _EVEN)[0] @ self._contrasts.T
        tilt = self._contrast_variance(
            self.model.process.moments(points[:, ::2], _ODD / 2)[1][:, None]
        )
        squares = (3 * bend**2 + tilt) * (1 - np.eye(self.rank))
        return np.sqrt(squares.sum(axis=0)) / self._radius

    @property
    def _radius(self) -> float:
        return float(np.sqrt(special.chdtri(self.rank, 0.05)))

    @cached_property
    def _profile(self) -> tuple[Floats, Bools]:
        """Along both directions of each axis, (2, steps, rank): f's change in standard errors,
        positive where it agrees in sign with the Jacobian, and which points are outside the box."""
        arms = self._radius * self.sd[:, None] * self.axes[: self.rank]
        points = self.u + np.multiply.outer(np.outer(_ODD, _PROFILE), arms)
        moments = self.model.process.moments(points.reshape(-1, len(self.u)))
        mean, variance = (each.reshape(*points.shape[:3], -1) for each in moments)
        variance = self._contrast_variance(variance)
        moved = _ODD[:, None, None] * (self._contrasts * (mean - mean[:, :1])).sum(axis=3)
        departure = moved / np.sqrt(np.maximum(1 + variance - variance[:, :1], 1))
        return departure, ((points < 0) | (points > 1)).any(axis=3) & self.model.bounded

    def covariance(self, goal: Floats | None = None) -> Floats:
        """(d, d). Along a solution set it is that of the point nearest to `goal`, if given."""
        spread = self._for_every_axis(self.widths)
        if goal is not None and not self.is_isolated:
            spread[self.rank :] = np.hypot(spread[self.rank :], self._drift(goal))
        return self.axes.T @ (spread[:, None] ** 2 * self.axes)

    def design(self, evaluations: float, wide: bool = False) -> Floats:
        """Points to evaluate in turn: pairs u ± arm, with an arm along every axis.

        The Jacobian must be known well, so they lie as far out as keeps the bias from curvature
        below the standard error. With `wide`, the direction of a solution set is wanted too.
        """
        dim, noise = len(self.axes), self.here.noise
        shortest, longest = self._arm_limits(evaluations, wide)
        tried = np.sqrt(shortest * longest)
        points = self.u + (tried[:, None] * self.axes)[:, None] * _LINE
        bend, variance = self.model.process.moments(points, _EVEN)
        squared_bias = np.mean((bend @ whitener(noise).T) ** 2 + variance / np.diag(noise), axis=1)
        length = tried * (_TOLERATED_BIAS**2 / (evaluations * squared_bias + 1e-300)) ** 0.25
        floor = 1e-6 * self.model.process.kernel.radius
        uncertainty = min(0.12 * dim, 0.6) * np.sqrt(dim) * self._for_every_axis(self.sd)
        length = np.maximum(
            np.clip(length, shortest, longest), np.clip(uncertainty, floor, _LONGEST_ARM)
        )
        arms = length[:, None] * self.axes
        if dim == len(self.u):  # the symmetric square root, which is stable when two axes tie
            arms = self.axes.T @ arms
        return np.vstack([self._pair(arm) for arm in arms])

    def _arm_limits(self, evaluations: float, wide: bool) -> tuple[Floats, Floats]:
        """The shortest and longest arms, from the distance over which f changes by one noise sd."""
        dim = len(self.axes)
        slopes = self.jacobian @ self.axes.T
        signal_to_noise = np.linalg.norm(whitener(self.here.noise) @ slopes[:, : self.rank], axis=0)
        unit = np.sqrt(dim) * self._for_every_axis(1 / np.hypot(signal_to_noise, 1e-3))
        shortest = unit * max(0.2 / evaluations**0.25, np.sqrt(3 * dim / evaluations))
        # Short at first, when too few data can tell a plateau from a gentle slope.
        longest = unit * min(0.45 * np.sqrt(dim * min(evaluations / 80, 1)), 1.1)
        if self.model.linked.any():  # information fades away from the target
            steepest = np.abs(slopes[self.model.linked]).max(axis=0) + 1e-9
            longest = np.minimum(longest, _LONGEST_ARM_ON_LINK_SCALE / steepest)
        if wide:
            longest[self.rank :] = _LONGEST_ARM
        longest = np.minimum(longest, _LONGEST_ARM)
        return np.minimum(shortest, longest), longest

    def _for_every_axis(self, values: Floats) -> Floats:
        """Extend (rank,) values with their largest, for the axes along a solution set."""
        return np.r_[values, np.full(len(self.axes) - self.rank, values.max())]

    def _pair(self, arm: Floats) -> Floats:
        """u ± arm, shortened if that keeps both points feasible; otherwise projected."""
        space = self.model.space
        for share in (1.0, 0.7, 0.5, 0.35):
            pair = self.u + share * np.array([arm, -arm])
            if ((pair >= 0) & (pair <= 1)).all() and space.feasible(space.from_unit(pair)).all():
                return pair
        return np.array([project(space, point) for point in pair])

    def _contrast_variance(self, variance: Floats) -> Floats:
        """Of each contrast, from the outputs' variances (..., rank, m) and their correlation."""
        sd = np.sqrt(np.diag(self.here.covariance))
        loadings = self._contrasts * np.sqrt(variance) / sd
        return ((loadings @ self.here.covariance) * loadings).sum(axis=-1)

    def _drift(self, goal: Floats) -> Floats:
        """How far an error in the solution set's direction moves its point nearest to `goal`."""
        process, along = self.model.process, self.axes[self.rank :]
        metric = np.square(self.model.space.working_width)
        pull = np.linalg.lstsq(self.jacobian.T, metric * (goal - self.u), rcond=None)[0]
        step = 0.02 * process.kernel.radius
        points = self.u + step * along[:, None] * _LINE
        tilt = np.sqrt(process.moments(points[:, ::2], _ODD)[1] @ pull**2) / (2 * step)
        bend = 2 * process.moments(points, _EVEN)[0] @ pull / step**2
        flat = along**2 @ metric
        return np.minimum(tilt / np.maximum(flat + bend, 0.1 * flat), 0.5)
