"""Distrust a pixel whose surroundings fit badly, however well it fits itself.

Under atmosphere or over water some pixels fit a wrong height by chance; a whole window does not.
A pixel has four windows, each with the pixel at a corner, and one good window vouches for it.
So land keeps its shore.
"""

import numpy as np

from insar_concerto.estimate.compiler import Array, kernel
from insar_concerto.estimate.verdict import MISFIT_UNIT, NO_MISFIT
from insar_concerto.flags import POOR_FIT

#: How far a pixel's windows reach.
HALO = 4
# In summed scores. A window must fit clearly well to vouch, which a nearly empty one cannot;
# and together the windows must fit clearly badly, which those of a lone pixel cannot.
_VOUCHES, _CONDEMNS = -4 * MISFIT_UNIT, 10 * MISFIT_UNIT


def poor_surroundings(misfit: Array) -> Array:
    """Return POOR_FIT or 0 for each pixel of the images in the last two axes."""
    flags = np.empty(misfit.shape, np.uint8)
    scratch = np.empty((HALO + 2, misfit.shape[-1] + 2 * HALO), np.int16)
    for image in np.ndindex(misfit.shape[:-2]):
        _test_windows(np.ascontiguousarray(misfit[image]), scratch, flags[image])
    return flags


@kernel
def _test_windows(misfit: Array, scratch: Array, flags: Array) -> None:
    rows, columns = misfit.shape
    down = scratch[HALO + 1]  # running sums down the columns; the other rows are window sums
    for x in range(len(down)):
        down[x] = 0
    for y in range(rows + HALO):
        inner = down[HALO:]
        for sign, source in ((1, y), (-1, y - HALO - 1)):
            if 0 <= source < rows:
                values = misfit[source]
                for x in range(columns):
                    inner[x] += np.int16(0 if values[x] == NO_MISFIT else sign * values[x])
        below = scratch[y % (HALO + 1)]
        for x in range(columns + HALO):
            below[x] = down[x] + down[x + 1] + down[x + 2] + down[x + 3] + down[x + 4]
        if y >= HALO:
            above, values, out = scratch[(y - HALO) % (HALO + 1)], misfit[y - HALO], flags[y - HALO]
            for x in range(columns):
                a, b, c, d = above[x], above[x + HALO], below[x], below[x + HALO]
                poor = (min(a, b, c, d) > _VOUCHES) & (np.int16(a + b + c + d) > _CONDEMNS)
                out[x] = POOR_FIT if poor & (values[x] != NO_MISFIT) else 0
