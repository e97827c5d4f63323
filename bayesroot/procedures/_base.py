"""What the procedures share: a state that is updated trial by trial, and checks on settings."""

from abc import abstractmethod
from typing import Any

import numpy as np

from bayesroot.core._belief import Belief
from bayesroot.core._method import Proposal, Request, Search, Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Binary
from bayesroot.core._validation import Floats

USE_DEFAULT = "the default method (method=None)"
# The significance level of a test that is repeated as a run goes on.
FALSE_ALARM = 1e-4


class Recursion(Search):
    """A search that reads each trial once, in the order in which they were told."""

    def __init__(self, method: Any, task: Task) -> None:
        self.method, self.task, self.space = method, task, task.space
        self.low = task.space.working_low
        self.width = task.space.working_width
        self.high = task.space.to_working(task.space.high)
        self._rows_read = 0

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts afresh and catches up, so the state need not be picklable."""
        return self.method._start, (self.task,)

    def propose(self, data: Observations, request: Request) -> list[Proposal]:
        self._catch_up(data)
        return self._propose(request)

    def believe(self, data: Observations) -> Belief:
        self._catch_up(data)
        return self._believe(data)

    @abstractmethod
    def _read(self, data: Observations, row: int) -> None: ...

    @abstractmethod
    def _propose(self, request: Request) -> list[Proposal]: ...

    @abstractmethod
    def _believe(self, data: Observations) -> Belief: ...

    def _catch_up(self, data: Observations) -> None:
        while self._rows_read < len(data):
            self._read(data, self._rows_read)
            self._rows_read += 1

    def project(self, z: Floats) -> Floats:
        """The feasible point nearest to z, in working coordinates."""
        z = np.minimum(np.maximum(z, self.low), self.high)
        if self.space.constraints:
            x = self.to_user(z)
            if not self.space.feasible(x[None])[0]:
                return self.space.to_working(self.space.project(x))
        return z

    def to_user(self, z: Floats) -> Floats:
        space = self.space
        if not space.log.any():
            return z
        return np.where(
            z <= self.low, space.low, np.where(z >= self.high, space.high, space.from_working(z))
        )

    def lattice_gap(self, z: Floats) -> Floats:
        """The lattice's spacing about z in working coordinates; 0 where there is none."""
        step = np.nan_to_num(self.space.step)
        return np.where(self.space.log, np.log1p(step / np.exp(z * self.space.log)), step)


class LocalSearch(Recursion):
    """A recursion that moves on from a start, `origin`, and so must choose every point itself."""

    handles_x0 = True

    def __init__(self, method: Any, task: Task) -> None:
        super().__init__(method, task)
        if not task.sequential:
            raise ValueError(
                f"{type(method).__name__} must choose its own points, so it cannot fit data in "
                f"hand. Use {USE_DEFAULT}, or run it with find_root or Study."
            )
        middle = self.low + self.width / 2
        self.origin = self.project(middle) if task.x0 is None else self.space.to_working(task.x0)
        self._loss_at_origin = np.inf
        # Of one replicate near the root: a run of equal 0/1 responses does not mean no noise.
        self.least_variance = np.zeros_like(task.target)
        if isinstance(task.response, Binary):
            self.least_variance = task.response.variance(task.target)

    @abstractmethod
    def _restart(self) -> None: ...

    @abstractmethod
    def _judge(self) -> Belief: ...

    def _loss(self, y: Floats) -> float:
        return float(np.linalg.norm(y))

    def _offer_start(self, x: Floats, y: Floats) -> None:
        """Without an x0, start from the best of the observations added before the first step."""
        if self.task.x0 is None and self._loss(y) < self._loss_at_origin:
            self.origin, self._loss_at_origin = self.project(x), self._loss(y)
            self._restart()

    def _believe(self, data: Observations) -> Belief:
        belief = self._judge()
        if added := int((data.tag < 0).sum()):
            belief.note = (
                f"{belief.note} The {added} added trial(s) served at most to choose the "
                f"starting point; {USE_DEFAULT} uses them all."
            ).strip()
        return belief


def weighted_mean(rows: Floats, weight: Floats) -> Floats:
    """Taken about the last row, so that equal rows give their value without rounding error."""
    return rows[-1] + weight @ (rows - rows[-1]) / weight.sum()


def raised_to(covariance: Floats, variances: Floats) -> Floats:
    """The covariance, with a diagonal of at least `variances`."""
    return covariance + np.diag(np.maximum(variances - np.diag(covariance), 0))


def require_budget(method: object, task: Task, least: int) -> None:
    if task.budget is not None and task.budget < least:
        raise ValueError(
            f"{type(method).__name__} needs at least {least:,} evaluations with these settings, "
            f"but its budget is {task.budget:,}. Raise the budget, or ask for fewer replicates."
        )


def require_square(method: object, task: Task) -> None:
    if len(task.target) != task.space.dim:
        raise ValueError(
            f"{type(method).__name__} needs as many equations as unknowns, but got "
            f"{len(task.target)} for {task.space.dim}. For the stationary point of one noisy "
            "value, use KieferWolfowitz or SPSA."
        )


def require_scalar(method: object, task: Task) -> None:
    if task.space.dim > 1 or len(task.target) > 1:
        raise ValueError(
            f"{type(method).__name__} solves one equation in one unknown. "
            f"For a system, use RobbinsMonro or {USE_DEFAULT}."
        )


def is_singular(matrix: Floats) -> bool:
    """Whether a square matrix has no usable inverse, whatever the units of its rows and columns."""
    if not np.isfinite(matrix).all():
        return True
    if len(matrix) == 1:
        return bool(matrix[0, 0] == 0)
    for axis in (0, 1):
        largest = np.abs(matrix).max(axis=axis, keepdims=True)
        if (largest == 0).any():
            return True
        matrix = matrix / largest
    return bool(np.linalg.svd(matrix, compute_uv=False)[-1] < 1e-10)
