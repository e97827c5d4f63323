"""Whether another `find_root` is evaluating trials of the same file.

A pending trial is abandoned, and may be run again, only if none is. Each run holds a shared lock
on an empty file beside the study. The operating system releases it even if the process is killed,
which a flag in the study would not do. Call `acquire` and `remove` under the study's write lock.
"""

import contextlib
import errno
import os
import sqlite3
from pathlib import Path

from ._database import connect, is_busy
from ._forks import fork_free


class RunLock:
    def __init__(self, study: Path) -> None:
        self._study, self._path = study, study.with_name(f"{study.name}-running")
        self._connection: sqlite3.Connection | None = None

    def acquire(self) -> bool:
        """Hold the lock until `release`, and say whether it is certain that nobody else does."""
        with fork_free():
            self.release()
            self._share_like_the_study()
            if not self._may(os.R_OK):
                raise self._out_of_reach()
            self._connection = connection = connect(self._path, "mode=rw", timeout=0)
            connection.execute("PRAGMA journal_mode = MEMORY").fetchall()
            try:
                connection.execute("BEGIN EXCLUSIVE")
                connection.rollback()
                # On a file that it cannot write, SQLite grants this without taking the lock.
                alone = self._may(os.W_OK)
            except sqlite3.OperationalError as error:
                if not is_busy(error) and self._may(os.W_OK):
                    raise
                alone = False
            connection.execute("BEGIN")
            connection.execute("PRAGMA user_version").fetchall()
            return alone

    def require_view_of_others(self) -> None:
        """Raise if `acquire` could never report that the other runs are gone."""
        if not self._may(os.W_OK) and self._path.exists():
            raise self._out_of_reach()

    def release(self) -> None:
        if self._connection is not None:
            with fork_free():
                self._connection.close()
            self._connection = None

    def remove(self) -> None:
        """Release the lock, and delete the file unless others use it."""
        alone = self.acquire()
        self.release()
        if alone:
            self._path.unlink(missing_ok=True)

    def _share_like_the_study(self) -> None:
        """Whoever may write the study must be able to lock this file."""
        study = self._study.stat()
        with contextlib.suppress(FileExistsError):
            # Only a new file is opened, since closing one drops this process's locks on it.
            self._path.touch(exist_ok=False)
        if hasattr(os, "chown") and not self._path.is_symlink():
            with contextlib.suppress(OSError):  # it is another user's, or the group is not ours
                self._path.chmod(study.st_mode & 0o666 | 0o600)
                os.chown(self._path, study.st_uid if os.geteuid() == 0 else -1, study.st_gid)

    def _may(self, access: int) -> bool:
        return os.access(self._path, access, effective_ids=os.access in os.supports_effective_ids)

    def _out_of_reach(self) -> PermissionError:
        return PermissionError(
            errno.EACCES,
            f"{self._path} cannot be written, so there is no telling whether another run is "
            "evaluating the pending trials. Have its owner give it the study's permissions, or "
            "delete it if no run is going on",
        )
