"""The figure behind `Result.plot`."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesroot.core._evidence import ResultLike, evidence_of

from . import _canvas as canvas
from ._canvas import PANEL_HEIGHT, PANEL_WIDTH
from ._curve import curve, curve_panels, draw_curve
from ._residuals import draw_residuals
from ._root import draw_progress, draw_root


def overview(result: ResultLike, ax: Any = None) -> Figure:
    """`curve`, `root`, `progress` and `residuals` in one figure. The same as ``result.plot()``.

    Parameters
    ----------
    result : Result
    ax : array of 4 Axes, optional
        Where to draw them, in that order. A single Axes gets `curve` alone.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import bayesroot as br
    >>> result = br.fit([0, 1, 2, 3, 4], [-2.1, -0.9, 0.1, 0.9, 2.0])
    >>> len(br.plots.overview(result).axes)
    4
    """
    evidence = evidence_of(result)
    if ax is not None and np.size(ax) == 1:
        return canvas.figure_of(np.ravel(curve(evidence, ax))[0])
    dim = evidence.task.space.dim
    counts = curve_panels(evidence), dim, dim, 1
    places = _places(dim) if ax is None else canvas.panels(ax, 4)
    groups = [
        place if isinstance(place, list) else canvas.panels(place, count, columns=1)
        for place, count in zip(places, counts, strict=True)
    ]
    draw_curve(evidence, groups[0], zoom=True)
    draw_root(evidence, groups[1])
    draw_progress(evidence, groups[2])
    draw_residuals(evidence, groups[3][0])
    canvas.finish([each for group in groups for each in group], ax)
    figure = canvas.figure_of(groups[0][0])
    if ax is None:
        at_top: dict[str, Any] = {} if dim < 3 else {"y": 1 - 0.1 / figure.get_figheight()}
        method = type(evidence.method).__name__
        figure.suptitle(f"{method}, {evidence.n_evals:,} evaluations: {evidence.status}", **at_top)
    return figure


def _places(dim: int) -> list[Axes | list[Axes]]:
    if dim == 1:
        figure = canvas.new_figure(2 * PANEL_WIDTH, 2 * PANEL_HEIGHT)
        return list(figure.subplots(2, 2).flat)
    if dim == 2:
        axes = canvas.new_figure(12, 2 * PANEL_HEIGHT).subplots(2, 3)
        return [axes[0, 0], list(axes[:, 1]), list(axes[:, 2]), axes[1, 0]]
    # Fixed margins, because fitting them to so many axes takes as long as drawing them.
    height = 2.1 * (dim + 1) + 0.8
    figure = canvas.new_figure(13, height, layout="none")
    sides = {"left": 0.075, "right": 0.98, "bottom": 1.0 / height, "top": 1 - 0.85 / height}
    grid = figure.add_gridspec(dim + 1, 3, wspace=0.3, hspace=0.75, **sides)
    columns = ([figure.add_subplot(grid[row, column]) for row in range(dim)] for column in range(3))
    return [*columns, figure.add_subplot(grid[dim, :])]
