"""Write and read small rasters with rasterio alone."""

import warnings
from contextlib import contextmanager

import numpy as np
import rasterio
from rasterio.transform import Affine

from truth import AMBIGUITIES, gaussian_stack, hills

TRANSFORM = Affine(30, 0, 600_000, 0, -30, 4_200_000)
ON_MAP = {"crs": "EPSG:32633", "transform": TRANSFORM}
IN_RADAR_GEOMETRY = {"crs": None, "transform": None}
HEIGHT = hills((24, 32))
RANGE = (0, 300)


@contextmanager
def opened(path, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path, *arguments, **options) as dataset:
            yield dataset


def write_raster(path, values, driver="GTiff", **options):
    values = np.asarray(values)
    bands = values.reshape(-1, *values.shape[-2:])
    path.parent.mkdir(parents=True, exist_ok=True)
    options = ON_MAP | {"dtype": bands.dtype} | options
    with opened(path, "w", driver, *bands.shape[::-1], **options) as dataset:
        dataset.write(bands)
    return path


def read_raster(path):
    with opened(path) as dataset:
        return dataset.read().squeeze()


def write_table(folder, name="stack.csv", **columns):
    count = len(columns["path"])
    cells = [v if np.ndim(v) else [v] * count for v in columns.values()]
    lines = [",".join(columns), *(",".join(map(str, row)) for row in zip(*cells, strict=True))]
    (folder / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return folder / name


def write_stack(folder, layers=None, options=None, **columns):
    """Write layers with the heights of ambiguity of `truth`; return the table."""
    layers = gaussian_stack(HEIGHT, noise=0.1).values if layers is None else layers
    names = [f"ifg{i}.tif" for i in range(len(layers))]
    for name, layer in zip(names, layers, strict=True):
        write_raster(folder / name, layer, **options or {})
    return write_table(folder, path=names, **{"height_of_ambiguity": AMBIGUITIES} | columns)


def contents(folder):
    return {p.name: p.read_bytes() if p.is_file() else None for p in folder.iterdir()}
