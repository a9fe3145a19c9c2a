"""One pixel of a repeat-pass stack: its phases through time, and the fit of height and velocity.

The pixel's surroundings are solved as `unwrap` would solve them. What their own heights and
velocities leave of their phases is the screen, which is taken out of the pixel's.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from insar_concerto.errors import InputError
from insar_concerto.estimate.model import HEIGHT, VELOCITY, Model
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.model.acquisitions import Acquisitions
from insar_concerto.settings import Settings
from insar_concerto.stack.acquisitions import describe_acquisitions
from insar_concerto.stack.dates import dates_of
from insar_concerto.stack.inspection.trial import Selection, surroundings, with_series
from insar_concerto.stack.pipeline import unwrap_stack
from insar_concerto.stack.planning.layers import typical_wavenumbers
from insar_concerto.stack.sample import sample_pixels
from insar_concerto.stack.scene import Scene, to_pixels
from insar_concerto.stack.screening.verdict import screen
from insar_concerto.stack.survey import look_at

#: The pixels that are solved, and the nearest reliable ones among them that give the screen.
_SURROUNDINGS, _NEAREST = 96**2, 12
#: The map of the fit reaches this many cycles either way, in each unknown, with this many steps.
_CYCLES, _STEPS = (4, 3), 241
_YEAR = np.timedelta64(31_557_600, "s")


def pixel_history(scene: Scene, index: Sequence[int], settings: Settings) -> xr.Dataset | None:
    """Return the fit and the phases, or None if a height alone explains the pixel's own phases."""
    part = surroundings(scene, tuple(index), _SURROUNDINGS)
    local = replace(settings, reference=None, unwrapped_phase=False)  # the screen holds constants
    near, own = screen(look_at(_cut(scene, part)), local).survey.scene, _place_in(part, index)
    typical = typical_wavenumbers(near, sample_pixels([near.fields], near))[0]
    acquisitions = describe_acquisitions(near, local, typical)
    local = replace(local, looks=near.looks, phase_noise=near.phase_noise)  # of the layers kept
    result = unwrap_stack(near.stack, with_series(local, acquisitions), None, None)
    result = result.transpose(..., *scene.pixel_dims).compute()
    by_arcs = result.attrs["spatial"] == "arcs"
    if not by_arcs and "velocity" not in result:
        return None

    pixels = to_pixels(near.fields, scene.differential)
    ground = float(near.fields["dem"].ravel()[own]) if "dem" in near.fields else 0.0
    if np.isnan(pixels.phase[:, own] + ground).all():
        raise InputError(f"The pixel {tuple(index)} has no data. Choose another.")
    acquisitions = acquisitions.only([str(name) for name in result])
    kz = typical[:, None] if pixels.wavenumbers is None else pixels.wavenumbers
    kz = np.broadcast_to(kz, pixels.phase.shape)
    unknowns = np.array([result[name].values.ravel() for name in acquisitions.names], float)

    def left_by(values: Array, chosen: Array) -> Array:
        """Return (pair, pixel) cycles that these heights and velocities do not explain."""
        removed = near.fields["dem"].ravel()[chosen] if _is_flattened(near) else 0
        explained = kz[:, chosen] * (values[HEIGHT] - removed)
        explained = explained + acquisitions.pair_design[:, 1:] @ values[1:]
        return np.asarray(pixels.phase[:, chosen] / TAU - explained)

    atmosphere, best = np.zeros(near.layers), unknowns[:, own]
    if by_arcs:
        nearest = _nearest_reliable(near, result, own)
        phasors = np.exp(1j * TAU * left_by(unknowns[:, nearest], nearest))
        atmosphere = np.angle(np.nansum(phasors, axis=1)) / TAU
        best = best if np.isfinite(best).all() else np.median(unknowns[:, nearest], axis=1)
    left = left_by(best[:, None], np.array([own]))[:, 0] - atmosphere
    history = _by_image(near, acquisitions, np.nan_to_num(kz[:, own]), left, best)
    if "displacement" in result:
        series = result["displacement"]
        history["displacement"] = "date", series.values.reshape(len(series), -1)[:, own]
        history = history.assign_coords(date=series["date"].values)
        result = result.drop_vars("displacement")
    found = {name: float(values.values.ravel()[own]) for name, values in result.data_vars.items()}
    return history.assign_attrs(found, dem=ground, by_arcs=by_arcs, heights=result.attrs["heights"])


def _cut(scene: Scene, part: Selection) -> Scene:
    fields = {name: np.asarray(a[:, *part.values()]) for name, a in scene.fields.items()}
    return replace(scene, stack=scene.stack.isel(part).compute(), fields=fields)


def _is_flattened(scene: Scene) -> bool:
    return scene.differential and "dem" in scene.fields


def _place_in(part: Selection, index: Sequence[int]) -> int:
    """Return the pixel's number among those of the part."""
    kept = [np.r_[chosen] for chosen in part.values()]
    places = [np.searchsorted(numbers, i) for numbers, i in zip(kept, index, strict=True)]
    return int(np.ravel_multi_index(places, [len(numbers) for numbers in kept])) if kept else 0


def _nearest_reliable(scene: Scene, result: xr.Dataset, own: int) -> Array:
    places = scene.positions
    if places is None:
        places = np.indices(scene.shape).reshape(len(scene.shape), -1)
    usable = result.reliable.values.ravel() & (np.arange(places.shape[1]) != own)
    if not usable.any():
        raise InputError(
            "No pixel around this one is reliable, so its atmosphere is not known. Choose another, "
            "or draw its phases as they are with spatial='none'."
        )
    distance = np.linalg.norm(places[:, usable] - places[:, [own]], axis=0)
    return np.flatnonzero(usable)[np.argsort(distance)[:_NEAREST]]


def _by_image(
    scene: Scene, acquisitions: Acquisitions, wavenumbers: Array, left: Array, best: Array
) -> xr.Dataset:
    """Reduce the pairs' residuals to the images, and map how well other values would fit those."""
    network, model = acquisitions.network, acquisitions.model_of(wavenumbers)
    known = np.isfinite(left)
    # The pairs' residuals are small where the fit is good, so they need no unwrapping.
    pairs = np.where(known, left - np.rint(left), 0)
    residuals = np.linalg.pinv(network.incidence * known[:, None]) @ pairs
    present = np.abs(network.incidence[known]).any(axis=0)
    for part in np.unique(model.parts[model.parts > 0]):
        members = present & (model.parts == part)
        residuals[members] -= np.angle(np.exp(1j * TAU * residuals[members]).sum()) / TAU
    residuals = np.where(present, residuals - np.rint(residuals), np.nan)

    names = acquisitions.names[: len(_CYCLES)]  # the other terms stay at their best values
    steps = [np.linspace(-n, n, _STEPS) * c for n, c in zip(_CYCLES, model.cycles, strict=False)]
    variables = {
        "coherence": (names, _temporal_coherence(model, residuals, steps)),
        "residual": ("image", TAU * residuals),
        "kz": ("image", TAU * model.centred[:, HEIGHT]),
        "motion": ("image", TAU * model.centred[:, HEIGHT + 1 :] @ best[HEIGHT + 1 :]),
        "time": ("image", _times(scene, acquisitions)),
    }
    if acquisitions.in_metres:
        variables["radians_a_metre"] = ("image", TAU * acquisitions.layer_cycles_per_metre)
    return xr.Dataset(variables, {n: b + s for n, b, s in zip(names, best, steps, strict=False)})


def _temporal_coherence(model: Model, residuals: Array, steps: list[Array]) -> Array:
    """Return the length of the mean residual phasor for every step in height and in velocity."""
    phasors = np.nan_to_num(np.exp(1j * TAU * residuals))
    turns = [np.exp(-1j * TAU * np.outer(s, model.design[:, i])) for i, s in enumerate(steps)]
    total = 0.0
    for part in np.unique(model.parts):
        weighted = turns[HEIGHT] * (phasors * (model.parts == part))
        sums = weighted @ turns[VELOCITY].T if len(steps) > 1 else weighted.sum(axis=1)
        total = total + (np.abs(sums) if part else sums.real)  # a part has a phase of its own
    return np.asarray(total / np.isfinite(residuals).sum())


def _times(scene: Scene, acquisitions: Acquisitions) -> Array:
    """Return each image's date. If any pair stands alone, return years, and for it its span."""
    network, dates = acquisitions.network, dates_of(scene)
    if not np.isnat(network.dates).any():
        return network.dates
    years = np.full(len(network.dates), np.nan)
    if network.series_dates.size:
        years = (network.dates - network.series_dates[0]) / _YEAR
    if dates is not None and dates.spans is not None:
        alone = ~network.is_linked
        years[network.incidence.argmax(axis=1)[alone]] = dates.spans[alone]
    return years
