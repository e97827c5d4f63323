"""Methods without a surrogate."""

from ._adaptive import AdaptiveRobbinsMonro
from ._bisection import ProbabilisticBisection
from ._replicated import Replicated
from ._robbins_monro import BinaryRobbinsMonro, RobbinsMonro
from ._sample_path import RetrospectiveApproximation, SampleAverageApproximation
from ._second_order import MidpointSA, SecondOrderSA
from ._stationary import SPSA, KieferWolfowitz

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
