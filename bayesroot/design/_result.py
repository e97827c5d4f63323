"""The answer to a root-finding problem."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesroot.core._belief import Belief, Region
from bayesroot.core._evidence import Ending, Evidence, Status
from bayesroot.core._method import Method, Task
from bayesroot.core._observations import Observations
from bayesroot.core._summary import as_html, as_text, format_root
from bayesroot.core._validation import Floats, as_count, as_floats, as_probability
from bayesroot.core.reading._columns import read_numbers

from ._believing import is_default, lacks_range
from ._portable import Portable, unpack
from ._status import message_of, status_of
from .answers import _distribution as distribution
from .answers._lattice import lattice_lines
from .answers._table import each_root, summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesroot.checks._report import Report

_MOST_DRAWS = 10**8


class BaseResult(ABC):
    """What every kind of answer has: its trials, its status, its file and its printed form."""

    def __init__(
        self,
        task: Task,
        method: Method,
        data: Observations,
        n_evals: int,
        ending: Ending,
        believe: Callable[[], Belief],
        tabulate: Callable[[], pd.DataFrame],
        save: Callable[[Any], None],
        runs: tuple[Task, Observations] | None = None,
    ) -> None:
        self._task, self._method, self._data, self._ending = task, method, data, ending
        self.n_evals, self._save, self._runs = n_evals, save, runs
        # Deferred, so that a callback pays only for what it looks at.
        self._believe, self._tabulate = believe, tabulate

    @cached_property
    def _belief(self) -> Belief:
        return self._believe()

    @property
    def _evidence(self) -> Evidence:
        known = self._task, self._method, self._data, self._belief, self._ending
        return Evidence(*known, self.history, self.n_evals, self.status, self.message, self._runs)

    def __getstate__(self) -> Portable:
        resolved = {"_belief": self._belief, "history": self.history}
        return Portable(vars(self) | resolved | {"_believe": None, "_tabulate": None})

    def __setstate__(self, state: Any) -> None:
        vars(self).update(unpack(state))

    @cached_property
    def history(self) -> pd.DataFrame:
        """A row per trial, indexed by its number.

        The columns are `x` and `y` (`x0`, `x1`, ... and `y0`, `y1`, ... for vectors), `state`
        ("told", "pending", "failed" or "discarded") and, where they were used, `trials` and `se`.
        `trials` is the size of a 0/1 group, whose `y` is its number of successes. For any other
        response it is the number of replicates, and `y` is their mean.
        For a `Quantile` it is the trial's own quantile, beside its `n_values` and how many were
        above the target, `n_above`. Named unknowns have their names, and any other column of the
        same name gets an underscore after it.
        """
        return self._tabulate()

    @property
    def surrogate(self) -> Any:
        """The fitted model, which predicts in your units; None for a method without one."""
        return self._belief.surrogate

    @property
    def status(self) -> Status:
        """One of six words; `message` says what it means here.

        "converged": a tolerance was met. "estimated": a root was located, and no tolerance was
        set. "exhausted": the budget or the time ended before the tolerance. "no_root": there is
        none within the bounds. "undetermined": the data cannot place it. "interrupted": Ctrl-C or
        the callback stopped the run.
        """
        return status_of(self._task, self._belief, self._ending)

    @property
    def message(self) -> str:
        """What happened, and what to do next."""
        return self._task.with_names(message_of(self.status, self._belief, self._ending))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a study file, for `Study.load` or to go on with ``find_root(storage=path)``.

        Raises
        ------
        FileExistsError
            If the file exists and is anything but this study, now or at an earlier stage.
        """
        if lacks_range(self._task, self._data):
            raise ValueError("x does not vary, so a study would have no bounds. Give fit some.")
        self._save(path)

    @abstractmethod
    def _answer_rows(self) -> list[tuple[str, str]]:
        """The first lines of the printed form, as labels and texts."""

    def _no_answer_rows(self) -> list[tuple[str, str]]:
        """Without numbers, since a guess within the bounds would read like an estimate."""
        return [("root", "none" if self._belief.verdict == "no_root" else "not placed")]

    def _rows(self) -> list[tuple[str, str]]:
        failed = len(self._data.failed_x)
        spent = f"{self.n_evals:,}" + (f" ({failed:,} failed)" if failed else "")
        rows = [*self._answer_rows(), ("status", self.status), ("evaluations", spent)]
        if not is_default(self._method):
            rows.append(("method", type(self._method).__name__))
        return rows

    def __repr__(self) -> str:
        return as_text(self._rows(), self.message)

    def _repr_html_(self) -> str:
        return as_html(self._rows(), self.message)


class Result(BaseResult):
    """What the trials say about the root. Made by `find_root`, `fit` and `Study.result`.

    Attributes
    ----------
    n_evals : int
        Evaluations made, failed ones included and discarded ones not.

    Examples
    --------
    >>> import bayesroot as br
    >>> result = br.find_root(lambda x, rng: x**2 + rng.normal(0, 0.1), (0, 4), target=2, seed=0)
    >>> result.status, result.n_evals, round(result.root, 1)
    ('estimated', 100, 1.4)
    >>> low, high = result.interval(0.95)
    >>> low < result.root < high
    True
    """

    @property
    def root(self) -> Any:
        """The estimate: a float, an array for a vector x, or a Series for dict bounds.

        It is NaN when there is no root, and only a guess if the status is "undetermined".
        """
        return self._present(self._belief.root)

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """The equal-tailed interval ``(low, high)``, which always contains `root`.

        For a vector x, two arrays: each coordinate's own interval. See `region` for a joint one.
        A procedure that has no valid interval raises ValueError, and says how to get one.
        """
        low, high = self._belief.interval(as_probability(level, "level"))
        return self._present(low), self._present(high)

    def summary(self, level: float = 0.95, targets: Any = None) -> pd.DataFrame:
        """The answer as a table, with the columns `root`, `low`, `high`, `status` and `n_evals`.

        Parameters
        ----------
        level : float
            Of the intervals. Where a procedure has none, they are NaN, with a warning.
        targets : list, optional
            Answer for each of these from the same data, as for ED10, ED50 and ED90. It needs a
            surrogate. A search puts its points near its own target, and says little of far ones.

        Returns
        -------
        DataFrame
            A row per unknown, or per target, or per both.

        Examples
        --------
        >>> import bayesroot as br
        >>> dose, killed = [1, 2, 3, 4, 5], [2, 11, 25, 39, 48]
        >>> result = br.fit(dose, killed, trials=50, target=0.5, response="binary")
        >>> result.summary(targets=[0.2, 0.5, 0.8]).root.round().tolist()
        [2.0, 3.0, 4.0]
        """
        return summarise(self._evidence, as_probability(level, "level"), targets)

    def quantile(self, q: Any) -> Any:
        """The value that the root lies below with probability q, for one-sided statements.

        An array of q gives an array, with a last axis for a vector x; a DataFrame for dict bounds.
        """
        levels, space = as_floats(q, "q"), self._task.space
        for level in levels[~((levels > 0) & (levels < 1))][:1]:
            as_probability(level, "q")
        if levels.ndim == 0:
            return self._present(self._belief.quantile(float(levels)))
        table = self._belief.quantile(levels.reshape(-1, 1))
        if space.names is not None:
            return pd.DataFrame(table, pd.Index(levels.ravel(), name="q"), list(space.names))
        return table.reshape(levels.shape + (space.dim,) * (not space.is_scalar))

    def cdf(self, x: Any) -> Any:
        """The probability that the root is at most x, a number or an array. For one unknown.

        Like `pdf` and `sample`, it raises ValueError where the root has no distribution.
        """
        return self._evaluate(distribution.cdf, x)

    def pdf(self, x: Any) -> Any:
        """The root's density at x, a number or an array. For one unknown.

        It is per unit of x on any scale, and leaves out probability that sits on a bound.
        """
        return self._evaluate(distribution.pdf, x)

    def sample(self, n: int, seed: Any = None) -> Any:
        """Draws from the distribution that gives the intervals. PyMC is not needed.

        Parameters
        ----------
        n : int
        seed : int or numpy Generator, optional
            Results from different data give independent draws, even with the same seed, so their
            ratios or differences compare two groups.

        Returns
        -------
        ndarray or DataFrame
            Of shape (n,), or (n, d) for a vector x; a DataFrame for dict bounds.
        """
        space, count = self._task.space, as_count(n, "n")
        if count * space.dim > _MOST_DRAWS:
            raise ValueError(f"n may be at most {_MOST_DRAWS // space.dim:,}. Draw fewer at once.")
        distribution.require_distribution(self._belief, self.message)
        rng = distribution.generator_for(seed, self._data)
        draws = distribution.sample(self._belief, count, rng)
        if space.names is not None:
            return pd.DataFrame(draws, columns=list(space.names))
        return draws[:, 0] if space.is_scalar else draws

    def region(self, level: float = 0.95) -> Region:
        """The joint region for the root; ``region.contains(x)`` tests a point."""
        region = self._belief.region(as_probability(level, "level"))
        return replace(region, names=self._task.space.names)

    def posterior(
        self,
        *,
        draws: int = 500,
        tune: int = 100,
        chains: int = 4,
        seed: Any = None,
        priors: Mapping[str, Any] | None = None,
        target_accept: float | None = None,
        progress: bool | None = None,
    ) -> Any:
        """Sample the surrogate's full posterior with PyMC.

        Parameters
        ----------
        draws, tune, chains : int
            Draws kept and warm-up steps per chain, and the number of chains.
        seed : int, optional
            By default, derived from the study's seed.
        priors : mapping, optional
            Your own priors, by parameter name, as unnamed PyMC distributions in your units.
        target_accept : float, optional
            The acceptance rate of NUTS, 0.95 by default. Raise it if there are divergences.
        progress : bool, optional
            Whether to show a bar; by default, on interactive runs that last over two seconds.

        Returns
        -------
        InferenceData or DataTree
            What the installed ArviZ takes, with the root as the variable "root".
        """
        from bayesroot.posterior._draws import sample_posterior

        settings = draws, tune, chains, seed, priors, target_accept, progress
        return sample_posterior(self._evidence, *settings)

    def pymc_model(self, *, priors: Mapping[str, Any] | None = None) -> Any:
        """The PyMC model behind `posterior`, with this result's data, to sample or extend."""
        from bayesroot.posterior._draws import build_model

        return build_model(self._evidence, priors)

    def plot(self, ax: Any = None) -> "Figure":
        """The diagnostic figure: fit, root distribution, progress and residuals.

        Parameters
        ----------
        ax : array of matplotlib Axes, optional
            Where to draw the panels; by default, a new figure.
        """
        from bayesroot.plots._overview import overview

        return overview(self._evidence, ax=ax)

    def check(self) -> "Report":
        """Say in words whether to trust the answer. The report is true when nothing was found."""
        from bayesroot.checks._check import check

        return check(self._evidence)

    def _present(self, x: Floats) -> Any:
        space = self._task.space
        if space.names is not None:
            return pd.Series(x, index=list(space.names), copy=True)
        return float(x[0]) if space.is_scalar else np.array(x)

    def _evaluate(self, function: Callable[[Belief, Floats], Floats], x: Any) -> Any:
        space = self._task.space
        if space.dim > 1:
            raise ValueError(
                f"{function.__name__} is for one unknown, and there are {space.dim}. Use "
                "result.sample(n) for joint draws, or result.region()."
            )
        distribution.require_distribution(self._belief, self.message)
        points = read_numbers(x[space.names[0]] if space.names and isinstance(x, dict) else x, "x")
        values = function(self._belief, points.reshape(-1, 1)).reshape(points.shape)
        return float(values) if points.ndim == 0 else values

    def _answer_rows(self) -> list[tuple[str, str]]:
        task, space, rows = self._task, self._task.space, []
        labels = ["root"] if space.is_scalar else [f"root[{i}]" for i in range(space.dim)]
        for belief in each_root(self._belief) if self._belief.verdict == "located" else ():
            lattice = lattice_lines(space, belief)
            for i, text in enumerate(format_root(belief)):
                rows.append(((space.names or task.x_labels or labels)[i], text))
                rows += [("", lattice[i])] if i in lattice else []
        return rows or self._no_answer_rows()
