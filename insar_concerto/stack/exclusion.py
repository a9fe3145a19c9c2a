"""Leave out the images and pairs that the user names by their dates."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from insar_concerto.errors import InputError
from insar_concerto.stack.date_columns import read_dates
from insar_concerto.stack.dates import Dates, layer_dates

_CAUSE = "excluded by the user"


def without_dates(stack: xr.DataArray, dim: Hashable, typed: Sequence[str]) -> xr.DataArray:
    """Return the stack less each ``DATE`` or ``DATE_DATE``, with a line of ``set_aside`` for each.

    A pair is found in either order. A date without a time stands for the whole day.
    """
    entries = [part.strip() for text in typed for part in re.split(r"[,;]", text) if part.strip()]
    if not entries:
        return stack
    if (dates := layer_dates(stack, dim)) is None:
        raise InputError("--exclude needs dates, and the stack has none. Remove rows of its table.")
    kept, lines = np.ones(stack.sizes[dim], bool), stack.attrs.get("set_aside", "").splitlines()
    for entry in entries:
        images = _images_meant(entry, dates)
        kept &= ~_layers_with(images, dates, entry)
        lines.append(f"{'_'.join(_name(found[0]) for found in images)}: {_CAUSE}")
    if kept.sum() < 2:
        raise InputError(
            f"--exclude {' '.join(entries)} leaves {kept.sum()} of {kept.size} layers, and at "
            "least two are needed. An image that every pair shares cannot be left out."
        )
    fewer = select_layers(stack, dim, np.flatnonzero(kept))
    return fewer.assign_attrs(set_aside="\n".join(dict.fromkeys(lines)))


def select_layers(stack: xr.DataArray, dim: Hashable, kept: NDArray[Any]) -> xr.DataArray:
    """Return the layers with these numbers, and cut any attribute that goes by layer alike."""
    count = stack.sizes[dim]

    def of_attribute(value: Any) -> Any:
        if isinstance(value, xr.DataArray):
            return value.isel({dim: kept}, missing_dims="ignore")
        if isinstance(value, list | tuple) and len(value) == count:
            return [value[i] for i in kept]
        if getattr(value, "shape", None) == (count,):
            return np.asarray(value)[kept]
        if getattr(value, "shape", None) == stack.shape:
            return np.take(value, kept, stack.get_axis_num(dim))
        return value

    return stack.isel({dim: kept}).assign_attrs(
        {n: of_attribute(v) for n, v in stack.attrs.items()}
    )


def _images_meant(entry: str, dates: Dates) -> list[NDArray[Any]]:
    """Return the images that match one date, or each of the two dates of a pair."""
    cuts = [(entry[: m.start()], entry[m.end() :]) for m in re.finditer(r"[_\-/:\s]+", entry)]
    readings = [[_read(text, dates) for text in ends] for ends in (*cuts, (entry,))]
    readable = [ends for ends in readings if all(end is not None for end in ends)]
    if not readable:
        raise InputError(
            f"--exclude {entry} is neither a date nor a pair. Write it as "
            f"{_name(dates.images[0])} or {'_'.join(map(_name, dates.images[:2]))}."
        )
    matches = [[_matching(end, dates) for end in ends] for ends in readable]
    if found := [ends for ends in matches if all(images.size for images in ends)]:
        return found[0]
    absent = next(end for end, hit in zip(readable[0], matches[0], strict=True) if not hit.size)
    nearest = dates.images[np.abs(dates.images - absent).argmin()]
    raise InputError(
        f"--exclude {entry}: the stack has no image of {_name(absent)}. The nearest is "
        f"{_name(nearest)}; inspect --all-layers lists them all."
    )


def _read(text: str, dates: Dates) -> Any:
    """Return a moment, or a name if the stack's images have only names; None if it is neither."""
    if dates.doubt:
        return text if text in dates.images else None
    column = read_dates([text])
    return None if column.doubt else column.values[0]


def _matching(wanted: Any, dates: Dates) -> NDArray[Any]:
    images = dates.images
    is_day = not dates.doubt and wanted == wanted.astype("M8[D]")
    return np.asarray(images[(images.astype("M8[D]") if is_day else images) == wanted])


def _layers_with(images: list[NDArray[Any]], dates: Dates, entry: str) -> NDArray[np.bool_]:
    first = dates.secondary if dates.reference is None else dates.reference
    (first_a, second_a), *other = [np.isin([first, dates.secondary], found) for found in images]
    if not other:
        return np.asarray(first_a | second_a)
    if dates.reference is None:
        raise InputError(f"--exclude {entry} is a pair, but the stack has images. Give one date.")
    first_b, second_b = other[0]
    layers = (first_a & second_b) | (first_b & second_a)
    if not layers.any():
        raise InputError(
            f"--exclude {entry}: the stack has both images, but not that pair. "
            "inspect --all-layers lists the pairs."
        )
    return np.asarray(layers)


def _name(image: Any) -> str:
    return str(image.astype("M8[D]") if isinstance(image, np.datetime64) else image)
