"""``insar-concerto unwrap``."""

from pathlib import Path
from typing import Any

import click

from insar_concerto.cli import options
from insar_concerto.cli.options import NUMBER, PATH, REFERENCE_HEIGHT
from insar_concerto.cli.printing import plain_notes, print_facts, span
from insar_concerto.cli.progress import showing_progress
from insar_concerto.cli.scheduling import scheduled
from insar_concerto.flags import MEANINGS
from insar_concerto.settings import (
    COMPRESSIONS,
    METHODS,
    MOTIONS,
    SPATIAL_MODES,
    Output,
    Part,
    Settings,
)


@click.command(short_help="Turn a stack into a height map and a reliability mask.")
@options.stack_argument
@click.option(
    "-o",
    "--output",
    "folder",
    type=PATH,
    required=True,
    metavar="DIR",
    help="Folder for the results.",
)
@options.height_range
@click.option(
    "--method", type=click.Choice(METHODS, False), default="auto", show_default=True,
    help="concerto: closed form alone. search: exhaustive. auto: search only where needed.",
)  # fmt: skip
@click.option(
    "--spatial", default="auto", show_default=True, metavar=f"[{'|'.join(SPATIAL_MODES)}]",
    type=str.lower,
    help="none: each pixel on its own. neighbours: settle ambiguous pixels. arcs: also remove "
    "constants and atmosphere. auto: none where that fits, otherwise arcs.",
)  # fmt: skip
@click.option(
    "--motion", type=click.Choice(MOTIONS, False), default="auto", show_default=True,
    help="linear: estimate a velocity too. auto: do so where the dates and the data call for it.",
)  # fmt: skip
@click.option(
    "--velocity-range", type=options.Number("velocity"), nargs=2, metavar="LO HI",
    help="Velocities to consider, in m/year towards the sensor. Default: learnt from the data.",
)  # fmt: skip
@click.option(
    "--trust-dem/--no-trust-dem", default=None,
    help="Take from the DEM the broad shapes that the atmosphere has spoilt. Default: yes.",
)  # fmt: skip
@options.looks
@options.phase_noise
@click.option("--no-coherence", is_flag=True, help="Leave the stack's coherence out.")
@click.option(
    "--min-probability",
    type=NUMBER,
    default=0.99,
    show_default=True,
    metavar="P",
    help="Threshold of the mask.",
)
@click.option("--dem", metavar="FILE", help="A coarse DEM to solve around, on any grid.")
@click.option(
    "--differential/--no-differential", default=None,
    help="Whether the DEM's phase is already out. Default: what the stack says.",
)  # fmt: skip
@click.option(
    "--reference", type=(NUMBER, NUMBER, REFERENCE_HEIGHT), metavar="ROW COL HEIGHT",
    help="A pixel of known height, counted from 0. It fixes each layer's unknown constant. "
    "HEIGHT is in metres, or the word dem for the DEM's height there.",
)  # fmt: skip
@click.option(
    "--reference-xy",
    type=(NUMBER, NUMBER, REFERENCE_HEIGHT),
    metavar="X Y HEIGHT",
    help="The same, in the stack's map coordinates.",
)
@click.option("--reference-dem", is_flag=True, help="Find the constants from the DEM.")
@options.part
@options.common_offset
@click.option("--flip-sign", is_flag=True, help="The stack follows the opposite sign convention.")
@click.option("--unwrapped-phase", is_flag=True, help="Also write each layer unwrapped.")
@click.option("--displacement", is_flag=True, help="Also write the motion date by date.")
@click.option(
    "--outputs", metavar="NAMES", help="Rasters to write, such as height,reliable. Default: all."
)
@click.option(
    "--compression",
    type=click.Choice(COMPRESSIONS, False),
    default="deflate",
    show_default=True,
    help="Of the GeoTIFFs; lossless.",
)
@click.option("--cloud-optimized", is_flag=True, help="Write Cloud-Optimized GeoTIFFs.")
@click.option("--points", is_flag=True, help="Also list the reliable pixels in points.csv.")
@click.option(
    "--geocode", is_flag=True, help="Write the rasters on a UTM grid, each roof at its own place."
)
@click.option(
    "--mintpy", is_flag=True, help="Also write velocity.h5 and timeseries.h5 for MintPy's viewers."
)
@options.overwrite
@click.option("--scheduler", metavar="ADDRESS", help="Run on this dask.distributed scheduler.")
@click.option(
    "--workers", type=click.IntRange(1), metavar="N", help="Local threads. Default: one a core."
)
@click.option(
    "--chunks",
    type=click.IntRange(1),
    metavar="N",
    help="Side of a chunk in pixels. Default: by the files' blocks.",
)
@click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
def unwrap(
    stack: Path, folder: Path, dem: str | None, part: Part, quiet: bool, **given: Any
) -> None:
    """Turn STACK into GeoTIFFs of height, its accuracy and its reliability.

    STACK is a stack table (CSV), a NetCDF or Zarr stack, or a processor's folder. A stack of
    points gives points.csv in place of GeoTIFFs.
    """
    names = given.pop("outputs")
    names = None if names is None else names.lower().replace(".tif", "").replace(",", " ").split()
    writing = ("overwrite", "compression", "cloud_optimized", "points", "geocode", "mintpy")
    output = Output(folder, names=names, **{name: given.pop(name) for name in writing})
    running = {name: given.pop(name) for name in ("scheduler", "workers", "chunks")}
    coherence = False if given.pop("no_coherence") else None
    given["reference"] = _reference(*(given.pop(f"reference{s}") for s in ("", "_xy", "_dem")))
    for optional in ("unwrapped_phase", "displacement"):
        given[optional] |= optional in (names or ())
    if output.mintpy and given["motion"] == "none":
        raise click.UsageError("--mintpy writes the motion, which --motion none leaves out.")
    given["displacement"] |= output.mintpy
    settings = Settings(**given)

    from insar_concerto.api import open_stack
    from insar_concerto.runs import run_part
    from insar_concerto.saving import check_output, save

    opened = open_stack(stack, chunks=running["chunks"])
    check_output(opened, settings, output)
    with (
        scheduled(running.pop("scheduler"), running["workers"]) as client,
        showing_progress(quiet, client) as begin,
    ):
        begin("Planning")
        result = run_part(opened, part, settings, coherence, dem)
        begin("Unwrapping")
        report = save(result, output, running)
    if not quiet:
        print_facts(_summary(report, folder))
    elif advice := _advice(report):
        click.echo(f"Warning: {advice}", err=True)


def _reference(pixel: Any, point: Any, from_dem: bool) -> Any:
    point = point and dict(zip(("x", "y", "height"), point, strict=True))
    chosen = [value for value in (pixel, point, from_dem and "dem") if value]
    if len(chosen) > 1:
        raise click.UsageError("Give only one of --reference, --reference-xy and --reference-dem.")
    return chosen[0] if chosen else None


def _summary(report: dict[str, Any], folder: Path) -> dict[str, str]:
    settings, solution, shares = report["settings"], report["solution"], report["shares"]
    low, high = settings["height_range"]
    meaning = " about the DEM" if settings["dem"] != "none" else ""
    meaning = " between neighbours" if settings["spatial"] == "arcs" else meaning
    flagged = [
        f"{name.replace('_', ' ')} {f'{share:.1%}' if share >= 1e-3 else 'under 0.1%'}"
        for name, share in shares.items()
        if share and name in MEANINGS
    ]
    noise = settings["phase_noise"]
    source = (
        "from coherence" if settings["noise_source"] == "coherence" else settings["noise_source"]
    )
    signs = " and ".join(f"{sign:+d}" for sign in sorted(set(settings["sign"])))
    unit = "points" if "points" in report else "pixels"
    size = report.get("points") or f"{report['rows']} x {report['columns']}"
    return {
        "Stack": f"{len(noise)} layers of {size} {unit}, sign {signs}",
        "Method": _method(settings, solution),
        "Range": f"{low:.5g} to {high:.5g} m{meaning}; a cycle is {solution['cycle']:.4g} m",
        "Noise": f"{span(min(noise), max(noise), '.2g')} rad, {source}",
        "Heights": "" if solution["heights"] == "absolute" else solution["heights"],
        "Atmosphere": _atmosphere(settings, solution),
        "Reliable": f"{shares['reliable']:.1%} of {unit}",
        "Flags": ", ".join(flagged),
        "Notes": plain_notes(report["notes"]),
        "Sign": solution.get("sign_check", ""),
        "Diagnosis": _advice(report),
        "Written": f"{folder}: {', '.join(report['outputs'])}",
    }


def _method(settings: dict[str, Any], solution: dict[str, Any]) -> str:
    modes = {"none": "each pixel on its own", "neighbours": "pixels with their neighbours"}
    unknowns = "height and velocity" if settings["motion"] == "linear" else "height"
    text: str = f"{modes.get(settings['spatial'], 'arcs')} for {unknowns}"
    text += ", tied to the DEM" * settings["trust_dem"]
    reason = solution.get("spatial_reason")
    return f"{text}, since {reason}" if reason else text


def _atmosphere(settings: dict[str, Any], solution: dict[str, Any]) -> str:
    left, before = (solution.get(f"atmosphere_{name}") for name in ("height_std", "before_dem"))
    if not before:
        return ""
    without = f" ({before:.3g} m without the DEM)" * settings["trust_dem"]
    return f"leaves about {left:.2g} m in the heights{without}; height_std includes it"


def _advice(report: dict[str, Any]) -> str:
    shares, diagnosis = report["shares"], report["solution"].get("diagnosis", "")
    if shares["no_data"] == 1:
        return "No pixel has data. Check the rasters and their nodata values."
    if shares["reliable"] < 0.5 * (1 - shares["no_data"]):
        return f"Most of the scene is not reliable. {diagnosis or 'Its flags tell why.'}"
    return str(diagnosis)
