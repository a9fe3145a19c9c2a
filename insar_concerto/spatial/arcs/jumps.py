"""Find ground that is cut off by a jump whose whole cycles nothing can tell.

A sharp jump shows only its fraction of a cycle. Where the ground creeps, the dates before and after
say what to expect. A jump that comes on one date alone, as at a fault, may hide any number of
cycles.
"""

from collections.abc import Iterator

import numpy as np

from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs.ruptures import cut_off

#: Cycles from which a jump is sudden, if it is also this many times the usual size of those at its
#: place, and this share of the whole difference there. A smooth trough has a smaller share.
_LEAST, _OUTLIER, _SHARP = 0.12, 4.0, 0.6
#: Cycles from which a jump may as well be one the other way: if it is expected from the creep, and
#: if it is seen across a gap, where the atmosphere adds to it.
_EXPECTED, _ACROSS_A_GAP = 0.45, 0.3
#: The cells that a line of jumps needs to cut anything off.
_LEAST_CELLS = 8


def cut_off_by_jumps(changes: Array, support: Array, spans: Array) -> Iterator[tuple[int, Array]]:
    """Yield the number of each date on which ground is cut off, and that ground's (y, x) cells.

    ``changes`` is (date, y, x) unwrapped cycles in order of time, ``support`` the weight behind
    them, and ``spans`` (date,) the time that each covers.
    """
    barriers = np.zeros(changes.shape, bool)
    for axis in (1, 2):
        values, marks, known = (np.moveaxis(a, axis, 1) for a in (changes, barriers, support > 0))
        if min(values.shape[:2]) >= 7:
            marks[:, 3:-3] |= _doubtful(values, known, spans.astype(np.float32)[:, None, None])
    for date in np.flatnonzero(barriers.sum(axis=(1, 2)) >= _LEAST_CELLS):
        apart = cut_off(barriers[date], barriers[date] & (support[date] > 0), support[date])
        if apart.any():
            yield int(date), apart


def _doubtful(values: Array, known: Array, spans: Array) -> Array:
    """Mark the jumps along the second axis, three cells in from its ends."""
    steps = values[:, 2:] - values[:, :-2]
    across = steps[:, 2:-2]
    jumps = across - (steps[:, :-4] + steps[:, 4:]) / 2
    sizes = np.abs(jumps) * (np.abs(jumps) > _SHARP * np.abs(across))
    rates = np.pad(sizes / spans, ((1, 1), (0, 0), (0, 0)))
    creep = np.minimum(rates[:-2], rates[2:]) * spans
    usual = (np.abs(jumps).sum(axis=0) - np.abs(jumps)) * np.float32(
        np.sqrt(np.pi / 2) / (len(jumps) - 1)
    )
    sudden = sizes > np.maximum(_LEAST, _OUTLIER * np.maximum(usual, creep / 2))
    return np.asarray(sudden | (creep > _EXPECTED) | (sizes > _ACROSS_A_GAP) & ~known[:, 3:-3])
