"""COMET LiCSAR, as the portal serves it and as LiCSBAS downloads it."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from insar_concerto.io.processors import notes, tracks
from insar_concerto.io.processors.file_names import Pair, find, optional_raster, pair_folders
from insar_concerto.io.processors.metadata import Keys, lacks, read_lines, to_number
from insar_concerto.io.processors.rows import SECONDARY_ABOVE, Interferogram, independent_looks
from insar_concerto.io.processors.swath import (
    SENTINEL1_FREQUENCY,
    SENTINEL1_INCIDENCE,
    SENTINEL1_ORBIT,
    Orbit,
    seen_under,
)
from insar_concerto.io.raster.band import inspect_band, open_raster
from insar_concerto.io.raster.grid import Grid
from insar_concerto.io.table.schema import Raster, Row
from insar_concerto.io.table.set_aside import remarks_on

#: In range and azimuth, as LiCSAR's configuration has them. The products do not state them.
_LOOKS = (20, 4)
#: Best first.
_PHASES = ("*.geo.diff_unfiltered_pha.tif", "*.geo.diff_pha.tif", "*.geo.unw.tif")
#: Where a frame's own files lie, seen from its folder of interferograms.
_METADATA_FOLDERS = ("../metadata", ".", "..")
#: A frame's name starts with its track and its direction, as in 124D_04854_171313.
_FRAME = re.compile(r"(\d{3})([AD])_\d{5}_\d{6}")


def describe(folder: Path) -> list[Row]:
    """Return the rows of a frame's folder, or of its folder of interferograms."""
    for place in (folder / "interferograms", folder / "GEOC", folder):
        folders = pair_folders(place)
        if found := {pair: path for pair, f in folders.items() if (path := find(f, *_PHASES))}:
            break
    else:
        return []
    tracks.check_one_track(folder, _frames(place))
    if (table := _frame_file(place, "baselines")) is None:
        raise lacks(folder, "the file 'baselines'")
    phases, grid = _on_the_usual_grid(found)
    baselines = _baselines(table, list(phases))
    if len(baselines) < min(len(phases), 2):
        raise lacks(
            table, f"the baselines of {len(phases) - len(baselines)} of {len(phases)} pairs"
        )
    text = _frame_file(place, "metadata.txt")
    keys = Keys.read(text, "=") if text else Keys(folder / "metadata.txt", ())
    up = _frame_file(place, "*.geo.U.tif")
    geometry, assumptions = _geometry(keys, up, grid)
    remarks = [
        "Read as LiCSAR.",
        notes.inferred_sign("LiCSAR", SECONDARY_ABOVE),
        *assumptions,
        *remarks_on(folders.keys() - found.keys(), "no raster of the phase is there"),
        *remarks_on(found.keys() - phases.keys(), "the map grid is not that of most pairs"),
        *remarks_on(phases.keys() - baselines.keys(), "the file 'baselines' lacks a date"),
    ]
    dem = optional_raster(_frame_file(place, "*.geo.hgt.tif"))
    land = optional_raster(_frame_file(place, "*.geo.landmask.tif"))
    rows = []
    for pair, baseline in baselines.items():
        path = phases[pair]
        unwrapped, filtered = path.name.endswith(".unw.tif"), "unfiltered" not in path.name
        rows.append(
            Interferogram(pair, Raster(path, nodata=0), SECONDARY_ABOVE, unwrapped).row(
                dem,
                remarks + [notes.FILTERED_PHASE] * filtered,
                coherence=optional_raster(find(path.parent, "*.geo.cc.tif")),
                mask=land,
                looks=independent_looks(*_LOOKS),
                baseline=baseline,
                frequency=keys.get("radar_freq") or SENTINEL1_FREQUENCY,
                **geometry,
            )
        )
    return rows


def _frame_file(place: Path, pattern: str) -> Path | None:
    return find(place, *(f"{folder}/{pattern}" for folder in _METADATA_FOLDERS))


def _frames(place: Path) -> list[tracks.Overpass]:
    """Return the frames whose rasters lie where those of this one are looked for first."""
    for folder in _METADATA_FOLDERS:
        names = sorted(path.name for path in place.glob(f"{folder}/*.geo.*.tif"))
        if frames := list(filter(None, map(_FRAME.match, names))):
            return [tracks.Overpass(f[0], tracks.is_ascending(f[2]), int(f[1])) for f in frames]
    return []


def _geometry(keys: Keys, up: Path | None, grid: Grid) -> tuple[dict[str, Any], list[str]]:
    """Return the cells of range and incidence, and notes on what had to be assumed."""
    # centre_range_m can be 20 km off; newer frames correct it under the other name.
    centre = keys.get("centre_range_ok_m") or keys.get("centre_range_m")
    incidence, assumptions = keys.get("avg_incidence_angle"), []
    if not (centre and incidence):
        if not np.isclose(keys.get("radar_freq") or SENTINEL1_FREQUENCY, SENTINEL1_FREQUENCY):
            raise lacks(keys.path, "centre_range_m or avg_incidence_angle")
        incidence = incidence or SENTINEL1_INCIDENCE
        centre = float(SENTINEL1_ORBIT.slant_range(incidence))
        assumptions.append(
            notes.warning(
                "metadata.txt is missing or lacks the range or the incidence, so Sentinel-1's "
                "usual orbit is assumed. Heights above the DEM may be scaled wrongly by 3%."
            )
        )
    if up and grid.offset_of(_grid(up)) is not None:
        orbit = Orbit.through(centre, incidence)
        # U is the upward part of the unit vector towards the sensor.
        if cells := seen_under(orbit, Raster(up, nodata=0), _angle_from_cosine):
            return cells, assumptions
    return {"slant_range": centre, "incidence_angle": incidence}, [*assumptions, notes.ONE_GEOMETRY]


def _angle_from_cosine(cosine: Any) -> Any:
    return np.degrees(np.arccos(cosine))


def _grid(path: Path) -> Grid:
    with open_raster(Raster(path)) as dataset:
        return inspect_band(Raster(path), dataset, "band").grid


def _on_the_usual_grid(phases: dict[Pair, Path]) -> tuple[dict[Pair, Path], Grid]:
    """Return the pairs on the grid that most have. Over the years some are geocoded otherwise."""
    grids = {pair: _grid(path) for pair, path in phases.items()}
    counts = Counter(grid.transform for grid in grids.values())
    usual = max(grids.values(), key=lambda grid: counts[grid.transform])
    return {p: path for p, path in phases.items() if usual.offset_of(grids[p]) is not None}, usual


def _baselines(path: Path, pairs: list[Pair]) -> dict[Pair, float]:
    """Return those that are known. A line is a date in four columns, or a pair in nine."""
    by_date: dict[str, float] = {}
    by_pair: dict[Pair, float] = {}
    references: dict[str, float] = {}
    for words in map(str.split, read_lines(path)):
        numbers = [number for number in map(to_number, words) if number is not None]
        if len(words) == len(numbers) == 4:
            references[f"{numbers[0]:.0f}"] = 0.0
            by_date[f"{numbers[1]:.0f}"] = numbers[2]
        elif len(words) == len(numbers) == 9:
            by_pair[words[1], words[2]] = numbers[3]
            by_date |= {words[1]: numbers[7], words[2]: numbers[8]}
    # One zero is the reference's. LiCSAR also writes zero for a baseline that it could not find.
    if references and list(by_date.values()).count(0) > 1:
        by_date = {date: baseline for date, baseline in by_date.items() if baseline}
    by_date = references | by_date
    known = (pair for pair in pairs if pair in by_pair or set(pair) <= by_date.keys())
    return {
        (a, b): by_pair[a, b] if (a, b) in by_pair else by_date[b] - by_date[a] for a, b in known
    }
