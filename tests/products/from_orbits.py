"""The products whose geometry comes from orbits, each as its makers lay it out."""

import h5py
import numpy as np

from files import write_raster
from products.passes import (
    CHAIN,
    DATES,
    EPSG,
    PASSES,
    RADIUS,
    SHIFTS,
    TRANSFORM,
    UP,
    Passes,
    X,
    Y,
    dot,
    projected,
    unit,
)  # fmt: skip
from products.scene import ABOVE, COHERENCE, COLUMNS, DEM, ROWS, WAVELENGTH, lines, write
from truth import LIGHT_SPEED

BURST = "T087-185683-IW2"
NISAR = "science/LSAR/"


def write_hdf5(path, datasets, root=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "a") as file:
        for name, values in datasets.items():
            file[root + name] = values
    return path


def write_cslc(folder, date, burst=BURST, produced="20240504", flattened=True):
    positions, velocities = PASSES.state_vectors(date)
    datasets = {
        "data/VV": PASSES.image(date), "data/x_coordinates": X, "data/y_coordinates": Y,
        "data/projection": EPSG,
        "metadata/processing_information/input_burst_metadata/wavelength": WAVELENGTH,
        "metadata/processing_information/parameters/ellipsoidal_flattening_applied": flattened,
    }  # fmt: skip
    for axis, position, velocity in zip("xyz", positions.T, velocities.T, strict=True):
        datasets[f"metadata/orbit/position_{axis}"] = position
        datasets[f"metadata/orbit/velocity_{axis}"] = velocity
    name = f"OPERA_L2_CSLC-S1_{burst}_{date}T161651Z_{produced}T181714Z_S1A_VV_v1.1.h5"
    return write_hdf5(folder / name, datasets)


def write_opera(folder):
    write_hdf5(folder / f"OPERA_L2_CSLC-S1-STATIC_{BURST}_20140403_S1A_v1.0.h5", {"data/los": 0})
    return [write_cslc(folder, date) for date in DATES]


def write_dolphin(folder):
    """Its settings name the images where they lay before everything was moved."""
    inputs = "".join(f"  - /scratch/cslc/{path.name}\n" for path in write_opera(folder / "cslc"))
    write(folder / "dolphin_config.yaml", f"# Inputs.\ncslc_file_list:\n{inputs}")
    for pair in CHAIN:
        path = folder / f"interferograms/{'_'.join(pair)}.int.tif"
        write_raster(path, PASSES.interferogram(pair), transform=TRANSFORM)


def write_gunw(folder, orbits=True, looks_left=True, cut=0):
    """The first pair lacks ``cut`` rows and columns at the upper left."""
    passes = Passes(looks_left)
    for pair in CHAIN:
        layer, first = "GUNW/grids/frequencyA/wrappedInterferogram/HH/", cut * (pair == CHAIN[0])
        sight = passes.to_sensor(pair[0])
        apart = passes.to_sensor(pair[1]) - sight
        # isce3's rule: the sign is that of (line of sight × baseline) · velocity.
        direction = np.sign(dot(np.cross(-sight, apart), passes.axes[1]))
        cubes = {
            "perpendicularBaseline": [(direction * abs(dot(apart, passes.rising)))[..., 0]] * 2,
            "incidenceAngle": [np.degrees(np.arccos(dot(unit(sight), UP)))[..., 0]] * 3,
            "referenceSlantRange": np.add.outer([800, 0, -7000], passes.range_to(pair[0])),
            "heightAboveEllipsoid": [-1000, 0, 9000], "xCoordinates": X, "yCoordinates": Y,
        }  # fmt: skip
        datasets = {f"GUNW/metadata/radarGrid/{name}": cube for name, cube in cubes.items()} | {
            f"{layer}wrappedInterferogram": passes.interferogram(pair)[first:, first:],
            f"{layer}coherenceMagnitude": COHERENCE[first:, first:],
            f"{layer}xCoordinates": X[first:], f"{layer}yCoordinates": Y[first:],
            f"{layer}projection": EPSG,
            "GUNW/grids/frequencyA/centerFrequency": LIGHT_SPEED / WAVELENGTH,
            "identification/lookDirection": "Left" if looks_left else "Right",
        }  # fmt: skip
        for role, date in zip(("reference", "secondary"), pair, strict=True):
            stamp = f"{date[:4]}-{date[4:6]}-{date[6:]}T06:10:00.000000000"
            datasets[f"identification/{role}ZeroDopplerStartTime"] = np.bytes_(stamp)
            for name, vectors in zip(
                ("position", "velocity"), passes.state_vectors(date), strict=True
            ):
                datasets |= {f"GUNW/metadata/orbit/{role}/{name}": vectors} if orbits else {}
        write_hdf5(folder / f"NISAR_L2_PR_GUNW_{'_'.join(pair)}.h5", datasets, NISAR)


def write_stamps(folder, differential=True):
    """SNAP's baselines are horizontal and upward, and its times are halved."""
    passes, near = Passes(turn=0), PASSES.range_to(DATES[0]).min()
    header = {
        "range_samples": COLUMNS, "azimuth_lines": ROWS, "range_pixel_spacing": "1200\tm",
        "radar_frequency": f"{LIGHT_SPEED / WAVELENGTH}\tHz", "sar_to_earth_center": RADIUS,
        "near_range_slc": near, "center_range_slc": near, "far_range_slc": near,
        "number_of_state_vectors": 13, "state_vector_interval": "5.0\ts",
    }  # fmt: skip
    for name, vectors in zip(("position", "velocity"), passes.state_vectors(DATES[0]), strict=True):
        for number, vector in enumerate(vectors, 1):
            header[f"state_vector_{name}_{number}"] = "{}\t{}\t{}\tm   m   m".format(*vector)
    lon, lat, _ = np.moveaxis(projected("EPSG:4979"), -1, 0)
    for name, values in {
        "elevation_dem.rdc": DEM,
        "20200103.lon": lon,
        "20200103.lat": lat,
    }.items():
        write(folder / "geo" / name, values.astype(">f4").tobytes())
    above = ABOVE / 10 + (0 if differential else DEM)
    for date, (across, upward) in zip(DATES[1:], SHIFTS[1:], strict=True):
        stem = folder / f"diff0/{DATES[0]}_{date}"
        values = passes.interferogram((DATES[0], date), above=above)
        write(stem.with_suffix(".diff"), values.astype(">c8").tobytes())
        write(stem.with_suffix(".diff.par"), lines(header, ":\t"))
        write(
            stem.with_suffix(".base"), f"initial_baseline(TCN):\t0.0\t{across}\t{upward}\tm m m\n"
        )
