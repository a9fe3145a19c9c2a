"""Faults of sign in many pairs at once, in networks that have no loops to show them."""

import numpy as np

from insar_concerto.stack.screening.arcs import Arcs, as_phasors
from insar_concerto.stack.screening.findings import (
    Fault,
    StackError,
    are_few,
    critical_value,
    significance,
)
from insar_concerto.stack.screening.fitting import (
    REACH,
    STEP,
    ArcFit,
    columns_of,
    fit_arcs,
    usual_size,
)
from insar_concerto.stack.screening.pairs import Pairs
from insar_concerto.stack.screening.stated import have_one_sign

#: With fewer pairs, signs that are free to choose would fit anything.
_FEWEST_PAIRS = 8
#: Pairs on each side of a single reference that it takes to tell its phase from a velocity.
_FEWEST_ON_A_SIDE = 3
#: Other signs are right if they halve the misfit, gain this much coherence, and leave no more
#: than this many times the misfit of the arcs that fitted well anyway.
_LEAST_GAIN, _NEARLY_AS_GOOD = 0.05, 2.5


def refuse_opposed_signs(pairs: Pairs, arcs: Arcs, fit: ArcFit) -> None:
    """Refuse a stack whose arcs fit their heights only if many baselines change sign.

    The cosine of an arc's phase gives the size of its step in height whatever the signs. The sines
    then are each pair's sign times each arc's, which is the leading singular vector.
    """
    if len(pairs) < _FEWEST_PAIRS:
        return
    phasors, kz = arcs.phasors[pairs.layers], pairs.kz
    shared = None if pairs.hub is None else pairs.sides_of(pairs.hub)
    if pairs.hub is not None and not pairs.names[pairs.hub]:  # images have a phase in common
        phasors = phasors * phasors[np.abs(kz).argmin()].conj()
    heights = np.arange(2 * REACH["height"]) * STEP / 2 / usual_size(kz)
    model = as_phasors(np.outer(kz, heights))
    best = (2 * phasors.real.T @ model.real - np.sum(model.real**2, axis=0)).argmax(axis=1)
    tall = np.flatnonzero(heights[best] * usual_size(kz) > STEP * 3 / 4)
    least = critical_value(1) + np.sqrt(len(pairs)) / 2
    if len(tall) < least**2:
        return
    votes = phasors.imag[:, tall] * model.imag[:, best[tall]]
    vector = np.ones(len(pairs))
    for _ in range(8):
        vector = votes @ np.sign(vector @ votes)
    flipped = vector * np.sign(np.sign(vector) @ kz**2) < 0
    plainly = np.flatnonzero(flipped & (np.abs(kz) > usual_size(kz) / 4))
    if are_few(len(plainly), len(pairs)):
        return
    signs, columns = np.where(flipped, -1, 1), columns_of(pairs)
    readings = (
        (columns | {"height": signs * kz}, shared),
        ({n: signs * c for n, c in columns.items()}, None if shared is None else signs * shared),
    )
    tall_arcs = arcs.phasors[pairs.layers][:, tall]
    after = max((fit_arcs(tall_arcs, *reading).coherence for reading in readings), key=np.sum)
    gains = after - fit.coherence[tall]
    fits = 1 - np.median(after) < _NEARLY_AS_GOOD * (1 - np.quantile(fit.coherence, 0.75))
    if (
        fits
        and np.median(gains) > max(_LEAST_GAIN, 1 - np.median(after))
        and significance(gains) > least
    ):
        if have_one_sign(pairs):
            raise StackError(Fault.UNSIGNED)
        raise StackError(Fault.OPPOSED, tuple(map(pairs.name_of, plainly)))


def refuse_sorted_dates(pairs: Pairs, arcs: Arcs, fit: ArcFit) -> None:
    """Refuse a single reference whose own noise has opposite signs before and after it.

    Each side gets a velocity and a constant of its own. The constant is the reference's noise, so
    the two agree in sign on most arcs, even if the ground jumped or turned at that date.
    """
    if pairs.hub is None or pairs.spans is None or not pairs.names[pairs.hub]:
        return
    shared, velocity = pairs.sides_of(pairs.hub), columns_of(pairs)["velocity"]
    sides = [np.flatnonzero(shared * pairs.spans * sign > 0) for sign in (-1, 1)]
    if min(map(len, sides)) < _FEWEST_ON_A_SIDE:
        return
    flat = arcs.phasors[pairs.layers] * as_phasors(-np.outer(pairs.kz, fit.values[0]))
    before, after = (fit_arcs(flat[s], {"velocity": velocity[s]}, shared[s]) for s in sides)
    votes = np.sign(np.sin(before.values[-1]) * np.sin(after.values[-1]))
    if -significance(votes) > critical_value(1):
        raise StackError(Fault.SORTED_DATES)
