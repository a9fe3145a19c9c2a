"""When, and from where, the images of a repeat-pass stack are taken, and which are paired."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from insar_concerto.errors import InputError
from insar_concerto.limits import MAX_LAYERS
from insar_concerto.settings import check_positive, check_whole
from insar_concerto.simulation import SINGLE_REFERENCE
from insar_concerto.simulation.fields import Array

_FIRST_DAY = np.datetime64("2021-01-05")
#: The share of the coherence that outlasts any time between two images.
_LASTING = 0.6
#: Each pixel's speckle is mixed by a square matrix with a row for each image.
MAX_IMAGES = 500
#: Anything lower was surely meant as MHz or GHz.
_LOWEST_FREQUENCY = 1e6


class _Band(NamedTuple):
    """Round figures for a radar band."""

    frequency: float
    repeat_days: int
    #: The standard deviation of the images' perpendicular positions, in metres.
    orbit_spread: float
    #: The time in which the part of the coherence that does not last falls by 1/e.
    decay_days: float


#: X band after TerraSAR-X, C band after Sentinel-1, and L band after ALOS.
_BANDS = (_Band(9.65e9, 11, 130, 60), _Band(5.405e9, 12, 60, 90), _Band(1.27e9, 46, 700, 400))


@dataclass(frozen=True)
class Passes:
    """The images, in order of time, and the pairs among them."""

    days: Array
    #: Perpendicular positions in metres.
    positions: Array
    decay_days: float
    #: The images of each pair, by index.
    reference: Array
    secondary: Array
    #: Of the air, in °C.
    temperatures: Array

    @property
    def years(self) -> Array:
        """The time since the first image."""
        return self.days / 365.25

    @property
    def dates(self) -> Array:
        """Each image's date, as text such as 2021-01-05."""
        return np.asarray(_FIRST_DAY + self.days).astype("U10")

    @property
    def baselines(self) -> Array:
        """Each pair's perpendicular baseline in metres."""
        return np.asarray(self.positions[self.secondary] - self.positions[self.reference])

    @property
    def correlation(self) -> Array:
        """The share of the coherence that time leaves between any two images."""
        gaps = np.abs(np.subtract.outer(self.days, self.days))
        return np.asarray(_LASTING + (1 - _LASTING) * np.exp(-gaps / self.decay_days))


def draw_passes(images: Any, network: Any, baseline: Any, frequency: Any, seed: int) -> Passes:
    """Take images on half of the passes of a satellite in the band nearest to ``frequency``."""
    if (images := check_whole("images", images, 3)) > MAX_IMAGES:
        raise InputError(f"images must be at most {MAX_IMAGES}; got {images}")
    carriers = _numbers(frequency)
    if carriers.size != 1 or (frequency := carriers.item()) < _LOWEST_FREQUENCY:
        raise InputError(
            "With images, frequency must be one radar frequency in Hz, such as 5.405e9 "
            f"(--frequency 5.405GHz); got {frequency!r}"
        )
    band = min(_BANDS, key=lambda band: abs(np.log(band.frequency / frequency)))
    rng = np.random.default_rng([seed, 2**25])
    days = band.repeat_days * np.sort(rng.choice(2 * images, images, replace=False))
    positions = _numbers(band.orbit_spread if baseline is None else baseline)
    if positions.size not in (1, images) or (positions.size > 1 and not np.ptp(positions)):
        raise InputError(
            f"With {images} images, baseline must be the spread of the orbits in metres, or "
            f"{images} positions that differ; got {baseline!r}"
        )
    if positions.size == 1:
        spread = check_positive("baseline", positions.item(), "metres")
        positions = rng.normal(0, spread, images)
    days, (reference, secondary) = days - days[0], _pairs(images, network)
    return Passes(days, positions, band.decay_days, reference, secondary, _weather(days, seed))


def _weather(days: Array, seed: int) -> Array:
    """Return °C in a temperate year that begins in January, with 3 K of weather on each day."""
    weather = np.random.default_rng([seed, 2**20]).normal(0, 3, len(days))
    return np.asarray(np.round(12 - 10 * np.cos(2 * np.pi * days / 365.25) + weather, 1))


def _numbers(values: Any) -> Array:
    """Return a row of floats, which is empty unless all the values are finite numbers."""
    try:
        numbers = np.asarray(values, float).ravel()
    except (TypeError, ValueError):
        return np.empty(0)
    return numbers if np.isfinite(numbers).all() else np.empty(0)


def _pairs(images: int, network: Any) -> Array:
    """Return the reference images and the secondary ones, as two rows."""
    if isinstance(network, str):
        if network != SINGLE_REFERENCE:
            raise InputError(
                f"network must be {SINGLE_REFERENCE!r}, or the number of later images that each "
                f"is paired with; got {network!r}"
            )
        return np.transpose([(images // 2, b) for b in range(images) if b != images // 2])
    reach = check_whole("network", network, 1)
    pairs = [(a, b) for a in range(images) for b in range(a + 1, min(a + reach + 1, images))]
    if len(pairs) > MAX_LAYERS:
        raise InputError(
            f"{images} images and a network of {reach} make {len(pairs)} pairs, and the limit is "
            f"{MAX_LAYERS}. Lower either."
        )
    return np.transpose(pairs)
