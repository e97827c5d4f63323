"""The one loop, turned inside out: ask for a point, tell its outcome."""

import numbers
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, overload

import numpy as np

from .._belief import Belief
from .._errors import warn
from .._method import Request, Stream, Task
from .._observations import Observations
from .._result import Ending, Result
from .._space import SearchSpace
from .._validation import as_count, as_floats
from ._log import State, TrialLog
from ._outcomes import read_outcome, read_point, read_rows
from ._settings import make_task, read_method
from ._steering import doubt_unreachable_root, steer

# A `size` simulator is asked for this share of all evaluations so far, up to a cap on memory.
_SIZE_DIVISOR = 20
_LARGEST_SIZE = 100_000


@dataclass(frozen=True, eq=False)
class Trial:
    """One evaluation to make. Made by `Study.ask`.

    Attributes
    ----------
    number : int
        Its place in the study, from 0.
    x : float, int or ndarray
        Where to evaluate.
    size : int
        How many replicates to make: 1, unless the method works on samples.
    """

    number: int
    x: Any
    size: int
    _stream: int = field(repr=False)
    _task: Task = field(repr=False)

    @cached_property
    def rng(self) -> np.random.Generator:
        """The generator that `find_root` would give to f for this trial."""
        return self._task.rng(Stream.SIMULATOR, self._stream)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Trial):
            return NotImplemented
        return self.number == other.number and np.array_equal(self.x, other.x)

    def __hash__(self) -> int:
        return hash(self.number)


class Study:
    """A root search that you drive one trial at a time.

    Parameters
    ----------
    bounds : (low, high), or a list of such pairs for a vector x
    target : float or array_like
        Solve E[f(x)] = target.
    response : {"continuous", "binary", "count"} or Binary
    method : optional
        A surrogate or a procedure; by default `MultiscaleModel`.
    scale : {"linear", "log"}, or one per coordinate
    step : float or int, or one per coordinate, optional
        Points are proposed on multiples of it, as ints if it is an int. The root stays continuous.
    increasing : bool, optional
        The direction in which E[f] crosses the target; learned from the data unless given.
    constraints : scipy LinearConstraint or NonlinearConstraint, or a list of them
    x0 : float or array_like, optional
        The first point.
    seed : int or numpy Generator, optional
        The same seed and the same outcomes give the same points.

    Examples
    --------
    >>> import bayesroot as br
    >>> study = br.Study((0, 4), target=2, seed=0)
    >>> for _ in range(30):
    ...     trial = study.ask()
    ...     study.tell(trial, trial.x**2 + trial.rng.normal(0, 0.1))
    >>> round(study.result().root, 1)
    1.4
    """

    def __init__(
        self,
        bounds: Any,
        *,
        target: Any = 0.0,
        response: Any = "continuous",
        method: Any = None,
        scale: Any = "linear",
        step: Any = None,
        increasing: bool | None = None,
        constraints: Any = (),
        x0: Any = None,
        seed: Any = None,
    ) -> None:
        space = SearchSpace(bounds, scale, step, constraints)
        task = make_task(
            space, target=target, response=response, increasing=increasing, x0=x0, seed=seed
        )
        outputs_known = space.is_scalar or as_floats(target, "target").ndim > 0
        outputs = as_floats(target, "target").size if outputs_known else None
        self._method = read_method(method)
        self._log = TrialLog(space.dim, outputs)
        self._retask(task if outputs is None else replace(task, target=task.target[:outputs]))

    @overload
    def ask(self) -> Trial: ...

    @overload
    def ask(self, count: int) -> list[Trial]: ...

    def ask(self, count: int | None = None) -> Trial | list[Trial]:
        """The next trial, or a list of `count` trials that allow for each other and the pending."""
        wanted = 1 if count is None else as_count(count, "count")
        trials = self._ask(wanted, all_or_none=True)
        return trials[0] if count is None else trials

    def tell(
        self, trial: Trial | int, y: Any, *, x: Any = None, se: Any = None, trials: Any = None
    ) -> None:
        """Record the outcome of a trial. Bad input raises an error and changes nothing.

        Parameters
        ----------
        trial : Trial or int
            What `ask` returned, or its number.
        y : float, array_like or Estimate
            The response; an array of replicates if ``trial.size`` is above 1. NaN or infinity
            records the trial as failed.
        x : float or array_like, optional
            The x that was really used, if it was not the one proposed.
        se : float or array_like, optional
            The standard error of a continuous y.
        trials : int, optional
            For a binary response, how many trials the y successes came from.
        """
        log = self._log
        number = self._number_of(trial)
        if number not in log.pending:
            raise ValueError(
                f"trial {number} is already {log.state(number).name.lower()}, and cannot be told "
                f"again. To correct a value, call discard({number}) and then add(x, y)."
            )
        outcome = read_outcome(self._task, log.outputs, y, se, trials, log.pending[number])
        point = None if x is None else read_point(self._task.space, x)
        if log.outputs is None and not outcome.failed:
            self._expect_outputs(np.size(outcome.y))
        log.tell(number, outcome, point)
        if outcome.failed and len(log.observations().failed_x) == 1:
            warn(
                f"Trial {number}, at x = {self._trial(number).x}, gave NaN or infinity. It is "
                "recorded as failed, and the search steers away from there. Later failures show "
                "in result.history only. If f cannot run there, narrow the bounds."
            )

    def add(self, x: Any, y: Any, *, se: Any = None, trials: Any = None) -> None:
        """Record observations made elsewhere: one, or arrays with a row each.

        `se` and `trials` are as in `tell`. Rows with missing values are left out, with a warning.
        """
        rows = read_rows(self._task, self._log.outputs, x, y, se, trials)
        if self._log.outputs is None and len(rows.y):
            self._expect_outputs(rows.y.shape[1])
        self._log.add(rows)

    def discard(self, number: Trial | int) -> None:
        """Stop using a mistyped, spoiled or abandoned trial. It stays in the history."""
        number = self._number_of(number)
        if self._log.state(number) is State.DISCARDED:
            raise ValueError(f"trial {number} is already discarded. Check the number.")
        self._log.discard(number)
        self._retask(self._task)

    @property
    def pending(self) -> list[Trial]:
        """The trials that were asked for and not yet told."""
        return [self._trial(number) for number in self._log.pending]

    def result(self) -> Result:
        """What the trials so far say. Warns if they do not locate a root."""
        return self._conclude("open")

    def __repr__(self) -> str:
        task, log = self._task, self._log
        bounds = np.column_stack([task.space.low, task.space.high]).squeeze().tolist()
        return (
            f"<Study of a {task.response.kind} response on {bounds}, target "
            f"{task.target.squeeze().tolist()}: {len(log)} trials, {len(log.pending)} pending>"
        )

    def _retask(self, task: Task) -> None:
        """Start the search afresh; nothing changes if the method refuses the task."""
        self._search = self._method._start(task)
        self._task = task
        self._believed: tuple[Observations, Belief] | None = None

    def _expect_outputs(self, outputs: int) -> None:
        self._retask(replace(self._task, target=np.full(outputs, self._task.target[0])))

    def _ask(
        self, count: int, allowance: int | None = None, all_or_none: bool = False
    ) -> list[Trial]:
        """Up to `count` new trials, whose sizes add up to no more than `allowance`."""
        task, log = self._task, self._log
        data = log.observations()
        size = 1
        if task.takes_size:
            size = min(max(log.n_evals // (_SIZE_DIVISOR * count), 1), _LARGEST_SIZE)
        request = Request(len(log), count, *log.pending_points(), size)
        proposals = self._search.propose(data, request)
        if all_or_none and len(proposals) < count:
            raise ValueError(
                f"{type(self._method).__name__} can propose {len(proposals)} trial(s) now, not "
                f"{count}. Ask for fewer, or first tell or discard those in study.pending."
            )
        trials = []
        for proposal in proposals:
            number = len(log)
            replicates = proposal.size or size
            if allowance is not None:
                if (replicates := min(replicates, allowance)) == 0:
                    break
                allowance -= replicates
            x = proposal.x
            if log.n_asked == 0 and task.x0 is not None and not self._search.handles_x0:
                x = task.x0
            x = task.space.admit(x)
            if len(data.failed_x):
                x = steer(task, data, x, number, log.pending_points()[0])
            stream = number if proposal.stream is None else proposal.stream
            log.ask(x, replicates, stream, proposal.tag)
            trials.append(Trial(number, task.space.present(x), replicates, stream, task))
        return trials

    def _trial(self, number: int) -> Trial:
        x, size, stream = self._log.asked(number)
        return Trial(number, self._task.space.present(x), size, stream, self._task)

    def _number_of(self, trial: Any) -> int:
        if isinstance(trial, Trial):
            number = trial.number
            if trial._task is not self._task and not self._owns(trial):
                raise ValueError(
                    f"trial {number} belongs to another study. Record its outcome with add(x, y)."
                )
        elif isinstance(trial, numbers.Integral) and not isinstance(trial, bool):
            number = int(trial)
        else:
            raise TypeError(
                f"trial must be what ask() returned, or its number; got {trial!r}. "
                "For an observation at an x of your own, use add(x, y)."
            )
        if not 0 <= number < len(self._log):
            raise ValueError(
                f"There is no trial {number}: the study has {len(self._log)}, numbered from 0. "
                "See study.pending, or result().history."
            )
        return number

    def _owns(self, trial: Trial) -> bool:
        if trial._task.seed != self._task.seed or trial.number >= len(self._log):
            return False
        return trial.number not in self._log.pending or trial == self._trial(trial.number)

    def _believe(self) -> Belief:
        data = self._log.observations()
        if self._believed is None or self._believed[0] is not data:
            belief = doubt_unreachable_root(self._task, data, self._search.believe(data))
            self._believed = data, belief
        return self._believed[1]

    def _snapshot(self, ending: Ending) -> Result:
        """The result as of now, computed when it is first looked at."""
        task, log, method = self._task, self._log, self._method
        data, length = log.observations(), len(log)

        def believe() -> Belief:
            if data is log.observations() and task is self._task:
                return self._believe()
            return doubt_unreachable_root(task, data, method._start(task).believe(data))

        return Result(
            task, method, data, log.n_evals, ending, believe, lambda: log.to_frame(task, length)
        )

    def _conclude(self, ending: Ending) -> Result:
        result = self._snapshot(ending)
        result.history  # noqa: B018 (fixed now, because later tells change the rows)
        if result.status not in ("converged", "estimated"):
            warn(result.message)
        return result
