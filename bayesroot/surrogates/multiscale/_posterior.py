"""The likelihood of the default surrogate, given as a `CurveMixture`.

Each member's coefficients are written as mean + factor @ z, about that member's own fit. For a
continuous response z is then exactly standard normal, and only the noise level needs a sampler. For
the others the sampler explores z, with the members summed out: sampling a prior scale together with
its coefficients would give the funnel shape on which NUTS diverges.

Shapes: S draws, K members, p coefficients, k sites, m outputs.
"""

import numpy as np

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Bools, Floats, Ints
from bayesroot.posterior._family import (
    Family,
    Outcomes,
    Parameter,
    Prior,
    Variables,
    choose,
    in_pieces,
)

from ._curves import CurveMixture, Curves, DrawnCurves


class _Members:
    """One output's regressions, on coefficients w that are divided by their prior sd."""

    def __init__(self, curves: Curves, outcomes: Outcomes | None) -> None:
        self.curves, self.outcomes = curves, outcomes
        proper = np.isfinite(curves.prior_sd[0])
        scale = np.where(proper, curves.prior_sd, 1.0)
        design = curves.design[curves.group] * scale[:, None]
        if outcomes is None:
            self.kept = np.arange(len(design))
            self.log_weight = np.log(curves.weight).sum(axis=-1) / 2
            self._regress(design, proper)
        else:
            fit = outcomes.approximate(design, curves.log_prior)
            self.kept, self.mean, self.factor = fit.basis, fit.mean, fit.factor
            self.log_weight = 0.0
            # z gives η (k) and then w (p), as offset + z @ loading.
            prior = np.broadcast_to(np.eye(len(proper)), fit.factor.shape)
            stacked = np.concatenate([design[self.kept], prior], axis=1)
            self.offset = (stacked @ fit.mean[..., None])[..., 0]
            self.loading = (stacked @ fit.factor).reshape(-1, len(proper)).T.copy()
        self.scale, self.group = scale[self.kept], curves.group[self.kept]
        self.log_weight += curves.log_prior[self.kept] + np.linalg.slogdet(self.factor)[1]

    def _regress(self, design: Floats, proper: Bools) -> None:
        """By QR, because the normal equations would square a large condition number."""
        curves, (count, rows, terms) = self.curves, design.shape
        table = np.zeros((count, rows + terms + 1, terms + 1))
        table[:, :rows, :-1], table[:, :rows, -1] = design, curves.y
        table[:, :rows] *= np.sqrt(curves.weight)[..., None]
        table[:, rows:-1, :-1] = np.diag(proper)
        upper = np.asarray(np.linalg.qr(table, mode="r"))
        self.factor = np.linalg.inv(upper[:, :-1, :-1])
        self.mean = (self.factor @ upper[:, :-1, -1:])[..., 0]
        squares, dof = curves.pure_error
        floor = 1e-24 * (curves.weight @ curves.y**2) + 1e-300
        self.squares = np.maximum(upper[:, -1, -1] ** 2 + squares, floor)
        self.dof = max(rows + dof - (~proper).sum(), 1)

    def log_joint(self, values: Floats) -> Floats:
        """(S, K) from the noise sd (S, 1), or from z (S, p) and less its standard normal prior."""
        if self.outcomes is None:
            return self.log_weight - self.dof * np.log(values) - self.squares / (2 * values**2)
        eta, w = self._eta_and_w(values)
        fit = self.outcomes.log_likelihood(eta).sum(axis=-1) - (w**2).sum(axis=-1) / 2
        return np.asarray(self.log_weight + fit + (values**2).sum(axis=-1, keepdims=True) / 2)

    def gradient(self, values: Floats) -> tuple[float, Floats]:
        if self.outcomes is None:
            total, share = _normalise(self.log_joint(values))
            return total, (share @ self.squares / values**2 - self.dof) / values
        eta, w = self._eta_and_w(values)
        terms, score = self.outcomes.with_slope(eta)
        total, share = _normalise(self.log_weight + terms.sum(axis=1) - (w**2).sum(axis=1) / 2)
        pull = share[:, None] * np.concatenate([score, -w], axis=1)
        return total + float(values @ values) / 2, self.loading @ pull.ravel() + values

    def coefficients(self, member: Ints, z: Floats) -> Floats:
        w = np.empty_like(z)
        for each in np.unique(member):
            w[member == each] = self.mean[each] + z[member == each] @ self.factor[each].T
        return w * self.scale[member]

    def _eta_and_w(self, z: Floats) -> tuple[Floats, Floats]:
        both = self.offset + (z @ self.loading).reshape(*z.shape[:-1], *self.offset.shape)
        return both[..., : len(self.curves.y)], both[..., len(self.curves.y) :]


def _normalise(log_weight: Floats) -> tuple[float, Floats]:
    top = log_weight.max()
    weight = np.exp(log_weight - top)
    return float(top + np.log(weight.sum())), weight / weight.sum()


class CurveFamily(Family):
    def __init__(self, spec: CurveMixture, task: Task, data: Observations) -> None:
        self.spec, self.task, self.data = spec, task, data
        self.continuous = task.response.kind == "continuous"
        self.outputs = [
            _Members(each, None if self.continuous else Outcomes(task, j, each.y, each.weight))
            for j, each in enumerate(spec.outputs)
        ]
        count = len(self.outputs)
        self._shape = (count,) if count > 1 else ()
        self.reweighted = ("root", "slope") if count == task.space.dim == 1 else ("root",)
        if not self.continuous:
            self.parameters = [Parameter.innovations(count * self.outputs[0].mean.shape[1])]
            return
        if spec.known_noise:
            self.parameters = []
            return
        levels = [np.sqrt(each.squares / each.dof) for each in self.outputs]
        # Flat in the logarithm, over far more than the data allow.
        priors = [Prior(low=each.min() / 1e3, high=each.max() * 1e6, log=True) for each in levels]
        typical = [(each.min() / 2, each.max() * 2) for each in levels]
        dims = ("output",) * len(self._shape)
        self.parameters = [Parameter("noise_sd", priors, typical, self._shape, dims, positive=True)]

    def log_likelihood(self, values: Floats) -> Floats:
        return np.sum(
            [np.logaddexp.reduce(each, axis=1) for each in self._log_joint(values)], axis=0
        )

    def gradient(self, values: Floats) -> tuple[float, Floats]:
        blocks = zip(self.outputs, values.reshape(len(self.outputs), -1), strict=True)
        totals, slopes = zip(*(output.gradient(block) for output, block in blocks), strict=True)
        return sum(totals), np.concatenate(slopes)

    def derive(self, values: Floats, rng: np.random.Generator) -> Variables:
        draws = self.split(values)
        if not self.parameters:
            values = np.ones((len(values), len(self.outputs)))
        members = [choose(each, rng) for each in self._log_joint(values)]
        blocks = np.split(values, len(self.outputs), axis=1)
        if self.continuous:
            normals = self._innovations(members, rng)
            blocks = [noise_sd * z for noise_sd, z in zip(blocks, normals, strict=True)]
        parts = list(zip(self.outputs, members, blocks, strict=True))
        weights = np.stack([each.coefficients(member, z) for each, member, z in parts], axis=1)
        group = np.column_stack([each.group[member] for each, member, _ in parts])
        draws |= {"_weights": weights, "_group": group}
        draws |= DrawnCurves(self.spec, self.task, group, weights).roots()
        for name in self.spec.outputs[0].labels:
            labels = [each.curves.labels[name][each.kept[member]] for each, member, _ in parts]
            draws[name] = np.transpose(labels).reshape(-1, *self._shape)
        return draws

    def predict(self, draws: Variables, rng: np.random.Generator) -> tuple[Floats, Floats]:
        spec, u = self.spec, self.task.space.to_unit(self.data.x)
        eta = DrawnCurves(spec, self.task, draws["_group"], draws["_weights"]).at(u)
        eta = eta if spec.unwarp is None else spec.unwarp(eta)
        far = np.abs(u - spec.center).max(axis=1) > spec.reach
        if far.any() and spec.beyond is not None:
            eta[:, far] = rng.normal(*spec.beyond(u[far]), size=eta[:, far].shape)
        noise_sd = draws["noise_sd"].reshape(len(eta), 1, -1) if "noise_sd" in draws else 1.0
        return eta, noise_sd * spec.row_sd

    def _log_joint(self, values: Floats) -> list[Floats]:
        blocks = np.split(values, len(self.outputs), axis=1)
        return [
            in_pieces(output.log_joint, block, len(output.kept) * len(output.curves.y))
            for output, block in zip(self.outputs, blocks, strict=True)
        ]

    def _innovations(self, members: list[Ints], rng: np.random.Generator) -> list[Floats]:
        """Standard normal for each output, correlated in the part that moves η at the center."""
        spec = self.spec
        shared = rng.standard_normal((len(members[0]), len(members)))
        shared = shared @ np.linalg.cholesky(spec.correlation).T
        at_center, normals = spec.features(spec.center[None]), []
        for output, member, column in zip(self.outputs, members, shared.T, strict=True):
            moves = ((at_center[output.group] * output.scale[:, None]) @ output.factor)[:, 0]
            moves = (moves / (np.linalg.norm(moves, axis=1, keepdims=True) + 1e-300))[member]
            z = rng.standard_normal(moves.shape)
            normals.append(z + moves * (column - (z * moves).sum(axis=1))[:, None])
        return normals
