"""The package's warning and error types."""

import inspect
import os
import warnings
from typing import Any

_PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep


class RootWarning(UserWarning):
    """Something stands between the data and a trustworthy root; the text says what to do."""


class EvaluationError(RuntimeError):
    """Every evaluation of f failed.

    Attributes
    ----------
    study : Study
        The trials made so far.
    """

    study: Any


def warn(message: str) -> None:
    """Issue a `RootWarning` that points at the first caller outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RootWarning, stacklevel=level)
