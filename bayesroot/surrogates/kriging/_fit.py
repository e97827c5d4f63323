"""A Kriging model's settings, and its fit to data: an independent `Process` for each output.

Within a study the process is y − target, and points z are in working coordinates.
Shapes: n rows, d coordinates, m outputs.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel, Sum, WhiteKernel

from bayesroot.core._limits import too_many_points
from bayesroot.core._method import Task
from bayesroot.core._observations import Observations
from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import Floats, as_floats
from bayesroot.roots._dispersion import dispersion
from bayesroot.roots._estimator import read_sd
from bayesroot.roots._vetting import vet

from ._learning import EXACT, MarginalLikelihood, by_output
from ._process import Process

MOST_POINTS = 2000
DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}


@dataclass(frozen=True, eq=False)
class _Trend:
    """The basis functions φ at points in working coordinates."""

    kind: Any  # None, a name or the user's function
    center: Floats
    span: Floats
    space: SearchSpace | None

    def __call__(self, z: Floats) -> Floats:
        if self.kind is None:
            return np.empty((len(z), 0))
        if callable(self.kind):
            x = z if self.space is None else self.space.from_working(z)
            terms = as_floats(self.kind(x.copy()), "trend(X)")
            if terms.ndim not in (1, 2) or len(terms) != len(z) or not np.isfinite(terms).all():
                raise ValueError(
                    f"trend(X) must return finite values with a row per point and a column per "
                    f"basis function; for X of shape {z.shape} it gave shape {terms.shape}."
                )
            return terms.reshape(len(z), -1)
        u = (z - self.center) / self.span
        degree = DEGREES[self.kind]
        columns = [np.ones((len(z), 1)), u][: degree + 1]
        if degree == 2:
            columns += [u[:, i:] * u[:, [i]] for i in range(u.shape[1])]
        return np.concatenate(columns, axis=1)


class Settings:
    """An estimator's arguments, and the task that it serves, if any."""

    def __init__(
        self, name: str, kernel: Any, trend: Any, noise_sd: Any, task: Task | None
    ) -> None:
        if not (kernel is None or isinstance(kernel, Kernel)):
            raise TypeError(
                "kernel must be a scikit-learn kernel, such as "
                f"sklearn.gaussian_process.kernels.RBF(1.0), or None; got {kernel!r}."
            )
        self.name, self.trend, self.noise_sd, self.task = name, trend, noise_sd, task
        self.kernel, self.white_variance = _without_white(kernel)
        self.space = None if task is None else task.space
        self.target = np.zeros(1) if task is None else task.target

    def vetted(self, data: Observations) -> Observations:
        """The data as a study fits them; the same object if nothing had to change."""
        assert self.task is not None
        return self.discounted(vet(self.task, data)[0])

    def discounted(self, data: Observations) -> Observations:
        """With overdispersion allowed for; the same object if there is none."""
        task = self.task
        assert task is not None
        if task.response.kind != "binary" or not (self.noise_sd is self.white_variance is None):
            return data
        # Any other noise level is learned or given. Groups that scatter are worth fewer trials.
        factor = np.max([dispersion(task, data, j) for j in range(data.y.shape[1])], axis=0)
        return replace(data, count=data.count / factor) if (factor > 1).any() else data

    def given_noise_sd(self) -> float | None:
        """The largest sd of one replicate, if the user fixed them."""
        if self.noise_sd is None and self.white_variance is None:
            return None
        given = 0.0 if self.noise_sd is None else as_floats(self.noise_sd, "noise_sd").max()
        sd = float(np.sqrt(given**2 + (self.white_variance or 0.0)))
        return None if np.isnan(sd) else sd

    def fit(self, data: Observations) -> "KrigingFit":
        likelihoods = self.likelihoods(data)
        theta = [each.maximize() for each in likelihoods]
        fits = list(zip(likelihoods, theta, strict=True))
        given = np.sqrt(self._replicate_variance(data.y.shape)[-1])
        return KrigingFit(
            settings=self,
            theta=theta,
            processes=[each.process(t) for each, t in fits],
            noise_sd=np.where(np.isnan(given), [each.noise_sd(t) for each, t in fits], given),
            dof=min(each.dof - len(t) + 1 if each.learns_noise else np.inf for each, t in fits),
        )

    def likelihoods(self, data: Observations) -> list[MarginalLikelihood]:
        """One for each output."""
        z = self.working(data.x)
        outputs = by_output(z, data.y - self.target, data, self.variance(data))
        self.check_size(len(outputs[0].x))
        if self.space is None:
            low, span = z.min(axis=0), np.ptp(z, axis=0)
        else:
            low, span = self.space.working_low, self.space.working_width
        trend = _Trend(self.trend, low + span / 2, np.where(span > 0, span, 1.0), self.space)
        return [MarginalLikelihood(self.kernel, trend, output, trend.span) for output in outputs]

    def variance(self, data: Observations) -> Floats:
        """Of each row's mean (n, m); NaN where it has to be learned."""
        given = self._replicate_variance(data.y.shape) / data.count[:, None]
        return np.where(np.isnan(data.se), given, data.se**2)

    def working(self, x: Floats) -> Floats:
        return x if self.space is None else self.space.to_working(x)

    def check_size(self, points: float) -> None:
        if points > MOST_POINTS:
            raise ValueError(too_many_points(self.name, MOST_POINTS, points))

    def _replicate_variance(self, shape: tuple[int, ...]) -> Floats:
        task, white = self.task, self.white_variance
        if self.noise_sd is not None:
            sd = as_floats(self.noise_sd, "noise_sd")
            if np.isnan(sd).any():
                raise ValueError("noise_sd must be finite. To learn it, leave it out.")
            if task is not None and sd.size != 1 and sd.shape != shape[1:]:
                raise ValueError(
                    f"noise_sd has {sd.size} values. Pass one, or one per output ({shape[1]}), "
                    "and give noise per point as se=."
                )
            return read_sd(self.noise_sd, "noise_sd", shape) ** 2 + (white or 0.0)
        if white is None and task is not None and task.response.kind == "binary":
            # The Bernoulli variance at the root. A learned one would be 0 while all outcomes agree.
            return np.broadcast_to(task.target * (1 - task.target), shape)
        return np.full(shape, np.nan if white is None else white)


@dataclass(frozen=True, eq=False)
class KrigingFit:
    settings: Settings
    theta: list[Floats]  # each output's hyperparameters, as in `MarginalLikelihood`
    processes: list[Process]
    noise_sd: Floats  # (m,) of one replicate; NaN if every row came with its se
    dof: float  # of a learned noise level: observations less trend terms and hyperparameters

    def mean(self, z: Floats) -> Floats:
        return np.column_stack([process.mean(z) for process in self.processes])

    def predict(self, z: Floats) -> tuple[Floats, Floats]:
        mean, sd = np.stack([process.predict(z) for process in self.processes], axis=-1)
        return mean, sd

    def extended(self, data: Observations) -> "KrigingFit":
        """With these further rows, and the same hyperparameters."""
        settings, processes = self.settings, self.processes
        variance = settings.variance(data)
        variance = np.where(np.isnan(variance), self.noise_sd**2 / data.count[:, None], variance)
        if np.isnan(variance).any():
            raise ValueError("The first fit learned no noise level. Pass se=, or call fit again.")
        rows = zip(settings.working(data.x), data.y - settings.target, variance, strict=True)
        for z, values, variances in rows:
            outputs = zip(processes, values, np.maximum(variances, EXACT), strict=True)
            processes = [process.add(z, y, v) for process, y, v in outputs]
            settings.check_size(len(processes[0].x))
        return replace(self, processes=processes, dof=self.dof + data.count.sum())


def _without_white(kernel: Any) -> tuple[Any, float | None]:
    """The kernel without its white noise, and that noise's variance: NaN if free, None if absent.

    White noise cannot stay in the kernel, because it averages out over pooled replicates.
    """
    if isinstance(kernel, Sum):
        for white, rest in ((kernel.k1, kernel.k2), (kernel.k2, kernel.k1)):
            if isinstance(white, WhiteKernel):
                rest, more = _without_white(rest)
                level = white.noise_level if white.hyperparameter_noise_level.fixed else np.nan
                return rest, level + (more or 0.0)
        (first, one), (second, other) = _without_white(kernel.k1), _without_white(kernel.k2)
        return first + second, None if one is other is None else (one or 0.0) + (other or 0.0)
    if _holds_white(kernel):
        raise ValueError(
            f"WhiteKernel can only be added to another kernel, unlike in {kernel!r}. "
            "Take it out, and use noise_sd instead."
        )
    return kernel, None


def _holds_white(part: Any) -> bool:
    if not isinstance(part, Kernel):
        return False
    return isinstance(part, WhiteKernel) or any(map(_holds_white, vars(part).values()))
