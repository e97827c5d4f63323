"""Methods without a surrogate."""

from ._bisection import ProbabilisticBisection
from ._replicated import Replicated
from .approximation._adaptive import AdaptiveRobbinsMonro
from .approximation._robbins_monro import BinaryRobbinsMonro, RobbinsMonro
from .approximation._second_order import MidpointSA, SecondOrderSA
from .approximation._stationary import SPSA, KieferWolfowitz
from .sample_path._methods import RetrospectiveApproximation, SampleAverageApproximation

__all__ = [
    "SPSA",
    "AdaptiveRobbinsMonro",
    "BinaryRobbinsMonro",
    "KieferWolfowitz",
    "MidpointSA",
    "ProbabilisticBisection",
    "Replicated",
    "RetrospectiveApproximation",
    "RobbinsMonro",
    "SampleAverageApproximation",
    "SecondOrderSA",
]
