"""``insar-concerto import``."""

from pathlib import Path

import click

from insar_concerto.cli import options


@click.command("import", short_help="Describe a processor's product as a stack table.")
@click.argument("folder", type=options.PATH)
@click.option(
    "-o", "--output", type=options.PATH, required=True, metavar="CSV", help="The table to write."
)
@options.overwrite
def import_product(folder: Path, output: Path, overwrite: bool) -> None:
    """Write the stack table for FOLDER, to check and edit. No raster is copied.

    FOLDER holds the product of ISCE2, GAMMA, SNAP, HyP3, LiCSAR, MintPy, MiaplPy, dolphin, OPERA
    or NISAR.
    """
    from insar_concerto.io.opening import import_table

    table = import_table(folder, output, overwrite)
    click.echo(
        f"Wrote {len(table.rows)} layers to {output}. Check the signs, looks and notes in it."
    )
