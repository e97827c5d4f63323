"""The commands and their options."""

from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from typing import Any

from bayesroot import __version__

from . import _commands as commands
from ._values import count, number, outcome, shield_negatives, step, whole_number

_ABOUT = """\
Find the x at which the mean of a noisy response equals a target, with an interval.

  bayesroot run study.db --bounds 1 10 --target 20 -- ./sim --rate {x} --seed {seed}

or, one measurement at a time:

  bayesroot new study.db --bounds 1 10 --target 20
  bayesroot ask study.db
  bayesroot tell study.db 0 23.5
  bayesroot show study.db
"""
_EXIT_CODES = "The exit code is 0 with an answer, 1 with none, and 2 for a wrong call."
_PROGRAM = """\
The program comes last, after --, and is run without a shell. In its arguments {x} stands
for the point and {seed} for the trial's seed. The last line that it prints must be `value`
or `value se`. With {size} it makes that many replicates, and prints their mean and its se.
The same line again resumes the study, and a larger --budget extends it.
"""


def parse(words: list[str]) -> Namespace:
    """Exits after --help and --version, and with code 2 after a wrong call."""
    program: list[str] = []
    if words[:1] == ["run"] and "--" in words:
        words, program = words[: words.index("--")], words[words.index("--") + 1 :]
    options, extra = _parser().parse_known_args(shield_negatives(words))
    if options.action is commands.run and not program:
        options.parser.error("put the program last, after --, as in: -- ./sim --rate {x}")
    if extra:
        options.parser.error(f"unrecognized arguments: {' '.join(map(str.strip, extra))}")
    options.program = program
    return options


def _parser() -> ArgumentParser:
    style: dict[str, Any] = {"formatter_class": RawDescriptionHelpFormatter, "allow_abbrev": False}
    parser = ArgumentParser("bayesroot", description=_ABOUT, epilog=_EXIT_CODES, **style)
    parser.add_argument("--version", action="version", version=f"bayesroot {__version__}")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, usage: str, about: str, epilog: str = "") -> ArgumentParser:
        usage = f"bayesroot {name} STUDY {usage}"
        one = choices.add_parser(
            name, usage=usage, help=about, description=about, epilog=epilog, **style
        )
        one.set_defaults(action=getattr(commands, name), parser=one)
        one.add_argument("study", metavar="STUDY", help="the study's file")
        one.add_argument("--json", action="store_true", help="print one JSON object")
        return one

    bounds = "--bounds LOW HIGH [options]"
    run = command("run", f"{bounds} -- PROGRAM ARG...", "search by running a program", _PROGRAM)
    _add_problem(run)
    _add_running(run)
    _add_report(run)
    _add_problem(command("new", bounds, "start a study that you drive with ask and tell"))
    command("ask", "[--json]", "get the next trial: its number and its x")

    tell = command("tell", "NUMBER VALUE [options]", "record the value of a trial")
    tell.add_argument("number", metavar="NUMBER", type=whole_number, help="as `ask` gave it")
    _add_outcome(tell)
    tell.add_argument("--x", type=number, help="the x that was used, if not the one asked for")

    add = command("add", "X VALUE [options]", "record a value at an x of your own")
    add.add_argument("x", metavar="X", type=number, help="where it was measured")
    _add_outcome(add)

    discard = command("discard", "NUMBER", "stop using a mistyped or abandoned trial")
    discard.add_argument("number", metavar="NUMBER", type=whole_number, help="see show --history")

    show = command("show", "[options]", "print the answer so far, and whether to trust it")
    _add_report(show)
    show.add_argument("--history", action="store_true", help="also list the trials")
    show.add_argument("--check", action="store_true", help="with --json: include the check")
    return parser


def _add_problem(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("the problem")
    add = group.add_argument
    add("--bounds", nargs=2, type=number, metavar=("LOW", "HIGH"), required=True, help="of x")
    add("--target", type=number, default=0.0, metavar="T", help="the mean sought (default 0)")
    kind = group.add_mutually_exclusive_group().add_argument
    responses = ("continuous", "positive", "binary", "count")
    kind("--response", choices=responses, default=responses[0], help="the kind of the values")
    kind("--quantile", type=number, metavar="Q", help="make that quantile the target, not the mean")
    add("--scale", choices=("linear", "log"), default="linear", help="of x")
    add("--step", type=step, help="try only multiples of it; 1 for whole numbers")
    way = group.add_mutually_exclusive_group().add_argument
    known: dict[str, Any] = {"action": "store_const", "dest": "increasing"}
    way("--increasing", const=True, help="the response is known to rise with x", **known)
    way("--decreasing", const=False, help="it is known to fall", **known)
    add("--x0", type=number, metavar="X", help="the first point")
    add("--seed", type=whole_number, metavar="N", help="makes the search repeatable")


def _add_running(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("running").add_argument
    add("--budget", type=count, metavar="N", help="the most evaluations (100 with no tolerance)")
    add("--xtol", type=number, metavar="X", help="stop once the root is known to within this")
    add("--ftol", type=number, metavar="F", help="or once the mean there is this near the target")
    add("--jobs", type=count, default=1, metavar="J", help="run this many programs at once")
    add("--timeout", type=number, metavar="SECONDS", help="end a program that takes longer")
    add("--time-limit", type=number, metavar="SECONDS", help="start no program after this long")
    add("--catch", action="store_true", help="count a failure as a failed trial, and go on")
    add("--min-size", type=count, metavar="N", help="with {size}: the least worth a run")
    add("--max-calls", type=count, metavar="N", help="with {size}: the most runs of the program")


def _add_report(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--level", type=number, default=0.95, metavar="P", help="of the interval (default 0.95)")
    add("--plot", metavar="FILE", help="save the figure, as .png, .pdf or .svg")


def _add_outcome(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("value", metavar="VALUE", type=outcome, help="a number, yes or no; nan if the trial failed")
    add("--se", type=number, help="the value's standard error")
    add("--trials", type=count, metavar="N", help="the group's size; VALUE is its successes")
    add("--along", type=number, nargs="+", metavar="C", help="for a root curve: the context used")
