"""The full posterior of a result's surrogate. Importing this module loads PyMC.

Shapes: C chains of N draws, S = C·N; n rows, d unknowns, m outputs.
"""

from collections.abc import Mapping
from contextlib import closing
from typing import Any

import numpy as np

from bayesroot.core._errors import warn
from bayesroot.core._evidence import Evidence
from bayesroot.core._method import Stream, Task
from bayesroot.core._progress import ProgressBar
from bayesroot.core._validation import Floats, as_count, as_probability

from ._compat import az, container, pm, using_pymc, xr
from ._conflict import conflicts
from ._family import Family, Variables
from ._nuts import TARGET_ACCEPT, Effort
from ._pointwise import observed, replicate
from ._population import resample
from ._priors import check_own, each_of, log_density
from ._sampler import Density, explore, rough_draws, sample
from .model._build import as_pymc

_LARGEST_RHAT, _SMALLEST_ESS = 1.01, 400
_MOST_ROUNDS = 20
_FEWEST_ROOTS = 0.01  # as a share of the curves
_MOST_POINTWISE = 20_000_000  # numbers in each of the groups that have one per draw and row


def sample_posterior(
    evidence: Evidence,
    draws: int,
    tune: int,
    chains: int,
    seed: Any,
    priors: Mapping[str, Any] | None,
    target_accept: float | None,
    progress: bool | None = None,
) -> Any:
    """What `Result.posterior` returns."""
    effort = Effort(
        as_count(draws, "draws", 4),
        as_count(tune, "tune", 20),
        as_count(chains, "chains"),
        TARGET_ACCEPT if target_accept is None else as_probability(target_accept, "target_accept"),
        ProgressBar(progress, None, "sampling"),
    )
    task, rng = evidence.task, _generator(evidence.task, seed)
    steps = {"chain": np.arange(effort.chains), "draw": np.arange(effort.draws)}
    coords = steps | _names(task)
    with using_pymc():
        with closing(effort.bar):
            family, own = _prepare(evidence, priors)
            values, statistics = sample(Density(family, own), effort, rng)
            conflict = _conflict(evidence, own, effort.bar)
            variables, with_root, kept = _derive(family, values, own, effort, conflict, rng)
        posterior = _by_chain(_labelled(variables, family, task), coords)
        posterior.attrs = {
            "inference_library": "pymc",
            "inference_library_version": pm.__version__,
            "probability_of_a_root": with_root,
        }
        stats = xr.Dataset({name: (list(steps), v) for name, v in statistics.items()}, steps)
        if "energy" in statistics:
            stats.attrs = {"target_accept": effort.target_accept}
        groups = {"posterior": posterior, "sample_stats": stats}
        groups |= _data_groups(family, variables, task, coords, rng)
        names = dict.fromkeys(["root", *(p.name for p in family.parameters if not p.latent)])
        problems = _diagnose(posterior[list(names)], statistics["diverging"], effort)
        reweighting = [name for name in family.reweighted if name in own]
        if conflict:  # more sampling would not mend what follows from it
            warn(" ".join([conflict, *(symptom for symptom, _ in problems)]))
        elif problems:
            few = f"Your prior on {' and '.join(reweighting)} leaves few of the drawn curves. "
            cause = few if reweighting and kept < 0.5 else ""
            warn(cause + " ".join(f"{symptom} {remedy}" for symptom, remedy in problems))
        if with_root < 0.9:
            warn(
                f"Only {with_root:.0%} of the posterior's curves have a root within the bounds, "
                "and the draws are of those alone. Add evaluations, or widen the bounds."
            )
        return container(groups)


def build_model(evidence: Evidence, priors: Mapping[str, Any] | None) -> Any:
    """What `Result.pymc_model` returns."""
    with using_pymc(), closing(ProgressBar(None, None)) as bar:
        family, own = _prepare(evidence, priors)
        density, rng = Density(family, own), _generator(evidence.task, None)
        start: Variables = {}
        if density.plain:
            particles = explore(density, rng, bar)
            best = density.priors(particles[[density(particles).argmax()]])[2]
            start = family.split(best)
            for name in (each.name for each in family.parameters if len(each.signs) > 1):
                start[name] = family.derive(best, rng)[name]
        return as_pymc(family, evidence.task, own, start)


def _generator(task: Task, seed: Any) -> np.random.Generator:
    if seed is None:
        return task.rng(Stream.BELIEF)
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        message = f"seed must be an int of at least 0, a numpy Generator or None; got {seed!r}."
        raise type(error)(message) from None


def _prepare(
    evidence: Evidence, priors: Mapping[str, Any] | None
) -> tuple[Family, Mapping[str, Any]]:
    if priors is not None and not isinstance(priors, Mapping):
        raise TypeError(
            "priors must map names to distributions, such as {'root': pymc.Normal.dist(3, 1)}; "
            f"got {priors!r}."
        )
    if not hasattr(evidence.method, "_posterior_spec"):
        raise ValueError(
            f"{type(evidence.method).__name__} has no probability model of f, and so no posterior. "
            "Use result.interval(), or pass the x and y of result.history to bayesroot.fit and "
            "take the posterior of that."
        )
    if evidence.surrogate is None:
        raise ValueError(f"No model has been fitted, so there is no posterior. {evidence.message}")
    own, task, data = dict(priors or {}), evidence.task, evidence.data
    family = evidence.surrogate._posterior_spec(task, data, own)
    sizes = {name: task.space.dim if name == "root" else 1 for name in family.reweighted}
    sizes |= {each.name: len(each.priors) for each in family.parameters if not each.latent}
    check_own(own, list(sizes), {name: size for name, size in sizes.items() if size > 1})
    return family, own


def _conflict(evidence: Evidence, own: Mapping[str, Any], bar: ProgressBar) -> str:
    """Names the user's priors that conflict with the data; empty if none does."""
    if not own:
        return ""
    try:
        family, _ = _prepare(evidence, None)
    except ValueError:  # the data alone give no posterior, and so nothing to conflict with
        return ""
    rng = _generator(evidence.task, None)
    return " ".join(conflicts(own, family.derive(rough_draws(family, rng, bar), rng), rng))


def _derive(
    family: Family,
    values: Floats,
    own: Mapping[str, Any],
    effort: Effort,
    conflict: str,
    rng: np.random.Generator,
) -> tuple[Variables, float, float]:
    """The whole draws, given a root; the share of curves with one, and that of distinct draws.

    Priors on derived quantities enter as importance weights. Curves are drawn in rounds until those
    leave enough, and resampled in the chains' order, so that repeats show as a low ESS.
    """
    rounds: list[Variables] = []
    log_weights: list[Floats] = []
    effort.bar.restart("drawing curves", None)
    for _ in range(_MOST_ROUNDS):
        rounds.append(drawn := family.derive(values, rng))
        effort.bar.advance(len(values))
        found = ~np.isnan(drawn["root"]).any(axis=1)
        log_weights.append(log_weight := np.where(found, 0.0, -np.inf))
        for name in (name for name in family.reweighted if name in own and found.any()):
            columns = drawn[name].reshape(len(values), -1)[found].T
            for prior, column in zip(each_of(own[name], len(columns)), columns, strict=True):
                log_weight[found] += log_density(prior, column)
        # Transposed, so that all the rounds of one draw lie side by side.
        table = np.transpose(log_weights).reshape(effort.chains, -1)
        weights = np.exp(table - np.maximum(table.max(axis=1, keepdims=True), -1e300))
        if (weights.sum(axis=1) ** 2 > 0.9 * effort.draws * (weights**2).sum(axis=1)).all():
            break
    with_root = float(np.mean([~np.isnan(each["root"]).any(axis=1) for each in rounds]))
    if with_root <= _FEWEST_ROOTS or not weights.any(axis=1).all():
        cause = "where your priors allow it" if with_root > _FEWEST_ROOTS else "within the bounds"
        remedy = conflict or "See result.message, and check the target, the bounds and the priors."
        raise ValueError(
            f"Hardly any of the posterior's curves has a root {cause}, so the root has no "
            f"posterior. {remedy}"
        )
    chosen = [i * len(row) + resample(row, effort.draws, rng) for i, row in enumerate(weights)]
    draw, turn = np.divmod(np.concatenate(chosen), len(rounds))
    variables = {name: np.array([each[name] for each in rounds])[turn, draw] for name in rounds[0]}
    return variables, with_root, len(np.unique(np.concatenate(chosen))) / len(values)


def _names(task: Task) -> dict[str, list[str]]:
    """Of the unknowns and the outputs, where the user gave them names. Otherwise they count."""
    given = {"coordinate": task.space.names or task.x_labels, "output": task.y_labels}
    return {axis: list(names) for axis, names in given.items() if names}


def _labelled(variables: Variables, family: Family, task: Task) -> dict[str, tuple[tuple, Floats]]:
    """The variables to report, each with the names of its axes after the first."""
    root = variables["root"]
    labelled: dict[str, tuple[tuple, Floats]] = {
        "root": ((), root[:, 0]) if task.space.is_scalar else (("coordinate",), root)
    }
    dims = {each.name: each.dims for each in family.parameters}
    for name, values in variables.items():
        if name != "root" and not name.startswith("_"):
            labelled[name] = dims.get(name, ("output",) * (values.ndim - 1)), values
    return labelled


def _by_chain(variables: Mapping[str, tuple[tuple, Floats]], coords: Mapping[str, Any]) -> Any:
    shape = len(coords["chain"]), len(coords["draw"])
    split = {
        name: (("chain", "draw", *dims), values.reshape(*shape, *values.shape[1:]))
        for name, (dims, values) in variables.items()
    }
    return _dataset(split, coords)


def _dataset(variables: Mapping[str, Any], coords: Mapping[str, Any]) -> Any:
    dataset = xr.Dataset(variables)
    return dataset.assign_coords(
        {dim: coords.get(str(dim), np.arange(size)) for dim, size in dataset.sizes.items()}
    )


def _data_groups(
    family: Family,
    variables: Variables,
    task: Task,
    coords: Mapping[str, Any],
    rng: np.random.Generator,
) -> dict[str, Any]:
    data = family.data
    trials, is_flat = {"trial": data.number}, len(task.target) == 1
    dims, outputs = (("trial",), 0) if is_flat else (("trial", "output"), slice(None))
    x = (("trial",), data.x[:, 0]) if task.space.is_scalar else (("trial", "coordinate"), data.x)
    constants = {"x": x, "trials": (("trial",), data.count), **family.constants()}
    coords = {**coords, **trials}
    groups = {
        "observed_data": _dataset({"y": (dims, observed(task, data)[:, outputs])}, coords),
        "constant_data": _dataset(constants, coords),
    }
    if (numbers := len(variables["root"]) * data.y.size) > _MOST_POINTWISE:
        warn(
            f"posterior_predictive and log_likelihood are left out: each would hold {numbers:,} "
            f"numbers, above the limit of {_MOST_POINTWISE:,}. To get them, ask for fewer draws."
        )
        return groups
    drawn, likelihood = replicate(task, family, variables, rng)
    groups["posterior_predictive"] = _by_chain({"y": (dims, drawn[:, :, outputs])}, coords)
    if likelihood is not None:
        groups["log_likelihood"] = _by_chain({"y": (("trial",), likelihood)}, coords)
    return groups


def _diagnose(posterior: Any, diverging: np.ndarray, effort: Effort) -> list[tuple[str, str]]:
    """A high R-hat, a low ESS and divergences, each as a symptom and its remedy."""
    varying = [name for name, each in posterior.items() if np.ptp(each.values) > 0]
    problems = []
    with np.errstate(all="ignore"):
        ess = {name: float(az.ess(posterior[[name]])[name].min()) for name in varying}
        rhat = {}
        if effort.chains > 1:
            rhat = {name: float(az.rhat(posterior[[name]])[name].max()) for name in varying}
    if rhat and not rhat[name := max(rhat, key=rhat.__getitem__)] <= _LARGEST_RHAT:
        symptom = (
            f"R-hat of {name} is {rhat[name]:.3f}, above {_LARGEST_RHAT}: the chains disagree."
        )
        remedy = f"Try tune={4 * effort.tune} and draws={4 * effort.draws}, or narrower priors."
        problems.append((symptom, remedy))
    if ess and not ess[name := min(ess, key=ess.__getitem__)] >= _SMALLEST_ESS:
        wanted = effort.draws * np.ceil(1.5 * _SMALLEST_ESS / np.fmax(ess[name], 1))
        symptom = (
            f"The effective sample size (ESS) of {name} is {ess[name]:.0f}, below {_SMALLEST_ESS}."
        )
        problems.append((symptom, f"Try draws={wanted:.0f}."))
    if diverging.any():
        symptom = (
            f"There were {diverging.sum()} divergences in {diverging.size} draws, so part of the "
            "posterior may be missed."
        )
        higher = 1 - (1 - effort.target_accept) / 10
        remedy = f"Try target_accept={higher:.4g}, narrower priors or more evaluations."
        problems.append((symptom, remedy))
    return problems
