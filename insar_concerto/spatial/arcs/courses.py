"""Hand the solved pixels of a tile to `tracking`, region by region."""

from dataclasses import replace

import numpy as np

from insar_concerto.estimate.joint.modes import residuals_of
from insar_concerto.estimate.model import VELOCITY
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs.screens import Cells
from insar_concerto.spatial.arcs.solve import Surface
from insar_concerto.spatial.arcs.tracking import Course, Tracks, follow

#: The odds against a pixel up to which it speaks for the ground around it.
_VOICE_ODDS = 0.1
#: Pixels in one of the cells on which dates are compared. More would blur steep fringes.
_IN_A_CELL = 4.0
#: A date, or its tie to earlier ones, holds no signal if its weight is below this share of the
#: pixel's mean. In simulated speckle of 20 looks, noise has 0.03 to 0.1.
_FAINT = 0.15
#: Cycles of noise in an image, 0.3 rad, at which two neighbours are half a cycle apart in an
#: increment only at five standard deviations.
_QUIET = 0.05


def tracks_of(surface: Surface) -> Tracks:
    """Follow each region that has screens of its own."""
    course, model, owners = _course(surface), surface.views.images.model, np.unique(surface.owner)
    places = surface.cells.places[:, surface.pixels] / _side(surface, course.voice > 0)
    if len(owners) == 1:
        return follow(course, Cells.over(places, 1.0, None), model)
    smooth, own, steps = np.empty((3, *course.cycles.shape), np.float32)
    odds, is_guess = np.empty(len(surface.pixels)), np.empty(steps.shape, bool)
    whole = Tracks(smooth, own, course.counts, odds, steps, is_guess)
    for members in (np.flatnonzero(surface.owner == owner) for owner in owners):
        part = replace(course, **{name: a.take(members, -1) for name, a in vars(course).items()})
        found = follow(part, Cells.over(places[:, members], 1.0, None), model)
        for name, values in vars(found).items():
            getattr(whole, name)[..., members] = values
    return whole


def _course(surface: Surface) -> Course:
    solved, tile, pixels = surface.solved, surface.views.images, surface.pixels
    noise, weights = solved.residuals * ~solved.is_free, tile.weights.take(pixels, axis=1)
    cycles = residuals_of(tile.cycles.take(pixels, axis=1) - noise, tile.model, solved.values)
    cycles -= 0 if solved.shared is None else solved.shared
    faint = _FAINT * weights.mean(axis=0)
    linked = weights >= 0 if tile.links is None else tile.links.take(pixels, axis=1) > faint / 2
    return Course(
        cycles, noise, solved.counts, weights > faint, linked, solved.is_free, _voices(surface),
        solved.variance[VELOCITY],
    )  # fmt: skip


def _side(surface: Surface, has_voice: Array) -> float:
    """Return the side, in cells of the screens, of a cell with a few voices; at most 1."""
    if surface.cells.are_pixels:
        return float(np.sqrt(_IN_A_CELL))
    occupied = len(np.unique(surface.cells.holding(surface.pixels[has_voice])))
    return float(min(np.sqrt(_IN_A_CELL * max(occupied, 1) / max(has_voice.sum(), 1)), 1))


def _voices(surface: Surface) -> Array:
    """Return 1 for the pixels that speak for the ground around, and else 0.

    Among scatterers there is no crowd to average the noise of a weak one that is free to move.
    """
    solved = surface.solved
    voices = solved.rival_odds + solved.noise_odds < _VOICE_ODDS
    if not surface.views.is_increments:
        variance = np.einsum("lp,lp->p", solved.residuals, solved.residuals) / len(solved.residuals)
        voices &= ~solved.is_free | (variance < _QUIET**2)
    return np.asarray(voices, np.float32)
