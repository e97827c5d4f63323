"""Posterior draws, drawn by ArviZ on axes of our own."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesroot.core._validation import Floats

from .. import _canvas as canvas

_USUAL = ("root", "slope", "noise_sd", "tau", "decay")
_MOST_BY_DEFAULT = 5


def trace(draws: Any, ax: Any = None, *, var_names: Any = None) -> Figure:
    """For each variable, every chain's density and trace. Ticks below a trace mark divergences.

    Parameters
    ----------
    draws : InferenceData or DataTree
        What `Result.posterior` returned.
    ax : array of Axes, optional
        Two for each variable.
    var_names : str or list of str, optional
        By default the root, and the main parameters while there is room.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import bayesroot as br
    >>> result = br.fit([0, 1, 2, 3, 4], [-2.1, -0.9, 0.1, 0.9, 2.0])
    >>> figure = br.plots.trace(result.posterior(seed=0))  # doctest: +SKIP
    """
    variables, diverging = _read(draws, var_names)
    from . import _arviz

    axes = canvas.panels(ax, 2 * len(variables), columns=2, height=1.8)
    for (name, values), left, right in zip(variables.items(), axes[::2], axes[1::2], strict=True):
        _arviz.density_and_trace(values, diverging, left, right)
        _label(left, name, "density")
        _label(right, "draw", name)
    return canvas.figure_of(axes[0])


def pair(draws: Any, ax: Any = None, *, var_names: Any = None) -> Figure:
    """The draws of every two variables against each other.

    Parameters
    ----------
    draws : InferenceData or DataTree
        What `Result.posterior` returned.
    ax : array of Axes, optional
        k − 1 by k − 1 of them, for k variables.
    var_names : list of str, optional
        As in `trace`.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import bayesroot as br
    >>> result = br.fit([0, 1, 2, 3, 4], [-2.1, -0.9, 0.1, 0.9, 2.0])
    >>> figure = br.plots.pair(result.posterior(seed=0))  # doctest: +SKIP
    """
    variables, diverging = _read(draws, var_names)
    names, side = list(variables), len(variables) - 1
    if side == 0:
        raise ValueError(f"A pair plot needs two variables, but has only {names[0]}. Use trace.")
    from . import _arviz

    axes = canvas.panels(ax, side**2, columns=side, height=3.3 if side < 3 else 2.2)
    for index, cell in enumerate(axes):
        row, column = divmod(index, side)
        if column > row:
            cell.set_visible(False)
            continue
        across, up = names[column], names[row + 1]
        _arviz.scatter(variables[across], variables[up], diverging, cell)
        _label(cell, across, up)
    return canvas.figure_of(axes[0])


def _read(draws: Any, var_names: Any) -> tuple[dict[str, Floats], Any]:
    """Scalar variables by name, and the divergences, all of shape (chains, draws)."""
    if not hasattr(getattr(draws, "posterior", None), "data_vars"):
        raise TypeError(
            f"draws must be what result.posterior() returned; got a {type(draws).__name__}."
        )
    posterior = draws["posterior"]
    known = list(posterior.data_vars)
    usual = [name for name in _USUAL if name in known]
    default = usual if len(usual) > 1 else list(dict.fromkeys(usual + known))
    variables: dict[str, Floats] = {}
    for name in default if var_names is None else np.ravel(var_names).tolist():
        if name not in known:
            raise ValueError(f"There is no variable {name!r}. Choose from: {', '.join(known)}.")
        values = posterior[name].to_numpy().astype(float)
        entries = {
            _element(posterior[name], index): values[(..., *index)]
            for index in np.ndindex(values.shape[2:])
            if np.ptp(values[(..., *index)]) > 0
        }
        if var_names is not None or not variables or len(variables | entries) <= _MOST_BY_DEFAULT:
            variables |= entries
    if not variables:
        raise ValueError(f"None of the variables varies. Choose others from: {', '.join(known)}.")
    statistics = getattr(draws, "sample_stats", {})
    if "diverging" in statistics:
        return variables, statistics["diverging"].to_numpy()
    return variables, np.zeros(values.shape[:2], dtype=bool)


def _element(variable: Any, index: tuple[int, ...]) -> str:
    """Such as root[rate], or root[0] where the unknowns have no names."""
    axes = zip(variable.dims[2:], index, strict=True)
    labels = ", ".join(str(variable[dim].values[i]) for dim, i in axes)
    return f"{variable.name}[{labels}]" if labels else str(variable.name)


def _label(ax: Axes, across: str, up: str) -> None:
    ax.set_title("")
    ax.set_xlabel(across, fontsize="medium")
    ax.set_ylabel(up, fontsize="medium")
    ax.tick_params(labelsize="small")
    ax.locator_params(nbins=4)
