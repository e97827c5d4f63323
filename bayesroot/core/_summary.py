"""Points and results as text and as HTML, with as many digits as their uncertainty supports."""

import html
import math
import textwrap

from ._belief import Belief
from ._validation import Floats


def format_point(x: Floats, digits: int = 5) -> str:
    """A number or a vector, for a sentence."""
    text = ", ".join(f"{value:.{digits}g}" for value in x)
    return text if len(x) == 1 else f"({text})"


def format_root(belief: Belief) -> list[str]:
    """Each coordinate of the root, with its 95% interval if there is one."""
    try:
        lows, highs = belief.interval(0.95)
    except ValueError:
        return [f"{root:.6g}  (no interval)" for root in belief.root]
    return list(map(format_estimate, belief.root, lows, highs))


def format_estimate(root: float, low: float, high: float) -> str:
    numbers = format_with_interval(float(root), float(low), float(high))
    return "{}  (95% interval {} to {})".format(*numbers)


def format_with_interval(root: float, low: float, high: float) -> tuple[str, str, str]:
    """The three numbers, rounded to the second significant digit of the half-width.

    If one end is infinite, the distance to the other stands for that.
    """
    values = (root, low, high)
    ends = [end for end in (low, high) if math.isfinite(end)]
    half_width = sum(abs(end - root) for end in ends) / max(len(ends), 1)
    if not (math.isfinite(half_width) and half_width > 0):
        digits = 15 if len(ends) == 2 else 5
        return f"{root:.{digits}g}", f"{low:.{digits}g}", f"{high:.{digits}g}"
    leading = math.floor(math.log10(max(map(abs, [root, *ends]))))
    last = max(math.floor(math.log10(half_width)) - 1, leading - 15)
    if -5 < leading < 7 or last <= 0 < leading:
        texts = [f"{round(value, -last) + 0.0:.{max(-last, 0)}f}" for value in values]
    else:
        texts = [f"{value / 10.0**leading:z.{leading - last}f}e{leading:+03d}" for value in values]
    texts = [text if "inf" not in text else f"{x}" for x, text in zip(values, texts, strict=True)]
    return texts[0], texts[1], texts[2]


def as_text(rows: list[tuple[str, str]], message: str) -> str:
    width = max(len(label) for label, _ in rows)
    lines = [f"{label:<{width}}  {value}" for label, value in rows]
    return "\n".join([*lines, textwrap.fill(message, 88)])


def as_html(rows: list[tuple[str, str]], message: str) -> str:
    left = 'style="text-align:left"'
    body = "".join(
        f"<tr><th {left}>{html.escape(label)}</th><td {left}>{html.escape(value)}</td></tr>"
        for label, value in rows
    )
    return f"<table>{body}</table><p>{html.escape(message)}</p>"
