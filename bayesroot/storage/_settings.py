"""A study's settings as the file keeps them: the arguments of `Study`, in one normal form."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bayesroot.core._method import Method, Task
from bayesroot.core._responses import Binary, Quantile, name_of
from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import as_floats

from ._codec import decode, differences, encode, foreign_names
from ._database import FormatError

Settings = dict[str, Any]

_ARGUMENTS = (
    "bounds", "target", "response", "method", "scale", "step", "increasing", "constraints", "x0",
    "seed",
)  # fmt: skip
# What `find_root` knew, and methods may use. The budget is not among them: it changes no point.
_RUN = ("xtol", "ftol", "level", "takes_rng", "takes_size", "min_size")
_PARTS = ("unknown", "contexts")  # of a curve's points
_LABELS = ("x_labels", "y_labels")


def encode_settings(task: Task, method: Method, outputs: int | None) -> Settings:
    space = task.space

    def per_coordinate(values: list[Any]) -> Any:
        return values[0] if space.is_scalar else values

    one_target = outputs is None or (space.is_scalar and outputs == 1)
    arguments = {
        "bounds": space.pairs.tolist(),
        "target": task.target[0] if one_target else task.target.tolist(),
        "response": _response(task),
        "method": method,
        "scale": per_coordinate(space.scales),
        "step": per_coordinate(space.steps),
        "increasing": task.increasing,
        "constraints": list(space.constraints),
        "x0": None if task.x0 is None else per_coordinate(task.x0[: task.unknowns.dim].tolist()),
        "seed": task.seed,
    }
    settings = {name: encode(value) for name, value in arguments.items()}
    if task.is_curve:
        parts = task.curve_space.unknown, task.curve_space.along
        settings["along"] = dict(zip(_PARTS, map(_form_of, parts), strict=True))
    return settings | ({"names": list(space.names)} if space.names else {}) | encode_labels(task)


def _form_of(space: SearchSpace) -> str:
    """How the user gave the bounds, and so sees a point."""
    return "dict" if space.names else "pair" if space.is_scalar else "list"


def _response(task: Task) -> Binary | Quantile | str:
    if task.quantile is not None:
        return Quantile(task.quantile)
    return task.response if isinstance(task.response, Binary) else name_of(task.response)


def version_of(settings: Settings) -> int:
    """The oldest format whose readers would not misread these settings."""
    if "along" in settings:
        return 3
    return 2 if "names" in settings or isinstance(decode(settings["response"]), Quantile) else 1


def encode_labels(task: Task) -> Settings:
    labels = {name: list(value) for name in _LABELS if (value := getattr(task, name))}
    return {"labels": labels} if labels else {}


def with_labels(task: Task, stored: Settings) -> Task:
    x_labels, y_labels = (tuple(stored.get("labels", {}).get(name, ())) or None for name in _LABELS)
    return replace(task, x_labels=x_labels, y_labels=y_labels)


def _by_name(bounds: Any, names: Any) -> Any:
    """Pairs of bounds as a dict, if the unknowns have names."""
    if isinstance(bounds, Mapping) and set(bounds) == set(names or ()):
        return {name: bounds[name] for name in names}  # the other settings are in this order
    if not names or np.shape(bounds) != (len(names), 2):
        return bounds
    return dict(zip(names, bounds, strict=True))


def with_bounds(task: Task, bounds: Any) -> Task:
    return replace(task, space=task.space.with_pairs(bounds))


def encode_run(task: Task) -> Settings:
    run = {name: np.asarray(getattr(task, name)).tolist() for name in _RUN}
    if task.min_size == 1:  # as in the files from before it existed, whose runs must compare equal
        del run["min_size"]
    return run


def with_run(task: Task, run: Settings) -> Task:
    values: Settings = {name: ({"min_size": 1} | run)[name] for name in _RUN}
    values |= {name: as_floats(values[name], name) for name in ("xtol", "ftol") if values[name]}
    return replace(task, **values)


def read_arguments(path: Path, stored: Settings, cost: Any = None, **given: Any) -> Settings:
    """The arguments that make the stored study again, with those that the user passed anew."""
    given = {name: value for name, value in given.items() if value is not None}
    arguments = _decode(path, stored)
    if hasattr(method := arguments["method"], "cost"):
        if cost is None:
            raise ValueError(
                f"The study in {path} is of find_cheapest, and a file cannot keep its cost "
                "function. Pass it again: Study.load(path, cost=...)."
            )
        given.setdefault("method", method.set_params(cost=cost))
    elif cost is not None:
        raise ValueError(f"The study in {path} is not of find_cheapest. Leave cost out.")
    for name in ("method", "constraints"):
        if name not in given and (missing := foreign_names(stored[name])):
            raise ValueError(
                f"The {name} of the study in {path} could not be stored as data, because of your "
                f"own callable or class ({', '.join(missing)}). Pass it again: "
                f"Study.load(path, {name}=...)."
            )
    if "along" in stored:
        return _split_curve(path, stored, arguments, given)
    if "along" in given:
        raise ValueError(f"The study in {path} has no context, so it takes no along. Leave it out.")
    arguments |= given
    return arguments | {"bounds": _by_name(arguments["bounds"], stored.get("names"))}


def _split_curve(path: Path, stored: Settings, joint: Settings, given: Settings) -> Settings:
    """The file describes whole points (x, c), and `Study` takes the two parts separately."""
    arguments = joint | given
    keys = ("bounds", "scale", "step"), ("along", "along_scale", "along_step")
    with _readable(path):
        for part, rows, (bounds, scale, step) in zip(
            _PARTS, (slice(1), slice(1, None)), keys, strict=True
        ):
            form, pairs = stored["along"][part], joint["bounds"][rows]
            pairs = given.get(bounds, pairs[0] if form == "pair" else pairs)
            names = stored["names"][rows] if form == "dict" else None
            arguments[bounds] = _by_name(pairs, names)
            arguments[scale], arguments[step] = joint["scale"][rows], joint["step"][rows]
    return arguments


def check_agreement(path: Path, stored: Settings, given: Settings) -> None:
    """Raise unless `given` continues the stored study. Its bounds may be wider."""
    if ("along" in stored) != ("along" in given):
        kind, call = (
            ("follows a root curve", "find_root_curve")
            if "along" in stored
            else ("has no context", "the call that made it")
        )
        raise ValueError(
            f"The study in {path} {kind}, unlike this one. To continue it, use {call} or "
            "Study.load(path). For a new study, use another path."
        )
    # Decoded and encoded again, so that a parameter newer than the file gets its default.
    known = {name: encode(value) for name, value in _decode(path, stored).items()}
    old, new = np.array(known["bounds"]), np.array(given["bounds"])
    if old.shape == new.shape and ((new - old) * [-1, 1] >= 0).all():
        known["bounds"] = given["bounds"]
    found = differences("the list of names in bounds", stored.get("names"), given.get("names"))
    found += [each for name in _ARGUMENTS for each in differences(name, known[name], given[name])]
    for part in _PARTS if "along" in given else ():
        found += differences(f"the form of the {part}", stored["along"][part], given["along"][part])
    if found:
        listed = "; ".join(
            f"{name} is {was} in the file, but {now} here" for name, was, now in found
        )
        hint = " New bounds must contain the stored ones." if found[0][0] == "bounds" else ""
        hint += " The lists give x first, and then along." * ("along" in given and "[" in listed)
        raise ValueError(
            f"The study in {path} has other settings: {listed}.{hint} To continue it, pass the "
            "same settings or use Study.load(path). For a new study, use another path."
        )


def _decode(path: Path, stored: Settings) -> Settings:
    with _readable(path):
        return {name: decode(stored[name]) for name in _ARGUMENTS}


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise FormatError(
            f"The settings in {path} cannot be read ({error}). The file was left untouched. If a "
            "newer bayesroot wrote it, upgrade; if not, it is damaged."
        ) from error
