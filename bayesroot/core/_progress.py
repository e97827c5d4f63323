"""A progress bar that stays out of the way of short runs and of logs."""

import sys
import time
from typing import Any

# By default the bar appears only after this many seconds.
_DELAY = 2.0
_REFRESH = 0.1


class ProgressBar:
    """Shows the work done against `total`. `show` None means: on long interactive runs."""

    def __init__(self, show: bool | None, total: int | None, label: str = "evaluations") -> None:
        if show is not None and not isinstance(show, bool):
            raise TypeError(f"progress must be True, False or None; got {show!r}.")
        self._total, self._label = total, label
        self._bar: Any = None
        self._completed = 0
        if show is None and _interactive():
            self._next_refresh = time.monotonic() + _DELAY
        else:
            self._next_refresh = 0.0 if show else float("inf")

    def restart(self, label: str, total: int | None) -> None:
        """Begin the next stage of the work."""
        self._total, self._label = total, label
        if self._bar is not None:
            self._bar.remove_task(self._bar.task_ids[0])
            self._bar.add_task(label, total=total)
        self.update(0)

    def advance(self, steps: int = 1) -> None:
        self.update(self._completed + steps)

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
            progress.TextColumn("{task.description}"),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            console=console.Console(stderr=True),
            auto_refresh=False,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._bar.add_task(self._label, total=self._total)
        self._bar.start()


def _interactive() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
