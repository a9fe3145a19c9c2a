"""Tie the regions of overlapping tiles together, into *groups* that each have one level."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import spsolve

from insar_concerto.estimate.model import HEIGHT, VELOCITY
from insar_concerto.estimate.simd.compiler import Array

#: Shared pixels that a tie needs, and the share of them that must agree.
_LEAST_SAMPLES, _LEAST_AGREEMENT = 5, 0.75

#: Two regions that stand at their best guess beside each other, and the odds against it.
Guess = tuple[int, int, float]


class Seam(NamedTuple):
    """A tile's trusted pixels among those that other tiles hold too."""

    pixel: Array  #: numbers in the scene
    region: Array
    values: Array  #: (value, pixel): the height, and whatever else has a level in each region
    followed: Array  #: whether its motion is on the right cycles too


@dataclass(frozen=True)
class Tie:
    """What must be added to the second region's values to match the first's."""

    first: int
    second: int
    shift: Array
    agreeing: int
    disagreeing: int
    #: Where the two disagree on the motion: the mean square of that in velocity. Otherwise zero.
    torn: float = 0.0


def find_ties(first: Seam, second: Seam, cycles: Array) -> list[Tie]:
    """Compare two tiles on the pixels that they share. ``cycles`` is as in `Model`."""
    _, ours, theirs = np.intersect1d(first.pixel, second.pixel, True, return_indices=True)
    pairs, kind = np.unique(
        [first.region[ours], second.region[theirs]], axis=1, return_inverse=True
    )
    differences, ties = first.values[:, ours] - second.values[:, theirs], []
    followed = first.followed[ours] & second.followed[theirs]
    for number, (a, b) in enumerate(pairs.T.tolist()):
        shared = differences[:, kind.ravel() == number]
        agree = _near_the_median(shared[HEIGHT], cycles[HEIGHT] / 4)
        best, torn = agree & followed[kind.ravel() == number], 0.0
        best = best if best.sum() >= _LEAST_SAMPLES else agree
        if len(cycles) > VELOCITY:
            alike = _near_the_median(shared[VELOCITY, best], cycles[VELOCITY] / 4)
            if best is agree or alike.mean() < _LEAST_AGREEMENT:
                torn = float(shared[VELOCITY, agree].var() + cycles[VELOCITY] ** 2)
        shift = np.median(shared[:, best], axis=1).astype(float)
        ties.append(Tie(a, b, shift, int(agree.sum()), int((~agree).sum()), torn))
    return ties


def _near_the_median(values: Array, tolerance: float) -> Array:
    return np.asarray(np.abs(values - np.quantile(values, 0.5, method="lower")) < tolerance)


def connect(count: int, ties: Sequence[Tie], values: int, cycle: float) -> tuple[Array, Array]:
    """Return the group of each of ``count`` regions, and the (region, value) shifts that join them.

    Two groups join, strongest tie first, only if nearly all the samples between them agree.
    """
    group, shifts = np.arange(count), np.zeros((count, values))
    members = {region: [region] for region in range(count)}
    touching = defaultdict(list)
    for tie in ties:
        touching[tie.first].append(tie)
        touching[tie.second].append(tie)

    def mismatch(tie: Tie, moving: int) -> Array:
        rise = shifts[tie.first] + tie.shift - shifts[tie.second]
        return np.asarray(rise if group[tie.second] == moving else -rise)

    for tie in sorted(ties, key=lambda tie: (tie.torn > 0, -tie.agreeing)):
        small, large = sorted((group[tie.first], group[tie.second]), key=lambda g: len(members[g]))
        if small == large:
            continue
        rise = mismatch(tie, small)
        between = [t for t in touching[small] if large in (group[t.first], group[t.second])]
        agreeing = sum(
            t.agreeing for t in between if abs(mismatch(t, small)[0] - rise[0]) < cycle / 2
        )
        total = sum(t.agreeing + t.disagreeing for t in between)
        if agreeing >= max(_LEAST_SAMPLES, _LEAST_AGREEMENT * total):
            group[members[small]] = large
            shifts[members[small]] += rise
            members[large] += members.pop(small)
            touching[large] += touching.pop(small)
    return group, shifts


def level(ties: Sequence[Tie], group: Array, shifts: Array, cycle: float) -> Array:
    """Adjust the shifts by least squares, so that no seam keeps a loop's whole error."""
    errors = [shifts[tie.first] + tie.shift - shifts[tie.second] for tie in ties]
    kept = [
        (tie, error)
        for tie, error in zip(ties, errors, strict=True)
        if group[tie.first] == group[tie.second] and abs(error[0]) < cycle / 4
    ]
    if not kept:
        return shifts
    ends = [(t.first, t.second) for t, _ in kept]
    roots = np.sqrt([1e-3 if t.torn else t.agreeing for t, _ in kept])  # a torn one only connects
    places = np.repeat(np.arange(len(kept)), 2), np.ravel(ends)
    design = sparse.csr_array((np.outer(roots, (-1, 1)).ravel(), places), (len(kept), len(shifts)))
    normal = design.T @ design + 1e-6 * sparse.eye_array(len(shifts))
    pulls = design.T @ (roots[:, None] * [error for _, error in kept])
    return np.asarray(shifts + spsolve(normal.tocsc(), pulls).reshape(shifts.shape))


def hang(
    guesses: Sequence[Guess], group: Array, shifts: Array, rank: Array
) -> tuple[Array, Array, Array]:
    """Join groups along the best guesses; return each region's new group, shifts and doubt.

    Of the groups that guesses connect, the one of the highest ``rank`` stays where it is. The
    others hang on it by their least doubtful way.
    """
    links: dict[tuple[int, int], tuple[float, Array]] = {}
    for first, second, doubt in sorted(guesses, key=lambda guess: -guess[2]):
        a, b, rise = int(group[first]), int(group[second]), shifts[first] - shifts[second]
        if a != b:
            links[a, b], links[b, a] = (doubt + 1e-12, rise), (doubt + 1e-12, -rise)
    count = len(group)
    root, rises, doubts = np.arange(count), np.zeros(shifts.shape), np.zeros(count)
    if links:
        ends = np.array(list(links), np.int32).T
        weights = sparse.csr_array(([d for d, _ in links.values()], tuple(ends)), (count, count))
        piece = sparse.csgraph.connected_components(weights)[1]
        highest = np.zeros(piece.max() + 1, int)
        highest[piece[np.argsort(rank, kind="stable")]] = np.argsort(rank, kind="stable")
        doubts, before, root = dijkstra(weights, True, highest, True, min_only=True)
        for own in np.argsort(doubts):
            if before[own] >= 0:
                rises[own] = rises[before[own]] + links[before[own], own][1]
    return root[group], shifts + rises[group], doubts[group]
