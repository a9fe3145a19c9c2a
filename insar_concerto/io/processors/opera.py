"""OPERA CSLC-S1, and COMPASS that makes it: a geocoded image for each burst and date."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from insar_concerto.errors import InputError
from insar_concerto.io.processors.hdf5_files import Product
from insar_concerto.io.processors.metadata import unflattened
from insar_concerto.io.processors.orbits import GroundPoints, View, as_mesh
from insar_concerto.io.processors.rows import SECONDARY_ABOVE, image_row
from insar_concerto.io.table.schema import Raster, Row
from insar_concerto.io.table.set_aside import left_out, sift

#: The burst and the date of acquisition, which comes before that of production.
_NAME = re.compile(r"(t\d{3}[-_]\d{6}[-_]iw\d)_(\d{8})", re.IGNORECASE)
_PROCESSING = "metadata/processing_information"
#: Co-polarised first.
_POLARISATIONS = ("VV", "HH", "VH", "HV")


def describe(folder: Path) -> list[Row]:
    """Return the rows of one burst's images, in a folder or the two levels below it."""
    levels = (sorted(folder.glob(f"{depth}*.h5")) for depth in ("", "*/", "*/*/"))
    files = [path for level in ([folder], *levels) for path in level if is_cslc(path)]
    if not files:
        return []
    if len(bursts := sorted({_named(path)[0] for path in files})) > 1:
        raise InputError(
            f"{folder} mixes {len(bursts)} bursts, such as {bursts[0]} and {bursts[1]}. Each has "
            "its own grid and phase constants, so put each in a folder of its own."
        )
    latest = by_date(files)
    repeats = {(_named(path)[1],) for path in files if path not in latest.values()}
    with Product(next(iter(latest.values()))) as product:
        ground = GroundPoints.under(product.grid("data"))
    images, remarks = sift(
        [(date,) for date in latest],
        lambda name: _image(latest[name[0]], ground),
        "its file cannot be used",
    )
    if repeats:
        remarks.append(left_out(repeats, "a product of the same date comes later by name"))
    middle = list(images)[len(images) // 2]
    reference = images[middle][1]
    return [
        image_row(date, raster, SECONDARY_ABOVE, None, ["Read as OPERA CSLC.", *remarks])
        | {"baseline": as_mesh(reference.baseline_to(view)), "wavelength": wavelength}
        | reference.cells()
        for (date,), (raster, view, wavelength) in images.items()
    ]


def is_cslc(path: Path) -> bool:
    """Tell an image's file by its name."""
    is_image = bool(_NAME.search(path.name)) and "static" not in path.name.lower()
    return is_image and path.suffix == ".h5" and not path.name.startswith((".", "compressed"))


def by_date(files: Iterable[Path]) -> dict[str, Path]:
    """Return one file for each date, ascending: of several, the last by name."""
    ordered = sorted(files, key=lambda path: (_named(path)[1], path.name))
    return {_named(path)[1]: path for path in ordered}


def read_pass(path: Path, ground: GroundPoints) -> tuple[View, float]:
    """Return how an image saw the ground, and its wavelength in metres."""
    with Product(path) as product:
        for step in ("ellipsoidal", "topographic"):
            if product.text(f"{_PROCESSING}/parameters/{step}_flattening_applied") == "False":
                raise unflattened(path, "Geocode them again with COMPASS's option 'flatten'")
        positions, velocities = (
            np.transpose([product.values(f"metadata/orbit/{name}_{axis}") for axis in "xyz"])
            for name in ("position", "velocity")
        )
        wavelength = product.number(f"{_PROCESSING}/input_burst_metadata/wavelength")
    return View.of(ground, positions, velocities, path), wavelength


def _image(path: Path, ground: GroundPoints) -> tuple[Raster, View, float]:
    with Product(path) as product:
        dataset = product.first(*(f"data/{name}" for name in _POLARISATIONS))
    return Raster(path, dataset=dataset), *read_pass(path, ground)


def _named(path: Path) -> tuple[str, str]:
    match = _NAME.search(path.name)
    assert match is not None
    return match[1].upper().replace("_", "-"), match[2]
