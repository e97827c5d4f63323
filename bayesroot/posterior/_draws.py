"""The full posterior of a result's surrogate. Importing this module loads PyMC.

Shapes: C chains of N draws, S = C·N; n rows, d unknowns, m outputs.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesroot.core._errors import warn
from bayesroot.core._evidence import Evidence
from bayesroot.core._method import Stream, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats, as_count, as_probability

from ._compat import az, container, pm, xr
from ._family import Family, Variables
from ._nuts import Effort
from ._pointwise import observed, replicate
from ._population import resample
from ._priors import check_own, each_of, log_density
from ._pymc_model import as_pymc
from ._sampler import Density, explore, sample

_LARGEST_RHAT, _SMALLEST_ESS = 1.01, 400
_MOST_ROUNDS = 20
_MOST_POINTWISE = 20_000_000  # numbers in each of the groups that have one per draw and row


def sample_posterior(
    evidence: Evidence,
    draws: int,
    tune: int,
    chains: int,
    seed: Any,
    priors: Mapping[str, Any] | None,
    target_accept: float | None,
) -> Any:
    """What `Result.posterior` returns."""
    effort = Effort(
        as_count(draws, "draws", 4),
        as_count(tune, "tune", 20),
        as_count(chains, "chains"),
        None if target_accept is None else as_probability(target_accept, "target_accept"),
    )
    task, data, rng = evidence.task, evidence.data, _generator(evidence.task, seed)
    family, own = _prepare(evidence, priors)
    values, statistics = sample(Density(family, own), effort, rng)
    variables, with_root = _derive(family, values, own, effort, rng)

    coords = {"chain": np.arange(effort.chains), "draw": np.arange(effort.draws)}
    posterior = _by_chain(_labelled(variables, family, task), coords)
    posterior.attrs = {
        "inference_library": "pymc",
        "inference_library_version": pm.__version__,
        "probability_of_a_root": with_root,
    }
    stats = xr.Dataset({name: (list(coords), each) for name, each in statistics.items()}, coords)
    groups = {"posterior": posterior, "sample_stats": stats}
    groups |= _data_groups(family, variables, task, data, coords, rng)
    checked = dict.fromkeys(["root", *(each.name for each in family.parameters if not each.latent)])
    _diagnose(posterior[list(checked)], statistics["diverging"], effort)
    if with_root < 0.9:
        warn(
            f"Only {with_root:.0%} of the posterior's curves have a root within the bounds, and "
            "the draws are of those alone. Add evaluations, or widen the bounds."
        )
    return container(groups)


def build_model(evidence: Evidence, priors: Mapping[str, Any] | None) -> Any:
    """What `Result.pymc_model` returns."""
    family, own = _prepare(evidence, priors)
    density = Density(family, own)
    particles = explore(density, _generator(evidence.task, None))
    start = (
        density.priors(particles[[density(particles).argmax()]])[2, 0]
        if density.size
        else particles[0]
    )
    return as_pymc(family, evidence.task.space, own, start)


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


def _derive(
    family: Family,
    values: Floats,
    own: Mapping[str, Any],
    effort: Effort,
    rng: np.random.Generator,
) -> tuple[Variables, float]:
    """Complete the draws, given that there is a root; and the share of curves that have one.

    Priors on derived quantities enter as importance weights. Curves are drawn in rounds until those
    leave enough, and resampled in the chains' order, so that repeats show as a low ESS.
    """
    rounds: list[Variables] = []
    log_weights: list[Floats] = []
    for _ in range(_MOST_ROUNDS):
        rounds.append(drawn := family.derive(values, rng))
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
    if not weights.any(axis=1).all():
        cause = "where your priors allow it" if with_root > 0.01 else "within the bounds"
        raise ValueError(
            f"Hardly any of the posterior's curves has a root {cause}, so the root has no "
            "posterior. See result.message, and check the target, the bounds and the priors."
        )
    chosen = [i * len(row) + resample(row, effort.draws, rng) for i, row in enumerate(weights)]
    draw, turn = np.divmod(np.concatenate(chosen), len(rounds))
    variables = {name: np.array([each[name] for each in rounds])[turn, draw] for name in rounds[0]}
    return variables, with_root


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
    dataset = xr.Dataset(
        {
            name: (("chain", "draw", *dims), values.reshape(*shape, *values.shape[1:]))
            for name, (dims, values) in variables.items()
        }
    )
    return dataset.assign_coords(
        {dim: coords.get(str(dim), np.arange(size)) for dim, size in dataset.sizes.items()}
    )


def _data_groups(
    family: Family,
    variables: Variables,
    task: Task,
    data: Observations,
    coords: Mapping[str, Any],
    rng: np.random.Generator,
) -> dict[str, Any]:
    trials, is_flat = {"trial": data.number}, len(task.target) == 1
    dims, outputs = (("trial",), 0) if is_flat else (("trial", "output"), slice(None))
    x = (("trial",), data.x[:, 0]) if task.space.is_scalar else (("trial", "coordinate"), data.x)
    constants = {"x": x, "trials": (("trial",), data.count), **family.constants()}
    groups = {
        "observed_data": xr.Dataset({"y": (dims, observed(task, data)[:, outputs])}, trials),
        "constant_data": xr.Dataset(constants, trials),
    }
    if (numbers := len(variables["root"]) * data.y.size) > _MOST_POINTWISE:
        warn(
            f"posterior_predictive and log_likelihood are left out: each would hold {numbers:,} "
            f"numbers, above the limit of {_MOST_POINTWISE:,}. To get them, ask for fewer draws."
        )
        return groups
    drawn, likelihood = replicate(task, data, family, variables, rng)
    coords = {**coords, **trials}
    groups["posterior_predictive"] = _by_chain({"y": (dims, drawn[:, :, outputs])}, coords)
    if likelihood is not None:
        groups["log_likelihood"] = _by_chain({"y": (("trial",), likelihood)}, coords)
    return groups


def _diagnose(posterior: Any, diverging: np.ndarray, effort: Effort) -> None:
    """Warn of a high R-hat, a low ESS or divergences, with the remedy."""
    varying = [name for name, each in posterior.items() if np.ptp(each.values) > 0]
    problems = []
    with np.errstate(all="ignore"):
        ess = {name: float(az.ess(posterior[[name]])[name].min()) for name in varying}
        rhat = {}
        if effort.chains > 1:
            rhat = {name: float(az.rhat(posterior[[name]])[name].max()) for name in varying}
    if rhat and not rhat[name := max(rhat, key=rhat.__getitem__)] <= _LARGEST_RHAT:
        problems.append(
            f"R-hat of {name} is {rhat[name]:.3f}, above {_LARGEST_RHAT}: the chains disagree. "
            f"Try tune={4 * effort.tune} and draws={4 * effort.draws}, or narrower priors."
        )
    if ess and not ess[name := min(ess, key=ess.__getitem__)] >= _SMALLEST_ESS:
        wanted = effort.draws * np.ceil(1.5 * _SMALLEST_ESS / np.fmax(ess[name], 1))
        problems.append(
            f"The effective sample size (ESS) of {name} is {ess[name]:.0f}, below "
            f"{_SMALLEST_ESS}. Try draws={wanted:.0f}."
        )
    if diverging.any():
        higher = 1 - (1 - (effort.target_accept or 0.95)) / 10
        problems.append(
            f"There were {diverging.sum()} divergences in {diverging.size} draws, so part of the "
            f"posterior may be missed. Try target_accept={higher:.4g}, "
            "narrower priors or more evaluations."
        )
    if problems:
        warn(" ".join(problems))
