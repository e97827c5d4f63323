"""Bracketing, for as long as noise plays no part.

While the values near a change of sign are in perfect order, or stand on two clear levels, a
deterministic solver is as quick as any, and it copes with flat roots and jumps, which a smooth
model does not. But bisection makes pure noise look ordered too, so a bracket becomes a belief
only once the noise at both of its ends has been shown to be far smaller than the values there.
Points are repeated nearly, not exactly, since a simulator with its own seed repeats its noise too.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesroot.core._validation import Floats
from bayesroot.roots._placing import van_der_corput

from .model._groups import Groups, ScalarData, pseudo_residuals

RESOLUTION = 1e-10  # without xtol, no gap is split below this
_NEIGHBOURS = 4  # on each side, of a bracket that a lattice has closed
_TIGHT = 1e-6
_INNER = 3  # groups examined on each side
# Without a tolerance, a bracket's ends are tested each time that it has shrunk this much.
_RETEST = 1 / 256
_NEARBY = 1e-3  # how far a near repeat is from an end, as a share of the bracket
# Values that tie need this many repeats, which noise passes at both ends with probability at most
# 4 to the minus that. A lattice needs more, because its bracket is tested only once.
_CONFIRMATIONS, _LATTICE_CONFIRMATIONS = 3, 6
# A value that is this many times the nearby deviations from a line has a certain sign.
_CLEAR_OF_NOISE = 100.0
# A side is a plateau if its values differ by less than this share.
_PLATEAU = 0.25


@dataclass(frozen=True)
class Bracket:
    """A change of sign, with y turned so that it rises. All in unit coordinates."""

    left: Groups  # negative values, innermost first
    right: Groups  # positive values, innermost first
    zeros: tuple[float, float] | None  # the extent of exact zeros between them
    direction: int
    levels: bool  # the two sides are flat, as at a jump
    noise: float  # a bound on it, from how smoothly the values lie; 0 if they are exact
    confirmations: int

    @property
    def ends(self) -> tuple[float, float]:
        zeros = self.zeros or (0.0, 1.0)
        low = self.left.u[0] if len(self.left.u) else zeros[0]
        return float(low), float(self.right.u[0] if len(self.right.u) else zeros[1])

    @property
    def estimate(self) -> float:
        low, high = self.zeros or self.ends
        if self.zeros or self.levels:
            return (low + high) / 2
        return float(low + (high - low) * self.left.y[0] / (self.left.y[0] - self.right.y[0]))

    @cached_property
    def confirmed(self) -> tuple[float, float] | None:
        """The narrowest bracket whose ends have signs that noise cannot explain."""
        ends = []
        for side, own_end in zip((self.left, self.right), self.ends, strict=True):
            certain = np.abs(side.y) > _CLEAR_OF_NOISE * self.noise
            enough = np.flatnonzero(certain | (self._repeats(side) > self.confirmations))
            if len(side.u) and not len(enough):
                return None
            ends.append(float(side.u[enough[0]]) if len(side.u) else own_end)
        return ends[0], ends[1]

    def _repeats(self, side: Groups) -> Floats:
        """How many values each group has, with those of its near repeats.

        A mean whose scatter is unknown counts as one, however many values it stands for.
        """
        low, high = self.ends
        distance = np.abs(side.u - (high if side is self.left else low))
        total = np.append(0, np.cumsum(side.dof + 1))
        return total[np.searchsorted(distance, distance * (1 + 10 * _NEARBY), "right")] - total[:-1]

    def next_point(self, slot: int, xtol: float, resolution: float) -> float:
        """Where to evaluate; `slot` counts the pending trials."""
        low, high = self.ends
        tolerance = max(0.4 * xtol, resolution)
        before = self.confirmed or (0.0, 1.0)
        if self.zeros:
            first, last = self.zeros
            reach = max(tolerance, 4 * (last - first))
            narrow = max(first - low, high - last) <= max(1.5 * tolerance, last - first)
        else:
            narrow = high - low <= (4.5 if self.levels and xtol else 2.2) * tolerance
        slow = self.levels or self._flattens()
        due = slow and not xtol and high - low < _RETEST * (before[1] - before[0])
        if narrow or (due and slot < 2):
            repeats = [
                self._repeats(side)[0] if len(side.u) else np.inf
                for side in (self.left, self.right)
            ]
            side = (int(repeats[1] < repeats[0]) + slot) % 2
            offset = _NEARBY * (high - low) * min(repeats[side] + slot // 2, 9)
            return (low, high)[side] + (2 * side - 1) * offset * (offset > resolution)
        if self.zeros and slot < 2:
            if (first - low > 1.001 * (high - last)) != bool(slot):
                return max(first - reach, (low + first) / 2)
            return min(last + reach, (high + last) / 2)
        if slot == 0 and (u := self._toward_bound()) is not None:
            return min(max(u, low + tolerance), high - tolerance)
        share = self._interpolated_share() if slot == 0 else van_der_corput(slot + 1)
        margin = min(tolerance, (high - low) / 2)
        return min(max(low + share * (high - low), low + margin), high - margin)

    def _toward_bound(self) -> float | None:
        """Bisect the logarithm of the distance to a bound, if a plateau stretches away from it.

        That is the sign of bounds which are orders of magnitude too wide.
        """
        for bound, near, far in ((0, self.left, self.right), (1, self.right, self.left)):
            if len(far.u) < _INNER or not len(near.u):
                continue
            inner, outer = abs(near.u[0] - bound), abs(far.u[0] - bound)
            size = np.abs(far.y)
            if 4 * inner < outer < 0.2 and size.min() > (1 - _PLATEAU) * np.median(size):
                distance = np.sqrt(inner * outer) if inner else outer * max(outer, 0.01)
                return float(abs(bound - distance))
        return None

    def _flattens(self) -> bool:
        """Whether the slope keeps falling as the bracket shrinks, so interpolation is slow."""
        left, right = self.left, self.right
        if min(len(left.u), len(right.u)) < _INNER:
            return False
        chords = (right.y[:_INNER] - left.y[:_INNER]) / (right.u[:_INNER] - left.u[:_INNER])
        return bool((chords[:-1] < 0.6 * chords[1:]).all())

    def _interpolated_share(self) -> float:
        """Inverse quadratic interpolation through both ends and a third point, or else a half.

        Chandrupatla's (1997) test says whether the quadratic is monotone between them.
        """
        if self._flattens():
            return 0.5
        pairs = [(self.left, self.right), (self.right, self.left)]
        pairs = [pair for pair in pairs if len(pair[0].u) > 1]
        for own, other in sorted(pairs, key=lambda pair: abs(pair[0].y[1])):
            (a, c), (fa, fc), b, fb = own.u[:2], own.y[:2], other.u[0], other.y[0]
            xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
            if 0 < phi < 1 and phi**2 < xi and (1 - phi) ** 2 < 1 - xi:
                t = fa / (fb - fa) * fc / (fb - fc)
                t += (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
                return float(t if a < b else 1 - t)
            if xi > 0.5:  # a short step has failed, and the other side would only repeat it
                break
        return 0.5


def find_bracket(
    pooled: ScalarData, index: int, direction: int, step: float, xtol: float
) -> Bracket | None:
    """The bracket around the gap before group `index`, unless noise shows there.

    `step` is the smallest distance between two points, which a lattice or rounding sets. `xtol` is
    0 if there is none.
    """
    u, y = pooled.groups.u, direction * pooled.groups.y
    size = len(y)
    first = last = index
    while first > 0 and y[first - 1] == 0:
        first -= 1
    while last < size and y[last] == 0:
        last += 1
    if (first == 0 and u[0] > 0) or (last == size and u[-1] < 1):
        return None
    inner = slice(max(first - _INNER, 0), last + _INNER)
    sizes = [side for side in (-y[:first][::-1][:_INNER], y[last:][:_INNER]) if len(side)]
    if not sizes or any(min(side) <= 0 for side in sizes):
        return None
    # The signs must also be right in the nearer half of all the groups.
    nearer = np.abs(u - u[min(index, size - 1)]).argsort()[: size // 2]
    if (y[nearer] * (nearer - first + 0.5) < 0).any():
        return None

    groups = pooled.groups._replace(y=y)
    smallest = min(side[0] for side in sizes)
    dof = groups.dof[inner].sum()
    noise = max(np.sqrt(groups.squares[inner].sum() / max(dof, 1)), pooled.noise_sd or 0.0)
    if noise >= smallest / 3:
        return None
    # On a plateau, noise may upset the order of values whose signs are certain.
    ordered = all(
        (side[1:] >= 0.55 * side[:-1]).all()
        and (side[:2].argmin() == 0 or _is_level(side, _PLATEAU))
        for side in sizes
    )
    levels = all(_is_level(side, 0.7) for side in sizes)
    if not (ordered or levels):
        return None
    left = groups.take(slice(first - 1, None, -1) if first else slice(0))
    right = groups.take(slice(last, None))
    if _near_repeats_disagree(left, right):
        return None
    bound = np.inf
    width = u[min(last, size - 1)] - u[max(first - 1, 0)]
    if step > RESOLUTION:
        repeatable = pooled.copies > 0 and _is_smooth(groups, first, last, step)
    else:
        repeatable = pooled.copies > 0 and width <= 5 * RESOLUTION
    if pooled.noise_sd == 0 or repeatable:
        bound = 0.0
    # A wider bracket would only hide what the smooth model can say of the root within it.
    elif not levels and size > 4 and width <= max(2 * xtol, _TIGHT):
        # Values that tie lie on a line whatever the noise.
        tied = np.append(y[1:] == y[:-1], False) | np.append(False, y[1:] == y[:-1])
        deviation = np.where(tied, np.inf, np.abs(pseudo_residuals(groups)))
        halves = (deviation[inner.start : first], deviation[last : inner.stop])
        bound = max(noise, *(half.min() for half in halves if len(half)))
    zeros = (float(u[first]), float(u[last - 1])) if last > first else None
    confirmations = _LATTICE_CONFIRMATIONS if step > RESOLUTION else _CONFIRMATIONS
    return Bracket(left, right, zeros, direction, levels, float(bound), confirmations)


def _is_level(sizes: Floats, share: float) -> bool:
    """Whether a few values differ by less than this share of their mean."""
    return bool(max(sizes) - min(sizes) < share * (sizes.sum() / len(sizes)))


def _near_repeats_disagree(left: Groups, right: Groups) -> bool:
    """Whether values almost at one end differ by much of the rise from that end to the other."""
    if not (len(left.u) and len(right.u)):
        return False
    near, rise = 10 * _NEARBY * (right.u[0] - left.u[0]), right.y[0] - left.y[0]
    return any(np.ptp(end.y[np.abs(end.u - end.u[0]) <= near]) > rise / 2 for end in (left, right))


def _is_smooth(groups: Groups, first: int, last: int, step: float) -> bool:
    """Whether the lattice points around a crossing rise in order, and bend one way at a time.

    Values that repeat exactly but fail this hold the noise of a simulator with its own seed.
    """
    near = groups.take(slice(max(first - _NEIGHBOURS, 0), last + _NEIGHBOURS))
    whole = (
        len(near.u) - (last - first) == 2 * _NEIGHBOURS or near.u[0] < step or near.u[-1] > 1 - step
    )
    rises = np.diff(near.y)
    if not whole or np.median(np.diff(near.u)) > 1.7 * step or (rises < 0).any():
        return False
    bends = pseudo_residuals(near)
    turns = np.diff(np.sign(bends[np.abs(bends) > 0.03 * np.median(rises)]))
    return bool(np.count_nonzero(turns) <= 1)
