"""How range, incidence and look angle go together across a swath, over a spherical Earth."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray

from insar_concerto.io.raster.band import inspect_band, open_raster
from insar_concerto.io.table.schema import Profile, Raster

#: The mean radius, in metres.
EARTH_RADIUS = 6_371_000.0
#: The carrier that Sentinel-1's annotation states, in Hz and in metres.
SENTINEL1_FREQUENCY, SENTINEL1_WAVELENGTH = 5.405e9, 0.055465763
#: Degrees, in the middle of its three wide swaths, which reach from 31 to 46.
SENTINEL1_INCIDENCE = 39.0
#: A quantity that changes less than this share over a scene is given as one number. That costs at
#: most 5 cm in a height of 100 m.
_CONSTANT = 1e-3
#: Straight lines between this many values follow a wide swath to 1 part in 10,000.
KNOTS = 17
#: A raster's values are glanced at in this many rows, and may reach further by this share between.
_ROWS_GLANCED, _UNSEEN = 33, 0.05
#: A polynomial of this degree follows range and incidence across a wide swath to 1 part in 10,000.
_DEGREE = 4

#: Metres or degrees from a scene's own measure of position across the swath.
Curve = Callable[[Any], Any]


@dataclass(frozen=True)
class Orbit:
    """Distances from the Earth's centre, in metres. Angles are degrees."""

    radius: float
    earth: float = EARTH_RADIUS

    @classmethod
    def through(cls, slant_range: float, incidence: float, earth: float = EARTH_RADIUS) -> "Orbit":
        """Return the orbit that sees the ground at this range under this incidence."""
        cosine = np.cos(np.radians(incidence))
        return cls(
            float(np.sqrt(earth**2 + slant_range**2 + 2 * earth * slant_range * cosine)), earth
        )

    def incidence(self, slant_range: Any) -> Any:
        """Return the incidence angle at a range."""
        cosine = (self.radius**2 - self.earth**2 - slant_range**2) / (2 * self.earth * slant_range)
        return np.degrees(np.arccos(np.clip(cosine, -1, 1)))

    def slant_range(self, incidence: Any) -> Any:
        """Return the range at an incidence angle."""
        sine, cosine = np.sin(np.radians(incidence)), np.cos(np.radians(incidence))
        return np.sqrt(self.radius**2 - (self.earth * sine) ** 2) - self.earth * cosine

    def look_angle(self, incidence: Any) -> Any:
        """Return the angle from nadir at the sensor."""
        return np.degrees(np.arcsin(self.earth / self.radius * np.sin(np.radians(incidence))))


#: Sentinel-1 flies at a mean altitude of 705 km, as MintPy's table of sensors has it.
SENTINEL1_ORBIT = Orbit(EARTH_RADIUS + 705_000.0)


def along_columns(curve: Curve, columns: int, knots: int = KNOTS) -> Profile:
    """Return the cell for a function of the column."""
    return Profile(tuple(round(float(v), 5) for v in curve(np.linspace(0, columns - 1, knots))))


def through_raster(curve: Curve, raster: Raster, values: NDArray[Any]) -> Raster | float:
    """Return the cell for a function of a raster, whose `glance` gave ``values``."""
    margin = _UNSEEN * np.ptp(values)
    points = np.linspace(values.min() - margin, values.max() + margin, KNOTS)
    wanted = curve(points)
    if np.ptp(wanted) <= _CONSTANT * np.abs(wanted).max():
        return round(float(curve(np.median(values))), 5)
    fitted = np.polynomial.Polynomial.fit(points, wanted, _DEGREE).convert()
    return replace(raster, polynomial=tuple(np.asarray(fitted.coef, float).tolist()))


def shape_of(path: Path) -> tuple[int, int]:
    """Return a raster's rows and columns."""
    with open_raster(Raster(path)) as dataset:
        return dataset.height, dataset.width


def read_rows(raster: Raster, count: int) -> NDArray[Any]:
    """Return at most this many rows of a raster, evenly spread over it."""
    with rasterio.Env(), open_raster(raster) as dataset:
        band = inspect_band(raster, dataset, "band")
        rows = np.unique(np.linspace(0, band.grid.rows - 1, count).astype(int)).tolist()
        values = np.empty((len(rows), 1, band.grid.columns), band.dtype)
        for row, out in zip(rows, values, strict=True):
            band.read(dataset, slice(row, row + 1), slice(0, band.grid.columns), out)
    return values[:, 0]


def glance(raster: Raster) -> NDArray[Any]:
    """Return the values that a few dozen rows of a raster have."""
    rows = read_rows(raster, _ROWS_GLANCED)
    values: NDArray[Any] = rows[np.isfinite(rows)]
    return values if values.dtype.kind == "c" else values.astype(float)


def seen_under(orbit: Orbit, raster: Raster, incidence: Curve) -> dict[str, Any]:
    """Return the cells of incidence and range from a raster that tells the first, if it can."""
    values = glance(raster)
    if not values.size:
        return {}
    return {
        "incidence_angle": through_raster(incidence, raster, values),
        "slant_range": through_raster(lambda x: orbit.slant_range(incidence(x)), raster, values),
    }


def utm_code(zone: int, south: bool) -> int:
    """Return the EPSG code of a UTM zone on WGS 84."""
    return (32700 if south else 32600) + zone
