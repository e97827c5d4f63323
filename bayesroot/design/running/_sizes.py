"""Sizes for a run that must finish within `max_calls`.

Before each round, estimate the replicates that the whole run needs. At first the total so far is
multiplied by the same factor in each round, so as to end there. That spends little while the root
is unknown, and an early estimate may be far off at little cost: with ten rounds to go, one that is
1,000 times too large only doubles the factor. Once the root is located, the rest is shared out
more evenly, since the model needs several calls of similar weight to see the slope.
"""

import copy
import math
from dataclasses import replace

import numpy as np
from scipy import special

from bayesroot.core._belief import Belief
from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.core.curve._belief import CurveBelief
from bayesroot.storage._log import Ask

from .._asking import least_size, within
from .._engine import Engine
from .._quantile import QuantileSearch
from .._status import tolerances_met

# A run with a tolerance plans to leave this share of its rounds unused, in case it falls short.
_RESERVE = 0.2
# It aims this far past its estimate, and further in the very last round.
_SPARE, _LAST_SPARE = 1.12, 1.4
# Without a tolerance, the first round gets this share of the budget.
_OPENING_SHARE = 1e-3
# The opening calls go far from the root, and so stay small: this many for each unknown.
_OPENING_CALLS = 4
# Later ones get this much of an even share of the rest, if that is no more than all before them.
_EVEN_SHARE = 0.8
_OVERRUN = 1.5
# This many interval widths away, this share of the total so far shows the sign by 4 errors.
_FAR, _FAR_SHARE = 5.0, 0.05
_LOG_RANGE = 40.0
# A curve costs about as much as this many separate roots, for each context that it has.
_CURVE_PIECES = 6
_NUDGE = 0.01  # of the range, for a slope


def planned_size(engine: Engine, calls_left: int, batch_size: int, budget: int) -> int:
    """The replicates for each call of the next round."""
    task, log = engine.task, engine.log
    data, pending = log.observations(), sum(log.pending.values())
    rounds, width = math.ceil(calls_left / batch_size), min(calls_left, batch_size)
    spent, left = float(data.count.sum()) + pending, float(budget - log.n_evals - pending)
    # The budget must leave every later call its least size.
    most = (left - (calls_left - width) * least_size(task)) / width
    even = left / calls_left
    has_tolerance = task.xtol is not None or task.ftol is not None
    if len(data) == 0:
        opening = 0 if has_tolerance else left * _OPENING_SHARE ** (1 - 1 / rounds) / width
        return math.ceil(max(opening, min(_size_to_inform(task), even)))

    belief = engine.believe()
    is_located = belief.verdict == "located"
    if has_tolerance and belief.verdict == "no_root":
        return 1  # confirming that takes more places, not more precision
    if isinstance(search := engine.search, QuantileSearch):
        data, task = search.shares(data), search.task
    if has_tolerance:
        needed = _total_needed(task, data, belief, _SPARE if rounds > 1 else _LAST_SPARE) - spent
        if needed < left:
            reserve = max(round(_RESERVE * (log.n_asked + calls_left) / batch_size), 1)
            left, rounds = max(needed, 0), max(rounds - reserve, 1)
    total = spent * ((1 + left / spent) ** (1 / rounds) - 1)
    if is_located and len(data) >= _OPENING_CALLS * task.space.dim:
        total = max(total, min(_EVEN_SHARE * left / rounds, spent))
    elif has_tolerance and not is_located and (rounds > 1 or task.ftol is None):
        total = min(total, 2 * spent * width)  # there may be no root to spend it on
    return math.ceil(min(max(total / width, min(_size_to_inform(task), even)), most))


def sparing_far_calls(engine: Engine, asks: list[Ask]) -> list[Ask]:
    """A call far from the root only has to show a sign there, which takes few replicates."""
    data = engine.log.observations()
    if engine.task.is_curve or len(data) == 0 or (belief := engine.believe()).verdict != "located":
        return asks
    try:
        low, high = belief.interval(0.95)
    except ValueError:  # there are several roots, or the method gives no interval
        return asks
    enough = max(math.ceil(_FAR_SHARE * data.count.sum()), least_size(engine.task))
    return [
        ask._replace(size=min(ask.size, enough))
        if ask.divisible and (np.abs(ask.x - belief.root) > _FAR * (high - low)).any()
        else ask
        for ask in asks
    ]


def _size_to_inform(task: Task) -> float:
    """For 0/1 outcomes, the size at which a call at the root sees about two of the rarer one."""
    if task.response.kind != "binary":
        return 1.0
    return float(2 / np.minimum(task.target, 1 - task.target).min())


def _total_needed(task: Task, data: Observations, belief: Belief, spare: float) -> float:
    """The replicates at which the tolerance should be met, those so far included."""
    variance, so_far = _variance_near_root(task, data), float(data.count.sum())
    oracle, lacking = _blind_estimate(task, data, variance), _precision_lacking(task, belief)
    if math.isinf(lacking):  # the belief says nothing of what is missing
        return max(spare * oracle, so_far if belief.verdict == "located" else 2 * so_far)
    worth = so_far  # of the data so far, in replicates at the root
    if belief.residual is not None:
        worth = min(worth, float((variance / (belief.residual[1] ** 2 + 1e-300)).max()))
    if isinstance(belief, CurveBelief):
        oracle = _curve_estimate(task, belief, float(variance[0]))
    elif task.xtol is not None:  # which depends on the slope: take the middle half of the belief
        z_ratio = special.ndtri((1 + task.level) / 2) / special.ndtri(0.75)
        oracle = worth * _precision_lacking(replace(task, level=0.5), belief) * z_ratio**2
    # A long tail or a doubt about the noise inflates `lacking`, and often goes with the next call.
    # So beyond what the oracle needs, the total grows by `_OVERRUN` at most.
    most = max(spare * (so_far - worth + oracle), _OVERRUN * so_far)
    return min(spare * (so_far + worth * max(lacking - 1, 0)), most)


def _curve_estimate(task: Task, belief: CurveBelief, variance: float) -> float:
    """The replicates needed at the fitted slopes, by a curve of ordinary smoothness.

    The belief's own width is no guide: early on it reflects too few places, not too few replicates.
    """
    assert task.xtol is not None
    space = task.curve_space
    answer = belief.answer(space.grid)
    located = answer.status == "located"
    if belief.surrogate is None or not located.any():
        return 0.0
    u = space.unknown.to_unit(answer.root[located, None])
    ends = [space.unknown.from_unit(u + shift)[:, 0] for shift in (-_NUDGE, _NUDGE)]
    below, above = (belief.surrogate.predict(space.points(x, space.grid[located])) for x in ends)
    rise = task.xtol[0] * (above - below) / (ends[1] - ends[0])
    pieces = _CURVE_PIECES**space.along.dim
    z = special.ndtri(1 - (1 - task.level) / (2 * pieces))
    return float(pieces * z**2 * variance * np.mean(1 / (rise**2 + 1e-300)))


def _precision_lacking(task: Task, belief: Belief) -> float:
    """The factor by which the belief's variance must fall, found by loosening the tolerance."""
    loosened, margin = copy.copy(belief), belief.margin if np.isfinite(belief.margin) else 1.0
    low, high = -_LOG_RANGE, _LOG_RANGE
    while high - low > 0.01:
        middle = (low + high) / 2
        loosened.margin = margin * math.exp(-middle / 2)
        low, high = (low, middle) if tolerances_met(task, loosened) else (middle, high)
    return math.exp(high) if high < _LOG_RANGE else math.inf


def _variance_near_root(task: Task, data: Observations) -> Floats:
    """Of one replicate (m,), mostly from the calls whose values are nearest to the target."""
    if task.response.kind == "binary":
        return task.target * (1 - task.target)
    count = data.count[:, None]
    sampled = np.einsum("njj->nj", data.scatter) / np.maximum(count - 1, 1)
    variance = np.where(np.isnan(data.se), sampled, data.se**2 * count)
    score = (data.y - task.target) / np.sqrt(np.median(variance, axis=0) / count + 1e-200)
    weight = count / (1 + (score.clip(-1e50, 1e50) / 3) ** 2)
    return np.average(variance, axis=0, weights=weight)


def _blind_estimate(task: Task, data: Observations, variance: Floats) -> float:
    """The replicates needed if f is a line that spans the values seen, or else their errors."""
    tolerance = np.zeros(len(variance)) if task.ftol is None else task.ftol
    if task.xtol is not None:
        rise = np.maximum(np.ptp(data.y, axis=0), np.sqrt(variance / data.count.mean()))
        share = (task.xtol / (task.unknowns.high - task.unknowns.low)).min()
        tolerance = np.maximum(tolerance, rise * share)
    z = special.ndtri((1 + task.level) / 2)
    return float((z**2 * variance / (tolerance**2 + 1e-300)).max())


def fitted(asks: list[Ask], allowance: int, least: int) -> list[Ask]:
    """The trials that `allowance` pays for. A remainder below `least` joins the last of them."""
    kept = within(asks, allowance)
    if len(kept) > 1 and kept[-1].divisible and kept[-1].size < least:
        kept.pop()
    rest = allowance - sum(ask.size for ask in kept)
    if kept and kept[-1].divisible and rest < least:
        kept[-1] = kept[-1]._replace(size=kept[-1].size + rest)
    return kept
