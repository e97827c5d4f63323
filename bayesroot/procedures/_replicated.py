"""A confidence region from m independent runs of any method (Hsieh and Glynn 2002, §3).

With x̄ and V the mean and the sample covariance of the m estimates, the region is Hotelling's:

    m·(x̄ − θ)ᵀ V⁻¹ (x̄ − θ) ≤ d(m − 1)/(m − d) · F(d, m − d)

A trial's tag is m·(the tag that its run gave it) + the run's index.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator

from bayesroot.core._belief import Belief, no_root, undetermined
from bayesroot.core._method import Method, Proposal, Request, Search, Stream, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats, as_count, as_flag
from bayesroot.surrogates.multiscale._model import MultiscaleModel

from ._base import require_budget
from ._confidence import ProcedureBelief
from ._share import Share

_MOST_REPLICATIONS = 1000
# Two runs have found different roots if they are this many standard errors apart, ...
_APART = 8
_LEAST_GAP = 0.01  # ... and this share of the bounds' width.
# A run without an interval is taken to err by this many times the sd of its recent estimates.
_ERROR_PER_RECENT_SD = 3
_FEWEST_TO_STOP = 10  # trials in each run
# Set by simulating normal running means: with five runs or more, 95% then stop within xtol.
_STOPPING_MARGIN, _FEWEST_RUNS_TO_STOP = 2.5, 5
_ROOM = 2.5  # the mean must be this many sds of the runs' estimates from a bound
_OFF_TARGET = 3.5  # a mean residual of this many standard errors shows a shared bias


class Replicated(BaseEstimator):
    """Independent runs of any method, side by side in one study, for a region from their spread.

    The runs share the budget equally, and `root` is the mean of their estimates. With `xtol` this
    is the fixed-width sequential form: the runs go on until the region is small enough. The region
    shows noise, not a bias that all runs share, such as that of too small a gain.

    Parameters
    ----------
    method : optional
        Any method; by default, the default one.
    replications : int, optional
        More than the number of unknowns d; by default 5, or d + 3 if that is more. With `xtol`, at
        least 5.
    random_starts : bool
        Whether a procedure's runs start at uniform random points, as in Hsieh and Glynn (2002).
        An `x0` is the start of them all.
    check : bool
        Whether to give "undetermined", with a warning, when the runs seem to have found different
        roots, reach a bound or mostly have not arrived, and no interval when they share a bias.
        False gives the paper's region regardless.

    Examples
    --------
    >>> import bayesroot as br
    >>> method = br.Replicated(br.RobbinsMonro(a=0.5, n0=0, alpha=1), 5)
    >>> f = lambda x, rng: 2 * x - 3 + rng.normal(0, 0.1)
    >>> low, high = br.find_root(f, (0, 4), method=method, budget=500, seed=0).interval()
    >>> 1.48 < low < high < 1.52
    True
    """

    def __init__(
        self,
        method: Any = None,
        replications: int | None = None,
        *,
        random_starts: bool = True,
        check: bool = True,
    ) -> None:
        self.method, self.replications = method, replications
        self.random_starts, self.check = random_starts, check

    def _start(self, task: Task) -> Search:
        dim = task.space.dim
        m = max(5, dim + 3) if self.replications is None else self.replications
        if not dim < (m := as_count(m, "replications")) <= _MOST_REPLICATIONS:
            raise ValueError(
                f"replications must be from {dim + 1}, one more than the unknowns, to "
                f"{_MOST_REPLICATIONS}; got {m}."
            )
        if task.xtol is not None and m < _FEWEST_RUNS_TO_STOP:
            raise ValueError(
                f"The spread of {m} replications is too often small by chance to stop at xtol. "
                f"Use at least {_FEWEST_RUNS_TO_STOP}; 10 or more stop soonest."
            )
        require_budget(self, task, m)
        method = MultiscaleModel() if self.method is None else self.method
        if isinstance(method, type | Replicated) or not isinstance(method, Method):
            raise TypeError(
                "Replicated takes an instance of another method, such as "
                f"bayesroot.RobbinsMonro(); got {method!r}."
            )
        share = replace(task, xtol=None, budget=task.budget and task.budget // m)
        example_run = method._start(share)  # so that it can refuse ftol
        check = as_flag(self.check, "check")
        if check and task.xtol is not None and getattr(example_run, "biased", False):
            method._start(task)  # refuses, with its own remedy
        scatter = as_flag(self.random_starts, "random_starts") and task.x0 is None
        runs = []
        for index in range(m):
            rng = task.rng(Stream.PROPOSAL, index)
            own = replace(share, ftol=None, seed=int(rng.integers(2**63)))
            if scatter and example_run.handles_x0:
                own = replace(own, x0=task.space.sample(rng, 1)[0])
            runs.append(method._start(own))
        return _Replications(task, runs, check)


@dataclass(eq=False, kw_only=True)
class _MeanOfRuns(ProcedureBelief):
    may_stop: bool

    def probability_within(self, xtol: Floats) -> float:
        """xtol is tightened, because a run tends to stop when its spread is small by chance."""
        margin = 1 + _STOPPING_MARGIN / self.dof
        return super().probability_within(xtol / margin) if self.may_stop else 0.0


class _Replications(Search):
    def __init__(self, task: Task, runs: list[Search], check: bool) -> None:
        self._task, self._runs, self._check = task, runs, check
        self._shares = [Share() for _ in runs]
        self._rows_read = self._failures_read = 0

    def _distribute(self, data: Observations) -> None:
        """Give each new trial to its run. Added rows go to one each, to keep them independent."""
        m = len(self._runs)
        for row in range(self._rows_read, len(data)):
            tag = int(data.tag[row])
            index = (tag if tag >= 0 else int(data.number[row])) % m
            self._shares[index].add(data, row, tag // m)
        for row in range(self._failures_read, len(data.failed_tag)):
            tag = int(data.failed_tag[row])
            for share in self._shares if tag < 0 else [self._shares[tag % m]]:
                share.add_failure(data.failed_x[row], tag // m)
        self._rows_read, self._failures_read = len(data), len(data.failed_tag)

    def propose(self, data: Observations, request: Request) -> list[Proposal]:
        self._distribute(data)
        m, shares = len(self._runs), self._shares
        pending: list[list[tuple[Floats, int]]] = [[] for _ in shares]
        for x, tag in zip(request.pending_x, request.pending_tag.tolist(), strict=True):
            pending[tag % m].append((x, tag // m))
        done, size = self._done(data), max(request.size // m, self._task.min_size)
        proposals: list[Proposal] = []
        able = list(range(m))
        while able and len(proposals) < request.how_many:
            index = min(able, key=lambda i: (done[i], shares[i].effort(len(pending[i]))))
            waiting = pending[index]
            points = np.array([x for x, _ in waiting]).reshape(-1, self._task.space.dim)
            tags = np.array([tag for _, tag in waiting], np.int64)
            own = Request(shares[index].trials + len(waiting), 1, points, tags, size)
            offered = self._runs[index].propose(shares[index].view(data), own)
            if not offered:
                able.remove(index)
                continue
            x, replicates, stream, tag = offered[0]
            waiting.append((self._task.space.admit(x), tag))
            stream = None if stream is None else stream * m + index
            proposals.append(Proposal(x, replicates or size, stream, tag * m + index))
        return proposals

    def _done(self, data: Observations) -> list[bool]:
        pairs = zip(self._runs, self._shares, strict=True)
        return [run.finished(share.view(data)) for run, share in pairs]

    def finished(self, data: Observations) -> bool:
        self._distribute(data)
        return self._task.xtol is None and self._task.ftol is None and all(self._done(data))

    def believe(self, data: Observations) -> Belief:
        self._distribute(data)
        space, m = self._task.space, len(self._runs)
        pairs = zip(self._runs, self._shares, strict=True)
        beliefs = [run.believe(share.view(data)) for run, share in pairs]
        verdicts = [belief.verdict for belief in beliefs]
        if verdicts.count("no_root") == m:
            return no_root(space, beliefs[0].note, decisive=all(b.decisive for b in beliefs))
        roots = space.to_working(np.array([b.root for b in beliefs if b.verdict != "no_root"]))
        mean = space.clip(space.from_working(roots.mean(axis=0)))
        fewest = min(len(share.view(data)) for share in self._shares)
        lost = [belief for belief in beliefs if belief.verdict != "located"]
        if len(roots) < m or fewest == 0 or (self._check and 2 * len(lost) > m):
            note = f"{len(lost)} of the {m} replications placed no root. "
            return undetermined(space, note + (lost[0].note if lost else ""), mean)
        if self._check and (pair := self._disagreeing(beliefs, roots)) is not None:
            one, other = (np.array2string(beliefs[i].root.squeeze(), precision=4) for i in pair)
            note = (
                f"The replications seem to have found different roots, such as {one} and {other}, "
                "or not to have forgotten their starts. Narrow the bounds, or use find_all_roots."
            )
            return undetermined(space, note, beliefs[pair[0]].root)
        room = np.ptp(space.to_working(np.array([[space.low, mean], [mean, space.high]])), axis=1)
        if self._check and (room < _ROOM * roots.std(axis=0)).any():
            note = (
                "The replications spread as far as a bound, which pushes them all inwards. "
                "Widen the bounds, or raise the budget."
            )
            return undetermined(space, note, mean)
        belief = _MeanOfRuns(
            root=mean,
            space=space,
            covariance=np.atleast_2d(np.cov((roots - roots[0]).T)) / m,
            dof=m - 1,
            may_stop=fewest >= _FEWEST_TO_STOP and not (self._check and lost),
            note=f"{len(lost)} of the {m} replications may not have arrived." if lost else "",
        )
        if len(known := [b.residual for b in beliefs if b.residual is not None]) == m:
            means, sds = np.array(known).transpose(1, 0, 2)
            belief.set_residual(means.mean(axis=0), np.diag((sds**2).sum(axis=0)) / m**2, np.inf)
        if self._check and (reason := _shared_error(beliefs, belief)):
            belief.refusal = belief.note = reason
        return belief

    def _disagreeing(self, beliefs: list[Belief], roots: Floats) -> tuple[int, int] | None:
        """Two runs that are further apart than their own errors allow, if there are any."""
        located = [i for i, belief in enumerate(beliefs) if belief.verdict == "located"]
        if not (
            known := [error for i in located if (error := self._error(beliefs[i])) is not None]
        ):
            return None
        error = np.sqrt(2 * np.mean(np.square(known), axis=0))
        allowed = np.maximum(_APART * error, _LEAST_GAP * self._task.space.working_width)
        gaps = np.ptp(roots[located], axis=0) / allowed
        if gaps.max() <= 1:
            return None
        along = roots[located, gaps.argmax()]
        return located[along.argmin()], located[along.argmax()]

    def _error(self, belief: Belief) -> Floats | None:
        """One run's own idea of its standard error, in working coordinates."""
        if isinstance(belief, ProcedureBelief) and belief.refusal:
            return None if belief.recent_sd is None else _ERROR_PER_RECENT_SD * belief.recent_sd
        try:
            return np.ptp(self._task.space.to_working(np.array(belief.interval(0.68))), axis=0) / 2
        except ValueError:
            return None


def _shared_error(beliefs: list[Belief], combined: ProcedureBelief) -> str:
    """Why the runs' spread cannot stand for their error, if there is a sign that it cannot."""
    for belief in beliefs:
        if isinstance(belief, ProcedureBelief) and belief.biased:
            return belief.refusal
    if not np.diag(combined.covariance).all():
        return (
            "The replications agree exactly, so their spread gives no valid interval. "
            "Raise the budget, leave out x0, or use the default method by itself."
        )
    if combined.residual is not None:
        mean, sd = combined.residual
        own = np.array([belief.residual[0] for belief in beliefs if belief.residual is not None])
        spread = special.stdtrit(len(own) - 1, 0.975) * own.std(axis=0, ddof=1) / len(own) ** 0.5
        if (np.abs(mean) > np.maximum(_OFF_TARGET * sd, spread)).any():
            return (
                "The replications all lag on one side of the target, so their spread gives no "
                "valid interval. Raise the gain or the budget."
            )
    return ""
