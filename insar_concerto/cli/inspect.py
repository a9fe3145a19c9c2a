"""``insar-concerto inspect``."""

from pathlib import Path
from typing import Any

import click

from insar_concerto.cli import options
from insar_concerto.errors import InputError
from insar_concerto.progress import showing_progress
from insar_concerto.settings import MOTIONS, Part, Settings

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


@click.command(short_help="Say what a stack can give, before it is unwrapped.")
@options.stack_argument
@options.height_range
@options.looks
@options.phase_noise
@click.option("--dem", metavar="FILE", help="A coarse DEM, as it will be given to unwrap.")
@click.option(
    "--motion", type=click.Choice(MOTIONS, False), default="auto", show_default=True,
    help="As it will be given to unwrap.",
)  # fmt: skip
@options.part
@options.common_offset
@click.option("--all-layers", is_flag=True, help="List every layer, however many there are.")
@click.option(
    "--network", type=options.PATH, metavar="FILE",
    help="Draw the pairs by date and baseline into this PNG, PDF, SVG or JPEG file.",
)  # fmt: skip
@options.overwrite
def inspect(stack: Path, part: Part, dem: str | None, network: Path | None, **given: Any) -> None:
    """Say how unwrap will solve STACK, how well, and what limits it; then list its layers.

    A small stack is solved whole. Of a large one, at most four small parts are solved. For a stack
    without motion or atmosphere, inspect also names the further layer that would help most.
    """
    all_layers, overwrite = given.pop("all_layers"), given.pop("overwrite")
    settings = Settings(**given)
    if network is not None:
        _check_picture(network, overwrite)

    from insar_concerto.api import open_stack
    from insar_concerto.runs import choose_part
    from insar_concerto.summaries.inspection import StackSummary, as_text, network_figure

    chosen, _ = choose_part(open_stack(stack), part, settings, dem)
    with showing_progress(None, "Solving a sample", always_announce=True):
        summary = StackSummary(chosen, settings)
    click.echo(as_text(summary, all_layers))
    if network is not None:
        figure = network_figure(summary)
        network.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(network)
        click.echo(f"\nThe network is drawn in {network}.")


def _check_picture(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in _PICTURES:
        raise InputError(f"--network must end in one of {', '.join(_PICTURES)}; got {path}")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or replace it with --overwrite.")
