"""What a Kriging fit says about the root, in unit coordinates.

For one unknown this is Fieller's distribution, from the *score* mean/sd (see `roots._crossings`). A
system is measured in the same way along each singular vector of its Jacobian.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesroot.core._belief import Belief, EllipticalBelief, GridBelief
from bayesroot.core._observations import Observations
from bayesroot.core._summary import format_point
from bayesroot.core._validation import Floats
from bayesroot.roots import _verdicts as verdicts
from bayesroot.roots._crossings import DISTANCES, fieller_envelope, grid_around
from bayesroot.roots._solving import linearise, tangent
from bayesroot.roots._verdicts import CLEAR_SCORE, DECISIVE_SCORE, NO_ROOT_SCORE, cannot_place

from ._surface import Surface

# The normal score at which the width of a system's region is measured along each axis.
_MEASURE = 2.3
_PROBES = 256
_MORE_DATA = "Add evaluations over a wide range of x, or use MultiscaleModel, which does so itself."


def believe(surface: Surface, data: Observations, rng: np.random.Generator) -> Belief:
    if surface.fit.dof < 2:
        remedy = "Add evaluations, to leave some for the noise once the trend is fitted."
        return cannot_place(surface.task, verdicts.TOO_FEW, remedy=remedy)
    root = surface.root(rng)
    if root is None:
        return _without_root(surface, data, rng)
    belief = _on_a_line(surface, root[0]) if surface.is_scalar else _in_a_box(surface, root)
    (mean,), (sd,) = surface.predict(root[None])
    belief.residual = mean, sd * _threshold(surface, 2.0) / 2
    if belief.verdict == "located" and len(mean) < tangent(surface.space, root).shape[1]:
        bound = format_point(1.96 * belief.residual[1], 2)
        belief.note = (
            "There are fewer equations than unknowns, so this is one point of a solution set. "
            f"With 95% probability the mean response there is within {bound} of the "
            "target; the interval and the region only say how far off the set it may lie."
        ) + f" {verdicts.ROOTS_FORM_A_SET}" * (len(mean) == 1)
    return belief


def direction(offsets: Floats, score: Floats, clear: float) -> float:
    """+1 if f rises through the root and −1 if it falls, by the nearest clear score."""
    strength = np.minimum(np.abs(score), clear)
    nearest = np.lexsort((np.abs(offsets), -strength))[0]
    return 1.0 if score[nearest] * offsets[nearest] >= 0 else -1.0


def _on_a_line(surface: Surface, root: float) -> Belief:
    space = surface.space
    grid, center = grid_around(root)
    score = np.divide(*surface.predict(grid[:, None]))[:, 0]
    clear = _threshold(surface, CLEAR_SCORE)
    sign = direction(grid - root, score, clear)
    rising = fieller_envelope(sign * score, center)
    estimate = space.from_unit(np.array([root]))
    # f must clearly leave the target on both sides, unless a bound is too near for that.
    reach = np.abs(grid - root)[np.abs(rising) >= clear].min(initial=np.inf)
    cut_short = np.array([root, 1 - root])[np.abs(rising[[0, -1]]) < clear]
    if reach > 1 or (len(cut_short) and max(reach, cut_short.max()) > min(2 * reach, 0.1)):
        return cannot_place(surface.task, verdicts.ONE_SIDE_ONLY, estimate, remedy=_MORE_DATA)
    if verdicts.contradicts(surface.task, sign):
        return verdicts.against_direction(surface.task)
    note = ""
    if len(cut_short):
        side = -1 if abs(rising[0]) < clear else 1
        note = (
            verdicts.may_lie_beyond(space, side) if surface.task.bounded else verdicts.EXTRAPOLATED
        )
    if (sign * score * np.sign(grid - root) < -clear).any():
        note = verdicts.sentences(note, "f crosses the target elsewhere too; see find_all_roots.")
    return GridBelief(
        root=estimate,
        grid=space.from_unit(grid[:, None])[:, 0],
        cdf=special.stdtr(surface.fit.dof, rising),
        note=note,
    )


@dataclass(frozen=True, eq=False)
class Axes:
    """Moving along `moves[j]` raises `contrasts[j]`·f, which has unit variance at the root."""

    moves: Floats  # (r, d) orthonormal, r = min(equations, free unknowns)
    contrasts: Floats  # (r, m)
    gains: Floats  # (r,) by how much, per unit of distance
    correlation: Floats  # (m, m) of the outputs' errors at the root

    @classmethod
    def at(cls, surface: Surface, root: Floats) -> "Axes":
        correlation = _error_correlation(surface, root)
        whiten = np.linalg.inv(np.linalg.cholesky(correlation)) / surface.predict(root[None])[1]
        free, width = tangent(surface.space, root), 0.05
        for _ in range(2):  # the second time, with differences as wide as the root's uncertainty
            slopes = whiten @ linearise(surface.mean, root, width, free)[1]
            left, gains, right = np.linalg.svd(slopes, full_matrices=False)
            width = np.clip(3 / max(gains.min(initial=np.inf), 1e-9), 1e-4, 0.1)
        return cls(right @ free.T, left.T @ whiten, gains, correlation)

    def scores(self, surface: Surface, root: Floats, offsets: Floats) -> Floats:
        """Each contrast's score (r, offsets) along its own axis."""
        points = root + offsets[:, None] * self.moves[:, None]
        shape = (*points.shape[:2], -1)
        mean, sd = (each.reshape(shape) for each in surface.predict(points.reshape(-1, len(root))))
        parts = sd * self.contrasts[:, None]
        variance = ((parts @ self.correlation) * parts).sum(axis=2)
        return np.asarray((mean * self.contrasts[:, None]).sum(axis=2) / np.sqrt(variance))


def _in_a_box(surface: Surface, root: Floats) -> Belief:
    space = surface.space
    axes, distances = Axes.at(surface, root), DISTANCES[::3]
    estimate = space.from_unit(root)
    # (side, axis, distance). The score must rise on both sides; at a fold of f it does not.
    sides = [side * axes.scores(surface, root, side * distances) for side in (1, -1)]
    rising = np.maximum.accumulate(sides, axis=2)
    if (rising[..., -1] < _threshold(surface, CLEAR_SCORE)).any():
        return cannot_place(surface.task, verdicts.SINGULAR, estimate, remedy=_MORE_DATA)
    level = _threshold(surface, _MEASURE)
    reach = np.array([[np.interp(level, line, distances) for line in side] for side in rising])
    spread = axes.moves.T * reach.max(axis=0) / _MEASURE * space.working_width[:, None]
    if not surface.task.bounded:  # the belief cuts its intervals at the bounds of its space
        space = space.widened(2.0)
    return EllipticalBelief(root=estimate, space=space, covariance=spread @ spread.T)


def _error_correlation(surface: Surface, root: Floats) -> Floats:
    """Outputs are fitted apart, but noise that they share makes their errors move together."""
    processes = surface.processes
    noise_sd = np.sqrt([each.noise for each in processes])
    residuals = noise_sd * [each.alpha for each in processes]
    residuals /= np.linalg.norm(residuals, axis=1, keepdims=True) + 1e-150
    # Shrunk towards 0, because a small sample shows correlations by chance.
    shared = residuals @ residuals.T * (1 - len(processes) / (len(processes) + residuals.shape[1]))
    point = surface.working(root[None])
    loadings = noise_sd * [each.weights(point)[:, 0] for each in processes]
    loadings /= np.maximum(
        surface.predict(root[None])[1].T, np.linalg.norm(loadings, axis=1)[:, None]
    )
    correlation = shared * (loadings @ loadings.T)
    np.fill_diagonal(correlation, 1)
    return np.asarray(correlation)


def _without_root(surface: Surface, data: Observations, rng: np.random.Generator) -> Belief:
    space = surface.space
    if surface.is_scalar:
        probes = np.linspace(0, 1, _PROBES)[:, None]
    else:
        lowest = [surface.descend(start) for start in surface.starts(rng)]
        probes = np.vstack([space.to_unit(space.sample(rng, _PROBES)), lowest])
    scores = np.divide(*surface.predict(probes))
    clear = _threshold(surface, CLEAR_SCORE)
    if surface.is_scalar and scores.min() < -clear and scores.max() > clear:
        return verdicts.against_direction(surface.task)
    misfit = np.square(scores).sum(axis=1)
    outputs = scores.shape[1]
    tail = special.chdtrc(
        outputs, misfit.min() * (NO_ROOT_SCORE / _threshold(surface, NO_ROOT_SCORE)) ** 2
    )
    if tail > 2 * special.ndtr(-NO_ROOT_SCORE):
        return cannot_place(surface.task, verdicts.NO_CROSSING_YET, remedy=_MORE_DATA)
    decisive = len(surface.points) >= 20 * space.dim and tail < special.ndtr(-DECISIVE_SCORE)
    sign = np.sign(scores[0, 0]) if outputs == 1 else 0
    side = verdicts.side_by_direction(surface.task, sign) if surface.is_scalar else 0
    across = verdicts.seen_across(surface.task, data, sign)
    return verdicts.stays_off_target(
        surface.task, decisive=decisive, sign=sign, side=side, seen_across=across
    )


def _threshold(surface: Surface, normal_score: float) -> float:
    """The Student quantile with the same tail probability, as the noise sd may be estimated."""
    dof = surface.fit.dof
    return normal_score if np.isinf(dof) else -special.stdtrit(dof, special.ndtr(-normal_score))
