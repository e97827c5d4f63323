"""Run one command, and turn whatever stops it into a message and an exit code."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from bayesroot.core._errors import EvaluationError
from bayesroot.design.running._command import CommandError

from ._output import Output
from ._parser import parse

_NO_ANSWER, _WRONG_CALL = 1, 2
_AFTER_A_FAILURE = (
    "The trials so far are saved, and the same line resumes. "
    "To count such a run as a failed trial, add --catch."
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit code. `arguments` are by default those of the process."""
    try:
        options = parse(list(sys.argv[1:] if arguments is None else arguments))
    except SystemExit as stop:
        return int(stop.code or 0)
    output = Output(options.json)
    try:
        with _in_charge(output):
            return int(options.action(options, output))
    except CommandError as error:
        output.fail(f"{error}\n{_AFTER_A_FAILURE}")
    except EvaluationError as error:
        output.fail(str(error))
    except KeyboardInterrupt:
        output.fail("Interrupted. What was recorded before is saved.")
    except BrokenPipeError:  # the reader, such as `head`, has gone; Python would say so at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, TypeError, OSError, Warning) as error:
        output.fail(str(error))
        return _WRONG_CALL
    finally:
        output.flush_warnings()
    return _NO_ANSWER


@contextmanager
def _in_charge(output: Output) -> Iterator[None]:
    """Show warnings plainly, and take `kill` or a closed terminal as Ctrl-C, to end children."""
    handlers = {}
    if threading.current_thread() is threading.main_thread():
        for name in ("SIGTERM", "SIGHUP"):
            number = getattr(signal, name, None)
            if number and signal.getsignal(number) == signal.SIG_DFL:  # not under nohup
                handlers[number] = signal.signal(number, signal.default_int_handler)
    usual, warnings.showwarning = warnings.showwarning, output.hold_warning
    try:
        yield
    finally:
        warnings.showwarning = usual
        for number, handler in handlers.items():
            signal.signal(number, handler)
