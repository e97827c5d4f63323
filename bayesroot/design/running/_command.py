"""`Command`: a program in any language, as an f."""

import inspect
import numbers
import os
import re
import shlex
import signal
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesroot.core._observations import Estimate
from bayesroot.core._validation import as_positive

from ._programs import Finished, run_program

# {name}, or {{name}} for that text itself. Other braces, as in JSON or awk, are left alone.
_PLACEHOLDER = re.compile(r"\{\{([^\W\d]\w*)\}\}|\{([^\W\d]\w*)\}")
_FORMATTED = re.compile(r"\{[^\W\d]\w*(:\d*(\.\d+)?[defg]|\[\d+\])\}")
# Fortran writes the exponent of a double with a D.
_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?|nan|inf(inity)?)", re.I | re.ASCII)
_SHOWN_LINES, _SHOWN_CHARACTERS = 10, 1000


class CommandError(RuntimeError):
    """The program of a `Command` could not start, failed, timed out or printed no number.

    The message has the command, the exit code and the end of its stderr. To count these as failed
    trials, pass ``catch=bayesroot.CommandError`` to `find_root`.
    """


class Command:
    """An f that runs a program, and reads the last line that it prints: `value` or `value se`.

    There is no shell, so a value is always one argument. The program gets no input.

    Parameters
    ----------
    arguments : list of str
        The program and its arguments. In these, ``{x}`` stands for the point, and ``{NAME}`` for a
        key of `bounds` or `kwargs`. ``{seed}`` is the trial's own seed, from 1 to 2³¹ − 1. With
        ``{size}``, the program makes that many replicates, and prints their mean and its standard
        error. ``{{word}}`` gives the text ``{word}``; other braces need no doubling.
    timeout : float, optional
        Seconds after which one run of the program is ended, with all that it started.

    Raises
    ------
    CommandError
        When called, if the program cannot start, fails, times out or prints no number.

    Examples
    --------
    >>> import sys
    >>> import bayesroot as br
    >>> double = br.Command([sys.executable, "-c", "print(2 * {x})"], timeout=60)
    >>> double(1.5)
    3.0
    """

    def __init__(self, arguments: Sequence[Any], timeout: float | None = None) -> None:
        self.arguments = _read_arguments(arguments)
        self.timeout = None if timeout is None else float(as_positive(timeout, "timeout")[0])
        self.__signature__ = _signature(placeholders(self.arguments))

    def __call__(self, x: Any = None, **named: Any) -> float | Estimate:
        arguments = self._filled(self._values(x, named))
        try:
            finished = run_program(arguments, self.timeout)
        except OSError as error:
            raise _failure(arguments, _why_not_started(arguments[0], error)) from None
        if finished.timed_out:
            reason = f"was still running at its timeout of {self.timeout:g} s, and was ended"
            raise _failure(arguments, f"{reason} ({_exit_code(finished)}).", finished)
        if finished.exit_code:
            raise _failure(arguments, f"failed with {_exit_code(finished)}.", finished)
        return _read_output(arguments, finished)

    def __repr__(self) -> str:
        timeout = "" if self.timeout is None else f", timeout={self.timeout:g}"
        return f"Command({list(self.arguments)}{timeout})"

    def _values(self, x: Any, named: dict[str, Any]) -> dict[str, str]:
        used = placeholders(self.arguments)
        if "rng" not in used:
            rng = named.pop("rng", None)
            if "seed" in used and "seed" not in named:
                named["seed"] = np.random.default_rng(rng).integers(1, 2**31)
        given = named if x is None else {"x": x} | named
        if unknown := sorted(used - set(given)):
            known = ", ".join(f"{{{name}}}" for name in dict.fromkeys([*given, "seed", "size"]))
            raise ValueError(
                f"The command has {{{unknown[0]}}}, and there is no value of that name. Use one of "
                f"{known}; or, if the program is to get those very braces, double them."
            )
        if unused := sorted(set(named) - used):
            raise ValueError(
                f"The command has no {{{unused[0]}}}, so the program would never see that value. "
                "Put it among the arguments."
            )
        return {name: _as_text(given[name], name) for name in used}

    def _filled(self, values: Mapping[str, str]) -> list[str]:
        def fill(match: re.Match[str]) -> str:
            return f"{{{match[1]}}}" if match[1] else values[match[2]]

        return [_PLACEHOLDER.sub(fill, each) for each in self.arguments]


def placeholders(arguments: Sequence[str]) -> set[str]:
    return {name for each in arguments for _, name in _PLACEHOLDER.findall(each) if name}


def _signature(used: set[str]) -> inspect.Signature:
    """By which `find_root` sees whether to pass `rng` and `size`."""
    kind = inspect.Parameter
    wanted = [name for name, use in (("rng", "seed"), ("size", "size")) if use in used]
    return inspect.Signature(
        [
            kind("x", kind.POSITIONAL_OR_KEYWORD, default=None),
            *(kind(name, kind.KEYWORD_ONLY) for name in wanted),
            kind("named", kind.VAR_KEYWORD),
        ]
    )


def _read_arguments(arguments: Any) -> tuple[str, ...]:
    if not isinstance(arguments, list | tuple):
        raise TypeError(
            "arguments must be a list, such as ['./sim', '--rate', '{x}'], because no shell splits "
            f"them; got {arguments!r}. For a string, pass shlex.split(string)."
        )
    if not arguments:
        raise ValueError("arguments is empty. Pass the program, and then its arguments.")
    texts = tuple(_as_text(each, "each of the arguments") for each in arguments)
    if formatted := next(filter(None, map(_FORMATTED.search, texts)), None):
        raise ValueError(
            f"The command has {formatted[0]}, but a value takes no format or index. For whole "
            "numbers use step=1, and for several unknowns give each a name in the bounds."
        )
    return texts


def _as_text(value: Any, name: str) -> str:
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if isinstance(value, str | bytes | os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, numbers.Real):
        return str(value)
    hint = " For several unknowns, name them: bounds={'a': (0, 1), 'b': (0, 5)}, and {a} and {b}."
    raise TypeError(
        f"For a Command, {name} must be one number, string or path; got {value!r}."
        + hint * (name == "x")
    )


def _read_output(arguments: Sequence[str], finished: Finished) -> float | Estimate:
    line = re.split(r"[\r\n]", finished.stdout.rstrip())[-1]
    words = line.split()
    if len(words) in (1, 2) and all(map(_NUMBER.fullmatch, words)):
        value, *se = (float(word.lower().replace("d", "e")) for word in words)
        if not se or not np.isfinite(value):
            return value
        if not (se[0] < 0 or np.isinf(se[0])):
            return Estimate(value, se[0])
        found = f"printed the standard error {words[1]}, which must be finite and at least 0"
    elif words:
        found = f"printed no number: its last line was {line.strip()[-200:]!r}"
    else:
        found = "printed no number, nor anything else"
    point = ", with a point for decimals and a space between" if re.search(r"\d,", line) else ""
    remedy = f"The last line on stdout must be `value` or `value se`{point}."
    raise _failure(arguments, f"ended with exit code 0, but {found}. {remedy}", finished)


def _why_not_started(program: str, error: OSError) -> str:
    if not isinstance(error, FileNotFoundError):
        remedy = "Make it executable, or put its interpreter before it."
    elif os.path.exists(program):
        remedy = "For a file in this folder, write ./ before its name; and check its #! line."
    else:
        remedy = "The program was not found: check its name, the folder and PATH."
    return f"could not be started ({error.strerror}). {remedy}"


def _exit_code(finished: Finished) -> str:
    names = {-each.value: f", from {each.name}" for each in signal.Signals}
    return f"exit code {finished.exit_code}{names.get(finished.exit_code, '')}"


def _failure(arguments: Sequence[str], what: str, finished: Finished | None = None) -> CommandError:
    message = f"The command `{shlex.join(arguments)}` {what}"
    if finished is not None:
        lines = finished.stderr.rstrip()[-_SHOWN_CHARACTERS:].splitlines()[-_SHOWN_LINES:]
        # Control characters would act on the reader's terminal.
        shown = ("".join(c if c.isprintable() else " " for c in line) for line in lines)
        ending = "".join(f"\n    {line}" for line in shown)
        message += f" The end of its stderr:{ending}" if lines else " Its stderr was empty."
    return CommandError(message)
