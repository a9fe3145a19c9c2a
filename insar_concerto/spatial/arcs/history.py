"""From a tile's heights to its unwrapped series, and to the unknowns that fit those.

The unknowns take up their share of the unwrapped screens. They are then the least-squares fit to
the unwrapped phase, whichever way the arcs were integrated. Motion that is not steady is kept out
of the height, and counts towards the velocity, which is the slope of the whole series.
"""

from dataclasses import dataclass, replace

import numpy as np

from insar_concerto.estimate.joint.drift import inflation_by_drift
from insar_concerto.estimate.joint.modes import residuals_of
from insar_concerto.estimate.model import HEIGHT, VELOCITY, Model
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs.increments import Increments, in_order_of_time, previous_layers
from insar_concerto.spatial.arcs.screens import Cells
from insar_concerto.spatial.arcs.solve import Surface
from insar_concerto.spatial.arcs.tracking import Course, Tracks, follow, odds_of_half_a_cycle
from insar_concerto.spatial.arcs.unsteady import unsteady_motion

#: The odds against a pixel up to which it speaks for the ground around it.
TRUSTED_ODDS = 0.01
#: Pixels in one of the cells on which dates are compared. More would blur steep fringes.
_IN_A_CELL = 4.0
#: A date, or its tie to earlier ones, holds no signal if its weight is below this share of the
#: pixel's mean. In simulated speckle of 20 looks, noise has 0.03 to 0.1.
_FAINT = 0.15
#: Cycles of noise in an image, 0.3 rad, at which two neighbours are half a cycle apart in an
#: increment only at five standard deviations.
_QUIET = 0.05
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


def history_of(surface: Surface, model: Model) -> History:
    """Fit all the unknowns of ``model``, of which the surface has the first one or two."""
    solved, gains = surface.solved, model.gains[: model.unknowns].astype(np.float32)
    trusted = solved.rival_odds + solved.noise_odds < TRUSTED_ODDS
    if model.unknowns == 1:
        values, left = solved.values + gains @ surface.screens, surface.screens + solved.residuals
        left -= model.design.astype(np.float32) @ (values - solved.values).astype(np.float32)
        return History(
            values,
            solved.variance,
            left,
            left,
            solved.counts,
            solved.velocity_odds,
            np.ones(len(trusted)),
        )

    tracks, noise = _tracks(surface), solved.residuals * ~solved.is_free
    steady, unsteady = tracks.smooth, tracks.own
    if model.unknowns > len(solved.values):  # the fits had no column for the known terms
        steady += noise if solved.shared is None else noise + solved.shared
        noise *= 0
    variance = _noise_variance(surface, tracks, model, trusted)
    if solved.shared is not None and model.unknowns == len(solved.values):
        _doubt_learnt_term(tracks, solved.shared, model)
        of_height, added = _height_in_learnt_term(solved.shared, model)
        steady, unsteady = steady + of_height, unsteady + solved.shared - of_height
        variance[HEIGHT] += added
    coarse = Cells.over(surface.cells.places[:, surface.pixels], _COARSE, None)
    moving, walk, added = unsteady_motion(
        _about_the_mean(steady, surface.owner, trusted), model, coarse, trusted
    )
    steady[:, moving] -= walk
    unsteady[:, moving] += walk
    variance[HEIGHT, moving] += added

    of_motion = model.only(range(VELOCITY, model.unknowns)).gains[: model.unknowns - 1]
    change = gains @ steady
    steady -= model.design.astype(np.float32) @ change
    by_motion = of_motion.astype(np.float32) @ unsteady
    unsteady -= model.design[:, VELOCITY:].astype(np.float32) @ by_motion
    change[VELOCITY:] += by_motion
    change[: len(solved.values)] += solved.values
    # What is unsteady in the other dates may as well have followed a known term by chance.
    spread = np.einsum("lp,lp->p", unsteady, unsteady) / model.freedom
    variance[VELOCITY + 1 :] += np.outer(_unsteady_gains(of_motion, model)[1:], spread)
    variance[VELOCITY:] += _gains_of_steps(of_motion, model) ** 2 @ tracks.step_variance
    left = steady + unsteady + noise
    steady += noise + solved.residuals * solved.is_free
    return History(
        change,
        variance,
        left,
        steady,
        tracks.counts,
        tracks.odds + solved.velocity_odds,
        _shortfall(tracks.is_guess, model),
    )


def _tracks(surface: Surface) -> Tracks:
    """Follow each region that has screens of its own."""
    solved, tile, pixels = surface.solved, surface.views.images, surface.pixels
    noise, weights = solved.residuals * ~solved.is_free, tile.weights.take(pixels, axis=1)
    cycles = residuals_of(tile.cycles.take(pixels, axis=1) - noise, tile.model, solved.values)
    cycles -= 0 if solved.shared is None else solved.shared
    faint = _FAINT * weights.mean(axis=0)
    linked = weights >= 0 if tile.links is None else tile.links.take(pixels, axis=1) > faint / 2
    course = Course(
        cycles, noise, solved.counts, weights > faint, linked, solved.is_free,
        _voices(surface),
        solved.variance[VELOCITY],
    )  # fmt: skip
    places = surface.cells.places[:, pixels]
    # A cell holds a few pixels with a voice, or else is one of the screens.
    in_one = course.voice.sum() / max(
        len(np.unique(surface.cells.holding(pixels[course.voice > 0]))), 1
    )
    places = places / (
        2.0 if surface.cells.are_pixels else min(np.sqrt(_IN_A_CELL / max(in_one, 1)), 1)
    )
    owners = np.unique(surface.owner)
    if len(owners) == 1:
        return follow(course, Cells.over(places, 1.0, None), tile.model)
    smooth, own, steps = np.empty((3, *cycles.shape), np.float32)
    whole = Tracks(
        smooth, own, course.counts, np.empty(len(pixels)), steps, np.empty(steps.shape, bool)
    )
    for members in (np.flatnonzero(surface.owner == owner) for owner in owners):
        part = replace(course, **{name: a.take(members, -1) for name, a in vars(course).items()})
        found = follow(part, Cells.over(places[:, members], 1.0, None), tile.model)
        for name, values in vars(found).items():
            getattr(whole, name)[..., members] = values
    return whole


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


def _voices(surface: Surface) -> Array:
    """Return 1 for the pixels that speak for the ground around, and else 0.

    Among scatterers there is no crowd to average the noise of a weak one that is free to move.
    """
    solved = surface.solved
    voices = solved.rival_odds + solved.noise_odds < 10 * TRUSTED_ODDS
    if not surface.views.is_increments:
        variance = np.einsum("lp,lp->p", solved.residuals, solved.residuals) / len(solved.residuals)
        voices &= ~solved.is_free | (variance < _QUIET**2)
    return np.asarray(voices, np.float32)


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


def _about_the_mean(series: Array, owner: Array, trusted: Array) -> Array:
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
