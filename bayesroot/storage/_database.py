"""The SQLite file: its tables, its transactions, and what to say when they fail.

Each transaction has a connection of its own. Nothing is left to close, a study can cross threads
and forks, and between calls the one file holds everything. The journal is a rollback journal: with
a write-ahead log, committed trials would sit in a second file. A file that another program has
switched to one is used as it is.
"""

import contextlib
import errno
import os
import sqlite3
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

from ._events import COLUMNS, EventWriter, Row
from ._forks import Connection, fork_free, forks_allowed

APPLICATION_ID = int.from_bytes(b"BRoo")
# The newest format. A file is marked with the oldest whose readers understand what it holds.
VERSION = 3
# Seconds to wait for a lock, counted from the last time that anyone wrote to the file.
LOCK_TIMEOUT = 60.0

_SCHEMA = (
    f"PRAGMA application_id = {APPLICATION_ID}",
    "PRAGMA user_version = 1",
    "CREATE TABLE settings (revision INTEGER PRIMARY KEY, events INTEGER NOT NULL, "
    "value TEXT NOT NULL)",
    "CREATE TABLE events (event INTEGER PRIMARY KEY, kind TEXT NOT NULL, trial INTEGER NOT NULL, "
    "size INTEGER, x TEXT, stream INTEGER, tag INTEGER, batch INTEGER, y TEXT, se TEXT, "
    "scatter TEXT, aux TEXT, time REAL)",
)
T = TypeVar("T")


class FormatError(ValueError):
    """The file is not a study that this version can read."""


def damaged(path: Path, cause: object) -> FormatError:
    return FormatError(
        f"{path} is truncated or damaged ({cause}). It was left untouched. Restore it from a "
        "backup, or copy it again from where it came."
    )


def read_path(storage: Any) -> Path:
    """An absolute path, so that a later change of directory does no harm."""
    if not isinstance(storage, str | bytes | os.PathLike):
        raise TypeError(f"storage must be a path, such as 'study.db', or None; got {storage!r}.")
    name = os.fsdecode(storage)
    if name in ("", ":memory:") or "://" in name:
        raise ValueError(
            f"storage must be a plain path, such as 'study.db'; got {name!r}. "
            "For a study in memory, leave storage out."
        )
    path = Path(name).expanduser().resolve()
    if path.is_dir():
        raise IsADirectoryError(f"storage is a folder, {path}. Name a file in it, say 'study.db'.")
    if not path.parent.is_dir():
        raise FileNotFoundError(
            f"The folder {path.parent} does not exist. Create it, or correct the path of storage."
        )
    return path


class Transaction:
    """The reads and writes that are made while the file is locked."""

    def __init__(self, connection: sqlite3.Connection, is_empty: bool) -> None:
        self._connection, self.is_empty = connection, is_empty

    def settings(self) -> str:
        """The settings in force, as JSON."""
        rows = self._all("SELECT value FROM settings ORDER BY revision DESC LIMIT 1")
        return rows[0][0] if rows else ""

    def n_events(self) -> int:
        return self._all("SELECT max(event) FROM events")[0][0] or 0

    def has_values(self) -> bool:
        return bool(self._all("SELECT 1 FROM events WHERE y IS NOT NULL LIMIT 1"))

    def events_after(self, event: int) -> list[Row]:
        return self._all(
            f"SELECT {', '.join(COLUMNS)} FROM events WHERE event > ? ORDER BY event", event
        )

    def append_settings(self, text: str) -> None:
        if self.is_empty:
            for statement in _SCHEMA:
                self._all(statement)
            self.is_empty = False
        self._all("INSERT INTO settings (events, value) VALUES (?, ?)", self.n_events(), text)

    def require_version(self, version: int) -> None:
        """Make releases that know only older formats refuse the file."""
        if version > 1 and version > self._all("PRAGMA user_version")[0][0]:
            self._all(f"PRAGMA user_version = {version:d}")

    def append_events(self, writer: EventWriter) -> None:
        self.require_version(writer.version)
        self._connection.executemany(
            f"INSERT INTO events ({', '.join(COLUMNS)}, time) VALUES ({'?, ' * len(COLUMNS)}?)",
            ((*row, writer.time) for row in writer.rows),
        )

    def _all(self, statement: str, *values: Any) -> list[Row]:
        return self._connection.execute(statement, values).fetchall()


def transact(
    path: Path,
    work: Callable[[Transaction], T],
    *,
    write: bool = False,
    create: bool = False,
    timeout: float | None = None,
) -> T:
    """Do the work under the file's lock. All that it writes is on disk on return, or none of it."""

    def execute(statement: str) -> Any:
        return _execute_when_free(connection, statement, path, timeout or LOCK_TIMEOUT)

    try:
        with fork_free():
            connection = connect(path, "mode=rwc" if create else "mode=rw")
            try:
                with connection:  # rolls back
                    execute("PRAGMA synchronous = EXTRA")
                    # On macOS, a plain fsync leaves the data in the drive's cache.
                    execute("PRAGMA fullfsync = ON")
                    execute("BEGIN IMMEDIATE" if write else "BEGIN")
                    value = work(Transaction(connection, _check_file(path, execute)))
                    execute("COMMIT")
                    return value
            finally:
                connection.close()
    except sqlite3.Error as error:
        raise explain(error, path, create) from error


def _check_file(path: Path, execute: Callable[[str], Any]) -> bool:
    """Raise unless the file is a whole study or empty, and say whether it is empty."""
    application = execute("PRAGMA application_id")
    # The newest pages may be in the write-ahead log. Asked first, since they move from it.
    has_log = execute("PRAGMA journal_mode") == "wal" and _log_status(path)[0] > 0
    size = path.stat().st_size
    if size:
        _check_header(path, application, execute("PRAGMA user_version"))
        # SQLite itself would fill a last page that was cut short with zeros.
        if not has_log and size < execute("PRAGMA page_count") * execute("PRAGMA page_size"):
            raise damaged(path, "its end is missing")
    return size == 0


def _log_status(path: Path) -> tuple[int, int]:
    """The size of the write-ahead log and the time of its last change; zeros if there is none."""
    try:
        status = os.stat(f"{path}-wal")
    except FileNotFoundError:
        return 0, 0
    return status.st_size, status.st_mtime_ns


def connect(path: Path, options: str, timeout: float = 0.25) -> sqlite3.Connection:
    # Not Path.as_uri, which gives a Windows share a host name that SQLite refuses.
    name = quote(os.fsencode(path.as_posix().removeprefix("/")))
    return Connection(f"file:///{name}?{options}", timeout)


def refuse_foreign(path: Path) -> None:
    """Look without locking, since opening another program's database can replay its journal."""
    with (
        contextlib.suppress(sqlite3.Error),  # the first transaction will say what is wrong
        fork_free(),
        contextlib.closing(connect(path, "mode=ro&immutable=1")) as connection,
    ):
        connection.execute("BEGIN")
        pages, application, version = (
            connection.execute(f"PRAGMA {name}").fetchall()[0][0]
            for name in ("page_count", "application_id", "user_version")
        )
        if pages:
            _check_header(path, application, version)


def _check_header(path: Path, application: int, version: int) -> None:
    if application != APPLICATION_ID or version < 1:
        raise _foreign(path)
    if version > VERSION:
        raise FormatError(
            f"{path} has format version {version}, which is newer than the version {VERSION} that "
            "this bayesroot reads. It was left untouched. Upgrade bayesroot."
        )


def _foreign(path: Path) -> FormatError:
    return FormatError(
        f"{path} is not a bayesroot study, or its beginning is damaged or truncated. It was left "
        "untouched. Check the path; for a new study, name a file that does not exist yet."
    )


def _execute_when_free(
    connection: sqlite3.Connection, statement: str, path: Path, timeout: float
) -> Any:
    """Waits for the lock in short intervals, so that Ctrl-C gets through."""
    written, since = None, 0.0
    while True:
        try:
            rows = connection.execute(statement).fetchall()
            return rows[0][0] if rows else None
        except sqlite3.OperationalError as error:
            if not is_busy(error):
                raise
        committing = statement == "COMMIT"  # which only readers can hold up
        if not committing:
            with forks_allowed():  # the holder of the lock may be waiting for a fork
                pass
        if written != (written := (path.stat().st_mtime_ns, _log_status(path))):
            since = time.monotonic()
        elif time.monotonic() - since > timeout:
            holder = (
                "a program that is reading it, such as a database viewer, a backup or a query "
                "that was not fetched to its end. Close that"
                if committing
                else "a program that is editing it. Save or undo the changes there"
            )
            raise TimeoutError(
                f"{path} has been locked for {timeout:g} s by {holder}, or resume or end a "
                "suspended process that uses the file, and try again."
            )


def is_busy(error: sqlite3.Error) -> bool:
    return _code(error) == sqlite3.SQLITE_BUSY


def _code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def explain(error: sqlite3.Error, path: Path, creating: bool = False) -> Exception:
    """SQLite's error as the standard one for its cause, with the remedy."""
    code = _code(error)
    if code == sqlite3.SQLITE_NOTADB:
        return _foreign(path)
    if code == sqlite3.SQLITE_CANTOPEN and not creating and not os.path.exists(path):
        return FileNotFoundError(
            f"There is no study at {path}. Check the path, or put the file back if it was moved. "
            "Study(bounds, storage=path) starts a new one."
        )
    if code in (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_PERM, sqlite3.SQLITE_CANTOPEN):
        return PermissionError(
            errno.EACCES,
            f"{path} or its folder is read-only or out of reach ({error}). Make both writable, or "
            "copy the file to a folder that is",
        )
    if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_BUSY):
        return OSError(
            errno.ENOSPC if code == sqlite3.SQLITE_FULL else errno.EIO,
            f"{path} could not be used ({error}): the disk is full, over quota or failing, or it "
            "grants no locks. Earlier trials are safe. Free some space, or copy the file and any "
            "journal beside it to a local disk, and try again",
        )
    return damaged(path, error)
