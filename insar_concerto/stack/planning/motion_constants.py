"""Find the pairs' unknown constants where there is motion, from a reference pixel or the DEM.

Constants that follow the design shift all heights or velocities alike, which no fit can see. The
reference then stands still at its height; or else the scene has a median of zero in both.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from insar_concerto import flags as flag
from insar_concerto.errors import InputError
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.simd.packing import Pixels
from insar_concerto.estimate.verdict import is_reliable
from insar_concerto.stack.by_motion import MotionJob, solve_pixels
from insar_concerto.stack.motion.plan import MotionPlan
from insar_concerto.stack.planning.reference import LEAST_PROBABILITY, Reference
from insar_concerto.stack.planning.trial import Trial

#: Pixels whose phases are tried as the constants, and those that each is tried on.
_STARTS, _TRIED_ON = 8, 256
#: Rounds of refinement, and the cycles below which a step ends them.
_ROUNDS, _CONVERGED = 5, 2e-3


def starting_at(reference: Reference, plan: MotionPlan) -> MotionPlan:
    """Return the plan whose constants are the reference's own phases."""
    reference.require_within(dict(zip(plan.acquisitions.names, plan.ranges, strict=True)))
    return plan.with_constants(_implied(reference.pixel, plan, _values(reference, plan))[:, 0])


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
    window, index = reference.window, reference.index
    job, image = MotionJob(plan, False, float, LEAST_PROBABILITY), reference.shape
    found = job.finish(window, solve_pixels(window, plan), None if reference.is_point else image)
    if not (good := is_reliable(found["flags"]))[index]:
        problem = "is in noise: its phases fit no height and velocity"
        if found["flags"][index] & flag.AMBIGUOUS:
            problem = "is too noisy to be told from other heights and velocities in their ranges"
        raise InputError(f"{reference} {problem}. {reference.advice(good)} Or use spatial='arcs'.")
    design = plan.acquisitions.pair_design
    if (own := reference.pixel.wavenumbers) is not None:
        design = np.column_stack([own, design[:, 1:]])
    fitted = np.array([found[name][index] for name in plan.acquisitions.names])
    facts = {f"reference_{n}": float(found[n][index]) for n in ("probability", "height_std")}
    return _moved(plan, design @ (fitted - _values(reference, plan))), facts


def refuse_if_in_noise(reference: Reference, plan: MotionPlan) -> None:
    """Refuse a reference on coherent ground whose phases fit none of the pixels next to it."""
    ranges = _values(reference, plan)[:, None] + np.outer(plan.model.cycles, [-1, 1])
    adjacent = reference.adjacent
    if len(adjacent) and Trial.of(replace(plan, ranges=ranges), adjacent).log_total.max() < 0:
        raise InputError(
            f"{reference} is in noise: its phases fit none of the pixels next to it. Choose "
            "a pixel on coherent ground."
        )


def _values(reference: Reference, plan: MotionPlan) -> Array:
    """Return the reference's (term,) values: its height above any DEM, and no motion."""
    return np.pad([reference.relative_height], (0, plan.model.unknowns - 1))


def _implied(pixels: Pixels, plan: MotionPlan, values: Array) -> Array:
    """Return the (pair, pixel) constants that would give each pixel these values."""
    with np.errstate(invalid="ignore"):
        constants = pixels.phase / TAU - plan.with_constants(None).phase_at(pixels, values[:, None])
        return np.asarray(constants - np.rint(constants), float)


def _moved(plan: MotionPlan, step: Array) -> MotionPlan:
    assert plan.constants is not None
    return plan.with_constants(plan.constants + step)
