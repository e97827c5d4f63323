"""The fitted curve that users get as `result.surrogate`."""

from functools import cached_property

import numpy as np

from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats

from .._curves import CurveMixture
from ._analysis import Analysis
from ._posterior import curve_mixture
from .model._fit import ChordFit

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(21)


class ScalarCurve:
    """The fitted mean response, in the user's units."""

    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis
        self.overruled = ""  # what was seen, if the interval does not come from this curve

    @cached_property
    def _overview(self) -> ChordFit:
        return self.analysis.overview()

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        task, close = self.analysis.task, self.analysis.located.fit
        u = task.space.to_unit(x)[:, 0]
        inside = self.analysis.reliable(u)
        mean, sd = np.empty((2, len(u), 1))
        for start in range(0, len(u), 2000):  # in pieces, to bound the memory
            for rows in (np.flatnonzero(inside[start : start + 2000] == side) for side in (1, 0)):
                if len(rows := rows + start):
                    fit = close if inside[rows[0]] else self._overview
                    mean[rows, 0], sd[rows, 0] = self._moments(fit, u[rows])
        return mean, sd

    def mixture(self, data: Observations) -> CurveMixture:
        if self.overruled:
            raise ValueError(
                f"{self.overruled} So the answer does not come from a smooth curve, and the "
                "posterior of one would not be that of this result. Use result.interval()."
            )
        return curve_mixture(self.analysis, data)

    def _moments(self, fit: ChordFit, u: Floats) -> tuple[Floats, Floats]:
        family, scale = fit.family, fit.unit * self.analysis.pooled.scale
        eta, sd = fit.moments(u)
        if np.isfinite(dof := fit.mixture.dof):
            sd *= np.sqrt(dof / max(dof - 2, 0.5))
        if not family.linked:
            return family.target + scale * eta, scale * sd
        median = family.response.from_link(eta + family.offset)
        values = family.response.from_link((eta + family.offset)[:, None] + sd[:, None] * _NODES)
        variance = (values - median[:, None]) ** 2 @ _NODE_WEIGHTS / _NODE_WEIGHTS.sum()
        return family.origin + scale * median, scale * np.sqrt(variance)
