"""Run another program to its end, or else end it together with all that it started."""

import contextlib
import os
import selectors
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextvars import ContextVar
from typing import IO, Any, NamedTuple

KEPT_BYTES = 65_536  # of the end of each stream
_POLL = 0.02  # seconds between looks at the clock
_GRACE = 1.0  # seconds in which a program that is told to end can clean up
# More than a pipe holds. A program that never stops writing must not keep us from the clock.
_MOST_PER_READ = 2**21
_POSIX = os.name == "posix"


class Finished(NamedTuple):
    exit_code: int  # minus the number of a signal that ended it
    timed_out: bool
    stdout: str
    stderr: str


class Supervisor:
    """Ends the programs that calls in other threads have started: Ctrl-C does not reach those."""

    def __init__(self) -> None:
        self.stopped = False
        self._running = 0
        self._changed = threading.Condition()

    def call(self, function: Callable[[], Any]) -> Any:
        token = _SUPERVISOR.set(self)
        try:
            return function()
        finally:
            _SUPERVISOR.reset(token)

    def stop(self) -> None:
        """Return once its programs have ended. No more will start."""
        with self._changed:
            self.stopped = True
            self._changed.wait_for(lambda: self._running == 0, 5 * _GRACE)

    def __enter__(self) -> None:
        with self._changed:
            if self.stopped:
                raise CancelledError
            self._running += 1

    def __exit__(self, *_: Any) -> None:
        with self._changed:
            self._running -= 1
            self._changed.notify_all()


_SUPERVISOR: ContextVar[Supervisor | None] = ContextVar("supervisor", default=None)


class _Tail:
    """The end of what comes through a pipe."""

    def __init__(self, pipe: IO[bytes] | None) -> None:
        assert pipe is not None
        self.number, self.is_open = pipe.fileno(), True
        self._kept = b""
        os.set_blocking(self.number, False)

    def read(self) -> None:
        for _ in range(_MOST_PER_READ // KEPT_BYTES):
            try:
                chunk = os.read(self.number, KEPT_BYTES)
            except BlockingIOError:
                return
            if not chunk:
                self.is_open = False
                return
            self._keep(self._kept + chunk)

    def _keep(self, data: bytes) -> None:
        if len(data) > KEPT_BYTES:
            # Blank lines at the end must not push out the last line that says something.
            text = data.rstrip()
            blank = data[len(text) :]
            data = text + (b"\n" if b"\n" in blank or b"\r" in blank else blank[:1])
        # The dots keep what is left of a cut line from passing for a number.
        self._kept = data if len(data) <= KEPT_BYTES else b"..." + data[3 - KEPT_BYTES :]

    def text(self) -> str:
        if self._kept.endswith(b"\n\0"):  # a line's end in UTF-16, as Windows tools write it
            even = self._kept[len(self._kept) % 2 :]
            return even.decode("utf-16-le", "replace").lstrip("\ufeff")
        return self._kept.decode("utf-8-sig", "replace")


def run_program(arguments: Sequence[str], timeout: float | None) -> Finished:
    """Raises OSError if it cannot be started."""
    supervisor = _SUPERVISOR.get() or Supervisor()
    deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
    # In a session of its own, so that one signal reaches all of its children.
    with (
        supervisor,
        subprocess.Popen(
            arguments,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            start_new_session=True,
        ) as process,
    ):
        ended = False
        try:
            tails = _Tail(process.stdout), _Tail(process.stderr)
            ended = _follow(
                process, tails, lambda: supervisor.stopped or time.monotonic() > deadline
            )
        finally:
            if not ended:
                _end(process)
        if supervisor.stopped and not ended:
            raise CancelledError
        for tail in tails:
            tail.read()
    return Finished(process.returncode, not ended, *(tail.text() for tail in tails))


def _follow(
    process: "subprocess.Popen[bytes]", tails: Sequence[_Tail], give_up: Callable[[], bool]
) -> bool:
    """Read until the program ends, and say whether it did. A child may keep its pipes open."""
    while process.poll() is None:
        if give_up():
            return False
        if _POSIX and (pipes := [tail.number for tail in tails if tail.is_open]):
            with selectors.DefaultSelector() as selector:
                for pipe in pipes:
                    selector.register(pipe, selectors.EVENT_READ)
                selector.select(_POLL)
        else:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_POLL)
        for tail in tails:
            tail.read()
    return True


def _end(process: "subprocess.Popen[bytes]") -> None:
    """Ask first, so that a launcher such as mpirun can end what it started elsewhere."""
    if not _POSIX:
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
        process.wait()
        return
    try:
        deadline = time.monotonic() + _GRACE
        _signal_group(process, signal.SIGTERM)
        while time.monotonic() < deadline and (process.poll() is None or _signal_group(process, 0)):
            time.sleep(_POLL)
    finally:
        _signal_group(process, signal.SIGKILL)
        process.wait()


def _signal_group(process: "subprocess.Popen[bytes]", number: int) -> bool:
    """Whether any of the group was left to receive it."""
    try:
        os.killpg(process.pid, number)
    except (ProcessLookupError, PermissionError):
        return False
    return True
