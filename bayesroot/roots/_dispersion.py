"""Overdispersion: data that scatter more than their stated, binomial or Poisson variance allows.

The nominal variance stands until the data reject it, so that little is lost where it is right.
Shapes: n rows, d unknowns, p basis functions.
"""

from collections.abc import Iterator

import numpy as np
from scipy import optimize, special

from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Binary, Continuous, Count, information
from bayesroot.core._validation import Floats

from ._pooling import pure_error_dof

# The levels at which the data reject the nominal variance, and a stiffer curve for their mean.
_SCATTER_LEVEL, _BEND_LEVEL = 0.1, 0.01
# A row's total counts as having at least this variance, or one unlikely event would decide.
_LEAST_VARIANCE = 0.5
_LARGEST_ETA = 30.0
_MOST_STEPS = 25


def allowance(dof: float) -> float:
    """The factor on an estimated variance that makes a normal 95% interval as wide as Student's."""
    return float(special.stdtrit(max(dof, 2), 0.975) / special.ndtri(0.975)) ** 2


def dispersion(task: Task, data: Observations, output: int = 0) -> Floats:
    """The factor (n,), at least 1, on each row's binomial or Poisson variance.

    It is 1 + a·(trials − 1) for groups, as the beta-binomial's is (Williams 1982). For counts it is
    1 + a·mean, as the negative binomial's is, or a constant if that fits better.
    """
    response, nominal = task.response, np.ones(len(data))
    if isinstance(response, Continuous) or len(data) < 4:
        return nominal
    if isinstance(response, Binary) and np.count_nonzero(data.count > 1) < 3:
        return nominal  # single 0s and 1s cannot be overdispersed
    rows = _Rows(response, data, output)
    bases = _bases(task.space.to_unit(data.x))
    basis = next(bases)
    mean = rows.regress(basis, nominal)
    if not rows.scatter_too_much(mean, basis):
        return nominal

    # A bend in the mean is not scatter. Both curves are judged under the stiffer one's factors.
    mean, factor = rows.settle(basis, mean)
    for freer in bases:
        if (left := rows.dof(mean, freer)) < 2:
            break
        bent = rows.regress(freer, factor)
        before, after = ((rows.squares(each) / factor).sum() for each in (mean, bent))
        added = freer.shape[1] - basis.shape[1]
        gain = max(before - after, 0) / added / max(after / left, 1e-12)
        if special.fdtrc(added, left, gain) < _BEND_LEVEL:
            basis = freer
            if not rows.scatter_too_much(rows.regress(basis, nominal), basis):
                return nominal
            mean, factor = rows.settle(basis, bent)
    return np.where(factor > 1, factor * allowance(rows.dof(mean, basis)), 1.0)


def _bases(u: Floats) -> Iterator[Floats]:
    """Ever freer sums (n, p) over the coordinates: lines, parabolas, cubics and cubic splines."""
    u = (u - np.median(u, axis=0)) / np.maximum(np.ptp(u, axis=0), 1e-300)
    columns = [np.ones((len(u), 1))]
    for power in (1, 2, 3):
        columns.append(u**power)
        yield np.hstack(columns)
    for levels in ([0.25, 0.75], [0.05, 0.15, 0.5, 0.85, 0.95]):
        columns += [np.maximum(u - knot, 0) ** 3 for knot in np.quantile(u, levels, axis=0)]
        yield np.hstack(columns)


class _Rows:
    """One output's proportions or mean counts, and Pearson's statistic about a fitted mean (n,)."""

    def __init__(self, response: Binary | Count, data: Observations, output: int) -> None:
        self.response, self.y, self.count = response, data.y[:, output], data.count
        # Replicated counts also scatter within their row; that of 0s and 1s follows from the mean.
        self.is_count = isinstance(response, Count)
        self.within = data.scatter[:, output, output] * self.is_count
        self.values = 1 + pure_error_dof(data) if self.is_count else np.minimum(self.count - 1, 1)

    def regress(self, basis: Floats, factor: Floats) -> Floats:
        """The quasi-likelihood fit of the mean, by Fisher scoring."""
        response, (low, high) = self.response, self.response.limits
        edge = np.minimum(0.5 / self.count, (high - low) / 10)
        eta = response.to_link(np.clip(self.y, low + edge, high - edge))
        for _ in range(_MOST_STEPS):
            below, mean, above = response.from_link(eta + np.array([[-1e-3], [0], [1e-3]]))
            step = np.clip((self.y - mean) * 2e-3 / np.maximum(above - below, 1e-15), -20, 20)
            root = np.sqrt(self.count / factor * information(response, eta)) + 1e-6
            fitted = basis @ np.linalg.lstsq(basis * root[:, None], (eta + step) * root)[0]
            eta, last = np.clip(fitted, -_LARGEST_ETA, _LARGEST_ETA), eta
            if np.abs((eta - last) * root).max() < 0.02:
                break
        return response.from_link(eta)

    def _variance(self, mean: Floats) -> Floats:
        return np.maximum(self.response.variance(mean), _LEAST_VARIANCE / self.count)

    def squares(self, mean: Floats) -> Floats:
        total = self.count * (self.y - mean) ** 2 + self.within
        return total / self._variance(mean) * (self.values > 0)

    def _expected(self, mean: Floats) -> Floats:
        return self.values * self.response.variance(mean) / self._variance(mean)

    def dof(self, mean: Floats, basis: Floats) -> float:
        return float(self._expected(mean).sum()) - basis.shape[1]

    def scatter_too_much(self, mean: Floats, basis: Floats) -> bool:
        dof = self.dof(mean, basis)
        return dof >= 1 and special.chdtrc(dof, self.squares(mean).sum()) < _SCATTER_LEVEL

    def settle(self, basis: Floats, mean: Floats) -> tuple[Floats, Floats]:
        """The mean and the factors, each fitted given the other."""
        for _ in range(2):
            mean = self.regress(basis, self._factors(mean, basis))
        return mean, self._factors(mean, basis)

    def _factors(self, mean: Floats, basis: Floats) -> Floats:
        """Those that bring Pearson's statistic down to its degrees of freedom."""
        squares, dof = self.squares(mean), max(self.dof(mean, basis), 1)
        if squares.sum() <= dof:
            return np.ones(len(mean))

        def matched(shape: Floats) -> Floats:
            def excess(log_size: float) -> float:
                return float((squares / (1 + np.exp(log_size) * shape)).sum()) - dof

            return np.asarray(1 + np.exp(optimize.brentq(excess, -200, 300, xtol=1e-3)) * shape)

        if not self.is_count:
            return matched(self.count - 1)
        expected = self._expected(mean)
        options = matched(np.maximum(mean, 1e-3)), matched(np.ones(len(mean)))
        return min(options, key=lambda factor: expected @ np.log(factor))
