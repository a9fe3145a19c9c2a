"""Faults of sign in many pairs at once, in networks that have no loops to show them."""

import numpy as np

from insar_concerto.estimate.simd.compiler import Array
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
    refine,
    usual_size,
)
from insar_concerto.stack.screening.pairs import Pairs
from insar_concerto.stack.screening.stated import have_one_sign

#: With fewer pairs, signs that are free to choose would fit anything.
_FEWEST_PAIRS = 8
#: Pairs on each side of a single reference that it takes to tell its phase from a velocity.
_FEWEST_ON_A_SIDE = 3
#: Rounds of fitting and choosing signs, at most.
_ROUNDS = 4
#: Other signs are right if they halve the misfit, gain this much coherence, and leave no more
#: than this many times the misfit of the arcs that fitted well anyway.
_LEAST_GAIN, _AS_GOOD = 0.05, 3


def refuse_opposed_signs(pairs: Pairs, arcs: Arcs, fit: ArcFit) -> None:
    """Refuse a stack whose arcs fit their heights only if many baselines change sign."""
    least = critical_value(1) + np.sqrt(len(pairs)) / 2  # each pair's sign is free
    signs, tall = _signs_by_phase(pairs, arcs, fit)
    if len(pairs) < _FEWEST_PAIRS or len(tall) < least**2 or not len(_opposed(pairs, signs)):
        return
    phasors = arcs.phasors[pairs.layers][:, tall]
    trials = (_refined(pairs, phasors, signs, conjugates) for conjugates in (False, True))
    signs, refit = max(trials, key=lambda trial: trial[1].coherence.sum())
    # Of the arcs with a step in height, those that neither reading fits are too long or too noisy.
    is_step = np.abs(refit.values[0]) * usual_size(pairs.kz) > STEP / 2
    both = np.array([refit.coherence, fit.coherence[tall]])[:, is_step]
    after, before = both[:, np.argsort(-both.max(axis=0))[: is_step.sum() * 2 // 3]]
    if significance(after - before) < least:
        return
    misfit, usual_misfit = 1 - np.median(after), 1 - np.quantile(fit.coherence, 0.75)
    if np.median(after - before) < max(_LEAST_GAIN, misfit) or misfit > _AS_GOOD * usual_misfit:
        return
    opposed = _opposed(pairs, signs)
    if have_one_sign(pairs) and len(opposed) > 1:
        raise StackError(Fault.UNSIGNED)
    if not are_few(len(opposed), len(pairs)):
        raise StackError(Fault.OPPOSED, tuple(map(pairs.name_of, opposed)))


def _opposed(pairs: Pairs, signs: Array) -> Array:
    """Return the pairs with the rarer sign, but for baselines too short to have a clear one."""
    is_rarer = signs * np.sign(signs @ pairs.kz**2) < 0
    return np.flatnonzero(is_rarer & (np.abs(pairs.kz) > usual_size(pairs.kz) / 4))


def _refined(pairs: Pairs, phasors: Array, signs: Array, conjugates: bool) -> tuple[Array, ArcFit]:
    """Fit the arcs and choose each pair's sign in turn. Return the signs and the last fit.

    A sign belongs to the baseline alone or, with ``conjugates``, to the pair's whole phase.
    """
    stated, shared = columns_of(pairs), pairs.sides_of_hub
    for _ in range(_ROUNDS):
        others = signs if conjugates else 1
        columns = {n: c * (signs if n == "height" else others) for n, c in stated.items()}
        fit = fit_arcs(phasors, columns, None if shared is None else shared * others)
        signed = (
            fit.design @ fit.values if conjugates else np.outer(fit.design[:, 0], fit.values[0])
        )
        gains = np.sum((fit.residuals * as_phasors(2 * signed) - fit.residuals).real, axis=1)
        if (gains <= 0).all():
            break
        signs = np.where(gains > 0, -signs, signs)
    return signs, fit


def _signs_by_phase(pairs: Pairs, arcs: Arcs, fit: ArcFit) -> tuple[Array, Array]:
    """Return +1 or −1 for the sign that the phase gives each baseline, and the arcs that tell.

    The cosine of an arc's phase gives the size of its step in height whatever the signs. The sines
    then are each pair's sign times each arc's, which is their leading singular vector.
    """
    phasors, kz = arcs.phasors[pairs.layers], pairs.kz
    if pairs.hub is not None and not pairs.names[pairs.hub]:  # images have a phase in common
        phasors = phasors * phasors[np.abs(kz).argmin()].conj()
    steps = np.arange(2 * REACH["height"]) * STEP / 2
    model = as_phasors(np.outer(kz, steps / usual_size(kz)))
    best = (2 * phasors.real.T @ model.real - np.sum(model.real**2, axis=0)).argmax(axis=1)
    # Arcs that fit as stated are flat, or their steps are in velocity, and tell nothing of signs.
    tall = np.flatnonzero((steps[best] > STEP / 2) & (fit.coherence < np.median(fit.coherence)))
    if not tall.size:
        return np.ones(len(kz)), tall
    votes = phasors.imag[:, tall] * model.imag[:, best[tall]]
    signs = np.where(votes @ np.linalg.eigh(votes.T @ votes)[1][:, -1] < 0, -1, 1)
    return signs * np.where(signs @ kz**2 < 0, -1, 1), tall


def refuse_sorted_dates(pairs: Pairs, arcs: Arcs, fit: ArcFit) -> None:
    """Refuse a single reference before which time, and its own noise, have the opposite sign.

    Each side of it gets a velocity and a constant of its own; the constant is the reference's
    noise. If the ground jumped at that date the velocities still agree, and if it turned round the
    constants do. Only sorted dates set both against each other.
    """
    if pairs.hub is None or pairs.spans is None or not pairs.names[pairs.hub]:
        return
    shared, velocity = pairs.sides_of(pairs.hub), columns_of(pairs)["velocity"]
    sides = [shared * pairs.spans * sign > 0 for sign in (-1, 1)]
    if min(side.sum() for side in sides) < _FEWEST_ON_A_SIDE:
        return
    phasors = arcs.phasors[pairs.layers]
    flat = phasors * as_phasors(-np.outer(pairs.kz, fit.values[0]))
    starts = [fit_arcs(flat[s], {"velocity": velocity[s]}, shared[s]).values for s in sides]
    design = np.column_stack([pairs.kz, *(s * c for s in sides for c in (velocity, shared))])
    both = refine(phasors, design, np.vstack([fit.values[0], *starts]), np.ones(len(pairs)))
    _, *by_side = both.values[:, both.coherence > np.quantile(both.coherence, 0.25)]
    votes = [by_side[0] * by_side[2], np.sin(by_side[1]) * np.sin(by_side[3])]
    # With few pairs, an error of the height alone sets the sides against each other (Sheppard).
    errors = np.linalg.pinv(design)
    errors /= np.linalg.norm(errors, axis=1, keepdims=True) + 1e-300
    by_chance = np.arcsin(np.clip(np.sum(errors[1:3] * errors[3:], axis=1), -1, 0)) * 2 / np.pi
    agreement = significance(np.sign(votes) - by_chance[:, None])
    if agreement.max() < 0 and agreement.sum() < -np.sqrt(2) * critical_value(1):
        raise StackError(Fault.SORTED_DATES)
