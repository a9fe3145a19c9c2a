"""A small simulated town, and ways to spoil its stack. They share no code with the package."""

from functools import cache

import numpy as np
import xarray as xr

from campaigns import WAVELENGTH, Passes, bowl
from truth import TAU

SHAPE = (40, 48)
IMAGES = 18
HEIGHT = np.zeros(SHAPE)
for _block, _top in enumerate([12, 31, 22, 44, 17, 38, 27, 9, 35]):
    HEIGHT[3 + 13 * (_block // 3) :, 4 + 15 * (_block % 3) :][:6, :7] = _top
VELOCITY = bowl(SHAPE, -0.05, 0.2)


def town(seed=0, **options):
    return Passes(HEIGHT, VELOCITY, **{"images": IMAGES, "seed": seed} | options)


@cache
def _stack(links, seed):
    passes = town(seed)
    return passes.multilooked(0.85, passes.chain(links) if links else passes.star(), dem=100.0)


def stack_of(links=3, seed=0):
    """Return pairs of each image with the next few, or for 0 with a single reference."""
    return _stack(links, seed).copy(deep=True)


def images_of(seed=0):
    """Return complex images on an axis of time, in which each pixel has a phase of its own."""
    passes = town(seed)
    noise = passes.rng.normal(0, 0.2, passes.phase.shape) + passes.rng.uniform(0, TAU, SHAPE)
    coords = {"time": np.datetime64("2023-02-01", "ns") + passes.days.astype("m8[D]")}
    coords |= {"kz": ("time", passes.kz), "wavelength": WAVELENGTH}
    return xr.DataArray(np.exp(1j * (passes.phase + noise)), coords, ("time", "y", "x"))


def date_of(stack, image):
    return str(np.unique([stack.reference_date, stack.secondary_date])[image])


def name_of(stack, layer):
    return f"{stack.reference_date.values[layer]}_{stack.secondary_date.values[layer]}"


def sides_of(stack, date):
    return 1 * (stack.secondary_date.values == date) - (stack.reference_date.values == date)


def with_kz(stack, kz):
    return stack.assign_coords(kz=(stack.kz.dims, np.asarray(kz)))


def with_dates(stack, reference, secondary):
    return stack.assign_coords(
        reference_date=("baseline", reference), secondary_date=("baseline", secondary)
    )


def with_noise(stack, date, where=True):
    """Give one image a random phase in all its pairs."""
    noise = np.random.default_rng(5).uniform(0, TAU, SHAPE) * where
    return stack.copy(data=stack.values + sides_of(stack, date)[:, None, None] * noise)
