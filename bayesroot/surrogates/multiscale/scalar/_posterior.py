"""The default model for one unknown, as the mixture of curves that the sampler takes."""

from functools import partial

import numpy as np
from scipy import special

from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.posterior._mixture import Mixture
from bayesroot.roots._families import ResponseFamily

from .._curves import CurveMixture, Curves, Dispersion
from ._analysis import Analysis
from .model._fit import ChordFit

_SCORES = np.sinh(np.linspace(-5, 5, 801))


def curve_mixture(analysis: Analysis, data: Observations) -> CurveMixture:
    task, fit = analysis.task, analysis.located.fit
    groups, prior, family, unit = fit.groups, fit.prior, fit.family, _unit(analysis, fit)
    length = fit.basis.lengths[prior.basis] * fit.radius * task.space.working_width[0]
    curves = Curves(
        design=fit.design(groups.u),
        y=groups.y * unit,
        weight=groups.weight,
        group=prior.basis,
        prior_sd=prior.sd,
        log_prior=prior.log_weight,
        labels={"length": length},
        family=family,
        pure_error=(fit.pure_error[0] * unit**2, fit.pure_error[1]),
    )
    # A row shares the relative variance of the group that is nearest to it.
    u = task.space.to_unit(data.x)[:, 0]
    nearest = np.searchsorted((groups.u[1:] + groups.u[:-1]) / 2, u)
    inside = np.abs(u - fit.center) <= fit.radius
    relative = np.bincount(nearest, data.count * inside, len(groups.u)) / groups.weight
    relative = np.ones(len(u)) if family.linked else relative[nearest]
    return CurveMixture(
        outputs=[curves],
        features=partial(_features, fit),
        space=task.space,
        center=np.array([analysis.located.root.nearest]),
        reach=fit.radius,
        row_sd=np.sqrt(relative / data.count)[:, None],
        to_gap=partial(_to_gap, family),
        dispersion=Dispersion(fit.dispersion, fit.mixture.dof) if family.linked else None,
        skew=_skew(fit.mixture) if fit.mixture.skewness else None,
        beyond=partial(_overview, analysis),
    )


def _unit(analysis: Analysis, fit: ChordFit) -> float:
    """Of η: the user's, unless there is a link."""
    return 1.0 if fit.family.linked else fit.unit * analysis.pooled.scale


def _to_gap(family: ResponseFamily, eta: Floats) -> Floats:
    if not family.linked:
        return eta
    return family.unit * (family.response.from_link(eta + family.offset) - family.target)


def _skew(mixture: Mixture) -> partial[Floats]:
    """Matches the quantiles of the error in η without the mixture's skewness to those with it."""
    one = np.ones(1)
    # Its first coefficient is 1 and its second has the scale 1, so a row (t, 1) has the score t.
    mean, factor = np.array([[1.0, 0.0]]), np.diag([0.0, 1.0])[None]
    unit = Mixture(one, np.zeros(1, np.int64), mean, factor, one, 0.0, mixture.dof)
    rows = np.column_stack([_SCORES, np.ones_like(_SCORES)])[None]
    plain, skewed = (
        special.ndtri(each.probability_positive(rows).clip(1e-15, 1 - 1e-15))
        for each in (unit, unit._replace(skewness=mixture.skewness))
    )
    # η > 0 when the error is above −t, so errors run the other way than scores.
    kept = np.abs(skewed) < 7
    before = np.interp(skewed[kept], plain, _SCORES)
    return partial(np.interp, xp=-before[::-1], fp=-_SCORES[kept][::-1])


def _features(fit: ChordFit, u: Floats) -> Floats:
    return fit.design(u[:, 0])


def _overview(analysis: Analysis, u: Floats) -> tuple[Floats, Floats]:
    fit = analysis.overview()
    mean, sd = np.multiply(fit.moments(u[:, 0]), _unit(analysis, fit))
    return mean[:, None], sd[:, None]
