"""What a method believes about the root. All points are (d,) arrays in the user's units."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy import special, stats

from ._bounds import is_labelled, require_names
from ._space import SearchSpace
from ._validation import Floats, as_floats

Verdict: TypeAlias = Literal["located", "no_root", "undetermined"]


@dataclass(frozen=True, eq=False)
class Region(ABC):
    """A joint credible or confidence region for the root. Made by `Result.region`.

    Examples
    --------
    >>> import bayesroot as br
    >>> region = br.fit([0, 1, 2, 3, 4], [-2.1, -0.9, 0.1, 0.9, 2.0]).region(0.95)
    >>> region.contains(2.0), region.contains(3.5)
    (True, False)
    """

    names: tuple[str, ...] | None = field(default=None, kw_only=True, repr=False)

    def contains(self, x: Any) -> bool:
        """Whether the point x lies in the region. Named unknowns may be given by name."""
        if self.names is not None and (isinstance(x, Mapping) or is_labelled(x)):
            x = [x[name] for name in require_names(x.keys(), self.names, "x")]
        return self._contains(as_floats(x, "x").ravel())

    @abstractmethod
    def _contains(self, x: Floats) -> bool: ...


@dataclass(frozen=True, eq=False)
class Box(Region):
    """The points between `low` and `high`; empty when they are NaN."""

    low: Floats
    high: Floats

    def _contains(self, x: Floats) -> bool:
        _check_length(x, len(self.low))
        return bool(((self.low <= x) & (x <= self.high)).all())


@dataclass(frozen=True, eq=False)
class Ellipsoid(Region):
    """(z − center)ᵀ shape⁻¹ (z − center) ≤ 1, where z is x with logarithms where `log` says."""

    center: Floats
    shape: Floats
    log: Any

    def _contains(self, x: Floats) -> bool:
        _check_length(x, len(self.center))
        if (x[self.log] <= 0).any():
            return False
        offset = np.log(x, out=x.copy(), where=self.log) - self.center
        sd = np.sqrt(np.maximum(np.diag(self.shape), np.finfo(float).tiny))
        correlation = self.shape / np.outer(sd, sd) + 1e-12 * np.eye(len(sd))
        if (np.abs(offset) > sd).any():
            return False
        return bool(offset / sd @ np.linalg.solve(correlation, offset / sd) <= 1)


def _check_length(x: Floats, dim: int) -> None:
    if len(x) != dim:
        raise ValueError(f"x has {len(x)} values. Pass one point, with {dim}.")


@dataclass(eq=False, kw_only=True)
class Belief(ABC):
    """A point estimate with its uncertainty. Holds no closures, so that results can be pickled."""

    root: Floats
    verdict: Verdict = "located"
    # Whole sentences for `Result.message`: what was seen and what to do next. They call the
    # unknowns x, or x[i], and the result puts the user's names there.
    note: str = ""
    surrogate: Any = None  # a fitted estimator that predicts in the user's units
    residual: tuple[Floats, Floats] | None = None  # mean and sd (m,) of E f(root) − target
    decisive: bool = False  # more evaluations cannot help, so a run with a tolerance should stop
    # Tolerances are divided by this. It corrects for optional stopping: a run that is tested again
    # and again tends to stop when the noise is underestimated. Infinite while the noise is unknown.
    margin: float = 1.0

    @abstractmethod
    def quantile(self, q: Any) -> Floats:
        """Of each coordinate: (d,) for one q, and (k, d) for q of shape (k, 1) or (k, d).

        Raises ValueError, with the remedy, where there is no valid one.
        """

    @abstractmethod
    def probability_within(self, xtol: Floats) -> float:
        """P(every coordinate of `root` is within xtol of the truth)."""

    def interval(self, level: float) -> tuple[Floats, Floats]:
        low, high = self.quantile((1 - level) / 2), self.quantile((1 + level) / 2)
        return np.fmin(low, self.root), np.fmax(high, self.root)

    def region(self, level: float) -> Region:
        """By default the box of Bonferroni intervals."""
        return Box(*self.interval(1 - (1 - level) / len(self.root)))

    def probability_residual_within(self, ftol: Floats) -> float:
        """P(every output of E f(root) is within ftol of its target)."""
        if self.residual is None:
            return 0.0
        mean, sd = self.residual
        sd = np.maximum(sd, 1e-12 * ftol)
        return float(np.prod(special.ndtr((ftol - mean) / sd) - special.ndtr((-ftol - mean) / sd)))


@dataclass(eq=False, kw_only=True)
class Unplaced(Belief):
    """No root, or one that could be anywhere from `low` to `high`."""

    low: Floats
    high: Floats

    def quantile(self, q: Any) -> Floats:
        return np.where(q == 0.5, self.root, np.where(q < 0.5, self.low, self.high))

    def probability_within(self, xtol: Floats) -> float:
        return 0.0


def undetermined(
    space: SearchSpace, note: str, root: Floats | None = None, surrogate: Any = None
) -> Unplaced:
    """The belief whose interval is the whole of the bounds."""
    guess = space.from_unit(np.full(space.dim, 0.5)) if root is None else root
    return Unplaced(
        root=guess,
        low=space.low,
        high=space.high,
        verdict="undetermined",
        note=note,
        surrogate=surrogate,
    )


def no_root(space: SearchSpace, note: str, surrogate: Any = None, decisive: bool = False) -> Belief:
    nan = np.full(space.dim, np.nan)
    return Unplaced(
        root=nan,
        low=nan,
        high=nan,
        verdict="no_root",
        note=note,
        surrogate=surrogate,
        decisive=decisive,
    )


@dataclass(eq=False, kw_only=True)
class GridBelief(Belief):
    """One unknown, with a distribution function that is linear between the points of a grid.

    Mass that `cdf` leaves below its first value or above its last sits on the grid's ends, or
    on `limits` if the root may lie any distance beyond the grid.
    """

    grid: Floats  # (g,) non-decreasing
    cdf: Floats  # (g,) non-decreasing
    limits: tuple[float, float] | tuple[None, None] = (None, None)

    def quantile(self, q: Any) -> Floats:
        return np.atleast_1d(np.interp(q, self.cdf, self.grid, *self.limits))

    def probability_within(self, xtol: Floats) -> float:
        ends = self.root[0] + np.array([-xtol[0], xtol[0]])
        outside = (0.0, 1.0) if self.limits[0] is None else (None, None)
        below, above = np.interp(ends, self.grid, self.cdf, *outside)
        return float(above - below)


@dataclass(eq=False, kw_only=True)
class EllipticalBelief(Belief):
    """Normal or Student errors about `root`, in working coordinates.

    With finite `dof`, `covariance` is an estimate with that many degrees of freedom, and the
    region is Hotelling's.
    """

    space: SearchSpace
    covariance: Floats  # (d, d)
    dof: float = np.inf

    def quantile(self, q: Any) -> Floats:
        space = self.space
        z = space.to_working(self.root) + stats.t.ppf(q, self.dof) * self._sd()
        z = np.clip(z, space.working_low, space.working_low + space.working_width)
        return np.clip(space.from_working(z), space.low, space.high)

    def region(self, level: float) -> Region:
        d, dof = self.space.dim, self.dof
        if np.isinf(dof):
            radius2 = stats.chi2.ppf(level, d)
        else:
            radius2 = d * dof / (dof - d + 1) * stats.f.ppf(level, d, dof - d + 1)
        center = self.space.to_working(self.root)
        return Ellipsoid(center, radius2 * self.covariance, self.space.log)

    def probability_within(self, xtol: Floats) -> float:
        """Šidák's lower bound: the product over the coordinates."""
        space = self.space
        center = space.to_working(self.root)
        lowest = np.where(space.log, np.maximum(self.root - xtol, 1e-300), self.root - xtol)
        ends = np.array([space.to_working(lowest), space.to_working(self.root + xtol)])
        below, above = special.stdtr(self.dof, (ends - center) / np.maximum(self._sd(), 1e-150))
        return float(np.prod(above - below))

    def _sd(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))
