"""`Study`: the loop as the user drives it, by asking for a point and telling its outcome."""

import copy
import os
from typing import Any, Self, overload

import numpy as np

from bayesroot.core._bounds import Bounds
from bayesroot.core._validation import as_count
from bayesroot.storage._codec import encode
from bayesroot.storage._database import read_path
from bayesroot.storage._settings import read_arguments
from bayesroot.storage._store import read_settings
from bayesroot.surrogates.multiscale.all_roots._search import AllRoots

from ._engine import Engine
from ._result import Result
from ._trial import Trial


class Study:
    """A root search that you drive one trial at a time.

    Parameters
    ----------
    bounds : (low, high); for a vector x, a list or dict of such pairs, or scipy's Bounds
        With a dict, `scale`, `step` and `x0` may be dicts too. ``trial.x`` is then one, the root
        is a pandas Series, and the history and the plots use the names.
    target : float or array_like
        Solve E[f(x)] = target.
    response : {"continuous", "positive", "binary", "count"}, Binary or Quantile
        "positive" values are never negative, and scatter more as their mean grows. The default
        method also finds that out by itself.
    method : optional
        A surrogate or a procedure; by default `MultiscaleModel`.
    scale : {"linear", "log"}, or one per coordinate
    step : float or int, or one per coordinate, optional
        Points are proposed on multiples of it, as ints if it is an int. The root stays continuous.
    increasing : bool, optional
        The direction in which E[f] crosses the target; learned from the data unless given.
    constraints : scipy LinearConstraint or NonlinearConstraint, or a list of them
    x0 : float or array_like, optional
        The first point. The default method works outward from it, and little past the root.
    seed : int or numpy Generator, optional
        The same seed and the same outcomes give the same points.
    storage : path, optional
        A SQLite file that keeps the study: every call is on disk before it returns, and several
        processes can share it. If the file holds a study already, this continues it. The settings
        must then agree with the file's, except that `seed` may be left out and the bounds widened.
    along : (low, high), or a list or dict of one or two such pairs, optional
        The range of a context. The study then finds the root of one unknown at every context:
        a trial has ``trial.along`` beside ``trial.x``, and the result is a `RootCurve`.
        `constraints` apply to the vector (x, *contexts), and `x0` is tried at the middle one.
    along_scale, along_step
        Like `scale` and `step`, for the contexts.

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
        along: Any = None,
        along_scale: Any = "linear",
        along_step: Any = None,
    ) -> None:
        self._engine = Engine(
            bounds, target, response, method, scale, step, increasing, constraints, x0, seed,
            along=along, along_scale=along_scale, along_step=along_step,
        )  # fmt: skip
        if storage is not None:
            self._engine.attach(storage, any_seed=seed is None, adopt_run=True)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        bounds: Any = None,
        method: Any = None,
        constraints: Any = None,
        along: Any = None,
        cost: Any = None,
    ) -> Self:
        """Continue a stored study, exactly as if it had never stopped. The file runs no code.

        Parameters
        ----------
        path : path
            What was given as `storage`, or to `Result.save`.
        bounds, along : optional
            Wider ranges, which then hold for good. The trials so far are kept.
        method, constraints : optional
            Needed only if they hold a callable or a class of your own, which a file cannot keep.
        cost : callable, optional
            Needed for a study of `find_cheapest`, whose result is then a `CheapestResult`.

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
        stored = read_settings(file)
        if method is None and stored.get("method") == encode(AllRoots()):
            method = AllRoots()  # the method of `find_all_roots`, which is not public
        given = {"bounds": bounds, "method": method, "constraints": constraints, "along": along}
        return cls(**read_arguments(file, stored, cost, **given), storage=file)

    @overload
    def ask(self) -> Trial: ...

    @overload
    def ask(self, count: int) -> list[Trial]: ...

    def ask(self, count: int | None = None) -> Trial | list[Trial]:
        """The next trial, or a list of `count` trials that allow for each other and the pending."""
        wanted = 1 if count is None else as_count(count, "count")
        trials = self._engine.ask(wanted)
        return trials[0] if count is None else trials

    def tell(
        self,
        trial: Trial | int,
        y: Any,
        *,
        x: Any = None,
        se: Any = None,
        trials: Any = None,
        along: Any = None,
    ) -> None:
        """Record the outcome of a trial. Bad input raises an error and changes nothing.

        Parameters
        ----------
        trial : Trial or int
            What `ask` returned, or its number.
        y : float, array_like or Estimate
            The response; an array of replicates if ``trial.size`` is above 1. NaN or infinity
            records the trial as failed. For a `Quantile`, one value or all those of the run.
        x : float or array_like, optional
            The x that was really used, if it was not the one proposed.
        se : float or array_like, optional
            The standard error of a continuous y.
        trials : int, optional
            For a binary response, the size of the group, whose successes are y.
        along : optional
            The context that was really used, if it was not the one proposed.

        Raises
        ------
        OSError
            If the file of a stored study cannot be written. The trial stays pending, to be told
            again, and the error has ``[(trial, y)]`` as its attribute `unsaved`.
        """
        self._engine.tell(trial, y, x, se, trials, along=along)

    def add(self, x: Any, y: Any, *, se: Any = None, trials: Any = None, along: Any = None) -> None:
        """Record trials made elsewhere: one, or arrays with a row each.

        The arguments are as in `fit`. Named unknowns are taken from a dict or a DataFrame by name.
        A study with `along` needs each row's context too, or one for all rows.
        """
        self._engine.add(x, y, se, trials, along)

    def discard(self, number: Trial | int) -> None:
        """Stop using a mistyped, spoiled or abandoned trial. It stays in the history."""
        self._engine.discard(number)

    @property
    def pending(self) -> list[Trial]:
        """The trials that were asked for and not yet told, by anyone who shares the study."""
        return self._engine.pending()

    def result(self) -> Result | Any:
        """What the trials so far say, as a `RootCurve` if there is `along`. Warns if no root."""
        return self._engine.conclude("open")

    def __repr__(self) -> str:
        task, log, store = self._engine.task, self._engine.log, self._engine.store
        bounds = _ranges(task.unknowns)
        if task.is_curve:
            bounds += f" along {_ranges(task.curve_space.along)}"
        kind = task.response.kind if task.quantile is None else f"Quantile({task.quantile:g})"
        return (
            f"<Study of a {kind} response on {bounds}, target "
            f"{task.target.squeeze().tolist()}: {len(log)} trials, {len(log.pending)} pending"
            + (">" if store is None else f", in {store.path}>")
        )

    def __getstate__(self) -> dict[str, Any]:
        """Even a shallow copy gets a log of its own."""
        return vars(self) | {"_engine": copy.copy(self._engine)}

    @classmethod
    def _from_engine(cls, engine: Engine) -> Self:
        study = cls.__new__(cls)
        study._engine = engine
        return study


def _ranges(space: Bounds) -> str:
    pairs, names = np.column_stack([space.low, space.high]), space.names
    return str(dict(zip(names, pairs.tolist(), strict=True)) if names else pairs.squeeze().tolist())
