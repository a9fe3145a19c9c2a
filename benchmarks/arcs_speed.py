"""The whole call on repeat passes, with no options, in processor time on one core.

``python -m benchmarks.arcs_speed [CHECKOUT]`` times simulated stacks against whirlwind on every
pair and, if the folder of another version of this project is given, scatterers against that.
"""

import pickle
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import insar_concerto as ic
from benchmarks.measuring import processor_seconds, report, timed, use_one_core
from benchmarks.random_scenes import score
from benchmarks.random_scenes.rows import BANDS
from benchmarks.unwrappers import by_whirlwind, every_pair
from insar_concerto.flags import SEARCHED

_SHAPE = (300, 340)
_CITY = {
    "terrain": "city", "height_range": (0, 90), "coherence": (0.4, 0.85), "atmosphere": 0.7,
    "dem_error": 1.0,
}  # fmt: skip
_HILLS = {"height_range": (0, 1200), "coherence": (0.5, 0.9)}
#: How many times as fast as whirlwind each scene should be, and the scene.
SCENES: dict[str, tuple[float, dict[str, Any]]] = {
    "sinking city": (15, _CITY | {"images": 20, "subsidence": 0.04}),
    "open pit": (15, _HILLS | BANDS["C"] | {
        "images": 30, "looks": 20, "atmosphere": 1.0, "subsidence": 0.06, "dem_error": 2.0,
        "events": ("pit", "heap"),
    }),
    "few passes": (4, _HILLS | BANDS["L"] | {
        "images": 7, "network": 2, "looks": 12, "atmosphere": 0.5, "dem_error": 8.0,
    }),
    "tunnel": (10, _CITY | {"images": 30, "subsidence": 0.01, "events": "tunnel"}),
}  # fmt: skip
_SCATTERERS = _CITY | {
    "images": 28, "network": "single-reference", "scatterers": 0.02, "subsidence": 0.02,
}  # fmt: skip
#: The stack of ``make demo``.
_DEMO = {
    "shape": (160, 200), "terrain": "downtown", "height_range": (0, 150), "images": 30,
    "atmosphere": 0.7, "subsidence": 0.02, "dem_error": 2, "events": ("heat", "tunnel"), "seed": 3,
}  # fmt: skip
#: Run in a checkout's folder, which so comes first on the path. The first round compiles.
_TIMER = """
import pickle, sys, time
import insar_concerto as ic
stack, times = pickle.load(sys.stdin.buffer), []
for _ in range(4):
    start = time.process_time()
    ic.unwrap(stack)
    times.append(time.process_time() - start)
print(min(times[1:]))
"""


def _seconds_in(checkout: Path, stack: xr.DataArray) -> float:
    command, given = [sys.executable, "-W", "ignore", "-c", _TIMER], pickle.dumps(stack)
    done = subprocess.run(command, input=given, cwd=checkout, check=True, stdout=subprocess.PIPE)
    return float(done.stdout)


def _against_whirlwind(name: str, least: float, stack: xr.DataArray) -> None:
    ours = timed({"ours": partial(ic.unwrap, stack)}, 2)["ours"]
    every_pair(by_whirlwind, stack[:1])
    start = processor_seconds()  # one round will do, since it is a sum over many pairs
    every_pair(by_whirlwind, stack)
    theirs, found = processor_seconds() - start, score(stack, ic.unwrap(stack))
    note = f"{theirs:.1f} s / {ours:.2f} s; {found.reliable:.1%} reliable, {found.wrong} wrong"
    report(f"{name}: time of whirlwind on every pair / ours", theirs / ours, least=least, note=note)


def main(checkouts: list[Path]) -> None:
    """Print the ratios."""
    for checkout in checkouts:
        if not (checkout / "insar_concerto/__init__.py").exists():
            sys.exit(f"{checkout} is not a checkout of this project")
    use_one_core()
    warnings.simplefilter("ignore", ic.InputWarning)
    demo = ic.simulate(**_DEMO)
    searched = (ic.unwrap(demo)["flags"].values & SEARCHED > 0)[~demo.water.values]
    report("demo: % of the land that is searched", 100 * np.mean(searched), most=25)
    for name, (least, recipe) in SCENES.items():
        _against_whirlwind(name, least, ic.simulate(_SHAPE, **recipe))
    for checkout in checkouts:
        stack = ic.simulate(_SHAPE, **_SCATTERERS)
        theirs, ours = (_seconds_in(at, stack) for at in (checkout, Path(__file__).parents[1]))
        note = f"{theirs:.2f} s / {ours:.2f} s"
        report(f"scatterers: time of {checkout.name} / ours", theirs / ours, least=2, note=note)


if __name__ == "__main__":
    main([Path(argument) for argument in sys.argv[1:]])
