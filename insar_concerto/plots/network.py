"""Draw a repeat-pass stack's images, and the pairs among them, by date and baseline."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.csgraph import connected_components

from insar_concerto.errors import InputError
from insar_concerto.plots.figures import label_dates
from insar_concerto.stack.dates import layer_dates
from insar_concerto.stack.dimensions import layer_dim
from insar_concerto.stack.geometry import UNITS, carried, find_kz

Array = NDArray[Any]


class Mark(NamedTuple):
    """Pairs and images to point out."""

    label: str
    colour: str
    layers: Sequence[int]
    #: As 2021-03-04.
    dates: Sequence[str]


def plot_network(
    stack: xr.DataArray,
    dim: Hashable | None = None,
    coherence: ArrayLike | None = None,
    marks: Sequence[Mark] = (),
) -> Figure:
    """Return a figure to save. The pairs are coloured by ``coherence``, one value for each.

    Only differences of position are known, so each connected part is centred on zero. A pair of
    a single date, as from TanDEM-X, stands upright.
    """
    dim = layer_dim(stack, dim)
    first, second = _days(stack, dim)
    spans, label = _baselines(stack, dim)
    are_images = first is None
    if first is None:  # images, which are drawn as pairs with the one of the shortest baseline
        own = np.nanargmin(np.abs(spans))
        first, spans = np.full(len(spans), second[own]), spans - spans[own]
    # The second image of a single pass is one of its own, although it shares the date.
    twin = np.where((first == second) & (not are_images), np.arange(1, len(first) + 1), 0)
    named = np.c_[np.r_[first, second], np.r_[0 * twin, twin]]
    images, ends = np.unique(named, axis=0, return_inverse=True)
    ends = ends.reshape(2, -1)
    incidence = np.zeros((len(spans), len(images)))
    np.add.at(incidence, (np.arange(len(spans)), ends), [[-1], [1]])
    # The first mark is of the pairs that are set aside, whose baselines may be wrong or missing.
    trust = np.where(np.isin(np.arange(len(spans)), marks[0].layers if marks else ()), 1e-4, 1)
    positions = np.linalg.lstsq(incidence * trust[:, None], np.nan_to_num(spans) * trust)[0]
    places = np.c_[images[:, 0], positions]
    parts = connected_components(incidence.T @ incidence != 0)[0]

    figure = Figure((9, 4.5), layout="constrained")
    axes = figure.subplots()
    lines = LineCollection(list(places[ends.T]), linewidths=1.1, cmap="viridis_r", clim=(0, 1))
    if coherence is not None:
        lines.set_array(np.asarray(coherence, float))
        figure.colorbar(lines, ax=axes, label="coherence")
    axes.add_collection(lines)
    axes.plot(*places.T, "o", color="black", markersize=4)
    for mark in marks:
        _draw_mark(axes, mark, places, ends)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small")
    label_dates(axes)
    title = f"{len(spans)} pairs of " * (not are_images) + f"{len(images)} images"
    axes.set(ylabel=label, title=title if parts == 1 else f"{title}, in {parts} separate parts")
    axes.grid(alpha=0.3)
    return figure


def _draw_mark(axes: Any, mark: Mark, places: Array, ends: Array) -> None:
    if len(mark.layers):
        pairs = list(places[ends.T[list(mark.layers)]])
        style: Any = {"colors": mark.colour, "linestyles": "dashed", "linewidths": 1.8}
        axes.add_collection(LineCollection(pairs, label=f"pair: {mark.label}", **style))
    days = np.array([str(dates.num2date(day).date()) for day in places[:, 0]])  # type: ignore[no-untyped-call]
    chosen = np.isin(days, [name[:10] for name in mark.dates])
    if chosen.any():
        style = {"markersize": 11, "fillstyle": "none", "markeredgewidth": 2, "color": mark.colour}
        axes.plot(*places[chosen].T, "o", label=f"date: {mark.label}", **style)
    for day, place in zip(days[chosen], places[chosen], strict=True):
        axes.annotate(day, place, (8, 8), textcoords="offset points", fontsize="small")


def _days(stack: xr.DataArray, dim: Hashable) -> tuple[Array | None, Array]:
    """Return each layer's reference, unless it is an image, and secondary, as matplotlib's days."""
    found = layer_dates(stack, dim)
    if found is None or found.doubt:
        cause = "the stack lacks them" if found is None else found.doubt
        raise InputError(f"A network needs reference_date and secondary_date, but {cause}")

    def count(moments: Array) -> Array:
        return np.asarray(dates.date2num(moments.astype("M8[D]")))  # type: ignore[no-untyped-call]

    return None if found.reference is None else count(found.reference), count(found.secondary)


def _baselines(stack: xr.DataArray, dim: Hashable) -> tuple[Array, str]:
    """Return the baselines in the middle of the scene, or else kz, and a label for them."""
    value, label = carried(stack, "baseline", dim), "perpendicular baseline (m)"
    if value is None or value.dtype.kind not in "iuf":
        value, label = find_kz(stack, dim), "kz (rad/m)"
    else:
        value = value * UNITS["baseline"].get(str(value.attrs.get("units", "m")).lower(), 1.0)
    # A patch, as the very middle of a raster may be a gap.
    middle = {d: slice(3 * n // 8, 5 * n // 8 + 1, n // 32 + 1) for d, n in value.sizes.items()}
    patch = xr.DataArray(value.isel({d: part for d, part in middle.items() if d != dim})).compute()
    typical = patch.mean([d for d in patch.dims if d != dim]).values
    if not np.isfinite(typical).any():
        raise InputError(f"A network cannot be drawn: no layer has a {label} in mid-scene")
    return np.broadcast_to(typical, stack.sizes[dim]), label
