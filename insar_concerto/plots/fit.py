"""Draw how well each height, and each velocity, fits one pixel."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from insar_concerto.model.terms import QUANTITIES
from insar_concerto.plots.figures import label_dates, new_figure
from insar_concerto.plots.panels import in_millimetres

_BEST = "#d81b60"


def plot_fit(misfit: xr.DataArray) -> Figure:
    """Draw the output of `stack.inspection.pixel_fit.fit_against_height`."""
    figure = new_figure(9, 3.4)
    axes = figure.subplots()
    axes.plot(misfit.height, misfit, linewidth=0.9)
    best, probability = misfit.attrs["best"], misfit.attrs["probability"]
    label = f"{best:.2f} m, probability {probability:.4f}"
    axes.axvline(best, color=_BEST, linestyle=":", label=label)
    axes.set_yscale("symlog", linthresh=10)
    axes.set(xlabel="height (m)", ylabel="misfit (χ²)", ylim=(0, None))
    axes.legend(loc="lower right")
    return figure


def plot_history(history: xr.Dataset) -> Figure:
    """Draw the output of `stack.inspection.pixel_history.pixel_history`.

    Against baseline, each image is drawn on the cycle that is nearest to the fit. So it is against
    time, unless the history has a series.
    """
    figure = new_figure(13, 4.3)
    fit, in_time, in_baseline = figure.subplots(1, 3)
    height, velocity = (_middle(history, name) for name in ("height", "velocity"))
    _draw_coherence(fit, history, height, velocity)
    _draw_motion(in_time, history)
    dem = history.attrs["dem"]  # its phase would dwarf all else
    _draw_phases(in_baseline, history.kz, history.kz * (height - dem), history.residual)
    removed = "its motion and the DEM" if dem else "its motion"
    in_baseline.set(xlabel="baseline, as kz (rad/m)", ylabel="phase (rad)")
    in_baseline.set_title(f"Without the phase of {removed}", fontsize="medium")
    in_baseline.legend()
    figure.suptitle(_title(history.attrs), fontsize="medium")
    return figure


def _draw_motion(axes: Any, history: xr.Dataset) -> None:
    """Draw millimetres from the first date with signal, or without a wavelength, radians."""
    is_dated, in_metres = history.time.dtype.kind == "M", "radians_a_metre" in history
    scale = 1000 / history.radians_a_metre if in_metres else 1
    fitted, residual = history.motion * scale, history.residual * scale
    if "displacement" in history and history.displacement.notnull().any() and is_dated:
        series = 1000 * history.displacement.reindex(date=history.time.values).values
        residual = fitted.copy(data=series - fitted.values)
        fitted, residual = fitted + residual.mean(), residual - residual.mean()
    elif is_dated and in_metres and residual.notnull().any():
        fitted = (
            fitted - (fitted + residual)[history.time.where(residual.notnull()).argmin("image")]
        )
    _draw_phases(axes, history.time, fitted, residual)
    if is_dated:
        label_dates(axes)
    ylabel = "displacement towards the sensor (mm)" if in_metres else "phase (rad)"
    axes.set(xlabel="" if is_dated else "time, or a pair's span (years)", ylabel=ylabel)
    caveat = ", perhaps on wrong cycles" * (not history.attrs.get("motion_reliable", True))
    axes.set_title(f"Motion{caveat}", fontsize="medium")


def _middle(history: xr.Dataset, name: str) -> float:
    return float(history[name].median()) if name in history.coords else 0.0


def _draw_coherence(axes: Any, history: xr.Dataset, height: float, velocity: float) -> None:
    if "velocity" not in history.coords:
        axes.plot(history.height, history.coherence, linewidth=0.9)
        axes.axvline(height, color=_BEST, linestyle=":")
        axes.set(xlabel="height (m)", ylabel="temporal coherence", ylim=(None, 1.02))
        return
    mesh = axes.pcolormesh(
        history.height, 1000 * history.velocity, history.coherence.T, vmin=0, vmax=1
    )
    axes.plot(height, 1000 * velocity, "+", color=_BEST, markersize=12)
    axes.set(xlabel="height (m)", ylabel="velocity (mm/year)")
    axes.figure.colorbar(mesh, ax=axes, label="temporal coherence")


def _draw_phases(axes: Any, places: Any, fitted: Any, residual: Any) -> None:
    order = np.argsort(places.values)
    axes.plot(places.values, (fitted + residual).values, "o", markersize=4, label="images")
    axes.plot(places.values[order], fitted.values[order], color=_BEST, linewidth=1, label="fit")
    axes.grid(alpha=0.3)


def _title(found: dict[Any, Any]) -> str:
    text = "Not solved, and drawn at its neighbours' values"
    if np.isfinite(found["height"]):
        text = f"{found['height']:.1f} ± {found['height_std']:.1f} m"
        for quantity in (q for q in QUANTITIES if q.history and q.name in found):
            factor, unit = in_millimetres(quantity.unit)
            value, std = (factor * found[quantity.name + ending] for ending in ("", "_std"))
            digits = max(1, 1 - math.floor(math.log10(std))) if 0 < std < math.inf else 1
            text += f", {value:.{digits}f} ± {std:.{digits}f} {unit}"
        text += f", probability {found['probability']:.4f}"
        text += "" if found["reliable"] else ", not reliable"
    if not found["by_arcs"]:
        return text
    relative = "velocity is" if found["heights"] == "absolute" else "values are"
    level = f", and the {relative} relative to the ground around it"
    level *= "velocity" in found or found["heights"] != "absolute"
    return f"{text}\nThe atmosphere of its nearest reliable pixels is taken out{level}"
