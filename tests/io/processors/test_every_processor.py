import shutil
from datetime import date

import numpy as np
import pytest
import xarray as xr

import insar_concerto as ic
from files import opened as opened_raster
from files import read_raster
from products import WRITERS, gamma, isce2, snap
from products.scene import ABOVE, DATES, DEM, GEOGRAPHIC, WAVELENGTH, Scene, opened, unwrap
from truth import LIGHT_SPEED, TAU, wrap

pytestmark = pytest.mark.filterwarnings("ignore::insar_concerto.InputWarning")

#: Each product's sign, what it must say or warn of, and a file that it cannot do without.
PRODUCTS = {
    "isce2_tops": (1, [], "baselines/*0127/*.txt"),
    "isce2_stripmap": (-1, ["filtered phase"], "baselines/*0127.txt"),
    "gamma": (-1, [], "*0127_base.par"),
    "snap": (-1, [], "stack.data/q_*27Jan2020.img"),
    "hyp3_gamma": (-1, ["is inferred", "wrapped again"], "*/*0127*.txt"),
    "hyp3_burst": (1, ["is inferred", "filtered phase"], "*/*0127*.txt"),
    "licsar": (-1, ["is inferred"], "metadata/baselines"),
    "mintpy": (-1, ["is inferred", "wrapped again"], "inputs/geometryGeo.h5"),
}


@pytest.fixture(params=PRODUCTS)
def product(request, tmp_path):
    folder = tmp_path / "a b" / request.param
    WRITERS[request.param](folder)
    return folder


def test_a_scene_in_a_processors_layout_comes_back_with_its_heights(product):
    sign, remarks, _ = PRODUCTS[product.name]
    stack, warned = opened(product)
    result = unwrap(stack)
    np.testing.assert_allclose(result.height, DEM + ABOVE, atol=0.05)
    assert result.reliable.all()
    assert result.noise_source == "coherence"
    assert result.sign == [sign] * 3
    assert all(remark in result.notes for remark in remarks)
    assert len(warned.splitlines()) == len(set(remarks) - {"wrapped again"})


def test_looks_are_the_independent_ones(product):
    # Windows of 20 × 4 and 8 × 4 samples, of which 1.94 make one look.
    expected = 41.2 if product.name in ("hyp3_gamma", "hyp3_burst", "licsar") else 16.5
    assert opened(product)[0].looks == expected


@pytest.mark.parametrize("name", PRODUCTS)
def test_dates_wavelength_and_motion_sign_explain_sinking_ground(name, tmp_path):
    # The reference is the third date, so that two pairs run backwards in time.
    pairs = tuple((DATES[2], other) for other in DATES if other != DATES[2])
    WRITERS[name](tmp_path, Scene(pairs, above=-DEM if name == "snap" else 0 * DEM, velocity=-0.1))
    stack = opened(tmp_path)[0]
    dates = list(
        zip(stack.reference_date.values.repeat(3)[-3:], stack.secondary_date.values, strict=True)
    )
    assert dates == list(pairs)
    wavelength = float(
        stack.wavelength if "wavelength" in stack.coords else LIGHT_SPEED / stack.frequency
    )
    assert wavelength == pytest.approx(WAVELENGTH, rel=1e-5)
    days = np.array([(date.fromisoformat(b) - date.fromisoformat(a)).days for a, b in dates])
    kv = -2 * TAU / wavelength * days / 365.25 * stack.motion_sign.values
    sample = stack.values[:, 5, 7]
    phase = np.angle(sample) if np.iscomplexobj(sample) else sample
    np.testing.assert_allclose(wrap(phase - kv * -0.1), 0, atol=1e-4)


PLACES = {
    "isce2_tops": lambda f, name, v: isce2.write_raster(f / f"merged/geom_reference/{name}.rdr", v),
    "gamma": lambda f, name, v: gamma.write_raw(f / f"20200115.{name}", v.astype("f4")),
    "snap": lambda f, name, v: snap.write_band(f / f"stack.data/orthorectified{name.title()}", v),
}


@pytest.mark.parametrize("name", PLACES)
def test_radar_geometry_carries_longitude_and_latitude(name, tmp_path):
    WRITERS[name](tmp_path)
    places = dict(zip(("lat", "lon"), 38 + np.indices(DEM.shape) / 1024, strict=True))
    for axis, degrees in places.items():
        PLACES[name](tmp_path, axis, degrees)
    stack = opened(tmp_path)[0]
    np.testing.assert_array_equal([stack.lat, stack.lon], [*places.values()])


def test_the_imported_table_equals_the_folder_and_moves_with_it(product, cli):
    expected = opened(product)[0].compute()
    cli("import", product, "-o", product.parent / "stack.csv")
    moved = shutil.move(product.parent, product.parent.with_name("moved"))
    xr.testing.assert_equal(ic.open_stack(moved / "stack.csv").compute(), expected)


def test_the_commands_take_the_folder(product, cli, tmp_path):
    assert "20200127" in cli("inspect", product).out.replace("-", "")
    span = (100, 420) if product.name == "snap" else (-80, 160)
    cli("unwrap", product, "-o", tmp_path / "out", "--height-range", *span, "--spatial", "none")
    np.testing.assert_allclose(read_raster(tmp_path / "out/height.tif"), DEM + ABOVE, atol=0.05)
    with opened_raster(tmp_path / "out/height.tif") as dataset:
        if product.name in ("licsar", "mintpy"):
            assert dataset.crs == "EPSG:4326"
            assert dataset.transform == GEOGRAPHIC["transform"]
        else:
            assert dataset.crs == ("EPSG:32633" if product.name.startswith("hyp3") else None)


def test_an_incomplete_product_says_what_it_lacks(product, cli):
    next(product.glob(PRODUCTS[product.name][2])).unlink()
    error = cli("inspect", product, status=1).err
    assert "lacks" in error or "does not exist" in error


@pytest.mark.parametrize("name", PRODUCTS)
def test_one_pair_is_not_enough(name, tmp_path):
    WRITERS[name](tmp_path, Scene(pairs=((DATES[0], DATES[1]),)))
    with pytest.raises(ic.InputError, match="only one interferogram"):
        ic.open_stack(tmp_path)


def test_import_replaces_no_table_unasked(tmp_path, cli):
    WRITERS["gamma"](tmp_path)
    (tmp_path / "t.csv").write_text("mine")
    assert "--overwrite" in cli("import", tmp_path, "-o", tmp_path / "t.csv", status=1).err
    assert (tmp_path / "t.csv").read_text() == "mine"
