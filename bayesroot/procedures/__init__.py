"""Methods without a surrogate."""

from ._robbins_monro import BinaryRobbinsMonro, RobbinsMonro

__all__ = ["BinaryRobbinsMonro", "RobbinsMonro"]
