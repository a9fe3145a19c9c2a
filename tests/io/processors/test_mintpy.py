import h5py
import numpy as np
import pytest

import insar_concerto as ic
from products import mintpy
from products.scene import (
    ABOVE,
    CENTRE_INCIDENCE,
    EARTH,
    MID_SWATH,
    NEAR,
    ORBIT,
    SCENE,
    SPACING,
    check_heights,
    opened,
    unwrap,
    write,
)
from truth import wrap

ISCE, HYP3 = {"PROCESSOR": "isce"}, {"PROCESSOR": "hyp3", "PLATFORM": "Sen", "beam_mode": "IW"}
HEIGHTS = {"EARTH_RADIUS": EARTH, "HEIGHT": ORBIT - EARTH}


@pytest.mark.parametrize(
    ("attributes", "below", "is_guess"),
    [
        (HYP3 | {"unwrap_method": "snaphu_mcf"}, True, False),
        (HYP3 | {"unwrap_method": "mcf"}, False, False),
        (HYP3 | {"FILE_PATH": "/a/S1_136231_IW2_20200103_20200115_VV_unw_phase.tif"}, True, False),
        (HYP3 | {"FILE_PATH": "/a/S1AA_20200103T050102_unw_phase.tif"}, False, False),
        (HYP3, False, True),
        (ISCE | {"PLATFORM": "sen", "beam_mode": "IW"}, True, False),
        (ISCE, True, False),
        (ISCE | {"PLATFORM": "sen", "beam_mode": "SM"}, False, False),
        (ISCE | {"PLATFORM": "Sen", "Wavelength (m)": 0.0555}, True, False),
        (ISCE | {"PLATFORM": "alos2", "beam_mode": "FBD"}, True, False),
        (ISCE | {"PLATFORM": "alos2", "beam_mode": "WBD", "ANTENNA_SIDE": 1}, False, False),
        (ISCE | {"PLATFORM": "alos2", "beam_mode": "SM"}, False, False),
        (ISCE | {"PLATFORM": "alos2", "FILE_PATH": "/Igrams/a_b/filt.unw"}, False, False),
        (ISCE | {"PLATFORM": "alos2", "FILE_PATH": "/filt_a-b_5rlks_28alks.unw"}, True, False),
        (ISCE | {"PLATFORM": "alos2"}, True, True),
        (ISCE | {"PLATFORM": "tsx"}, False, False),
        (ISCE | {"PLATFORM": "uav", "beam_mode": "SM", "ANTENNA_SIDE": 1}, False, True),
        ({"PROCESSOR": "nisar"}, False, True),
    ],
)
def test_the_sign_is_that_of_the_processor_behind_mintpy(tmp_path, attributes, below, is_guess):
    mintpy.write_stack(tmp_path, below=below, **attributes)
    assert ("is a guess" in check_heights(tmp_path)[1]) == is_guess


@pytest.mark.parametrize("attributes", [ISCE, HYP3 | {"unwrap_method": "snaphu_mcf"}])
@pytest.mark.parametrize("swaths", ["2", "123"])
def test_one_baseline_for_several_swaths_is_warned_of(tmp_path, attributes, swaths):
    mintpy.write_stack(tmp_path, beam_swath=swaths, **attributes)
    _, warned = opened(tmp_path)
    assert ("from swath to swath" in warned) == (swaths == "123")
    assert "scatter of filtered phase" in warned


@pytest.mark.parametrize(
    ("attributes", "template", "looks", "in_doubt"),
    [
        ({"NCORRLOOKS": 9.5}, None, 9.5, False),
        ({"XMAX": None}, None, 247.4, False),
        ({"FILE_PATH": "/S1AA_VVP012_INT40_G_ueF_unw_phase.tif"}, None, 10.3, False),
        ({"mintpy.multilook.xstep": 2, "mintpy.multilook.ystep": 3}, None, 41.2, False),
        ({}, "mintpy.multilook.xstep = 4  #[int >= 1]\nmintpy.multilook.ystep = auto", 61.9, False),
        ({}, None, 247.4, True),
        (HYP3, None, 41.2, True),
    ],
)
def test_downsampling_adds_no_looks(tmp_path, attributes, template, looks, in_doubt):
    downsampled = {"NCORRLOOKS": None, "RLOOKS": 40, "ALOOKS": 12, "XMAX": 39}
    mintpy.write_stack(tmp_path, **downsampled | attributes)
    if template:
        write(tmp_path / "inputs/smallbaselineApp.cfg", template)
    stack, warned = opened(tmp_path)
    assert stack.looks == looks
    assert ("downsampled" in warned) == in_doubt


@pytest.mark.parametrize("empty", [True, False])
def test_wrapped_phase_is_taken_unless_the_loader_left_it_empty(tmp_path, empty):
    mintpy.write_stack(tmp_path)
    with h5py.File(tmp_path / "inputs/ifgramStack.h5", "a") as file:
        file["wrapPhase"] = wrap(file["unwrapPhase"][()]) * (not empty)
    stack, _ = check_heights(tmp_path / "inputs/ifgramStack.h5")
    assert ("wrapped again" in stack.notes) == empty


def test_range_follows_from_the_incidence_and_the_orbit(tmp_path):
    mintpy.write_stack(tmp_path, **HEIGHTS)
    with h5py.File(tmp_path / "inputs/geometryGeo.h5", "a") as file:
        del file["slantRangeDistance"]
    check_heights(tmp_path)


@pytest.mark.parametrize(
    ("scene", "attributes"),
    [
        (SCENE, {"X_FIRST": None, "STARTING_RANGE": NEAR, "RANGE_PIXEL_SIZE": SPACING}),
        (MID_SWATH, {"CENTER_INCIDENCE_ANGLE": CENTRE_INCIDENCE}),
    ],
)
def test_without_a_geometry_file_the_attributes_serve(tmp_path, scene, attributes):
    mintpy.write_stack(tmp_path, scene, **HEIGHTS, **attributes)
    (tmp_path / "inputs/geometryGeo.h5").unlink()
    assert ("mid-swath" in check_heights(tmp_path, ABOVE)[1]) == (scene is MID_SWATH)


@pytest.mark.parametrize(("zone", "name"), [("33S", "32733"), ("7N", "32607"), (None, "4326")])
def test_a_map_without_a_code_is_known_by_its_zone_or_its_step(tmp_path, zone, name):
    mintpy.write_stack(tmp_path, EPSG=None, UTM_ZONE=zone)
    assert name in opened(tmp_path)[0].spatial_ref.crs_wkt[-12:]


def test_a_stack_that_keeps_no_pair_is_refused(tmp_path):
    mintpy.write_stack(tmp_path)
    with h5py.File(tmp_path / "inputs/ifgramStack.h5", "a") as file:
        file["dropIfgram"][:] = np.zeros(4, bool)
    with pytest.raises(ic.InputError, match="keeps no pair"):
        ic.open_stack(tmp_path)


def test_a_dem_at_sea_level_is_no_gap(tmp_path):
    mintpy.write_stack(tmp_path)
    with h5py.File(tmp_path / "inputs/geometryGeo.h5", "a") as file:
        file["height"][:] = 0
    check_heights(tmp_path, ABOVE)


def test_longitude_and_latitude_reach_the_result(tmp_path):
    mintpy.write_stack(tmp_path, X_FIRST=None)
    lat, lon = 38 + np.mgrid[:20, :40] / 1024
    with h5py.File(tmp_path / "inputs/geometryGeo.h5", "a") as file:
        file["longitude"], file["latitude"] = lon, lat
    result = unwrap(opened(tmp_path)[0])
    np.testing.assert_array_equal([result.lon, result.lat], [lon, lat])
