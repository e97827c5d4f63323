"""The `bayesroot` command: a thin layer over `Study` and `find_root`."""

from ._main import main

__all__ = ["main"]
