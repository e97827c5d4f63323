"""A record of what f is given, so that one file never mixes the trials of two problems.

The record maps a name to [fingerprint, binding]. A fingerprint is a number's own text, or else a
digest, so the file holds no data of the user's. It is None for something that changed during a
run, such as a counter: that is state, and says nothing about the problem. `binding` marks plain
data passed as `args` or `kwargs`, where a difference is an error; elsewhere it is a warning.
"""

import dataclasses
import dis
import enum
import hashlib
import inspect
import numbers
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import date, time, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesroot.core._errors import warn
from bayesroot.storage._store import read_arguments_of_f

from ._command import Command
from ._generators import GENERATORS
from ._simulator import Simulator

Record = dict[str, list[Any]]

_DIGEST = "sha256:"
_DEEPEST = 12  # levels of containers, which also ends a cycle
_PIECE = 1 << 20  # numbers converted at a time


class Arguments:
    """What f is given and holds now. Calling this makes the record, which reads all the data."""

    def __init__(self, simulator: Simulator) -> None:
        self._held = _held_by(simulator.f) | _numeric(simulator.defaults)
        self._passed = simulator.passed

    def __call__(self) -> Record:
        record = {name: [_fingerprint(value)[0], False] for name, value in self._held.items()}
        for name, value in self._passed.items():
            fingerprint, is_plain = _fingerprint(value)
            # A label or a scratch folder may well change while the problem stays the same.
            record[name] = [fingerprint, is_plain and not isinstance(value, str | os.PathLike)]
        return record

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled study takes the record along, and leaves the data."""
        return dict, (self(),)


class ArgumentGuard:
    """Holds one run to the record in the file at `path`. A first check is made at once."""

    def __init__(self, path: Path, simulator: Simulator) -> None:
        self._path, self._simulator = path, simulator
        self.record = Arguments(simulator)()
        self._is_admitted = False
        _compare(path, read_arguments_of_f(path), self.record, quiet=False)

    def admit(self, stored: Record | None) -> Record:
        """Check again, with the file locked, and give the record to store."""
        _compare(self._path, stored, self.record, quiet=True)
        state = {name for name, entry in (stored or {}).items() if entry[0] is None}
        self.record = self._without(state)
        self._is_admitted = True
        return self.record

    def closing_record(self) -> Record | None:
        """A record to store instead, if the run has shown some of the values to be state."""
        if not self._is_admitted:
            return None
        now = Arguments(self._simulator)()
        changed = {n for n, (was, _) in self.record.items() if was and was != now.get(n, [0])[0]}
        return self._without(changed) if changed else None

    def _without(self, names: set[str]) -> Record:
        return {n: [None, False] if n in names else entry for n, entry in self.record.items()}


def _compare(path: Path, stored: Record | None, record: Record, quiet: bool) -> None:
    """Raise if f's arguments differ from the stored ones. Unless `quiet`, warn if they may."""
    if stored is None:
        return
    found, binding = [], False
    for name in record.keys() & stored.keys():
        (was, was_binding), (now, is_binding) = stored[name], record[name]
        if None not in (was, now) and was != now:
            binding |= was_binding or is_binding
            plain = not was.startswith(_DIGEST) and not now.startswith(_DIGEST)
            found.append(f"{name} was {was} and is now {now}" if plain else f"{name} has changed")
    dropped, added = (
        {name: value for name, (value, binds) in one.items() if binds and name not in other}
        for one, other in ((stored, record), (record, stored))
    )
    if sorted(dropped.values()) != sorted(added.values()):  # else they were only renamed
        found += [f"{name} is no longer passed" for name in dropped]
        found += [f"{name} was not passed" for name in added]
    listed = "; ".join(sorted(found))
    if binding:
        raise ValueError(
            f"The study in {path} was run with other args or kwargs: {listed}. Its trials belong "
            "to another problem, so give this one a file of its own. If the change does not "
            "affect f's values, set that argument inside a function of your own instead."
        )
    if found and not quiet:
        warn(
            f"f may not be the function that the study in {path} was run with: {listed}. The "
            "stored trials are used all the same. If f's values depend on this, the result is "
            "wrong: give each problem a file of its own."
        )


def _held_by(f: Any) -> dict[str, Any]:
    """What `partial` binds, and the numbers that f reads from outside or from its object."""
    if isinstance(f, partial):
        bound = {f"partial's argument {i}": value for i, value in enumerate(f.args, 1)}
        return _held_by(f.func) | bound | f.keywords
    if isinstance(f, Command):
        return {"the command line": f.arguments}
    if inspect.ismethod(f):
        return _held_by(f.__func__) | _numeric(_public_attributes(f.__self__))
    if not inspect.isfunction(f):
        return _numeric(_public_attributes(f))
    steps = list(dis.get_instructions(f))
    read = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    values = {name: f.__globals__.get(name) for name in read}
    for name, cell in zip(f.__code__.co_freevars, f.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            values[name] = cell.cell_contents
    return _numeric(values)


def _numeric(values: Mapping[str, Any]) -> dict[str, Any]:
    """Numbers and tables. Flags, paths and the like change from run to run for harmless reasons."""
    kinds = numbers.Number | np.ndarray | pd.Series | pd.DataFrame
    return {n: v for n, v in values.items() if isinstance(v, kinds) and not isinstance(v, bool)}


def _public_attributes(value: Any) -> dict[str, Any]:
    return {n: v for n, v in getattr(value, "__dict__", {}).items() if not n.startswith("_")}


def _fingerprint(value: Any) -> tuple[str, bool]:
    """The same for equal values in any process, and whether the value is plain data throughout."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, numbers.Real):
        return _number(value), True
    digest, is_plain = hashlib.sha256(), True
    for part in _parts(value, 0, True):
        if part is None:
            is_plain = False
        else:
            data = part.encode(errors="backslashreplace") if isinstance(part, str) else part
            digest.update(len(data).to_bytes(8) + data)
    return _DIGEST + digest.hexdigest(), is_plain


def _number(value: Any) -> str:
    """2 and 2.0 are the same."""
    if isinstance(value, numbers.Integral) or float(value).is_integer():
        return str(int(value))
    return repr(float(value))


def _parts(value: Any, depth: int, open_objects: bool) -> Iterator[str | bytes | None]:
    """The contents as a sequence, with None for an object that may hold more than its value."""

    def parts_of(*items: Any) -> Iterator[str | bytes | None]:
        yield f"[{len(items)}"
        for item in items:
            yield from _parts(item, depth + 1, open_objects)

    if depth > _DEEPEST or isinstance(value, GENERATORS):
        yield type(value).__name__
    elif isinstance(value, enum.Enum | date | time | timedelta | range | slice | None):
        yield repr(value)
    elif isinstance(value, numbers.Real | np.bool_):
        yield _number(value)
    elif isinstance(value, str | bytes | os.PathLike):
        yield from ("text", os.fspath(value))
    elif isinstance(value, numbers.Number | np.generic):
        yield str(value)
    elif isinstance(value, np.ma.MaskedArray):
        yield from parts_of(np.ma.getmaskarray(value), value.compressed())
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        yield str(value.shape)
        for start in range(0, value.size, _PIECE):
            piece = value.flat[start : start + _PIECE].astype(float) + 0.0  # which makes -0.0 0.0
            yield np.where(np.isnan(piece), np.nan, piece).tobytes()
    elif isinstance(value, np.ndarray | pd.Index | pd.api.extensions.ExtensionArray):
        yield from parts_of(value.shape, *np.asarray(value).ravel().tolist())
    elif isinstance(value, pd.Series):
        yield from parts_of(np.asarray(value.index), np.asarray(value))
    elif isinstance(value, pd.DataFrame):
        columns = (np.asarray(column) for _, column in value.items())
        yield from parts_of(value.columns, np.asarray(value.index), *columns)
    elif isinstance(value, list | tuple):
        if value and all(type(item) in (int, float) and abs(item) < 2**53 for item in value):
            yield from _parts(np.array(value, float), depth, open_objects)
        else:
            yield from parts_of(*value)
    elif isinstance(value, Mapping):
        yield from parts_of(*sorted(value.items(), key=lambda item: _fingerprint(item[0])))
    elif isinstance(value, set | frozenset):
        yield from parts_of(*sorted(value, key=_fingerprint))
    elif isinstance(value, partial):
        yield from parts_of(value.func, value.args, value.keywords)
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        compared = (field.name for field in dataclasses.fields(value) if field.compare)
        yield from parts_of({name: getattr(value, name, None) for name in compared})
    else:
        yield from _parts_of_object(value, depth, open_objects)


def _parts_of_object(value: Any, depth: int, open_objects: bool) -> Iterator[str | bytes | None]:
    """Its name and, one level deep, its public attributes. Deeper lie caches, clocks and locks."""
    yield None
    if isinstance(value, type) or inspect.isroutine(value) or isinstance(value, np.ufunc):
        yield getattr(value, "__name__", "")
        if inspect.isfunction(value) and open_objects:
            constants = [c for c in value.__code__.co_consts if isinstance(c, numbers.Number)]
            yield from _parts([constants, _held_by(value)], depth + 1, False)
        return
    yield type(value).__name__
    if type(value).__module__.startswith("distributed.") and hasattr(value, "key"):
        yield str(value.key)  # of scattered data, which Dask names by a hash
    elif open_objects:
        slots = [name for name in getattr(value, "__slots__", ()) if not name.startswith("_")]
        attributes = {name: getattr(value, name, None) for name in slots}
        yield from _parts(attributes | _public_attributes(value), depth + 1, False)
