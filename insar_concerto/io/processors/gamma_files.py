"""Tell what GAMMA's files hold. Users choose the names, and raw rasters have no header."""

import re
from dataclasses import dataclass
from pathlib import Path

from insar_concerto.io.processors.file_names import Pair, date_pair
from insar_concerto.io.processors.metadata import Keys, lacks
from insar_concerto.io.raster.band import RAW_TYPES, open_raster
from insar_concerto.io.table.schema import Raster

#: The last of these words in a name tells what a raster holds.
_KINDS = {
    "diff": "diff", "diff0": "diff", "flt": "flat", "flat": "flat", "int": "int", "unw": "unw",
    "cc": "coherence", "cor": "coherence", "coh": "coherence", "smcc": "coherence",
    "dem": "dem", "hgt": "dem", "theta": "lv_theta", "lt": "lookup", "lon": "lon", "lat": "lat",
}  # fmt: skip
#: Best first.
_PHASES = ("diff", "flat", "unw", "int")
#: The sample types that each kind may have. All are big-endian.
_TYPES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("diff", "flat", "int"), ("complex64", "cint16")),
    **dict.fromkeys(("unw", "coherence", "lv_theta", "lon", "lat"), ("float32",)),
    "dem": ("float32", "int16"),
    "lookup": ("complex64",),
}
_FILTER_WORDS = {"adf", "smcc", "filt"}
_MAP_WORDS = {"geo", "utm", "eqa"}
_ENDINGS = {*_KINDS, *_FILTER_WORDS, *_MAP_WORDS, "sm", "tif", "tiff", "rdc"}
#: Best first: a vector gives the baseline at any range, and a table only at some.
_BASELINES = ("base.par", ".base", ".baseline", "_base", "bperp.par", ".base_perp", ".bperp")
#: The names of the rows and the columns in a dem.par, an mli.par and an off.par file.
_SIZE_KEYS = (
    ("nlines", "width"),
    ("azimuth_lines", "range_samples"),
    ("interferogram_azimuth_lines", "interferogram_width"),
)


@dataclass(frozen=True)
class NamedRaster:
    """A raster's file, and what its name tells."""

    path: Path
    kind: str
    pair: Pair | None
    words: tuple[str, ...]

    @property
    def is_tiff(self) -> bool:
        """Whether the file describes itself."""
        return self.path.suffix.lower().startswith(".tif")

    @property
    def is_filtered(self) -> bool:
        """Before the word for the kind, "sm" is the stripmap mode and not "smoothed"."""
        first = next((i for i, word in enumerate(self.words) if word in _KINDS), 0)
        return bool(_FILTER_WORDS & set(self.words)) or "sm" in self.words[first:]

    @property
    def is_flattened(self) -> bool:
        """Whether the flat earth's phase is known to be out."""
        return self.is_differential or bool({"flt", "flat"} & set(self.words))

    @property
    def is_differential(self) -> bool:
        """Unwrapped phase is taken to be differential, unless it is called flattened."""
        if {"diff", "diff0"} & set(self.words):
            return True
        return self.kind == "unw" and not {"flt", "flat"} & set(self.words)

    @property
    def types(self) -> tuple[str, ...]:
        """The sample types that it may have if it is raw."""
        return _TYPES[self.kind]

    def of_shape(self, shape: tuple[int, int]) -> Raster | None:
        """Describe the file, if it has these rows and columns."""
        nodata = None if self.kind in ("dem", "coherence") else 0
        if self.is_tiff:
            with open_raster(Raster(self.path)) as dataset:
                return Raster(self.path, nodata=nodata) if dataset.shape == shape else None
        for sample in self.types:
            if shape[0] * shape[1] * RAW_TYPES[sample][1] == self.path.stat().st_size:
                return Raster(self.path, raw=f"{sample}be", width=shape[1], nodata=nodata)
        return None


@dataclass(frozen=True)
class Layout:
    """The rows and columns of a stack's rasters, whether they are on a map, and what they hold."""

    shape: tuple[int, int]
    geocoded: bool
    #: Whether the phase holds only what a DEM lacks.
    differential: bool
    #: The dem.par file that places raw rasters on their map.
    map_header: Keys | None = None


class Folder:
    """The files in a folder and in the two levels below it."""

    def __init__(self, path: Path) -> None:
        levels = (sorted(path.glob(depth)) for depth in ("*", "*/*", "*/*/*"))
        self.files = [file for level in levels for file in level if file.is_file()]
        self.headers = [Keys.read(f, ":") for f in self.files if f.name.endswith(("par", ".off"))]
        self.rasters = sorted(filter(None, map(_named_raster, self.files)), key=_preference)
        self.phases: dict[Pair, NamedRaster] = {}
        for raster in self.rasters:
            if raster.pair and raster.kind in _PHASES:
                self.phases.setdefault(raster.pair, raster)
        self.baselines: dict[Pair | None, Path] = {}
        for file in (f for end in _BASELINES for f in self.files if f.name.endswith(end)):
            self.baselines.setdefault(date_pair(file.name), file)

    def fitting(
        self, kind: str, shape: tuple[int, int], pair: Pair | None = None
    ) -> NamedRaster | None:
        """Return the best raster of a kind and shape: a pair's own, or without a pair any."""
        rasters = (r for r in self.rasters if r.kind == kind and pair in (None, r.pair))
        # GAMMA also calls the heights that it derives from one pair .hgt, and they are no DEM.
        shared = (r for r in rasters if pair or not r.pair or kind != "dem" or "sim" in r.words)
        return next((raster for raster in shared if raster.of_shape(shape)), None)

    def layout(self, phase: NamedRaster) -> Layout:
        """Return the layout that a GeoTIFF states, or that of a header which fits a raw file."""
        if phase.is_tiff:
            with open_raster(Raster(phase.path)) as dataset:
                return Layout(dataset.shape, bool(dataset.crs), phase.is_differential)
        layouts = []
        for rows, columns in _SIZE_KEYS:
            for keys in (keys for keys in self.headers if keys.get(rows) and keys.get(columns)):
                shape, is_map = (
                    (int(keys.number(rows)), int(keys.number(columns))),
                    rows == "nlines",
                )
                layouts.append(
                    Layout(shape, is_map, phase.is_differential, keys if is_map else None)
                )
        # A map grid of the same size as the radar's is told from it by the raster's name.
        layouts.sort(key=lambda layout: layout.geocoded != bool(_MAP_WORDS & set(phase.words)))
        for sample in phase.types:
            for layout in layouts:
                pixels = layout.shape[0] * layout.shape[1]
                if pixels * RAW_TYPES[sample][1] == phase.path.stat().st_size:
                    return layout
        wanted = f"an mli.par or dem.par file of the size of {phase.path.name}"
        raise lacks(phase.path.parent, f"{wanted}, which may be truncated")


def _named_raster(path: Path) -> NamedRaster | None:
    words = tuple(re.split(r"[._]", path.name.lower()))
    kind = None
    if words[-2:] == ("to", "rdc"):
        kind = "lookup"
    elif words[-2:] == ("hgt", "sim") or words[-1] in _ENDINGS:
        kind = next((_KINDS[word] for word in reversed(words) if word in _KINDS), None)
    is_simulated_phase = kind in _PHASES and "sim" in words[-3:-1]
    if kind is None or is_simulated_phase:
        return None
    return NamedRaster(path, kind, date_pair(path.name), words)


def _preference(raster: NamedRaster) -> tuple[int, bool]:
    return _PHASES.index(raster.kind) if raster.kind in _PHASES else 0, raster.is_filtered
