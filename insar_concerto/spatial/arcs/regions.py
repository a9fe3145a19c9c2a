"""Integrate arcs by growing regions: each joins the neighbour that it is surest of.

The larger a region, the more it takes to move it. So a wrong arc costs a pixel, where a plain
integration would shift all that lies behind it.
"""

from dataclasses import dataclass

import numpy as np

from insar_concerto.estimate.simd.compiler import Array, kernel
from insar_concerto.spatial.arcs.borders import Borders, Expectation, Steps, regrouped, solve_steps
from insar_concerto.spatial.arcs.tile import Tile

_MOST_ROUNDS = 40
#: Small regions have gentle steps to choose from, so the first rounds try only those, in cycles.
_GENTLE_ROUNDS, _GENTLE_REACH = 2, 1.5
#: What a region of n nodes asks of a border, in nats: the first + the second × ln n, up to the
#: third. Tuned on simulated towns, mountains and pure noise with 2 to 30 layers.
_MARGIN, _SIGNAL = (1.0, 1.0, 7.0), (0.0, 2.2, 14.0)
#: Further nats that are asked for each degree of freedom, and at most. With many layers a single
#: arc can tell signal from noise, so a node of noise need not be let in at all.
_SIGNAL_PER_FREEDOM, _MOST_FURTHER_SIGNAL = 0.2, 5.0
#: A border of fewer arcs than this times √nodes is a neck, and not a wall around the region.
_NECK = 0.5
#: Nodes from which a region that hangs on a guess is one of its own, for another tile or the DEM to
#: check. Such regions are guessed at across necks and gaps too, from these log odds of 99 to 1.
OWN_REGION, _LIKELY = 400, 4.6


@dataclass(frozen=True)
class Regions:
    """Where some nodes, or some smaller regions, have ended up."""

    label: Array
    #: (column, node) above an arbitrary level of the region.
    values: Array
    #: The summed odds of a wrong step on the way from the region's largest piece.
    doubt: Array
    #: Nodes in each region, by label.
    sizes: Array

    @classmethod
    def apart(cls, sizes: Array, columns: int) -> "Regions":
        """Return regions of these sizes that have not joined yet."""
        count = len(sizes)
        return cls(np.arange(count), np.zeros((columns, count)), np.zeros(count), sizes)

    def then(self, later: "Regions") -> "Regions":
        """Return where the nodes are once these regions have joined as ``later`` says."""
        own = self.label
        values, doubt = self.values + later.values[:, own], self.doubt + later.doubt[own]
        return Regions(later.label[own], values, doubt, later.sizes)


def grow(
    borders: Borders, sizes: Array, tile: Tile, expected: Expectation, manner: str
) -> tuple[Regions, Borders]:
    """Join regions of these sizes until none will; also return the borders that are left.

    The ``manner`` is ``fresh`` for single nodes, ``sure`` for the pieces of earlier regions, and
    ``loose`` to take the best guess at walls that remain ambiguous.
    """
    gentle_rounds = _GENTLE_ROUNDS if manner == "fresh" else 0
    gentle = Expectation(tile.step_prior(_GENTLE_REACH), modes=2)
    open_borders, history = np.ones(len(borders), bool), []
    for number in range(_MOST_ROUNDS):
        index = np.flatnonzero(open_borders | (number <= gentle_rounds))
        if not index.size:
            break
        asked = borders if index.size == len(borders) else borders[index]
        steps = solve_steps(asked, tile, gentle if number < gentle_rounds else expected)
        passes = _passes(asked, steps, sizes, tile, "gentle" if number < gentle_rounds else manner)
        history.append(joined := _join(asked, steps, passes, sizes))
        could_serve = np.zeros(len(borders), bool)
        could_serve[index] = passes.any(axis=0)
        # Fresh regions will be cut and judged again, so their doubts do not hold them back.
        moved = joined.label, joined.values, joined.doubt * (manner != "fresh")
        borders, left, group = regrouped(borders, tile.model.columns, *moved)
        # A border that failed and has not changed would fail again.
        open_borders = np.bincount(group, 1 + could_serve[left], len(borders)) > 1
        sizes = joined.sizes
    regions = Regions.apart(sizes, len(borders.gap))
    for earlier in reversed(history):
        regions = earlier.then(regions)
    return regions, borders


def _passes(borders: Borders, steps: Steps, sizes: Array, tile: Tile, manner: str) -> Array:
    """Return (2, border): whether the region on each side would accept the step."""
    log_size = np.log(sizes, dtype=np.float32)
    further = min(_SIGNAL_PER_FREEDOM * tile.model.freedom / tile.redundancy, _MOST_FURTHER_SIGNAL)
    least_margin = _MARGIN[0] + further * (manner == "sure") + _MARGIN[1] * log_size
    least_margin = np.minimum(least_margin, _MARGIN[2])[borders.regions]
    least_signal = np.minimum(further + _SIGNAL[1] * log_size, _SIGNAL[2])[borders.regions]
    # While walls are not tried, their share of the prior is a rival to every step.
    margin = np.minimum(steps.margin, steps.evidence + 3) if manner == "gentle" else steps.margin
    across_gap = borders.screen_variance > 0
    sure = margin >= np.where(across_gap, _MARGIN[2], least_margin)
    if manner == "loose":
        sure |= ~across_gap & (borders.count >= _NECK * np.sqrt(sizes)[borders.regions])
        sure |= (margin >= _LIKELY) & (sizes[borders.regions].min(axis=0) >= OWN_REGION)
    return np.asarray(sure & (steps.signal >= least_signal))


def _join(borders: Borders, steps: Steps, passes: Array, sizes: Array) -> Regions:
    """Hang each region on the neighbour across its best border."""
    rank = np.minimum(steps.margin, steps.evidence + steps.signal) * np.sqrt(borders.count)
    choice = np.full(len(sizes), -1)
    _choose(np.ascontiguousarray(borders.regions), np.ascontiguousarray(passes), rank, choice)
    child = np.flatnonzero(choice >= 0)
    border = choice[child]
    chosen = borders.regions[:, border].sum(axis=0) - child
    # A small region must not bridge two larger ones, which wait and then judge their own border.
    # Of two equals that choose each other, one stays.
    stays = (sizes[chosen] == sizes[child]) & (choice[chosen] == border) & (child < chosen)
    moves = (sizes[chosen] >= sizes[child]) & ~stays
    child, border = child[moves], border[moves]

    parent, carried = np.arange(len(sizes)), np.zeros((len(borders.gap) + 1, len(sizes)))
    parent[child] = chosen[moves]
    rise = steps.values[:, border] - borders.gap[:, border]
    carried[:-1, child] = np.where(borders.regions[1, border] == child, rise, -rise)
    carried[-1, child] = np.exp(-steps.margin[border].clip(-20, 60))
    while (child := child[parent[parent[child]] != parent[child]]).size:  # halve every path
        carried[:, child] += carried[:, parent[child]]
        parent[child] = parent[parent[child]]
    label = (np.cumsum(parent == np.arange(len(parent))) - 1)[parent]
    return Regions(label, carried[:-1], carried[-1], np.bincount(label, sizes))


@kernel
def _choose(regions: Array, passes: Array, rank: Array, choice: Array) -> None:
    for border in range(len(rank)):
        for side in range(2):
            region = regions[side, border]
            if passes[side, border] and (choice[region] < 0 or rank[border] > rank[choice[region]]):
                choice[region] = border
