"""Other unwrappers, and the fit that turns their phase into heights and velocities."""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from insar_concerto.stack.geometry import LIGHT_SPEED, find_kz

Array = NDArray[Any]
#: Takes an interferogram, its coherence and the looks; returns the phase unwrapped.
Unwrapper = Callable[[Array, Array, float], Array]


@contextmanager
def _silenced() -> Iterator[None]:
    sys.stdout.flush()
    kept, sink = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(sink, 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)
        os.close(sink)


def by_snaphu(interferogram: Array, coherence: Array, looks: float) -> Array:
    """Unwrap one interferogram with SNAPHU."""
    import snaphu

    with _silenced():
        return snaphu.unwrap(interferogram, coherence, looks, cost="smooth", init="mcf")[0]


def by_whirlwind(interferogram: Array, coherence: Array, looks: float) -> Array:
    """Unwrap one interferogram with whirlwind, which leaves out zeros and bridges the gaps."""
    import whirlwind

    return whirlwind.unwrap(interferogram, coherence, looks)[0]


def every_pair(unwrap: Unwrapper, stack: xr.DataArray, valid: Array | bool = True) -> Array:
    """Unwrap each pair on its own. Samples that are not ``valid`` are handed over as zeros."""
    phasors = (np.exp(1j * stack.values) * valid).astype(np.complex64)
    pairs = zip(phasors, stack.coherence.values, strict=True)
    return np.array([unwrap(pair, coherence, float(stack.looks)) for pair, coherence in pairs])


def by_spurt(stack: xr.DataArray, pixels: Array) -> Array:
    """Unwrap these pixels in time and then in space, by spurt's extended minimum-cost flow.

    Each image must be paired with the next three, as in spurt's own workflow.
    """
    import spurt
    from spurt.workflows.emcf import Solver, SolverSettings

    logging.getLogger("spurt").setLevel(logging.WARNING)
    images, places = _images(stack), np.argwhere(pixels)
    in_time = spurt.graph.Hop3Graph(images.max() + 1)
    if not np.array_equal(in_time.links, images.T):
        raise ValueError("the stack's pairs are not those of spurt's three-hop network")
    graphs = spurt.graph.DelaunayGraph(places), in_time
    solver = Solver(*map(spurt.mcf.ORMCFSolver, graphs), SolverSettings(t_worker_count=1))
    unwrapped = np.full(stack.shape, np.nan)
    unwrapped[:, pixels] = solver.unwrap_cube(
        spurt.io.Irreg3DInput(stack.values[:, pixels], places)
    )
    return unwrapped


def _images(stack: xr.DataArray) -> Array:
    """Return the index of each pair's reference image, and of its secondary image, as two rows."""
    dates = np.array([stack.reference_date, stack.secondary_date], "M8[D]")
    return np.searchsorted(np.unique(dates), dates)


def fit_images(stack: xr.DataArray, unwrapped: Array) -> tuple[Array, Array]:
    """Fit height and velocity to the images by least squares, as time-series tools do."""
    first, second = np.eye(_images(stack).max() + 1)[_images(stack)]
    days = stack.secondary_date.values.astype("M8[D]") - stack.reference_date.values.astype("M8[D]")
    kv = -4 * np.pi * float(stack.frequency) / LIGHT_SPEED * days.astype(float) / 365.25
    to_images = np.linalg.pinv(second - first)
    gains = np.linalg.pinv(to_images @ np.c_[find_kz(stack, "baseline").values, kv]) @ to_images
    height, velocity = np.tensordot(gains, unwrapped, 1)
    return height + stack.dem.values, velocity
