"""When to fit a model afresh: at sample sizes that grow geometrically, so the total cost is low."""

from collections.abc import Callable

from bayesroot.core._observations import Observations


class RefitSchedule:
    """Refits fall at fixed sample sizes, so a search that is restarted makes the same ones.

    The first is at `first_rows` rows, and the one after size n at n + max(gap(n), 1). A size counts
    replicates or, for a model whose cost depends on the rows alone, rows.

    Attributes
    ----------
    rows : int
        The rows read so far.
    last : int
        The rows at the latest refit; 0 before the first.
    """

    def __init__(
        self, gap: Callable[[int], int], first_rows: int = 1, *, by_replicates: bool = True
    ) -> None:
        self._gap, self._first_rows, self._by_replicates = gap, first_rows, by_replicates
        self._size, self._next = 0.0, first_rows
        self.rows = self.last = 0

    def advance(self, data: Observations) -> list[int]:
        """Read the new rows, and give the number of rows at each refit that fell due among them."""
        due = []
        for count in data.count[self.rows :].tolist():
            self.rows += 1
            self._size += count if self._by_replicates else 1
            if self._size >= self._next and self.rows >= self._first_rows:
                self.last = self.rows
                due.append(self.rows)
                while self._size >= self._next:
                    self._next += max(self._gap(self._next), 1)
        return due
