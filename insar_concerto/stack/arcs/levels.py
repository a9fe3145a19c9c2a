"""Between the passes of arcs: join the tiles' regions, and give each group its level and error."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy import ndimage

from insar_concerto.estimate.model import HEIGHT
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs import dem, leak, stitching
from insar_concerto.stack.arcs.first_pass import CellMeans, Summary, TileReference
from insar_concerto.stack.arcs.plan import ArcPlan

#: Known cells that a group needs for its leak to be measured, and for the DEM to level it.
_LEAST_CELLS = 24
#: The doubt up to which a region's cells are used.
_SURE = 0.01


@dataclass(frozen=True)
class Anchoring:
    """What the scene's level comes from."""

    cell: float  #: the side of a cell of the coarse grid
    has_dem: bool
    trust_dem: bool
    #: The reference's height, above the DEM if there is one.
    height: float | None


@dataclass(frozen=True)
class GroupMaps:
    """What is to be taken from a group's unknowns, and the variance that its level and leak add."""

    corner: Array  #: the first cell
    removed: Array  #: (unknown, y, x)
    variance: Array  #: (unknown, y, x)
    #: (unknown,) more to be taken for each metre of the DEM.
    layered: Array

    def at(self, cells: Array, heights_of_dem: Array | float) -> tuple[Array, Array]:
        """Return both at (2, pixel) places, in cells whose centres are at whole numbers."""
        places = cells - self.corner[:, None]
        removed, variance = (
            np.array([ndimage.map_coordinates(m, places, order=1, mode="nearest") for m in maps])
            for maps in (self.removed, self.variance)
        )
        return removed + self.layered[:, None] * heights_of_dem, variance

    def within(self, low: Array, high: Array) -> "GroupMaps":
        """Return the part that serves the places between two corners."""
        last = np.array(self.removed.shape[1:]) - 1
        start, stop = (np.clip(c - self.corner, 0, last).astype(int) for c in (low - 1, high + 2))
        box = np.s_[:, start[0] : stop[0] + 1, start[1] : stop[1] + 1]
        return GroupMaps(self.corner + start, self.removed[box], self.variance[box], self.layered)


@dataclass(frozen=True)
class Placement:
    """Where some regions belong. Arrays start with the region."""

    number: Array  #: of the group, from 1 for the main one; 0 for none
    shift: Array  #: (region, unknown)
    doubt: Array  #: the odds that it is wrongly placed; infinite if nothing places it
    turns: Array  #: (region, pair) whole cycles to add to the unwrapped phase
    maps: Mapping[int, GroupMaps]  #: by the group's number


@dataclass(frozen=True)
class Levels:
    """The whole scene's regions, numbered tile after tile."""

    placement: Placement
    starts: list[int]  #: each tile's first region, and the end
    #: Metres, root mean square over the main group: the leak, and the error that remains of it.
    leak: float
    remaining: float

    def of_tile(self, tile: int, cells: Array) -> Placement:
        """Return the placement of one tile, whose pixels lie at these (2, pixel) cells."""
        whole, own = self.placement, slice(*self.starts[tile : tile + 2])
        corners = cells.min(axis=1), cells.max(axis=1)
        maps = {n: whole.maps[n].within(*corners) for n in set(whole.number[own]) & set(whole.maps)}
        return Placement(
            whole.number[own], whole.shift[own], whole.doubt[own], whole.turns[own], maps
        )


def in_cells(positions: Array, cell: float) -> Array:
    """Return positions in cells whose centres are at whole numbers."""
    return np.asarray((positions + 0.5 * (positions.dtype.kind == "i")) / cell - 0.5, np.float32)


def level_scene(
    summaries: Sequence[Summary], ties: Mapping[tuple[int, int], list[stitching.Tie]],
    plan: ArcPlan, anchoring: Anchoring,
) -> Levels:  # fmt: skip
    """Tie the tiles together, measure the leak, and level by the reference or the DEM."""
    starts = np.cumsum([0, *(len(summary.counts) for summary in summaries)]).tolist()
    counts, means = (
        np.concatenate([getattr(s, n) for s in summaries]) for n in ("counts", "means")
    )
    reference, node = None, None
    for start, summary in zip(starts, summaries, strict=False):
        if summary.reference is not None:
            reference, node = summary.reference, start + summary.reference.region
    number, shifts, doubt = _join(summaries, ties, starts, node, plan.cycle)

    unknowns, cells = plan.acquisitions.model.unknowns, _all_cells(summaries, starts)
    order = np.argsort(cells.count, kind="stable")  # where tiles share a cell, the fuller one wins
    order = order[doubt[cells.region[order]] < _SURE]
    order = order[np.argsort(number[cells.region[order]], kind="stable")]
    bounds = np.searchsorted(number[cells.region[order]], np.arange(1, number.max() + 2))
    levelling = _Levelling(plan, anchoring, reference)
    if reference is not None:
        levelling.origin = reference.values[:unknowns] + shifts[node, :unknowns]
    for n, members in enumerate(np.split(order, bounds)[1:-1], 1):
        if len(members) >= (_LEAST_CELLS if n > 1 else 1):
            levelling.add(n, cells, members, shifts[cells.region[members], : len(cells.values)].T)

    # A group that nothing levels is put at the mean of the main one, and is never reliable.
    sizes = np.maximum(np.bincount(number, counts), 1)
    middle = np.array([np.bincount(number, counts * row) / sizes for row in (means + shifts).T]).T
    shift = shifts[:, :unknowns].copy()
    unmapped = ~np.isin(number, list(levelling.maps))
    shift[unmapped] -= middle[number[unmapped], :unknowns] - levelling.main_mean
    doubt[unmapped | ((number > 1) & (not anchoring.trust_dem))] = np.inf
    doubt += 0 if reference is None else reference.odds

    turns = np.zeros((len(number), 0))
    if plan.unwrapped_phase:
        pairs = slice(-len(plan.wavenumbers), None)
        at_reference = None if reference is None else (reference.values + shifts[node])[pairs]
        whole = levelling.whole_cycles(middle[:, :unknowns], middle[:, pairs], at_reference)
        turns = np.rint(shifts[:, pairs]) + whole[number]
    placement = Placement(number.astype(np.uint32), shift, doubt, turns, levelling.maps)
    return Levels(placement, starts, levelling.leak, levelling.remaining)


def _join(
    summaries: Sequence[Summary], ties: Mapping[tuple[int, int], list[stitching.Tie]],
    starts: list[int], reference: int | None, cycle: float,
) -> tuple[Array, Array, Array]:  # fmt: skip
    """Return each region's group, its shifts and its doubt.

    Groups are numbered from 1: that of the ``reference`` region, and then by size.
    """
    counts, values = np.concatenate([s.counts for s in summaries]), summaries[0].means.shape[1]
    links = [
        stitching.Tie(starts[a] + t.first, starts[b] + t.second, t.shift, t.agreeing, t.disagreeing)
        for (a, b), between in ties.items()
        for t in between
    ]
    guesses = [
        (start + first, start + second, doubt)
        for start, summary in zip(starts, summaries, strict=False)
        for first, second, doubt in summary.guesses
    ]

    def rank(group: Array) -> Array:
        sizes = np.bincount(group, counts, len(group))
        if reference is not None:
            sizes[group[reference]] = np.inf
        return sizes

    group, shifts = stitching.connect(len(counts), links, values, cycle)
    shifts = stitching.level(links, group, shifts, cycle)
    group, shifts, doubt = stitching.hang(guesses, group, shifts, rank(group))
    sizes = rank(group)
    numbers = np.where(sizes > 0, np.argsort(np.argsort(-sizes, kind="stable")) + 1, 0)
    return numbers[group], shifts, doubt


def _all_cells(summaries: Sequence[Summary], starts: list[int]) -> CellMeans:
    parts = {f.name: [getattr(s.cells, f.name) for s in summaries] for f in fields(CellMeans)}
    parts["region"] = [own.astype(int) + n for own, n in zip(parts["region"], starts, strict=False)]
    return CellMeans(**{name: np.concatenate(arrays, axis=-1) for name, arrays in parts.items()})


class _Levelling:
    """Makes the maps of one group after another, the main one first."""

    def __init__(
        self, plan: ArcPlan, anchoring: Anchoring, reference: TileReference | None
    ) -> None:
        self._plan, self._anchoring, self._reference = plan, anchoring, reference
        covariance = plan.acquisitions.model.covariance
        #: The leak in each unknown that goes with a metre of it in height, and the variance of
        #: the rest for each square metre.
        self._along = covariance[HEIGHT] / covariance[HEIGHT, HEIGHT]
        self._besides = np.maximum(
            np.diag(covariance) / covariance[HEIGHT, HEIGHT] - self._along**2, 0
        )
        self._main: tuple[leak.CoarseGrid, dem.Correction] | None = None
        self._datum, self._island_variance = np.zeros((2, len(covariance)))
        #: The reference's unknowns, before anything is taken from them.
        self.origin: Array | None = None
        self.maps: dict[int, GroupMaps] = {}
        self._mean_removed: dict[int, Array] = {}
        self._level_variances: dict[int, float] = {}
        self.main_mean = np.zeros(len(covariance))
        self.leak = self.remaining = 0.0

    def add(self, number: int, cells: CellMeans, members: Array, shifts: Array) -> None:
        """Level the group that holds these cells, whose values are to be shifted."""
        corner, unknowns = cells.place[:, members].min(axis=1), len(self._along)
        places, values = (
            cells.place[:, members] - corner[:, None],
            cells.values[:, members] + shifts,
        )
        images = np.zeros((len(values) + 3, *(places.max(axis=1) + 1)), np.float32)
        mean, relief = values.mean(axis=1), cells.dem[members]
        images[:, *places] = [
            *(values - mean[:, None]),
            cells.noise[members],
            relief,
            relief * 0 + 1,
        ]
        survey = leak.CoarseGrid(
            known=images[-1] > 0,
            height=images[HEIGHT],
            witnesses=images[unknowns:-3],
            noise=images[-3],
            relief=images[-2] if self._anchoring.has_dem else None,
        )
        reference = self._reference if number == 1 else None
        origin = None if reference is None else in_cells(reference.position, self._anchoring.cell)
        whole = leak.leak_variance(survey, None if origin is None else tuple(origin - corner))
        correction = dem.Correction(np.zeros(whole.shape, np.float32), 0.0, whole)
        if self._anchoring.trust_dem:
            correction = dem.correct_by_dem(survey)
        maps = GroupMaps(
            corner=corner,
            removed=np.multiply.outer(self._along, correction.broad).astype(np.float32),
            variance=np.multiply.outer(self._along**2, correction.variance)
            + np.multiply.outer(self._besides, whole),
            layered=self._along * correction.layered,
        )
        left = values[:unknowns] - maps.at(places + corner[:, None], relief)[0]
        level, added = np.median(left, axis=1), np.zeros(unknowns)
        level[HEIGHT], added[HEIGHT] = mean[HEIGHT], correction.level_variance
        if reference is not None and origin is not None and self.origin is not None:
            removed, variance = maps.at(origin[:, None], reference.dem)
            level = self.origin - removed[:, 0]
            level[HEIGHT] -= (self._anchoring.height or 0) * reference.scale
            added = reference.variance + variance[:, 0] * self._anchoring.trust_dem
        if number == 1:
            self._main, self.main_mean = (survey, correction), left.mean(axis=1) - level
            self._datum = np.append(mean[HEIGHT], np.median(left[1:], axis=1)) - level
            self._island_variance = added + np.append(0, left[1:].var(axis=1))
            self.leak = float(np.sqrt(whole[survey.known].mean()))
            self.remaining = float(np.sqrt(correction.variance[survey.known].mean()))
        else:
            level, added = level - self._datum, self._island_variance.copy()
            if self._anchoring.trust_dem and self._main is not None:
                size = 4 ** int(np.log(len(members)) / np.log(4))  # so that islands share trials
                if size not in self._level_variances:
                    self._level_variances[size] = dem.level_variance(*self._main, size)
                added[HEIGHT] += self._level_variances[size]
        removed = maps.removed + level.astype(np.float32)[:, None, None]
        variance = (maps.variance + added[:, None, None]).astype(np.float32)
        self.maps[number] = GroupMaps(corner, removed, variance, maps.layered)
        self._mean_removed[number] = mean[:unknowns] - (left.mean(axis=1) - level)

    def whole_cycles(self, unknowns: Array, phases: Array, at_reference: Array | None) -> Array:
        """Return (group, pair) cycles that bring each group's phase nearest its levelled unknowns.

        ``unknowns`` and ``phases`` are the groups' means. The main group goes by its reference.
        """
        levelled, phases = np.zeros(unknowns.shape), phases.copy()
        for number, removed in self._mean_removed.items():
            levelled[number] = unknowns[number] - removed
        if self._reference is not None:
            levelled[1], phases[1] = 0, at_reference
            levelled[1, HEIGHT] = (self._anchoring.height or 0) * self._reference.scale
        return np.asarray(np.rint(levelled @ self._plan.acquisitions.pair_design.T - phases))
