"""Choose a map's CRS, and project millions of places into it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import rasterio
from numpy.polynomial import polynomial
from rasterio import warp
from rasterio.crs import CRS
from rasterio.errors import CRSError

from insar_concerto.errors import InputError
from insar_concerto.io.geocoding.places import WGS84, Array, near

#: The latitudes beyond which the polar stereographic grids take over from UTM.
_UTM_SOUTH, _UTM_NORTH = -80, 84
#: A cubic stands for the projection if it is this good on a lattice with this many nodes a side.
_TOLERANCE_METRES, _NODES, _DEGREES = 0.001, 9, (3, 3)
_METRES_A_DEGREE = 111_000


def read_crs(given: Any) -> CRS:
    """Return a CRS from an EPSG code, WKT, a PROJ string or a CRS of rasterio or pyproj."""
    try:
        with rasterio.Env():
            crs = CRS.from_user_input(given)
    except (CRSError, ValueError, TypeError):
        crs = None
    if not crs or not (crs.is_geographic or crs.is_projected):
        raise InputError(f"crs must be that of a map, such as 'EPSG:32631'; got {given!r}")
    return crs


@dataclass(frozen=True)
class Projection:
    """From one CRS to another, for places around a middle."""

    source: CRS
    target: CRS
    #: x and y in the source.
    middle: tuple[float, float]

    @classmethod
    def to_local_utm(cls, source: CRS, middle: tuple[float, float]) -> "Projection":
        """Return the projection into the UTM zone of the middle, or near a pole into UPS."""
        longitude, latitude = cls(source, WGS84, middle).exactly(*np.array(middle)[:, None])[:, 0]
        zone = int((longitude + 180) % 360 // 6) + 1 if _UTM_SOUTH <= latitude <= _UTM_NORTH else 61
        return cls(source, CRS.from_epsg((32600 if latitude >= 0 else 32700) + zone), middle)

    def __call__(self, x: Array, y: Array) -> Array:
        """Return x and y in the target along a new first axis. NaN stays NaN.

        A projection is smooth, so a cubic through a few exact places serves, and is much faster.
        """
        found, known = np.full((2, *x.shape), np.nan), np.isfinite(x + y)
        if not known.any():
            return found
        x = near(x, self.middle[0]) if self.source.is_geographic else x
        places = np.array([x[known], y[known]])
        low, span = places.min(axis=1, keepdims=True), np.ptp(places, axis=1, keepdims=True)
        nodes = np.indices((_NODES, _NODES)).reshape(2, -1) / (_NODES - 1)
        exact = self.exactly(*(low + span * nodes)).T
        design = polynomial.polyvander2d(nodes[0], nodes[1], _DEGREES)
        cubic = np.linalg.lstsq(design, exact)[0]
        unit = _METRES_A_DEGREE if self.target.is_geographic else 1
        if np.abs(design @ cubic - exact).max() * unit < _TOLERANCE_METRES:
            across, down = (places - low) / np.where(span > 0, span, 1)
            found[:, known] = polynomial.polyval2d(across, down, cubic.reshape(4, 4, 2))
        else:
            found[:, known] = self.exactly(*places)
        return found

    def exactly(self, x: Array, y: Array) -> Array:
        """Return (2, places) from PROJ itself. Longitudes run on across the antimeridian."""
        try:
            with rasterio.Env():
                x, y = np.append(self.middle[0], x), np.append(self.middle[1], y)
                found = np.array(warp.transform(self.source, self.target, x, y))
        except Exception as error:  # GDAL's errors have no public class
            raise self._outside(error) from None
        if not np.isfinite(found).all():
            raise self._outside("they have no place in it")
        if self.target.is_geographic:
            found[0] = near(found[0], found[0, 0])
        return found[:, 1:]

    def _outside(self, reason: object) -> InputError:
        return InputError(
            f"The pixels cannot be projected into {self.target.to_string()[:60]} ({reason}). "
            "Check their longitudes and latitudes, or choose another crs."
        )
