"""A progress bar that stays out of the way of short runs and of logs."""

import sys
import time
from typing import Any

# By default the bar appears only after this many seconds.
_DELAY = 2.0
_REFRESH = 0.1


class ProgressBar:
    """Shows evaluations against the budget. `show` None means: on long interactive runs."""

    def __init__(self, show: bool | None, total: int | None) -> None:
        if show is not None and not isinstance(show, bool):
            raise TypeError(f"progress must be True, False or None; got {show!r}.")
        self._total = total
        self._bar: Any = None
        self._completed = 0
        if show is None and _interactive():
            self._next_refresh = time.monotonic() + _DELAY
        else:
            self._next_refresh = 0.0 if show else float("inf")

    def update(self, completed: int) -> None:
        self._completed = completed
        if (now := time.monotonic()) < self._next_refresh:
            return
        self._next_refresh = now + _REFRESH
        if self._bar is None:
            self._open()
        self._bar.update(self._bar.task_ids[0], completed=completed, refresh=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], completed=self._completed)
            self._bar.stop()

    def _open(self) -> None:
        from rich import console, progress

        self._bar = progress.Progress(
            progress.TextColumn("evaluations"),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            console=console.Console(stderr=True),
            auto_refresh=False,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._bar.add_task("", total=self._total)
        self._bar.start()


def _interactive() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
