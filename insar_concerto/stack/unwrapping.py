"""The course of one `unwrap`: prepare, plan, solve, describe."""

from dataclasses import replace
from typing import Any

import xarray as xr

from insar_concerto.settings import Settings
from insar_concerto.stack import checks, planning
from insar_concerto.stack.blocks import Job, solve_scene
from insar_concerto.stack.result import assemble, describe_run
from insar_concerto.stack.sample import read_sample, sample_pixels
from insar_concerto.stack.scene import prepare


def unwrap_stack(
    stack: xr.DataArray, settings: Settings, coherence: Any, dem: Any, always_sample: bool = False
) -> xr.Dataset:
    """Unwrap a stack whose DEM, if any, is on its grid.

    A lazy stack is sampled only if the plan needs it, or with ``always_sample``.
    """
    scene = prepare(stack, settings, coherence, dem)
    notes, findings = stack.attrs.get("notes", "").splitlines(), {}
    if scene.is_lazy and not always_sample and not planning.needs_sample(scene, settings):
        plan = planning.draft_plan(scene, settings, None).checked()
        plan = planning.allow_for_correlation(scene, plan, None)
    else:
        windows = read_sample(scene)
        sample = sample_pixels(windows, scene)
        if not planning.uses_coherence(scene, sample) and sample.coherence is not None:
            notes.append("The coherence is not used: it is 1 everywhere, or the looks are unknown.")
            scene, sample = scene.without("coherence"), replace(sample, coherence=None)
        plan = planning.draft_plan(scene, settings, sample)
        notes += checks.check_sample(scene, windows, plan)
        plan, fit = planning.finish_plan(scene, plan, sample)
        if fit is not None:
            findings["layer_residual"] = fit.layer_residuals().tolist()
    job = Job(
        plan.checked(),
        scene.differential,
        settings.spatial == "neighbours",
        settings.unwrapped_phase,
    )
    attributes = describe_run(scene, settings, plan) | findings | {"notes": "\n".join(notes)}
    return assemble(scene, solve_scene(scene, job), attributes)
