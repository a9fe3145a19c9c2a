"""What `inspect` says below its verdict: the layers, the input, and what one pixel can tell."""

import numpy as np

from insar_concerto.errors import InputError
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.prediction import height_bound, predict
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.io.raster.grid import grid_of
from insar_concerto.stack.dates import dates_of, has_dates
from insar_concerto.stack.inspection.facts import Inspection
from insar_concerto.stack.screening.ranking import Standing
from insar_concerto.summaries.text import describe_prediction, plain_notes, span

#: A longer list of layers is folded to its ends, with this many at each.
_MOST_LAYERS, _AT_EACH_END = 12, 3
#: The dates, and the pairs, that are listed as the worst.
_WORST = 3
_UNKNOWN, _SET_ASIDE = "-", "set aside"


def folded(columns: dict[str, list[str]]) -> dict[str, list[str]]:
    """Keep the first and the last layers, and add each column's least and greatest value."""
    if len(columns["layer"]) <= _MOST_LAYERS:
        return columns
    short = {}
    for name, cells in columns.items():
        numbers = [cell for cell in cells if name != "dates" and cell not in (_UNKNOWN, _SET_ASIDE)]
        ends = [pick(numbers, key=lambda cell: abs(float(cell)), default="") for pick in (min, max)]
        ends = ["smallest", "largest"] if name == "layer" else ends
        short[name] = [*cells[:_AT_EACH_END], "...", *cells[-_AT_EACH_END:], *ends]
    return short


def layer_table(found: Inspection) -> dict[str, list[str]]:
    """Return columns of text by their headings, with a row for each layer."""
    wavenumbers = found.of_every_layer(found.plan.wavenumbers)
    columns = {"layer": [str(number + 1) for number in range(len(wavenumbers))]}
    if (dates := dates_of(found.screening.whole.scene)) is not None:
        ends = [end for end in (dates.reference, dates.secondary) if end is not None]
        days = [end.astype("M8[D]") if end.dtype.kind == "M" else end for end in ends]
        columns["dates"] = [" ".join(map(str, pair)) for pair in zip(*days, strict=True)]
    for name, heading, scale, style in (
        ("baseline", "baseline (m)", 1, ".2f"),
        ("frequency", "frequency (MHz)", 1e-6, ".7g"),
        ("wavelength", "wavelength (m)", 1, ".7g"),
    ):
        values = found.typical(name, whole=True)
        if values is not None and values.dtype.kind in "iuf" and len(set(values)) > 1:
            columns[heading] = [format(value * scale, style) for value in values]
    columns["kz (rad/m)"] = _cells(TAU * wavenumbers, ".5g", _SET_ASIDE)
    with np.errstate(divide="ignore"):
        columns["height of ambiguity (m)"] = _cells(1 / wavenumbers, ".5g")
    if found.conditions.coherence is not None:
        columns["coherence"] = _cells(found.of_every_layer(found.conditions.coherence), ".2f")
    columns["noise (rad)"] = _cells(found.of_every_layer(found.conditions.phase_std), ".2f")
    fit = np.full(len(wavenumbers), np.nan)
    for standing in found.ranking.pairs or found.ranking.dates:
        fit[list(standing.layers)] = standing.coherence
    return columns | ({"fit": _cells(fit, ".2f")} if np.isfinite(fit).any() else {})


def _cells(values: Array, style: str, missing: str = _UNKNOWN) -> list[str]:
    return [missing if np.isnan(value) else format(value, style) for value in values]


def worst(standings: list[Standing]) -> list[Standing]:
    """Return the few kept dates or pairs that fit least well."""
    return [s for s in standings if s.cause is None and np.isfinite(s.coherence)][:_WORST]


def describe_worst(found: Inspection) -> dict[str, str]:
    """List the kept dates and pairs whose phases agree least with the heights and velocities."""
    lines = {}
    for label, standings in (("dates", found.ranking.dates), ("pairs", found.ranking.pairs)):
        if named := [f"{s.name} ({s.coherence:.2f})" for s in worst(standings)]:
            median = np.nanmedian([s.coherence for s in standings if s.cause is None])
            lines[f"Worst {label}"] = f"{', '.join(named)}; the median fit is {median:.2f}"
    if lines:
        lines["Fit"] = "1 is a perfect fit and 0 is noise. --exclude leaves out a date or a pair."
    return lines


def describe_input(found: Inspection) -> dict[str, str]:
    """Say how the stack is read."""
    scene, signs = found.scene, found.typical("sign")
    grid = (
        grid_of(scene.stack, scene.pixel_dims[-2:]) if scene.is_image else f"{scene.shape} pixels"
    )
    used = " and ".join(f"{int(s):+d}" for s in sorted({1} if signs is None else set(signs)))
    looks = "" if scene.looks is None else f"; {span(scene.looks.min(), scene.looks.max())} looks"
    dem = "the DEM's phase was removed" if scene.differential else "it holds the topography"
    return {
        "Stack": f"{found.screening.whole.scene.layers} layers, {grid}",
        "Phase": f"sign {used}; {dem}. {found.sign_check}",
        "Network": _network(found),
        "Noise": found.noise_source + looks,
        "Notes": plain_notes(scene.notes),
    }


def _network(found: Inspection) -> str:
    network = found.acquisitions.network
    if not network.is_linked.any():
        return ""
    lone = int((~network.is_linked).sum())
    images, parts = len(network.parts) + lone, int(network.parts.max()) + lone
    return f"{images} images, " + ("all connected" if parts == 1 else f"in {parts} separate parts")


def prospects(found: Inspection) -> dict[str, str]:
    """Say what the phases of one pixel can tell of its height."""
    plan, expected = found.plan, found.forecast
    used = {} if isinstance(expected, str) else expected.attributes
    # What follows holds for a height alone, from one pixel's phases.
    if has_dates(found.scene) and (used.get("spatial") == "arcs" or used.get("motion") == "linear"):
        return {"Cycle": f"{plan.cycle:.5g} m"}
    try:
        success = describe_prediction(predict(plan.checked(), found.conditions))
    except InputError as error:
        success = str(error)
    layer, before, after = found.further_layer()
    gain = f"the bound on wrong pixels falls from {before:.2g} to {after:.2g}"
    return {
        "Cycle": f"{plan.cycle:.5g} m",
        "Resolvable range": f"{found.resolvable:.6g} m wide",
        "Height range": "{:g} to {:g} m; the next lines are for pixels solved on their own".format(
            *plan.height_range
        ),
        "Expected accuracy": f"{height_bound(plan):.3g} m (Cramer-Rao bound, without atmosphere)",
        "Success rate": success,
        "One further layer": f"{layer}: {gain}",
    }
