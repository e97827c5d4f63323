"""The default model for one unknown, as the mixture of curves that the sampler takes."""

from functools import partial

import numpy as np

from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats

from .._curves import CurveMixture, Curves
from ._analysis import Analysis
from .model._fit import ChordFit


def curve_mixture(analysis: Analysis, data: Observations) -> CurveMixture:
    task, fit = analysis.task, analysis.located.fit
    groups, prior, unit = fit.groups, fit.prior, fit.unit * analysis.pooled.scale
    length = fit.basis.lengths[prior.basis] * fit.radius * task.space.working_width[0]
    curves = Curves(
        design=fit.design(groups.u),
        y=groups.y * unit,
        weight=groups.weight,
        group=prior.basis,
        prior_sd=prior.sd,
        log_prior=prior.log_weight,
        labels={"length": length},
        pure_error=(fit.pure_error[0] * unit**2, fit.pure_error[1]),
    )
    # A row shares the relative variance of the group that is nearest to it.
    u = task.space.to_unit(data.x)[:, 0]
    nearest = np.searchsorted((groups.u[1:] + groups.u[:-1]) / 2, u)
    inside = np.abs(u - fit.center) <= fit.radius
    relative = np.bincount(nearest, data.count * inside, len(groups.u)) / groups.weight
    return CurveMixture(
        outputs=[curves],
        features=partial(_features, fit),
        center=np.array([analysis.located.root.nearest]),
        reach=fit.radius,
        row_sd=np.sqrt(relative[nearest] / data.count)[:, None],
        correlation=np.eye(1),
        beyond=partial(_overview, analysis),
    )


def _features(fit: ChordFit, u: Floats) -> Floats:
    return fit.design(u[:, 0])


def _overview(analysis: Analysis, u: Floats) -> tuple[Floats, Floats]:
    fit = analysis.overview()
    mean, sd = np.multiply(fit.moments(u[:, 0]), fit.unit * analysis.pooled.scale)
    return mean[:, None], sd[:, None]
