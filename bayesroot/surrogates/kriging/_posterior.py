"""A Kriging fit's full posterior: its hyperparameters, with a curve and a root for each draw.

The priors are those under which the hyperparameters were learned. Shapes: S draws, m outputs,
k distinct points, d unknowns.
"""

from collections.abc import Mapping

import numpy as np
from scipy import special

from bayesroot.core._method import Stream, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.posterior._family import Family, Parameter, Prior, Variables, in_pieces
from bayesroot.roots._crossings import fieller_envelope
from bayesroot.roots._solving import feasible_or_nan, newton_step
from bayesroot.roots._verdicts import refuse_fenced_posterior
from bayesroot.roots._vetting import vet

from ._batch import KrigingBatch
from ._belief import Axes, direction
from ._fit import KrigingFit
from ._surface import Surface

# Where the score is looked at, in standard deviations of the root as first fitted.
_OFFSETS = np.sinh(np.linspace(-1, 1, 31) * np.arcsinh(60))
# Sampling hyperparameters factors a matrix of this side some 30,000 times.
MOST_SAMPLED_POINTS = 300


class KrigingFamily(Family):
    reweighted = ("root",)
    always_normal = True

    def __init__(self, fit: KrigingFit, task: Task, data: Observations) -> None:
        self.fit, self.space, self.data = fit, task.space, vet(task, data)[0]
        self.discounted = fit.settings.discounted(self.data)
        self.likelihoods = fit.settings.likelihoods(self.discounted)
        self.parameters, self.columns = self._declare()
        if self.parameters and (points := len(self.likelihoods[0].data.y)) > MOST_SAMPLED_POINTS:
            raise ValueError(
                f"The posterior of {fit.settings.name}'s hyperparameters takes at most "
                f"{MOST_SAMPLED_POINTS} distinct points, not {points:,}. Fix the kernel and "
                "noise_sd, or fit the default method, whose posterior has no such limit."
            )
        self.batches = [KrigingBatch(each) for each in self.likelihoods]
        self.surface = surface = Surface(fit, task)
        rng = task.rng(Stream.BELIEF, len(data))
        root = surface.root(rng)
        self.center = surface.descend(surface.starts(rng)[0]) if root is None else root
        self.axes = axes = Axes.at(surface, self.center)
        self.spread = np.clip(1 / (axes.gains + 1e-300), 1e-9, 0.1)
        steps = 2 * self.spread[:, None] * axes.moves
        self.stencil = self.center + np.vstack([np.zeros(task.space.dim), steps, -steps])
        if surface.is_scalar:
            grid = np.append(self.center + self.spread * _OFFSETS, np.linspace(0, 1, 11))
            self.grid = np.unique(np.clip(grid, 0, 1))
            score = np.divide(*surface.predict(self.grid[:, None]))[:, 0]
            self.sign = direction(self.grid - self.center, score, 3.0)
            rising = fieller_envelope(
                self.sign * score, int(np.searchsorted(self.grid, self.center[0]))
            )
            beyond = special.stdtr(fit.dof, [rising[0], -rising[-1]]).sum()
        else:
            sd = np.linalg.norm(axes.moves.T / (axes.gains + 1e-100), axis=1) + 1e-100
            beyond = special.ndtr(-np.minimum(self.center, 1 - self.center) / sd).sum()
        refuse_fenced_posterior(task, 1.0 if root is None else float(beyond))

    def constants(self) -> Mapping[str, float]:
        given = self.fit.settings.noise_sd is not None and len(self.likelihoods) == 1
        return {"noise_sd": float(self.fit.noise_sd[0])} if given else {}

    def log_likelihood(self, values: Floats) -> Floats:
        cost = len(self.likelihoods[0].data.y) ** 2
        outputs = zip(self.batches, self.columns, strict=True)
        terms = [
            in_pieces(each.log_likelihood, np.log(values[:, own]), cost) for each, own in outputs
        ]
        return np.asarray(np.sum(terms, axis=0))

    def gradient(self, values: Floats) -> tuple[float, Floats]:
        total, gradient = 0.0, np.empty(len(values))
        for each, own in zip(self.likelihoods, self.columns, strict=True):
            value, gradient[own] = each.log_likelihood(np.log(values[own]))
            total += value
        return total, gradient / values

    def derive(self, values: Floats, rng: np.random.Generator) -> Variables:
        # Each output's standard score at the center; noise that outputs share correlates them.
        scores = rng.standard_normal((len(values), len(self.likelihoods)))
        scores = scores @ np.linalg.cholesky(self.axes.correlation).T
        k, size = len(self.likelihoods[0].data.y), values.shape[1]
        cost = (k + len(self.stencil)) ** 2 if size else 0
        table = np.hstack([np.log(values), scores])

        def thetas(rows: Floats) -> list[Floats]:
            """With nothing to learn, one fit serves all the draws."""
            return [rows[: None if size else 1, own] for own in self.columns]

        def draw(rows: Floats) -> Floats:
            points = self.surface.working(self.stencil)
            outputs = zip(self.batches, thetas(rows), rows[:, size:].T, strict=True)
            return np.stack(
                [each.draw(theta, points, z, rng) for each, theta, z in outputs], axis=2
            )

        curves = in_pieces(draw, table, cost)
        if self.surface.is_scalar:
            roots = in_pieces(lambda rows: self._invert(thetas(rows)[0], rows[:, -1]), table, cost)
        else:
            roots = self._linearised_roots(curves[:, k:])
        return self.split(values) | {
            "root": feasible_or_nan(self.space, roots),
            "_curves": curves[:, :k],
        }

    def predict(self, draws: Variables, rng: np.random.Generator) -> tuple[Floats, Floats]:
        where = {point.tobytes(): i for i, point in enumerate(self.likelihoods[0].data.x + 0.0)}
        rows = [where[point.tobytes()] for point in self.space.to_working(self.data.x) + 0.0]
        eta, variance = draws["_curves"][:, rows], self.fit.settings.variance(self.discounted)
        learned = np.ones((len(eta), 1, len(self.likelihoods)))
        if "noise_sd" in draws:
            learning = [each.learns_noise for each in self.likelihoods]
            learned[..., learning] = draws["noise_sd"].reshape(len(eta), 1, -1) ** 2
        return eta, np.sqrt(
            np.where(np.isnan(variance), learned / self.data.count[:, None], variance)
        )

    def _declare(self) -> tuple[list[Parameter], list[list[int]]]:
        """The parameters, each across the outputs; and the columns of each output's `theta`."""
        free = self.likelihoods[0].free
        short = [each.name.split("__")[-1] for each in free]
        names = short if len(set(short)) == len(short) else [each.name for each in free]
        blocks = [*zip(names, (each.n_elements for each in free), strict=True), ("noise_sd", 1)]
        parameters, position, start = [], 0, 0
        columns: list[list[int]] = [[] for _ in self.likelihoods]
        for name, size in blocks:
            outputs = [j for j, each in enumerate(self.likelihoods) if len(each.center) > start]
            priors, typical = [], []
            for j in outputs:
                each = self.likelihoods[j]
                for i in range(start, start + size):
                    low, high = np.exp(each.bounds[i])
                    priors.append(Prior(each.center[i], each.sd[i], low, high, log=True))
                    fitted = self.fit.theta[j]
                    middle = np.exp(fitted[i] if i < len(fitted) else each.center[i])
                    typical.append((middle / 2, middle * 2))
                    columns[j].append(position)
                    position += 1
            output = "output" if len(outputs) == len(self.likelihoods) else "output_without_se"
            axes = {output: len(outputs), f"{name}_element": size}
            axes = {dim: length for dim, length in axes.items() if length > 1}
            if outputs:
                shape, dims = tuple(axes.values()), tuple(axes)
                parameters.append(Parameter(name, priors, typical, shape, dims, positive=True))
            start += size
        return parameters, columns

    def _invert(self, theta: Floats, scores: Floats) -> Floats:
        """Roots (S, 1) by inverting Fieller's distribution at these standard normal scores."""
        mean, sd = self.batches[0].moments(theta, self.surface.working(self.grid[:, None]))
        rising = fieller_envelope(
            self.sign * mean / sd, int(np.searchsorted(self.grid, self.center[0]))
        )
        rows = zip(scores, np.broadcast_to(rising, (len(scores), len(self.grid))), strict=True)
        return np.array(
            [[np.interp(-self.sign * z, row, self.grid, np.nan, np.nan)] for z, row in rows]
        )

    def _linearised_roots(self, values: Floats) -> Floats:
        """The roots of the planes through each draw's values (S, stencil, m)."""
        values = values @ self.axes.contrasts.T
        ahead, behind = np.split(values[:, 1:], 2, axis=1)
        slopes = ((ahead - behind) / (4 * self.spread[:, None])).swapaxes(1, 2)
        return np.asarray(self.center + newton_step(values[:, 0], slopes) @ self.axes.moves)
