"""Measure the default run on real Sentinel-1 pairs of Mexico City.

Run as ``python -m benchmarks.mexico_city FOLDER``. The folder is ``tests/test_data/cropA`` of
Geoscience Australia's PyRate (Apache-2.0), which is not part of this project. Its pairs were
unwrapped by GAMMA; we wrap them again. `benchmarks.planted` tests the heights of the same stack.
"""

import argparse
from pathlib import Path

import numpy as np
import rasterio
from numpy.typing import NDArray

import insar_concerto as ic


def unwrapped_by_gamma(folder: Path, pairs: list[tuple[str, str]]) -> NDArray[np.float64]:
    """Return GAMMA's phase of each pair, with NaN where it has none."""
    layers = []
    for first, second in pairs:
        with rasterio.open(next(folder.rglob(f"*{first}-{second}*unw.tif"))) as raster:
            layers.append(raster.read(1).astype(float))
    return np.where(np.equal(layers, 0), np.nan, layers)


def main() -> None:
    """Print the figures of docs/sensors.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    stack = ic.open_stack(folder).compute()
    stack = stack.copy(data=np.angle(np.exp(1j * stack.values)))
    runs = {
        "With no options": {},
        "With `--no-trust-dem`": {"trust_dem": False},
    }
    pairs = list(zip(stack.reference_date.values, stack.secondary_date.values, strict=True))
    theirs = unwrapped_by_gamma(folder, pairs)
    for name, options in runs.items():
        result = ic.unwrap(stack, unwrapped_phase=True, **options)
        reliable, velocity = result.reliable.values, 1000 * result.velocity.values
        followed = result.motion_reliable.values
        slips = (result.unwrapped_phase.values - theirs)[:, followed]
        slips -= np.nanmedian(slips, axis=1, keepdims=True)  # each pair has a constant of its own
        print(name)
        print(f"  reliable                {reliable.mean():.1%}")
        deviation = np.sqrt(np.mean(result.height_std.values[reliable] ** 2))
        print(f"  height_std, RMS         {deviation:.1f} m")
        least, greatest = velocity[reliable].min(), velocity[reliable].max()
        print(f"  reliable velocities     {least:.0f} to {greatest:.0f} mm/year")
        print(f"  motion_reliable         {followed.mean():.1%}")
        others, samples = np.sum(np.abs(slips) > np.pi), np.isfinite(slips).sum()
        print(f"  off GAMMA's cycle       {others} of {samples:,} samples")


if __name__ == "__main__":
    main()
