"""What each command does. It takes the parsed options, and returns the exit code."""

import math
import os
import shlex
import shutil
import sys
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import asdict
from typing import Any

from bayesroot.core._errors import warn
from bayesroot.core._responses import Quantile
from bayesroot.core._summary import format_with_interval
from bayesroot.core._validation import as_positive, as_probability
from bayesroot.design._result import Result
from bayesroot.design._study import Study
from bayesroot.design._trial import place_of
from bayesroot.design.curve._result import RootCurve
from bayesroot.design.running._command import Command, CommandError, placeholders
from bayesroot.design.running._find_root import find_root

from ._output import Output, check_plot_file, save_plot, summary_of

_ANSWERED = ("converged", "estimated", "exhausted")
_PLACEHOLDERS = {"x", "seed", "size"}


def run(options: Namespace, output: Output) -> int:
    command = _read_program(options)
    _check_report(options)
    if options.time_limit is not None:
        as_positive(options.time_limit, "--time-limit")
    # The work is done by other processes, so threads are enough.
    with ThreadPoolExecutor(options.jobs) if options.jobs > 1 else nullcontext() as executor:
        result = find_root(
            command,
            **_problem(options),
            budget=options.budget,
            xtol=options.xtol,
            ftol=options.ftol,
            level=options.level,
            timeout=options.time_limit,
            callback=lambda _: output.flush_warnings(),
            progress=sys.stderr.isatty(),
            executor=executor,
            catch=CommandError if options.catch else (),
            min_size=options.min_size,
            max_calls=options.max_calls,
        )
    return _report(result, options, output)


def new(options: Namespace, output: Output) -> int:
    exists = os.path.isfile(options.study) and os.path.getsize(options.study) > 0
    Study(**_problem(options))
    news = f"{options.study} holds this study already" if exists else f"Started {options.study}"
    output.say({"study": options.study}, f"{news}. Next: {_line('ask', options)}")
    return 0


def ask(options: Namespace, output: Output) -> int:
    trial = _load(options).ask()
    record = {"number": trial.number, "x": trial.x}
    if trial.along is not None:
        record["along"] = trial.along
    text = f"trial {trial.number}: {place_of(trial)}"
    if trial.size > 1:
        record["size"] = trial.size
        text += f", with {trial.size} replicates: tell their mean and --se"
    output.say(record, text)
    return 0


def tell(options: Namespace, output: Output) -> int:
    study, number = _load(options), options.number
    if number not in (waiting := [trial.number for trial in study.pending]):
        raise ValueError(
            f"Trial {number} is not waiting for a value. Those that are: "
            f"{', '.join(map(str, waiting)) or 'none'}. To correct a value that was told, run "
            f"`{_line('discard', options)} {number}` and then `{_line('add', options)} X VALUE`."
        )
    study.tell(number, options.value, x=options.x, **_details(options))
    output.say({"number": number}, f"Recorded {options.value:.15g} for trial {number}.")
    return 0


def add(options: Namespace, output: Output) -> int:
    if any(map(math.isnan, [options.x, options.value, *(options.along or ())])):
        raise ValueError(
            "X, VALUE and any context must be numbers. A failed trial is told, not added."
        )
    _load(options).add(options.x, options.value, **_details(options))
    output.say({"x": options.x}, f"Recorded {options.value:.15g} at x = {options.x}.")
    return 0


def discard(options: Namespace, output: Output) -> int:
    _load(options).discard(options.number)
    text = f"Discarded trial {options.number}. To enter it again: {_line('add', options)} X VALUE"
    output.say({"number": options.number}, text)
    return 0


def show(options: Namespace, output: Output) -> int:
    _check_report(options)
    study = _load(options)
    return _report(study.result(), options, output, study)


def _details(options: Namespace) -> dict[str, Any]:
    """Of an outcome. The contexts are one row, whatever their number."""
    along = None if options.along is None else [options.along]
    return {"se": options.se, "trials": options.trials, "along": along}


def _problem(options: Namespace) -> dict[str, Any]:
    names = ("bounds", "target", "scale", "step", "increasing", "x0", "seed")
    response = options.response if options.quantile is None else Quantile(options.quantile)
    settings = {name: getattr(options, name) for name in names}
    return settings | {"response": response, "storage": options.study}


def _read_program(options: Namespace) -> Command:
    """Find what is wrong with it before a file is made."""
    command = Command(options.program, options.timeout)
    used, program = placeholders(command.arguments), command.arguments[0]
    if unknown := sorted(used - _PLACEHOLDERS):
        raise ValueError(
            f"The program's arguments have {{{unknown[0]}}}, which stands for nothing. Use {{x}}, "
            "{seed} or {size}; or, if the program is to get those very braces, double them."
        )
    if shutil.which(program) is None and not placeholders([program]):
        raise ValueError(
            f"The command `{shlex.join(command.arguments)}` cannot be started: {program} was not "
            "found, or is not executable. For a file in this folder, write ./ before its name; "
            "and give the arguments one by one, not within one pair of quotes."
        )
    if "x" not in used:
        warn("The program's arguments have no {x}, so it cannot know where to run.")
    return command


def _load(options: Namespace) -> Study:
    if not os.path.exists(options.study):
        raise FileNotFoundError(
            f"There is no file {options.study}. Check the name, or start a study with "
            f"`{_line('new', options)} --bounds LOW HIGH`."
        )
    return Study.load(options.study)


def _line(command: str, options: Namespace) -> str:
    return shlex.join(["bayesroot", command, options.study])


def _check_report(options: Namespace) -> None:
    as_probability(options.level, "--level")
    if options.plot is not None:
        check_plot_file(options.plot, options.study)


def _report(
    result: Result | RootCurve, options: Namespace, output: Output, study: Study | None = None
) -> int:
    record, lines = summary_of(result, options.level), [repr(result)]
    if isinstance(result, RootCurve):
        if options.level != 0.95 and result.status in _ANSWERED:
            lines += [f"At {100 * options.level:g}%:", result.summary(options.level).to_string()]
    elif options.level != 0.95 and result.status in _ANSWERED:
        for name, row in result.summary(options.level).iterrows():
            _, low, high = format_with_interval(row["root"], row["low"], row["high"])
            lines.append(f"The {100 * options.level:g}% interval of {name} is {low} to {high}.")
    if study is not None:
        report = result.check()
        if report.findings != {"status": result.message}:  # which has been said already
            lines.append(repr(report))
        if options.check:
            record["check"] = asdict(report)
        for trial in study.pending:
            lines.append(f"Waiting for trial {trial.number}: {place_of(trial)}")
        if options.history:
            history = result.history.rename_axis("number").reset_index()
            record["history"] = history.to_dict("records")
            lines.append(history.to_string(index=False) if len(history) else "No trials yet.")
    output.say(record, "\n".join(lines), covers=result.message)
    if options.plot is not None:
        save_plot(result, options.plot)
    return 0 if result.status in _ANSWERED else 1
