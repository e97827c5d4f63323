"""What a Kriging fit says about the root, in unit coordinates.

Along a line on which f rises through 0, P(root ≤ t) = P(f(t) ≥ 0), the distribution function at the
*score* mean(t)/sd(t). This is Fieller's construction: exact for curves that cross once, and wide
when the slope is in doubt. The singular vectors of its Jacobian split a system into such lines.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesroot.core._belief import Belief, EllipticalBelief, GridBelief, no_root, undetermined
from bayesroot.core._validation import Floats
from bayesroot.roots._solving import linearise, tangent

from ._surface import Surface

# Distances from the root at which the score is looked at.
_LADDER = np.geomspace(1e-9, 1, 160)
# Normal scores at which f is off the target, an axis is measured, a root is absent, and a run ends.
_CLEAR, _MEASURE, _ABSENT, _DECISIVE = 2.6, 2.3, 3.3, 5.0
_PROBES = 256
_MORE_DATA = "Add evaluations spread over the bounds, or use MultiscaleModel, which does so itself."


def believe(surface: Surface, rng: np.random.Generator) -> Belief:
    space = surface.space
    if surface.fit.dof < 2:
        note = "There are too few observations for the trend and the noise. Add evaluations."
        return undetermined(space, note)
    root = surface.root(rng)
    if root is None:
        return _without_root(surface, rng)
    belief = _on_a_line(surface, root[0]) if surface.is_scalar else _in_a_box(surface, root)
    (mean,), (sd,) = surface.predict(root[None])
    belief.residual = mean, sd * _threshold(surface, 2.0) / 2
    if belief.verdict == "located" and len(mean) < tangent(surface.space, root).shape[1]:
        belief.note = (
            "There are fewer equations than unknowns, so this is one point of a solution set. "
            f"With 95% probability E f there is within {_listed(1.96 * belief.residual[1])} of the "
            "target; the interval and the region only say how far off the set it may lie."
        )
    return belief


def line_grid(center: float) -> tuple[Floats, int]:
    """Points of [0, 1] that are dense about `center`, and its index among them."""
    points = np.concatenate([center - _LADDER, center + _LADDER, np.linspace(0, 1, 65), [center]])
    grid = np.unique(np.clip(points, 0, 1))
    return grid, int(np.searchsorted(grid, center))


def envelope(score: Floats, center: int) -> Floats:
    """A rising score made monotone outwards from `center`; its dips belong to other roots."""
    left = np.minimum.accumulate(score[..., center::-1], axis=-1)[..., :0:-1]
    return np.concatenate([left, np.maximum.accumulate(score[..., center:], axis=-1)], axis=-1)


def direction(offsets: Floats, score: Floats, clear: float) -> float:
    """+1 if f rises through the root and −1 if it falls, by the nearest clear score."""
    strength = np.minimum(np.abs(score), clear)
    nearest = np.lexsort((np.abs(offsets), -strength))[0]
    return 1.0 if score[nearest] * offsets[nearest] >= 0 else -1.0


def _on_a_line(surface: Surface, root: float) -> Belief:
    space = surface.space
    grid, center = line_grid(root)
    score = np.divide(*surface.predict(grid[:, None]))[:, 0]
    clear = _threshold(surface, _CLEAR)
    sign = direction(grid - root, score, clear)
    rising = envelope(sign * score, center)
    estimate = space.from_unit(np.array([root]))
    # A side on which f never clearly leaves the target is fine only if a bound cuts it short.
    reach = np.abs(grid - root)[np.abs(rising) >= clear].min(initial=np.inf)
    cut_short = np.array([root, 1 - root])[np.abs(rising[[0, -1]]) < clear]
    if reach > 1 or (len(cut_short) and max(reach, cut_short.max()) > min(2 * reach, 0.1)):
        note = f"f is not clearly below the target on one side and above on the other. {_MORE_DATA}"
        return undetermined(space, note, estimate)
    if surface.task.increasing not in (None, sign > 0):
        return _against_the_direction(surface)
    note = "It may lie just beyond a bound: widen the bounds if you can." if len(cut_short) else ""
    if (sign * score * np.sign(grid - root) < -clear).any():
        note = f"{note} f crosses the target elsewhere too; see find_all_roots.".strip()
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
        for _ in range(2):  # the second time, over the distance that the root is uncertain by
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
    axes, ladder = Axes.at(surface, root), _LADDER[::3]
    estimate = space.from_unit(root)
    # (side, axis, distance); both sides must rise, which a fold or a curved valley does not do.
    sides = [side * axes.scores(surface, root, side * ladder) for side in (1, -1)]
    rising = np.maximum.accumulate(sides, axis=2)
    if (rising[..., -1] < _threshold(surface, _CLEAR)).any():
        note = (
            "In some direction f does not clearly leave the target, so the Jacobian may be "
            f"singular. Check that the equations are independent. {_MORE_DATA}"
        )
        return undetermined(space, note, estimate)
    level = _threshold(surface, _MEASURE)
    reach = np.array([[np.interp(level, line, ladder) for line in side] for side in rising])
    spread = axes.moves.T * reach.max(axis=0) / _MEASURE * space.working_width[:, None]
    return EllipticalBelief(root=estimate, space=space, covariance=spread @ spread.T)


def _error_correlation(surface: Surface, root: Floats) -> Floats:
    """Outputs are fitted apart, but noise that they share makes their errors move together."""
    processes = surface.processes
    noise_sd = np.sqrt([each.noise for each in processes])
    residuals = noise_sd * [each.alpha for each in processes]
    residuals /= np.linalg.norm(residuals, axis=1, keepdims=True) + 1e-150
    # Shrunk, because a few residuals are always correlated.
    shared = residuals @ residuals.T * (1 - len(processes) / (len(processes) + residuals.shape[1]))
    point = surface.working(root[None])
    loadings = noise_sd * [each.weights(point)[:, 0] for each in processes]
    loadings /= np.maximum(
        surface.predict(root[None])[1].T, np.linalg.norm(loadings, axis=1)[:, None]
    )
    correlation = shared * (loadings @ loadings.T)
    np.fill_diagonal(correlation, 1)
    return np.asarray(correlation)


def _without_root(surface: Surface, rng: np.random.Generator) -> Belief:
    space = surface.space
    if surface.is_scalar:
        probes = np.linspace(0, 1, _PROBES)[:, None]
    else:
        lowest = [surface.descend(start) for start in surface.starts(rng)]
        probes = np.vstack([space.to_unit(space.sample(rng, _PROBES)), lowest])
    scores = np.divide(*surface.predict(probes))
    clear = _threshold(surface, _CLEAR)
    if surface.is_scalar and scores.min() < -clear and scores.max() > clear:
        return _against_the_direction(surface)
    misfit = np.square(scores).sum(axis=1)
    outputs = scores.shape[1]
    tail = special.chdtrc(outputs, misfit.min() * (_ABSENT / _threshold(surface, _ABSENT)) ** 2)
    if tail > 2 * special.ndtr(-_ABSENT):
        note = f"The fitted mean has no root, but f might. {_MORE_DATA}"
        return undetermined(space, note)
    note = "The fitted mean stays clear of the target. Check the target, or widen the bounds."
    explored = len(surface.points) >= 20 * space.dim
    return no_root(space, note, decisive=bool(explored and tail < special.ndtr(-_DECISIVE)))


def _against_the_direction(surface: Surface) -> Belief:
    note = (
        f"f crosses the target, but against increasing={surface.task.increasing}. Leave that out."
    )
    return undetermined(surface.space, note)


def _threshold(surface: Surface, normal_score: float) -> float:
    """The Student score that is as rare, for noise that was estimated."""
    dof = surface.fit.dof
    return normal_score if np.isinf(dof) else -special.stdtrit(dof, special.ndtr(-normal_score))


def _listed(values: Floats) -> str:
    return ", ".join(f"{value:.2g}" for value in values)
