"""Keep a fork from passing SQLite's locks on to the child.

SQLite remembers in the process which files it has locked. A child inherits that memory, but not
the thread that would release the lock, so it would wait for ever. The child therefore closes every
connection that it inherits. That is safe only for one that is idle and has written nothing, so a
fork waits until no other thread is in a `fork_free` block.
"""

import os
import sqlite3
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_POLL, _PATIENCE = 0.001, 120.0  # seconds
# Threads, by identifier. These are not locks, one of which Ctrl-C could leave held.
_busy: set[int] = set()
_forking: set[int] = set()
_drained: set[int] = set()  # those of `_forking` that saw every other thread leave `_busy`
_connections: "weakref.WeakSet[Connection]" = weakref.WeakSet()
_holders: "weakref.WeakSet[Any]" = weakref.WeakSet()


class Connection(sqlite3.Connection):
    """One that a forked child closes. Open, use and close it within `fork_free`."""

    def __init__(self, uri: str, timeout: float) -> None:
        super().__init__(
            uri, timeout=timeout, isolation_level=None, check_same_thread=False, uri=True
        )
        _connections.add(self)


def notify_in_child(holder: Any) -> None:
    """Have a forked child call `holder.after_fork()`, so that it can free a lock of its own."""
    _holders.add(holder)


@contextmanager
def fork_free() -> Iterator[None]:
    """No other thread forks during this block."""
    thread = threading.get_ident()
    if thread in _busy:
        yield
        return
    try:
        _enter(thread)
        yield
    finally:
        _busy.discard(thread)


@contextmanager
def forks_allowed() -> Iterator[None]:
    """A pause in `fork_free`, for work of any length before the transaction's first write."""
    thread = threading.get_ident()
    _busy.discard(thread)
    try:
        yield
    finally:
        _enter(thread)


def _enter(thread: int) -> None:
    _busy.add(thread)
    while _forking - {thread}:
        _busy.discard(thread)
        time.sleep(_POLL)
        _busy.add(thread)


def _before_fork() -> None:
    _forking.add(threading.get_ident())
    deadline = time.monotonic() + _PATIENCE
    while _busy - _forking and time.monotonic() < deadline:
        time.sleep(_POLL)
    if not _busy - _forking:
        _drained.add(threading.get_ident())


def _after_fork_in_parent() -> None:
    _drained.discard(threading.get_ident())
    _forking.discard(threading.get_ident())


def _after_fork_in_child() -> None:
    if threading.get_ident() in _drained:  # otherwise closing might undo the parent's write
        for connection in list(_connections):
            connection.close()
    for holder in list(_holders):
        holder.after_fork()
    for threads in (_busy, _forking, _drained):
        threads.clear()


if hasattr(os, "register_at_fork"):  # not on Windows
    os.register_at_fork(
        before=_before_fork,
        after_in_parent=_after_fork_in_parent,
        after_in_child=_after_fork_in_child,
    )
