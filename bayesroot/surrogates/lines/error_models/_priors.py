"""The error models' settings: checked, completed from the bounds and the data, and rescaled."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from bayesroot.core._method import Task
from bayesroot.core._validation import as_floats, as_vector
from bayesroot.posterior._family import Prior
from bayesroot.roots._crossings import sign_changes

from .._data import SMALLEST_NOISE, LineData
from .._rooted_line import ZERO, RootedLine, default_root_prior

# Below this share of the spread of y, noise is lost in the rounding of the process's covariance.
SMALLEST_PROCESS_NOISE = 1e-6
_CLEAR = 4.0  # standard deviations of the noise


@dataclass(frozen=True)
class Settings:
    """What the user asked for, in unit coordinates; None is left to the data."""

    error: Literal["additive", "slope", "pinned_slope"]
    power: float
    noise_sd: float | None
    root: Prior
    start: float | None  # the first point, if the root's prior names one
    slope: Prior | None
    tau: Prior | None
    decay: Prior | None
    mcmc: bool

    @property
    def is_line(self) -> bool:
        return self.tau is not None and self.tau.high == 0

    @property
    def root_is_default(self) -> bool:
        return self.start is None and np.isfinite(self.root.sd)

    @property
    def knows_slope(self) -> bool:
        """Whether the prior says which way to step after a single observation."""
        return self.slope is not None and abs(self.slope.mean) > self.slope.sd / 10

    @property
    def has_informative_prior(self) -> bool:
        return self.knows_slope or self.start is not None


def read_settings(
    task: Task,
    error: Literal["additive", "slope", "pinned_slope"] = "additive",
    *,
    noise_sd: Any = None,
    root_prior: Any = None,
    slope_prior: Any = None,
    tau: Any = (0, 0),
    decay: Any = None,
    power: Any = 2.0,
    inference: Any = "map",
) -> Settings:
    space = task.space
    width = float(space.working_width[0])
    if not isinstance(inference, str) or inference not in ("map", "mcmc"):
        raise ValueError(f"inference must be 'map' or 'mcmc', got {inference!r}.")
    power = float(as_vector(power, "power", 1)[0])
    if not 0 < power <= 2:
        raise ValueError(
            f"power must be above 0 and at most 2, got {power:g}. For a smooth f use 2."
        )
    if noise_sd is not None:
        if task.response.kind != "continuous":
            raise ValueError(
                f"noise_sd does not apply to a {task.response.kind} response, whose noise follows "
                "from its mean. Leave it out."
            )
        if (noise_sd := float(as_vector(noise_sd, "noise_sd", 1)[0])) < 0:
            raise ValueError(f"noise_sd must be at least 0, or None to learn it; got {noise_sd:g}.")

    root = default_root_prior(task)
    if task.x0 is not None:
        root = replace(root, mean=float(space.to_unit(task.x0)[0]))
    start = None
    if root_prior is not None:
        mean, sd = _read_normal(root_prior, "root_prior")
        if np.isinf(sd):
            root = replace(root, sd=sd)
        elif space.log[0] and mean <= 0:
            raise ValueError(
                f"root_prior has the mean {mean:g}. With scale='log', give a positive x as the "
                "mean, and the sd of log x."
            )
        else:
            root = Prior(float(space.to_unit(np.array([mean]))[0]), sd / width)
            start = float(np.clip(root.mean, 0, 1))
    slope = None
    if slope_prior is not None:
        mean, sd = _read_normal(slope_prior, "slope_prior")
        if mean == sd == 0:
            raise ValueError("slope_prior=(0, 0) leaves the line no root. Give a slope, or an sd.")
        if task.increasing is not None and (-mean if task.increasing else mean) > sd / 10:
            raise ValueError(
                f"slope_prior has the mean {mean:g}, against increasing={task.increasing}. "
                "Change its sign, or leave increasing out."
            )
        slope = Prior(mean * width, sd * width)
    return Settings(
        error,
        power,
        noise_sd,
        root,
        start,
        slope,
        _read_range(tau, "tau", 1.0 if error == "additive" else width),
        _read_range(decay, "decay", width**power),
        inference == "mcmc",
    )


def _read_normal(value: Any, name: str) -> tuple[float, float]:
    pair = as_floats(value, name)
    if pair.shape != (2,) or not np.isfinite(pair[0]) or not pair[1] >= 0:
        raise ValueError(
            f"{name} must be (mean, sd), with a finite mean and an sd of at least 0; got "
            f"{value!r}. An sd of 0 fixes the value, and one of inf is flat."
        )
    return float(pair[0]), float(pair[1])


def _read_range(value: Any, name: str, factor: float) -> Prior | None:
    if value is None:
        return None
    pair = as_floats(value, name)
    if pair.shape != (2,) or not 0 <= pair[0] <= pair[1] < np.inf:
        raise ValueError(
            f"{name} must be a finite range (low, high) with 0 <= low <= high; got {value!r}. "
            "Equal ends fix the value."
        )
    return Prior(low=float(pair[0]) * factor, high=float(pair[1]) * factor)


def complete(settings: Settings, pooled: LineData, task: Task) -> RootedLine:
    """Every prior, in unit coordinates."""
    spread, span = pooled.spread, float(np.ptp(pooled.x)) or 1.0
    if pooled.response.kind == "binary":  # 0s and 1s show no scale, but the link has its own
        slope_sd, tau_high, decay_high = 30.0, 3.0 if settings.error == "additive" else 15.0, 100.0
    else:
        slope_sd = 10 * spread / span
        tau_high = 3 * spread if settings.error == "additive" else slope_sd
        decay_high = 400.0 if pooled.continuous else 100.0
    root, slope = settings.root, settings.slope or Prior(0.0, slope_sd)
    if np.isinf(slope.sd) and not _has_maximum(pooled):
        slope = Prior(0.0, slope_sd)
        root = replace(root, sd=default_root_prior(task).sd) if np.isinf(root.sd) else root
    if task.increasing is not None:
        slope = replace(slope, low=0.0) if task.increasing else replace(slope, high=0.0)

    floor = spread * (SMALLEST_NOISE if settings.is_line else SMALLEST_PROCESS_NOISE)
    if not pooled.continuous or pooled.known.all():
        noise = Prior(low=1.0, high=1.0)  # unused
    elif settings.noise_sd is not None:
        noise = Prior(low=max(settings.noise_sd, floor), high=max(settings.noise_sd, floor))
    else:
        scatter = np.sqrt(pooled.scatter / max(pooled.dof, 1))
        floor = max(floor, pooled.least_noise())
        noise = Prior(low=floor, high=10 * max(spread, scatter, floor), log=True)
    if pooled.continuous and not settings.is_line and settings.root_is_default:
        root = _within_crossings(root, pooled, noise.fixed or pooled.rough_noise())
    tau = settings.tau or Prior(low=0.0, high=tau_high)
    decay = ZERO if settings.is_line else settings.decay or Prior(low=0.0, high=decay_high)
    return RootedLine(root, slope, noise, tau, decay, settings.error, settings.power)


def _within_crossings(root: Prior, pooled: LineData, noise_sd: float) -> Prior:
    """Confine θ to where the data clearly cross, or ε could explain a crossing far from θ."""
    clear = pooled.y**2 * pooled.precision(noise_sd) > _CLEAR**2
    x, y = pooled.x[clear], pooled.y[clear]
    changes = np.flatnonzero(
        (sign_changes(y) != 0) & (x[1:] > np.maximum(x[:-1], 0)) & (x[:-1] < 1)
    )
    if len(changes) == 0:
        return root
    return replace(root, low=float(x[changes[0]]), high=float(x[changes[-1] + 1]))


def _has_maximum(pooled: LineData) -> bool:
    """Whether the likelihood of a line peaks at a finite slope."""
    x, y = pooled.x, pooled.y
    if pooled.distinct < 2 or np.ptp(y) == 0:
        return False
    if pooled.response.kind == "binary":
        ones, zeros = x[y > 0], x[y < 1]
        return bool(ones[0] < zeros[-1] and zeros[0] < ones[-1])
    return pooled.continuous or bool((y[1:] > 0).any() and (y[:-1] > 0).any())
