"""Refuse images that still hold the flat earth: fringes along range that follow the baselines."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from insar_concerto.errors import InputError
from insar_concerto.io.table.bands import DEMS
from insar_concerto.io.table.schema import PLACES
from insar_concerto.stack.geometry import find_kz

#: Windows along each axis, and the most rows and columns of one.
_WINDOWS, _SIZE = 3, (48, 256)
#: The flat earth looks like a slope of the range spacing times the cosine of the incidence. That is
#: more metres a pixel than this for any satellite, and on a map more metres a metre.
_LEAST_SLOPE = 0.3
#: Fringes stand this many times above their spectrum's mean. Weighted speckle reaches about 2.5.
_PEAK = 4.0
#: Fringe rates that are tried, far more finely than a window resolves them.
_RATES = 4096
#: Fringe rates follow the baselines if they typically miss by less than this share.
_PROPORTIONAL = 0.2
#: Terrain makes the slope vary, but in this share of the windows by less than a factor of two.
_AGREEING = 0.75
_FEWEST_LAYERS = 3
_METRES_A_DEGREE = 111_000


def check_flattened(stack: xr.DataArray, reference: int, source: Path) -> None:
    """Look at a few windows of a stack of images that are set against layer ``reference``."""
    spans = [
        [slice(start, start + min(most, n // _WINDOWS)) for start in range(0, n, -(-n // _WINDOWS))]
        for n, most in zip(stack.shape[1:], _SIZE, strict=True)
    ]
    if min(stack.shape[1:]) < _WINDOWS * _PEAK:
        return
    found = (_slope(stack[:, y, x], reference) for y, x in itertools.product(*spans))
    slopes = np.array([slope for slope in found if slope is not None])
    if len(slopes) < _WINDOWS:
        return
    usual, has_dem = float(np.median(slopes)), _dem_name(stack) or _is_differential(stack)
    if abs(usual) < _LEAST_SLOPE * (1 if has_dem else _pixel_size(stack)):
        return
    if np.mean((slopes / usual > 1 / 2) & (slopes / usual < 2)) >= _AGREEING:
        otherwise = (
            "" if has_dem else " If the ground does rise so, give a DEM in the column 'dem'."
        )
        raise InputError(
            f"{source}: the images still hold the flat-earth phase. Their fringes along range "
            f"follow the baselines, and would tilt the heights by {abs(usual):.2g} m a pixel. Take "
            f"it out in the processor, or give the flattened interferograms.{otherwise}"
        )


def _slope(window: xr.DataArray, reference: int) -> float | None:
    """Return the metres a column that the fringes amount to: 0 if none, None without signal."""
    window = window.drop_vars(["coherence", "mask", *PLACES], errors="ignore")
    window = window.compute(scheduler="synchronous")
    kz = find_kz(window, window.dims[0]).set_dims(dict(window.sizes)).values
    kz, phase = kz - kz[reference], np.angle(window.values)
    if (dem := _dem_name(window)) and not _is_differential(window):
        phase = phase - kz * window[dem].values
    kz = kz[:, kz.shape[1] // 2, kz.shape[2] // 2]
    rates, is_clear = _fringe_rates(np.nan_to_num(np.exp(1j * phase)).astype(np.complex64))
    is_clear &= np.isfinite(kz) & (kz != 0)
    if is_clear.sum() < _FEWEST_LAYERS:
        return None
    kz, rates = kz[is_clear], rates[is_clear]
    telling = np.abs(kz) >= np.median(np.abs(kz))
    slope = float(np.median(rates[telling] / kz[telling]))
    miss = np.median(np.abs(rates - slope * kz))
    return slope if miss < _PROPORTIONAL * np.median(np.abs(slope * kz)) else 0.0


def _fringe_rates(phasors: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Return (layer,) the radians a column of the strongest fringes, and whether they stand out."""
    columns = phasors.shape[2]
    power = np.mean(np.abs(np.fft.fft(phasors, 2 * columns)) ** 2, axis=1)
    # Padding the autocorrelation refines the spectrum, at a fraction of the cost for every row.
    lags = np.fft.fftshift(np.fft.ifft(power), axes=1)
    power = np.abs(np.fft.fft(lags, _RATES))
    rates = 2 * np.pi * np.fft.fftfreq(_RATES)[power.argmax(axis=1)]
    return rates, power.max(axis=1) > _PEAK * power.mean(axis=1)


def _dem_name(stack: xr.DataArray) -> str | None:
    return next((name for name in DEMS if name in stack.coords), None)


def _is_differential(stack: xr.DataArray) -> bool:
    return bool(stack.coords.get("differential", False))


def _pixel_size(stack: xr.DataArray) -> float:
    """Return the metres between columns on a map, and else one."""
    step = abs(float(stack.x[1] - stack.x[0]))
    return step * _METRES_A_DEGREE if stack.x.attrs.get("units") == "degrees" else step
