"""The table of `compare`, against the limit."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from . import _canvas as canvas
from ._canvas import PALETTE, TARGET

_COLUMNS = {"method", "problem", "budget", "excess", "excess_se"}


def comparison(table: pd.DataFrame, ax: Any = None) -> Axes:
    """Each method's mean squared error over the limit, with bars of two standard errors.

    Parameters
    ----------
    table : DataFrame
        What `compare` returned, or some of its rows. Each problem and budget gets a line.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import bayesroot as br
    >>> table = br.compare(br.RobbinsMonro(1, 0, 1), "line", [20, 50], replications=5, seed=0)
    >>> br.plots.comparison(table).get_xscale()
    'log'
    """
    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"table must be what compare returned; got a {type(table).__name__}.")
    if not _COLUMNS.issubset(table.columns) or table.empty:
        raise ValueError(
            f"table needs at least one row, and the columns {', '.join(sorted(_COLUMNS))}. "
            "Pass what compare returned."
        )
    cases = [f"{name}, {n:,}" for name, n in zip(table["problem"], table["budget"], strict=True)]
    line, labels = pd.factorize(np.array(cases))
    member, methods = pd.factorize(table["method"])
    height = 1.2 + len(labels) * max(0.3, 0.12 * len(methods)) + 0.1 * len(methods)
    (axes,) = canvas.panels(ax, 1, height=height)
    excess = table["excess"].to_numpy(float)
    # On the log scale, so that no bar reaches 0.
    ratio = np.exp(2 * np.nan_to_num(table["excess_se"].to_numpy(float) / np.fmax(excess, 1e-300)))
    bars = np.array([excess - excess / ratio, excess * ratio - excess])
    styles = zip(methods, cycle(PALETTE), cycle("os^DvPX"), strict=False)
    for index, (method, color, marker) in enumerate(styles):
        rows, shift = member == index, 0.7 * ((index + 0.5) / len(methods) - 0.5)
        style: dict[str, Any] = {"color": color, "fmt": marker, "markersize": 5}
        axes.errorbar(excess[rows], line[rows] + shift, xerr=bars[:, rows], label=method, **style)
    for stripe in range(1, len(labels), 2):
        axes.axhspan(stripe - 0.5, stripe + 0.5, color="black", alpha=0.05, linewidth=0)
    axes.axvline(1, label="limit", **TARGET)
    shown = np.concatenate([[0.8, 2], excess / ratio, excess * ratio])
    canvas.set_range(axes, "x", (shown[shown > 0].min() / 1.1, np.nanmax(shown) * 1.1), log=True)
    axes.set_yticks(range(len(labels)), list(labels))
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.set(xlabel="mean squared error / limit", ylabel="problem, evaluations")
    canvas.title(axes, _verdict(table.assign(case=line)))
    longest = max(len(str(method)) for method in methods)
    return canvas.finish([axes], ax, columns=int(np.clip(80 // (longest + 8), 1, 4)))


def _verdict(table: pd.DataFrame) -> str:
    """Which method errs least, by the geometric mean over the cases that all methods share."""
    excess = table.pivot_table("excess", "case", "method").dropna()
    if excess.empty:
        return "The error of each method, against the limit"
    typical = excess.prod() ** (1 / len(excess))
    times = f"{typical.min():.3g} times the limit" + " on average" * (len(excess) > 1)
    if len(typical) == 1:
        return f"The error is {times}"
    return f"{typical.idxmin()} had the least error:\n{times}"
