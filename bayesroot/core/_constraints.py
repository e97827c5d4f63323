"""SciPy constraints as one feasible set: test a point, find the nearest one, draw some.

Every constraint becomes rows lower ≤ c(x) ≤ upper. Each row is divided by its spread over the
bounds, and distances are measured in unit coordinates, so nothing depends on the user's units.
"""

import copy
import itertools
from typing import Any

import numpy as np
from scipy import linalg, optimize, sparse

from ._bounds import Bounds
from ._limits import check_constrained
from ._validation import Bools, Floats, as_floats

_PROBES = 512
# Projections stop this far inside, so that the user's own arithmetic agrees that they are feasible.
_MARGIN = 1e-9
_EQUALITY_TOLERANCE = 1e-10
_DIFFERENCE_STEP = 1e-6
_NEIGHBOURS = 729


def read_constraints(constraints: Any, dim: int) -> tuple[Any, ...]:
    """Copies of the user's constraint objects, which later changes to those cannot reach."""
    if constraints is None:
        return ()
    found = tuple(constraints) if isinstance(constraints, list | tuple) else (constraints,)
    for each in found:
        check_constrained(dim)
        if not isinstance(each, optimize.LinearConstraint | optimize.NonlinearConstraint):
            raise TypeError(
                f"constraints holds a {type(each).__name__}. Pass scipy.optimize.LinearConstraint "
                "or NonlinearConstraint objects; g(x) ≥ 0 is NonlinearConstraint(g, 0, numpy.inf)."
            )
        if isinstance(each, optimize.LinearConstraint) and each.A.shape[1] != dim:
            raise ValueError(
                f"constraints has a matrix with {each.A.shape[1]} column(s), but the bounds have "
                f"{dim} coordinate(s). Give it one column per coordinate."
            )
    twins = tuple(map(copy.copy, found))
    for twin in twins:
        for name in {"A", "lb", "ub"} & vars(twin).keys():
            setattr(twin, name, copy.deepcopy(getattr(twin, name)))
    return twins


class FeasibleSet:
    """The points within the bounds that meet the constraints. Raises ValueError if it is empty.

    `anchors` are points known to be feasible, and `share` is the feasible part of the box's volume.
    """

    def __init__(self, space: Bounds, constraints: tuple[Any, ...]) -> None:
        self.space, self.constraints = space, constraints
        # A fixed seed: these points are a property of the space, not of a study.
        probes = space.from_unit(np.random.default_rng(0).random((_PROBES, space.dim)))
        try:
            blocks = [_evaluate(each, probes) for each in constraints]
        except IndexError as error:
            error.add_note("bayesroot: a constraint gets x as an array, in the order of bounds.")
            raise
        self.lower, self.upper = np.hstack(list(map(_limits, constraints, blocks)))
        values = np.ma.masked_invalid(np.hstack(blocks))
        spread = np.ma.median(abs(values - np.ma.median(values, axis=0)), axis=0).filled(0.0)
        self.scale = np.where(spread > 0, spread, 1.0)
        self.equal = self.lower == self.upper
        violation = self._violation(probes)
        self.share = float(np.mean(violation <= 0))
        self.anchors = probes[violation <= 0]
        if len(self.anchors) < 4 * space.dim + 8:
            starts = probes[np.argsort(violation)[: 4 * space.dim + 8]]
            found = np.array([self._optimise(start, start) for start in starts])
            self.anchors = np.vstack([self.anchors, found[self.contains(found)]])
        if len(self.anchors) == 0:
            raise ValueError(
                "The feasible set is empty: no point within the bounds was found that meets all of "
                "the constraints. Check their signs and limits, or widen the bounds."
            )
        self.lattice_anchors = self._find_lattice_anchors() if space.has_lattice else self.anchors

    def contains(self, x: Floats, slack: float = 0.0) -> Bools:
        """Which of the points (n, d), all within the bounds, meet the constraints."""
        return self._violation(x) <= slack

    def project(self, x: Floats) -> Floats:
        """The feasible point nearest to x, which is within the bounds; on or off the lattice."""
        if self.contains(x[None])[0]:
            return x
        anchor = self._nearest(self.anchors, x)
        found = self._optimise(x, x)
        if not self.contains(found[None])[0]:
            found = self._optimise(x, anchor)
        if not self.contains(found[None])[0]:  # a constraint with jumps, or with NaN
            return self.edge(anchor, x)
        return self._nearest(np.array([found, anchor]), x)

    def admit(self, x: Floats) -> Floats:
        """Like `project`, and on the lattice."""
        if not self.space.has_lattice:
            return self.project(x)
        if self.contains((rounded := self.space.snap(x))[None])[0]:
            return rounded
        inside = self.project(x)
        anchor = self._nearest(self.lattice_anchors, x)
        for share in (0.0, 0.125, 0.25, 0.5):
            if len(near := self._lattice_points_near(inside + share * (anchor - inside))):
                return self._nearest(near, x)
        return anchor.copy()

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Uniform points; in a set too thin for rejection, random mixtures of the anchors."""
        space = self.space
        if self.share < 0.01:
            weights = rng.dirichlet(np.full(len(self.anchors), 2 / len(self.anchors)), count)
            mixtures = np.clip(weights @ self.anchors, space.low, space.high)
            for row in np.flatnonzero(~self.contains(mixtures)):
                mixtures[row] = self.project(mixtures[row])
            return mixtures
        points = np.empty((0, space.dim))
        while (missing := count - len(points)) > 0:
            tried = space.from_unit(rng.random((int(missing / self.share) + 4, space.dim)))
            points = np.vstack([points, tried[self.contains(tried)]])
        return points[:count]

    def edge(self, inside: Floats, outside: Floats) -> Floats:
        """The last feasible point on the way from `inside` to `outside`, by bisection."""
        if self.contains(outside[None])[0]:
            return outside
        for _ in range(80):
            middle = (inside + outside) / 2
            inside, outside = (
                (middle, outside) if self.contains(middle[None])[0] else (inside, middle)
            )
        return inside

    def linearise(self, u: Floats) -> tuple[Floats, Floats]:
        """G and h such that the inequalities near the unit point u read G·step ≥ h."""
        return self._slopes(u, self._slack), -self._slack(u[None])[0]

    def tangent(self, u: Floats) -> Floats:
        """Orthonormal columns (d, k) that span the moves from u which keep the equalities."""
        if not self.equal.any():
            return np.eye(len(u))
        return linalg.null_space(self._slopes(u, self._mismatch), rcond=1e-6)

    def conditions(self) -> list[dict[str, Any]]:
        """The constraints on unit points, in the form that SLSQP takes."""
        return [
            {
                "type": kind,
                "fun": lambda u, rows=rows: rows(u[None])[0],
                "jac": lambda u, rows=rows: self._slopes(u, rows),
            }
            for kind, rows in (("ineq", self._slack), ("eq", self._mismatch))
        ]

    def _values(self, x: Floats) -> Floats:
        return np.hstack([_evaluate(each, x) for each in self.constraints])

    def _violation(self, x: Floats) -> Floats:
        values = self._values(x)
        with np.errstate(invalid="ignore"):
            excess = np.fmax(self.lower - values, values - self.upper) / self.scale
        excess = np.where(np.isnan(values), np.inf, excess - _EQUALITY_TOLERANCE * self.equal)
        return excess.max(axis=1)

    def _values_at_unit(self, u: Floats) -> Floats:
        return self._values(self.space.clip(self.space.from_unit(u)))

    def _slack(self, u: Floats) -> Floats:
        """How far each inequality is from binding at the unit points u (n, d)."""
        values = self._values_at_unit(u)
        with np.errstate(invalid="ignore"):
            slack = np.hstack([values - self.lower, self.upper - values]) / np.tile(self.scale, 2)
        used = np.isfinite(np.r_[self.lower, self.upper]) & ~np.tile(self.equal, 2)
        return np.nan_to_num(slack[:, used], nan=-1.0, posinf=1e6, neginf=-1e6) - _MARGIN

    def _mismatch(self, u: Floats) -> Floats:
        values, equal = self._values_at_unit(u), self.equal
        return np.nan_to_num((values[:, equal] - self.lower[equal]) / self.scale[equal], nan=1.0)

    def _slopes(self, u: Floats, rows: Any) -> Floats:
        steps = np.where(u > 0.5, -_DIFFERENCE_STEP, _DIFFERENCE_STEP)
        values = rows(np.vstack([u, u + np.diag(steps)]))
        return (values[1:] - values[0]).T / steps

    def _optimise(self, x: Floats, start: Floats, fixed: Bools | None = None) -> Floats:
        """SLSQP's attempt at the feasible point nearest to x. It can fail, so callers check."""
        space = self.space
        goal = space.to_unit(x)
        fixed = np.zeros(space.dim, dtype=bool) if fixed is None else fixed
        solution = optimize.minimize(
            lambda u: ((u - goal) @ (u - goal) / 2, u - goal),
            space.to_unit(start),
            jac=True,
            method="SLSQP",
            bounds=np.column_stack([np.where(fixed, goal, 0.0), np.where(fixed, goal, 1.0)]),
            constraints=self.conditions(),
            options={"ftol": 1e-12, "maxiter": 40},
        )
        return np.where(fixed, x, space.clip(space.from_unit(np.nan_to_num(solution.x))))

    def _nearest(self, points: Floats, x: Floats) -> Floats:
        gaps = self.space.to_unit(points) - self.space.to_unit(x)
        return points[np.square(gaps).sum(axis=1).argmin()].copy()

    def _lattice_points_near(self, x: Floats) -> Floats:
        """The feasible ones among the lattice points that surround x."""
        space = self.space
        stepped = ~np.isnan(space.step)
        if 3 ** (count := int(stepped.sum())) <= _NEIGHBOURS:
            moves = np.array(list(itertools.product((0.0, -1.0, 1.0), repeat=count)))
        else:
            moves = np.random.default_rng(0).uniform(-0.7, 0.7, (_NEIGHBOURS, count))
        points = np.tile(x, (len(moves), 1))
        points[:, stepped] += moves * space.step[stepped]
        points = space.snap(points)
        if not stepped.all():  # the continuous coordinates can make up for the rounding
            points[:3] = [self._optimise(point, point, stepped) for point in points[:3]]
        return points[self.contains(points)]

    def _find_lattice_anchors(self) -> Floats:
        points = self.space.snap(self.anchors)
        points = points[self.contains(points)]
        if len(points) < 8:
            points = np.vstack([points, *map(self._lattice_points_near, self.anchors[:32])])
        if len(points) == 0:
            raise ValueError(
                "The feasible set is empty: no multiple of step was found that meets all of the "
                "constraints. Use a smaller step, or loosen the constraints."
            )
        return points


def _evaluate(constraint: Any, x: Floats) -> Floats:
    """One constraint's values (n, rows) at the points (n, d)."""
    if isinstance(constraint, optimize.LinearConstraint):
        matrix = constraint.A.toarray() if sparse.issparse(constraint.A) else constraint.A
        # Not a matrix product, whose rounding would depend on how many points are tested at once.
        return (x[:, None, :] * np.asarray(matrix)).sum(axis=2)
    with np.errstate(all="ignore"):
        values = [np.ravel(constraint.fun(point.copy())) for point in x]
    return as_floats(values, "the value of a function in constraints")


def _limits(constraint: Any, values: Floats) -> Floats:
    rows = values.shape[1]
    limits = [as_floats(each, "constraints").ravel() for each in (constraint.lb, constraint.ub)]
    if any(each.size not in (1, rows) or np.isnan(each).any() for each in limits):
        raise ValueError(
            f"constraints has lb={constraint.lb!r} and ub={constraint.ub!r} for {rows} value(s). "
            "Give one number, or one per value, with numpy.inf for no limit."
        )
    lower, upper = (np.broadcast_to(each, rows) for each in limits)
    if (lower > upper).any() or np.isposinf(lower).any() or np.isneginf(upper).any():
        raise ValueError(
            f"The feasible set is empty: constraints has lb={constraint.lb!r} above "
            f"ub={constraint.ub!r}. Put the lower limit first."
        )
    return np.array([lower, upper])
