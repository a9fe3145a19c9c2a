"""Find from a sample whether a height for each pixel, and nothing else, explains the scene."""

from dataclasses import dataclass, replace

import numpy as np

from insar_concerto import flags as flag
from insar_concerto.estimate.noise.fit import SampleFit
from insar_concerto.estimate.plan import NOMINAL_NOISE, Plan
from insar_concerto.estimate.solver import estimate
from insar_concerto.estimate.verdict import is_reliable
from insar_concerto.stack.planning import advice, symptoms
from insar_concerto.stack.planning.causes import Cause
from insar_concerto.stack.planning.diagnosis import Suspicion, diagnose
from insar_concerto.stack.sample import adjacent_differences
from insar_concerto.stack.scene import Scene
from insar_concerto.stack.survey import Survey

#: Pixels that are solved for their flags, which gives a share to within 0.02.
_SOLVED_PIXELS = 512
#: The share of poor fits from which a cause is looked for. A scene's water may have as much.
_MANY_POOR = 0.2
#: Radians of noise at which a layer tells next to nothing: its mean phasor is under one half.
_NO_HELP = 1.2
#: The causes that solving pixels on their own cannot get round.
_MISFITS = (Cause.SCREENS, Cause.CONSTANTS, Cause.MOTION)


@dataclass(frozen=True)
class Examination:
    """What a sample showed."""

    #: The plan, made as distrustful as a misfit calls for.
    plan: Plan
    #: The share of the sample that is reliable.
    reliable: float = 1.0
    #: Advice for the user, if there is any.
    diagnosis: str = ""
    misfit: Cause | None = None


def examine(survey: Survey, plan: Plan, fit: SampleFit) -> Examination:
    """Look for symptoms, which is quick, and only where there are some for their cause."""
    scene, windows, sample = survey
    if len(sample) < symptoms.ENOUGH_PIXELS:
        return Examination(plan)
    flags = estimate(sample.thinned(_SOLVED_PIXELS), plan).flags
    reliable, poor = float(is_reliable(flags).mean()), np.mean(flags & flag.POOR_FIT > 0)
    moves = symptoms.grows_with_time(scene, plan, fit)
    shared = not plan.trusted or (scene.is_image and symptoms.shares_residuals(fit, plan.noise))
    if not (poor >= _MANY_POOR or shared or moves or _bias_matters(fit, plan)):
        if reliable > 0.5:
            return Examination(plan, reliable, _on_useless_layer(fit, plan, scene))
        if is_known(scene, plan) and fit.share > 1 - _MANY_POOR and fit.scale < advice.UNDERSTATED:
            return Examination(plan, reliable, advice.on_few_reliable(fit, plan, scene))

    # An estimate of the noise would have absorbed the fault.
    probe = plan if plan.noise.from_coherence else plan.with_deviations(NOMINAL_NOISE)
    differences = adjacent_differences(windows, scene) if scene.is_image else None
    suspicion = diagnose(sample, differences, probe)
    if suspicion.cause is None and (shared or moves):
        suspicion = Suspicion(Cause.SCREENS if shared else Cause.MOTION, suspicion.fit)
    if suspicion.cause is None:
        diagnosis = "" if reliable > 0.5 else advice.on_few_reliable(suspicion.fit, probe, scene)
        if suspicion.fit.significant:
            return Examination(plan, reliable, diagnosis)
        return Examination(plan.distrusted(), 0.0, diagnosis, Cause.NO_FIT)

    misfit = suspicion.cause if suspicion.cause in _MISFITS else None
    diagnosis = advice.on_fault(suspicion, plan, scene, fit)
    if _fits_by_chance(suspicion, plan, fit, reliable):
        return Examination(plan.distrusted(), 0.0, diagnosis, misfit)
    if misfit and is_known(scene, plan) and fit.scale > 1:  # heights suffer as the residuals do
        factor = plan.noise.variance_factor * fit.scale**2
        plan = plan.with_noise(replace(plan.noise, variance_factor=factor))
    return Examination(plan, reliable, diagnosis, misfit)


def is_known(scene: Scene, plan: Plan) -> bool:
    """Say whether the plan's noise is known apart from the residuals."""
    return plan.noise.from_coherence or scene.phase_noise is not None


def _fits_by_chance(suspicion: Suspicion, plan: Plan, fit: SampleFit, reliable: float) -> bool:
    """Say whether, given the fault, the pixels that fit are more likely wrong than right."""
    layers = len(plan.wavenumbers)
    if suspicion.cause is Cause.RANGE:
        (low, high), (lowest, highest) = plan.height_range, suspicion.detail
        # With two layers to spare or fewer, heights outside the range often fit others inside it.
        return bool(lowest > high or highest < low or (reliable <= 0.5 and layers <= 3))
    # Screens leave most pixels alone, or else few; large constants move them all.
    shifted = suspicion.cause is Cause.CONSTANTS and _bias_cost(fit, plan) > layers / 2
    return suspicion.cause in _MISFITS and (shifted or reliable < suspicion.fit.share / 2)


def _bias_cost(fit: SampleFit, plan: Plan) -> float:
    """Return what the layers' mean residuals add to a pixel's χ²."""
    return float(np.sum((np.angle(fit.mean_phasor()) / plan.noise.phase_std) ** 2))


def _bias_matters(fit: SampleFit, plan: Plan) -> bool:
    """Say whether the mean residuals are significant, and add a half to a pixel's χ²."""
    return symptoms.is_biased(fit) and _bias_cost(fit, plan) > 0.5


def _on_useless_layer(fit: SampleFit, plan: Plan, scene: Scene) -> str:
    deviations = plan.noise.phase_std
    if plan.noise.from_coherence or deviations.max() <= max(_NO_HELP, 3 * np.median(deviations)):
        return ""
    return advice.on_useless_layer(int(deviations.argmax()), fit, scene)
