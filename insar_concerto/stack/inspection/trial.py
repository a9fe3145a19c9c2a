"""Solve a few parts of a stack as `unwrap` would, to see what the whole will give.

A small stack is solved whole. Of a large one, small probes on a lattice are sorted into classes by
how much signal they show, such as sea, fields and town, and one part of each class is solved.
"""

import itertools
import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from insar_concerto.errors import InputError
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.model.acquisitions import Acquisitions
from insar_concerto.settings import Settings
from insar_concerto.stack.pipeline import unwrap_stack
from insar_concerto.stack.planning.choice import choose
from insar_concerto.stack.sample import read_windows
from insar_concerto.stack.scene import Fields, Scene, wrapped_phase
from insar_concerto.stack.survey import look_at

Selection = dict[Hashable, Any]
#: Parts at most, and the samples in each. Together they take arcs a few seconds.
_PARTS, _PART_SAMPLES = 4, 2**20
#: The limits of a part's pixels. Fewer would not show the atmosphere.
_FEWEST_PIXELS, _MOST_PIXELS = 64**2, 256**2
_PROBES, _PROBE_PIXELS = 49, 8**2


@dataclass(frozen=True)
class SolvedPart:
    """A solved part."""

    selection: Selection
    result: xr.Dataset
    #: The share of the scene that it stands for.
    weight: float
    #: How many times wider than the part the scene is.
    widening: float


def run_trials(scene: Scene, settings: Settings, sample: list[Fields]) -> list[SolvedPart]:
    """Return the solved parts. Any share of the scene that they do not stand for has no data."""
    pixels = int(np.clip(_PART_SAMPLES // scene.layers, _FEWEST_PIXELS, _MOST_PIXELS))
    if math.prod(scene.shape) <= _PARTS * pixels:
        return [
            SolvedPart({}, unwrap_stack(scene.stack, settings, None, None, True).compute(), 1, 1)
        ]
    classes = _representatives(scene, sample)
    parts = [surroundings(scene, centre, pixels) for centre, _ in classes]
    return [
        SolvedPart(part, result, weight, _widening(scene, part))
        for part, result, (_, weight) in zip(
            parts, _solve_alike(scene, settings, parts), classes, strict=True
        )
    ]


def with_series(settings: Settings, acquisitions: Acquisitions) -> Settings:
    """Ask for the displacement too, in case `unwrap` estimates motion and the stack can give it."""
    has_series = acquisitions.motion_outputs and acquisitions.network.series_dates.size
    if settings.displacement or not has_series:
        return settings
    return replace(settings, displacement=True, series_only_with_motion=True)


def surroundings(scene: Scene, centre: tuple[int, ...], pixels: int) -> Selection:
    """Return what ``isel`` takes to select about this many pixels around one."""
    if scene.positions is None:
        return dict(zip(scene.pixel_dims, _window(scene.shape, centre, pixels), strict=True))
    distance = np.hypot(*(scene.positions - scene.positions[:, list(centre)]))
    distance[centre] = -1  # other points may share its place
    return {scene.pixel_dims[0]: np.sort(np.argsort(distance)[:pixels])}


def _solve_alike(scene: Scene, settings: Settings, parts: list[Selection]) -> list[xr.Dataset]:
    """Solve the parts by the method that the whole will get; a part may not show a broad screen."""
    choice = choose(look_at(scene), settings)
    if choice.plan is None:
        by_arcs = replace(settings, spatial="arcs", reference=None)  # it lies in one part at most
        results = (unwrap_stack(scene.stack.isel(p).compute(), by_arcs, None, None) for p in parts)
        level = {} if settings.reference is None else {"heights": "absolute"}
        return [result.assign_attrs(level, spatial_reason=choice.reason) for result in results]
    lazy = scene.stack if scene.is_lazy else scene.stack.chunk()
    whole = unwrap_stack(lazy, settings, None, None, always_sample=True)
    return [whole.isel(part).compute() for part in parts]


def _representatives(scene: Scene, sample: list[Fields]) -> list[tuple[tuple[int, ...], float]]:
    """Return a pixel for each class of probes, and that class's share of the scene."""
    probes = _PROBES
    while True:
        counts = _sides(scene.shape, probes)
        places = (
            ((np.arange(n) + 0.5) * size // n) for n, size in zip(counts, scene.shape, strict=True)
        )
        centres = [tuple(map(int, centre)) for centre in itertools.product(*places)]
        windows = [_window(scene.shape, centre, _PROBE_PIXELS) for centre in centres]
        signal = np.array([_signal(fields) for fields in read_windows(scene, windows)])
        has_data = any(np.isfinite(_signal(fields)) for fields in sample)
        if np.isfinite(signal).any() or not has_data or probes > _PROBES:
            break
        probes *= 25  # the data is there, but lies between the probes
    order = np.argsort(signal)[: np.isfinite(signal).sum()]
    if not order.size:
        raise InputError(
            "Too few pixels have data for a trial. Check the rasters' nodata values, or choose "
            "the part that has data with --window or --bounds."
        )
    edges = np.linspace(signal[order[0]], signal[order[-1]], _PARTS + 1)[1:-1]
    classes = np.split(order, np.searchsorted(signal[order], edges))
    return [(centres[c[len(c) // 2]], len(c) / len(centres)) for c in classes if len(c)]


def _signal(fields: Fields) -> float:
    """Return how well adjacent pixels agree in phase, from 0 to 1, or NaN without data."""
    phase = wrapped_phase(fields["phase"])
    steps = np.diff(phase.reshape(len(phase), -1)) / TAU
    steps = np.abs(steps - np.rint(steps))[np.isfinite(steps)]
    return float(1 - 4 * steps.mean()) if steps.size else np.nan


def _sides(shape: tuple[int, ...], pixels: int) -> list[int]:
    """Return the sides of the most nearly square window of this many pixels that fits."""
    sides = list(shape)
    for done, axis in enumerate(np.argsort(shape)):
        sides[axis] = min(shape[axis], max(round(pixels ** (1 / (len(shape) - done))), 1))
        pixels = max(pixels // sides[axis], 1)
    return sides


def _window(shape: tuple[int, ...], centre: tuple[int, ...], pixels: int) -> tuple[slice, ...]:
    sides = np.array(_sides(shape, pixels))
    starts = np.clip(centre - sides // 2, 0, shape - sides).tolist()
    return tuple(slice(a, a + n) for a, n in zip(starts, sides.tolist(), strict=True))


def _widening(scene: Scene, part: Selection) -> float:
    own: Array
    if scene.positions is None:
        whole, own = np.array(scene.shape), np.array([s.stop - s.start for s in part.values()])
    else:
        (numbers,) = part.values()
        whole, own = np.ptp(scene.positions, axis=1), np.ptp(scene.positions[:, numbers], axis=1)
    return float(max(np.linalg.norm(whole) / (np.linalg.norm(own) + 1e-30), 1))
