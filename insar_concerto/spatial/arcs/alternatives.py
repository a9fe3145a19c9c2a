"""Offer the other `explanations` to the pixels that the first one fits poorly."""

from dataclasses import replace

import numpy as np

from insar_concerto.estimate.joint.evidence import learn_shares
from insar_concerto.estimate.joint.modes import residuals_of
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs import explanations
from insar_concerto.spatial.arcs.explanations import Explanation, Problem
from insar_concerto.spatial.arcs.views import Views

#: The temporal coherence below which other explanations are tried: a usual threshold for persistent
#: scatterers.
FITS_WELL = 0.8
#: The log of each one's prior: one pixel in twenty, or more if the scene shows it.
_LOG_OTHER = -3.0
#: Pixels that are enough to learn from, and the log odds of signal from which one teaches a term.
_SAMPLE, _SURE = 4096, 7.0


def other_explanations(views: Views, pixels: Array, firsts: list[Explanation]) -> list[Explanation]:
    """Try the other view, runs of dates and shared terms. The last of ``firsts`` was searched."""
    tile, searched = views.solved, firsts[-1]
    own = pixels[searched.problem.index]
    index = np.flatnonzero((searched.coherence < FITS_WELL) & ~tile.is_incoherent[own])
    if not index.size:
        return []
    poor, log_signal = searched.problem.take(index), searched.evidence.log_total[index]

    other = explanations.explain(_other_view(views, pixels, poor))
    found = [other, explanations.as_faint(other)] if other.problem.is_increments else [other]
    log_other = np.logaddexp.reduce([each.evidence.log_total for each in found])
    shares = learn_shares(np.array([log_signal, log_other])[:, :: len(index) // _SAMPLE + 1])
    found = [each.times(np.clip(np.log(shares[1] / shares[0]), _LOG_OTHER, 0)) for each in found]

    runs, log_prior = explanations.in_runs(poor, searched.modes.values[:, :2, index], views.order)
    if runs.index.size:
        found.append(explanations.explain(runs).times(log_prior + _LOG_OTHER))

    if (columns := _shared_terms(views, _sure_residuals(firsts))) is not None:
        merit = log_signal if tile.quality is None else tile.quality[own[index]]
        wider = explanations.with_terms(poor, columns, merit)
        found += [explanations.explain(wider).times(_LOG_OTHER)] if wider.index.size else []
    return found


def _sure_residuals(firsts: list[Explanation]) -> Array:
    """Return the (layer, pixel) residuals of a sample of the pixels that hold signal."""
    sure = [np.flatnonzero(first.evidence.log_total > _SURE) for first in firsts]
    stride, parts = sum(map(len, sure)) // _SAMPLE + 1, []
    for first, index in zip(firsts, sure, strict=True):
        some, problem = index[::stride], first.problem.take(index[::stride])
        values = first.modes.values[:, first.evidence.log_ratio[:, some].argmax(axis=0), some]
        parts.append(residuals_of(problem.cycles, problem.model, values) * (problem.weights > 0))
    return np.hstack(parts)


def _other_view(views: Views, pixels: Array, problem: Problem) -> Problem:
    """Return the same pixels as increments if they were images, and the other way round."""
    increments, images, own = views.increments, views.images, pixels[problem.index]
    assert increments is not None
    if not views.is_increments:
        links = None if images.links is None else images.links[:, own]
        cycles = increments.differences(problem.cycles)
        weights, model = increments.weights(problem.weights, links), increments.model
        return replace(problem, cycles=cycles, weights=weights, model=model, is_increments=True)
    cycles, weights = increments.sums(problem.cycles), views.image_weights(own)
    return Problem(problem.index, cycles, weights, images.model, images.reach, 1.0, False)


def _shared_terms(views: Views, residuals: Array) -> Array | None:
    """Return (layer, term) columns in the view that is solved: the known ones, or a learnt one.

    One unit of each turns the images by one cycle from the lowest to the highest.
    """
    increments, columns = views.increments, views.images.terms
    assert increments is not None
    if columns is None:
        if (learnt := explanations.learn_term(residuals, views.solved.model)) is None:
            return None
        columns = (increments.sums(learnt) if views.is_increments else learnt)[:, None]
    columns = columns / np.ptp(columns, axis=0)
    return increments.differences(columns) if views.is_increments else columns
