"""What rasters and tables cannot say of a Dataset, kept in report.json for `open_result`."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

#: Put before the name of a coordinate's raster, so that it cannot be that of an input.
COORDINATE_PREFIX = "coordinate_"
#: Put before the headings of the stack's own longitude and latitude, where points were moved.
SURFACE_PREFIX = "surface_"


def describe_layout(
    result: xr.Dataset, dims: Sequence[Hashable], names: Sequence[str]
) -> dict[str, Any]:
    """Return the dimensions, types and attributes of what was written, and the small coordinates.

    ``dims`` are those of the pixels.
    """
    variables = {}
    for name in names:
        variable = result[name].variable.transpose(..., *dims)
        variables[name] = _outline(variable) | {"layers": list(variable.shape[: -len(dims)])}
    kept = {*dims, *(dim for name in names for dim in result[name].dims)}
    coords = {}
    for label, coordinate in result.coords.items():
        if set(coordinate.dims) <= kept:
            coords[str(label)] = _outline(coordinate.variable) | _content(coordinate, dims)
    return {"pixel_dims": [str(dim) for dim in dims], "variables": variables, "coords": coords}


def restore(outline: Mapping[str, Any], data: Any = None) -> xr.Variable:
    """Return a variable from its outline and its data, or from the values in its outline."""
    if data is None:
        data = np.array(outline["values"], outline["dtype"])  # which makes NaN of None
    attributes = dict(outline["attrs"])
    if "flag_masks" in attributes:
        attributes["flag_masks"] = np.array(attributes["flag_masks"], np.int16)
    return xr.Variable(outline["dims"], data.astype(outline["dtype"]), attributes)


def plain(value: Any) -> Any:
    """Return a value as JSON can hold it. What is not a finite number becomes None."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if value is None or isinstance(value, int | str) else str(value)


def _outline(variable: xr.Variable) -> dict[str, Any]:
    dtype = str(variable.dtype) if variable.dtype.kind in "biufM" else "str"
    return {"dims": plain(variable.dims), "dtype": dtype, "attrs": plain(variable.attrs)}


def _content(coordinate: xr.DataArray, dims: Sequence[Hashable]) -> dict[str, Any]:
    """Return the values of a scalar or of a label of the layers, and the ends of an even axis."""
    if not set(coordinate.dims) & set(dims):
        values = coordinate.values
        return {"values": plain(values if values.dtype.kind in "biufS" else values.astype(str))}
    if len(dims) == 2 and coordinate.name in dims and coordinate.dtype.kind in "iuf":
        values = coordinate.values
        if np.allclose(values, np.linspace(values[0], values[-1], len(values)), rtol=1e-12):
            return {"ends": plain(values[[0, -1]])}
    return {}
