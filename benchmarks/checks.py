"""What a stack's check of itself costs beside a whole run, and how often it accuses a sound stack.

``python -m benchmarks.checks`` gives the costs; ``python -m benchmarks.checks alarms`` the rest.
"""

import sys
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

import insar_concerto as ic
from benchmarks.measuring import report, timed, use_one_core
from benchmarks.random_scenes.rows import STEADY
from insar_concerto.settings import Settings
from insar_concerto.simulation import EVENTS
from insar_concerto.stack.scene import prepare
from insar_concerto.stack.screening.findings import StackError
from insar_concerto.stack.screening.verdict import screen
from insar_concerto.stack.survey import Survey, look_at

_TOWN = {"terrain": "city", "height_range": (0, 150), "atmosphere": 0.7, "subsidence": 0.03}
_SIZES: dict[str, dict[str, Any]] = {
    "54 pairs of 64 x 80": {"shape": (64, 80), "images": 20},
    "54 pairs of 256 x 320": {"images": 20},
    "29 pairs of 256 x 320, scatterers": {
        "images": 30, "network": "single-reference", "scatterers": 0.03,
    },
    "1,779 pairs of 128 x 128": {"shape": (128, 128), "images": 300, "network": 6, "looks": 4},
}  # fmt: skip
_EVENTFUL_SCENES = 1000


def _surveyed(stack: xr.DataArray) -> Survey:
    return look_at(prepare(stack, Settings(), None, None))


def cost(options: dict[str, Any]) -> float:
    """Return the time of the checks over that of a run in memory, which includes them."""
    stack = ic.simulate(**_TOWN, dem_error=2, **options)
    survey = _surveyed(stack)
    times = timed(
        {"checks": lambda: screen(survey, Settings()), "run": lambda: ic.unwrap(stack)}, 2
    )
    return times["checks"] / times["run"]


def eventful_scenes() -> Iterator[xr.DataArray]:
    """Draw small scenes that events fill, with few images, any network and strong atmosphere."""
    for seed in range(_EVENTFUL_SCENES):
        rng = np.random.default_rng([seed, 1])
        scatterers = rng.choice([0, 0, 0, 0, 0.03, 0.2])
        events = [kind for kind in EVENTS if rng.random() < 0.3]
        yield ic.simulate(
            (64, 80), images=rng.choice([7, 8, 10, 12, 15, 20, 30, 45]),
            network="single-reference" if scatterers or seed % 3 == 0 else int(rng.integers(1, 4)),
            frequency=rng.choice([9.65e9, 5.405e9, 1.27e9]),
            terrain=rng.choice(["city", "downtown"]),
            height_range=(0, 200), atmosphere=rng.uniform(0, 2), subsidence=rng.uniform(0, 0.12),
            dem_error=rng.choice([None, 2]), scatterers=scatterers, looks=rng.choice([4, 12]),
            events=[kind for kind in events if scatterers or kind != "weak-scatterers"], seed=seed,
        )  # fmt: skip


def count_alarms(what: str, stacks: Iterable[xr.DataArray], most: int | None = None) -> None:
    """Report how many sound stacks lose a layer, and how many are refused."""
    count = accused = refused = 0
    for stack in stacks:
        count += 1
        try:
            accused += bool(screen(_surveyed(stack), Settings()).culprits)
        except StackError:
            refused += 1
    report(f"of {count} {what}, those with a layer set aside", accused, most=most)
    report(f"of {count} {what}, those refused", refused, most=0)


def main(words: list[str]) -> None:
    """Print the costs, or the false alarms."""
    if words == ["alarms"]:
        recipes = (draw(seed).recipe for draw in STEADY.values() for seed in range(16))
        stacks = (ic.simulate(**recipe | {"shape": (192, 192)}) for recipe in recipes)
        count_alarms("calibration scenes", stacks, 0)
        count_alarms("eventful scenes", eventful_scenes())
        return
    use_one_core()
    for name, options in _SIZES.items():
        report(f"checks / whole run, {name}", cost(options), most=0.05)


if __name__ == "__main__":
    main(sys.argv[1:])
