"""The user's own models as families, for `Result.posterior` and `Result.pymc_model`.

Shapes: S draws, P parameters of the curve, n rows.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesroot.core._belief import GridBelief
from bayesroot.core._errors import warn
from bayesroot.core._method import Task
from bayesroot.core._responses import Binary, Positive
from bayesroot.core._validation import Floats
from bayesroot.posterior._family import (
    Family,
    Parameter,
    Prior,
    Support,
    Symbolic,
    Variables,
    in_pieces,
)
from bayesroot.roots._pooling import pure_error_dof

from ._bootstrap import Bootstrap, Regression, bootstrap_belief
from ._fit import FINE, CurveFit
from ._importance import Target, draw
from ._rows import SMALLEST_NOISE, PooledRows
from ._sigmoid import Sigmoid

_DIFFERENCE = 1e-5  # of a parameter's typical range


class CurveFamily(Family):
    """The curve's parameters and, if it is learned, noise_sd. `priors` are scipy's, by name."""

    reweighted = ("root",)

    def __init__(
        self, task: Task, fit: CurveFit, relative: bool, priors: Mapping[str, Any]
    ) -> None:
        self._task, self._fit, self._relative, self._priors = task, fit, relative, priors
        rows, curve = fit.rows, fit.curve
        if taken := {"root", "noise_sd", "chain", "draw", "likelihood"} & set(curve.names):
            raise ValueError(
                f"The posterior keeps the name {min(taken)!r} for itself. Rename that parameter of "
                "your function."
            )
        if fit.misfit:
            warn(f"The posterior takes the model to be right, but {fit.misfit}.")
        self.data, self.dispersion, self.supports = rows.data, rows.dispersion, _supports(rows)
        self._size, self.parameters = len(curve.names), []
        typical = np.quantile(fit.few, [0.02, 0.98], axis=0).T
        for name, ends, (low, high) in zip(curve.names, typical, curve.support.T, strict=True):
            # scipy's priors are part of `log_likelihood`, so PyMC is told their limits alone.
            law = curve.laws[name].in_pymc if isinstance(curve, Sigmoid) else None
            flat = [Prior(low=low, high=high)]
            self.parameters.append(Parameter(name, flat, [tuple(ends)], distribution=law))
        if rows.values:
            sd, least = rows.unit * np.sqrt(fit.noise), rows.unit * rows.least_sd
            prior, ends = Prior(low=least / 2, log=True), (0.8 * sd, 1.5 * sd)
            self.parameters.append(Parameter("noise_sd", [prior], [ends], positive=True))
        self._steps = (
            _DIFFERENCE * np.ptp([each.typical[0] for each in self.parameters], axis=1) + 1e-300
        )

    def _deviances(self, values: Floats) -> Floats:
        fit = self._fit

        def of(piece: Floats) -> Floats:
            return np.column_stack(fit.rows.deviances(fit.means(fit.rows.x, piece)))

        return in_pieces(of, values[:, : self._size], len(fit.rows.x)).T

    def log_likelihood(self, values: Floats) -> Floats:
        rows, (known, learned) = self._fit.rows, self._deviances(values)
        total = -known / 2
        if rows.values:
            sd, floor = values[:, -1] / rows.unit, rows.values * rows.least_sd**2
            total -= (learned - floor) / (2 * sd**2) + rows.values * np.log(sd)
        for name, prior in self._priors.items():
            total += prior.logpdf(values[:, self._fit.curve.names.index(name)])
        return np.where(np.isnan(total), -np.inf, total)

    def gradient(self, values: Floats) -> tuple[float, Floats]:
        """By finite differences, whose error cannot bias NUTS."""
        moves = np.diag(self._steps)
        total = self.log_likelihood(np.vstack([values, values + moves, values - moves]))
        slope = (total[1 : 1 + len(values)] - total[1 + len(values) :]) / (2 * self._steps)
        return float(total[0]), np.where(np.isfinite(slope), slope, 0.0)

    def exact_draws(self, count: int, rng: np.random.Generator) -> Floats | None:
        """By importance sampling, unless that falls short of so many independent draws."""
        curve, rows = self._fit.curve, self._fit.rows
        sample = draw(Target(curve, rows), max(2 * count, FINE), rng)
        if sample.effective < count / 2:
            return None
        values = curve.parameters(rng.choice(sample.scores, count, p=sample.weight))
        if not rows.values:
            return values
        variance = self._deviances(values)[1] / rng.chisquare(rows.values, count)
        return np.column_stack([values, rows.unit * np.sqrt(variance)])

    def derive(self, values: Floats, rng: np.random.Generator) -> Variables:
        u = self._fit.roots(self._task, self._relative, values[:, : self._size]).u
        root = self._task.space.from_unit(np.where(np.isfinite(u), u, np.nan)[:, None])
        return {"root": root, **self.split(values)}

    def predict(self, draws: Variables, rng: np.random.Generator) -> tuple[Floats, Floats]:
        fit, data, rows = self._fit, self.data, self._fit.rows
        mean = fit.means(data.x[:, 0], np.column_stack([draws[name] for name in fit.curve.names]))
        shape = 1.0 if rows.family is None else rows.family.variance(mean / rows.unit)
        sd = np.sqrt(shape * rows.dispersion / data.count) * np.ones(mean.shape)
        sd *= draws["noise_sd"][:, None] if rows.values else rows.unit
        return (mean - self._task.target[0])[..., None], sd[..., None]

    def constants(self) -> Mapping[str, float]:
        return self._fit.curve.fixed if isinstance(self._fit.curve, Sigmoid) else {}

    def symbolic(self, pt: Any, values: Mapping[str, Any]) -> Symbolic | None:
        task, curve, rows = self._task, self._fit.curve, self._fit.rows
        if not isinstance(curve, Sigmoid):
            return None
        x, (first, last) = self.data.x[:, 0], curve.plateaus(dict(values))
        is_control = curve.log & (x == 0)
        middle = pt.log(values["midpoint"]) if curve.log else values["midpoint"]
        z = values["slope"] * ((np.log(np.where(is_control, 1, x)) if curve.log else x) - middle)
        aim = task.target[0] if self._relative else (task.target[0] - first) / (last - first)
        share, place = _symbolic_shape(pt, curve.shape, z, pt.clip(aim, 1e-300, 1 - 1e-16))
        root = middle + place / values["slope"]
        root = pt.exp(root) if curve.log else root
        (low,), (high,) = task.limits
        exists = pt.gt(aim, 0) & pt.lt(aim, 1) & (root >= low) & (root <= high)
        model = Symbolic(
            mean=first + (last - first) * share * ~is_control,
            noise_sd=values.get("noise_sd", 1.0),
            least_sd=rows.unit * SMALLEST_NOISE,
            scatter_dof=pure_error_dof(self.data),
            derived={"root": pt.switch(exists, root, np.nan)},
        )
        return _positive(pt, rows, model) if isinstance(rows.family, Positive) else model


def _positive(pt: Any, rows: PooledRows, model: Symbolic) -> Symbolic:
    """The model with the extended quasi-likelihood that `PooledRows` gives a positive response."""
    assert isinstance(rows.family, Positive)
    data, unit, a = rows.data, rows.unit, rows.family.poisson_share
    within, dof = rows.within_trials(), pure_error_dof(data)

    def variance(mean: Any) -> Any:
        return mean / unit * (a + (1 - a) * mean / unit)

    def integral(y: Any, mean: Any) -> Any:
        bend = pt.log(a + (1 - a) * mean / unit)
        return y / unit / a * (pt.log(mean / unit) - bend) - bend / (1 - a)

    def quasi(y: Any, mean: Any, sd: Any) -> Any:
        noise = (sd / unit) ** 2 * data.count / variance(mean)
        seen = pt.maximum(y, 1e-12 * unit)
        deviance = 2 * data.count * (integral(y, seen) - integral(y, mean)) + within
        learned = (
            deviance / noise
            + (dof + 1) * pt.log(noise)
            + pt.log(unit**2 * variance(seen) / data.count)
        )
        stated = ((y - mean) / sd) ** 2 + 2 * pt.log(sd)
        return -(pt.where(np.isnan(data.se[:, 0]), learned, stated) + np.log(2 * np.pi)) / 2

    mean = pt.maximum(model.mean, 1e-12 * unit)
    noise_sd = model.noise_sd * pt.sqrt(variance(mean))
    return model._replace(mean=mean, noise_sd=noise_sd, least_sd=0.0, scatter_dof=None, quasi=quasi)


def _symbolic_shape(pt: Any, shape: str, z: Any, share: Any) -> tuple[Any, Any]:
    """F(z) and F⁻¹(share), as `Sigmoid.share` has F."""
    if shape == "logistic":
        return pt.sigmoid(z), pt.log(share) - pt.log1p(-share)
    if shape == "normal":
        return pt.erfc(-z / np.sqrt(2)) / 2, -np.sqrt(2) * pt.erfcinv(2 * share)
    rate = np.log(2)
    return -pt.expm1(-rate * pt.exp(pt.minimum(z, 6))), pt.log(-pt.log1p(-share) / rate)


class BootstrapFamily(Family):
    """No parameters. The root is drawn from the distribution that gives its interval."""

    reweighted = ("root",)

    def __init__(self, task: Task, fit: Regression, bootstrap: Bootstrap) -> None:
        belief = bootstrap_belief(task, fit, bootstrap, None)
        if not isinstance(belief, GridBelief):
            raise ValueError(f"No root was located, so there are no draws of it. {belief.note}")
        self._task, self._fit, self._bootstrap, self._belief = task, fit, bootstrap, belief
        self.parameters, self.data, self.supports = [], fit.rows.data, _supports(fit.rows)

    def log_likelihood(self, values: Floats) -> Floats:
        return np.zeros(len(values))

    def gradient(self, values: Floats) -> tuple[float, Floats]:
        return 0.0, np.zeros(0)

    def derive(self, values: Floats, rng: np.random.Generator) -> Variables:
        levels = rng.random((len(values), 1))
        return {"root": np.interp(levels, self._belief.cdf, self._belief.grid, np.nan, np.nan)}

    def predict(self, draws: Variables, rng: np.random.Generator) -> tuple[Floats, Floats]:
        fit, bootstrap = self._fit, self._bootstrap
        mean = fit.mean(fit.u) + rng.choice(bootstrap.deviations_at(fit.u), len(draws["root"]))
        return (fit.rows.clip(mean) - self._task.target[0])[..., None], bootstrap.sd_of_rows[
            :, None
        ]


def _supports(rows: PooledRows) -> list[Support]:
    if rows.family is None:
        return [Support()]
    return [Support(0.0, 1.0 if isinstance(rows.family, Binary) else np.inf)]
