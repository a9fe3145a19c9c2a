"""Compare a result with the truth of its scene."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from benchmarks.random_scenes.scene import Array, Scene

#: Radians. Where the noise is nearer to half a cycle than this, either cycle is as good.
_CLEAR_NOISE = 2.0


@dataclass(frozen=True)
class Score:
    """One scene. Errors over deviations are mean squares over the reliable pixels."""

    reliable: float  #: share of the pixels that hold signal
    count: int = 0
    wrong: int = 0
    height_ratio: float = np.nan
    velocity_ratio: float = np.nan
    motion_reliable: float = np.nan  #: share of the pixels that hold signal
    samples: int = 0  #: of the unwrapped phase, under ``motion_reliable``
    wrong_samples: int = 0
    event_reliable: float = np.nan  #: share of the pixels with signal that an event touches


def with_signal(stack: xr.DataArray) -> tuple[Array, Array]:
    """Return the pixels with any signal, and those with enough that they should be reliable."""
    if "signal_to_clutter" in stack.coords:
        return stack.signal_to_clutter.values > 0, stack.signal_to_clutter.values > 3
    return ~stack.water.values, ~stack.water.values


def score(stack: xr.DataArray, result: xr.Dataset) -> Score:
    """Score heights and velocities. Relative heights, and velocities, are forgiven their level."""
    (signal, good), reliable = with_signal(stack), result.reliable.values
    if not reliable.any():
        return Score(0.0)
    errors = (result.height - stack.true_height).values[reliable]
    if result.heights.startswith("relative"):
        errors -= np.median(errors)
    wrong = (np.abs(errors) > result.cycle / 2) | ~signal[reliable]
    velocity_ratio = np.nan
    if "velocity" in result:
        slips = (result.velocity - stack.true_velocity).values[reliable]
        slips -= np.median(slips)
        velocity_ratio = np.mean((slips / result.velocity_std.values[reliable]) ** 2)
    ratios = (errors / result.height_std.values[reliable])[~wrong]
    height_ratio = np.mean(ratios**2) if ratios.size else np.nan
    return Score(reliable[good].mean(), len(errors), int(wrong.sum()), height_ratio, velocity_ratio)


def wrong_cycles(scene: Scene, unwrapped: Array, pixels: Array) -> tuple[Array, Array]:
    """Return the (pair, ...) samples of these pixels that count, and those on a wrong cycle.

    A sample counts if both of its images hold signal. Each pair is forgiven one constant for the
    whole scene, and a sample without a value is wrong.
    """
    true_phase, noise = scene.true_phase
    counted = pixels & scene.seen & (np.abs(noise) < _CLEAR_NOISE)
    slips = unwrapped - true_phase
    for pair, known in enumerate(counted & np.isfinite(slips)):
        slips[pair] -= np.median(slips[pair][known]) if known.any() else 0
    return counted, counted & ~(np.abs(slips) < np.pi)


def judge(scene: Scene, result: xr.Dataset) -> Score:
    """Score the heights and, of repeat passes, the unwrapped phase and the events too."""
    found = score(scene.stack, result)
    if "images" not in scene.recipe:
        return found
    good = with_signal(scene.stack)[1]
    if (event := good & scene.truth.event.values).any():
        found = replace(found, event_reliable=result.reliable.values[event].mean())
    followed = result.get("motion_reliable", result.reliable).values
    counted, wrong = wrong_cycles(scene, result.unwrapped_phase.values, followed)
    return replace(
        found, motion_reliable=followed[good].mean(), samples=int(counted.sum()),
        wrong_samples=int(wrong.sum()),
    )  # fmt: skip
