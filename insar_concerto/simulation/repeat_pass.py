"""Interferograms formed from images, whose atmosphere and speckle they share.

phase of an image = kz·(height − DEM) − 4π/λ·displacement + atmosphere + speckle
phase of a pair = phase of the secondary image − phase of the reference image
"""

from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np

from insar_concerto.simulation.events import Effect, Site, effect_of, reshaped
from insar_concerto.simulation.fields import Array, turbulence, wrapped
from insar_concerto.simulation.landscape import Landscape, Patch
from insar_concerto.simulation.orbits import Passes

#: Noise is drawn block by block, so that no value depends on how the work is divided.
_BLOCK = 256
#: Samples of speckle that are drawn at once, few enough to stay in the processor's cache.
_BATCH = 2**16
#: The ramp over this many pixels, and the layered air over this many metres of height, are each
#: about as strong as the turbulence.
_RAMP_PIXELS, _LAYERING_METRES = 400, 400
#: The standard deviation of the logarithm of the turbulence's strength, from date to date.
_WEATHER = 0.3
#: Reflectors are this many times as common on buildings, and up to this far above the clutter.
_ON_BUILDINGS, _BRIGHTEST_DECIBELS = 5, 15
#: With weak scatterers, strengths start here, and half of them are below the clutter.
_WEAKEST_DECIBELS = -5
#: The truth for each pixel. The last two are not handed out.
_MAPS = (
    "true_height", "true_velocity", "dem", "water", "signal_to_clutter", "event",
    "true_thermal_expansion", "_ground", "_coherence",
)  # fmt: skip


@dataclass(frozen=True)
class Campaign:
    """See `insar_concerto.simulate`."""

    land: Landscape
    passes: Passes
    #: For each image, in rad/m.
    kz: Array
    wavelength: float
    looks: int
    atmosphere: float
    scatterers: float
    incidence_angle: float
    events: tuple[str, ...]
    gives_temperatures: bool

    def draw_layers(self) -> dict[str, Any]:
        """Return dask arrays of the phase, the truth and, if multilooked, the sample coherence.

        ``true_displacement`` and ``has_signal`` are over the images.
        """
        chunks, pairs = (
            da.core.normalize_chunks(_BLOCK, self.land.shape),
            len(self.passes.reference),
        )
        rows = len(_MAPS) + 2 * len(self.kz) * bool(self.events)
        truth = da.map_blocks(self._truth, chunks=((rows,), *chunks), dtype=np.float32)
        arrays = {name: truth[index] for index, name in enumerate(_MAPS) if name[0] != "_"}
        arrays["water"], arrays["event"] = arrays["water"] != 0, arrays["event"] != 0
        unsteady, seen = self._history(truth)
        steady = self.passes.years.astype(np.float32)[:, None, None] * arrays["true_velocity"]
        reflects = arrays["signal_to_clutter"] > 0 if self.scatterers else ~arrays["water"]
        arrays |= {"true_displacement": steady + unsteady, "has_signal": seen & reflects}
        if self.scatterers:
            phase = truth.map_blocks(self._single_look, chunks=((pairs,), *chunks), dtype="c8")
            return arrays | {"phase": phase}
        del arrays["signal_to_clutter"]
        both = truth.map_blocks(self._multilooked, chunks=((2 * pairs,), *chunks), dtype="f4")
        return arrays | {"phase": both[:pairs], "coherence": both[pairs:]}

    def _truth(self, block_info: Any = None) -> Array:
        """Return the layers that ``_MAPS`` names and, with events, those of `_history`."""
        rng, rows, columns = self._block(block_info, stream=0)
        untouched = self.land.patch(rows, columns)
        site = Site(self.land, self.passes, self.incidence_angle, rows, columns, untouched)
        patch, changed = reshaped(site, self.events)
        height, strength = self._reflectors(rng, patch)
        effect = effect_of(replace(site, patch=replace(patch, height=height)), self.events)
        velocity, history = patch.velocity, []
        if self.events:
            trend, unsteady = self._split_motion(effect)
            velocity = velocity + trend
            history = [*unsteady, *np.broadcast_to(effect.has_signal, unsteady.shape)]
        maps = (
            height, velocity, self.land.dem(rows, columns), patch.coherence == 0, strength,
            effect.focus | changed, np.broadcast_to(effect.expansion, height.shape),
            patch.ground, patch.coherence,
        )  # fmt: skip
        return np.array([*maps, *history], np.float32)

    def _split_motion(self, effect: Effect) -> tuple[Array, Array]:
        """Return the events' least-squares velocity, and the motion that this leaves."""
        years, warming = self.passes.years, self.passes.temperatures - self.passes.temperatures[0]
        thermal = np.multiply.outer(warming, np.broadcast_to(effect.expansion, effect.focus.shape))
        motion, centred = effect.motion + thermal, years - years.mean()
        fitted = motion - thermal if self.gives_temperatures else motion
        trend = np.tensordot(centred / (centred @ centred), fitted, 1)
        return trend, motion - motion[0] - np.multiply.outer(years, trend)

    def _history(self, truth: Any) -> tuple[Any, Any]:
        """Return each image's metres beyond the steady motion, and where nothing hides it."""
        count = len(self.kz)
        if not self.events:
            return np.zeros((count, 1, 1), np.float32), np.ones((count, 1, 1), bool)
        return truth[len(_MAPS) : -count], truth[-count:] != 0

    def _block(self, block_info: Any, stream: int) -> tuple[np.random.Generator, Array, Array]:
        """Return a block's own random numbers, its rows and its columns."""
        _, *place = block_info[None]["chunk-location"]
        _, rows, columns = (np.arange(*span) for span in block_info[None]["array-location"])
        return np.random.default_rng([self.land.seed, 2**24 + stream, *place]), rows, columns

    def _reflectors(self, rng: np.random.Generator, patch: Patch) -> tuple[Array, Array]:
        """Return the height that the radar sees, and each reflector's power over the clutter."""
        chance, strength, storey = rng.random((3, *patch.height.shape))
        building = patch.height - patch.ground
        share = self.scatterers * np.where(building > 0, _ON_BUILDINGS, 1)
        present = (chance < share) & (patch.coherence > 0)
        # Half of a building's reflectors are on its roof, and the rest anywhere on its walls.
        below_roof = present * building * np.maximum(1 - 2 * storey, 0)
        decibels = strength * _BRIGHTEST_DECIBELS
        if "weak-scatterers" in self.events:
            decibels = _WEAKEST_DECIBELS + strength**2 * (_BRIGHTEST_DECIBELS - _WEAKEST_DECIBELS)
        return patch.height - below_roof, present * 10 ** (decibels / 10)

    def _image_phases(self, truth: Array, rows: Array, columns: Array) -> Array:
        """Return the wrapped phase of each image before speckle."""
        height, velocity, dem, *_, ground, _ = truth[: len(_MAPS)].astype(float)
        unsteady, _ = self._history(truth)
        kv = -4 * np.pi / self.wavelength * self.passes.days / 365.25
        phases = np.empty((len(kv), *height.shape), np.float32)
        for image in range(len(kv)):
            phase = self.kz[image] * (height - dem) + kv[image] * velocity
            phase -= 4 * np.pi / self.wavelength * unsteady[image]
            if self.atmosphere:
                phase += self._screen(image, ground, rows, columns)
            phases[image] = wrapped(phase)
        return phases

    def _screen(self, image: int, ground: Array, rows: Array, columns: Array) -> Array:
        """Return radians of turbulence, a ramp, air that is layered with height, and a constant."""
        rng = np.random.default_rng([self.land.seed, 2**23, image])
        weather = rng.lognormal(-(_WEATHER**2), _WEATHER)  # its mean square is 1
        down, across, upward = rng.normal(size=3)
        ramp = np.add.outer(down * rows, across * columns) / _RAMP_PIXELS
        delay = weather * turbulence(rng, rows, columns) + ramp + upward * ground / _LAYERING_METRES
        return np.asarray(self.atmosphere * delay + rng.uniform(-np.pi, np.pi))

    def _single_look(self, truth: Array, block_info: Any = None) -> Array:
        """Return complex interferograms of steady reflectors in clutter that never repeats."""
        rng, *places = self._block(block_info, stream=1)
        phases = self._image_phases(truth, *places)
        steady = np.sqrt(truth[_MAPS.index("signal_to_clutter")])
        clutter = rng.standard_normal((*phases.shape, 2), np.float32).view("c8")[..., 0]
        _, seen = self._history(truth)
        # Clutter is uneven, so a bright pixel need not be a stable one.
        brightness = rng.lognormal(0, 0.3, steady.shape).astype(np.float32)
        images = brightness * (steady * seen + clutter * 0.5**0.5) * np.exp(1j * phases)
        return np.asarray(images[self.passes.secondary] * images[self.passes.reference].conj())

    def _multilooked(self, truth: Array, block_info: Any = None) -> Array:
        """Return every pair's phase, and then every pair's sample coherence."""
        rng, *places = self._block(block_info, stream=1)
        first, second, count = self.passes.reference, self.passes.secondary, len(self.kz)
        phases = self._image_phases(truth, *places).reshape(count, -1)
        coherence = truth[_MAPS.index("_coherence")].ravel()
        hidden = ~np.broadcast_to(self._history(truth)[1], (count, *truth.shape[1:]))
        hidden = hidden.reshape(count, -1)
        modes = [part.astype(np.float32) for part in np.linalg.eigh(self.passes.correlation)]
        out = np.empty((2, len(first), coherence.size), np.float32)
        step = max(_BATCH // (count * self.looks), 16)
        for start in range(0, coherence.size, step):
            part = slice(start, start + step)
            speckle = _correlated_speckle(rng, modes, coherence[part], self.looks)
            image, pixel = np.nonzero(hidden[:, part])
            unrelated = rng.standard_normal((len(image), 2 * self.looks), np.float32)
            speckle[image, :, pixel] = unrelated.view(np.complex64)
            products = (speckle[second] * speckle.conj()[first]).sum(1)
            power = (speckle.real**2 + speckle.imag**2).sum(1)
            signal = phases[second, part] - phases[first, part]
            out[0, :, part] = wrapped(signal + np.angle(products))
            out[1, :, part] = np.minimum(abs(products) / np.sqrt(power[first] * power[second]), 1)
        return out.reshape(-1, *truth.shape[1:])


def _correlated_speckle(
    rng: np.random.Generator, modes: list[Array], coherence: Array, looks: int
) -> Array:
    """Return circular Gaussian samples by image, look and pixel.

    Their covariance between images is γ·T + (1 − γ)·I, where γ is the pixel's coherence and T has
    the eigenvalues and eigenvectors in ``modes``. Every γ leaves those eigenvectors as they are.
    """
    values, vectors = modes
    samples = rng.standard_normal((len(values), looks, 2 * len(coherence)), np.float32)
    samples *= np.sqrt(1 + np.outer(values - 1, coherence.repeat(2)))[:, None]
    return np.asarray(np.tensordot(vectors, samples, 1)).view(np.complex64)
