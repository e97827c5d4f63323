"""The method behind `find_all_roots`: explore the whole box, and refine each root found.

A stationary model of the box says how many roots there are. Each is then estimated by the default
model, from the trials that lie nearer to it than to any other.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.base import BaseEstimator

from bayesroot.core._belief import Belief
from bayesroot.core._method import Search, Task
from bayesroot.core._observations import Observations
from bayesroot.core._space import SearchSpace
from bayesroot.core._summary import format_point
from bayesroot.core._validation import Floats
from bayesroot.roots._pooling import without_copies
from bayesroot.roots._solving import tangent

from .._model import MultiscaleModel
from ..system._search import PlannedSearch, check_size, interleave
from ._survey import Survey, survey

_MOST_UNKNOWNS = 5
# A tolerance ends the run only after this many times the trials of the opening design.
_LEAST_EFFORT = 4


class Part(NamedTuple):
    """One root as a problem of its own."""

    task: Task
    data: Observations
    belief: Belief


@dataclass(eq=False, kw_only=True)
class Roots(Belief):
    """Meets a tolerance when every root does and no other is suspected. `note` names suspects."""

    parts: list[Part]
    complete: bool

    def quantile(self, q: float) -> Floats:
        raise ValueError("There may be several roots. Ask each of their results for its quantile.")

    def probability_within(self, xtol: Floats) -> float:
        chances = [part.belief.probability_within(xtol) for part in self.parts]
        return min(chances, default=1.0) * self.complete

    def probability_residual_within(self, ftol: Floats) -> float:
        chances = [part.belief.probability_residual_within(ftol) for part in self.parts]
        return min(chances, default=1.0) * self.complete


class AllRoots(BaseEstimator):
    def _start(self, task: Task) -> Search:
        space = task.space
        check_size(task)
        if space.dim > _MOST_UNKNOWNS:
            raise ValueError(
                f"find_all_roots serves up to {_MOST_UNKNOWNS} unknowns, got {space.dim}. "
                "Call find_root from several x0, or on parts of the bounds."
            )
        inside = space.to_unit(space.project(space.from_unit(np.full(space.dim, 0.5))))
        if len(task.target) < tangent(space, inside).shape[1]:
            raise ValueError(
                "With fewer equations than unknowns the roots form a curve or a surface, and "
                "cannot be listed. Use find_root, with x0 to choose among them."
            )
        return AllRootsSearch(task, 12 * 2 ** min(space.dim, 4))


class AllRootsSearch(PlannedSearch[Survey]):
    def believe(self, data: Observations) -> Belief:
        task, space = self.task, self.task.space
        nowhere = np.full(space.dim, np.nan)
        if len(data) < 3 * space.dim + 2:
            note = "There were too few evaluations to look for roots. Raise the budget."
            return Roots(root=nowhere, note=note, parts=[], complete=False)
        state = survey(task, without_copies(task, data), self._catch_up(data))
        places = np.array([root.u for root in (*state.roots, *state.unconfirmed)])
        parts, suspects = [], [*(root.u for root in state.unconfirmed), *state.candidates]
        for index in range(len(state.roots)):
            if (part := _estimate_alone(task, data, places, index)) is None:
                suspects.append(places[index])
            else:
                parts.append(part)
        note = ""
        if suspects:
            where = ", ".join(format_point(space.from_unit(u), 3) for u in suspects[:4])
            note = (
                f"Found {len(parts)} root(s), but could neither confirm nor rule out one near x = "
                f"{where}. Raise the budget, or search there with find_root. A root where f only "
                "touches the target is never confirmed."
            )
        complete = not suspects and len(data) >= _LEAST_EFFORT * self._first_rows
        return Roots(root=nowhere, note=note, parts=_in_order(parts), complete=complete)

    def _refit(self, data: Observations, previous: Survey | None) -> Survey:
        return survey(self.task, data, previous)

    def _make_plan(self, data: Observations, state: Survey) -> Floats:
        """In turn: two points near the roots, one in a gap, and one at a candidate, if any."""
        roots = [*state.roots, *state.unconfirmed]
        cover = self._cover(2 * len(data) + 1, self._first_rows // 3, state.model.sites.x)
        lists = [cover, state.candidates] if len(state.candidates) else [cover]
        if not roots:
            return interleave(*lists)
        share = data.count.sum() / (2 * len(roots))
        around = np.vstack([root.design(share) for root in roots])
        return interleave(around[::2], around[1::2], *lists)


def _estimate_alone(task: Task, data: Observations, places: Floats, index: int) -> Part | None:
    """None unless the default model finds the same root."""
    whole = space = task.space
    own = data.select(cdist(whole.to_unit(data.x), places).argmin(axis=1) == index)
    if whole.dim == 1:
        borders = (places[:, 0] + places[index, 0]) / 2
        low = borders[places[:, 0] < places[index, 0]].max(initial=0.0)
        high = borders[places[:, 0] > places[index, 0]].min(initial=1.0)
        bounds = whole.from_unit(np.array([[low], [high]])).T
        ranges = dict(zip(whole.names, bounds, strict=True)) if whole.names else bounds
        space = SearchSpace(
            bounds[0] if whole.is_scalar else ranges, "log" if whole.log[0] else "linear"
        )
    start = whole.from_unit(places[index])
    alone = replace(task, space=space, x0=start, increasing=None, sequential=False)
    belief = MultiscaleModel()._start(alone).believe(own)
    if belief.verdict != "located":
        return None
    nearest = cdist(whole.to_unit(belief.root)[None], places).argmin()
    return Part(alone, own, belief) if nearest == index else None


def _in_order(parts: list[Part]) -> list[Part]:
    return sorted(parts, key=lambda part: part.belief.root.tolist())
