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
#: Rounds in which a term is learnt again, and the pixels that it must explain in each.
_ROUNDS, _LEAST_EXPLAINED = 3, 4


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

    merit, columns = (
        log_signal if tile.quality is None else tile.quality[own[index]],
        views.images.terms,
    )
    if columns is not None:
        columns = _in_cycles(
            views,
            views.increments.differences(columns)
            if views.increments and views.is_increments
            else columns,
        )
    elif (learnt := explanations.learn_term(_sure_residuals(firsts), tile.model)) is not None:
        columns = _refined(views, _in_cycles(views, learnt[:, None]), poor, merit, log_signal)
    if columns is not None and (wider := explanations.with_terms(poor, columns, merit)).index.size:
        found.append(explanations.explain(wider).times(_LOG_OTHER))
    return found


def _refined(
    views: Views, column: Array, poor: Problem, merit: Array, before: Array
) -> Array | None:
    """Learn a term again from the pixels that it explains, or return None if there are too few.

    The first pixels that fit hold little of it. Each round reaches higher up the towers.
    """
    for _ in range(_ROUNDS):
        wider = explanations.with_terms(poor, column, merit, 1 / (2 * _ROUNDS))
        if not wider.index.size:
            return None
        found, places = explanations.explain(wider), poor.index.searchsorted(wider.index)
        gain = found.evidence.log_total + _LOG_OTHER - np.maximum(before[places], _SURE / 2)
        if (chosen := np.flatnonzero(gain > 0)).size < _LEAST_EXPLAINED:
            return None
        values = found.modes.values[:, found.evidence.log_ratio[:, chosen].argmax(axis=0), chosen]
        left = residuals_of(wider.cycles[:, chosen], wider.model, values) * (
            wider.weights[:, chosen] > 0
        )
        amounts = values[wider.model.unknowns - 1]
        column = _in_cycles(views, column + (left @ amounts / (amounts @ amounts))[:, None])
    return column


def _in_cycles(views: Views, columns: Array) -> Array:
    """Scale (layer, term) columns so that one unit turns the images by a cycle from end to end."""
    images = views.increments.sums(columns) if views.increments and views.is_increments else columns
    return np.asarray(columns / np.ptp(images, axis=0))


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
