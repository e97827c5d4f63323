"""What `Result.check` returns."""

import html
import textwrap
from dataclasses import dataclass
from typing import ClassVar

from bayesroot.core._method import Task

# Every kind of finding, and what it is called in a sentence.
KINDS = {
    "status": "a status that gives no answer",
    "lack_of_fit": "lack of fit",
    "outliers": "outliers",
    "drift": "drift over time",
    "another_root": "signs of another root",
    "bound": "a bound close by",
}


@dataclass(frozen=True, repr=False)
class Report:
    """Whether to trust an answer. True when nothing was found; prints as words.

    Attributes
    ----------
    findings : dict
        What was found and what to do about it, by kind: "status", "lack_of_fit", "outliers",
        "drift", "another_root" or "bound". For a fit without bounds, the last is a root that may
        lie beyond the data.
    skipped : dict
        The kinds that could not be looked for, each with the reason.
    note : str
        A limit of the data that is no reason for doubt by itself.
    """

    findings: dict[str, str]
    skipped: dict[str, str]
    note: str = ""
    _called: ClassVar = KINDS

    def __bool__(self) -> bool:
        return not self.findings

    def _paragraphs(self) -> list[str]:
        count = len(self.findings)
        if count:
            lines = [f"Take care: {count} reason{'s' * (count > 1)} to doubt the answer."]
            lines += [f"- {text}" for text in self.findings.values()]
        else:
            sought = [kind for kind in KINDS if kind != "status" and kind not in self.skipped]
            looked = f" The check looked for {self._listed(sought, 'and')}." if sought else ""
            lines = [f"Nothing was found against the answer.{looked}"]
        for reason in dict.fromkeys(self.skipped.values()):
            kinds = [kind for kind, why in self.skipped.items() if why == reason]
            lines.append(
                f"The check could not look for {self._listed(kinds, 'or')}, because {reason}."
            )
        return [*lines, self.note] if self.note else lines

    def _listed(self, kinds: list[str], conjunction: str) -> str:
        *first, last = (self._called[kind] for kind in KINDS if kind in kinds)
        return f"{', '.join(first)} {conjunction} {last}" if first else last

    def __repr__(self) -> str:
        return "\n".join(
            textwrap.fill(line, 88, subsequent_indent="  " * line.startswith("-"))
            for line in self._paragraphs()
        )

    def _repr_html_(self) -> str:
        return "".join(f"<p>{html.escape(line)}</p>" for line in self._paragraphs())


class _ReportWithoutBounds(Report):
    _called: ClassVar = KINDS | {"bound": "a root beyond the range of the data"}


def report_type(task: Task) -> type[Report]:
    return Report if task.bounded else _ReportWithoutBounds
