"""The likelihood of the default surrogate, given as a `CurveMixture`.

Each member's coefficients are written as mean + factor @ z, about that member's own fit. Under a
normal likelihood z is then exactly standard normal, and the noise level has a closed form. Under
the others the sampler explores z, with the members summed out: sampling a prior scale together with
its coefficients would give the funnel shape on which NUTS diverges.

The interval allows for a noise level that is local or estimated, and for skewness. The same is done
to each drawn curve, by moving z in the one direction that changes η at the center.

Shapes: S draws, K members, p coefficients, k sites, m outputs.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Binary, Continuous
from bayesroot.core._validation import Bools, Floats, Ints
from bayesroot.posterior._family import (
    Family,
    Outcomes,
    Parameter,
    Prior,
    Support,
    Variables,
    choose,
    in_pieces,
)
from bayesroot.roots._families import ResponseFamily
from bayesroot.roots._stated_errors import vet_errors

from ._curves import CurveMixture, Curves, DrawnCurves, Level, sd_at_root


class _Members:
    """One output's regressions, on coefficients w that are divided by their prior sd."""

    def __init__(self, curves: Curves, is_normal: bool) -> None:
        family, outcomes = curves.family, None
        if not (is_normal or isinstance(family.response, Continuous)):
            outcomes = Outcomes(family.response, family.offset, curves.y, curves.weight)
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

    def at(self, features: Floats, member: Ints) -> tuple[Floats, Floats]:
        """η at one point, with features (H, p), as a mean (S,) plus a loading (S, p) on z."""
        row = features[self.group] * self.scale
        return (row * self.mean).sum(axis=1)[member], (row[:, None] @ self.factor)[member, 0]

    @property
    def noise_sd(self) -> float:
        """Its estimate under the likeliest member."""
        return float(np.sqrt(self.squares[self._log_evidence.argmax()] / self.dof))

    def draw_noise_sd(self, count: int, rng: np.random.Generator) -> Floats:
        """(count,) under a flat prior on its logarithm: a member, then its inverse chi-squared."""
        member = rng.choice(len(self.squares), count, p=_normalise(self._log_evidence)[1])
        return np.sqrt(self.squares[member] / rng.chisquare(self.dof, count))

    @property
    def _log_evidence(self) -> Floats:
        return np.asarray(self.log_weight - self.dof / 2 * np.log(self.squares))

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
        if data.x.shape[1] == data.y.shape[1] == 1:  # a system takes stated errors as they are
            self.data = _with_vetted_errors(task, data)
        self.normal = spec.dispersion is None
        self.outputs = [_Members(each, self.normal) for each in spec.outputs]
        self.supports = [_support(each.family) for each in spec.outputs]
        count = len(self.outputs)
        self._shape = (count,) if count > 1 else ()
        self.reweighted = ("root", "slope") if count == task.space.dim == 1 else ("root",)
        if not self.normal:
            self.parameters = [Parameter.innovations(count * self.outputs[0].mean.shape[1])]
            return
        if spec.noise_sd is not None:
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

    def exact_draws(self, count: int, rng: np.random.Generator) -> Floats | None:
        if not (self.normal and self.parameters):
            return None
        return np.column_stack([each.draw_noise_sd(count, rng) for each in self.outputs])

    def derive(self, values: Floats, rng: np.random.Generator) -> Variables:
        spec, draws = self.spec, self.split(values)
        if not self.parameters:
            values = np.ones((len(values), 1)) * self._typical_sd
        members = [choose(each, rng) for each in self._log_joint(values)]
        if spec.dispersion is None:
            shape = len(values), self.outputs[0].mean.shape[1]
            blocks, scale = [sd[:, None] * rng.standard_normal(shape) for sd in values.T], values
        else:
            scale = _student_scale(spec.dispersion.dof, len(values), rng)
            blocks, draws["dispersion"] = [scale * values], spec.dispersion.value * scale[:, 0] ** 2
        blocks = self._with_level(blocks, members, scale, rng)
        parts = list(zip(self.outputs, members, blocks, strict=True))
        weights = np.stack([each.coefficients(member, z) for each, member, z in parts], axis=1)
        group = np.column_stack([each.group[member] for each, member, _ in parts])
        draws |= {"_weights": weights, "_group": group}
        draws |= DrawnCurves(self.spec, self.task, group, weights).roots()
        for name in self.spec.outputs[0].labels:
            labels = [each.curves.labels[name][each.kept[member]] for each, member, _ in parts]
            draws[name] = np.transpose(labels).reshape(-1, *self._shape)
        return draws

    def pilot_roots(self, count: int, rng: np.random.Generator) -> Floats:
        """(count, d) without a sampler, for a normal likelihood: its noise level is chi-squared."""
        levels = [each.noise_sd * _student_scale(each.dof, count, rng) for each in self.outputs]
        return self.derive(np.hstack(levels), rng)["root"]

    def predict(self, draws: Variables, rng: np.random.Generator) -> tuple[Floats, Floats]:
        spec, u = self.spec, self.spec.space.to_unit(self.data.x)
        eta = DrawnCurves(spec, self.task, draws["_group"], draws["_weights"]).at(u)
        far = np.abs(u - spec.center).max(axis=1) > spec.reach
        if far.any() and spec.beyond is not None:
            eta[:, far] = rng.normal(*spec.beyond(u[far]), size=eta[:, far].shape)
        if spec.dispersion is not None:
            level = np.sqrt(draws["dispersion"]) * sd_at_root(spec.outputs[0].family)
        else:
            level = draws.get("noise_sd", np.ones((len(eta), 1)) * self._typical_sd)
        gap, sd = spec.to_gap(eta), level.reshape(len(eta), 1, -1) * spec.row_sd
        for j, family in enumerate(each.family for each in spec.outputs):
            if not isinstance(family.response, Continuous):
                mean = np.clip(family.target + gap[..., j] / family.unit, *family.response.limits)
                variance = family.response.variance(mean)
                sd[..., j] *= family.unit * np.sqrt(variance) / sd_at_root(family)
        return gap, sd

    @cached_property
    def _typical_sd(self) -> Floats:
        if self.spec.noise_sd is not None:
            return self.spec.noise_sd
        return np.array([each.noise_sd if self.normal else 1.0 for each in self.outputs])

    def _log_joint(self, values: Floats) -> list[Floats]:
        blocks = np.split(values, len(self.outputs), axis=1)
        return [
            in_pieces(output.log_joint, block, len(output.kept) * len(output.curves.y))
            for output, block in zip(self.outputs, blocks, strict=True)
        ]

    def _with_level(
        self, blocks: list[Floats], members: list[Ints], scale: Floats, rng: np.random.Generator
    ) -> list[Floats]:
        """Each output's z (S, p), with η at the center as the interval has it; `scale` (S, m)."""
        spec, moved = self.spec, []
        features = spec.features(spec.center[None])[:, 0]
        levels = None if spec.level is None else self._draw_level(spec.level, scale, rng)
        for j, (output, member, z) in enumerate(zip(self.outputs, members, blocks, strict=True)):
            mean, loading = output.at(features, member)
            error, variance = (loading * z).sum(axis=1), (loading**2).sum(axis=1) + 1e-300
            wanted = error if levels is None else levels[:, j] - mean
            if spec.skew is not None:
                sd = np.sqrt(variance) * self._typical_sd[j]
                wanted = sd * spec.skew(wanted / sd)
            moved.append(z + loading * ((wanted - error) / variance)[:, None])
        return moved

    def _draw_level(self, level: Level, noise_sd: Floats, rng: np.random.Generator) -> Floats:
        """(S, m). The draws of noise_sd bring a part of Student's tails, and the rest is added."""
        sd = np.sqrt(np.diag(level.covariance))
        correlation = level.covariance / np.outer(sd, sd)
        errors = rng.multivariate_normal(0 * sd, correlation, len(noise_sd), check_valid="ignore")
        missing = 1 / level.dof - 1 / min(each.dof for each in self.outputs)
        errors *= _student_scale(1 / missing if missing > 0 else np.inf, len(errors), rng)
        return level.mean + errors * sd * noise_sd / self._typical_sd


def _with_vetted_errors(task: Task, data: Observations) -> Observations:
    u, se = task.space.to_unit(data.x), data.se.copy()
    order = np.argsort(u[:, 0], kind="stable")
    se[order] = vet_errors(u[order], data.y[order], data.count[order], se[order]).se
    return replace(data, se=se)


def _student_scale(dof: float, count: int, rng: np.random.Generator) -> Floats:
    """Factors (count, 1) that turn normal numbers into Student's."""
    if np.isinf(dof):
        return np.ones((count, 1))
    return np.sqrt(dof / rng.chisquare(dof, (count, 1)))


def _support(family: ResponseFamily) -> Support:
    if isinstance(family.response, Continuous):
        return Support()
    if isinstance(family.response, Binary):
        return Support(family.origin, family.origin + family.unit)
    return Support(low=family.origin) if family.target > 0 else Support(high=family.origin)
