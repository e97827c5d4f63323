"""Simon's (1998) natural root-finding procedure, Definition 4, on a Kriging fit.

The model is fitted afresh on a fixed schedule of sample sizes and extended row by row in between,
so its state depends on the data alone, and a row costs O(n²) on average.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesroot.core._belief import Belief
from bayesroot.core._method import Proposal, Request, Stream, Task
from bayesroot.core._observations import Observations
from bayesroot.core._space import SearchSpace
from bayesroot.roots._placing import dither
from bayesroot.roots._schedule import RefitSchedule
from bayesroot.roots._sides import Trust
from bayesroot.roots._verdicts import OVERDISPERSED, TOO_FEW, cannot_place, sentences
from bayesroot.roots._vetting import VettedSearch

from ._belief import Axes, believe
from ._fit import MOST_POINTS, KrigingFit, Settings
from ._surface import Surface


def _refit_gap(rows: int) -> int:
    """After each 20% of growth and, once fits are costly, after each doubling."""
    return rows // 5 if rows < 200 else rows


class KrigingSearch(VettedSearch):
    def __init__(
        self, settings: Settings, task: Task, as_surrogate: Callable[[KrigingFit, SearchSpace], Any]
    ) -> None:
        super().__init__(task)
        self._settings, self._as_surrogate = settings, as_surrogate
        space = task.space
        if task.budget is not None and not task.takes_size:
            on_lattice = np.prod(np.floor((space.high - space.low) / space.step) + 1)
            settings.check_size(np.fmin(task.budget, on_lattice))
        self._fewest = self._dry_run()
        self.trust, self.most_points = Trust(settings.given_noise_sd()), MOST_POINTS
        self._schedule = RefitSchedule(_refit_gap, self._fewest, by_replicates=False)
        self._fit: KrigingFit | None = None
        self._rows = self._refitted_at = 0

    def _propose(self, data: Observations, request: Request) -> list[Proposal]:
        task, space = self.task, self.task.space
        rng = task.rng(Stream.PROPOSAL, request.number)
        count, waiting = request.how_many, len(request.pending_x)
        surface = self._surface(data)
        root = None if surface is None else surface.root(rng)
        if surface is None or root is None:
            points = space.sample(rng, count)
        else:
            units = np.tile(root, (count, 1))
            first = 0 if waiting else 1
            if count > first:  # one trial goes to the root; the others sample its uncertainty
                axes = Axes.at(surface, root)
                steps = rng.standard_normal((count - first, len(axes.gains)))
                units[first:] += steps / np.maximum(axes.gains, 4) @ axes.moves
            points = space.from_unit(np.clip(units, 0, 1))
            points = dither(space, points, rng.random(points.shape))
        if surface is None:  # there is no fit yet whose points could be repeated
            taken = np.vstack([data.x, request.pending_x, space.snap(points)])
            self._settings.check_size(len(np.unique(taken, axis=0)))
        elif len(surface.points) + waiting + count > MOST_POINTS:
            seen = space.to_unit(data.x)
            nearest = [np.square(seen - u).sum(axis=1).argmin() for u in space.to_unit(points)]
            points = data.x[nearest]
        return [Proposal(point) for point in points]

    def _believe(self, data: Observations) -> Belief:
        vetted = self._settings.discounted(self.vetted(data))
        if vetted is data or len(data) < self._fewest:
            surface = self._surface(data)
        else:  # rows that were added since the last refit have not been vetted
            surface = Surface(self._settings.fit(vetted), self.task)
        if surface is None:
            remedy = f"This Kriging model needs at least {self._fewest} evaluations."
            return cannot_place(self.task, TOO_FEW, remedy=remedy)
        belief = believe(surface, vetted, self.task.rng(Stream.BELIEF, len(data)))
        if vetted is not data and self.task.response.kind == "binary":
            belief.note = sentences(belief.note, OVERDISPERSED)
        belief.surrogate = self._as_surrogate(surface.fit, self.task.space)
        return belief

    def _surface(self, data: Observations) -> Surface | None:
        if len(data) < self._fewest:
            return None
        self._schedule.advance(data)
        due = self._schedule.last if self.task.sequential else len(data)
        # The first row without a standard error forces a refit, to learn a noise level.
        unknown = np.isnan(data.se)
        if (late := ~unknown[:due].any(axis=0) & unknown[due:].any(axis=0)).any():
            due += int(unknown[due:, late].argmax(axis=0).max()) + 1
        if self._fit is None or due != self._refitted_at:
            self._fit = self._settings.fit(self._settings.vetted(data.select(slice(due))))
            self._rows = self._refitted_at = due
        if self._rows < len(data):
            self._fit = self._fit.extended(data.select(slice(self._rows, None)))
            self._rows = len(data)
        return Surface(self._fit, self.task)

    def _dry_run(self) -> int:
        """Try the settings before an evaluation is spent; return the rows that a fit needs."""
        task, settings = self.task, self._settings
        outputs = max(len(task.target), np.size(settings.noise_sd) if task.space.dim > 1 else 1)
        x = task.space.sample(np.random.default_rng(0), 3)
        y = np.resize(task.target, outputs) + np.arange(3.0)[:, None]
        likelihood = settings.likelihoods(Observations.from_arrays(x, y))[0]
        terms = len(likelihood.process(likelihood.center).beta)
        # 0/1 outcomes say little, and these opening points are all the exploring that is done.
        explores = task.response.kind == "binary" and task.sequential
        spare = 12 * (task.space.dim + 1) if explores else task.space.dim + 3
        return max(terms, 1) + (spare if len(likelihood.center) else 0)
