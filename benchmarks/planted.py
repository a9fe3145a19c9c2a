"""Plant heights in the wrapped phase of a real stack, and see how much of them comes back.

Run as ``python -m benchmarks.planted STACK``, on a dated stack of rasters that has a DEM or is
differential, and that fits in memory. The true heights are unknown, so the stack is solved as it
is and with a shape added, and the difference is held against the shape. The errors that both runs
share cancel in it: it shows what is lost of a change, and not the whole error of a height.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import insar_concerto as ic

Array = NDArray[Any]
#: Where shapes are planted, one at a time, as shares of the rows and columns.
_PLACES = ((0.5, 0.5), (0.35, 0.25), (0.65, 0.75))
#: The heights of the broad changes, as multiples of the atmosphere's error in height.
_MULTIPLES = (1, 2, 3, 4, 6, 8, 12)
#: A change counts as kept from this share of its height.
_KEPT = 0.8


def _radius(shape: tuple[int, ...], place: tuple[float, float]) -> Array:
    """Return the distance from a place, in fifths of the scene's shorter side."""
    rows, columns = np.ogrid[: shape[0], : shape[1]]
    return np.hypot(rows - place[0] * shape[0], columns - place[1] * shape[1]) * 5 / min(shape)


def blocks(shape: tuple[int, ...], place: tuple[float, float]) -> Array:
    """Return flat roofs 10 to 120 m high, on one in six plots of 12 x 12 pixels."""
    rng, heights = np.random.default_rng([round(100 * share) for share in place]), np.zeros(shape)
    for row, column in 12 * np.argwhere(rng.random(np.floor_divide(shape, 12)) < 1 / 6):
        (top, left), (bottom, right) = rng.integers(0, 5, 2), rng.integers(7, 12, 2)
        heights[row + top : row + bottom, column + left : column + right] = rng.uniform(10, 120)
    return heights


def pit(shape: tuple[int, ...], place: tuple[float, float]) -> Array:
    """Return a pit of eight benches of 15 m."""
    return -15 * np.clip(np.ceil(12 * (1 - _radius(shape, place))), 0, 8)


def heap(shape: tuple[int, ...], place: tuple[float, float], height: float = 40) -> Array:
    """Return a heap whose flat top, half as wide as its foot, falls away without any edge."""
    return height * np.sin(np.pi * np.clip(1 - _radius(shape, place), 0, 0.5)) ** 2


@dataclass(frozen=True)
class Outcome:
    """What came back, over the planted pixels that were reliable before."""

    kept: float  #: the slope of the found change against the planted one; NaN counts as none
    reliable: float
    ratio: float  #: the mean square of error over ``height_std``, among the reliable pixels
    wrong: float  #: the share of those that are off by over half a cycle


def plant(stack: xr.DataArray, before: xr.Dataset, heights: Array) -> Outcome:
    """Solve the stack again with these heights added."""
    phase = np.multiply.outer(before.kz, heights)
    phasors = stack.values if stack.dtype.kind == "c" else np.exp(1j * stack.values)
    planted = phasors * np.exp(1j * phase)
    values = planted if stack.dtype.kind == "c" else np.angle(planted)
    after = ic.unwrap(stack.copy(data=values.astype(stack.dtype)))
    found, both = (after.height - before.height).values, (after.reliable & before.reliable).values
    inside, outside = before.reliable.values & (heights != 0), both & (heights == 0)
    if not (inside.any() and outside.any()):
        return Outcome(np.nan, 0.0, np.nan, np.nan)
    found -= np.median(found[outside])
    kept = np.nansum(found[inside] * heights[inside]) / np.sum(heights[inside] ** 2)
    if not (trusted := inside & both).any():
        return Outcome(kept, 0.0, np.nan, np.nan)
    errors = np.abs(found - heights)[trusted]
    ratio = np.mean((errors / after.height_std.values[trusted]) ** 2)
    return Outcome(kept, both[inside].mean(), ratio, np.mean(errors > after.cycle / 2))


def subsets(stack: xr.DataArray) -> Iterator[tuple[str, xr.DataArray]]:
    """Yield the whole stack, and the pairs among its first five and among the next six images."""
    ends = np.array(np.broadcast_arrays(stack.reference_date, stack.secondary_date))
    dates = np.unique(ends)
    yield f"all {len(dates)} images", stack
    for start, stop in ((0, 5), (5, 11)):
        among = np.isin(ends, dates[start:stop]).all(axis=0)
        if stop <= len(dates) and 2 < among.sum() < len(among):
            yield f"images {start + 1} to {stop}", stack.isel({stack.dims[0]: among})


def _print_row(name: str, outcomes: list[Outcome]) -> float:
    """Print the mean over the places, and return the share that is kept."""
    table = np.ma.masked_invalid([(o.kept, o.reliable, o.ratio, o.wrong) for o in outcomes])
    kept, reliable, ratio, wrong = table.mean(axis=0).filled(np.nan)
    least = np.min([outcome.kept for outcome in outcomes])
    cells = f"{kept:.0%}", f"{least:.0%}", f"{reliable:.0%}", f"{ratio**0.5:.2f}", f"{wrong:.2%}"
    print(f"  {name:34}", *(f"{cell:>10}" for cell in cells), flush=True)
    return float(kept)


def measure(name: str, stack: xr.DataArray) -> None:
    """Plant each shape at each place, and then ever higher heaps."""
    before = ic.unwrap(stack)
    print(f"\n{name}: {float(before.reliable.mean()):.1%} reliable, cycle {before.cycle:.0f} m")
    headings = "kept", "at worst", "reliable", "error/std", "wrong"
    print(" " * 36, *(f"{heading:>10}" for heading in headings))

    def everywhere(shape: Callable[..., Array], *size: float) -> list[Outcome]:
        return [plant(stack, before, shape(stack.shape[1:], place, *size)) for place in _PLACES]

    for shape in (blocks, pit, heap):
        _print_row(shape.__name__, everywhere(shape))
    if not (stated := before.attrs.get("smallest_broad_change")):
        print("  no DEM was trusted, so no broad change is taken out")
        return
    leak, kept_from = before.atmosphere_before_dem, np.nan
    for multiple in _MULTIPLES:
        outcomes = everywhere(heap, multiple * leak) + everywhere(heap, -multiple * leak)
        kept = _print_row(f"heap or hollow of {multiple} x {leak:.1f} m", outcomes)
        kept_from = np.fmin(kept_from, multiple) if kept >= _KEPT else np.nan
    print(
        f"  {_KEPT:.0%} is kept from {kept_from * leak:.0f} m, {kept_from:g} times the atmosphere's"
        f" error; smallest_broad_change is {stated:.0f} m"
    )


def main() -> None:
    """Print the figures of docs/reliability.md."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.planted", description=__doc__)
    parser.add_argument("stack", type=Path, help="whatever insar_concerto.open_stack opens")
    try:
        stack = ic.open_stack(parser.parse_args().stack).compute()
    except ic.InputError as error:
        parser.error(str(error))
    if stack.ndim != 3 or "secondary_date" not in stack.coords:
        parser.error("the stack must be of rasters, and have dates")
    warnings.simplefilter("ignore", ic.InputWarning)
    for name, subset in subsets(stack):
        measure(name, subset)


if __name__ == "__main__":
    main()
