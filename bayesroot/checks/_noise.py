"""Tests on the residuals near the root, one output at a time. Each returns sentences, or ""."""

import numpy as np
from scipy import special, stats

from bayesroot.core._validation import Floats, Ints

from ._neighbourhood import Neighbourhood

# The chance of a false alarm that each test is allowed, over all outputs.
_FIT_LEVEL, _DRIFT_LEVEL, _OUTLIER_LEVEL = 0.004, 0.004, 0.008
_CLIP = 2.5  # sds
# Tails that count as ordinary noise, as Student's degrees of freedom, and their prior.
_TAILS, _TAIL_PRIOR = np.array([3.0, 5.0, 10.0, 50.0]), np.array([0.25, 0.15, 0.15, 0.45])
_SCALES = np.geomspace(0.5, 2, 31)
# Why a test cannot be made.
NO_NOISE, FEW_NEAR = "the response shows no noise", "too few trials are near the root"
NO_ROOT = "no root was located"


def outliers(near: Neighbourhood) -> str:
    """Values beyond what the rest would lead one to expect, even of Student's t with 3 dof."""
    if not near.is_testable or near.is_discrete:
        return ""
    size = np.abs(near.z)
    order = np.argsort(-size)
    count = _count_outliers(size[order], _OUTLIER_LEVEL * near.share)
    if count == 0:
        return ""
    numbers = near.data.number[order[:count]]
    listed = ", ".join(map(str, np.sort(numbers[:8]))) + (f" and {count - 8} more" * (count > 8))
    return (
        f"Outliers: in trial{'s' * (count > 1)} {listed}, {near.name} is up to {size.max():.3g} "
        "standard deviations from the trials nearby. If that is a mistake, correct it or discard "
        "the trial. If it is real, the mean depends on rare values: spend more evaluations."
    )


def _count_outliers(sizes: Floats, level: float) -> int:
    """The largest k for which the first k of these descending sizes stand apart from the rest.

    For each k, Student's t is fitted to the other values, with the k largest as censored. The
    p-value is the posterior predictive chance that all k exceed the next value by as much as seen.
    """
    most = int(np.clip(len(sizes) // 8, 1, 200))
    if sizes[0] < 5:
        return 0
    tails, scales = _TAILS[:, None, None], _SCALES[:, None]
    step = 1 + len(sizes) // 2000
    bulk = step * stats.t.logpdf(sizes[most + step // 2 :: step], tails, scale=scales).sum(axis=2)
    head = np.minimum(sizes[: most + 1], 1e4)
    density = stats.t.logpdf(head[:-1], tails, scale=scales)
    beyond = np.log(special.stdtr(tails, -head / scales) + 1e-300)
    k = np.arange(1, most + 1)
    others = bulk[:, :, None] + density.sum(axis=2, keepdims=True) - density.cumsum(axis=2)
    log_posterior = np.log(_TAIL_PRIOR)[:, None, None] + others + k * beyond[:, :, 1:]
    gap = k * (beyond[:, :, :-1] - beyond[:, :, 1:])
    log_p = special.logsumexp(log_posterior + gap, axis=(0, 1)) - special.logsumexp(
        log_posterior, axis=(0, 1)
    )
    is_apart = (log_p < np.log(level / (k * (k + 1)))) & (head[:-1] >= 5)
    return int(k[is_apart].max(initial=0))


def drift(near: Neighbourhood) -> str:
    """A trend or a step in time, once any smooth function of x is allowed for.

    A search follows a moving root, so drift shows mostly in x and hardly in the plain residuals.
    """
    if not near.is_testable or (patterns := near.time_patterns).size == 0:
        return ""
    score = near.z if near.is_discrete else np.clip(near.z, -_CLIP, _CLIP)
    score = score - near.basis @ (near.basis.T @ score)
    effect = score @ patterns
    variance = np.maximum(score @ score - effect**2, 1e-300) / (near.dof - 1)
    t = effect / np.sqrt(np.maximum(variance, near.task.response.kind == "binary"))
    best = np.abs(t).argmax()
    # An x that is the latest estimate depends on past noise, which gives t heavier tails.
    level = _DRIFT_LEVEL * near.share / (200 if near.is_adaptive else 1)
    if 2 * len(t) * special.stdtr(near.dof - 1, -abs(t[best])) > level:
        return ""
    return (
        f"Drift: at the same {near.task.with_names('x')}, {near.name} is "
        f"{'higher' if t[best] > 0 else 'lower'} in later trials than in earlier ones, by "
        f"{abs(t[best]):.1f} standard errors. The answer is an average over time. Find what "
        "changed, or fit the recent trials alone."
    )


def obstacles(outputs: list[Neighbourhood]) -> dict[str, str]:
    """The tests of this module that none of the outputs allows, each with the reason."""
    skipped, task = {}, outputs[0].task
    if not any(each.is_testable for each in outputs):
        reason = NO_NOISE if all(each.is_exact for each in outputs) else FEW_NEAR
        return dict.fromkeys(["lack_of_fit", "outliers", "drift"], reason)
    if all(each.is_discrete for each in outputs):
        skipped["outliers"] = "the response takes only a few distinct values"
    if not any(each.time_patterns.size for each in outputs):
        names = " or ".join(task.x_names)
        skipped["drift"] = f"the trials are in order of {names}, whose effect would hide it"
    return skipped


def lack_of_fit(near: Neighbourhood) -> str:
    """Whether the result's own surrogate misses the trials, by more than its band admits."""
    if near.own is None or near.is_exact:
        return ""
    mean, sd = near.own
    residual = (near.y - mean) / near.relative_sd
    advice = (
        "The interval may mislead. Narrow the bounds, or use the default method if you did not."
    )
    if near.has_known_scatter:
        squares = np.sum(residual**2 / (1 + (sd / near.relative_sd) ** 2))
        dof = max(len(mean) - 2, 1)
        if squares > 2 * dof and special.chdtrc(dof, squares) < _FIT_LEVEL * near.share:
            return (
                f"Lack of fit: {near.name} scatters about the fit "
                f"{np.sqrt(squares / dof):.1f} times as much as its known noise explains. Look for "
                "a wrong value, a wrong standard error or group size, or evaluations that are not "
                "independent."
            )
    if not near.is_testable:
        return ""
    noise = max(near.plain_sd, float(near.is_known))
    subsets = _subsets(near.offset)
    for rows in subsets:
        weight = near.weight[rows] / np.linalg.norm(near.weight[rows])
        local = max(noise, float(residual[rows].std()))
        t = weight @ residual[rows] / np.hypot(local, weight @ (sd / near.relative_sd)[rows] / 2)
        p = 2 * special.stdtr(near.dof, -abs(t))
        if p * len(subsets) < _FIT_LEVEL * near.share:
            miss = weight**2 @ (residual * near.relative_sd)[rows]
            return (
                f"Lack of fit: in {len(rows):,} trials near the root, {near.name} is on average "
                f"{abs(miss):.3g} {'above' if miss > 0 else 'below'} the fit, which is "
                f"{abs(t):.1f} standard errors. {advice}"
            )
    if _is_autocorrelated(near, residual, sd):
        return (
            f"Lack of fit: neighbouring trials near the root miss the fit alike, so "
            f"{near.name} has finer detail than the fit, or its noise is not independent. {advice}"
        )
    return ""


def _is_autocorrelated(near: Neighbourhood, residual: Floats, sd: Floats) -> bool:
    """Whether residuals that are neighbours in one unknown are clearly correlated."""
    if near.offset.shape[1] > 1 or near.is_discrete:
        return False
    rows = np.argsort(np.abs(near.offset[:, 0]), kind="stable")[: len(residual) // 2]
    rows = rows[np.argsort(near.offset[rows, 0], kind="stable")]
    ranks = stats.rankdata(residual[rows]) - (len(rows) + 1) / 2
    correlation = ranks[1:] @ ranks[:-1] / (ranks @ ranks + 1e-300)
    negligible = np.maximum(sd[rows], 0.005 * stats.iqr(near.y[rows]))
    matters = np.median(np.abs(residual * near.relative_sd)[rows] - negligible) > 0
    return bool(matters and correlation > max(3.5 / np.sqrt(len(rows)), 0.3))


def _subsets(offset: Floats) -> list[Ints]:
    """The nearest half, quarter, ... of the trials and, for one unknown, each side of those."""
    order = np.argsort(np.linalg.norm(offset, axis=1), kind="stable")
    subsets = [order[: len(order) // parts] for parts in (1, 2, 4, 8, 16)]
    if offset.shape[1] == 1:
        subsets += [rows[side * offset[rows, 0] > 0] for rows in subsets for side in (-1, 1)]
    return [rows for rows in subsets if len(rows) >= 4]
