"""The terms that explain a pixel's phases: height, and each way in which the ground may move.

    phase of an image = kz · height − 4π/λ · Σ value · history(image)

A new term of motion is one entry in `QUANTITIES`. Ranges, references and outputs follow from it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

#: Cycles that a default range reaches on either side of zero at first, and at most. They bound the
#: work of a search, and a sample decides between them.
FIRST_CYCLES, MOST_CYCLES = 3, 48
#: The share of its alias that a default range reaches on either side. At one half, its two ends
#: would have the same phases.
_OF_ALIAS = 0.45


class Epochs(NamedTuple):
    """What is known of some images. All arrays have one shape; None is for what is not known."""

    #: Since the earliest image.
    years: NDArray[Any]
    #: Degrees Celsius.
    temperatures: NDArray[Any] | None = None


@dataclass(frozen=True)
class Quantity:
    """Something that is estimated for each pixel."""

    #: Of its output. That of its standard deviation ends in ``_std``.
    name: str
    unit: str
    long_name: str
    #: Metres towards the sensor at each epoch for one unit of the quantity, or None if the stack
    #: lacks what it takes. Height has no history: its column is kz.
    history: Callable[[Epochs], NDArray[Any] | None] | None = None
    #: The largest size that it has on Earth.
    limit: float = math.inf


def _time(epochs: Epochs) -> NDArray[Any]:
    return epochs.years


def _temperature(epochs: Epochs) -> NDArray[Any] | None:
    return epochs.temperatures


#: In the order of a model's columns. A model that has any motion has the first two.
QUANTITIES = [
    Quantity("height", "m", "height"),
    Quantity("velocity", "m/year", "velocity towards the sensor", _time),
    # 800 m of steel or concrete, at 12·10⁻⁶ a kelvin.
    Quantity(
        "thermal_expansion", "m/K", "thermal expansion towards the sensor", _temperature, 0.01
    ),
]


@dataclass(frozen=True, eq=False)
class Term:
    """A quantity as one stack sees it. Sizes are in the quantity's unit."""

    quantity: Quantity
    #: (pair,) cycles for each unit.
    column: NDArray[Any]
    #: The change that turns the most sensitive pair, or two images, by one cycle.
    cycle: float
    #: The least change after which the phases can repeat.
    alias: float
    #: The range that the user gave, if any.
    given: tuple[float, float] | None = None

    @property
    def name(self) -> str:
        """The name of its output."""
        return self.quantity.name

    @property
    def unit(self) -> str:
        """The unit of its output."""
        return self.quantity.unit

    @property
    def unique(self) -> float:
        """How far from zero its values can be told from each other, and can occur."""
        return min(_OF_ALIAS * self.alias, self.quantity.limit)

    @property
    def range(self) -> tuple[float, float]:
        """The given range, or else the one about zero that is tried first."""
        reach = min(FIRST_CYCLES * self.cycle, self.unique)
        return self.given or (-reach, reach)

    @property
    def widest(self) -> tuple[float, float]:
        """The given range, or else the widest to which the first may grow."""
        reach = min(MOST_CYCLES * self.cycle, self.unique)
        return self.given or (-reach, reach)


def alias_of(column: NDArray[Any], parts: NDArray[Any]) -> float:
    """Return the least change of a term after which the phases can repeat.

    ``column`` is (layer,) cycles for each unit, and ``parts`` is as in `Model`. Each part has a
    phase of its own, so only the steps between layers of one part count.
    """
    own = (np.append(column[parts == p], [] if p else [0.0]) for p in np.unique(parts))
    steps = np.concatenate([np.diff(np.sort(values)) for values in own])
    # Two passes of one day are one date.
    return float(1 / steps[steps > 1e-3 * steps.max()].min())
