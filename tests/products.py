"""Write one simulated scene in each processor's layout, with its sign and its units.

Three pairs share their first date. Every product holds ``ABOVE`` metres over ``DEM``; unless it
is differential, its phase holds the DEM as well.
"""

import pickle

import h5py
import numpy as np
from rasterio.transform import Affine

from files import write_raster
from truth import LIGHT_SPEED, TAU, hills, wrap

SHAPE = ROWS, COLUMNS = 20, 40
DEM = hills(SHAPE, 200, 260).astype(np.float32)
ABOVE = hills(SHAPE, -50, 130)[::-1, ::-1]
FIRST, *LATER = "20200103", "20200115", "20200127", "20200208"
PAIRS = dict(zip(LATER, (161.0, -97.0, 58.0), strict=True))
WAVELENGTH = 0.055465763
EARTH, ORBIT, NEAR, SPACING = 6_371_000.0, 7_070_000.0, 800_000.0, 2000.0
RANGE = np.broadcast_to(NEAR + SPACING * np.arange(COLUMNS), SHAPE)
INCIDENCE = np.arccos((ORBIT**2 - EARTH**2 - RANGE**2) / (2 * EARTH * RANGE))
LOOK = np.arcsin(EARTH / ORBIT * np.sin(INCIDENCE))
CENTRE, CENTRE_INCIDENCE = RANGE[0, 20], np.degrees(INCIDENCE[0, 20])
COHERENCE = np.full(SHAPE, 0.9, np.float32)
GEOGRAPHIC = {"crs": "EPSG:4326", "transform": Affine(0.001, 0, 15, 0, -0.001, 38)}


def unwrapped(baseline, sign, differential=True):
    kz = 2 * TAU * baseline / (WAVELENGTH * RANGE * np.sin(INCIDENCE))
    return (sign * kz * (ABOVE + (0 if differential else DEM))).astype(np.float32)


def interferogram(*arguments, **options):
    return (70 * np.exp(1j * unwrapped(*arguments, **options))).astype(np.complex64)


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)


def lines(values, separator=": "):
    return "".join(f"{key}{separator}{value}\n" for key, value in values.items())


def isce_xml(values):
    each = (f'<property name="{k}"><value>{v}</value></property>' for k, v in values.items())
    return f"<imageFile>{''.join(each)}</imageFile>"


def isce_raster(path, *bands):
    kind = {"complex64": "CFLOAT", "float32": "FLOAT", "float64": "DOUBLE"}[bands[0].dtype.name]
    write(path, np.stack(bands, axis=1).tobytes())
    header = {"width": COLUMNS, "length": ROWS, "number_bands": len(bands), "data_type": kind}
    write(
        path.with_name(f"{path.name}.xml"), isce_xml(header | {"scheme": "BIL", "byte_order": "l"})
    )


def isce_geometry(folder):
    isce_raster(folder / "hgt.rdr", DEM.astype(float))
    isce_raster(folder / "los.rdr", np.degrees(INCIDENCE).astype("f4"), np.full(SHAPE, -102, "f4"))
    write(folder / "hgt.rdr.full.xml", isce_xml({"width": COLUMNS * 8, "length": ROWS * 4}))


def isce2_tops(root):
    isce_geometry(root / "merged/geom_reference")
    radar = {"radarwavelength": WAVELENGTH, "startingrange": NEAR, "rangepixelsize": SPACING / 8}
    write(root / "reference/IW1.xml", isce_xml(radar))
    for date, baseline in PAIRS.items():
        name = f"{FIRST}_{date}"
        isce_raster(root / f"merged/interferograms/{name}/fine.int", interferogram(baseline, 1))
        isce_raster(root / f"merged/interferograms/{name}/fine.cor", 70 + COHERENCE, COHERENCE)
        swaths = (f"swath: IW{i}\nBperp (average): {baseline + 2 * i - 3}\n" for i in (1, 2))
        write(root / f"baselines/{name}/{name}.txt", "".join(swaths))


def isce2_stripmap(root):
    isce_geometry(root / "geom_reference")
    radar = {"_radarWavelength": WAVELENGTH, "_startingRange": NEAR, "_rangePixelSize": SPACING / 8}
    write(root / "referenceShelve/data.dat", pickle.dumps({"frame": radar}, 3).ljust(512, b"\0"))
    for date, baseline in PAIRS.items():
        name = f"{FIRST}_{date}"
        isce_raster(root / f"Igrams/{name}/{name}.int", interferogram(baseline, -1))
        isce_raster(root / f"Igrams/{name}/filt_{name}.cor", COHERENCE)
        ends = {"PERP_BASELINE_BOTTOM": baseline - 1, "PERP_BASELINE_TOP": baseline + 1}
        write(root / f"baselines/{name}.txt", lines(ends, " "))


def gamma(root):
    image = {
        "range_samples": COLUMNS, "azimuth_lines": ROWS, "range_looks": 8, "azimuth_looks": 4,
        "radar_frequency": f"{LIGHT_SPEED / WAVELENGTH:e} Hz", "near_range_slc": f"{NEAR} m",
        "center_range_slc": f"{CENTRE} m", "range_pixel_spacing": f"{SPACING} m",
        "incidence_angle": f"{CENTRE_INCIDENCE} degrees", "azimuth_angle": "90.0 degrees",
        "sar_to_earth_center": f"{ORBIT} m", "earth_radius_below_sensor": f"{EARTH} m",
    }  # fmt: skip
    write(root / f"{FIRST}.mli.par", lines(image))
    write(root / f"{FIRST}.rdc.dem", DEM.astype(">f4").tobytes())
    for date, across in PAIRS.items():
        baseline = across * np.cos(LOOK) - 25 * np.sin(LOOK)
        write(root / f"{FIRST}_{date}.diff", interferogram(baseline, -1).astype(">c8").tobytes())
        write(root / f"{FIRST}_{date}.cc", COHERENCE.astype(">f4").tobytes())
        vector = {"initial_baseline(TCN)": f"0.1 {across} 25.0 m m m"}
        write(
            root / f"{FIRST}_{date}_base.par", lines(vector | {"precision_baseline(TCN)": "0 0 0"})
        )


def snap_band(path, values):
    write(path.with_suffix(".img"), values.astype(">f4").tobytes())
    header = {"samples": values.shape[1], "lines": len(values), "bands": 1, "header offset": 0}
    header |= {"data type": 4, "interleave": "bsq", "byte order": 1}
    write(path.with_suffix(".hdr"), "ENVI\n" + lines(header, " = "))


def snap(root):
    def element(name, content):
        if isinstance(content, dict):
            content = "".join(f'<MDATTR name="{k}">{v}</MDATTR>' for k, v in content.items())
        return f'<MDElem name="{name}">{content}</MDElem>'

    data, listed = root / "stack.data", element("Secondary_03Jan2020", {"Perp Baseline": 0})
    for date, baseline in zip(("15Jan2020", "27Jan2020", "08Feb2020"), PAIRS.values(), strict=True):
        values = interferogram(baseline, -1, differential=False)
        for prefix, band in (("i_ifg", values.real), ("q_ifg", values.imag), ("coh", COHERENCE)):
            snap_band(data / f"{prefix}_IW1_VV_03Jan2020_{date}", band)
        listed += element(f"Secondary_{date}", {"Perp Baseline": baseline})
    snap_band(data / "elevation", DEM)
    snap_band(data / "tie_point_grids/incident_angle", np.degrees(INCIDENCE[:2, ::3]))
    snap_band(data / "tie_point_grids/slant_range_time", 2e9 * RANGE[:2, ::3] / LIGHT_SPEED)
    other = element("Ref_15Jan2020", element("Secondary_27Jan2020", {"Perp Baseline": -258}))
    keys = {"radar_frequency": LIGHT_SPEED / WAVELENGTH / 1e6, "range_looks": 8, "azimuth_looks": 4}
    abstract = element("Abstracted_Metadata", keys).removesuffix("</MDElem>")
    abstract += element("Baselines", other + element("Ref_03Jan2020", listed)) + "</MDElem>"
    write(root / "stack.dim", f"<Dimap_Document>{abstract}</Dimap_Document>")


def hyp3(root, burst):
    for date, baseline in PAIRS.items():
        name = f"S1AA_{FIRST}T050102_{date}T050101_VVP012_INT80_G_ueF_4A1C"
        name = f"S1_136231_IW2_{FIRST}_{date}_VV_INT80_4A1C" if burst else name
        phase = unwrapped(baseline, 1 if burst else -1)
        rasters = {"wrapped_phase": wrap(phase)} if burst else {"unw_phase": phase}
        rasters |= {"corr": COHERENCE, "dem": DEM, "lv_theta": np.pi / 2 - INCIDENCE}
        for kind, values in rasters.items():
            write_raster(root / name / f"{name}_{kind}.tif", values.astype("f4"), nodata=0)
        keys = {"Baseline": baseline, "Slant range center": CENTRE, "Range looks": 20}
        keys |= {"Azimuth looks": 4, "Spacecraft height": ORBIT - EARTH}
        write(root / name / f"{name}.txt", lines(keys | {"Earth radius at nadir": EARTH}))


def hyp3_gamma(root):
    hyp3(root, burst=False)


def hyp3_burst(root):
    hyp3(root, burst=True)


def licsar(root):
    write_raster(root / "metadata/frame.geo.hgt.tif", DEM, **GEOGRAPHIC)
    write_raster(root / "metadata/frame.geo.U.tif", np.cos(INCIDENCE).astype("f4"), **GEOGRAPHIC)
    keys = {"avg_incidence_angle": CENTRE_INCIDENCE, "centre_range_m": CENTRE + 20e3}
    write(root / "metadata/metadata.txt", lines(keys | {"centre_range_ok_m": CENTRE}, "="))
    by_date = ({FIRST: 0} | PAIRS).items()
    write(root / "metadata/baselines", "".join(f"20190601 {d} {b + 40} 12\n" for d, b in by_date))
    for date, baseline in PAIRS.items():
        stem = root / f"interferograms/{FIRST}_{date}" / f"{FIRST}_{date}.geo.x"
        write_raster(stem.with_suffix(".diff_pha.tif"), wrap(unwrapped(baseline, -1)), **GEOGRAPHIC)
        write_raster(stem.with_suffix(".cc.tif"), np.full(SHAPE, 230, np.uint8), **GEOGRAPHIC)


def mintpy(root):
    (root / "inputs").mkdir()
    with h5py.File(root / "inputs/ifgramStack.h5", "w") as file:
        file["date"] = np.array([(FIRST, date) for date in (*LATER, "20200220")], "S8")
        file["bperp"] = np.array([*PAIRS.values(), 10], "f4")
        file["dropIfgram"] = [True, True, True, False]
        file["unwrapPhase"] = [unwrapped(baseline, -1) for baseline in (*PAIRS.values(), 300)]
        file["coherence"] = [COHERENCE] * 4
        keys = {"PROCESSOR": "gamma", "WAVELENGTH": WAVELENGTH, "NCORRLOOKS": 16.5, "EPSG": 4326}
        keys |= {"X_FIRST": 15, "Y_FIRST": 38, "X_STEP": 0.001, "Y_STEP": -0.001}
        file.attrs.update({key: str(value) for key, value in keys.items()})
    with h5py.File(root / "inputs/geometryGeo.h5", "w") as file:
        file["height"], file["slantRangeDistance"] = DEM, RANGE.astype("f4")
        file["incidenceAngle"] = np.degrees(INCIDENCE).astype("f4")
