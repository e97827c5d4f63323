"""PyMC's NUTS on any log density with a gradient, through one small graph that is built once."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bayesroot.core._progress import ProgressBar
from bayesroot.core._validation import Floats

from ._compat import Differentiable, pm, pt, python_mode

WithGradient: TypeAlias = Callable[[Floats], tuple[float, Floats]]
# PyMC's names for a step's statistics, and ArviZ's.
_STATISTICS = {
    "diverging": "diverging",
    "depth": "tree_depth",
    "tree_size": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
    "energy": "energy",
}
# With the tree depth capped, a small step size costs no time and avoids divergences.
TARGET_ACCEPT = 0.95


class Effort(NamedTuple):
    draws: int
    tune: int
    chains: int
    target_accept: float
    bar: ProgressBar


class LogDensityOp(Differentiable):
    """A numpy function from a vector to a value and its gradient, as a PyTensor operation."""

    itypes, otypes = [pt.dvector], [pt.dscalar, pt.dvector]

    def __init__(self, function: WithGradient | None = None) -> None:
        self.function = function

    def of(self, vector: Any) -> Any:
        return self.make_node(vector).outputs[0]

    def perform(self, node: Any, inputs: Sequence[Floats], storage: Any) -> None:
        assert self.function is not None
        with np.errstate(all="ignore"):
            value, storage[1][0] = self.function(inputs[0])
        storage[0][0] = np.array(value, dtype=float)

    def chain_rule(self, inputs: Sequence[Any], outputs: Sequence[Any], slopes: Any) -> Any:
        return [slopes[0] * outputs[1]]


def nuts(
    function: WithGradient, starts: Floats, effort: Effort, depth: int, rng: np.random.Generator
) -> tuple[Floats, dict[str, np.ndarray]]:
    """Draws (C, N, P) from a start (C, P) per chain, and their statistics (C, N) by name.

    The steps are taken here because `pymc.sample` compiles again at every call, and logs.
    """
    draws, records = [], []
    effort.bar.restart("NUTS steps", len(starts) * (effort.tune + effort.draws))
    with np.errstate(all="ignore"):
        model, operation, compiled = _compiled(starts.shape[1])
        operation.function = function
        for start in starts:
            point = {"z": start}
            step = pm.NUTS(
                model=model,
                logp_dlogp_func=compiled,
                initial_point=point,
                target_accept=effort.target_accept,
                max_treedepth=depth,
                early_max_treedepth=depth,
                step_scale=0.7,
                rng=np.random.default_rng(rng.integers(2**63)),
            )
            for _ in range(effort.tune):
                point, _ = step.step(point)
                effort.bar.advance()
            step.stop_tuning()
            for _ in range(effort.draws):
                point, (record,) = step.step(point)
                draws.append(point["z"])
                records.append(record)
                effort.bar.advance()
        operation.function = None
    shape = (len(starts), effort.draws)
    statistics = {
        name: np.reshape([record[its] for record in records], shape)
        for its, name in _STATISTICS.items()
    }
    return np.reshape(draws, (*shape, -1)), statistics


@lru_cache(maxsize=64)
def _compiled(size: int) -> tuple[Any, LogDensityOp, Any]:
    operation = LogDensityOp()
    with pm.Model(model=None) as model:
        pm.Potential("density", operation.of(pm.Flat("z", shape=size)))
    compiled = model.logp_dlogp_function(
        ravel_inputs=True, initial_point={"z": np.zeros(size)}, mode=python_mode()
    )
    return model, operation, compiled
