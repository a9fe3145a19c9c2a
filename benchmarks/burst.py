"""The memory that a stack of simulated images in radar geometry takes on its way to a map.

``python -m benchmarks.burst [ROWS COLUMNS [FOLDER]] [-- OPTION ...]``. The default size is that of
a Sentinel-1 burst, whose 20 images take 5 GB. A folder keeps the stack for another run, and the
options go to ``unwrap``.
"""

import csv
import json
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.warp import transform
from rasterio.windows import Window

from benchmarks.measuring import COMMAND, report, run

_BURST, _DATES = (1500, 20_000), 20
_RADAR = {"wavelength": 0.0555, "slant_range": 850e3, "incidence_angle": 39.0}
#: Metres on the ground for a column and a row, and the direction of range, from east to north.
_RANGE_STEP, _AZIMUTH_STEP, _LOOK = 3.7, 14.0, np.radians(12)
#: The share of the pixels that hold a reflector, and its amplitude over that of the clutter.
_REFLECTORS, _AMPLITUDE = 0.1, 4.0
_STRIP = 64


def _surface(row: Any, column: Any) -> tuple[Any, Any, Any]:
    """Return the DEM, the buildings above it, and the velocity, at any pixels."""
    along, across = _AZIMUTH_STEP * row, _RANGE_STEP * column
    dem = 60 + 40 * np.sin(along / 3000) * np.cos(across / 4000)
    block = (row // 8) * 7919 + (column // 30) * 104_729
    buildings = np.where(block % 3 == 0, 5.0 + block % 31, 0)
    return dem, buildings, -0.02 * np.sin(across / 5000) ** 2 + 0 * along


def _place(row: Any, column: Any, height: Any) -> tuple[Any, Any]:
    """Return the longitude and latitude at which pixels meet a height."""
    ground = _RANGE_STEP * column + height / np.tan(np.radians(_RADAR["incidence_angle"]))
    metres = (ground + 1j * _AZIMUTH_STEP * row) * np.exp(1j * _LOOK)
    latitude = 52 + metres.imag / 111_260
    return 4 + metres.real / (111_550 * np.cos(np.radians(latitude))), latitude


def _strips(shape: tuple[int, int], days: Any, baselines: Any) -> Iterator[tuple[int, str, Any]]:
    """Yield the first row, the file's name and the samples of each strip of each raster."""
    rng, to_phase = np.random.default_rng(1), 4 * np.pi / _RADAR["wavelength"]
    per_baseline = 1 / (_RADAR["slant_range"] * np.sin(np.radians(_RADAR["incidence_angle"])))
    lengths = np.geomspace(1000, 50_000, 6)
    directions, offsets = rng.normal(size=(_DATES, 6, 2)), rng.uniform(0, 7, (_DATES, 6))
    for top in range(0, shape[0], _STRIP):
        row, column = np.ogrid[top : min(top + _STRIP, shape[0]), : shape[1]]
        dem, buildings, velocity = _surface(row, column)
        yield top, "dem", dem.astype("f4")
        yield from zip([top] * 2, ("lon", "lat"), _place(row, column, dem), strict=True)
        own = _AMPLITUDE * (rng.random(dem.shape) < _REFLECTORS)
        own = own * np.exp(2j * np.pi * rng.random(dem.shape))
        for i in range(_DATES):
            wave = 4 * directions[i] / lengths[:, None]
            down = np.exp(1j * (row * _AZIMUTH_STEP * wave[:, 0] + offsets[i]))
            across = np.exp(1j * np.outer(wave[:, 1], column * _RANGE_STEP))
            air = ((lengths / lengths[-1]) ** (5 / 6) * down @ across).real
            path = baselines[i] * per_baseline * buildings - velocity * days[i] / 365.25
            clutter = rng.standard_normal((*dem.shape, 2), "f4").view("c8")[..., 0] / np.sqrt(2)
            yield (
                top,
                f"image{i}",
                (own * np.exp(-1j * (to_phase * path + air)) + clutter).astype("c8"),
            )


def _write_stack(folder: Path, shape: tuple[int, int]) -> None:
    rng = np.random.default_rng(0)
    days, baselines = 12 * np.sort(rng.choice(3 * _DATES, _DATES, False)), rng.normal(0, 70, _DATES)
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        stack.enter_context(rasterio.Env(GDAL_CACHEMAX=2**26))
        files: dict[str, Any] = {}
        for top, name, values in _strips(shape, days, baselines):
            if name not in files:  # in strips, as processors write them
                arguments = (folder / f"{name}.tif", "w", "GTiff", shape[1], shape[0], 1)
                files[name] = stack.enter_context(rasterio.open(*arguments, dtype=values.dtype))
            files[name].write(values, 1, window=Window(0, top, shape[1], len(values)))
    shared = _RADAR | {name: f"{name}.tif" for name in ("dem", "lon", "lat")}
    with (folder / "stack.csv").open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["path", "date", "baseline", "differential", *shared])
        for i, date in enumerate(np.datetime64("2021-01-05") + days):
            table.writerow([f"image{i}.tif", date, baselines[i], True, *shared.values()])


def _right_on_the_map(folder: Path, shape: tuple[int, int]) -> float:
    """Return the share of the reliable cells on roofs and open ground that is within 8 m."""
    rng = np.random.default_rng(2)
    # The middles of blocks, since a wall's foot and its roof share a cell.
    row = np.minimum(rng.integers(0, shape[0], 4000) // 8 * 8 + 4, shape[0] - 1)
    column = np.minimum(rng.integers(0, shape[1], 4000) // 30 * 30 + 15, shape[1] - 1)
    height = np.add(*_surface(row, column)[:2])
    with (
        rasterio.open(folder / "height.tif") as heights,
        rasterio.open(folder / "reliable.tif") as mask,
    ):
        places = np.transpose(transform("EPSG:4326", heights.crs, *_place(row, column, height)))
        found, reliable = (np.ravel(list(file.sample(places))) for file in (heights, mask))
    return float(np.mean(np.abs(found - height)[reliable == 1] < 8))


def main(arguments: list[str]) -> None:
    """Write the images, unless the folder has them, and unwrap them with ``--geocode``."""
    own = arguments[: arguments.index("--")] if "--" in arguments else arguments
    shape = (int(own[0]), int(own[1])) if own else _BURST
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(own[2] if own[2:] else scratch) / "burst{}x{}".format(*shape)
        if not (folder / "stack.csv").exists():
            _write_stack(folder, shape)
        options = ("--geocode", "--overwrite", "--workers", 2, *arguments[len(own) + 1 :])
        cost = run([*COMMAND, "unwrap", folder / "stack.csv", "-o", folder / "out", *options])
        what = f"{_DATES} images of {shape[0]} x {shape[1]} to a map: peak GiB"
        report(what, cost.gib, most=3, note=f"{cost.seconds:.0f} s")
        shares = json.loads((folder / "out/report.json").read_text(encoding="utf-8"))["shares"]
        report("reliable pixels / reflectors", shares["reliable"] / _REFLECTORS)
        report("reliable cells within 8 m of the truth", _right_on_the_map(folder / "out", shape))


if __name__ == "__main__":
    main(sys.argv[1:])
