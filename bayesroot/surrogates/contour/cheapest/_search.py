"""Where the trials go in the search for the cheapest design.

An opening design covers the box. After each refit, the trials cycle through a short plan. Half of
its points are the cheapest design of one posterior draw each (Thompson 1933), which explores the
contour for as long as another part of it may be cheaper. The others retest the leading design, so
that the answer rests on trials there, and a lead that was luck wears off. While no design seems to
meet the target, the plan fills the gaps between the trials instead, where a peak may hide.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesroot.core._belief import Belief
from bayesroot.core._method import Proposal, Request, Stream, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.roots._pooling import without_copies
from bayesroot.roots._verdicts import CLEAR_SCORE
from bayesroot.surrogates.multiscale.system._search import PlannedSearch

from ._belief import conclude, too_few
from ._candidates import Designs, Shortlist, distinct
from ._readings import read
from ._surface import Effort, Surface, usual_kernel

_GROWTH = 0.3  # of the evaluations between refits
_PLAN, _LONGEST_PLAN = 9, 48  # points; large batches take more of them
_GAPS = 16  # points of a plan that fills them
_SPARE = 1.5  # standard errors of the mean of all replicates
_LEADING = 0.75  # of the score needed to vouch for a design, since further trials will raise it
_QUICK, _THOROUGH = Effort(steps=24, members=2), Effort(steps=120, members=6)


class Round(NamedTuple):
    surface: Surface
    plan: Floats  # (p, d) designs
    length: int = _PLAN  # how many of them are taken, unless batches are large


class CheapestSearch(PlannedSearch[Round]):
    def __init__(self, task: Task, designs: Designs, sign: int) -> None:
        self._designs, self._sign = designs, sign
        # Without `size`, each opening point is taken twice, to show the noise.
        self._repeats = 1 if task.takes_size else 2
        self._opening = 4 * task.space.dim
        super().__init__(task, self._repeats * self._opening)

    def propose(self, data: Observations, request: Request) -> list[Proposal]:
        designs, state = self._designs, self._catch_up(data)
        numbers = range(request.number, request.number + request.how_many)
        if state is None:
            points = [self._opening_point(designs, number // self._repeats) for number in numbers]
        else:
            plan = state.plan[: max(state.length, request.how_many // 3)]
            points = [plan[number % len(plan)] for number in numbers]
        # The tag lets a replay tell which failures a refit knew of.
        return [Proposal(x, tag=len(data)) for x in points]

    def _opening_point(self, designs: Designs, index: int) -> Floats:
        """The dearest and the cheapest design settle the two cases that need no search."""
        if index < 2:
            return designs.pool[(np.argmax, np.argmin)[index](designs.pool_costs)]
        block, place = divmod(index - 2, self._opening - 2)
        space, u = self.task.space, self._cover(2 * block, self._opening - 2)[place]
        return space.from_unit(u if space.constraints else usual_kernel(space).unwarp(u - 0.5))

    def believe(self, data: Observations) -> Belief:
        task = self.task
        if data.count.sum() < self._opening:
            return too_few(task)
        last, kept = self._catch_up(data), without_copies(task, data)
        rng = task.rng(Stream.BELIEF, len(data))
        surface = self._fit(kept, last, rng, _THOROUGH)
        seeds = data.x[:0] if last is None else last.plan
        shortlist = Shortlist(self._designs, surface, data, seeds, final=True)
        return conclude(task, self._designs, surface, shortlist, rng, len(kept) < len(data))

    def _fit(
        self, data: Observations, last: Round | None, rng: np.random.Generator, effort: Effort
    ) -> Surface:
        space = self.task.space
        start = usual_kernel(space) if last is None else last.surface.kernel
        center = None if last is None else space.to_unit(last.plan[0])
        readings = read(self.task, data, self._sign, center, start.of_sites)
        return Surface(space, readings, start, rng, effort)

    def _refit(self, data: Observations, previous: Round | None) -> Round:
        rng = self.task.rng(Stream.PROPOSAL, 2 * int(data.number[-1]))
        known = data.failed_tag <= data.tag.max()
        data = replace(data, failed_x=data.failed_x[known], failed_tag=data.failed_tag[known])
        surface = self._fit(data, previous, rng, _QUICK)
        seeds = data.x[:0] if previous is None else previous.plan
        shortlist = Shortlist(self._designs, surface, data, seeds, final=False)
        shortlist.widen(rng, 40)
        centers = np.vstack([shortlist.leaders(-1.5, 0.0, 1.0, 2.0).repeat(18, axis=0), seeds])
        shortlist.refine(centers, rng.uniform(-2, 2.5, len(centers)), rng)
        plan = self._choose(surface, shortlist, rng)
        if shortlist.all.score.max() > -CLEAR_SCORE:
            return Round(surface, plan)
        visited = self.task.space.to_unit(np.vstack([distinct(data.x), data.failed_x]))
        gaps = self._designs.admit(self._cover(2 * int(data.number[-1]) + 1, _GAPS, visited))
        plan = np.vstack([plan[:3], gaps])
        return Round(surface, plan, len(plan))

    def _choose(self, surface: Surface, shortlist: Shortlist, rng: np.random.Generator) -> Floats:
        # Trials are wasted on a design that meets the target too narrowly to be vouched for.
        spare = _SPARE * surface.least_error
        found = shortlist.all._replace(mean=shortlist.all.mean - spare)
        rivals = found.contenders(rng, 160)
        draws = surface.draw(
            self.task.space.to_unit(rivals.x), rng, _LONGEST_PLAN // _QUICK.members
        )
        plan = rivals.x[rivals.cheapest((draws - spare) / rivals.sd)]
        plan[1::2] = shortlist.leaders(_LEADING * float(special.ndtri(self.task.level)))
        return plan

    def _make_plan(self, data: Observations, state: Round) -> Floats:
        return self.task.space.to_unit(state.plan)

    def _refit_gap(self, evaluations: int) -> int:
        return max(int(_GROWTH * evaluations), 6)
