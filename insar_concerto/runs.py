"""Join files to the estimator, for the public functions and the command line alike."""

from collections.abc import Mapping
from dataclasses import fields, replace
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any

import xarray as xr

from insar_concerto.settings import Part, Settings
from insar_concerto.stack.arcs.spilling import remove_abandoned_folders
from insar_concerto.stack.decoding import as_mask
from insar_concerto.stack.dimensions import layer_dim
from insar_concerto.stack.exclusion import without_dates
from insar_concerto.stack.geometry import as_variable, carried
from insar_concerto.stack.pipeline import unwrap_stack
from insar_concerto.stack.storable import freshly_named

if TYPE_CHECKING:
    from insar_concerto.io.selection import ImagePart


def run(
    stack: xr.DataArray, settings: Settings, coherence: Any, dem: Any, always_sample: bool = False
) -> xr.Dataset:
    """Unwrap a stack, around a DEM that may be a file."""
    dim = layer_dim(stack, settings.dim)
    remove_abandoned_folders()
    settings = _located(settings, stack)
    heights = place_dem(dem, stack, settings)
    result = unwrap_stack(freshly_named(stack), settings, coherence, heights, always_sample)
    if isinstance(dem, str | PathLike):
        result.attrs |= {"dem": str(dem), "input_files": _also_reading(result, dem)}
    if {"lon", "longitude"} & set(result.coords):
        from insar_concerto.io.geocoding.places import with_viewing_geometry

        result = with_viewing_geometry(result, stack, dim)
    return result


def choose_part(
    stack: xr.DataArray, part: Part, settings: Settings, dem: str | None
) -> tuple[xr.DataArray, "ImagePart | None"]:
    """Return a part of a stack, and where it lies if it is cut from an image.

    The DEM and the mask are given as for the whole.
    """
    from insar_concerto.io.selection import select

    dim = layer_dim(stack, settings.dim)
    stack = without_dates(stack, dim, part.exclude)
    # A raster in radar geometry has the whole stack's rows and columns, so it comes first.
    masked = with_mask(with_dem(stack, dem, settings), part.mask, settings)
    return select(masked, dim, part.window, part.bounds)


def run_part(
    stack: xr.DataArray, part: Part, settings: Settings, coherence: Any, dem: str | None
) -> xr.Dataset:
    """Unwrap a part of a stack. The DEM and the reference are given as for the whole."""
    stack, window = choose_part(stack, part, settings, dem)
    if window is None:
        result = run(stack, settings, coherence, None, always_sample=True)
    else:
        settings = replace(settings, reference=window.within(settings.reference))
        with window.counting_in_whole():
            result = window.describe(run(stack, settings, coherence, None, always_sample=True))
    given = {"dem": dem, "mask": part.mask}
    return result.assign_attrs({name: text for name, text in given.items() if text})


def with_inputs(stack: xr.DataArray, options: Mapping[str, Any]) -> tuple[xr.DataArray, Settings]:
    """Return a stack that carries the rasters among the options of `unwrap`, and the settings."""
    given = dict(options)
    coherence, dem, mask = (given.pop(name, None) for name in ("coherence", "dem", "mask"))
    if unknown := set(given) - {field.name for field in fields(Settings)}:
        raise TypeError(f"{unknown.pop()!r} is not an option of unwrap")
    settings = Settings(**given)
    dim = layer_dim(stack, settings.dim)
    if coherence is False:
        stack = without(stack, "coherence")
    elif coherence is not None:
        stack = stack.assign_coords(coherence=as_variable("coherence", coherence, stack, dim))
    return with_mask(with_dem(stack, dem, settings), mask, settings), _located(settings, stack)


def _located(settings: Settings, stack: xr.DataArray) -> Settings:
    """Turn a reference on the map into a row and a column."""
    if not isinstance(settings.reference, Mapping):
        return settings
    from insar_concerto.io.selection import as_pixel

    dim = layer_dim(stack, settings.dim)
    return replace(settings, reference=as_pixel(settings.reference, stack, dim))


def with_dem(stack: xr.DataArray, dem: Any, settings: Settings) -> xr.DataArray:
    """Return the stack with a DEM, which may be a file, or for ``False`` with none."""
    if dem is None:
        return stack
    if dem is False:
        return without(stack, "dem")
    if isinstance(dem, str | PathLike):
        stack = stack.assign_attrs(input_files=_also_reading(stack, dem))
    heights = place_dem(dem, stack, settings)
    return stack.assign_coords(
        dem=as_variable("dem", heights, stack, layer_dim(stack, settings.dim))
    )


def without(stack: xr.DataArray, name: str) -> xr.DataArray:
    """Return the stack less something that it carries as a coordinate or an attribute."""
    stack = stack.drop_vars(name, errors="ignore")
    stack.attrs = {key: value for key, value in stack.attrs.items() if key != name}
    return stack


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
