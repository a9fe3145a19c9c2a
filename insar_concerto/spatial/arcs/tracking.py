"""Follow the ground from date to date, once its heights are known.

What is left of the phase then is motion and atmosphere, and their change from one date to the next
is smooth in space. So each date is compared with the last that counted, the change is smoothed and
unwrapped, and each pixel takes the cycle nearest to it. Where a date holds no signal, or no pair
ties it to the dates before, the change comes from the ground around.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import erfc

from insar_concerto.estimate.model import VELOCITY, Model
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.compiler import Array, kernel
from insar_concerto.spatial.arcs import pyramid
from insar_concerto.spatial.arcs.increments import in_order_of_time, previous_layers
from insar_concerto.spatial.arcs.jumps import cut_off_by_jumps
from insar_concerto.spatial.arcs.ruptures import unwrap_change
from insar_concerto.spatial.arcs.screens import Cells, add_to_cells, blurred

#: Standard deviations, in cells: of the smoothing, and of the test for signal.
_NARROW, _WIDE = 0.55, 2.5
#: Cells over which the change is compared, to tell how well the ground around stands in for a
#: pixel.
_LAGS = (1, 4, 16, 64)
#: A date holds no signal where its mean phasor is shorter than this share of the usual one, which
#: is 1.3 rad of noise; and the pairs of pixels that it takes to tell.
_FAINT, _LEAST_PAIRS = 0.42, 30
#: The share of its own surprise that a pixel carries on to the next date. The surprises of white
#: noise then have 1.4 times its variance, in place of 2, and those of a random walk 1.2 times.
_GAIN = 0.6
#: The share of its pixels that a cell needs on a date.
_MOST = 0.5
#: The cycles that a sudden jump hides, root mean square: 3 to 25 cm, from X to L band.
_HIDDEN_CYCLES = 2.0
#: The agreement from which a cell stands in for others. Noise at the edge of a gap has less.
_CLEAN = 0.6
_TAU = np.float32(TAU)


@dataclass(frozen=True)
class Course:
    """The phases of some pixels, less their heights and velocities. Arrays end in the pixels."""

    cycles: Array  #: (layer, pixel)
    #: (layer, pixel) noise that is known from the pixel's fit, and is not in ``cycles``.
    noise: Array
    counts: Array  #: (layer, pixel) whether a date may hold signal
    coherent: Array  #: (layer, pixel) the same, by its weight
    linked: Array  #: (layer, pixel) whether some pair ties an image to the dates before it
    is_free: Array  #: whether the pixel's motion may differ from that of the ground around
    voice: Array  #: from 0 to 1: how much it says of the ground around
    velocity_variance: Array


@dataclass(frozen=True)
class Tracks:
    """The unwrapped course. It starts at zero in each part of the network."""

    smooth: Array  #: (layer, pixel) cycles that a pixel shares with the ground around
    own: Array  #: (layer, pixel) the rest
    counts: Array  #: (layer, pixel) whether a date holds signal
    odds: Array  #: that some date is on a wrong cycle
    #: (layer, pixel) in cycles², of an error that sets in on a date and then stays.
    step_variance: Array
    #: (layer, pixel) whether a date comes from ground so far away that its atmosphere is another.
    is_guess: Array


def follow(course: Course, cells: Cells, model: Model) -> Tracks:
    """Unwrap the pixels of one region, which lie on these ``cells``."""
    tracker, order = _Tracker(course, cells, model), in_order_of_time(model)
    previous = previous_layers(model)
    for layer, following in zip(order, np.roll(order, -1), strict=True):
        if previous[layer] < 0:
            tracker.start(is_pair=not model.parts[layer])
        tracker.advance(layer, following if previous[following] == layer else None)
    return tracker.finish()


class _Tracker:
    def __init__(self, course: Course, cells: Cells, model: Model) -> None:
        self._course, self._cells, self._model = course, cells, model
        self._place, self._pixels = cells.holding(slice(None)), np.arange(len(course.voice))
        shape = course.cycles.shape
        self._smooth, self._own, self._surprises, self._steps = np.zeros((4, *shape), np.float32)
        self._counts, self._odds = course.counts.copy(), np.zeros(shape[1], np.float32)
        self._is_guess = np.zeros(shape, bool)
        self._fits = None if course.is_free.all() else np.cos(_TAU * course.noise)
        if self._fits is not None:
            usual = np.einsum("lp,lp->p", self._fits, course.counts) / (course.counts.sum(0) + 1e-9)
            self._usual_fit = self._mean(usual, course.voice, _WIDE)
        self._all_voices = np.maximum(blurred(self._binned(course.voice), _NARROW)[0], 0.02)
        #: The structure function of each date's change, and the ties that are guesses.
        self._structure: list[list[float]] = []
        self._changes: list[tuple[int, Array, Array]] = []
        self._breaks: list[tuple[int, Array, Array, Array]] = []

    def start(self, is_pair: bool) -> None:
        """Begin a part of the network. A pair's phase counts from zero, and an image's does not."""
        count = len(self._pixels)
        self._level, self._shared, self._offset = np.zeros((3, count), np.float32)
        self._has_begun, self._is_tied = np.full(count, is_pair), np.full(count, is_pair)
        self._last_time = np.zeros(count)

    def advance(self, layer: int, following: int | None) -> None:
        """Unwrap one date."""
        course, counts = self._course, self._counts[layer]
        counts &= self._by_majority(course.coherent[layer])
        if self._fits is not None:
            fit = self._mean(self._fits[layer], course.voice * counts, _WIDE)
            counts &= ~self._at_pixels(fit < _FAINT * self._usual_fit)
        self._is_tied &= self._by_majority(course.linked[layer])
        surprise = course.cycles[layer] - self._offset - self._level
        tied = counts & self._is_tied

        angle, agreement, support, faint = self._smoothed(surprise, course.voice * tied)
        if faint.any():  # this date is noise there, or else it begins a new run
            lost = self._at_pixels(faint)
            counts &= ~lost | self._agrees_with(layer, following)
            tied &= ~lost
            angle, agreement, support, _ = self._smoothed(surprise, course.voice * tied)
        change = self._change(layer, angle, agreement, support)

        rows = self._smooth[layer], self._own[layer], self._surprises[layer]
        _take_nearest_cycles(
            (surprise, change, tied, course.is_free), self._level, self._shared, rows
        )
        unwrapped = self._smooth[layer] + self._own[layer]
        self._tie_anew(layer, np.flatnonzero(counts & ~tied), unwrapped, support == 0)
        np.copyto(self._last_time, self._model.design[layer, VELOCITY], where=counts)

    def finish(self) -> Tracks:
        """Add the odds of slips of single pixels, and of the ties that are guesses."""
        times, previous = self._model.design[:, VELOCITY], previous_layers(self._model)
        spans = np.abs(times - np.where(previous >= 0, times[previous], 0))
        if self._changes:
            layers, changes, support = map(np.array, zip(*self._changes, strict=True))
            for date, cells in cut_off_by_jumps(
                changes, support, spans[layers] + 1e-3 * spans.max()
            ):
                self._doubt(layers[date], cells, _HIDDEN_CYCLES)

        sizes = np.abs(self._surprises)
        variance = np.einsum("lp,lp->p", sizes, sizes) / (np.count_nonzero(sizes, axis=0) + 1e-9)
        near = np.nonzero(sizes > 0.2)
        slips = np.exp((sizes[near] - 0.5) / variance[near[1]])  # the other cycle's Gaussian odds
        self._steps[near] += slips / (1 + slips)
        odds = self._odds + np.bincount(near[1], slips, len(variance))

        by_lag = np.reshape(self._structure, (-1, len(_LAGS))).T
        measured = (lag[np.isfinite(lag)] for lag in by_lag)
        structure = np.maximum.accumulate([np.median(lag) if lag.size else 0 for lag in measured])
        spans = spans[previous >= 0]
        # The velocities hold atmosphere, which a long gap multiplies. Irregular dates give a fit to
        # increments about a quarter of the variance that independent increments would.
        drift = 0.25 / (len(spans) * np.median(spans**2) + 1e-30) if len(spans) else 0.0
        for layer, index, distance, span in self._breaks:
            around = np.interp(distance, _LAGS, structure)
            step = around + (drift * around + self._course.velocity_variance[index]) * span**2
            self._steps[layer, index] += step
            odds[index] += odds_of_half_a_cycle(step)
        return Tracks(self._smooth, self._own, self._counts, odds, self._steps, self._is_guess)

    def _change(self, layer: int, angle: Array, agreement: Array, support: Array) -> Array:
        """Return each pixel's unwrapped change, and note the pixels at which it is in doubt."""
        if not support.any():
            return np.zeros(len(self._pixels), np.float32)
        found = unwrap_change(angle, agreement, support)
        cycles, known = found.cycles, support > 0
        cycles -= np.rint(np.median(cycles[known]))
        self._changes.append((layer, cycles, support))
        self._structure.append(_structure_function(cycles, known))
        if found.in_doubt is not None:
            self._doubt(layer, found.in_doubt, found.slip)
        if np.any(self._course.voice[~known.ravel()[self._place]] > 0.5):
            cycles = np.where(
                known, cycles, pyramid.smoothed(cycles, known & (agreement > _CLEAN), 0)
            )
            near = ndimage.maximum_filter(known, int(2 * _WIDE))
            self._is_guess[layer] = ~self._at_pixels(near) & ~self._counts[layer]
        return np.asarray(self._cells.read(cycles[None], self._pixels)[0])

    def _doubt(self, layer: int, cells: Array, slip: float) -> None:
        """Note that the pixels of some (y, x) cells may slip by so many cycles from a date on."""
        in_doubt = self._at_pixels(cells)
        self._odds += in_doubt
        np.maximum(self._steps[layer], in_doubt * np.float32(slip**2), out=self._steps[layer])

    def _tie_anew(self, layer: int, index: Array, unwrapped: Array, untied: Array) -> None:
        """Let pixels that nothing ties to their past go on from where the ground around is."""
        self._offset[index] = self._course.cycles[layer, index] - unwrapped[index]
        broken = index[self._has_begun[index]]
        if broken.size:
            distance = (
                np.full(untied.shape, np.inf)
                if untied.all()
                else ndimage.distance_transform_edt(untied)
            )
            span = self._model.design[layer, VELOCITY] - self._last_time[broken]
            self._breaks.append((layer, broken, distance.ravel()[self._place[broken]], span))
        self._has_begun[index] = self._is_tied[index] = True

    def _by_majority(self, passes: Array) -> Array:
        """Fail the few that pass among many that do not: sample coherence is high by luck."""
        if passes.all():
            return passes
        share = self._mean(passes, self._course.voice, _WIDE)
        return np.asarray(passes & self._at_pixels(share > _FAINT))

    def _agrees_with(self, layer: int, following: int | None) -> Array | bool:
        """Say at which pixels a date is coherent with the next."""
        if following is None:
            return False
        course = self._course
        weights = course.voice * course.counts[layer] * course.counts[following]
        change = course.cycles[following] - course.cycles[layer]
        *_, support, faint = self._smoothed(change, weights)
        return self._at_pixels((support > 0) & ~faint)

    def _smoothed(self, cycles: Array, weights: Array) -> tuple[Array, Array, Array, Array]:
        """Return each cell's mean phase, its agreement and its weight, and where that is noise."""
        angles = _TAU * (cycles - np.rint(cycles))
        rows = weights * np.cos(angles), weights * np.sin(angles), weights
        sums = self._binned(*rows)
        real, imaginary, support = blurred(sums, _NARROW)
        # Products of two different pixels measure the agreement without bias, however few there
        # are.
        each = blurred(sums[2:], _NARROW / 2**0.5)[0] / np.float32(2 * _NARROW**2)
        power, pairs = real**2 + imaginary**2, np.maximum(support**2 - each, 0)
        wide = blurred(np.array([power - each, pairs]), _WIDE)
        faint = (wide[0] < _FAINT**2 * wide[1]) & (
            wide[1] > _LEAST_PAIRS / (_WIDE * _NARROW**2) ** 2
        )
        if faint.any():  # out to its shore, which the wide smoothing has blurred
            faint = ndimage.binary_dilation(
                faint, None, int(2 * _WIDE), power - each <= _FAINT * pairs
            )
        support *= support > _MOST * self._all_voices  # a few pixels may agree by luck
        agreement = np.sqrt(power) / (support + 1e-9) * (support > 0)
        return np.arctan2(imaginary, real) / _TAU, agreement, support, faint

    def _mean(self, values: Array, weights: Array, width: float) -> Array:
        sums = blurred(self._binned(values * weights, weights), width)
        return np.asarray(np.where(sums[1] > 0, sums[0] / (sums[1] + 1e-20), 1))

    def _binned(self, *rows: Array) -> Array:
        sums = np.zeros((len(rows), *self._cells.shape), np.float32)
        for row, image in zip(rows, sums, strict=True):
            add_to_cells(np.asarray(row, np.float32), self._place, image.reshape(-1))
        return sums

    def _at_pixels(self, image: Array) -> Array:
        """Read a (y, x) mask at the pixels."""
        if image.all() or not image.any():
            return np.full(len(self._place), image.flat[0])
        return np.asarray(image.ravel().take(self._place))


@kernel
def _take_nearest_cycles(
    given: tuple[Array, Array, Array, Array],
    level: Array,
    shared: Array,
    rows: tuple[Array, Array, Array],
) -> None:
    """Move each pixel on by the change around it and its own surprise; fill one date's rows."""
    (difference, change, tied, is_free), (smooth, own, surprises) = given, rows
    for p in range(len(level)):
        surprise = difference[p] - change[p]
        surprise = surprise - np.rint(surprise) if tied[p] else np.float32(0)
        unwrapped = level[p] + change[p] + surprise
        level[p] += change[p] + (np.float32(_GAIN) * surprise if is_free[p] else surprise)
        shared[p] = shared[p] + change[p] if is_free[p] else unwrapped
        smooth[p], own[p], surprises[p] = shared[p], unwrapped - shared[p], surprise


def _structure_function(image: Array, known: Array) -> list[float]:
    """Return the mean square difference of known cells at each of `_LAGS`, or else NaN."""
    image = np.where(known, image, np.nan)
    found = []
    for lag in _LAGS:
        steps = np.append(
            image[lag:, ::4] - image[:-lag, ::4], image[::4, lag:] - image[::4, :-lag]
        )
        steps = steps[np.isfinite(steps)]
        found.append(float(steps @ steps / len(steps)) if len(steps) else np.nan)
    return found


def odds_of_half_a_cycle(variance: Array) -> Array:
    """Return the odds that a Gaussian error of this variance, in cycles², exceeds half a cycle."""
    beyond = erfc(0.5 / np.sqrt(2 * variance + 1e-12))
    return np.asarray(beyond / (1 - beyond + 1e-9))
