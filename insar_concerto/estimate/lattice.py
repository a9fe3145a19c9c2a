"""Integer bootstrapping on a reduced lattice (Teunissen 1998), for any number of unknowns.

Before it is measured, the phase has the covariance Q = Σ + Σₖ aₖ·aₖᵀ·σₖ², with a term for each
unknown's range and for each common phase. Reducing the lattice of Q gives integer combinations of
the layers that can each be rounded, given those before. A step's *surprise* is what its phase adds
to what was foreseen, wrapped into ±½.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from insar_concerto.estimate.simd.compiler import Array

#: Layers that a lattice chain combines. Further ones are rounded singly, which keeps it O(N).
MAX_COMBINED = 12
#: A deviation so large that every combination worth rounding cancels a common phase.
UNKNOWN_OFFSET_CYCLES = 1e3
#: Lovász's δ, at its customary value.
_LOVASZ = 0.99


class Bootstrap(NamedTuple):
    """The steps that round some layers' combinations."""

    combinations: Array  #: (step, layer) integers
    coupling: Array  #: (step, earlier step): how an earlier surprise shifts this step's guess
    gains: Array  #: (step, column): the change in the values for a cycle of surprise
    deviations: Array  #: (step,) cycles of surprise that are expected
    covariance: Array  #: (column, column) of the values after the last step


def bootstrap(columns: Array, weights: Array, prior_std: Array, cancel: bool = False) -> Bootstrap:
    """Return the steps for layers with a (layer, column) design and (layer,) weights.

    The design is in cycles for each unit, and ``prior_std`` is (column,) in those units. With
    ``cancel``, only the combinations are kept in which a phase common to all layers cancels.
    """
    # Row i writes layer i's phase in independent unit causes: the columns, then each noise.
    causes = np.column_stack([columns * prior_std, np.diag(weights**-0.5)])
    combinations = reduce_lattice(causes)
    if cancel:
        combinations = combinations[combinations.sum(axis=1) == 0]
    steps = len(combinations)
    directions, triangle = np.linalg.qr((combinations @ causes).T, mode="complete")
    deviations, effects = np.diag(triangle), prior_std[:, None] * directions[: len(prior_std)]
    seen, unseen = np.split(effects, [steps], axis=1)
    coupling = np.tril((triangle[:steps] / deviations[:, None]).T, -1)
    gains = (seen / deviations).T
    return Bootstrap(combinations, coupling, gains, np.abs(deviations), unseen @ unseen.T)


def subsets(weights: Array, sizes: Array, powers: Iterable[float]) -> list[Array]:
    """Propose quiet layers to combine, ranked by their (layer,) ``sizes``.

    Each power spreads the picks over the ranks: 1 evenly, higher ones towards the smallest, and
    infinity not at all.
    """
    count = min(len(weights), MAX_COMBINED)
    quiet = np.flatnonzero(weights >= np.sort(weights)[-count] / 2)
    quiet = quiet[np.argsort(sizes[quiet], kind="stable")]
    place, spare = np.linspace(0, 1, count), len(quiet) - count
    spreads = (place**power * math.isfinite(power) for power in powers)
    picks = {tuple(np.arange(count) + np.rint(spare * s).astype(int)) for s in spreads}
    return [quiet[list(pick)] for pick in sorted(picks)]


def success_rate(deviations: Array, leaps: Iterable[float]) -> float:
    """Return the chance that a chain ends right, from the cycles that its steps may be off by.

    ``leaps`` are those of the layers that are rounded singly, without their own noise: a layer
    that is misled by that does little harm. A step that only finds a common phase cannot fail.
    """
    risks = np.append(deviations, [2 * leap for leap in leaps])
    return chance_of_rounding_right(risks[risks < UNKNOWN_OFFSET_CYCLES / 4])


def chance_of_rounding_right(deviations: Array) -> float:
    """Return the chance that normal errors of these deviations, in cycles, all stay within ½."""
    return math.prod(math.erf(1 / (math.sqrt(8) * max(d, 1e-9))) for d in deviations)


def reduce_lattice(basis: Array) -> Array:
    """Return the unimodular matrix that LLL-reduces the rows of ``basis``, shortest first."""
    count = len(basis)
    triangle = np.linalg.qr(basis.T, mode="r")
    mu = (triangle / np.diag(triangle)[:, None]).T.tolist()
    norm = (np.diag(triangle) ** 2).tolist()
    integers = np.eye(count).tolist()  # lists: at this size NumPy's call overhead dominates
    k = 1
    while k < count:
        for j in range(k - 1, -1, -1):
            if whole := round(mu[k][j]):
                mu[k] = [a - whole * b for a, b in zip(mu[k], mu[j], strict=True)]
                integers[k] = [a - whole * b for a, b in zip(integers[k], integers[j], strict=True)]
        link = mu[k][k - 1]
        shorter = norm[k] + link**2 * norm[k - 1]
        if shorter >= _LOVASZ * norm[k - 1]:
            k += 1
            continue
        new_link = link * norm[k - 1] / shorter
        norm[k - 1], norm[k] = shorter, norm[k - 1] * norm[k] / shorter
        integers[k - 1], integers[k] = integers[k], integers[k - 1]
        mu[k - 1][: k - 1], mu[k][: k - 1] = mu[k][: k - 1], mu[k - 1][: k - 1]
        mu[k][k - 1] = new_link
        for row in mu[k + 1 :]:
            rest = row[k - 1] - link * row[k]
            row[k - 1], row[k] = row[k] + new_link * rest, rest
        k = max(k - 1, 1)
    return np.array(integers)
