"""Open a stack, unwrap it, and write the result."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import xarray as xr
from numpy.typing import ArrayLike

from insar_concerto.settings import Output, Settings, check_whole

if TYPE_CHECKING:
    from insar_concerto.summaries.inspection import StackSummary


def open_stack(path: str | PathLike[str], *, chunks: int | None = None) -> xr.DataArray:
    """Open a stack lazily.

    Parameters
    ----------
    path
        A stack table (CSV) of interferograms or of images, a NetCDF or Zarr stack, or the product
        of ISCE2, GAMMA, SNAP, HyP3, LiCSAR, MintPy, MiaplPy, dolphin, OPERA or NISAR.
    chunks
        The side of a chunk, in pixels. By default chunks follow the files' blocks and hold about
        32 MiB, whatever the number of layers.

    Returns
    -------
    xarray.DataArray
        Radians or complex values over (``baseline`` or ``frequency``, ``y``, ``x``), with NaN
        where there is no data. Geometry and coherence are its coordinates.
    """
    from insar_concerto.io.opening import open_path

    side = None if chunks is None else check_whole("chunks", chunks, 1)
    return open_path(Path(path).expanduser(), side)


def unwrap(
    stack: xr.DataArray,
    *,
    height_range: tuple[float, float] | None = None,
    method: Literal["auto", "concerto", "search"] = "auto",
    coherence: xr.DataArray | ArrayLike | None = None,
    looks: ArrayLike | None = None,
    phase_noise: ArrayLike | None = None,
    min_probability: float = 0.99,
    dem: xr.DataArray | ArrayLike | str | PathLike[str] | None = None,
    differential: bool | None = None,
    reference: Sequence[float | str] | Mapping[str, float | str] | Literal["dem"] | None = None,
    common_offset: bool = False,
    spatial: Literal["auto", "none", "neighbours", "arcs"] = "auto",
    motion: Literal["auto", "none", "linear"] = "auto",
    velocity_range: tuple[float, float] | None = None,
    trust_dem: bool | None = None,
    unwrapped_phase: bool = False,
    displacement: bool = False,
    flip_sign: bool = False,
    dim: str | None = None,
    mask: xr.DataArray | ArrayLike | str | PathLike[str] | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Find each pixel's height, and its velocity if the stack has dates, from wrapped phase.

    NumPy in gives NumPy out. A dask stack gives a lazy result, but a few small windows are read
    at once where the plan depends on the data. Arcs compute during the call: they read and solve
    the whole stack tile by tile, and only the last step, which levels the tiles, is lazy.

    .. warning:: A stack of the opposite sign convention fits just as well, with mirrored heights.

    Parameters
    ----------
    stack
        Wrapped radians or complex values, with NaN or complex zero for no data. Its coordinates
        or attributes give ``kz``; or ``height_of_ambiguity``; or ``baseline``, ``slant_range``,
        ``incidence_angle`` and ``wavelength`` or ``frequency``; or, for ranging, ``frequency`` or
        ``wavelength`` alone. Units are metres, degrees and hertz.
    height_range
        Lowest and highest height to consider, in metres, relative to ``dem`` if there is one.
        By default, as much as the stack resolves and the Earth has; around a DEM it comes from the
        data. With arcs, its width bounds the step between neighbours.
    method
        ``concerto`` is the closed form alone and ``search`` exhaustive maximum likelihood.
        ``auto`` searches only where the closed form cannot be shown to be the best fit.
    coherence, looks
        Sample coherence, and the independent looks behind it. By default, what the stack
        carries; ``coherence=False`` leaves that out.
    phase_noise
        Standard deviation in radians, one or one a layer, where there is no coherence. By
        default it is estimated from the data.
    min_probability
        The least ``probability`` of a reliable pixel.
    dem
        A coarse DEM to solve around: a raster's path or a DataArray on any map grid, or an array
        on the stack's. By default, what the stack carries; ``False`` leaves that out.
    differential
        Whether the DEM's phase is already out of the stack. By default, what the stack says.
    reference
        Fixes each layer's unknown constant: ``(row, column, height)``, counted from 0;
        ``{"x": ..., "y": ..., "height": ...}`` in map coordinates; or ``"dem"``. A point stack
        takes ``(number, height)``, or the point nearest the coordinates. A height of
        ``"dem"``, as in ``(row, column, "dem")``, is the DEM's at that place.
    common_offset
        Each pixel has one unknown phase that all its layers share, as in radio ranging.
    spatial
        ``none`` solves each pixel on its own, and ``neighbours`` lets adjacent pixels settle
        ambiguous ones. ``arcs`` integrates differences between nearby pixels, in which
        constants and atmosphere nearly cancel, and needs no range. ``auto`` is ``none`` where that
        fits a sample, and otherwise ``arcs``.
    motion
        ``linear`` estimates a velocity beside each height, and ``none`` takes the ground for still.
        ``auto`` is ``linear`` where the dates allow it, unless pixels fit well without.
    velocity_range
        Lowest and highest velocity to consider, in metres a year towards the sensor. With arcs,
        its width bounds the step between neighbours. By default it is learnt from the data.
    trust_dem
        Whether arcs use the DEM's heights over distances at which the atmosphere's error is the
        larger. By default they do, if there is a DEM or the phase is differential.
    unwrapped_phase
        Also return each layer unwrapped: the input plus whole cycles.
    displacement
        Also return the motion date by date, in metres towards the sensor. It needs dates.
    flip_sign
        The stack follows the opposite sign convention.
    dim
        The dimension of the layers, if it is not ``baseline``, ``frequency`` or ``time``.
    mask
        True or non-zero for the pixels to use; the others count as no data. It is given as ``dem``
        is, and joins any mask that the stack carries; ``False`` leaves that one out.
    progress
        Whether to show the progress of what is computed during the call. By default it is shown
        in a terminal or a notebook.

    Returns
    -------
    xarray.Dataset
        ``height`` and ``height_std`` in metres, the ``probability`` that the height is within half
        a cycle of the truth, the mask ``reliable``, and ``flags``. With motion there are also
        ``velocity`` and ``velocity_std`` in metres a year and the mask ``motion_reliable``, with
        temperatures ``thermal_expansion`` and its ``_std``, and with arcs ``region`` and
        ``temporal_coherence``. ``dem_correction`` is what a trusted DEM added to the heights.
        Attributes hold every setting used, any dates and pairs that were ``set_aside`` and, if the
        scene fits badly, a ``diagnosis``.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> kz = 2 * np.pi / np.array([33.0, -47.0, 61.0])
    >>> stack = xr.DataArray(np.exp(1j * kz * 212.0), {"kz": ("baseline", kz)}, "baseline")
    >>> result = unwrap(stack, height_range=(0, 300), phase_noise=0.05)
    >>> round(float(result.height), 3), bool(result.reliable)
    (212.0, True)
    """
    from insar_concerto.progress import showing_progress
    from insar_concerto.runs import run, with_mask
    from insar_concerto.stack.storable import storable

    settings = Settings(
        height_range, method, looks, phase_noise, min_probability, differential, reference,
        common_offset, spatial, unwrapped_phase, flip_sign, dim, motion, velocity_range, trust_dem,
        displacement,
    )  # fmt: skip
    with showing_progress(progress, "Unwrapping"):
        return storable(run(with_mask(stack, mask, settings), settings, coherence, dem))


def inspect(stack: xr.DataArray, **options: Any) -> "StackSummary":
    """Say how `unwrap` will solve a stack, how well, and what limits it.

    A small stack is solved whole. Of a large one, at most four small parts are solved.

    Parameters
    ----------
    stack
        As for `unwrap`.
    **options
        Those that you will give to `unwrap`.

    Returns
    -------
    object
        It prints as the text of ``insar-concerto inspect``. A notebook shows it as a table, with
        the network of pairs below.
    """
    from insar_concerto.progress import showing_progress
    from insar_concerto.runs import with_inputs
    from insar_concerto.summaries.inspection import StackSummary

    progress = options.pop("progress", None)
    stack, settings = with_inputs(stack, options)
    with showing_progress(progress, "Solving a sample"):
        return StackSummary(stack, settings)


def geocode(result: xr.Dataset, *, crs: Any = None, resolution: float | None = None) -> xr.Dataset:
    """Put a result in radar geometry, or one of points, on a north-up map grid.

    A reliable pixel goes to its reflector's own place: a roof lies further from the radar than
    the DEM below it. Each cell takes all its values from one pixel, the nearest reliable one if
    there is any. Cells that no pixel covers have no data.

    A lazy result is computed once, during the call, and waits in memory, in a temporary folder or
    on the cluster. Its map is lazy.

    Parameters
    ----------
    result
        What `unwrap` or `open_result` returned, with the coordinates ``lon`` and ``lat``, or with
        ``x`` and ``y`` and a CRS. One that is on a map grid already is returned as it is, unless
        ``crs`` or ``resolution`` is given.
    crs
        Such as ``"EPSG:28992"``. By default, the UTM zone of the scene's middle.
    resolution
        The side of a cell, in the units of ``crs``. By default a cell has about the area of a
        pixel, or for points the usual distance to the nearest other one.

    Returns
    -------
    xarray.Dataset
        The same variables over ``y`` and ``x``, with the CRS in ``spatial_ref``.
    """
    from insar_concerto.io.geocoding.mapping import geocode_result
    from insar_concerto.saving import as_result
    from insar_concerto.stack.storable import storable

    result = as_result(result)
    mapped = storable(geocode_result(result, crs, resolution).map)
    return mapped if any(values.chunks for values in result.values()) else mapped.compute()


def open_result(folder: str | PathLike[str]) -> xr.Dataset:
    """Open an output folder lazily, as the Dataset that was written.

    Parameters
    ----------
    folder
        What `write_geotiff` or the command line wrote, in this release or an earlier one.

    Returns
    -------
    xarray.Dataset
        The variables that were written, with their coordinates and attributes. Rasters are read
        when they are needed, and a list of points at once.
    """
    from insar_concerto.io.output.reopening import open_folder
    from insar_concerto.stack.storable import storable

    return storable(open_folder(Path(folder).expanduser()))


def write_geotiff(
    result: xr.Dataset,
    folder: str | PathLike[str],
    *,
    overwrite: bool = False,
    outputs: Sequence[str] | None = None,
    compression: Literal["deflate", "zstd", "lzw", "none"] = "deflate",
    cloud_optimized: bool = False,
) -> None:
    """Write ``<name>.tif`` for each variable, ``report.json`` and ``quicklook.png``.

    A lazy result is computed once, and streamed. The files appear all together or not at all.
    The result of a point stack gives ``points.csv`` in place of the rasters.

    Parameters
    ----------
    result
        What `unwrap` returned, or a selection from it.
    folder
        Made if it is missing. Other files in it are left alone.
    overwrite
        Whether an earlier result may be replaced.
    outputs
        The variables to write; by default, all.
    compression
        All choices are lossless.
    cloud_optimized
        Write Cloud-Optimized GeoTIFFs, with overviews.
    """
    from insar_concerto.saving import save

    names: Any = [outputs] if isinstance(outputs, str) else outputs
    save(result, Output(Path(folder).expanduser(), overwrite, names, compression, cloud_optimized))
