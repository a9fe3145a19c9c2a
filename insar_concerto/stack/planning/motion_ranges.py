"""The ranges of a model with motion: those that are tried first, and how a sample widens them."""

from dataclasses import replace

import numpy as np

from insar_concerto.errors import InputError
from insar_concerto.estimate.joint.periodogram import LARGEST_GRID
from insar_concerto.estimate.model import HEIGHT
from insar_concerto.estimate.plan import Plan, default_range
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.model.acquisitions import Acquisitions
from insar_concerto.model.terms import Term
from insar_concerto.settings import Settings
from insar_concerto.stack.motion.plan import MotionPlan
from insar_concerto.stack.planning.ranges import range_on_earth, reach_of
from insar_concerto.stack.planning.trial import Trial
from insar_concerto.stack.scene import Scene
from insar_concerto.stack.survey import Survey

#: Metres from a DEM that a default range reaches at most: more than the deepest open pit.
_FAR_FROM_DEM = 1500.0
#: Bounds on the work of a search: the cycles of height up to which a default range is widened to
#: what the Earth has, and the candidates times layers up to which the widest ranges are tried.
_MOST_HEIGHT_CYCLES, _WIDEST_WORK = 2000, 2**22


def first_ranges(
    scene: Scene, settings: Settings, acquisitions: Acquisitions, heights: Plan
) -> Array:
    """Return (term, 2) the given ranges, or else the default ones; refuse one that repeats."""
    for term in acquisitions.terms[1:]:
        low, high = term.range
        if high - low > term.alias and _repeats_after_its_alias(term):
            raise InputError(
                f"{term.name}_range ({low:g}, {high:g}) is too wide: at these dates the phases "
                f"repeat after {term.alias:.3g} {term.unit}. Narrow it, or use spatial='arcs'."
            )
    motion = (term.range for term in acquisitions.terms[1:])
    height = _height_range(scene, settings, heights) if acquisitions.has_motion else None
    return np.array([height or heights.height_range, *motion])


def widened(first: Trial, survey: Survey, settings: Settings) -> Trial:
    """Return the trial in which the ranges that were not given hold what the sample shows."""
    plan, widest = first.plan, _widest_ranges(survey.scene, settings, first.plan)
    may_grow = widest[:, 1] > 1.01 * np.abs(plan.ranges[:, 1])
    if not may_grow.any():
        return first
    wide = Trial.of(replace(plan, ranges=widest), survey.sample)
    seen = np.hstack([trial.values[: len(widest), trial.sure] for trial in (first, wide)])
    reach = np.clip(reach_of(seen), plan.ranges[:, 1], widest[:, 1])
    ranges = np.where(may_grow[:, None], np.outer(reach, [-1, 1]), plan.ranges)
    same = np.array_equal(ranges, plan.ranges)
    return first if same else Trial.of(replace(plan, ranges=ranges), survey.sample)


def at_their_alias(plan: MotionPlan) -> list[Term]:
    """Return the terms of motion whose default range has grown to all that the dates can tell."""
    terms = zip(plan.acquisitions.terms[1:], plan.ranges[1:, 1], strict=True)
    return [t for t, reach in terms if t.range[1] < reach and np.isclose(reach, t.unique, 0.01)]


def _height_range(scene: Scene, settings: Settings, heights: Plan) -> tuple[float, float]:
    """Return the given range, or else all that the ground may have, even if pixels are ambiguous.

    Few images resolve less than that. Heights beyond it would pass for others within it.
    """
    if settings.height_range is not None:
        return heights.checked().height_range
    earth = heights.with_range(*range_on_earth(scene, settings))
    if not heights.width < earth.width < _MOST_HEIGHT_CYCLES * heights.cycle:
        return heights.height_range
    repeats = earth.found_rivals[2] < earth.width
    return heights.height_range if repeats else earth.height_range


def _repeats_after_its_alias(term: Term) -> bool:
    """Say whether the dates are regular. Otherwise the alias is only the least that may repeat."""
    turns = term.column * term.alias
    return bool(np.abs(turns - np.rint(turns)).max() < 0.02)


def _widest_ranges(scene: Scene, settings: Settings, plan: MotionPlan) -> Array:
    """Return how far the ranges that were not given may grow, within the work that is allowed."""
    growth = np.array(
        [t.widest[1] / t.range[1] if t.given is None else 1 for t in plan.acquisitions.terms]
    )
    growth[HEIGHT] = 1
    if settings.height_range is None and scene.is_around_dem:
        resolved = default_range(plan.wavenumbers, scene.phase_noise, settings.common_offset)[1]
        growth[HEIGHT] = max(min(resolved, _FAR_FROM_DEM) / plan.ranges[HEIGHT, 1], 1)
    # However large the first ranges, there is room to double two of them if a grid can hold that.
    room = max(_WIDEST_WORK / plan.search_work, min(4, LARGEST_GRID / 2 / plan.search_work), 1)
    if growth.prod() > room:
        growth = growth ** (np.log(room) / np.log(growth.prod()))
    return np.asarray(plan.ranges * growth[:, None])
