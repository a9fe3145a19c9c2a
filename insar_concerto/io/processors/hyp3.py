"""ASF HyP3: a folder or a zip for each pair, made by GAMMA from scenes or by ISCE2 from bursts."""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from insar_concerto.errors import damaged
from insar_concerto.io.processors import notes, tracks
from insar_concerto.io.processors.file_names import Pair, date_pair, optional_raster
from insar_concerto.io.processors.metadata import Keys, lacks
from insar_concerto.io.processors.rows import (
    SECONDARY_ABOVE,
    SECONDARY_BELOW,
    Interferogram,
    independent_looks,
)
from insar_concerto.io.processors.swath import SENTINEL1_WAVELENGTH, Orbit, seen_under
from insar_concerto.io.table.schema import Raster, Row
from insar_concerto.io.table.set_aside import left_out, sift

_PHASE_FILE = re.compile(r"(S1.*)_(?:wrapped|unw)_phase(?:_clip|_clipped)?\.tif")
#: GAMMA's products name two satellites, as in S1AB. ISCE2's name one or none.
_BURST_NAME = re.compile(r"S1[A-Z]?_")
_SINGLE_BURST_NAME = re.compile(r"S1_(\d{6})_IW\d_")
_MULTI_BURST_NAME = re.compile(r"S1[A-Z]?_(\d{3})[-_]")
#: Sentinel-1's cycle has 175 tracks, and ESA numbers 375,887 bursts of each swath along them.
_TRACKS, _BURSTS = 175, 375_887
#: An absolute orbit on which each satellite flew track 1. Sentinel-1C's has changed since launch.
_FIRST_TRACK = {"S1A": 73, "S1B": 27}


def describe(folder: Path) -> list[Row]:
    """Return the rows of the products in a folder, whether they are unpacked or not."""
    found = _products(folder)
    products: dict[Pair, _Product] = {}
    for product in sorted(found, key=lambda product: (product.pair, not product.has_baseline)):
        products.setdefault(product.pair, product)
    tracks.check_one_track(folder, [product.overpass for product in found if product.has_baseline])
    repeats = [product.pair for product in found if products[product.pair] is not product]
    baselines, remarks = sift(products, lambda pair: products[pair].keys.number("Baseline"))
    if repeats:
        remarks.append(left_out(repeats, "a product of the same dates comes earlier by name"))
    products = {pair: products[pair] for pair in baselines}
    # All pairs share one map grid, so one geometry and one DEM serve them all.
    geometry = next(filter(None, (product.geometry() for product in products.values())), {})
    dem = next(filter(None, (product.raster("dem") for product in products.values())), None)
    return [product.row(geometry, dem, remarks) for product in products.values()]


def is_burst_product(name: str) -> bool:
    """Whether a product's name is one of those that HyP3 has given to ISCE2's products."""
    return bool(_BURST_NAME.match(name))


@dataclass(frozen=True)
class _Product:
    """The files of one pair, whose paths all start with ``stem``."""

    stem: Path
    pair: Pair
    files: frozenset[Path]

    @property
    def metadata(self) -> Path:
        return self.stem.with_name(f"{self.stem.name}.txt")

    @cached_property
    def keys(self) -> Keys:
        if self.metadata not in self.files:
            raise lacks(self.stem.parent, f"{self.metadata.name}, which holds the baseline")
        return Keys.read(self.metadata, ":")

    @property
    def has_baseline(self) -> bool:
        return self.metadata in self.files and self.keys.get("Baseline") is not None

    @property
    def granules(self) -> str:
        return self.keys.text("Reference Granule", "Master Granule")

    @property
    def orbit(self) -> Orbit:
        earth = self.keys.number("Earth radius at nadir")
        return Orbit(earth + self.keys.number("Spacecraft height"), earth)

    @property
    def overpass(self) -> tracks.Overpass:
        keys, name = self.keys, self.stem.name
        ascending = tracks.is_ascending(keys.text("Reference Pass Direction"), keys.get("Heading"))
        orbit, satellite, track = keys.get("Reference Orbit Number"), self.granules[:3], None
        if burst := _SINGLE_BURST_NAME.match(name):
            track = int(burst[1]) * _TRACKS // _BURSTS + 1
        elif named := _MULTI_BURST_NAME.match(name):
            track = int(named[1])
        elif orbit and satellite in _FIRST_TRACK:
            track = (int(orbit) - _FIRST_TRACK[satellite]) % _TRACKS + 1
        time = keys.get("UTC time", "UTCtime")
        if time is None and (clock := re.search(r"\dT(\d\d)(\d\d)(\d\d)", name)):
            time = 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])
        return tracks.Overpass(name, ascending, track, time)

    @property
    def may_span_swaths(self) -> bool:
        """Whether a burst product holds more than one swath, or does not tell."""
        if _SINGLE_BURST_NAME.match(self.stem.name):
            return False
        if counts := re.findall(r"s[123]n(\d\d)", self.stem.name):
            return sum(int(count) > 0 for count in counts) > 1
        swaths = re.findall(r"_IW([123])_", self.granules)
        return len(swaths) < 2 or len(set(swaths)) > 1

    def raster(self, kind: str) -> Path | None:
        """Return a raster's file, or else the copy that was clipped for MintPy."""
        names = (f"{self.stem.name}_{kind}{end}.tif" for end in ("", "_clipped", "_clip"))
        return next((p for name in names if (p := self.stem.with_name(name)) in self.files), None)

    def geometry(self) -> dict[str, Any]:
        """Return the cells of range and incidence, if a raster tells them."""
        # lv_theta is the elevation above the horizon. Both rasters are in radians.
        if path := self.raster("lv_theta"):
            return seen_under(self.orbit, Raster(path, nodata=0), lambda x: 90 - np.degrees(x))
        if path := self.raster("inc_map_ell"):
            return seen_under(self.orbit, Raster(path, nodata=0), np.degrees)
        return {}

    def row(self, geometry: dict[str, Any], dem: Path | None, remarks: list[str]) -> Row:
        keys, wrapped, coherence = self.keys, self.raster("wrapped_phase"), self.raster("corr")
        phase = wrapped or self.raster("unw_phase")
        assert phase is not None  # a product is found by its phase
        is_burst = is_burst_product(self.stem.name) or "-BURST" in self.granules
        name, sign = (
            ("HyP3 burst", SECONDARY_BELOW) if is_burst else ("HyP3 GAMMA", SECONDARY_ABOVE)
        )
        filtered = keys.text("INSAR phase filter").lower() not in ("none", "no")
        filtered &= keys.get("Phase filter parameter") != 0
        remarks = [f"Read as {name}.", notes.inferred_sign(name, sign), *remarks]
        if filtered:
            remarks.append(notes.FILTERED_PHASE)
        if is_burst and coherence:
            remarks.append(notes.phase_scatter(filtered))
        if is_burst and self.may_span_swaths:
            remarks.append(notes.one_baseline("its first swath's"))
        if not geometry:
            centre = keys.number("Slant range center")
            geometry = {
                "slant_range": centre,
                "incidence_angle": float(self.orbit.incidence(centre)),
            }
            remarks.append(notes.ONE_GEOMETRY)
        return Interferogram(self.pair, Raster(phase, nodata=0), sign, unwrapped=not wrapped).row(
            optional_raster(dem),
            remarks,
            coherence=optional_raster(coherence),
            looks=independent_looks(keys.get("Range looks"), keys.get("Azimuth looks")),
            baseline=keys.number("Baseline"),
            wavelength=SENTINEL1_WAVELENGTH,
            **geometry,
        )


def _products(folder: Path) -> list[_Product]:
    """Return the products by date. One that has been unpacked is taken in place of its zip."""
    unpacked = [path for depth in ("", "*/", "*/*/") for path in sorted(folder.glob(f"{depth}S1*"))]
    done = {match[1] for path in unpacked if (match := _PHASE_FILE.fullmatch(path.name))}
    zips = [folder, *sorted(folder.glob("*.zip")), *sorted(folder.glob("*/*.zip"))]
    zips = [path for path in zips if path.suffix == ".zip" and path.is_file()]
    paths = unpacked + [m for path in zips if path.stem not in done for m in _members(path)]
    files = frozenset(paths)
    products: dict[str, _Product] = {}
    for path in paths:
        if (match := _PHASE_FILE.fullmatch(path.name)) and (pair := date_pair(match[1])):
            products.setdefault(match[1], _Product(path.with_name(match[1]), pair, files))
    return sorted(products.values(), key=lambda product: (product.pair, product.stem.name))


def _members(archive: Path) -> Iterator[Path]:
    try:
        with zipfile.ZipFile(archive) as members:
            names = members.namelist()
    except zipfile.BadZipFile as error:
        if archive.name.startswith("S1") and "_INT" in archive.name:
            raise damaged(archive, error) from None
        return  # some other file of the user's
    yield from (archive / name for name in names if not name.startswith("/") and ".." not in name)
