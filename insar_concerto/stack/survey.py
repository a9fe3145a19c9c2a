"""Read and check the sample of a scene from which it is planned."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from insar_concerto.estimate.simd.packing import Pixels
from insar_concerto.stack import checks
from insar_concerto.stack.planning.layers import uses_coherence
from insar_concerto.stack.sample import read_sample, sample_pixels
from insar_concerto.stack.scene import Fields, Scene


class Survey(NamedTuple):
    """A scene as it can be used, some windows of it, and their pixels."""

    scene: Scene
    windows: list[Fields]
    sample: Pixels


def look_at(scene: Scene) -> Survey:
    """Read and check a sample."""
    windows = read_sample(scene) if scene.points is None else _read_points(scene)
    sample = sample_pixels(windows, scene)
    checks.check_units(scene, windows)
    if not uses_coherence(scene, sample) and sample.coherence is not None:
        scene = scene.noting("The coherence is not used: it is all 1, or the looks are unknown.")
        windows = [{k: v for k, v in fields.items() if k != "coherence"} for fields in windows]
        return Survey(scene.without("coherence"), windows, replace(sample, coherence=None))
    return Survey(scene, windows, sample)


def _read_points(scene: Scene) -> list[Fields]:
    """Return one window whose points follow each other on the ground, so that screens show."""
    from scipy.spatial import KDTree

    windows = read_sample(replace(scene, fields=scene.fields | {"place": scene.positions}))
    pooled = {name: np.hstack([fields[name] for fields in windows]) for name in windows[0]}
    order = KDTree(pooled.pop("place").T, leafsize=1).indices
    return [{name: values[:, order] for name, values in pooled.items()}]
