"""One replication's part of a study's trials, gathered at constant cost per trial."""

from dataclasses import replace

import numpy as np

from bayesroot.core._observations import PER_TRIAL, Observations
from bayesroot.core._validation import Floats
from bayesroot.storage._table import Table


class Share:
    def __init__(self) -> None:
        self._table = Table()
        self._failed_x: list[Floats] = []
        self._failed_tag: list[int] = []
        self._spent, self._last_size = 0.0, 1.0
        self._view: Observations | None = None

    @property
    def trials(self) -> int:
        return self._table.length + len(self._failed_tag)

    def effort(self, pending: int) -> float:
        """Replicates spent, with failed and pending trials taken to be like the latest."""
        return self._spent + (pending + len(self._failed_tag)) * self._last_size

    def add(self, data: Observations, row: int, tag: int) -> None:
        if self._table.length == 0:  # only now is the number of outputs certain
            empty = {name: getattr(data, name)[:0] for name in PER_TRIAL}
            self._table = Table(**empty | {"scatter": np.empty((0, 1, 1))})
        values = {name: getattr(data, name)[row] for name in PER_TRIAL}
        if data.count[row] > 1:
            self._table.widen("scatter", values["scatter"].shape)
        else:  # a matrix of zeros for each trial would fill the memory of a large system
            values["scatter"] = 0.0
        self._table.put_row(self._table.length, **values | {"tag": tag})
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
            self._view = replace(
                data.select(slice(0)),
                **self._table.view(),
                failed_x=np.array(self._failed_x).reshape(-1, data.x.shape[1]),
                failed_tag=np.array(self._failed_tag, np.int64),
            )
        return self._view
