"""Joseph's objective for binary and count responses (his §5), by Laplace's method.

Given (θ, λ, τ), Newton's method finds the joint mode of the slope and the process's weights w, and
the process is integrated out of the normal approximation there. With τ = 0 nothing is approximated.

Shapes: B regressions at once, each with n rows and p = 1 + r coefficients, the slope first.
"""

import numpy as np

from bayesroot.core._responses import Continuous
from bayesroot.core._validation import Floats

from ._objective import Fit, Objective

_ITERATIONS = 60
_DIFFERENCE = 1e-3
# Beyond this η the likelihood's derivatives are held constant, so that they stay finite.
_FARTHEST = 35.0


class LaplaceObjective(Objective):
    """For a binary or count response."""

    def fit_points(self, points: Floats) -> Fit:
        return self._regress(points[:, 0], self._error_columns(points), 1e-10)[0]

    def score_and_curvature(self, point: Floats, slope: float) -> tuple[Floats, Floats]:
        eta = self._regress(point[:1], self._error_columns(point[None]), 1e-12, slope)[1]
        return self._derivatives(eta[0])

    def _error_columns(self, points: Floats) -> Floats:
        decays, which = np.unique(points[:, 1], return_inverse=True)
        roots, where = np.unique(points[:, 0], return_inverse=True)
        basis = self._features(roots[None], decays, self._neglect() / 1000)
        return basis[which, where] * points[:, 2, None, None]

    def _neglect(self) -> float:
        pooled = self.pooled
        information = (pooled.weight * np.maximum(pooled.y, 1)).max()
        return 1e-2 / max(information * self.model.tau.high**2, 1e-2)

    def _fit_grid(self, root: Floats, decay: Floats, tau: Floats, noise_sd: Floats) -> Fit:
        basis = self._features(root[None], decay, self._neglect())
        columns = basis[:, :, None] * tau[:, None, None]
        shape = columns.shape[:3]
        roots = np.broadcast_to(root[:, None], shape).ravel()
        fit = self._regress(roots, columns.reshape(len(roots), *columns.shape[3:]), 1e-3)[0]
        return Fit(*(each.reshape(*shape, 1) for each in fit))

    def _regress(
        self, root: Floats, columns: Floats, tolerance: float, slope: float | None = None
    ) -> tuple[Fit, Floats]:
        """The fits and their η (B, n), with the slope held at `slope` if that is given."""
        prior = self.model.slope
        mean, sd = (prior.mean, prior.sd) if slope is None else (slope, 0.0)
        u = self.pooled.x - root[:, None]
        design = np.concatenate([u[:, :, None] * (sd > 0), columns], axis=2)
        precision = np.ones(design.shape[2])
        precision[0] = max(sd**-2, 1e-200) if sd > 0 else 1
        weights, eta, deviance = self._mode(design, mean * u, precision, tolerance)

        # With the slope last, the factor's leading block is the process's own.
        hessian = self._hessian(design, self._derivatives(eta)[1], precision)
        factor = np.linalg.cholesky(hessian[:, ::-1, ::-1])
        diagonal = factor.diagonal(axis1=1, axis2=2)
        deviance += 2 * np.log(diagonal[:, :-1]).sum(axis=1)
        ends = (design[:, -1] - design[:, 0])[:, ::-1, None]
        rise_sd = np.linalg.norm(np.linalg.solve(factor, ends)[..., 0], axis=1)
        rise = (eta[:, -1] - eta[:, 0]) / (rise_sd + 1e-100)
        return Fit(deviance, mean + weights[:, 0], (sd > 0) / diagonal[:, -1] ** 2, rise), eta

    def _mode(
        self, design: Floats, base: Floats, precision: Floats, tolerance: float
    ) -> tuple[Floats, Floats, Floats]:
        """The coefficients, η and the penalised deviance at the mode, by damped Newton steps."""
        guess = self.pooled.on_link_scale()
        curvature = self._derivatives(guess)[1] + 1e-3
        right = (curvature * (guess - base))[:, None] @ design
        hessian = self._hessian(design, curvature, precision)
        weights = np.linalg.solve(hessian, right.swapaxes(1, 2))[..., 0].astype(np.float64)
        eta = base + (design @ weights[..., None])[..., 0]
        deviance = self._deviance(eta) + weights**2 @ precision
        damping, live = np.ones(len(design)), np.arange(len(design))
        for _ in range(_ITERATIONS):
            rows = design[live]
            score, curvature = self._derivatives(eta[live])
            gradient = (score[:, None] @ rows)[:, 0] - precision * weights[live]
            step = np.linalg.solve(self._hessian(rows, curvature, precision), gradient[..., None])
            step *= damping[live, None, None]
            tried, tried_eta = weights[live] + step[..., 0], eta[live] + (rows @ step)[..., 0]
            value = self._deviance(tried_eta) + tried**2 @ precision
            better = value <= deviance[live] + 1e-9
            moved = live[better]
            weights[moved], eta[moved] = tried[better], tried_eta[better]
            deviance[moved] = value[better]
            damping[live] = np.where(better, np.minimum(4 * damping[live], 1), damping[live] / 4)
            live = live[(gradient * step[..., 0]).sum(axis=1) > tolerance]
            if len(live) == 0:
                break
        return weights, eta, deviance

    @staticmethod
    def _hessian(design: Floats, curvature: Floats, precision: Floats) -> Floats:
        hessian = design.swapaxes(1, 2) @ (design * curvature[..., None])
        diagonal = np.einsum("bii->bi", hessian)
        diagonal += precision + 1e-12 * diagonal
        return hessian

    def _log_likelihood(self, eta: Floats) -> Floats:
        pooled = self.pooled
        assert not isinstance(pooled.response, Continuous)
        return pooled.weight * pooled.response.log_likelihood(eta + pooled.offset, pooled.y)

    def _deviance(self, eta: Floats) -> Floats:
        return -2 * self._log_likelihood(eta).sum(axis=-1)

    def _derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        """By differences, for any link. Guess and lapse rates can give a negative curvature."""
        eta = np.clip(eta, -_FARTHEST, _FARTHEST)
        below, at, above = (self._log_likelihood(eta + h) for h in (-_DIFFERENCE, 0, _DIFFERENCE))
        curvature = np.maximum((2 * at - below - above) / _DIFFERENCE**2, 1e-9)
        return (above - below) / (2 * _DIFFERENCE), curvature
