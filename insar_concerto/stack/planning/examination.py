"""Find from a sample whether a height for each pixel, and nothing else, explains the scene."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from insar_concerto import flags as flag
from insar_concerto.estimate.noise.fit import SampleFit
from insar_concerto.estimate.plan import NOMINAL_NOISE, Plan
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.simd.packing import Pixels
from insar_concerto.estimate.solver import estimate
from insar_concerto.stack.dates import years_of
from insar_concerto.stack.planning import advice
from insar_concerto.stack.planning.diagnosis import Suspicion, diagnose, shares_residuals
from insar_concerto.stack.sample import adjacent_differences
from insar_concerto.stack.scene import Fields, Scene

#: The fewest pixels that can tell anything, and the number that are solved for their flags.
_LEAST_PIXELS, _SOLVED_PIXELS = 100, 512
#: Shares of the sample that are unreliable, or fit poorly, at which a cause is looked for.
_MANY_UNRELIABLE, _MANY_POOR = 0.5, 0.2
#: With no more layers than this, heights outside the range often fit others inside it.
_FEW_LAYERS = 3
#: Radians of noise at which a layer tells next to nothing.
_NO_HELP = 1.2
#: The ground moves where the residuals along time have this many times the variance that the
#: noise gives them. Motion is then about as large as the noise in those residuals, or more.
_MOVING = 2.5
#: The causes that solving pixels on their own cannot get round, as clauses.
_MISFITS = {
    "atmosphere": "nearby pixels share atmosphere, ramps or motion",
    "offsets": "each layer has an unknown constant phase",
    "motion": "the ground moves",
}


@dataclass(frozen=True)
class Examination:
    """What a sample showed."""

    #: The plan, made as distrustful as a misfit calls for.
    plan: Plan
    #: Advice for the user, if there is any.
    diagnosis: str = ""
    #: Why pixels cannot be solved on their own for height, as a clause; or else nothing.
    misfit: str = ""


def examine(
    scene: Scene, plan: Plan, windows: Sequence[Fields], sample: Pixels, fit: SampleFit
) -> Examination:
    """Look for symptoms, which is quick, and only where there are some for their cause."""
    if len(sample) < _LEAST_PIXELS:
        return Examination(plan)
    flags = estimate(sample.thinned(_SOLVED_PIXELS), plan).flags
    unreliable, poor = np.mean(flags & flag.UNRELIABLE > 0), np.mean(flags & flag.POOR_FIT > 0)
    few_reliable, moves = unreliable >= _MANY_UNRELIABLE, _moves(scene, plan, fit)
    shared = not plan.trusted or (scene.is_image and shares_residuals(fit, plan))
    if not (poor >= _MANY_POOR or shared or moves or _is_biased(fit, plan)):
        if not few_reliable:
            return Examination(plan, _on_useless_layer(fit, plan))
        if _noise_is_as_known(scene, plan, fit):
            return Examination(plan, advice.on_few_reliable(fit, plan, scene))

    # An estimate of the noise would have absorbed the fault.
    probe = plan if plan.noise.from_coherence else plan.with_deviations(NOMINAL_NOISE)
    differences = adjacent_differences(windows, scene) if scene.is_image else None
    suspicion = diagnose(sample, differences, probe)
    if suspicion.cause == "none" and (shared or moves):
        suspicion = Suspicion("atmosphere" if shared else "motion", suspicion.fit)
    if suspicion.cause == "none":
        diagnosis = advice.on_few_reliable(suspicion.fit, probe, scene) if few_reliable else ""
        misfit = "" if suspicion.fit.significant else "no pixel fits a height on its own"
        return Examination(plan.distrusted() if misfit else plan, diagnosis, misfit)

    misfit = _MISFITS.get(suspicion.cause, "")
    if suspicion.cause == "range":  # with no height in the range, whatever fits there is wrong
        (low, high), (lowest, highest) = plan.height_range, suspicion.detail
        by_chance = lowest > high or highest < low or (few_reliable and scene.layers <= _FEW_LAYERS)
    else:  # screens leave most pixels alone, or else few; large offsets move them all
        shifted = suspicion.cause == "offsets" and _bias_cost(fit, plan) > scene.layers / 2
        by_chance = bool(misfit) and (shifted or 1 - unreliable < suspicion.fit.share / 2)
    diagnosis = advice.on_fault(suspicion, plan, scene, fit)
    if by_chance:
        return Examination(plan.distrusted(), diagnosis, misfit)
    if misfit and _is_known(scene, plan) and fit.scale > 1:  # heights suffer as the residuals do
        factor = plan.noise.variance_factor * fit.scale**2
        plan = plan.with_noise(replace(plan.noise, variance_factor=factor))
    return Examination(plan, diagnosis, misfit)


def _bias_cost(fit: SampleFit, plan: Plan) -> float:
    """Return what the layers' mean residuals add to a pixel's cost."""
    return float(np.sum((np.angle(fit.mean_phasor()) / plan.noise.phase_std) ** 2))


def _is_biased(fit: SampleFit, plan: Plan) -> bool:
    """Say whether the mean residuals matter, and are more than a small sample's luck."""
    luck = (30 + 2 * len(plan.wavenumbers)) / max(fit.signal.sum(), 1)
    return bool(_bias_cost(fit, plan) > 0.5 + luck)


def _noise_is_as_known(scene: Scene, plan: Plan, fit: SampleFit) -> bool:
    """Say whether the stated noise, or the coherence, explains nearly every pixel."""
    return _is_known(scene, plan) and fit.share > 0.9 and fit.scale < 1.1


def _is_known(scene: Scene, plan: Plan) -> bool:
    return plan.noise.from_coherence or scene.phase_noise is not None


def _on_useless_layer(fit: SampleFit, plan: Plan) -> str:
    deviations = plan.noise.phase_std
    if plan.noise.from_coherence or deviations.max() <= max(_NO_HELP, 3 * np.median(deviations)):
        return ""
    return advice.on_bad_layer(int(deviations.argmax()), fit) + " It was given next to no weight."


def _moves(scene: Scene, plan: Plan, fit: SampleFit) -> bool:
    """Say whether the residuals grow with the pairs' spans of time more than noise would."""
    spans, residuals = _spans(scene), np.nan_to_num(fit.residuals[:, fit.signal > 0.5])
    if spans is None or scene.layers < 3 or residuals.shape[1] < _LEAST_PIXELS / 4:
        return False
    root = np.sqrt(plan.noise.weights)
    along, height = root * spans, root * plan.wavenumbers
    along -= height * (height @ along) / (height @ height)
    if along @ along < 1e-6 * np.sum((root * spans) ** 2) or not along.any():
        return False
    along /= np.linalg.norm(along)
    whitened = residuals * root[:, None]
    in_time = np.mean((along @ whitened) ** 2)
    elsewhere = (np.sum(whitened**2) / whitened.shape[1] - in_time) / (scene.layers - 2)
    # Noise that belongs to the images is larger along time too.
    dates: list[Any] = [scene.per_layer("reference_date"), scene.per_layer("secondary_date")]
    images = np.unique(np.concatenate(dates), return_inverse=True)[1]
    inflation = np.sum(np.bincount(images, np.concatenate([-along, along])) ** 2) / 2
    # Copies and closed triangles leave the rest fewer directions, each with more variance.
    others = np.linalg.svd(whitened - np.outer(along, along @ whitened), compute_uv=False) ** 2
    concentrated = others @ others / max(others.sum(), 1e-30) / whitened.shape[1]
    return bool(in_time > _MOVING * max(inflation * elsewhere, concentrated))


def _spans(scene: Scene) -> Array | None:
    """Return each pair's span in years, with the sign of its motion, if the dates can be read."""
    first, second = scene.per_layer("reference_date"), scene.per_layer("secondary_date")
    if (
        first is None
        or second is None
        or (years := years_of(np.concatenate([first, second]))) is None
    ):
        return None
    signs = scene.per_layer("motion_sign")
    return np.asarray((years[len(first) :] - years[: len(first)]) * (1 if signs is None else signs))
