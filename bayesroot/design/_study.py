"""The one loop, turned inside out: ask for a point, tell its outcome."""

import numbers
import os
from dataclasses import replace
from typing import Any, Self, overload

import numpy as np

from bayesroot.core._errors import warn
from bayesroot.core._outcomes import read_outcome, read_point, read_rows
from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import as_count, as_floats
from bayesroot.storage._database import FormatError, read_path
from bayesroot.storage._log import State
from bayesroot.storage._settings import read_arguments
from bayesroot.storage._store import read_settings

from ._result import Result
from ._settings import make_task, read_method
from ._state import Recorder, StudyState
from ._trial import Trial

__all__ = ["Study", "Trial"]


class Study(StudyState):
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
    storage : path, optional
        A SQLite file that keeps the study: every call is on disk before it returns, and several
        processes can share it. If the file holds a study already, this continues it. The settings
        must then agree with the file's, except that `seed` may be left out and the bounds widened.

    Notes
    -----
    Threads can share a study. A copy or a pickle of a stored study writes to the same file.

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
        storage: str | os.PathLike[str] | None = None,
    ) -> None:
        space = SearchSpace(bounds, scale, step, constraints)
        task = make_task(
            space, target=target, response=response, increasing=increasing, x0=x0, seed=seed
        )
        outputs_known = space.is_scalar or as_floats(target, "target").ndim > 0
        outputs = as_floats(target, "target").size if outputs_known else None
        if outputs is not None:
            task = replace(task, target=task.target[:outputs])
        super().__init__(task, read_method(method), as_floats(bounds, "bounds"), outputs)
        if storage is not None:
            self._attach(storage, any_seed=seed is None, adopt_run=True)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        bounds: Any = None,
        method: Any = None,
        constraints: Any = None,
    ) -> Self:
        """Continue a stored study, exactly as if it had never stopped. The file runs no code.

        Parameters
        ----------
        path : path
            What was given as `storage`.
        bounds : optional
            Wider bounds, which then hold for good. The trials so far are kept.
        method, constraints : optional
            Needed only if they hold a callable or a class of your own, which a file cannot keep.

        Raises
        ------
        ValueError
            If the file is no study, is damaged or has a newer format. It is left untouched.

        Examples
        --------
        >>> import tempfile
        >>> import bayesroot as br
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     trial = br.Study((0, 4), storage=f"{folder}/study.db").ask()
        ...     br.Study.load(f"{folder}/study.db").pending == [trial]
        True
        """
        file = read_path(path)
        given = {"bounds": bounds, "method": method, "constraints": constraints}
        return cls(**read_arguments(file, read_settings(file), **given), storage=file)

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

        Raises
        ------
        OSError
            If the file of a stored study cannot be written. The trial stays pending, to be told
            again, and the error has ``[(trial, y)]`` as its attribute `unsaved`.
        """
        log = self._log

        def change(recorder: Recorder) -> int | None:
            number = self._number_of(trial)
            if number not in log.pending:
                raise ValueError(
                    f"trial {number} is already {log.state(number).name.lower()}, and cannot be "
                    f"told again. To correct a value, call discard({number}) and then add(x, y)."
                )
            outcome = read_outcome(self._task, log.outputs, y, se, trials, log.pending[number])
            point = None if x is None else read_point(self._task.space, x)
            if log.outputs is None and not outcome.failed:
                self._check_outputs(np.size(outcome.y))
            is_first_failure = outcome.failed and log.n_failed == 0
            recorder.tell(number, outcome, point)
            return number if is_first_failure else None

        try:
            first_failure = self._write(change)
        except (OSError, FormatError) as error:
            error.unsaved = [(trial, y)]  # type: ignore[union-attr]
            error.add_note(f"bayesroot: not recorded: y = {y!r} for {trial!r}. Tell it again.")
            raise
        if first_failure is not None:
            warn(
                f"Trial {first_failure}, at x = {self._trial(first_failure).x}, gave NaN or "
                "infinity. It is recorded as failed, and the search steers away from there. Later "
                "failures show in result.history only. If f cannot run there, narrow the bounds."
            )

    def add(self, x: Any, y: Any, *, se: Any = None, trials: Any = None) -> None:
        """Record observations made elsewhere: one, or arrays with a row each.

        `se` and `trials` are as in `tell`. Rows with missing values are left out, with a warning.
        """

        def change(recorder: Recorder) -> None:
            rows = read_rows(self._task, self._log.outputs, x, y, se, trials)
            if self._log.outputs is None and len(rows.y):
                self._check_outputs(rows.y.shape[1])
            recorder.add(rows)

        try:
            self._write(change)
        except (OSError, FormatError) as error:
            error.add_note(f"bayesroot: not recorded: y = {y!r} at x = {x!r}. Add it again.")
            raise

    def discard(self, number: Trial | int) -> None:
        """Stop using a mistyped, spoiled or abandoned trial. It stays in the history."""

        def change(recorder: Recorder) -> None:
            found = self._number_of(number)
            if self._log.state(found) is State.DISCARDED:
                raise ValueError(f"trial {found} is already discarded. Check the number.")
            recorder.discard(found)

        self._write(change)

    @property
    def pending(self) -> list[Trial]:
        """The trials that were asked for and not yet told, by anyone who shares the study."""
        with self._lock:
            self._refresh()
            return [self._trial(number) for number in self._log.pending]

    def result(self) -> Result:
        """What the trials so far say. Warns if they do not locate a root."""
        return self._conclude("open")

    def __repr__(self) -> str:
        task, log = self._task, self._log
        bounds = np.column_stack([task.space.low, task.space.high]).squeeze().tolist()
        return (
            f"<Study of a {task.response.kind} response on {bounds}, target "
            f"{task.target.squeeze().tolist()}: {len(log)} trials, {len(log.pending)} pending"
            + (">" if self._store is None else f", in {self._store.path}>")
        )

    def _check_outputs(self, outputs: int) -> None:
        """Let the method refuse the number of outputs before the first response is recorded."""
        self._method._start(self._task_with(outputs))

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
