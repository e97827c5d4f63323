"""What a search does whatever its model: it vets the data, and checks the belief against them."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from bayesroot.core._belief import Belief, GridBelief
from bayesroot.core._method import Proposal, Request, Search, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats

from . import _verdicts as verdicts
from ._placing import golden_sequence
from ._pooling import without_copies
from ._sides import Sides, Trust
from ._stated_errors import vet_errors

_NUDGE = 1e-3  # how far a point moves to be new, as a share of the bounds' width
_MOST_NUDGES = 60
_FIRST_PROBE = 8


def vet(task: Task, data: Observations) -> tuple[Observations, tuple[str, ...]]:
    """The data with copies left out and errors vetted, and a sentence for each kind of change."""
    if task.response.kind != "continuous" or len(data) == 0:
        return data, ()
    notes: tuple[str, ...] = ()
    if (distinct := without_copies(task, data)) is not data:
        data, notes = distinct, (verdicts.COPIES,)
    se, changes = vet_errors(task.space.to_unit(data.x), data.y, data.count, data.se)
    return replace(data, se=se) if changes else data, notes + changes


class VettedSearch(Search):
    """A subclass fits its model to `vetted(data)`, and says in `trust` what it may assume."""

    trust = Trust()

    def __init__(self, task: Task) -> None:
        self.task = task
        self._vetted: tuple[Observations, Observations, tuple[str, ...]] | None = None

    @abstractmethod
    def _propose(self, data: Observations, request: Request) -> list[Proposal]:
        """Where the method itself would go."""

    @abstractmethod
    def _believe(self, data: Observations) -> Belief:
        """What the model alone says."""

    def vetted(self, data: Observations) -> Observations:
        return self._vet(data)[0]

    def _vet(self, data: Observations) -> tuple[Observations, tuple[str, ...]]:
        if self._vetted is None or self._vetted[0] is not data:
            self._vetted = data, *vet(self.task, data)
        return self._vetted[1:]

    def propose(self, data: Observations, request: Request) -> list[Proposal]:
        proposals, asked = self._propose(data, request), len(request.pending_x) + request.how_many
        most = self.most_points - asked
        if len(data) > most and len(np.unique(data.x, axis=0)) > most:
            return proposals
        if (probe := self._probe(data, request)) is not None:
            proposals[-1] = proposals[-1]._replace(x=probe)
        if verdicts.COPIES not in self._vet(data)[1]:
            return proposals
        taken = np.vstack([data.x, request.pending_x])
        for index, proposal in enumerate(proposals):
            x = untried(self.task, proposal.x, taken, request.number + index)
            proposals[index], taken = proposal._replace(x=x), np.vstack([taken, x])
        return proposals

    def believe(self, data: Observations) -> Belief:
        task, belief, (vetted, notes) = self.task, self._believe(data), self._vet(data)
        if not task.bounded and isinstance(belief, GridBelief):
            belief = _unfenced(task, belief, self.trust.shape)
        if (sides := self._sides(vetted)) is not None and belief.surrogate is not None:
            belief = sides.review(belief)
        if verdicts.is_extrapolated(task, belief) and verdicts.EXTRAPOLATED not in belief.note:
            notes = verdicts.EXTRAPOLATED, *notes
        belief.note = verdicts.sentences(belief.note, *notes)
        if self.trust.noise_sd is None and len(vetted):
            belief.margin = verdicts.stopping_margin(verdicts.informative_values(task, vetted))
        if belief.verdict == "located" and verdicts.COPIES in notes and task.space.has_lattice:
            x = task.space.admit(untried(task, belief.root, data.x, 0))
            if (data.x == x).all(axis=1).any():  # every further trial would be a copy
                belief.decisive, belief.margin = True, 1.0
        return belief

    def _sides(self, data: Observations) -> Sides | None:
        if data.x.shape[1] > 1 or data.y.shape[1] > 1 or len(data) < 2 or np.ptp(data.x) == 0:
            return None
        return Sides(self.task, data, self.trust)

    def _probe(self, data: Observations, request: Request) -> Floats | None:
        """A point on a side whose sign is in doubt, each time that the trials double.

        A method that stays at its root would never see that side, and so never meet a tolerance.
        Without a tolerance the published design is left as it is.
        """
        task, last = self.task, request.number + request.how_many - 1
        doubled = last >= _FIRST_PROBE and last.bit_length() > (request.number - 1).bit_length()
        if not doubled or (task.xtol is None and task.ftol is None) or self.trust.unseen_side:
            return None
        if (sides := self._sides(self.vetted(data))) is None:
            return None
        root = float(task.space.to_unit(self._believe(data).root)[0])
        if np.isnan(root) or not (in_doubt := sides.open_sides(root)[0]):
            return None
        bound = float(in_doubt[last.bit_length() % len(in_doubt)] > 0)
        return task.space.from_unit(np.array([bound + (root - bound) / last.bit_length()]))


def untried(task: Task, x: Floats, taken: Floats, number: int, nudge: float = _NUDGE) -> Floats:
    """x or, if a trial there would only give a copy, a point nearby that has not been tried."""
    space, point = task.space, task.space.admit(x)
    start = point
    for attempt in range(_MOST_NUDGES):
        if not (taken == point).all(axis=1).any():
            return point
        turn, axis = divmod(attempt, space.dim)
        sign, along = (-1) ** turn, np.arange(space.dim) == axis
        if np.isnan(space.step[axis]):
            shift = sign * nudge * golden_sequence(number + turn) * along
            point = space.admit(space.from_unit(space.to_unit(start) + shift))
        else:
            point = space.admit(start + sign * (1 + turn // 2) * space.step[axis] * along)
    return x


def _unfenced(task: Task, belief: GridBelief, extrapolates: bool) -> GridBelief:
    """Without bounds, probability that reaches the end of the data may lie anywhere beyond it."""
    limits = float(task.limits[0][0]), float(task.limits[1][0])
    u = task.space.to_unit(belief.grid[:, None])[:, 0]
    kept = (np.abs(u - 0.5) < 0.5 - 1e-12) | (belief.grid == belief.root) | extrapolates
    return replace(belief, grid=belief.grid[kept], cdf=belief.cdf[kept], limits=limits)
