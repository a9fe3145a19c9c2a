"""The rasters of geometry in an ISCE2 work folder, and its stack of coregistered images."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from insar_concerto.io.processors.file_names import find, optional_raster
from insar_concerto.io.processors.isce2_baselines import Baselines, read_baselines
from insar_concerto.io.processors.isce2_files import Radar, find_raster, read_radar
from insar_concerto.io.processors.metadata import lacks
from insar_concerto.io.processors.rows import image_row, place_cells
from insar_concerto.io.processors.swath import shape_of
from insar_concerto.io.table.schema import Profile, Raster, Row
from insar_concerto.io.table.set_aside import remarks_on, sift

IMAGES = "merged/SLC"
#: stripmapStack writes multilooked geometry to the work folder, and none there at one look.
_FOLDERS = ("geom_reference", "geom_master", "merged/geom_reference", "merged/geom_master")


@dataclass(frozen=True)
class StackGeometry:
    """What the layers of a stack share."""

    radar: Radar
    baselines: Baselines
    dem: Raster | None
    cells: dict[str, Any]

    @classmethod
    def read(
        cls, root: Path, radar: Radar, angles: Path, far_sample: float, dates: set[str]
    ) -> "StackGeometry":
        """Read what lies beside ``angles``, for a last column at ``far_sample`` of one look."""
        ending, shape = ".full" * (".full" in angles.name), shape_of(angles)
        dem, lon, lat = (
            find_raster(angles.parent, f"{n}.rdr{ending}") for n in ("hgt", "lon", "lat")
        )
        ranges = radar.near_range, radar.near_range + far_sample * radar.spacing
        cells = {
            "wavelength": radar.wavelength,
            "slant_range": Profile(ranges),
            "incidence_angle": Raster(angles, band=1, nodata=0),
            **(place_cells(lon, lat) if lon and shape_of(lon) == shape else {}),
        }
        return cls(radar, read_baselines(root, radar, ranges, dates), optional_raster(dem), cells)

    @classmethod
    def of_images(cls, root: Path, images: dict[str, Path]) -> "StackGeometry":
        """Read the geometry at one look."""
        shape = shape_of(min(images.values()))
        radar = read_radar(root, is_tops=not any(root.glob(f"{IMAGES}/*/*Shelve")))
        return cls.read(root, radar, look_angles(root, shape), shape[1] - 1, set(images))


def look_angles(root: Path, shape: tuple[int, int]) -> Path:
    """Return los.rdr. Of several, it is the one that has the stack's size."""
    found = (
        find_raster(root / name, f"los.rdr{end}") for end in ("", ".full") for name in _FOLDERS
    )
    if not (paths := list(filter(None, found))):
        raise lacks(root, "geom_reference/los.rdr")
    return next((path for path in paths if shape_of(path) == shape), paths[0])


def image_files(root: Path) -> dict[str, Path | None]:
    """Return each date's image, if it is there. A VRT also serves where no data lies beside it."""
    folders = sorted(path for path in root.glob(f"{IMAGES}/*") if re.fullmatch(r"\d{8}", path.name))
    names = ("{}.slc.full.vrt", "{}.slc.full", "{}.slc.vrt", "{}.slc")
    return {f.name: find(f, *(name.format(f.name) for name in names)) for f in folders}


def image_rows(root: Path) -> list[Row]:
    """Return the rows of ``merged/SLC``, whose images lack the phase of the DEM."""
    listed = image_files(root)
    if not (images := {date: path for date, path in listed.items() if path}):
        return []
    geometry = StackGeometry.of_images(root, images)
    usable, set_aside = sift([(date,) for date in images], geometry.baselines.cell)
    remarks = [
        f"Read as images of ISCE2 {'topsStack' if geometry.radar.is_tops else 'stripmapStack'}.",
        *geometry.baselines.remarks,
        *set_aside,
        *remarks_on([(date,) for date in listed.keys() - images.keys()], "no image is there"),
    ]
    return [
        image_row(date, Raster(images[date]), geometry.baselines.sign, geometry.dem, remarks)
        | geometry.cells
        | {"baseline": baseline}
        for (date,), baseline in usable.items()
    ]
