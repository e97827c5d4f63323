"""Keeps a log in step with its file.

The file is authoritative. A change takes the lock, reads what others have written since, is checked
against that, and is committed. Only then does it reach the log, replayed as it would be on loading.
"""

import json
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from ._database import FormatError, Transaction, damaged, refuse_foreign, transact
from ._events import EventWriter, Row, read_events
from ._forks import fork_free, forks_allowed
from ._log import TrialLog
from ._settings import Settings, check_agreement, version_of

T = TypeVar("T")


def read_settings(path: Path) -> Settings:
    refuse_foreign(path)
    return transact(path, lambda transaction: _settings_of(path, transaction))


def read_arguments_of_f(path: Path) -> Settings | None:
    """What `find_root` recorded of f's arguments, if the study holds values that came from them."""

    def work(transaction: Transaction) -> Settings | None:
        if transaction.is_empty or not transaction.has_values():
            return None
        return _settings_of(path, transaction).get("args")

    refuse_foreign(path)
    return transact(path, work) if path.exists() else None


def _settings_of(path: Path, transaction: Transaction) -> Settings:
    if transaction.is_empty:
        raise FormatError(
            f"{path} is empty: it was truncated, or never held a study. Restore it from a backup. "
            "Study(bounds, storage=path) starts a new one."
        )
    try:
        settings = json.loads(transaction.settings())
        return {"id": settings["id"], "run": settings["run"]} | settings
    except (ValueError, TypeError, KeyError) as error:
        raise damaged(path, "its settings cannot be read") from error


class Store:
    """Opens the study at `path` into an empty log, or starts one there.

    An existing study must agree with `settings`, except in its seed if `any_seed`.
    """

    settings: Settings

    def __init__(self, path: Path, log: TrialLog, settings: Settings, any_seed: bool) -> None:
        self.path, self._log = path, log
        self.widened = False  # whether `settings` widened the file's bounds

        def reconcile(transaction: Transaction) -> Settings | None:
            """The settings to write, if any."""
            if transaction.is_empty:
                return {"id": uuid.uuid4().hex, **settings, "run": None}
            self.settings = stored = _settings_of(path, transaction)
            seed = {"seed": stored.get("seed")} if any_seed else {}
            check_agreement(path, stored, settings | seed)
            self._catch_up(transaction)
            self.widened = stored["bounds"] != settings["bounds"]
            return stored | {"bounds": settings["bounds"]} if self.widened else None

        def write(transaction: Transaction) -> Settings:
            if (revised := reconcile(transaction)) is not None:
                transaction.append_settings(json.dumps(revised, allow_nan=False))
                transaction.require_version(version_of(revised))
            return revised or self.settings

        refuse_foreign(path)
        if not path.exists() or transact(path, reconcile) is not None:
            self.settings = transact(path, write, write=True, create=True)

    def read(self) -> None:
        transact(self.path, self._catch_up)

    def write(self, change: Callable[[EventWriter], T]) -> T:
        """Call `change` with the log up to date and the file locked, and commit its events."""

        def work(transaction: Transaction) -> tuple[T, list[Row]]:
            self._catch_up(transaction)
            writer = EventWriter(self._log)
            with forks_allowed():
                value = change(writer)
            if writer.settings:
                revised = self.settings | writer.settings
                transaction.append_settings(json.dumps(revised, allow_nan=False))
            if writer.rows:
                transaction.append_events(writer)
            return value, writer.rows

        value, rows = transact(self.path, work, write=True)
        with fork_free():  # a child must not inherit half of the change
            self._replay(rows)
        return value

    def revise(self, changes: Callable[[Settings], Settings]) -> None:
        """Update the settings by what `changes` makes of them, with the file locked."""

        def work(transaction: Transaction) -> None:
            self._catch_up(transaction)
            revised = self.settings | changes(self.settings)
            transaction.append_settings(json.dumps(revised, allow_nan=False))

        transact(self.path, work, write=True)

    def _catch_up(self, transaction: Transaction) -> None:
        settings, seen = _settings_of(self.path, transaction), self._log.n_events
        if settings["id"] != self.settings["id"] or (events := transaction.n_events()) < seen:
            raise FormatError(
                f"{self.path} was replaced, by another study or an older copy, while this one was "
                "open. Put the file back, or go on from the new one with Study.load(path)."
            )
        self.settings = settings
        if events > seen:
            self._replay(transaction.events_after(seen))

    def _replay(self, rows: list[Row]) -> None:
        if not rows:
            return
        try:
            changes = read_events(rows, self._log)
        except (ValueError, TypeError, OverflowError) as error:
            raise damaged(self.path, error) from error
        self._log.merge(changes)
