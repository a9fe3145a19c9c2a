"""Simulated stacks and slow, obvious estimators that share no code with the package."""

import numpy as np
import xarray as xr

TAU = 2 * np.pi
LIGHT_SPEED = 299_792_458.0
#: Heights of ambiguity of a stack that nobody designed; its cycle is 21 m.
AMBIGUITIES = np.array([21.0, -29.3, 37.9, 55.1, -83.0])
KZ = TAU / AMBIGUITIES


def wrap(phase):
    return (phase + np.pi) % TAU - np.pi


def as_stack(phase, kz, **coords):
    dims = ("baseline", *{1: (), 2: ("pixel",), 3: ("y", "x"), 4: ("time", "y", "x")}[phase.ndim])
    coords = {
        name: (dims, v) if getattr(v, "shape", 0) == phase.shape else v
        for name, v in coords.items()
    }
    return xr.DataArray(phase, {"kz": (dims[: np.ndim(kz)], kz), **coords}, dims)


def gaussian_stack(height, kz=KZ, noise=0.0, seed=0, extra=0.0, dtype=np.float32):
    """``extra`` is phase that is neither height nor noise."""
    height = np.asarray(height, float)
    phase = (np.multiply.outer(kz, height) if np.ndim(kz) == 1 else kz * height) + extra
    noise = np.reshape(noise, (-1, *[1] * height.ndim))
    phase = phase + noise * np.random.default_rng(seed).standard_normal(phase.shape)
    return as_stack(wrap(phase).astype(dtype), kz)


def circular_normal(rng, shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def multilook(first, second):
    """Return phase and sample coherence of two images whose looks lie along the last axis."""
    product = np.sum(first * second.conj(), axis=-1)
    power = np.sum(np.abs(first) ** 2, axis=-1) * np.sum(np.abs(second) ** 2, axis=-1)
    return np.angle(product), np.abs(product) / np.sqrt(power)


def speckle_stack(height, coherence, looks, kz=KZ, seed=0, extra=0.0):
    """Form every look of two images. At one look the stack carries the true coherence."""
    rng, shape = np.random.default_rng(seed), (len(kz), *np.shape(height))
    true = np.broadcast_to(coherence, shape)
    first, other = (circular_normal(rng, (*shape, looks)) for _ in range(2))
    second = true[..., None] * first + np.sqrt(1 - true[..., None] ** 2) * other
    noise, sample = multilook(first, second)
    phase = wrap(np.multiply.outer(kz, height) + noise + extra).astype(np.float32)
    measured = (sample if looks > 1 else true).astype(np.float32)
    return as_stack(phase, kz, coherence=measured, looks=looks)


def best_fit_on_a_grid(stack, height_range, noise):
    """Return the least-squares height among 64 a cycle, for a (layer, pixel) stack."""
    kz = stack.kz.values
    grid = np.arange(*height_range, TAU / np.abs(kz).max() / 64)
    weights = np.broadcast_to(1 / np.square(noise), kz.shape)
    best = [
        grid[np.nansum(weights * wrap(phase - np.outer(grid, kz)) ** 2, axis=1).argmin()]
        for phase in stack.values.T
    ]
    return np.array(best)


def anywhere(low, high, shape=4000, seed=1):
    return np.random.default_rng(seed).uniform(low, high, shape)


def hills(shape=(64, 80), low=20.0, high=280.0):
    y, x = np.indices(shape)
    relief = np.sin(y / 17 + 1) * np.cos(x / 23) + 0.4 * np.sin((x + 2 * y) / 31)
    return low + (high - low) * (relief - relief.min()) / np.ptp(relief)


def town(shape=(96, 96), seed=2):
    """Return gentle ground with a flat-roofed block on every plot."""
    rng, height = np.random.default_rng(seed), hills(shape, 10, 50)
    for top in range(4, shape[0] - 16, 24):
        for left in range(4, shape[1] - 16, 24):
            height[top : top + 13, left : left + 15] = height[top, left] + rng.uniform(25, 120)
    return height


def screens(layers, shape, size=1.0, seed=3):
    """Return smooth radians and a constant for each layer."""
    rng, (y, x) = np.random.default_rng(seed), np.indices(shape)
    waves = rng.normal(0, 1 / 30, (2, layers, 6, 1, 1))
    shifts = rng.uniform(0, TAU, (layers, 6, 1, 1))
    smooth = np.cos(waves[0] * y + waves[1] * x + shifts).sum(axis=1) / np.sqrt(3)
    return size * smooth + rng.uniform(-np.pi, np.pi, (layers, 1, 1))


def wrong(result, height):
    return ~(np.abs(result.height.values - height) < result.cycle / 2)


def flagged(result, meaning):
    attributes = result["flags"].attrs
    bit = attributes["flag_masks"][attributes["flag_meanings"].split().index(meaning)]
    return result["flags"].values & bit > 0
