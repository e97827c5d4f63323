"""Look for reasons to doubt a root curve.

The trials near the curve are treated as those near one root are, once each is measured from the
root at its own context and in units of the noise there. Three tests are the curve's own: for a
stretch of contexts that the fit misses, for detail that it smooths over, and for a second crossing.
"""

import itertools
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import special, stats
from scipy.spatial import KDTree

from bayesroot.core._evidence import Evidence
from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats, Ints
from bayesroot.core.curve._belief import CurveBelief
from bayesroot.core.curve._wording import bounds_note, extrapolation_note, failures_note, where

from ._neighbourhood import Neighbourhood
from ._noise import FEW_NEAR, NO_ROOT, drift, lack_of_fit, obstacles, outliers
from ._report import KINDS, Report, report_type
from ._residuals import predict, robust_sd

# The chance of a false alarm that each test is allowed. Stretches overlap, so theirs is less.
_FIT_LEVEL, _DETAIL_LEVEL, _CROSSING_LEVEL = 0.02, 0.001, 0.003
_NEIGHBOURS = 30  # trials behind each local estimate of the noise
_FEWEST, _MOST_STRETCHES = 8, 300  # trials in a stretch, and stretches of one size
_LOOSE = 10.0  # times the fit's usual sd
_CLIP = 3.0  # sds; limits the influence of one value
# Where the fit's sd exceeds the noise at this share of trials, its error would pass for a fault.
_BLURRED_SHARE, _BLURRED = 0.25, "the noise is smaller than the fit's own error"
_OF_TRIALS = ("lack_of_fit", "outliers", "drift", "another_root")


class Strip(Neighbourhood):
    """The trials near the curve. `offset` is how far each x lies from its context's root."""

    def __init__(
        self, task: Task, data: Observations, offset: Floats, fit: tuple[Floats, Floats]
    ) -> None:
        super().__init__(task, data, offset[:, None], 0, fit[0], fit, task.sequential)
        self.contexts = task.curve_space.along.to_unit(data.x[:, 1:])
        self.is_blurred = False
        if not self.is_known:
            self.relative_sd = self.relative_sd * self._local_scatter()
            self.is_blurred = bool(np.mean(fit[1][:, 0] > self.relative_sd) > _BLURRED_SHARE)
            self.relative_sd = np.hypot(self.relative_sd, fit[1][:, 0])
        elif task.response.kind == "count":
            self.relative_sd = self.relative_sd * np.maximum(self._local_scatter(), 1)
        self.weight = self.relative_sd.min() / self.relative_sd

    @cached_property
    def miss(self) -> tuple[Floats, Floats]:
        """Each trial's distance from the surrogate, and the surrogate's sd, in `relative_sd`."""
        assert self.own is not None
        mean, sd = self.own
        return (self.y - mean) / self.relative_sd, sd / self.relative_sd

    @cached_property
    def scores(self) -> Floats:
        """Normal scores of the misses if they have ranks: skew and long tails raise no alarm."""
        miss = self.miss[0]
        if self.is_discrete:
            return (miss - miss.mean()) / (miss.std() + 1e-300)
        return special.ndtri((stats.rankdata(miss) - 0.5) / len(miss))

    def _local_scatter(self) -> Floats:
        """The size of the residuals among each trial's neighbours."""
        residual = (self.y - self.flexible) / self.relative_sd
        side = stats.rankdata(self.offset[:, 0]) / len(residual)
        places = np.column_stack([self.contexts, side / 4])
        around = KDTree(places).query(places, min(_NEIGHBOURS, len(places)))[1]
        nearby = residual[around].T
        size = np.sqrt(np.mean(nearby**2, axis=0)) if self.is_discrete else robust_sd(nearby)
        # Beside a sudden rise in the noise, the louder side counts.
        size = np.quantile(size[around], 0.8, axis=1)
        return np.maximum(size, 1e-3 * size.max()) if size.any() else size + 1


def check_curve(evidence: Evidence) -> Report:
    """What `RootCurve.check` returns."""
    belief, report = evidence.belief, report_type(evidence.task)
    assert isinstance(belief, CurveBelief)
    if belief.verdict != "located":
        skipped = dict.fromkeys([*_OF_TRIALS, "bound"], NO_ROOT)
        return report({"status": evidence.message}, skipped)
    findings, skipped = _examine(evidence, belief)
    findings["status"] = failures_note(belief)
    findings["bound"] = bounds_note(belief) or extrapolation_note(belief)
    return report({kind: findings[kind] for kind in KINDS if findings.get(kind)}, skipped)


def _examine(evidence: Evidence, belief: CurveBelief) -> tuple[dict[str, str], dict[str, str]]:
    """The findings from the trials, and the kinds that could not be looked for."""
    task, space, data = evidence.task, evidence.task.curve_space, evidence.data
    root = _roots_at_trials(belief, data)
    data, root = data.select(np.isfinite(root)), root[np.isfinite(root)]
    if belief.surrogate is None or len(data) < 2 * _FEWEST:
        return {}, dict.fromkeys(_OF_TRIALS, FEW_NEAR)
    offset = np.subtract(*space.unknown.to_unit(np.array([data.x[:, :1], root[:, None]])))[:, 0]
    mean, sd = predict(belief.surrogate, data.x)
    # The model may be loose far from the curve, and where it says so itself.
    near = np.abs(offset) <= 3 * np.quantile(np.abs(offset), 0.7)
    near &= (sd <= _LOOSE * np.median(sd[near]))[:, 0]
    strip = Strip(task, data.select(near), offset[near], (mean[near], sd[near]))
    findings = {"another_root": _second_crossing(strip, data, offset)}
    if not strip.is_testable:
        return findings, obstacles([strip])
    findings["lack_of_fit"] = (
        _missed_stretch(strip) or _fine_detail(strip) or _in_x(lack_of_fit(strip))
    )
    if strip.is_blurred:
        return findings, dict.fromkeys(["outliers", "drift"], _BLURRED)
    findings["outliers"], findings["drift"] = outliers(strip), drift(strip)
    return findings, obstacles([strip])


def _in_x(finding: str) -> str:
    """A curve has no other method to turn to."""
    return finding.replace(", or use the default method if you did not", ", or try another scale")


def _roots_at_trials(belief: CurveBelief, data: Observations) -> Floats:
    """NaN where it is not located, since the model need not fit there."""
    contexts, which = np.unique(data.x[:, 1:], axis=0, return_inverse=True)
    answers = map(belief.answer, np.array_split(contexts, 1 + len(contexts) // 2000))
    roots = [np.where(each.status == "located", each.root, np.nan) for each in answers]
    return np.concatenate(roots)[which.ravel()]


def _stretches(contexts: Floats, fewest: int) -> Iterator[Ints]:
    """For each size in turn, the trials (stretches, size) nearest to contexts far and wide."""
    tree, distinct, size = KDTree(contexts), np.unique(contexts, axis=0), fewest
    while size <= len(contexts) // 2:
        count = min(len(distinct), 4 * len(contexts) // size, _MOST_STRETCHES)
        yield tree.query(distinct[np.linspace(0, len(distinct) - 1, count).astype(int)], size)[1]
        size *= 2


def _missed_stretch(strip: Strip) -> str:
    """Contexts at which the trials lie to one side of the fit, by more than its own sd admits."""
    (residual, sd), z, fewest = strip.miss, strip.scores, _FEWEST // 2
    if strip.is_discrete:  # enough trials for their sum to be nearly normal
        fewest = max(_FEWEST, int(np.ceil(10 * np.mean(z**3) ** 2)))
    worst, t, tests = np.arange(0), 0.0, 1
    for rows in _stretches(strip.contexts, fewest):
        scores = z[rows].sum(axis=1) / np.sqrt(rows.shape[1])
        miss = np.sign(scores) * residual[rows].sum(axis=1)
        scores *= miss > 2 * sd[rows].sum(axis=1)
        tests += len(rows)
        if abs(scores[best := np.abs(scores).argmax()]) > abs(t):
            worst, t = rows[best], scores[best]
    if 2 * tests * special.ndtr(-abs(t)) > _FIT_LEVEL:
        return ""
    return (
        f"Lack of fit: for {where(strip.task, strip.data.x[worst, 1:])}, {len(worst):,} trials lie "
        f"{'above' if t > 0 else 'below'} the fit by {abs(t):.1f} standard errors. The root "
        "jumps or turns there faster than the curve, whose intervals may mislead. Split along at "
        "that place, or try another along_scale."
    )


def _fine_detail(strip: Strip) -> str:
    """Whether neighbours in the context, or in x, miss the fit alike: Moran's test."""
    task, z, (residual, sd) = strip.task, strip.scores, strip.miss
    x, names = task.unknowns.to_unit(strip.data.x[:, :1]), task.x_names
    for places, name in ((strip.contexts, " and ".join(names[1:])), (x, names[0])):
        around = KDTree(places).query(places, _FEWEST // 2)[1]
        pairs = np.column_stack([np.arange(len(z)).repeat(around.shape[1]), around.ravel()])
        pairs = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]]), axis=0)
        products = z[pairs].prod(axis=1)
        t = products.sum() / np.sqrt(max(len(pairs), products @ products))
        matters = products.mean() * np.mean(residual**2) > np.median(sd) ** 2
        if matters and special.ndtr(-t) < _DETAIL_LEVEL:
            return (
                f"Lack of fit: trials that are neighbours in {name} miss the fit alike, by "
                f"{t:.1f} standard errors. The response has finer detail than the fit, or its "
                "noise is not independent, so the intervals may mislead. Narrow the ranges."
            )
    return ""


def _second_crossing(strip: Strip, data: Observations, offset: Floats) -> str:
    """Trials far to one side of the curve whose values are on the other side of the target."""
    task, target = strip.task, strip.task.target[0]
    direction = np.sign(np.sum(np.sign(strip.offset[:, 0]) * np.sign(strip.flexible - target)))
    noise = np.quantile(strip.noise * np.sqrt(strip.data.count), 0.9) / np.sqrt(data.count)
    gap = direction * np.sign(offset) * (data.y[:, 0] - target) / (noise + 1e-300)
    gap, order = np.clip(gap, -_CLIP, _CLIP), np.argsort(offset)
    sizes = [size for power in range(2, 20) if (size := 2**power) <= len(order) // 4]
    for size, (side, word) in itertools.product(sizes, ((1, "below"), (-1, "above"))):
        values = gap[order[::side][:size]]
        error = max(values.std(ddof=1), 1.0, float(task.response.kind == "binary") * -values.min())
        if 2 * len(sizes) * special.ndtr(values.mean() * np.sqrt(size) / error) < _CROSSING_LEVEL:
            return (
                f"Another root: in the {size:,} trials furthest {word} the curve, the response is "
                "back on the other side of the target. Narrow the bounds to the root that you mean."
            )
    return ""
