"""From a tile's heights to its unwrapped series, and to the unknowns that fit those.

The unknowns take up their share of the unwrapped screens. They are then the least-squares fit to
the unwrapped phase, whichever way the arcs were integrated. Motion that is not steady is kept out
of the height, and counts towards the velocity, which is the slope of the whole series.
"""

from dataclasses import dataclass

import numpy as np

from insar_concerto.estimate.joint.drift import inflation_by_drift
from insar_concerto.estimate.model import HEIGHT, VELOCITY, Model
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs.courses import tracks_of
from insar_concerto.spatial.arcs.increments import Increments, in_order_of_time, previous_layers
from insar_concerto.spatial.arcs.screens import Cells
from insar_concerto.spatial.arcs.solve import Surface
from insar_concerto.spatial.arcs.tracking import Tracks, odds_of_half_a_cycle
from insar_concerto.spatial.arcs.unsteady import unsteady_motion

#: The odds against a pixel up to which it is trusted to measure the scene.
TRUSTED_ODDS = 0.01
#: The side, in cells of the screens, of those on which steady ground is averaged.
_COARSE = 4.0
#: How many times a fit to increments of white noise exceeds the variance that it states.
_SHARED_IMAGES = 1.5


@dataclass(frozen=True)
class History:
    """Arrays whose last axis runs over the solved pixels, with a level for each region."""

    values: Array  #: (unknown, pixel)
    variance: Array  #: (unknown, pixel), without the part that the witnesses tell
    #: (layer, pixel) the unwrapped phase less the fit, and the same without unsteady motion.
    left: Array
    steady: Array
    counts: Array  #: (layer, pixel) whether a date holds signal
    motion_odds: Array  #: that some date is on a wrong cycle
    #: How many times the leak is larger than the residuals show, because dates are missing.
    shortfall: Array


@dataclass
class _Series:
    """The unwrapped (layer, pixel) cycles beyond the surface's values, in three parts."""

    steady: Array  #: what all the unknowns are fitted to
    unsteady: Array  #: motion, which is kept out of the height
    noise: Array  #: what the pixel's own fit has left, and needs no further one
    variance: Array  #: (unknown, pixel), as in `History`


def history_of(surface: Surface, model: Model) -> History:
    """Fit all the unknowns of ``model``, of which the surface has the first one or two."""
    solved = surface.solved
    if model.unknowns == 1:
        return _of_still_ground(surface, model)
    tracks, trusted = tracks_of(surface), solved.rival_odds + solved.noise_odds < TRUSTED_ODDS
    variance = _noise_variance(surface, tracks, model, trusted)
    series = _Series(tracks.smooth, tracks.own, solved.residuals * ~solved.is_free, variance)
    _add_shared_terms(series, tracks, surface, model)
    _set_unsteady_motion_apart(series, surface, model, trusted)
    values = _take_out_the_fit(series, tracks, model)
    values[: len(solved.values)] += solved.values
    return History(
        values=values,
        variance=series.variance,
        left=series.steady + series.unsteady + series.noise,
        steady=series.steady + (series.noise + solved.residuals * solved.is_free),
        counts=tracks.counts,
        motion_odds=tracks.odds + solved.velocity_odds,
        shortfall=_shortfall(tracks.is_guess, model),
    )


def _of_still_ground(surface: Surface, model: Model) -> History:
    solved, change = surface.solved, model.gains[:1].astype(np.float32) @ surface.screens
    left = surface.screens + solved.residuals - model.design.astype(np.float32) @ change
    none, ones = solved.velocity_odds, np.ones(len(surface.pixels))
    return History(solved.values + change, solved.variance, left, left, solved.counts, none, ones)


def _add_shared_terms(series: _Series, tracks: Tracks, surface: Surface, model: Model) -> None:
    """Put back the terms that were taken out before the dates were followed."""
    shared = surface.solved.shared
    if model.unknowns > len(surface.solved.values):  # most fits had no column for the known terms
        series.steady += series.noise if shared is None else series.noise + shared
        series.noise *= 0
    elif shared is not None:
        _doubt_learnt_term(tracks, shared, model)
        of_height, added = _height_in_learnt_term(shared, model)
        series.steady += of_height
        series.unsteady += shared - of_height
        series.variance[HEIGHT] += added


def _set_unsteady_motion_apart(
    series: _Series, surface: Surface, model: Model, trusted: Array
) -> None:
    coarse = Cells.over(surface.cells.places[:, surface.pixels], _COARSE, None)
    levelled = _about_the_median(series.steady, surface.owner, trusted)
    moving, motion, added = unsteady_motion(levelled, model, coarse, trusted)
    series.steady[:, moving] -= motion
    series.unsteady[:, moving] += motion
    series.variance[HEIGHT, moving] += added


def _take_out_the_fit(series: _Series, tracks: Tracks, model: Model) -> Array:
    """Return the (unknown, pixel) values that fit the series, which keep what those leave."""
    design = model.design.astype(np.float32)
    values = model.gains[: model.unknowns].astype(np.float32) @ series.steady
    series.steady -= design @ values
    of_motion = model.only(range(VELOCITY, model.unknowns)).gains[: model.unknowns - 1]
    by_motion = of_motion.astype(np.float32) @ series.unsteady
    series.unsteady -= design[:, VELOCITY:] @ by_motion
    values[VELOCITY:] += by_motion

    series.variance[VELOCITY:] += _gains_of_steps(of_motion, model) ** 2 @ tracks.step_variance
    if model.unknowns > VELOCITY + 1:  # unsteady motion may have followed a known term by chance
        spread = np.einsum("lp,lp->p", series.unsteady, series.unsteady) / model.freedom
        steps = np.diff(series.unsteady[in_order_of_time(model)], axis=0)
        spread = np.maximum(spread - np.mean(steps**2, axis=0) / 2, 0)  # white noise is counted
        series.variance[VELOCITY + 1 :] += np.outer(_unsteady_gains(of_motion, model)[1:], spread)
    return np.asarray(values)


def _height_in_learnt_term(shared: Array, model: Model) -> tuple[Array, Array]:
    """Return the (layer, pixel) part of a learnt term that is height, and the variance left.

    No fit can see the part of the true term that looks like height. But temperature changes less
    from date to date than baselines do, so the term is taken to be the one with the smallest
    increments.
    """
    increments = Increments.of(model)
    steps, of_steps = increments.differences(shared), increments.model
    heights = of_steps.gains[HEIGHT].astype(np.float32) @ steps
    variance = np.mean(steps**2, axis=0) * of_steps.covariance[HEIGHT, HEIGHT] * _SHARED_IMAGES
    return np.outer(model.design[:, HEIGHT].astype(np.float32), heights), variance


def _doubt_learnt_term(tracks: Tracks, shared: Array, model: Model) -> None:
    """Allow for an interval over which a term was not learnt, and may change by its range."""
    previous, some = previous_layers(model), np.flatnonzero(shared.any(axis=0))
    for layer in np.flatnonzero((previous >= 0) & np.all(shared == shared[previous], axis=1)):
        variance = np.ptp(shared[:, some], axis=0) ** 2 / 3
        tracks.step_variance[layer, some] += variance
        tracks.odds[some] += odds_of_half_a_cycle(variance)


def _noise_variance(surface: Surface, tracks: Tracks, model: Model, trusted: Array) -> Array:
    """Return (unknown, pixel) variances from each pixel's own noise, which may drift with time."""
    solved, searched = surface.solved, surface.views.images.model
    free, variance = np.flatnonzero(solved.is_free), solved.variance.copy()
    variance *= inflation_by_drift(searched, solved.residuals, trusted & ~solved.is_free)[:, None]
    if free.size:  # their velocity is the slope of their series, and not that of their increments
        unseen = (np.eye(searched.layers) - searched.columns @ searched.gains).astype(np.float32)
        own, counts = unseen @ tracks.own.take(free, axis=1), tracks.counts.take(free, axis=1)
        inflation = inflation_by_drift(searched, own, trusted[free])[VELOCITY]
        spread = np.einsum("lp,lp->p", own, own) / np.maximum(counts.mean(0) * searched.freedom, 1)
        leverage = searched.gains[VELOCITY] ** 2
        unseen_share = (leverage / leverage.sum()).astype(np.float32) @ ~counts
        variance[:, free] = solved.variance[:, free]
        variance[VELOCITY, free] *= unseen_share
        variance[VELOCITY, free] += spread * inflation * leverage.sum()
    ratios = np.diag(model.covariance)
    rows = np.append(np.arange(len(variance)), np.zeros(model.unknowns - len(variance), int))
    return np.asarray(variance[rows] * (ratios / np.diag(searched.covariance)[rows])[:, None], "f4")


def _shortfall(is_guess: Array, model: Model) -> Array:
    """Return `History.shortfall`: fewer dates give a worse fit, and fewer residuals."""
    shortfall, some = np.ones(is_guess.shape[1], np.float32), np.flatnonzero(is_guess.any(axis=0))
    leverage, measured = model.gains[HEIGHT] ** 2, ~is_guess[:, some]
    shares = (leverage / leverage.sum()) @ measured * measured.mean(axis=0)
    shortfall[some] = np.maximum(shares, 1 / model.layers) ** -0.5
    return shortfall


def _about_the_median(series: Array, owner: Array, trusted: Array) -> Array:
    """Take from each date the median of its region, which is arbitrary."""
    out = series.copy()
    for number in np.unique(owner[trusted]):
        members = owner == number
        sample = np.flatnonzero(members & trusted)
        level = np.median(series[:, sample[:: max(len(sample) // 1024, 1)]], axis=1)
        np.subtract(out, level[:, None], out=out, where=members)
    return out


def _unsteady_gains(gains: Array, model: Model) -> Array:
    """Return (unknown,) the variance that a random walk gives a fit, over that of its residuals."""
    steps = _gains_of_steps(
        np.vstack([gains, np.eye(model.layers) - model.columns @ model.gains]), model
    )
    squares = np.sum(steps**2, axis=1)
    return np.asarray(squares[: len(gains)] * model.freedom / squares[len(gains) :].sum())


def _gains_of_steps(gains: Array, model: Model) -> Array:
    """Return (unknown, layer): what a step of one cycle from each date on does to a fit."""
    order, steps = in_order_of_time(model), np.empty(gains.shape, np.float32)
    steps[:, order] = np.cumsum(gains[:, order[::-1]], axis=1)[:, ::-1]  # a whole part adds nothing
    return np.asarray(np.where(model.parts > 0, steps, gains), np.float32)
