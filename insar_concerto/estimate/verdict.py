"""From the odds against an estimate to its probability, its flags and the masks, in every mode."""

from typing import Any, NamedTuple

import numpy as np

from insar_concerto import flags as flag
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.compiler import Array

#: In cycles²: 0.8 rad, which four looks have at a coherence of 0.5.
LOW_COHERENCE_VARIANCE = (0.8 / TAU) ** 2


class Odds(NamedTuple):
    """What speaks against some heights. Each is (pixel,), or one number for all."""

    #: The odds that another cycle is the right one. Infinite where nothing fixes the level.
    rivals: Any
    #: The odds that the pixel holds noise alone, or a value beyond the ranges.
    noise: Any
    #: The probability that the error on the right cycle exceeds half a cycle.
    beyond: Any = 0.0


class Verdict(NamedTuple):
    """The (pixel,) outputs of these names."""

    probability: Array
    flags: Array


def judge(
    odds: Odds, min_probability: float, *, incoherent: Any = False, incomplete: Any = False,
    searched: Any = False, has_data: Any = True,
) -> Verdict:  # fmt: skip
    """Return the probability that each height is within half a cycle, and why it may not be.

    The keywords are (pixel,) booleans: whether a pair's variance exceeds
    `LOW_COHERENCE_VARIANCE`, whether a pair is missing, whether the range was searched, and
    whether there is any sample at all.
    """
    probability = np.asarray((1 - odds.beyond) / (1 + odds.rivals + odds.noise))
    unplaced = np.isinf(odds.rivals)
    unlikely = ~(probability >= min_probability) & ~unplaced
    poor = unlikely & (odds.noise > odds.rivals + odds.beyond)
    reasons = {
        flag.POOR_FIT: poor,
        flag.AMBIGUOUS: unlikely & ~poor,
        flag.DISCONNECTED: unplaced,
        flag.LOW_COHERENCE: unlikely & incoherent,
        flag.LAYERS_MISSING: incomplete,
        flag.SEARCHED: searched,
    }
    bits = sum(np.uint8(bit) * applies for bit, applies in reasons.items())
    return Verdict(probability, np.where(has_data, bits, flag.NO_DATA).astype(np.uint8))


def is_reliable(flags: Any) -> Any:
    """Return the mask ``reliable`` of NumPy or dask flags."""
    return (flags & flag.UNRELIABLE) == 0


def motion_is_sure(odds: Any, min_probability: float) -> Array:
    """Say where the odds that some date is on a wrong cycle, given the height, are small enough.

    The mask ``motion_reliable`` is this, and ``reliable``.
    """
    return np.asarray(min_probability * (1 + odds) <= 1)
