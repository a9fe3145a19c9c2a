"""Draw the README's picture, and measure the town of ``make demo`` against its truth.

Run as ``python -m benchmarks.front_page TOWN PICTURE``, where TOWN is the simulated stack's folder.
"""

import argparse
from pathlib import Path

import numpy as np
import rasterio
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import DateFormatter, MonthLocator
from matplotlib.figure import Figure

import insar_concerto as ic
from benchmarks.pictures import draw_map, save
from benchmarks.sensors import score

_TRUTH = {"true_height": "truth", "true_velocity": "true_velocity", "water": "water"}
#: Metres above the DEM from which a building is a tower.
_TOWER = 60


def read(path: Path) -> np.ndarray:
    """Return all the bands of a raster."""
    with rasterio.open(path) as raster:
        return raster.read()


def draw_series(axes: Axes, found: xr.DataArray, truth: np.ndarray, places: dict) -> None:
    """Draw some pixels' series over their truth. Both are in millimetres."""
    for name, (row, column) in places.items():
        axes.plot(found.date, truth[:, row, column], "k", linewidth=0.8)
        axes.plot(found.date, found[:, row, column], "o", markersize=4, label=name)
    axes.plot([], "k", linewidth=0.8, label="truth")
    axes.xaxis.set(major_locator=MonthLocator((1, 7)), major_formatter=DateFormatter("%b %Y"))
    axes.set(title="Displacement (mm)", box_aspect=0.8)
    axes.legend(frameon=False, ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.08))


def main() -> None:
    """Set one interferogram beside the heights, the velocities and two series."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("town", type=Path)
    parser.add_argument("picture", type=Path)
    arguments = parser.parse_args()
    stack = ic.open_stack(arguments.town).compute()
    result = ic.unwrap(stack, displacement=True)
    for name, file in _TRUTH.items():
        values = read(arguments.town / f"{file}.tif")[0]
        stack.coords[name] = (("y", "x"), values != 0 if name == "water" else values)
    print(", ".join(f"{name} {value:.4g}" for name, value in score(stack, result).items()))
    above, followed = (stack.true_height - result.dem).values, result.motion_reliable.values
    print(f"reliable on towers {result.reliable.values[above > _TOWER].mean():.4g}")
    print(f"motion_reliable on land {followed[~stack.water.values].mean():.4g}")

    # Without a reference, a series is relative to the scene as a whole.
    found = 1000 * result.displacement.where(result.motion_reliable)
    truth = 1000 * read(arguments.town / "true_displacement.tif")
    truth += np.nanmedian(found.values - truth, axis=(1, 2), keepdims=True)
    print(f"displacement, mm {np.sqrt(np.nanmean((found.values - truth)[1:] ** 2)):.3g}")
    middle = np.abs(np.arange(above.shape[1]) - above.shape[1] / 2) < 10
    merits = {"A, a tower": above, "B, over the tunnel": -truth[-1] * middle * (above < 5)}
    places = {
        name: np.unravel_index(np.argmax(merit * followed), merit.shape)
        for name, merit in merits.items()
    }

    layer = int(np.argsort(np.abs(result.attrs["kz"]))[-len(stack) // 4])
    figure = Figure((12, 3.8), dpi=110, layout="constrained")
    phase, height, velocity, series = figure.subplots(1, 4)
    draw_map(phase, f"One of {len(stack)} wrapped pairs", stack[layer], "rad", "twilight")
    draw_map(height, "Height", result.height.where(result.reliable), "m", "viridis")
    draw_map(velocity, "Velocity", 1000 * result.velocity.where(followed), "mm/year")
    draw_series(series, found, truth, places)
    for name, (row, column) in places.items():
        for axes in (height, velocity):
            axes.annotate(
                name[0], (column, row), (-22, -20), textcoords="offset points",
                arrowprops={"arrowstyle": "-"}, bbox={"facecolor": "white", "pad": 1.5},
            )  # fmt: skip
    save(figure, arguments.picture)


if __name__ == "__main__":
    main()
