"""Find and read the pixel or point of known height that a scene is tied to, in every mode."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from insar_concerto.errors import InputError
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.simd.packing import Pixels
from insar_concerto.stack.decoding import as_mask
from insar_concerto.stack.geometry import carried
from insar_concerto.stack.sample import Window, read_windows
from insar_concerto.stack.scene import Fields, Scene, to_pixels

#: The reference must be this sure of its cycle, which is shared by every other height.
LEAST_PROBABILITY = 0.97
#: Pixels read on each side of the reference: twice what the test of its surroundings reaches.
_REACH = 8
#: Metres. The geoid is within 107 m of the ellipsoid, so no mix-up of datums explains more.
_FAR_FROM_DEM = 110.0


@dataclass(frozen=True)
class Reference:
    """A pixel or a point that stands still at a known height, and its surroundings."""

    #: Its row and column, or its number among the points; and the same as one flat index.
    position: tuple[int, ...]
    number: int
    #: Metres; and the same less the DEM's height, if there is a DEM.
    height: float
    relative_height: float
    #: The pixels around it, their rows and columns, and the first one's. A point is alone.
    window: Pixels
    shape: tuple[int, int] = (1, 1)
    corner: tuple[int, ...] = (0, 0)

    @property
    def is_point(self) -> bool:
        """Whether it is one of a point stack."""
        return len(self.position) == 1

    @property
    def place(self) -> list[float]:
        """The attribute ``reference`` of a result."""
        return [*self.position, self.height]

    @property
    def index(self) -> int:
        """Its place in the window."""
        if self.is_point:
            return 0
        return int(np.ravel_multi_index(np.subtract(self.position, self.corner), self.shape))

    @property
    def pixel(self) -> Pixels:
        """The reference alone."""
        return self.window[self.index : self.index + 1]

    @property
    def adjacent(self) -> Pixels:
        """Up to eight pixels with data that are nearest to it."""
        nearest = self.nearest(np.isfinite(self.window.phase).any(axis=0))
        return self.window[np.array(nearest[1:9], int)]

    def __str__(self) -> str:
        name = "point {}" if self.is_point else "row {}, column {}"
        return f"The reference at {name.format(*self.position)}"

    def nearest(self, chosen: Any) -> list[int]:
        """Return the window's chosen pixels, nearest first."""
        rows, columns = np.indices(self.shape).reshape(2, -1)
        distance = np.hypot(rows - rows[self.index], columns - columns[self.index])
        return [int(i) for i in np.argsort(distance, kind="stable") if chosen[i]]

    def advice(self, good: Any) -> str:
        """Point to the nearest of the window's good pixels, if there is one."""
        others = [divmod(i, self.shape[1]) for i in self.nearest(good) if i != self.index]
        if not others:
            return f"Choose a {'point' if self.is_point else 'pixel'} on coherent ground."
        row, column = np.add(others[0], self.corner)
        return f"Choose another, such as row {row}, column {column}."

    def require_within(self, ranges: Mapping[str, Any]) -> None:
        """Refuse ranges, by the terms' names, that do not hold its height and no motion."""
        for name, (low, high) in ranges.items():
            value, what = 0.0, f"{name} is zero, which"
            if name == "height":
                above = "" if self.window.origin is None else " above the DEM"
                value, what = self.relative_height, f"height{above}, {self.relative_height:g} m,"
            if not low <= value <= high:
                raise InputError(
                    f"The reference's {what} is outside {name}_range ({low:g}, {high:g}). Give a "
                    "range that holds it."
                )


def locate_reference(scene: Scene, given: Any, complete: bool = False) -> Reference:
    """Read the reference, and refuse one that is off the grid, masked or without data.

    Parameters
    ----------
    given
        ``(row, column, height)``, ``(number, height)`` for points, or a mapping with ``x``, ``y``
        and ``height``. The height is in metres, or ``"dem"`` for that of the DEM there.
    complete
        Whether a point must have every layer. A pixel of an image always must.
    """
    position, height = _position(scene, given)
    reach = 0 if scene.points is not None else _REACH
    corner = tuple(max(i - reach, 0) for i in position)
    spans = (slice(start, i + reach + 1) for start, i in zip(corner, position, strict=True))
    (fields,) = read_windows(scene, [_in_scene(scene, *spans)])
    own = (..., *np.subtract(position, corner))
    dem = float(fields["dem"][own].item()) if "dem" in fields else 0.0
    if height == "dem":
        height = _height_of_dem(scene, fields, own)
    number = int(np.ravel_multi_index(position, scene.shape[-len(position) :]))
    shape = fields["phase"].shape[-2:] if reach else (1, 1)
    window = to_pixels(fields, scene.differential)
    reference = Reference(position, number, height, height - dem, window, shape, corner)
    _require_data(scene, reference, complete or not reference.is_point)
    return reference


def noting_a_far_reference(scene: Scene, given: Any) -> Scene:
    """Return the scene, with a note if its reference was given a height far from the DEM's."""
    name = next((name for name in ("dem", "sign_check_dem") if name in scene.fields), None)
    if given in (None, "dem") or name is None:
        return scene
    position, height = _position(scene, given)
    dem = np.asarray(scene.fields[name][0][..., *position]).item()
    if height == "dem" or not abs(height - dem) > _FAR_FROM_DEM:
        return scene
    return scene.noting(
        f"The reference was given a height of {height:g} m, where the DEM has {dem:.0f} m. Unless "
        "it is on a tower or in a pit, all heights are off by the difference. To put it at the "
        "DEM's height, give 'dem' as its height."
    )


def _position(scene: Scene, given: Any) -> tuple[tuple[int, ...], Any]:
    """Return the reference's row and column, or its number; and its height as it was given."""
    if scene.points is not None:
        number, height = scene.reference_point(given)
        return (number,), height
    scene.require_one_image("reference")
    rows, columns = scene.shape[-2:]
    row, column, height = _locate(scene, given) if isinstance(given, Mapping) else given
    if not (0 <= row < rows and 0 <= column < columns):
        raise InputError(
            f"The reference at row {row}, column {column} is off the grid, which has rows 0 to "
            f"{rows - 1} and columns 0 to {columns - 1}. For map coordinates use --reference-xy, "
            "or reference={'x': ..., 'y': ..., 'height': ...}."
        )
    return (row, column), height


def _in_scene(scene: Scene, *spans: slice) -> Window:
    return (*[slice(None)] * (len(scene.shape) - len(spans)), *spans)


def _height_of_dem(scene: Scene, fields: Fields, own: tuple[Any, ...]) -> float:
    if "dem" in fields:
        return float(fields["dem"][own].item())
    if scene.differential:  # heights are above the processor's DEM
        return 0.0
    if "sign_check_dem" in fields:
        return float(fields["sign_check_dem"][own].item())
    raise InputError(
        "A reference at the DEM's height needs a DEM: give dem (--dem FILE), or the reference's "
        "height in metres."
    )


def _require_data(scene: Scene, reference: Reference, complete: bool) -> None:
    window = reference.window
    known = np.isfinite(window.phase) & (
        window.wavenumbers is None or np.isfinite(window.wavenumbers)
    )
    has_data = np.asarray(known.all(axis=0) if complete else known.any(axis=0))
    usable: Array = has_data & (window.origin is None or np.isfinite(window.origin))
    if usable[reference.index] and np.isfinite(reference.height):
        return
    lacking = [scene.number_of(i) for i in np.flatnonzero(~known[:, reference.index]).tolist()]
    where = "" if len(lacking) == scene.layers else f" in layer {str(lacking[:8])[1:-1]}"
    problem, remedy = f"has no data{where}", ""
    if has_data[reference.index]:
        problem = "lies in a void of the DEM"
    elif _is_masked(scene, reference.position):
        problem = f"is hidden by the mask{where}"
        remedy = " Or change the mask (--mask); mask=False leaves out the stack's own."
    raise InputError(f"{reference} {problem}. {reference.advice(usable)}{remedy}")


def _is_masked(scene: Scene, position: tuple[int, ...]) -> bool:
    if (mask := carried(scene.stack, "mask", scene.dim)) is None:
        return False
    place = dict(zip(scene.pixel_dims[-len(position) :], position, strict=True))
    return not as_mask(mask).isel(place, missing_dims="ignore").values.all()


def _locate(scene: Scene, reference: Mapping[str, Any]) -> tuple[int, int, Any]:
    """Return the row and column that hold a point given in the grid's coordinates."""
    place = []
    for dim, key in zip(scene.pixel_dims[-2:], ("y", "x"), strict=True):
        axis = scene.stack.coords.get(dim) if dim in scene.stack.coords else None
        if axis is None or axis.dtype.kind not in "iuf" or axis.attrs.get("units") == "pixel":
            raise InputError(
                "The stack has no north-up map grid, so the reference must be (row, column, height)"
            )
        values = axis.values.astype(float)
        index = int(np.abs(values - reference[key]).argmin())
        if abs(values[index] - reference[key]) > 0.5001 * np.abs(np.diff(values)).max(initial=0):
            raise InputError(
                f"The reference's {key}, {reference[key]:.10g}, is off the grid, which runs from "
                f"{values.min():.10g} to {values.max():.10g}. Give it in the stack's own CRS."
            )
        place.append(index)
    return place[0], place[1], reference["height"]
