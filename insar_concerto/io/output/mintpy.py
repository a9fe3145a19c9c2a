"""Write velocity.h5 and timeseries.h5, which MintPy's view.py and tsview.py open."""

from collections.abc import Hashable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from insar_concerto.errors import InputError
from insar_concerto.io.output.labels import DATE
from insar_concerto.io.raster.grid import Grid
from insar_concerto.io.raster.lazy import OUTPUT_TILE

#: Our variable, and its file and name in MintPy.
_DATASETS = {
    "velocity": ("velocity", "velocity"),
    "velocity_std": ("velocity", "velocityStd"),
    "displacement": ("timeseries", "timeseries"),
}
_UNITS = {"velocity": "m/year", "timeseries": "m"}


class MintPyWriter:
    """The viewers know nothing of our masks, so what is not on the right cycles is NaN."""

    def __init__(self, result: xr.Dataset, dims: tuple[Hashable, ...], grid: Grid) -> None:
        if missing := [name for name in _DATASETS if name not in result]:
            raise InputError(
                f"--mintpy needs {' and '.join(missing)}, which this stack does not give. It needs "
                "dates and a wavelength."
            )
        trusted = result["motion_reliable" if "motion_reliable" in result else "reliable"].variable
        #: What is to be streamed into `write`, under names that no variable has.
        self.arrays = {
            f"mintpy/{name}": result[name].variable.where(trusted).transpose(..., *dims).data
            for name in _DATASETS
        }
        self._dates = [f"{date:%Y%m%d}" for date in result[DATE].to_index()]
        self._attributes = _describe_grid(grid) | _describe_reference(result)
        self._datasets: dict[str, Any] = {}

    def open(self, folder: Path, stack: ExitStack) -> None:
        """Make the files, which ``stack`` will close."""
        first, last = self._dates[0], self._dates[-1]
        dates = {"REF_DATE": first, "START_DATE": first, "END_DATE": last}
        files = {
            kind: stack.enter_context(h5py.File(folder / f"{kind}.h5", "w")) for kind in _UNITS
        }
        for kind, file in files.items():
            own = {"FILE_TYPE": kind, "UNIT": _UNITS[kind], "DATE12": f"{first}_{last}"}
            file.attrs.update({k: str(v) for k, v in (self._attributes | dates | own).items()})
        files["timeseries"]["date"] = np.array(self._dates, "S8")
        for (key, array), (kind, name) in zip(self.arrays.items(), _DATASETS.values(), strict=True):
            chunks = (*[1] * (array.ndim - 2), *(min(n, OUTPUT_TILE) for n in array.shape[-2:]))
            self._datasets[key] = files[kind].create_dataset(name, array.shape, "f4", chunks=chunks)

    def write(self, name: str, index: tuple[slice, ...], block: NDArray[Any]) -> None:
        """Write a block of one of ``arrays``, and ignore any other."""
        if name in self._datasets:
            self._datasets[name][index] = block


def _describe_grid(grid: Grid) -> dict[str, Any]:
    attributes: dict[str, Any] = {"LENGTH": grid.rows, "WIDTH": grid.columns}
    if grid.transform is None or grid.transform.b or grid.transform.d or not grid.crs:
        return attributes
    x_step, _, x_first, _, y_step, y_first = grid.transform[:6]
    unit = "degrees" if grid.crs.is_geographic else grid.crs.linear_units.replace("metre", "meters")
    attributes |= {"X_FIRST": x_first, "Y_FIRST": y_first, "X_STEP": x_step, "Y_STEP": y_step}
    attributes |= {"X_UNIT": unit, "Y_UNIT": unit}
    if code := grid.crs.to_epsg():
        attributes["EPSG"] = code
        hemisphere, zone = {326: "N", 327: "S"}.get(code // 100), code % 100
        attributes |= {"UTM_ZONE": f"{zone}{hemisphere}"} if hemisphere and zone <= 60 else {}
    return attributes


def _describe_reference(result: xr.Dataset) -> dict[str, int]:
    reference = result.attrs.get("reference")
    if not isinstance(reference, list) or len(reference) != 3 or "geocoded_from" in result.attrs:
        return {}
    top, left = result.attrs.get("window", (0, 0))[:2]
    return {"REF_Y": int(reference[0] - top), "REF_X": int(reference[1] - left)}
