"""A `Quantile` response, as the problem in means that every method solves.

The q-quantile equals the target where a share p = 1 − q of all values lies above it. Run i has nᵢ
values, aᵢ of them above, so that is where E[aᵢ − p·nᵢ] = 0. A method gets

    yᵢ = p + (aᵢ − p·nᵢ)/N(xᵢ),    with the target p.

N(x) is a smooth curve through the runs' lengths, scaled so that none is above it. If all runs are
as long, y is the share above the target. If not, it is near that share and never negative, and
unlike the share it is unbiased when long runs differ from short ones. Each run gives one y, so
correlation within it shows as noise. For q < ½ the values at or below the target are counted.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesroot.core._belief import Belief
from bayesroot.core._method import Method, Proposal, Request, Search, Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Binary, Continuous
from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import Floats
from bayesroot.core.reading._runs import FIELDS, Tally, count_above, tallies
from bayesroot.storage._log import ADDED
from bayesroot.storage._table import Table

_FEWEST_FOR_TREND = 4


def start_search(method: Method, task: Task) -> Search:
    return method._start(task) if task.quantile is None else QuantileSearch(method, task)


class QuantileSearch(Search):
    """The method's own search on the shares. It starts again whenever N(x) changes."""

    def __init__(self, method: Method, task: Task) -> None:
        assert task.quantile is not None
        if task.ftol is not None:
            raise ValueError(
                "ftol is not available with a Quantile response, which is solved by counting "
                "values and not by measuring the quantile. Use xtol."
            )
        if getattr(method, "relative", False) is True:
            raise ValueError("The target of a Quantile is in your own units. Pass relative=False.")
        for name in ("function", "lower", "upper"):
            if getattr(method, name, None) is not None:
                raise ValueError(
                    f"{type(method).__name__}'s {name} is in the units of y, but a Quantile is "
                    "solved by fitting the share of values beyond the target. Use the default, "
                    "or SigmoidModel() with no fixed plateau."
                )
        self._method, self._task, self._is_upper = method, task, task.quantile >= 0.5
        self._tail = round(1 - task.quantile, 15) if self._is_upper else task.quantile
        self._trend: _LengthTrend | None = None  # the shape of N(x), once runs differ in length
        self._trend_rows = 0
        self._restart(1.0)

    def _restart(self, height: float) -> None:
        self.task, self._search = self.start_on_shares(height == 1 and self._trend is None)
        self.handles_x0 = self._search.handles_x0
        self.uses_controls, self.most_points = self._search.uses_controls, self._search.most_points
        self._height, self._rows = height, Table(y=np.empty((0, 1)), scatter=np.empty((0, 1, 1)))
        self._latest: tuple[Observations, Observations] | None = None

    def start_on_shares(self, singles: bool) -> tuple[Task, Search]:
        """Single values are binary outcomes, for a method that takes those."""
        task = self._task
        rising = None if task.increasing is None else task.increasing == self._is_upper
        label = f"share {'above' if self._is_upper else 'at or below'} {task.target[0]:g}"
        task = replace(task, target=np.array([self._tail]), increasing=rising, quantile=None)
        binary = replace(task, response=Binary(), y_labels=(label,))
        shares = replace(binary, response=Continuous(positive=True))
        if singles:
            try:
                return binary, self._method._start(binary)
            except ValueError:
                return shares, self._method._start(shares)
        try:
            return shares, self._method._start(shares)
        except ValueError as error:
            error.add_note("bayesroot: a Quantile of whole runs counts as a continuous response.")
            raise

    def shares(self, data: Observations) -> Observations:
        """The data as the method sees them. Only the rows that are new are worked out."""
        if self._latest is not None and self._latest[0] is data:
            return self._latest[1]
        self._update_trend(data)
        done = self._rows.length
        new = data.select(slice(done, None))
        rows = new.with_controls()
        tally = self._tally(rows)
        # Single values beside empty runs are not binary outcomes.
        longest = np.maximum(tally.longest, 1 + (tally.total != rows.count))
        if (height := (longest / self._shape(rows.x)).max(initial=0)) > self._height:
            self._restart(float(height))
            return self.shares(data)
        self._rows.put(done, len(new), **self._columns(new))
        y, scatter = self._rows.share("y", "scatter")
        if (controls := data.controls) is not None:
            controls = replace(controls, **self._columns(controls), aux={})
        self._latest = data, replace(data, y=y, scatter=scatter, aux={}, controls=controls)
        return self._latest[1]

    def _update_trend(self, data: Observations) -> None:
        """Each time that the rows double, so that it depends on the log alone."""
        due = 2 ** len(data).bit_length() // 2 if self._task.sequential else len(data)
        if due > max(self._trend_rows, _FEWEST_FOR_TREND - 1):
            self._trend_rows, first = due, data.select(slice(due))
            if np.ptp(lengths := self._tally(first).total / first.count) > 0:
                self._trend = _LengthTrend(self._task.space, first.x, lengths)
                self._restart(0.0)

    def _shape(self, x: Floats) -> Floats:
        return np.ones(len(x)) if self._trend is None else self._trend(x)

    def _tally(self, data: Observations) -> Tally:
        return tallies(data.number, data.y[:, 0], data.aux, float(self._task.target[0]))

    def _columns(self, data: Observations) -> dict[str, Any]:
        tally, tail, length = self._tally(data), self._tail, self._height * self._shape(data.x)
        counted = tally.above if self._is_upper else tally.total - tally.above
        room = data.count * length
        y = (counted + tail * np.maximum(room - tally.total, 0)) / room
        p = tail if self._is_upper else 1 - tail
        squares = tally.above_squares - 2 * p * tally.products + p**2 * tally.length_squares
        return {"y": y[:, None], "scatter": (np.maximum(squares, 0) / length**2)[:, None, None]}

    def propose(self, data: Observations, request: Request) -> list[Proposal]:
        shares = self.shares(data)  # first, since it may replace the search
        return self._search.propose(shares, request)

    def finished(self, data: Observations) -> bool:
        shares = self.shares(data)
        return self._search.finished(shares)

    def believe(self, data: Observations) -> Belief:
        shares = self.shares(data)
        belief = self._search.believe(shares)
        if not belief.note:
            return belief
        meaning = f"Here f is the values' {self.task.y_names[0]}, whose target is {self._tail:g}."
        return replace(belief, note=f"{belief.note} {meaning}")


class _LengthTrend:
    """A parabola in each coordinate through the log lengths of the runs, within their range.

    Were N constant, y would come close to its target wherever runs are short.
    """

    def __init__(self, space: SearchSpace, x: Floats, lengths: Floats) -> None:
        self._space, self._range = space, np.log([lengths.min(), lengths.max()])
        self._coefficients = np.linalg.lstsq(self._basis(x), np.log(lengths), rcond=1e-3)[0]

    def __call__(self, x: Floats) -> Floats:
        return np.exp(np.clip((self._basis(x) * self._coefficients).sum(axis=1), *self._range))

    def _basis(self, x: Floats) -> Floats:
        u = 2 * self._space.to_unit(self._space.clip(x)) - 1
        return np.column_stack([np.ones(len(x)), u, u**2])


def recounted(data: Observations, target: float) -> Observations:
    """The data of a `Quantile` response, counted against another target.

    How the count varies among a trial's runs is lost, as it is for any mean added from outside.
    """
    aux = {}
    for number, kept in data.aux.items():
        above = count_above(kept, target)
        counts = [np.rint(above) if kept[0] == 1 else above, 0.0, 0.0, 0.0]
        aux[number] = np.concatenate([kept[:2], counts, kept[FIELDS:]])
    return replace(data, aux=aux, tag=np.full(len(data), ADDED))
