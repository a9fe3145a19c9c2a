"""Each layer's screen: the smooth phase that the unknowns do not explain.

The nodes' residuals are smoothed and unwrapped on a grid of *cells*, about one for each node, and
read off at every pixel. A node's screen comes from the other nodes alone, so that it cannot vouch
for its own height.
"""

from dataclasses import dataclass
from functools import lru_cache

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
#: Cells over which chosen nodes and points may share their noise, as the pixels of one reflector
#: do. A screen that followed that would make weak points look strong.
_SHARED_NOISE = 1.0
#: A wider smoothing is as good if its loss is greater by this share, the noise of the trial.
_AS_GOOD = 0.03

#: The width and the weight of each.
_Gaussians = list[tuple[float, float]]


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

    def sums(self, rows: Array, pixels: Array | slice = slice(None)) -> Array:
        """Add up float32 (row, *shape) the (row, pixel) values of these pixels in each cell."""
        place, sums = self.holding(pixels), np.zeros((len(rows), *self.shape), np.float32)
        for row, image in zip(rows, sums, strict=True):
            add_to_cells(np.ascontiguousarray(row, np.float32), place, image.reshape(-1))
        return sums

    def means(self, rows: Array, chosen: Array) -> tuple[Array, Array]:
        """Return each cell's means of (row, pixel) values at some pixels, and if it has any."""
        counts = self.sums(np.ones((1, len(chosen))), chosen)[0]
        return self.sums(rows.take(chosen, axis=1), chosen) / np.maximum(counts, 1), counts > 0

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
            own = _smoothed(residuals[members == label], cells, box, _gaussians(cells, width))
            np.copyto(sums[:, :, *box], own, where=owner[box] == label)
    length = np.sqrt(sums[0] ** 2 + sums[1] ** 2)
    images = unwrap_screens(np.arctan2(sums[1], sums[0]) / _TAU, length, owner)
    screens, nodes = cells.read(images, pixels), np.searchsorted(pixels, residuals.nodes)
    with_own = screens[:, nodes]
    lengths = cells.read(length, residuals.nodes)
    screens[:, nodes] = with_own + _leaving_out(residuals, with_own, lengths, cells, width)
    return screens


def unwrap_screens(screens: Array, length: Array, owner: Array) -> Array:
    """Unwrap each (layer, y, x) screen in place within each owner's cells, best supported first."""
    for screen, support in zip(screens, length, strict=True):
        flood(screen, fill_gaps(screen, support)[0], owner)
    return screens


def fill_gaps(screen: Array, support: Array) -> tuple[Array, Array]:
    """Give cells without support the nearest phase; return the levels of `flood`, and those cells.

    A gap is then crossed last, and where it is narrowest.
    """
    half = _LEVELS // 2
    share = support / (
        np.quantile(support.ravel()[:: support.size // 1024 * 2 + 1], 0.9)
        + 1e-3 * support.max()
        + 1e-30
    )
    levels = (half + (half - 1) * np.sqrt(np.minimum(share, 1))).astype(np.uint8)
    gaps = share < _NO_SUPPORT
    if gaps.any() and not gaps.all():
        nearest, gap_levels = _nearest_known(np.packbits(gaps).tobytes(), gaps.shape)
        screen[gaps], levels[gaps] = screen[*nearest], gap_levels
    return levels, gaps


@lru_cache(maxsize=8)  # most layers have the same gaps
def _nearest_known(packed: bytes, shape: tuple[int, int]) -> tuple[Array, Array]:
    gaps = np.unpackbits(np.frombuffer(packed, np.uint8), count=shape[0] * shape[1]).reshape(shape)
    distance, nearest = ndimage.distance_transform_edt(gaps, return_indices=True)
    return nearest[:, gaps > 0], np.maximum(_LEVELS // 2 - 1 - 4 * np.log2(distance[gaps > 0]), 0)


def flood(screen: Array, levels: Array, owner: Array | None = None) -> Array:
    """Unwrap (y, x) cycles in place within each owner's cells, from the highest level down."""
    owners = np.ones(screen.size, np.int32) if owner is None else owner.astype(np.int32).ravel()
    scratch = np.zeros(screen.size, bool), np.empty(screen.size, np.int32)
    image = screen.reshape(-1), levels.ravel(), owners
    _flood(image, screen.shape[1], *scratch, np.empty((2, _LEVELS), np.int32))
    return screen


def blurred(images: Array, width: float) -> Array:
    """Blur float32 (image, y, x) by a Gaussian of height 1/width², with zeros beyond the edges.

    This is several times as fast as `scipy.ndimage.gaussian_filter`, which works in float64.
    """
    offsets = np.arange(-_radius(width), _radius(width) + 1)
    taps = (np.exp(-0.5 * (offsets / width) ** 2) / width).astype(np.float32)
    out, line = np.zeros_like(images), np.zeros(images.shape[2] + len(taps), np.float32)
    for image, plane in zip(images, out, strict=True):
        _add_blurred(image, taps, line, plane)
    return out


def _gaussians(cells: Cells, width: float) -> _Gaussians:
    """Return the width and the weight of each Gaussian of the smoothing."""
    skirt = [] if cells.are_pixels else [(_SKIRT_WIDTH * width, _SKIRT_WEIGHT)]
    return [(width, 1.0), *skirt]


def _smoothed(
    residuals: NodeResiduals, cells: Cells, box: tuple[slice, ...], gaussians: _Gaussians
) -> Array:
    """Return the real and imaginary parts of the smoothed phasors in a box of cells."""
    shape = tuple(span.stop - span.start for span in box)
    row, column = np.divmod(cells.holding(residuals.nodes), cells.shape[1])
    index, size = (row - box[0].start) * shape[1] + column - box[1].start, shape[0] * shape[1]
    angles = _TAU * residuals.cycles
    rows = (row for wave in (np.cos, np.sin) for row in residuals.weights * wave(angles))
    images = np.array([np.bincount(index, row, size) for row in rows], np.float32).reshape(
        -1, *shape
    )
    sums = sum(np.float32(weight) * blurred(images, width) for width, weight in gaussians)
    return np.reshape(sums, (2, len(angles), *shape))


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
        gaussians = _gaussians(cells, width)
        # A hole in the smoothing leaves out the node itself and, in part, those right beside it.
        hole = 1e-3 if cells.are_pixels else (width**-2 + _SHARED_NOISE**-2) ** -0.5
        depth = sum(weight / scale**2 for scale, weight in gaussians) * hole**2
        real, imaginary = _smoothed(trial, centres, box, [*gaussians, (hole, -depth)])[
            ..., row, column
        ]
        screens = np.arctan2(imaginary, real) / _TAU
        losses.append(np.sum(trial.weights * np.sin(_TAU / 2 * (trial.cycles - screens)) ** 2))
    # With few dates a narrow screen takes up the very residuals that would show a point to be weak.
    tolerance = _AS_GOOD if cells.are_pixels else max(_AS_GOOD, 1 / len(residuals.cycles))
    return WIDTHS[np.flatnonzero(np.array(losses) <= (1 + tolerance) * min(losses))[-1]]


@kernel
def add_to_cells(values: Array, place: Array, sums: Array) -> None:
    """Add float32 values to the flat ``sums`` at their places."""
    for p in range(len(values)):
        sums[np.uint64(place[p])] += values[p]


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
