"""Where the default method puts its points, for a system.

A Latin hypercube comes first. After that the model is refitted at fixed totals of evaluations, each
time starting from the fit before, and trials cycle through a short list of points until the next
refit. A search that is started afresh on the same data retraces the same fits.
"""

from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
from scipy.spatial.distance import cdist

from bayesroot.core._belief import Belief
from bayesroot.core._method import Proposal, Request, Search, Stream, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.roots import _verdicts as verdicts
from bayesroot.roots._placing import dither
from bayesroot.roots._pooling import without_copies
from bayesroot.roots._schedule import RefitSchedule

from .._curves import AsSurrogate
from ._belief import SystemCurve, system_belief
from ._finding import DOUBT_AFTER, Finding, find
from ._model import SystemModel

_MOST_UNKNOWNS = 40
_MOST_EQUATIONS = 40
# Growth between refits, while the trials are few and afterwards.
_EARLY_GROWTH, _LATE_GROWTH = 0.125, 0.3
# Where repeats are copies, a point moves by this share of the way to the next one in the plan.
_JITTER = 0.1

State = TypeVar("State")


class PlannedSearch(Search, Generic[State]):
    """The schedule of refits, and the trials between them."""

    def __init__(self, task: Task, first_rows: int) -> None:
        self.task, self._first_rows = task, first_rows
        self._schedule = RefitSchedule(self._refit_gap, first_rows)
        self._refits: list[int] = []  # numbers of rows, for the refits still to be made
        self._state: State | None = None
        self._rows = 0
        self._plan: Floats | None = None
        self._has_copies = False

    @abstractmethod
    def _refit(self, data: Observations, previous: State | None) -> State: ...

    @abstractmethod
    def _make_plan(self, data: Observations, state: State) -> Floats:
        """Unit points (p, d) to take in turn."""

    def propose(self, data: Observations, request: Request) -> list[Proposal]:
        task, space = self.task, self.task.space
        state = self._catch_up(data)
        if state is not None and self._plan is None:
            distinct = without_copies(task, data.select(slice(self._rows)))
            self._plan = self._make_plan(distinct, state)
            self._has_copies = len(distinct) < self._rows
        proposals = []
        for number in range(request.number, request.number + request.how_many):
            if self._plan is None:
                block, place = divmod(number, self._first_rows)
                x = space.from_unit(self._cover(2 * block, self._first_rows)[place])
            else:
                x = space.from_unit(self._planned_point(self._plan, number))
            if space.has_lattice:
                uniform = task.rng(Stream.PROPOSAL, 2 * number).random(space.dim)
                x = dither(space, x, uniform, width=1.2)
            proposals.append(Proposal(x))
        return proposals

    def _planned_point(self, plan: Floats, number: int) -> Floats:
        u = plan[number % len(plan)]
        if not self._has_copies:
            return u
        gaps = np.linalg.norm(plan - u, axis=1)
        rng = self.task.rng(Stream.PROPOSAL, 2 * number)
        return u + _JITTER * gaps[gaps > 0].min(initial=1.0) * rng.standard_normal(len(u))

    def _cover(self, index: int, count: int, visited: Floats | None = None) -> Floats:
        """Unit points that fill the gaps in the feasible set; in a bare box, a Latin hypercube."""
        space, rng = self.task.space, self.task.rng(Stream.PROPOSAL, 2 * index + 1)
        if space.feasible_set is None and visited is None:
            cells = rng.permuted(np.tile(np.arange(count), (space.dim, 1)), axis=1).T
            return (cells + rng.random(cells.shape)) / count
        points = space.to_unit(space.sample(rng, (3 if visited is None else 12) * count))
        gaps = (
            np.full(len(points), np.inf) if visited is None else cdist(points, visited).min(axis=1)
        )
        chosen = []
        for _ in range(count):
            chosen.append(points[gaps.argmax()])
            gaps = np.minimum(gaps, np.linalg.norm(points - chosen[-1], axis=1))
        return np.array(chosen)

    def _refit_gap(self, evaluations: int) -> int:
        early = self._schedule.rows < 30 + 12 * self.task.space.dim
        return int(evaluations * (_EARLY_GROWTH if early else _LATE_GROWTH))

    def _catch_up(self, data: Observations) -> State | None:
        """The state as of the last refit that was due."""
        for rows in self._schedule.advance(data):
            if data.tag[rows - 1] < 0:  # data added from outside need no replay of earlier fits
                self._refits, self._state = [], None
            self._refits.append(rows)
        while self._refits:
            distinct = without_copies(self.task, data.select(slice(self._refits[0])))
            state = self._refit(distinct, self._state)
            self._state, self._rows, self._plan = state, self._refits.pop(0), None
        return self._state


class SystemSearch(PlannedSearch[Finding]):
    def __init__(self, task: Task, as_surrogate: AsSurrogate) -> None:
        check_size(task)
        self._as_surrogate = as_surrogate
        super().__init__(task, 3 * task.space.dim + 2)

    def believe(self, data: Observations) -> Belief:
        task = self.task
        if len(data) == 0:
            return self._too_few()
        previous = self._catch_up(data) if task.sequential and data.tag[-1] >= 0 else None
        distinct = without_copies(task, data)
        finding = find(task, distinct, previous, settle=True)
        belief = self._conclude(task, distinct, finding)
        if not (task.bounded or finding.root.solved):
            wider = replace(task, space=task.space.widened(1.0, task.space.constraints))
            beyond = self._conclude(wider, distinct, find(wider, distinct, None, settle=True))
            belief = beyond if beyond.verdict == "located" else belief
        if verdicts.is_extrapolated(task, belief):
            belief.note = verdicts.sentences(belief.note, verdicts.EXTRAPOLATED)
        belief.note = verdicts.sentences(belief.note, verdicts.COPIES * (len(distinct) < len(data)))
        return belief

    def _conclude(self, task: Task, data: Observations, finding: Finding) -> Belief:
        root, model = finding.root, finding.root.model
        if model.process.kernel.radius < 1:
            model = SystemModel(task, data, model.families, root.u, model, zoom=False)
        surrogate = self._as_surrogate(curve := SystemCurve(task, model, root))
        if len(model.sites.y) < task.space.dim + 2:
            belief = self._too_few(surrogate)
        else:
            belief = system_belief(task, data, finding, surrogate)
        if belief.verdict != "located" or not root.is_isolated:
            curve.overruled = belief.note
        curve.interval = belief.interval(0.8)
        return belief

    def _too_few(self, surrogate: Any = None) -> Belief:
        remedy = f"Evaluate at {self.task.space.dim + 2} or more different points."
        return verdicts.cannot_place(self.task, verdicts.TOO_FEW, None, surrogate, remedy)

    def _refit(self, data: Observations, previous: Finding | None) -> Finding:
        return find(self.task, data, previous, settle=False)

    def _make_plan(self, data: Observations, state: Finding) -> Floats:
        root, dim = state.root, self.task.space.dim
        cover = partial(self._cover, 2 * len(data) + 1, 4 * dim, root.model.sites.x)
        if len(root.model.sites.y) < dim + 2:
            return cover()
        around = root.design(data.count.sum(), wide=self.task.x0 is not None)
        if state.candidates is not None and not (root.plausible and root.is_regular):
            return interleave(state.candidates, around, cover())
        if len(data) >= DOUBT_AFTER * dim and not root.crosses:
            return interleave(around, cover(), around[::-1])
        return around


def check_size(task: Task) -> None:
    if task.space.dim > _MOST_UNKNOWNS or len(task.target) > _MOST_EQUATIONS:
        raise ValueError(
            f"MultiscaleModel serves up to {_MOST_UNKNOWNS} unknowns and {_MOST_EQUATIONS} "
            f"equations; got {task.space.dim} and {len(task.target)}. Use RobbinsMonro."
        )


def interleave(*lists: Floats) -> Floats:
    """One point from each list in turn, repeating the shorter lists."""
    turns = np.arange(max(map(len, lists)))
    return np.stack([each[turns % len(each)] for each in lists], axis=1).reshape(
        -1, lists[0].shape[1]
    )
