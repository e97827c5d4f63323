"""Whether another `find_root` is evaluating trials of the same file.

A pending trial is abandoned, and may be run again, only if none is. Each run holds a shared lock
on an empty file beside the study. The operating system releases it even if the process is killed,
which a flag in the study would not do. Call `acquire` and `remove` under the study's write lock.
"""

import sqlite3
from pathlib import Path

from ._database import connect, is_busy


class RunLock:
    def __init__(self, study: Path) -> None:
        self._path = study.with_name(f"{study.name}-running")
        self._connection: sqlite3.Connection | None = None

    def acquire(self) -> bool:
        """Hold the lock until `release`, and say whether nobody else holds it."""
        self.release()
        self._connection = connection = connect(self._path, "mode=rwc", timeout=0)
        connection.execute("PRAGMA journal_mode = MEMORY").fetchall()
        try:
            connection.execute("BEGIN EXCLUSIVE")
            connection.rollback()
            alone = True
        except sqlite3.OperationalError as error:
            if not is_busy(error):
                raise
            alone = False
        connection.execute("BEGIN")
        connection.execute("PRAGMA user_version").fetchall()
        return alone

    def release(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def remove(self) -> None:
        """Release the lock, and delete the file unless others use it."""
        alone = self.acquire()
        self.release()
        if alone:
            self._path.unlink(missing_ok=True)
