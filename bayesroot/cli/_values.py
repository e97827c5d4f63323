"""Read numbers as people type them."""

import re
from argparse import ArgumentTypeError

from bayesroot.core.reading._conversions import OUTCOMES

_NEGATIVE = re.compile(r"-([\d.,][\d.,e+%-]*|inf(inity)?|nan)", re.IGNORECASE)


def shield_negatives(words: list[str]) -> list[str]:
    """argparse takes -1e-3 for an option, but not once it begins with a space."""
    return [f" {word}" if _NEGATIVE.fullmatch(word) else word for word in words]


def number(text: str) -> float:
    text = text.strip()
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        pass
    if re.fullmatch(r"[+-]?\d*,\d+(e[+-]?\d+)?", text, re.IGNORECASE):
        remedy = f"Write a decimal with a point, as {text.replace(',', '.')}, and no other mark."
    elif re.fullmatch(r"[+-]?\d*\.?\d+ ?%", text):
        remedy = f"Write {text[:-1].strip()} or {float(text[:-1]) / 100:g}, whichever you mean."
    else:
        remedy = "Write one such as 0.5, -2 or 1e-3, with no unit."
    raise ArgumentTypeError(f"{text!r} is not a number. {remedy}")


def outcome(text: str) -> float:
    word = text.strip().lower()
    return float(OUTCOMES[word]) if word in OUTCOMES else number(text)


def whole_number(text: str) -> int:
    if text.strip().isdecimal():  # a long seed would lose digits as a float
        return int(text)
    if not (value := number(text)).is_integer():
        raise ArgumentTypeError(f"{text.strip()!r} is not a whole number.")
    return int(value)


def count(text: str) -> int:
    if (value := whole_number(text)) < 1:
        raise ArgumentTypeError(f"it must be at least 1, not {value}.")
    return value


def step(text: str) -> float:
    """A whole step gives the program whole numbers: 12, and not 12.0."""
    return int(value) if (value := number(text)).is_integer() else value
