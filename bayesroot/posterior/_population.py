"""Two moves that let a gradient sampler see every mode of a posterior with few parameters.

`temper` finds the modes before the chains start. `independence_moves` then lets each draw pass
between them by Metropolis steps, which leave the posterior invariant and so cannot bias the draws.
Shapes: S points with P coordinates, all unbounded.
"""

from collections.abc import Callable

import numpy as np
from scipy import special, stats
from sklearn.mixture import GaussianMixture

from bayesroot.core._progress import ProgressBar
from bayesroot.core._validation import Floats

LogDensity = Callable[[Floats], Floats]
_PARTICLES = 400
_MOST_STAGES, _MOVES = 150, 3
_STEP_SIZES = np.array([1.0, 0.5, 0.25, 0.08])
_POWERS = np.append(np.geomspace(1e-40, 1e-8, 33), np.geomspace(1e-8, 1, 100))
_COMPONENTS, _DOF, _MOST_ROUNDS = 8, 7, 25


def temper(
    log_density: LogDensity,
    center: Floats,
    scale: Floats,
    rng: np.random.Generator,
    bar: ProgressBar,
) -> Floats:
    """A rough sample, by tempering from a wide Student distribution (sequential Monte Carlo)."""

    def evaluate(points: Floats) -> Floats:
        wide = -2.5 * np.log1p(((points - center) / scale) ** 2 / 4).sum(axis=1)
        return np.column_stack([wide, log_density(points) - wide])

    bar.restart("looking for modes", None)
    points = center + scale * rng.standard_t(4, (_PARTICLES, len(center)))
    state, power = evaluate(points), 0.0
    if not np.isfinite(state[:, 1]).any():
        raise ValueError(
            "The priors give no weight to any value that the model allows. Check their support: "
            "an sd or a decay must be positive, and so must a root with scale='log'."
        )
    for _ in range(_MOST_STAGES):
        # The largest rise in the power that keeps 40% of the sample effective.
        rises = (1 - power) * _POWERS
        weights = np.exp(rises[:, None] * (state[:, 1] - state[:, 1].max()))
        effective = weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1)
        index = np.flatnonzero(effective >= 0.4 * effective[0])[-1]
        power += rises[index]
        chosen = resample(weights[index], _PARTICLES, rng)
        points, state = points[chosen], state[chosen]
        for _ in range(_MOVES):  # differential evolution, whose steps follow the sample's shape
            step = rng.permutation(points) - rng.permutation(points)
            step += 0.02 * points.std(axis=0) * rng.standard_normal(points.shape)
            trials = points + rng.choice(_STEP_SIZES, (_PARTICLES, 1)) * step
            tried = evaluate(trials)
            accept = (tried - state) @ [1, power] > -rng.standard_exponential(_PARTICLES)
            points[accept], state[accept] = trials[accept], tried[accept]
            bar.advance()
        if index == len(rises) - 1:
            break
    return points


def independence_moves(
    log_density: LogDensity,
    points: Floats,
    particles: Floats,
    rng: np.random.Generator,
    bar: ProgressBar,
) -> Floats:
    """Independence Metropolis steps for each row, from a Student mixture fitted to both samples."""
    bar.restart("moves between modes", None)
    both = np.vstack([rng.permutation(np.unique(points, axis=0))[: 2 * _PARTICLES], particles])
    center, scale = both.mean(axis=0), both.std(axis=0) + 1e-300
    components = _fit_mixture((both - center) / scale, rng)
    count, points = len(points), points.copy()

    def by_component(x: Floats) -> Floats:
        return np.array([each.logpdf((x - center) / scale).reshape(-1) for each, _ in components])

    shares = np.array([share for _, share in components])
    density, parts = log_density(points), by_component(points)
    moved, effective = np.zeros(count, dtype=bool), 0.0
    for _ in range(_MOST_ROUNDS):
        sizes = rng.multinomial(count, shares)
        drawn = [
            each.rvs(size, random_state=rng).reshape(size, len(center))
            for (each, _), size in zip(components, sizes, strict=True)
            if size
        ]
        trials = center + scale * rng.permutation(np.vstack(drawn))
        tried, tried_parts = log_density(trials), by_component(trials)
        log_shares = np.log(shares)[:, None]
        ratio = tried - special.logsumexp(tried_parts + log_shares, axis=0)
        current = density - special.logsumexp(parts + log_shares, axis=0)
        accept = ratio - current > -rng.standard_exponential(count)
        points[accept], density[accept] = trials[accept], tried[accept]
        parts[:, accept] = tried_parts[:, accept]
        moved |= accept
        bar.advance()
        if not np.isfinite(ratio).any():
            break
        # Adapt the components' shares by importance weights, which do not depend on the chains.
        weights = special.softmax(ratio)
        shares = 0.5 * shares + 0.5 * special.softmax(tried_parts + log_shares, axis=0) @ weights
        shares /= shares.sum()
        effective += accept.mean()
        if effective > 3.5 and moved.mean() > 0.97:
            break
    return points


def resample(weights: Floats, count: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling: indices in increasing order, with as few repeats as can be."""
    edges = np.cumsum(weights)
    return np.searchsorted(edges, (np.arange(count) + 1 - rng.random()) / count * edges[-1]).clip(
        max=len(edges) - 1
    )


def _fit_mixture(
    points: Floats, rng: np.random.Generator
) -> list[tuple[stats.rv_continuous, float]]:
    mixture = GaussianMixture(
        _COMPONENTS,
        tol=0.01,
        reg_covar=1e-8,
        max_iter=10_000,  # far more than this tolerance takes, so that it never warns
        init_params="k-means++",
        random_state=int(rng.integers(2**31)),
    )
    mixture.fit(points)
    eye = np.eye(points.shape[1])
    fitted = zip(mixture.means_, mixture.covariances_, mixture.weights_, strict=True)
    components = [
        (stats.multivariate_t(mean, shape + 1e-7 * eye, _DOF), 0.95 * share)
        for mean, shape, share in fitted
    ]
    return [*components, (stats.multivariate_t(eye[0] * 0, 2 * eye, 3), 0.05)]
