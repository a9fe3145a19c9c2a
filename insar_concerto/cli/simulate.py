"""``insar-concerto simulate``."""

import re
import shlex
from pathlib import Path
from typing import Any

import click

from insar_concerto.cli import options
from insar_concerto.cli.options import METRES, NUMBER, PATH, Number, Numbers
from insar_concerto.simulation import EVENTS, SINGLE_REFERENCE, TERRAINS


class _Yearly(Number):
    """A length, which may be written as one a year."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        """Return metres."""
        if isinstance(value, str):
            value = re.sub(r"(?i)\s*/\s*(year|yr|y|a)\s*$", "", value)
        return super().convert(value, param, ctx)


def _word(text: str) -> str:
    """Spell a name as `simulate`, which checks it, does."""
    return "-".join(text.lower().replace("_", " ").split())


def _network(text: str) -> int | str:
    """Read a number of links, or a name."""
    word = _word(text)
    return int(word) if word.isdecimal() else word


@click.command(short_help="Write a simulated stack with its true heights and velocities.")
@click.option(
    "-o",
    "--output",
    "folder",
    type=PATH,
    required=True,
    metavar="DIR",
    help="Folder for the stack.",
)
@click.option(
    "--shape",
    type=int,
    nargs=2,
    default=(256, 320),
    show_default=True,
    metavar="ROWS COLS",
    help="Any size; memory stays bounded.",
)
@click.option(
    "--baseline",
    type=Numbers("baseline"),
    metavar="B,B,...",
    help="Metres. Default: six, or one of 100 m if there are several frequencies. "
    "With --images: the spread of the orbits, or each image's position.",
)
@click.option(
    "--frequency",
    type=Numbers("frequency"),
    default="9.65GHz",
    show_default=True,
    metavar="F,F,...",
    help="Hz, or with a unit.",
)
@click.option(
    "--slant-range", type=METRES, default="600km", show_default=True, help="Metres, or with a unit."
)
@click.option(
    "--incidence-angle",
    type=Number("incidence_angle"),
    default=35.0,
    show_default=True,
    help="Degrees.",
)
@click.option(
    "--terrain",
    type=click.Choice(TERRAINS, False),
    default="mountains",
    show_default=True,
    help="Slopes and cliffs, scattered buildings, or dense ones with towers; all have water.",
)
@click.option(
    "--height-range",
    type=METRES,
    nargs=2,
    default=(0.0, 600.0),
    show_default=True,
    metavar="LO HI",
    help="Metres that the heights lie within.",
)
@click.option(
    "--coherence",
    type=NUMBER,
    nargs=2,
    default=(0.65, 0.95),
    show_default=True,
    metavar="LO HI",
    help="True coherence on land.",
)
@click.option("--looks", type=int, default=9, show_default=True, help="Independent looks.")
@click.option(
    "--atmosphere",
    type=NUMBER,
    default=0.0,
    metavar="RAD",
    help="Add turbulent delay of this size, and a constant, to each layer. "
    "With --images: to each image, with a ramp and layered air too.",
)
@click.option(
    "--images",
    type=int,
    metavar="N",
    help="Form the layers from this many dated repeat-pass images.",
)
@click.option(
    "--network",
    type=_network,
    default="3",
    show_default=True,
    metavar=f"N|{SINGLE_REFERENCE}",
    help="Pair each image with the next N, or the middle one with every other.",
)
@click.option(
    "--subsidence",
    type=_Yearly("baseline"),
    default=0.0,
    metavar="M",
    help="Metres a year, or with a unit such as 30mm/year, at the centre of a sinking bowl.",
)
@click.option(
    "--scatterers",
    type=NUMBER,
    default=0.0,
    metavar="SHARE",
    help="Write single-look images of clutter, with a stable reflector in this share of the "
    "pixels, such as 0.03.",
)
@click.option(
    "--dem-error",
    type=METRES,
    metavar="M",
    help="Make the phase differential, against a bare-ground DEM with errors of this size.",
)
@click.option(
    "--event",
    "events",
    type=_word,
    multiple=True,
    metavar="KIND",
    help=f"With --images, add one of: {', '.join(EVENTS)}. May be repeated.",
)
@click.option("--temperatures", is_flag=True, help="With --images, put temperatures in the table.")
@click.option(
    "--seed", type=int, default=0, show_default=True, help="The same seed gives the same stack."
)
@options.overwrite
def simulate(folder: Path, overwrite: bool, **given: Any) -> None:
    """Simulate interferograms with speckle and coherence; write them, a table and truth.tif."""
    from insar_concerto.simulation import stacks
    from insar_concerto.simulation.files import write_simulation

    if given["events"]:
        stack, truth = stacks.simulate(**given, lazy=True, return_truth=True)
    else:
        stack, truth = stacks.simulate(**given, lazy=True), None
    table = write_simulation(stack, folder, overwrite, given, truth)
    click.echo(f"Wrote a simulated stack to {folder}. To unwrap it:")
    click.echo(f"  insar-concerto unwrap {shlex.quote(str(table))} -o out{_needed_options(given)}")


def _needed_options(given: dict[str, Any]) -> str:
    if given["images"] or given["dem_error"] is not None:
        return ""
    if given["atmosphere"]:
        return " --spatial arcs"
    return " --height-range {:g} {:g}".format(*given["height_range"])
