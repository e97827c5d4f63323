"""What the command writes: the answer on stdout, all else on stderr, and a figure."""

import json
import math
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bayesroot.design._result import Result
from bayesroot.design.curve._result import RootCurve

# The library's messages give remedies in Python.
_ON_THE_COMMAND_LINE = {
    "study.pending, or result().history": "`bayesroot show STUDY --history`",
    "result.history": "`bayesroot show STUDY --history`",
    " or use Study.load(path)": "",
    "Pass it as along=.": "Pass it as --along.",
}


class Output:
    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._warnings: list[str] = []

    def say(self, record: Mapping[str, Any], text: str, covers: str = "") -> None:
        """Print one of the two. The text includes `covers`, so a warning of that is left out."""
        if not self._as_json:
            self._warnings = [each for each in self._warnings if each != covers]
        self.flush_warnings()
        print(json.dumps(_plain(record)) if self._as_json else text, flush=True)

    def hold_warning(self, message: Any, *_: Any, **__: Any) -> None:
        """Stands in for `warnings.showwarning`, whose file and line would mean nothing here."""
        self._warnings.append(str(message))

    def flush_warnings(self) -> None:
        while self._warnings:
            _complain("warning", self._warnings.pop(0))

    def fail(self, message: str) -> None:
        self.flush_warnings()
        _complain("error", message)


def _complain(kind: str, message: str) -> None:
    for python, command in _ON_THE_COMMAND_LINE.items():
        message = message.replace(python, command)
    print(f"bayesroot: {kind}: {message}", file=sys.stderr)


def _plain(value: Any) -> Any:
    """In JSON's own types, which have no NaN or infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): _plain(each) for name, each in value.items()}
    if isinstance(value, list):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def summary_of(result: Result | RootCurve, level: float) -> dict[str, Any]:
    """The columns of `Result.summary`. With several unknowns, the first three go by name."""
    table = result.summary(level)
    if isinstance(result, RootCurve):
        rows = table.drop(columns="n_evals").reset_index(allow_duplicates=True).to_dict("records")
        return {"status": result.status, "n_evals": result.n_evals, "curve": rows}
    record = {name: column.iloc[0] for name, column in table.items()}
    if len(table) > 1:
        record |= {name: table[name].to_dict() for name in ("root", "low", "high")}
    return record


def check_plot_file(name: str, study: str) -> None:
    """Before a run that may take hours."""
    from matplotlib.backend_bases import FigureCanvasBase

    path = Path(name)
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"--plot {name} names no known format. End it with .png, .pdf or .svg.")
    if not path.absolute().parent.is_dir():
        raise ValueError(f"--plot {name} is in a folder that does not exist. Make that first.")
    if path.resolve() == Path(study).resolve():
        raise ValueError(f"--plot {name} would overwrite the study. Choose another name.")


def save_plot(result: Result | RootCurve, name: str) -> None:
    from matplotlib import pyplot

    pyplot.switch_backend("agg")  # there may be no display
    figure = result.plot()
    figure.savefig(name)
    pyplot.close(figure)
