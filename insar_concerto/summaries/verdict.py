"""The lines with which `inspect` opens."""

import math
from collections.abc import Iterator

from insar_concerto.settings import Settings
from insar_concerto.stack.dates import has_dates
from insar_concerto.stack.inspection.facts import Inspection
from insar_concerto.stack.inspection.forecast import Forecast
from insar_concerto.summaries.text import broad_change, listed, span

#: The share of the pixels that a cause must mask to be named.
_NOTABLE = 0.02
#: The share of the pixels whose motion must be unsteady for that to be said.
_UNSTEADY = 0.002
_LOSSES = {
    "dem_void": "lie in voids of the DEM",
    "low_coherence": "have too little coherence",
    "poor_fit": "fit no height, which is usual in noise and layover",
    "ambiguous": "may be on a wrong cycle; more layers would help",
    "disconnected": "are in water or noise, or are cut off by it",
}


def verdict(found: Inspection, settings: Settings) -> dict[str, str]:
    """Say how the stack will be solved, how well, what limits it, and how that is known."""
    if isinstance(expected := found.forecast, str):
        return {"Verdict": f"No forecast, since unwrap would stop: {expected}"}
    return {
        "Verdict": _headline(expected),
        "Set aside": found.screening.set_aside,
        "Method": _method(expected),
        "Motion": _motion(found, expected, settings),
        "Change": broad_change(expected.attributes),
        "Limits": "\n".join(_limits(expected)),
        "Basis": _basis(expected, math.prod(found.scene.shape)),
    }


def _headline(expected: Forecast) -> str:
    best, worst = expected.best, expected.worst
    if not expected.measured.reliable:
        return "Expect no reliable pixels."
    if best.reliable < 0.001 <= expected.measured.reliable:
        error = _between(best.height_std, worst.height_std)
        return f"Expect almost no reliable pixels, since the atmosphere leaves {error} m of error."
    least, most = (100 * outcome.reliable / expected.with_data for outcome in (worst, best))
    share = span(least, most, ".2g" if most < 10 else ".0f")
    pixels = "pixels that have data" if expected.with_data < 1 - 1e-9 else "pixels"
    about = "about " * (expected.parts > 1)
    text = f"Expect {about}{share}% of the {pixels} to be reliable, with a standard deviation of "
    text += f"{_between(best.height_std, worst.height_std)} m in height"
    if math.isfinite(best.velocity_std):
        text += f" and {_between(1e3 * best.velocity_std, 1e3 * worst.velocity_std)} mm/year"
        text += " in velocity"
    return text + (", atmosphere included." if best.atmosphere else ".")


def _method(expected: Forecast) -> str:
    used = expected.attributes
    by_arcs = used["spatial"] == "arcs"
    text = "unwrap will " + ("use arcs" if by_arcs else "solve pixel by pixel")
    text += ", tied to the DEM" * used["trust_dem"]
    # Too few pixels, or none with data, show no misfit, but neither do they show a fit.
    reason = used.get("spatial_reason") if expected.measured.reliable or by_arcs else ""
    text += f", since {reason}." if reason else "."
    if used["heights"].startswith("relative"):
        return f"{text} The heights are relative unless you give --reference or a DEM."
    return text if used["heights"] == "absolute" else f"{text} The heights are {used['heights']}."


def _motion(found: Inspection, expected: Forecast, settings: Settings) -> str:
    if expected.attributes["motion"] != "none":
        text = _moving(expected)
    elif settings.motion == "none" or not has_dates(found.scene):
        is_repeat_pass = expected.attributes["spatial"] == "arcs" and settings.motion != "none"
        return "Without dates, the ground is taken to be still." * is_repeat_pass
    elif found.acquisitions.has_motion:
        return "No velocity is estimated, since no motion was found. --motion linear asks for one."
    else:
        text = (
            "These dates and baselines cannot tell velocity from height, so the ground is taken to "
            "be still. Any motion will spoil the heights."
        )
    return "\n".join([text, *found.acquisitions.notes])


def _moving(expected: Forecast) -> str:
    terms = listed(expected.estimated[1:] or ["velocity"])
    text = f"Beside each height, unwrap will estimate {terms}."
    if (motion := expected.motion) is None:
        return text
    text += f" The motion can be followed at {motion.reliable:.0%} of the reliable pixels."
    if motion.unsteady >= _UNSTEADY:
        text += (
            f" At {100 * motion.unsteady:.2g}% of those it departs from a steady velocity by more "
            f"than {_between(1e3 * motion.threshold)} mm; --displacement gives it date by date."
        )
    return text


def _limits(expected: Forecast) -> Iterator[str]:
    best, worst, used = expected.best, expected.worst, expected.attributes
    if expected.measured.reliable:
        air = _between(best.atmosphere, worst.atmosphere)
        if best.atmosphere**2 > 0.5 * best.height_std**2:
            remedy = "more images or longer baselines" + ", or a DEM," * (not used["trust_dem"])
            yield f"Atmosphere limits the heights, by {air} m; {remedy} would lower that."
        else:
            besides = f"; atmosphere adds {air} m" if worst.atmosphere else ""
            yield f"Noise limits the heights{besides}. More looks or longer baselines would help."
    if expected.measured.reliable - worst.reliable > _NOTABLE:
        yield (
            "Across the whole scene the atmosphere may approach half a cycle, which masks pixels. "
            "Give a DEM, or solve a part with --window or --bounds."
        )
    if 1 - expected.with_data >= _NOTABLE:
        yield f"{1 - expected.with_data:.0%} of all pixels have no data, and are not counted here."
    for name in sorted(_LOSSES, key=lambda name: -expected.losses[name]):
        if expected.losses[name] >= _NOTABLE * expected.with_data > 0:
            yield f"{expected.losses[name] / expected.with_data:.0%} of the pixels {_LOSSES[name]}."
    if used.get("diagnosis"):
        yield used["diagnosis"]


def _basis(expected: Forecast, pixels: int) -> str:
    if expected.pixels == pixels and expected.parts == 1:
        return "The stack is small, so all of it was solved."
    parts = "one part" if expected.parts == 1 else f"{expected.parts} parts"
    verb = "was" if expected.parts == 1 else "were"
    text = f"Of {pixels:,} pixels, {parts} of {expected.pixels // expected.parts:,} {verb} solved."
    measured = expected.measured
    if not measured.reliable or expected.worst == measured or not measured.atmosphere:
        return text
    text += f" Measured there: {measured.reliable:.0%} reliable, {_between(measured.height_std)} m"
    if math.isfinite(measured.velocity_std):
        text += f" and {_between(1e3 * measured.velocity_std)} mm/year"
    return f"{text}. How the atmosphere grows across the whole scene is extrapolated."


def _between(low: float, high: float | None = None) -> str:
    """Return one or two numbers to two figures, without an exponent."""
    return span(float(f"{low:.2g}"), float(f"{low if high is None else high:.2g}"), "g")
