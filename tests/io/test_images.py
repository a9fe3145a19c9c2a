"""Stacks of coregistered images in radar geometry, on every route."""

import shutil

import numpy as np
import pytest
import xarray as xr

import insar_concerto as ic
from files import IN_RADAR_GEOMETRY, write_raster, write_stack, write_table
from insar_concerto.io.raster import lazy
from products import isce2
from products.from_orbits import write_hdf5
from products.passes import DATES, OWN_PHASE, SHIFTS, VELOCITY, check_heights_and_velocities
from products.scene import (
    ABOVE,
    COLUMNS,
    DEM,
    INCIDENCE,
    RANGE,
    SHAPE,
    WAVELENGTH,
    Scene,
    opened,
    write,
)  # fmt: skip
from truth import TAU, gaussian_stack, hills

REFERENCE = DATES[3]
SCENE = Scene(
    tuple((REFERENCE, date) for date in DATES if date != REFERENCE),
    dict(zip(DATES, SHIFTS[:, 0], strict=True)),
    velocity=VELOCITY,
)
BASELINES = np.array([SCENE.baseline((REFERENCE, date)) for date in DATES])
IMAGES = np.array([OWN_PHASE * SCENE.interferogram((REFERENCE, d)).conj() for d in DATES], "c8")
LAT, LON = 38 + np.indices(SHAPE) / 1024
HEIGHT = DEM + ABOVE


def write_image_table(folder, images=IMAGES, **columns):
    for date, image in zip(DATES, images, strict=True):
        write_raster(folder / f"{date}.tif", image.astype("c8"), **IN_RADAR_GEOMETRY)
    write_raster(folder / "dem.tif", DEM, **IN_RADAR_GEOMETRY)
    shared = {
        "date": DATES, "baseline": 25 - BASELINES, "wavelength": WAVELENGTH, "dem": "dem.tif",
        "slant_range": f"{RANGE.min()} .. {RANGE.max()}", "differential": True,
        "incidence_angle": " .. ".join(map(str, np.degrees(INCIDENCE[0]))),
    }  # fmt: skip
    return write_table(folder, path=[f"{date}.tif" for date in DATES], **shared | columns)


def write_isce2(root, is_tops=True):
    (isce2.write_tops if is_tops else isce2.write_stripmap)(root, SCENE, looks=(1, 1))
    shutil.rmtree(root / ("merged/interferograms" if is_tops else "Igrams"))
    geometry, end = root / "merged/geom_reference", ".full" * is_tops
    angles = np.degrees(INCIDENCE).astype("f4")
    isce2.write_raster(geometry / "los.rdr", angles[::2, ::4], angles[::2, ::4])
    isce2.write_raster(geometry / f"los.rdr{end}", angles, angles)
    for name, values in {"hgt": DEM, "lon": LON, "lat": LAT}.items():
        isce2.write_raster(geometry / f"{name}.rdr{end}", values.astype(float))
    for date, image in zip(DATES, IMAGES, strict=True):
        isce2.write_raster(root / f"merged/SLC/{date}/{date}.slc{end}", image)
    return root


def write_miaplpy(root):
    import h5py

    stack = {"slc": IMAGES, "date": np.array(DATES, "S"), "bperp": -BASELINES}
    with h5py.File(write_hdf5(root / "inputs/slcStack.h5", stack), "a") as file:
        file.attrs.update({"PROCESSOR": "isce", "PLATFORM": "sen", "WAVELENGTH": str(WAVELENGTH)})
    geometry = {"height": DEM, "slantRangeDistance": RANGE, "incidenceAngle": np.degrees(INCIDENCE)}
    write_hdf5(root / "inputs/geometryRadar.h5", geometry | {"longitude": LON, "latitude": LAT})
    return root


ROUTES = {
    "topsStack": write_isce2,
    "stripmapStack": lambda root: write_isce2(root, is_tops=False) / "merged/SLC",
    "MiaplPy": write_miaplpy,
}


@pytest.mark.parametrize("route", ROUTES)
def test_processors_images_give_the_known_heights_velocities_and_places(route, tmp_path, cli):
    path = ROUTES[route](tmp_path)
    stack, _ = check_heights_and_velocities(path, HEIGHT)
    np.testing.assert_array_equal([stack.lon, stack.lat], [LON, LAT])
    assert list(stack.time.dt.strftime("%Y%m%d")) == DATES
    cli("import", path, "-o", tmp_path / "t.csv")
    xr.testing.assert_equal(opened(tmp_path / "t.csv")[0].compute(), stack.compute())


def test_dolphins_strides_pick_the_geometry_of_isce2(tmp_path):
    write_isce2(tmp_path)
    inputs = "".join(f"- ../merged/SLC/{date}/{date}.slc.full\n" for date in DATES)
    settings = f"cslc_file_list:\n{inputs}output_options:\n  strides:\n    x: 1\n    y: 3\n"
    write(tmp_path / "work/dolphin_config.yaml", settings)
    part = np.s_[1:18:3]
    for pair in SCENE.pairs:
        path = tmp_path / f"work/interferograms/{'_'.join(pair)}.int.tif"
        write_raster(path, SCENE.interferogram(pair)[part], **IN_RADAR_GEOMETRY)
    stack, _ = check_heights_and_velocities(tmp_path / "work", HEIGHT, part=part)
    np.testing.assert_array_equal(stack.lat, LAT[part])


def test_a_table_of_images_outlasts_a_gap_in_any_one(tmp_path):
    images = IMAGES.copy()
    for number in range(len(images)):
        images[number, :, 4 * number] = 0
    table = write_image_table(tmp_path, images, temperature=280 + np.arange(10))
    stack = ic.open_stack(table, chunks=16)
    np.testing.assert_array_equal(np.isnan(stack), images == 0)
    np.testing.assert_allclose(stack.temperature, 6.85 + np.arange(10))
    np.testing.assert_array_equal(stack[2:4, 3:9].values, stack.values[2:4, 3:9])
    check_heights_and_velocities(write_image_table(tmp_path, images), HEIGHT)


@pytest.mark.parametrize("differential", [True, False])
def test_the_flat_earth_is_seen_in_the_fringes(differential, tmp_path):
    kz = 2 * TAU / WAVELENGTH * BASELINES[:, None, None] / (RANGE * np.sin(INCIDENCE))
    flat_earth = 2.33 * np.cos(INCIDENCE) * np.arange(COLUMNS)
    noise = np.random.default_rng(1).normal(0, 0.2, IMAGES.shape)
    images = OWN_PHASE * np.exp(1j * (kz * DEM * (not differential) + noise))
    assert (
        "time"
        in ic.open_stack(write_image_table(tmp_path, images, differential=differential)).coords
    )
    table = write_image_table(
        tmp_path, images * np.exp(1j * kz * flat_earth), differential=differential
    )
    with pytest.raises(ic.InputError, match=r"flat-earth phase.* by [12]"):
        ic.open_stack(table)


@pytest.mark.parametrize(
    ("dates", "message"),
    [([DATES[1], *DATES[1:]], "row 3 has the same date as row 2"), (["x", *DATES[1:]], "'x'")],
)
def test_bad_dates_of_images(dates, message, tmp_path):
    with pytest.raises(ic.InputError, match=message):
        ic.open_stack(write_image_table(tmp_path, date=dates))


def test_interferograms_with_a_column_of_dates_stay_as_they_are(tmp_path):
    phase = gaussian_stack(hills((24, 32)), noise=0.1).values
    for layers in (phase, np.exp(1j * phase)):
        stack = ic.open_stack(write_stack(tmp_path, layers, date=DATES[:5]))
        np.testing.assert_array_equal(stack, layers)
        assert "time" not in stack.coords
    pairs = IMAGES[3] * IMAGES.conj()
    with pytest.warns(ic.InputWarning, match="read as interferograms"):
        np.testing.assert_array_equal(ic.open_stack(write_image_table(tmp_path, pairs)), pairs)


def test_linked_phase_is_read_as_images_and_that_is_said(tmp_path):
    table = write_image_table(tmp_path, IMAGES * IMAGES[3].conj(), baseline=-BASELINES)
    assert "read as images" in check_heights_and_velocities(table, HEIGHT)[1]


def test_wide_strips_are_cut_into_chunks_that_a_window_can_use(tmp_path, monkeypatch):
    monkeypatch.setattr(lazy, "CHUNK_BYTES", 2**20)
    table = write_stack(tmp_path, np.ones((5, 4, 20_000), "c8"))
    assert max(ic.open_stack(table).chunksizes["x"]) == 256


def depsi_matrix():
    h2ph = -BASELINES[:, None, None] / (RANGE * np.sin(INCIDENCE))
    variables = {"complex": IMAGES, "sd_complex": IMAGES * 1j, "h2ph": h2ph, "lon": LON, "lat": LAT}
    flat = {n: v.reshape(*v.shape[:-2], -1).T for n, v in variables.items()}
    coords = {"time": np.array(DATES, int)}
    data = {n: (("space", "time")[: v.ndim], v) for n, v in flat.items()}
    return xr.Dataset(data, coords, {"wavelength": WAVELENGTH})


def test_depsis_matrix_is_described_by_h2ph(tmp_path):
    depsi_matrix().to_zarr(tmp_path / "m.zarr", consolidated=False)
    options = {"height_range": (-80, 160), "velocity_range": (-0.04, 0.04), "phase_noise": 0.05}
    result = ic.unwrap(ic.open_stack(tmp_path / "m.zarr"), spatial="none", **options).compute()
    np.testing.assert_allclose(result.height, ABOVE.ravel(), atol=0.1)
    np.testing.assert_allclose(result.velocity, VELOCITY.ravel(), atol=1e-4)


def test_h2ph_in_radians_or_without_a_wavelength_is_refused():
    stack = depsi_matrix().set_coords("h2ph").complex
    with pytest.raises(ic.InputError, match="needs the wavelength"):
        ic.unwrap(stack)
    with pytest.raises(ic.InputError, match="name it kz"):
        ic.unwrap(stack.assign_coords(h2ph=stack.h2ph * 400, wavelength=WAVELENGTH))
