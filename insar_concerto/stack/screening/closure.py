"""Loops of phase. Around a loop of pairs all that belongs to the images cancels, wrapped or not.

They are closed on short arcs, since processors may have given each pair a constant or a ramp.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.stack.screening.arcs import Arcs, spread
from insar_concerto.stack.screening.findings import FEW, critical_value, significance
from insar_concerto.stack.screening.pairs import Pairs

#: Loops that are sought through each pair. Longer loops than of four pairs hold too much noise.
_LOOPS_A_PAIR, _LONGEST = 4, 4
#: Every way to conjugate some pairs of a loop but the first, beginning with none.
_PATTERNS = np.array([(1, *signs) for signs in itertools.product((1, -1), repeat=_LONGEST - 1)])
#: Arcs on which each loop is closed. Its mean cosine is then known to 0.07 or better.
_ARCS = 96
#: A loop is open if that falls short of 1 by this much, and by this many times more than is usual;
#: unless its pair has less than this share of the usual signal.
_OPEN, _FAR_WORSE, _AS_MUCH_SIGNAL = 0.25, 8, 0.85


@dataclass(frozen=True)
class Closure:
    """What loops of phase show."""

    #: (layer,) the mean cosine of the best loop through it; NaN outside loops.
    coherence: Array
    #: The pairs that close their loops only when conjugated, and those that close none.
    conjugated: Array
    strangers: Array
    #: Whether more loops close clearly best as stated than a choice among four patterns gives.
    shares_images: bool


class _Votes(NamedTuple):
    """For each loop, the pattern of signs that closes it best."""

    patterns: Array
    #: Its mean cosine; NaN if too few arcs have data.
    coherence: Array
    #: Whether the next best pattern is significantly worse, with at least twice the misfit.
    is_clear: Array


def close_phases(pairs: Pairs, arcs: Arcs) -> Closure:
    """Close short loops of pairs, as they are stated and with some pairs conjugated."""
    coherence = np.full(len(arcs.phasors), np.nan)
    members, directions = short_loops(pairs)
    longer = np.flatnonzero(~arcs.is_plain)  # they have the most phase that could fail to cancel
    if not (len(members) and len(longer)):
        return Closure(coherence, np.empty(0, int), np.empty(0, int), False)
    phasors = arcs.phasors[pairs.layers][:, longer[spread(len(longer), _ARCS)]]
    votes = _vote(phasors, members, directions)
    for column in members.T:
        np.fmax.at(coherence, pairs.layers[column[column >= 0]], votes.coherence[column >= 0])
    conjugated = _minority(len(pairs), members[votes.is_clear], votes.patterns[votes.is_clear])
    strangers = np.setdiff1d(_strangers(pairs, arcs, members, coherence[pairs.layers]), conjugated)
    as_stated = votes.is_clear & (votes.patterns > 0).all(axis=1)
    return Closure(coherence, conjugated, strangers, bool(as_stated.mean() > 1 / 4))


def _vote(phasors: Array, members: Array, directions: Array) -> _Votes:
    """Close each loop on (pair, arc) phasors, with every pattern of conjugated pairs."""
    is_triangle = directions[:, -1] == 0
    patterns = _PATTERNS[::2] if is_triangle.all() else _PATTERNS
    phasors = np.vstack([phasors, np.ones_like(phasors[:1])])  # a triangle's fourth pair
    both_ways = np.stack([phasors, phasors.conj()])
    is_conjugate = (directions[:, None] * patterns < 0).astype(int)
    cosines = np.empty((len(members), len(patterns), phasors.shape[1]), np.float32)
    for number in range(len(patterns)):
        a, b, c, d = both_ways[is_conjugate[:, number].T, members.T]
        cosines[:, number] = (a * b * c * d).real
    known = np.count_nonzero(cosines[:, 0], axis=1)
    coherence = cosines.sum(axis=2) / np.maximum(known, 1)[:, None]
    coherence[np.outer(is_triangle, patterns[:, -1] < 0)] = -1
    loop, (second, best) = np.arange(len(members)), np.argsort(coherence, axis=1)[:, -2:].T
    is_clear = significance(cosines[loop, best] - cosines[loop, second]) > critical_value(1)
    is_clear &= 1 - coherence[loop, best] < (1 - coherence[loop, second]) / 2
    has_data = known > critical_value(len(members)) ** 2
    return _Votes(patterns[best], np.where(has_data, coherence[loop, best], np.nan), is_clear)


def short_loops(pairs: Pairs) -> tuple[Array, Array]:
    """Return (loop, 4) the pairs of some short loops, and +1 or −1 for the way that each is run.

    A triangle has pair −1 and direction 0 in its last place.
    """
    links: list[dict[int, tuple[int, int]]] = [{} for _ in pairs.names]
    ends = list(zip(pairs.minus.tolist(), pairs.plus.tolist(), strict=True))
    for pair, (a, b) in enumerate(ends):
        links[a][b], links[b][a] = (pair, 1), (pair, -1)
    loops = {}
    for pair, (a, b) in enumerate(ends):
        if min(len(links[a]), len(links[b])) < 2:
            continue
        ways_back = [
            [links[b][c], links[c][a], (-1, 0)] for c in sorted(links[a].keys() & links[b].keys())
        ] or (
            [links[b][c], links[c][d], links[d][a]]
            for c in links[b]
            if c != a
            for d in sorted(links[c].keys() & links[a].keys() - {b})
        )
        for way in itertools.islice(ways_back, _LOOPS_A_PAIR):
            loops[frozenset([pair, *(step[0] for step in way)])] = [(pair, 1), *way]
    members, directions = np.array(list(loops.values()), int).reshape(-1, _LONGEST, 2).T
    return members.T, directions.T


def _minority(count: int, members: Array, patterns: Array) -> Array:
    """Return the pairs whose sign, by the loops that join them, is not that of most others.

    Each pair is two vertices, one for each sign, and a loop joins the signs that it asks for.
    """
    if (patterns > 0).all():
        return np.empty(0, int)
    loop, place = np.nonzero(members >= 0)
    here, there = members[loop, 0], members[loop, place] + count * (patterns[loop, place] < 0)
    links = np.hstack([[here, there], [here + count, (there + count) % (2 * count)]])
    graph = coo_array((np.ones(links.shape[1]), tuple(links)), (2 * count, 2 * count))
    as_stated, flipped = connected_components(graph, directed=False)[1].reshape(2, count)
    sizes = np.bincount(as_stated, minlength=2 * count)
    is_even = (sizes[as_stated] == sizes[flipped]) & (as_stated > flipped)
    return np.flatnonzero((sizes[as_stated] < sizes[flipped]) | is_even)


def _strangers(pairs: Pairs, arcs: Arcs, members: Array, coherence: Array) -> Array:
    """Return the pairs that hold as much signal as others but close no loop, while those do.

    A pair that has merely lost its coherence closes none either, and is left to the weights.
    """
    if np.isnan(coherence).all():
        return np.empty(0, int)
    signal = np.abs(arcs.phasors[pairs.layers][:, arcs.is_plain].sum(axis=1))
    usual = 1 - np.nanquantile(coherence, FEW, method="higher")
    is_open = 1 - coherence > max(_FAR_WORSE * usual, _OPEN)
    is_alone = np.append(is_open, False)[members].sum(axis=1) == 1
    suspects = np.flatnonzero(is_open & (signal > _AS_MUCH_SIGNAL * np.median(signal)))
    return np.intersect1d(suspects, members[is_alone])
