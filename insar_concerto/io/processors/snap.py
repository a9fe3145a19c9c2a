"""ESA SNAP: BEAM-DIMAP products, each with one pair or a stack of them."""

from pathlib import Path

from insar_concerto.errors import InputError
from insar_concerto.io.processors import notes, tracks
from insar_concerto.io.processors.file_names import Pair, find, optional_raster
from insar_concerto.io.processors.metadata import lacks, unflattened
from insar_concerto.io.processors.rows import (
    SECONDARY_ABOVE,
    Interferogram,
    independent_looks,
    place_cells,
)
from insar_concerto.io.processors.snap_baselines import Baseline, read_baseline
from insar_concerto.io.processors.snap_dimap import Dimap
from insar_concerto.io.processors.snap_geometry import read_geometry
from insar_concerto.io.processors.swath import shape_of
from insar_concerto.io.table.schema import Raster, Row
from insar_concerto.io.table.set_aside import sift

#: Bands that hold a pair's phase, best first.
_PHASES = ("i_ifg", "Phase_ifg", "Unw_Phase_ifg")
#: The steps that take a DEM's phase out. MultiMasterInSAR always does.
_DIFFERENTIAL_STEPS = {
    ("operator", "TopoPhaseRemoval"),
    ("operator", "MultiMasterInSAR"),
    ("subtractTopographicPhase", "true"),
}


def describe(path: Path) -> list[Row]:
    """Return the rows of a .dim file, or of all those in a folder."""
    path = path.with_suffix(".dim") if path.suffix == ".data" else path
    files = sorted(path.glob("*.dim")) or sorted(path.glob("*/*.dim")) or [path]
    files = [file for file in files if file.suffix == ".dim" and file.is_file()]
    products = [Dimap(file) for file in files if any(file.with_suffix(".data").glob("*_ifg*.img"))]
    tracks.check_one_track(path, map(_overpass, products))
    sources: dict[Pair, Dimap] = {}
    for product in products:
        for pair in product.bands(*_PHASES):
            if sources.setdefault(pair, product) is not product:
                raise InputError(
                    f"{sources[pair].path} and {product.path.name} both hold the pair "
                    f"{'_'.join(pair)}. Give one .dim file, or a folder with only the products of "
                    "one processing step."
                )
    if files and not sources:
        if any(files[0].with_suffix(".data").glob("i_*.img")):
            raise unflattened(files[0], "Run SNAP's Interferogram step, and give its product")
        raise lacks(files[0].with_suffix(".data"), "i_ifg, q_ifg or Phase_ifg rasters")
    opened = {product: _Pairs(product) for product in dict.fromkeys(sources.values())}
    baselines, set_aside = sift(sorted(sources), lambda pair: opened[sources[pair]].baseline(pair))
    rows = [opened[sources[pair]].row(pair, b, set_aside) for pair, b in baselines.items()]
    # A table has one DEM, and the products of a stack have the same.
    for name in ("dem", "sign_check_dem"):
        dem = next((row[name] for row in rows if row.get(name)), None)
        rows = [row | {name: dem} for row in rows]
    return rows


def _overpass(product: Dimap) -> tracks.Overpass:
    ascending, track = tracks.is_ascending(product.keys.text("PASS")), product.keys.get("REL_ORBIT")
    return tracks.Overpass(product.path.name, ascending, int(track) if track else None)


class _Pairs:
    """The pairs of one product."""

    def __init__(self, product: Dimap) -> None:
        self.product, self.steps = product, product.steps
        self.phases, self.coherences = product.bands(*_PHASES), product.bands("coh")
        self.geometry = read_geometry(product, width=shape_of(min(self.phases.values()))[1])

    def baseline(self, pair: Pair) -> Baseline:
        return read_baseline(self.product, pair, self.geometry)

    def row(self, pair: Pair, baseline: Baseline, set_aside: list[str]) -> Row:
        keys, data, path = self.product.keys, self.product.data, self.phases[pair]
        differential = (
            bool(_DIFFERENTIAL_STEPS & self.steps) or keys.get("multi_reference_ifg") == 1
        )
        remarks = ["Read as SNAP.", *self.geometry.remarks]
        if ("operator", "GoldsteinPhaseFiltering") in self.steps:
            remarks.append(notes.FILTERED_PHASE)
        if ("subtractFlatEarthPhase", "false") in self.steps:
            remarks.append(notes.FLAT_EARTH)
        imaginary = path.with_name(f"q{path.name[1:]}") if path.name.startswith("i_") else None
        phase, unwrapped = Raster(path, nodata=0), path.name.startswith("Unw")
        lon, lat = (find(data, f"orthorectified{name}*.img") for name in ("Lon", "Lat"))
        return Interferogram(pair, phase, SECONDARY_ABOVE, unwrapped, differential).row(
            optional_raster(find(data, "elevation*.img")),
            [*remarks, *baseline.remarks, *set_aside],
            imaginary=optional_raster(imaginary),
            coherence=optional_raster(self.coherences.get(pair)),
            looks=independent_looks(keys.get("range_looks"), keys.get("azimuth_looks")),
            baseline=baseline.metres,
            bistatic=baseline.bistatic or None,
            frequency=self.product.frequency,
            **self.geometry.cells,
            **({} if keys.get("is_terrain_corrected") == 1 else place_cells(lon, lat)),
        )
