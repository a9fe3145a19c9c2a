"""The perpendicular baselines of an ISCE2 stack, as they change across the swath."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from insar_concerto.errors import InputError
from insar_concerto.io.processors import notes
from insar_concerto.io.processors.file_names import Pair, date_pair
from insar_concerto.io.processors.isce2_files import Radar, find_raster
from insar_concerto.io.processors.metadata import Keys, lacks, read_lines, to_number
from insar_concerto.io.processors.rows import SECONDARY_ABOVE, SECONDARY_BELOW
from insar_concerto.io.processors.swath import KNOTS
from insar_concerto.io.raster.band import open_raster
from insar_concerto.io.table.schema import Profile, Raster
from insar_concerto.io.table.set_aside import sift

#: A date's baseline in metres at `KNOTS` places from the first column to the last.
AcrossSwath = NDArray[np.float64]
#: A grid's nodes lie a second and 7 km apart, over which a baseline changes by a few metres at
#: most. A step of more metres than this, to the other sign, is a fault of older versions.
_SIGN_JUMP = 20.0


@dataclass(frozen=True)
class Baselines:
    """Each date's baseline against the stack's reference, and the sign that goes with them."""

    folder: Path
    by_date: dict[str, AcrossSwath]
    sign: int
    remarks: tuple[str, ...] = ()

    def cell(self, dates: tuple[str, ...]) -> Profile | float:
        """Return the baseline of a pair, or of one image against the stack's reference."""
        if missing := set(dates) - self.by_date.keys():
            raise lacks(self.folder, f"the baseline of {min(missing)}")
        start = self.by_date[dates[0]] if len(dates) > 1 else 0
        values = np.round(self.by_date[dates[-1]] - start, 5).tolist()
        return Profile(tuple(values)) if len(set(values)) > 1 else float(values[0])


def read_baselines(
    root: Path, radar: Radar, ranges: tuple[float, float], dates: set[str]
) -> Baselines:
    """Read the grids, unless the text files have more of the dates.

    ``ranges`` are the slant ranges of the first and the last column.
    """
    folder = root / "baselines"
    files = _text_files(root, radar.is_tops)
    reference = {pair[0]: np.zeros(KNOTS) for pair in files}
    grids = reference | dict(_grids(root))
    if len(dates & grids.keys()) >= len(dates & {date for pair in files for date in pair}):
        # The grids of both processors follow topsStack's rule, which turns with the look side.
        return Baselines(folder, grids, SECONDARY_ABOVE if radar.looks_left else SECONDARY_BELOW)
    if radar.is_tops:
        columns = np.linspace(*ranges, KNOTS)
        stated = _readable(files, lambda path: _from_swaths(path, radar, columns))
        return Baselines(folder, reference | stated, SECONDARY_BELOW)
    # These files assume a sensor that looks right.
    guess = notes.guessed_sign("stripmapStack for a sensor that looks left", SECONDARY_ABOVE)
    stated = _readable(files, _from_both_ends)
    return Baselines(folder, reference | stated, SECONDARY_ABOVE, (guess,) * radar.looks_left)


def _readable(
    files: dict[Pair, Path], read: Callable[[Path], AcrossSwath]
) -> dict[str, AcrossSwath]:
    """Return the baselines by date. Whoever needs one that is left out says so."""
    found, _ = sift(files, lambda pair: read(files[pair]))
    return {pair[1]: baseline for pair, baseline in found.items()}


def _text_files(root: Path, is_tops: bool) -> dict[Pair, Path]:
    paths = sorted(root.glob("baselines/*/*.txt" if is_tops else "baselines/*.txt"))
    files = {pair: p for p in paths if (pair := date_pair(p.name)) and p.stat().st_size}
    if len(references := sorted({pair[0] for pair in files})) > 1:
        raise InputError(
            f"{root / 'baselines'} mixes baselines against {' and '.join(references)}. "
            "Remove the files of the reference that this stack does not use."
        )
    return files


def _grids(root: Path) -> Iterator[tuple[str, AcrossSwath]]:
    """Yield each date's coarse grid, which spans the image, averaged along the track."""
    for folder in sorted(root.glob("merged/baselines/*")):
        if (path := find_raster(folder, folder.name)) is None:
            continue
        with open_raster(Raster(path)) as dataset:
            grid = dataset.read(1).astype(float)
        # The reference's grid against itself is zero, or NaN where it was divided by that.
        grid = np.zeros_like(grid) if np.isnan(grid).all() else grid
        if np.isfinite(grid).all() and not _jumps_in_sign(grid):
            nodes = np.linspace(0, 1, grid.shape[1])
            yield folder.name, np.interp(np.linspace(0, 1, KNOTS), nodes, grid.mean(axis=0))


def _jumps_in_sign(grid: NDArray[np.float64]) -> bool:
    neighbours = ((grid[1:], grid[:-1]), (grid[:, 1:], grid[:, :-1]))
    return any(np.any((a * b < 0) & (np.abs(a - b) > _SIGN_JUMP)) for a, b in neighbours)


def _from_swaths(path: Path, radar: Radar, columns: NDArray[np.float64]) -> AcrossSwath:
    """Lay a curve through topsStack's baselines, which hold at the middle of each swath."""
    stated, swath = {}, ""
    for name, _, value in (line.partition(":") for line in read_lines(path)):
        if name.strip() == "swath":
            swath = value.strip()
        elif name.strip() == "Bperp (average)" and (number := to_number(value)) is not None:
            stated[swath] = number
    if not stated:
        raise lacks(path, "a number for 'Bperp (average)'")
    middles = _middle_ranges(radar, columns[-1])
    if len(stated) == 1 or not stated.keys() <= middles.keys():
        return np.full(KNOTS, np.mean(list(stated.values())))
    offsets = [middles[swath] - columns.mean() for swath in stated]
    curve = np.polyfit(offsets, list(stated.values()), len(stated) - 1)
    return np.polyval(curve, columns - columns.mean())


def _middle_ranges(radar: Radar, far_range: float) -> dict[str, float]:
    """Return each swath's middle. One that states no width ends where the next begins."""
    ends = [*(swath.near_range for swath in radar.swaths.values()), far_range][1:]
    middles = {}
    for (name, swath), end in zip(radar.swaths.items(), ends, strict=True):
        width = (swath.samples - 1) * radar.spacing if swath.samples else end - swath.near_range
        middles[name] = swath.near_range + width / 2
    return middles


def _from_both_ends(path: Path) -> AcrossSwath:
    """Average stripmapStack's baselines at the first and the last line."""
    keys = Keys.read(path, None)
    ends = keys.number("PERP_BASELINE_TOP"), keys.number("PERP_BASELINE_BOTTOM")
    return np.full(KNOTS, np.mean(ends))
