"""Apply the estimator to a scene: directly to NumPy arrays, through one map_blocks to dask's."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from insar_concerto.estimate.noise.model import TAU, without_common_offset
from insar_concerto.estimate.plan import Plan
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.simd.packing import Pixels
from insar_concerto.estimate.solver import estimate
from insar_concerto.spatial import misfit, neighbours, votes
from insar_concerto.stack.outputs import Outputs, add_cycles, add_dem, output_dtypes
from insar_concerto.stack.scene import Fields, Scene, to_pixels

#: What a block's outputs hold for the test of each pixel's surroundings.
SCORES = ("misfit", "noisiness")


class BlockJob(Protocol):
    """A way to solve blocks of pixels."""

    @property
    def use_neighbours(self) -> bool:
        """Whether a block needs a halo."""

    @property
    def dtypes(self) -> dict[str, Any]:
        """The outputs of `solve`, and their types."""

    @property
    def dates(self) -> int:
        """The length of ``displacement``."""

    def solve(self, fields: Fields) -> Outputs:
        """Solve one block of NumPy fields."""


@dataclass(frozen=True)
class HeightJob:
    """All that a worker needs beside its block."""

    plan: Plan
    differential: bool
    use_neighbours: bool = False
    unwrapped_phase: bool = False
    dates: int = 0

    @property
    def dtypes(self) -> dict[str, Any]:
        """The outputs of `solve_block`, and their types."""
        return output_dtypes(SCORES, self.plan.dtype, self.unwrapped_phase)

    def solve(self, fields: Fields) -> Outputs:
        """Solve one block of NumPy fields for height."""
        return solve_block(fields, self)


def solve_scene(scene: Scene, job: BlockJob) -> Outputs:
    """Return the outputs, lazily if the scene is lazy."""
    fields = {name: a for name, a in scene.fields.items() if name != "sign_check_dem"}
    outputs = _solve_lazily(fields, job, scene.is_image) if scene.is_lazy else job.solve(fields)
    return with_mask(outputs, scene.is_image)


def solve_block(fields: Fields, job: HeightJob) -> Outputs:
    """Solve one block of NumPy fields."""
    shape, pixels = fields["phase"].shape[1:], to_pixels(fields, job.differential)
    if job.use_neighbours:
        result = neighbours.estimate_images(pixels, shape[-2:], job.plan)
    else:
        result = estimate(pixels, job.plan)
    outputs = {name: values.reshape(shape) for name, values in result._asdict().items()}
    if job.unwrapped_phase:
        unwrapped = _unwrap_layers(pixels, job.plan, result.height)
        outputs["unwrapped_phase"] = unwrapped.reshape(-1, *shape)
    add_dem(outputs, fields)
    return outputs


def with_mask(outputs: Outputs, is_image: bool) -> Outputs:
    """Flag the pixels whose surroundings fit poorly."""
    outputs = dict(outputs)
    scores = outputs.pop("misfit"), outputs.pop("noisiness")
    if is_image and isinstance(scores[0], np.ndarray):
        outputs["flags"] |= misfit.poor_surroundings(*scores)
    elif is_image:  # only two bytes a pixel cross between chunks
        import dask.array as da

        depth, meta = _depth(scores[0], misfit.HALO), np.empty((0,) * scores[0].ndim, np.uint8)
        poor = da.map_overlap(
            misfit.poor_surroundings, *scores, depth=depth, boundary="none", meta=meta
        )
        outputs["flags"] = outputs["flags"] | poor
    return outputs


def split_blocks(blocks: Any, dtypes: Mapping[str, Any], layers: int, dates: int = 0) -> Outputs:
    """Turn a dask array whose blocks are `Outputs`, under a leading axis of 1, into arrays.

    ``layers`` and ``dates`` are the lengths of ``unwrapped_phase`` and of ``displacement``.
    """
    outputs, lengths = {}, {"unwrapped_phase": layers, "displacement": dates}
    for name, dtype in dtypes.items():
        layered = name in lengths
        part = blocks.map_blocks(
            operator.getitem if layered else _pick,
            name,
            chunks=((lengths.get(name, 1),), *blocks.chunks[1:]),
            meta=np.empty((0,) * blocks.ndim, dtype),
        )
        outputs[name] = part if layered else part[0]
    return outputs


def _pick(outputs: Outputs, name: str) -> Array:
    return np.asarray(outputs[name])[None]


def _solve_arrays(*arrays: Array, names: tuple[str, ...], job: BlockJob) -> Outputs:
    return job.solve(dict(zip(names, arrays, strict=True)))


def _solve_lazily(fields: Fields, job: BlockJob, is_image: bool) -> Outputs:
    import dask.array as da
    from dask.array.overlap import ensure_minimum_chunksize, overlap, trim_internal

    arrays, halo = list(fields.values()), votes.HALO if job.use_neighbours else 0
    if is_image:  # a halo comes from the adjacent chunk alone
        least, first = max(halo, misfit.HALO), arrays[0]
        chunks = {
            axis: ensure_minimum_chunksize(min(least, first.shape[axis]), first.chunks[axis])
            for axis in (first.ndim - 2, first.ndim - 1)
        }
        arrays = [a.rechunk(chunks) for a in arrays]
    if halo:
        arrays = [overlap(a, _depth(a, halo), "none") for a in arrays]
    blocks = da.map_blocks(
        _solve_arrays, *arrays, names=tuple(fields), job=job, name=None,
        chunks=((1,), *arrays[0].chunks[1:]), meta=np.empty((0,) * arrays[0].ndim, object),
    )  # fmt: skip
    outputs = split_blocks(blocks, job.dtypes, len(arrays[0]), job.dates)
    if halo:
        outputs = {name: trim_internal(a, _depth(a, halo), "none") for name, a in outputs.items()}
    return outputs


def _depth(array: Any, halo: int) -> dict[int, int]:
    return {
        axis: halo if axis >= array.ndim - 2 and array.numblocks[axis] > 1 else 0
        for axis in range(array.ndim)
    }


def _unwrap_layers(pixels: Pixels, plan: Plan, height: Array) -> Array:
    """Add to each sample the whole cycles that bring it nearest the fitted phase."""
    height = height.astype(float) + (0 if pixels.origin is None else pixels.origin)
    wavenumbers = plan.wavenumbers[:, None] if pixels.wavenumbers is None else pixels.wavenumbers
    gap = wavenumbers * height - pixels.phase / TAU
    if plan.offsets is not None:
        gap += plan.offsets[:, None]
    if plan.common_offset:
        gap = without_common_offset(gap)
    return add_cycles(pixels.phase, gap, plan.dtype)
