"""The figure behind `Result.plot`."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesroot.checks._residuals import interval_of, is_bracketed
from bayesroot.core._evidence import Evidence, ResultLike, evidence_of

from . import _canvas as canvas
from . import _titles as titles
from ._canvas import HEADLINE_HEIGHT
from ._residuals import draw_residuals
from ._root import draw_chances, draw_progress, draw_root
from ._root_curve import plot_root_curve
from ._view import is_in_hand
from .fitted._curve import curve, curve_panels, draw_curve, has_two_views


def overview(result: ResultLike, ax: Any = None) -> Figure:
    """`curve`, `root`, `progress` and `residuals` in one figure. The same as ``result.plot()``.

    The title is the answer. Data in hand have no progress: in its place are the residuals against
    x or, if the rows are in order of x, the root's one-sided limits. A root curve gets its own
    figure.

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
    if evidence.task.is_curve:
        return plot_root_curve(evidence, ax)
    if ax is not None and np.size(ax) == 1:
        return canvas.figure_of(np.ravel(curve(evidence, ax))[0])
    dim = evidence.task.space.dim
    counts = curve_panels(evidence), dim, dim, 1
    places = _places(dim, counts[0]) if ax is None else canvas.panels(ax, 4)
    fits, roots, steps, (last,) = groups = [
        place if isinstance(place, list) else canvas.panels(place, count, columns=1)
        for place, count in zip(places, counts, strict=True)
    ]
    if ax is None and has_two_views(evidence):
        for each in fits:
            canvas.add_companion(each)
    draw_curve(evidence, fits, zoom=True)
    draw_root(evidence, roots)
    against, belief = None, evidence.belief
    if not is_in_hand(evidence):
        draw_progress(evidence, steps)
    elif (
        _is_in_order_of_x(evidence) and interval_of(belief) is not None and not is_bracketed(belief)
    ):
        draw_chances(evidence, steps[0])  # both kinds of residual plot would be the same
        against = 0 if evidence.data.controls is None else None  # x has no place for a control
    else:
        for coordinate, each in enumerate(steps):
            draw_residuals(evidence, each, against=coordinate)
    draw_residuals(evidence, last, against)
    figure = canvas.figure_of(last)
    if ax is None:
        canvas.headline(figure, titles.answer(evidence), titles.detail(evidence))
        if dim == 1 or belief.verdict != "located":  # the headline says it already
            canvas.title(roots[0], "Where the root may be" if roots[0].has_data() else "")
    canvas.finish([each for group in groups for each in group], ax)
    return figure


def _is_in_order_of_x(evidence: Evidence) -> bool:
    steps = np.diff(evidence.data.x, axis=0)
    return steps.shape[1] == 1 and bool((steps >= 0).all() or (steps <= 0).all())


def _places(dim: int, fits: int) -> list[Axes | list[Axes]]:
    if dim == 1:
        figure = canvas.new_figure(10.4, 4.3 + 3 * fits**0.7)
        grid = figure.add_gridspec(fits + 1, 3, height_ratios=[1.4 / fits**0.3] * fits + [1])
        views = [figure.add_subplot(grid[row, :]) for row in range(fits)]
        return [views, *(figure.add_subplot(grid[fits, column]) for column in range(3))]
    if dim == 2:
        figure = canvas.new_figure(12.4, 7.6)
        grid = figure.add_gridspec(2, 4, height_ratios=[1.5, 1])
        plane = figure.add_subplot(grid[0, :3])
        below = [figure.add_subplot(grid[1, column]) for column in range(4)]
        return [plane, below[:2], below[2:], figure.add_subplot(grid[0, 3])]
    # Fixed margins, because fitting them to so many axes takes as long as drawing them.
    height = 2.2 * (dim + 1) + 1
    figure = canvas.new_figure(13, height, layout="none")
    top = 1 - (HEADLINE_HEIGHT + 0.5) / height
    sides = {"left": 0.075, "right": 0.98, "bottom": 1.05 / height, "top": top}
    grid = figure.add_gridspec(dim + 1, 3, wspace=0.3, hspace=0.85, **sides)
    columns = ([figure.add_subplot(grid[row, column]) for row in range(dim)] for column in range(3))
    return [*columns, figure.add_subplot(grid[dim, :])]
