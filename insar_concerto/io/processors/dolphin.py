"""dolphin's work folder: pairs of linked phase, with the geometry of its input images."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from insar_concerto.errors import damaged
from insar_concerto.io.processors import opera
from insar_concerto.io.processors.file_names import Pair, date_pair
from insar_concerto.io.processors.isce2_geometry import IMAGES, StackGeometry
from insar_concerto.io.processors.metadata import lacks, read_lines
from insar_concerto.io.processors.orbits import GroundPoints, as_mesh
from insar_concerto.io.processors.rows import SECONDARY_ABOVE, Interferogram
from insar_concerto.io.raster.band import look_at
from insar_concerto.io.table.schema import Raster, Row
from insar_concerto.io.table.set_aside import sift

_PAIRS, _INPUTS = "interferograms", "cslc_file_list"
#: Best first. The VRTs are those of one burst, before stitching.
_ENDINGS = (".int.tif", ".int.vrt")


@dataclass(frozen=True)
class _Source:
    """What the processor of the images tells."""

    name: str
    sign: int
    dem: Raster | None
    #: Returns a pair's cells of geometry.
    cells: Callable[[Pair], dict[str, Any]]


def describe(folder: Path) -> list[Row]:
    """Return the rows of a work folder, or of its folder of interferograms."""
    folder = folder.parent if folder.name == _PAIRS else folder
    phases: dict[Pair, Path] = {}
    for path in (path for end in _ENDINGS for path in sorted(folder.glob(f"{_PAIRS}/*{end}"))):
        if pair := date_pair(path.name):
            phases.setdefault(pair, path)
    config = _read_config(folder) if phases else None
    if config is None:
        if phases and any(folder.glob("**/linked_phase")):
            raise lacks(folder, f"dolphin_config.yaml, whose {_INPUTS} leads to the orbits")
        return []
    images = [file for name in config[_INPUTS] if (file := _found(Path(str(name)), folder))]
    source = _from_opera(images, min(phases.values())) or _from_isce2(images, config)
    if source is None:
        raise lacks(folder, f"the images of {_INPUTS}, as OPERA's files or in ISCE2's {IMAGES}")
    usable, set_aside = sift(sorted(phases), source.cells)
    # Its .int.cor.tif measures the scatter of the phase, so the noise is found from the data.
    remarks = [f"Read as dolphin, from {source.name}.", *set_aside]
    return [
        Interferogram(pair, Raster(phases[pair]), source.sign, unwrapped=False).row(
            source.dem, remarks, **cells
        )
        for pair, cells in usable.items()
    ]


def _read_config(folder: Path) -> dict[str, Any] | None:
    """Return the settings, which lie in the work folder or where dolphin was started."""
    import yaml

    patterns = ("dolphin_config.yaml", "*.y*ml", "../dolphin_config.yaml", "../dolphin*.y*ml")
    for path in (path for pattern in patterns for path in sorted(folder.glob(pattern))):
        if any(line.startswith(_INPUTS) for line in read_lines(path)):
            try:
                config = yaml.safe_load(path.read_bytes())
            except yaml.YAMLError as error:
                raise damaged(path, " ".join(str(error).split())) from None
            if not isinstance(config, dict) or not isinstance(config.get(_INPUTS), list):
                raise lacks(path, f"a list of files under {_INPUTS}")
            return config
    return None


def _found(path: Path, folder: Path) -> Path | None:
    """Return an input's file, also if it has been moved together with the work folder."""
    tails = (Path(*path.parts[start:]) for start in range(len(path.parts)))
    places = (base / tail for tail in tails for base in (folder, folder.parent))
    return next((place for place in places if place.is_file()), None)


def _from_opera(images: list[Path], phase: Path) -> _Source | None:
    grid, files = look_at(Raster(phase), "band").grid, list(filter(opera.is_cslc, images))
    if not files or grid.crs is None:
        return None
    # A burst's orbit reaches a minute each way, so that of the middle one spans a frame.
    dated = [
        sorted(f for f in files if date in opera.by_date([f])) for date in opera.by_date(files)
    ]
    middles = opera.by_date(bursts[len(bursts) // 2] for bursts in dated)
    ground = GroundPoints.under(grid)
    passes, _ = sift(
        [(d,) for d in middles], lambda name: opera.read_pass(middles[name[0]], ground)
    )
    reference, wavelength = next(iter(passes.values()))
    shared = {"wavelength": wavelength, **reference.cells()}

    def cells(pair: Pair) -> dict[str, Any]:
        if missing := [date for date in pair if (date,) not in passes]:
            raise lacks(phase.parents[1], f"the image of {missing[0]}, which holds its orbit")
        first, second = (reference.baseline_to(passes[date,][0]) for date in pair)
        return {"baseline": as_mesh(second - first), **shared}

    return _Source("OPERA CSLC", SECONDARY_ABOVE, None, cells)


def _from_isce2(images: list[Path], config: dict[str, Any]) -> _Source | None:
    dated = {path.parent.name: path for path in images if path.parent.parent.match(IMAGES)}
    if not dated:
        return None
    geometry = StackGeometry.of_images(min(dated.values()).parents[3], dated)
    strides = (config.get("output_options") or {}).get("strides") or {}
    every = int(strides.get("y", 1)), int(strides.get("x", 1))

    def thinned(cell: Any) -> Any:
        return replace(cell, every=every) if isinstance(cell, Raster) and max(every) > 1 else cell

    shared = {name: thinned(cell) for name, cell in geometry.cells.items()}
    return _Source(
        "ISCE2",
        geometry.baselines.sign,
        thinned(geometry.dem),
        lambda pair: {"baseline": geometry.baselines.cell(pair), **shared},
    )
