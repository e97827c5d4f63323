"""For data that could be read in more than one way: the line of Python that converts them.

Nothing is guessed. Each line suits the container that was passed, and ends its message.
"""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_NUMBER = re.compile(
    r"""(?P<open>\(?) (?P<currency>[$€£¥]?) \s*
    (?P<digits>[-+−]? [.,]? \d (?:[\d.,'\s]*\d)? \.? (?:[eE][-+]?\d+)?) \s*
    (?P<unit>(?:[^\W\d_]|[%‰°$€£¥])[^)]*)? (?P<close>[-)]?)""",
    re.VERBOSE,
)
# Digits in threes after one mark, which may be a decimal one or not.
_GROUPED = r"[-+−]?[1-9]\d{0,2}(%s\d{3})+"
_NO_VALUE = {"", "-", "--", "–", "—", ".", "?", "na", "n/a", "#n/a", "nan", "null", "missing"}
_UNITS = ("currency", "unit")
_MOST_LABELS, _MOST_GAPS = 6, 20


OUTCOMES = {"yes": 1, "no": 0, "true": 1, "false": 0}
_CONTROLS = dict.fromkeys(["control", "ctrl", "untreated", "vehicle"], 0)


class Context(NamedTuple):
    """What a column's numbers have to be."""

    shares: bool = False  # a percentage stands for a share of 1, and not for its own number
    successes: bool = False  # it stands for that share of `trials`
    labels: bool = False  # words may stand for 0 and 1


def explain_text(value: Any, name: str, texts: list[str], context: Context) -> str:
    """Why these `texts` in `value` are not read, and how to convert it."""
    distinct = dict.fromkeys(texts)
    numbers = {text: found for text in distinct if (found := _match_number(text))}
    words = [text for text in distinct if text not in numbers]
    labels = [text for text in words if _plain(text) not in _NO_VALUE]
    meanings = OUTCOMES if context.labels else _CONTROLS if name == "x" else {}
    strange = [text for text in labels if _plain(text) not in meanings]
    unknown = [text for text in words if _plain(text) not in meanings]
    odd = strange or unknown or labels or [text for text in numbers if not _is_float(text)]
    example = next(iter(odd or distinct))
    start = f"{name} must be numeric, but holds the text {example!r}."
    all_text = len(texts) == np.size(np.asarray(value, dtype=object))

    def line(expression: str) -> str:
        if not all_text:
            expression = f"({expression}) if isinstance(v, str) else v"
        return each_item(value, name, expression)

    if labels and not numbers and _all_text_or_missing(value):
        kinds = sorted(set(map(_plain, labels)))
        if not context.labels or len(kinds) > _MOST_LABELS:
            return f"{start} Pass a column of numbers. If this one names groups, fit each apart."
        codes = {kind: OUTCOMES[kind] for kind in kinds if kind in OUTCOMES}
        note = f"takes {example!r} as missing"
        if len(set(codes.values())) < 2:
            success = next(
                (kind for kind in codes if codes[kind]), max(map(_plain, strange or labels))
            )
            codes = {kind: int(kind == success) for kind in kinds} | codes
            note = f"counts {success!r} as a success; change the codes if that is wrong"
        return (
            f"{start} Only yes/no and true/false are read as outcomes. The line below {note}. "
            f"Convert it:{line(f'{codes!r}.get(v.strip().lower())')}"
        )

    if len(words) > _MOST_GAPS:
        return f"{start} Correct such entries, or set them to None to leave out their rows."
    units = sorted({found[part] or "" for found in numbers.values() for part in _UNITS} - {""})
    if len(units) > 1:
        return f"{start} Its units differ ({', '.join(units[:4])}). Convert them all to one."
    gaps = note = ""
    for meaning in 0, 1, None:
        if these := [text for text in words if meanings.get(_plain(text)) == meaning]:
            gaps += f"{meaning} if v in {these!r} else "
            shown = "missing" if meaning is None else meaning
            note += f" The line below takes {', '.join(map(repr, these[:4]))} as {shown}."
    percent = units == ["%"] and (context.shares or context.successes)
    if units and not percent:
        note += f" Without {units[0]!r}, all the numbers must be in one unit."
    text, sign = "v", ""
    if any(found["close"] for found in numbers.values()):  # as accountants write negative numbers
        text, sign = "v.strip().strip('()').rstrip('-')", " * (-1 if v.strip()[-1] in '-)' else 1)"
    parts = []
    for reading, marks in _readings([found["digits"] for found in numbers.values()]).items():
        changes = dict.fromkeys(units, "") | marks
        number = text + "".join(f".replace({old!r}, {new!r})" for old, new in changes.items())
        code = line(f"{gaps}float({number}){sign}{' / 100' * percent}")
        if percent and context.successes:
            code = f"\n    {name} = {_times_trials(code.partition(' = ')[2], value)}"
        parts.append(f"Convert it{reading}:{code}")
    return f"{start}{note} " + "\n".join(parts)


def _match_number(text: str) -> re.Match[str] | None:
    found = _NUMBER.fullmatch(text.strip())
    return found if found and bool(found["open"]) == (found["close"] == ")") else None


def _readings(digits: list[str]) -> dict[str, dict[str, str]]:
    """The replacements that make floats of these; two sets where a comma could be either mark."""
    marks = {mark: "" for mark in sorted(set("".join(digits))) if mark == "'" or mark.isspace()}
    if any("−" in text for text in digits):
        marks["−"] = "-"
    commas = [text for text in digits if "," in text]
    thousands = marks | {",": ""}
    points = [text for text in digits if "." in text]
    grouped = points and all(re.fullmatch(_GROUPED % r"\." + r"(,\d+)?", text) for text in points)
    decimal = marks | ({".": ""} if grouped else {}) | {",": "."}
    if not commas:
        return {"": marks}
    if any(text.count(",") > 1 or text.rfind(".") > text.rfind(",") for text in commas):
        return {"": thousands}
    if all(re.fullmatch(_GROUPED % ",", text) for text in commas):
        return {", if the comma marks decimals": decimal, ", if it marks thousands": thousands}
    return {"": decimal}


def explain_proportions(value: Any, percent: bool) -> str:
    """For a binary y that is a share of `trials`, and not a number of them."""
    kind = "percentages" if percent else "proportions"
    code = _times_trials("y", value, " / 100" * percent)
    return f"If these are {kind}, convert them to successes:\n    y = {code}"


def explain_codes(value: Any, success: float) -> str:
    """For a binary y with two codes other than 0 and 1."""
    code = each_item(value, "y", f"None if pd.isna(v) else int(v == {success:g})")
    if not pd.isna(np.asarray(value, dtype=object)).any():
        code = each_item(value, "y", f"int(v == {success:g})")
    return f"If {success:g} is the code of a success, convert them:{code}"


def each_item(value: Any, name: str, expression: str) -> str:
    """A line that replaces each item v of `value` by the expression, and keeps pandas' names."""
    if isinstance(value, pd.Series | pd.DataFrame):
        code = f"{name}.map(lambda v: {expression})"
    elif (depth := np.asarray(value, dtype=object).ndim) == 0:
        code = re.sub(r"(?<![\w'\"])v(?![\w'\"])", name, expression)
    elif depth == 1:
        code = f"[{expression} for v in {name}]"
    else:
        code = f"[[{expression} for v in row] for row in {name}]"
    return f"\n    {name} = {code}"


def _times_trials(shares: str, value: Any, scaling: str = "") -> str:
    by_row = np.asarray(value, dtype=object).ndim > 1
    trials = "np.reshape(trials, (-1, 1))" if by_row else "np.array(trials)"
    return f"np.rint(np.array({shares}, float) * {trials}{scaling})"


def _all_text_or_missing(value: Any) -> bool:
    items = np.asarray(value, dtype=object).ravel()
    return all(isinstance(item, str) for item in items[~pd.isna(items)])


def _plain(text: str) -> str:
    return text.strip().lower()


def _is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
