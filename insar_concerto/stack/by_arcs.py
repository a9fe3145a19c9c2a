"""``spatial="arcs"``: solve the tiles, level them all, and then finish each as it is asked for."""

import itertools
import math
import operator
import uuid
from collections.abc import Iterator, Sequence
from typing import Any

import dask
import numpy as np

from insar_concerto.errors import InputError
from insar_concerto.estimate.model import HEIGHT, VELOCITY
from insar_concerto.progress import counted
from insar_concerto.settings import Settings
from insar_concerto.spatial.arcs import stitching
from insar_concerto.spatial.arcs.dem import SEEN_FROM
from insar_concerto.stack.arcs import levels as arc_levels
from insar_concerto.stack.arcs import tiling
from insar_concerto.stack.arcs.first_pass import SolvedTile, TileJob, first_pass
from insar_concerto.stack.arcs.groups import Groups, join_regions
from insar_concerto.stack.arcs.placement import Placement, in_cells
from insar_concerto.stack.arcs.plan import ArcPlan, phase_std
from insar_concerto.stack.arcs.second_pass import Finish, second_pass, unsteady_series
from insar_concerto.stack.arcs.spilling import ScratchFolder, on_cluster
from insar_concerto.stack.arcs.summary import TileSummary
from insar_concerto.stack.by_pixel import split_blocks
from insar_concerto.stack.outputs import Outputs, output_dtypes, precision_of
from insar_concerto.stack.planning.reference import locate_reference
from insar_concerto.stack.scene import Scene

#: Solved tiles are kept in memory between the two passes up to this size, and else on disk.
KEPT_BYTES = 2**28
#: What a solved tile holds for each pixel, before any unwrapped phase or series.
_TILE_BYTES = 40
#: Input that each local thread may have in work at once. Adjacent tiles share the chunks that they
#: are cut from, so they are solved in square batches of about this size.
_BATCH_BYTES = 2**29


def solve_arcs(scene: Scene, settings: Settings, plan: ArcPlan) -> tuple[Outputs, dict[str, Any]]:
    """Return the outputs, lazily if the scene is lazy, and findings for the report."""
    if scene.positions is None:
        layout = tiling.tile_image((scene.shape[-2], scene.shape[-1]), scene.layers)
    else:
        layout = tiling.tile_points(scene.positions, scene.layers)
    located = (
        None if settings.reference in (None, "dem") else locate_reference(scene, settings.reference)
    )
    reference, relative_height = (
        (located.number, located.relative_height) if located else (None, None)
    )
    size = math.prod(scene.shape) * (
        _TILE_BYTES + 4 * (plan.rows.series.stop - plan.rows.pairs.start)
    )
    spills = scene.is_lazy and size > KEPT_BYTES and not on_cluster()
    job = TileJob(plan, layout.cell, reference, ScratchFolder() if spills else None)
    scheduler = {} if scene.is_lazy else {"scheduler": "threads"}

    tiles = _solve_tiles(scene, layout, job, scheduler)
    cycles = plan.acquisitions.model.cycles
    summaries, ties = dask.compute(
        [dask.delayed(operator.attrgetter("summary"))(tile) for tile in tiles],
        {(a, b): dask.delayed(_tie)(tiles[a], tiles[b], cycles) for a, b in layout.neighbours},
        **scheduler,
    )
    _check_reference(scene, summaries, reference)
    has_dem = "dem" in scene.fields
    trust_dem = settings.trust_dem in (None, True) and (has_dem or scene.differential)
    anchoring = arc_levels.Anchoring(layout.cell, has_dem, trust_dem, relative_height)
    # Many dates leave no wall ambiguous, so a doubtful tie is one across a seam or a rupture.
    groups = join_regions(summaries, ties, plan.cycle, trust_dem and plan.has_many_dates)
    levels = arc_levels.level_scene(groups, plan, anchoring)

    names = ["temporal_coherence", "region", *plan.acquisitions.motion_outputs]
    names += ["motion_reliable"] * plan.acquisitions.has_motion + ["dem_correction"] * trust_dem
    names += ["displacement"] * plan.displacement
    finish = Finish(
        plan, output_dtypes(names, precision_of(scene), plan.unwrapped_phase), layout.cell
    )
    outputs = _finish_tiles(scene, layout, tiles, (groups, levels.placement, reference), finish)
    outputs = outputs if scene.is_lazy else dask.compute(outputs, **scheduler)[0]
    findings = _measurements(summaries, plan) | {
        "trust_dem": int(trust_dem),
        "atmosphere_height_std": levels.remaining,
        "atmosphere_before_dem": levels.leak,
    }
    if plan.displacement:
        outputs["date"] = plan.acquisitions.network.series_dates
    if trust_dem:
        findings["smallest_broad_change"] = SEEN_FROM * levels.leak
    if located is not None:
        findings["reference"] = located.place
    elif settings.reference is None and not trust_dem:
        level = "the DEM's" if has_dem else "zero"
        findings["heights"] = f"relative (no reference; their mean is {level})"
    return outputs, findings


def _check_reference(scene: Scene, summaries: Sequence[TileSummary], number: int | None) -> None:
    def name(pixel: Any) -> str:
        if scene.points is not None:
            return f"point {pixel}"
        return "row {}, column {}".format(*divmod(pixel, scene.shape[-1]))

    for reference in (summary.reference for summary in summaries):
        if reference is not None and not reference.region:
            advice = "No pixel near it is reliable: check the baselines, looks and noise."
            if reference.better is not None:
                advice = f"Choose another, such as {name(reference.better)}."
            raise InputError(
                f"The reference at {name(number)} is in noise, or behind an ambiguous wall: it "
                f"cannot be tied to its neighbours. {advice}"
            )


def _solve_tiles(scene: Scene, layout: tiling.Tiling, job: TileJob, scheduler: Any) -> list[Any]:
    """Return a dask Delayed for each tile, computed and held in memory, on disk or by a cluster."""
    fields = {name: a for name, a in scene.fields.items() if name != "sign_check_dem"}
    shared = _as_task(job)
    solved: dict[int, Any] = {}
    for batch in counted(_batches(scene, layout), "Solving tiles"):
        tasks = []
        for part in (layout.tiles[i] for i in batch):
            cuts = [_as_task(part.cut(values)) for values in fields.values()]
            tasks.append(dask.delayed(_first_pass)(tuple(fields), _as_task(part), shared, *cuts))
        solved |= dict(zip(batch, dask.persist(*tasks, **scheduler), strict=True))
    return [solved[i] for i in range(len(solved))]


def _as_task(value: Any) -> Any:
    """Hand a value to dask unhashed and unsearched. Tiles go on sharing an array's chunks."""
    if dask.is_dask_collection(value):
        return value.rechunk(-1).to_delayed(optimize_graph=False).item()
    return dask.delayed(value, traverse=False, name=f"input-{uuid.uuid4().hex}")


def _first_pass(names: tuple[str, ...], part: tiling.Cut, job: TileJob, *arrays: Any) -> SolvedTile:
    return first_pass(dict(zip(names, arrays, strict=True)), part, job)


def _tie(first: SolvedTile, second: SolvedTile, cycles: Any) -> list[stitching.Tie]:
    return stitching.find_ties(first.seam, second.seam, cycles)


def _batches(scene: Scene, layout: tiling.Tiling) -> Iterator[list[int]]:
    numbers = np.arange(len(layout.tiles)).reshape([len(sizes) for sizes in layout.chunks])
    side = len(layout.tiles)
    if scene.is_lazy and not on_cluster():
        threads = dask.config.get("num_workers", None) or dask.system.CPU_COUNT
        each = sum(values.nbytes for values in scene.fields.values()) / len(layout.tiles)
        side = math.ceil(max(_BATCH_BYTES / each, 2) ** (1 / numbers.ndim) * threads**0.5)
    for corner in itertools.product(*(range(0, size, side) for size in numbers.shape)):
        yield numbers[*(slice(start, start + side) for start in corner)].ravel().tolist()


def _finish_tiles(
    scene: Scene, layout: tiling.Tiling, tiles: list[Any],
    placed: tuple[Groups, Placement, int | None], finish: Finish,
) -> Outputs:  # fmt: skip
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    (groups, whole, reference), plan, name = placed, finish.plan, f"arcs-{uuid.uuid4().hex}"
    placements = [
        whole.of_tile(slice(*groups.starts[i : i + 2]), in_cells(part.corners, layout.cell))
        for i, part in enumerate(layout.tiles)
    ]
    at_reference = None
    if plan.displacement and groups.reference is not None:
        i = int(np.searchsorted(groups.starts, groups.reference.region, "right")) - 1
        given = layout.tiles[i], placements[i], plan, layout.tiles[i].numbers == reference
        at_reference = dask.delayed(unsteady_series)(tiles[i], *map(_as_task, given)).compute()
    tasks = {
        (name, 0, *place): (second_pass, tile.key, part, placement, finish, at_reference)
        for place, tile, part, placement in zip(
            np.ndindex(*map(len, layout.chunks)), tiles, layout.tiles, placements, strict=True
        )
    }
    graph, chunks = HighLevelGraph.from_collections(name, tasks, tiles), ((1,), *layout.chunks)
    blocks = da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), object))
    outputs = split_blocks(
        blocks, finish.dtypes, scene.layers, len(plan.acquisitions.network.series_dates)
    )
    if layout.order is not None:
        return {name: a.rechunk(-1)[..., layout.order] for name, a in outputs.items()}
    return {name: a.reshape(*a.shape[:-2], *scene.shape) for name, a in outputs.items()}


def _measurements(summaries: Sequence[TileSummary], plan: ArcPlan) -> dict[str, Any]:
    """Return what the tiles measured, as attributes of the result."""
    counts = np.array([summary.counts.sum() for summary in summaries]) + 1e-9
    reach = np.max([summary.reach for summary in summaries], axis=0)
    found: dict[str, Any] = {
        "height_range": [-float(reach[HEIGHT]), float(reach[HEIGHT])],
        "noise_redundancy": float(np.average([s.redundancy for s in summaries], weights=counts)),
    }
    if plan.acquisitions.has_motion and plan.acquisitions.in_metres:
        found["velocity_range"] = [-float(reach[VELOCITY]), float(reach[VELOCITY])]
    variances = np.ma.masked_invalid([summary.layer_variances for summary in summaries])
    typical: Any = np.ma.average(variances, axis=0, weights=counts)
    if typical.count():
        found["phase_noise"] = phase_std(plan, typical.filled(typical.max())).tolist()
    return found
