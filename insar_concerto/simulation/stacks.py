"""Simulated stacks with known heights and velocities, of any size."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, Literal, overload

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from insar_concerto.errors import InputError
from insar_concerto.limits import MAX_LAYERS
from insar_concerto.settings import check_choice, check_positive, check_range, check_whole
from insar_concerto.simulation import EVENTS, TERRAINS
from insar_concerto.simulation.independent import draw_layers
from insar_concerto.simulation.landscape import Landscape
from insar_concerto.simulation.orbits import draw_passes
from insar_concerto.simulation.repeat_pass import Campaign
from insar_concerto.stack.geometry import LIGHT_SPEED, repeat_pass_kz

_PIXEL_METRES = 10.0
_BASELINES = (161.0, -113.0, 87.0, 62.0, -139.0, 24.0)
_ATTRIBUTES = {
    "true_height": {"long_name": "simulated height", "units": "m"},
    "true_velocity": {"long_name": "simulated velocity towards the sensor", "units": "m/year"},
    "dem": {"long_name": "simulated DEM", "units": "m"},
    "water": {"long_name": "simulated water"},
    "signal_to_clutter": {"long_name": "simulated power of a reflector over its clutter"},
    "true_displacement": {"long_name": "simulated displacement towards the sensor", "units": "m"},
    "has_signal": {"long_name": "whether the simulated pixel holds signal"},
    "true_thermal_expansion": {"long_name": "simulated thermal expansion", "units": "m/K"},
    "event": {"long_name": "where the simulated events are"},
}
#: The truth that is returned beside the stack, and not as its coordinates.
_BESIDE = ("true_displacement", "has_signal", "true_thermal_expansion", "event")


@overload
def simulate(
    shape: tuple[int, int] = ..., *, return_truth: Literal[False] = ..., **options: Any
) -> xr.DataArray: ...
@overload
def simulate(
    shape: tuple[int, int] = ..., *, return_truth: Literal[True], **options: Any
) -> tuple[xr.DataArray, xr.Dataset]: ...
def simulate(  # type: ignore[misc]
    shape: tuple[int, int] = (256, 320),
    *,
    baseline: ArrayLike | None = None,
    frequency: ArrayLike = 9.65e9,
    slant_range: float = 600e3,
    incidence_angle: float = 35.0,
    terrain: Literal["mountains", "city", "downtown"] = "mountains",
    height_range: tuple[float, float] = (0.0, 600.0),
    coherence: float | tuple[float, float] = (0.65, 0.95),
    looks: int = 9,
    atmosphere: float = 0.0,
    images: int | None = None,
    network: int | Literal["single-reference"] = 3,
    subsidence: float = 0.0,
    scatterers: float = 0.0,
    dem_error: float | None = None,
    events: str | Sequence[str] = (),
    temperatures: bool = False,
    seed: int = 0,
    lazy: bool = False,
    return_truth: bool = False,
) -> xr.DataArray | tuple[xr.DataArray, xr.Dataset]:
    """Simulate interferograms over slopes, cliffs, buildings and water, with the truth beside them.

    By default the ground stands still, and each layer has noise of its own. With ``images``, the
    layers are pairs of dated images, which share their speckle and atmosphere as real ones do.

    Parameters
    ----------
    shape
        Rows and columns.
    baseline, frequency
        Metres and hertz. Either or both hold a value for each layer. The default is six
        baselines, or one of 100 m if there are several frequencies. With ``images``, there is
        one frequency, and ``baseline`` is the standard deviation of the orbits or else each
        image's position. Its default is then 130 m in X band, 60 m in C and 700 m in L.
    slant_range, incidence_angle
        Metres and degrees.
    terrain
        ``mountains`` have cliffs; a ``city`` has flat-roofed blocks on gentle ground; and
        ``downtown`` they stand close together, with towers among them.
    height_range
        Metres that the heights lie within.
    coherence
        True coherence on land: one value, or the ends that it varies between. Water has none.
        With ``images``, it decays to six tenths of this as the time between two images grows.
    looks
        Independent looks.
    atmosphere
        Standard deviation, in radians, of a turbulent delay in each layer. Above zero, each
        layer also gets an unknown constant. With ``images``, each image gets the turbulence and
        the constant, and also a ramp and air that is layered with height.
    images
        The number of repeat-pass images, taken on random dates from random orbits. A river then
        cuts the scene in two. The next three options need images.
    network
        Pair each image with this many later ones, or pair the middle image with every other.
    subsidence
        Metres a year away from the sensor, at the centre of a bowl. Each building also settles at
        a rate of its own, with a standard deviation of a tenth of this.
    scatterers
        The share of pixels on open ground that hold a stable reflector; on buildings it is five
        times as large. Above zero, the layers are complex and have a single look, all other
        pixels are clutter, and ``coherence`` and ``looks`` do not apply.
    dem_error
        Make the phase differential, against a coarse DEM of the bare ground whose own errors have
        this standard deviation in metres.
    events
        With ``images``, any of: unsteady motion (``heat``, ``tunnel``, ``slides``, ``earthquake``,
        ``seasons``), dates without signal (``snow``, ``building-sites``), a change of height that
        the DEM and ``height_range`` lack (``pit``, ``heap``), and ``weak-scatterers``.
    temperatures
        With ``images``, add ``reference_temperature`` and ``secondary_temperature`` in °C.
    seed
        The same seed gives the same stack.
    lazy
        Return dask arrays, for stacks larger than memory. The values are the same.
    return_truth
        With ``images``, also return the truth of each date.

    Returns
    -------
    xarray.DataArray
        A stack, with the coordinates ``coherence``, ``true_height`` and ``water``. ``images``
        adds ``reference_date``, ``secondary_date`` and ``true_velocity``, in m/year towards the
        sensor. ``dem_error`` adds ``dem``. ``scatterers`` replaces ``coherence`` with
        ``signal_to_clutter``, a ratio of powers that is zero where there is no reflector.
    xarray.Dataset
        Only with ``return_truth``: ``true_displacement``, in metres towards the sensor since the
        first image, and ``has_signal``, both over ``date``; ``true_thermal_expansion`` in metres a
        kelvin; and ``event``, which marks where the events are.

    Examples
    --------
    >>> simulate((20, 30), baseline=[150, -90, 40]).sizes
    Frozen({'baseline': 3, 'y': 20, 'x': 30})
    >>> town = simulate((20, 30), images=12, terrain="city", subsidence=0.03, atmosphere=0.7)
    >>> town.sizes
    Frozen({'baseline': 30, 'y': 20, 'x': 30})
    """
    check_choice("terrain", terrain, TERRAINS)
    if np.shape(shape) != (2,):
        raise InputError(f"shape must be (rows, columns); got {shape!r}")
    rows, columns = (check_whole("shape", side, 1) for side in shape)
    looks, seed = check_whole("looks", looks, 1), check_whole("seed", seed, 0)
    if atmosphere != 0:
        check_positive("atmosphere", atmosphere, "radians")
    if dem_error is not None and not np.array_equal(dem_error, 0):
        check_positive("dem_error", dem_error, "metres")
    events = _checked_events(events, terrain, scatterers)
    _check_repeat_pass(
        images, subsidence, scatterers,
        network=network != 3, events=events, temperatures=temperatures, return_truth=return_truth,
    )  # fmt: skip
    land = Landscape(
        (rows, columns), terrain, check_range(height_range), _span(coherence), seed,
        river=images is not None, subsidence=subsidence, dem_error=dem_error,
    )  # fmt: skip

    if images is None:
        dim, coords, kz = _geometry(baseline, frequency, slant_range, incidence_angle)
        arrays = draw_layers(land, kz, looks, atmosphere)
    else:
        passes = draw_passes(images, network, baseline, frequency, seed)
        dim, coords, _ = _geometry(passes.baselines, frequency, slant_range, incidence_angle)
        coords["reference_date"] = (dim, passes.dates[passes.reference])
        coords["secondary_date"] = (dim, passes.dates[passes.secondary])
        if temperatures:
            for end, image in (("reference", passes.reference), ("secondary", passes.secondary)):
                coords[f"{end}_temperature"] = (dim, passes.temperatures[image], {"units": "degC"})
        wavelength = LIGHT_SPEED / np.asarray(frequency, float).item()
        kz = repeat_pass_kz(passes.positions, wavelength, slant_range, incidence_angle)
        arrays = Campaign(
            land, passes, kz, wavelength, looks, atmosphere, scatterers, incidence_angle, events,
            bool(temperatures),
        ).draw_layers()  # fmt: skip
    coords["looks"] = 1 if scatterers else looks
    if dem_error is None:
        del arrays["dem"]
    else:
        coords["differential"] = True
    stack = _on_a_map({n: a for n, a in arrays.items() if n not in _BESIDE}, dim, coords)
    if not return_truth:
        return stack if lazy else stack.compute()
    truth = xr.Dataset(
        {n: (("date", "y", "x")[-arrays[n].ndim :], arrays[n], _ATTRIBUTES[n]) for n in _BESIDE},
        {"date": passes.dates.astype("M8[ns]")}
        | {name: stack[name].variable for name in ("y", "x", "spatial_ref")},
    )
    return (stack, truth) if lazy else (stack.compute(), truth.compute())


def _checked_events(events: Any, terrain: str, scatterers: Any) -> tuple[str, ...]:
    kinds = tuple(events) if np.iterable(events) and not isinstance(events, str) else (events,)
    for kind in kinds:
        check_choice("events", kind, EVENTS)
        if kind in ("heat", "building-sites") and terrain == "mountains":
            raise InputError(
                f"events such as {kind!r} need buildings: give the terrain 'city' or 'downtown' "
                "(--terrain downtown)"
            )
        if kind == "weak-scatterers" and np.array_equal(scatterers, 0):
            raise InputError(f"events such as {kind!r} need scatterers (--scatterers 0.03) too")
    return kinds


def _check_repeat_pass(images: Any, subsidence: Any, scatterers: Any, **others: Any) -> None:
    if not (isinstance(subsidence, Real) and np.isfinite(float(subsidence))):
        raise InputError(f"subsidence must be a number of metres a year; got {subsidence!r}")
    if not (isinstance(scatterers, Real) and 0 <= float(scatterers) <= 1):
        raise InputError(f"scatterers must be a share of the pixels, 0 to 1; got {scatterers!r}")
    given = others | {"subsidence": subsidence, "scatterers": scatterers}
    for name in given if images is None else ():
        if given[name]:
            raise InputError(f"{name} needs repeat-pass images: give images (--images 20) too")


def _on_a_map(arrays: dict[str, Any], dim: str, coords: dict[Any, Any]) -> xr.DataArray:
    """Return the phase on a made-up UTM grid, with the other arrays as its coordinates."""
    from affine import Affine
    from rasterio.crs import CRS

    from insar_concerto.io.raster.grid import Grid

    phase, dims = arrays["phase"], (dim, "y", "x")
    placed = Affine(_PIXEL_METRES, 0, 500e3, 0, -_PIXEL_METRES, 5000e3)
    _, rows, columns = phase.shape
    coords = Grid(rows, columns, placed, CRS.from_epsg(32632)).coordinates() | coords
    for name, values in arrays.items():
        if name != "phase":
            coords[name] = (dims[-values.ndim :], values, _ATTRIBUTES.get(name))
    attributes = {"long_name": "simulated wrapped phase", "units": "rad"}
    if phase.dtype.kind == "c":
        attributes = {"long_name": "simulated interferogram"}
    stack = xr.DataArray(phase, coords, dims, "wrapped_phase", attributes)
    stack.encoding["grid_mapping"] = "spatial_ref"
    return stack


def _geometry(
    baseline: Any, frequency: Any, slant_range: float, incidence_angle: float
) -> tuple[str, dict[Any, Any], NDArray[np.float64]]:
    """Return the layers' dimension, their coordinates, and kz."""
    if baseline is None:
        baseline = 100.0 if np.size(frequency) > 1 else _BASELINES
    try:
        baseline, frequency = (np.squeeze(np.asarray(v, float)) for v in (baseline, frequency))
        (count,) = np.broadcast_shapes(baseline.shape, frequency.shape)
    except (TypeError, ValueError):
        count = 0
    if not (2 <= count <= MAX_LAYERS and np.isfinite(baseline).all() and baseline.any()):
        raise InputError(
            f"baseline or frequency must hold a number for each of 2 to {MAX_LAYERS} layers, and "
            f"the other one number or as many; got {baseline} and {frequency}"
        )
    check_positive("frequency", frequency.min(), "Hz")
    check_positive("slant_range", slant_range, "metres")
    if check_positive("incidence_angle", incidence_angle, "degrees") >= 90:
        raise InputError(f"incidence_angle must be below 90 degrees; got {incidence_angle}")
    dim = "baseline" if baseline.ndim else "frequency"
    coords = {
        "baseline": ((dim,) * baseline.ndim, baseline, {"units": "m"}),
        "frequency": ((dim,) * frequency.ndim, frequency, {"units": "Hz"}),
        "slant_range": ((), float(slant_range), {"units": "m"}),
        "incidence_angle": ((), float(incidence_angle), {"units": "deg"}),
    }
    return (
        dim,
        coords,
        repeat_pass_kz(baseline, LIGHT_SPEED / frequency, slant_range, incidence_angle),
    )


def _span(coherence: float | Sequence[float]) -> tuple[float, float]:
    ends = np.ravel(coherence)
    if ends.size not in (1, 2) or ends.dtype.kind not in "iuf" or not 0 < ends[0] <= ends[-1] <= 1:
        raise InputError(
            f"coherence must be a number or (low, high), above 0 and at most 1; got {coherence!r}"
        )
    return float(ends[0]), float(ends[-1])
