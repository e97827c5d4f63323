"""Stochastic root finding: the x at which E[f(x)] equals a target, with an honest interval."""

from importlib import import_module as _import_module
from typing import Any as _Any

from ._errors import EvaluationError, RootWarning
from ._observations import Estimate
from ._responses import Binary
from ._result import Result
from .design._find_root import find_root
from .design._fit import fit
from .design._study import Study, Trial
from .procedures import *  # noqa: F403
from .surrogates._multiscale import MultiscaleModel

__version__ = "0.1.0"

_LAZY = {
    "ZeroMeanKriging": ".surrogates._kriging",
    "UniversalKriging": ".surrogates._kriging",
    "PinnedKernel": ".surrogates._pinned_kernel",
    "AdditiveErrorModel": ".surrogates._error_models",
    "SlopeErrorModel": ".surrogates._error_models",
    "WuMAP": ".surrogates._error_models",
    "WuMLE": ".surrogates._error_models",
    "LinearModel": ".surrogates._linear",
    "LikelihoodRatioModel": ".surrogates._likelihood_ratio",
    "LocalAverageModel": ".surrogates._local_average",
    "find_all_roots": ".design._all_roots",
    "compare": ".design._compare",
}

__all__ = [
    "Binary",
    "Estimate",
    "EvaluationError",
    "MultiscaleModel",
    "Result",
    "RootWarning",
    "Study",
    "Trial",
    "find_root",
    "fit",
]


def __getattr__(name: str) -> _Any:
    if name in ("problems", "plots"):
        return _import_module(f".{name}", __name__)
    if name in _LAZY:
        return getattr(_import_module(_LAZY[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
