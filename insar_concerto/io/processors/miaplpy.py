"""MiaplPy's ``slcStack.h5``, which SARvey reads too, with ``geometryRadar.h5``."""

from pathlib import Path

from insar_concerto.io.processors import mintpy, notes
from insar_concerto.io.processors.file_names import find
from insar_concerto.io.processors.metadata import lacks
from insar_concerto.io.processors.mintpy_origin import read_origin
from insar_concerto.io.processors.rows import image_row
from insar_concerto.io.table.schema import Raster, Row
from insar_concerto.io.table.set_aside import sift

_STACK = "slcStack.h5"


def describe(path: Path) -> list[Row]:
    """Return the rows of a stack file, or of the folder that holds it."""
    file = find(path, _STACK, f"inputs/{_STACK}", f"*/inputs/{_STACK}") if path.is_dir() else path
    if file is None or file.suffix != ".h5" or "slcStack" not in file.name:
        return []
    contents = mintpy.look_at(file)
    keys, shapes, lists = contents.keys, contents.shapes, contents.lists
    count = shapes.get("slc", ())[:1]
    if len(shapes.get("slc", ())) != 3 or not shapes.get("date") == shapes.get("bperp") == count:
        raise lacks(file, "the dataset slc, or a date and a bperp for each of its images")
    rasters, cells, about_geometry = mintpy.read_geometry(keys, shapes["slc"][1:])
    origin, dates = read_origin(keys), lists["date"].astype(str).tolist()
    stated = {(date,): float(value) for date, value in zip(dates, lists["bperp"], strict=True)}
    baselines, set_aside = sift(stated, lambda name: mintpy.finite(stated[name], file, name))
    remarks = [*origin.remarks("MiaplPy", has_coherence=False), *about_geometry, *set_aside]
    if keys.text("PROCESSOR").lower() != "isce":  # whose images alone are known to be flattened
        remarks.append(notes.FLAT_EARTH_IN_IMAGES)
    return [
        image_row(date, Raster(file, i, dataset="slc"), origin.sign, rasters.get("height"), remarks)
        | cells
        | {"baseline": baselines[date,]}
        for i, date in enumerate(dates, 1)
        if (date,) in baselines
    ]
