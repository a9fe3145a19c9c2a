import numpy as np
import pytest
import xarray as xr
from rasterio.transform import Affine

import insar_concerto as ic
from files import HEIGHT, RANGE, TRANSFORM, opened, write_raster, write_stack, write_table
from truth import AMBIGUITIES, TAU, gaussian_stack, hills, wrap

PHASE = gaussian_stack(HEIGHT).values
COMPLEX = (1000 * np.exp(1j * PHASE)).astype(np.complex64)
NAMES = [f"ifg{i}.tif" for i in range(5)]


def heights(table, **options):
    stack = ic.open_stack(table)
    return ic.unwrap(stack, **{"height_range": RANGE, "phase_noise": 0.1} | options).height.values


def assert_true_heights(table):
    np.testing.assert_allclose(heights(table), HEIGHT, atol=0.01)


@pytest.mark.parametrize(
    ("layers", "options", "columns"),
    [
        (PHASE.astype(float), {}, {}),
        (PHASE % TAU, {}, {}),
        (PHASE, {"tiled": True, "blockxsize": 16, "blockysize": 16, "compress": "lzw"}, {}),
        (PHASE, {"crs": None, "transform": None}, {}),
        (np.degrees(PHASE), {}, {"phase_units": "degrees"}),
        (COMPLEX, {}, {}),
        (COMPLEX.round(), {"dtype": "complex_int16"}, {}),
        (np.stack([np.abs(COMPLEX), PHASE], axis=1), {}, {"band": 2}),
    ],
    ids=["float64", "0 to 2pi", "tiled", "radar", "degrees", "complex", "cint16", "two bands"],
)
def test_each_encoding_gives_the_same_heights(tmp_path, layers, options, columns):
    assert_true_heights(write_stack(tmp_path, layers, options, **columns))


def test_one_file_may_hold_all_layers(tmp_path):
    write_raster(tmp_path / "all.tif", PHASE[::-1])
    columns = {"path": ["all.tif"] * 5, "band": [5, 4, 3, 2, 1], "HoA": AMBIGUITIES}
    assert_true_heights(write_table(tmp_path, **columns))


def test_i_and_q_may_be_separate_files(tmp_path):
    parts = [write_raster(tmp_path / f"q{i}.tif", v).name for i, v in enumerate(COMPLEX.imag)]
    assert_true_heights(write_stack(tmp_path, COMPLEX.real, imaginary=parts))


def test_big_endian_raw_files_are_described_in_the_table(tmp_path):
    for i, layer in enumerate(COMPLEX):
        layer.astype(">c8").tofile(tmp_path / f"{i}.int")
    columns = {"path": [f"{i}.int" for i in range(5)], "format": "raw=complex64be width=32"}
    assert_true_heights(write_table(tmp_path, **columns, HoA=AMBIGUITIES))


def test_scale_and_offset_are_applied(tmp_path):
    table = write_stack(tmp_path, np.rint((PHASE + 4) * 5000).astype(np.uint16))
    with pytest.raises(ic.InputError, match=r"ifg0\.tif holds whole numbers"):
        ic.open_stack(table)
    for name in NAMES:
        with opened(tmp_path / name, "r+") as dataset:
            dataset.scales, dataset.offsets = [1 / 5000], [-4]
    assert_true_heights(table)


@pytest.mark.parametrize("kind", ["NaN", "tag", "mask band", "complex zero"])
def test_each_kind_of_nodata_is_a_gap_and_a_real_zero_is_not(tmp_path, kind):
    layers = (COMPLEX if kind == "complex zero" else PHASE).copy()
    layers[:, 0, 0] = 1 if kind == "complex zero" else 0
    layers[:, 3, 4] = {"NaN": np.nan, "tag": -9999, "mask band": 1, "complex zero": 0}[kind]
    table = write_stack(tmp_path, layers, {"nodata": -9999} if kind == "tag" else {})
    for name in NAMES if kind == "mask band" else ():
        with opened(tmp_path / name, "r+") as dataset:
            dataset.write_mask(layers[0] != 1)
    found = heights(table)
    assert np.argwhere(np.isnan(found)).tolist() == [[3, 4]]
    assert found[0, 0] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(("stored", "meant"), [(np.uint8(204), 0.8), (np.float32(1.1), 1.0)])
def test_coherence_may_be_bytes_or_a_little_above_one(tmp_path, stored, meant):
    values = np.where(HEIGHT > 200, stored, stored.dtype.type(153 if meant < 1 else 0.6))
    write_raster(tmp_path / "coherence.tif", values)
    stack = ic.open_stack(write_stack(tmp_path, coherence="coherence.tif", looks=9))
    found, expected = (
        ic.unwrap(stack, height_range=RANGE, coherence=coherence).height_std
        for coherence in (None, np.where(HEIGHT > 200, meant, 0.6))
    )
    xr.testing.assert_allclose(found, expected, rtol=0.02)


def test_different_extents_give_their_overlap_and_a_warning(tmp_path):
    table = write_stack(tmp_path, PHASE)
    moved = Affine(30, 0, TRANSFORM.c + 90, 0, -30, TRANSFORM.f - 60)
    write_raster(tmp_path / NAMES[2], PHASE[2, 2:, 3:-1], transform=moved)
    with pytest.warns(ic.InputWarning, match=f"overlap of 22 × 28 pixels .* by .*{NAMES[2]}"):
        stack = ic.open_stack(table)
    np.testing.assert_array_equal(stack, PHASE[:, 2:, 3:-1])
    assert stack.x[0] == moved.c + 15


@pytest.mark.parametrize("layer", [0, 3])
def test_one_small_raster_is_named_and_costs_the_others_nothing(layer, tmp_path):
    table = write_stack(tmp_path, PHASE)
    moved = Affine(30, 0, TRANSFORM.c + 90, 0, -30, TRANSFORM.f - 270)
    write_raster(tmp_path / NAMES[layer], PHASE[layer, 9:15, 3:20], transform=moved)
    with pytest.warns(ic.InputWarning, match=f"part of the scene is covered by .*{NAMES[layer]}"):
        stack = ic.open_stack(table, chunks=7)
    expected = PHASE.copy()
    expected[layer] = np.nan
    expected[layer, 9:15, 3:20] = PHASE[layer, 9:15, 3:20]
    np.testing.assert_array_equal(stack, expected)


def test_pixel_is_point_shifts_nothing(tmp_path):
    table = write_stack(tmp_path, PHASE)
    with opened(tmp_path / NAMES[0], "r+") as dataset:
        dataset.update_tags(AREA_OR_POINT="Point")
        dataset.transform = TRANSFORM
    ic.write_geotiff(ic.unwrap(ic.open_stack(table), height_range=RANGE), tmp_path / "out")
    with opened(tmp_path / "out" / "height.tif") as dataset:
        assert dataset.transform == TRANSFORM


def test_geometry_may_be_rasters_and_profiles(tmp_path):
    incidence, distance = 30 + HEIGHT[::-1] / 30, np.linspace(600e3, 680e3, 32)
    baselines = 4500 / AMBIGUITIES
    kz = np.multiply.outer(baselines, 2 * TAU / (0.03 * distance * np.sin(np.radians(incidence))))
    write_raster(tmp_path / "incidence.tif", incidence)
    for name, layer in zip(NAMES, wrap(kz * HEIGHT), strict=True):
        write_raster(tmp_path / name, layer)
    columns = {"slant_range": "600000 .. 680000", "incidence_angle": "incidence.tif"}
    assert_true_heights(write_table(tmp_path, path=NAMES, baseline=baselines, λ=0.03, **columns))


@pytest.mark.parametrize("chunks", [None, 9])
def test_a_dem_is_resampled_from_its_own_grid_and_crs(tmp_path, chunks):
    from rasterio.warp import transform

    def slope(x, y):
        return 2000 + 0.8 * (x - TRANSFORM.c) + 0.5 * (y - TRANSFORM.f)

    rows, columns = np.indices(HEIGHT.shape) + 0.5
    truth = slope(TRANSFORM.c + 30 * columns, TRANSFORM.f - 30 * rows) + hills(HEIGHT.shape, -8, 8)
    rows, columns = np.indices((40, 40)).reshape(2, -1) + 0.5
    x, y = transform("EPSG:4326", "EPSG:32633", 16.12 + columns / 1000, 37.96 - rows / 1000)
    dem = slope(np.array(x), np.array(y)).reshape(40, 40).astype(np.float32)
    placed = {"crs": "EPSG:4326", "transform": Affine(0.001, 0, 16.12, 0, -0.001, 37.96)}
    options = {"dem": write_raster(tmp_path / "dem.tif", dem, **placed), "height_range": (-9, 9)}
    stack = ic.open_stack(write_stack(tmp_path, gaussian_stack(truth).values), chunks=chunks)
    np.testing.assert_allclose(ic.unwrap(stack, **options).height, truth, atol=0.01)
    write_raster(tmp_path / "dem.tif", dem, crs="EPSG:32633", transform=placed["transform"])
    with pytest.raises(ic.InputError, match=r"dem\.tif .* does not overlap"):
        ic.unwrap(stack, **options)


@pytest.mark.parametrize("tiled", [True, False])
def test_chunks_follow_the_files_blocks_within_a_budget(tmp_path, tiled):
    layout = {"tiled": True, "blockxsize": 128, "blockysize": 128} if tiled else {"blockysize": 8}
    layout |= {"sparse_ok": True}
    for i in range(40):
        with opened(
            tmp_path / f"{i}.tif", "w", "GTiff", 3000, 3000, 1, dtype="float32", **layout
        ) as dataset:  # fmt: skip
            block = dataset.block_shapes[0]
    stack = ic.open_stack(write_table(tmp_path, path=[f"{i}.tif" for i in range(40)], kz=range(40)))
    assert np.prod(stack.data.chunksize) * 4 <= 2**25
    assert not any(
        n % side for c, side in zip(stack.chunks[1:], block, strict=True) for n in c[:-1]
    )


@pytest.mark.parametrize(
    ("layer", "options"),
    [
        (PHASE[1, :-1], {"crs": None, "transform": None}),
        (PHASE[1], {"crs": "EPSG:32634"}),
        (PHASE[1], {"transform": Affine(30, 0, TRANSFORM.c + 15, 0, -30, TRANSFORM.f)}),
        (PHASE[1], {"transform": Affine(20, 0, TRANSFORM.c, 0, -20, TRANSFORM.f)}),
    ],
    ids=["size", "crs", "half a pixel", "spacing"],
)
def test_bad_grid(tmp_path, layer, options):
    table = write_stack(tmp_path)
    write_raster(tmp_path / NAMES[1], layer, **options)
    with pytest.raises(ic.InputError, match=r"grid of .*ifg1\.tif .* differs from"):
        ic.open_stack(table)


@pytest.mark.parametrize("options", [{}, {"compress": "deflate"}, {"driver": "ENVI"}], ids=str)
@pytest.mark.parametrize("kept", [0, 0.02, 0.7])
def test_a_truncated_raster_names_its_file(tmp_path, options, kept):
    table, path = write_stack(tmp_path, PHASE, options), tmp_path / NAMES[3]
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ic.InputError, match=r"ifg3\.tif (is truncated|cannot be read)"):
        heights(table)


@pytest.mark.parametrize(
    "options", [{}, {"tiled": True, "blockxsize": 16, "blockysize": 16}], ids=str
)
@pytest.mark.parametrize("when", ["before opening", "after"])
def test_a_plain_tiff_that_lacks_its_last_bytes_is_refused(tmp_path, options, when):
    table, path = write_stack(tmp_path, PHASE, options), tmp_path / NAMES[3]
    stack = ic.open_stack(table)
    np.testing.assert_array_equal(stack[:, 3:19, 5:], PHASE[:, 3:19, 5:])
    path.write_bytes(path.read_bytes()[:-600])
    with pytest.raises(ic.InputError, match=r"ifg3\.tif is truncated"):
        (stack if when == "after" else ic.open_stack(table)).compute()


def test_bad_choice_of_band(tmp_path):
    with pytest.raises(ic.InputError, match=r"row 2.* has 2 bands.*column 'band'"):
        ic.open_stack(write_stack(tmp_path, np.stack([PHASE, PHASE], axis=1)))
