"""Made-up terrain as a function of row and column, so that any part can be drawn on its own."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from insar_concerto.simulation.fields import Array, smooth_field

#: Water fills the hollows below this many standard deviations, about a twentieth of the scene.
_WATER_LEVEL = -1.55
#: A DEM is blurred by a Gaussian this many pixels wide, which resembles a posting of 30 m.
_DEM_BLUR = 1.5
#: The scatter of the buildings' own velocities, as a share of the bowl's.
_SETTLING = 0.1


class _Town(NamedTuple):
    """How buildings stand, one to a square plot. Heights are shares of the height range."""

    plot: int
    #: The shortest side of a building and one more than the longest, in pixels.
    sides: tuple[int, int]
    built: float
    ground: float
    tallest: float
    #: Heights are a uniform number to this power, so that towers stand out from the rest.
    skew: int


_TOWNS = {
    "city": _Town(plot=28, sides=(7, 25), built=0.8, ground=0.3, tallest=0.66, skew=1),
    "downtown": _Town(plot=14, sides=(8, 13), built=0.95, ground=0.1, tallest=0.86, skew=3),
}


@dataclass(frozen=True)
class Patch:
    """The truth on some rows and columns."""

    #: Metres, without and with the buildings.
    ground: Array
    height: Array
    #: Metres a year towards the sensor.
    velocity: Array
    #: Zero on water.
    coherence: Array
    #: A number from 0 to 1 that each building has drawn; zero elsewhere.
    lot: Array


@dataclass(frozen=True)
class Landscape:
    """See `insar_concerto.simulate`."""

    shape: tuple[int, int]
    terrain: str
    height_range: tuple[float, float]
    coherence: tuple[float, float]
    seed: int
    river: bool = False
    subsidence: float = 0.0
    dem_error: float | None = None

    def patch(self, rows: Array, columns: Array) -> Patch:
        """Return the truth at every pair of a row and a column."""
        rng = self._terrain_rng()
        ground, water = self._ground(rng, rows, columns)
        buildings, settling, lot = np.where(water, 0, self._buildings(rows, columns))
        quality = smooth_field(rng, rows, columns, (8, self._scale), 0.5)
        coherence = np.where(water, 0, np.interp(quality, (-2, 2), self.coherence))
        velocity = self.subsidence * (_SETTLING * settling - self._bowl(rows, columns))
        heights = self._metres(ground), self._metres(ground + buildings)
        return Patch(*heights, velocity, coherence, lot)

    def dem(self, rows: Array, columns: Array) -> Array:
        """Return the bare ground, blurred and with errors of its own; or zeros without a DEM."""
        if self.dem_error is None:
            return np.zeros((len(rows), len(columns)), np.float32)
        from scipy.ndimage import gaussian_filter

        margin = int(4 * _DEM_BLUR)
        wider = (np.arange(line[0] - margin, line[-1] + margin + 1) for line in (rows, columns))
        ground, _ = self._ground(self._terrain_rng(), *wider)
        blurred = gaussian_filter(ground, _DEM_BLUR, radius=margin)[margin:-margin, margin:-margin]
        error = smooth_field(np.random.default_rng([self.seed, 2**28]), rows, columns, (4, 200), 0)
        return (self._metres(blurred) + self.dem_error * error).astype(np.float32)

    @property
    def _scale(self) -> float:
        """The length of the broadest hills, in pixels."""
        return float(np.clip(max(self.shape), 48, 400))

    def _terrain_rng(self) -> np.random.Generator:
        return np.random.default_rng([self.seed, 2**30])

    def _metres(self, share: Array) -> Array:
        low, high = self.height_range
        return low + (high - low) * (0.02 + share)

    def _ground(self, rng: np.random.Generator, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Return the bare ground as a share of the height range, and where there is water."""
        relief = smooth_field(rng, rows, columns, (10, self._scale), 1.25)
        water = relief < _WATER_LEVEL
        share = (np.tanh(np.maximum(relief, _WATER_LEVEL) / 2) + 0.65) / 1.65
        if self.river:
            valley = self._valley(rows, columns)
            share, water = share * valley, water | (valley == 0)
        if self.terrain in _TOWNS:
            return _TOWNS[self.terrain].ground * share, water
        plateau = smooth_field(rng, rows, columns, (self._scale / 5, self._scale), 1.0) > 0.6
        return share * (0.78 + 0.18 * plateau), water

    def _valley(self, rows: Array, columns: Array) -> Array:
        """Return 0 on a river that winds from west to east, rising to 1 far from it."""
        rng, size = np.random.default_rng([self.seed, 2**27]), min(self.shape[0], 400)
        bends = smooth_field(rng, np.zeros(1), columns, (self._scale / 3, 2 * self._scale), 1.0)
        middle = self.shape[0] * rng.uniform(0.4, 0.6) + size / 16 * bends
        from_bank = np.abs(rows[:, None] - middle) - max(size / 60, 1)
        return np.asarray(np.tanh(np.maximum(from_bank, 0) / max(size / 8, 10)))

    def _bowl(self, rows: Array, columns: Array) -> Array:
        """Return a Gaussian with a peak of 1, somewhere in the middle of the scene."""
        centre = np.random.default_rng([self.seed, 2**26]).uniform(0.3, 0.7, 2) * self.shape
        squared = np.add.outer((rows - centre[0]) ** 2, (columns - centre[1]) ** 2)
        return np.asarray(np.exp(-squared / (2 * (0.2 * max(self.shape)) ** 2)))

    def _buildings(self, rows: Array, columns: Array) -> Array:
        """Return each building's share of the height range, a normal number, and its lot."""
        heights, numbers, lots = drawn = np.zeros((3, len(rows), len(columns)))
        if (town := _TOWNS.get(self.terrain)) is None:
            return drawn
        for i in np.unique(rows // town.plot):
            for j in np.unique(columns // town.plot):
                rng = np.random.default_rng([self.seed, 2**29, i, j])
                sides = rng.integers(*town.sides, 2)
                top, left = town.plot * np.array([i, j]) + rng.integers(1, town.plot - sides)
                height = 0.1 + (1 - 0.1) * rng.random() ** town.skew
                if rng.random() < town.built:
                    down = slice(*np.searchsorted(rows, (top, top + sides[0])))
                    across = slice(*np.searchsorted(columns, (left, left + sides[1])))
                    heights[down, across] = town.tallest * height
                    numbers[down, across] = rng.normal()
                    lots[down, across] = rng.random()
        return drawn
