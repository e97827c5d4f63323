"""The observed variables of a PyMC model, from a family's `Symbolic`. Shapes: n rows."""

from typing import Any

import numpy as np

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Binary, Continuous
from bayesroot.core._validation import Floats

from .._compat import pm, pt
from .._family import Family, Symbolic

# A probability or a rate stays this far from its limits, where the gradient would be NaN.
_EDGE = 1e-15


def observe(model: Any, task: Task, family: Family, symbolic: Symbolic) -> None:
    """Add y, by trial: a row's mean if it is continuous, and otherwise its total."""
    rows = family.data if symbolic.rows is None else symbolic.rows
    model.add_coord("trial", rows.number)
    response = task.response
    if isinstance(response, Continuous):
        mean = symbolic.eta + task.target[0] if symbolic.mean is None else symbolic.mean
        _normal(rows, symbolic, mean)
        return
    total, dispersion = np.rint(rows.y[:, 0] * rows.count), family.dispersion
    eta = None if symbolic.eta is None else symbolic.eta + response.to_link(task.target)[0]
    if isinstance(response, Binary):
        if eta is None:
            log_odds = pm.math.logit(pt.clip(symbolic.mean, _EDGE, 1 - _EDGE))
        else:
            log_odds = _log_odds(response, eta)
        _successes(total, rows.count, log_odds, dispersion)
    else:
        rate = pt.maximum(symbolic.mean, _EDGE) if eta is None else pt.exp(eta)
        _events(total, rows.count * rate, dispersion)


def _normal(rows: Observations, symbolic: Symbolic, mean: Any) -> None:
    se, noise_sd = np.maximum(rows.se[:, 0], symbolic.least_sd), pt.as_tensor(symbolic.noise_sd)
    sd = np.nan_to_num(se) + noise_sd * (np.isnan(se) / np.sqrt(rows.count))
    if symbolic.quasi is not None:
        parts = {"dist": _gamma, "logp": symbolic.quasi, "class_name": "QuasiGamma"}
        pm.CustomDist("y", mean, sd, observed=rows.y[:, 0], dims="trial", **parts)
    elif symbolic.covariance is None:
        pm.Normal("y", mean, sd, observed=rows.y[:, 0], dims="trial")
    else:
        covariance = symbolic.covariance + pt.diag(sd**2)
        pm.MvNormal("y", mean, covariance, observed=rows.y[:, 0], dims="trial")
    # The sum of squares within a row is noise_sd² times a chi-squared number.
    dof = np.zeros(len(rows)) if symbolic.scatter_dof is None else symbolic.scatter_dof
    if len(replicated := np.flatnonzero(dof)):
        squares = np.maximum(rows.scatter[replicated, 0, 0], np.finfo(float).tiny)
        variance = (noise_sd[replicated] if noise_sd.ndim else noise_sd) ** 2
        pm.Gamma("scatter", dof[replicated] / 2, 0.5 / variance, observed=squares)


def _gamma(mean: Any, sd: Any, size: Any) -> Any:
    return pm.Gamma.dist(mu=mean, sigma=sd, size=size)


def _log_odds(response: Binary, eta: Any) -> Any:
    """As `Binary.log_probabilities` has them, and accurate in both tails."""
    if response.link == "logit":
        if not (response.guess or response.lapse):
            return eta
        one, zero = -pt.softplus(-eta), -pt.softplus(eta)
    elif response.link == "probit":
        # Beyond this, PyMC's normal tail has no finite gradient.
        bounded = pt.clip(eta, -25, 25)
        tails = (pt.log(pt.erfc(each / np.sqrt(2)) / 2) for each in (-bounded, bounded))
        one, zero = tails
        one -= (pt.minimum(eta, -25) ** 2 - 625) / 2
        zero -= (pt.maximum(eta, 25) ** 2 - 625) / 2
    else:
        bounded = pt.clip(eta, -300, 6)
        zero = -pt.exp(bounded) * (1 + pt.maximum(eta - bounded, 0))
        one = pt.log(-pt.expm1(-pt.exp(bounded))) + pt.minimum(eta - bounded, 0)
    span = np.log1p(-response.guess - response.lapse)
    one, zero = (
        np.log(floor) + pt.softplus(term + span - np.log(floor)) if floor else term + span
        for term, floor in ((one, response.guess), (zero, response.lapse))
    )
    return one - zero


def _successes(seen: Floats, trials: Floats, log_odds: Any, dispersion: Floats | float) -> None:
    """Binomial or, with overdispersion, a quasi-likelihood whose draws are beta-binomial."""
    seen, trials, nominal = seen.astype(np.int64), trials.astype(np.int64), np.all(dispersion == 1)

    def draw(log_odds: Any, size: Any) -> Any:
        if nominal:
            return pm.Binomial.dist(trials, logit_p=log_odds, size=size)
        total = np.maximum((trials - dispersion) / np.maximum(dispersion - 1, 1e-9), 0.01)
        shapes = (total * pt.maximum(pt.sigmoid(sign * log_odds), _EDGE) for sign in (1, -1))
        return pm.BetaBinomial.dist(*shapes, n=trials, size=size)

    # That of PyMC 5's binomial is −inf once a probability rounds to 1, as a steep line's does.
    def log_likelihood(value: Any, log_odds: Any) -> Any:
        ways = pt.gammaln(trials + 1.0) - pt.gammaln(value + 1.0) - pt.gammaln(trials - value + 1.0)
        chance = -value * pt.softplus(-log_odds) - (trials - value) * pt.softplus(log_odds)
        return (ways + chance) / dispersion

    kind = "Binomial" if nominal else "QuasiBinomial"
    pm.CustomDist(
        "y", log_odds, dist=draw, logp=log_likelihood, observed=seen, dims="trial", class_name=kind
    )


def _events(seen: Floats, mean: Any, dispersion: Floats | float) -> None:
    seen = seen.astype(np.int64)
    if np.all(dispersion == 1):
        pm.Poisson("y", mean, observed=seen, dims="trial")
        return

    def draw(mean: Any, size: Any) -> Any:
        shape = mean / np.maximum(dispersion - 1, 1e-9)
        return pm.NegativeBinomial.dist(mu=mean, alpha=shape, size=size)

    def quasi(value: Any, mean: Any) -> Any:
        return pm.logp(pm.Poisson.dist(mean), value) / dispersion

    pm.CustomDist(
        "y", mean, dist=draw, logp=quasi, observed=seen, dims="trial", class_name="QuasiPoisson"
    )
