"""Pictures of stacks, results and single pixels."""

import math
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from insar_concerto.errors import InputError
from insar_concerto.stack.dimensions import image_dims, layer_dim

_MAX_SIDE, _MAX_PANELS = 700, 12
_UNRELIABLE_COLOUR = "#d81b60"


def plot_stack(stack: xr.DataArray, dim: Hashable | None = None) -> Figure:
    """Draw wrapped phase in cyclic colours, a panel a layer."""
    dim = layer_dim(stack, dim)
    count = stack.sizes[dim]
    chosen = np.unique(np.linspace(0, count - 1, min(count, _MAX_PANELS)).round().astype(int))
    dims = _image_dims(stack, dim)
    shown = _thinned(stack.reset_coords(drop=True), dims, _MAX_SIDE // 2).isel({dim: chosen})
    values = shown.transpose(dim, *dims).values
    if values.dtype.kind == "c":
        values = np.where(values == 0, np.nan, np.angle(values))
    elif str(stack.attrs.get("units", "")).lower().startswith("deg"):
        values = np.radians(values)
    values = values - 2 * np.pi * np.rint(values / (2 * np.pi))

    columns = len(chosen) if len(chosen) <= 4 else 3 + (len(chosen) in (7, 8) or len(chosen) > 9)
    rows = math.ceil(len(chosen) / columns)
    figure = _new_figure(3 * columns + 1, 2.2 * rows + 0.5)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    for axes, layer, phase in zip(panels, chosen, values, strict=False):
        image = _draw(axes, shown, dims, phase, cmap="twilight", vmin=-np.pi, vmax=np.pi)
        axes.set_title(_layer_title(stack, dim, layer), fontsize="medium", parse_math=False)
        axes.locator_params(nbins=2)
        axes.label_outer()
    for axes in panels[len(chosen) :]:
        axes.set_axis_off()
    figure.colorbar(image, ax=panels, label="wrapped phase (rad)", shrink=0.8)
    return figure


def plot_result(result: xr.Dataset) -> Figure:
    """Draw masked heights beside their probability."""
    if not {"height", "reliable", "probability"} <= set(result.data_vars):
        raise InputError("plot needs height, reliable and probability, as unwrap returns them")
    dims = _image_dims(result.height)
    wanted = result[["height", "reliable", "probability"]].reset_coords(drop=True)
    shown = _thinned(wanted, dims, _MAX_SIDE).transpose(*dims).compute()
    figure = _new_figure(11, 4.4)
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    _draw_heights(left, shown, dims)
    image = _draw(right, shown, dims, shown.probability.values, cmap="cividis", vmin=0, vmax=1)
    right.set_title("Probability of the right cycle")
    right.label_outer()
    figure.colorbar(image, ax=right, label="probability", shrink=0.8)
    return figure


def save_quicklook(thumbnail: xr.Dataset, path: Path) -> None:
    """Save masked heights as a picture, without pyplot and its windows."""
    figure = Figure((7.5, 6))
    figure.subplots_adjust(0.13, 0.14, 0.98, 0.93)
    _draw_heights(figure.subplots(), thumbnail, thumbnail.height.dims)
    figure.savefig(path, dpi=110, format="png")


def plot_fit(misfit: xr.DataArray) -> Figure:
    """Draw the output of `stack.pixel.fit_against_height`."""
    figure = _new_figure(9, 3.4)
    axes = figure.subplots()
    axes.plot(misfit.height, misfit, linewidth=0.9)
    best, probability = misfit.attrs["best"], misfit.attrs["probability"]
    label = f"{best:.2f} m, probability {probability:.4f}"
    axes.axvline(best, color=_UNRELIABLE_COLOUR, linestyle=":", label=label)
    axes.set_yscale("symlog", linthresh=10)
    axes.set(xlabel="height (m)", ylabel="misfit (χ²)", ylim=(0, None))
    axes.legend(loc="lower right")
    return figure


class _ShownOnce(Figure):
    """A notebook shows a cell's value, and then each open figure; this one closes in between."""

    def _repr_html_(self) -> Any:
        import matplotlib.pyplot as plt

        if "inline" in plt.get_backend():
            plt.close(self)
        return super()._repr_html_()


def _new_figure(width: float, height: float) -> Figure:
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), layout="constrained", FigureClass=_ShownOnce)


def _image_dims(array: xr.DataArray, dim: Hashable | None = None) -> tuple[Hashable, ...]:
    dims = image_dims(array, dim)
    if dims and set(array.dims) <= {dim, *dims}:
        return dims
    raise InputError(
        f"A picture needs one image with rows and columns, but the data is {dict(array.sizes)}. "
        "Select one with isel, or use xarray's own plot, or plot_fit for one pixel."
    )


def _thinned(data: Any, dims: tuple[Hashable, ...], side: int) -> Any:
    """Keep every n-th pixel. Pixels without coordinates are numbered."""
    counts = {d: (d, np.arange(data.sizes[d]), {"units": "pixel"}) for d in dims}
    data = data.assign_coords(
        {d: c for d, c in counts.items() if d not in data.coords or data[d].dtype.kind not in "iuf"}
    )
    step = math.ceil(max(data.sizes[d] for d in dims) / side)
    return data.isel(dict.fromkeys(dims, slice(None, None, step)))


def _draw(axes: Any, data: Any, dims: tuple[Hashable, ...], values: Any, **style: Any) -> Any:
    edges = []
    for dim, axis in zip(dims, (axes.yaxis, axes.xaxis), strict=True):
        places = data[dim].values.astype(float)
        half = (places[-1] - places[0]) / (len(places) - 1) / 2 if len(places) > 1 else 0.5
        edges.append((places[0] - half, places[-1] + half))
        unit = data[dim].attrs.get("units", "pixel" if abs(half) == 0.5 else "map units")
        axis.set_label_text(f"{dim} ({unit})", parse_math=False)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=4)
    aspect = "equal" if max(values.shape) < 6 * min(values.shape) else "auto"
    extent = (*edges[1], *edges[0][::-1])
    return axes.imshow(values, extent=extent, aspect=aspect, interpolation="nearest", **style)


def _draw_heights(axes: Any, result: xr.Dataset, dims: tuple[Hashable, ...]) -> None:
    from matplotlib.colors import ListedColormap

    height = result.height.values
    reliable = result.reliable.values if "reliable" in result else np.isfinite(height)
    trusted = height[reliable & np.isfinite(height)]
    low, high = (trusted.min(), trusted.max()) if trusted.size else (0, 1)
    image = _draw(axes, result, dims, height, cmap="viridis", vmin=low, vmax=high)
    masked = np.where(np.isfinite(height) & ~reliable, 1, np.nan)
    _draw(axes, result, dims, masked, cmap=ListedColormap([_UNRELIABLE_COLOUR]))
    kind = str(result.attrs.get("heights", "absolute"))
    axes.set_title("Height" if kind == "absolute" else f"Height, {kind}", parse_math=False)
    axes.figure.colorbar(image, ax=axes, label="height (m)", shrink=0.8)
    keys = [
        Patch(color=_UNRELIABLE_COLOUR, label="not reliable"),
        Patch(facecolor="white", edgecolor="grey", label="no data"),
    ]
    axes.figure.legend(handles=keys, loc="lower left", ncols=2, frameon=False, fontsize="small")


def _layer_title(stack: xr.DataArray, dim: Hashable, layer: int) -> str:
    scales = {"baseline": (1, "m"), "frequency": (1e-6, "MHz"), "height_of_ambiguity": (1, "m")}
    for name, shown in (scales | {"kz": (1, "rad/m")}).items():
        if name in stack.coords and stack[name].dims == (dim,) and stack[name].dtype.kind in "iuf":
            own = stack[name].attrs.get("units", "Hz")
            scale, unit = shown if own == "Hz" else (1, own)
            return f"{name.replace('_', ' ')} {float(stack[name][layer]) * scale:.6g} {unit}"
    return f"layer {layer + 1}"
