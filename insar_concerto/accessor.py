"""The ``concerto`` accessor of stacks and results."""

from os import PathLike
from typing import TYPE_CHECKING, Any

import xarray as xr

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# This module is imported the moment xarray is, perhaps from within another of the package's
# modules, so it imports those only when they are needed.


@xr.register_dataarray_accessor("concerto")
class StackAccessor:
    """``stack.concerto``."""

    def __init__(self, stack: xr.DataArray) -> None:
        self._stack = stack

    def unwrap(self, **options: Any) -> xr.Dataset:
        """Find heights; see `insar_concerto.unwrap` for the options."""
        from insar_concerto.api import unwrap

        return unwrap(self._stack, **options)

    def plot(self, *, dim: str | None = None) -> "Figure":
        """Draw the wrapped phase of up to twelve layers. Large rasters are thinned."""
        from insar_concerto.plots.figures import plot_stack

        return plot_stack(self._stack, dim)

    def plot_fit(
        self, *index: int, x: float | None = None, y: float | None = None, coherence: Any = None,
        dem: Any = None, **options: Any,
    ) -> "Figure":  # fmt: skip
        """Draw how well each height fits one pixel: ``plot_fit(row, column)`` or ``(x=, y=)``.

        ``x`` and ``y`` are map coordinates, or in radar geometry longitude and latitude. If the
        stack has dates, and motion or atmosphere, the fit is drawn in height and velocity, beside
        the pixel's displacement against time and its phase against baseline. The options are
        those of `insar_concerto.unwrap`.
        """
        from insar_concerto.io.selection import index_of
        from insar_concerto.plots.fit import plot_fit, plot_history
        from insar_concerto.progress import showing_progress
        from insar_concerto.runs import with_inputs
        from insar_concerto.stack.inspection.pixel_fit import examine_pixel

        progress = options.pop("progress", False)
        stack, settings = with_inputs(self._stack, options | {"coherence": coherence, "dem": dem})
        if x is not None or y is not None:
            index = index_of(stack, settings.dim, index, x, y)
        with showing_progress(progress, "Solving the pixel's surroundings"):
            found = examine_pixel(stack, index, settings)
        return plot_history(found) if isinstance(found, xr.Dataset) else plot_fit(found)


@xr.register_dataset_accessor("concerto")
class ResultAccessor:
    """``result.concerto``."""

    def __init__(self, result: xr.Dataset) -> None:
        self._result = result

    def plot(self) -> "Figure":
        """Draw heights, height less the DEM, velocity, their errors, and why pixels are masked.

        Each panel is drawn where it applies, for a raster or for points. Large results are thinned.
        """
        from insar_concerto.plots.figures import plot_result

        return plot_result(self._result)

    def write_geotiff(self, folder: str | PathLike[str], **options: Any) -> None:
        """Write the result; see `insar_concerto.write_geotiff` for the options."""
        from insar_concerto.api import write_geotiff

        write_geotiff(self._result, folder, **options)
