"""SNAPHU and whirlwind beside our modes, on one core."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import insar_concerto as ic
from benchmarks.measuring import processor_seconds, report, timed, use_one_core
from benchmarks.unwrappers import Array, Unwrapper, by_snaphu, by_whirlwind, every_pair, fit_images
from insar_concerto.stack.geometry import find_kz

_CITY = {"baseline": [161, -113, 87, 62], "terrain": "city", "height_range": (0, 230), "looks": 5}
SCENES = {
    "city": _CITY | {"coherence": (0.5, 0.9)},
    "city with atmosphere": _CITY | {"coherence": (0.6, 0.9), "atmosphere": 1.0},
    "cliffs": {"baseline": [161, -109, 70], "height_range": (0, 1500)},
    # These two repeat after 99 m, less than the cliffs' height.
    "cliffs, two layers": {"baseline": [161, -109], "height_range": (0, 1500)},
}
REPEAT_PASSES = {
    "sinking town": {
        "images": 20, "terrain": "city", "height_range": (0, 90), "coherence": (0.4, 0.85),
        "atmosphere": 0.7, "subsidence": 0.04, "dem_error": 1.0,
    },
    "mountains": {
        "images": 30, "frequency": 5.405e9, "slant_range": 850e3, "height_range": (0, 1200),
        "coherence": (0.5, 0.9), "looks": 20, "atmosphere": 1.0, "subsidence": 0.06,
        "dem_error": 2.0,
    },
}  # fmt: skip


def _cascade(unwrap: Unwrapper, stack: xr.DataArray, layers: list[int]) -> Array:
    """Unwrap each layer in turn, less the phase of the heights found so far."""
    heights, kz = np.zeros(stack.shape[1:]), find_kz(stack, "baseline").values
    for i in layers:
        rest = np.exp(1j * (stack.values[i] - kz[i] * heights)).astype(np.complex64)
        heights = heights + unwrap(rest, stack.coherence.values[i], float(stack.looks)) / kz[i]
    return heights


def _wrong(heights: Array, stack: xr.DataArray) -> float:
    """Return the share of land on a wrong cycle, once the median error is taken out."""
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
    calls["whirlwind, cascade"] = partial(_cascade, by_whirlwind, stack, order)
    seconds = timed(calls, 5)
    calls["whirlwind, one layer"] = partial(_cascade, by_whirlwind, stack, order[:1])
    calls["SNAPHU, one layer"] = partial(_cascade, by_snaphu, stack, order[:1])
    calls["SNAPHU, cascade"] = partial(_cascade, by_snaphu, stack, order)
    for method, call in calls.items():
        start = processor_seconds()
        heights = call()
        took = seconds.get(method, processor_seconds() - start)
        report(f"{name}: % wrong, {method}", 100 * _wrong(heights, stack), note=f"{took:.2f} s")
    ratio = seconds["spatial=arcs"] / seconds["whirlwind, cascade"]
    report(f"{name}: time of arcs / whirlwind's cascade", ratio, most=1)


def _fit_every_pair(unwrap: Unwrapper, stack: xr.DataArray) -> tuple[Array, Array]:
    return fit_images(stack, every_pair(unwrap, stack))


def _compare_repeat_passes(name: str, options: dict[str, Any]) -> None:
    stack = ic.simulate((300, 340), **options)
    land = ~stack.water.values

    def ours() -> tuple[Array, Array]:
        result = ic.unwrap(stack)
        return result.height.values, result.velocity.values

    calls = {
        "no options": ours,
        "whirlwind on every pair": partial(_fit_every_pair, by_whirlwind, stack),
        "SNAPHU on every pair": partial(_fit_every_pair, by_snaphu, stack),
    }
    seconds = timed({"no options": ours}, 2)  # the peers are slow enough to time once
    for method, call in calls.items():
        start = processor_seconds()
        height, velocity = call()
        seconds.setdefault(method, processor_seconds() - start)
        errors = (height - stack.true_height.values, 1e3 * (velocity - stack.true_velocity.values))
        note = "{:.2f} m, {:.2f} mm/year".format(*(np.nanstd(error[land]) for error in errors))
        note += f", {seconds[method]:.2f} s"
        report(f"{name}: % wrong, {method}", 100 * _wrong(height, stack), note=note)


def main() -> None:
    """Give the peers every pair of repeat passes; of single passes, one layer and a cascade."""
    use_one_core()
    warnings.simplefilter("ignore", ic.InputWarning)
    for name, options in REPEAT_PASSES.items():
        _compare_repeat_passes(name, options)
    for name, options in SCENES.items():
        _compare(name, options)


if __name__ == "__main__":
    main()
