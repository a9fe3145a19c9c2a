"""Name the layers of a variable, for the bands of a GeoTIFF and the columns of a list of points."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

#: The dimension of a series, such as ``displacement``.
DATE = "date"


def band_names(variable: xr.DataArray) -> list[str]:
    """Name each band of a raster: by its date or pair of dates, or else by its coordinates."""
    title, dims = str(variable.attrs.get("long_name", variable.name)), variable.dims[:-2]
    if len(dims) == 1 and (dates := dates_along(variable, dims[0])):
        return dates
    labels = [[f", {dim} {value}" for value in variable[dim].values] for dim in dims]
    places = np.ndindex(variable.shape[:-2])
    return [title + "".join(label[i] for label, i in zip(labels, p, strict=True)) for p in places]


def column_names(variable: xr.DataArray, pixel_dims: int) -> list[str]:
    """Name a variable's columns. A series has a date for each, and layers are numbered from 1."""
    dims, name = variable.dims[:-pixel_dims], str(variable.name)
    if dims == (DATE,) and (dates := dates_along(variable, DATE)):
        return dates if name == "displacement" else [f"{name}_{date}" for date in dates]
    count = int(np.prod(variable.shape[:-pixel_dims]))
    return [f"{name}_{number}" for number in range(1, count + 1)] if dims else [name]


def dates_along(data: xr.DataArray, dim: Hashable) -> list[str]:
    """Return ``2021-03-04`` for each date, or ``2021-03-04_2021-03-16`` for each pair.

    The list is empty if the dimension has no dates, or if they do not tell its layers apart.
    """
    along = {name: c.values for name, c in data.coords.items() if c.dims == (dim,)}
    choices = [(f"reference_{kind}", f"secondary_{kind}") for kind in ("time", "date")]
    single = [(name,) for name in (dim, "time") if name in along and along[name].dtype.kind == "M"]
    for names in (*choices, *single):
        for unit in ("D", "s") if all(name in along for name in names) else ():
            ends = [_as_text(along[name], unit) for name in names]
            labels = ["_".join(parts) for parts in zip(*ends, strict=True)]
            if len(set(labels)) == len(labels):
                return labels
    return []


def _as_text(dates: NDArray[Any], unit: Any) -> list[str]:
    if dates.dtype.kind == "M":
        return [str(date) for date in np.datetime_as_string(dates, unit)]
    return [date.decode() if isinstance(date, bytes) else str(date) for date in dates.tolist()]
