"""Tools for placing points: even sequences, dithering on a lattice, and breaking ties."""

import math

import numpy as np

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
    return int((values >= values.max() - tolerance * abs(values.max())).argmax())
