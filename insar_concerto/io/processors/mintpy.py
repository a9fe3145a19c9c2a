"""MintPy: ``ifgramStack.h5`` with ``geometryRadar.h5`` or ``geometryGeo.h5``."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from insar_concerto.errors import InputError, damaged
from insar_concerto.io.processors import notes
from insar_concerto.io.processors.file_names import find
from insar_concerto.io.processors.metadata import Keys, lacks
from insar_concerto.io.processors.mintpy_origin import first_file, read_origin
from insar_concerto.io.processors.rows import Interferogram, independent_looks
from insar_concerto.io.processors.swath import Orbit, along_columns, glance, seen_under, utm_code
from insar_concerto.io.table.schema import Raster, Row
from insar_concerto.io.table.set_aside import sift

_STACK = "ifgramStack.h5"
#: HyP3's looks in range and azimuth, by the pixel spacing that its names give, as in INT80.
_HYP3_LOOKS = {"80": (20, 4), "40": (10, 2), "20": (5, 1)}
#: A grid without a stated CRS is in degrees if its step is smaller than this.
_LARGEST_STEP_IN_DEGREES = 0.1


@dataclass(frozen=True)
class Contents:
    """An HDF5 file's attributes, its datasets' shapes, and the datasets that list the pairs."""

    keys: Keys
    shapes: dict[str, tuple[int, ...]]
    lists: dict[str, Any]


def describe(path: Path) -> list[Row]:
    """Return the rows of the kept pairs of a stack file, or of the folder that holds it."""
    file = find(path, _STACK, f"inputs/{_STACK}", f"*/inputs/{_STACK}") if path.is_dir() else path
    if file is None or file.suffix != ".h5" or "ifgramStack" not in file.name:
        return []
    contents = look_at(file)
    keys, shapes, lists = contents.keys, contents.shapes, contents.lists
    if not ({"date", "bperp"} <= lists.keys() and {"wrapPhase", "unwrapPhase"} & shapes.keys()):
        raise lacks(file, "one of the datasets date, bperp and unwrapPhase")
    # In spite of its name, dropIfgram is true for the pairs that are kept.
    kept = np.flatnonzero(lists.get("dropIfgram", np.ones(len(lists["date"])))).tolist()
    if not kept:
        raise InputError(f"{file} keeps no pair in dropIfgram. Reset it with modify_network.py.")

    def layer(name: str, index: int) -> Raster:
        return Raster(file, index + 1, dataset=name, nodata=0)

    # The loader may leave wrapPhase empty.
    wrapped = "wrapPhase" in shapes and (
        "unwrapPhase" not in shapes or glance(layer("wrapPhase", kept[0])).size > 0
    )
    phase = "wrapPhase" if wrapped else "unwrapPhase"
    rasters, geometry, about_geometry = read_geometry(keys, shapes[phase][1:])
    looks, about_looks = _looks(keys)
    origin, dates = read_origin(keys), lists["date"].astype(str).tolist()
    baselines = {tuple(dates[i]): float(lists["bperp"][i]) for i in kept}
    usable, set_aside = sift(baselines, lambda pair: finite(baselines[pair], file, pair))
    return [
        Interferogram(tuple(dates[i]), layer(phase, i), origin.sign, unwrapped=not wrapped).row(
            rasters.get("height"),
            origin.remarks("MintPy") + about_geometry + about_looks + set_aside,
            coherence=layer("coherence", i) if "coherence" in shapes else None,
            looks=looks,
            baseline=float(lists["bperp"][i]),
            **geometry,
        )
        for i in kept
        if tuple(dates[i]) in usable
    ]


def finite(baseline: float, file: Path, dates: tuple[str, ...]) -> float:
    """Return a value of ``bperp``, if it is a number."""
    if not np.isfinite(baseline):
        raise lacks(file, f"a number in bperp for {'_'.join(dates)}")
    return baseline


def read_geometry(
    keys: Keys, shape: tuple[int, ...]
) -> tuple[dict[str, Raster], dict[str, Any], list[str]]:
    """Return the geometry files' datasets, the cells that all layers share, and warnings."""
    rasters = _geometry_rasters(keys.path.parent, shape)
    cells, remarks = _geometry(keys, rasters, columns=shape[1])
    if not rasters and (other := find(keys.path.parent, "geometry*.h5")):
        remarks.append(notes.warning(f"{other} is not used, since its size is not the stack's."))
    cells |= {"wavelength": keys.number("WAVELENGTH")} | (_georeferencing(keys) or _places(rasters))
    return rasters, cells, remarks


def look_at(path: Path) -> Contents:
    """Read what is small in one of MintPy's files."""
    import h5py

    try:
        with h5py.File(path, "r") as file:
            texts = [(k, v.decode() if isinstance(v, bytes) else v) for k, v in file.attrs.items()]
            shapes = {k: v.shape for k, v in file.items() if isinstance(v, h5py.Dataset)}
            names = (n for n in ("date", "bperp", "dropIfgram") if 0 < len(shapes.get(n, ())) < 3)
            return Contents(Keys(path, texts), shapes, {name: file[name][()] for name in names})
    except OSError as error:
        raise damaged(path, error) from None


def _looks(keys: Keys) -> tuple[float | None, list[str]]:
    """Return the independent looks, and a warning if they cannot be known.

    When MintPy downsamples on loading it multiplies RLOOKS and ALOOKS, although by default it only
    picks the nearest pixel. It leaves NCORRLOOKS as it was, and adds XMAX.
    """
    if stated := keys.get("NCORRLOOKS"):
        return max(stated, 1.0), []
    in_range, in_azimuth = keys.get("RLOOKS"), keys.get("ALOOKS")
    if not in_range or not in_azimuth:
        return None, []
    if spacing := re.search(r"_INT(80|40|20)_", first_file(keys).name):
        return independent_looks(*_HYP3_LOOKS[spacing[1]]), []
    settings = _load_settings(keys)
    x_step, y_step = (settings.get(f"mintpy.multilook.{axis}step") or 1 for axis in "xy")
    if x_step * y_step > 1 or keys.get("XMAX") is None:
        return independent_looks(in_range / x_step, in_azimuth / y_step), []
    if keys.text("PROCESSOR").lower() == "hyp3":
        most = max(_HYP3_LOOKS.values())
        in_range, in_azimuth = min(in_range, most[0]), min(in_azimuth, most[1])
    doubt = notes.warning(
        "MintPy may have downsampled this stack, which raises its stated looks without averaging. "
        f"{in_range:g} × {in_azimuth:g} looks are assumed; if the processor took fewer, give looks."
    )
    return independent_looks(in_range, in_azimuth), [doubt]


def _load_settings(keys: Keys) -> Keys:
    """Return the settings of the loader: those among the attributes, or else its template's."""
    if keys.get("mintpy.multilook.xstep", "mintpy.multilook.ystep"):
        return keys
    template = find(keys.path.parent, "smallbaselineApp.cfg", "../smallbaselineApp.cfg")
    return Keys.read(template, "=") if template else keys


def _geometry_rasters(folder: Path, shape: tuple[int, ...]) -> dict[str, Raster]:
    """Return the datasets of the geometry files that have the stack's size."""
    rasters: dict[str, Raster] = {}
    for path in sorted(folder.glob("geometry*.h5")):
        for name in (name for name, found in look_at(path).shapes.items() if found == shape):
            nodata = None if name == "height" else 0
            rasters.setdefault(name, Raster(path, dataset=name, nodata=nodata))
    return rasters


def _geometry(
    keys: Keys, rasters: dict[str, Raster], columns: int
) -> tuple[dict[str, Any], list[str]]:
    """Return the cells of range and incidence, and a warning if one value serves the scene."""
    incidence, slant_range = rasters.get("incidenceAngle"), rasters.get("slantRangeDistance")
    if incidence and slant_range:
        return {"incidence_angle": incidence, "slant_range": slant_range}, []
    on_a_map = keys.get("X_FIRST") is not None
    middle = keys.get("CENTER_INCIDENCE_ANGLE", "INCIDENCE_ANGLE")
    if on_a_map and not (incidence or middle):
        raise lacks(keys.path.parent, "geometryGeo.h5 with incidenceAngle on the stack's grid")
    earth = keys.number("EARTH_RADIUS")
    orbit = Orbit(earth + keys.number("HEIGHT"), earth)
    if incidence:
        return seen_under(orbit, incidence, lambda degrees: degrees), []
    if on_a_map:
        cells = {"incidence_angle": middle, "slant_range": float(orbit.slant_range(middle))}
        return cells, [notes.ONE_GEOMETRY]
    near, step = keys.number("STARTING_RANGE"), keys.number("RANGE_PIXEL_SIZE")
    return {
        "incidence_angle": along_columns(lambda x: orbit.incidence(near + step * x), columns),
        "slant_range": along_columns(lambda x: near + step * x, columns),
    }, []


def _places(rasters: dict[str, Raster]) -> dict[str, Raster]:
    if not {"longitude", "latitude"} <= rasters.keys():
        return {}
    return {"lon": rasters["longitude"], "lat": rasters["latitude"]}


def _georeferencing(keys: Keys) -> dict[str, Any]:
    if keys.get("X_FIRST") is None:
        return {}
    dx, left, dy, top = map(keys.number, ("X_STEP", "X_FIRST", "Y_STEP", "Y_FIRST"))
    code, zone = keys.get("EPSG"), keys.text("UTM_ZONE").upper()
    if code is None and zone[:-1].isdigit():
        code = utm_code(int(zone[:-1]), south=zone.endswith("S"))
    elif code is None and abs(dx) < _LARGEST_STEP_IN_DEGREES:
        code = 4326
    return {"transform": f"{dx!r} 0 {left!r} 0 {dy!r} {top!r}", "crs": code and f"EPSG:{code:.0f}"}
