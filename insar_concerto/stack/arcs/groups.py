"""Join the regions of all the tiles into *groups*, each of which has one level."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs import graph, stitching
from insar_concerto.stack.arcs.summary import CellMeans, TileReference, TileSummary

#: The doubt up to which a tie is sure: that of a reliable pixel.
SURE = 0.01
#: Pixels that no roof has, 700 m square in pixels of 5 m; or in a small scene this share of all.
_WIDE, _WIDE_SHARE = 20_000, 0.15


@dataclass(frozen=True)
class Groups:
    """The whole scene's regions, numbered tile after tile. Arrays start with the region."""

    starts: list[int]  #: each tile's first region, and the end
    #: Of its group: 1 holds the reference, the others follow by size, and 0 is none.
    number: Array
    counts: Array  #: trusted pixels
    followed: Array  #: as in `TileSummary`
    shifts: Array  #: (region, value) what brings it to its group's level
    means: Array  #: (region, value) at that level
    doubt: Array  #: the odds that it hangs on its group by a wrong step
    #: The variance that its velocity gains because tiles disagree on the motion; else zero.
    torn: Array
    cells: CellMeans  #: at the groups' levels
    reference: TileReference | None  #: at its group's level

    def mean_of_each(self) -> Array:
        """Return (group, value) means."""
        weights = self.followed * np.where(self.torn > 0, 1e-6, 1)
        sums = np.array([np.bincount(self.number, weights * row) for row in self.means.T])
        return np.asarray(sums / (np.bincount(self.number, weights) + 1e-30)).T


def join_regions(
    summaries: Sequence[TileSummary], ties: Mapping[tuple[int, int], list[stitching.Tie]],
    cycle: float, dem_is_better: bool,
) -> Groups:  # fmt: skip
    """Connect the regions that agree in an overlap, and hang others on them by the best guesses.

    If the ``dem_is_better`` than a doubtful guess, ground that is too wide for a roof stays an
    island.
    """
    starts = np.cumsum([0, *(len(summary.counts) for summary in summaries)]).tolist()
    counts, followed, means = (
        np.concatenate([getattr(s, n) for s in summaries]) for n in ("counts", "followed", "means")
    )
    links = [
        replace(tie, first=starts[a] + tie.first, second=starts[b] + tie.second)
        for (a, b), between in ties.items()
        for tie in between
    ]
    guesses, reference, worth = [], None, counts.astype(float)
    for start, summary in zip(starts, summaries, strict=False):
        guesses += [(start + a, start + b, doubt) for a, b, doubt in summary.guesses]
        if summary.reference is not None:
            reference = replace(summary.reference, region=start + summary.reference.region)
            worth[reference.region] = np.inf

    group, shifts = stitching.connect(len(counts), links, means.shape[1], cycle)
    shifts = stitching.level(links, group, shifts, cycle)
    if dem_is_better:
        is_wide = _sums(group, counts)[group] >= min(_WIDE_SHARE * counts.sum(), _WIDE)
        guesses = [
            (a, b, odds) for a, b, odds in guesses if odds < SURE or not is_wide[[a, b]].all()
        ]
    group, shifts, doubt = stitching.hang(guesses, group, shifts, _sums(group, worth))
    sizes = _sums(group, worth)
    number = np.where(sizes > 0, np.argsort(np.argsort(-sizes, kind="stable")) + 1, 0)[group]
    if reference is not None:
        reference = replace(reference, values=reference.values + shifts[reference.region])
    return Groups(
        starts, number, counts, followed, shifts, means + shifts, doubt,
        _torn(links, guesses, group, worth), _all_cells(summaries, starts, shifts), reference,
    )  # fmt: skip


def _sums(label: Array, values: Array) -> Array:
    return np.bincount(label, values, len(label))


def _torn(
    links: Sequence[stitching.Tie], guesses: Sequence[stitching.Guess], group: Array, worth: Array
) -> Array:
    """Return `Groups.torn`, which is zero in each group's largest part that moves as one."""
    whole = [(t.first, t.second) for t in links if not t.torn] + [g[:2] for g in guesses]
    part = graph.connected_pieces(len(group), np.array(whole, int).reshape(-1, 2).T)
    order, main = np.argsort(_sums(part, worth)[part], kind="stable"), np.zeros(len(group), int)
    main[group[order]] = part[order]
    return np.asarray((part != main[group]) * max((tie.torn for tie in links), default=0.0))


def _all_cells(summaries: Sequence[TileSummary], starts: list[int], shifts: Array) -> CellMeans:
    parts = {f.name: [getattr(s.cells, f.name) for s in summaries] for f in fields(CellMeans)}
    parts["region"] = [own.astype(int) + n for own, n in zip(parts["region"], starts, strict=False)]
    cells = CellMeans(**{name: np.concatenate(arrays, axis=-1) for name, arrays in parts.items()})
    return replace(cells, values=cells.values + shifts[cells.region, : len(cells.values)].T)
