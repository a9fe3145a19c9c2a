"""Hold the choice of a mode against truth, on small random scenes with random options.

``python -m benchmarks.choices [SCENES]`` prints, for each kind of stack and each mode that it got,
how much was reliable and how much of that was wrong. It is the check of the numbers in
``stack/planning`` that were set by hand. The scenes are simulated, and two in five have no
atmosphere, since only then are pixels solved on their own.
"""

import sys
import warnings
from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr

import insar_concerto as ic
from benchmarks.random_scenes import Score, score

_SHAPE, _TOP = (56, 64), 150
_KINDS = ("3 to 6 images", "7 to 18 images", "single passes")
_SENSORS = ((9.65e9, 620e3), (5.405e9, 850e3), (1.27e9, 850e3))


def draw(kind: str, seed: int) -> tuple[xr.DataArray, dict[str, Any]]:
    """Return a stack, and the options to unwrap it with."""
    rng = np.random.default_rng([seed, _KINDS.index(kind)])
    coherence, has_dem = rng.uniform(0.65, 0.88), rng.random() < 0.5
    scene: dict[str, Any] = {"baseline": 161 * np.append(1, rng.uniform(0.25, 0.95, seed % 6 + 2))}
    if kind != "single passes":
        frequency, slant_range = _SENSORS[rng.integers(3)]
        scene = {
            "images": int(rng.integers(3, 7) if kind == _KINDS[0] else rng.integers(7, 19)),
            "network": int(rng.integers(1, 4)),
            "subsidence": rng.choice([0, 0, 0.005, 0.03]),
            "frequency": frequency,
            "slant_range": slant_range,
        }
    stack = ic.simulate(
        _SHAPE, terrain=rng.choice(["city", "mountains"]), height_range=(0, _TOP), seed=seed,
        coherence=(coherence - 0.1, coherence + 0.1), looks=rng.choice([9, 20]),
        atmosphere=rng.choice([0, 0, 0.15, 0.5, 1.2]), dem_error=2 if has_dem else None, **scene,
    )  # fmt: skip
    options = {"height_range": (-40 * has_dem, _TOP), "spatial": "none", "coherence": False}
    return stack, {name: value for name, value in options.items() if rng.random() < 1 / 3}


def main(count: int) -> None:
    """Solve so many scenes of each kind."""
    headings = "scenes", "reliable", "wrong of it", "worst scene"
    print(" " * 36, *(f"{heading:>12}" for heading in headings))
    for kind in _KINDS:
        by_mode: dict[str, list[Score]] = defaultdict(list)
        for seed in range(count):
            stack, options = draw(kind, seed)
            try:
                with warnings.catch_warnings(action="ignore"):
                    result = ic.unwrap(stack, **options)
            except ic.InputError:
                by_mode["refused"].append(Score(0.0))
                continue
            alone = "height and motion" if result.motion == "linear" else "height"
            by_mode["arcs" if result.spatial == "arcs" else alone].append(score(stack, result))
        for mode, scores in sorted(by_mode.items()):
            cells = (
                len(scores),
                f"{np.mean([s.reliable for s in scores]):.1%}",
                f"{sum(s.wrong for s in scores) / max(sum(s.count for s in scores), 1):.3%}",
                f"{max(s.wrong / max(s.count, 1) for s in scores):.2%}",
            )
            print(f"{kind + ', ' + mode:36}", *(f"{cell:>12}" for cell in cells), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
