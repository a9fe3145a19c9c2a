"""Work out a scene's plan from its geometry, the settings and, where needed, a sample."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from insar_concerto.errors import InputError
from insar_concerto.estimate.noise import correlation
from insar_concerto.estimate.noise.estimation import NO_SIGNAL, estimate_noise
from insar_concerto.estimate.noise.fit import SampleFit, fit_sample
from insar_concerto.estimate.noise.model import Noise, gaussian_noise
from insar_concerto.estimate.plan import NOMINAL_NOISE, Plan, check_cycles
from insar_concerto.estimate.simd.packing import Pixels
from insar_concerto.settings import Settings
from insar_concerto.stack.planning.examination import examine
from insar_concerto.stack.planning.height_constants import tie_to_dem, tie_to_reference
from insar_concerto.stack.planning.layers import known_noise, typical_wavenumbers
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


def needs_sample(scene: Scene, settings: Settings) -> bool:
    """Say whether the plan depends on the data."""
    return (
        scene.wavenumbers is None
        or scene.phase_noise is None
        or "coherence" in scene.fields
        or settings.reference is not None
        or "input_files" in scene.stack.attrs  # as on the command line: reading files is harmless
        or scene.per_layer("reference_date") is not None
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
    first, second = scene.per_layer("reference_date"), scene.per_layer("secondary_date")
    pairs = None if first is None or second is None else list(zip(first, second, strict=True))
    return plan.with_noise(correlation.allow_for(plan, pairs, fit))


def finish_plan(scene: Scene, plan: Plan, sample: Pixels) -> tuple[Plan, SampleFit | None]:
    """Put the noise into a draft; return the plan and how the sample fits it."""
    noise, fit = find_noise(scene, plan, sample)
    plan = plan.with_noise(noise).checked()
    if fit is None and len(sample):
        fit = fit_sample(sample, plan)
    return allow_for_correlation(scene, plan, fit).checked(), fit


@dataclass(frozen=True)
class StillGround:
    """A finished plan for height alone, and what the sample showed under it."""

    plan: Plan
    #: Attributes of the result.
    findings: dict[str, Any]
    fit: SampleFit | None = None

    @property
    def misfit(self) -> str:
        """Why pixels cannot be solved on their own for height, as a clause; or else nothing."""
        return str(self.findings.get("model_misfit", ""))


def plan_still_ground(survey: Survey, settings: Settings) -> StillGround:
    """Find the constants, the range and the noise, and examine how the sample fits them."""
    scene, windows, sample = survey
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
    plan = widen_default_range(scene, settings, plan, sample)
    plan, fit = finish_plan(scene, plan, sample)
    if fit is not None:
        findings["layer_residual"] = fit.layer_residuals().tolist()
        found = examine(scene, plan, windows, sample, fit)
        plan = found.plan
        findings |= {"diagnosis": found.diagnosis, "model_misfit": found.misfit}
    return StillGround(plan, {name: value for name, value in findings.items() if value != ""}, fit)
