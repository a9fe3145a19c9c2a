"""Where a raster's pixels are, and rioxarray's way of saying so in coordinates."""

import json
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from affine import Affine
from numpy.typing import NDArray
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.errors import CRSError

from insar_concerto.errors import InputError
from insar_concerto.stack.dimensions import is_longitude

#: Grids are the same if their corners agree to this share of a pixel.
_TOLERANCE = 0.02
#: Shares of a pixel within which coordinates are those of a transform, and are evenly spaced.
_SAME, _UNEVEN = 1e-4, 0.1
#: Degrees of longitude after which a place comes round again.
TURN = 360.0
#: Of the WGS 84 ellipsoid; the radius is in metres.
EQUATORIAL_RADIUS, ECCENTRICITY_SQUARED = 6_378_137.0, 6.694_379_990_14e-3
#: The attribute that holds a north-up grid's exact transform, as a hint beside the coordinates.
#: As ``GeoTransform``, GDAL would believe it even of a part that was cut out later.
_HINT = "source_transform"


@dataclass(frozen=True)
class Grid:
    """Size and georeferencing. Radar geometry has no transform, and perhaps control points."""

    rows: int
    columns: int
    transform: Affine | None = None
    crs: CRS | None = None
    gcps: tuple[GroundControlPoint, ...] = ()

    def __str__(self) -> str:
        size = f"{self.rows} × {self.columns} pixels"
        if self.transform is None:
            return f"{size} without a map grid"
        a, _, x, _, e, y = self.transform[:6]
        crs = self.crs.to_string()[:40] if self.crs else "no CRS"
        return f"{size} of {a:.8g} × {-e:.8g} from ({x:.10g}, {y:.10g}) in {crs}"

    def offset_of(self, other: "Grid") -> tuple[int, int] | None:
        """Return the row and column here of another grid's first pixel, if the two line up."""
        if self.transform is None or other.transform is None:
            return (0, 0) if (self.rows, self.columns) == (other.rows, other.columns) else None
        if self.crs and other.crs and not same_crs(self.crs, other.crs):
            return None
        corners = np.array([(0, 0), (other.columns, 0), (0, other.rows)])
        x, y = apply(other.transform, *corners.T)
        x = x + (self.nearest_turn(x[:2].mean()) - x[:2].mean())
        shifts = np.transpose(apply(~self.transform, x, y)) - corners
        column, row = np.rint(shifts[0])
        aligned = np.abs(shifts - (column, row)).max() < _TOLERANCE
        return (int(row), int(column)) if aligned else None

    def nearest_turn(self, x: Any) -> Any:
        """Return longitudes in the turn of 360° that this grid uses, and any other x as it is."""
        if self.transform is None or not (self.crs and self.crs.is_geographic):
            return x
        middle = apply(self.transform, self.columns / 2, self.rows / 2)[0]
        return x + TURN * np.rint((middle - x) / TURN)

    def slices_for(self, other: "Grid") -> tuple[slice, ...] | None:
        """Return the rows and columns here that are another grid's pixels, if all of them are."""
        if (place := self.offset_of(other)) is None:
            return None
        bottom, right = place[0] + other.rows, place[1] + other.columns
        covered = min(place) >= 0 and bottom <= self.rows and right <= self.columns
        return (slice(place[0], bottom), slice(place[1], right)) if covered else None

    def window(self, row: int, column: int, rows: int, columns: int) -> "Grid":
        """Return a part of a map grid."""
        moved = self.transform and compose(self.transform, Affine.translation(column, row))
        return replace(self, rows=rows, columns=columns, transform=moved)

    def coordinates(self) -> dict[Hashable, Any]:
        """Return y, x and spatial_ref. Unless the grid is north-up, y and x count pixels."""
        upright = self.transform is not None and not (self.transform.b or self.transform.d)
        axes = self.transform if self.transform is not None and upright else Affine.identity()
        units = {"units": "pixel"}
        if upright:
            unit = self.crs and ("degrees" if self.crs.is_geographic else self.crs.linear_units)
            units = {"units": "m" if unit == "metre" else unit} if unit else {}
        coords: dict[Hashable, Any] = {
            "y": ("y", axes.f + axes.e * (np.arange(self.rows) + 0.5), {"axis": "Y", **units}),
            "x": ("x", axes.c + axes.a * (np.arange(self.columns) + 0.5), {"axis": "X", **units}),
        }
        attributes = (
            dict.fromkeys(("crs_wkt", "spatial_ref"), self.crs.to_wkt()) if self.crs else {}
        )
        if self.transform is not None:
            told_by_coordinates = upright and min(self.rows, self.columns) > 1
            name = _HINT if told_by_coordinates else "GeoTransform"
            attributes[name] = " ".join(map(repr, self.transform.to_gdal()))
        if self.gcps:
            features = [_as_feature(point) for point in self.gcps]
            attributes["gcps"] = json.dumps({"type": "FeatureCollection", "features": features})
        return coords | ({"spatial_ref": ((), 0, attributes)} if attributes else {})


def apply(transform: Affine, column: Any, row: Any) -> tuple[Any, Any]:
    """Map pixel positions, which may be arrays, through a transform."""
    a, b, c, d, e, f = transform[:6]
    return a * column + b * row + c, d * column + e * row + f


def compose(outer: Affine, inner: Affine) -> Affine:
    """Return the transform that applies ``inner`` and then ``outer``."""
    return Affine(
        *(np.reshape(outer[:9], (3, 3)) @ np.reshape(inner[:9], (3, 3)))[:2].ravel().tolist()
    )


def same_crs(first: CRS, second: CRS) -> bool:
    """Compare coordinate systems, whatever names and axis order their formats gave them."""
    return bool(first == second or (first.to_dict() and first.to_dict() == second.to_dict()))


def height_unit(crs: CRS | None) -> str:
    """Return the unit of a CRS's vertical part, or nothing if it has none."""
    found = re.search(r'VERT_?CR?S\[.*?UNIT\["([^"]+)"', crs.to_wkt() if crs else "")
    return found[1] if found else ""


def mapping_name(array: xr.DataArray) -> str:
    """Return the name of the coordinate that should hold an array's CRS."""
    named = array.encoding.get("grid_mapping") or array.attrs.get("grid_mapping")
    return str(named or "spatial_ref")


def crs_of(array: xr.DataArray, x: Hashable | None = None) -> CRS | None:
    """Return the CRS that an array states, or else WGS 84 if its ``x`` is longitude."""
    attributes = _mapping(array)
    text = attributes.get("crs_wkt") or attributes.get("spatial_ref") or array.attrs.get("crs")
    if not text and x in array.coords and is_longitude(array[x]):
        text = "EPSG:4326"
    try:
        return CRS.from_user_input(text) if text else None
    except CRSError as error:
        raise InputError(
            f"The CRS {text!r} cannot be read ({error}). Give WKT or EPSG:n."
        ) from None


def grid_of(array: xr.DataArray, dims: Sequence[Hashable]) -> Grid:
    """Recover the grid from coordinates, also after ``isel`` has cut or thinned it."""
    rows, columns = (array.sizes[d] for d in dims)
    attributes, crs = _mapping(array), crs_of(array, dims[1])
    stored = attributes.get("GeoTransform") or attributes.get(_HINT)
    stored = Affine.from_gdal(*map(float, stored.split())) if stored else None
    rotated = stored is not None and bool(stored.b or stored.d)
    labelled = any(d in array.coords for d in dims)
    if (rotated or not labelled) and (fitted := _from_centres(array, dims, stored)):
        return Grid(rows, columns, fitted, crs)
    hint = stored if stored is not None and not rotated else Affine.identity()
    axes = _axes(array, dims, hint, is_geographic=bool(crs and crs.is_geographic))
    if stored is not None and not labelled:
        return Grid(rows, columns, stored, crs)
    if axes is None and _mapping(array) and crs is not None and labelled:
        raise InputError(
            f"The coordinates {tuple(dims)} are not evenly spaced, so they make no raster grid. "
            "Select with slices, or use to_netcdf."
        )
    if "gcps" in attributes and (stored is None or stored.is_identity):
        points = attributes["gcps"]
        features = (json.loads(points) if isinstance(points, str) else points)["features"]
        to_pixel = ~(axes or Affine.identity())
        return Grid(rows, columns, None, crs, tuple(_as_point(f, to_pixel) for f in features))
    if axes is None or (crs is None and stored is None and _counts_pixels(array, dims, axes)):
        return Grid(rows, columns, None, crs)
    return Grid(rows, columns, compose(stored, axes) if rotated else axes, crs)


def what_is_lost(array: xr.DataArray, dims: Sequence[Hashable], grid: Grid) -> str:
    """Say which georeferencing an array points to but its grid lacks, if any."""
    named = array.encoding.get("grid_mapping") or array.attrs.get("grid_mapping")
    if named and named not in array.coords and grid.crs is None:
        return (
            f"The CRS is in the variable {named!r}, which was left behind. Open the file with "
            "open_stack, or with decode_coords='all'."
        )
    if "grid_mapping_name" in _mapping(array) and grid.crs is None:
        return f"{named!r} has no crs_wkt, so its CRS is not known. Add it with rio.write_crs."
    numbered = all(d in array.coords and array[d].dtype.kind == "f" for d in dims)
    if grid.transform is None and numbered and not _axes(array, dims, Affine.identity(), True):
        return f"The coordinates {tuple(dims)} are not evenly spaced, so they make no map grid."
    return ""


def _mapping(array: xr.DataArray) -> Mapping[str, Any]:
    name = mapping_name(array)
    return array.coords[name].attrs if name in array.coords else {}


def _counts_pixels(array: xr.DataArray, dims: Sequence[Hashable], axes: Affine) -> bool:
    plain = (axes.a, axes.e) == (1, 1) and axes.c in (0, -0.5) and axes.f in (0, -0.5)
    return plain or array[dims[1]].attrs.get("units") == "pixel"


def _from_centres(
    array: xr.DataArray, dims: Sequence[Hashable], stored: Affine | None
) -> Affine | None:
    """Return the transform of a rotated grid from ``xc`` and ``yc``, as rioxarray gives them."""
    if stored is None or not all(n in array.coords and array[n].ndim == 2 for n in ("xc", "yc")):
        return None
    terms = []
    for name, steps in (("xc", stored[0:2]), ("yc", stored[3:5])):
        centres = array[name].variable.transpose(*dims)
        (first, last_column), (last_row, _) = centres[[0, -1], [0, -1]].values.astype(float)
        rows, columns = centres.shape
        across = (last_column - first) / (columns - 1) if columns > 1 else steps[0]
        down = (last_row - first) / (rows - 1) if rows > 1 else steps[1]
        terms += [across, down, first - (across + down) / 2]
    return Affine(*map(float, terms))


def _axes(
    array: xr.DataArray, dims: Sequence[Hashable], hint: Affine, is_geographic: bool
) -> Affine | None:
    """Return the transform that evenly spaced coordinates imply."""
    if not all(d in array.coords and array[d].dtype.kind in "iuf" for d in dims):
        return None
    y, x = (array[d].values for d in dims)
    down = _spacing(y.astype(float), _rounding(y), hint.e, hint.f)
    unbroken = np.unwrap(x.astype(float), period=TURN) if is_geographic else x.astype(float)
    across = _spacing(unbroken, _rounding(x), hint.a, hint.c)
    return Affine(across[0], 0, across[1], 0, *down) if down and across else None


def _rounding(coordinate: NDArray[Any]) -> float:
    """Return the gap between adjacent numbers of a coordinate's type, such as float32."""
    return float(np.spacing(np.abs(coordinate).max())) if coordinate.dtype.kind == "f" else 0.0


def _spacing(
    centres: NDArray[np.float64], rounding: float, hinted_step: float, hinted_edge: float
) -> tuple[float, float] | None:
    """Return the step and first edge of even pixels; exactly as hinted, or cut from that, if so."""
    places = np.arange(len(centres)) + 0.5

    def misfit(step: float, edge: float) -> float:
        return float(np.abs(edge + step * places - centres).max())

    if not np.isfinite(centres).all():
        return None
    skipped = np.rint((centres[0] - hinted_edge) / hinted_step - 0.5) if hinted_step else 0
    hinted = hinted_step, float(hinted_edge + skipped * hinted_step)
    if misfit(*hinted) <= _SAME * abs(hinted_step) + rounding:
        return hinted
    step = (centres[-1] - centres[0]) / (len(centres) - 1) if len(centres) > 1 else hinted_step
    edge = centres[0] - step / 2
    if misfit(step, edge) > _SAME * abs(step):  # rounded, so that the ends alone would mislead
        step, edge = np.polyfit(places, centres, 1)
    is_even = step and misfit(step, edge) < _UNEVEN * abs(step) + rounding
    return (float(step), float(edge)) if is_even else None


def _as_feature(point: GroundControlPoint) -> dict[str, Any]:
    properties = {"id": point.id, "info": point.info, "row": point.row, "col": point.col}
    geometry = {"type": "Point", "coordinates": [point.x, point.y, point.z]}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def _as_point(feature: dict[str, Any], to_pixel: Affine) -> GroundControlPoint:
    properties, (x, y, *z) = feature["properties"], feature["geometry"]["coordinates"]
    column, row = apply(to_pixel, properties["col"], properties["row"])
    return GroundControlPoint(row, column, x, y, z[0] if z else None, properties.get("id"))
