"""Draw from the posterior of a few parameters, whatever its shape, by importance sampling.

Climbs from many starts find the modes. A mixture of Student distributions is put on them, and grows
by new components wherever the weights show it to be too thin (incremental mixture importance
sampling, Raftery and Bao 2010). Each component takes its shape from the Fisher information at its
centre, so the mixture follows a curved ridge. All is in scores, where the prior is standard normal.

Shapes: S points, P parameters, K components, G rows.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesroot.core._validation import Floats
from bayesroot.posterior._family import in_pieces
from bayesroot.posterior._population import resample

from ._curve import Curve
from ._rows import PooledRows

_DIFFERENCE = 1e-7
_PRIOR_DRAWS_PER_START = 20
_MOST_STEPS, _MOST_MODES = 80, 48
_NEGLIGIBLE = 12.0  # a mode with this much less log probability than the best is left out
_DOF = 6.0
_BATCH, _NEW_PER_ROUND, _PATIENCE = 1500, 6, 12


class Sample(NamedTuple):
    scores: Floats  # (S, P)
    weight: Floats  # (S,), with the sum 1
    effective: float  # the number of independent draws that they are worth


class Target:
    """The posterior of a curve's scores."""

    def __init__(self, curve: Curve, rows: PooledRows) -> None:
        self.curve, self.rows, self.size = curve, rows, len(curve.names)

    def means(self, scores: Floats) -> Floats:
        return self.rows.clip(self.curve(self.rows.x, self.curve.parameters(scores)))

    def log_density(self, scores: Floats) -> Floats:
        likelihood = in_pieces(
            lambda piece: self.rows.log_likelihood(self.means(piece)), scores, len(self.rows.x)
        )
        return likelihood - np.einsum("sp,sp->s", scores, scores) / 2

    def linearise(self, scores: Floats) -> tuple[Floats, Floats]:
        """The gradient (S, P) of the log density, and the information (S, P, P)."""
        rows, eye = self.rows, np.eye(self.size)
        moved = scores[:, None] + _DIFFERENCE * np.vstack([0 * eye[0], eye])
        means = self.means(moved.reshape(-1, self.size)).reshape(*moved.shape[:2], -1)
        root = np.sqrt(rows.precision(means[:, 0])) / rows.unit
        slopes = (means[:, 1:] - means[:, :1]) * root[:, None] / _DIFFERENCE
        slopes = np.where(np.abs(slopes) < 1e100, slopes, 0.0)  # past the function's domain
        gradient = np.einsum("spg,sg->sp", slopes, (rows.y - means[:, 0]) * root) - scores
        return gradient, slopes @ slopes.transpose(0, 2, 1) + eye


def draw(target: Target, wanted: int, rng: np.random.Generator) -> Sample:
    """A sample that is worth about `wanted` independent draws, or as near to that as it gets."""
    with np.errstate(all="ignore"):
        mixture = _Mixture(target, rng)
        centers, information, share = _modes(target, *_climb(target, _starts(target, rng)))
        mixture.extend(centers, information, _BATCH * (share + 0.2 / len(share)))
        for turn in range(3 * _PATIENCE):
            # A posterior that is slow to fill is given more rounds only for a tenth of the draws.
            if mixture.effective >= (wanted if turn < _PATIENCE else wanted / 10):
                break
            mixture.grow()
    # Thinned, so that the many draws of almost no weight cost nothing later.
    kept, times = np.unique(resample(mixture.weight, 2 * wanted, rng), return_counts=True)
    weight = np.maximum(mixture.weight[kept], 1 / times.sum())
    return Sample(mixture.scores[kept], weight / weight.sum(), mixture.effective)


def best_log_likelihood(target: Target, rng: np.random.Generator) -> float:
    """The highest at any of the posterior's modes."""
    with np.errstate(all="ignore"):
        ends = _climb(target, _starts(target, rng))[0]
        return float(target.rows.log_likelihood(target.means(ends)).max())


def _starts(target: Target, rng: np.random.Generator) -> Floats:
    """Draws from the prior: half of them the likeliest of many, and half at random."""
    count = target.curve.starts
    scores = rng.standard_normal((_PRIOR_DRAWS_PER_START * count, target.size))
    density = target.log_density(scores)
    scores, density = scores[density > -np.inf], density[density > -np.inf]
    if len(scores) == 0:
        raise ValueError(
            "The function gives NaN or infinity at some x of the data, for all parameters that the "
            "priors allow. Check the priors' ranges, and the function at the ends of the range."
        )
    return scores[
        np.union1d(np.argsort(-density)[: count // 2], np.arange(len(scores))[: count // 2])
    ]


def _climb(target: Target, scores: Floats) -> tuple[Floats, Floats]:
    """Levenberg and Marquardt's method from every start at once: the ends, and their density."""
    density, damping = target.log_density(scores), np.full(len(scores), 0.1)
    active = np.arange(len(scores))
    for _ in range(_MOST_STEPS):
        gradient, information = target.linearise(scores[active])
        information *= 1 + damping[active, None, None] * np.eye(target.size)
        step = np.linalg.solve(information, gradient[..., None])[..., 0]
        trial = scores[active] + np.nan_to_num(step) / np.fmax(np.abs(step).max(axis=1), 1)[:, None]
        gain = target.log_density(trial) - density[active]
        better = gain > 0
        scores[active[better]] = trial[better]
        density[active[better]] += gain[better]
        damping[active] = np.maximum(damping[active] * np.where(better, 0.2, 8.0), 1e-14)
        arrived = np.where(better, (gain < 0.003) & (damping[active] < 1e-3), damping[active] > 100)
        if len(active := active[~arrived]) == 0:
            break
    return scores, density


def _modes(target: Target, scores: Floats, density: Floats) -> tuple[Floats, Floats, Floats]:
    """The distinct ends that matter, their information, and Laplace's guess at their shares."""
    information = target.linearise(scores)[1]
    mass = density - np.log(np.maximum(np.linalg.eigvalsh(information), 1)).sum(axis=1) / 2
    left = mass > mass.max() - _NEGLIGIBLE
    chosen: list[int] = []
    while left.any() and len(chosen) < _MOST_MODES:
        chosen.append(best := int(np.where(left, mass, -np.inf).argmax()))
        offset = scores - scores[best]
        left &= np.einsum("sp,pq,sq->s", offset, information[best], offset) > target.size
    return scores[chosen], information[chosen], special.softmax(mass[chosen])


class _Mixture:
    """The components so far, and all their draws, weighted as draws from the whole mixture."""

    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self._target, self._rng, size = target, rng, target.size
        self.scores, self.weight, self._density = np.empty((0, size)), np.empty(0), np.empty(0)
        self._centers, self._axes = np.empty((0, size)), np.empty((0, size, size))
        self._sd, self._counts = np.empty((0, size)), np.empty(0, np.int64)
        self._table = np.empty((0, 0))  # (K, S) each component's density at each draw

    @property
    def effective(self) -> float:
        return float(1 / (self.weight @ self.weight))

    def grow(self) -> None:
        """Add components at draws of high weight, and one that matches the sample's moments."""
        weight, scores = self.weight, self.scores
        centers = scores[np.unique(resample(weight**2, _NEW_PER_ROUND, self._rng))]
        mean = weight @ scores
        spread = (scores - mean).T * weight @ (scores - mean)
        information = self._target.linearise(centers)[1]
        # The floor keeps the matrix regular when a few draws hold all of the weight.
        spread += 0.01 * np.linalg.pinv(information[0], 1e-30, hermitian=True)
        overall = np.linalg.pinv(spread, 1e-30, hermitian=True)
        # The components that there are get new draws as they account for the posterior.
        share = self._counts / self._counts.sum()
        for _ in range(3):
            share = share * (self._table @ (weight / (share @ self._table + 1e-300)))
        counts = np.concatenate([0.4 * share, np.full(len(centers), 0.4 / len(centers)), [0.2]])
        self.extend(
            np.vstack([centers, mean]), np.vstack([information, [overall]]), _BATCH * counts
        )

    def extend(self, centers: Floats, information: Floats, counts: Floats) -> None:
        """Add components, and then draw `counts` (K,) from the old ones and the new."""
        precisions, axes = np.linalg.eigh(information)
        new, size, rng = slice(len(self._centers), None), self._target.size, self._rng
        self._centers, self._axes = (
            np.vstack([self._centers, centers]),
            np.vstack([self._axes, axes]),
        )
        self._sd = np.vstack([self._sd, np.maximum(precisions, 0.5) ** -0.5])
        sizes = np.rint(counts).astype(np.int64)
        self._counts = np.append(self._counts, np.zeros(len(centers), np.int64)) + sizes
        which = np.repeat(np.arange(len(sizes)), sizes)
        noise = rng.standard_normal((len(which), size)) * self._sd[which]
        noise /= np.sqrt(rng.chisquare(_DOF, (len(which), 1)) / _DOF)
        drawn = self._centers[which] + np.einsum("spq,sq->sp", self._axes[which], noise)

        earlier = np.vstack([self._table, self._densities(new, self.scores)])
        self._table = np.hstack([earlier, self._densities(slice(None), drawn)])
        self.scores = np.vstack([self.scores, drawn])
        self._density = np.append(self._density, self._target.log_density(drawn))
        self.weight = special.softmax(self._density - np.log(self._counts @ self._table))

    def _densities(self, components: slice, scores: Floats) -> Floats:
        """(K, S), up to a common factor."""
        whiten = (self._axes[components] / self._sd[components, None]).transpose(0, 2, 1)
        z = whiten @ scores.T - whiten @ self._centers[components, :, None]
        height = (1 + np.einsum("kps,kps->ks", z, z) / _DOF) ** (-(_DOF + z.shape[1]) / 2)
        return np.asarray(height / self._sd[components].prod(axis=1)[:, None])
