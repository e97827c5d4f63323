"""Where the default method puts its points, for one unknown. All in unit coordinates."""

import math
from dataclasses import dataclass

import numpy as np

from .._belief import Belief, undetermined
from .._method import Proposal, Request, Search, Task
from .._observations import Observations
from ._bracket import van_der_corput
from ._offsets import best_offsets
from ._root_distribution import RootDistribution
from ._scalar_analysis import Analysis
from ._scalar_belief import scalar_belief, verdict_of

P = dict(first=(0.5, 0.12, 0.88), br=1)
# The model is refitted at every point early on, then after each tenth of growth.
_REFIT_DIVISOR = 10
# Beyond this many trials, work that looks at all of them is done at refits only.
_FEW = 200
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class _Plan:
    """How to place points until the next refit."""

    root: RootDistribution
    center: float
    offsets: tuple[float, float]
    # Trials take these roles in turn: "refine", "probe" the likeliest place, "cover" a gap,
    # or go to a "bound".
    roles: tuple[str, ...]


class ScalarSearch(Search):
    def __init__(self, task: Task) -> None:
        self.task = task
        self._counted, self._total = 0, 0.0
        self._refit_rows, self._next_refit = 0, 1
        self._analyses: dict[int, Analysis] = {}
        self._plan: tuple[int, _Plan] | None = None

    def believe(self, data: Observations) -> Belief:
        if len(data) < 2 or len((analysis := self._analyse(data, len(data))).groups.u) < 2:
            return undetermined(self.task.space, "Evaluate at several values of x.")
        return scalar_belief(analysis)

    def propose(self, data: Observations, request: Request) -> list[Proposal]:
        space = self.task.space
        rows = self._rows_at_last_refit(data)
        under_way = (
            space.to_unit(request.pending_x)[:, 0].tolist() if len(request.pending_x) else []
        )
        proposals = []
        for number in range(request.number, request.number + request.how_many):
            u = min(max(self._place(data, rows, number, under_way), 0.0), 1.0)
            under_way.append(u)
            x = space.from_unit(np.array([u]))
            if space.has_lattice:
                # Rounding up or down in proportion keeps the points' mean where it belongs.
                x += space.step * 0.98 * ((number // 2 * _GOLDEN) % 1 - 0.5)
            proposals.append(Proposal(x))
        return proposals

    def _place(self, data: Observations, rows: int, number: int, under_way: list[float]) -> float:
        if rows < 3 or len((analysis := self._analyse(data, rows)).groups.u) < 3:
            return self._cover(data, number, under_way, P["first"])
        if P["br"] and analysis.bracket is not None:
            bracket = self._analyse(data, len(data) if len(data) < _FEW else rows).bracket
            if bracket is not None:
                low, high = bracket.ends
                step, xtol = self._unit_lengths(bracket.estimate)
                if not self.task.space.has_lattice or (
                    high - low > 2.5 * step and not bracket.zeros
                ):
                    slot = len(under_way) + (number % 2 if len(data) >= _FEW else 0)
                    return bracket.next_point(slot, xtol, step)

        if self._plan is None or self._plan[0] != rows:
            self._plan = rows, self._make_plan(analysis)
        plan = self._plan[1]
        turn, place = divmod(number, len(plan.roles))
        role = plan.roles[place]
        if role == "cover" or (role == "probe" and plan.root.nearest in under_way):
            return self._cover(data, number, under_way, ())
        if role == "probe":
            return plan.root.nearest
        if role == "bound":
            return (0.02 * len(under_way) % 0.25, 1 - 0.02 * len(under_way) % 0.25)[turn % 2]
        center = plan.center
        if under_way:  # a batch also spreads over the root's distribution
            center = float(plan.root.quantiles(van_der_corput(len(under_way) + 1))[0])
        return center + plan.offsets[turn % 2]

    def _make_plan(self, analysis: Analysis) -> _Plan:
        located = analysis.located
        root, fit = located.root, located.fit
        center = float(root.quantiles(0.5)[0])
        offsets = best_offsets(self.task, located, center)
        verdict = verdict_of(located)
        if verdict == "no_root":
            roles = ("probe", "cover", "cover")
        elif min(root.doubt_below, root.doubt_above) > 0.2:
            roles = ("bound", "cover", "refine") if len(analysis.groups.u) > 8 else ("refine",)
        elif verdict == "undetermined" and root.doubt > 0.5:
            roles = ("probe", "cover", "refine")
        else:
            roles = ("refine",)
        return _Plan(root, center, offsets, roles)

    def _cover(self, data: Observations, number: int, under_way: list[float], first) -> float:
        """The point farthest from all that have been tried: one of `first`, while any is free."""
        if len(data) + len(data.failed_x) + len(under_way) > _FEW:
            return (number * _GOLDEN) % 1
        done = self.task.space.to_unit(np.vstack([data.x, data.failed_x]))[:, 0]
        tried = np.sort(np.concatenate([done, under_way]))
        for u in first:
            if not (np.abs(tried - u) < 0.11).any():
                return u
        candidates = np.concatenate([[0.0, 1.0], np.clip((tried[1:] + tried[:-1]) / 2, 0, 1)])
        gaps = np.abs(candidates[:, None] - tried).min(axis=1)
        return float(candidates[(gaps >= gaps.max() * (1 - 1e-4)).argmax()])

    def _rows_at_last_refit(self, data: Observations) -> int:
        """The refits fall at fixed totals of replicates, whenever this search was started."""
        for count in data.count[self._counted :].tolist():
            self._counted += 1
            self._total += count
            while self._total >= self._next_refit:
                self._refit_rows = self._counted
                self._next_refit += max(self._next_refit // _REFIT_DIVISOR, 1)
        return self._refit_rows

    def _analyse(self, data: Observations, rows: int) -> Analysis:
        if rows not in self._analyses:
            kept = {key: value for key, value in self._analyses.items() if key == self._refit_rows}
            self._analyses = kept | {rows: Analysis(self.task, data.select(slice(rows)))}
        return self._analyses[rows]

    def _unit_lengths(self, u: float) -> tuple[float, float | None]:
        """At u: the smallest step worth taking, and xtol."""
        space, xtol = self.task.space, self.task.xtol
        x = space.from_unit(np.array([u]))
        stretch = float(space.working_width[0] * (x[0] if space.log[0] else 1))
        step = space.step[0] if space.has_lattice else 4 * abs(np.spacing(x[0]))
        if xtol is None:
            return max(step / stretch, 1e-10), None
        return max(step / stretch, 1e-15), float(xtol[0]) / stretch
