"""The root's distribution, and how the estimate got there. A panel per coordinate."""

import time
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from bayesroot.checks._residuals import finite, interval_of
from bayesroot.core._belief import Belief
from bayesroot.core._evidence import Evidence, ResultLike, evidence_of
from bayesroot.core._summary import format_root
from bayesroot.core._validation import Floats, Ints

from . import _canvas as canvas
from ._canvas import INTERVAL, ROOT, VERMILION
from ._model import quick_search
from ._view import failures, thinned

_LEVELS = special.ndtr(np.linspace(-3.2, 3.2, 33))
_STAGES, _STAGES_OF_SYSTEM = 14, 6
# Refitting stops after this much CPU time, or once trials times unknowns pass this number.
_SECONDS, _MOST_REFITTED = 0.3, 20_000


def root(result: ResultLike, ax: Any = None) -> Any:
    """The root's posterior or, for a procedure, its confidence distribution.

    A panel per coordinate. Where there is no distribution, the panel says why.
    `result`, `ax` and the value returned are described in `bayesroot.plots`.

    Examples
    --------
    >>> import bayesroot as br
    >>> result = br.fit([0, 1, 2, 3, 4], [-2.1, -0.9, 0.1, 0.9, 2.0])
    >>> br.plots.root(result).get_ylabel()
    'density'
    """
    evidence = evidence_of(result)
    axes = canvas.panels(ax, evidence.task.space.dim)
    draw_root(evidence, axes)
    return canvas.finish(axes, ax)


def progress(result: ResultLike, ax: Any = None) -> Any:
    """The estimate and its 95% interval against evaluations, over the points that were tried.

    The method is refitted to the first trials at up to 14 sizes, and at fewer if refits are slow.
    The last point is always the result's own. There is a panel per coordinate.
    `result`, `ax` and the value returned are described in `bayesroot.plots`.

    Examples
    --------
    >>> import bayesroot as br
    >>> result = br.find_root(lambda x, rng: x - 1 + rng.normal(0, 0.1), (0, 4), budget=30, seed=0)
    >>> br.plots.progress(result).get_xlabel()
    'evaluations'
    """
    evidence = evidence_of(result)
    axes = canvas.panels(ax, evidence.task.space.dim)
    draw_progress(evidence, axes)
    return canvas.finish(axes, ax)


def draw_root(evidence: Evidence, axes: list[Axes]) -> None:
    task, belief = evidence.task, evidence.belief
    space, interval = task.space, interval_of(belief)
    if interval is not None:
        quantiles = finite(belief, np.array([belief.quantile(q) for q in _LEVELS]))
    for coordinate, ax in enumerate(axes):
        name, log = canvas.x_name(task, coordinate), space.log[coordinate]
        ax.set(xlabel=f"root, {name}", ylabel=f"density of log {name}" if log else "density")
        if belief.verdict != "located":
            canvas.title(ax, "No root" if belief.verdict == "no_root" else "Root undetermined")
        elif interval is None:
            canvas.title(ax, f"{name} = {belief.root[coordinate]:.6g}")
        else:
            text = format_root(belief)[coordinate]
            canvas.title(ax, f"{name} = {text}".replace("  ", "\n" if len(text) > 44 else " "))
        if interval is None:
            as_above = f"As for {canvas.x_name(task, 0)}."
            canvas.say(ax, evidence.message if coordinate == 0 else as_above)
            continue
        ax.axvline(belief.root[coordinate], label="root", **ROOT)
        ax.set_yticks([])
        z = space.to_working(quantiles)[:, coordinate]
        # Probability that sits on one value, such as a bound, has no density.
        steps = np.flatnonzero(np.diff(z) > 0)
        if len(steps) == 0:
            continue
        density = np.diff(_LEVELS)[steps] / np.diff(z)[steps]
        if len(steps) < len(_LEVELS) / 3:  # a bracket, within which no place is likelier
            density[:] = 1 / np.ptp(z)
        knots = np.concatenate([z[:1], (z[steps] + z[steps + 1]) / 2, z[-1:]])
        grid = np.linspace(z[0], z[-1], 400)
        height = np.interp(grid, knots, np.pad(density, 1, "edge"))
        x, (low, high) = np.exp(grid) if log else grid, interval[:, coordinate]
        ax.plot(x, height, color=VERMILION)
        inside = (x >= low) & (x <= high)
        ax.fill_between(x[inside], height[inside], label="95% interval", **INTERVAL)
        ends = np.array(canvas.padded(z[0], z[-1], 0.02))
        canvas.set_range(ax, "x", np.exp(ends) if log else ends, log)
        ax.set_ylim(0, 1.08 * height.max())


def draw_progress(evidence: Evidence, axes: list[Axes]) -> None:
    task, data = evidence.task, evidence.data
    failed, trials = failures(evidence), task.history_column("trials")
    lost = np.append(0, failed[trials].cumsum() if trials in failed else 1 + np.arange(len(failed)))
    earlier = np.searchsorted(failed.index, np.maximum.accumulate(data.number))
    spent = np.cumsum(data.count) + lost[earlier]
    if data.controls is not None:  # every refit has them
        spent += data.controls.count.sum()
    rows = np.union1d(thinned(len(data), 700), np.arange(min(len(data), 300)))
    sizes, beliefs = _stages(evidence, earlier)
    at = np.append(spent[np.array(sizes[:-1], dtype=int) - 1], evidence.n_evals)
    nothing = np.full((2, task.space.dim), np.nan)
    roots = np.array([each.root if each.verdict == "located" else nothing[0] for each in beliefs])
    bands = np.array([nothing if (b := interval_of(each)) is None else b for each in beliefs])
    for coordinate, ax in enumerate(axes):
        estimate, (low, high) = roots[:, coordinate], bands[:, :, coordinate].T
        if task.sequential:
            ax.plot(spent[rows], data.x[rows, coordinate], label="trials", **canvas.dots(len(rows)))
        ax.fill_between(at, low, high, color=VERMILION, alpha=0.2, linewidth=0)
        ax.vlines(at, low, high, color=VERMILION, alpha=0.4, linewidth=1)
        ax.plot(at, estimate, ".-", **ROOT)
        shown = _in_view(evidence, coordinate, at, roots, bands)
        canvas.set_unit_range(ax, "y", task, coordinate, canvas.padded(*shown))
        total = max(at[-1], 1)
        is_long = bool(total > 300)
        ends = (0.8 * max(at[0], 1), 1.2 * total) if is_long else (0, 1.04 * total)
        canvas.set_range(ax, "x", ends, log=is_long)
        ax.set(xlabel="evaluations", ylabel=canvas.x_name(task, coordinate))
    is_empty = np.isnan(roots).all()
    canvas.title(axes[0], "Progress: no root located" if is_empty else "Progress of the estimate")


def _in_view(
    evidence: Evidence, coordinate: int, at: Floats, roots: Floats, bands: Floats
) -> tuple[float, float]:
    """In unit coordinates: enough for the later intervals, which the first ones would dwarf."""
    space, data = evidence.task.space, evidence.data
    if np.isnan(roots[-1]).any():
        return 0.0, 1.0
    later = at >= min(np.sqrt(at[0] * at[-1]) / 2, at[-2:][0])
    points = [roots[later], *bands[later]]
    if evidence.task.sequential:
        points.append(
            np.quantile(data.x[np.cumsum(data.count) > data.count.sum() / 4], [0.1, 0.9], axis=0)
        )
    u = space.to_unit(np.vstack(points))[:, coordinate]
    return float(np.nanmin(u)), float(np.nanmax(u))


def _stages(evidence: Evidence, earlier: Ints) -> tuple[list[int], list[Belief]]:
    """Numbers of trials, ending with all of them, and what the method believed after each.

    `earlier` counts the failures before each trial.
    """
    task, data = evidence.task, evidence.data
    sizes, beliefs = [], []
    first = min(2 * task.space.dim + 2, len(data))
    if first < len(data):
        spacing = np.geomspace if data.count.sum() > 300 else np.linspace
        count = _STAGES if task.space.dim == 1 else _STAGES_OF_SYSTEM
        spent = np.cumsum(data.count)
        wanted = 1 + np.searchsorted(spent, spacing(spent[first - 1], spent[-1], count).round())
        wanted = np.unique(wanted)[:-1]
        search, start = quick_search(evidence), time.thread_time()
        for size in wanted[wanted <= _MOST_REFITTED / task.space.dim].tolist():
            if time.thread_time() - start > _SECONDS:
                break
            prefix, failed = data.select(slice(size)), slice(earlier[size - 1])
            prefix.failed_x, prefix.failed_tag = data.failed_x[failed], data.failed_tag[failed]
            sizes.append(size)
            beliefs.append(search.believe(prefix))
    return [*sizes, len(data)], [*beliefs, evidence.belief]
