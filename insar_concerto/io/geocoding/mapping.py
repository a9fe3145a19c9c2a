"""From a result in radar geometry, or of points, to one on a north-up map grid."""

import math
import uuid
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from affine import Affine
from dask.array.core import normalize_chunks, slices_from_chunks
from dask.highlevelgraph import HighLevelGraph
from scipy.spatial import KDTree

from insar_concerto import flags
from insar_concerto.errors import InputError
from insar_concerto.io.geocoding import cells
from insar_concerto.io.geocoding.holding import POSITION, WIDTH, Block, Held, hold
from insar_concerto.io.geocoding.places import PLACING, Array, Places, gradients, per_pixel
from insar_concerto.io.geocoding.projection import Projection, read_crs
from insar_concerto.io.raster.grid import Grid, mapping_name
from insar_concerto.limits import MAX_CELLS_A_PIXEL, MAX_MAP_CELLS
from insar_concerto.settings import check_positive

#: The side of a chunk of the map, in cells.
TILE = 768
#: At the default resolution, the box around a set of points has at most this many cells for each.
_CELLS_A_POINT = 100


class Geocoded(NamedTuple):
    """A result before and after. Both draw on one run of its graph."""

    source: xr.Dataset
    map: xr.Dataset


def places_to_geocode(result: xr.Dataset) -> Places:
    """Return a result's places; refuse one that has none on the Earth."""
    places = Places.of(result)
    if places is None or not places.crs:
        raise InputError(
            "Geocoding needs each pixel's longitude and latitude, or x and y with a CRS, and this "
            "stack has neither. Give it the coordinates lon and lat, or in a stack table the "
            "columns lon and lat."
        )
    if "height" in result and result["height"].ndim > len(places.dims):
        raise InputError(
            f"A map shows one image, but the heights are {dict(result['height'].sizes)}. Select "
            "one image at a time with isel."
        )
    return places


def geocode_result(result: xr.Dataset, crs: Any, resolution: float | None) -> Geocoded:
    """Compute the result, and return it with its map, both lazy. See `insar_concerto.geocode`."""
    places = places_to_geocode(result)
    assert places.crs is not None
    if len(places.dims) == 2 and not places.in_radar_geometry and crs is None is resolution:
        return Geocoded(result, result)  # it is on a map grid already
    middle = float(places.sample.x.mean()), float(places.sample.y.mean())
    if crs is None:
        projection = Projection.to_local_utm(places.crs, middle)
    else:
        projection = Projection(places.crs, read_crs(crs), middle)
    steps, spacing = _spacing(places, projection)
    resolution = spacing if resolution is None else check_positive("resolution", resolution)
    if steps.any() and (spacing / resolution) ** 2 > MAX_CELLS_A_PIXEL:
        raise _too_fine(resolution, spacing)
    sample = projection(places.sample.x.values, places.sample.y.values)
    if np.prod(np.ptp(sample, axis=1) / resolution + 1) > MAX_MAP_CELLS:
        raise _too_fine(resolution, spacing)

    held = hold(places, projection)
    footprint = cells.Footprint(steps * [[1], [-1]] / resolution)
    grid = _grid_around(held.bounds, footprint, resolution, projection)
    return Geocoded(held.result, _dress(held, _draw(held, grid, footprint), grid))


def _too_fine(resolution: float, spacing: float) -> InputError:
    return InputError(
        f"A resolution of {resolution:g} makes too many cells for pixels that are {spacing:g} "
        "apart. Give a coarser one, in the units of the map's CRS."
    )


def _spacing(places: Places, projection: Projection) -> tuple[Array, float]:
    """Return x and y on the map for a step of a column and of a row, and a cell to suit them."""
    if len(places.dims) == 2:
        steps = gradients(places.sample, projection(places.sample.x.values, places.sample.y.values))
        spacing = math.sqrt(abs(np.linalg.det(steps))) or float(np.hypot(*steps).max())
    else:
        steps, position = np.zeros((2, 2)), projection(places.x.values, places.y.values)
        distinct = np.unique(position[:, np.isfinite(position[0])].T, axis=0)
        nearest = np.median(KDTree(distinct).query(distinct, 2)[0][:, 1])
        area = np.prod(np.ptp(distinct, axis=0))
        spacing = max(nearest, math.sqrt(area / len(distinct) / _CELLS_A_POINT))
    return steps, float(f"{spacing:.2g}") if 0 < spacing < math.inf else 1.0


def _grid_around(
    bounds: Array, footprint: cells.Footprint, resolution: float, projection: Projection
) -> Grid:
    """Return the grid that holds every footprint, with edges at multiples of the resolution."""
    margin = np.abs(footprint.steps).sum(axis=1) / 2 * (1 - 1e-6)
    west, south = np.floor(np.nanmin(bounds[..., :2], axis=(0, 1)) / resolution - margin)
    east, north = np.floor(np.nanmax(bounds[..., 2:], axis=(0, 1)) / resolution + margin) + 1
    if (east - west) * (north - south) > MAX_MAP_CELLS:
        raise InputError(
            f"The pixels spread over {east - west:.0f} × {north - south:.0f} cells, which is too "
            "many. If a few longitudes and latitudes are fill values, mark those as no data."
        )
    transform = Affine(resolution, 0, west * resolution, 0, -resolution, north * resolution)
    return Grid(int(north - south), int(east - west), transform, projection.target)


@dataclass(frozen=True)
class _Tile:
    """A chunk of the map, and the blocks of the result that reach into it."""

    grid: Grid
    footprint: cells.Footprint
    #: The rows and columns of each of those blocks, and the result's number of columns.
    spans: tuple[tuple[slice, slice], ...]
    columns: int

    def choose(self, *blocks: Block) -> list[Array]:
        """Return for each block the cells that show it, and its pixels in them, as flat indices."""
        ranks = np.full((self.grid.rows, self.grid.columns), cells.NO_PIXEL)
        assert self.grid.transform is not None
        size, _, west, _, _, north = self.grid.transform[:6]
        for (rows, columns), block in zip(self.spans, blocks, strict=True):
            x, y = block.arrays[POSITION].reshape(2, -1)
            numbers = np.add.outer(np.r_[rows] * self.columns, np.r_[columns]).ravel()
            known = "reliable" in block.arrays
            reliable = block.arrays["reliable"].ravel() == 1 if known else numbers < 0
            position = np.array([x - west, north - y]) / size
            width = block.arrays[WIDTH].ravel()
            cells.offer_pixels(ranks, position, width, reliable, numbers, self.footprint)
        row, column = np.divmod(cells.winners(ranks).ravel(), self.columns)
        shown = []
        for rows, columns in self.spans:
            own = np.flatnonzero((row >= rows.start) & (row < rows.stop))
            own = own[(column[own] >= columns.start) & (column[own] < columns.stop)]
            pixel = (row[own] - rows.start) * len(np.r_[columns]) + column[own] - columns.start
            shown.append(np.array([own, pixel], np.int32))
        return shown

    def gather(self, name: str, empty: Array, shown: list[Array], *blocks: Block) -> Array:
        """Return a variable's cells. ``empty`` has its layers, and the value of a gap."""
        values = np.repeat(empty[..., None], self.grid.rows * self.grid.columns, axis=-1)
        for (own, pixel), block in zip(shown, blocks, strict=True):
            if own.size:
                values[..., own] = block.arrays[name].reshape(*empty.shape, -1)[..., pixel]
        return values.reshape(*empty.shape, self.grid.rows, self.grid.columns)


def _draw(held: Held, grid: Grid, footprint: cells.Footprint) -> dict[str, Any]:
    """Return a dask array over (*layers, y, x) for each variable that is held."""
    assert grid.transform is not None
    size, _, west, _, _, north = grid.transform[:6]
    chunks = normalize_chunks(TILE, (grid.rows, grid.columns))
    spans = slices_from_chunks(held.blocks.chunks)
    keys = [(held.blocks.name, *place) for place in np.ndindex(held.blocks.numblocks)]
    low, high = np.split(held.bounds.reshape(-1, 4), 2, axis=1)
    low, high = low - size * (footprint.reach() + 1), high + size * (footprint.reach() + 1)

    token, tiles = uuid.uuid4().hex, {}
    for place, (rows, columns) in zip(
        np.ndindex(*map(len, chunks)), slices_from_chunks(chunks), strict=True
    ):
        south_west = west + size * columns.start, north - size * rows.stop
        north_east = west + size * columns.stop, north - size * rows.start
        near = np.flatnonzero(((high >= south_west) & (low <= north_east)).all(axis=1))
        part = grid.window(rows.start, columns.start, len(np.r_[rows]), len(np.r_[columns]))
        tile = _Tile(part, footprint, tuple(spans[i] for i in near), held.blocks.shape[1])
        tiles[place] = tile, [keys[i] for i in near]

    def lazy(name: str, tasks: Any, inputs: list[Any], layers: Any, dtype: Any) -> Any:
        graph = HighLevelGraph.from_collections(name, tasks, inputs)
        sizes = (*((n,) for n in layers), *chunks)
        return da.Array(graph, name, sizes, meta=np.empty((0,) * len(sizes), dtype))

    tasks = {(f"choose-{token}", *at): (tile.choose, *near) for at, (tile, near) in tiles.items()}
    chosen, arrays = lazy(f"choose-{token}", tasks, [held.blocks], (), object), {}
    for number, name in enumerate(held.names):
        empty, label = _empty(held, name), f"geocode-{number}-{token}"
        tasks = {
            (label, *[0] * empty.ndim, *at): (tile.gather, name, empty, (chosen.name, *at), *near)
            for at, (tile, near) in tiles.items()
        }
        arrays[name] = lazy(label, tasks, [chosen, held.blocks], empty.shape, empty.dtype)
    return arrays


def _empty(held: Held, name: str) -> Array:
    variable = held.result[name]
    gap = np.nan if variable.dtype.kind in "fc" else flags.NO_DATA if name == "flags" else 0
    return np.full(variable.shape[: -len(held.dims)], gap, variable.dtype)


def _dress(held: Held, arrays: dict[str, Any], grid: Grid) -> xr.Dataset:
    """Give the arrays the map's coordinates, and whatever of the result is not over its pixels."""
    source = held.result
    stale = [*PLACING, mapping_name(per_pixel(source)), "x", "y"]
    mapped = source.drop_dims(held.dims).drop_vars(stale, errors="ignore")
    mapped = mapped.assign_coords(grid.coordinates())
    for name, data in arrays.items():
        attributes = source[name].attrs | {"grid_mapping": "spatial_ref"}
        dims = (*source[name].dims[: -len(held.dims)], "y", "x")
        added = {name: xr.Variable(dims, data, attributes)}
        mapped = mapped.assign_coords(added) if name in source.coords else mapped.assign(added)
    solved = source.attrs.get("geocoded_from", [source.sizes[dim] for dim in held.dims])
    return mapped.assign_attrs(geocoded_from=solved)
