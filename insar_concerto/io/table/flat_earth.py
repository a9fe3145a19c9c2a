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
#: How often the atmosphere's ramps alone follow the baselines closely enough.
_FALSE_ALARMS = 1e-3
#: Terrain makes the slope vary, but in this share of the windows by less than a factor of two.
_AGREEING = 0.75
_FEWEST_LAYERS = 4
_METRES_A_DEGREE = 111_000


def check_flattened(stack: xr.DataArray, reference: int, source: Path) -> None:
    """Look at a few windows of a stack of images that are set against layer ``reference``."""
    spans = [
        [slice(start, start + min(most, n // _WINDOWS)) for start in range(0, n, -(-n // _WINDOWS))]
        for n, most in zip(stack.shape[1:], _SIZE, strict=True)
    ]
    if min(stack.shape[1:]) < _WINDOWS * _PEAK:
        return
    found = (_fringes(stack[:, y, x], reference) for y, x in itertools.product(*spans))
    clear = [fringes for fringes in found if np.isfinite(fringes[1]).sum() >= _FEWEST_LAYERS]
    if len(clear) < _WINDOWS:
        return
    windows = np.array(clear)  # over (window, kz or rate, layer)
    kz, rates = np.nanmedian(windows[..., np.isfinite(windows[:, 1]).any(axis=0)], axis=0)
    slope, by_chance = _line(kz, rates)
    has_dem = bool(_dem_name(stack)) or _is_differential(stack)
    least = _LEAST_SLOPE * (1 if has_dem else _pixel_size(stack))
    if abs(slope) < least or by_chance > _FALSE_ALARMS:
        return
    ratios = np.array([_line(*fringes)[0] for fringes in clear]) / slope
    if np.mean((ratios > 1 / 2) & (ratios < 2)) >= _AGREEING:
        otherwise = "" if has_dem else " If the ground does rise so, give a DEM (column 'dem')."
        raise InputError(
            f"{source}: the images still hold the flat-earth phase. Their fringes along range "
            f"follow the baselines, and would tilt the heights by {abs(slope):.2g} m a pixel. Take "
            f"it out in the processor, or give the flattened interferograms.{otherwise}"
        )


def _fringes(window: xr.DataArray, reference: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return (layer,) kz, and the radians a column beyond the DEM's; NaN without clear fringes."""
    window = window.drop_vars(["coherence", "mask", *PLACES], errors="ignore")
    window = window.compute(scheduler="synchronous")
    kz = find_kz(window, window.dims[0]).set_dims(dict(window.sizes)).values
    kz, phase = kz - kz[reference], np.angle(window.values)
    if (dem := _dem_name(window)) and not _is_differential(window):
        phase = phase - kz * window[dem].values
    kz = kz[:, kz.shape[1] // 2, kz.shape[2] // 2]
    rates, is_clear = _fringe_rates(np.nan_to_num(np.exp(1j * phase)).astype(np.complex64))
    return kz, np.where(is_clear & np.isfinite(kz), rates, np.nan)


def _line(kz: NDArray[Any], rates: NDArray[Any]) -> tuple[float, float]:
    """Return the metres a column that fit the rates, and the chance that noise fits as well."""
    from scipy.special import betainc

    kz, rates = (values[np.isfinite(rates)] for values in (kz, rates))
    if not (np.ptp(kz) and np.ptp(rates)):
        return 0.0, 1.0
    unexplained = max(1 - np.corrcoef(kz, rates)[0, 1] ** 2, 0)
    return float(np.polyfit(kz, rates, 1)[0]), float(betainc(len(kz) / 2 - 1, 1 / 2, unexplained))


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
