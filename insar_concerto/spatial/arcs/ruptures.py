"""Unwrap the change of one date in space, and find where a rupture leaves its cycles in doubt.

Residues, and cells whose pixels disagree, mark where the change must not be integrated. The marks
grow until each patch of them is balanced or reaches the edge, as Goldstein's branch cuts do
(Goldstein, Zebker and Werner 1988). What they cut off from the largest part is in doubt.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs import graph
from insar_concerto.spatial.arcs.gaps import TURBULENCE
from insar_concerto.spatial.arcs.screens import fill_gaps, flood

#: Phasors on the two sides of a jump of j cycles have a mean length of cos πj. A jump from 0.37
#: cycles cannot be told from one the other way, and one from 0.2 may be the trace of a larger one.
_TORN, _STRAINED = 0.4, 0.85
#: A rupture is unseen for a few cells wherever its offset passes through a whole cycle. So an
#: unbalanced mark grows this many cells even if it has reached the edge, and a way between two
#: marks must be wider by so many on each side for each further cycle of their offset.
_LEAST_GROWTH, _NECK = 2, 2.0
#: Cycles from which a jump is the trace of a rupture, if it is so many times the mean one.
_SHARP, _NOISY = 0.1, 5.0
#: A rupture is taken to run on by this share of its length, where its offset is too near a whole
#: cycle to be seen: that is so within `_SHARP` of it, on either side.
_UNSEEN = 0.2
_AROUND, _SCRAP = np.ones((3, 3), bool), np.ones((5, 5), bool)


@dataclass(frozen=True)
class Unwrapped:
    """(y, x) images of one date's change."""

    cycles: Array
    #: Where it may be off by whole cycles; None if nowhere.
    in_doubt: Array | None
    #: By how many, root mean square.
    slip: float


def unwrap_change(wrapped: Array, agreement: Array, support: Array) -> Unwrapped:
    """Unwrap (y, x) cycles in place.

    ``agreement`` is the length of each cell's mean phasor, and ``support`` the weight behind it,
    which is zero where nothing is known.
    """
    levels, gaps = fill_gaps(wrapped, agreement * support)
    charges, torn = _residues(wrapped), (agreement < _TORN) & ~gaps
    if not (charges.any() or torn.any()):
        return Unwrapped(flood(wrapped, levels), None, 0.0)
    strained = (agreement < _STRAINED * ndimage.maximum_filter(agreement, 5)) | _sharp_jumps(
        wrapped
    )
    strained &= ~ndimage.binary_dilation(gaps, _AROUND)  # every shore is ragged
    marks = _balanced(charges, torn, strained, gaps)
    barriers = marks.copy()
    fill_gaps(barriers, agreement * support)  # a rupture runs on under a river
    levels[barriers] //= 8
    cycles = flood(wrapped, levels)
    unsure = _level_shores(cycles, gaps, barriers) if gaps.any() else False
    jumps = np.rint(np.concatenate([np.diff(cycles, axis=a) for a in (0, 1)], axis=None))
    slip = float(np.sqrt(np.mean(jumps[jumps != 0] ** 2))) if jumps.any() else 1.0
    apart = cut_off(barriers, marks & ~gaps, support, int(_NECK * (slip - 1)))
    return Unwrapped(cycles, marks & ~gaps | apart | unsure, slip)


def _level_shores(cycles: Array, gaps: Array, barriers: Array) -> Array:
    """Move each piece of land by the whole cycles that all its shore says; mark those in doubt.

    The flood has crossed each gap at one place, where the atmosphere may happen to be rough.
    """
    land = ndimage.label(~gaps)[0]
    distance, nearest = ndimage.distance_transform_edt(gaps, return_indices=True)
    land, flat = land[*nearest].ravel(), cycles.reshape(-1)
    here, there = graph.adjacent_edges(gaps.shape)
    crossing = (land[here] != land[there]) & ~(barriers.flat[here] | barriers.flat[there])
    here, there = (
        np.append(here[crossing], there[crossing]),
        np.append(there[crossing], here[crossing]),
    )
    weights = (1 + distance.flat[here]) ** -TURBULENCE
    source = np.ravel_multi_index(tuple(nearest), gaps.shape).ravel()
    steps = flat[source[there]] - flat[source[here]]

    sizes = np.bincount(land[~gaps.ravel()])
    shifts, unsure = np.zeros(len(sizes)), np.zeros(len(sizes), bool)
    settled = np.arange(len(sizes)) == sizes.argmax()
    while (usable := settled[land[there]] & ~settled[land[here]]).any():
        own, weight = land[here[usable]], weights[usable]
        total = np.bincount(own, weight, len(sizes))
        mean = np.bincount(own, weight * (steps[usable] + shifts[land[there[usable]]]), len(sizes))
        mean = mean / (total + 1e-30)
        best = total >= total.max() / 4
        shifts[best], settled[best] = np.rint(mean[best]), True
        inherited = np.bincount(own, weight * unsure[land[there[usable]]], len(sizes)) > total / 2
        unsure[best] = (inherited | (np.cos(np.pi * (mean - shifts)) < _TORN))[best]
    flat[:] = flat[source] + shifts[land]
    return np.asarray(unsure[land].reshape(gaps.shape))


def _sharp_jumps(wrapped: Array) -> Array:
    """Mark the cells beside a jump that the slopes on either side of it do not explain."""
    marks = np.zeros(wrapped.shape, bool)
    for image, mark in (wrapped, marks), (wrapped.T, marks.T):
        steps = np.diff(image, axis=0)
        steps = np.pad(
            steps - np.rint(steps), ((2, 2), (0, 0)), "reflect" if len(steps) else "constant"
        )
        jumps = np.abs(steps[2:-2] - (steps[:-4] + steps[4:]) / 2)
        found = jumps > max(_SHARP, _NOISY * float(np.mean(jumps)) if jumps.size else 0)
        mark[1:] |= found
        mark[:-1] |= found
    return marks


def _beyond_the_tips(marks: Array) -> Array:
    """Mark where long ruptures may run on unseen."""
    patches, beyond = ndimage.label(marks, _AROUND)[0], np.zeros(marks.shape, bool)
    for number, box in enumerate(ndimage.find_objects(patches), 1):
        reach = int(_UNSEEN * max(span.stop - span.start for span in box))
        if reach > 1:
            wider = tuple(slice(max(span.start - reach, 0), span.stop + reach) for span in box)
            beyond[wider] |= ndimage.maximum_filter(patches[wider] == number, 2 * reach + 1)
    return beyond


def cut_off(barriers: Array, ruptures: Array, support: Array, neck: int = 0) -> Array:
    """Mark the cells that no way of more than ``neck`` on either side joins to the largest part.

    ``ruptures`` are those of the (y, x) ``barriers`` that may run on unseen.
    """
    closed = ndimage.maximum_filter(barriers | _beyond_the_tips(ruptures), 2 * neck + 1)
    parts = ndimage.label(~closed)[0]
    weights = np.bincount(parts.ravel(), support.ravel())
    weights[0] = 0
    main = (parts == weights.argmax()) & (weights.max() > 0)
    apart = (parts > 0) & ~main
    while True:  # both grow back up to the barriers, and meet in the ways between those
        free = ~(barriers | main | apart)
        apart |= ndimage.binary_dilation(apart) & free
        grown = ndimage.binary_dilation(main) & free & ~apart
        if not grown.any():
            break
        main |= grown
    # A gap goes with the nearest land, but not with a scrap of it that is in doubt.
    known, apart = support > 0, ~main
    fill_gaps(apart, known * (main | ndimage.binary_opening(known & ~barriers, _SCRAP)) * 1.0)
    return np.asarray(apart | known & ~main)


def _residues(wrapped: Array) -> Array:
    """Return the whole cycles around each square of four cells, at its first corner."""
    down, across = (np.rint(np.diff(wrapped, axis=axis)) for axis in (0, 1))
    return np.pad(np.diff(down, axis=1) - np.diff(across, axis=0), (0, 1))


def _balanced(charges: Array, torn: Array, strained: Array, gaps: Array) -> Array:
    """Return marks of which no patch holds a net residue, unless it reaches the edge.

    A gap joins the marks that touch it, and holds the residues that its filling has made.
    """
    square = np.ones((2, 2), bool)
    on_land = (charges != 0) & ~ndimage.binary_dilation(gaps, square)
    marks = torn | ndimage.binary_dilation(on_land, square, origin=-1)
    in_gaps = ndimage.binary_dilation((charges != 0) & ~on_land, square, origin=-1) | gaps
    edge = np.ones(marks.shape, bool)
    edge[1:-1, 1:-1] = False
    for step in itertools.count():
        early = step < _LEAST_GROWTH
        patches = ndimage.label(marks if early else marks | in_gaps, _AROUND)[0]
        net = np.bincount(patches.ravel(), (charges * on_land if early else charges).ravel())
        net[patches[edge]] *= early
        if not (net.any() or (early and (charges * ~on_land).any())):
            break
        if net.any():
            growing = ndimage.binary_dilation(net[patches] != 0, _AROUND, 0, strained)
            marks |= ndimage.binary_dilation(growing, _AROUND)
    return np.asarray(marks)
