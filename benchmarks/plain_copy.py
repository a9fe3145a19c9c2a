"""The yardstick for runs from disk: read a stack and write a result, with no work between.

``python plain_copy.py STACK RESULT OUT`` writes files encoded like those in RESULT, filled with
repeats of their first rows, which compress as the real ones do.
"""

import sys
from contextlib import ExitStack
from pathlib import Path

import rasterio
from rasterio.windows import Window

_ROWS = 256


def main(stack: Path, result: Path, out: Path) -> None:
    """Go through the rasters a row of tiles at a time."""
    with rasterio.Env(GDAL_CACHEMAX=64 * 2**20), ExitStack() as files:
        inputs = [files.enter_context(rasterio.open(path)) for path in stack.glob("*.tif")]
        rows, columns = inputs[0].shape
        outputs = []
        for path in result.glob("*.tif"):
            with rasterio.open(path) as model:
                values = model.read(1, window=Window(0, 0, columns, _ROWS))
                predictor = model.tags(ns="IMAGE_STRUCTURE").get("PREDICTOR", 1)
                profile = model.profile | {"predictor": int(predictor), "zlevel": 1}
            outputs.append(
                (files.enter_context(rasterio.open(out / path.name, "w", **profile)), values)
            )
        for top in range(0, rows, _ROWS):
            window = Window(0, top, columns, min(_ROWS, rows - top))
            for file in inputs:
                file.read(1, window=window)
            for file, values in outputs:
                file.write(values[: window.height], 1, window=window)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
