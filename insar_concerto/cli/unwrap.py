"""``insar-concerto unwrap``."""

from pathlib import Path
from typing import Any

import click

from insar_concerto.cli import options
from insar_concerto.cli.options import NUMBER, PATH, REFERENCE_HEIGHT
from insar_concerto.cli.scheduling import scheduled
from insar_concerto.progress import showing_progress
from insar_concerto.settings import (
    COMPRESSIONS,
    METHODS,
    MOTIONS,
    SPATIAL_MODES,
    Output,
    Part,
    Settings,
)
from insar_concerto.summaries.run import advice, summary
from insar_concerto.summaries.text import as_lines


@click.command(short_help="Turn a stack into maps of height, motion and reliability.")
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
    help="concerto: the closed form alone. search: try every cycle in the height range. "
    "auto: search where the closed form may be wrong.",
)  # fmt: skip
@click.option(
    "--spatial", default="auto", show_default=True, metavar=f"[{'|'.join(SPATIAL_MODES)}]",
    type=str.lower,
    help="none: solve each pixel on its own. neighbours: choose an ambiguous pixel's cycle by the "
    "pixels next to it. arcs: solve differences between nearby pixels, in which the atmosphere "
    "and each layer's unknown constant nearly cancel. auto: none if it fits a sample, else arcs.",
)  # fmt: skip
@click.option(
    "--motion", type=click.Choice(MOTIONS, False), default="auto", show_default=True,
    help="linear: estimate a velocity too. none: take the ground to be still. auto: linear if the "
    "dates allow it, unless the pixels fit without motion.",
)  # fmt: skip
@click.option(
    "--velocity-range", type=options.Number("velocity"), nargs=2, metavar="LO HI",
    help="Velocities to consider, in m/year towards the sensor. Default: learnt from the data.",
)  # fmt: skip
@click.option(
    "--trust-dem/--no-trust-dem", default=None,
    help="With arcs, use the DEM's heights over distances at which the atmosphere's error is "
    "larger than the DEM's. Default: yes.",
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
    help="A pixel is reliable only if its cycle is at least this probable.",
)
@click.option("--dem", metavar="FILE", help="A coarse DEM to solve around, on any grid.")
@click.option(
    "--differential/--no-differential", default=None,
    help="Whether the processor removed the DEM's phase. Default: what the stack says.",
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
    help="The same, in map coordinates, or in radar geometry as longitude and latitude.",
)
@click.option(
    "--reference-dem", is_flag=True, help="Find each layer's unknown constant from the DEM."
)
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
    help="Compression of the GeoTIFFs. All choices are lossless.",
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
    """Turn STACK into GeoTIFFs of height, motion, their errors and their masks.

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
        scheduled(running.pop("scheduler"), running["workers"]),
        showing_progress(False if quiet else None, "Planning", not quiet) as begin,
    ):
        result = run_part(opened, part, settings, coherence, dem)
        begin("Unwrapping")
        report = save(result, output, running)
    if not quiet:
        click.echo(as_lines(summary(report, folder)))
    elif trouble := advice(report):
        click.echo(f"Warning: {trouble}", err=True)


def _reference(pixel: Any, point: Any, from_dem: bool) -> Any:
    point = point and dict(zip(("x", "y", "height"), point, strict=True))
    chosen = [value for value in (pixel, point, from_dem and "dem") if value]
    if len(chosen) > 1:
        raise click.UsageError("Give only one of --reference, --reference-xy and --reference-dem.")
    return chosen[0] if chosen else None
