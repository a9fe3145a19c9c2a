"""Plan a height for each pixel from the geometry, the settings and, where needed, a sample."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from insar_concerto.errors import InputError
from insar_concerto.estimate.noise import correlation
from insar_concerto.estimate.noise.barren import barren_variance
from insar_concerto.estimate.noise.estimation import NO_SIGNAL, estimate_noise
from insar_concerto.estimate.noise.fit import SampleFit, fit_sample, residuals_at
from insar_concerto.estimate.noise.model import Noise, gaussian_noise
from insar_concerto.estimate.plan import NOMINAL_NOISE, Plan, check_cycles
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.simd.packing import Pixels, lay_out
from insar_concerto.estimate.solver import estimate
from insar_concerto.settings import Settings
from insar_concerto.stack.dates import dates_of, has_dates
from insar_concerto.stack.planning import advice, symptoms
from insar_concerto.stack.planning.causes import Cause
from insar_concerto.stack.planning.examination import examine, is_known
from insar_concerto.stack.planning.height_constants import tie_to_dem, tie_to_reference
from insar_concerto.stack.planning.layers import known_noise, typical_wavenumbers
from insar_concerto.stack.planning.power import chance_for_constants, chance_for_height
from insar_concerto.stack.planning.ranges import (
    HIGHEST,
    NEAR_DEM,
    default_height_range,
    range_comes_from_data,
    sees_the_earth,
    widen_default_range,
)
from insar_concerto.stack.planning.reference import locate_reference
from insar_concerto.stack.scene import Scene
from insar_concerto.stack.survey import Survey

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class StillGround:
    """A finished plan for height alone, and what the sample showed under it."""

    plan: Plan
    #: Attributes of the result.
    findings: dict[str, Any]
    fit: SampleFit | None = None
    #: What the sample holds against the plan, if anything.
    cause: Cause | None = None
    #: See `power.chance_of_a_false_fit`.
    chance: float = 0.0
    #: The share of the sample that is reliable.
    reliable: float = 1.0

    def residuals_of(self, pixels: Pixels) -> Array:
        """Solve some pixels; return their (layer, pixel) residuals in cycles."""
        heights = np.nan_to_num(estimate(pixels, self.plan).height - self.plan.centre)
        return residuals_at(lay_out(pixels, self.plan), self.plan, heights)


def plan_still_ground(survey: Survey, settings: Settings) -> StillGround:
    """Find the constants, the range and the noise, and examine how the sample fits them."""
    fits, refusal = [], None
    for own in _with_and_without_common_phase(survey.scene, settings):
        try:
            fits.append(_fitted(survey, own))
        except InputError as error:
            refusal = refusal or error
    if not fits:
        assert refusal is not None
        raise refusal
    still = max(fits, key=lambda s: 0.0 if s.fit is None else s.fit.gain / len(s.fit.signal))
    _log.debug("Heights from %g to %g m are tried.", *still.plan.height_range)
    return still if still.fit is None else _judged(survey, settings, still, still.fit)


def needs_sample(scene: Scene, settings: Settings) -> bool:
    """Say whether the plan depends on the data."""
    return (
        scene.wavenumbers is None
        or scene.phase_noise is None
        or "coherence" in scene.fields
        or settings.reference is not None
        or "input_files" in scene.stack.attrs  # as on the command line: reading files is harmless
        or dates_of(scene) is not None
        or range_comes_from_data(scene, settings)
        or correlation.looks_like_a_network(scene.wavenumbers)
    )


def draft_plan(scene: Scene, settings: Settings, sample: Pixels | None) -> Plan:
    """Return a plan with the stated noise, or else a nominal one."""
    wavenumbers, stretch = typical_wavenumbers(scene, sample)
    if settings.common_offset and np.ptp(wavenumbers) <= 1e-12 * np.abs(wavenumbers).max():
        raise InputError("common_offset needs layers with different kz; these are all equal")
    stated = NOMINAL_NOISE if scene.phase_noise is None else scene.phase_noise
    plan = Plan(
        wavenumbers, gaussian_noise(stated, scene.layers),
        settings.height_range or default_height_range(scene, settings, wavenumbers, NEAR_DEM),
        settings.method, settings.min_probability, settings.common_offset, stretch,
        wide_input=scene.fields["phase"].dtype in (np.float64, np.complex128),
        widest=2 * HIGHEST if sees_the_earth(scene) else np.inf,
    )  # fmt: skip
    check_cycles(plan.width, plan.cycle)
    return plan


def find_noise(scene: Scene, plan: Plan, sample: Pixels) -> tuple[Noise, SampleFit | None]:
    """Return the known noise, or else an estimate from the sample with its fit."""
    fallback = None
    if sample.coherence is not None and scene.phase_noise is None:
        lacking = np.isnan(sample.coherence) & np.isfinite(sample.phase)
        fallback = estimate_noise(sample, plan)[0] if lacking.mean() > 0.005 else None
    if (known := known_noise(scene, sample, fallback)) is not None or not len(sample):
        return known or gaussian_noise(NO_SIGNAL, scene.layers), None
    return estimate_noise(sample, plan)


def allow_for_correlation(scene: Scene, plan: Plan, fit: SampleFit | None) -> Plan:
    """Temper the plan by what the sample shows, and by the acquisitions that layers share."""
    dates, pairs = dates_of(scene), None
    if dates is not None and dates.reference is not None:
        pairs = list(zip(dates.reference, dates.secondary, strict=True))
    return plan.with_noise(correlation.allow_for(plan, pairs, fit))


def finish_plan(scene: Scene, plan: Plan, sample: Pixels) -> tuple[Plan, SampleFit | None]:
    """Put the noise into a draft; return the plan and how the sample fits it."""
    noise, fit = find_noise(scene, plan, sample)
    plan = plan.with_noise(noise).checked()
    if fit is None and len(sample):
        fit = fit_sample(sample, plan)
    if noise.from_coherence and scene.looks is not None:
        limit = barren_variance(sample, plan, scene.looks)
        plan = plan.with_noise(replace(noise, barren_variance=limit) if limit < np.inf else noise)
    return allow_for_correlation(scene, plan, fit).checked(), fit


def _with_and_without_common_phase(scene: Scene, settings: Settings) -> list[Settings]:
    """Return the settings to compare. Layers on a time axis may be images, or calibrated pairs.

    In images each pixel has a phase of its own, which takes a third layer to tell from height.
    """
    dates = dates_of(scene)
    if dates is None or dates.reference is not None or settings.common_offset or scene.layers < 3:
        return [settings]
    return [replace(settings, common_offset=True), settings]


def _fitted(survey: Survey, settings: Settings) -> StillGround:
    scene, sample = survey.scene, survey.sample
    plan, findings = draft_plan(scene, settings, sample), dict[str, Any]()
    if settings.reference is not None:
        known = known_noise(scene, sample)
        plan = plan.with_noise(known or plan.noise)
        if settings.reference == "dem":
            plan = tie_to_dem(plan, sample)
        else:
            reference = locate_reference(scene, settings.reference)
            plan, known_of_it = tie_to_reference(reference, plan.checked(), sample, bool(known))
            findings |= known_of_it | {"reference": reference.place}
    plan, fit = finish_plan(scene, widen_default_range(scene, settings, plan, sample), sample)
    return StillGround(plan, findings | {"common_offset": int(plan.common_offset)}, fit)


def _judged(survey: Survey, settings: Settings, still: StillGround, fit: SampleFit) -> StillGround:
    """Test the fit, and ask whether the tests could have failed."""
    scene, found = survey.scene, examine(survey, still.plan, fit)
    plan, cause, diagnosis, dated = found.plan, found.misfit, found.diagnosis, has_dates(scene)
    # Repeat passes nearly always have screens, so with them no other cause is believed first.
    # Points have no test of their surroundings that would keep screens out of the mask.
    is_suspect = dated or scene.points is not None or settings.reference is not None
    if cause is None and is_suspect and symptoms.shows_screens(scene, fit, plan.noise):
        cause, diagnosis = Cause.SCREENS, diagnosis or advice.on_cause(Cause.SCREENS)
    misfit, chance = cause, 0.0
    if cause is not None or dated:
        is_noisier = is_known(scene, plan) and fit.scale > advice.UNDERSTATED
        chance = chance_for_height(scene, plan, fit, cause is None and not is_noisier)
        if dated and plan.trusted and chance > 1 - settings.min_probability:
            cause = cause or (Cause.NOISIER if is_noisier else Cause.FEW_IMAGES)
            plan, diagnosis = plan.distrusted(), f"{advice.on_cause(Cause.FEW_IMAGES)} {diagnosis}"
    is_untied = settings.reference is None and cause in (Cause.CONSTANTS, Cause.SCREENS)
    if is_untied and chance_for_constants(scene, plan, fit) > 1 - settings.min_probability:
        plan = plan.distrusted()
    _log.debug("Height alone: %s; a false fit has a chance of %.2g.", cause or "fits", chance)
    said = {"diagnosis": diagnosis.strip(), "model_misfit": misfit and advice.clause(misfit)}
    findings = {"layer_residual": fit.layer_residuals().tolist()}
    findings = still.findings | findings | {name: text for name, text in said.items() if text}
    return StillGround(plan, findings, fit, cause, chance, found.reliable)
