"""Several results on the same axes, each in a colour and a marker of its own."""

import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PathCollection
from matplotlib.colors import same_color, to_rgb, to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.patches import Patch
from matplotlib.ticker import FixedLocator

from bayesroot.core._evidence import Evidence

from . import _canvas as canvas
from . import _titles as titles
from ._canvas import PALETTE

_MARKERS = "os^DvPX"


class _Layer(NamedTuple):
    kind: tuple[Any, ...]  # results share the axes only if this is equal
    evidence: Evidence
    label: str | None
    artists: "weakref.WeakSet[Artist]"


_LAYERS: "weakref.WeakKeyDictionary[Axes, list[_Layer]]" = weakref.WeakKeyDictionary()


def draw_layers(
    plot: str,
    evidence: Evidence,
    axes: list[Axes],
    label: str | None,
    draw: Callable[[Evidence, list[Evidence]], None],
) -> None:
    """Call ``draw(one, all)`` for this result, and again for those that `plot` put there before."""
    kind = plot, *evidence.task.space.log.tolist()
    every = canvas.with_companions(axes)
    present = _artists(every)
    layers = [
        layer
        for layer in _LAYERS.get(axes[0], [])
        if layer.kind == kind and not present.isdisjoint(layer.artists)
    ]
    for layer in layers:
        for artist in present.intersection(layer.artists):
            artist.remove()
    _LAYERS[axes[0]] = layers = [*layers, _Layer(kind, evidence, label, weakref.WeakSet())]
    limits = []
    for index, layer in enumerate(layers):
        before = _artists(every)
        draw(layer.evidence, [each.evidence for each in layers])
        added = _artists(every) - before
        if any(ax.has_data() for ax in axes):
            limits.append([(ax.get_xlim(), ax.get_ylim()) for ax in every])
        if len(layers) > 1:
            added = _set_apart(layers, index, added, axes[0])
        layer.artists.update(added)
    if len(layers) > 1 and limits:
        for ax, (x, y) in zip(every, np.transpose(limits, (1, 2, 0, 3)), strict=True):
            _widen(ax, "x", x.min(), x.max())
            _widen(ax, "y", y.min(), y.max())
            ax.set_axis_on()
            canvas.title(ax, "The whole range")
        for coordinate, ax in enumerate(axes):
            canvas.title(ax, _title(layers, coordinate if len(axes) > 1 else 0))
    elif label is not None:
        canvas.title(axes[0], f"{label}: {axes[0].get_title()}")


def _widen(ax: Axes, which: str, low: float, high: float) -> None:
    axis = ax.xaxis if which == "x" else ax.yaxis
    if isinstance(axis.get_major_locator(), FixedLocator):  # as around a break in the axis
        ax.set(**{f"{which}lim": (low, high)})
    else:
        canvas.set_range(ax, which, (low, high), axis.get_scale() == "log" and low > 0)


def _artists(axes: list[Axes]) -> set[Artist]:
    return {each for ax in axes for each in (*ax.lines, *ax.collections, *ax.patches, *ax.texts)}


def _title(layers: list[_Layer], coordinate: int) -> str:
    task = layers[0].evidence.task
    coordinate = min(coordinate, task.space.dim - 1)
    roots = [
        titles.estimate(each.evidence, coordinate)
        if each.evidence.belief.verdict == "located"
        else "none found"
        for each in layers
    ]
    return f"{canvas.x_name(task, coordinate)} = {', '.join(roots[:-1])} and {roots[-1]}"


def _set_apart(layers: list[_Layer], index: int, artists: set[Artist], ax: Axes) -> set[Artist]:
    """Restyle one result's artists under a single entry in the legend. Returns those that stay."""
    color, marker = PALETTE[index % len(PALETTE)], _MARKERS[index % len(_MARKERS)]
    layer, kept = layers[index], set()
    has_own_target = len({tuple(each.evidence.level) for each in layers}) > 1
    for artist in artists:
        if not isinstance(artist, Line2D | Collection | Patch):
            artist.remove()  # words, which would be written over each other
            continue
        kept.add(artist)
        # A common target and a break in the axis belong to no one result.
        is_common = isinstance(artist, Line2D) and any(
            same_color(artist.get_color(), each) for each in ("black", ax.get_facecolor())
        )
        if not is_common or (has_own_target and artist.get_label() == "target"):
            artist.set_label("_nolegend_")
            _tint(artist, color, marker)
    name = titles.answer(layer.evidence)
    if layer.label is not None:
        name = f"{layer.label}: {name.split(' = ', 1)[-1] if name.count(' = ') == 1 else name}"
    elif name in ax.get_legend_handles_labels()[1]:
        name += f" (result {index + 1})"
    return {*kept, *ax.plot([], [], color=color, marker=marker, fillstyle="none", label=name)}


def _tint(artist: Any, color: str, marker: str) -> None:
    """Points become hollow, so that those beneath show through."""
    if isinstance(artist, Line2D):
        artist.set_color(color)
        if artist.get_marker() in ("o", "s"):
            artist.set(marker=marker, markeredgewidth=0.9, markeredgecolor=color)
            artist.set_markerfacecolor("none")
    elif isinstance(artist, PathCollection):
        shape = MarkerStyle(marker)
        artist.set_paths([shape.get_path().transformed(shape.get_transform())])
        artist.set(facecolor="none", edgecolor=color, linewidth=0.9)
    else:
        for part in ("facecolor", "edgecolor"):
            if len(old := to_rgba_array(getattr(artist, f"get_{part}")())):
                artist.set(**{part: (*to_rgb(color), old[0, 3])})
