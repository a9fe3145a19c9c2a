"""Join files to the estimator, for the public functions and the command line alike."""

import json
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any

import xarray as xr

from insar_concerto.errors import InputError
from insar_concerto.io.output.folder import POINT_FILES, REPORT, check_folder, staged
from insar_concerto.settings import OUTPUTS, Output, Part, Settings
from insar_concerto.stack.arcs.spilling import remove_abandoned_folders
from insar_concerto.stack.decoding import as_mask
from insar_concerto.stack.dimensions import layer_dim, point_coordinates
from insar_concerto.stack.geometry import as_variable, carried
from insar_concerto.stack.pipeline import unwrap_stack
from insar_concerto.stack.storable import freshly_named

if TYPE_CHECKING:
    from insar_concerto.io.selection import ImagePart

QUICKLOOK = "quicklook.png"


def run(
    stack: xr.DataArray, settings: Settings, coherence: Any, dem: Any, always_sample: bool = False
) -> xr.Dataset:
    """Unwrap a stack, around a DEM that may be a file."""
    dim = layer_dim(stack, settings.dim)
    remove_abandoned_folders()
    if isinstance(settings.reference, Mapping):
        from insar_concerto.io.selection import as_pixel

        settings = replace(settings, reference=as_pixel(settings.reference, stack, dim))
    heights = place_dem(dem, stack, settings)
    result = unwrap_stack(freshly_named(stack), settings, coherence, heights, always_sample)
    if isinstance(dem, str | PathLike):
        result.attrs |= {"dem": str(dem), "input_files": _also_reading(result, dem)}
    return result


def choose_part(
    stack: xr.DataArray, part: Part, settings: Settings
) -> tuple[xr.DataArray, "ImagePart | None"]:
    """Return the masked part of a stack, and its window if it is cut from an image."""
    from insar_concerto.io.selection import select

    # A mask in radar geometry has the whole stack's rows and columns, so it comes first.
    masked = with_mask(stack, part.mask, settings)
    return select(masked, layer_dim(stack, settings.dim), part.window, part.bounds)


def run_part(
    stack: xr.DataArray, part: Part, settings: Settings, coherence: Any, dem: str | None
) -> xr.Dataset:
    """Unwrap a part of a stack. The DEM and the reference are given as for the whole."""
    if dem is not None:
        heights = place_dem(dem, stack, settings)
        heights = as_variable("dem", heights, stack, layer_dim(stack, settings.dim))
        stack = stack.assign_coords(dem=heights).assign_attrs(input_files=_also_reading(stack, dem))
    stack, window = choose_part(stack, part, settings)
    if window is None:
        result = run(stack, settings, coherence, None, always_sample=True)
    else:
        settings = replace(settings, reference=window.within(settings.reference))
        with window.counting_in_whole():
            result = window.describe(run(stack, settings, coherence, None, always_sample=True))
    files = {"dem": dem, "mask": part.mask}
    return result.assign_attrs({name: path for name, path in files.items() if path is not None})


def place_dem(dem: Any, stack: xr.DataArray, settings: Settings) -> Any:
    """Open a DEM if it is a path, and bring it onto the stack's grid."""
    dim = layer_dim(stack, settings.dim)
    if not isinstance(dem, str | PathLike | xr.DataArray):
        return dem
    from insar_concerto.io.raster import resampling

    return resampling.place_dem(_as_raster(dem), stack, dim)


def with_mask(stack: xr.DataArray, mask: Any, settings: Settings) -> xr.DataArray:
    """Return the stack with a further mask, which may be a file, or for ``False`` with none."""
    dim = layer_dim(stack, settings.dim)
    if mask is None or mask is False:
        return stack if mask is None else stack.drop_vars("mask", errors="ignore")
    if isinstance(mask, str | PathLike):
        stack = stack.assign_attrs(input_files=_also_reading(stack, mask))
    if isinstance(mask, str | PathLike | xr.DataArray):
        from insar_concerto.io.raster.resampling import place_mask

        mask = place_mask(_as_raster(mask), stack, dim)
    used = as_mask(as_variable("mask", mask, stack, dim))
    own = carried(stack, "mask", dim)
    return stack.assign_coords(mask=used if own is None else used & as_mask(own))


def _as_raster(given: Any) -> Any:
    from insar_concerto.io.raster.location import raster_at

    return given if isinstance(given, xr.DataArray) else raster_at(fspath(given))


def _also_reading(data: xr.DataArray | xr.Dataset, path: Any) -> str:
    return "\n".join([*data.attrs.get("input_files", "").splitlines(), str(_as_raster(path))])


def check_output(stack: xr.DataArray, settings: Settings, output: Output) -> None:
    """Refuse an output that `save` would refuse, before any work is done."""
    asked = [name for name in ("unwrapped_phase", "displacement") if getattr(settings, name)]
    certain = [*OUTPUTS, *asked]
    names = output.choose(certain if output.names is None else [*certain, *_possible(settings)])
    is_points = bool(point_coordinates(stack, layer_dim(stack, settings.dim)))
    files = [f"{name}.tif" for name in names if not is_points]
    files += POINT_FILES[:2] if is_points or output.points else ()
    check_folder(output.folder, [*files, QUICKLOOK, REPORT], output.overwrite, _inputs(stack))


def _possible(settings: Settings) -> list[str]:
    """Return the outputs that the data may or may not call for."""
    names = ["region", "temporal_coherence", "dem_correction"]
    names *= settings.spatial in ("auto", "arcs")
    if settings.motion != "none":
        terms = ("velocity", "thermal_expansion")
        names += ["motion_reliable", *terms, *(f"{term}_std" for term in terms)]
    return names


def save(result: xr.Dataset, output: Output, more_settings: Any = None) -> dict[str, Any]:
    """Write a result's folder; return its report."""
    from insar_concerto.io.netcdf import with_grid_mapping
    from insar_concerto.io.output.points import PointWriter
    from insar_concerto.io.output.report import describe
    from insar_concerto.io.output.results import RasterWriter
    from insar_concerto.plots import save_quicklook

    if not isinstance(result, xr.Dataset) or not result.data_vars:
        raise InputError(
            f"result must be the Dataset that unwrap returns; got {type(result).__name__}. To "
            "write some of its variables, name them in outputs."
        )
    result = with_grid_mapping(result)
    names = output.choose([str(name) for name in result.data_vars])
    is_points = any(point_coordinates(values) for values in result.data_vars.values())
    writer = PointWriter(result, names) if is_points else RasterWriter(result, names, output.points)
    files = [*writer.files, *[QUICKLOOK] * ("height" in result), REPORT]
    with staged(output.folder, files, output.overwrite, _inputs(result)) as staging:
        writer.write(staging, output)
        if QUICKLOOK in files:
            save_quicklook(writer.thumbnail(), staging / QUICKLOOK)
        report = describe(result, writer.size, writer.tally, files)
        report["settings"] |= {k: vars(output)[k] for k in ("compression", "cloud_optimized")}
        report["settings"] |= more_settings or {}
        text = json.dumps(report, indent=2, ensure_ascii=False, allow_nan=False)
        (staging / REPORT).write_text(text + "\n", encoding="utf-8", errors="backslashreplace")
    return report


def _inputs(data: xr.DataArray | xr.Dataset) -> list[str]:
    return (
        "\n".join(data.attrs.get(name, "") for name in ("source", "input_files"))
        .strip()
        .splitlines()
    )
