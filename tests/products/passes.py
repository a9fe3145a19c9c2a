"""Ten passes over one scene, with phases from exact ranges to circular orbits.

The ground is ``ABOVE`` metres over the ellipsoid and moves by ``VELOCITY`` towards the sensor.
"""

import datetime as dt
import warnings
from dataclasses import dataclass

import numpy as np
import rasterio.warp
from rasterio.transform import Affine

import insar_concerto as ic
from products.scene import ABOVE, COLUMNS, ROWS, SHAPE, WAVELENGTH, opened
from truth import TAU, hills

DAYS = 12 * np.array([0, 1, 3, 6, 7, 11, 14, 18, 19, 24])
DATES = [f"{dt.date(2020, 1, 3) + dt.timedelta(int(days)):%Y%m%d}" for days in DAYS]
CHAIN = [(DATES[a], DATES[b]) for a in range(10) for b in range(a + 1, min(a + 3, 10))]
VELOCITY = hills(SHAPE, -0.02, 0.01)[::-1]
EPSG, TRANSFORM = 32633, Affine(2000, 0, 460_000, 0, -2000, 4_200_000)
X, Y = 461_000 + 2000.0 * np.arange(COLUMNS), 4_199_000 - 2000.0 * np.arange(ROWS)
RADIUS, SPEED = 7_070_000.0, 7500.0
#: Each orbit's metres towards the scene and upward from the first.
SHIFTS = np.array(
    [[0, 150, -90, 40, -160, 95, -30, 180, -120, 60], [0, -40, 70, 55, -20, -80, 15, 30, 90, -60]],
    float,
).T
OWN_PHASE = np.exp(1j * TAU * np.random.default_rng(0).random(SHAPE))


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def dot(a, b):
    return np.sum(a * b, axis=-1, keepdims=True)


def projected(crs, height=0.0):
    x, y, z = (np.broadcast_to(values, SHAPE).ravel() for values in (X, Y[:, None], height))
    lon, lat = rasterio.warp.transform(f"EPSG:{EPSG}", "EPSG:4326", x, y)
    found = rasterio.warp.transform("EPSG:4979", crs, lon, lat, z)
    return np.transpose(found).reshape(*SHAPE, 3)


GROUND = projected("EPSG:4978")
UP = projected("EPSG:4978", 1.0) - GROUND


@dataclass(frozen=True)
class Passes:
    """The orbits lie west of the scene. They run north, or south for a sensor that looks left."""

    looks_left: bool = False
    #: Radians by which the track is turned from the grid's columns.
    turn: float = 0.2

    @property
    def axes(self):
        """Up at the sensor, along the track, and across it towards the scene."""
        middle, east = unit(GROUND[10, 20]), GROUND[10, 21] - GROUND[10, 19]
        east = unit(east - dot(east, middle) * middle)
        north = np.cross(middle, east)
        across = np.cos(self.turn) * east + np.sin(self.turn) * north
        up = np.cos(0.075) * middle - np.sin(0.075) * across
        along = np.cross(middle, across)
        return up, -along if self.looks_left else along, np.cross(along, up)

    def centre(self, date):
        up, _, across = self.axes
        return SHIFTS[DATES.index(date)] @ [across, up]

    def state_vectors(self, date):
        up, along, _ = self.axes
        seconds = np.arange(-60, 61, 10)[:, None] + 0.77 * DATES.index(date)
        cosine, sine = np.cos(seconds * SPEED / RADIUS), np.sin(seconds * SPEED / RADIUS)
        position = self.centre(date) + RADIUS * (cosine * up + sine * along)
        return position, SPEED * (cosine * along - sine * up)

    def to_sensor(self, date, points=GROUND):
        offsets, across = points - self.centre(date), self.axes[2]
        return RADIUS * unit(offsets - dot(offsets, across) * across) - offsets

    def range_to(self, date, points=GROUND):
        return np.linalg.norm(self.to_sensor(date, points), axis=-1)

    @property
    def rising(self):
        """The direction in which a reflector rises without leaving its pixel."""
        sight = unit(self.to_sensor(DATES[0]))
        return unit(UP - dot(UP, sight) * sight)

    def image(self, date, above=ABOVE, velocity=VELOCITY):
        """Return it with the ellipsoid's phase taken out."""
        reflectors = GROUND + self.rising * above[..., None] / dot(self.rising, UP)
        nearer = self.range_to(date) - self.range_to(date, reflectors)
        nearer += velocity * DAYS[DATES.index(date)] / 365.25
        return (50 * OWN_PHASE * np.exp(2j * TAU / WAVELENGTH * nearer)).astype(np.complex64)

    def interferogram(self, pair, **ground):
        return self.image(pair[0], **ground) * self.image(pair[1], **ground).conj()


PASSES = Passes()


def check_heights_and_velocities(path, height=ABOVE, velocity=VELOCITY, part=np.s_[...]):
    """Assert that a product gives the known values, and return what `opened` does."""
    stack, warned = opened(path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ic.InputWarning)
        result = ic.unwrap(
            stack, height_range=(-80, 160) if stack.differential else (100, 420), phase_noise=0.05,
            coherence=False, velocity_range=(-0.04, 0.04), spatial="none",
        ).compute()  # fmt: skip
    np.testing.assert_allclose(result.height, height[part], atol=0.3)
    np.testing.assert_allclose(result.velocity, np.broadcast_to(velocity, SHAPE)[part], atol=1e-4)
    return stack, warned
