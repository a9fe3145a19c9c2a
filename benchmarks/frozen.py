"""Record what a fixed set of small simulated scenes gives, to see what a change does to them.

    python benchmarks/frozen.py record FOLDER
    python benchmarks/frozen.py compare BEFORE AFTER

A record holds each scene's outputs, its mode and its processor time. The scenes are made here and
not by `simulate`, so that they are the same whichever version of the package is on the path.
"""

import json
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import insar_concerto as ic

SHAPE, WAVELENGTH = (48, 64), 0.031
ROWS, COLUMNS = np.indices(SHAPE)
HEIGHT = 60 + 30 * np.sin(ROWS / 17 + 1) * np.cos(COLUMNS / 23) + 40 * (COLUMNS // 8 % 4 == 1)
SINKING = -0.04 * np.exp(-((ROWS - 20) ** 2 + (COLUMNS - 40) ** 2) / 500)
RANGE = {"height_range": (0, 150)}
REFERENCE = {"reference": (9, 3, float(HEIGHT[9, 3]))}
UNDATED = ["reference_date", "secondary_date"]


def passes(
    images: int, links: int = 2, velocity: Any = 0.0, air: float = 0.0, constants: bool = False
) -> xr.DataArray:
    """Return each image paired with the next ``links``, or with one reference if that is zero."""
    rng = np.random.default_rng(images)
    days = 11 * np.sort(rng.choice(3 * images, images, replace=False))
    kz = rng.normal(0, 0.06, images)
    waves, shifts = rng.normal(0, 1 / 25, (2, images, 6, 1, 1)), rng.random((images, 6, 1, 1))
    screens = np.cos(waves[0] * ROWS + waves[1] * COLUMNS + 2 * np.pi * shifts).sum(axis=1)
    phase = np.multiply.outer(kz, HEIGHT) + air * screens / np.sqrt(3)
    phase -= 4 * np.pi / WAVELENGTH * days[:, None, None] / 365.25 * velocity
    phase += rng.normal(0, 0.15, phase.shape) + constants * rng.uniform(-3, 3, (images, 1, 1))
    pairs = [(a, b) for a in range(images) for b in range(a + 1, images)[:links]]
    first, second = np.transpose(pairs or [(0, b) for b in range(1, images)])
    dates = (np.datetime64("2022-01-09") + days).astype(str)
    coords = {
        "kz": ("baseline", kz[second] - kz[first]),
        "reference_date": ("baseline", dates[first]),
        "secondary_date": ("baseline", dates[second]),
        "wavelength": WAVELENGTH,
    }
    wrapped = np.angle(np.exp(1j * (phase[second] - phase[first]))).astype(np.float32)
    return xr.DataArray(wrapped, coords, ("baseline", "y", "x"))


def as_points(stack: xr.DataArray) -> xr.DataArray:
    """Return a third of the pixels as a point stack."""
    chosen = np.random.default_rng(0).permutation(HEIGHT.size)[: HEIGHT.size // 3]
    y, x = (xr.DataArray(index, dims="point") for index in np.divmod(chosen, SHAPE[1]))
    return stack.isel(y=y, x=x).assign_coords(y=10.0 * y, x=10.0 * x)


def scenes() -> Iterator[tuple[str, xr.DataArray, dict[str, Any]]]:
    """Yield a name, a stack and the options of `unwrap`."""
    single, still = passes(7, 0).drop_vars(UNDATED), passes(14)
    moving, shifted = passes(14, velocity=SINKING), passes(14, velocity=SINKING, constants=True)
    across = xr.DataArray(np.linspace(1, 1.0001, SHAPE[1]), dims="x")
    coherence = {"coherence": xr.full_like(moving, 0.85), "looks": 9}
    yield "single pass", single, RANGE
    yield "single pass, default range", single, {}
    yield "single pass, neighbours", single, RANGE | {"spatial": "neighbours"}
    yield "single pass, lazy", single.chunk(y=20), RANGE | {"phase_noise": 0.21}
    yield "single pass, constants", passes(7, 0, constants=True).drop_vars(UNDATED), RANGE
    yield "single pass, tied", passes(7, 0, constants=True).drop_vars(UNDATED), RANGE | REFERENCE
    yield "single pass, ramps", passes(7, 0, air=1).drop_vars(UNDATED), {"dem": HEIGHT - 5}
    yield "still", still, RANGE
    yield "still, DEM", still, {"dem": HEIGHT - 5}
    yield "still, tied to the DEM", passes(14, constants=True), {"dem": HEIGHT, "reference": "dem"}
    yield "still, points", as_points(still), RANGE
    yield "moving", moving, RANGE
    yield "moving, DEM and coherence", moving, {"dem": HEIGHT - 5} | coherence
    yield "moving, geometry by pixel", moving.assign_coords(kz=moving.kz * across), RANGE
    yield "moving, neighbours", moving, RANGE | {"spatial": "neighbours", "unwrapped_phase": True}
    yield "moving, tied", shifted, RANGE | REFERENCE
    yield "moving, constants", shifted, RANGE
    yield "moving, points", as_points(moving), RANGE
    for images in 3, 4, 6:
        yield f"{images} still images", passes(images), RANGE
        yield f"{images} images, air", passes(images, air=1, constants=True), {"dem": HEIGHT - 5}
    for air in 0.2, 1.0:
        windy = passes(14, velocity=SINKING, air=air, constants=True)
        yield f"air of {air} rad", windy, {"dem": HEIGHT - 5}
        yield f"air of {air} rad, tied", windy, RANGE | REFERENCE
        yield f"air of {air} rad, points", as_points(windy), {}
        yield f"air of {air} rad, per pixel", windy, RANGE | {"spatial": "none"}


def record(folder: Path) -> None:
    """Solve each scene twice, and keep the second time."""
    folder.mkdir(parents=True, exist_ok=True)
    facts = {}
    for number, (name, stack, options) in enumerate(scenes()):
        with warnings.catch_warnings(action="ignore"):
            for _ in range(2):
                start = time.process_time()
                result = ic.unwrap(stack, **options).compute()
        mode = f"{result.attrs['spatial']}/{result.attrs['motion']}"
        facts[name] = {"file": f"{number}.npz", "mode": mode, "time": time.process_time() - start}
        np.savez(folder / facts[name]["file"], **{str(k): v for k, v in result.data_vars.items()})
    (folder / "facts.json").write_text(json.dumps(facts, indent=1))


def compare(*folders: Path) -> None:
    """Print, for each scene, what differs between two records."""
    before, after = (json.loads((folder / "facts.json").read_text()) for folder in folders)
    for name in (name for name in before if name in after):
        facts = before[name], after[name]
        old, new = (np.load(f / own["file"]) for f, own in zip(folders, facts, strict=True))
        changed = [
            key
            for key in old
            if key not in new or not np.allclose(old[key], new[key], 1e-3, 1e-5, equal_nan=True)
        ]
        mode = " to ".join(dict.fromkeys(own["mode"] for own in facts))
        shares = f"reliable {old['reliable'].mean():4.0%} to {new['reliable'].mean():4.0%}"
        ratio = facts[1]["time"] / facts[0]["time"]
        print(f"{name:28} {mode:26} {shares}  time x{ratio:4.2f}  {' '.join(changed) or 'same'}")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["record", folder]:
            record(Path(folder))
        case ["compare", first, second]:
            compare(Path(first), Path(second))
        case _:
            sys.exit(__doc__)
