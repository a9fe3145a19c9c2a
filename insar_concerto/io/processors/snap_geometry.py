"""Range and incidence across a SNAP product, in radar geometry or on a map."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from insar_concerto.io.processors import notes
from insar_concerto.io.processors.file_names import find
from insar_concerto.io.processors.metadata import to_number
from insar_concerto.io.processors.snap_dimap import Dimap
from insar_concerto.io.processors.swath import Orbit, along_columns, seen_under
from insar_concerto.io.raster.band import open_raster
from insar_concerto.io.table.schema import Profile, Raster
from insar_concerto.stack.geometry import LIGHT_SPEED

#: Slant range for each nanosecond of the time there and back.
_METRES_PER_NANOSECOND = LIGHT_SPEED / 2 * 1e-9


@dataclass(frozen=True)
class ProductGeometry:
    """The cells of range and incidence, the orbit, and the incidence at mid-swath in degrees."""

    cells: dict[str, Any]
    orbit: Orbit
    middle_incidence: float
    remarks: tuple[str, ...] = ()


def read_geometry(product: Dimap, width: int) -> ProductGeometry:
    """Take the geometry from tie points or a band of incidences, or else from the swath's ends."""
    keys = product.keys
    on_a_map = keys.get("is_terrain_corrected") == 1 or product.root.find(".//WKT") is not None
    times = _tie_points(product, "slant_range_time", width)
    angles = _tie_points(product, "incident_angle", width)
    if times and angles and not on_a_map:
        ranges = Profile(tuple(round(t * _METRES_PER_NANOSECOND, 3) for t in times.values))
        orbit = Orbit.through(ranges.values[0], angles.values[0])
        middle = float(np.median(angles.values))
        return ProductGeometry({"slant_range": ranges, "incidence_angle": angles}, orbit, middle)

    near = keys.number("slant_range_to_first_pixel")
    first, last = keys.number("incidence_near"), keys.number("incidence_far")
    orbit, middle = Orbit.through(near, first), (first + last) / 2
    if not on_a_map:
        if keys.get("srgr_flag") == 1:  # the spacing is on the ground
            far = float(orbit.slant_range(last))
        else:
            far = near + keys.number("range_spacing") * (width - 1)

        def incidence(column: Any) -> Any:
            # The orbit gives the curve; the stated ends are met exactly.
            share = column / max(width - 1, 1)
            return orbit.incidence(near + (far - near) * share) + share * (
                last - orbit.incidence(far)
            )

        angles = angles or along_columns(incidence, width)
        return ProductGeometry(
            {"slant_range": Profile((near, far)), "incidence_angle": angles}, orbit, middle
        )
    band = find(product.data, "incidenceAngleFromEllipsoid*.img")
    if band and (cells := seen_under(orbit, Raster(band, nodata=0), lambda degrees: degrees)):
        return ProductGeometry(cells, orbit, middle)
    cells = {"slant_range": float(orbit.slant_range(middle)), "incidence_angle": middle}
    return ProductGeometry(cells, orbit, middle, (notes.ONE_GEOMETRY,))


def _tie_points(product: Dimap, name: str, width: int) -> Profile | None:
    """Return a tie-point grid, averaged along the track."""
    if not (path := product.data / "tie_point_grids" / f"{name}.img").is_file():
        return None
    with open_raster(Raster(path)) as dataset:
        values = dataset.read(1).astype(float).mean(axis=0)
    columns = np.linspace(0, width - 1, len(values))
    info = product.root.find(f".//Tie_Point_Grid_Info[TIE_POINT_GRID_NAME='{name}']")
    if info is not None and (step := to_number(info.findtext("STEP_X", ""))):
        # SNAP counts from the first pixel's edge, and we from its centre.
        first = (to_number(info.findtext("OFFSET_X", "")) or 0.0) - 0.5
        columns = first + step * np.arange(len(values))
    return along_columns(lambda column: np.interp(column, columns, values), width, len(values))
