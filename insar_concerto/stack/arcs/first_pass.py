"""The first pass of arcs: solve one tile, and sum up the little that levelling the scene needs.

A pixel's *values* are all that has a level of its own in each region: the unknowns, then the
witnesses of the leak, then, if the unwrapped phase is wanted, each pair's unwrapped model.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from insar_concerto import flags as flag
from insar_concerto.estimate.joint.drift import inflation_by_drift
from insar_concerto.estimate.model import HEIGHT
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs import leak
from insar_concerto.spatial.arcs.solve import Surface, solve_tile
from insar_concerto.spatial.arcs.stitching import Guess, Seam
from insar_concerto.stack.arcs.loading import Loaded, load_tile
from insar_concerto.stack.arcs.plan import ArcPlan
from insar_concerto.stack.arcs.spilling import ScratchFolder, Spilled
from insar_concerto.stack.arcs.tiling import Cut
from insar_concerto.stack.outputs import add_cycles, flag_voids
from insar_concerto.stack.scene import Fields, wrapped_phase

#: The odds against a pixel up to which it is trusted in tying tiles and in measuring the leak.
_TRUSTED_ODDS = 0.01
#: Pixels of a seam beyond which only every fourth is kept.
_ENOUGH_SHARED = 4096
#: Standard deviations from its cell's median height beyond which a pixel is left out of the mean.
_OFF_THE_CELL = 4.0
#: Radians of noise above which an unreliable pixel is flagged as of low coherence.
_LOW_COHERENCE = 0.8
#: The odds against a reference above which it is refused, unless so many neighbours vouch for it.
_REFERENCE_ODDS, _LEVEL_NEIGHBOURS = 0.03, 2
#: The odds against it up to which neighbours on a slope may vouch for it too.
_LIKELY_ODDS = 0.5


@dataclass(frozen=True)
class TileJob:
    """What every tile is solved with."""

    plan: ArcPlan
    cell: float  #: the side of a cell of the coarse grid
    reference: int | None  #: the reference's number in the scene
    folder: ScratchFolder | None  #: where solved tiles go, if not in memory


@dataclass(frozen=True)
class CellMeans:
    """The trusted pixels of the coarse grid's cells. Arrays end in the cells."""

    place: Array  #: (2, cell)
    region: Array
    count: Array
    values: Array  #: the unknowns and the witnesses
    noise: Array  #: the variance of the mean height
    dem: Array


@dataclass(frozen=True)
class TileReference:
    """The reference as its tile solved it. Without a region, it is in noise."""

    region: int
    position: Array
    values: Array
    variance: Array
    #: The odds that it is wrong where its neighbours are not.
    odds: float
    scale: float
    dem: float
    #: The number of the nearest pixel that would serve, if there is one.
    better: int | None


@dataclass(frozen=True)
class Summary:
    """What the scene needs to know of a tile. Region 0 is no region."""

    counts: Array  #: (region,) trusted pixels
    means: Array  #: (region, value)
    guesses: list[Guess]
    cells: CellMeans
    reference: TileReference | None
    #: As the tile measured them: each layer's typical variance, the redundancy, and the reach.
    layer_variances: Array
    redundancy: float
    reach: Array


@dataclass(frozen=True)
class SolvedTile:
    """A solved tile, whose regions are not yet tied to anything."""

    #: Over the tile's own pixels, flat; and the fields of its `Seam`, as ``seam_*``.
    arrays: Mapping[str, Array]
    summary: Summary

    @property
    def seam(self) -> Seam:
        """The trusted pixels that other tiles hold too."""
        arrays = self.arrays
        return Seam(arrays["seam_pixel"], arrays["seam_region"], arrays["seam_values"])


def first_pass(fields: Fields, part: Cut, job: TileJob) -> SolvedTile:
    """Solve a tile that comes with its halo."""
    plan, loaded = job.plan, load_tile(fields, part, job.plan)
    surface = solve_tile(loaded.tile)
    values = _values(surface, loaded, plan)
    arrays = _pixel_arrays(surface, loaded, values)
    arrays["scale"] = np.broadcast_to(np.float32(loaded.scale), len(loaded.tile))
    if "dem" in fields:
        arrays["dem"] = fields["dem"].ravel()
        flag_voids(arrays["flags"].reshape(fields["dem"].shape[1:]), fields)
    if plan.unwrapped_phase:
        gap = values[-len(loaded.pair_cycles) :] - loaded.pair_cycles
        phase = wrapped_phase(fields["phase"]).reshape(gap.shape)
        arrays["unwrapped_phase"] = add_cycles(phase, gap, phase.dtype)

    trusted = (arrays["region"] > 0) & (arrays["rival_odds"] + arrays["noise_odds"] < _TRUSTED_ODDS)
    own, numbers = part.own, part.numbers
    kept, shared = np.flatnonzero(trusted & own), np.flatnonzero(trusted & part.shared)
    if len(shared) > _ENOUGH_SHARED:
        shared = shared[np.all(part.positions[:, shared].astype(int) % 2 == 0, axis=0)]
    regions, count = arrays["region"][kept], int(surface.region.max(initial=0)) + 1
    counts = np.bincount(regions, minlength=count)
    sums = np.array([np.bincount(regions, row[kept], count) for row in values]).T
    surveyed = len(values) - plan.unwrapped_phase * len(loaded.pair_cycles)
    summary = Summary(
        counts=counts,
        means=sums / np.maximum(counts, 1)[:, None],
        guesses=surface.guesses,
        cells=_cell_means(part.positions[:, kept] // job.cell, kept, values[:surveyed], arrays),
        reference=_reference(job, part, trusted, values, arrays),
        layer_variances=_layer_variances(surface, trusted),
        redundancy=surface.tile.redundancy,
        reach=surface.tile.reach,
    )
    # Hidden walls are no reason to leave tiles untied, so their odds come in only now.
    arrays["rival_odds"][surface.pixels] += surface.hidden
    stored = {name: a if own.all() else a[..., own] for name, a in arrays.items()}
    stored |= {"seam_pixel": numbers[shared], "seam_region": arrays["region"][shared]}
    stored["seam_values"] = values[:, shared]
    return SolvedTile(stored if job.folder is None else Spilled(stored, job.folder), summary)


def _values(surface: Surface, loaded: Loaded, plan: ArcPlan) -> Array:
    """Return (value, pixel of the tile), with NaN where a pixel was not solved.

    The unknowns take up their share of the unwrapped screens. They are then the least-squares fit
    to the unwrapped phase, whichever way the arcs were integrated.
    """
    model, solved = surface.tile.model, surface.solved
    left = surface.screens + solved.residuals
    unseen = np.eye(model.layers) - model.columns @ model.gains
    witnesses = leak.witnesses(plan.acquisitions.model) @ unseen * surface.tile.redundancy**0.5
    rows = [
        solved.values + model.gains[: model.unknowns].astype(np.float32) @ surface.screens,
        witnesses.astype(np.float32) @ left,
    ]
    if plan.unwrapped_phase:
        pairs = plan.acquisitions.network.incidence.astype(np.float32) @ left
        pairs += loaded.pair_design.astype(np.float32) @ solved.values.astype(np.float32)
        rows.append(pairs + loaded.linked.constants[:, None].astype(np.float32))
    return _spread_out(np.concatenate(rows, dtype=np.float32), surface, np.nan)


def _spread_out(values: Array, surface: Surface, fill: float) -> Array:
    """From the solved pixels to all those of the tile."""
    if len(surface.pixels) == len(surface.tile):
        return values
    out = np.full((*values.shape[:-1], len(surface.tile)), fill, values.dtype)
    out[..., surface.pixels] = values
    return out


def _pixel_arrays(surface: Surface, loaded: Loaded, values: Array) -> dict[str, Array]:
    tile, solved, pixels = surface.tile, surface.solved, surface.pixels
    sure = solved.rival_odds + solved.noise_odds < _TRUSTED_ODDS
    variance = solved.variance * inflation_by_drift(tile.model, solved.residuals, sure)[:, None]
    angles, present = np.float32(TAU) * solved.residuals, tile.weights[:, pixels] > 0
    phasors = np.hypot(*(np.sum(f(angles), axis=0, where=present) for f in (np.cos, np.sin)))
    count = np.count_nonzero(present, axis=0)
    noisy = np.einsum("lp,lp->p", angles, angles) > _LOW_COHERENCE**2 * count
    noisy |= tile.weights[:, pixels].sum(axis=0) * (_LOW_COHERENCE / TAU) ** 2 < count
    flags = np.where(tile.has_data, flag.DISCONNECTED, flag.NO_DATA).astype(np.uint8)
    flags[tile.is_incoherent & tile.has_data] |= flag.LOW_COHERENCE
    noisy |= tile.is_incoherent[pixels]
    flags[pixels] = flag.SEARCHED | noisy * flag.LOW_COHERENCE
    flags[loaded.incomplete & tile.has_data] |= flag.LAYERS_MISSING
    floats = {
        "variance": variance,
        "rival_odds": solved.rival_odds + surface.doubt,
        "noise_odds": solved.noise_odds,
        "temporal_coherence": phasors / count,
    }
    return {
        "unknowns": values[: tile.model.unknowns].copy(),
        "region": _spread_out(surface.region.astype(np.uint16), surface, 0),
        "flags": flags,
        **{name: _spread_out(a.astype(np.float32), surface, np.nan) for name, a in floats.items()},
    }


def _cell_means(places: Array, kept: Array, values: Array, arrays: dict[str, Array]) -> CellMeans:
    """Average each cell's pixels near its median height, so that no roof mixes with the ground."""
    places, height, region = places.astype(np.int64), values[HEIGHT, kept], arrays["region"][kept]
    key = places[0] << 32 | places[1]
    order = np.argsort(height)
    order = order[np.argsort(key[order], kind="stable")]
    starts = np.flatnonzero(np.diff(key[order], prepend=-1))
    sizes = np.diff(starts, append=len(order))
    middle, cell = order[starts + (sizes - 1) // 2], np.empty(len(order), np.intp)
    cell[order] = np.repeat(np.arange(len(starts)), sizes)
    variance = arrays["variance"][HEIGHT, kept]
    near = (height - height[middle][cell]) ** 2 <= _OFF_THE_CELL**2 * 2 * variance
    near &= region == region[middle][cell]
    cell, kept, count = cell[near], kept[near], np.bincount(cell[near], minlength=len(starts))

    def mean(row: Array) -> Array:
        return np.asarray(np.bincount(cell, row[kept], len(starts)) / count, np.float32)

    return CellMeans(
        place=places[:, middle].astype(np.int32),
        region=region[middle],
        count=count.astype(np.int32),
        values=np.array([mean(row) for row in values]),
        noise=mean(arrays["variance"][HEIGHT]) / count.astype(np.float32),
        dem=mean(arrays["dem"]) if "dem" in arrays else np.zeros(len(starts), np.float32),
    )


def _reference(
    job: TileJob, part: Cut, trusted: Array, values: Array, arrays: dict[str, Array]
) -> TileReference | None:
    found = np.flatnonzero(part.own & (part.numbers == job.reference))
    if job.reference is None or not found.size:
        return None
    pixel, variance = found[0], arrays["variance"][:, found[0]]
    distance = np.hypot(*(part.positions - part.positions[:, [pixel]]))
    odds = float(arrays["rival_odds"][pixel] + arrays["noise_odds"][pixel])
    # One whose own fit is unlucky is as good as the trusted pixels that it is level with.
    alike = max(4 * np.sqrt(variance[HEIGHT]), job.plan.cycle / 2 * (odds < _LIKELY_ODDS))
    level = np.abs(values[HEIGHT] - values[HEIGHT, pixel]) < alike
    beside = (arrays["rival_odds"] + arrays["noise_odds"])[trusted & level & (distance < 1.5)]
    odds = min(odds, float(np.median(beside))) if len(beside) >= _LEVEL_NEIGHBOURS else odds
    good = np.flatnonzero(arrays["rival_odds"] + arrays["noise_odds"] < _TRUSTED_ODDS / 10)
    return TileReference(
        region=int(arrays["region"][pixel]) if odds <= _REFERENCE_ODDS else 0,
        position=part.positions[:, pixel],
        values=values[:, pixel].astype(float),
        variance=variance,
        odds=odds,
        scale=float(arrays["scale"][pixel]),
        dem=float(arrays["dem"][pixel]) if "dem" in arrays else 0.0,
        better=int(part.numbers[good[distance[good].argmin()]]) if good.size else None,
    )


def _layer_variances(surface: Surface, trusted: Array) -> Array:
    """Return each layer's typical variance at the trusted pixels; NaN if it has no data there."""
    weights = surface.tile.weights[:, np.flatnonzero(trusted)[:: max(trusted.sum() // 512, 1)]]
    return np.array([1 / np.median(w[w > 0]) if w.any() else np.nan for w in weights])
