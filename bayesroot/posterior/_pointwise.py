"""The observations as ArviZ holds them, replicas of them, and the likelihood of each.

Shapes: S draws, n rows, m outputs. As in `Result.history`, y is the number of successes of a binary
response, and otherwise the mean of a row's replicates.
"""

import numpy as np
from scipy import stats

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats

from ._family import Family, Variables

# numpy cannot draw Poisson numbers with a larger mean.
_LARGEST_MEAN = 1e18


def observed(task: Task, data: Observations) -> Floats:
    return np.rint(data.y * data.count[:, None]) if task.response.kind == "binary" else data.y


def replicate(
    task: Task, data: Observations, family: Family, draws: Variables, rng: np.random.Generator
) -> tuple[Floats, Floats | None]:
    """New y (S, n, m), and the log likelihood (S, n) of the old, which exact values do not have."""
    response, count, y = task.response, data.count[:, None], observed(task, data)
    eta, noise_sd = family.predict(draws, rng)
    if response.kind == "continuous" or family.always_normal:
        total = count if response.kind == "binary" else 1.0
        mean, sd = (
            total * (eta + task.target),
            total * np.where(np.isnan(data.se), noise_sd, data.se),
        )
        likelihood = stats.norm.logpdf(y, mean, sd).sum(axis=2) if (sd > 0).all() else None
        return rng.normal(mean, sd), likelihood
    mean = response.from_link(eta + response.to_link(task.target))
    if response.kind == "binary":
        mean = np.clip(mean, 1e-300, 1 - 1e-16)
        drawn = rng.binomial(count.astype(np.int64), mean).astype(float)
        return drawn, stats.binom.logpmf(y, count, mean).sum(axis=2)
    events = np.clip(mean * count, 1e-300, _LARGEST_MEAN)
    return rng.poisson(events) / count, stats.poisson.logpmf(np.rint(y * count), events).sum(axis=2)
