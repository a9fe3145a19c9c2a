"""Predict each date's phase from all the other dates, and each pair's where no loop checks it."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.stack.screening.arcs import as_phasors
from insar_concerto.stack.screening.findings import Culprit, Flaw
from insar_concerto.stack.screening.fitting import ArcFit, fits_well
from insar_concerto.stack.screening.pairs import Index, Pairs


@dataclass(frozen=True, eq=False)
class Predictions:
    """For each suspect, a date or a pair, the arcs as the other pairs alone fit them."""

    pairs: Pairs
    #: (suspect,) its image, or −1 for a pair.
    images: Array
    #: (suspect, pair) +1 or −1 for the pairs that hold it.
    members: Array
    #: (suspect, arc) its mean residual phasor, and whether the other pairs fit that arc well.
    residuals: Array
    is_good: Array
    #: (suspect, arc) the mean cosine of the other pairs' residuals.
    coherence: Array
    #: (suspect, arc) the mean cosine of a sound suspect, given how far it lies from the others.
    expected: Array
    #: (suspect, unknown, arc) the steps, and those over their standard deviations.
    values: Array
    strengths: Array

    def culprit(self, suspect: Index, cause: Flaw) -> Culprit:
        """Accuse a suspect."""
        if self.images[suspect] >= 0:
            return self.pairs.date_culprit(self.images[suspect], cause)
        return self.pairs.pair_culprit(int(np.abs(self.members[suspect]).argmax()), cause)


def predict(pairs: Pairs, fit: ArcFit, is_unchecked: Array) -> Predictions:
    """Leave out each suspect in turn, by one step of least squares from the fit of all.

    Without that, a date with a very long baseline or far from the others would fit itself.
    """
    images, members = _suspects(pairs, is_unchecked)
    design, unknowns = fit.design, fit.design.shape[1]
    suspect, pair = np.nonzero(members)
    sums = csr_array((np.ones(len(pair), np.float32), (suspect, np.arange(len(pair)))))
    within = np.abs(members).astype(np.float32)

    def of_others(values: Array) -> Array:
        return np.asarray(values.sum(axis=0) - sums @ values[pair])

    products = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
    inverse = np.linalg.pinv(of_others(products).reshape(-1, unknowns, unknowns), hermitian=True)
    known = of_others((fit.residuals != 0).astype(np.float32))
    coherence = of_others(fit.residuals.real) / np.maximum(known, 1)
    bounded = np.clip(coherence, 0.3, 0.9999)
    pulls = [of_others(column[:, None] * fit.residuals.imag) for column in design.T.astype("f4")]
    shifts = inverse.astype(np.float32) @ np.stack(pulls, axis=1) / bounded[:, None]
    turn = np.einsum("eu,eua->ea", design[pair].astype(np.float32), shifts[suspect])
    left = fit.residuals[pair] * as_phasors(-turn)
    left.imag *= members[suspect, pair][:, None]
    present = sums @ (left != 0).astype(np.float32)

    freedom = max(pairs.images - 2 - unknowns + (pairs.hub is not None), 1)
    variance = -2 * np.log(bounded) * np.float32((pairs.images - 2) / freedom)
    inflation = _inflation_by_sharing(pairs, design)
    leverage = sums @ np.einsum("eu,euv,ev->e", design[pair], inverse[suspect], design[pair])
    leverage = (leverage / within.sum(axis=1) * inflation.max()).astype(np.float32)
    spreads = np.sqrt(np.abs(np.einsum("suu->su", inverse)) * inflation + 1e-30).astype(np.float32)
    values = fit.values.astype(np.float32) + shifts
    is_good = fits_well(coherence, pairs.images) & (known > len(pairs) / 2)
    return Predictions(
        pairs, images, members, sums @ left / np.maximum(present, 1), is_good & (present > 0),
        coherence, np.exp(-variance * (1 + leverage[:, None]) / 2),
        values, np.abs(values) / (spreads[:, :, None] * np.sqrt(variance)[:, None]),
    )  # fmt: skip


def _suspects(pairs: Pairs, is_unchecked: Array) -> tuple[Array, Array]:
    """Return the dates but a single reference, and unchecked pairs that are not a date's only."""
    images = np.setdiff1d(np.flatnonzero(pairs.degrees), [pairs.hub] * (pairs.hub is not None))
    is_inner = np.minimum(pairs.degrees[pairs.minus], pairs.degrees[pairs.plus]) > 1
    lone = np.flatnonzero(is_unchecked & is_inner)
    members = np.vstack([
        np.equal.outer(images, pairs.plus).astype(np.int8) - np.equal.outer(images, pairs.minus),
        np.equal.outer(lone, np.arange(len(pairs))),
    ])  # fmt: skip
    return np.append(images, np.full(len(lone), -1)), members


def _inflation_by_sharing(pairs: Pairs, design: Array) -> Array:
    """Return (unknown,) how many times noise that belongs to the images raises a fit's variance."""
    if pairs.hub is not None:
        return np.ones(design.shape[1])
    gains = np.linalg.pinv(design)
    by_images = np.sum((pairs.incidence.T @ gains.T) ** 2, axis=0) / 2
    return np.asarray(np.maximum(by_images / (np.sum(gains**2, axis=1) + 1e-300), 1))
