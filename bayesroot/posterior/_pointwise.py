"""The observations as ArviZ holds them, replicas of them, and the likelihood of each.

Shapes: S draws, n rows, m outputs. As in `Result.history`, y is the number of successes of a binary
response, and otherwise the mean of a row's replicates. A quasi-likelihood gives only a mean and a
variance, so replicas come from the usual distribution that has them and suits the values seen.
"""

import numpy as np
from scipy import stats

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Continuous
from bayesroot.core._validation import Floats

from ._family import Family, Support, Variables

# numpy cannot draw Poisson numbers with a larger mean.
_LARGEST_MEAN = 1e18
# A variance within this factor of the binomial or Poisson one counts as that.
_NOMINAL = 1.02
# Candidates for −log P(0) over mean²/variance. It is 1 for Poisson counts, and 2 for a Poisson
# number of exponential terms.
_ZERO_RATES = np.geomspace(1.01, 100, 60)


def observed(task: Task, data: Observations) -> Floats:
    return np.rint(data.y * data.count[:, None]) if task.response.kind == "binary" else data.y


def replicate(
    task: Task, family: Family, draws: Variables, rng: np.random.Generator
) -> tuple[Floats, Floats | None]:
    """New y (S, n, m), and the log likelihood (S, n) of the old, which exact values do not have."""
    response, data = task.response, family.data
    y = observed(task, data)
    gap, sd = family.predict(draws, rng)
    supports = family.supports or [Support()] * y.shape[1]
    if not (family.supports or family.always_normal or isinstance(response, Continuous)):
        mean = response.from_link(gap + response.to_link(task.target))
        worth = data.count / family.dispersion
        gap, sd = mean - task.target, np.sqrt(response.variance(mean) / worth[:, None])
        supports = [Support(0.0, 1.0 if response.kind == "binary" else np.inf)] * y.shape[1]
    mean, sd = np.broadcast_arrays(gap + task.target, np.where(np.isnan(data.se), sd, data.se))
    columns = [
        _replicas(support, data.y[:, j], data.count, mean[..., j], sd[..., j], rng)
        for j, support in enumerate(supports)
    ]
    drawn = np.stack([column for column, _ in columns], axis=2)
    terms = [each for _, each in columns if each is not None]
    if response.kind == "binary":
        drawn = drawn * data.count[:, None]
        if family.always_normal:  # a density of the total, not of the share
            terms = [each - np.log(data.count) for each in terms]
        else:
            drawn = np.rint(drawn)
    return drawn, np.sum(terms, axis=0) if len(terms) == len(columns) else None


def _replicas(
    support: Support, y: Floats, count: Floats, mean: Floats, sd: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats | None]:
    """For one output: new means of replicates (S, n), and the log likelihood of y (n,)."""
    low, high = support
    if np.isinf(low) and np.isinf(high):
        return rng.normal(mean, sd), stats.norm.logpdf(y, mean, sd) if (sd > 0).all() else None
    origin = low if np.isfinite(low) else high
    two_valued = np.isfinite(high - low)
    unit = (high - low if two_valued else 1.0 if origin == low else -1.0) / count
    total, expected = (y - origin) / unit, np.clip((mean - origin) / unit, 1e-100, _LARGEST_MEAN)
    variance = (sd / unit) ** 2
    if two_valued:
        drawn, likelihood = _successes(np.rint(total), count, expected, variance, rng)
    elif _are_whole(total):
        drawn, likelihood = _events(np.rint(total), expected, variance, rng)
    else:
        drawn, likelihood = _amounts(total, expected, variance, rng)
    return origin + unit * drawn, likelihood


def _are_whole(total: Floats) -> bool:
    return bool((np.abs(total - np.rint(total)) <= 1e-12 * total).all())


def _successes(
    seen: Floats, count: Floats, mean: Floats, variance: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Binomial, or beta-binomial where the variance is larger."""
    p = np.clip(mean / count, 1e-100, 1 - 1e-16)
    count, seen = np.broadcast_to(count, p.shape), np.broadcast_to(seen, p.shape)
    excess, likelihood = variance / (count * p * (1 - p)), stats.binom.logpmf(seen, count, p)
    if (wide := (excess > _NOMINAL) & (count > 1)).any():
        size = np.maximum((count[wide] - 1) / (excess[wide] - 1) - 1, 0.01)
        shapes = size * p[wide], size * (1 - p[wide])
        likelihood[wide] = stats.betabinom.logpmf(seen[wide], count[wide], *shapes)
        p[wide] = rng.beta(*shapes)
    return rng.binomial(count.astype(np.int64), p).astype(float), likelihood


def _events(
    seen: Floats, mean: Floats, variance: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Poisson, or negative binomial where the variance is larger."""
    seen, rate = np.broadcast_to(seen, mean.shape), mean.copy()
    excess, likelihood = variance / mean, stats.poisson.logpmf(seen, mean)
    if (wide := excess > _NOMINAL).any():
        size = mean[wide] / (excess[wide] - 1)
        likelihood[wide] = stats.nbinom.logpmf(seen[wide], size, 1 / excess[wide])
        rate[wide] = np.minimum(rng.gamma(size, excess[wide] - 1), _LARGEST_MEAN)
    return rng.poisson(rate).astype(float), likelihood


def _amounts(
    seen: Floats, mean: Floats, variance: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Gamma, mixed with zeros in the share in which they were seen."""
    signal, above = np.clip(mean**2 / (variance + 1e-300), 1e-100, 1e12), seen > 0
    log_zero = np.full(mean.shape, -np.inf)
    if not above.all():
        zeros = np.exp(-np.outer(_ZERO_RATES, np.median(signal, axis=0))).sum(axis=1)
        log_zero = -_ZERO_RATES[np.abs(zeros - np.count_nonzero(~above)).argmin()] * signal
    p = -np.expm1(log_zero)
    shape = 1 / (p / signal - np.exp(log_zero))  # which keeps the variance of the whole
    scale = mean / p / shape
    density = np.log(p) + stats.gamma.logpdf(np.where(above, seen, 1), shape, scale=scale)
    return rng.gamma(shape, scale) * (rng.random(p.shape) < p), np.where(above, density, log_zero)
