import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import insar_concerto as ic
from insar_concerto.io.processors.orbits import GroundPoints, View
from products import from_orbits, mintpy
from products.passes import (
    CHAIN,
    DATES,
    GROUND,
    UP,
    Passes,
    X,
    Y,
    check_heights_and_velocities,
    dot,
    projected,
)  # fmt: skip
from products.scene import ABOVE, DEM, check_heights, opened, write

LON, LAT, _ = np.moveaxis(projected("EPSG:4979"), -1, 0)


@given(date=st.sampled_from(DATES), looks_left=st.booleans(), turn=st.floats(-1, 1))
def test_state_vectors_give_the_exact_range_and_baseline(date, looks_left, turn):
    passes, ground = Passes(looks_left, turn), GroundPoints.at(LON, LAT)
    np.testing.assert_allclose([ground.position, ground.up], [GROUND, UP], atol=1e-6)
    first, second = (View.of(ground, *passes.state_vectors(d), "orbit") for d in (DATES[0], date))
    np.testing.assert_allclose(second.slant_range, passes.range_to(date), rtol=0, atol=0.01)
    apart = passes.to_sensor(date) - passes.to_sensor(DATES[0])
    np.testing.assert_allclose(
        first.baseline_to(second), dot(apart, passes.rising)[..., 0], atol=0.01
    )


def test_an_orbit_that_misses_the_scene_is_refused():
    with pytest.raises(ic.InputError, match="time at which it passed"):
        View.of(GroundPoints.at(LON, LAT + 10), *Passes().state_vectors(DATES[0]), "orbit")


@pytest.mark.parametrize("name", ["opera", "dolphin", "gunw"])
def test_products_on_a_map_give_the_known_heights_and_velocities(name, tmp_path, cli):
    getattr(from_orbits, f"write_{name}")(tmp_path / name)
    stack, _ = check_heights_and_velocities(tmp_path / name)
    np.testing.assert_array_equal([*stack.x, *stack.y], [*X, *Y])
    assert "UTM zone 33N" in stack.spatial_ref.crs_wkt
    assert len(stack) == len(DATES if name == "opera" else CHAIN)
    cli("import", tmp_path / name, "-o", tmp_path / "stack.csv")
    xr.testing.assert_equal(opened(tmp_path / "stack.csv")[0].compute(), stack.compute())


@pytest.mark.parametrize("looks_left", [True, False])
def test_nisars_cubes_serve_on_either_side_and_over_a_part(looks_left, tmp_path):
    from_orbits.write_gunw(tmp_path, orbits=False, looks_left=looks_left, cut=2)
    check_heights_and_velocities(tmp_path, part=np.s_[2:, 2:])


def test_nisar_looks_left_through_mintpy_too(tmp_path):
    mintpy.write_stack(tmp_path, PROCESSOR="isce", PLATFORM="NISAR", ANTENNA_SIDE=-1)
    assert "guess" not in check_heights(tmp_path)[1]


def test_operas_repeats_and_faulty_files_are_named(tmp_path):
    paths = from_orbits.write_opera(tmp_path)
    newer = from_orbits.write_cslc(tmp_path, DATES[2], produced="20250101")
    with h5py.File(paths[4], "a") as file:
        del file["metadata/orbit"]
    stack, warned = opened(tmp_path)
    assert stack.attrs["set_aside"] == "2020-03-27: its file cannot be used"
    assert "lacks metadata/orbit" in warned
    assert str(newer) in stack.input_files
    assert str(paths[2]) not in stack.input_files


def test_two_bursts_are_refused(tmp_path):
    from_orbits.write_opera(tmp_path)
    from_orbits.write_cslc(tmp_path, DATES[0], burst="T087-185684-IW2")
    with pytest.raises(ic.InputError, match="mixes 2 bursts"):
        ic.open_stack(tmp_path)


def test_dolphin_needs_its_inputs(tmp_path):
    from_orbits.write_dolphin(tmp_path)
    (tmp_path / "cslc").rename(tmp_path / "elsewhere")
    with pytest.raises(ic.InputError, match="lacks the images of cslc_file_list"):
        ic.open_stack(tmp_path)


@pytest.mark.parametrize("differential", [True, False])
def test_snaps_export_for_stamps_is_not_taken_for_gamma(differential, tmp_path):
    from_orbits.write_stamps(tmp_path / "INSAR_20200103", differential)
    stack, _ = check_heights_and_velocities(tmp_path, DEM + ABOVE / 10)
    assert bool(stack.differential) == differential
    np.testing.assert_allclose([stack.lon, stack.lat], [LON, LAT], atol=1e-5)


def test_processors_images_with_the_flat_earth_are_refused(tmp_path):
    for date in DATES[:3]:
        from_orbits.write_cslc(tmp_path / "opera", date, flattened=False)
        write(tmp_path / f"gamma/rslc/{date}.rslc", bytes(64))
        write(tmp_path / f"snap/stack.data/i_VV_slv1_{date}.img", bytes(64))
    write(tmp_path / "snap/stack.dim", "<Dimap_Document/>")
    for name, remedy in {
        "opera": "flatten",
        "gamma": "phase_sim_orb",
        "snap": "Interferogram",
    }.items():
        with pytest.raises(ic.InputError, match=f"flat-earth.*{remedy}"):
            ic.open_stack(tmp_path / name)
