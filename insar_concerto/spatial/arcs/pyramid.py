"""Split images with gaps into bands of spatial scale, an octave each, and put them together again.

It is Burt and Adelson's (1983) Laplacian pyramid, with each level a weighted mean of the known
cells. Where a level knows nothing it follows the coarser one, so its band fades out in the gaps.
"""

from collections.abc import Sequence

import numpy as np

from insar_concerto.estimate.simd.compiler import Array

#: Known cells under a coarse one at which it counts as much as the level above it.
_HALF_KNOWN = np.float32(0.25)


def split(images: Array, known: Array) -> tuple[list[Array], list[Array]]:
    """Return the bands of (image, y, x), finest first, and how well each cell of each is known.

    The last band is a single cell: the mean.
    """
    counts, sums = [known.astype(np.float32)], [images * known]
    while counts[-1].size > 1:
        counts.append(_halved(counts[-1]))
        sums.append(_halved(sums[-1]))
    smooth = sums[-1] / np.maximum(counts[-1], 1e-20)
    bands, certainty = [smooth], [np.ones((1, 1), np.float32)]
    for level in reversed(range(len(counts) - 1)):
        count, coarser = counts[level], _doubled(smooth, counts[level].shape)
        doubt = _HALF_KNOWN if level else np.float32(1e-6)
        bands.append((sums[level] - count * coarser) / (count + doubt))
        certainty.append(count / (count + doubt))
        smooth = coarser + bands[-1]
    return bands[::-1], certainty[::-1]


def merge(bands: Sequence[Array], gains: Sequence[float] | Array) -> Array:
    """Add up the bands, each times its gain."""
    total = np.float32(gains[-1]) * bands[-1]
    for band, gain in zip(bands[-2::-1], gains[-2::-1], strict=True):
        total = _doubled(total, band.shape[-2:])
        total += np.float32(gain) * band
    return np.asarray(total)


def smoothed(image: Array, known: Array, octaves: int) -> Array:
    """Return an image without its finest bands, and with its gaps filled."""
    bands, _ = split(image[None].astype(np.float32), known)
    return np.asarray(merge(bands, np.arange(len(bands)) >= min(octaves, len(bands) - 1))[0])


def reduced(images: Array, known: Array, octaves: int) -> tuple[Array, Array]:
    """Return (image, y, x) on a grid so many octaves coarser, and how well each cell is known."""
    counts, sums = known.astype(np.float32), images * known
    for _ in range(octaves):
        counts, sums = _halved(counts), _halved(sums)
    bands, _ = split(sums / np.maximum(counts, 1e-20), counts > _HALF_KNOWN)
    return merge(bands, np.ones(len(bands))), counts / 4**octaves


def enlarged(image: Array, shape: tuple[int, ...], octaves: int) -> Array:
    """Interpolate an image that was `reduced` to its former ``shape``."""
    for octave in reversed(range(octaves)):
        image = _doubled(image, tuple(-(-side // 2**octave) for side in shape))
    return image


def _halved(values: Array) -> Array:
    """Share each cell between the two nearest of half as many, by ¾ and ¼, along both axes."""
    for _ in range(2):
        size = values.shape[-2]
        padded = np.zeros((*values.shape[:-2], size + 2 + size % 2, values.shape[-1]), np.float32)
        padded[..., 1 : size + 1, :] = values
        inner = padded[..., 1:-1:2, :] + padded[..., 2::2, :]
        outer = padded[..., :-2:2, :] + padded[..., 3::2, :]
        values = (np.float32(0.75) * inner + np.float32(0.25) * outer).swapaxes(-1, -2)
    return np.ascontiguousarray(values)


def _doubled(values: Array, shape: tuple[int, ...]) -> Array:
    """Interpolate linearly to the level below."""
    values = values.swapaxes(-1, -2)
    for last, size in enumerate(shape[::-1]):
        quarter = np.float32(0.25) * np.diff(values, axis=-2)
        values = values.repeat(2, axis=-2)
        values[..., 1:-1:2, :] += quarter
        values[..., 2::2, :] -= quarter
        values = values[..., :size, :] if last else values[..., :size, :].swapaxes(-1, -2)
    return values
