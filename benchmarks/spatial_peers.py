"""SNAPHU and whirlwind beside our modes, on one core; and how arcs grow with the scene."""

import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import insar_concerto as ic
from benchmarks.measuring import COMMAND, report, run, timed, use_one_core
from insar_concerto.stack.geometry import find_kz

Array = NDArray[Any]
#: Takes an interferogram, its coherence and the looks; returns the phase unwrapped.
Unwrapper = Callable[[Array, Array, float], Array]

_CITY = {"baseline": [161, -113, 87, 62], "terrain": "city", "height_range": (0, 230), "looks": 5}
SCENES = {
    "city": _CITY | {"coherence": (0.5, 0.9)},
    "city with atmosphere": _CITY | {"coherence": (0.6, 0.9), "atmosphere": 1.0},
    "cliffs": {"baseline": [161, -109, 70], "height_range": (0, 1500)},
    # These two repeat after 99 m, less than the cliffs' height: the limit of arcs.
    "cliffs, two layers": {"baseline": [161, -109], "height_range": (0, 1500)},
}


@contextmanager
def _silenced() -> Iterator[None]:
    sys.stdout.flush()
    kept, sink = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(sink, 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)
        os.close(sink)


def _snaphu(interferogram: Array, coherence: Array, looks: float) -> Array:
    import snaphu

    with _silenced():
        return snaphu.unwrap(interferogram, coherence, looks, cost="smooth", init="mcf")[0]


def _whirlwind(interferogram: Array, coherence: Array, looks: float) -> Array:
    import whirlwind

    return whirlwind.unwrap(interferogram, coherence, looks)[0]


def _cascade(unwrap: Unwrapper, stack: xr.DataArray, layers: list[int]) -> Array:
    """Unwrap each layer in turn, less the phase of the heights found so far."""
    heights, kz = np.zeros(stack.shape[1:]), find_kz(stack, "baseline").values
    for i in layers:
        rest = np.exp(1j * (stack.values[i] - kz[i] * heights)).astype(np.complex64)
        heights = heights + unwrap(rest, stack.coherence.values[i], float(stack.looks)) / kz[i]
    return heights


def _wrong(heights: Array, stack: xr.DataArray) -> float:
    """Return the share of land on a wrong cycle; everyone's median error is forgiven."""
    errors = (heights - stack.true_height.values)[~stack.water.values]
    half_cycle = np.pi / np.abs(find_kz(stack, "baseline").values).max()
    return float(np.mean(~(np.abs(errors - np.nanmedian(errors)) < half_cycle)))


def _compare(name: str, options: dict[str, Any]) -> None:
    stack = ic.simulate((512, 512), **options)
    order = np.argsort(np.abs(find_kz(stack, "baseline").values)).tolist()

    def ours(spatial: str) -> Array:
        span = None if spatial == "arcs" else options["height_range"]
        return ic.unwrap(stack, spatial=spatial, height_range=span).height.values

    modes = ("none", "neighbours", "arcs") if name == "city" else ("arcs",)
    calls = {f"spatial={mode}": partial(ours, mode) for mode in modes}
    calls["whirlwind, cascade"] = partial(_cascade, _whirlwind, stack, order)
    seconds = timed(calls, 5)
    calls["whirlwind, one layer"] = partial(_cascade, _whirlwind, stack, order[:1])
    calls["SNAPHU, one layer"] = partial(_cascade, _snaphu, stack, order[:1])
    calls["SNAPHU, cascade"] = partial(_cascade, _snaphu, stack, order)
    for method, call in calls.items():
        start = time.perf_counter()
        heights = call()
        took = seconds.get(method, time.perf_counter() - start)
        report(f"{name}: % wrong, {method}", 100 * _wrong(heights, stack), note=f"{took:.2f} s")
    ratio = seconds["spatial=arcs"] / seconds["whirlwind, cascade"]
    report(f"{name}: time of arcs / whirlwind's cascade", ratio, most=1)


def _growth(folder: Path) -> None:
    costs, sides = [], (64, 1600, 5060, 6000)
    for side in sides:
        stack = folder / str(side)
        options = ("--baseline", "161,-113,87,62", "--terrain", "city", "--height-range", 0, 230)
        run([*COMMAND, "simulate", "-o", stack, "--shape", side, side, "--atmosphere", 1, *options])
        command = [
            *COMMAND,
            "unwrap",
            stack,
            "-o",
            stack / "out",
            "--spatial",
            "arcs",
            "--overwrite",
        ]
        costs.append([run(command) for _ in range(1 + (side == 64))][-1])
    each = [(c.seconds - costs[0].seconds) / s**2 for c, s in zip(costs, sides, strict=True)]
    # The last is too large to keep in memory between the two passes, and is solved twice.
    for i, most in ((2, 1.5), (3, None)):
        size, note = f"{sides[i] ** 2 / 1e6:.3g}", f"{each[i] * 1e6:.2f} us on two cores"
        what = f"arcs from disk: time a pixel at {size} / at 2.56 Mpixel"
        report(what, each[i] / each[1], most=most, note=f"{note}, without start-up")
        report(f"arcs from disk: peak GiB at {size} Mpixel", costs[i].gib, most=2)


def main() -> None:
    """Give each peer the coarsest layer alone, and a cascade from coarse to fine."""
    with tempfile.TemporaryDirectory() as folder:
        _growth(Path(folder))
    use_one_core()
    warnings.simplefilter("ignore", ic.InputWarning)
    for name, options in SCENES.items():
        _compare(name, options)


if __name__ == "__main__":
    main()
