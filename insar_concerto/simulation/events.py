"""What can happen in a scene besides steady motion, as functions of date, row and column.

The sizes are round figures for such events, chosen so that each spans a cycle or more in C band.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit

from insar_concerto.simulation import EVENTS
from insar_concerto.simulation.fields import Array, smooth_field
from insar_concerto.simulation.landscape import Landscape, Patch
from insar_concerto.simulation.orbits import Passes

#: Steel and concrete grow by about this share of their length for each kelvin.
_EXPANSION = 1e-5
#: Pixels along the side of a square that holds one slide.
_SLIDE_PLOT = 96


@dataclass(frozen=True)
class Site:
    """Some rows and columns of a landscape, and the images that see them."""

    land: Landscape
    passes: Passes
    incidence_angle: float
    rows: Array
    columns: Array
    patch: Patch

    @property
    def size(self) -> float:
        """Pixels that an event's extent is a share of."""
        return float(np.clip(min(self.land.shape), 32, 400))

    @property
    def progress(self) -> Array:
        """(image, 1, 1) from 0 at the first image to 1 at the last."""
        return np.asarray(self.passes.days / self.passes.days[-1])[:, None, None]

    def offsets(self, centre: Any) -> tuple[Array, Array]:
        """Return the pixels down and across from a place, given as shares of the scene."""
        row, column = np.multiply(centre, self.land.shape)
        return self.rows[:, None] - row, self.columns[None, :] - column


@dataclass(frozen=True)
class Effect:
    """What events do. Arrays are over (image, row, column), or broadcast to that."""

    #: (row, column) the pixels that a user would come to measure.
    focus: Array
    #: Metres towards the sensor.
    motion: Any = 0.0
    #: (row, column) metres towards the sensor for each kelvin.
    expansion: Any = 0.0
    has_signal: Any = True


def reshaped(site: Site, events: Sequence[str]) -> tuple[Patch, Array]:
    """Return the ground with the pit and heap that its DEM lacks, and where those are."""
    change = np.zeros(site.patch.height.shape)
    if "pit" in events:  # six benches of 12 m
        inwards = 1 - np.hypot(*site.offsets((0.24, 0.28))) / (0.16 * site.size)
        change -= 12 * np.ceil(np.clip(9 * inwards, 0, 6))
    if "heap" in events:  # a flat top, and sides of even slope
        inwards = 1 - np.hypot(*site.offsets((0.78, 0.7))) / (0.14 * site.size)
        change += 35 * np.clip(2 * inwards, 0, 1)
    ground, changed = site.patch.ground + change, change != 0
    height = np.where(changed, ground, site.patch.height)
    return replace(site.patch, ground=ground, height=height), changed


def effect_of(site: Site, events: Sequence[str]) -> Effect:
    """Add up the events that move the ground or hide it."""
    total = Effect(np.zeros(site.patch.height.shape, bool))
    for name in (name for name in _KINDS if name in events):
        one = _KINDS[name](site, np.random.default_rng([site.land.seed, 2**22, EVENTS.index(name)]))
        total = Effect(
            total.focus | one.focus, total.motion + one.motion,
            total.expansion + one.expansion, total.has_signal & one.has_signal,
        )  # fmt: skip
    return total


def _heat(site: Site, _: np.random.Generator) -> Effect:
    """Let buildings grow with the temperature, each at 60 to 110% of the rate of steel."""
    above = site.patch.height - site.patch.ground
    rate = _EXPANSION * (0.6 + 0.5 * site.patch.lot) * np.cos(np.radians(site.incidence_angle))
    return Effect(above > 40, expansion=rate * above)


def _tunnel(site: Site, rng: np.random.Generator) -> Effect:
    """Open a Gaussian trough of 40 mm behind a machine that bores from west to east."""
    down, across = site.offsets((rng.uniform(0.2, 0.3), 0))
    bend = 0.08 * site.size * np.sin(across / (0.35 * site.size) + rng.uniform(0, 2 * np.pi))
    trough = np.exp(-0.5 * ((down - bend) / 6) ** 2)
    arrival = 0.2 + 0.6 * across / site.land.shape[1]
    return Effect(trough > 0.25, -0.04 * trough * expit((site.progress - arrival) / 0.04))


def _slides(site: Site, _: np.random.Generator) -> Effect:
    """Let each slide rest, then move 40 to 90 mm, steadily or ever faster. Half have scarps."""
    shape, side = site.patch.height.shape, min(_SLIDE_PLOT, *site.land.shape)
    focus, motion = np.zeros(shape, bool), np.zeros((len(site.progress), *shape), np.float32)
    for i in np.unique(site.rows // side):
        for j in np.unique(site.columns // side):
            rng = np.random.default_rng([site.land.seed, 2**21, i, j])
            row, column = side * (rng.uniform(0.3, 0.7, 2) + np.array([i, j]))
            long, wide = side * rng.uniform(0.12, 0.28, 2)
            inwards = 1 - np.hypot(
                (site.rows[:, None] - row) / long, (site.columns - column) / wide
            )
            body = np.clip(inwards * rng.choice([2.5, 25]), 0, 1)
            start = rng.uniform(0.15, 0.6)
            history = np.maximum((site.progress[:, 0] - start) / (1 - start), 0) ** rng.choice(
                [1, 2]
            )
            motion[:, body > 0] -= rng.uniform(0.04, 0.09) * history * body[body > 0]
            focus |= body > 0.3
    return Effect(focus, motion)


def _earthquake(site: Site, rng: np.random.Generator) -> Effect:
    """Break the surface by 160 mm between two images. The fault then slips a tenth more."""
    down, across = site.offsets(rng.uniform(0.4, 0.6, 2))
    strike = rng.uniform(0, np.pi)
    along = (down * np.cos(strike) + across * np.sin(strike)) / site.size
    beside = (across * np.cos(strike) - down * np.sin(strike)) / site.size
    slip = 0.08 * np.sign(beside) * np.exp(-abs(beside) / 0.15 - (along / 0.3) ** 2)
    last_before = site.progress[int(rng.uniform(0.3, 0.6) * (len(site.progress) - 1))]
    since = np.maximum(site.progress - last_before, 0)
    return Effect(abs(slip) > 0.02, slip * (since > 0) * (1.1 - 0.1 * np.exp(-since / 0.15)))


def _seasons(site: Site, rng: np.random.Generator) -> Effect:
    """Raise and lower the ground over an aquifer by 15 mm each year."""
    distance = np.hypot(*site.offsets(rng.uniform(0.3, 0.7, 2))) / (0.2 * site.size)
    aquifer, cycle = np.exp(-0.5 * distance**2), np.sin(2 * np.pi * site.passes.years)
    return Effect(aquifer > 0.3, 0.015 * np.multiply.outer(cycle, aquifer))


def _snow(site: Site, rng: np.random.Generator) -> Effect:
    """Hide about half of the scene from December to February."""
    cover = smooth_field(rng, site.rows, site.columns, (site.size / 8, site.size), 0.7) > 0
    winter = np.isin(site.passes.dates.astype("M8[M]").astype(int) % 12, (11, 0, 1))
    return Effect(cover, has_signal=~(winter[:, None, None] & cover))


def _building_sites(site: Site, _: np.random.Generator) -> Effect:
    """Finish 15% of the buildings in the first half of the time, and raze 15% in the second."""
    lot, stands = site.patch.lot, site.patch.lot > 0
    new, old = stands & (lot < 0.15), stands & (lot > 0.85)
    absent = new & (site.progress < 0.15 + 2 * lot) | old & (site.progress > 0.85 - 2 * (1 - lot))
    return Effect(new | old, has_signal=~absent)


_KINDS: dict[str, Callable[[Site, np.random.Generator], Effect]] = {
    "heat": _heat,
    "tunnel": _tunnel,
    "slides": _slides,
    "earthquake": _earthquake,
    "seasons": _seasons,
    "snow": _snow,
    "building-sites": _building_sites,
}
