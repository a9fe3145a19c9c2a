"""Draw stacks and results as matplotlib figures."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from insar_concerto.plots.maps import Map, lay_out, pixel_dims, thinned
from insar_concerto.plots.panels import describe, grid_shape
from insar_concerto.stack.dates import layer_dates
from insar_concerto.stack.dimensions import layer_dim

_MAX_SIDE, _MAX_PANELS = 350, 12
#: The longer side of each picture of a result, in inches.
_INCHES = 3.6


def plot_stack(stack: xr.DataArray, dim: Hashable | None = None) -> Figure:
    """Draw wrapped phase in cyclic colours, a panel a layer."""
    dim = layer_dim(stack, dim)
    count = stack.sizes[dim]
    chosen = np.unique(np.linspace(0, count - 1, min(count, _MAX_PANELS)).round().astype(int))
    dims = pixel_dims(stack, dim)
    rasters = [name for name in stack.coords if stack[name].ndim > 1]
    shown = thinned(stack.drop_vars(rasters), dims, _MAX_SIDE).isel({dim: chosen}).compute()
    shown = shown.copy(data=_radians(shown))
    layout = lay_out(shown.isel({dim: 0}), dims)
    if len(dims) == 1:
        layout = layout.with_dots(layout.cells >= 0)

    columns = len(chosen) if len(chosen) <= 4 else 3 + (len(chosen) in (7, 8) or len(chosen) > 9)
    rows = math.ceil(len(chosen) / columns)
    figure = new_figure(3 * columns + 1, 2.4 * rows + 0.7)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    for axes, layer, phase in zip(panels, chosen, shown.transpose(dim, ...), strict=False):
        image = _draw(axes, layout, layout.show(phase), cmap="twilight", vmin=-np.pi, vmax=np.pi)
        axes.set_title(_layer_title(stack, dim, layer), fontsize="medium", parse_math=False)
    for axes in panels[len(chosen) :]:
        axes.set_axis_off()
    figure.colorbar(image, ax=panels, label="wrapped phase (rad)", shrink=0.8)
    return figure


def plot_result(result: xr.Dataset) -> Figure:
    """Draw the panels of the quicklook, on axes that zoom together."""
    layout, panels = describe(result)
    rows, columns = grid_shape(len(panels))
    width, height = _INCHES / max(layout.ratio, 1), _INCHES * min(layout.ratio, 1)
    figure = new_figure(columns * (max(width, 2.4) + 0.9) + 0.9, rows * (height + 0.6) + 1)
    grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    for axes, panel in zip(grid, panels, strict=False):
        _draw(axes, layout, panel.picture)
        axes.set_title(f"{panel.title}\n{panel.remark}", fontsize="medium", parse_math=False)
        if (scale := panel.scale) is not None:
            ramp = ScalarMappable(
                Normalize(scale.low, scale.high), ListedColormap(scale.table / 255)
            )
            figure.colorbar(ramp, cax=axes.inset_axes((1.03, 0, 0.04 * _INCHES / width, 1)))
        elif panel.keys:
            keys = [Patch(fc=colour, ec="grey", label=label) for label, colour in panel.keys]
            figure.legend(handles=keys, loc="outside lower right", ncols=4, frameon=False)
    for axes in grid[len(panels) :]:
        axes.set_axis_off()
    return figure


class _ShownOnce(Figure):
    """A notebook shows a cell's value, and then each open figure; this one closes in between."""

    def _repr_html_(self) -> Any:
        import matplotlib.pyplot as plt

        if "inline" in plt.get_backend():
            plt.close(self)
        return super()._repr_html_()


def new_figure(width: float, height: float) -> Figure:
    """Return a figure that pyplot knows and a notebook shows once. Its size is in inches."""
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), layout="compressed", FigureClass=_ShownOnce)


def label_dates(axes: Any) -> None:
    """Give the horizontal axis short labels of dates."""
    locator = dates.AutoDateLocator(maxticks=8)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def _radians(stack: xr.DataArray) -> Any:
    values = stack.values
    if values.dtype.kind == "c":
        return np.where(values == 0, np.nan, np.angle(values))
    if str(stack.attrs.get("units", "")).lower().startswith("deg"):
        values = np.radians(values)
    return values - 2 * np.pi * np.rint(values / (2 * np.pi))


def _draw(axes: Any, layout: Map, picture: Any, **style: Any) -> Any:
    down, across = layout.down, layout.across
    axes.set_xlabel(f"{across.name} ({across.unit})", parse_math=False)
    axes.set_ylabel(f"{down.name} ({down.unit})", parse_math=False)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=3)
    axes.label_outer()
    aspect = layout.ratio * abs((across.end - across.start) / (down.end - down.start))
    extent = (across.start, across.end, down.end, down.start)
    # Phases must not be averaged across a wrap, whereas colours may be.
    smoothing = "antialiased" if picture.ndim == 3 else "nearest"
    return axes.imshow(picture, extent=extent, aspect=aspect, interpolation=smoothing, **style)


def _layer_title(stack: xr.DataArray, dim: Hashable, layer: int) -> str:
    span = ""
    if (dated := layer_dates(stack, dim)) is not None:
        ends = [end[layer] for end in (dated.reference, dated.secondary) if end is not None]
        span = " to ".join(str(end)[:10] for end in ends) + "\n"
    scales = {"baseline": (1, "m"), "frequency": (1e-6, "MHz"), "height_of_ambiguity": (1, "m")}
    for name, shown in (scales | {"kz": (1, "rad/m")}).items():
        if name in stack.coords and stack[name].dims == (dim,) and stack[name].dtype.kind in "iuf":
            own = stack[name].attrs.get("units", "Hz")
            scale, unit = shown if own == "Hz" else (1, own)
            return f"{span}{name.replace('_', ' ')} {float(stack[name][layer]) * scale:.6g} {unit}"
    return f"{span}layer {layer + 1}"
