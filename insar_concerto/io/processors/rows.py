"""From what an importer has found about a pair to its row of the stack table."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from insar_concerto.io.processors import notes
from insar_concerto.io.processors.file_names import Pair
from insar_concerto.io.table.schema import Raster, Row
from insar_concerto.io.table.set_aside import as_cells

#: ``sign`` where a positive baseline puts the secondary above the reference's line of sight, as
#: in GAMMA and SNAP, and where it puts it below, as in topsStack when the sensor looks right.
SECONDARY_ABOVE, SECONDARY_BELOW = -1, 1
#: All these processors form reference × conj(secondary), whose phase grows with the secondary's
#: range, and name the reference first, also where it is the later date. They differ only in which
#: way a baseline counts, and that is the business of ``sign``.
_MOTION_SIGN = 1
#: Samples for each independent look: the area of Sentinel-1's resolution cell over that of its
#: pixel, as MintPy takes it by default. Stripmap images are oversampled less, so it is safe there.
_OVERSAMPLING = 1.94


@dataclass(frozen=True)
class Interferogram:
    """A pair's phase, and how it is to be read."""

    pair: Pair
    phase: Raster
    sign: int
    unwrapped: bool
    #: Whether the processor has taken a DEM's phase out.
    differential: bool = True

    def row(self, dem: Raster | None, remarks: Iterable[str], **cells: Any) -> Row:
        """Return the row, with further cells by the names of their columns.

        A DEM whose phase is out is added back. Any other only checks the sign: solving around it
        is the user's choice, since it changes what the height range means.
        """
        return cells | {
            "path": self.phase,
            "reference_date": self.pair[0],
            "secondary_date": self.pair[1],
            "sign": self.sign,
            "motion_sign": _MOTION_SIGN,
            "differential": self.differential,
            "dem" if self.differential else "sign_check_dem": dem,
            "phase_units": "unwrapped" if self.unwrapped else None,
            **as_cells([*remarks, *[notes.REWRAPPED] * self.unwrapped]),
        }


def image_row(
    date: str, image: Raster, sign: int, dem: Raster | None, remarks: Iterable[str]
) -> Row:
    """Return the row of a coregistered image from which a DEM's phase is out, less its geometry."""
    signs = {"sign": sign, "motion_sign": _MOTION_SIGN}
    return (
        {"path": image, "date": date, "differential": True, "dem": dem} | signs | as_cells(remarks)
    )


def place_cells(lon: Path | None, lat: Path | None, **layout: Any) -> dict[str, Raster]:
    """Return the cells of longitude and latitude, in which processors mark gaps with zero."""
    if lon is None or lat is None:
        return {}
    return {"lon": Raster(lon, nodata=0, **layout), "lat": Raster(lat, nodata=0, **layout)}


def independent_looks(in_range: float | None, in_azimuth: float | None) -> float | None:
    """Return the independent looks in a window of samples, if its size is known."""
    if not in_range or not in_azimuth:
        return None
    return max(round(in_range * in_azimuth / _OVERSAMPLING, 1), 1.0)
