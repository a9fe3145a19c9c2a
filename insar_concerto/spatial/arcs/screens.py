"""Each layer's screen: the smooth phase that the unknowns do not explain.

The nodes' residuals are smoothed and unwrapped on a grid of *cells*, about one for each node, and
read off at every pixel. A node's screen comes from the other nodes alone, so that it cannot vouch
for its own height.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from insar_concerto.estimate.simd.compiler import Array, kernel

#: Standard deviations, in cells, that the smoothing chooses from.
WIDTHS = (1.0, 1.6, 2.5, 4.0, 6.0)
_TAU = np.float32(2 * np.pi)
#: Between scattered nodes a second Gaussian fills in: this many times as wide, with this weight.
_SKIRT_WIDTH, _SKIRT_WEIGHT = 3.0, 0.05
#: The side, in cells, of the part on which the widths are tried.
_TRIAL_SIDE = 48
#: A screen with less than this share of the usual weight under it is not known.
_NO_SUPPORT = 1e-3
#: Queues of the flood. The upper half is for cells with support, and the lower for gaps.
_LEVELS = 64


@dataclass(frozen=True)
class Cells:
    """A square grid over some pixels."""

    #: (2, pixel) in cells, whose centres are at whole numbers.
    places: Array
    shape: tuple[int, int]
    #: Whether each cell is exactly one pixel.
    are_pixels: bool

    @classmethod
    def over(cls, positions: Array, side: float, image: tuple[int, int] | None) -> "Cells":
        """Cover the positions with cells of this side."""
        places = ((positions - positions.min(axis=1, keepdims=True)) / side).astype(np.float32)
        if image is not None and side == 1:
            return cls(places, image, True)
        rows, columns = places.max(axis=1).astype(int) + 2
        return cls(places, (int(rows), int(columns)), False)

    def holding(self, pixels: Array | slice) -> Array:
        """Return the flat number of the cell that holds each pixel."""
        row, column = np.rint(self.places[:, pixels]).astype(np.intp)
        return np.asarray(row * self.shape[1] + column)

    def read(self, images: Array, pixels: Array) -> Array:
        """Interpolate (layer, *shape) images at some pixels."""
        if self.are_pixels:
            return images.reshape(len(images), -1).take(pixels, axis=1)
        out = np.empty((len(images), len(pixels)), np.float32)
        _interpolate(images, np.ascontiguousarray(self.places[:, pixels]), out)
        return out


@dataclass(frozen=True)
class NodeResiduals:
    """What the nodes leave unexplained."""

    nodes: Array
    cycles: Array  #: (layer, node)
    weights: Array

    def __getitem__(self, chosen: Array) -> "NodeResiduals":
        return NodeResiduals(self.nodes[chosen], self.cycles[:, chosen], self.weights[:, chosen])


def find_screens(residuals: NodeResiduals, cells: Cells, owner: Array, pixels: Array) -> Array:
    """Return unwrapped (layer, pixel) screens at ascending ``pixels``, which include the nodes.

    ``owner`` numbers the cells from 1 by region. Each is smoothed on its own, since its level is
    arbitrary. Where a layer has no data nearby, its screen is that of the nearest cell that has.
    """
    members = owner.ravel()[cells.holding(residuals.nodes)]
    width = _best_width(residuals[members == np.bincount(members).argmax()], cells)
    sums = np.zeros((2, len(residuals.cycles), *cells.shape), np.float32)
    for label, box in enumerate(ndimage.find_objects(owner), 1):
        if box is not None:
            own = _smoothed(residuals[members == label], cells, box, width)
            np.copyto(sums[:, :, *box], own, where=owner[box] == label)
    length = np.sqrt(sums[0] ** 2 + sums[1] ** 2)
    images = unwrap_screens(np.arctan2(sums[1], sums[0]) / _TAU, length, owner)
    screens, nodes = cells.read(images, pixels), np.searchsorted(pixels, residuals.nodes)
    with_own = screens[:, nodes]
    lengths = cells.read(length, residuals.nodes)
    screens[:, nodes] = with_own + _leaving_out(residuals, with_own, lengths, cells, width)
    return screens


def unwrap_screens(screens: Array, length: Array, owner: Array) -> Array:
    """Unwrap each (layer, y, x) screen in place within each owner's cells, best supported first.

    So a gap is crossed last, and where it is narrowest.
    """
    owners, queue = np.ascontiguousarray(owner, np.int32).ravel(), np.empty(owner.size, np.int32)
    ends, half = np.empty((2, _LEVELS), np.int32), _LEVELS // 2
    gaps, nearest, gap_levels = np.zeros(owner.shape, bool), np.zeros(0), np.zeros(0)
    for screen, support in zip(screens, length, strict=True):
        share = support / (np.quantile(support[::2, ::2], 0.9) + 1e-3 * support.max() + 1e-30)
        levels = (half + (half - 1) * np.sqrt(np.minimum(share, 1))).astype(np.uint8)
        unknown = share < _NO_SUPPORT
        if unknown.any() and not unknown.all():
            if np.count_nonzero(unknown != gaps) > 0.1 * np.count_nonzero(unknown) or (
                unknown[*nearest].any()
            ):
                distance, nearest = ndimage.distance_transform_edt(unknown, return_indices=True)
                gaps, nearest = unknown, nearest[:, unknown]
                gap_levels = np.maximum(half - 1 - 4 * np.log2(distance[unknown]), 0)
            screen[gaps], levels[gaps] = screen[*nearest], gap_levels
        image = screen.reshape(-1), levels.ravel(), owners
        _flood(image, owner.shape[1], np.zeros(owner.size, bool), queue, ends)
    return screens


def _gaussians(cells: Cells, width: float) -> list[tuple[float, float]]:
    """Return the width and the weight of each Gaussian of the smoothing."""
    skirt = [] if cells.are_pixels else [(_SKIRT_WIDTH * width, _SKIRT_WEIGHT)]
    return [(width, 1.0), *skirt]


def _smoothed(
    residuals: NodeResiduals, cells: Cells, box: tuple[slice, ...], width: float
) -> Array:
    """Return the real and imaginary parts of the smoothed phasors in a box of cells."""
    shape = tuple(span.stop - span.start for span in box)
    row, column = np.divmod(cells.holding(residuals.nodes), cells.shape[1])
    index = (row - box[0].start) * shape[1] + column - box[1].start
    angles = _TAU * residuals.cycles
    sums = np.zeros((2, len(angles), *shape), np.float32)
    line = np.zeros(shape[1] + 2 * _radius(_SKIRT_WIDTH * width), np.float32)
    for planes, wave in zip(sums, (np.cos, np.sin), strict=True):
        for plane, values in zip(planes, residuals.weights * wave(angles), strict=True):
            image = np.bincount(index, values, plane.size).astype(np.float32).reshape(shape)
            for scale, weight in _gaussians(cells, width):
                offsets = np.arange(-_radius(scale), _radius(scale) + 1)
                taps = np.sqrt(weight) / scale * np.exp(-0.5 * (offsets / scale) ** 2)
                _add_blurred(image, taps.astype(np.float32), line, plane)
    return sums


def _radius(width: float) -> int:
    return int(2.5 * width + 0.5)


def _leaving_out(
    residuals: NodeResiduals, screens: Array, lengths: Array, cells: Cells, width: float
) -> Array:
    """Return how the screens at the nodes change when each node's own phasor is taken out."""
    offset = np.abs(cells.places[:, residuals.nodes] % 1 - 0.5)  # ½ at a cell's centre
    own = sum(
        weight / scale**2 * np.prod(0.5 + offset + (0.5 - offset) * np.exp(-0.5 / scale**2), axis=0)
        for scale, weight in _gaussians(cells, width)
    )
    # A node with no other near it keeps its screen; its arcs have vouched for it.
    share = np.minimum(np.float32(own) * residuals.weights / (lengths + 1e-20), 0.9)
    angles = _TAU * (residuals.cycles - screens)
    return np.asarray(np.arctan2(-share * np.sin(angles), 1 - share * np.cos(angles)) / _TAU)


def _best_width(residuals: NodeResiduals, cells: Cells) -> float:
    """Return the width whose screens predict the nodes best; the wider, if it is close."""
    places = np.rint(cells.places[:, residuals.nodes]).astype(int)
    middle = places[:, np.abs(places - np.median(places, axis=1)[:, None]).sum(axis=0).argmin()]
    corner = np.maximum(middle - _TRIAL_SIDE // 2, 0)
    box = tuple(slice(start, start + _TRIAL_SIDE) for start in corner)
    inside = np.all((places >= corner[:, None]) & (places < corner[:, None] + _TRIAL_SIDE), axis=0)
    layers = slice(None, None, max(len(residuals.cycles) // 6, 1))
    trial = NodeResiduals(residuals.nodes, residuals.cycles[layers], residuals.weights[layers])[
        inside
    ]
    row, column = places[:, inside] - corner[:, None]
    centres = Cells(np.rint(cells.places), cells.shape, cells.are_pixels)
    losses = []
    for width in WIDTHS:
        real, imaginary = _smoothed(trial, centres, box, width)[:, :, row, column]
        screens = np.arctan2(imaginary, real) / _TAU
        screens += _leaving_out(trial, screens, np.hypot(real, imaginary), centres, width)
        losses.append(np.sum(trial.weights * np.sin(_TAU / 2 * (trial.cycles - screens)) ** 2))
    return WIDTHS[np.flatnonzero(np.array(losses) <= 1.03 * min(losses))[-1]]


@kernel
def _add_blurred(image: Array, taps: Array, line: Array, out: Array) -> None:
    """Convolve along both axes, with zeros beyond the edges, and add that to ``out``."""
    rows, columns = image.shape
    radius = len(taps) // 2
    inner = line[radius : radius + columns]
    for y in range(rows):
        for x in range(len(line)):
            line[x] = 0
        for k in range(max(radius - y, 0), min(len(taps), rows + radius - y)):
            source, tap = image[y + k - radius], taps[k]
            for x in range(columns):
                inner[x] += tap * source[x]
        result = out[y]
        for k in range(len(taps)):
            source, tap = line[k:], taps[k]
            for x in range(columns):
                result[x] += tap * source[x]


@kernel
def _interpolate(images: Array, places: Array, out: Array) -> None:
    for layer in range(len(images)):
        image = images[layer]
        for p in range(places.shape[1]):
            y, x = np.uint32(places[0, p]), np.uint32(places[1, p])
            below, right = y + np.uint32(1), x + np.uint32(1)
            down, across = places[0, p] - np.float32(y), places[1, p] - np.float32(x)
            top = image[y, x] + across * (image[y, right] - image[y, x])
            bottom = image[below, x] + across * (image[below, right] - image[below, x])
            out[layer, p] = top + down * (bottom - top)


@kernel
def _flood(
    image: tuple[Array, Array, Array], columns: int, seen: Array, following: Array, ends: Array
) -> None:
    """Spread from cell to cell through a queue for each level of support.

    A cell is unwrapped when it is reached, from the best supported cell that is waiting.
    """
    values, levels, owner = image
    heads, tails = ends[0], ends[1]
    for queue in range(len(heads)):
        heads[queue] = -1
    for seed in range(len(values)):
        if seen[seed] or not owner[seed]:
            continue
        top, seen[seed], following[seed] = np.int64(levels[seed]), True, -1
        heads[top] = tails[top] = seed
        while top >= 0:
            p = np.int64(heads[top])
            if p < 0:
                top -= 1
                continue
            heads[top], x = following[p], p % columns
            for q, inside in (
                (p - 1, x > 0), (p + 1, x + 1 < columns),
                (p - columns, p >= columns), (p + columns, p + columns < len(values)),
            ):  # fmt: skip
                if inside and not seen[q] and owner[q] == owner[p]:
                    values[q] += np.rint(values[p] - values[q])
                    level, seen[q], following[q] = np.int64(levels[q]), True, -1
                    if heads[level] < 0:
                        heads[level] = q
                    else:
                        following[tails[level]] = q
                    tails[level], top = q, max(top, level)
