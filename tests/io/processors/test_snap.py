import shutil

import numpy as np
import pytest

import insar_concerto as ic
from products import snap
from products.scene import (
    ABOVE,
    DATES,
    INCIDENCE,
    RANGE,
    SCENE,
    SHAPE,
    Scene,
    check_heights,
    incidence_at,
    opened,
    unwrap,
)


@pytest.mark.parametrize(
    "marks",
    [
        {"step": {"operator": "MultiMasterInSAR"}},
        {"multi_reference_ifg": 1},
        {"step": {"operator": "TopoPhaseRemoval"}},
        {"step": {"subtractTopographicPhase": "true"}},
    ],
)
def test_steps_that_take_the_dems_phase_out_are_known(tmp_path, marks):
    chain = Scene((DATES[:2], DATES[1:3], DATES[2:]))
    snap.write_product(tmp_path, chain, differential=True, **marks)
    check_heights(tmp_path)


@pytest.mark.parametrize(
    ("step", "note"),
    [
        ({"operator": "GoldsteinPhaseFiltering"}, "is filtered"),
        ({"subtractFlatEarthPhase": "false"}, "flat-earth"),
    ],
)
def test_steps_that_harm_the_heights_are_noted(tmp_path, step, note):
    snap.write_product(tmp_path, step=step)
    assert note in opened(tmp_path)[0].notes


def test_the_sign_is_checked_where_the_phase_holds_the_topography(tmp_path):
    snap.write_product(tmp_path, Scene(above=0 * ABOVE))
    stack = ic.open_stack(tmp_path / "stack.dim")
    assert "agrees" in unwrap(stack).sign_check
    with pytest.warns(ic.InputWarning, match="opposite to the DEM"):
        ic.unwrap(stack, height_range=(100, 420), spatial="none", flip_sign=True)


@pytest.mark.parametrize("keys", [{}, {"srgr_flag": 1, "range_spacing": 3500}])
def test_without_tie_points_the_swaths_ends_give_the_geometry(tmp_path, keys):
    snap.write_product(tmp_path, **keys)
    shutil.rmtree(tmp_path / "stack.data/tie_point_grids")
    check_heights(tmp_path)


def test_tie_points_lie_where_the_header_says(tmp_path):
    snap.write_product(tmp_path)
    ranges = np.broadcast_to(RANGE[0, 0] + 2000 * (-3 + 3 * np.arange(17)), (2, 17))
    grids = {
        "incident_angle": np.degrees(incidence_at(ranges)),
        "slant_range_time": ranges / 0.149896229,
    }
    header = ""
    for name, values in grids.items():
        snap.write_band(tmp_path / "stack.data/tie_point_grids" / name, values)
        header += f"<Tie_Point_Grid_Info><TIE_POINT_GRID_NAME>{name}</TIE_POINT_GRID_NAME>"
        header += "<OFFSET_X>-2.5</OFFSET_X><STEP_X>3</STEP_X></Tie_Point_Grid_Info>"
    text = (tmp_path / "stack.dim").read_text()
    (tmp_path / "stack.dim").write_text(text.replace("</Dimap", f"{header}</Dimap"))
    check_heights(tmp_path, tolerance=0.1)


def test_on_a_map_the_band_of_incidences_gives_the_geometry(tmp_path):
    snap.write_product(tmp_path, Scene(slant_range=RANGE[:, ::-1]), is_terrain_corrected=1)
    angles = np.degrees(INCIDENCE[:, ::-1])
    snap.write_band(tmp_path / "stack.data/incidenceAngleFromEllipsoid", angles)
    check_heights(tmp_path)


def test_on_a_map_without_that_band_the_middle_of_the_swath_serves(tmp_path):
    middle = np.interp(INCIDENCE[0, [0, -1]].mean(), INCIDENCE[0], RANGE[0])
    snap.write_product(tmp_path, Scene(slant_range=np.full(SHAPE, middle)), is_terrain_corrected=1)
    assert "mid-swath" in check_heights(tmp_path)[1]


def test_cross_polarised_bands_are_passed_over(tmp_path):
    snap.write_product(tmp_path)
    snap.write_bands(tmp_path / "stack.data", "IW1_VH_03Jan2020_15Jan2020", np.full(SHAPE, 1j))
    check_heights(tmp_path)


@pytest.mark.parametrize(
    ("scene", "keys", "cause"),
    [
        (Scene((DATES[2:],)), {"PASS": "DESCENDING"}, "ascending and descending"),
        (Scene((DATES[2:],)), {"REL_ORBIT": 117}, "tracks 117 and 44"),
        (SCENE, {}, "both hold the pair"),
    ],
)
def test_products_that_do_not_go_together_are_refused(tmp_path, scene, keys, cause):
    snap.write_product(tmp_path)
    snap.write_product(tmp_path, scene, "other", **keys)
    with pytest.raises(ic.InputError, match=cause):
        ic.open_stack(tmp_path)


@pytest.mark.parametrize(
    "options",
    [{}, {"side": -1}, {"mode": "pursuit monostatic"}, {"band": "HH_{}"}, {"band": "HH"}],
)
def test_tandem_x_has_its_size_from_the_annotation_and_its_sign_from_the_orbits(tmp_path, options):
    snap.write_cossc(tmp_path, **options)
    stack, warned = check_heights(tmp_path)
    assert list(stack.reference_date) == list(stack.secondary_date) == list(DATES[1:])
    assert ("bistatic" in stack.coords) == ("mode" not in options)
    assert not warned


@pytest.mark.parametrize("mode", ["bistatic", "pursuit monostatic"])
def test_tandem_x_without_a_stated_height_of_ambiguity_is_read_from_its_orbits(tmp_path, mode):
    snap.write_cossc(tmp_path, stated=False, mode=mode)
    check_heights(tmp_path)


def test_tandem_x_without_orbits_has_a_guessed_sign(tmp_path):
    snap.write_cossc(tmp_path, orbits=False)
    assert "is a guess" in check_heights(tmp_path)[1]
    snap.write_cossc(tmp_path, orbits=False, stated=False)
    with pytest.raises(ic.InputError, match="lacks the height of ambiguity"):
        ic.open_stack(tmp_path)


def test_tandem_x_pairs_stacked_into_one_product_do_not_share_its_annotation(tmp_path):
    snap.write_cossc(tmp_path)
    shutil.copytree(tmp_path / "20200127.data", tmp_path / "20200115.data", dirs_exist_ok=True)
    with pytest.raises(ic.InputError, match="pair of 20200127 onto that of 20200115"):
        ic.open_stack(tmp_path / "20200115.dim")


def test_the_stated_incidences_are_met_at_both_ends(tmp_path):
    snap.write_product(tmp_path, incidence_near=30.0, incidence_far=41.0)
    shutil.rmtree(tmp_path / "stack.data/tie_point_grids")
    np.testing.assert_allclose(opened(tmp_path)[0].incidence_angle[[0, -1]], [30, 41])
