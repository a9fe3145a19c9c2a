"""Range, incidence and baseline from state vectors, at zero Doppler on the WGS 84 ellipsoid."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio.warp
from numpy.typing import NDArray
from scipy.interpolate import CubicHermiteSpline

from insar_concerto.io.processors.metadata import lacks
from insar_concerto.io.raster.grid import ECCENTRICITY_SQUARED, EQUATORIAL_RADIUS, Grid, apply
from insar_concerto.io.table.schema import Mesh

#: Earth-centred, Earth-fixed, in metres or metres a second, over (..., 3).
Vectors = NDArray[np.float64]

#: Each step leaves about a ninth of the error in time, which is the altitude over the orbit's
#: radius. This many leave micrometres.
_STEPS = 12
#: Seconds by which a cubic follows an orbit beyond its last state vector, to centimetres.
_BEYOND = 10.0
#: Straight lines between this many values follow a swath of 250 km to 1 part in 1,000.
KNOTS = 9


@dataclass(frozen=True)
class GroundPoints:
    """Points on the Earth, and the ellipsoid's normals there."""

    position: Vectors
    up: Vectors

    @classmethod
    def at(cls, lon: Any, lat: Any, height: Any = 0.0) -> "GroundPoints":
        """Return the points at degrees east and north, and metres above the ellipsoid."""
        east, north = np.radians(lon), np.radians(lat)
        up = np.stack(
            [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1
        )
        radius = EQUATORIAL_RADIUS / np.sqrt(1 - ECCENTRICITY_SQUARED * up[..., 2:] ** 2)
        surface = radius * up * (1, 1, 1 - ECCENTRICITY_SQUARED)
        return cls(surface + np.asarray(height)[..., None] * up, up)

    @classmethod
    def under(cls, grid: Grid) -> "GroundPoints":
        """Return the ellipsoid at the `knots` of a map grid."""
        x, y = knots(grid)
        lon, lat = rasterio.warp.transform(grid.crs, "EPSG:4326", x.ravel(), y.ravel())
        return cls.at(np.reshape(lon, x.shape), np.reshape(lat, x.shape))


@dataclass(frozen=True)
class View:
    """Where a sensor is, and how it moves, when it passes each point of the ground."""

    ground: GroundPoints
    position: Vectors
    velocity: Vectors

    @classmethod
    def of(cls, ground: GroundPoints, positions: Any, velocities: Any, source: Path) -> "View":
        """Follow (vector, 3) state vectors to zero Doppler."""
        positions, velocities = np.asarray(positions, float), np.asarray(velocities, float)
        if len(positions) < 2 or positions.shape != velocities.shape:
            raise lacks(source, "the state vectors of its orbit")
        times = _seconds(positions, velocities)
        if not np.all(np.diff(times) > 0):
            raise lacks(source, "an orbit whose state vectors are all there and distinct")
        orbit = CubicHermiteSpline(times, positions, velocities)
        time = np.full(ground.position.shape[:-1], times.mean())
        for _ in range(_STEPS):
            velocity = orbit(time, 1)
            time += _dot(ground.position - orbit(time), velocity) / _dot(velocity, velocity)
            time = time.clip(-2 * _BEYOND, times[-1] + 2 * _BEYOND)
        if not np.all((time >= -_BEYOND) & (time <= times[-1] + _BEYOND)):
            raise lacks(source, "state vectors for the time at which it passed the scene")
        return cls(ground, orbit(time), orbit(time, 1))

    @property
    def slant_range(self) -> NDArray[np.float64]:
        """Metres."""
        return np.asarray(np.linalg.norm(self.position - self.ground.position, axis=-1))

    @property
    def incidence(self) -> NDArray[np.float64]:
        """Degrees from the ellipsoid's normal."""
        return _angle(self.position - self.ground.position, self.ground.up)

    @property
    def look_angle(self) -> NDArray[np.float64]:
        """Degrees from the direction of the Earth's centre."""
        return _angle(self.position - self.ground.position, self.position)

    def baseline_to(self, other: "View") -> NDArray[np.float64]:
        """Return the metres by which another pass lies above this line of sight, on either side."""
        normal = np.cross(self.velocity, self.ground.position - self.position)
        upward = np.sign(_dot(normal, self.ground.up)) / np.linalg.norm(normal, axis=-1)
        return np.asarray(_dot(other.position - self.position, normal) * upward)

    def cells(self) -> dict[str, Any]:
        """Return the cells of range and incidence, if the ground is `GroundPoints.under` a grid."""
        return {
            "slant_range": as_mesh(self.slant_range),
            "incidence_angle": as_mesh(self.incidence),
        }


def knots(grid: Grid, count: int = KNOTS) -> tuple[Any, Any]:
    """Return x and y of a lattice from the first pixel's centre to the last's."""
    rows, columns = (np.linspace(0.5, n - 0.5, count) for n in (grid.rows, grid.columns))
    return apply(grid.transform, columns, rows[:, None])


def as_mesh(values: NDArray[Any]) -> Mesh | float:
    """Return the cell for values at `knots`."""
    rounded = np.round(np.asarray(values, float), 4)
    return Mesh(tuple(map(tuple, rounded.tolist()))) if np.ptp(rounded) else float(rounded[0, 0])


def _seconds(positions: Vectors, velocities: Vectors) -> NDArray[np.float64]:
    """Return the vectors' times from the arcs between them. SNAP's exports state them halved."""
    chords = np.linalg.norm(np.diff(positions, axis=0), axis=1)
    speeds = np.linalg.norm(velocities, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        arcs = chords / np.sinc(_angle(velocities[1:], velocities[:-1]) / 360)
        return np.append(0, np.cumsum(2 * arcs / (speeds[1:] + speeds[:-1])))


def _dot(a: Vectors, b: Vectors) -> NDArray[np.float64]:
    return np.asarray(np.sum(a * b, axis=-1))


def _angle(a: Vectors, b: Vectors) -> NDArray[np.float64]:
    return np.asarray(np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), _dot(a, b))))
