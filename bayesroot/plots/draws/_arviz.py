"""Two ArviZ plots on given axes. ArviZ 0 takes axes; ArviZ 1 takes a collection that holds them.

Every array has shape (chains, draws).
"""

from itertools import cycle, islice
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayesroot.core._validation import Bools, Floats
from bayesroot.posterior import _compat
from bayesroot.posterior._compat import container, xr

from .._canvas import BLUE, PALETTE, figure_of

az: Any = _compat.az  # its names differ between the generations
_TAKES_AXES = not hasattr(az, "PlotCollection")


def density_and_trace(values: Floats, diverging: Bools, left: Axes, right: Axes) -> None:
    draws = _draws(diverging, value=values)
    colors = list(islice(cycle(PALETTE), len(values)))
    if _TAKES_AXES:
        az.plot_trace(
            draws,
            axes=np.array([[left, right]]),
            compact=False,
            chain_prop={"color": colors},
            trace_kwargs={"linewidth": 0.6, "alpha": 0.6},
            backend="matplotlib",
            show=False,
        )
        return
    by_chain = {"aes": {"color": ["chain"], "overlay": ["chain"]}, "color": colors}
    summaries = ("credible_interval", "point_estimate", "point_estimate_text", "remove_axis")
    az.plot_dist(
        draws,
        sample_dims=["draw"],
        plot_collection=_collection(draws, left, **by_chain),
        visuals=dict.fromkeys(summaries, False),
    )
    left.set_yticks([])
    az.plot_trace(
        draws,
        plot_collection=_collection(draws, right, **by_chain),
        visuals={"trace": {"width": 0.6, "alpha": 0.6}},
    )


def scatter(across: Floats, up: Floats, diverging: Bools, ax: Axes) -> None:
    draws = _draws(diverging, value=across, up=up)
    if _TAKES_AXES:
        az.plot_pair(
            draws,
            ax=ax,
            divergences=bool(diverging.any()),
            divergences_kwargs={"color": "black"},
            scatter_kwargs={"color": BLUE, "alpha": 0.3, "s": 8, "marker": "o"},
            backend="matplotlib",
            show=False,
        )
        return
    az.plot_pair_focus(
        draws,
        "up",
        var_names=["value"],
        plot_collection=_collection(draws, ax, aes={"overlay": ["chain"]}),
        visuals={
            "scatter": {"color": BLUE, "alpha": 0.3, "size": 6},
            "divergence": {"color": "black"},
        },
    )


def _draws(diverging: Bools, **variables: Floats) -> Any:
    coords = {"chain": np.arange(len(diverging)), "draw": np.arange(diverging.shape[1])}
    groups: dict[str, Any] = {"posterior": variables, "sample_stats": {"diverging": diverging}}
    return container(
        {
            group: xr.Dataset({name: (list(coords), each) for name, each in held.items()}, coords)
            for group, held in groups.items()
        }
    )


def _collection(draws: Any, ax: Axes, **style: Any) -> Any:
    canvas = {
        "/": xr.Dataset({"figure": np.array(figure_of(ax), dtype=object)}),
        "plot": xr.Dataset({"value": np.array(ax, dtype=object)}),
    }
    data = draws["posterior"].to_dataset()[["value"]]
    return az.PlotCollection(data, xr.DataTree.from_dict(canvas), backend="matplotlib", **style)
