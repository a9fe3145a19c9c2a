"""How far a series of displacements is from steady motion."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

#: The name under which a thinned result may hold this measure in place of its series.
DEPARTURE = "departure from steady motion"
#: A line fits two dates exactly.
_FEWEST_DATES = 3


def departure_from_line(displacement: NDArray[Any], dates: NDArray[Any]) -> NDArray[Any]:
    """Return the largest distance of each pixel's series from its least-squares line.

    ``displacement`` is (date, *pixels) metres, with NaN on dates without signal, and ``dates`` is
    datetime64. A pixel with too few dates gets NaN.
    """
    known = np.isfinite(displacement)
    count = known.sum(axis=0)

    def centred(values: NDArray[Any]) -> NDArray[Any]:
        values = np.where(known, values, np.float32(0))
        return np.where(known, values - values.sum(axis=0) / np.maximum(count, 1, dtype="f4"), 0)

    days = ((dates - dates[0]) / np.timedelta64(1, "D")).astype(np.float32)
    time, moved = centred(days.reshape(-1, *[1] * count.ndim)), centred(displacement)
    slope = (time * moved).sum(axis=0) / np.maximum((time**2).sum(axis=0), 1e-9)
    largest = np.abs(moved - slope * time).max(axis=0)
    return np.where(count >= _FEWEST_DATES, largest, np.nan).astype(np.float32)
