"""The first pass of arcs: solve one tile, whose regions each have a level of their own."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from insar_concerto import flags as flag
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.verdict import LOW_COHERENCE_VARIANCE
from insar_concerto.spatial.arcs import leak
from insar_concerto.spatial.arcs.history import TRUSTED_ODDS, History, history_of
from insar_concerto.spatial.arcs.solve import Surface, solve_tile
from insar_concerto.spatial.arcs.stitching import Seam
from insar_concerto.stack.arcs.loading import Loaded, load_tile
from insar_concerto.stack.arcs.plan import ArcPlan
from insar_concerto.stack.arcs.spilling import ScratchFolder, Spilled
from insar_concerto.stack.arcs.summary import TileSummary, cell_means, reference_in
from insar_concerto.stack.arcs.tiling import Cut
from insar_concerto.stack.outputs import add_cycles, flag_voids
from insar_concerto.stack.scene import Fields, wrapped_phase

#: Pixels of a seam beyond which only every fourth is kept, to bound what travels between workers.
_ENOUGH_SHARED = 4096


@dataclass(frozen=True)
class TileJob:
    """What every tile is solved with."""

    plan: ArcPlan
    cell: float  #: the side of a cell of the coarse grid
    reference: int | None  #: the reference's number in the scene
    folder: ScratchFolder | None  #: where solved tiles go, if not in memory


@dataclass(frozen=True)
class SolvedTile:
    """A solved tile, whose regions are not yet tied to anything."""

    #: Over the tile's own pixels, flat; the fields of its `Seam`, as ``seam_*``; and what the
    #: displacement needs of the halo too, as ``wide_*``.
    arrays: Mapping[str, Array]
    summary: TileSummary

    @property
    def seam(self) -> Seam:
        """The trusted pixels that other tiles hold too."""
        return Seam(*(self.arrays[f"seam_{name}"] for name in Seam._fields))


def first_pass(fields: Fields, part: Cut, job: TileJob) -> SolvedTile:
    """Solve a tile that comes with its halo."""
    plan, loaded = job.plan, load_tile(fields, part, job.plan)
    surface, rows = solve_tile(loaded.tile), plan.rows
    arrays = _unsolved(loaded, fields, plan)
    values = np.full((rows.series.stop, len(loaded.tile)), np.nan, np.float32)
    if surface is not None:
        history = history_of(surface, loaded.model)
        arrays["flags"][surface.skipped] &= ~np.uint8(flag.DISCONNECTED)
        arrays["flags"][surface.skipped] |= flag.POOR_FIT | flag.LOW_COHERENCE
        at = surface.pixels if len(surface.pixels) < len(loaded.tile) else slice(None)
        for kind, found in zip(rows, _values(history, surface, loaded, plan), strict=True):
            values[kind, at] = found
        for name, found in _pixel_arrays(history, surface, arrays["flags"][at]).items():
            if name in arrays:
                arrays[name][..., at] = found
    arrays["unknowns"] = values[rows.unknowns].copy()
    if loaded.pair_cycles is not None:
        gap = values[rows.pairs] - loaded.pair_cycles
        phase = wrapped_phase(fields["phase"]).reshape(gap.shape)
        arrays["unwrapped_phase"] = add_cycles(phase, gap, phase.dtype)

    trusted = arrays["rival_odds"] + arrays["noise_odds"] < TRUSTED_ODDS
    summary = _summary(job, part, surface, trusted, values, arrays)
    if surface is not None:  # hidden walls are no reason to leave tiles untied
        arrays["rival_odds"][surface.pixels] += surface.hidden
    own = part.own
    del arrays["shortfall"]
    stored = {name: a if own.all() else a[..., own] for name, a in arrays.items()}
    stored |= {f"seam_{k}": a for k, a in _seam(part, trusted, values, arrays)._asdict().items()}
    if plan.displacement:
        stored |= {"wide_series": values[rows.series].copy(), "wide_region": arrays["region"]}
        stored["wide_voice"] = trusted & (arrays["motion_odds"] < 10 * TRUSTED_ODDS)
    return SolvedTile(stored if job.folder is None else Spilled(stored, job.folder), summary)


def _unsolved(loaded: Loaded, fields: Fields, plan: ArcPlan) -> dict[str, Array]:
    """Return the arrays over a tile's pixels as they are where nothing is solved."""
    tile, count = loaded.tile, len(loaded.tile)
    flags = np.where(tile.has_data, flag.DISCONNECTED, flag.NO_DATA).astype(np.uint8)
    flags[tile.is_incoherent & tile.has_data] |= flag.LOW_COHERENCE
    flags[loaded.incomplete & tile.has_data] |= flag.LAYERS_MISSING
    floats = ("rival_odds", "noise_odds", "motion_odds", "temporal_coherence", "shortfall")
    arrays: dict[str, Array] = {name: np.full(count, np.nan, np.float32) for name in floats}
    arrays |= {
        "variance": np.full((loaded.model.unknowns, count), np.nan, np.float32),
        "region": np.zeros(count, np.uint16),
        "flags": flags,
        "scale": loaded.scale,
    }
    if plan.displacement:
        arrays["counts"] = np.zeros(tile.cycles.shape, bool)
    if "dem" in fields:
        arrays["dem"] = fields["dem"].ravel()
        flag_voids(flags.reshape(fields["dem"].shape[1:]), fields)
    return arrays


def _values(history: History, surface: Surface, loaded: Loaded, plan: ArcPlan) -> list[Array]:
    """Return the solved pixels' values, in the order of `Rows`."""
    model, pairs, series = loaded.model, history.left[:0], history.left[:0]
    unseen = np.eye(model.layers) - model.columns @ model.gains
    witnesses = leak.witnesses(plan.acquisitions.model) @ unseen * surface.redundancy**0.5
    if plan.unwrapped_phase:
        pairs = plan.acquisitions.network.incidence.astype(np.float32) @ history.left
        pairs += loaded.pair_design.astype(np.float32) @ history.values.astype(np.float32)
        pairs += loaded.constants[:, None].astype(np.float32)
    if plan.displacement:
        series = history.left
    return [history.values, witnesses.astype(np.float32) @ history.steady, pairs, series]


def _pixel_arrays(history: History, surface: Surface, flags: Array) -> dict[str, Array]:
    """Return the arrays over the solved pixels, which had these ``flags`` before."""
    solved, weights = surface.solved, surface.views.solved.weights.take(surface.pixels, axis=1)
    angles, present = np.float32(TAU) * solved.residuals, solved.counts
    count = np.maximum(np.count_nonzero(present, axis=0), 1)
    # An increment has the noise of two images, and so the square of their coherence.
    images = np.where(solved.is_free, np.float32(2), np.float32(1))
    sums = (np.einsum("lp,lp->p", f(angles * np.sqrt(images)), present) for f in (np.cos, np.sin))
    coherence = (np.hypot(*sums) / count) ** (1 / images)
    noisy = np.einsum("lp,lp->p", angles, angles) > TAU**2 * LOW_COHERENCE_VARIANCE * count
    noisy |= weights.sum(axis=0) * LOW_COHERENCE_VARIANCE < np.count_nonzero(weights, axis=0)
    flags = flags & ~np.uint8(flag.DISCONNECTED)
    return {
        "variance": history.variance,
        "rival_odds": solved.rival_odds + surface.doubt,
        "noise_odds": solved.noise_odds,
        "motion_odds": history.motion_odds,
        "temporal_coherence": coherence,
        "region": surface.region,
        "flags": flags | solved.searched * flag.SEARCHED | noisy * flag.LOW_COHERENCE,
        "counts": history.counts & (solved.noise_odds < 1),
        "shortfall": history.shortfall,
    }


def _seam(part: Cut, trusted: Array, values: Array, arrays: dict[str, Array]) -> Seam:
    shared = np.flatnonzero(trusted & part.shared)
    if len(shared) > _ENOUGH_SHARED:
        shared = shared[np.all(part.positions[:, shared].astype(int) % 2 == 0, axis=0)]
    followed = arrays["motion_odds"][shared] < TRUSTED_ODDS
    return Seam(part.numbers[shared], arrays["region"][shared], values[:, shared], followed)


def _summary(
    job: TileJob, part: Cut, surface: Surface | None, trusted: Array, values: Array,
    arrays: dict[str, Array],
) -> TileSummary:  # fmt: skip
    plan, kept = job.plan, np.flatnonzero(trusted & part.own)
    regions, count = arrays["region"][kept], int(arrays["region"].max(initial=0)) + 1
    counts = np.bincount(regions, minlength=count)
    # Ground whose motion may be off by cycles must not set the level of each date for the rest.
    weights = np.where(arrays["motion_odds"][kept] < 10 * TRUSTED_ODDS, 1, 1e-6)
    sums = np.array([np.bincount(regions, row[kept] * weights, count) for row in values]).T
    places, surveyed = part.positions[:, kept] // job.cell, values[: plan.rows.witnesses.stop]
    return TileSummary(
        counts=counts,
        followed=(followed := np.bincount(regions, weights, count)),
        means=sums / (followed[:, None] + 1e-30),
        guesses=[] if surface is None else surface.guesses,
        cells=cell_means(places, kept, surveyed, arrays),
        reference=reference_in(job.reference, plan.cycle, part, trusted, values, arrays),
        layer_variances=_layer_variances(surface, trusted, plan.acquisitions.model.layers),
        redundancy=1.0 if surface is None else surface.redundancy,
        reach=plan.reach if surface is None else surface.views.solved.reach,
    )


def _layer_variances(surface: Surface | None, trusted: Array, layers: int) -> Array:
    """Return each layer's typical variance at the trusted pixels; NaN if it has no data there."""
    if surface is None:
        return np.full(layers, np.nan)
    some = np.flatnonzero(trusted)[:: max(trusted.sum() // 512, 1)]
    weights = surface.views.image_weights(some)
    return np.array([1 / np.median(w[w > 0]) if w.any() else np.nan for w in weights])
