"""The options of `unwrap` and `write_geotiff`, checked once."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from insar_concerto.errors import InputError

METHODS = ("auto", "concerto", "search")
SPATIAL_MODES = ("auto", "none", "neighbours", "arcs")
MOTIONS = ("auto", "none", "linear")
COMPRESSIONS = ("deflate", "zstd", "lzw", "none")
#: The rasters that every result has.
OUTPUTS = ("height", "height_std", "probability", "reliable", "flags")
#: The outputs that are true or false.
MASKS = ("reliable", "motion_reliable")
MINTPY_FILES = ("velocity.h5", "timeseries.h5")

#: The height of a reference may be "dem": the DEM's at that place.
ReferenceLike = Sequence[Any] | Mapping[str, Any] | Literal["dem"]


@dataclass(frozen=True)
class Settings:
    """See `insar_concerto.unwrap`."""

    height_range: tuple[float, float] | None = None
    method: str = "auto"
    looks: Any = None
    phase_noise: Any = None
    min_probability: float = 0.99
    differential: bool | None = None
    reference: ReferenceLike | None = None
    common_offset: bool = False
    spatial: str = "auto"
    unwrapped_phase: bool = False
    flip_sign: bool = False
    dim: str | None = None
    motion: str = "auto"
    velocity_range: tuple[float, float] | None = None
    trust_dem: bool | None = None
    displacement: bool = False
    #: Whether ``displacement`` leaves the choice of a model alone, as when a stack is inspected.
    series_only_with_motion: bool = False

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        if self.spatial == "neighbors":
            object.__setattr__(self, "spatial", "neighbours")
        check_choice("spatial", self.spatial, SPATIAL_MODES)
        if not 0 <= _number(self.min_probability) < 1:
            raise InputError(
                f"min_probability must be from 0 up to, but not, 1; got {self.min_probability!r}"
            )
        if self.height_range is not None:
            object.__setattr__(self, "height_range", check_range(self.height_range))
        check_choice("motion", self.motion, MOTIONS)
        if self.velocity_range is not None:
            checked = check_range(self.velocity_range, "velocity_range", "m/year")
            object.__setattr__(self, "velocity_range", checked)
            if self.motion == "none":
                raise InputError("velocity_range has no use with motion='none'. Leave one out.")
        if self.displacement and self.motion == "none":
            raise InputError("displacement has no use with motion='none'. Leave one out.")
        if self.trust_dem not in (None, True, False):
            raise InputError(f"trust_dem must be True, False or None; got {self.trust_dem!r}")
        if self.reference is not None:
            object.__setattr__(self, "reference", _check_reference(self.reference))
        if self.common_offset and self.spatial == "arcs":
            raise InputError(
                "common_offset cannot be combined with spatial='arcs', which takes each layer's "
                "unknown phase to be smooth. Use spatial='neighbours', or drop common_offset."
            )

    @property
    def wants_motion(self) -> bool:
        """Whether velocity or the series is asked for, whatever the data."""
        series = self.displacement and not self.series_only_with_motion
        return self.motion == "linear" or self.velocity_range is not None or series


@dataclass(frozen=True)
class Output:
    """See `insar_concerto.write_geotiff`."""

    folder: Path
    overwrite: bool = False
    names: Sequence[str] | None = None
    compression: str = "deflate"
    cloud_optimized: bool = False
    #: Whether rasters come with a list of their reliable pixels.
    points: bool = False
    #: Whether the rasters are put on a map grid, and whether MintPy's files are written too.
    geocode: bool = False
    mintpy: bool = False

    def __post_init__(self) -> None:
        check_choice("compression", self.compression, COMPRESSIONS)

    def choose(self, available: Sequence[str]) -> list[str]:
        """Return the variables to write."""
        if self.names is None:
            return list(available)
        for name in self.names or [""]:
            check_choice("each of outputs", name, available)
        return list(dict.fromkeys(self.names))


@dataclass(frozen=True)
class Part:
    """Which pixels and layers of a stack the command line is to solve."""

    mask: str | None = None
    #: The first row and column, and the numbers of rows and columns.
    window: tuple[int, int, int, int] | None = None
    #: West, south, east and north, in the stack's CRS.
    bounds: tuple[float, float, float, float] | None = None
    #: Dates and pairs of dates to leave out, as the user typed them.
    exclude: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.window is not None and self.bounds is not None:
            raise InputError("Give only one of --window and --bounds.")


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    """Refuse a value that is not among the choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; got {value!r}")


def check_positive(name: str, value: object, unit: str = "") -> float:
    """Return the value as a float, if it is a finite number above zero."""
    if not 0 < _number(value) < math.inf:
        raise InputError(f"{name} must be a positive number{unit and ' of ' + unit}; got {value!r}")
    return _number(value)


def check_whole(name: str, value: object, least: int) -> int:
    """Return the value as an int, if it is a whole number of at least ``least``."""
    if not (_number(value).is_integer() and _number(value) >= least):
        raise InputError(f"{name} must be a whole number, at least {least}; got {value!r}")
    return int(value) if isinstance(value, int) else int(_number(value))


def check_range(
    given: Any, name: str = "height_range", unit: str = "metres"
) -> tuple[float, float]:
    """Return a range as two floats."""
    ends = _numbers(given)
    if len(ends) != 2 or not -math.inf < ends[0] < ends[1] < math.inf:
        got = f"({ends[0]:g}, {ends[1]:g})" if len(ends) == 2 else repr(given)
        raise InputError(f"{name} must be (low, high) in {unit} with low < high; got {got}")
    return ends[0], ends[1]


def _check_reference(reference: Any) -> ReferenceLike:
    if isinstance(reference, Mapping):
        place = {key: _number(value) for key, value in reference.items() if key != "height"}
        height = _reference_height(reference.get("height"))
        if set(place) == {"x", "y"} and all(map(math.isfinite, place.values())) and height:
            return place | {"height": height[0]}
    elif isinstance(reference, str):
        if reference == "dem":
            return "dem"
    elif len(index := _numbers(reference)[:-1]) in (1, 2):
        height = _reference_height(list(reference)[-1])
        if all(number.is_integer() for number in index) and height:
            return *map(int, index), *height
    raise InputError(
        "reference must be (row, column, height) with whole row and column, "
        "(number, height) for a point stack, "
        "{'x': ..., 'y': ..., 'height': ...} in map coordinates, or 'dem'. The height is a number "
        f"of metres, or 'dem' for the DEM's; got {reference!r}"
    )


def _reference_height(given: Any) -> list[float | str]:
    """Return a list that holds the metres or "dem", and is empty for anything else."""
    if isinstance(given, str):
        return ["dem"] if given.lower() == "dem" else []
    return [_number(given)] if math.isfinite(_number(given)) else []


def _number(value: Any) -> float:
    try:
        return math.nan if isinstance(value, str) else float(value)
    except (TypeError, ValueError):
        return math.nan


def _numbers(values: Any) -> list[float]:
    try:
        return [_number(value) for value in values]
    except TypeError:
        return []
