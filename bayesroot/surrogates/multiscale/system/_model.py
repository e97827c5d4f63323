"""The default surrogate of a system: a Gaussian process per equation, and their joint noise.

Inside, points are in unit coordinates and the outputs are z = (link(E f) − link(target))·mix. The
matrix `mix` is the identity unless the noise is strongly correlated; then it separates the
combinations of outputs that are measured well from those that are not. Roots do not change.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Binary, Continuous, Count
from bayesroot.core._validation import Floats
from bayesroot.roots._pooling import LEAST_ERROR_SHARE, pure_error_dof, row_weights
from bayesroot.roots._solving import linearise

from ._process import Likelihood, MultiscaleKernel, Process, StationaryKernel
from ._sites import Sites, distinct_sites, merge_neighbours
from ._warp import candidate_knees, unwarp, warp

_KNOWN = 1e6  # degrees of freedom that stand for a known noise level
_POISSON_DOF = 4.0  # the weight of the guess that counts are not overdispersed
# Binary and count means are shrunk towards the target by this share. The root does not move, and
# the link stays finite where every outcome is the same.
_SHRINK = 0.02
# The fit leaves out points this many times further from the center than the nearest few, whose
# detail would otherwise be lost to rounding.
_WINDOW = 1e4
_LEAST_WINDOW = 1e10  # in floating-point spacings of x, which the model must not try to resolve
_MIX_BELOW = 0.35  # outputs are mixed if their noise correlation has an eigenvalue below this
_OUTLIER_PASSES = 3
_WARP_PENALTY = 4.0  # in log evidence


class Uncertainty(NamedTuple):
    """What is known of z at one point."""

    mean: Floats  # (m,)
    covariance: Floats  # (m, m)
    noise: Floats  # (m, m) covariance of one replicate there
    dof: float


class SystemModel:
    """One fit: around `center`, or evenly over the box when that is None.

    `previous` is an earlier fit, which supplies the noise level and the start of Fisher scoring.
    While `searching` for a root, far sites get no extra error, because their signs point to it.
    With `zoom`, sites that are very far from the center are left out.
    """

    process: Process

    def __init__(
        self,
        task: Task,
        data: Observations,
        center: Floats | None,
        previous: "SystemModel | None" = None,
        zoom: bool = True,
        searching: bool = False,
    ) -> None:
        self.space, self.response, self.target = task.space, task.response, task.target
        self.mix = np.eye(len(self.target))
        self._has_se = not np.isnan(data.se).all()
        self.known_noise = self.response.kind == "binary" or bool((data.se > 0).all())
        rows = self._read(data, previous)
        continuous = isinstance(self.response, Continuous)
        sites = distinct_sites(rows)
        kernel: MultiscaleKernel | StationaryKernel = StationaryKernel()
        if center is not None:
            distance = np.linalg.norm(sites.x - center, axis=1)
            nearest = np.sort(distance)[: 3 * len(center) + 2][-1]
            x = self.space.to_working(self.space.from_unit(center))
            grain = max(np.abs(np.spacing(x) / self.space.working_width).max(), np.spacing(1.0))
            radius = min(1.0, max(_WINDOW * nearest, _LEAST_WINDOW * grain)) if zoom else 1.0
            sites = sites.select(distance <= radius) if radius < 1 else sites
            kernel = MultiscaleKernel(center, radius)
            kernel = kernel.without_far_errors() if searching else kernel
        sites = merge_neighbours(sites, center)
        # The size of rounding errors in y, below which no noise level can be believed.
        self._floor = 1e-14 * (np.abs(self.target) + np.abs(sites.y).mean(axis=0)) + 1e-100
        if continuous and not self._has_se and previous is not None:
            self.mix = previous._next_mix()
            self._floor = self._floor @ np.abs(self.mix)
            scatter = self.mix.T @ sites.scatter @ self.mix
            sites = sites._replace(y=sites.y @ self.mix, scatter=scatter)
        self.sites = sites
        if isinstance(self.response, Continuous):
            y = rows.y @ self.mix
            # With no center, the rows with small values stand for those near a root.
            gaps = y / (np.abs(y).mean(axis=0) + 1e-100) if center is None else rows.x - center
            self._fit_warped(
                kernel, candidate_knees(np.linalg.norm(gaps, axis=1), y, task.space.dim)
            )
        else:
            z = np.zeros_like(sites.y) if previous is None else previous.process.mean(sites.x)
            self.process = Process(kernel, sites.nodes, self._on_link_scale(self.response, z))
        self.difference_width = 1e-4 * kernel.radius
        self._here = self.at(np.full(self.space.dim, 0.5) if center is None else center)

    def at(self, u: Floats) -> Uncertainty:
        """The joint error at one point. The noise is estimated from the sites that bear on it."""
        process, sites = self.process, self.sites
        mean, variance = (each[0] for each in process.moments(u[None]))
        influence = process.influence(u)
        overlap = influence.T @ influence
        weight = (influence**2 / (np.diag(overlap) + 1e-300)).sum(axis=1) + 1e-300
        weight /= weight.sum()
        sd, residuals = np.sqrt(process.noise_variance), process.residuals
        squares = self.scatter / np.outer(sd, sd) + residuals[:, :, None] * residuals[:, None, :]
        local = np.tensordot(weight / (sites.dof + 1), squares, 1)
        local_dof, prior_dof = 1 / (weight**2 / (sites.dof + 1)).sum(), len(sd) + 3
        local = (local_dof * local + prior_dof * np.eye(len(sd))) / (local_dof + prior_dof)
        if self.known_noise:
            sd = sd / np.sqrt(np.diag(local))
        local *= np.outer(sd, sd)
        signal = np.maximum(variance - process.noise_variance * np.diag(overlap), 0)
        single = 1 / np.sqrt(weight @ (process.precision / sites.replicates[:, None]))
        dof = min(local_dof + prior_dof, max(process.dof - self.space.dim - 1, 1) + len(sd) - 1)
        return Uncertainty(
            mean,
            local * overlap + np.diag(signal + 1e-9 * variance),
            local * np.outer(single, single),
            dof + 30 * self.known_noise,
        )

    def jacobian(self, u: Floats) -> Floats:
        """(m, d) of the mean at one point."""
        return linearise(self.process.mean, u, self.difference_width)[1]

    def residual(self, here: Uncertainty) -> tuple[Floats, Floats]:
        """The mean and the sd (m,) of E f − target, in the user's units."""
        mean, sd = self.to_user(here.mean[None], here.covariance[None])
        return mean[0] - self.target, sd[0]

    def to_user(self, z: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """The mean and the sd (n, m) of E f, from those of z, (n, m) and (n, m, m)."""
        response, target = self.response, self.target
        if isinstance(response, Continuous):
            y, stretch = unwarp(z, self.knee)
            unmix = stretch[:, :, None] * np.linalg.inv(self.mix)
            variance = (unmix * (covariance @ unmix)).sum(axis=1)
            return target + y @ np.linalg.inv(self.mix), np.sqrt(variance)
        sd = np.sqrt(np.einsum("njj->nj", covariance))
        eta = response.to_link(target) + z
        low, mean, high = (response.from_link(eta + side * sd) for side in (-1, 0, 1))
        ceiling = 1 - response.lapse if isinstance(response, Binary) else np.inf
        ground = response.guess if isinstance(response, Binary) else 0.0
        mean = np.clip(target + (mean - target) / (1 - _SHRINK), ground, ceiling)
        return mean, (high - low) / (2 - 2 * _SHRINK)

    def _read(self, data: Observations, previous: "SystemModel | None") -> Sites:
        precision, dof = data.count[:, None], pure_error_dof(data)
        if self._has_se:
            stated = np.ma.masked_where(~(data.se > 0), data.se * np.sqrt(precision))
            typical = np.ma.median(stated, axis=0).filled(1.0)  # the sd of one replicate
            # Rows without an se have the noise level that the previous fit learned.
            unit = 1.0 if self.known_noise else typical
            if previous and previous._has_se and not self.known_noise and np.isnan(data.se).any():
                unit = np.sqrt(previous.process.noise_variance)
            least = LEAST_ERROR_SHARE * typical / np.sqrt(precision)
            precision = row_weights(data.se, precision, least, unit)
        if self.response.kind == "binary":  # a total of successes has no scatter to show
            dof = (data.count - 1) * data.scatter.any(axis=(1, 2))
        nodes = self.space.to_unit(data.x)[:, None]
        return Sites(nodes, data.y - self.target, precision, data.count, data.scatter, dof)

    def _fit_warped(self, kernel: MultiscaleKernel | StationaryKernel, knees: Floats) -> None:
        """Fit each output under the warp that suits it best, with outliers down-weighted."""
        sites, outputs = self.sites, np.arange(knees.shape[1])
        z, slope = warp(np.tile(sites.y, len(knees)), knees.ravel())
        jacobian = np.log(slope).T @ (1 + sites.dof)
        pure = np.tile(np.maximum(np.einsum("kjj->kj", sites.scatter), 0), len(knees)) * slope**2
        dof = sites.dof.sum()
        squares = pure.sum(axis=0) + np.tile(self._floor, len(knees)) ** 2 * (dof + len(z))
        precision = sites.precision
        if self._has_se:
            precision = np.tile(precision, len(knees)) / slope**2
            jacobian += np.log(precision).sum(axis=0) / 2
        if self.known_noise:
            squares, dof = np.full(len(squares), _KNOWN), _KNOWN
            jacobian = np.zeros(len(squares))
        versions = (
            jacobian.reshape(knees.shape) - _WARP_PENALTY * (np.arange(len(knees)) > 0)[:, None]
        )
        for _ in range(_OUTLIER_PASSES):
            likelihood = Likelihood(z, precision, squares, dof, versions=versions)
            self.process = Process(kernel, sites.nodes, likelihood)
            # One site that holds a third of all the misfit is an outlier.
            squared_error = np.square(self.process.residuals).max(axis=1)
            if squared_error.max() < max(16.0, (len(squared_error) + sites.dof.sum()) / 3):
                break
            precision = (
                precision * np.where(squared_error == squared_error.max(), 1e-6, 1.0)[:, None]
            )
        self.knee = knees[self.process.version, outputs]
        slope = warp(sites.y, self.knee)[1]
        self.scatter = sites.scatter * slope[:, :, None] * slope[:, None, :]

    def _on_link_scale(self, response: Binary | Count, z: Floats) -> Likelihood:
        """The Gaussian that matches the likelihood at z (k, m): a step of Fisher scoring."""
        sites, target = self.sites, self.target
        origin = response.to_link(target)
        observed = target + (1 - _SHRINK) * sites.y
        count = sites.replicates / (1 - _SHRINK) ** 2
        ground, ceiling = (0.0, np.inf)
        if isinstance(response, Binary):
            ground, ceiling = response.guess, 1 - response.lapse
        lowest = ground + _SHRINK * (target - ground) / 2
        highest = np.minimum(
            target + (1 - _SHRINK / 2) * (ceiling - target), 2 * np.maximum(observed, target) + 1
        )
        eta = np.clip(origin + z, response.to_link(lowest), response.to_link(highest))
        mean = response.from_link(eta)
        slope = (response.from_link(eta + 1e-5) - response.from_link(eta - 1e-5)) / 2e-5
        variance = response.variance(mean)
        spread = np.sqrt(response.variance(np.clip(observed, lowest, highest)))
        self.scatter = sites.scatter / (spread[:, :, None] * spread[:, None, :])
        best = special.xlogy(observed, observed)
        binary = isinstance(response, Binary)
        best += special.xlogy(1 - observed, 1 - observed) if binary else -observed

        def deviance(values: Floats) -> Floats:
            fit = response.log_likelihood(
                values + origin[:, None, None, None], observed.T[:, None, None, :]
            )
            return np.maximum(2 * (best.T[:, None, None, :] - fit) @ count, 0)

        squares, dof = np.full(len(target), _KNOWN), _KNOWN
        if not binary:
            squares = _POISSON_DOF + np.einsum("kjj->j", self.scatter)
            dof = _POISSON_DOF + sites.dof.sum()
        precision = count[:, None] * slope**2 / variance
        return Likelihood(
            eta - origin + (observed - mean) / slope, precision, squares, dof, deviance
        )

    def _next_mix(self) -> Floats:
        """Principal components of the noise, if it is clearly and strongly correlated."""
        unmix = np.linalg.inv(self.mix)
        noise = unmix.T @ self._here.noise @ unmix
        sd = np.sqrt(np.diag(noise))
        values, vectors = np.linalg.eigh(noise / np.outer(sd, sd))
        if values[0] > _MIX_BELOW or self._here.dof < 6 * len(sd) + 6:
            return np.eye(len(sd))
        return vectors / sd[:, None]
