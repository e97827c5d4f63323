"""From draws of a curve to a verdict on its root. Positions u are in unit coordinates."""

from typing import Any

import numpy as np
from scipy import special

from bayesroot.core._belief import Belief, GridBelief
from bayesroot.core._method import Task
from bayesroot.core._responses import Binary
from bayesroot.core._validation import Floats
from bayesroot.roots import _verdicts as verdicts
from bayesroot.roots._sides import left_open

from ._fit import CurveFit, Roots, moments, weighted_quantile
from ._misfit import Misfit
from ._sigmoid import Sigmoid

_WIDE = 0.9  # an interval over this share of the bounds locates nothing
_LIKELY = 0.8  # the probability of a root that locates one, unless its interval is narrow
_TAILS = np.array([0.025, 0.975])
_FEWEST_EFFECTIVE = 50
_TREND_LEVEL = 0.025
# Of `CurveFit.plateau_evidence`. Below the first there is no answer, and below the second, which is
# χ²'s 95% point, the interval has no end on that side.
_PLATEAU_HINTED, _PLATEAU_SHOWN = 1.0, 3.84
_CONFLICT = 3.3  # the prior score of a parameter's estimate
# Draws are in separate modes if a gap between them is this share of their 95% interval.
_GAP = 0.25
_NODES = 81
_SHAPE_OF_LINK = {"probit": "normal", "cloglog": "weibull"}
REMEDY_FOR_MISFIT = "Choose another model, or use the default method (method=None)."


def curve_belief(task: Task, fit: CurveFit, relative: bool, roots: Roots, surrogate: Any) -> Belief:
    space, u, weight = task.space, roots.u, fit.weight
    found = np.isfinite(u)
    inside, below = weight[found].sum(), weight[u == -np.inf].sum()
    side = -1 if 2 * below > 1 - inside else 1
    guess = space.from_unit(np.clip([np.nan_to_num(roots.median(weight), nan=0.5)], 0, 1))

    def unplaced(reason: str, remedy: str = verdicts.MORE_DATA) -> Belief:
        return verdicts.cannot_place(task, reason, guess, surrogate, remedy)

    if fit.effective < _FEWEST_EFFECTIVE:
        reason = "The posterior of the parameters is too irregular for the sampler to follow."
        return unplaced(reason, "Narrow the priors, or drop parameters that do the same job.")
    has_trend = not isinstance(fit.curve, Sigmoid) or _shows_trend(fit)
    if has_trend and _runs_against(task, fit, relative, inside):
        return verdicts.against_direction(task, None, surrogate)
    is_absent = inside < verdicts.NO_ROOT_PROBABILITY
    if fit.misfit and (inside < 0.5 or not has_trend):
        return unplaced(f"This model does not fit: {fit.misfit}.", REMEDY_FOR_MISFIT)
    # Flat data rule a sigmoid's root out only where they lie, and set no range to take a share of.
    if not has_trend and (relative or not is_absent or not _spans_bounds(task, fit)):
        return unplaced(verdicts.NO_TREND)
    # A share of the range needs both plateaus, and so does ruling a root out far from the data.
    is_far = is_absent and isinstance(fit.curve, Sigmoid) and not _spans_bounds(task, fit)
    evidence = fit.plateau_evidence if relative or is_far else np.full(2, np.inf)
    unseen = np.flatnonzero(evidence < _PLATEAU_SHOWN).tolist()
    if evidence.min() < (_PLATEAU_SHOWN if is_absent else _PLATEAU_HINTED) or len(unseen) == 2:
        return unplaced(*_plateau_note(fit, int(evidence.argmin())))
    if is_absent:
        return _without_root(task, fit, relative, side * has_trend, surrogate)

    missing = ""
    if 1 - inside >= verdicts.NEGLIGIBLE_PROBABILITY:
        where = " within the bounds" if task.bounded else ""
        missing = f"With probability {1 - inside:.0%} the curve does not reach the target{where}."
    ends = np.clip(weighted_quantile(u, weight, _TAILS), 0, 1)
    is_beside_bound = task.bounded and 0 < np.ptp(ends) < verdicts.NARROW
    if inside < _LIKELY and not is_beside_bound:
        return unplaced(verdicts.sentences(missing, verdicts.where_to_look(task, side)))
    center, modes = _modes(task, u, weight)
    mean, sd = moments(fit.gaps(task, relative, np.array([center]), fit.parameters), weight)
    stretch = 1.0
    if fit.misfit:
        unit = abs(np.subtract(*fit.plateaus())) if relative else 1.0
        stretch = float(np.hypot(1, fit.misfit.size / (unit * sd[0] + 1e-3 * fit.misfit.size)))
        u = center + (u - center) * stretch
        u = np.where(found & task.bounded, np.clip(u, 0, 1), u)
    low, high = weighted_quantile(u, weight, _TAILS)
    if (min(high, 1) - max(low, 0) > _WIDE) if task.bounded else np.isinf([low, high]).all():
        return unplaced(verdicts.sentences(modes, missing, misfit_note(fit.misfit)))

    grid, cdf = _distribution(u[found], weight[found] / inside)
    cdf = below + inside * cdf
    for end in unseen:
        cdf = left_open(cdf, 1 if end else -1)
    if task.bounded:  # the curves without a root count as having it at a bound
        limits = 0 if cdf[0] > 1e-9 else grid[0], 1 if cdf[-1] < 1 - 1e-9 else grid[-1]
        grid = np.concatenate([limits[:1], grid, limits[1:]])
        cdf = np.pad(cdf, 1, mode="edge")
    notes = [
        modes,
        several_roots(roots.others),
        verdicts.sentences(
            missing, verdicts.may_lie_beyond(space, side) * (task.bounded and bool(missing))
        ),
        *(part for end in unseen for part in _plateau_note(fit, end)),
        misfit_note(fit.misfit),
        prior_conflict(fit),
        verdicts.OVERDISPERSED * bool((fit.rows.dispersion > 1).any()),
        _unused_link(task, fit),
    ]
    with np.errstate(over="ignore"):
        places = space.from_unit(grid[:, None])[:, 0]
    return GridBelief(
        root=space.from_unit(np.array([center])),
        grid=places,
        cdf=cdf,
        note=verdicts.sentences(*notes),
        surrogate=surrogate,
        residual=(mean, sd * stretch),
    )


def misfit_note(misfit: Misfit | None) -> str:
    if misfit is None:
        return ""
    return (
        f"This model does not fit: {misfit}. The interval was widened for that, and may still "
        f"mislead. {REMEDY_FOR_MISFIT}"
    )


def several_roots(others: list[float]) -> str:
    if not others:
        return ""
    listed = ", ".join(f"{each:.4g}" for each in others[:5]) + " and more" * (len(others) > 5)
    return (
        f"The curve also crosses the target near x = {listed}. Narrow the bounds to the root that "
        "you mean."
    )


def prior_conflict(fit: CurveFit) -> str:
    """A sentence on a user's prior that holds its parameter away from where the data put it."""
    scores = fit.weight @ fit.scores
    worst = int(np.abs(scores).argmax())
    if isinstance(fit.curve, Sigmoid) or abs(scores[worst]) < _CONFLICT:
        return ""
    return (
        f"The data conflict with the prior of {fit.curve.names[worst]}: they push it to "
        f"{fit.best[0, worst]:.4g}, at the {'upper' if scores[worst] > 0 else 'lower'} end of what "
        "that prior allows. Widen it."
    )


def _shows_trend(fit: CurveFit) -> bool:
    """By the likelihood ratio of the best curve to a constant."""
    rows = fit.rows
    flat = np.full(
        (1, len(rows.x)),
        np.average(rows.y, weights=rows.weight / np.where(rows.learned, fit.noise, 1)),
    )
    gain = rows.log_likelihood(fit.means(rows.x, fit.best)) - rows.log_likelihood(flat)
    return bool(special.chdtrc(len(fit.curve.names) - 1, max(2 * gain[0], 0)) < _TREND_LEVEL)


def _runs_against(task: Task, fit: CurveFit, relative: bool, inside: float) -> bool:
    if fit.curve.direction or task.increasing is None:
        return verdicts.contradicts(task, fit.curve.direction)
    gaps = fit.gaps(task, relative, np.linspace(0, 1, 129), fit.best)
    return bool(inside < 0.5 and (gaps > 0).any() and (gaps < 0).any())


def _spans_bounds(task: Task, fit: CurveFit) -> bool:
    first, last = task.space.from_unit(np.array([[0.05], [0.95]]))[:, 0]
    return bool(fit.rows.x[0] <= first and fit.rows.x[-1] >= last)


def _plateau_note(fit: CurveFit, end: int) -> tuple[str, str]:
    """The reason and the remedy, for the plateau at small x (0) or the other (1)."""
    assert isinstance(fit.curve, Sigmoid)
    name = fit.curve.plateaus({"lower": "lower", "upper": "upper"})[end]
    remedy = (
        f"Add trials at {'larger' if end else 'smaller'} x or, if you know that plateau, "
        f"pass it as {name}=."
    )
    return f"The data do not show where the curve levels off at its {name} plateau.", remedy


def _without_root(task: Task, fit: CurveFit, relative: bool, side: int, surrogate: Any) -> Belief:
    gaps = fit.gaps(task, relative, np.linspace(0, 1, 33), fit.few)
    mean, sd = moments(gaps, np.full(len(gaps), 1 / len(gaps)))
    if np.nanmin(mean) < 0 < np.nanmax(mean):
        reason = "The curve changes sign only at a pole, or where it is not defined."
        return verdicts.cannot_place(task, reason, None, surrogate, "Check the function.")
    if conflict := prior_conflict(fit):
        return verdicts.cannot_place(task, verdicts.NO_CROSSING_YET, None, surrogate, conflict)
    sign = np.sign(np.nanmean(mean)) * (fit.curve.direction if relative else 1)
    detail = ""
    if side and not relative and isinstance(fit.curve, Sigmoid):
        plateau = fit.curve.plateaus(fit.curve.named(fit.few))[side > 0]
        is_short = np.mean(sign * (plateau - task.target[0]) < 0) < verdicts.NEGLIGIBLE_PROBABILITY
        if is_short and fit.plateau_evidence[int(side > 0)] > _PLATEAU_SHOWN:
            side, detail = 0, f"It levels off at about {np.median(plateau):.4g}."
    is_plain = not (np.abs(mean) < verdicts.DECISIVE_SCORE * sd).any()
    return verdicts.stays_off_target(
        task,
        surrogate,
        decisive=is_plain and _spans_bounds(task, fit) and len(fit.rows.data) >= 20,
        sign=sign,
        side=side,
        detail=detail,
        seen_across=0 if relative else verdicts.seen_across(task, fit.rows.data, sign),
    )


def _modes(task: Task, u: Floats, weight: Floats) -> tuple[float, str]:
    """The median of the likeliest cluster of draws, and a sentence if there are several."""
    found = np.isfinite(u)
    places = weighted_quantile(
        u[found], weight[found] / weight[found].sum(), np.linspace(0.02, 0.98, 193)
    )
    steps = np.diff(places)
    # A long tail has wide steps too, but not beside narrow ones on both sides.
    cuts = [
        cut
        for cut in np.flatnonzero(steps > _GAP * np.ptp(places))
        if 1 < cut < len(steps) - 2
        and steps[cut] > 2 * (places[cut + 3] - places[cut - 2] - steps[cut])
    ]
    if not cuts:
        return float(places[len(places) // 2]), ""
    clusters = np.split(places, np.array(cuts) + 1)
    centers = task.space.from_unit(np.array([[np.median(each)] for each in clusters]))[:, 0]
    listed = " or ".join(f"{each:.4g}" for each in centers)
    note = f"Quite different curves fit the data, and put the root near {listed}."
    return float(np.median(max(clusters, key=len))), note


def _distribution(u: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Nodes of the distribution function of weighted draws, smoothed so that it has a density.

    They are spaced evenly along its graph, so that they resolve the tails and any gap alike.
    """
    order = np.argsort(u, kind="stable")
    u, cdf = u[order], np.cumsum(weight[order]) - weight[order] / 2
    score = special.ndtri(np.clip(cdf, 1e-9, 1 - 1e-9))
    length = cdf + (score - score[0]) / (np.ptp(score) or 1) + (u - u[0]) / (np.ptp(u) or 1)
    nodes = np.array(
        [np.interp(np.linspace(length[0], length[-1], _NODES), length, each) for each in (u, score)]
    )
    for _ in range(2):
        nodes[:, 1:-1] = (nodes[:, :-2] + 2 * nodes[:, 1:-1] + nodes[:, 2:]) / 4
    return nodes[0], np.concatenate([[0], special.ndtr(nodes[1, 1:-1]), [1]])


def _unused_link(task: Task, fit: CurveFit) -> str:
    response, curve = task.response, fit.curve
    if not (isinstance(response, Binary) and isinstance(curve, Sigmoid)):
        return ""
    if (shape := _SHAPE_OF_LINK.get(response.link, curve.shape)) == curve.shape:
        return ""
    return (
        f"The curve is {curve.shape}, whatever the link. For {response.link}, pass shape={shape!r}."
    )
