"""NISAR's GUNW: a file for each pair, of which the wrapped layer is read."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import distance_transform_edt

from insar_concerto.io.processors import notes, tracks
from insar_concerto.io.processors.file_names import Pair
from insar_concerto.io.processors.hdf5_files import Product
from insar_concerto.io.processors.metadata import lacks, to_number
from insar_concerto.io.processors.orbits import KNOTS, GroundPoints, View, as_mesh, knots
from insar_concerto.io.processors.rows import SECONDARY_ABOVE, Interferogram, independent_looks
from insar_concerto.io.raster.grid import Grid
from insar_concerto.io.table.schema import Mesh, Raster, Row
from insar_concerto.io.table.set_aside import left_out, sift

_ROOT = "science/LSAR/"
_GRIDS, _CUBES = "GUNW/grids/frequencyA", "GUNW/metadata/radarGrid"
_LOOKS = "GUNW/metadata/processingInformation/parameters/wrappedInterferogram/frequencyA"
_ROLES = ("reference", "secondary")
#: Co-polarised first.
_POLARISATIONS = ("HH", "VV", "HV", "VH")
#: A cube is sampled at twice as many knots until they follow it to this share, or are this many.
#: An aircraft's incidence needs more than a satellite's.
_FOLLOWED, _MOST_KNOTS = 1e-3, 65


def describe(path: Path) -> list[Row]:
    """Return the rows of the products in a folder or the level below it."""
    files = [file for depth in ("", "*/") for file in sorted(path.glob(f"{depth}*GUNW*.h5"))]
    files += [path] * (path.is_file() and path.match("*GUNW*.h5"))
    products: dict[Pair, Path] = {}
    overpasses, repeats = [], []
    for file in (f for f in files if not f.name.startswith(".") and "QA_STATS" not in f.name):
        with Product(file, _ROOT) as product:
            overpasses.append(_overpass(product))
            if products.setdefault(pair := _dates(product), file) != file:
                repeats.append(pair)
    tracks.check_one_track(path, overpasses)
    found, remarks = sift(sorted(products), lambda p: _read(products[p]), "its file cannot be used")
    if repeats:
        remarks.append(left_out(repeats, "a product of the same dates comes earlier by name"))
    remarks = ["Read as NISAR GUNW.", notes.inferred_sign("NISAR", SECONDARY_ABOVE), *remarks]
    # The pairs of one grid are given one range and incidence, which differ by parts in 10,000.
    shared: dict[Grid, dict[str, Any]] = {}
    return [
        Interferogram(pair, phase, SECONDARY_ABOVE, unwrapped=False).row(
            None, remarks, **cells, **shared.setdefault(grid, viewing)
        )
        for pair, (phase, grid, viewing, cells) in found.items()
    ]


def read_cube(product: Product, name: str, grid: Grid) -> Mesh | float:
    """Return the cell for one of the cubes of geometry, at sea level, over a map grid."""
    cube = np.array(product.values(f"{_CUBES}/{name}"), float, ndmin=3)
    heights, y, x = (
        np.asarray(product.values(f"{_CUBES}/{axis}"), float)
        for axis in ("heightAboveEllipsoid", "yCoordinates", "xCoordinates")
    )
    # The baseline is usually given at the lowest and the highest level alone.
    levels = (
        heights if len(heights) == len(cube) else np.linspace(heights[0], heights[-1], len(cube))
    )
    place = float(np.interp(0, levels, np.arange(len(cube))))
    below, above = cube[int(np.floor(place))], cube[int(np.ceil(place))]
    level = below + place % 1 * (above - below)
    if (gaps := ~np.isfinite(level)).all() or level.shape != (len(y), len(x)):
        raise lacks(product.path, f"values in {_CUBES}/{name}")
    filled = level[*distance_transform_edt(gaps, return_distances=False, return_indices=True)]
    at = RegularGridInterpolator((y, x), filled, bounds_error=False, fill_value=None)
    count = KNOTS
    while count < _MOST_KNOTS and not _is_straight(at(knots(grid, 2 * count - 1)[::-1])):
        count = 2 * count - 1
    return as_mesh(at(knots(grid, count)[::-1]))


def _is_straight(values: NDArray[Any]) -> bool:
    """Say whether every other value lies on the line between its neighbours."""
    bends = (np.abs(np.diff(lines, 2)[:, ::2]).max() / 2 for lines in (values, values.T))
    return bool(max(bends) <= _FOLLOWED * np.abs(values).max())


def _read(path: Path) -> tuple[Raster, Grid, dict[str, Any], dict[str, Any]]:
    """Return a pair's phase, its grid, the cells of range and incidence, and its other cells."""
    with Product(path, _ROOT) as product:
        group = product.first(*(f"{_GRIDS}/wrappedInterferogram/{p}" for p in _POLARISATIONS))
        grid, coherence = product.grid(group), f"{group}/coherenceMagnitude"
        viewing, baseline = _from_orbits(product, grid) or _from_cubes(product, grid)
        looks = (product.text(f"{_LOOKS}/numberOf{axis}Looks") for axis in ("Range", "Azimuth"))
        cells = {
            "baseline": baseline,
            "frequency": product.number(f"{_GRIDS}/centerFrequency"),
            "coherence": Raster(path, dataset=_ROOT + coherence) if coherence in product else None,
            "looks": independent_looks(*map(to_number, looks)),
        }
        phase = Raster(path, dataset=_ROOT + product.first(f"{group}/wrappedInterferogram"))
    return phase, grid, viewing, cells


def _from_orbits(product: Product, grid: Grid) -> tuple[dict[str, Any], Any] | None:
    """Return what the orbits give. Early cubes count the distance along the track as baseline."""
    orbits = [f"GUNW/metadata/orbit/{role}" for role in _ROLES]
    if not all(f"{orbit}/position" in product for orbit in orbits):
        return None
    ground = GroundPoints.under(grid)
    reference, secondary = (
        View.of(
            ground, product.values(f"{o}/position"), product.values(f"{o}/velocity"), product.path
        )
        for o in orbits
    )
    return reference.cells(), as_mesh(reference.baseline_to(secondary))


def _from_cubes(product: Product, grid: Grid) -> tuple[dict[str, Any], Any]:
    ranges = product.first(f"{_CUBES}/referenceSlantRange", f"{_CUBES}/slantRange")
    viewing = {
        "incidence_angle": read_cube(product, "incidenceAngle", grid),
        "slant_range": read_cube(product, ranges.rpartition("/")[2], grid),
    }
    # The cube is positive where the secondary is above for a sensor that looks left, as NISAR does.
    side = -1 if product.text("identification/lookDirection").lower() == "right" else 1
    stated = read_cube(product, "perpendicularBaseline", grid)
    values = stated.values if isinstance(stated, Mesh) else [[stated]]
    return viewing, as_mesh(side * np.array(values))


def _dates(product: Product) -> Pair:
    names = (product.first(f"identification/{role}ZeroDopplerStartTime") for role in _ROLES)
    reference, secondary = (product.text(name)[:10].replace("-", "") for name in names)
    return reference, secondary


def _overpass(product: Product) -> tracks.Overpass:
    ascending = tracks.is_ascending(product.text("identification/orbitPassDirection"))
    track = to_number(product.text("identification/trackNumber"))
    return tracks.Overpass(product.path.name, ascending, int(track) if track else None)
