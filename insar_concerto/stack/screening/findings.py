"""What the checks can find, how sure they must be, and how each finding is put to the user."""

from dataclasses import dataclass
from enum import Enum
from statistics import NormalDist

import numpy as np

from insar_concerto.errors import InputError
from insar_concerto.estimate.simd.compiler import Array

#: The chance that one test raises a false alarm, if arcs were independent.
#: They share pixels, so each test also asks for an effect of a stated size.
FALSE_ALARMS = 1e-4
#: Up to this share of the dates or pairs are "a few". Beyond it, the rest cannot be trusted either.
FEW = 0.2


class Flaw(Enum):
    """Why a date or a pair is set aside."""

    NO_BASELINE = "it has no baseline"
    OPEN_BASELINES = "its baseline does not add up with those of the pairs that share its dates"
    CONJUGATED = "its phase has the opposite sign, or its dates are swapped"
    OTHER_DATES = "its phase closes no loop with other pairs; its file may be of other dates"
    FLIPPING = "its baseline changes sign abruptly within the raster"
    WRONG_BASELINE = "its phase fits another baseline than the stated one"
    WRONG_YEAR = "its year seems to be mistyped"
    NOISE = "its phase is noise over the whole scene"


class Fault(Enum):
    """What is wrong with a stack as a whole, and the remedy."""

    ALIKE = (
        "All pairs have the same baseline, which no repeat passes do, so heights cannot be found. "
        "The baseline files are probably copies of one: give each pair its own."
    )
    UNSIGNED = (
        "The baselines seem to have lost their signs: all have the same one, which the phase "
        "contradicts. Give each perpendicular baseline with its sign."
    )
    OPEN_BASELINES = (
        "The baselines of pairs that share dates do not add up, though their phases do, and no "
        "few pairs account for it. Check that each row has its own pair's perpendicular "
        "baseline, as the secondary image's position less the reference's."
    )
    FLIPPING = (
        "The baselines of many pairs change sign abruptly within their rasters. Compute them "
        "again, or give one signed number for each pair."
    )
    CONJUGATED = (
        "Many pairs are conjugated against the others: their phase has the opposite sign, or "
        "their dates are swapped. Give those pairs -1 as sign and as motion_sign, or put their "
        "dates in the order in which they were formed."
    )
    OPPOSED = (
        "In many pairs, height changes the phase with the opposite sign to the others. Their "
        "baselines have the wrong sign, or they are conjugated. Mend the baselines, or give "
        "conjugated pairs -1 as sign and as motion_sign."
    )
    SORTED_DATES = (
        "The pairs before the single reference were formed in the opposite order to the one that "
        "their dates state, as when files are named with the earlier date first. Swap their "
        "reference_date and secondary_date, or give them -1 as motion_sign, and check the sign "
        "of their baselines."
    )
    MANY = (
        "The phase contradicts the baselines or dates of too many images to leave them out. "
        "Check that each row has its own baseline and dates."
    )


class StackError(InputError):
    """A stack is refused for a fault that leaving out a few layers cannot mend."""

    def __init__(self, fault: Fault, names: tuple[str, ...] = ()) -> None:
        super().__init__(fault, names)
        self.fault, self.names = fault, names

    def __str__(self) -> str:
        more = f" and {len(self.names) - 6} more" * (len(self.names) > 6)
        listed = f" It concerns {', '.join(self.names[:6])}{more}." * bool(self.names)
        return self.fault.value + listed


@dataclass(frozen=True)
class Culprit:
    """A date or a pair that is set aside."""

    #: As 2021-03-04, or 2021-03-04_2021-03-16.
    name: str
    layers: tuple[int, ...]
    cause: Flaw

    def __str__(self) -> str:
        return f"{self.name}: {self.cause.value}"


def are_few(count: int, among: int) -> bool:
    """Say whether so many dates or pairs can be left out. One always can."""
    return count <= max(FEW * among, 1)


def critical_value(tests: float) -> float:
    """Return the normal quantile that any of so many tests passes at the rate of false alarms."""
    return -NormalDist().inv_cdf(FALSE_ALARMS / max(tests, 1))


def significance(gains: Array) -> Array:
    """Return Σg / √Σg² along the last axis: at most normal if each gain is as likely a loss."""
    return np.asarray(gains.sum(axis=-1) / np.sqrt(np.sum(gains**2, axis=-1) + 1e-12))
