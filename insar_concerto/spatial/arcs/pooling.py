"""Pool the modes of all explanations by height, so that doubtful motion never costs a height."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from insar_concerto.estimate.model import HEIGHT
from insar_concerto.estimate.simd.compiler import Array, kernel
from insar_concerto.spatial.arcs.explanations import Explanation

#: Cycles within which two heights are one, and two velocities: a main lobe of the periodogram.
_SAME = 0.35
#: Log odds below the best mode from which not even the votes of all neighbours could lift one.
_NEGLIGIBLE = 25.0


@dataclass(frozen=True)
class Pooled:
    """Each pixel's distinct heights. Arrays end in (height, pixel), the likeliest first."""

    log_ratio: Array  #: as in `Evidence`, of all the modes that have this height
    values: Array  #: (unknown, height, pixel) of the best of those modes
    variance: Array  #: (unknown, height, pixel) about these values, over all of those modes
    velocity_odds: Array  #: that the right one of those modes has another velocity
    source: Array  #: the number of the best one's explanation
    mode: Array  #: and its number within that

    def chosen(self, choice: Array) -> tuple[Array, Array, Array, Array, Array]:
        """Return all but the first array, at one height for each pixel."""
        at = np.s_[..., choice, np.arange(len(choice))]
        return (
            self.values[at], self.variance[at], self.velocity_odds[at], self.source[at],
            self.mode[at],
        )  # fmt: skip


def pool(found: Sequence[Explanation], count: int, cycles: Array) -> Pooled:
    """Pool explanations that together hold all ``count`` pixels. ``cycles`` is (unknown,)."""
    unknowns, heights = len(cycles), max(len(each.evidence.log_ratio) for each in found)
    best = np.full(count, -np.inf, np.float32)
    for each in found:
        index = each.problem.index
        best[index] = np.maximum(best[index], each.evidence.log_ratio.max(axis=0))
    # One column for each mode that matters.
    rows, pixels = [], []
    for number, each in enumerate(found):
        logs, modes = each.evidence.log_ratio, each.modes
        variance = modes.variance[:unknowns] * each.evidence.inflation
        mode, own = np.nonzero(logs >= best[each.problem.index] - _NEGLIGIBLE)
        parts = [logs[mode, own], np.full(len(own), number), mode]
        rows.append(
            np.array([*parts, *modes.values[:unknowns, mode, own], *variance[:, own]], "f4")
        )
        pixels.append(each.problem.index[own])
    pixel = np.concatenate(pixels)
    order, ends = np.argsort(pixel, kind="stable"), np.cumsum(np.bincount(pixel, minlength=count))
    out = np.zeros((4 + 2 * unknowns, heights, count), np.float32)
    out[0] = -1e30
    _pool(np.hstack(rows), order, ends, np.float32(_SAME) * cycles.astype(np.float32), out)
    values, variance = out[3 : 3 + unknowns], out[3 + unknowns : -1]
    return Pooled(out[0], values, variance, out[-1], out[1].astype(np.int8), out[2].astype(np.int8))


@kernel
def _pool(modes: Array, order: Array, ends: Array, same: Array, out: Array) -> None:
    """Take the best mode that is left, with all others of its height, until none is left.

    The rows are the log ratio, the source, the mode, the values and their variances; ``out`` has
    the velocity's odds after those. A mode that was taken gets a source of −1.
    """
    unknowns, start = len(same), 0
    for p in range(len(ends)):
        for slot in range(out.shape[1]):
            best = -1
            for m in order[start : ends[p]]:
                if modes[1, m] >= 0 and (best < 0 or modes[0, m] > modes[0, best]):
                    best = m
            if best < 0:
                break
            for row in range(3 + unknowns):
                out[row, slot, p] = modes[row, best]
            total = others = 0.0
            for m in order[start : ends[p]]:
                rise = modes[3 + HEIGHT, m] - modes[3 + HEIGHT, best]
                if modes[1, m] < 0 or abs(rise) > same[HEIGHT]:
                    continue
                weight, differs = np.exp(modes[0, m] - modes[0, best]), False
                for k in range(unknowns):
                    apart, variance = (
                        modes[3 + k, m] - modes[3 + k, best],
                        modes[3 + unknowns + k, m],
                    )
                    out[3 + unknowns + k, slot, p] += weight * (variance + apart**2)
                    differs |= abs(apart) > same[k] and apart**2 > 9 * variance
                total, others, modes[1, m] = total + weight, others + weight * differs, -1
            out[0, slot, p] += np.log(total)
            out[-1, slot, p] = others / (total - others)
            for k in range(unknowns):
                out[3 + unknowns + k, slot, p] /= total
        start = ends[p]
