"""The cheapest design: the contour of the target, lines of equal cost and the trials.

Two unknowns get the whole box and a close-up. More get a slice through the design for each pair.
"""

import itertools
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesroot.core._evidence import Evidence
from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import Floats
from bayesroot.roots._pooling import Grouping
from bayesroot.surrogates.contour.cheapest._belief import CheapestBelief
from bayesroot.surrogates.contour.cheapest._cost import Cost
from bayesroot.surrogates.contour.cheapest._model import CheapestModel
from bayesroot.surrogates.contour.cheapest._wording import percent

from . import _canvas as canvas
from ._canvas import BLUE, FAILED, GREEN, GREY, VERMILION

_CELLS = 48
_NEAR_SLICE = 0.1  # in unit coordinates


def plot_cheapest(evidence: Evidence, ax: Any = None) -> Figure:
    task, belief = evidence.task, evidence.belief
    whole = np.outer([0.0, 1.0], np.ones(task.space.dim))
    views = [(pair, whole) for pair in itertools.combinations(range(task.space.dim), 2)]
    if task.space.dim == 2:
        views.append(((0, 1), _close_up(evidence)))
    axes = canvas.panels(ax, len(views), height=3.7)
    for index, (panel, (pair, ends)) in enumerate(zip(axes, views, strict=True)):
        if isinstance(belief, CheapestBelief):
            _draw_surface(evidence, belief, panel, pair, ends)
        _draw_trials(evidence, panel, pair)
        for which, coordinate in zip("xy", pair, strict=True):
            canvas.set_unit_range(panel, which, task, coordinate, _padded(ends[:, coordinate]))
        panel.set(xlabel=canvas.x_name(task, pair[0]), ylabel=canvas.x_name(task, pair[1]))
        if task.space.dim == 2:
            canvas.title(panel, ("The whole of the bounds", "Where most trials are")[index])
        elif isinstance(belief, CheapestBelief):
            held = [i for i in range(task.space.dim) if i not in pair]
            canvas.title(panel, f"At {_values(evidence, held)}")
    canvas.finish(axes, ax, columns=2)
    figure = canvas.figure_of(axes[0])
    if ax is None:
        figure.suptitle(_answer(evidence), fontsize="large")
    return figure


def _padded(ends: Floats) -> tuple[float, float]:
    return canvas.padded(ends[0], ends[1], 0.03)


def _values(evidence: Evidence, coordinates: Any) -> str:
    task, x = evidence.task, evidence.belief.root
    return ", ".join(f"{canvas.x_name(task, i)} = {x[i]:.5g}" for i in coordinates)


def _answer(evidence: Evidence) -> str:
    belief = evidence.belief
    if belief.verdict == "no_root":
        return "No design meets the target"
    if not isinstance(belief, CheapestBelief) or belief.verdict != "located":
        return "No design can be vouched for"
    design, chance = _values(evidence, range(len(belief.root))), percent(belief.probability)
    return f"{design}: cost {belief.cost:,.5g}, probability {chance}"


def _close_up(evidence: Evidence) -> Floats:
    """(2, d): the design and most of the evaluations, over a few steps of the lattice at least."""
    space, data = evidence.task.space, evidence.data
    if not isinstance(belief := evidence.belief, CheapestBelief):
        return np.outer([0.0, 1.0], np.ones(space.dim))
    center = space.to_unit(belief.root)
    distance = np.abs(space.to_unit(data.x) - center)
    order = np.argsort(distance.max(axis=1))
    nearest = order[: 1 + np.searchsorted(data.count[order].cumsum(), 0.7 * data.count.sum())]
    steps = space.to_unit(belief.root + 3 * np.nan_to_num(space.step)) - center
    radius = np.maximum(np.maximum(1.2 * distance[nearest].max(axis=0), steps), 0.02)
    return np.clip([center - radius, center + radius], 0, 1)


def _slice(space: SearchSpace, through: Floats, pair: tuple[int, int], ends: Floats) -> Floats:
    """(rows, columns, d) designs on the lattice, since the cost may exist nowhere else."""
    sides = space.snap(space.from_unit(np.linspace(ends[0], ends[1], _CELLS)))
    across, up = np.meshgrid(*(np.unique(sides[:, coordinate]) for coordinate in pair))
    points = np.tile(through, (*across.shape, 1))
    points[..., pair[0]], points[..., pair[1]] = across, up
    return points


def _draw_surface(
    evidence: Evidence, belief: CheapestBelief, ax: Axes, pair: tuple[int, int], ends: Floats
) -> None:
    space, method = evidence.task.space, evidence.method
    assert isinstance(method, CheapestModel)
    points = _slice(space, belief.root, pair, ends)
    grid, x, shape = (
        np.moveaxis(points[..., pair], -1, 0),
        points.reshape(-1, space.dim),
        points.shape[:2],
    )
    mean, sd, _ = belief.surrogate.surface_.predict(space.to_unit(x))
    mean, score = mean.reshape(shape), (mean / sd).reshape(shape)

    if mean.max() > 0:
        ax.contourf(*grid, mean, [0, np.inf], colors=GREEN, alpha=0.12)
        ax.fill([], [], color=GREEN, alpha=0.12, linewidth=0, label="meets the target, as fitted")
    elif belief.verdict == "no_root":  # with no contour to draw, show how far off it is
        response = belief.surrogate.predict(x).reshape(shape)
        lines = ax.contour(*grid, response, 5, colors=BLUE, linewidths=0.8, linestyles="-")
        ax.plot([], [], color=BLUE, linewidth=0.8, label="fitted mean response")
        ax.clabel(lines, fmt="%.3g", fontsize="x-small")
    if score.min() < 1.96 and score.max() > -1.96:
        ax.contourf(*grid, score, [-1.96, 1.96], colors=BLUE, alpha=0.15)
        ax.fill([], [], color=BLUE, alpha=0.15, linewidth=0, label="95% band")
    if mean.min() < 0 < mean.max():
        ax.contour(*grid, mean, [0], colors=BLUE)
        ax.plot([], [], color=BLUE, label="fitted contour of the target")

    allowed, cost = space.feasible(x), np.ma.masked_all(len(x))
    cost[allowed] = Cost(method.cost, space)(x[allowed])
    if not allowed.all():
        ax.contourf(
            *grid, allowed.reshape(shape), [-1, 0.5], colors="#dddddd", alpha=0.85, zorder=2
        )
        ax.fill([], [], color="#dddddd", label="ruled out by constraints")
    if allowed.any() and cost.min() < cost.max():
        _draw_costs(ax, grid, cost.reshape(shape), belief)
    if belief.verdict != "no_root":
        is_sure = belief.verdict == "located"
        label, face = ("chosen design", VERMILION) if is_sure else ("likeliest design", "white")
        style: dict[str, Any] = {"markersize": 13, "markerfacecolor": face, "zorder": 6}
        ax.plot(*belief.root[list(pair)], "*", color=VERMILION, label=label, **style)


def _draw_costs(ax: Axes, grid: Floats, cost: Any, belief: CheapestBelief) -> None:
    low, high = cost.min(), cost.max()
    is_wide = low > 0 and high > 20 * low
    locator = ticker.LogLocator(subs=(1, 2, 5)) if is_wide else ticker.MaxNLocator(6)
    if levels := [each for each in locator.tick_values(low, high) if low < each < high]:
        lines = ax.contour(*grid, cost, levels, colors=GREY, linewidths=0.7, linestyles=":")
        ax.plot([], [], ":", color=GREY, linewidth=0.7, label="equal cost")
        ax.clabel(lines, fmt="%.6g", fontsize="x-small", inline=False)
    if belief.verdict == "located" and low < belief.cost < high:
        ax.contour(*grid, cost, [belief.cost], colors=VERMILION, linewidths=1.1, linestyles="--")
        ax.plot([], [], "--", color=VERMILION, linewidth=1.1, label="the chosen design's cost")


def _draw_trials(evidence: Evidence, ax: Axes, pair: tuple[int, int]) -> None:
    """A dot for each point, larger for more replicates. Those off the slice are faint."""
    space, data = evidence.task.space, evidence.data
    if len(data.failed_x):
        ax.plot(*data.failed_x[:, pair].T, marker="x", label="failed", **FAILED)
    if len(data) == 0:
        return
    points = Grouping(data.x)
    x, count = data.x[points.first], points.total(data.count)
    offsets = np.delete(space.to_unit(x) - space.to_unit(evidence.belief.root), pair, axis=1)
    near = (np.abs(offsets) <= _NEAR_SLICE).all(axis=1)
    for rows, label, alpha in ((near, "trials", 0.6), (~near, "trials off the slice", 0.15)):
        if rows.any():
            area = 5 + 55 * np.sqrt(count[rows] / count.max())
            across, up = x[rows][:, pair].T
            ax.scatter(across, up, s=area, c=GREY, alpha=alpha, lw=0, label=label, zorder=3)
