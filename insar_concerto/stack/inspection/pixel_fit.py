"""Look closely at one pixel."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from insar_concerto.errors import InputError
from insar_concerto.estimate.noise.fit import cost_curve
from insar_concerto.estimate.solver import estimate
from insar_concerto.settings import Settings
from insar_concerto.stack.dates import has_dates
from insar_concerto.stack.inspection.pixel_history import pixel_history
from insar_concerto.stack.planning.height import (
    plan_still_ground,
)
from insar_concerto.stack.sample import read_windows
from insar_concerto.stack.scene import Scene, prepare, to_pixels
from insar_concerto.stack.survey import look_at

_POINTS_A_CYCLE, _MOST_POINTS = 40, 200_000


def examine_pixel(
    stack: xr.DataArray, index: Sequence[int], settings: Settings
) -> xr.DataArray | xr.Dataset:
    """Return a `pixel_history` under motion or dated screens, or else `fit_against_height`."""
    scene = prepare(stack, settings, None, None)
    sizes = dict(zip(scene.pixel_dims, scene.shape, strict=True))
    if len(index) != len(sizes) or not all(
        0 <= i < n for i, n in zip(index, scene.shape, strict=False)
    ):
        raise InputError(f"Give the pixel's index from 0 along each of {sizes}; got {tuple(index)}")
    history = pixel_history(scene, index, settings) if has_dates(scene) else None
    return fit_against_height(scene, index, settings) if history is None else history


def fit_against_height(scene: Scene, index: Sequence[int], settings: Settings) -> xr.DataArray:
    """Return the cost of each height for one pixel, with the best and its probability."""
    survey = look_at(scene)
    scene, plan = survey.scene, plan_still_ground(survey, settings).plan
    (fields,) = read_windows(scene, [tuple(slice(i, i + 1) for i in index)])
    pixel, base = (
        to_pixels(fields, scene.differential),
        fields["dem"].item() if "dem" in fields else 0,
    )
    found = estimate(pixel, plan)
    if np.isnan(found.height[0]):
        raise InputError(f"The pixel {tuple(index)} has no data. Choose another.")
    count = min(int(_POINTS_A_CYCLE * plan.width / plan.cycle) + 200, _MOST_POINTS)
    heights = np.sort(np.append(np.linspace(*plan.height_range, count), found.height))
    attributes = {"best": float(found.height[0] + base), "probability": float(found.probability[0])}
    cost = cost_curve(pixel, plan, heights)
    return xr.DataArray(cost, {"height": heights + base}, "height", attrs=attributes)
