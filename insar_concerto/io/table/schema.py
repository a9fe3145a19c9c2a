"""What a row of a stack table holds. Tables and processors' products are both read into rows."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from insar_concerto.stack.decoding import TEMPERATURES
from insar_concerto.stack.geometry import UNITS

QUANTITIES = tuple(UNITS)
#: Rasters of the degrees at which each pixel meets the DEM.
PLACES = ("lon", "lat")
#: Columns that always hold a raster, and those that may.
RASTER_COLUMNS = ("path", "imaginary", "dem", "sign_check_dem", "mask", *PLACES)
NUMBER_OR_RASTER_COLUMNS = ("coherence", *QUANTITIES)
NUMBER_COLUMNS = ("looks", "phase_noise", "sign", "motion_sign")
SWITCH_COLUMNS = ("bistatic", "two_way", "differential")
TEXT_COLUMNS = (
    "phase_units",
    "reference_date",
    "secondary_date",
    "date",
    "crs",
    "transform",
    "note",
    "set_aside",
)
COLUMNS = (
    "path", "imaginary", *NUMBER_OR_RASTER_COLUMNS, *NUMBER_COLUMNS, *SWITCH_COLUMNS,
    "dem", "sign_check_dem", "mask", *PLACES, *TEMPERATURES, *TEXT_COLUMNS,
)  # fmt: skip


@dataclass(frozen=True)
class Raster:
    """One band of a file, and whatever the file does not say about itself."""

    #: May run through an archive, as in ``pairs.zip/a/phase.tif``.
    path: Path
    band: int | None = None
    #: For a headerless file, its sample type, such as ``float32be``, and its width.
    raw: str | None = None
    width: int | None = None
    #: Within an HDF5 or NetCDF file.
    dataset: str | None = None
    nodata: float | None = None
    #: ``real``, ``abs``, or ``acos`` for the arc cosine in degrees.
    convert: str | None = None
    #: Coefficients from the constant upward, applied last.
    polynomial: tuple[float, ...] | None = None
    #: Take the middle pixel of each block of this many rows and columns.
    every: tuple[int, int] | None = None
    #: A URL or one of GDAL's virtual paths, which is opened in place of ``path``.
    address: str | None = None

    def __str__(self) -> str:
        return self.address or str(self.path)


@dataclass(frozen=True)
class Profile:
    """Values evenly spread from the first column to the last, and joined by straight lines."""

    values: tuple[float, ...]


@dataclass(frozen=True)
class Mesh:
    """Rows of values, evenly spread over a layer's raster and joined bilinearly."""

    values: tuple[tuple[float, ...], ...]
    #: Once that raster has been looked at: its size, and in it the stack's first pixel.
    size: tuple[int, int] = (0, 0)
    origin: tuple[int, int] = (0, 0)


#: Cells by column: numbers in the package's units, a Raster, a Profile or Mesh, a bool or text.
Row = dict[str, Any]


@dataclass(frozen=True)
class Table:
    """Rows, and where they came from."""

    source: Path
    rows: list[Row]
    #: How to point a user to each row.
    labels: list[str] = field(default_factory=list)
    #: Whether the rows are known to be images. In a CSV file, a column ``date`` only suggests it.
    lists_images: bool = False

    def label(self, index: int) -> str:
        """Name a row in a message."""
        return f"{self.source}, {self.labels[index] if self.labels else f'layer {index + 1}'}"
