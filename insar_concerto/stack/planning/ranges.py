"""The ranges in which the unknowns are looked for."""

import numpy as np

from insar_concerto.estimate.noise.fit import fit_sample, residuals_at
from insar_concerto.estimate.plan import Plan, default_range
from insar_concerto.estimate.search import search_range
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.simd.packing import Pixels, lay_out
from insar_concerto.settings import Settings
from insar_concerto.stack.dates import dates_of, has_dates
from insar_concerto.stack.geometry import carried
from insar_concerto.stack.planning.layers import known_noise
from insar_concerto.stack.planning.power import chance_for_height
from insar_concerto.stack.planning.symptoms import is_plainly_signal, shares_residuals
from insar_concerto.stack.scene import Scene

#: Metres. The Earth's land lies between the Dead Sea's shore, at −430, and Everest, at 8,850.
_LOWEST, HIGHEST = -500.0, 9000.0
#: Metres from a DEM that a default range reaches at least, for towers that a sample misses.
NEAR_DEM = 300.0
#: Metres between the quartiles of a scene's heights that no terrain has.
_NO_TERRAIN = 3000.0
#: A sample's height counts towards the range at this probability of signal, but for the few
#: furthest, which may be on a wrong cycle.
_SURE, _STRAYS = 0.99, 2
#: It counts only if no height near the DEM comes within this factor of its squared residuals.
_PLAINLY_WORSE = 3.0


def reach_of(values: Array) -> Array:
    """Return how far from zero a range must reach for (..., pixel) values that a sample shows.

    That is twice the furthest but for a few strays, since the scene holds more than the sample.
    """
    if values.shape[-1] <= _STRAYS:
        return np.zeros(values.shape[:-1])
    return np.asarray(2 * np.sort(np.abs(values))[..., -1 - _STRAYS])


def widen_default_range(scene: Scene, settings: Settings, plan: Plan, sample: Pixels) -> Plan:
    """Around a DEM, make the default range twice as wide as the heights that a sample shows."""
    if not range_comes_from_data(scene, settings) or not len(sample):
        return plan
    widest = plan.with_range(*default_height_range(scene, settings, plan.wavenumbers, HIGHEST))
    if widest.width <= plan.width:
        return plan
    widest = widest.with_noise(known_noise(scene, sample) or plan.noise)
    fit = fit_sample(sample, widest)
    sure = fit.signal > _SURE
    if sure.sum() <= _STRAYS or not is_plainly_signal(fit, widest):
        return plan
    quartiles = np.quantile(fit.height[sure], [0.25, 0.75])
    if shares_residuals(fit, widest.noise) or np.ptp(quartiles) > _NO_TERRAIN:
        return plan  # in a wide range, phases under screens fit anywhere
    if has_dates(scene) and chance_for_height(scene, widest, fit, False) * len(sure) > _STRAYS:
        return plan  # among few images, more than a few strays would fit far heights by chance
    near = plan.with_noise(widest.noise)
    packs = lay_out(sample.thinned(len(sure))[sure], near)
    residuals = (
        residuals_at(packs, near, search_range(packs, near).height[0]),
        fit.residuals[:, sure],
    )
    near_misfit, misfit = (np.nansum(own**2, axis=0) for own in residuals)
    heights = fit.height[sure][near_misfit > _PLAINLY_WORSE * np.maximum(misfit, np.median(misfit))]
    half = float(np.clip(np.ceil(reach_of(heights)), plan.height_range[1], widest.height_range[1]))
    return plan.with_range(-half, half)


def range_comes_from_data(scene: Scene, settings: Settings) -> bool:
    """Say whether the range of heights is to be widened to what a sample shows."""
    return settings.height_range is None and scene.is_around_dem


def sees_the_earth(scene: Scene) -> bool:
    """Say whether the geometry is a radar's. Bare kz or carriers may measure any distance."""
    names = ("slant_range", "incidence_angle", "height_of_ambiguity")
    dates = dates_of(scene)
    if dates is not None and dates.reference is not None:
        return True
    return scene.is_around_dem or any(carried(scene.stack, n, scene.dim) is not None for n in names)


def default_height_range(
    scene: Scene, settings: Settings, wavenumbers: Array, from_dem: float
) -> tuple[float, float]:
    """Return as much of what the stack resolves as the Earth has, or ``from_dem`` allows."""
    low, high = default_range(wavenumbers, scene.phase_noise, settings.common_offset)
    lowest, highest = range_on_earth(scene, settings, from_dem)
    return max(low, lowest), min(high, highest)


def range_on_earth(
    scene: Scene, settings: Settings, from_dem: float = NEAR_DEM
) -> tuple[float, float]:
    """Return the heights that the ground may have; any, if the geometry is not a radar's."""
    if scene.is_around_dem:
        return -from_dem, from_dem
    if not sees_the_earth(scene):
        return -np.inf, np.inf
    # A reference's height may be nominal, such as zero on a summit.
    return _LOWEST if settings.reference is None else -HIGHEST, HIGHEST
