"""The default surrogate of a system: a Gaussian process per equation, and their joint noise.

Inside, points are in unit coordinates and the outputs are z = (link(E f) − link(target))·mix, each
with the link of its own family. The matrix `mix` is the identity unless the noise of plain outputs
is strongly correlated; then it separates the combinations of outputs that are measured well from
those that are not. Roots do not change.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Continuous, deviance, information
from bayesroot.core._validation import Floats, Ints
from bayesroot.roots._families import ResponseFamily
from bayesroot.roots._pooling import LEAST_ERROR_SHARE, pure_error_dof, row_weights
from bayesroot.roots._solving import linearise

from ._linked import LinkedOutput, mean_of
from ._process import (
    KNOWN,
    Likelihood,
    MultiscaleKernel,
    Process,
    StationaryKernel,
    site_covariance,
)
from ._sites import Sites, distinct_sites, merge_neighbours
from ._warp import NO_WARP, candidate_knees, unwarp, warp

# The fit leaves out points this many times further from the center than the nearest few, whose
# detail would otherwise be lost to rounding.
_WINDOW = 1e4
_LEAST_WINDOW = 1e10  # in floating-point spacings of x, which the model must not try to resolve
_MIX_BELOW = 0.35  # outputs are mixed if their noise correlation has an eigenvalue below this
_OUTLIER_PASSES = 3
_WARP_PENALTY = 4.0  # in log evidence
# With no earlier fit, a linked output's mode is found under this kernel, with this prior variance.
_FIRST_KERNEL, _FIRST_VARIANCE = 3, 25.0


class Uncertainty(NamedTuple):
    """What is known of z at one point."""

    mean: Floats  # (m,)
    covariance: Floats  # (m, m)
    noise: Floats  # (m, m) covariance of one replicate there
    dof: float


class SystemModel:
    """One fit: around `center`, or evenly over the box when that is None.

    `previous` is an earlier fit, which supplies the noise level and the kernel to expand about.
    While `searching` for a root, far sites get no extra error, because their signs point to it.
    With `zoom`, sites that are very far from the center are left out.
    """

    process: Process
    likelihood: Likelihood  # what the process was fitted to

    def __init__(
        self,
        task: Task,
        data: Observations,
        families: Sequence[ResponseFamily],
        center: Floats | None,
        previous: "SystemModel | None" = None,
        zoom: bool = True,
        searching: bool = False,
    ) -> None:
        self.space, self.bounded, self.target = task.space, task.bounded, task.target
        self.families, self.linked = families, np.array([each.linked for each in families])
        floors = np.array([each.origin for each in families])
        self.has_zeros = bool((self.linked & (data.y == floors)).any())
        self.mix = np.eye(len(self.target))
        self._has_se = not np.isnan(data.se).all()
        self.stated_noise = bool((data.se > 0).all())
        rows = self._read(task, data, previous)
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
        if previous is not None and not (self._has_se or (self.linked | previous.linked).any()):
            self.mix = previous._next_mix()
            self._floor = self._floor @ np.abs(self.mix)
            scatter = self.mix.T @ sites.scatter @ self.mix
            sites = sites._replace(y=sites.y @ self.mix, scatter=scatter)
        self.sites = sites
        self.knee = np.full(len(self.target), NO_WARP)
        # By these (k, m), a site's scatter goes from the user's units to those of σ.
        self._gain = np.ones(sites.y.shape)
        if len(plain := np.flatnonzero(~self.linked)):
            y = (rows.y @ self.mix)[:, plain]
            # With no center, the rows with small values stand for those near a root.
            gaps = y / (np.abs(y).mean(axis=0) + 1e-100) if center is None else rows.x - center
            knees = candidate_knees(np.linalg.norm(gaps, axis=1), y, task.space.dim)
            self._fit_warped(kernel, plain, knees)
        if self.linked.any():
            self._fit_linked(kernel, previous, grouped=bool(data.count.max() > 1))
        self.scatter = sites.scatter * self._gain[:, :, None] * self._gain[:, None, :]
        self.known_noise = np.broadcast_to(self.likelihood.dof, self.linked.shape) >= KNOWN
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
        local = np.tensordot(share := weight / (sites.dof + 1), squares, 1)
        local_dof, prior_dof = 1 / (weight * share).sum(), len(sd) + 3
        # Satterthwaite's degrees of freedom, which are few when a few large values set the noise.
        scatter = np.einsum("kjj->kj", squares) - np.outer(sites.dof + 1, np.diag(local))
        tail_dof = 2 * np.diag(local) ** 2 / (share**2 @ scatter**2 + 1e-300)
        local = (local_dof * local + prior_dof * np.eye(len(sd))) / (local_dof + prior_dof)
        local_dof = tail_dof[self.linked & ~self.known_noise].min(initial=local_dof)
        sd = np.where(self.known_noise, sd / np.sqrt(np.diag(local)), sd)
        local *= np.outer(sd, sd)
        signal = np.maximum(variance - process.noise_variance * np.diag(overlap), 0)
        single = 1 / np.sqrt(weight @ (process.precision / sites.replicates[:, None]))
        dof = min(local_dof + prior_dof, max(process.dof - self.space.dim - 1, 1) + len(sd) - 1)
        return Uncertainty(
            mean,
            local * overlap + np.diag(signal + 1e-9 * variance),
            local * np.outer(single, single),
            dof + 30 * self.known_noise.all(),
        )

    def jacobian(self, u: Floats) -> Floats:
        """(m, d) of the mean at one point."""
        return linearise(self.process.mean, u, self.difference_width)[1]

    def values(self, output: int) -> tuple[Floats, Floats]:
        """What each site gave, less the target and with no link, and its weight: (k,) each."""
        if self.linked[output]:
            return self.sites.y[:, output], self.sites.replicates
        precision = self.likelihood.precision
        return self.likelihood.z[:, output], precision[:, output % precision.shape[1]]

    def score(self, output: int, noise: float, mean: Floats, weight: Floats) -> Floats:
        """The normal score of a mean of `values`. `noise` is one replicate's variance in z."""
        family = self.families[output]
        if isinstance(family.response, Continuous):
            if self._has_se:  # the weights are not replicates
                noise = self.process.noise_variance[output]
            return mean * np.sqrt(weight / noise)
        dispersion = noise * information(family.response, np.array(family.offset))
        misfit = deviance(family.response, family.target + mean / family.unit, family.target)
        return np.sign(mean) * np.sqrt(weight * misfit / dispersion)

    def residual(self, here: Uncertainty) -> tuple[Floats, Floats]:
        """The mean and the sd (m,) of E f − target, in the user's units."""
        mean, sd = self.to_user(here.mean[None], here.covariance[None])
        return mean[0] - self.target, sd[0]

    def to_user(self, z: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """The mean and the sd (n, m) of E f, from those of z, (n, m) and (n, m, m)."""
        unmix = unwarp(z, self.knee)[1][:, :, None] * np.linalg.inv(self.mix)
        sd = np.sqrt((unmix * (covariance @ unmix)).sum(axis=1))
        for j in np.flatnonzero(self.linked).tolist():
            low, high = mean_of(self.families[j], z[:, j] + np.outer([-1, 1], sd[:, j]))
            # Not 0 where both sides are cut off at a limit of the response.
            sd[:, j] = np.maximum((high - low) / 2, 1e-3 * self.families[j].unit * sd[:, j])
        return self.target + self.gap(z), sd

    def gap(self, z: Floats) -> Floats:
        """E f − target in the user's units, from z (..., m)."""
        gap = unwarp(z, self.knee)[0] @ np.linalg.inv(self.mix)
        for j in np.flatnonzero(self.linked).tolist():
            gap[..., j] = mean_of(self.families[j], z[..., j]) - self.target[j]
        return gap

    def _read(self, task: Task, data: Observations, previous: "SystemModel | None") -> Sites:
        precision, dof = data.count[:, None], pure_error_dof(data)
        if self._has_se:
            stated = np.ma.masked_where(~(data.se > 0), data.se * np.sqrt(precision))
            typical = np.ma.median(stated, axis=0).filled(1.0)  # the sd of one replicate
            # Rows without an se have the noise level that the previous fit learned.
            unit = 1.0 if self.stated_noise else typical
            if previous and previous._has_se and not self.stated_noise and np.isnan(data.se).any():
                unit = np.sqrt(previous.process.noise_variance)
            least = LEAST_ERROR_SHARE * typical / np.sqrt(precision)
            precision = row_weights(data.se, precision, least, unit)
        if task.response.kind == "binary":  # a total of successes has no scatter to show
            dof = (data.count - 1) * data.scatter.any(axis=(1, 2))
        nodes = self.space.to_unit(data.x)[:, None]
        return Sites(nodes, data.y - self.target, precision, data.count, data.scatter, dof)

    def _fit_warped(
        self, kernel: MultiscaleKernel | StationaryKernel, plain: Ints, knees: Floats
    ) -> None:
        """Fit each plain output under the warp that suits it best, with outliers down-weighted."""
        sites, outputs = self.sites, np.arange(len(plain))
        z, slope = warp(np.tile(sites.y[:, plain], len(knees)), knees.ravel())
        jacobian = np.log(slope).T @ (1 + sites.dof)
        pure = np.tile(np.maximum(sites.scatter[:, plain, plain], 0), len(knees)) * slope**2
        dof = sites.dof.sum()
        squares = pure.sum(axis=0) + np.tile(self._floor[plain], len(knees)) ** 2 * (dof + len(z))
        precision = sites.precision
        if self._has_se:
            precision = np.tile(precision, len(knees)) / slope**2
            jacobian += np.log(precision).sum(axis=0) / 2
        if self.stated_noise:
            squares, dof = np.full(len(squares), KNOWN), KNOWN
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
        kept = self.process.version * len(plain) + outputs
        self.knee[plain], self._gain[:, plain] = knees.ravel()[kept], slope[:, kept]
        self.likelihood = Likelihood(z[:, kept], self.process.precision, squares[kept], dof)

    def _fit_linked(
        self,
        kernel: MultiscaleKernel | StationaryKernel,
        previous: "SystemModel | None",
        grouped: bool,
    ) -> None:
        """Fit all outputs: the linked ones, beside the plain ones as they were warped."""
        sites, plain = self.sites, ~self.linked
        z, precision = np.empty((2, *sites.y.shape))
        squares, dof = np.empty((2, len(plain)))
        if plain.any():
            z[:, plain], precision[:, plain], squares[plain], dof[plain] = self.likelihood[:4]
        outputs = {}
        for j in np.flatnonzero(self.linked).tolist():
            family = self.families[j]
            member, ratio = kernel.members[_FIRST_KERNEL], _FIRST_VARIANCE / family.dispersion
            if previous is not None and previous.families[j].response.kind == family.response.kind:
                h, r = previous.process.likeliest(j)
                member, ratio = previous.process.kernel.members[h], previous.process.ratio[j, 0, r]
            prior = ratio * site_covariance(replace(kernel, members=member[None]), sites.nodes)[0]
            pooled = sites.y[:, j], sites.replicates, sites.scatter[:, j, j], sites.dof
            each = outputs[j] = LinkedOutput(family, *pooled, prior, grouped)
            z[:, j], precision[:, j], self._gain[:, j] = each.z, each.precision, 1 / each.spread
            squares[j], dof[j] = each.squares, each.dof
        self.likelihood = Likelihood(z, precision, squares, dof)
        exact = self.likelihood._replace(deviance=partial(_deviance, self.likelihood, outputs))
        self.process = Process(kernel, sites.nodes, exact)

    def _next_mix(self) -> Floats:
        """Principal components of the noise, if it is clearly and strongly correlated."""
        unmix = np.linalg.inv(self.mix)
        noise = unmix.T @ self._here.noise @ unmix
        sd = np.sqrt(np.diag(noise))
        values, vectors = np.linalg.eigh(noise / np.outer(sd, sd))
        if values[0] > _MIX_BELOW or self._here.dof < 6 * len(sd) + 6:
            return np.eye(len(sd))
        return vectors / sd[:, None]


def _deviance(gaussian: Likelihood, linked: dict[int, LinkedOutput], values: Floats) -> Floats:
    """(m, H, R) of values (m, H, R, k)."""
    return np.array(
        [
            linked[j].deviance(each)
            if j in linked
            else (each - gaussian.z[:, j]) ** 2 @ gaussian.precision[:, j]
            for j, each in enumerate(values)
        ]
    )
