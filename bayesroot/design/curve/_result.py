"""The answer when the root varies with a context."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesroot.core._summary import format_estimate
from bayesroot.core._validation import Floats, as_probability
from bayesroot.core.curve._belief import CurveAnswer, CurveBelief
from bayesroot.core.curve._reading import read_query
from bayesroot.core.curve._wording import bounds_note, extrapolation_note, failures_note, where
from bayesroot.roots._verdicts import sentences

from .._result import BaseResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesroot.checks._report import Report

# Contexts per axis, by the number of axes.
_SUMMARISED, _PRINTED = {1: 11, 2: 5}, {1: 5, 2: 3}
_CONTEXTS_PER_PIECE = 2000  # bounds the memory of one question


class RootCurve(BaseResult):
    """The root at every context. Made by `find_root_curve`, `fit_root_curve` and `Study.result`.

    The methods take contexts c within the range of `along`: a number or an array, which gives the
    same back. Two contexts are a pair, or an array with pairs on its last axis. Named ones may also
    be a dict of numbers or arrays, or a DataFrame.

    Attributes
    ----------
    n_evals : int
        Evaluations made, failed ones included and discarded ones not.

    Examples
    --------
    >>> import bayesroot as br
    >>> def simulate(x, c, rng):
    ...     return x - c**2 + rng.normal(0, 0.1)
    >>> curve = br.find_root_curve(simulate, (-1, 5), along=(0, 2), budget=100, seed=0)
    >>> low, high = curve.interval(1.0)
    >>> curve.status, low < curve.root(1.0) < high
    ('estimated', True)
    """

    @property
    def _curve(self) -> CurveBelief:
        assert isinstance(self._belief, CurveBelief)
        return self._belief

    @cached_property
    def message(self) -> str:
        """What happened, for which contexts there is no root, and what to do next."""
        curve, message = self._curve, super().message
        if curve.verdict != "located":
            return message
        return sentences(
            message, bounds_note(curve), extrapolation_note(curve), failures_note(curve)
        )

    def root(self, c: Any) -> Any:
        """The estimate at c. NaN where the root is out of bounds; `summary` says on which side."""
        return self._ask(self._curve.answer, c, 0.95).root

    def interval(self, c: Any, level: float = 0.95) -> tuple[Any, Any]:
        """``(low, high)``, which holds the root with probability `level` at each c by itself.

        It is cut at the bounds, and is NaN where all of it lies beyond them.
        """
        answer = self._ask(self._curve.answer, c, level)
        return answer.low, answer.high

    def band(self, c: Any, level: float = 0.95) -> tuple[Any, Any]:
        """Like `interval`, but wide enough to hold the root at all contexts together.

        That means the whole range of `along`, whichever c are asked for.
        """
        answer = self._ask(self._curve.answer_band, c, level)
        return answer.low, answer.high

    def summary(self, level: float = 0.95, *, along: Any = None) -> pd.DataFrame:
        """The curve as a table.

        Parameters
        ----------
        level : float
            Of the intervals and the band.
        along : optional
            The contexts to list; by default 11 over the range, or 5 by 5.

        Returns
        -------
        DataFrame
            A row per context, with the columns `root`, `low`, `high`, `band_low`, `band_high`,
            `status` and `n_evals`. The status is the curve's where the root is located, and else
            "below_bounds", "above_bounds" or "undetermined".
        """
        if np.size(level) > 1:
            raise ValueError("level is one number. Pass the contexts as summary(along=...).")
        space, names = self._task.curve_space, self._task.x_names[1:]
        c = space.contexts(_SUMMARISED[len(names)])
        if along is not None:
            c = read_query(self._task, along)[0]
        answer, band = (
            _in_pieces(question, c, level)
            for question in (self._curve.answer, self._curve.answer_band)
        )
        whole = space.along.integer & (c == np.rint(c)).all(axis=0)
        axes = [each.astype(int) if ints else each for each, ints in zip(c.T, whole, strict=True)]
        columns = dict(zip(names, axes, strict=True))
        index = pd.DataFrame(columns).set_index(list(names)).index
        table = answer._asdict() | {"band_low": band.low, "band_high": band.high}
        table["status"] = np.where(table.pop("status") == "located", self.status, answer.status)
        return pd.DataFrame(table | {"n_evals": self.n_evals}, index)

    def plot(self, ax: Any = None) -> "Figure":
        """The curve and its band over the trials, or a map for two contexts.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default, a new figure.
        """
        from bayesroot.plots._root_curve import plot_root_curve

        return plot_root_curve(self._evidence, ax=ax)

    def check(self) -> "Report":
        """Say in words whether to trust the curve. The report is true when nothing was found."""
        from bayesroot.checks._root_curve import check_curve

        return check_curve(self._evidence)

    def _ask(self, question: Callable[..., CurveAnswer], c: Any, level: float) -> CurveAnswer:
        table, shape = read_query(self._task, c)
        columns: list[Any] = [each.reshape(shape) for each in _in_pieces(question, table, level)]
        return CurveAnswer(*(each if shape else each.item() for each in columns))

    def _answer_rows(self) -> list[tuple[str, str]]:
        task, curve = self._task, self._curve
        if curve.verdict != "located":
            return self._no_answer_rows()
        c = task.curve_space.contexts(_PRINTED[task.space.dim - 1])
        return [
            (f"{task.x_names[0]} at {where(task, context[None])}", _as_text(*answer))
            for context, *answer in zip(c, *curve.answer(c), strict=True)
        ]


def _in_pieces(question: Callable[..., CurveAnswer], c: Floats, level: float) -> CurveAnswer:
    """A missing context gets NaN."""
    level, known = as_probability(level, "level"), np.flatnonzero(~np.isnan(c).any(axis=1))
    numbers, status = np.full((3, len(c)), np.nan), np.full(len(c), "undetermined", dtype=object)
    for start in range(0, len(known), _CONTEXTS_PER_PIECE):
        rows = known[start : start + _CONTEXTS_PER_PIECE]
        *numbers[:, rows], status[rows] = question(c[rows], level)
    return CurveAnswer(numbers[0], numbers[1], numbers[2], status)


def _as_text(root: float, low: float, high: float, status: str) -> str:
    if status.endswith("_bounds"):
        return status.replace("_", " the ")
    return format_estimate(root, low, high) if status == "located" else "not placed"
