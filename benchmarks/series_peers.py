"""Heights and series under unsteady motion, beside whirlwind on each pair and beside spurt.

``python -m benchmarks.series_peers [SCENE ...]``. Every pixel of the land counts, masked or not,
and one without a value is wrong. A series is right if all its pairs that hold signal are on the
right cycles, but for one constant a pair. A river cuts each scene, so the series are also judged
with a constant for each bank. The peers get some of the truth: whirlwind gets only the samples with
signal, spurt only the land, and the heights of both are fitted to just the pairs with signal.
Nothing takes the atmosphere out of those heights.
"""

import sys
import warnings

import numpy as np
from scipy import ndimage

import insar_concerto as ic
from benchmarks.measuring import report
from benchmarks.random_scenes.rows import BANDS
from benchmarks.random_scenes.scene import Array, Scene
from benchmarks.random_scenes.scoring import wrong_cycles
from benchmarks.unwrappers import by_spurt, by_whirlwind, every_pair, fit_images

_SEEDS = (1, 2)
_SHARES = ("both", "height", "series", "series by bank", "both within the event")
_ALL = {
    "shape": (96, 112), "images": 24, "coherence": (0.55, 0.85), "atmosphere": 0.7,
    "subsidence": 0.01, "dem_error": 2.0,
}  # fmt: skip
_HILLS = _ALL | BANDS["C"] | {"terrain": "mountains", "height_range": (0, 600), "looks": 20}
_TOWN = _ALL | BANDS["X"] | {"terrain": "city", "height_range": (0, 90)}
SCENES = {
    "tunnel": _TOWN | {"events": "tunnel"},
    "slides": _HILLS | {"events": "slides"},
    "earthquake": _HILLS | {"events": "earthquake"},
    "snow": _HILLS | {"events": "snow"},
    "towers": _TOWN | {"events": "heat", "terrain": "downtown", "height_range": (0, 180)},
}


def _fitted_heights(scene: Scene, unwrapped: Array) -> Array:
    """Fit each pixel to its pairs with signal, once each pair's constant is taken out."""
    heights = np.full(unwrapped.shape[1:], np.nan)
    slips = np.where(scene.seen, unwrapped - scene.true_phase[0], np.nan)
    # The pixels that are seen on every date give the constants, the same for all patterns.
    always = scene.seen.all(axis=0)
    levels = np.nanmedian(slips[:, always], 1) + scene.true_phase[0][:, always].mean(axis=1)
    for used in np.unique(scene.seen.reshape(len(unwrapped), -1), axis=1).T:
        if used.any():
            alike = (scene.seen == used[:, None, None]).all(axis=0)
            phase = (unwrapped - levels[:, None, None])[used]
            heights[alike] = fit_images(scene.stack.isel(baseline=used), phase)[0][alike]
    return heights


def shares_right(scene: Scene) -> dict[str, tuple[float, ...]]:
    """Return each method's shares of the land that are right, in the order of `_SHARES`."""
    stack, result = scene.stack, scene.solve()
    land, event = ~stack.water.values, ~stack.water.values & scene.truth.event.values
    banks, count = ndimage.label(land)
    theirs = {
        "whirlwind": every_pair(by_whirlwind, stack, scene.seen),
        "spurt": by_spurt(stack, land),
    }
    found = {"ours": (result.height.values, result.unwrapped_phase.values)}
    found |= {name: (_fitted_heights(scene, phase), phase) for name, phase in theirs.items()}
    shares = {}
    for name, (height, unwrapped) in found.items():
        errors = height - stack.true_height.values
        heights = np.abs(errors - np.nanmedian(errors[land])) < result.cycle / 2
        series = ~wrong_cycles(scene, unwrapped, land)[1].any(axis=0)
        slips = [wrong_cycles(scene, unwrapped, banks == i + 1)[1] for i in range(count)]
        both, by_bank = heights & series, ~np.any(slips, axis=(0, 1))
        parts = both[land], heights[land], series[land], by_bank[land], both[event]
        shares[name] = tuple(part.mean() for part in parts)
    return shares


def main(names: list[str]) -> None:
    """Print each method's shares, and our least lead over the better peer in any of them."""
    if unknown := set(names) - set(SCENES):
        sys.exit(f"unknown scene {unknown.pop()}; choose from {', '.join(SCENES)}")
    warnings.simplefilter("ignore", ic.InputWarning)
    for name in names or SCENES:
        runs = [shares_right(Scene(SCENES[name] | {"seed": seed})) for seed in _SEEDS]
        means = {method: 100 * np.mean([run[method] for run in runs], 0) for method in runs[0]}
        for method, shares in means.items():
            note = ", ".join(f"{w} {s:.1f}" for w, s in zip(_SHARES[1:], shares[1:], strict=True))
            report(f"{name}: % with height and series right, {method}", shares[0], note=note)
        lead = means.pop("ours") - np.max(list(means.values()), axis=0)
        report(f"{name}: our least lead in any of those, in points", lead.min(), least=0)


if __name__ == "__main__":
    main(sys.argv[1:])
