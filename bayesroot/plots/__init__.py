"""Figures from results.

Each function draws on `ax`, by default a new figure, and never shows or saves anything. Where a
plot needs several panels, `ax` is that many axes, or one whose place is divided among them. Unless
it says otherwise, a function takes a `Result` and returns its Axes, or an array of several.

Pass the same `ax` again to compare results. Each then gets a colour, a marker and an entry in the
legend, which begins with its `label` if it was given one.
"""

from ._comparison import comparison
from ._model import objective, weights
from ._overview import overview
from ._residuals import residuals
from ._root import progress, root
from .draws._posterior import pair, trace
from .fitted._curve import curve

__all__ = [
    "comparison",
    "curve",
    "objective",
    "overview",
    "pair",
    "progress",
    "residuals",
    "root",
    "trace",
    "weights",
]
