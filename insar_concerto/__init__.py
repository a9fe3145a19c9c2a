"""Heights from multi-baseline and multi-frequency InSAR stacks, with a reliability mask.

Importing the package also gives DataArrays and Datasets their ``concerto`` accessor.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from wrapt import register_post_import_hook as _when_imported

from insar_concerto.errors import InputError, InputWarning
from insar_concerto.version import __version__

if TYPE_CHECKING:
    from insar_concerto import reference
    from insar_concerto.api import geocode, inspect, open_result, open_stack, unwrap, write_geotiff
    from insar_concerto.design import cramer_rao_std, design_baselines, design_frequencies
    from insar_concerto.simulation.stacks import simulate

__all__ = [
    "InputError",
    "InputWarning",
    "__version__",
    "cramer_rao_std",
    "design_baselines",
    "design_frequencies",
    "geocode",
    "inspect",
    "open_result",
    "open_stack",
    "reference",
    "simulate",
    "unwrap",
    "write_geotiff",
]

# xarray, numba and GDAL take seconds to import, which `insar-concerto --help` must not wait for.
_HOMES = {
    **dict.fromkeys(
        ("geocode", "inspect", "open_result", "open_stack", "unwrap", "write_geotiff"), "api"
    ),
    **dict.fromkeys(("cramer_rao_std", "design_baselines", "design_frequencies"), "design"),
    "simulate": "simulation.stacks",
}
_when_imported(lambda _: _import_module(f"{__name__}.accessor"), "xarray")
_when_imported(
    lambda module: _import_module(f"{__name__}.rioxarray_masks").support_masks(module),
    "rioxarray.raster_array",
)


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    if name == "reference":
        return _import_module(f"{__name__}.reference")
    if name in _HOMES:
        return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
