"""Stochastic root finding: the x at which E[f(x)] equals a target, with an honest interval."""

import importlib as _importlib
import typing as _typing

from . import problems
from .checks._report import Report
from .core._belief import Region
from .core._errors import EvaluationError, RootWarning
from .core._observations import Estimate
from .core._responses import Binary, Quantile
from .design._fit import fit
from .design._result import Result
from .design._study import Study
from .design._trial import Trial
from .design.answers._cheapest import CheapestResult
from .design.curve._fit import fit_root_curve
from .design.curve._result import RootCurve
from .design.running._all_roots import find_all_roots
from .design.running._cheapest import find_cheapest
from .design.running._command import Command, CommandError
from .design.running._compare import compare
from .design.running._find_root import find_root
from .design.running._root_curve import find_root_curve
from .procedures import (
    SPSA,
    AdaptiveRobbinsMonro,
    BinaryRobbinsMonro,
    KieferWolfowitz,
    MidpointSA,
    ProbabilisticBisection,
    Replicated,
    RetrospectiveApproximation,
    RobbinsMonro,
    SampleAverageApproximation,
    SecondOrderSA,
)
from .storage._codec import register as _register
from .surrogates.averages._model import LikelihoodRatioModel, LocalAverageModel
from .surrogates.custom._model import CurveModel, RegressorModel, SigmoidModel
from .surrogates.kriging._model import UniversalKriging, ZeroMeanKriging
from .surrogates.kriging._pinned_kernel import PinnedKernel
from .surrogates.lines.error_models._model import AdditiveErrorModel, SlopeErrorModel, WuMAP, WuMLE
from .surrogates.lines.linear._model import LinearModel
from .surrogates.multiscale._model import MultiscaleModel

if _typing.TYPE_CHECKING:
    from . import plots as plots
else:

    def __getattr__(name: str) -> _typing.Any:
        if name == "plots":  # loads matplotlib, so only on first use
            return _importlib.import_module(".plots", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__version__ = "0.2.0"

__all__ = [
    "SPSA",
    "AdaptiveRobbinsMonro",
    "AdditiveErrorModel",
    "Binary",
    "BinaryRobbinsMonro",
    "CheapestResult",
    "Command",
    "CommandError",
    "CurveModel",
    "Estimate",
    "EvaluationError",
    "KieferWolfowitz",
    "LikelihoodRatioModel",
    "LinearModel",
    "LocalAverageModel",
    "MidpointSA",
    "MultiscaleModel",
    "PinnedKernel",
    "ProbabilisticBisection",
    "Quantile",
    "Region",
    "RegressorModel",
    "Replicated",
    "Report",
    "Result",
    "RetrospectiveApproximation",
    "RobbinsMonro",
    "RootCurve",
    "RootWarning",
    "SampleAverageApproximation",
    "SecondOrderSA",
    "SigmoidModel",
    "SlopeErrorModel",
    "Study",
    "Trial",
    "UniversalKriging",
    "WuMAP",
    "WuMLE",
    "ZeroMeanKriging",
    "compare",
    "find_all_roots",
    "find_cheapest",
    "find_root",
    "find_root_curve",
    "fit",
    "fit_root_curve",
    "problems",
]

# A study file may name the public methods and kernels, and no other class of ours.
_register(globals()[name] for name in __all__)
