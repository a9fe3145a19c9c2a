"""The second pass of arcs: give a solved tile its levels, its whole error and its flags."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from insar_concerto import flags as flag
from insar_concerto.estimate.model import HEIGHT, VELOCITY
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.verdict import Odds, judge, motion_is_sure
from insar_concerto.model.series import displacement_of
from insar_concerto.spatial.arcs import leak
from insar_concerto.spatial.arcs.series import without_atmosphere
from insar_concerto.spatial.arcs.tracking import odds_of_half_a_cycle
from insar_concerto.stack.arcs.first_pass import SolvedTile
from insar_concerto.stack.arcs.placement import Placement, in_cells
from insar_concerto.stack.arcs.plan import ArcPlan
from insar_concerto.stack.arcs.tiling import Cut
from insar_concerto.stack.outputs import Outputs


@dataclass(frozen=True)
class Finish:
    """What every tile is finished with."""

    plan: ArcPlan
    dtypes: dict[str, Any]
    cell: float  #: the side of a cell of the coarse grid


def second_pass(
    tile: SolvedTile, part: Cut, placement: Placement, finish: Finish, at_reference: Array | None
) -> Outputs:
    """Return the outputs over the tile's own pixels. ``at_reference`` is its `unsteady_series`."""
    arrays, plan = tile.arrays, finish.plan
    local, scale = arrays["region"], arrays["scale"]
    dem = arrays["dem"] if "dem" in arrays else np.zeros(len(local), np.float32)
    number, cells = placement.number[local], in_cells(part.positions[:, part.own], finish.cell)
    unknowns, variance = arrays["unknowns"] + placement.shift[local].T, arrays["variance"].copy()
    variance[VELOCITY : VELOCITY + 1] += placement.velocity_variance[local]
    by_dem, ground_variance = np.where(local > 0, 0, np.nan), np.zeros(len(local))
    for group, maps in placement.maps.items():
        members = np.flatnonzero(number == group)
        removed, added = maps.at(cells[:, members], dem[members])
        unknowns[:, members] -= np.outer(maps.along, removed) + maps.level[:, None]
        variance[:, members] += added
        by_dem[members], ground_variance[members] = -removed, maps.ground_variance

    outputs = _verdict(arrays, placement, variance, plan)
    # A level that all heights share puts none of them on another cycle than the rest.
    variance[HEIGHT] += ground_variance
    outputs |= plan.acquisitions.outputs_of(unknowns, np.sqrt(variance))
    outputs |= {
        "height": outputs["height"] / scale + dem,
        "height_std": outputs["height_std"] / scale,
        "dem_correction": by_dem / scale,
        "region": number * (local > 0),
        "temporal_coherence": arrays["temporal_coherence"],
    }
    if plan.unwrapped_phase:
        turns = (TAU * placement.turns.T).astype(finish.dtypes["unwrapped_phase"])
        outputs["unwrapped_phase"] = arrays["unwrapped_phase"] + turns[:, local]
    if plan.displacement:
        series = unsteady_series(tile, part, placement, plan, part.own)
        series -= 0 if at_reference is None else at_reference
        outputs["displacement"] = displacement_of(
            plan.acquisitions, unknowns, series, arrays["counts"]
        )
    return {
        name: outputs[name]
        .astype(dtype, copy=False)
        .reshape(*outputs[name].shape[:-1], *part.own_shape)
        for name, dtype in finish.dtypes.items()
    }


def unsteady_series(
    tile: SolvedTile, part: Cut, placement: Placement, plan: ArcPlan, chosen: Array
) -> Array:
    """Return the (layer, pixel) cycles of motion beyond the terms, at the ``chosen`` pixels."""
    local, voice = tile.arrays["wide_region"], tile.arrays["wide_voice"]
    series, number = tile.arrays["wide_series"], placement.number[local]
    out = np.full(series.shape, np.nan, np.float32)
    for group in np.unique(number[chosen & (local > 0)]):
        members = np.flatnonzero((number == group) & (local > 0))
        left = (
            series.take(members, axis=1) + placement.series.T.astype(np.float32)[:, local[members]]
        )
        out[:, members] = without_atmosphere(
            left, part.positions[:, members], voice[members], plan.acquisitions.model
        )
    return out if chosen.all() else out[:, chosen]


def _verdict(arrays: Any, placement: Placement, variances: Array, plan: ArcPlan) -> Outputs:
    local, before, witnesses = arrays["region"], arrays["flags"], plan.rows.witnesses
    variance, of_motion = variances[HEIGHT], variances[VELOCITY : VELOCITY + 1].sum(axis=0)
    of_noise = arrays["variance"][HEIGHT] / (variance + 1e-30)
    ratio = 0.5 * plan.cycle / (np.sqrt(variance) + 1e-12)
    beyond = leak.chance_beyond(
        ratio, witnesses.stop - witnesses.start, of_noise, plan.noise_freedom
    )
    odds = Odds(arrays["rival_odds"] + placement.doubt[local], arrays["noise_odds"], beyond)
    noisy = (before & flag.LOW_COHERENCE) > 0
    probability, flags = judge(odds, plan.min_probability, incoherent=noisy)
    motion_odds = arrays["motion_odds"] + placement.motion_doubt[local]
    if plan.widest_gap:  # only the velocity bridges the parts of a network
        motion_odds += odds_of_half_a_cycle(of_motion * plan.widest_gap**2)
    return {
        "probability": probability,
        "flags": np.where(local > 0, flags | before & ~np.uint8(flag.LOW_COHERENCE), before),
        "motion_reliable": motion_is_sure(motion_odds, plan.min_probability),
    }
