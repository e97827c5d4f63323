"""A log's events as rows of the file's table `events`, and back. docs/storage.md has the format."""

import json
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesroot.core._observations import Outcome, Rows
from bayesroot.core._validation import Floats

from ._log import ADDED, NO_BATCH, Ask, Changes, TrialLog

COLUMNS = (
    "event", "kind", "trial", "size", "x", "stream", "tag", "batch", "y", "se", "scatter", "aux"
)  # fmt: skip
Row = tuple[Any, ...]


class EventWriter:
    """Takes the same four calls as a `TrialLog`, and makes rows of them instead."""

    def __init__(self, log: TrialLog) -> None:
        self.rows: list[Row] = []
        self.time = time.time()
        self.version = 1  # the oldest format whose readers understand the rows
        self.settings: dict[str, Any] = {}  # to be changed along with them
        self._log, self._next_trial = log, len(log)

    def ask(self, asks: list[Ask], batch: int = NO_BATCH) -> None:
        first = None if batch == NO_BATCH else batch
        for number, (x, size, stream, tag, _) in enumerate(asks, self._next_trial):
            self._append("ask", number, int(size), _text(x), int(stream), int(tag), first)
        self._next_trial += len(asks)

    def tell(self, number: int, outcome: Outcome, x: Floats | None = None) -> None:
        y, replicates, scatter, se, aux, _ = outcome
        spread = _text(scatter) if np.any(scatter) else None
        values = _text_if_known(y), _text_if_known(se), spread, _text(aux)
        self._append("tell", number, int(replicates), _text(x), None, None, None, *values)

    def add(self, rows: Rows) -> None:
        errors = [None] * len(rows.x) if np.isnan(rows.se).all() else _texts(rows.se)
        sizes = rows.replicates.astype(np.int64).tolist()
        table = zip(sizes, _texts(rows.x), _texts(rows.y), errors, strict=True)
        for row, (size, x, y, se) in enumerate(table):
            number, aux = self._next_trial + row, _text(rows.aux.get(row))
            self._append("add", number, size, x, None, None, None, y, se, None, aux)
        self._next_trial += len(rows.x)
        if rows.are_means or self._log.are_controls(rows.x).any():
            self.version = 2

    def discard(self, number: int) -> None:
        self._append("discard", number)

    def _append(self, *values: Any) -> None:
        event = self._log.n_events + len(self.rows) + 1
        self.rows.append((event, *values) + (None,) * (len(COLUMNS) - 1 - len(values)))


def _texts(table: Floats) -> list[str]:
    """Each row as standard JSON that gives the same floats back."""
    return [repr(row).replace("nan", "null").replace("inf", "1e999") for row in table.tolist()]


def _text(values: Any) -> str | None:
    return None if values is None else _texts(np.reshape(values, (1, -1)))[0]


def _text_if_known(values: Any) -> str | None:
    return None if np.isnan(values).all() else _text(values)


def read_events(rows: Sequence[Row], log: TrialLog) -> Changes:
    """What the rows do to the log. Raises ValueError or TypeError if they cannot follow it."""
    table = dict(zip(COLUMNS, np.array(rows, dtype=object).T, strict=True))
    event, trial = table["event"].astype(np.int64), table["trial"].astype(np.int64)
    ask, tell, add, discard = (table["kind"] == kind for kind in ("ask", "tell", "add", "discard"))
    opens, closes = ask | add, tell | add
    _require(event == log.n_events + 1 + np.arange(len(rows)), "events are missing")
    _require(opens | tell | discard, "an event is of an unknown kind")
    so_far = len(log) + np.cumsum(opens)
    _require(np.where(opens, trial == so_far - 1, (trial >= 0) & (trial < so_far)), "bad numbers")
    told = trial[tell].tolist()
    _require(len(set(told)) == len(told), "a trial is told twice")
    earlier = set(told).difference(trial[ask].tolist())
    _require(all(number in log.pending for number in earlier), "a trial is told unasked")

    def integers(name: str, rows: Any, default: Any = None) -> Any:
        values = table[name][rows]
        return np.where(_given(values), values, default).astype(np.int64)

    def by_trial(name: str, kinds: Any) -> dict[int, Floats]:
        rows = np.flatnonzero(kinds & _given(table[name]))
        return {int(trial[row]): np.array(json.loads(table[name][row]), float) for row in rows}

    opened = {
        "x": _numbers(table["x"][opens], log.dim, np.nan),
        "size": integers("size", opens),
        "stream": integers("stream", opens, trial[opens]),
        "tag": integers("tag", opens, ADDED),
        "batch": integers("batch", opens, NO_BATCH),
        "order": event[opens],
    }
    _require(np.isfinite(opened["x"]), "an x is missing")
    moved = {number: x.reshape(log.dim) for number, x in by_trial("x", tell).items()}
    closed = {}
    if closes.any():
        y = table["y"][closes]
        m = log.outputs or len(json.loads(next(filter(None, y), "[null]")))
        side = m if _given(table["scatter"][closes]).any() else 1
        closed = {
            "number": trial[closes],
            "y": _numbers(y, m, np.nan),
            "replicates": integers("size", closes),
            "scatter": _numbers(table["scatter"][closes], side**2, 0.0).reshape(-1, side, side),
            "se": _numbers(table["se"][closes], m, np.nan),
            "order": event[closes],
        }
    aux = by_trial("aux", closes)
    return Changes(len(rows), opened, closed, moved, aux, trial[discard].tolist())


def _numbers(texts: Any, width: int, default: float) -> Floats:
    """A row for each JSON array, or of `default` for each NULL."""
    table = np.full((len(texts), width), default)
    given = _given(texts)
    # One flat list parses many times faster than a list of lists.
    flat = json.loads("[" + ",".join(texts[given]).replace("[", "").replace("]", "") + "]")
    table[given] = np.array(flat, float).reshape(int(given.sum()), width)
    return table


def _given(column: Any) -> Any:
    return column != None  # noqa: E711 (elementwise)


def _require(holds: Any, complaint: str) -> None:
    if not np.all(holds):
        raise ValueError(complaint)
