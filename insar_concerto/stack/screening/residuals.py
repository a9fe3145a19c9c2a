"""Find the dates and pairs that the others predict badly, and what would make them fit.

Motion that is unsteady, and dates that are bad in a part of the scene, are predicted badly too. So
a suspect is accused only if one change to what is stated of it mends it on the arcs that can tell,
or if it holds no signal anywhere.
"""

from collections.abc import Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.stack.screening.arcs import as_phasors
from insar_concerto.stack.screening.findings import (
    FALSE_ALARMS,
    Culprit,
    Flaw,
    are_few,
    critical_value,
    significance,
)
from insar_concerto.stack.screening.fitting import (
    columns_of,
    design_of,
    radians_a_metre,
    usual_size,
)
from insar_concerto.stack.screening.pairs import Index
from insar_concerto.stack.screening.prediction import Predictions

_HEIGHT, _VELOCITY = 0, 1
#: An arc tells of baselines or dates if its step is this many deviations. The error of the step
#: then shrinks a baseline that is fitted to it by no more than 1/16.
_TELLING = 4.0
#: A suspect fits if its mean cosine has this share of the others'. A change that mends it raises
#: that by at least the second figure, as much as a scatter of 0.67 rad takes away.
_FITS, _LEAST_GAIN = 0.8, 0.2
#: Metres for each metre of height. A building that is 15 K warmer than usual grows by this much,
#: which looks just like an error of the baseline.
_HEAT = 15 * 1e-5
#: The baselines that are tried, on each side, and how far they reach in usual sizes.
_CANDIDATES, _WIDEST = 96, 6
#: A suspect is noise if it has under this share of its expected coherence in the whole sample,
#: and no more than chance in any of so many parts. Chance lets this share of such dates pass.
_OF_EXPECTED, _PARTS, _MISSED = 1 / 3, 16, 0.01


class _Change(NamedTuple):
    """What might be wrong with a suspect."""

    cause: Flaw
    #: (arc,) the arcs that can tell, and the residual phasors of all after the change.
    telling: Array
    mended: Array
    #: The number of distinct candidates of which it is the best.
    tried: float = 1
    #: The best residual phasors that a sound suspect could have, if not those that it has.
    sound: Array | None = None


def misstated(found: Predictions, is_unchecked: Array, uses_dates: bool) -> list[Culprit]:
    """Return the suspects that another baseline, sign or year mends about as much as the worst.

    Lesser ones may only suffer from those, so the fit must be repeated before they are judged.
    """
    telling = found.is_good[:, None] & (found.strengths > _TELLING)
    shortfall = np.einsum("sua,sa->su", telling, found.coherence - found.residuals.real)
    counts, least = telling.sum(axis=2), critical_value(len(found.images))
    is_doubtful = (counts > least**2) & (shortfall > _LEAST_GAIN * counts)
    verdicts = []
    for suspect in np.flatnonzero(is_doubtful[:, : len(columns_of(found.pairs))].any(axis=1)):
        changes = [
            *_conjugation(found, suspect, telling, is_unchecked),
            *(_other_years(found, suspect, telling) if uses_dates else ()),
            *_other_baselines(found, suspect, telling),
        ]
        gains = [_gain(found, suspect, change) for change in changes]
        if any(gains):  # the first changes have less freedom, so they win if they do nearly as well
            cause = next(
                c.cause for c, g in zip(changes, gains, strict=True) if g > 0.9 * max(gains)
            )
            verdicts.append((max(gains) * np.count_nonzero(found.members[suspect]), suspect, cause))
    culprits: list[Culprit] = []
    verdicts.sort(key=lambda verdict: -verdict[0])
    for gain, suspect, cause in verdicts:
        culprit = found.culprit(suspect, cause)
        if gain > verdicts[0][0] / 2 and not any({*c.layers} & {*culprit.layers} for c in culprits):
            culprits.append(culprit)
    return culprits


def noise(found: Predictions, is_plain: Array) -> list[Culprit]:
    """Return the suspects that hold no signal in any part of the sample, if they are few.

    Many such dates are the ground's nature, as under winters of snow, and are left to the weights.
    """
    used = found.is_good & is_plain
    residuals, expected = found.residuals * used, found.expected * used
    is_low = residuals.real.sum(axis=1) < _OF_EXPECTED * expected.sum(axis=1)
    is_low &= significance(2 * _OF_EXPECTED * expected - residuals.real) > critical_value(len(used))
    culprits: list[Culprit] = []
    for suspect in np.flatnonzero(is_low):  # dates come before pairs
        own, culprit = residuals[suspect, used[suspect]], found.culprit(suspect, Flaw.NOISE)
        is_new = not {*culprit.layers} <= {i for c in culprits for i in c.layers}
        if is_new and not any(map(_holds_signal, [own, *np.array_split(own, _PARTS)])):
            culprits.append(culprit)
    return culprits if are_few(len(culprits), found.pairs.images) else []


def _holds_signal(residuals: Array) -> bool:
    """Say whether residual phasors lean towards zero phase more than those of noise would."""
    deviation = np.sqrt(np.sum(np.abs(residuals) ** 2) / 2)
    return bool(residuals.real.sum() > NormalDist().inv_cdf(1 - _MISSED / _PARTS) * deviation)


def _gain(found: Predictions, suspect: Index, change: _Change) -> float:
    """Return the sum of cosines that a change gains; zero unless the suspect then fits all over."""

    def fits(residuals: Array, arcs: Array) -> bool:
        return bool(residuals.real @ arcs > _FITS * (found.coherence[suspect] @ arcs))

    before = found.residuals[suspect] if change.sound is None else change.sound
    after, telling = change.mended, change.telling
    gains = (after - before).real[telling]
    is_mended = fits(after, telling) and fits(after, found.is_good[suspect])
    if fits(before, telling) or not is_mended or gains.mean() < _LEAST_GAIN:
        return 0.0
    is_sure = significance(gains) > critical_value(len(found.images) * change.tried)
    return float(gains.sum()) if is_sure else 0.0


def _stated(found: Predictions, suspect: Index, column: Array) -> float:
    """Return a suspect's mean value of a column, with the sign that its residuals have."""
    members = found.members[suspect]
    return float(members @ column / np.count_nonzero(members))


def _conjugation(
    found: Predictions, suspect: Index, telling: Array, is_unchecked: Array
) -> Iterator[_Change]:
    """Mirror the phase of a single pair that no loop checks."""
    (own,), pairs = np.nonzero(found.members[suspect]), found.pairs
    if len(own) == 1 and is_unchecked[own[0]]:
        arcs = np.asarray(telling[suspect, : len(columns_of(pairs))].any(axis=0))
        columns = design_of(pairs, pairs.hub).T
        model = np.array([_stated(found, suspect, c) for c in columns]) @ found.values[suspect]
        mirrored = found.residuals[suspect].conj() * as_phasors(-2 * model)
        yield _Change(Flaw.CONJUGATED, arcs, mirrored)


def _other_years(found: Predictions, suspect: Index, telling: Array) -> Iterator[_Change]:
    """Move a date by whole years, to within half a year of the span of the others."""
    image, pairs = found.images[suspect], found.pairs
    if image < 0 or pairs.years is None:
        return
    others = np.delete(pairs.years, image)[np.delete(pairs.degrees, image) > 0]
    others = others - pairs.years[image]
    years = np.arange(np.rint(others.min()), np.rint(others.max()) + 1)
    shifts = -np.median(radians_a_metre(pairs)) * years[years != 0]
    if shifts.size:
        mended = _best_shifted(found, suspect, telling, _VELOCITY, shifts)
        yield _Change(Flaw.WRONG_YEAR, telling[suspect, _VELOCITY], mended, len(shifts))


def _other_baselines(found: Predictions, suspect: Index, telling: Array) -> Iterator[_Change]:
    """Give a suspect any baseline like those of the other pairs.

    Heat and atmosphere mimic a small error of the baseline, so a large one has to fit better than
    every small one does. Where the arcs cross the walls of one roof, and all have the same step, a
    large error is a small one plus whole cycles, and fits no better.
    """
    kz, grid = found.pairs.kz, np.linspace(-1, 1, 2 * _CANDIDATES + 1)
    shifts = _WIDEST * usual_size(kz) * grid - _stated(found, suspect, kz)
    mimicked = max(_HEAT * np.median(radians_a_metre(found.pairs)), _usual_shift(found, telling))
    mended = _best_shifted(found, suspect, telling, _HEIGHT, shifts)
    sound = _best_shifted(found, suspect, telling, _HEIGHT, mimicked * grid)
    arcs = telling[suspect, _HEIGHT]
    step = np.abs(found.values[suspect, _HEIGHT]) @ arcs / max(arcs.sum(), 1)
    yield _Change(Flaw.WRONG_BASELINE, arcs, mended, 1 + np.ptp(shifts) * step / np.pi, sound)


def _best_shifted(
    found: Predictions, suspect: Index, telling: Array, unknown: int, shifts: Array
) -> Array:
    """Return the residuals after that change to a suspect's column which fits best."""
    arcs, steps = telling[suspect, unknown], found.values[suspect, unknown]
    power = as_phasors(-np.outer(shifts, steps[arcs])) @ found.residuals[suspect, arcs]
    return np.asarray(found.residuals[suspect] * as_phasors(-shifts[power.real.argmax()] * steps))


def _usual_shift(found: Predictions, telling: Array) -> float:
    """Return the error of kz that heat or atmosphere may mimic on one date, judged by all dates."""
    steps = found.values[:, _HEIGHT] * telling[:, _HEIGHT]
    shifts = np.sum(steps * np.angle(found.residuals), axis=1) / (np.sum(steps**2, axis=1) + 1e-30)
    deviation = 1.4826 * np.median(np.abs(shifts))  # of a normal distribution with this median
    return float(-stdtrit(len(shifts) - 1, FALSE_ALARMS / len(shifts) / 2) * deviation)
