"""The likelihood of a `RootedLine`: Joseph's error models, Wu's line and `LinearModel`.

A *point* is (root, slope, tau, decay, noise_sd). The k pooled rows have η ~ N(line, tau²·C).

For a continuous response η is integrated out (Joseph's eq. 6). For the others, the outcomes are
first replaced by normal pseudo-observations. η is then written as its posterior under
those, in terms of standard normal innovations, and the ratio of the two likelihoods corrects it.
This is exact, and leaves the sampler a nearly standard normal target however many data there are.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, special

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Continuous, information
from bayesroot.core._validation import Floats
from bayesroot.posterior._family import (
    Family,
    Outcomes,
    Parameter,
    Prior,
    Symbolic,
    Variables,
    choose,
    in_pieces,
)
from bayesroot.roots._dispersion import dispersion
from bayesroot.roots._pooling import pool_replicates, pure_error_dof, row_weights
from bayesroot.roots._vetting import vet

from ._data import SMALLEST_NOISE, LineData
from ._pinned import covariance
from ._rooted_line import RootedLine

_NAMES = ("root", "slope", "tau", "decay", "noise_sd")
# Binary and count rows are merged with their neighbours beyond these, with and without a process.
_MOST_LATENT, _MOST_BINS = 80, 500
_JITTER = 1e-14
# The variance of a latent process's white noise, over that of the pseudo-observations.
_NUGGET = 1e-6
# Beyond this many rows, a PyMC model with a process observes the mean at each distinct x.
_MOST_CORRELATED = 300


def line_family(
    spec: RootedLine, task: Task, data: Observations, rows: LineData, own: Collection[str]
) -> Family:
    """`rows` are the data as fitted. `own` names the parameters that have a prior of the user's."""
    with_process = _NormalError if rows.continuous else _LatentError
    return (_Line if spec.tau.fixed == 0 else with_process)(spec, task, data, rows, own)


class _Line(Family):
    """The plain line, with tau = 0. The models with an error process extend it."""

    def __init__(
        self, spec: RootedLine, task: Task, data: Observations, rows: LineData, own: Collection[str]
    ) -> None:
        self.spec, self.space, self.data = spec, task.space, vet(task, data)[0]
        self.dispersion = dispersion(task, self.data) if rows.dispersion > 1 else 1.0
        if not rows.continuous:
            rows = rows.binned(_MOST_BINS if spec.tau.fixed == 0 else _MOST_LATENT)
            assert not isinstance(task.response, Continuous)
            offset = float(task.response.to_link(task.target)[0])
            self.outcomes = Outcomes(task.response, offset, rows.y, rows.weight)
        elif spec.tau.fixed == 0:
            rows = rows.condensed()
        self.rows, self.width = rows, float(task.space.working_width[0])
        self.x = rows.x * self.width  # from the lower bound, in working coordinates
        self.signs = np.array((1.0,) if "slope" in own else spec.signs)

        priors, typical = self._priors(), self._typical()
        free = [name for name, prior in priors.items() if prior.fixed is None or name in own]
        self.parameters = [
            Parameter(
                name,
                [priors[name]],
                [typical[name]],
                positive=self._is_positive(name),
                signs=tuple(self.signs) if name == "slope" else (1.0,),
            )
            for name in free
        ]
        self._free = np.array([_NAMES.index(name) for name in free], dtype=int)
        self._constants = {name: priors[name].fixed or 0.0 for name in priors if name not in free}
        self._point = np.array([self._constants.get(name, 0.0) for name in _NAMES])
        self._point[0] = self._constants.get("root", 1.0)
        self._point[4] = max(self._constants.get("noise_sd", 1.0), SMALLEST_NOISE * rows.spread)

    def constants(self) -> Mapping[str, float]:
        return {name: value for name, value in self._constants.items() if name != "root"}

    def log_likelihood(self, values: Floats) -> Floats:
        return np.asarray(np.logaddexp.reduce(self._by_sign(values), axis=1))

    def gradient(self, values: Floats) -> tuple[float, Floats]:
        point = self._points(values[None])[0]
        innovations = values[len(self._free) :]
        slope, total, gradient = point[1], -np.inf, np.zeros(1)
        for sign in self.signs:
            point[1] = sign * slope
            value, slopes = self._gradient(point, innovations)
            slopes[1] *= sign
            share = 1.0 if total == -np.inf else special.expit(value - total)
            total, gradient = np.logaddexp(total, value), gradient + share * (slopes - gradient)
        if self.space.log[0]:
            gradient[0] /= np.exp(point[0] + self.space.working_low[0])
        return total, np.concatenate([gradient[self._free], gradient[len(_NAMES) :]])

    def derive(self, values: Floats, rng: np.random.Generator) -> Variables:
        points, draws = self._points(values), self.split(values)
        draws["root"] = draws.get("root", np.full(len(values), self._point[0]))[:, None]
        points[:, 1] *= self.signs[choose(self._by_sign(values), rng) if self.signs[1:].size else 0]
        if "slope" in draws:
            draws["slope"] = points[:, 1]
        return draws | {"_state": np.hstack([points, values[:, len(self._free) :]])}

    def predict(self, draws: Variables, rng: np.random.Generator) -> tuple[Floats, Floats]:
        state = draws["_state"]
        x = self._place(self.data)
        eta = state[:, 1:2] * (x - state[:, :1])
        if self.spec.tau.fixed != 0:
            errors = in_pieces(lambda rows: self._errors(rows, rng), state, len(self.x) ** 2)
            eta += errors @ self._to_rows
        return eta[..., None], (state[:, 4:5] / np.sqrt(self.data.count))[..., None]

    def symbolic(self, pt: Any, values: Mapping[str, Any]) -> Symbolic:
        root, slope, _, _, noise_sd = self._symbols(pt, values)
        eta = slope * (self._place(self.data) - root)
        least, dof = SMALLEST_NOISE * self.rows.spread, pure_error_dof(self.data)
        return Symbolic(eta=eta, noise_sd=noise_sd, least_sd=least, scatter_dof=dof)

    def _symbols(self, pt: Any, values: Mapping[str, Any]) -> list[Any]:
        """A point, in PyTensor."""
        pairs = zip(_NAMES, self._point, strict=True)
        root, *others = (values.get(name, pt.as_tensor(fixed)) for name, fixed in pairs)
        root = pt.log(root) if self.space.log[0] else root
        return [root - self.space.working_low[0], *others]

    def _symbolic_covariance(self, pt: Any, x: Floats, point: list[Any]) -> Any:
        root, _, tau, decay, _ = point
        signal = covariance(self.spec, x[:, None], x, root, decay, pt) * tau**2
        return signal + _JITTER * pt.diag(signal).sum() * np.eye(len(x))

    def _place(self, rows: Observations) -> Floats:
        return self.space.to_unit(rows.x)[:, 0] * self.width

    @cached_property
    def _to_rows(self) -> Floats:
        """Interpolates (k, n) from the pooled points to the data's."""
        x = self._place(self.data)
        return np.array([np.interp(x, self.x, unit) for unit in np.eye(len(self.x))])

    def _priors(self) -> dict[str, Prior]:
        spec, space, root = self.spec, self.space, self.spec.root
        low, high = root.low, root.high
        if np.isinf(root.sd):
            low = space.working_low[0] if np.isinf(low) else low
            high = space.working_low[0] + self.width if np.isinf(high) else high
        ends = space.from_working(np.array([[low], [high]]))[:, 0]
        root = replace(root, low=float(ends[0]), high=float(ends[1]), log=bool(space.log[0]))
        priors = {"root": root, "slope": spec.slope}
        if spec.tau.fixed != 0:
            priors |= {"tau": spec.tau, "decay": spec.decay}
        if self.rows.continuous and not self.rows.known.all():
            priors["noise_sd"] = spec.noise_sd
        return priors

    def _typical(self) -> dict[str, tuple[float, float]]:
        spec, spread = self.spec, self.rows.spread
        steep = spread / (np.ptp(self.x) or self.width)
        low, high = self.space.from_unit(np.array([[0.05], [0.95]]))[:, 0]
        return {
            "root": (low, high),
            "slope": (steep / 10 if spec.slope.log else -3 * steep, 3 * steep),
            "tau": (0.02 * spec.tau.high, 0.8 * spec.tau.high),
            "decay": (0.02 * spec.decay.high, 0.8 * spec.decay.high),
            "noise_sd": (spread / 300, spread),
        }

    def _is_positive(self, name: str) -> bool:
        return bool(self.space.log[0]) if name == "root" else name != "slope"

    def _points(self, values: Floats) -> Floats:
        points = np.empty((len(values), len(_NAMES)))
        points[:] = self._point
        points[:, self._free] = values[:, : len(self._free)]
        points[:, :1] = self.space.to_working(points[:, :1]) - self.space.working_low
        return points

    def _by_sign(self, values: Floats) -> Floats:
        state = np.hstack([self._points(values), values[:, len(self._free) :]])
        cost = len(self.x) ** (1 if self.spec.tau.fixed == 0 else 2)
        columns, slope = [], state[:, 1].copy()
        for sign in self.signs:
            state[:, 1] = sign * slope
            columns.append(in_pieces(self._value, state, cost))
        return np.column_stack(columns)

    def _line(self, state: Floats) -> Floats:
        return state[..., 1:2] * (self.x - state[..., :1])

    def _value(self, state: Floats) -> Floats:
        """The log likelihood of rows that hold a point and then the innovations."""
        rows = self.rows
        if not rows.continuous:
            return np.asarray(self.outcomes.log_likelihood(self._line(state)).sum(axis=-1))
        precision = rows.precision(state[..., 4:5])
        terms = np.log(precision) - precision * (rows.y - self._line(state)) ** 2
        return terms.sum(axis=-1) / 2 + self._replicates(state[..., 4])[0]

    def _gradient(self, point: Floats, innovations: Floats) -> tuple[float, Floats]:
        rows = self.rows
        if not rows.continuous:
            terms, partials = self.outcomes.with_slope(self._line(point))
            return terms.sum(), self._through_line(point, partials)
        precision = rows.precision(point[4])
        partials = precision * (rows.y - self._line(point))
        gradient = self._through_line(point, partials)
        gradient[4] = (partials**2 / precision - 1) @ ~rows.known / point[4]
        gradient[4] += self._replicates(point[4])[1]
        return float(self._value(point)), gradient

    def _through_line(self, point: Floats, partials: Floats) -> Floats:
        """The gradient in a point, from that in the line's values."""
        return np.array([-point[1] * partials.sum(), partials @ (self.x - point[0]), 0.0, 0.0, 0.0])

    def _replicates(self, noise_sd: Floats) -> tuple[Floats, Floats]:
        """What pooling took out of the log likelihood, and its derivative."""
        misfit, dof = self.rows.scatter / noise_sd**2, self.rows.dof
        return -dof * np.log(noise_sd) - misfit / 2, (misfit - dof) / noise_sd

    def _covariances(self, state: Floats) -> Floats:
        root, _, tau, decay = state.T[:4, :, None, None]
        return covariance(self.spec, self.x[:, None], self.x, root, decay) * tau**2

    def _nudged(self, point: Floats) -> tuple[Floats, Floats]:
        """The covariance at a point and after small steps in the root and the decay; the steps."""
        root, _, tau, decay, _ = point
        steps = np.array([1e-8 * self.width, 1e-6 * decay + 1e-12 / self.width**self.spec.power])
        roots = np.array([root, root + steps[0], root])[:, None, None]
        decays = np.array([decay, decay, decay + steps[1]])[:, None, None]
        return covariance(self.spec, self.x[:, None], self.x, roots, decays) * tau**2, steps

    @staticmethod
    def _through_covariance(
        point: Floats, partials: Floats, nudged: Floats, steps: Floats
    ) -> Floats:
        """The gradient in a point, from that (k, k) in the covariance."""
        at, by_root, by_decay = nudged.reshape(3, -1) @ partials.ravel()
        by_tau = 2 * at / point[2]
        return np.array([(by_root - at) / steps[0], 0.0, by_tau, (by_decay - at) / steps[1], 0.0])

    def _errors(self, state: Floats, rng: np.random.Generator) -> Floats:
        """Draws (S, k) of η less the line."""
        return np.zeros((len(state), len(self.x)))


class _NormalError(_Line):
    def symbolic(self, pt: Any, values: Mapping[str, Any]) -> Symbolic:
        rows, dof = self.data, pure_error_dof(self.data)
        if len(rows) > _MOST_CORRELATED:
            rows, dof = self._pooled()
        point, x = self._symbols(pt, values), self._place(rows)
        signal = self._symbolic_covariance(pt, x, point)
        least = self.rows.weight[self.rows.known].max(initial=1e-300) ** -0.5
        eta = point[1] * (x - point[0])
        return Symbolic(
            eta=eta,
            noise_sd=point[4],
            least_sd=least,
            scatter_dof=dof,
            covariance=signal,
            rows=rows,
        )

    def _pooled(self) -> tuple[Observations, Floats]:
        """A row for each x, or two if only some errors are stated there; and their dof."""
        data, stated = self.data, ~np.isnan(self.data.se)
        weight = row_weights(data.se, data.count[:, None], SMALLEST_NOISE * self.rows.spread)
        groups, y, weight, scatter, dof = pool_replicates(
            np.hstack([data.x, stated]), data.y, weight, data.scatter, pure_error_dof(data)
        )
        stated, count = stated[groups.first], groups.total(data.count)
        se = np.where(stated, weight**-0.5, np.nan)
        rows = replace(data.select(groups.first), y=y, count=count, scatter=scatter, se=se)
        return rows, dof * ~stated[:, 0]

    def _noise(self, state: Floats, signal: Floats) -> Floats:
        floor = _JITTER * signal.trace(axis1=-2, axis2=-1)[..., None]
        return np.maximum(1 / self.rows.precision(state[..., 4:5]), floor)

    def _value(self, state: Floats) -> Floats:
        k, signal = len(self.x), self._covariances(state)
        # With the residual as a last row, the Cholesky factor holds it whitened.
        matrix = np.empty((len(state), k + 1, k + 1))
        matrix[:, :k, :k] = signal
        np.einsum("sii->si", matrix)[:, :k] += self._noise(state, signal)
        matrix[:, k, :k] = matrix[:, :k, k] = self.rows.y - self._line(state)
        matrix[:, k, k] = 1e300
        factor = np.linalg.cholesky(matrix)
        terms = np.log(factor.diagonal(axis1=1, axis2=2)[:, :k]) + factor[:, k, :k] ** 2 / 2
        return self._replicates(state[:, 4])[0] - terms.sum(axis=1)

    def _gradient(self, point: Floats, innovations: Floats) -> tuple[float, Floats]:
        nudged, steps = self._nudged(point)
        noise, matrix = self._noise(point, nudged[0]), nudged[0].copy()
        matrix.flat[:: len(noise) + 1] += noise
        factor, failed = linalg.lapack.dpotrf(matrix, lower=True)
        if failed:
            return -np.inf, np.zeros(len(point))
        root = linalg.lapack.dtrtri(factor, lower=True)[0]
        whitened = root @ (self.rows.y - self._line(point))
        alpha = whitened @ root
        partials = (alpha[:, None] * alpha - root.T @ root) / 2
        gradient = self._through_covariance(point, partials, nudged, steps)
        gradient += self._through_line(point, alpha)
        value, gradient[4] = self._replicates(point[4])
        gradient[4] += 2 * (partials.diagonal() * noise) @ ~self.rows.known / point[4]
        return float(value - np.log(factor.diagonal()).sum() - whitened @ whitened / 2), gradient

    def _errors(self, state: Floats, rng: np.random.Generator) -> Floats:
        """Matheron's rule: a draw from the prior, corrected by Kriging its residuals."""
        signal, eye = self._covariances(state), np.eye(len(self.x))
        noise = self._noise(state, signal)[..., None]
        nugget = 1e-12 * signal.trace(axis1=1, axis2=2)[:, None, None] + 1e-12 * noise
        prior = np.linalg.cholesky(signal + nugget * eye) @ rng.standard_normal(noise.shape)
        miss = (self.rows.y - self._line(state))[..., None] - prior
        miss -= np.sqrt(noise) * rng.standard_normal(noise.shape)
        return (prior + signal @ np.linalg.solve(signal + noise * eye, miss))[..., 0]


class _LatentError(_Line):
    def __init__(
        self, spec: RootedLine, task: Task, data: Observations, rows: LineData, own: Collection[str]
    ) -> None:
        super().__init__(spec, task, data, rows, own)
        self.parameters.append(Parameter.innovations(len(self.x)))
        # Any smooth fit will do for the pseudo-observations: a level, a slope and some bumps.
        u = (self.x - self.x.mean()) / (np.ptp(self.x) or self.width)
        bumps = np.exp(-50 * (u[:, None] - np.linspace(u[0], u[-1], 11)) ** 2)
        design = np.column_stack([np.full(len(u), 10.0), 20 * u, bumps])
        eta = design @ self.outcomes.approximate(design[None], np.zeros(1)).mean[0]
        # A step of Fisher scoring from there.
        response, offset = self.outcomes.response, self.outcomes.offset
        precision = np.maximum(self.rows.weight * information(response, eta + offset), 1e-2)
        self.scale = np.sqrt(precision)
        self.pseudo_y = eta + self.outcomes.with_slope(eta)[1] / precision

    def symbolic(self, pt: Any, values: Mapping[str, Any]) -> Symbolic:
        """Here the innovations are those of the process's prior, as is usual in PyMC."""
        signal = self._symbolic_covariance(pt, self.x, self._symbols(pt, values))
        errors = (
            pt.linalg.cholesky(signal + np.diag(_NUGGET / self.scale**2)) @ values["innovations"]
        )
        return Symbolic(eta=super().symbolic(pt, values).eta + errors @ self._to_rows)

    def _decompose(self, state: Floats, signal: Floats) -> tuple[Floats, ...]:
        """The pseudo-observations' log evidence less log likelihood, η, and gradient terms."""
        values, vectors = np.linalg.eigh(signal * (self.scale[:, None] * self.scale))
        noise_share = 1 / (1 + np.maximum(values, 0) + _NUGGET)
        residual = self.scale * (self.pseudo_y - self._line(state))
        residual, draw = np.moveaxis(np.stack([residual, state[..., 5:]], -2) @ vectors, -2, 0)
        error = np.sqrt(1 - noise_share) * draw - noise_share * residual
        evidence = (np.log(noise_share) - noise_share * residual**2 + error**2).sum(axis=-1) / 2
        eta = self.pseudo_y + (vectors @ error[..., None])[..., 0] / self.scale
        return evidence, eta, vectors, noise_share, residual, draw, error

    def _value(self, state: Floats) -> Floats:
        evidence, eta, *_ = self._decompose(state, self._covariances(state))
        return np.asarray(evidence + self.outcomes.log_likelihood(eta).sum(axis=1))

    def _gradient(self, point: Floats, innovations: Floats) -> tuple[float, Floats]:
        nudged, steps = self._nudged(point)
        state = np.concatenate([point, innovations])
        evidence, eta, vectors, share, residual, draw, error = self._decompose(state, nudged[0])
        terms, score = self.outcomes.with_slope(eta)
        by_error = (score / self.scale) @ vectors + error
        a, b, sd = share * residual, share * by_error, np.sqrt(1 - share)
        # The last term is the derivative of a matrix square root (Daleckii and Krein).
        partials = np.outer(a / 2 + b, a) - np.diag(share / 2)
        partials += np.outer(b, share * draw) / (sd[:, None] + sd)
        scaled = self.scale[:, None] * vectors
        gradient = self._through_covariance(point, scaled @ partials @ scaled.T, nudged, steps)
        gradient += self._through_line(point, scaled @ (a + b))
        return float(evidence + terms.sum()), np.append(gradient, vectors @ (sd * by_error))

    def _errors(self, state: Floats, rng: np.random.Generator) -> Floats:
        return self._decompose(state, self._covariances(state))[1] - self._line(state)
