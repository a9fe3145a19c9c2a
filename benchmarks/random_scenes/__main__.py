"""Print a row for each kind of scene, and then the scenes that miss a target."""

import argparse
import re
import sys
import time
import warnings

import numpy as np

import insar_concerto as ic
from benchmarks.random_scenes import ROWS, Score, judge, rebuild
from benchmarks.random_scenes.scene import Scene

#: The shares that may be wrong: of a row's reliable heights, of one scene's, and of a row's
#: samples under ``motion_reliable``.
_WRONG_HEIGHTS, _WRONG_IN_A_SCENE, _WRONG_SAMPLES = 0.001, 0.01, 0.005
#: A scene is also listed if this share of its samples is wrong, or its errors are this many
#: times their deviations.
_MANY_SAMPLES, _MANY_DEVIATIONS = 0.02, 2.5
_HEADINGS = (
    "scenes", "reliable", "of events", "wrong", "worst", "height/std", "veloc./std", "motion rel",
    "wrong samp", "CPU s",
)  # fmt: skip


def measure(scene: Scene) -> Score:
    """Solve one scene. One that is refused, as with too few images, has no reliable pixel."""
    dated = "images" in scene.recipe
    scene.stack  # noqa: B018 - a recipe that cannot be simulated is no refusal
    try:
        result = scene.solve()
    except ic.InputError:
        return Score(0.0, motion_reliable=0.0 if dated else np.nan)
    return judge(scene, result)


def _mean(values: list[float]) -> float:
    known = [value for value in values if np.isfinite(value)]
    return float(np.mean(known)) if known else np.nan


def _share(part: int, whole: int) -> float:
    return part / whole if whole else np.nan


def _print_row(name: str, scores: list[Score], seconds: float) -> None:
    wrong = _share(sum(s.wrong for s in scores), sum(s.count for s in scores))
    worst = max(s.wrong / max(s.count, 1) for s in scores)
    slipped = _share(sum(s.wrong_samples for s in scores), sum(s.samples for s in scores))
    cells = (
        (len(scores), "d"),
        (_mean([s.reliable for s in scores]), ".1%"),
        (_mean([s.event_reliable for s in scores]), ".1%"),
        (wrong, ".3%"),
        (worst, ".2%"),
        (_mean([s.height_ratio for s in scores]) ** 0.5, ".2f"),
        (_mean([s.velocity_ratio for s in scores]) ** 0.5, ".2f"),
        (_mean([s.motion_reliable for s in scores]), ".1%"),
        (slipped, ".3%"),
        (seconds, ".0f"),
    )
    missed = wrong > _WRONG_HEIGHTS or worst > _WRONG_IN_A_SCENE or slipped > _WRONG_SAMPLES
    texts = (format(value, style) if np.isfinite(value) else "" for value, style in cells)
    print(f"{'MISS' if missed else 'ok':5}{name:35}", *(f"{t:>10}" for t in texts), flush=True)


def _stands_out(found: Score) -> bool:
    return (
        found.wrong > _WRONG_IN_A_SCENE * found.count
        or found.wrong_samples > _MANY_SAMPLES * found.samples
        or np.fmax(found.height_ratio, found.velocity_ratio) > _MANY_DEVIATIONS**2
    )


def _describe(name: str, number: int, found: Score) -> str:
    recipe = rebuild(name, number).recipe
    facts = [f"{recipe['images']} images"] if "images" in recipe else []
    facts += [recipe["terrain"], recipe.get("events"), f"{recipe['atmosphere']:.1f} rad"]
    return (
        f"rebuild({name!r}, {number}): {', '.join(filter(None, facts))}; "
        f"{found.reliable:.0%} reliable, {found.wrong} of {found.count} wrong, "
        f"error/std {found.height_ratio**0.5:.1f} and {found.velocity_ratio**0.5:.1f}, "
        f"{found.wrong_samples / max(found.samples, 1):.1%} of samples wrong"
    )


def main() -> None:
    """Run the rows that are asked for."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.random_scenes", description=__doc__)
    parser.add_argument("words", nargs="*", metavar="WORD", help="that a row's name must hold")
    parser.add_argument("--repeat-pass", action="store_true", help="leave out single passes")
    parser.add_argument("--times", type=int, default=1, help="run this many times the scenes")
    arguments = parser.parse_args()
    names = [
        name
        for name in ROWS
        if all(re.search(rf"\b{re.escape(word)}", name) for word in arguments.words)
        and not (arguments.repeat_pass and name.startswith("single pass"))
    ]
    if not names or arguments.times < 1:
        parser.error("that leaves no scene. The rows are:\n" + "\n".join(ROWS))
    warnings.simplefilter("ignore", ic.InputWarning)
    print(" " * 40, *(f"{heading:>10}" for heading in _HEADINGS))
    listed = []
    for name in names:
        start, scores = time.process_time(), []
        for number in range(ROWS[name].count * arguments.times):
            try:
                scores.append(found := measure(rebuild(name, number)))
            except Exception:
                print(f"rebuild({name!r}, {number}) fails:", file=sys.stderr)
                raise
            if _stands_out(found):
                listed.append(_describe(name, number, found))
        _print_row(name, scores, time.process_time() - start)
    print("", *listed, sep="\n")


if __name__ == "__main__":
    main()
