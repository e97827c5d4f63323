"""Methods, kernels and constraints as JSON data, and back, without running the file's code.

A class is stored under its public name, never its module, and is looked up only among bayesroot's
public methods and a fixed list of others. Anything else is *foreign*: the file keeps its name for
the error message, and the user passes it again.
"""

import math
import numbers
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy import optimize, sparse
from sklearn.gaussian_process import kernels

from bayesroot.core._responses import Binary, Quantile
from bayesroot.core._validation import as_floats

_KERNELS = (
    "CompoundKernel", "ConstantKernel", "DotProduct", "ExpSineSquared", "Exponentiation", "Matern",
    "PairwiseKernel", "Product", "RBF", "RationalQuadratic", "Sum", "WhiteKernel",
)  # fmt: skip
_CLASSES: dict[str, type] = {
    "bayesroot.Binary": Binary,
    "bayesroot.Quantile": Quantile,
    "scipy.LinearConstraint": optimize.LinearConstraint,
    "scipy.NonlinearConstraint": optimize.NonlinearConstraint,
} | {f"sklearn.{name}": getattr(kernels, name) for name in _KERNELS}
_DTYPES = {"b": "bool", "i": "int64", "u": "int64", "f": "float64"}


@dataclass
class Foreign:
    """Stands in for what could not be stored."""

    name: str


def register(public: Iterable[Any]) -> None:
    """Let files name those of the package's public objects that are scikit-learn style classes."""
    for each in public:
        if isinstance(each, type) and hasattr(each, "get_params"):
            _CLASSES[f"bayesroot.{each.__name__}"] = each


def encode(value: Any) -> Any:
    if isinstance(value, np.bool_ | np.str_):
        return value.item()
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        number = float(value)
        return number if math.isfinite(number) else {"type": "float", "value": repr(number)}
    if isinstance(value, list):
        return [encode(each) for each in value]
    if isinstance(value, tuple):
        return {"type": "tuple", "items": encode(list(value))}
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {"type": "dict", "params": _encode_each(value)}
    if hasattr(value, "__array__") and (array := np.asarray(value)).dtype.kind in _DTYPES:
        dtype = _DTYPES[array.dtype.kind]
        return {"type": "array", "dtype": dtype, "items": encode(array.tolist())}
    for kind, cls in _CLASSES.items():
        if type(value) is cls:
            return {"type": kind, "params": _encode_each(_parameters(value))}
    name = type(value).__name__
    label = value.name if isinstance(value, Foreign) else getattr(value, "__name__", name)
    return {"type": "foreign", "name": str(label)}


def _encode_each(values: dict[str, Any]) -> dict[str, Any]:
    return {name: encode(value) for name, value in values.items()}


def _parameters(value: Any) -> dict[str, Any]:
    if isinstance(value, Binary | Quantile):
        return asdict(value)
    if not isinstance(value, optimize.LinearConstraint | optimize.NonlinearConstraint):
        return dict(value.get_params(deep=False))
    limits = {"lb": as_floats(value.lb, "constraints"), "ub": as_floats(value.ub, "constraints")}
    if isinstance(value, optimize.NonlinearConstraint):
        return {"fun": value.fun} | limits
    return {"A": value.A.toarray() if sparse.issparse(value.A) else value.A} | limits


def decode(data: Any) -> Any:
    """Raises ValueError, TypeError or KeyError for data that `encode` would not have made."""
    if isinstance(data, list):
        return [decode(each) for each in data]
    if not isinstance(data, dict):
        return data
    kind = data["type"]
    if kind == "float":
        return float(data["value"])
    if kind == "tuple":
        return tuple(decode(data["items"]))
    if kind == "array" and data["dtype"] in _DTYPES.values():
        return np.array(decode(data["items"]), data["dtype"])
    if kind == "foreign":
        return Foreign(data["name"])
    maker = dict if kind == "dict" else _CLASSES.get(kind)
    if maker is None:
        raise ValueError(f"it names {kind!r}, which this version of bayesroot does not know")
    return maker(**{name: decode(value) for name, value in data["params"].items()})


def foreign_names(data: Any) -> list[str]:
    if isinstance(data, dict):
        if data.get("type") == "foreign":
            return [data["name"]]
        data = list(data.values())
    return [name for each in data for name in foreign_names(each)] if isinstance(data, list) else []


def differences(name: str, stored: Any, given: Any) -> list[tuple[str, str, str]]:
    """Each place where two encoded values differ, with both as text.

    Lists, tuples and arrays count as the same, and so do any two foreign things.
    """
    stored, given = _plain(stored), _plain(given)
    if isinstance(stored, dict) and isinstance(given, dict) and stored["type"] == given["type"]:
        if stored["type"] == "foreign":
            return []
        if "params" in stored and stored["params"].keys() == given["params"].keys():
            return [
                found
                for key, value in stored["params"].items()
                for found in differences(f"{name}.{key}", value, given["params"][key])
            ]
    if isinstance(stored, list) and isinstance(given, list) and len(stored) == len(given):
        same = not any(differences(name, *pair) for pair in zip(stored, given, strict=True))
    else:
        same = stored == given
    return [] if same else [(name, _show(stored), _show(given))]


def _plain(data: Any) -> Any:
    return data["items"] if isinstance(data, dict) and "items" in data else data


def _show(data: Any) -> str:
    data = _plain(data)
    if isinstance(data, list):
        return f"[{', '.join(map(_show, data))}]"
    if not isinstance(data, dict):
        return repr(data)
    if "params" not in data:
        return str(data.get("name") or data["value"])
    arguments = ", ".join(f"{key}={_show(value)}" for key, value in data["params"].items())
    return f"{data['type'].rpartition('.')[2]}({arguments})"
