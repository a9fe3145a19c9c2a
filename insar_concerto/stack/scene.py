"""A stack in one canonical form, whatever its dimensions and wherever its geometry came from."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from insar_concerto.errors import InputError
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.simd.packing import Pixels
from insar_concerto.limits import MAX_LAYERS
from insar_concerto.settings import Settings
from insar_concerto.stack.decoding import as_coherence, as_heights, as_mask, decoded
from insar_concerto.stack.dimensions import image_dims, layer_dim, point_coordinates
from insar_concerto.stack.gaps import masked, without_fill
from insar_concerto.stack.geometry import as_variable, carried, find_kz, is_ranging
from insar_concerto.stack.points import Points

#: Arrays over (layer, *pixels), by name: ``phase``, and any of ``coherence`` and ``wavenumbers``;
#: ``dem`` and ``sign_check_dem`` have a single layer.
Fields = dict[str, Any]


@dataclass(frozen=True)
class Scene:
    """The arrays that go into the estimator, all NumPy or all dask."""

    stack: xr.DataArray
    dim: Hashable
    #: The other dimensions; rows and columns come last.
    pixel_dims: tuple[Hashable, ...]
    is_image: bool
    fields: Fields
    #: Each layer's wavenumber, unless that varies between pixels.
    wavenumbers: Array | None
    looks: Array | None
    phase_noise: Array | None
    differential: bool
    #: What the user should know about the input.
    notes: tuple[str, ...]
    #: The numbers, from 1, that the layers had in the stack as given, if some are left out.
    given_numbers: tuple[int, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """The sizes of the pixel dimensions."""
        return tuple(self.fields["phase"].shape[1:])

    @cached_property
    def points(self) -> Points | None:
        """The coordinates of a point stack, as it gives them."""
        return Points.of(self.stack, self.dim)

    @cached_property
    def positions(self) -> Array | None:
        """(y, x) of each point, in metres or map units; None if this is no point stack."""
        points = self.points
        return None if points is None else points.in_plane(points.y, points.x)

    def reference_point(self, reference: Any) -> tuple[int, Any]:
        """Return the number of a point stack's reference, and its height as it was given."""
        assert self.points is not None
        if isinstance(reference, Mapping):
            return self.points.nearest(reference["y"], reference["x"]), reference["height"]
        if len(reference) != 2 or not 0 <= reference[0] < self.shape[0]:
            raise InputError(
                f"The reference of a point stack is (number, height), with a number from 0 to "
                f"{self.shape[0] - 1}, or a place (--reference-xy); got {reference!r}"
            )
        return reference[0], reference[1]

    @property
    def layers(self) -> int:
        """The number of layers."""
        return int(self.stack.sizes[self.dim])

    @property
    def is_lazy(self) -> bool:
        """Whether the arrays are dask's."""
        return not isinstance(self.fields["phase"], np.ndarray)

    @property
    def is_around_dem(self) -> bool:
        """Whether heights are found relative to a DEM, which the processor may have taken out."""
        return "dem" in self.fields or self.differential

    def per_layer(self, name: str) -> Array | None:
        """Return something that the stack carries for each layer."""
        value = carried(self.stack, name, self.dim)
        if value is None or not set(value.dims) <= {self.dim}:
            return None
        return np.broadcast_to(value.values, self.layers)

    def number_of(self, layer: int) -> int:
        """Return the number by which the user knows a layer, for messages."""
        return self.given_numbers[layer] if self.given_numbers else layer + 1

    def without(self, name: str) -> "Scene":
        """Return the scene less one field."""
        return replace(self, fields={k: v for k, v in self.fields.items() if k != name})

    def noting(self, note: str) -> "Scene":
        """Return the scene with one more note."""
        return replace(self, notes=(*self.notes, note))

    def require_one_image(self, option: str) -> None:
        """Refuse an option that needs exactly rows and columns."""
        if not self.is_image or np.prod(self.shape[:-2]) > 1:
            raise InputError(
                f"{option} needs one image, with rows and columns such as y and x, but the stack "
                f"is {dict(self.stack.sizes)}. Select one image at a time with isel."
            )


def prepare(stack: xr.DataArray, settings: Settings, coherence: Any, dem: Any) -> Scene:
    """Check a stack and line up everything that goes with it. Nothing large is computed."""
    dim = layer_dim(stack, settings.dim)
    _check_values(stack, dim)
    image = image_dims(stack, dim)
    _check_layout(stack, dim, settings)
    pixel_dims = (*(d for d in stack.dims if d != dim and d not in image), *image)

    def option(name: str, value: Any) -> xr.Variable | None:
        return carried(stack, name, dim) if value is None else as_variable(name, value, stack, dim)

    phase = decoded("stack", stack.variable)
    if str(stack.attrs.get("units", "")).lower() in ("deg", "degree", "degrees"):
        phase = phase * np.float32(np.pi / 180)
    wavenumbers = find_kz(stack, dim) * ((-1 if settings.flip_sign else 1) / TAU)
    if image:
        phase = without_fill(phase.transpose(dim, *pixel_dims), wavenumbers)
    if (mask := carried(stack, "mask", dim)) is not None:
        phase = masked(phase, as_mask(mask))
    phase_noise = _positive_per_layer(
        "phase_noise", option("phase_noise", settings.phase_noise), dim
    )
    looks = _positive_per_layer("looks", option("looks", settings.looks), dim)
    variables = {
        "phase": phase,
        "wavenumbers": wavenumbers if wavenumbers.ndim > 1 else None,
        "coherence": None if coherence is False else option("coherence", coherence),
        "dem": None if dem is False else option("dem", dem),
        "sign_check_dem": carried(stack, "sign_check_dem", dim),
    }
    if variables["coherence"] is not None:
        variables["coherence"] = as_coherence(variables["coherence"])
    for name in ("dem", "sign_check_dem"):
        if (heights := variables[name]) is not None:
            variables[name] = as_heights(heights, on_land=not is_ranging(stack))
    if variables["dem"] is not None and dim in variables["dem"].dims:
        raise InputError(f"dem must not vary along {dim!r}; give one raster of heights")
    if variables["dem"] is None and settings.reference == "dem":
        raise InputError("reference='dem' needs a DEM: give dem (--dem FILE)")
    differential = settings.differential
    if differential is None:
        carried_flag = carried(stack, "differential", dim)
        differential = carried_flag is not None and bool(carried_flag.values.all())
    sizes = {d: stack.sizes[d] for d in (dim, *pixel_dims)}
    layers = sizes[dim]
    fields = _line_up({k: v for k, v in variables.items() if v is not None}, sizes)
    return Scene(
        stack, dim, pixel_dims, bool(image), fields,
        wavenumbers.values if wavenumbers.ndim == 1 else None,
        None if looks is None else np.broadcast_to(looks, layers),
        None if phase_noise is None else np.broadcast_to(phase_noise, layers),
        bool(differential), tuple(str(stack.attrs.get("notes", "")).splitlines()),
    )  # fmt: skip


def to_pixels(fields: Fields, differential: bool) -> Pixels:
    """Flatten a block of NumPy fields. A DEM's void leaves its pixel without data."""
    flat = {name: values.reshape(len(values), -1) for name, values in fields.items()}
    phase, origin = wrapped_phase(flat["phase"]), None
    if "dem" in flat:
        origin = flat["dem"][0]
        origin = origin * 0 if differential else origin
    return Pixels(phase, flat.get("coherence"), flat.get("wavenumbers"), origin)


def wrapped_phase(values: Array) -> Array:
    """Return radians. A complex zero has no phase."""
    if values.dtype.kind != "c":
        return values
    return np.where((values == 0) | np.isinf(values), np.nan, np.angle(values))


def _check_layout(stack: xr.DataArray, dim: Hashable, settings: Settings) -> None:
    is_image, is_points = bool(image_dims(stack, dim)), bool(point_coordinates(stack, dim))
    needs_places = settings.spatial == "neighbours" or (
        settings.spatial == "arcs" and not is_points
    )
    if needs_places and not is_image:
        points = ", or points with x and y or lon and lat" * (settings.spatial == "arcs")
        raise InputError(
            f"spatial={settings.spatial!r} needs rows and columns, such as y and x{points}, but "
            f"the stack is {dict(stack.sizes)}. Use spatial={'arcs' if is_points else 'none'!r}."
        )
    if isinstance(settings.reference, tuple) and len(settings.reference) == 2 and not is_points:
        raise InputError(
            f"reference must be (row, column, height); got {settings.reference!r}, which only a "
            "point stack takes."
        )


def _check_values(stack: xr.DataArray, dim: Hashable) -> None:
    layers = stack.sizes[dim]
    if layers < 2:
        raise InputError(
            f"The stack has {'only one layer' if layers else 'no layers'}; at least two, with "
            "different baselines or frequencies, are needed. For a single interferogram use a "
            "spatial unwrapper such as SNAPHU."
        )
    if layers > MAX_LAYERS:
        raise InputError(f"The stack has {layers} layers; the limit is {MAX_LAYERS}. Select fewer.")
    if stack.size == 0:
        raise InputError(f"The stack {dict(stack.sizes)} has no pixels. Check the selection.")
    if stack.dtype.kind not in "iufc":
        raise InputError(f"The stack must hold radians or complex values; got {stack.dtype}")


def _positive_per_layer(name: str, value: xr.Variable | None, dim: Hashable) -> Array | None:
    if value is None:
        return None
    if set(value.dims) <= {dim} and value.dtype.kind in "iuf":
        values = value.values.astype(float)
        if np.all(np.isfinite(values) & (values > 0)):
            return values
    raise InputError(
        f"{name} must be a positive number, or one for each layer; "
        f"got {value.values if value.ndim < 2 else 'a raster'}"
    )


def _line_up(variables: Mapping[str, xr.Variable], sizes: Mapping[Hashable, int]) -> Fields:
    """Broadcast to a common shape and, if anything is lazy, to common chunks."""
    (dim, _), *pixel_sizes = sizes.items()
    lazy = [v for v in variables.values() if v.chunks is not None]
    chunks = {d: c for v in reversed(lazy) for d, c in v.chunksizes.items()}
    fields = {}
    for name, variable in variables.items():
        if variable.dtype.kind not in "iufc":
            raise InputError(f"{name} must hold numbers; got {variable.dtype}")
        shape = (1 if name.endswith("dem") else sizes[dim], *(n for _, n in pixel_sizes))
        data = variable.set_dims(tuple(sizes)).data
        if data.dtype.kind != "c" and data.dtype not in (np.float32, np.float64):
            data = data.astype(np.float32 if data.dtype.itemsize < 8 else float)
        if lazy:
            data = _chunked(data, shape, (-1, *(chunks.get(d, -1) for d, _ in pixel_sizes)))
        fields[name] = data if lazy else np.broadcast_to(data, shape)
    return fields


def _chunked(data: Any, shape: tuple[int, ...], chunks: tuple[Any, ...]) -> Any:
    import dask.array as da
    from dask.array.core import normalize_chunks

    target = normalize_chunks(chunks, shape)
    own = tuple(c if n > 1 else -1 for c, n in zip(target, data.shape, strict=True))
    data = da.from_array(data, own) if isinstance(data, np.ndarray) else data.rechunk(own)
    return da.broadcast_to(data, shape, target)
