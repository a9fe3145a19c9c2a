"""The second pass of arcs: give a solved tile its levels, its whole error and its flags."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from insar_concerto import flags as flag
from insar_concerto.estimate.model import HEIGHT, VELOCITY
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.spatial.arcs import leak
from insar_concerto.stack.arcs.first_pass import SolvedTile
from insar_concerto.stack.arcs.levels import Placement, in_cells
from insar_concerto.stack.arcs.tiling import Cut
from insar_concerto.stack.outputs import Outputs


@dataclass(frozen=True)
class Finish:
    """What every tile is finished with."""

    dtypes: dict[str, Any]
    cell: float  #: the side of a cell of the coarse grid
    cycle: float
    witnesses: int
    min_probability: float


def second_pass(tile: SolvedTile, part: Cut, placement: Placement, finish: Finish) -> Outputs:
    """Return the outputs over the tile's own pixels."""
    arrays = tile.arrays
    local, scale = arrays["region"], arrays["scale"]
    dem = arrays["dem"] if "dem" in arrays else np.zeros(len(local), np.float32)
    number, cells = placement.number[local], in_cells(part.positions[:, part.own], finish.cell)
    unknowns, variance = arrays["unknowns"] + placement.shift[local].T, arrays["variance"].copy()
    for group, maps in placement.maps.items():
        members = np.flatnonzero(number == group)
        removed, added = maps.at(cells[:, members], dem[members])
        unknowns[:, members] -= removed
        variance[:, members] += added
    deviation = np.sqrt(variance)

    placed, solved = np.isfinite(placement.doubt[local]), local > 0
    beyond = leak.chance_beyond(0.5 * finish.cycle / (deviation[HEIGHT] + 1e-12), finish.witnesses)
    rivals, noise = arrays["rival_odds"] + placement.doubt[local], arrays["noise_odds"]
    probability = (1 - beyond) / (1 + rivals + noise)
    unlikely = solved & placed & ~(probability >= finish.min_probability)
    poor = unlikely & (noise > rivals + beyond)
    flags = arrays["flags"] & ~(np.uint8(flag.LOW_COHERENCE) * (solved & ~unlikely))
    flags |= np.select(
        [poor, unlikely, solved & ~placed], [flag.POOR_FIT, flag.AMBIGUOUS, flag.DISCONNECTED]
    ).astype(np.uint8)

    outputs = {
        "height": unknowns[HEIGHT] / scale + dem,
        "height_std": deviation[HEIGHT] / scale,
        "probability": probability,
        "flags": flags,
        "region": number * solved,
        "temporal_coherence": arrays["temporal_coherence"],
    }
    if "velocity" in finish.dtypes:
        outputs |= {"velocity": unknowns[VELOCITY], "velocity_std": deviation[VELOCITY]}
    if "unwrapped_phase" in finish.dtypes:
        turns = (TAU * placement.turns.T).astype(finish.dtypes["unwrapped_phase"])
        outputs["unwrapped_phase"] = arrays["unwrapped_phase"] + turns[:, local]
    return {
        name: outputs[name].astype(dtype).reshape(*outputs[name].shape[:-1], *part.own_shape)
        for name, dtype in finish.dtypes.items()
    }
