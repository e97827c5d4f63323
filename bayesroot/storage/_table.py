"""Columns that grow at constant cost, and whose views never change once handed out."""

from collections.abc import Callable
from typing import Any

import numpy as np


class Table:
    """Named arrays of equal length, with room to spare."""

    def __init__(self, **empty: Any) -> None:
        self.columns: dict[str, Any] = empty
        self.length = self._capacity = 0
        self.rewrites = 0  # how often it has changed other than by growing at the end
        self._shared = 0

    def put(self, start: int, count: int, /, **values: Any) -> None:
        """Make these the last rows. Doing it twice is the same as doing it once."""
        self._fill(slice(start, start + count), start, start + count, values)

    def put_row(self, row: int, /, **values: Any) -> None:
        self._fill(row, row, row + 1, values)

    def _fill(self, rows: int | slice, start: int, end: int, values: dict[str, Any]) -> None:
        columns = self.columns
        if end > self._capacity:
            capacity = max(end, 2 * self._capacity, 64)
            for name, old in columns.items():
                new = np.empty((capacity, *old.shape[1:]), old.dtype)
                new[:start] = old[:start]
                columns[name] = new
            self._capacity = capacity
        for name, value in values.items():
            columns[name][rows] = value
        self.length = end

    def widen(self, name: str, shape: tuple[int, ...]) -> None:
        """Give each row of a column this shape, by broadcasting."""
        column = self.columns[name]
        if column.shape[1:] != shape:
            self.columns[name] = np.broadcast_to(column, (len(column), *shape)).copy()

    def view(self) -> dict[str, Any]:
        return {name: column[: self.length] for name, column in self.columns.items()}

    def share(self, *names: str) -> list[Any]:
        """Views of these columns, for others to keep."""
        self._shared = self.length
        columns, rows = self.columns, slice(self.length)
        return [columns[name][rows] for name in names]

    def keep(self, rows: Any) -> None:
        """Keep the rows picked by a mask or an index array, in new arrays."""
        columns = {name: column[rows] for name, column in self.view().items()}
        length = len(next(iter(columns.values())))
        sizes = {"length": length, "_capacity": length, "_shared": 0}
        # One call, so that Ctrl-C finds the table either changed or not.
        vars(self).update(sizes, columns=columns, rewrites=self.rewrites + 1)

    def sort(self, key: str) -> None:
        """Order the rows by a column. Cheap unless rows that were shared have to move."""
        columns, start = self.view(), self._shared
        keys = columns[key]
        if 0 < start < self.length and keys[start:].min() < keys[start - 1]:
            self.keep(np.argsort(keys))
            return
        order = start + np.argsort(keys[start:])
        tail = {name: column[order] for name, column in columns.items()}
        atomically(lambda: self.put(start, len(order), **tail))


def atomically(step: Callable[[], None]) -> None:
    """Run an idempotent step. If Ctrl-C interrupts it, run it again before re-raising."""
    try:
        step()
    except BaseException:
        step()
        raise
