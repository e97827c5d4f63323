"""Where the trials of a root curve lie. A point is x followed by its p contexts: (x, c₁[, c₂])."""

import itertools
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, sparse

from .._constraints import read_constraints
from .._limits import MOST_CONTEXTS
from .._space import SearchSpace
from .._validation import Floats, as_floats

# Contexts per axis of `CurveSpace.grid`, by the number of axes.
_GRID_POINTS = {1: 41, 2: 13}
_PROBES, _HALVINGS = 33, 30
_REWORDED = {
    r"^along is a dict, but .*": "along is a dict, but the contexts have no names. Pass numbers.",
    r"^bounds|(?<=in |of )bounds|(?<=Give )bounds|bounds(?=[=\[])": "along",
    r"\b(scale|step)\b": r"along_\1",
    r"find_root in": "find_root_curve in",
    r"wider bounds": "a wider range",
    r"a vector x": "two contexts",
    r"unknowns": "contexts",
    r" \(a control .*\)": "",
}


class CurveSpace(SearchSpace):
    """The joint space of the unknown and its contexts, which the loop treats like any other.

    Its `names` are never None: they are the user's, or else "x" and "along".

    Attributes
    ----------
    unknown : SearchSpace
        Of x alone, as the user gave it.
    along : SearchSpace
        Of the p contexts, as the user gave them.
    """

    def __init__(self, unknown: SearchSpace, along: SearchSpace, constraints: Any = ()) -> None:
        if unknown.dim > 1:
            raise ValueError(
                f"A root curve has one unknown, but bounds has {unknown.dim}. Keep in bounds the "
                "one to solve for, and move the others to along."
            )
        if along.dim > MOST_CONTEXTS:
            raise ValueError(
                f"along has {along.dim} ranges, but a root curve takes one or two. Hold the other "
                "contexts fixed, with a curve for each of their values."
            )
        self.unknown, self.along = unknown, along
        pairs = np.vstack([unknown.pairs, along.pairs])
        super().__init__(
            dict(zip(_joint_names(unknown, along), pairs, strict=True)),
            unknown.scales + along.scales,
            unknown.steps + along.steps,
            _on_points(constraints, len(pairs)),
        )

    def with_pairs(self, pairs: Any) -> "CurveSpace":
        """The same with other bounds, a row for x and for each context."""
        parts = self.unknown.with_pairs(pairs[:1]), self.along.with_pairs(pairs[1:])
        return CurveSpace(*parts, self.constraints)

    def points(self, x: Floats | float, c: Floats) -> Floats:
        """Joint points (k, 1 + p), from x (k,) and contexts (k, p)."""
        return np.column_stack([np.broadcast_to(x, len(c)), c])

    @cached_property
    def grid(self) -> Floats:
        """The contexts (g, p) that stand for the whole curve."""
        return self.contexts(_GRID_POINTS[self.along.dim])

    def contexts(self, count: int) -> Floats:
        """Up to `count` per axis, evenly spread and on the lattice; the last axis runs fastest."""
        along = self.along
        spread = along.snap(along.from_unit(np.linspace(0, 1, count)[:, None]))
        return np.array(list(itertools.product(*map(np.unique, spread.T))))

    def x_range(self, c: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest x (k,) that f may be given at contexts (k, p).

        They are the bounds, unless constraints narrow them; NaN where those allow no x.
        """
        unknown, feasible = self.unknown, self.feasible_set
        if feasible is None or len(c) == 0:
            return np.full(len(c), unknown.low[0]), np.full(len(c), unknown.high[0])

        def allows(u: Floats) -> Any:
            return feasible.contains(self.points(unknown.from_unit(u[:, None])[:, 0], c))

        probes = np.linspace(0, 1, _PROBES)
        allowed = np.array([allows(np.full(len(c), u)) for u in probes])
        ends = []
        for order in (slice(None), slice(None, None, -1)):
            first = allowed[order].argmax(axis=0)
            inside, outside = probes[order][first], probes[order][np.maximum(first - 1, 0)]
            for _ in range(_HALVINGS * bool(first.any())):
                is_allowed = allows(middle := (inside + outside) / 2)
                inside = np.where(is_allowed, middle, inside)
                outside = np.where(is_allowed, outside, middle)
            ends.append(unknown.from_unit(inside[:, None])[:, 0])
        low, high = np.where(allowed.any(axis=0), ends, np.nan)
        return low, high


def read_space(
    bounds: Any,
    scale: Any = "linear",
    step: Any = None,
    constraints: Any = (),
    along: Any = None,
    along_scale: Any = "linear",
    along_step: Any = None,
) -> SearchSpace:
    """The space that these arguments of `Study` describe: a `CurveSpace` if there is `along`."""
    if along is None:
        if along_step is not None or not np.array_equal(along_scale, "linear"):
            raise ValueError(
                "along_scale and along_step describe along, which was not given. Pass the range "
                "of the context as along=(low, high), or use scale and step for x."
            )
        return SearchSpace(bounds, scale, step, constraints)
    for pair in along.values() if isinstance(along, Mapping) else [along]:
        if (values := as_floats(pair, "along")).ndim == 1 and len(values) > 2:
            raise ValueError(
                f"along lists {len(values)} values, but takes a range, such as ({values.min():g}, "
                f"{values.max():g}). Then ask the curve for its root at those values. To keep the "
                "trials to evenly spaced ones, pass along_step."
            )
    with in_terms_of_along():
        contexts = SearchSpace(along, along_scale, along_step)
    for name, setting in {"scale": scale, "step": step}.items():
        if isinstance(setting, Mapping) and (stray := setting.keys() & set(contexts.names or ())):
            raise ValueError(f"{name} is for x, and {min(stray)!r} is a context. Use along_{name}.")
    return CurveSpace(SearchSpace(bounds, scale, step), contexts, constraints)


@contextmanager
def in_terms_of_along() -> Iterator[None]:
    """Contexts are read like unknowns, so an error must be given the names of their arguments."""
    try:
        yield
    except (ValueError, TypeError) as error:
        text = str(error)
        for pattern, replacement in _REWORDED.items():
            text = re.sub(pattern, replacement, text)
        raise type(error)(text) from None


def _joint_names(unknown: SearchSpace, along: SearchSpace) -> list[str]:
    given = [*(unknown.names or ()), *(along.names or ())]
    if len(set(given)) < len(given):
        raise ValueError(
            f"{given[0]!r} is in both bounds and along. Leave it in bounds to solve for it, or in "
            "along to follow the root as it varies."
        )

    def unused(name: str) -> str:
        return unused(f"{name}_") if name in given else name

    usual = ["along"] if along.dim == 1 else ["along0", "along1"]
    return [*(unknown.names or [unused("x")]), *(along.names or map(unused, usual))]


def _on_points(constraints: Any, dim: int) -> list[Any]:
    """A matrix of one column constrains x alone."""
    given = constraints if isinstance(constraints, list | tuple) else [constraints]
    widened = []
    for each in () if constraints is None else given:
        if isinstance(each, optimize.LinearConstraint) and each.A.shape[1] == 1:
            matrix = each.A.toarray() if sparse.issparse(each.A) else each.A
            each = optimize.LinearConstraint(matrix * np.eye(1, dim), each.lb, each.ub)
        widened.append(each)
    return list(read_constraints(widened, dim))
