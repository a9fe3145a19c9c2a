"""SNAP's export for StaMPS. It looks like GAMMA's, but its parameters mean other things."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from insar_concerto.io.processors import notes
from insar_concerto.io.processors.file_names import Pair, date_pair, find
from insar_concerto.io.processors.metadata import Keys, lacks
from insar_concerto.io.processors.orbits import GroundPoints, View
from insar_concerto.io.processors.rows import SECONDARY_ABOVE, Interferogram, place_cells
from insar_concerto.io.processors.swath import Curve, Orbit, along_columns, read_rows
from insar_concerto.io.table.schema import Profile, Raster, Row
from insar_concerto.io.table.set_aside import sift
from insar_concerto.stack.decoding import POSSIBLE_HEIGHTS, without_voids
from insar_concerto.stack.geometry import LIGHT_SPEED, repeat_pass_kz

_PAIRS = "diff0"
#: Rows that are looked at, and the most columns of each whose place is followed to the orbit.
_ROWS, _COLUMNS = 24, 64
#: Columns between the pixels whose difference of phase is compared with the DEM's.
_LAG = 16
#: A DEM's phase is taken to be in if its removal helps by this many standard errors.
_SIGNIFICANT = 5


@dataclass(frozen=True)
class _Swath:
    """Metres and degrees, as functions of the column."""

    slant_range: Curve
    incidence: Curve
    look_angle: Curve
    remarks: tuple[str, ...] = ()


def describe(path: Path) -> list[Row]:
    """Return the rows of the folder ``INSAR_<date>``, of its ``diff0``, or of the one above it."""
    folder = path.parent if path.name == _PAIRS else path
    header = find(folder, f"{_PAIRS}/*.par", f"INSAR_*/{_PAIRS}/*.par", "rslc/*.par")
    if header is None or not _is_from_snap(keys := Keys.read(header, ":")):
        return []
    folder, width = header.parents[1], int(keys.number("range_samples"))
    paths = {
        pair: f for f in sorted(folder.glob(f"{_PAIRS}/*.diff")) if (pair := date_pair(f.name))
    }
    if not paths:
        raise lacks(folder, f"{_PAIRS}/*.diff; the images in rslc still hold the flat earth")
    phases = {pair: Raster(f, raw="complex64be", width=width) for pair, f in paths.items()}
    layout: dict[str, Any] = {"raw": "float32be", "width": width}
    places = place_cells(find(folder, "geo/*.lon"), find(folder, "geo/*.lat"), **layout)
    elevation = find(folder, "geo/elevation*.rdc", "geo/*dem.rdc")
    dem = Raster(elevation, **layout) if elevation else None
    swath = _from_orbit(keys, places, dem) or _from_spacing(keys)
    baselines, set_aside = sift(
        paths, lambda pair: _baseline(paths[pair].with_suffix(".base"), swath)
    )
    frequency = keys.number("radar_frequency")

    def kz(pair: Pair) -> Any:
        x = np.arange(width)
        geometry = LIGHT_SPEED / frequency, swath.slant_range(x), swath.incidence(x)
        return SECONDARY_ABOVE * repeat_pass_kz(baselines[pair](x), *geometry)

    differential = dem is None or not _follow_the_dem({phases[p]: kz(p) for p in baselines}, dem)
    remarks = [
        "Read as SNAP's export for StaMPS.",
        notes.inferred_sign("SNAP's export for StaMPS", SECONDARY_ABOVE),
        f"The fringes show that the DEM's phase is {'out' if differential else 'still in'}.",
        *swath.remarks,
        *set_aside,
    ]
    cells: dict[str, Profile] = {
        "slant_range": along_columns(swath.slant_range, width),
        "incidence_angle": along_columns(swath.incidence, width),
    }
    return [
        Interferogram(pair, phases[pair], SECONDARY_ABOVE, False, differential).row(
            dem,
            remarks,
            baseline=along_columns(curve, width),
            frequency=frequency,
            **cells,
            **places,
        )
        for pair, curve in baselines.items()
    ]


def _is_from_snap(keys: Keys) -> bool:
    """SNAP writes the near range in the places of the centre's and the far one."""
    near, *others = (keys.get(f"{place}_range_slc") for place in ("near", "center", "far"))
    return near is not None and others == [near, near]


def _from_orbit(keys: Keys, places: dict[str, Raster], dem: Raster | None) -> _Swath | None:
    numbers = range(1, int(keys.get("number_of_state_vectors") or 0) + 1)
    if not places or len(numbers) < 2:
        return None
    lon, lat = (read_rows(places[name], _ROWS) for name in ("lon", "lat"))
    height = np.nan_to_num(read_rows(dem, _ROWS)) if dem else np.zeros(lon.shape)
    rows, columns = np.nonzero(np.isfinite(lon + lat) & (height > POSSIBLE_HEIGHTS[0]))
    if len(np.unique(columns)) < 3:
        return None
    at = tuple(np.array([rows, columns])[:, np.argsort(columns)[:: 1 + lon.shape[1] // _COLUMNS]])
    positions, velocities = (
        [keys.numbers(f"state_vector_{name}_{number}")[:3] for number in numbers]
        for name in ("position", "velocity")
    )
    if any(len(vector) != 3 for vector in positions + velocities):
        raise lacks(keys.path, "some of its state vectors")
    ground = GroundPoints.at(lon[at].astype(float), lat[at].astype(float), height[at])
    view = View.of(ground, positions, velocities, keys.path)
    fit: Callable[..., Curve] = np.polynomial.Polynomial.fit
    return _Swath(
        fit(at[1], view.slant_range, 1),
        fit(at[1], view.incidence, 2),
        fit(at[1], view.look_angle, 2),
    )


def _from_spacing(keys: Keys) -> _Swath:
    near, step = keys.number("near_range_slc"), keys.number("range_pixel_spacing")
    orbit = Orbit(keys.number("sar_to_earth_center"))
    doubt = notes.warning(
        "The orbit, or the latitudes and longitudes in the folder geo, are missing. Ranges come "
        "from SNAP's rounded pixel spacing, so heights may be scaled wrongly by a few percent."
    )
    return _Swath(
        lambda x: near + step * x,
        lambda x: orbit.incidence(near + step * x),
        lambda x: orbit.look_angle(orbit.incidence(near + step * x)),
        (doubt,),
    )


def _baseline(path: Path, swath: _Swath) -> Curve:
    """Return horizontal·cos(look) + vertical·sin(look). SNAP counts up where GAMMA counts down."""
    vector = Keys.read(path, ":").numbers("initial_baseline(TCN)") if path.is_file() else []
    if len(vector) != 3:
        raise lacks(path.parent, f"{path.name} with initial_baseline(TCN)")

    def baseline(column: Any) -> Any:
        look = np.radians(swath.look_angle(column))
        return vector[1] * np.cos(look) + vector[2] * np.sin(look)

    return baseline


def _follow_the_dem(layers: dict[Raster, Any], dem: Raster) -> bool:
    """Say whether the phase is smoother without the DEM's. The export does not record that."""
    heights = without_voids(read_rows(dem, _ROWS))
    gains = np.zeros(heights[:, _LAG:].shape)
    for raster, kz in layers.items():
        if (phase := np.angle(read_rows(raster, _ROWS))).shape != heights.shape:
            return False  # reading the stack names the file
        steps = [values[:, _LAG:] - values[:, :-_LAG] for values in (phase - kz * heights, phase)]
        gains += np.nan_to_num(np.cos(steps[0]) - np.cos(steps[1]))
    return bool(gains.sum() > _SIGNIFICANT * np.sqrt(np.sum(gains**2)))
