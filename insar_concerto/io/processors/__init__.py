"""One module for each processor. Its ``describe(path)`` gives a product's rows, or none."""

from pathlib import Path

from insar_concerto.errors import InputError
from insar_concerto.io.processors import (
    dolphin,
    gamma,
    hyp3,
    isce2,
    licsar,
    miaplpy,
    mintpy,
    nisar,
    opera,
    snap,
    stamps,
)
from insar_concerto.io.table.schema import Table
from insar_concerto.io.table.set_aside import dates_of_row
from insar_concerto.limits import MAX_LAYERS

NAMES = "ISCE2, GAMMA, SNAP, HyP3, LiCSAR, MintPy, MiaplPy, dolphin, OPERA or NISAR"
# One tool's folder often lies within another's. Pairs come before the images that they were made
# from, and GAMMA's names are the loosest.
_READERS = (
    dolphin.describe, isce2.describe, licsar.describe, hyp3.describe, stamps.describe,
    snap.describe, mintpy.describe, nisar.describe, isce2.describe_images, miaplpy.describe,
    opera.describe, gamma.describe,
)  # fmt: skip


def describe_product(path: Path) -> Table:
    """Recognise a processor's product and describe it as a table."""
    rows = next(filter(None, (describe(path.absolute()) for describe in _READERS)), None)
    if not rows:
        packed = " Unpack its archives first." if any(path.glob("*.zip")) else ""
        raise InputError(
            f"{path} is not recognised as a product of {NAMES}.{packed} Give the folder that holds "
            "the interferograms with their metadata, or list the rasters in a stack table."
        )
    of_images = "date" in rows[0]
    if len(rows) == 1:
        raise InputError(
            f"{path} holds only one {'image' if of_images else 'interferogram'} that can be used; "
            "at least two, with different baselines, are needed. Give the folder that holds all."
        )
    if len(rows) > MAX_LAYERS:
        raise InputError(f"{path} holds {len(rows)} layers; the limit is {MAX_LAYERS}. Move some.")
    rows = [{name: cell for name, cell in row.items() if cell is not None} for row in rows]
    labels = [f"{'image' if of_images else 'pair'} {'_'.join(dates_of_row(row))}" for row in rows]
    return Table(path, rows, labels, lists_images=of_images)
