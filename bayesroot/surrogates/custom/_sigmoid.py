"""A curve between two plateaus, with priors set from the data.

    mean(x) = first + (last − first)·F(slope·(z − z(midpoint))),    F(0) = 1/2

z is x, or log x on a log scale. `first` is the plateau at small x: `lower` if the curve rises, and
`upper` if it falls. The data say which. Shapes: S curves, P parameters, n points.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from bayesroot.core._method import Task
from bayesroot.core._responses import Binary
from bayesroot.core._validation import Floats

from ._curve import SCORES, Curve, Marginal, tabulate
from ._rows import PooledRows

# For each shape: the slope at which F goes from 0.1 to 0.9 as z grows by 1.
SHAPES = {"logistic": 4.39, "normal": 2.56, "weibull": 3.08}
# In ranges of the data: the likeliest width of that rise, and the prior sd of the midpoint.
_RISE, _MIDPOINT_SD = 0.4, 0.75
_LOG_SLOPE_SD = 1.5
# A rate that should be 0 is below 0.01 one time in three, and above 0.5 one time in twelve.
_BETA_SHAPES = (0.3, 2.0)
_STARTS = 24
_LARGEST_LOG = 700.0


class Law(NamedTuple):
    """A prior, by the name and the arguments of its distribution in PyMC."""

    name: str
    arguments: tuple[float, ...]

    def in_pymc(self, pm: Any) -> Any:
        return getattr(pm, self.name).dist(*self.arguments)

    def marginal(self) -> Marginal:
        if self.name == "Beta":
            return _standard("beta", *self.arguments)
        if self.name == "HalfCauchy":
            return Marginal(self.arguments[0] * _standard("halfcauchy").quantiles, 0.0)
        center, scale = self.arguments
        values = center + scale * (
            _standard("cauchy").quantiles if self.name == "Cauchy" else SCORES
        )
        if self.name == "LogNormal":
            return Marginal(np.exp(np.clip(values, -_LARGEST_LOG, _LARGEST_LOG)), 1e-300)
        return Marginal(values)


@cache
def _standard(name: str, *shapes: float) -> Marginal:
    return tabulate(getattr(stats, name)(*shapes))


class Sigmoid(Curve):
    """`fixed` holds the plateaus that are not learned."""

    def __init__(self, shape: str, fixed: dict[str, float], task: Task, rows: PooledRows) -> None:
        self.shape, self.fixed, self.log = shape, fixed, bool(task.space.log[0])
        self.direction = _direction(rows)
        self.laws = {name: law for name, law in self._laws(rows).items() if name not in fixed}
        super().__init__(self._mean, {name: law.marginal() for name, law in self.laws.items()})
        self.starts = _STARTS

    def _laws(self, rows: PooledRows) -> dict[str, Law]:
        """The plateaus have heavy tails, so that one that was not reached stays uncertain."""
        z = np.log(rows.x[rows.x > 0]) if self.log else rows.x
        center, width = float(z[0] + z[-1]) / 2, float(z[-1] - z[0]) or 1.0
        seen = np.append(rows.data.y, list(self.fixed.values()))
        low, high = float(seen.min()), float(seen.max())
        if isinstance(rows.family, Binary):
            lower, upper = Law("Beta", _BETA_SHAPES), Law("Beta", _BETA_SHAPES[::-1])
        elif rows.family is None:
            lower, upper = (Law("Cauchy", (end, high - low or rows.unit)) for end in (low, high))
        else:
            lower = upper = Law("HalfCauchy", (high or 1.0,))
        slope = float(np.log(SHAPES[self.shape] / (_RISE * width)))
        return {
            "lower": lower,
            "upper": upper,
            "midpoint": Law("LogNormal" if self.log else "Normal", (center, _MIDPOINT_SD * width)),
            "slope": Law("LogNormal", (slope, _LOG_SLOPE_SD)),
        }

    def halfway_at(self, x: float) -> Curve:
        """The same, with the midpoint held at x."""
        priors = {name: law.marginal() for name, law in self.laws.items()}
        curve = Curve(self._mean, priors | {"midpoint": Marginal(np.full(len(SCORES), x))})
        curve.starts = _STARTS // 3
        return curve

    def plateaus(self, named: dict[str, Any]) -> tuple[Any, Any]:
        """The one at small x, and the other."""
        values = self.fixed | named
        ends = values["lower"], values["upper"]
        return ends if self.direction > 0 else ends[::-1]

    def share(self, x: Floats, named: dict[str, Floats]) -> Floats:
        """How much of the way from the first plateau to the last the curve has gone."""
        with np.errstate(all="ignore"):
            z = np.log(x) - np.log(named["midpoint"]) if self.log else x - named["midpoint"]
            z = z * named["slope"]
            if self.shape == "weibull":
                return -np.expm1(-np.log(2) * np.exp(z))
            return 1 / (1 + np.exp(-z)) if self.shape == "logistic" else special.ndtr(z)

    def _mean(self, x: Floats, **named: Floats) -> Floats:
        first, last = self.plateaus(named)
        return first + (last - first) * self.share(x, named)


def _direction(rows: PooledRows) -> int:
    """The sign of the correlation between y and the rank of x."""
    total = rows.weight.sum()
    gap = (rows.y - rows.y[0]) / rows.unit
    before = np.cumsum(rows.weight * (gap - rows.weight @ gap / total))[:-1]
    return -1 if before.sum() > 0 else 1
