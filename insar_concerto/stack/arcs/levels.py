"""Between the passes of arcs: give each group its level and its error.

1. Each group is laid on a coarse grid, where its leak is measured and the DEM takes that out.
2. The main group is levelled by the reference, by the DEM, or else at a mean of zero.
3. The other groups are islands, which only the DEM can level.
4. The DEM is weighed against each doubtful tie.
"""

from dataclasses import dataclass, replace

import numpy as np

from insar_concerto.estimate.model import HEIGHT
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs import dem, leak
from insar_concerto.stack.arcs.groups import SURE, Groups
from insar_concerto.stack.arcs.placement import GroupMaps, Placement, in_cells
from insar_concerto.stack.arcs.plan import ArcPlan
from insar_concerto.stack.arcs.summary import CellMeans

#: Known cells that an island needs for its leak to be measured, and for the DEM to level it.
_LEAST_CELLS = 24
#: The odds that a region which lies on the DEM is not open ground are the square of this over its
#: pixels. It is the area of a large roof, 50 m square in pixels of 5 m.
_ROOF = 100.0
#: The share of a region's cells that must lie on the DEM for that. Dense towns have a third.
_ON_THE_DEM = 0.25


@dataclass(frozen=True)
class Anchoring:
    """What the scene's level comes from."""

    cell: float  #: the side of a cell of the coarse grid
    has_dem: bool
    trust_dem: bool
    #: The reference's height, above the DEM if there is one.
    height: float | None


@dataclass(frozen=True)
class Levels:
    """The placement of the whole scene, and what was measured on its main group, in metres."""

    placement: Placement
    leak: float = 0.0  #: root mean square
    remaining: float = 0.0  #: the error that remains of it


@dataclass(frozen=True)
class _Group:
    """A group on the coarse grid."""

    grid: leak.CoarseGrid
    correction: dem.Correction
    leak_variance: Array
    maps: GroupMaps  #: with a level of zero
    regions: Array  #: (cell,)
    on_the_dem: Array  #: (cell,)
    mean: Array  #: (unknown,) of the cells as they were measured
    left: Array  #: (unknown, cell) without the leak

    @property
    def own_level(self) -> Array:
        """(unknown,) what puts its height at the DEM's level or at zero, and its median motion."""
        return np.append(self.mean[HEIGHT], np.median(self.left[HEIGHT + 1 :], axis=1))


def level_scene(groups: Groups, plan: ArcPlan, anchoring: Anchoring) -> Levels:
    """Measure the leak, and level every group by the reference or the DEM."""
    usable = groups.doubt < (np.inf if anchoring.trust_dem else SURE)
    laid = _lay_out_all(groups, usable, plan, anchoring)
    doubt = _weighed_by_dem(groups, laid)
    confirmed = (groups.doubt < SURE) | (doubt < groups.doubt)
    # Regions that the DEM does not confirm may have set the level for the rest.
    if np.any(usable & ~confirmed & (groups.counts > 0)):
        laid = _lay_out_all(groups, confirmed, plan, anchoring)
    maps: dict[int, GroupMaps] = {}
    if 1 in laid:
        maps[1], added = _level_main(laid[1], groups, anchoring)
        maps |= _level_islands(laid, _whole_level(laid[1], maps[1]), added, anchoring)
    placement = _place(groups, doubt, laid, maps, plan, anchoring)
    if 1 not in laid:
        return Levels(placement)
    main = laid[1]
    variances = (a[main.grid.known].mean() for a in (main.leak_variance, main.correction.variance))
    return Levels(placement, *(float(v**0.5) for v in variances))


def _lay_out_all(
    groups: Groups, usable: Array, plan: ArcPlan, anchoring: Anchoring
) -> dict[int, _Group]:
    return {
        number: _lay_out(groups, members, plan, anchoring, number == 1)
        for number, members in _cells_by_group(groups, usable).items()
    }


def _cells_by_group(groups: Groups, usable: Array) -> dict[int, Array]:
    """Return the cells of each group that has enough; of two at one place, the fuller last."""
    cells = groups.cells
    order = np.argsort(cells.count, kind="stable")
    order = order[usable[cells.region[order]]]
    order = order[np.argsort(groups.number[cells.region[order]], kind="stable")]
    bounds = np.searchsorted(
        groups.number[cells.region[order]], 1 + np.arange(groups.number.max() + 1)
    )
    found = enumerate(np.split(order, bounds)[1:-1], 1)
    return {n: members for n, members in found if len(members) >= (_LEAST_CELLS if n > 1 else 1)}


def _lay_out(
    groups: Groups, members: Array, plan: ArcPlan, anchoring: Anchoring, is_main: bool
) -> _Group:
    """Measure a group's leak, and take out what the DEM shows of it."""
    cells, covariance = groups.cells, plan.acquisitions.model.covariance
    corner, values = cells.place[:, members].min(axis=1), cells.values[:, members]
    places = cells.place[:, members] - corner[:, None]
    grid, origin = _coarse_grid(cells, members, places, plan, anchoring), None
    if is_main and groups.reference is not None:
        origin = tuple(in_cells(groups.reference.position, anchoring.cell) - corner)
    whole = leak.leak_variance(grid, origin)
    correction = dem.correct_by_dem(grid) if anchoring.trust_dem else dem.no_correction(whole)

    along = covariance[HEIGHT] / covariance[HEIGHT, HEIGHT]
    besides = np.maximum(np.diag(covariance) / covariance[HEIGHT, HEIGHT] - along**2, 0)
    variance = np.multiply.outer(along**2, correction.variance) + np.multiply.outer(besides, whole)
    maps = GroupMaps(corner, correction.broad, correction.layered, along, 0 * along, variance)
    unknowns = values[plan.rows.unknowns]
    removed = correction.broad[*places] + correction.layered * cells.dem[members]
    return _Group(
        grid, correction, whole, maps, cells.region[members], correction.on_the_dem[*places],
        unknowns.mean(axis=1), unknowns - np.outer(along, removed),
    )  # fmt: skip


def _coarse_grid(
    cells: CellMeans, members: Array, places: Array, plan: ArcPlan, anchoring: Anchoring
) -> leak.CoarseGrid:
    def image(values: Array) -> Array:
        out = np.zeros((*values.shape[:-1], *(places.max(axis=1) + 1)), np.float32)
        out[..., *places] = values
        return out

    values = cells.values[:, members]
    centred = image(values - values.mean(axis=1, keepdims=True))
    return leak.CoarseGrid(
        known=image(np.ones(len(members))) > 0,
        height=centred[HEIGHT],
        witnesses=centred[plan.rows.witnesses] * image(cells.shortfall[members]),
        noise=image(cells.noise[members]),
        relief=image(cells.dem[members]) if anchoring.has_dem else None,
    )


def _level_main(main: _Group, groups: Groups, anchoring: Anchoring) -> tuple[GroupMaps, Array]:
    """Return the main group's maps, and the (unknown,) variance that its level adds."""
    reference, maps = groups.reference, main.maps
    if reference is None:
        added = np.eye(len(main.mean))[HEIGHT] * main.correction.level_variance
        maps = replace(maps, ground_variance=main.correction.ground_variance)
        return _levelled(maps, main.own_level, added), added
    removed, variance = maps.at(
        in_cells(reference.position, anchoring.cell)[:, None], reference.dem
    )
    level = reference.values[: len(main.mean)].copy()
    level[HEIGHT] -= (anchoring.height or 0) * reference.scale
    # Without the DEM, the leak's variance is already relative to the reference.
    added = reference.variance + variance[:, 0] * anchoring.trust_dem
    return _levelled(replace(maps, broad=maps.broad - removed[0]), level, added), added


def _level_islands(
    laid: dict[int, _Group], main_level: Array, main_variance: Array, anchoring: Anchoring
) -> dict[int, GroupMaps]:
    """Put each island as far from the DEM as the main group is, and let it move as that does."""
    main, maps, risks = laid[1], {}, dict[int, float]()
    datum = main.own_level - main_level
    unsure = main_variance + np.append(0, main.left[HEIGHT + 1 :].var(axis=1))
    for number, island in ((n, group) for n, group in laid.items() if n > 1):
        added = unsure.copy()
        if anchoring.trust_dem:
            size = 4 ** int(np.log(len(island.regions)) / np.log(4))  # so that islands share trials
            if size not in risks:
                risks[size] = dem.level_variance(main.grid, main.correction, size)
            added[HEIGHT] += risks[size] + island.correction.ground_variance
        maps[number] = _levelled(island.maps, island.own_level - datum, added)
    return maps


def _levelled(maps: GroupMaps, level: Array, added: Array) -> GroupMaps:
    variance = (maps.variance + added[:, None, None]).astype(np.float32)
    return replace(maps, level=level, variance=variance)


def _whole_level(group: _Group, maps: GroupMaps) -> Array:
    """Return (unknown,) all that levelled maps take from `_Group.left`."""
    return np.asarray(maps.level + maps.along * (maps.broad[0, 0] - group.maps.broad[0, 0]))


def _place(
    groups: Groups, doubt: Array, laid: dict[int, _Group], maps: dict[int, GroupMaps],
    plan: ArcPlan, anchoring: Anchoring,
) -> Placement:  # fmt: skip
    """Gather what each region needs. A group without maps goes to the main one's mean."""
    rows, number, reference, middle = (
        plan.rows,
        groups.number,
        groups.reference,
        groups.mean_of_each(),
    )
    levelled = np.zeros(middle[:, rows.unknowns].shape)  # each group's mean unknowns in the end
    for n, group in laid.items():
        removed = group.mean - group.left.mean(axis=1) + _whole_level(group, maps[n])
        levelled[n] = middle[n, rows.unknowns] - removed
    unmapped, shift = ~np.isin(number, list(maps)), groups.shifts[:, rows.unknowns].copy()
    shift[unmapped] -= middle[number[unmapped], rows.unknowns] - levelled[min(1, len(levelled) - 1)]

    doubt = np.where(unmapped | ((number > 1) & (not anchoring.trust_dem)), np.inf, doubt)
    motion_doubt = np.where((number > 1) | (groups.torn > 0), np.inf, groups.doubt)
    phases = middle[:, rows.pairs].copy()
    if reference is not None:  # the main group's whole cycles go by the reference
        doubt, motion_doubt = doubt + reference.odds, motion_doubt + reference.motion_odds
        levelled[1], phases[1] = 0, reference.values[rows.pairs]
        levelled[1, HEIGHT] = (anchoring.height or 0) * reference.scale
    design = plan.acquisitions.pair_design[: phases.shape[1]]
    turns = np.rint(groups.shifts[:, rows.pairs]) + np.rint(levelled @ design.T - phases)[number]
    series = groups.shifts[:, rows.series] - middle[number, rows.series]
    # A tie that is wrong in height is so by about a cycle in velocity.
    variance = (
        groups.torn + np.minimum(groups.doubt, 1) * plan.acquisitions.model.cycles[:2][-1] ** 2
    )
    return Placement(
        number.astype(np.uint32), shift, doubt, motion_doubt, variance, turns, series, maps
    )


def _weighed_by_dem(groups: Groups, laid: dict[int, _Group]) -> Array:
    """Return (region,) the odds of a wrong tie, given the DEM.

    If a tie puts a region on the DEM and is wrong, then the region is not open ground. An island is
    taken for open ground, so a tie must not leave it with fewer reliable pixels than it would have.
    """
    cells, agreeing = np.zeros((2, len(groups.number)))
    for group in laid.values():
        cells += np.bincount(group.regions, minlength=len(cells))
        agreeing += np.bincount(group.regions, group.on_the_dem, len(cells))
    # Regions that have one doubt hang on one tie.
    tie = np.unique([groups.number, groups.doubt], axis=1, return_inverse=True)[1].ravel()
    known, on_it, pixels = (np.bincount(tie, a)[tie] for a in (cells, agreeing, groups.counts))
    lies_on_it = on_it > _ON_THE_DEM * known
    # That counts only if the ground that it is tied to lies on the DEM as well.
    sure = groups.doubt < SURE
    known, on_it = (np.bincount(groups.number, a * sure)[groups.number] for a in (cells, agreeing))
    odds = np.minimum(groups.doubt, 1) * (_ROOF / np.maximum(pixels, _ROOF)) ** 2
    return np.where(lies_on_it & (on_it > _ON_THE_DEM * known), odds, groups.doubt)
