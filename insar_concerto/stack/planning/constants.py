"""Find the pairs' unknown constants where there is motion, from a reference pixel or the DEM.

Constants that follow the design shift all heights or velocities alike, which no fit can see. The
reference then stands still at its height; or else the scene has a median of zero in both.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from insar_concerto import flags as flag
from insar_concerto.errors import InputError
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.simd.packing import Pixels
from insar_concerto.stack.by_motion import MotionJob, solve_pixels
from insar_concerto.stack.motion.plan import MotionPlan
from insar_concerto.stack.planning.reference import Anchor, find_anchor
from insar_concerto.stack.planning.trial import Trial
from insar_concerto.stack.sample import read_windows
from insar_concerto.stack.scene import Scene, to_pixels

#: Pixels whose phases are tried as the constants, and those that each is tried on.
_STARTS, _TRIED_ON = 8, 256
#: The pixels that adjoin a reference.
_ADJACENT = 8
#: Rounds of refinement, and the cycles below which a step ends them.
_ROUNDS, _CONVERGED = 5, 2e-3
#: The reference must be this sure of its cycle, which is shared by every other height.
_LEAST_PROBABILITY = 0.97


@dataclass(frozen=True)
class Reference:
    """A pixel or point that stands still at a known height."""

    name: str
    #: As the result's attribute.
    place: list[Any]
    #: Its height, above the DEM if there is one, and its velocity.
    values: Array
    pixel: Pixels
    #: Its surroundings, if it is in an image.
    anchor: Anchor | None = None


def find_reference(scene: Scene, given: Any) -> Reference:
    """Read the reference; refuse one that is off the grid or has no data."""
    if scene.points is None:
        anchor = find_anchor(scene, given)
        place, values = [anchor.row, anchor.column, anchor.height], [anchor.relative_height, 0]
        return Reference(str(anchor), place, np.array(values, float), anchor.pixel, anchor)
    number, height = scene.reference_point(given)
    (fields,) = read_windows(scene, [(slice(number, number + 1),)])
    name, pixel = f"The reference at point {number}", to_pixels(fields, scene.differential)
    values = [height - (fields["dem"].item() if "dem" in fields else 0), 0]
    if not np.isfinite(pixel.phase + values[0]).all():
        raise InputError(f"{name} lacks data in some layer, or in the DEM. Choose another.")
    return Reference(name, [number, height], np.array(values, float), pixel)


def starting_at(reference: Reference, plan: MotionPlan) -> MotionPlan:
    """Return the plan whose constants are the reference's own phases."""
    names = ("height_range", "velocity_range")
    for name, value, (low, high) in zip(names, reference.values, plan.ranges, strict=True):
        if not low <= value <= high:
            raise InputError(
                f"{reference.name} has {value:g}, which is outside {name} ({low:g}, {high:g}). "
                "Give a range that holds it: a reference stands still, and with a DEM its height "
                "counts from that."
            )
    return plan.with_constants(_implied(reference.pixel, plan, reference.values)[:, 0])


def starting_on_dem(plan: MotionPlan, sample: Pixels) -> MotionPlan:
    """Return the plan whose constants are the phases of the pixel that suits the others best."""
    # That pixel may be anywhere in the ranges.
    about = replace(plan, ranges=np.outer(np.ptp(plan.ranges, axis=1), [-1, 1]))
    starts = _implied(sample, plan, np.zeros(len(plan.ranges)))
    merit = np.where(
        np.isfinite(starts).all(axis=0), plan.observe(sample)[0].weights.sum(axis=0), 0
    )
    good = np.flatnonzero(merit >= np.quantile(merit, 0.75))
    starts = np.nan_to_num(starts[:, good[:: -(-len(good) // _STARTS)]])
    few = sample.thinned(_TRIED_ON)
    trials = (Trial.of(about.with_constants(start), few) for start in starts.T)
    return plan.with_constants(levelled(max(trials, key=lambda trial: trial.fit.gain)).constants)


def refined(trial: Trial) -> Trial:
    """Move the constants until the pixels that hold signal have no mean residual."""
    for _ in range(_ROUNDS):
        step = np.angle(trial.fit.mean_phasor()) / TAU
        if np.abs(step).max() < _CONVERGED:
            break
        trial = Trial.of(_moved(trial.plan, step), trial.pixels)
    return trial


def levelled(trial: Trial) -> MotionPlan:
    """Return the plan under which the signal has a median height and velocity of zero."""
    signal = trial.fit.signal > 0.5
    if not signal.any():
        return trial.plan
    shift = np.median(trial.values[: trial.plan.model.unknowns, signal], axis=1)
    return _moved(trial.plan, trial.plan.acquisitions.pair_design @ shift)


def pinned(reference: Reference, plan: MotionPlan) -> tuple[MotionPlan, dict[str, Any]]:
    """Put the reference's own fit at its height; return that plan and facts for the report."""
    anchor, pixel = reference.anchor, reference.pixel
    pixels, index = (pixel, 0) if anchor is None else (anchor.window, anchor.index)
    job = MotionJob(plan, False, float, _LEAST_PROBABILITY)
    found = job.finish(pixels, solve_pixels(pixels, plan), None if anchor is None else anchor.shape)
    if found["flags"][index] & flag.UNRELIABLE:
        problem = "is in noise: its phases fit no height and velocity"
        if found["flags"][index] & flag.AMBIGUOUS:
            problem = "is too noisy to be told from other heights and velocities in their ranges"
        good = found["flags"] & flag.UNRELIABLE == 0
        advice = "Choose another." if anchor is None else anchor.advice(good)
        raise InputError(f"{reference.name} {problem}. {advice} Or use spatial='arcs'.")
    design = plan.acquisitions.pair_design
    if pixel.wavenumbers is not None:
        design = np.column_stack([pixel.wavenumbers, design[:, 1:]])
    shift = np.array([found["height"][index], found["velocity"][index]]) - reference.values
    facts = {f"reference_{n}": float(found[n][index]) for n in ("probability", "height_std")}
    return _moved(plan, design @ shift), facts


def refuse_if_in_noise(reference: Reference, plan: MotionPlan) -> None:
    """Refuse a reference on coherent ground whose phases fit none of the pixels next to it."""
    if (anchor := reference.anchor) is None:
        return
    around = anchor.nearest(np.isfinite(anchor.window.phase).any(axis=0))[1 : 1 + _ADJACENT]
    near = replace(plan, ranges=reference.values[:, None] + np.outer(plan.model.cycles, [-1, 1]))
    if around and Trial.of(near, anchor.window[np.array(around)]).log_total.max() < 0:
        raise InputError(
            f"{reference.name} is in noise: its phases fit none of the pixels next to it. Choose "
            "a pixel on coherent ground."
        )


def _implied(pixels: Pixels, plan: MotionPlan, values: Array) -> Array:
    """Return the (pair, pixel) constants that would give each pixel these values."""
    with np.errstate(invalid="ignore"):
        constants = pixels.phase / TAU - plan.with_constants(None).phase_at(pixels, values[:, None])
        return np.asarray(constants - np.rint(constants), float)


def _moved(plan: MotionPlan, step: Array) -> MotionPlan:
    assert plan.constants is not None
    return plan.with_constants(plan.constants + step)
