"""One replication's part of a study's trials, gathered at constant cost per trial."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats

_COLUMNS = ("number", "x", "y", "count", "scatter", "se", "tag")


class Share:
    def __init__(self) -> None:
        self._columns: dict[str, Any] = {}
        self._length = 0
        self._failed_x: list[Floats] = []
        self._failed_tag: list[int] = []
        self._spent, self._last_size = 0.0, 1.0
        self._view: Observations | None = None

    @property
    def trials(self) -> int:
        return self._length + len(self._failed_tag)

    def effort(self, pending: int) -> float:
        """Replicates spent, with failed and pending trials taken to be like the latest."""
        return self._spent + (pending + len(self._failed_tag)) * self._last_size

    def add(self, data: Observations, row: int, tag: int) -> None:
        if self._length == len(self._columns.get("tag", ())):
            for name in _COLUMNS:
                old = self._columns.get(name, getattr(data, name)[:0])
                self._columns[name] = np.resize(old, (2 * self._length + 16, *old.shape[1:]))
        for name, column in self._columns.items():
            column[self._length] = tag if name == "tag" else getattr(data, name)[row]
        self._length += 1
        self._last_size = data.count[row]
        self._spent += self._last_size
        self._view = None

    def add_failure(self, x: Floats, tag: int) -> None:
        self._failed_x.append(x)
        self._failed_tag.append(tag)
        self._view = None

    def view(self, data: Observations) -> Observations:
        """These trials alone, with their own tags. `data` is the whole study's."""
        if self._view is None:
            columns = self._columns or {name: getattr(data, name) for name in _COLUMNS}
            self._view = replace(
                data,
                **{name: column[: self._length] for name, column in columns.items()},
                failed_x=np.array(self._failed_x).reshape(-1, data.x.shape[1]),
                failed_tag=np.array(self._failed_tag, np.int64),
            )
        return self._view
