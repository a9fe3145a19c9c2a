"""Rank a stack's dates and pairs by how well they agree with the rest."""

from dataclasses import dataclass

import numpy as np

from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.stack.screening.arcs import as_phasors, choose_arcs
from insar_concerto.stack.screening.findings import Flaw
from insar_concerto.stack.screening.fitting import design_of, fit_pairs, fits_well
from insar_concerto.stack.screening.pairs import Pairs
from insar_concerto.stack.screening.verdict import FEWEST_IMAGES, Screening

#: Arcs that a layer needs for its coherence to be known to 0.15.
_FEWEST_ARCS = 20


@dataclass(frozen=True)
class Standing:
    """How well a date or a pair fits."""

    #: As 2021-03-04, or 2021-03-04_2021-03-16.
    name: str
    #: The numbers of its layers in the whole stack.
    layers: tuple[int, ...]
    #: The mean cosine of its residuals on short arcs: 1 is perfect, 0 is noise, NaN is unknown.
    coherence: float
    #: Why it is set aside, if it is.
    cause: Flaw | None


@dataclass(frozen=True)
class Ranking:
    """Those that are set aside come first, then the others from the worst to the best."""

    #: Without a single reference, which is in every pair.
    dates: list[Standing]
    #: Empty for a stack of images.
    pairs: list[Standing]


def rank(screening: Screening) -> Ranking:
    """Hold every layer against the heights and velocities that the kept layers give."""
    if (pairs := screening.pairs) is None:
        return Ranking([], [])
    coherence = _coherence(screening, pairs)
    by_name = {culprit.name: culprit.cause for culprit in screening.culprits}
    by_layer = {layer: c.cause for c in screening.culprits for layer in c.layers}
    is_kept, dates, own = ~np.isin(pairs.layers, list(by_layer)), [], []
    for image in np.flatnonzero(pairs.degrees):
        if image != pairs.hub and (name := str(pairs.names[image])):
            within = pairs.sides_of(image) != 0
            counted = within if name in by_name else within & is_kept
            known = coherence[counted & np.isfinite(coherence)]
            mean = float(known.mean()) if known.size else np.nan
            layers = tuple(pairs.layers[within].tolist())
            dates.append(Standing(name, layers, mean, by_name.get(name)))
    if all(pairs.names):
        own = [
            Standing(pairs.name_of(i), (layer,), float(coherence[i]), by_layer.get(layer))
            for i, layer in enumerate(pairs.layers.tolist())
        ]
    return Ranking(sorted(dates, key=_place), sorted(own, key=_place))


def _place(standing: Standing) -> tuple[bool, float]:
    return standing.cause is None, float(np.nan_to_num(standing.coherence, nan=np.inf))


def _coherence(screening: Screening, pairs: Pairs) -> Array:
    """Return each pair's mean cosine of its residuals, on the arcs that the kept pairs fit."""
    kept, unknown = pairs.without(list(screening.culprits)), np.full(len(pairs), np.nan)
    if kept.images < FEWEST_IMAGES or not len(arcs := choose_arcs(screening.whole, kept.layers)):
        return unknown
    fit = fit_pairs(kept, arcs.phasors[kept.layers])
    is_good = fits_well(fit.coherence, kept.images)
    model = as_phasors(design_of(pairs, kept.hub) @ fit.values[:, is_good])
    residuals = arcs.phasors[pairs.layers][:, is_good] * model.conj()
    known = np.count_nonzero(residuals, axis=1)
    return np.where(
        known < _FEWEST_ARCS, unknown, residuals.real.sum(axis=1) / np.maximum(known, 1)
    )
