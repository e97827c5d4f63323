"""A Gaussian process for the margin over the box, averaged over its own settings.

    z(u) = level + slope·w(u) + bend(w(u)) + rough(u),    reading = z + far error + noise

w stretches each coordinate, anywhere from linearly to logarithmically and beyond, either way.
`bend` is a Matérn 5/2 process with a length for each unknown. `rough` zigzags over a lattice, as
the power of a discrete test does: it has an independent term for each value of each stepped
unknown, and one for each combination. The far error is in proportion to a site's distance from the
target: a cliff or a plateau out there then does not make the surface seem rough where it matters.
Nothing is assumed of directions. The settings are drawn by a Markov chain, which goes on from one
refit to the next.
Shapes: k sites, d unknowns, q queries.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import Floats

from ._readings import Readings

_LEVEL_SD = 4.0
_SHARED = 6  # settings that are not of one unknown
_JUMP_SHARE = 0.7  # so that a design is vouched for at about the level of its neighbours
_JITTER = 1e-12  # of the prior variance, so that exact readings can be factorised


def log_span(space: SearchSpace) -> Floats:
    """log(high/low) of each unknown that is a size on a linear scale, and 0 of any other."""
    is_size = (space.low >= 0) & ~space.log
    least = np.maximum(space.low, np.where(np.isnan(space.step), space.high / 3000, space.step))
    is_size &= (space.low > 0) | ~np.isnan(space.step)
    return np.log(np.where(is_size, space.high, 1) / np.where(is_size, least, 1)).clip(0, 12)


class Kernel:
    """The prior of z for one value of the settings θ, which are standard normal beforehand."""

    def __init__(self, space: SearchSpace, theta: Floats) -> None:
        self.theta = theta
        slope, bend, length, far, rough, self.noise = theta[:_SHARED].tolist()
        lengths, stretches = theta[_SHARED:].reshape(2, -1)
        self.slope = 3.0 * np.exp(1.2 * slope)
        self.bend = self.slope * np.exp(bend - 0.9)
        self.far = 0.35 * special.expit(1.5 * far - 1)
        self.rough = self.slope * np.exp(2 * rough - 5.75) * space.has_lattice
        self._stepped = np.flatnonzero(~np.isnan(space.step))
        self._rates = np.sqrt(5) / (0.8 * np.exp(0.6 * length + 0.5 * lengths))
        span = log_span(space)  # sizes tend to act through their logarithms
        self._stretch = 0.6 * span + np.maximum(0.9, 0.3 * span) * stretches + 1e-9

    def warp(self, u: Floats) -> tuple[Floats, Floats]:
        """w, centred on 0, and dw/du. Beyond the bounds it goes straight on."""
        growth, inside = np.expm1(self._stretch), np.clip(u, 0, 1)
        rate = growth / self._stretch / (1 + growth * inside)
        return np.log1p(growth * inside) / self._stretch - 0.5 + rate * (u - inside), rate

    def unwarp(self, w: Floats) -> Floats:
        """The unit point, moved into the bounds."""
        return np.expm1(self._stretch * np.clip(w + 0.5, 0, 1)) / np.expm1(self._stretch)

    def variance(self, w: Floats) -> Floats:
        return _LEVEL_SD**2 + self.slope**2 * (w**2).sum(axis=1) + self.bend**2 + self.rough**2

    def __call__(self, a: Floats, b: Floats) -> Floats:
        """The covariance of z between warped points."""
        return self._parts(a, b)[0]

    def with_gradient(self, a: Floats, b: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The covariance, and the gradient (q, d) in a of its product with `weights`."""
        covariance, falloff = self._parts(a, b)
        pull = (falloff @ weights)[:, None] * a - falloff @ (weights[:, None] * b)
        return covariance, self.slope**2 * (weights @ b) - self._rates**2 / 3 * pull

    def _parts(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        p, q = a * self._rates, b * self._rates
        squares = np.abs((p**2).sum(axis=1)[:, None] + (q**2).sum(axis=1) - 2 * p @ q.T)
        r = np.sqrt(squares)
        decay = self.bend**2 * np.exp(-r)
        falloff = (1 + r) * decay
        covariance = falloff + squares * decay / 3 + ((self.slope**2 * a) @ b.T + _LEVEL_SD**2)
        if self.rough:
            same = [np.abs(a[:, j, None] - b[:, j]) < 1e-12 for j in self._stepped]
            shared = np.sum(same, axis=0, dtype=np.int8)
            covariance += self.rough**2 / (len(same) + 1) * (shared + (shared == len(same)))
        return covariance, falloff

    def of_sites(self, u: Floats, far: Floats) -> Floats:
        """The covariance of readings without their noise."""
        w = self.warp(u)[0]
        covariance = self(w, w)
        covariance.flat[:: len(u) + 1] += (self.far * far) ** 2 + _JITTER * covariance.diagonal()
        return covariance


def usual_kernel(space: SearchSpace) -> Kernel:
    return Kernel(space, np.zeros(_SHARED + 2 * space.dim))


class Member:
    """One kernel's evidence, and the factor of the readings' covariance under it."""

    def __init__(self, kernel: Kernel, readings: Readings) -> None:
        self.kernel, self.log_evidence, self.excess = kernel, 0.0, 1.0
        if readings.variance is None:
            self.noise = np.exp(2 * (3 * kernel.noise - 4)) / readings.replicates
        else:
            if readings.between is not None:  # calls may scatter more than their replicates say
                self.excess += np.exp(2 * kernel.noise - 4)
                squares, dof = readings.between
                self.log_evidence -= (dof * np.log(self.excess) + squares / self.excess) / 2
            self.noise = self.excess * readings.variance
        covariance = kernel.of_sites(readings.u, readings.far)
        covariance.flat[:: len(covariance) + 1] += self.noise
        self.factor, failed = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
        if failed:
            self.log_evidence = -np.inf
            return
        self.white = lapack.dtrtrs(self.factor, readings.z, lower=True)[0]
        self.log_evidence -= self.white @ self.white / 2 + np.log(self.factor.diagonal()).sum()


class Posterior:
    """Of z under one kernel."""

    def __init__(self, member: Member, readings: Readings) -> None:
        self.kernel, self._noise = member.kernel, member.noise
        self._sites = self.kernel.warp(readings.u)[0]
        self._whiten = lapack.dtrtri(member.factor, lower=True)[0]
        self._weights = member.white @ self._whiten

    def predict(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean (q,), the variance (q,) and the mean's gradient (q, d)."""
        w, rate = self.kernel.warp(u)
        cross, gradient = self.kernel.with_gradient(w, self._sites, self._weights)
        prior, explained = self.kernel.variance(w), np.square(cross @ self._whiten.T).sum(axis=1)
        return (
            cross @ self._weights,
            np.maximum(prior - explained, _JITTER * prior),
            gradient * rate,
        )

    def draw(self, u: Floats, rng: np.random.Generator, count: int) -> Floats:
        """Joint draws (count, q) of z."""
        w = self.kernel.warp(u)[0]
        cross = self.kernel(w, self._sites)
        explained = cross @ self._whiten.T
        covariance = self.kernel(w, w) - explained @ explained.T
        # Pivoting copes with points that all but coincide.
        factor, order, rank, _ = lapack.dpstrf(covariance, lower=True)
        root = np.tril(factor)[np.argsort(order), :rank]
        return cross @ self._weights + rng.standard_normal((count, rank)) @ root.T

    def influence(self, u: Floats) -> Floats:
        """(q, k): how far one noise sd at each site moves the mean."""
        cross = self.kernel(self.kernel.warp(u)[0], self._sites)
        return cross @ self._whiten.T @ self._whiten * np.sqrt(self._noise)


class Prediction(NamedTuple):
    mean: Floats  # (q,)
    sd: Floats  # (q,)
    gradient: Floats  # (q, d)


class Effort(NamedTuple):
    steps: int  # of the chain
    members: int  # kept from its last two thirds


class Surface:
    """The mixture over the kernels of a chain that begins at `start`."""

    def __init__(
        self,
        space: SearchSpace,
        readings: Readings,
        start: Kernel,
        rng: np.random.Generator,
        effort: Effort,
    ) -> None:
        self.space, self.readings = space, readings
        chain = _run_chain(space, readings, start, rng, effort.steps)
        members = chain[:: -(2 * effort.steps // (3 * effort.members))][: effort.members]
        self.kernel = members[0].kernel  # where the chain ended
        self.excess = float(np.mean([member.excess for member in members]))
        # The standard error if every replicate were at one site.
        variance = np.average(
            np.log(members[0].noise * readings.replicates), weights=readings.replicates
        )
        self.least_error = float(np.sqrt(np.exp(variance) / readings.replicates.sum()))
        self._members = [Posterior(member, readings) for member in members]

    def predict(self, u: Floats) -> Prediction:
        means, variances, gradients = zip(*(each.predict(u) for each in self._members), strict=True)
        mean = np.mean(means, axis=0)
        variance = np.mean(variances + np.square(means - mean), axis=0)
        return Prediction(mean, np.sqrt(variance), np.mean(gradients, axis=0))

    def draw(self, u: Floats, rng: np.random.Generator, each: int) -> Floats:
        """Joint draws of z, `each` from every member, which take turns in the rows."""
        draws = [member.draw(u, rng, each) for member in self._members]
        return np.stack(draws, axis=1).reshape(-1, len(u))

    def possible_jump(self, u: Floats) -> Floats:
        """An sd (q,) for what a smooth surface misses between sites that are all off the target.

        Where the response jumps across the target, no trial comes near it however close they lie.
        """
        sites, far = self.readings.u, np.abs(self.readings.far)
        distance = cdist(self.kernel.warp(u)[0], self.kernel.warp(sites)[0])
        nearest = np.argsort(distance, axis=1)[:, : u.shape[1] + 1]
        return np.asarray(_JUMP_SHARE * far[nearest].min(axis=1) * (distance.min(axis=1) > 1e-12))

    def influence(self, u: Floats) -> Floats:
        return np.mean([each.influence(u) for each in self._members], axis=0)


def _run_chain(
    space: SearchSpace, readings: Readings, start: Kernel, rng: np.random.Generator, steps: int
) -> list[Member]:
    """Metropolis steps that keep the prior (Cotter et al. 2013), on a few settings at a time."""
    current, chain, size = Member(start, readings), [], len(start.theta)
    sizes = rng.uniform(0.1, 0.9, (steps, 1)) * (rng.random((steps, size)) < 3 / size)
    sizes[np.arange(steps), np.arange(steps) % size] = rng.uniform(0.1, 0.9, steps)
    shocks, thresholds = sizes * rng.standard_normal(sizes.shape), -rng.exponential(size=steps)
    for keep, shock, threshold in zip(np.sqrt(1 - sizes**2), shocks, thresholds, strict=True):
        proposed = Member(Kernel(space, keep * current.kernel.theta + shock), readings)
        if proposed.log_evidence > current.log_evidence + threshold:
            current = proposed
        chain.append(current)
    return chain
