"""Tools for placing points: even sequences, dithering, and the choice of the most informative.

A trial at x, with outcome y, lowers the variance of the root θ by cov(θ, y)²/var(y) on average.
That is exact for one 0/1 outcome, and otherwise the gain of the best linear update.
Shapes: c candidates, N cells or draws of a posterior. Candidates are in unit coordinates.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesroot.core._method import Request, Task
from bayesroot.core._observations import Observations
from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import Floats

_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


def van_der_corput(index: int) -> float:
    """1/2, 1/4, 3/4, 1/8, ... for index 1, 2, 3, 4, ...: every prefix is evenly spread."""
    return int(f"{index:b}"[::-1], 2) / 2 ** index.bit_length()


def golden_sequence(index: int) -> float:
    """Multiples of the golden ratio modulo 1: evenly spread over any run of indices."""
    return (index * _GOLDEN_RATIO) % 1


def dither(space: SearchSpace, x: Floats, uniform: Floats | float, width: float = 1.0) -> Floats:
    """Shift x so that it rounds to either neighbour on the lattice, and to x on average.

    Plain rounding would keep choosing one side of a root that lies between two lattice points.
    `uniform` holds numbers in [0, 1), random or from an even sequence. The shifts span `width`
    steps; above 1, a point that is on the lattice sometimes moves to a neighbour too.
    """
    return x + np.nan_to_num(space.step) * width * (uniform - 0.5) if space.has_lattice else x


def first_maximum(values: Floats, tolerance: float = 1e-4) -> int:
    """Like argmax, but near ties go to the first, so that rounding and units do not decide."""
    most = values.max()
    return int((values >= most - tolerance * abs(most)).argmax())


_SPREAD = np.array([0.25, 0.75, 0.5, 0, 1] + [van_der_corput(index) for index in range(4, 64)])


def fill_gaps(
    task: Task,
    data: Observations,
    request: Request,
    low: float = 0.0,
    high: float = 1.0,
    start: float | None = None,
) -> Floats:
    """Unit points from low to high, each as far as can be from the trials before it."""
    space = task.space
    taken = list(space.to_unit(np.vstack([data.x[:64], request.pending_x]))[:, 0])
    lattice = space.snap(space.from_unit((low + (high - low) * _SPREAD)[:, None]))
    candidates = space.to_unit(lattice)[:, 0]
    for number in range(request.number, request.number + request.how_many):
        if number == 0 and task.x0 is not None:
            taken.append(space.to_unit(task.x0)[0])
        elif not taken and start is not None:
            taken.append(start)
        elif len(taken) >= len(candidates) - 1:
            taken.append(low + (high - low) * van_der_corput(number))
        else:
            first = candidates[: len(taken) + 1]
            gaps = np.abs(first[:, None] - taken).min(axis=1, initial=np.inf)
            taken.append(first[gaps.round(6).argmax()])
    return np.array(taken[-request.how_many :])


class Outlook(NamedTuple):
    """What trials at the candidates would say. The last candidates are the pending trials."""

    x: Floats  # (c,)
    factor: Floats  # (c, N): its outer product is the covariance of the mean responses
    root: Floats  # (k, N): the same for the root, or for k values that stand for it
    noise: Floats  # (c,) the variance of one replicate


def most_informative(outlook: Outlook, pending: int, request: Request) -> Floats:
    """Choose greedily, conditioning on each pending or chosen trial as if it had been seen."""
    x, factor, root, noise = outlook
    count = len(x) - pending
    with_root, variance = root @ factor.T, (factor**2).sum(axis=1)
    noise = noise / request.size + 1e-12 * variance.max() + 1e-300
    chosen: list[int] = []
    explained = np.empty((0, len(x)))
    for step in range(pending + request.how_many):
        if step < pending:
            index = count + step
        else:
            gain = ((with_root**2).sum(axis=0) / (variance + noise))[:count]
            chosen.append(index := first_maximum(gain, 1e-6))
        sd = np.sqrt(variance[index] + noise[index])
        shared = (factor @ factor[index] - explained[:, index] @ explained) / sd
        with_root = with_root - with_root[:, index, None] / sd * shared
        variance = np.maximum(variance - shared**2, 0)
        explained = np.vstack([explained, shared])
    return x[chosen]
