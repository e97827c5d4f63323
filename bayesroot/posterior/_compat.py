"""PyMC and ArviZ, with every difference between their two generations.

PyMC 5 goes with ArviZ 0, whose container is `InferenceData`. PyMC 6 goes with ArviZ 1, whose
container is xarray's `DataTree`.
"""

import random
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

# Importing these warns about their future, adds warning filters and draws from `random`.
_state = random.getstate()
with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import arviz as az
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt
    import xarray as xr
random.setstate(_state)

__all__ = ["Differentiable", "az", "c_mode", "compile_function", "pm", "pt", "pytensor", "xr"]

_NEW_ARVIZ = int(az.__version__.split(".")[0]) >= 1


def container(groups: Mapping[str, Any]) -> Any:
    """What the installed ArviZ takes, from xarray datasets by group name."""
    return xr.DataTree.from_dict(groups) if _NEW_ARVIZ else az.InferenceData(**groups)


def c_mode() -> Any:
    """PyTensor 3 defaults to Numba, which takes longer than C to compile our few small loops."""
    return pytensor.compile.Mode("cvm" if pytensor.config.cxx else "vm", "fast_run")


def compile_function(inputs: Sequence[Any], outputs: Sequence[Any]) -> Any:
    """A PyTensor function that takes arrays of exactly the right type, with little overhead."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        function = pm.compile(inputs, outputs, mode=c_mode(), on_unused_input="ignore")
    function.trust_input = True
    return function


class Differentiable(pytensor.graph.Op):
    """An operation with a `chain_rule`, under the name that the installed PyTensor calls."""

    def chain_rule(self, inputs: Sequence[Any], outputs: Sequence[Any], slopes: Any) -> Any:
        raise NotImplementedError

    def _forward(self, *arguments: Any, **keywords: Any) -> Any:
        return self.chain_rule(*arguments, *keywords.values())

    if hasattr(pytensor.graph.Op, "pullback"):
        pullback = _forward
    else:
        L_op = _forward
