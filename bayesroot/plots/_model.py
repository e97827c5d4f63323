"""Inside a surrogate: the weight that each trial gets, and Joseph's objective."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayesroot.checks._residuals import predict, predict_at_trials
from bayesroot.core._evidence import Evidence, ResultLike
from bayesroot.core._method import Search
from bayesroot.core._responses import Continuous
from bayesroot.core._validation import Floats, Ints
from bayesroot.surrogates.lines.error_models._curve import ErrorCurve
from bayesroot.surrogates.multiscale._model import MultiscaleModel

from . import _canvas as canvas
from . import _titles as titles
from ._canvas import BLUE, GREY, ROOT, TARGET
from ._view import single_root, window

_MOST_GROUPS, _MOST_GROUPS_IF_SLOW, _MANY = 30, 10, 5000
# The finite-difference step, as a share of the surrogate's sd at the root. It is far above an
# optimiser's tolerance, and small enough for the fit to respond linearly.
_PERTURBATION = 0.05


def quick_search(evidence: Evidence) -> Search:
    """A fresh search for refits, with a close and cheaper stand-in where the method is slow."""
    method: Any = evidence.method
    if isinstance(method, MultiscaleModel) and evidence.task.space.dim > 1:
        return method._start(replace(evidence.task, sequential=False))  # no replay of earlier fits
    if getattr(method, "inference", None) == "mcmc":
        method = copy.copy(method).set_params(inference="map")
    return method._start(evidence.task)


def weights(result: ResultLike, ax: Any = None) -> Axes:
    """The weight that each evaluation gets in the answer, against its x.

    That is how far the fitted response at the root moves when the evaluation moves by 1, found by
    refitting, on the logit or log scale for a binary or count response. It is given in units of the
    equal share, 1/n. With many trials, neighbours are moved together and share a value. For several
    unknowns it is drawn against the distance from the root.

    Parameters
    ----------
    result : Result
        With a surrogate and a root.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import bayesroot as br
    >>> result = br.fit([0, 1, 2, 3, 4], [-2.1, -0.9, 0.1, 0.9, 2.0], method=br.LinearModel())
    >>> br.plots.weights(result).lines[0].get_ydata().round(1)
    array([1., 1., 1., 1., 1.])
    """
    evidence = single_root(result)
    task, data, belief = evidence.task, evidence.data, evidence.belief
    if evidence.surrogate is None or belief.verdict == "no_root":
        raise ValueError(
            "Weights need a fitted model and a root, and this result lacks one of them. For a "
            "procedure, pass the x and y of result.history to bayesroot.fit, and plot that."
        )
    space = task.space
    offset = space.to_unit(data.x) - space.to_unit(belief.root)
    position = offset[:, 0] if space.dim == 1 else np.linalg.norm(offset, axis=1)
    most = _MOST_GROUPS if len(data) <= _MANY and space.dim == 1 else _MOST_GROUPS_IF_SLOW
    weight = _influence(evidence, _group(position, most)) * data.count.sum()
    (axes,) = canvas.panels(ax, 1)
    x = data.x[:, 0] if space.dim == 1 else position
    axes.plot(x, weight, label="trials", **canvas.dots(len(x), BLUE))
    axes.axhline(1, label="equal share", **TARGET)
    axes.axhline(0, color=GREY, linewidth=0.6)
    if space.dim == 1:
        axes.axvline(belief.root[0], label="root", **ROOT)
        canvas.set_unit_range(axes, "x", task, 0, window(evidence, zoom=False)[:, 0])
    distance = "distance from the root, in widths of the bounds"
    name = canvas.x_name(task, 0) if space.dim == 1 else distance
    axes.set(xlabel=name, ylabel="weight, in equal shares")
    canvas.title(
        axes,
        f"Half of the weight is on {_carrying_half(weight, data.count):.0%} of the evaluations",
    )
    return canvas.finish([axes], ax)


def _carrying_half(weight: Floats, count: Floats) -> float:
    """The least share of the evaluations that holds half of the weight, whatever its sign."""
    order = np.argsort(-np.abs(weight))
    held, spent = np.cumsum(np.abs(weight * count)[order]), np.cumsum(count[order])
    return float(np.interp(held[-1] / 2, np.append(0, held), np.append(0, spent)) / spent[-1])


def _group(position: Floats, most: int) -> Ints:
    """Labels of neighbours. The groups are smallest at the ends, where trials are sparse."""
    if len(position) <= most:
        return np.arange(len(position))
    ranks = np.geomspace(1, len(position) / 2, most // 2 + 1)[:-1].round().astype(int)
    edges = np.sort(position)[np.concatenate([ranks, [len(position) // 2], -ranks])]
    return np.searchsorted(np.unique(edges), position, side="right")


def _influence(evidence: Evidence, group: Ints) -> Floats:
    """∂(fit at the root)/∂(one replicate of each trial), averaged over the outputs."""
    task, data, root = evidence.task, evidence.data, evidence.belief.root[None]

    def refit(y: Floats) -> tuple[Floats, Floats]:
        return predict(quick_search(evidence).believe(replace(data, y=y)).surrogate, root)

    level, sd = refit(data.y)
    perturbation = _PERTURBATION * sd[0] + 1e-9 * np.ptp(data.y, axis=0) + 1e-100
    influence, stretch = np.empty(len(data)), np.ones_like(data.y)
    if not isinstance(task.response, Continuous):
        variance = task.response.variance(predict_at_trials(task, evidence.surrogate, data.x)[0])
        stretch = np.maximum(variance, 0) / task.response.variance(task.target)
    for label in np.unique(group):
        rows = group == label
        y, count = data.y[rows], data.count[rows]
        shift = np.tile(perturbation * np.sqrt(data.count.sum() / count.sum()), (len(y), 1))
        if task.response.kind == "binary":  # towards the middle, so that y stays a proportion
            shift *= (y.mean(axis=0) < 0.5) - y
        moved = data.y.copy()
        moved[rows] += shift * stretch[rows]
        influence[rows] = np.mean((refit(moved)[0] - level) / (count @ shift))
    return influence


def objective(result: ResultLike, ax: Any = None) -> Axes:
    """Joseph's objective, −2 log posterior, against the root θ.

    The slope is the best for each θ, and the other parameters stay at their mode. There may be a
    local minimum between every two design points, which are marked along the foot.

    Parameters
    ----------
    result : Result
        From `AdditiveErrorModel`, `SlopeErrorModel`, `WuMAP` or `WuMLE`.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import bayesroot as br
    >>> x, y = [0, 1, 2, 3, 4], [-2.1, -0.9, 0.1, 0.9, 2.0]
    >>> br.plots.objective(br.fit(x, y, method=br.AdditiveErrorModel())).get_xlabel()
    'root θ'
    """
    evidence = single_root(result)
    fitted = getattr(evidence.surrogate, "curve_", None)
    if not isinstance(fitted, ErrorCurve):
        raise ValueError(
            "Only a fitted AdditiveErrorModel, SlopeErrorModel, WuMAP or WuMLE has this objective. "
            "For the root's distribution under any method, use bayesroot.plots.root."
        )
    task, mode, ends = evidence.task, fitted.mode, window(evidence, zoom=False)[:, 0]
    best, design = mode.point[0], np.unique(task.space.to_unit(evidence.data.x))
    close = best + np.outer([-1, 1], np.geomspace(1e-4, 0.1, 25)).ravel()
    theta = np.concatenate(
        [np.linspace(ends[0], ends[1], 200), design[:: 1 + len(design) // 50], close]
    )
    theta = np.union1d(theta[(theta >= ends[0]) & (theta <= ends[1])], best)
    points = np.column_stack([theta, np.tile(mode.point[1:], (len(theta), 1))])
    values = mode.objective.value(mode.objective.fit_points(points), theta)
    excess = values - values[theta == best]

    (axes,) = canvas.panels(ax, 1)
    axes.plot(canvas.from_unit(task, 0, theta), excess, color=BLUE, label="objective")
    axes.axvline(canvas.from_unit(task, 0, [best])[0], label="mode", **ROOT)
    x, foot = canvas.from_unit(task, 0, design), axes.get_xaxis_transform()
    axes.plot(x, np.full(len(x), 0.03), "|", color=GREY, transform=foot, label="design points")
    axes.set_yscale("symlog", linthresh=10)
    axes.set_ylim(min(np.nanmin(excess), 0) - 2, max(1.5 * np.nanmax(excess), 10))
    canvas.set_unit_range(axes, "x", task, 0, ends)
    axes.set(xlabel="root θ", ylabel="−2 log posterior, above the mode")
    canvas.title(axes, titles.panel_answer(evidence))
    return canvas.finish([axes], ax)
