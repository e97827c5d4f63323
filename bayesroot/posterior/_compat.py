"""PyMC and ArviZ, with every difference between their two generations.

PyMC 5 goes with ArviZ 0, whose container is `InferenceData`. PyMC 6 goes with ArviZ 1, whose
container is xarray's `DataTree`.
"""

import random
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any


@contextmanager
def _leaving_no_trace() -> Iterator[None]:
    """Importing ArviZ and PyMC warns of their future, may add filters, and draws from `random`.

    The filters are edited in place. Swapping the list, as `warnings` does for its own blocks, lets
    a block in another thread put ours back for good.
    """
    state, filters = random.getstate(), warnings.filters
    before = list(filters)
    warnings.filterwarnings("ignore", category=FutureWarning, module="arviz|pymc|pytensor")
    try:
        yield
    finally:
        filters[:] = before  # type: ignore[index]
        random.setstate(state)


with _leaving_no_trace():
    import arviz as az
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt
    import xarray as xr

__all__ = ["Differentiable", "az", "compile_function", "pm", "pt", "pytensor", "xr"]

_LOCK = threading.RLock()
_NEW_ARVIZ = int(az.__version__.split(".")[0]) >= 1


def container(groups: Mapping[str, Any]) -> Any:
    """What the installed ArviZ takes, from xarray datasets by group name."""
    return xr.DataTree.from_dict(groups) if _NEW_ARVIZ else az.InferenceData(**groups)


@contextmanager
def using_pymc() -> Iterator[None]:
    """One thread at a time.

    A compiled function holds its own inputs and outputs, and the libraries that we call swap the
    global warning filters in and out, which corrupts them when two threads overlap.
    """
    if pytensor.config.floatX != "float64":
        raise ValueError(
            f"PyTensor is set to floatX={pytensor.config.floatX}, and bayesroot's models need "
            "float64. Take floatX out of PYTENSOR_FLAGS or .pytensorrc, or make this call within "
            "`with pytensor.config.change_flags(floatX='float64'):`."
        )
    with _LOCK:
        yield


def python_mode() -> Any:
    """For a graph so small that running it in Python costs less than compiling it."""
    return pytensor.compile.Mode("py", "fast_compile")


def compile_function(inputs: Sequence[Any], outputs: Sequence[Any]) -> Any:
    """A PyTensor function that takes arrays of exactly the right type, with little overhead."""
    # PyTensor 3 defaults to Numba, which takes longer than C to compile our few small loops.
    mode = pytensor.compile.Mode("cvm" if pytensor.config.cxx else "vm", "fast_run")
    function = pm.compile(inputs, outputs, mode=mode, on_unused_input="ignore")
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
