"""Probabilistic bisection (Horstein 1963; Waeber, Frazier and Henderson 2011).

A sign at x that is right with probability p multiplies the root's density by p on the side that it
points to and by 1 − p on the other. So the log density is constant between the points queried.
For an increasing function it is L plus a constant; for a decreasing one, −L plus the same constant.
The two outermost values of L are also the likelihoods of a root beyond each bound.
"""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator

from bayesroot.core._belief import Belief, GridBelief, undetermined
from bayesroot.core._method import Proposal, Request, Search, Task
from bayesroot.core._observations import Observations
from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import Floats, as_choice, as_probability
from bayesroot.roots import _verdicts as verdicts
from bayesroot.roots._placing import van_der_corput

from ._base import USE_DEFAULT, Recursion, require_scalar
from ._sign_tests import SignTest, is_skewed

# Prior odds of a root beyond each bound, against one within them.
_LOG_ODDS_OUTSIDE = math.log(0.01)
_SURE_OF_DIRECTION = 0.95
_SURE_OF_NO_ROOT = 0.999
_PATIENCE = 32  # repeats that any point is allowed; a failure counts as this many


class ProbabilisticBisection(BaseEstimator):
    """Query the median of an exact posterior for the root, and update it by the response's sign.

    For one unknown. Unless `increasing` is given, the run opens by querying the bounds. A step
    takes time in proportion to the number of distinct points so far.

    Parameters
    ----------
    p : float or callable, optional
        The probability, above 0.5, that one response is on the true side of the target; or a
        function of x that gives it. The interval is only as good as this number, and near the root
        of a continuous function the true one falls to 0.5. If it is left out, each point is
        repeated until a sequential test settles its sign.
    confidence : float
        The least probability that such a test is right (Frazier, Henderson and Waeber 2019).
    test : {"sign", "mean"}
        For a continuous response: the sign test, which finds the root of the median and so needs
        symmetric noise, or a test of the mean. Binary and count responses always use the mean.

    Examples
    --------
    >>> import bayesroot as br
    >>> f = lambda x, rng: (1 if x > 0.3 else -1) * (1 if rng.random() < 0.8 else -1)
    >>> method = br.ProbabilisticBisection(p=0.8)
    >>> round(br.find_root(f, (0, 1), method=method, seed=0).root, 3)
    0.3
    """

    def __init__(self, p: Any = None, *, confidence: float = 0.99, test: str = "sign") -> None:
        self.p, self.confidence, self.test = p, confidence, test

    def _start(self, task: Task) -> Search:
        require_scalar(self, task)
        if task.ftol is not None:
            raise ValueError(
                "ProbabilisticBisection uses signs alone, so it cannot stop at ftol. "
                f"Use xtol, or {USE_DEFAULT}."
            )
        return _Bisection(self, task)


def _log_odds(value: Any, name: str, least: float = 0.5) -> float:
    p = as_probability(value, name)
    if p < least or (p == least and name != "p(x)"):
        raise ValueError(
            f"{name} must be above 0.5, got {p:g}: it is the chance of the right sign. "
            "For a decreasing function, pass increasing=False."
        )
    return float(special.logit(p))


@dataclass(eq=False, kw_only=True)
class _PiecewiseBelief(GridBelief):
    """`grid` is in working coordinates, where the density is piecewise constant."""

    space: SearchSpace

    def quantile(self, q: float) -> Floats:
        return self.space.clip(self.space.from_working(super().quantile(q)))

    def probability_within(self, xtol: Floats) -> float:
        ends = self.space.to_working(
            self.space.clip(np.array([self.root - xtol, self.root + xtol]))
        )
        return float(np.ptp(np.interp(ends, self.grid, self.cdf)))


class _Bisection(Recursion):
    def __init__(self, method: ProbabilisticBisection, task: Task) -> None:
        super().__init__(method, task)
        self._odds = _log_odds(method.confidence, "confidence")
        if method.p is not None and not callable(method.p):
            self._odds = _log_odds(method.p, "p")
        test = as_choice(method.test, "test", "sign", "mean")
        self._kind = {"continuous": test, "binary": "binary", "count": "mean"}[task.response.kind]
        self._signs = np.array({None: [1, -1], True: [1], False: [-1]}[task.increasing])
        self._knots = np.concatenate([self.low, self.high])
        self._level = np.zeros(3)  # L below the bounds, between each two knots, and above them
        self._tests: dict[float, SignTest] = {}
        self._failures: Counter[float] = Counter()
        self._failures_read = self._updates = 0

    def _catch_up(self, data: Observations) -> None:
        self._failures.update(data.failed_x[self._failures_read :, 0].tolist())
        self._failures_read = len(data.failed_x)
        super()._catch_up(data)

    def _read(self, data: Observations, row: int) -> None:
        x, residual = float(data.x[row, 0]), float(data.y[row, 0] - self.task.target[0])
        p, count = self.method.p, float(data.count[row])
        if p is not None:
            odds = _log_odds(p(x), "p(x)") if callable(p) else self._odds
            lead = count * (2 * data.y[row, 0] - 1) if self._kind == "binary" else None
            self._update(x, odds * (math.copysign(1, residual) if lead is None else lead))
            return
        if x not in self._tests:
            self._tests[x] = SignTest(self._kind, self.method.confidence, self.task.target[0])
        if sign := self._tests[x].add(residual, count):
            del self._tests[x]
            self._update(x, sign * self._odds)

    def _update(self, x: float, evidence: float) -> None:
        """`evidence` is the log odds that the response at x is above the target."""
        z = min(max(self.space.to_working(np.array([x]))[0], self.low[0]), self.high[0])
        place = int(np.searchsorted(self._knots, z))
        if self._knots[place] != z:
            self._knots = np.concatenate([self._knots[:place], [z], self._knots[place:]])
            self._level = np.concatenate([self._level[: place + 1], self._level[place:]])
        self._level[: place + 1] += evidence / 2
        self._level[place + 1 :] -= evidence / 2
        self._updates += 1

    def _posterior(self) -> tuple[Floats, float]:
        """The mass (directions, cells) given a root within the bounds, and the chance of none."""
        logs = self._signs[:, None] * self._level
        inside = logs[:, 1:-1] + np.log(np.diff(self._knots) / self.width[0])
        mass = np.exp(inside - (top := inside.max()))
        outside = np.logaddexp.reduce(logs[:, [0, -1]], axis=None) + _LOG_ODDS_OUTSIDE
        return mass / mass.sum(), float(special.expit(outside - top - np.log(mass.sum())))

    def _propose(self, request: Request) -> list[Proposal]:
        mass, _ = self._posterior()
        likelier = mass[mass.sum(axis=1).argmax()]
        opening = likelier.sum() < _SURE_OF_DIRECTION
        cdf = np.concatenate([[0], np.cumsum(likelier / likelier.sum())])
        proposals = []
        for waiting in range(len(request.pending_x), len(request.pending_x) + request.how_many):
            # With p known, a batch spreads over the quantiles; a test needs repeats at one point.
            first = 0 if self.method.p is None else waiting
            for choice in range(64):
                if opening:
                    inset = min(choice / 16, 0.5)
                    share = inset if (self._updates + first) % 2 == 0 else 1 - inset
                    x = self.space.from_unit(np.array([share]))
                else:
                    z = np.interp(van_der_corput(1 + first + choice), cdf, self._knots)
                    x = self.to_user(np.array([z]))
                if self._is_worth_trying(float(self.space.admit(x)[0])):
                    break
            proposals.append(Proposal(x, self.task.min_size))
        return proposals

    def _is_worth_trying(self, x: float) -> bool:
        """At the root itself a test never ends, so no point gets more than a third of the run."""
        spent = (self._tests[x].count if x in self._tests else 0) + _PATIENCE * self._failures[x]
        return spent <= _PATIENCE + self._rows_read / 3

    def _believe(self, data: Observations) -> Belief:
        mass, outside = self._posterior()
        if outside > _SURE_OF_NO_ROOT:
            sign = self._level[0] - self._level[-1]
            side = verdicts.side_by_direction(self.task, sign)
            return verdicts.stays_off_target(self.task, decisive=True, sign=sign, side=side)
        cdf = np.concatenate([[0], np.cumsum(mass.sum(axis=0))])
        root = self.to_user(np.array([np.interp(0.5, cdf, self._knots)]))
        # Until both tails are cut off by a query, the root could be beyond a bound.
        unbracketed = len(self._knots) < 4 or max(cdf[1], 1 - cdf[-2]) > 0.5
        if outside > 0.05 or unbracketed or mass.sum(axis=1).max() < _SURE_OF_DIRECTION:
            return verdicts.cannot_place(self.task, verdicts.ONE_SIDE_ONLY, root)
        if self.method.p is None and self._kind == "sign" and is_skewed(data):
            note = (
                "The noise is skewed, so the sign test leads to the root of the median, not of "
                "the mean. Use ProbabilisticBisection(test='mean')."
            )
            return undetermined(self.space, note, root)
        note = "" if self.method.p is None else "The interval holds only if p is right."
        return _PiecewiseBelief(root=root, note=note, grid=self._knots, cdf=cdf, space=self.space)
