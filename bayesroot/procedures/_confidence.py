"""A procedure's estimate, with its confidence region where one is valid, and its stopping rules.

The rules in function value are from Pasupathy and Kim (2011). With g the residual at the estimate,
believed to have mean μ and covariance S:

    "norm" (§5.1.3)        stop once P(‖g / ftol‖ ≤ 1) ≥ level
    "box" (eq. 12, 13)     stop once |μ| + a·sd ≤ ftol in every output, a the quantile for `level`
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesroot.core._belief import EllipticalBelief, Region
from bayesroot.core._validation import Floats

REPLICATE = "For an interval from independent runs, pass method=bayesroot.Replicated(method)."
NO_SLOPE = f"its points do not determine the slope at the root. {REPLICATE}"
_NORM_DRAWS = 20_000


@dataclass(eq=False, kw_only=True)
class ProcedureBelief(EllipticalBelief):
    refusal: str = ""  # why there is no valid region, and the remedy
    residual_covariance: Floats | None = None  # (m, m)
    residual_dof: float = np.inf
    biased: bool = False  # the bias is as large as the noise, so replication gives no region
    recent_sd: Floats | None = None  # (d,) of the latest estimates: a rough scale for the error
    rule: str = "norm"

    def quantile(self, q: float) -> Floats:
        self._require_region()
        return super().quantile(q)

    def region(self, level: float) -> Region:
        self._require_region()
        return super().region(level)

    def probability_within(self, xtol: Floats) -> float:
        return 0.0 if self.refusal else super().probability_within(xtol)

    def probability_residual_within(self, ftol: Floats) -> float:
        if self.residual is None or self.residual_covariance is None:
            return 0.0
        mean, sd = self.residual[0] / ftol, np.maximum(self.residual[1] / ftol, 1e-12)
        dof = self.residual_dof
        if self.rule == "box":
            # The level of the largest box about μ that fits; Šidák's rule shares it out.
            multiplier = max(((1 - np.abs(mean)) / sd).min(), 0.0)
            return float((2 * special.stdtr(dof, multiplier) - 1) ** len(mean))
        if len(mean) == 1:
            return float(
                (special.stdtr(dof, (1 - mean) / sd) - special.stdtr(dof, (-1 - mean) / sd))[0]
            )
        # The same draws every time, so that stopping is a function of the data alone.
        rng = np.random.default_rng(0)
        units = np.broadcast_to(ftol, mean.shape)
        covariance = self.residual_covariance / np.outer(units, units)
        errors = rng.multivariate_normal(0 * mean, covariance, _NORM_DRAWS, check_valid="ignore")
        if np.isfinite(dof):
            errors /= np.sqrt(rng.chisquare(dof, (_NORM_DRAWS, 1)) / dof)
        return float((np.linalg.norm(mean + errors, axis=1) <= 1).mean())

    def set_residual(self, mean: Floats, covariance: Floats, dof: float) -> None:
        self.residual = mean, np.sqrt(np.diag(covariance))
        self.residual_covariance, self.residual_dof = covariance, dof

    def refuse(self, reason: str) -> None:
        self.refusal = f"This run has no valid interval: {reason}"
        self.note = f"{self.refusal} {self.note.strip()}".strip()

    def _require_region(self) -> None:
        if self.refusal:
            raise ValueError(self.refusal)
