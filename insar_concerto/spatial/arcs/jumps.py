"""Find ground that is cut off by a jump whose whole cycles nothing can tell.

A sharp jump shows only its fraction of a cycle. Where the ground creeps, the dates before and after
say what to expect. A jump that comes on one date alone, as at a fault, may hide any number of
cycles.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs.ruptures import cut_off

#: Cycles from which a jump is sudden, if it is also this many times the usual size of those at its
#: place, and this share of the whole difference there. A smooth trough has a smaller share.
_LEAST, _OUTLIER, _SHARP = 0.12, 4.0, 0.7
#: Cycles from which a jump may as well be one the other way: if it is expected from the creep, and
#: if it is seen, which the smoothing makes a tenth smaller.
_EXPECTED, _SEEN = 0.45, 0.3
#: A pattern of jumps is learnt from this many of the largest, and a date may hold up to this many
#: times its usual amount: a change of 25 K where 3 K is usual.
_PATTERN_CELLS, _MOST_AMOUNT = 1024, 8.0
#: A date that holds this share of a pattern has made it alone, and the others know nothing of it.
_ALONE = 0.9
#: The log odds by which a larger amount must fit better than the one that is seen.
_BETTER = 10.0
#: Cycles a cell. Fringes this dense on the shore of a gap have made the gap, by growing denser
#: still.
_DENSE = 0.12
#: The cells that a line of jumps needs to cut anything off.
_LEAST_CELLS = 12
#: Dates that it takes to know what is usual.
_LEAST_DATES = 7
_AROUND = np.ones((3, 3), bool)


def cut_off_by_jumps(changes: Array, support: Array, spans: Array) -> Iterator[tuple[int, Array]]:
    """Yield the number of each date on which ground is cut off, and that ground's (y, x) cells.

    ``changes`` is (date, y, x) unwrapped cycles in order of time, ``support`` the weight behind
    them, and ``spans`` (date,) the time that each covers.
    """
    known, (ruptures, barriers) = support > 0, np.zeros((2, *changes.shape), bool)
    lost = ~known & (known.mean(axis=0) > 0.5)  # on this date, and not on most
    for axis in (1, 2):
        values, gaps, *marks = (
            np.moveaxis(a, axis, 1) for a in (changes, lost, ruptures, barriers)
        )
        if len(values) >= _LEAST_DATES:
            found = _doubtful(values, gaps, spans.astype(np.float32)[:, None, None])
            for mark, own in zip(marks, found, strict=True):
                mark[...] |= own
    for date in np.flatnonzero(lost.sum(axis=(1, 2)) >= _LEAST_CELLS):
        ruptures[date] |= _lost_in_fringes(changes[date], lost[date], known[date])
    for date in np.flatnonzero((barriers | ruptures).sum(axis=(1, 2)) >= _LEAST_CELLS):
        lines = _lines(barriers[date] | ruptures[date])
        if lines.any():
            on_land = _lines(ruptures[date] & (known[date] | lost[date]))
            # The lines themselves lie on either side, so only what is wider than they are counts.
            cut = cut_off(lines, on_land, support[date])
            apart = ndimage.binary_opening(cut & ~lines, np.ones((2, 2)))
            apart |= ndimage.binary_opening(cut, np.ones((4, 4)))
            apart |= on_land & lost[date]  # nothing was followed where the fringes were too dense
            if apart.any():
                yield int(date), ndimage.binary_dilation(apart, _AROUND, 3, lines)


def _lines(marks: Array) -> Array:
    """Return the marks without their specks."""
    patches = ndimage.label(marks, _AROUND)[0]
    return np.asarray(marks & (np.bincount(patches.ravel()) >= _LEAST_CELLS)[patches])


def _lost_in_fringes(change: Array, lost: Array, known: Array) -> Array:
    """Mark those gaps of one date that have dense fringes along much of their shore."""
    gaps = ndimage.label(lost)[0]
    shore = ndimage.maximum_filter(gaps, 5) * ndimage.binary_erosion(known)
    dense = np.hypot(*np.gradient(change)) > _DENSE if min(change.shape) > 1 else known & False
    counts, lengths = (np.bincount(shore.ravel(), a, gaps.max() + 1) for a in (dense.ravel(), None))
    return np.asarray(lost & (counts > np.maximum(lengths / 3, _LEAST_CELLS))[gaps])


def _doubtful(values: Array, lost: Array, spans: Array) -> tuple[Array, Array]:
    """Mark the sudden jumps and the large ones along the second axis."""
    margins = (0, 0), (3, 3), (0, 0)
    values, lost = np.pad(values, margins, "reflect", reflect_type="odd"), np.pad(lost, margins)
    steps = values[:, 2:] - values[:, :-2]
    across = steps[:, 2:-2]
    jumps = across - (steps[:, :-4] + steps[:, 4:]) / 2
    sizes = np.abs(jumps)
    usual = (sizes.sum(axis=0) - sizes) * np.float32(np.sqrt(np.pi / 2) / (len(jumps) - 1))
    is_sharp = sizes > _SHARP * np.abs(across)
    sizes *= is_sharp
    rates = np.pad(sizes / spans, ((1, 1), (0, 0), (0, 0)))
    creep = np.sqrt(rates[:-2] * rates[2:]) * spans
    sudden = sizes > np.maximum(_LEAST, _OUTLIER * np.maximum(usual, creep / 2))
    expected = (creep > _EXPECTED) | _beyond_what_is_seen(across, is_sharp.mean(axis=0) > 0.5)
    seen = ~(lost[:, 1:-5] | lost[:, 3:-3] | lost[:, 5:-1])
    return sudden & seen, expected & seen | (sizes > _SEEN)


def _beyond_what_is_seen(jumps: Array, is_wall: Array) -> Array:
    """Mark the (date, y, x) jumps that a pattern shows to be larger than they seem.

    Buildings that expand jump in one pattern on every date. The low ones show how much of it a date
    holds, even where that has taken the high ones past half a cycle.
    """
    flat, marks = jumps.reshape(len(jumps), -1), np.zeros(jumps.shape, bool)
    strength = np.abs(flat).mean(axis=0) * is_wall.ravel()
    if np.count_nonzero(strength > _LEAST / 3) < _LEAST_CELLS:
        return marks
    chosen = np.argsort(-strength)[: min(np.count_nonzero(strength > _LEAST / 3), _PATTERN_CELLS)]
    sample = flat[:, chosen]
    history = np.linalg.eigh(sample @ sample.T)[1][:, -1]
    amounts = np.linspace(-_MOST_AMOUNT, _MOST_AMOUNT, 97, dtype=np.float32) / len(flat) ** 0.5
    for date in np.flatnonzero(history**2 < _ALONE):
        others = np.where(np.arange(len(flat)) == date, 0, history).astype(np.float32)
        others /= others @ others + 1e-9
        fits = np.cos(np.float32(TAU) * (sample[date] - np.outer(amounts, others @ sample))).sum(
            axis=1
        )
        if fits.max() > fits[np.abs(amounts - history[date]).argmin()] + _BETTER:
            expected = amounts[fits.argmax()] * (others @ flat)
            marks[date].flat[np.abs(expected) > _EXPECTED] = True
    return marks
