"""ISCE2: the work folder of topsStack or stripmapStack."""

from pathlib import Path

from insar_concerto.io.processors import notes
from insar_concerto.io.processors.file_names import Pair, find, optional_raster, pair_folders
from insar_concerto.io.processors.isce2_files import Radar, find_raster, read_radar, read_xml
from insar_concerto.io.processors.isce2_geometry import (
    IMAGES,
    StackGeometry,
    image_rows,
    look_angles,
)
from insar_concerto.io.processors.metadata import Keys, lacks
from insar_concerto.io.processors.rows import Interferogram, independent_looks
from insar_concerto.io.processors.swath import shape_of
from insar_concerto.io.table.schema import Raster, Row
from insar_concerto.io.table.set_aside import remarks_on, sift

_TOPS, _STRIPMAP = "merged/interferograms", "Igrams"
#: How far below the work folder lie the folders that a user may give in its place.
_DEPTHS = {"merged": 1, "Igrams": 1, "interferograms": 2, "SLC": 2}


def describe(folder: Path) -> list[Row]:
    """Return the rows of a work folder, or of the folder of its interferograms."""
    for root in () if folder.match(IMAGES) else _roots(folder):
        for layout in (_TOPS, _STRIPMAP):
            if folders := pair_folders(root / layout):
                return _rows(root, folders, is_tops=layout == _TOPS)
    return []


def describe_images(folder: Path) -> list[Row]:
    """Return the rows of a work folder's coregistered images, or of the folder of those."""
    return next(filter(None, map(image_rows, _roots(folder))), [])


def _roots(folder: Path) -> tuple[Path, Path]:
    return folder, folder.joinpath(*[".."] * _DEPTHS.get(folder.name, 0)).resolve()


def _rows(root: Path, folders: dict[Pair, Path], is_tops: bool) -> list[Row]:
    stems = {pair: "fine" if is_tops else "_".join(pair) for pair in folders}
    phases = {pair: path for pair, f in folders.items() if (path := _phase(f, stems[pair]))}
    if not phases:
        pair = next(iter(folders))
        raise lacks(folders[pair], f"{stems[pair]}.int and filt_{stems[pair]}.int")
    shape = shape_of(next(iter(phases.values())))
    angles, radar = look_angles(root, shape), read_radar(root, is_tops)
    looks, assumptions = _looks(root, angles.parent, shape, radar)
    dates = {date for pair in phases for date in pair}
    geometry = StackGeometry.read(root, radar, angles, (shape[1] - 1) * looks[0], dates)
    baselines = geometry.baselines
    usable, set_aside = sift(phases, baselines.cell)
    remarks = [
        f"Read as ISCE2 {'topsStack' if is_tops else 'stripmapStack'}.",
        *assumptions,
        *baselines.remarks,
        *set_aside,
        *remarks_on(folders.keys() - phases.keys(), "no interferogram is there"),
    ]
    cells = geometry.cells | {"looks": independent_looks(*looks)}
    rows = []
    for pair, baseline in usable.items():
        phase = phases[pair]
        coherence = find_raster(phase.parent, f"{stems[pair]}.cor", f"filt_{stems[pair]}.cor")
        own = [notes.FILTERED_PHASE] * phase.name.startswith("filt")
        # Only topsStack's fine.cor is sample coherence.
        if coherence and not coherence.name.startswith("fine"):
            own.append(notes.phase_scatter(filtered=coherence.name.startswith("filt")))
        unwrapped = ".unw" in phase.name
        rows.append(
            Interferogram(pair, Raster(phase, nodata=0), baselines.sign, unwrapped).row(
                geometry.dem,
                remarks + own,
                coherence=optional_raster(coherence),
                baseline=baseline,
                **cells,
            )
        )
    return rows


def _phase(folder: Path, stem: str) -> Path | None:
    names = (f"{stem}.int", f"filt_{stem}.int", f"{stem}*.unw", f"filt_{stem}*.unw")
    return find_raster(folder, *names)


def _looks(
    root: Path, geometry: Path, shape: tuple[int, int], radar: Radar
) -> tuple[tuple[int, int], list[str]]:
    """Return the looks in range and in azimuth, and a warning if they are assumed."""
    rows, columns = shape
    if header := find(geometry, "hgt.rdr.full.xml", "los.rdr.full.xml"):
        size = read_xml(header)
        return (int(size.number("width")) // columns, int(size.number("length")) // rows), []
    single_look = find(geometry, "hgt.rdr.full.vrt", "los.rdr.full.vrt")
    if not radar.is_tops:
        single_look = find_raster(root, "merged/geom_*/los.rdr") or single_look
    if single_look:
        lines, samples = shape_of(single_look)
        return (samples // columns, lines // rows), []
    if config := find(root, "configs/config_merge_igram_*", "configs/config_igram_*"):
        keys = Keys.read(config, ":")
        in_range, in_azimuth = keys.get("range_looks", "rlks"), keys.get("azimuth_looks", "alks")
        if in_range and in_azimuth:
            return (int(in_range), int(in_azimuth)), []
    # The processors write the .full files whenever they take looks, but users may delete them.
    in_range = max(round(radar.samples / columns), 1) if radar.samples else 1
    if radar.samples and in_range == 1:
        return (1, 1), []
    assumed = notes.warning(
        f"hgt.rdr.full.xml and the folder configs are missing, so {in_range} × 1 looks in range "
        "and azimuth are assumed. If they differ, correct the table that 'import' writes."
    )
    return (int(in_range), 1), [assumed]
