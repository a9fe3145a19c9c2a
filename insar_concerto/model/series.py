"""From a pixel's terms and the residuals of its images to its displacement on each date."""

import numpy as np

from insar_concerto.estimate.model import VELOCITY
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.model.acquisitions import Acquisitions
from insar_concerto.model.terms import Epochs

_YEAR = np.timedelta64(31_557_600, "s")


def displacement_of(
    acquisitions: Acquisitions, values: Array, residuals: Array, counts: Array
) -> Array:
    """Return (date, pixel) metres towards the sensor, on `Network.series_dates`.

    Parameters
    ----------
    values
        (term, pixel) in the terms' units.
    residuals
        (layer, pixel) cycles of motion beyond the terms.
    counts
        (layer, pixel) whether an image holds signal. The series is NaN on the other dates, and zero
        on the first that does.
    """
    network, dates = acquisitions.network, acquisitions.network.series_dates
    epochs = Epochs((network.dates - dates[0]) / _YEAR, network.temperatures)
    histories = [term.quantity.history(epochs) for term in acquisitions.terms[VELOCITY:]]  # type: ignore[misc]
    metres = np.array(histories, np.float32).T @ values[VELOCITY:].astype(np.float32)
    metres += residuals / acquisitions.layer_cycles_per_metre.astype(np.float32)[:, None]
    series = np.full((len(dates), metres.shape[1]), np.nan, np.float32)
    for layer in np.flatnonzero(~np.isnat(network.dates)):
        np.copyto(
            series[dates.searchsorted(network.dates[layer])], metres[layer], where=counts[layer]
        )
    series -= np.take_along_axis(series, np.isfinite(series).argmax(axis=0)[None], axis=0)
    return series
