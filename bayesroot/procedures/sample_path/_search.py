"""The search behind the sample-path methods: a sequence of deterministic problems.

Stage k fixes the random numbers and a sample size mₖ, and solves Gₖ(x) = 0 for Xₖ. By Theorem 5.9
of Pasupathy and Kim (2011), the exact solution has the covariance J⁻¹ΣJ⁻ᵀ/mₖ. A trial's tag is its
place in the sequence of points that the solver has asked for.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesroot.core._belief import Belief, undetermined
from bayesroot.core._method import Proposal, Request, Stream, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.roots import _verdicts as verdicts

from .._base import (
    FALSE_ALARM,
    USE_DEFAULT,
    LocalSearch,
    is_singular,
    raised_to,
    require_budget,
    require_square,
    weighted_mean,
)
from .._confidence import REPLICATE, ProcedureBelief
from ._solver import Solver, Steps, Value

# A stage is given up when one of its points has failed this often: its random numbers may be why.
_MOST_FAILURES = 3
_CHECK_SIZE = 8
_PROBE_GROWTH = 1.5
_FEWEST_DOF = 5
# At a triple root a Newton step covers only a third of the distance. The step that the solver has
# left undone is scaled by this, so that the 95% interval still reaches such a root.
_LAG_MARGIN = 1.6
LARGEST_SIZE = 10_000_000


class Schedule(NamedTuple):
    sizes: Iterator[int]
    tolerance: Callable[[int, Floats], Floats]  # from the size and the standard errors of G
    averaged: bool  # whether the estimate is the size-weighted mean of the solutions, or the last
    rule: str
    single: bool = False  # whether the first stage ends a run that has no tolerance


class _Stage(NamedTuple):
    solution: Value
    size: int


class _Abandoned(Exception):
    pass


class StagedSearch(LocalSearch):
    def __init__(self, method: Any, task: Task, schedule: Schedule) -> None:
        super().__init__(method, task)
        require_square(method, task)
        lacking = {"rng": task.takes_rng, "size": task.takes_size}
        if names := [name for name, taken in lacking.items() if taken is False]:
            raise ValueError(
                f"{type(method).__name__} needs common random numbers, but f has no parameter "
                f"{' or '.join(names)}. Write f(x, rng, size) to draw `size` replicates from rng "
                f"alone, or use RobbinsMonro or {USE_DEFAULT}."
            )
        self._schedule, self._solver = schedule, Solver(self)
        self._stages: list[_Stage] = []
        self._jacobians: list[Floats | None] = []
        self._unsolved: _Stage | None = None  # the latest stage, if it found no root
        self._stages_done, self._repeatable = 0, True
        self._failures: Counter[int] = Counter()
        self._failures_read = 0
        self._stream, self._size = 0, 0
        self._first_tag, self._answers = 0, dict[int, Value]()
        # A discard sends the solver back. Later trials wait here, in case it asks for them again.
        self._early: dict[int, tuple[Value, int]] = {}
        self._first_size = next(schedule.sizes)
        require_budget(method, task, 3 * self._first_size)
        self._restart()

    def _restart(self) -> None:
        self._steps = self._run()
        self._wanted = next(self._steps)

    def _run(self) -> Steps[None]:
        self._size = min(self._first_size, max(_CHECK_SIZE, self.task.min_size))
        try:
            once, again = yield [self.origin, self.origin]
            same = np.allclose(once.g, again.g, rtol=1e-6, atol=1e-9 * np.abs(self.task.target))
            self._repeatable = same or (once.x != again.x).any()
        except _Abandoned:
            pass
        size, probed = self._first_size, 0.0
        while self._repeatable:
            self._stream, self._size = self._stream + 1, min(size, LARGEST_SIZE)
            try:
                probe = size >= max(_PROBE_GROWTH * probed, 2)
                probed = size if (yield from self._stage(probe)) else probed
            except _Abandoned:
                pass
            else:
                size = next(self._schedule.sizes) if size < LARGEST_SIZE else size
        yield []

    def _stage(self, probe: bool) -> Steps[bool]:
        """Solve one problem; say whether the Jacobian was then measured."""
        size, start = self._size, self._estimate() if self._stages else self.origin

        def tolerance(value: Value) -> Floats:
            return self._schedule.tolerance(size, np.sqrt(self._variances(value) / size))

        solution, solved = yield from self._solver.solve(start, tolerance)
        stage = _Stage(solution, size)
        conclusive = solved or self.space.dim > 1 or self._solver.saw_both_bounds
        # A near miss is kept, since dropping the samples that have no root would bias the rest.
        if kept := solved or (conclusive and size > 1 and not self._is_far(stage)):
            if probe:
                noise = raised_to(solution.noise, self._variances(solution))
                self._jacobians.append((yield from self._solver.probe(solution.x, noise / size)))
            self._stages.append(stage)
        elif not self._stages and self.space.dim > 1:
            rng = self.task.rng(Stream.PROPOSAL, self._stream)
            self.origin = self.space.to_working(self.space.sample(rng, 1)[0])
            self._solver.jacobian = None
        self._unsolved = None if kept else stage
        self._stages_done += conclusive
        return kept and probe

    def _variances(self, value: Value) -> Floats:
        return np.maximum(np.diag(value.noise), self.least_variance)

    def _is_far(self, stage: _Stage, alarm: float = 0.01) -> bool:
        errors = np.sqrt(self._variances(stage.solution) / stage.size)
        limit = -special.stdtrit(stage.size - 1, alarm)
        return stage.size > 1 and bool((np.abs(stage.solution.g) > limit * errors).any())

    def _catch_up(self, data: Observations) -> None:
        self._failures.update(data.failed_tag[self._failures_read :].tolist())
        self._failures_read = len(data.failed_tag)
        super()._catch_up(data)
        self._advance()

    def _read(self, data: Observations, row: int) -> None:
        tag, count = int(data.tag[row]), int(data.count[row])
        x, g = self.space.to_working(data.x[row]), data.y[row] - self.task.target
        if tag < 0:
            if self._first_tag == 0 and not self._answers:
                self._offer_start(x, g)
            return
        stated = np.diag(np.nan_to_num(data.se[row]) ** 2 * count)
        value = Value(x, g, data.scatter[row] / max(count - 1, 1) + stated)
        self._advance()
        if tag >= self._first_tag + len(self._wanted):
            self._early[tag] = value, count
        elif tag >= self._first_tag and count == self._size:  # else the budget cut it short
            self._answers[tag] = value

    def _advance(self) -> None:
        """Hand the solver every complete set of values."""
        while tags := range(self._first_tag, self._first_tag + len(self._wanted)):
            for tag, point in zip(tags, self._wanted, strict=True):
                value, count = self._early.pop(tag, (None, 0))
                if value is not None and count == self._size and self._is_at(value, point):
                    self._answers[tag] = value
            abandoned = any(self._failures[tag] >= _MOST_FAILURES for tag in tags)
            if len(self._answers) < len(tags) and not abandoned:
                return
            answers, self._answers, self._first_tag = self._answers, {}, tags.stop
            if abandoned:
                self._wanted = self._steps.throw(_Abandoned())
            else:
                self._wanted = self._steps.send([answers[tag] for tag in tags])

    def _is_at(self, value: Value, point: Floats) -> bool:
        return np.array_equal(value.x, self.space.to_working(self.space.admit(self.to_user(point))))

    def _propose(self, request: Request) -> list[Proposal]:
        if not self._repeatable:
            raise ValueError(
                f"{type(self.method).__name__} needs common random numbers, but f gave two "
                "different values for the same x and the same rng. Draw all of its randomness "
                f"from rng (trial.rng in a Study), or use RobbinsMonro or {USE_DEFAULT}."
            )
        taken = {*self._answers, *request.pending_tag.tolist()}
        return [
            Proposal(self.to_user(point), self._size, self._stream, tag)
            for tag, point in enumerate(self._wanted, self._first_tag)
            if tag not in taken
        ][: request.how_many]

    def finished(self, data: Observations) -> bool:
        if not self._schedule.single or self.task.xtol is not None or self.task.ftol is not None:
            return False
        self._catch_up(data)
        return self._stages_done > 0

    def _weighted_means(self, stages: list[_Stage]) -> tuple[Floats, Floats, Floats]:
        """The size-weighted means of the solutions and of G there, and the sizes."""
        sizes = np.array([stage.size for stage in stages], float)
        x, g = np.array([stage.solution[:2] for stage in stages]).transpose(1, 0, 2)
        return weighted_mean(x, sizes), weighted_mean(g, sizes), sizes

    def _estimate(self) -> Floats:
        used = self._stages if self._schedule.averaged else self._stages[-1:]
        return self.project(self._weighted_means(used)[0])

    def _judge(self) -> Belief:
        space, missed = self.space, self._unsolved
        if (
            missed is not None
            and self._solver.saw_both_bounds
            and self._is_far(missed, FALSE_ALARM)
        ):
            sign = missed.solution.g[0]
            return verdicts.stays_off_target(
                self.task,
                decisive=missed.size >= 30,
                sign=sign,
                side=verdicts.side_by_direction(self.task, sign),
                detail="It was tried at both bounds, and at few points between them.",
            )
        if not self._stages:
            note = "No sample-path problem has been solved. Raise the budget, or start elsewhere."
            guess = self.origin if missed is None else missed.solution.x
            return undetermined(space, note, self.to_user(guess))
        estimate = self._estimate()
        root = self.to_user(estimate)
        latest = self._stages[-1].solution.x
        if missed is not None or ((latest <= self.low) | (latest >= self.high)).any():
            note = (
                "The latest sample has no root inside the bounds. Widen them, or raise the budget."
            )
            return undetermined(space, note, root)
        if not self._jacobians or self._jacobians[-1] is None:
            note = "The sample is too small to show a slope through its noise. Raise the budget."
            return undetermined(space, note, root)
        return self._region(estimate)

    def _region(self, estimate: Floats) -> Belief:
        averaged, largest = self._schedule.averaged, self._stages[-1].size
        # The smallest samples lie too far out for a linear correction, and weigh little.
        recent = [stage for stage in self._stages if stage.size >= largest / 8]
        recent = recent if averaged else recent[-1:]
        center, g, sizes = self._weighted_means(recent)
        dof = (sizes - 1).sum()
        noise = sum((stage.size - 1) * stage.solution.noise for stage in recent) / max(dof, 1)
        spread = raised_to(np.asarray(noise), self.least_variance) / sizes.sum()
        measured = [each for each in self._jacobians[-3 if averaged else -1 :] if each is not None]
        jacobian = np.mean(measured, axis=0)
        if is_singular(jacobian):
            note = "The slope changes sign from sample to sample. Raise the budget."
            return undetermined(self.space, note, self.to_user(estimate))
        inverse, residual = np.linalg.inv(jacobian), g + jacobian @ (estimate - center)
        lag = _LAG_MARGIN * inverse @ residual  # what the solver's tolerance has left
        belief = ProcedureBelief(
            root=self.to_user(estimate),
            space=self.space,
            covariance=inverse @ spread @ inverse.T + np.outer(lag, lag),
            dof=dof,
            rule=self._schedule.rule,
        )
        if dof < _FEWEST_DOF + self.space.dim:
            belief.refuse(f"too few replicates show the noise. Raise the size. {REPLICATE}")
        else:
            belief.set_residual(residual, spread, dof)
        return belief
