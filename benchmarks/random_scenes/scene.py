"""A simulated stack with the truth of every pixel, date and pair."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import insar_concerto as ic
from insar_concerto.stack.geometry import LIGHT_SPEED, find_kz

Array = NDArray[Any]
#: Among the points of a list, this many hold only clutter for each that holds a reflector.
_FALSE_CANDIDATES = 0.1
#: The share by which the atmosphere is weakened, to read it from the change of the phase.
_NUDGE = 0.01


def _phasors(stack: xr.DataArray) -> Array:
    return stack.values if stack.dtype.kind == "c" else np.exp(1j * stack.values)


@dataclass(frozen=True)
class Scene:
    """What to simulate, and how to unwrap it."""

    recipe: dict[str, Any]  #: the arguments of `insar_concerto.simulate`
    options: dict[str, Any] = field(default_factory=dict)  #: those of `insar_concerto.unwrap`
    as_points: bool = False  #: list the scatterers, in place of a raster

    @cached_property
    def _simulated(self) -> tuple[xr.DataArray, xr.Dataset]:
        if "images" not in self.recipe:
            return ic.simulate(**self.recipe), xr.Dataset()
        return ic.simulate(**self.recipe, return_truth=True)

    def _listed(self, raster: Any) -> Any:
        if not self.as_points:
            return raster
        reflects = self._simulated[0].signal_to_clutter.values > 0
        chance = np.random.default_rng(self.recipe["seed"]).random(reflects.shape)
        rows, columns = np.nonzero(reflects | (chance < _FALSE_CANDIDATES * reflects.mean()))
        return raster.isel(y=xr.Variable("point", rows), x=xr.Variable("point", columns))

    @cached_property
    def stack(self) -> xr.DataArray:
        """The wrapped phase."""
        return self._listed(self._simulated[0])

    @cached_property
    def truth(self) -> xr.Dataset:
        """What ``return_truth`` gives."""
        return self._listed(self._simulated[1])

    @cached_property
    def pairs(self) -> Array:
        """The index of each pair's reference image, and of its secondary image, as two rows."""
        dates = np.array([self.stack.reference_date, self.stack.secondary_date], "M8[ns]")
        return np.searchsorted(self.truth.date.values, dates)

    @cached_property
    def seen(self) -> Array:
        """(pair, ...) whether both images hold signal."""
        return self.truth.has_signal.values[self.pairs].all(axis=0)

    @cached_property
    def true_phase(self) -> tuple[Array, Array]:
        """(pair, ...) the unwrapped phase as it was measured, and the noise in it."""
        stack, measured = self.stack, _phasors(self.stack)
        height = stack.true_height.values - (stack.dem.values if "dem" in stack.coords else 0)
        before, after = self.truth.true_displacement.values[self.pairs]
        signal = np.multiply.outer(find_kz(stack, "baseline").values, height)
        signal -= 4 * np.pi * float(stack.frequency) / LIGHT_SPEED * (after - before)
        if strength := self.recipe.get("atmosphere"):
            # The same seed gives the same speckle, so only the atmosphere differs.
            calmer = ic.simulate(**self.recipe | {"atmosphere": strength * (1 - _NUDGE)})
            signal += np.angle(measured * _phasors(self._listed(calmer)).conj()) / _NUDGE
        rest = measured * np.exp(-1j * signal)
        constants = np.sum(rest * self.seen, axis=tuple(range(1, rest.ndim)), keepdims=True)
        noise = np.angle(rest * constants.conj())
        return signal + np.angle(constants) + noise, noise

    def solve(self) -> xr.Dataset:
        """Unwrap the stack."""
        dated = "images" in self.recipe
        return ic.unwrap(self.stack, unwrapped_phase=dated, **self.options).compute()
