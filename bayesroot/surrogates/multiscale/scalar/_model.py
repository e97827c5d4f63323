"""The default model for one unknown, and its posterior within a window around a center.

f is the response minus its target, on the link scale. The slope of its chord drifts with the log of
the distance v from the center. With a length h,

    f(v) = a + v·exp(p·w + q·log cosh w)·(b + ε(w)),   w = asinh(v/h)

where ε is a Gaussian process pinned to ε(0) = 0. So b is the slope at the center. Beyond h the
chord follows a power of the distance, which (p, q) set for each side: a plateau, a line or a wall.
ε is a sum of Gaussian bumps, which makes f linear in its coefficients.

h and the prior sd of the coefficients are averaged over on a grid, never optimised. The grid
includes a flat function, so that pure noise is not mistaken for a root.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayesroot.core._responses import Binary, Continuous, Count, Response
from bayesroot.core._validation import Floats, Ints
from bayesroot.posterior._expectation_propagation import propagated_mixture
from bayesroot.posterior._mixture import Mixture

from ._conjugate import conjugate_mixture
from ._groups import STATED_NOISE_DOF, Groups, ScalarData, coarsen
from ._noise import assess_noise, skewness_of_mean

_BUMPS = np.linspace(-6, 6, 11)
_BUMP_DECAY = -1 / (2 * 1.3**2)
_BUMPS_AT_ZERO = np.exp(_BUMP_DECAY * _BUMPS**2)
# The trend is fitted to groups that stand this far out of the noise, as a squared z score.
_CLEAR_SIGNAL = 6.0
_TREND_SCATTER = 0.1  # the variance of a log chord about the trend
_TREND_PRECISION = 3.0  # of the prior on p and q
_TO_SIDES = np.array([[1.0, -1.0], [1.0, 1.0]])
_LOWEST_POWER, _HIGHEST_POWER = -1.0, 4.0


class ChordBasis(NamedTuple):
    """H sets of curves."""

    lengths: Floats  # (H,) h
    trends: Floats  # (H, 2) p and q
    roughness: Floats  # (H,) the prior sd of ε's coefficients over that of b

    def __call__(self, v: Floats) -> Floats:
        """The columns that a, b and the bumps' coefficients multiply: (H, points, 13)."""
        ratio = v / self.lengths[:, None]
        w = np.arcsinh(ratio)
        trend = v * np.exp(self.trends[:, :1] * w + self.trends[:, 1:] / 2 * np.log1p(ratio**2))
        design = np.empty((2 + len(_BUMPS), *w.shape))
        design[0], design[1] = 1, trend
        bumps = np.subtract(w, _BUMPS[:, None, None], out=design[2:])
        bumps *= _BUMP_DECAY * bumps
        np.exp(bumps, out=bumps)
        bumps -= _BUMPS_AT_ZERO[:, None, None]
        bumps *= trend * self.roughness[:, None]
        return np.ascontiguousarray(design.transpose(1, 2, 0))


def _fit_trends(lengths: Floats, v: Floats, y: Floats, signal: Floats) -> tuple[Floats, Floats]:
    """For each length, (p, q) by ridge regression of the log chords, and their log prior."""
    side = np.sign(v * y) * (signal > _CLEAR_SIGNAL)
    usable = side * (side @ (1 / (np.abs(v) + 1e-3))) > 0  # not those beyond another root
    if usable.sum() < 2:
        return np.zeros((len(lengths), 2)), np.zeros(len(lengths))
    v = v[usable]
    weight = 1 / (_TREND_SCATTER + 1 / signal[usable])
    w = np.arcsinh(v / lengths[:, None])
    columns = np.stack([w, np.log(np.cosh(w))], axis=1)
    columns -= (columns @ weight / weight.sum())[:, :, None]
    gram = (columns * weight) @ columns.transpose(0, 2, 1) + _TREND_PRECISION * np.eye(2)
    moments = columns @ (weight * np.log(np.abs(y[usable] / v)))
    trends = np.linalg.solve(gram, moments[:, :, None])[:, :, 0]
    seen = np.array([v[-1] > 0, v[0] < 0])  # a side without data must not be made a wall
    powers = np.clip(trends @ _TO_SIDES, _LOWEST_POWER, np.where(seen, _HIGHEST_POWER, 0.3))
    # A steep rise of length h lies at the center only because the center was chosen from the data.
    # A priori it had a chance of about h to be there, so it is penalised by that much.
    steepness = np.maximum(-powers.mean(axis=1), 0) * np.log1p(1 / lengths)
    log_prior = -_TREND_PRECISION / 2 * (trends**2).sum(axis=1) - steepness / 2
    return powers @ _TO_SIDES.T / 2, log_prior


# Lengths are fractions of the window's radius. The prior leans to long ones: smooth functions.
_LENGTHS = np.geomspace(0.004, 4, 7)
_LENGTH_LOG_PRIOR = 0.25 * np.log(_LENGTHS)
_ROUGHNESS = np.full(len(_LENGTHS), 0.8)
# The sd of the slope over the standard error of the mean of all data; 0 is the flat function.
_RATIOS = np.concatenate([[0.0], np.geomspace(1, 3e7, 22)])
_FLAT_PRIOR = 0.2
_RATIO_LOG_PRIOR = np.log(np.where(_RATIOS == 0, _FLAT_PRIOR, (1 - _FLAT_PRIOR) / 22))

# 0s and 1s are too coarse to fit p and q to, so a few fixed shapes are averaged over: rough, nearly
# straight, and levelling off on one side or the other.
_LINK_BASIS = ChordBasis(
    lengths=np.array([0.02, 1.0, 0.1, 0.1]),
    trends=np.array([[0, 0], [0, 0], [0.3, -0.3], [-0.3, -0.3]]),
    roughness=np.array([0.6, 0.4, 0.25, 0.25]),
)
# With plentiful data the bias of a smooth prior would outweigh the noise, so it is loosened.
_FREER_LINK_BASIS = _LINK_BASIS._replace(roughness=np.full(4, 0.8))
_PLENTIFUL = 10_000
_LINK_SHAPE_PRIOR = np.array([0.1, 1.0, 0.5, 0.5])
# The change on the link scale across the radius, log-normal a priori.
_LINK_SLOPES = np.geomspace(1.0, 500, 7)
_LINK_SLOPE_PRIOR = np.exp(-(np.log(_LINK_SLOPES / 12) ** 2) / (2 * 1.3**2))
_LINK_FLAT_PRIOR = 0.03


class GridPrior(NamedTuple):
    """K components: the basis of each, its coefficients' sd (K, 13), and its log weight.

    For a continuous response the sd is in units of the noise sd, and the intercept's is infinite.
    """

    basis: Ints
    sd: Floats
    log_weight: Floats


def _link_prior() -> GridPrior:
    shapes, slopes = np.meshgrid(np.arange(len(_LINK_SHAPE_PRIOR)), _LINK_SLOPES)
    sd = np.outer(np.append(slopes, 0.0), np.ones(_LINK_BASIS(np.zeros(1)).shape[2]))
    sd[:, 0] = np.hypot(3, sd[:, 1] / 2)  # as if the root could be anywhere in the window
    sloped = np.outer(_LINK_SLOPE_PRIOR, _LINK_SHAPE_PRIOR)
    weight = np.append(sloped * (1 - _LINK_FLAT_PRIOR) / sloped.sum(), _LINK_FLAT_PRIOR)
    return GridPrior(np.append(shapes, 0), sd, np.log(weight))


_LINK_PRIOR = _link_prior()


@dataclass(frozen=True)
class ChordFit:
    """The posterior, from the data within `radius` of `center` (both in unit coordinates)."""

    center: float
    radius: float
    basis: ChordBasis
    mixture: Mixture
    groups: Groups  # as fitted: the weights include the relative variances or the dispersion
    misfit: float  # lack of fit against pure error; 0 where there is too little of that
    unit: float = 1.0  # the model's unit of y, as a multiple of that of the pooled data
    pure_error: tuple[float, float] = (0.0, 0.0)  # sum of squares and degrees of freedom
    log_prior: Floats | None = None  # (lengths, ratios), for a continuous response

    @property
    def lengths(self) -> Floats:
        return self.basis.lengths

    @property
    def too_coarse(self) -> bool:
        """Whether the data ask for finer detail than this window can show."""
        finest = self.log_prior is not None and self.mixture.weight @ (self.mixture.basis == 0)
        return bool(finest > 0.5)

    @property
    def span(self) -> tuple[float, float]:
        """The part of the window that lies within the bounds."""
        return max(self.center - self.radius, 0.0), min(self.center + self.radius, 1.0)

    @property
    def prior(self) -> GridPrior:
        if self.log_prior is None:
            return _LINK_PRIOR
        basis, ratio = np.divmod(np.arange(self.log_prior.size), len(_RATIOS))
        sd = np.outer(_RATIOS[ratio], np.ones(self.mixture.mean.shape[1]))
        sd[:, 0] = np.inf
        return GridPrior(basis, sd / np.sqrt(self.groups.weight.sum()), self.log_prior.ravel())

    def design(self, u: Floats) -> Floats:
        return self.basis((u - self.center) / self.radius)

    def moments(self, u: Floats) -> tuple[Floats, Floats]:
        return self.mixture.moments(self.design(u))

    def probability_positive(self, u: Floats) -> Floats:
        return self.mixture.probability_positive(self.design(u))


def fit_chord_model(
    pooled: ScalarData,
    center: float,
    radius: float,
    response: Response,
    target: float,
    at_root: bool,
) -> ChordFit:
    """`at_root` says that the data change sign at the center."""
    groups = pooled.groups.within(center, radius)
    size = (groups.dof.sum() + len(groups.u)) ** (1 / 3)
    finest = _LENGTHS[0] * radius
    if isinstance(response, Continuous):
        groups = coarsen(groups, center, finest, int(60 + 4 * size))
        return _fit_continuous(groups, center, radius, pooled, at_root)
    groups = coarsen(groups, center, 3 * finest, int(20 + 3 * size))
    return _fit_discrete(groups, center, radius, response, target)


def _fit_continuous(
    groups: Groups, center: float, radius: float, pooled: ScalarData, at_root: bool
) -> ChordFit:
    stated_sd, least_sd = pooled.noise_sd, pooled.least_sd
    noise = assess_noise(groups, center, stated_sd)
    if 1.2 * least_sd > noise.rough_sd:
        stated_sd = least_sd
        groups = groups._replace(squares=groups.dof * least_sd**2)
        noise = assess_noise(groups, center, stated_sd)
    weight = groups.weight / noise.relative_variance
    unit = max(noise.rough_sd, 1e-6 * np.sqrt(weight @ groups.y**2 / weight.sum()))
    y, squares = groups.y / unit, groups.squares / unit**2 / noise.relative_variance
    pure_squares, pure_dof = float(squares.sum()), float(groups.dof.sum())
    if stated_sd:
        pure_squares += STATED_NOISE_DOF * (stated_sd / unit) ** 2
        pure_dof += STATED_NOISE_DOF
    pure_error = pure_squares, pure_dof

    v = (groups.u - center) / radius
    rise, signal = y, noise.signal
    if not at_root:  # chords then start from the value at the center
        rise = y - y[np.abs(v).argmin()]
        signal = signal * np.minimum(rise**2 / (y**2 + 1e-300), 1) / 2
    trends, trend_log_prior = _fit_trends(_LENGTHS, v, rise, signal)
    basis = ChordBasis(_LENGTHS, trends, _ROUGHNESS)
    design = basis(v)
    log_prior = (_LENGTH_LOG_PRIOR + trend_log_prior)[:, None] + _RATIO_LOG_PRIOR
    ratios = _RATIOS / np.sqrt(weight.sum())
    mixture = conjugate_mixture(design, y, weight, pure_error, ratios, log_prior)
    fitted, mean = Groups(groups.u, y, weight, squares, groups.dof), mixture.mean_at(design)
    mixture = replace(mixture, skewness=skewness_of_mean(fitted, mean, noise.near_root))
    misfit = 0.0
    if pure_dof > len(y) and pure_squares > 0:
        misfit = _misfit(y - mean, weight * pure_dof / pure_squares)
    return ChordFit(center, radius, basis, mixture, fitted, misfit, unit, pure_error, log_prior)


def _fit_discrete(
    groups: Groups, center: float, radius: float, response: Binary | Count, target: float
) -> ChordFit:
    """Quasi-likelihood: the weights are divided by the dispersion that the residuals show."""
    basis = _LINK_BASIS if groups.weight.sum() < _PLENTIFUL else _FREER_LINK_BASIS
    design = basis((groups.u - center) / radius)
    offset = float(response.to_link(np.array(target)))
    y = np.maximum(groups.y + target, 0)
    # Single 0s and 1s cannot be overdispersed.
    single_trials = isinstance(response, Binary) and groups.weight.sum() <= (groups.dof + 2).sum()

    dispersion = 1.0
    for _ in range(3):
        count = groups.weight / dispersion
        mixture = propagated_mixture(design, y, count, response, offset, *_LINK_PRIOR)
        eta, sd = mixture.moments(design)
        mean = response.from_link(offset + eta)
        variance = response.variance(mean) + 0.5 / groups.weight
        pearson = groups.weight * (y - mean) ** 2 / variance
        if single_trials:
            break
        # Groups count less where the response varies less than at the root. Their leverage is
        # taken off the degrees of freedom.
        relevance = np.minimum(response.variance(mean) / response.variance(np.array(target)), 1)
        rise = (response.from_link(offset + eta + sd) - response.from_link(offset + eta - sd)) / 2
        leverage = np.minimum(count * np.minimum(rise, 1e100) ** 2 / variance, 1)
        dof = float(relevance @ (groups.dof + 1 - leverage))
        variance = np.maximum(response.variance(mean), response.variance(y) / 2) + 1e-12
        squares = float(relevance @ (pearson + groups.squares / variance))
        previous, dispersion = dispersion, _dispersion(squares, dof, isinstance(response, Count))
        if abs(np.log(dispersion / previous)) < 0.1:
            break
    misfit = 0.0
    if groups.dof.sum() > len(y):
        variance = response.variance(mean) + 0.5 / groups.weight
        misfit = _misfit(y - mean, groups.weight / (dispersion * variance))
    return ChordFit(center, radius, basis, mixture, groups._replace(y=y, weight=count), misfit)


def _misfit(residual: Floats, precision: Floats) -> float:
    """The residuals' largest z score over any run of neighbours, corrected for multiple tests.

    Dümbgen and Spokoiny's (2001) scan statistic, which chance seldom takes above 1.
    """
    sums = np.concatenate([[0.0], np.cumsum(residual * np.sqrt(precision))])
    lengths = np.abs(np.subtract.outer(*[np.arange(len(sums))] * 2))
    lengths = np.maximum(lengths, 1)
    z = np.subtract.outer(sums, sums) / np.sqrt(lengths)
    return float((z - np.sqrt(2 * np.log(len(sums) / lengths))).max())


def _dispersion(squares: float, dof: float, may_be_below_one: bool) -> float:
    """Pearson's estimate if it clearly differs from 1, else 1."""
    excess = _excess(squares + 1, dof + 1)
    if excess > 1.5 or (may_be_below_one and excess < -3):
        return max((squares + 1) / (dof + 1), 1e-3)
    return 1.0


def _excess(chi_squared: float, dof: float) -> float:
    return float((chi_squared - dof) / np.sqrt(2 * dof))
