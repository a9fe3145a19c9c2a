"""The lines that end a run, from its report."""

import math
from pathlib import Path
from typing import Any

from insar_concerto import flags
from insar_concerto.summaries.text import broad_change, listed, plain_notes, span

#: The flags that say why a pixel with data is not reliable.
_REASONS = (flags.UNRELIABLE | flags.LOW_COHERENCE) & ~flags.NO_DATA


def summary(report: dict[str, Any], folder: Path) -> dict[str, str]:
    """Return labelled lines. Those that do not apply are empty."""
    settings, solution = report["settings"], report["solution"]
    low, high = settings["height_range"]
    meaning = " about the DEM" if settings["dem"] != "none" else ""
    meaning = " between neighbours" if settings["spatial"] == "arcs" else meaning
    noise = settings["phase_noise"]
    # A layer that is set aside has the deviation of a random phase, which was not measured.
    measured = [std for std in noise if not math.isclose(std, math.pi / math.sqrt(3))] or noise
    source = {"coherence": "from coherence"}.get(settings["noise_source"], settings["noise_source"])
    signs = " and ".join(f"{sign:+d}" for sign in sorted(set(settings["sign"])))
    written = [report[name] for name in ("rows", "columns", "points") if name in report]
    size = solution.get("geocoded_from", written)
    unit = "points" if len(size) == 1 else "pixels"
    return {
        "Stack": f"{len(noise)} layers of {' x '.join(map(str, size))} {unit}, sign {signs}",
        "Set aside": solution.get("set_aside", ""),
        "Method": _method(report),
        "Range": f"{low:.5g} to {high:.5g} m{meaning}; a cycle is {solution['cycle']:.4g} m",
        "Noise": f"{span(min(measured), max(measured), '.2g')} rad, {source}",
        "Heights": "" if solution["heights"] == "absolute" else solution["heights"],
        "Atmosphere": _atmosphere(settings, solution),
        "Change": broad_change(solution),
        **_shares(report, unit),
        "Notes": plain_notes(report["notes"]),
        "Sign": solution.get("sign_check", ""),
        "Diagnosis": advice(report),
        "Map": "{} x {} cells".format(*written) if "geocoded_from" in solution else "",
        "Written": f"{folder}: {', '.join(report['outputs'])}",
    }


def advice(report: dict[str, Any]) -> str:
    """Return what must be said even of a quiet run."""
    diagnosis = report["solution"].get("diagnosis", "")
    if report["shares"]["no_data"] == 1:
        return "No pixel has data. Check the rasters and their nodata values."
    if report["shares_with_data"]["reliable"] < 0.5:
        return f"Most of the scene is not reliable. {diagnosis or 'Its flags tell why.'}"
    return str(diagnosis)


def _shares(report: dict[str, Any], unit: str) -> dict[str, str]:
    shares, empty = report["shares_with_data"], report["shares"]["no_data"]
    having = " that have data" if empty else ""
    reliable = f"{shares['reliable']:.1%} of the {unit}{having}"
    reliable += f"; {_percent(empty)} of all have none" if empty else ""
    reasons = [
        f"{name.replace('_', ' ')} {_percent(shares[name])}"
        for name, bit in flags.MEANINGS.items()
        if bit & _REASONS and shares[name]
    ]
    motion, gaps = shares.get("motion_reliable"), shares["layers_missing"]
    return {
        "Reliable": reliable,
        "Motion": "" if motion is None else f"reliable at {motion:.1%} of the {unit}{having}",
        "Masked": ", ".join(reasons) + " (one may have several flags)" * (len(reasons) > 1),
        "Gaps": f"{_percent(gaps)} lack some layers, and are solved from the rest" if gaps else "",
    }


def _percent(share: float) -> str:
    return f"{share:.1%}" if share >= 1e-3 else "under 0.1%"


def _method(report: dict[str, Any]) -> str:
    settings = report["settings"]
    modes = {"none": "each pixel on its own", "neighbours": "pixels with their neighbours"}
    text = f"{modes.get(settings['spatial'], 'arcs')} for {listed(report['estimated'])}"
    text += ", tied to the DEM" if settings["trust_dem"] else ""
    reason = report["solution"].get("spatial_reason")
    return f"{text}, since {reason}" if reason else text


def _atmosphere(settings: dict[str, Any], solution: dict[str, Any]) -> str:
    left, before = (solution.get(f"atmosphere_{name}") for name in ("height_std", "before_dem"))
    if not before:
        return ""
    without = f" ({before:.2f} m without the DEM)" * settings["trust_dem"]
    return f"leaves about {left:.2f} m in the heights{without}; height_std includes it"
