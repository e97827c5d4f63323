"""Solve one sample-path problem G(x) = 0, where each value of G is a trial to wait for.

The routines are generators, because scipy's solvers call their function and cannot be paused for
ask and tell. Each yields the points that it needs next and is sent their values.
Points are in working coordinates.
"""

from collections.abc import Callable, Generator
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from bayesroot.core._validation import Floats

from .._base import Recursion, is_singular

_T = TypeVar("_T")
_MOST_ITERATIONS = 40
_MOST_PROBES = 5
# The Jacobian for a region is the chord over about this many standard errors of G to either side.
_PROBE_REACH = 2.5


class Value(NamedTuple):
    x: Floats  # (d,) where G was really evaluated
    g: Floats  # (d,) the replicates' mean less the target
    noise: Floats  # (d, d) their covariance; 0 where it is not known


Steps: TypeAlias = Generator[list[Floats], list[Value], _T]


class Solver:
    """Remembers the last Jacobian from one problem to the next."""

    def __init__(self, search: Recursion) -> None:
        self._search = search
        self._low, self._high, self._width = search.low, search.high, search.width
        self.jacobian: Floats | None = None
        self.saw_both_bounds = False  # in the last scalar problem that had no solution
        self._spacing = search.width / 20

    def solve(
        self, start: Floats, tolerance: Callable[[Value], Floats]
    ) -> Steps[tuple[Value, bool]]:
        """The best point found, and whether it has ‖G / tolerance‖ ≤ 1 or is a jump over 0."""

        def good(value: Value) -> bool:
            return bool(np.linalg.norm(value.g / np.maximum(tolerance(value), 1e-100)) <= 1)

        (first,) = yield [start]
        if good(first):
            return first, True
        if len(start) == 1:
            return (yield from self._bracket(first, good, tolerance))
        return (yield from self._newton(first, good))

    def _resolution(self, x: Floats) -> Floats:
        return np.maximum(self._search.lattice_gap(x) * (1 + 1e-9), 1e-12 * self._width)

    def _bracket(
        self, near: Value, good: Callable[[Value], bool], tolerance: Callable[[Value], Floats]
    ) -> Steps[tuple[Value, bool]]:
        """Take growing steps until the sign changes, then close in by false position (Illinois)."""
        if self.jacobian is None:
            sign = -1 if self._search.task.increasing is False else 1
            stride = -sign * np.sign(near.g) * self._width / 8
        else:
            stride = -near.g / self.jacobian[0]
        stride = np.copysign(np.maximum(np.abs(stride), self._resolution(near.x)), stride)
        first = best = near
        turned_at = None
        while True:
            wanted = near.x + stride
            (far,) = yield [np.clip(wanted, self._low, self._high)]
            best = min(best, far, key=lambda value: abs(value.g[0]))
            if good(far) or np.sign(far.g[0]) != np.sign(near.g[0]):
                break
            if self._low[0] < wanted[0] < self._high[0]:
                near, stride = far, 3 * stride
            elif turned_at is None:
                near, stride, turned_at = first, -2 * np.sign(stride) * self._width, far.x
            else:
                # Failures may have kept the trials from reaching the bounds.
                unseen = self._width - np.abs(far.x - turned_at)
                slack = self._resolution(self._low) + self._resolution(self._high)
                self.saw_both_bounds = bool(unseen[0] <= slack[0] + 1e-9 * self._width[0])
                return best, False
        if good(far) or far.x[0] == near.x[0]:
            self.saw_both_bounds = False
            return far, good(far)
        self.jacobian = ((far.g - near.g) / (far.x - near.x))[None]
        near_g = near.g
        for _ in range(_MOST_ITERATIONS):
            gap, least = far.x - near.x, self._resolution(np.minimum(far.x, near.x))
            # If the slope explains less than the tolerance across the bracket, G jumps over 0.
            if abs(gap[0]) <= max(least[0], tolerance(far)[0] / abs(self.jacobian[0, 0])):
                break
            margin = min(0.51 * least[0] / abs(gap[0]), 0.5)
            (new,) = yield [far.x - gap * np.clip(far.g / (far.g - near_g), margin, 1 - margin)]
            if good(new):
                return new, True
            if np.sign(new.g[0]) == np.sign(far.g[0]):
                near_g = near_g / 2
            else:
                near, near_g = far, far.g
            far = new
        else:
            self.saw_both_bounds = False
            return far, False
        share = far.g[0] / (far.g[0] - near.g[0])
        x, noise = far.x + share * (near.x - far.x), far.noise + share * (near.noise - far.noise)
        return Value(x, 0 * far.g, noise), True

    def _newton(self, here: Value, good: Callable[[Value], bool]) -> Steps[tuple[Value, bool]]:
        """Damped Newton steps, with new differences whenever progress is slow."""
        stale = self.jacobian is None
        for _ in range(_MOST_ITERATIONS // 2):
            if fresh := stale:
                self.jacobian = yield from self._differentiate(here.x, self._spacing)
            if self.jacobian is None:
                break
            inverse = np.linalg.inv(self.jacobian * self._width)
            step, distance = inverse @ here.g * self._width, np.linalg.norm(inverse @ here.g)
            if (np.abs(step) <= self._resolution(here.x)).all():
                x = self._search.project(here.x - step)
                return Value(x, here.g + self.jacobian @ (x - here.x), here.noise), True
            for damping in (1, 1 / 2, 1 / 4, 1 / 16) if fresh else (1,):
                (new,) = yield [self._search.project(here.x - damping * step)]
                if good(new):
                    return new, True
                if (progress := np.linalg.norm(inverse @ new.g) / distance) < 1 - damping / 10:
                    here = new
                    break
            else:
                if fresh:
                    break
            stale = bool(progress > 1 / 2)
        return here, False

    def _differentiate(self, x: Floats, spacing: Floats) -> Steps[Floats | None]:
        """Central differences, cut short at the bounds; None if they are singular."""
        offsets = np.diag(np.maximum(spacing, self._resolution(x)))
        values = yield list(np.clip([*(x + offsets), *(x - offsets)], self._low, self._high))
        xs, gs = np.array([[value.x, value.g] for value in values]).transpose(1, 0, 2)
        run, rise = xs[: len(x)] - xs[len(x) :], gs[: len(x)] - gs[len(x) :]
        return None if is_singular(run) or is_singular(rise) else np.linalg.solve(run, rise).T

    def probe(self, x: Floats, covariance: Floats) -> Steps[Floats | None]:
        """The Jacobian over the range that the root is uncertain by; None if G is too flat."""
        widest = self._width / 2

        def span(jacobian: Floats) -> Floats:
            inverse = np.linalg.inv(jacobian)
            sd = np.sqrt(np.maximum(np.diag(inverse @ covariance @ inverse.T), 0))
            return np.maximum(_PROBE_REACH * sd, np.maximum(self._resolution(x), 1e-7 * widest))

        spacing = self._spacing if self.jacobian is None else span(self.jacobian)
        for attempt in range(1, _MOST_PROBES + 1):
            spacing = np.minimum(spacing, widest)
            jacobian = yield from self._differentiate(x, spacing)
            wanted = 8 * spacing if jacobian is None else span(jacobian)
            wide_enough = (wanted <= 1.5 * spacing).all()
            if wide_enough and ((spacing <= 2 * wanted).all() or attempt == _MOST_PROBES):
                self.jacobian, self._spacing = jacobian, spacing
                return jacobian
            if (wanted > 1.5 * widest).any() and (spacing == widest).all():
                break
            spacing = np.minimum(wanted, 8 * spacing)
        return None
