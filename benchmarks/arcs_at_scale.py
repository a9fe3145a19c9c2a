"""How the time and the memory of arcs grow, on simulated stacks of pixels and of points.

``python -m benchmarks.arcs_at_scale [points | rasters] [FOLDER]`` keeps the stacks in the folder.
Every run also writes the series, and has no other option about the method.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.measuring import COMMAND, Cost, report, run

_DATES, _WAVELENGTH = 137, 0.0555
_TOWN = ("--terrain", "city", "--height-range", 0, 150, "--subsidence", 0.04, "--dem-error", 2)
_DENSE = (*_TOWN, "--images", 36, "--atmosphere", 0.7)
_SPARSE = (*_TOWN, "--images", 28, "--atmosphere", 0.7, "--network", "single-reference")


def _write_points(path: Path, count: int) -> None:
    """Write reflectors 25 m apart on average, under screens that are sums of plane waves."""
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 25 * np.sqrt(count), (2, count))
    height = rng.uniform(0, 40, count) * (rng.random(count) < 0.6)
    velocity = -0.02 * np.sin(places[0] / 900) ** 2 + rng.normal(0, 0.001, count)
    days, kz = 12 * (np.arange(_DATES) - _DATES // 2), rng.normal(0, 0.027, _DATES)
    lengths, noise = np.geomspace(300, 30_000, 12)[:, None], rng.uniform(0.2, 0.7, count)
    phase = np.empty((_DATES, count), np.float32)
    for i in range(_DATES):
        waves = np.cos(rng.normal(size=(12, 2)) @ places * 4 / lengths + rng.uniform(0, 7, (12, 1)))
        screen = np.sum((lengths / 30_000) ** (5 / 6) * waves, axis=0)
        motion = -4 * np.pi / _WAVELENGTH * days[i] / 365.25 * velocity
        phase[i] = kz[i] * height + motion + screen + noise * rng.normal(size=count)
    others, dates = days != 0, (np.datetime64("2021-06-01") + days).astype(str)
    coords = {
        "kz": ("baseline", kz[others] - kz[~others]),
        "secondary_date": ("baseline", dates[others]),
        "reference_date": "2021-06-01",
        "wavelength": _WAVELENGTH,
        "y": ("point", places[0]),
        "x": ("point", places[1]),
    }
    pairs = (phase[others] - phase[~others] + np.pi) % (2 * np.pi) - np.pi
    stack = xr.DataArray(pairs.astype(np.float32), coords, ("baseline", "point"), "wrapped_phase")
    stack.to_netcdf(path, engine="h5netcdf")


def _unwrap(stack: Path, cores: int = 2, *options: object) -> Cost:
    out = stack.with_name(f"{stack.stem}-out")
    command = [*COMMAND, "unwrap", stack, "-o", out, "--overwrite", "--displacement"]
    return run([*command, "--workers", cores, *options], cores)


def _simulated(folder: Path, side: int, options: tuple[object, ...]) -> Path:
    if not (folder / "stack.csv").exists():
        run([*COMMAND, "simulate", "-o", folder, "--shape", side, side, *options])
    return folder


def points(folder: Path) -> None:
    """Unwrap 137 dates from NetCDF."""
    costs = {}
    for count in (200, 200, 10_000, 100_000):  # the first compiles, and the second only starts up
        _write_points(path := folder / f"points{count}.nc", count)
        costs[count] = _unwrap(path)
    small, large = ((costs[n].seconds - costs[200].seconds) / n for n in (10_000, 100_000))
    note = f"{costs[100_000].seconds:.0f} s in all"
    report("100,000 points of 137 dates: peak GiB", costs[100_000].gib, most=1, note=note)
    report("time a point at 100,000 / at 10,000", large / small, most=1.5)


def rasters(folder: Path) -> None:
    """Unwrap 102 pairs with coherence, and 27 single-look pairs, from GeoTIFFs."""
    stacks = {side: _simulated(folder / f"dense{side}", side, _DENSE) for side in (64, 950, 3000)}
    _unwrap(stacks[64])
    costs = {side: _unwrap(stack) for side, stack in stacks.items()}
    small, large = ((costs[side].seconds - costs[64].seconds) / side**2 for side in (950, 3000))
    note = f"{costs[3000].seconds:.0f} s in all"
    report("102 pairs of 3000 x 3000 with the series: peak GiB", costs[3000].gib, most=2, note=note)
    report("time a pixel at 3000 x 3000 / at 950 x 950", large / small, most=1.2)
    one, two = (_unwrap(stacks[3000], n, "--window", 0, 0, 1500, 1500).seconds for n in (1, 2))
    report("102 pairs, a window of 1500 x 1500: gain from two cores", one / two, least=1.7)
    cost = _unwrap(_simulated(folder / "sparse", 2000, (*_SPARSE, "--scatterers", 0.02)))
    report("27 single-look pairs of 2000 x 2000: peak GiB", cost.gib, note=f"{cost.seconds:.0f} s")


def main(arguments: list[str]) -> None:
    """Run both parts, or the one that is named."""
    parts = {"points": points, "rasters": rasters}
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments[:1] or parts:
            parts[name](Path(arguments[1] if arguments[1:] else scratch))


if __name__ == "__main__":
    main(sys.argv[1:])
