"""GAMMA: headerless big-endian rasters, or GeoTIFFs, named by their dates, and parameter files."""

from pathlib import Path
from typing import Any

from insar_concerto.io.processors import notes, tandem_x, tracks
from insar_concerto.io.processors.file_names import Pair
from insar_concerto.io.processors.gamma_files import Folder, Layout, NamedRaster
from insar_concerto.io.processors.gamma_geometry import Viewing, map_grid
from insar_concerto.io.processors.metadata import Keys, lacks, unflattened
from insar_concerto.io.processors.rows import SECONDARY_ABOVE, Interferogram, independent_looks
from insar_concerto.io.processors.swath import Curve
from insar_concerto.io.table.schema import Raster, Row
from insar_concerto.io.table.set_aside import sift
from insar_concerto.stack.geometry import LIGHT_SPEED


def describe(path: Path) -> list[Row]:
    """Return the rows of the pairs in a folder and the two levels below it."""
    folder = Folder(path)
    if not folder.phases and any(file.suffix == ".rslc" for file in folder.files):
        raise unflattened(path, "Form pairs with phase_sim_orb and SLC_diff_intf, and give those")
    if not folder.phases or not folder.headers:
        return []
    if not (images := [keys for keys in folder.headers if keys.get("radar_frequency")]):
        raise lacks(path, "an .slc.par or .mli.par file with radar_frequency")
    images = _of_these_pairs(images, list(folder.phases)) or images
    tracks.check_one_track(path, map(_overpass, images))
    layout = folder.layout(next(iter(folder.phases.values())))
    shape = layout.shape

    def described(raster: NamedRaster | None) -> Raster | None:
        return raster.of_shape(shape) if raster else None

    dem, lookup, elevation = (
        described(folder.fitting(kind, shape)) for kind in ("dem", "lookup", "lv_theta")
    )
    # Coregistered pairs share the geometry of one image: the earliest that describes the looks.
    image = min(
        images, key=lambda k: (k.get("range_samples") != shape[1], "mli" not in k.path.name)
    )
    viewing = Viewing.of(image, layout, lookup, elevation)
    annotations = tandem_x.find_annotations(folder.files)
    shared: dict[str, Any] = {
        "frequency": image.number("radar_frequency"),
        "looks": _looks(image, layout),
        "slant_range": viewing.cell(lambda slant_range: slant_range),
        "incidence_angle": viewing.cell(viewing.orbit.incidence),
    } | (map_grid(layout.map_header) if layout.map_header else {})
    if not layout.geocoded:
        shared |= {name: described(folder.fitting(name, shape)) for name in ("lon", "lat")}

    def read_baseline(pair: Pair) -> Curve:
        if pair not in folder.baselines:
            raise lacks(path, f"a base.par or bperp.par file for {'-'.join(pair)}")
        return viewing.baseline(folder.baselines[pair])

    baselines, set_aside = sift(sorted(folder.phases), read_baseline)
    rows = []
    for pair in baselines:
        phase, baseline, bistatic = folder.phases[pair], baselines[pair], False
        if pair[0] == pair[1]:
            bistatic = tandem_x.is_bistatic(annotations.get(pair[0]))
            baseline = _as_annotated(baseline, annotations.get(pair[0]), viewing)
        coherence = folder.fitting("coherence", shape, pair)
        remarks = ["Read as GAMMA.", *viewing.remarks, *set_aside, *_remarks(phase, coherence)]
        # A file of the wrong size is described all the same, so that reading it names the fault.
        misfit = Raster(phase.path, raw=f"{phase.types[0]}be", width=shape[1], nodata=0)
        raster = described(phase) or (Raster(phase.path, nodata=0) if phase.is_tiff else misfit)
        unwrapped = phase.kind == "unw"
        rows.append(
            Interferogram(pair, raster, SECONDARY_ABOVE, unwrapped, phase.is_differential).row(
                dem,
                remarks + [tandem_x.BISTATIC] * bistatic,
                coherence=described(coherence),
                baseline=viewing.cell(baseline),
                bistatic=bistatic or None,
                **shared,
            )
        )
    return rows


def _remarks(phase: NamedRaster, coherence: NamedRaster | None) -> list[str]:
    remarks = [notes.FILTERED_PHASE] * phase.is_filtered
    if not phase.is_flattened:
        remarks.append(notes.FLAT_EARTH)
    if coherence and coherence.is_filtered:
        remarks.append(notes.phase_scatter(filtered=True))
    return remarks


def _of_these_pairs(images: list[Keys], pairs: list[Pair]) -> list[Keys]:
    """Return the headers that are named after a date of the pairs, in four digits or in two."""
    dates = {date[2:] for pair in pairs for date in pair}
    return [keys for keys in images if any(date in keys.path.name for date in dates)]


def _overpass(image: Keys) -> tracks.Overpass:
    time = image.get("center_time") if image.text("sensor").startswith("S1") else None
    ascending = tracks.is_ascending(heading=image.get("heading"))
    return tracks.Overpass(image.path.name, ascending, time_of_day=time)


def _looks(image: Keys, layout: Layout) -> float | None:
    """Return the independent looks. The header may describe a finer image than the rasters."""
    in_range, in_azimuth = image.get("range_looks"), image.get("azimuth_looks")
    samples, lines = image.get("range_samples"), image.get("azimuth_lines")
    if in_range and in_azimuth and samples and lines and not layout.geocoded:
        in_range *= max(samples // layout.shape[1], 1)
        in_azimuth *= max(lines // layout.shape[0], 1)
    return independent_looks(in_range, in_azimuth)


def _as_annotated(baseline: Curve, annotation: Keys | None, viewing: Viewing) -> Curve:
    """Scale a TanDEM-X pair's baseline to its stated height of ambiguity, if there is one."""
    wavelength, orbit = LIGHT_SPEED / viewing.image.number("radar_frequency"), viewing.orbit
    middle = float(orbit.incidence(viewing.centre_range))
    stated = annotation and tandem_x.stated_baseline(annotation, wavelength, orbit, middle)
    if not stated or not baseline(stated[1]):
        return baseline
    scale = abs(stated[0] / baseline(stated[1]))
    return lambda slant_range: scale * baseline(slant_range)
