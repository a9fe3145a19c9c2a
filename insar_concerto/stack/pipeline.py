"""The course of one `unwrap`: prepare, look at a sample, choose, solve, describe."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import xarray as xr

from insar_concerto.settings import Settings
from insar_concerto.stack import checks
from insar_concerto.stack.by_pixel import HeightJob, solve_scene
from insar_concerto.stack.dates import has_dates
from insar_concerto.stack.outputs import (
    Outputs,
    assemble,
    describe_plan,
    describe_settings,
    precision_of,
)
from insar_concerto.stack.planning.advice import NOT_SAMPLED
from insar_concerto.stack.planning.choice import choose
from insar_concerto.stack.planning.height import (
    StillGround,
    allow_for_correlation,
    draft_plan,
    needs_sample,
)
from insar_concerto.stack.planning.reference import noting_a_far_reference
from insar_concerto.stack.scene import Scene, prepare
from insar_concerto.stack.screening.verdict import screen
from insar_concerto.stack.survey import Survey, look_at

if TYPE_CHECKING:
    from insar_concerto.stack.planning.motion import MotionDraft

#: The outputs, and the attributes that describe how they were found.
Solution = tuple[Outputs, dict[str, Any]]


def unwrap_stack(
    stack: xr.DataArray, settings: Settings, coherence: Any, dem: Any, always_sample: bool = False
) -> xr.Dataset:
    """Unwrap a stack whose DEM, if any, is on its grid.

    A lazy stack is sampled only if the plan needs it, or with ``always_sample``.
    """
    scene = prepare(stack, settings, coherence, dem)
    if not (always_sample or _needs_sample(scene, settings)):
        plan = draft_plan(scene, settings, None).checked()
        plan = allow_for_correlation(scene, plan, None).checked()
        solution = _by_pixel(scene, settings, StillGround(plan, {}))
        return _result(scene, settings, solution, NOT_SAMPLED)

    screening = screen(look_at(noting_a_far_reference(scene, settings.reference)), settings)
    survey = screening.survey
    sign_check, choice = _check_sign(survey, settings), choose(survey, settings)
    if choice.plan is None:
        outputs, attributes = _by_arcs(survey, settings)
    elif isinstance(choice.plan, StillGround):
        outputs, attributes = _by_pixel(survey.scene, settings, choice.plan)
    else:
        outputs, attributes = _by_motion(survey, settings, choice.plan)
    solution = outputs, attributes | sign_check
    return screening.restore(_result(survey.scene, settings, solution, choice.reason))


def _needs_sample(scene: Scene, settings: Settings) -> bool:
    if not scene.is_lazy or settings.spatial == "arcs" or settings.wants_motion:
        return True
    return has_dates(scene) or needs_sample(scene, settings)


def _check_sign(survey: Survey, settings: Settings) -> dict[str, str]:
    scene, windows, sample = survey
    geometry = draft_plan(scene, replace(settings, height_range=(0, 1e-9)), sample)
    verdict = checks.check_sign(scene, windows, geometry)
    return {"sign_check": verdict} if verdict else {}


def _by_pixel(scene: Scene, settings: Settings, still: StillGround) -> Solution:
    plan, use_neighbours = still.plan, settings.spatial == "neighbours"
    job = HeightJob(plan, scene.differential, use_neighbours, settings.unwrapped_phase)
    return solve_scene(scene, job), describe_plan(scene, plan) | still.findings


def _by_motion(survey: Survey, settings: Settings, draft: "MotionDraft") -> Solution:
    from insar_concerto.stack.by_motion import MotionJob
    from insar_concerto.stack.planning.motion import finish_motion

    scene, (plan, attributes) = survey.scene, finish_motion(draft, survey, settings)
    series = plan.acquisitions.network.series_dates
    displacement = settings.displacement and plan.acquisitions.in_metres and bool(series.size)
    job = MotionJob(
        plan, scene.differential, precision_of(scene), settings.min_probability,
        settings.spatial == "neighbours", settings.unwrapped_phase, displacement,
    )  # fmt: skip
    dates = {"date": series} if displacement else {}
    return solve_scene(scene, job) | dates, attributes


def _by_arcs(survey: Survey, settings: Settings) -> Solution:
    from insar_concerto.stack.arcs.plan import describe_arcs, plan_arcs
    from insar_concerto.stack.by_arcs import solve_arcs

    plan = plan_arcs(survey.scene, settings, survey.sample)
    outputs, findings = solve_arcs(survey.scene, settings, plan)
    return outputs, describe_arcs(survey.scene, settings, plan) | findings


def _result(scene: Scene, settings: Settings, solution: Solution, reason: str) -> xr.Dataset:
    outputs, attributes = solution
    chosen = {"spatial": "none", "spatial_reason": reason} if settings.spatial == "auto" else {}
    return assemble(scene, outputs, describe_settings(scene, settings) | chosen | attributes)
