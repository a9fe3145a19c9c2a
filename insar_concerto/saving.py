"""Write a result's folder, for `write_geotiff` and the command line alike."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from insar_concerto.errors import InputError
from insar_concerto.io.output.folder import POINT_FILES, REPORT, check_folder, staged
from insar_concerto.settings import MINTPY_FILES, OUTPUTS, Output, Settings
from insar_concerto.stack.dates import layer_dates
from insar_concerto.stack.dimensions import layer_dim, point_coordinates

QUICKLOOK = "quicklook.png"


def check_output(stack: xr.DataArray, settings: Settings, output: Output) -> None:
    """Refuse an output that `save` would refuse, before any work is done."""
    asked = [name for name in ("unwrapped_phase", "displacement") if getattr(settings, name)]
    certain = [*OUTPUTS, *asked]
    names = output.choose(certain if output.names is None else [*_possible(), *asked])
    dim = layer_dim(stack, settings.dim)
    is_points = bool(point_coordinates(stack, dim))
    has_rasters = output.geocode or not is_points
    if output.mintpy and not has_rasters:
        raise InputError("MintPy's files hold rasters, and this stack has points. Add --geocode.")
    if output.mintpy and layer_dates(stack, dim) is None:
        raise InputError("--mintpy writes the motion date by date, and the stack has no dates.")
    if output.geocode:
        from insar_concerto.io.geocoding.mapping import places_to_geocode

        places_to_geocode(stack.isel({dim: 0}).rename(None).to_dataset(name="wrapped_phase"))
    files = [f"{name}.tif" for name in names if has_rasters]
    files += POINT_FILES[:2] if is_points or output.points else ()
    files += MINTPY_FILES * output.mintpy
    check_folder(output.folder, [*files, QUICKLOOK, REPORT], output.overwrite, _inputs(stack))


def _possible() -> list[str]:
    """Return the outputs that the data may or may not call for."""
    from insar_concerto.stack.outputs import output_attributes

    return [name for name in output_attributes() if name not in ("unwrapped_phase", "displacement")]


def save(result: xr.Dataset, output: Output, more_settings: Any = None) -> dict[str, Any]:
    """Write a result's folder; return its report."""
    from insar_concerto.io.output.report import describe
    from insar_concerto.plots import save_quicklook

    result = as_result(result, " To write some of its variables, name them in outputs.")
    writers = _writers(result, output)
    solved, shown = writers[0], writers[-1]
    files = [file for writer in writers for file in writer.files]
    files += [*[QUICKLOOK] * ("height" in result), REPORT]
    with staged(output.folder, files, output.overwrite, _inputs(result)) as staging:
        for writer in writers:
            writer.write(staging)
        if QUICKLOOK in files:
            save_quicklook(shown.thumbnail(), staging / QUICKLOOK)
        report = describe(shown.result, shown.size, solved.tally, files)
        options = ("compression", "cloud_optimized", "geocode", "mintpy")
        report["settings"] |= {name: getattr(output, name) for name in options}
        report["settings"] |= more_settings or {}
        _write_report(report | {"layout": shown.layout()}, staging / REPORT)
    return report


def as_result(result: Any, remedy: str = "") -> xr.Dataset:
    """Return a result with its CRS as a coordinate; refuse anything else."""
    from insar_concerto.io.netcdf import with_grid_mapping

    if not isinstance(result, xr.Dataset) or not result.data_vars:
        raise InputError(
            f"result must be the Dataset that unwrap returns; got {type(result).__name__}.{remedy}"
        )
    return with_grid_mapping(result)


def _writers(result: xr.Dataset, output: Output) -> list[Any]:
    """Return the writer of the pixels as they were solved, and then that of their map, if any."""
    from insar_concerto.io.output.points import PointWriter
    from insar_concerto.io.output.results import RasterWriter

    names = output.choose([str(name) for name in result.data_vars])
    is_points = any(point_coordinates(values) for values in result.data_vars.values())
    mapped = []
    if output.geocode:
        from insar_concerto.io.geocoding.mapping import geocode_result

        result, on_map = geocode_result(result, None, None)
        if on_map is not result:
            mapped = [RasterWriter(on_map, names, replace(output, points=False))]
    if is_points:
        return [PointWriter(result, names), *mapped]
    return [RasterWriter(result, names, output, with_rasters=not mapped), *mapped]


def _write_report(report: dict[str, Any], path: Path) -> None:
    text = json.dumps(report, indent=2, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def _inputs(data: xr.DataArray | xr.Dataset) -> list[str]:
    named = "\n".join(data.attrs.get(name, "") for name in ("source", "input_files"))
    return named.strip().splitlines()
