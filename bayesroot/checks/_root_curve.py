"""Look for reasons to doubt a root curve.

The trials near the curve are treated as those near one root are, once each is measured from the
root at its own context and in units of the noise there. Two tests are the curve's own: for a
stretch of contexts that the fit misses, and for a second crossing.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import special, stats
from scipy.spatial import KDTree

from bayesroot.core._evidence import Evidence
from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats, Ints
from bayesroot.core.curve._belief import CurveBelief
from bayesroot.core.curve._wording import bounds_note, failures_note, where
from bayesroot.roots._verdicts import EXTRAPOLATED

from ._neighbourhood import Neighbourhood
from ._noise import drift, lack_of_fit, outliers
from ._report import KINDS, Report
from ._residuals import noise_shape, predict, robust_sd

_LEVEL = 0.004  # the chance of a false alarm from each of the two tests
_NEIGHBOURS = 30  # trials behind each local estimate of the noise
_FEWEST = 8  # trials in a stretch that is tested
_CLIP = 4.0  # sds; outliers have their own test
_OF_TRIALS = ("lack_of_fit", "outliers", "drift", "another_root")


class Strip(Neighbourhood):
    """The trials near the curve. `offset` is how far each x lies from its context's root."""

    def __init__(
        self, task: Task, data: Observations, offset: Floats, fit: tuple[Floats, Floats]
    ) -> None:
        super().__init__(task, data, offset[:, None], 0, fit[0], fit, is_adaptive=False)
        self.contexts = task.curve_space.along.to_unit(data.x[:, 1:])
        if not (self.is_known and task.response.kind != "count"):
            noise = self._local_noise()
            self.relative_sd = self.relative_sd * (np.maximum(noise, 1) if self.is_known else noise)
            self.weight = self.relative_sd.min() / self.relative_sd

    def _local_noise(self) -> Floats:
        """From the differences between neighbouring trials, which a misfit hardly enters."""
        residual = (self.y - self.flexible) / self.relative_sd
        side = stats.rankdata(self.offset[:, 0]) / len(residual)
        places = np.column_stack([self.contexts, side / 4])
        around = KDTree(places).query(places, min(_NEIGHBOURS, len(places)))[1]
        steps = (residual - residual[around[:, 1]])[around].T
        noise = np.sqrt(np.mean(steps**2, axis=0)) if self.is_discrete else robust_sd(steps)
        # Beside a sudden rise in the noise, the louder side counts.
        noise = np.quantile(noise[around], 0.8, axis=1) / np.sqrt(2)
        return np.maximum(noise, 1e-3 * noise.max()) if noise.any() else noise + 1


def check_curve(evidence: Evidence) -> Report:
    """What `RootCurve.check` returns."""
    belief = evidence.belief
    assert isinstance(belief, CurveBelief)
    if belief.verdict != "located":
        skipped = dict.fromkeys([*_OF_TRIALS, "bound"], "no root was located")
        return Report({"status": evidence.message}, skipped)
    findings, skipped = _examine(evidence, belief)
    findings["status"] = failures_note(belief)
    findings["bound"] = bounds_note(belief) or _extrapolation(belief)
    return Report({kind: findings[kind] for kind in KINDS if findings.get(kind)}, skipped)


def _examine(evidence: Evidence, belief: CurveBelief) -> tuple[dict[str, str], dict[str, str]]:
    """The findings from the trials, and the kinds that could not be looked for."""
    task, space, data = evidence.task, evidence.task.curve_space, evidence.data
    root = _roots_at_trials(belief, data)
    data, root = data.select(np.isfinite(root)), root[np.isfinite(root)]
    if belief.surrogate is None or len(data) < 2 * _FEWEST:
        return {}, dict.fromkeys(_OF_TRIALS, "too few trials are near the root")
    offset = np.subtract(*space.unknown.to_unit(np.array([data.x[:, :1], root[:, None]])))[:, 0]
    mean, sd = predict(belief.surrogate, data.x)
    near = np.abs(offset) <= 3 * np.quantile(np.abs(offset), 0.7)
    strip = Strip(task, data.select(near), offset[near], (mean[near], sd[near]))
    findings = {"another_root": _second_crossing(task, data, offset, mean)}
    if not strip.is_testable:
        reason = (
            "the response shows no noise" if strip.is_exact else "too few trials are near the root"
        )
        return findings, dict.fromkeys(["lack_of_fit", "outliers", "drift"], reason)
    findings["lack_of_fit"] = _missed_stretch(strip) or _in_x(lack_of_fit(strip))
    findings["outliers"], findings["drift"] = outliers(strip), drift(strip)
    return findings, {"outliers": "the response takes few values"} if strip.is_discrete else {}


def _in_x(finding: str) -> str:
    """A curve has no other method to turn to."""
    return finding.replace(", or use the default method if you did not", ", or try another scale")


def _roots_at_trials(belief: CurveBelief, data: Observations) -> Floats:
    """NaN where it is not located, since the model need not fit there."""
    contexts, which = np.unique(data.x[:, 1:], axis=0, return_inverse=True)
    answers = map(belief.answer, np.array_split(contexts, 1 + len(contexts) // 2000))
    roots = [np.where(each.status == "located", each.root, np.nan) for each in answers]
    return np.concatenate(roots)[which.ravel()]


def _stretches(contexts: Floats) -> Iterator[Ints]:
    """The trials in overlapping windows of a half, a quarter, ... of each context's range."""
    dim = contexts.shape[1]
    for parts in (1, 2, 4, 8, 16, 32)[: 6 if dim == 1 else 4]:
        centres = np.arange(1, 2 * parts) / (2 * parts)
        inside = np.abs(contexts.T[:, None] - centres[:, None]) <= 0.5 / parts + 1e-9
        for masks in itertools.product(*inside):
            if len(rows := np.flatnonzero(np.logical_and.reduce(masks))) >= _FEWEST:
                yield rows


def _missed_stretch(strip: Strip) -> str:
    """Contexts at which the trials lie to one side of the fit, by more than its own sd admits."""
    assert strip.own is not None
    mean, sd = strip.own
    z = (strip.y - mean) / strip.noise
    if not strip.is_discrete:
        z = np.clip(z, -_CLIP, _CLIP)
    spread = (
        1.0
        if strip.is_known
        else float(np.sqrt(np.mean(np.diff(z[strip.contexts[:, 0].argsort()]) ** 2) / 2))
    )
    scores = []
    for rows in (stretches := list(_stretches(strip.contexts))):
        weight = strip.weight[rows] / np.linalg.norm(strip.weight[rows])
        error = np.hypot(max(spread, z[rows].std()), weight @ (sd / strip.noise)[rows] / 2)
        scores.append(weight @ z[rows] / error)
    worst = int(np.abs(scores).argmax())
    rows, t = stretches[worst], scores[worst]
    if 2 * len(scores) * special.stdtr(strip.dof, -abs(t)) > _LEVEL:
        return ""
    return (
        f"Lack of fit: for {where(strip.task, strip.data.x[rows, 1:])}, {len(rows):,} trials lie "
        f"{'above' if t > 0 else 'below'} the surrogate by {abs(t):.1f} standard errors. The root "
        "jumps or turns there faster than the curve, whose intervals may mislead. Split along at "
        "that place, or try another along_scale."
    )


def _second_crossing(task: Task, data: Observations, offset: Floats, mean: Floats) -> str:
    """Trials far to one side of the curve whose values are on the other side of the target."""
    at_target = np.broadcast_to(task.target, data.y.shape)
    gap = ((data.y - at_target) * np.sign(mean - at_target) / noise_shape(task, data, at_target))[
        :, 0
    ]
    order = np.argsort(offset)
    tails = [
        rows
        for share, side in itertools.product((4, 8, 16, 32, 64), (1, -1))
        if len(rows := order[::side][: len(order) // share]) >= _FEWEST // 2
    ]
    for rows in tails:
        error = max(gap[rows].std(ddof=1), float(task.response.kind != "continuous"))
        t = gap[rows].mean() * np.sqrt(len(rows)) / (error + 1e-300)
        if len(tails) * special.stdtr(len(rows) - 1, t) < _LEVEL:
            return (
                f"Another root: in the {len(rows):,} trials furthest "
                f"{'above' if offset[rows].mean() > 0 else 'below'} the curve, the response is "
                "back on the other side of the target. Narrow the bounds to the root that you mean."
            )
    return ""


def _extrapolation(belief: CurveBelief) -> str:
    """Of a fit without bounds, whose space is the range of its data."""
    space = belief.task.curve_space
    root = belief.answer(space.grid).root
    beyond = (root < space.low[0]) | (root > space.high[0])
    return f"For {where(belief.task, space.grid[beyond])}: {EXTRAPOLATED}" if beyond.any() else ""
